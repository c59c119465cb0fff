"""Geosoft (Oasis montaj) grids, through harmonica."""

import struct
from pathlib import Path

import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io.guards import check_size, library_errors

_HEADER = struct.Struct("<5i5d")
_COMPRESSED = 1024


def recognizes(head: bytes) -> bool:
    """Whether these bytes begin a Geosoft grid. It has no signature, so its storage flags stand in for one."""
    if len(head) < _HEADER.size:
        return False
    size, sign, _, _, order = _HEADER.unpack_from(head)[:5]
    return size & ~_COMPRESSED in (1, 2, 4, 8) and 0 <= sign <= 3 and 1 <= abs(order) <= 4


def read(path: Path, head: bytes) -> xr.DataArray:
    """The grid, with NaN for its dummy value. The format states no units."""
    _, sign, elements, vectors, order, *_, rotation = _HEADER.unpack_from(head)
    check_size((vectors, elements), path)
    if rotation != 0:
        raise InputError(f"{path} is a grid rotated by {rotation:g} degrees: resample it along x and y")
    if sign == 3:
        raise InputError(f"{path} is a colour picture, not a grid of values")
    if abs(order) != 1:
        raise InputError(f"{path} is a Geosoft grid in storage order {order}; only 1 and -1 are supported")
    harmonica = require("harmonica", "formats")
    with library_errors(path, "a Geosoft grid"):
        return harmonica.load_oasis_montaj_grid(path).drop_attrs().rename("z")
