"""CF and GMT netCDF grids, and Zarr stores."""

import math
import mmap
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex._notes import warned
from jaxflex.io.axes import nodes_between, stated_unit
from jaxflex.io.cropping import Crop, cropped
from jaxflex.io.guards import LONGEST_SIDE, check_size, library_errors, read_head, with_notes
from jaxflex.io.units import is_length, split_unit
from jaxflex.io.variables import select_variable

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_CLASSIC_64 = b"CDF\x05"
_HDF5 = b"\x89HDF"
_HEAP = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<H6xQ")
"""The 16 bytes that begin a global heap and each of its objects. They hold an object's index, and a size."""
_SEARCHED = 1 << 28
"""How many bytes are searched for heaps. They are written with the definitions, ahead of the bulk of the values."""


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is netCDF."""
    return head.startswith((*_CLASSIC, _CLASSIC_64, _HDF5))


def is_zarr(path: Path) -> bool:
    """Whether a path is the folder of a Zarr store."""
    return path.is_dir() and any((path / name).is_file() for name in (".zgroup", "zarr.json"))


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """A netCDF file or a Zarr store, whose values are read on demand. Any damage is raised as an `InputError`."""
    head = b"" if path.is_dir() else read_head(path)
    if head.startswith(_HDF5):
        check_heaps(path)
    if path.is_dir():
        require("zarr", "formats")
    # The netCDF library reads past the end of a classic file as zeros and trusts its header. SciPy does neither.
    engine = "zarr" if path.is_dir() else "scipy" if head.startswith(_CLASSIC) else "netcdf4"
    with library_errors(path, "Zarr" if engine == "zarr" else "netCDF"), ExitStack() as stack:
        # An absolute path cannot be taken for a URL, and an open file is not unzipped because of its name.
        source = stack.enter_context(path.open("rb")) if engine == "scipy" else path.resolve()
        with xr.open_dataset(
            source, engine=engine, decode_times=False, decode_timedelta=False, create_default_indexes=False
        ) as dataset:
            if head.startswith(_CLASSIC_64):
                _check_length(path, dataset)
            yield dataset


def read(path: Path, variable: str | None, crop: Crop | None) -> xr.DataArray:
    """One variable of a netCDF file or a Zarr store, unpacked, with NaN for its fill value."""
    with opened(path) as dataset:
        if "x_range" in dataset and "dimension" in dataset:
            dataset = _from_old_style(dataset, path)
        grid = select_variable(dataset, variable, str(path))
        if len(set(grid.dims)) < grid.ndim:
            raise InputError(f"{path} is not a grid: it has the same dimension twice, {grid.dims}")
        found_warnings = list(_absent_chunks(path, grid)) if path.is_dir() else []
        if max(grid.shape) <= LONGEST_SIDE:
            grid = cropped(grid, crop, str(path))
        check_size(grid.shape, path)
        grid = _with_units_from_names(grid.load())
    return with_notes(grid, *warned(found_warnings))


def _absent_chunks(path: Path, grid: xr.DataArray) -> Iterator[str]:
    """A warning if a Zarr array lacks chunks that do not read as gaps.

    Zarr does not write a chunk that holds only the fill value, so a lost one cannot be told from one of those.
    """
    array = require("zarr", "formats").open_group(path.resolve(), mode="r")[grid.name]
    fill = array.fill_value or 0
    stated = grid.encoding | grid.attrs
    is_gap = np.isnan(fill) or any(np.any(stated.get(key) == fill) for key in ("_FillValue", "missing_value"))
    if not is_gap and (absent := array.nchunks - array.nchunks_initialized) > 0:
        yield (
            f"{path} lacks {absent} of the {array.nchunks} chunks of {grid.name!r}, whose cells are read as its fill "
            f"value, {fill:g}: unless they truly hold that, the store is incomplete, and must be copied again"
        )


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
        if set_apart or " " not in name or not is_length(unit):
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
        coordinates[axis] = (axis, nodes_between(low, high, count, edges=pixel), described(f"{axis}_range"))
    return xr.Dataset({"z": (("y", "x"), values, described("z_range"))}, coordinates)


def check_heaps(path: Path) -> None:
    """Refuse a netCDF-4 file in which stepping through a global heap does not move forward: HDF5 would never return."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        place = 0
        while 0 <= (start := content.find(_HEAP, place, _SEARCHED)) <= len(content) - _HEAP_HEADER.size:
            _, heap_size = _HEAP_HEADER.unpack_from(content, start)
            place = start + _HEAP_HEADER.size
            while place + _HEAP_HEADER.size <= min(start + heap_size, len(content)):
                index, size = _HEAP_HEADER.unpack_from(content, place)
                # Object 0 is the free space, whose size counts its header. The others are padded to 8 bytes.
                length = _HEAP_HEADER.size + (size + 7) // 8 * 8 if index else size
                if not 0 < length <= len(content):
                    raise InputError(f"{path} is damaged or cut short: its HDF5 heap at byte {start} is inconsistent")
                place += length
