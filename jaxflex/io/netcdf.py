"""CF and GMT netCDF grids, and Zarr stores."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io.axes import stated_unit
from jaxflex.io.cropping import Crop, cropped
from jaxflex.io.guards import LONGEST_SIDE, check_size, library_errors
from jaxflex.io.hdf5 import check_heaps
from jaxflex.io.notes import with_notes
from jaxflex.io.units import meaning, split_unit
from jaxflex.io.variables import select_variable

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_CLASSIC_64 = b"CDF\x05"
_HDF5 = b"\x89HDF"


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is netCDF."""
    return head.startswith((*_CLASSIC, _CLASSIC_64, _HDF5))


def read(path: Path, head: bytes, variable: str | None, crop: Crop | None) -> xr.DataArray:
    """One variable, unpacked, with NaN for its fill value."""
    if head.startswith(_HDF5):
        check_heaps(path)
    # The netCDF library reads past the end of a classic file as zeros and trusts its header. SciPy does neither.
    engine = "scipy" if head.startswith(_CLASSIC) else "netcdf4"
    with library_errors(path, "netCDF"), path.open("rb") as stream:
        # An absolute path cannot be taken for a URL, and an open file is not unzipped because of its name.
        source = stream if engine == "scipy" else path.resolve()
        with xr.open_dataset(
            source, engine=engine, decode_times=False, decode_timedelta=False, create_default_indexes=False
        ) as dataset:
            if head.startswith(_CLASSIC_64):
                _check_length(path, dataset)
            if "x_range" in dataset and "dimension" in dataset:
                dataset = _from_old_style(dataset, path)
            return _grid(dataset, path, variable, crop)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json")) if path.is_dir() else False


def read_zarr(path: Path, variable: str | None, crop: Crop | None) -> xr.DataArray:
    """Likewise from a Zarr store, as `xarray.open_zarr` opens it."""
    require("zarr", "formats")
    undecoded: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with library_errors(path, "Zarr"), xr.open_dataset(path.resolve(), engine="zarr", **undecoded) as dataset:
        return _grid(dataset, path, variable, crop)


def _grid(dataset: xr.Dataset, path: Path, variable: str | None, crop: Crop | None) -> xr.DataArray:
    grid = select_variable(dataset, variable, str(path))
    if len(set(grid.dims)) < grid.ndim:
        raise InputError(f"{path} is not a grid: it has the same dimension twice, {grid.dims}")
    if max(grid.shape) <= LONGEST_SIDE:
        grid = cropped(grid, crop, str(path))
    check_size(grid.shape, path)
    return _with_units_from_names(grid.load())


def _with_units_from_names(grid: xr.DataArray) -> xr.DataArray:
    """Give the values and the axes the unit that ends their `long_name`, as in "x (km)", if they state no other."""
    notes = []
    axes = (grid[dim] for dim in grid.dims if dim in grid.coords)
    for array in (grid, *axes):
        long_name = str(array.attrs.get("long_name", "")).strip()
        name, unit = split_unit(long_name)
        if not unit or stated_unit(array):
            continue
        # After a phrase, a length must be set apart: "smoothed over a few km" states no unit.
        set_apart = re.search(rf"([(\[,/]|\bin )\s*{re.escape(unit)}\W*$", long_name)
        is_length = (meaning(unit) or ("",))[0] == "m"
        if set_apart or " " not in name or not is_length:
            array.attrs["units"] = unit
            notes.append(f"took the unit of {array.name}, {unit}, from its long_name")
    return with_notes(grid, *notes)


def _check_length(path: Path, dataset: xr.Dataset) -> None:
    """Refuse a file too short for its values. SciPy, which would notice, cannot read the 64-bit classic format."""
    needed = sum(math.prod(v.shape) * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
    if (size := path.stat().st_size) < needed:
        raise InputError(f"{path} is truncated: it has {size} bytes, and its header describes {needed}")


def _from_old_style(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """GMT 3 keeps one long row of values, north first, and labels such as "longitude [degrees_east]" as units."""

    def described(name: str) -> dict[str, str]:
        label = str(dataset[name].attrs.get("units", "")) if name in dataset else ""
        title, unit = split_unit(label, strict=True)
        return {"long_name": title} | ({"units": unit} if unit else {})

    check_size((dataset["z"].size, dataset["dimension"].size // 2), path)
    columns, rows = map(int, dataset["dimension"].values)
    check_size((rows, columns), path)
    # With pixel registration the ranges are the cells' outer edges, and otherwise the outer nodes.
    pixel = int(dataset["z"].attrs.get("node_offset", dataset.attrs.get("node_offset", 0))) == 1
    coordinates = {}
    values = dataset["z"].values.reshape(rows, columns)[::-1]
    for axis, count in (("y", rows), ("x", columns)):
        low, high = map(float, dataset[f"{axis}_range"].values)
        inset = (high - low) / count / 2 if pixel else 0.0
        coordinates[axis] = (axis, np.linspace(low + inset, high - inset, count), described(f"{axis}_range"))
    return xr.Dataset({"z": (("y", "x"), values, described("z_range"))}, coordinates)
