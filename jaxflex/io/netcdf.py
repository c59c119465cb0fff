"""CF and GMT netCDF grids."""

import math
from pathlib import Path

import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.standard import select_variable

_CLASSIC = b"CDF"
_HDF5 = b"\x89HDF"


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is netCDF."""
    return head.startswith((_CLASSIC, _HDF5))


def read(path: Path, variable: str | None) -> xr.DataArray:
    """One variable, unpacked, with NaN for its fill value."""
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
            if "x_range" in dataset and "dimension" in dataset:
                raise InputError(f"{path} is an old-style GMT grid, which is not supported: rewrite it with grdconvert")
            _check_length(path, dataset)
            return select_variable(dataset, variable, str(path)).load()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not a netCDF grid: {error}") from error


def _check_length(path: Path, dataset: xr.Dataset) -> None:
    """The netCDF library reads past the end of a classic file as zeros, without complaint."""
    with path.open("rb") as file:
        if file.read(len(_CLASSIC)) != _CLASSIC:
            return
    needed = sum(math.prod(v.shape) * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
    if (size := path.stat().st_size) < needed:
        raise InputError(f"{path} is truncated: it has {size} bytes, and its header describes {needed}")
