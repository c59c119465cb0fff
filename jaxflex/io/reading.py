"""From a path to a grid. The format is told by the file's content, not by its name."""

import os
from pathlib import Path

import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import netcdf
from jaxflex.io.standard import standardize


def read_grid(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    unit: str | None = None,
    coordinate_unit: str | None = None,
) -> xr.DataArray:
    """Read a projected netCDF grid. No unit is ever guessed from the size of the numbers.

    Args:
        path: the file.
        variable: which grid to read, if the file holds several.
        unit: the unit of the values, such as "km" or "m/s2". It overrules the file's. Values for which
            neither states a unit are left as they are, and a fit takes them as m or mGal.
        coordinate_unit: the unit of x and y, such as "km". It overrules the file's, and is required if the
            file states none.

    Returns:
        float64 values in m or mGal, with NaN for missing cells, on ascending dimensions ("y", "x") in metres.

    Raises:
        InputError: if the file is missing, unreadable, geographic or not a regular grid.
    """
    file = Path(path).expanduser()
    try:
        with file.open("rb") as stream:
            head = stream.read(512)
    except FileNotFoundError as error:
        raise InputError(f"{file}: no such file") from error
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    if not head:
        raise InputError(f"{file} is empty")
    if not netcdf.recognizes(head):
        raise InputError(f"{file} is not a netCDF file, the only format that is supported")

    grid = standardize(netcdf.read(file, variable), str(file), unit=unit, coordinate_unit=coordinate_unit)
    for axis in grid.dims:
        if axis not in grid.coords:
            raise InputError(f"{file} has no {axis} coordinates, so its spacing is unknown")
    return grid
