"""ESRI ASCII grids: lines of `keyword value`, then the rows of values from north to south.

The lower left cell is placed by its corner (xllcorner) or by its centre (xllcenter). Cells that are not square have
dx and dy in place of cellsize.
"""

import re

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.matrix import read_matrix, read_numbers
from jaxflex.io.text import Lines, with_decimal_points

DEFAULT_GAP = "nodata"
"""The attribute that gives the format's own no-data value, where the header has none."""

_ENTRY = re.compile(r"\s*(n(?:cols|rows)|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata_value)\s+\S+\s*", re.I)


def recognizes(lines: Lines) -> bool:
    """Whether the lines begin with an ESRI header."""
    return _ENTRY.fullmatch(lines.texts[0]) is not None


def read(lines: Lines) -> xr.DataArray:
    """The grid at the centres of its cells."""
    header, body = _split_header(with_decimal_points(lines))

    def entry(*keys: str) -> float:
        for key in keys:
            if key in header:
                return header[key]
        raise InputError(f"{lines.path}: the ESRI header has no {' or '.join(keys)}")

    values = read_matrix(body, entry("nrows"), entry("ncols"))[::-1]
    values[values == header.get("nodata_value", np.nan)] = np.nan
    attrs = {} if "nodata_value" in header else {DEFAULT_GAP: -9999.0}
    coordinates = {}
    for axis, count in zip("yx", values.shape, strict=True):
        cell = entry("cellsize", f"d{axis}")
        if not cell > 0:
            raise InputError(f"{lines.path}: the cell size must be positive, not {cell:g}")
        origin = entry(f"{axis}llcorner", f"{axis}llcenter")
        inset = 0.5 if f"{axis}llcorner" in header else 0.0
        coordinates[axis] = origin + cell * (np.arange(count) + inset)
    return xr.DataArray(values, coordinates, ("y", "x"), "z", attrs)


def _split_header(lines: Lines) -> tuple[dict[str, float], Lines]:
    """The header's entries, and the lines below them."""
    header = {}
    count = 0
    while count < len(lines.texts) and _ENTRY.fullmatch(lines.texts[count]):
        key, word = lines.texts[count].lower().replace("centre", "center").split()
        header[key] = read_numbers(Lines(lines.path, [lines.numbers[count]], [word])).item()
        count += 1
    return header, lines.after(count)
