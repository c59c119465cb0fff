"""Geosoft (Oasis montaj) grids, through harmonica."""

import struct
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io.guards import check_size, library_errors

_HEADER = struct.Struct("<5i5d")
_COMPRESSED = 1024
"""Added to the size of an element in a compressed file."""
_COLOUR = 3
"""The sign flag after those of unsigned integers, signed integers and floats."""


class _Header(NamedTuple):
    """The start of the 512 bytes before the values. A vector is a row or a column, as `order` says."""

    element_size: int
    sign_flag: int
    elements_per_vector: int
    vectors: int
    order: int
    element_spacing: float
    vector_spacing: float
    x_origin: float
    y_origin: float
    rotation: float


def recognizes(head: bytes) -> bool:
    """Whether these bytes begin a Geosoft grid. It has no signature, so its storage flags stand in for one."""
    if len(head) < _HEADER.size:
        return False
    header = _Header(*_HEADER.unpack_from(head))
    element_bytes = header.element_size & ~_COMPRESSED
    return element_bytes in (1, 2, 4, 8) and 0 <= header.sign_flag <= _COLOUR and 1 <= abs(header.order) <= 4


def read(path: Path, head: bytes) -> xr.DataArray:
    """The grid, with NaN for its dummy value. The format states no units."""
    header = _Header(*_HEADER.unpack_from(head))
    check_size((header.vectors, header.elements_per_vector), path)
    if header.rotation != 0:
        raise InputError(f"{path} is a grid rotated by {header.rotation:g} degrees: resample it along x and y")
    if header.sign_flag == _COLOUR:
        raise InputError(f"{path} is a colour picture, not a grid of values")
    if abs(header.order) != 1:
        raise InputError(f"{path} is a Geosoft grid in storage order {header.order}; only 1 and -1 are supported")
    harmonica = require("harmonica", "formats")
    with library_errors(path, "a Geosoft grid"):
        return harmonica.load_oasis_montaj_grid(path).drop_attrs().rename("z")
