"""Text grids that are a header and then rows of values: ESRI ASCII and Surfer 6.

GDAL reads these too, but only in one encoding, and it takes a damaged value as zero.
"""

import math
import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.guards import check_size
from jaxflex.io.text import Lines, to_number, with_decimal_points

_ESRI_KEY = re.compile(r"\s*(n(?:cols|rows)|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata_value)\s+\S+\s*", re.I)


def is_esri(lines: Lines) -> bool:
    """Whether the lines begin with an ESRI header."""
    return _ESRI_KEY.fullmatch(lines.texts[0]) is not None


def is_surfer(lines: Lines) -> bool:
    """Whether the lines begin with Surfer's signature."""
    return lines.texts[0].strip().upper() == "DSAA"


def _numbers(lines: Lines) -> NDArray[np.float64]:
    rows = [np.empty(0)]
    for index, line in enumerate(lines.texts):
        row = []
        for word in line.split():
            try:
                row.append(to_number(word))
            except ValueError:
                raise lines.error(index, f"{word[:40]!r} is not a number") from None
        rows.append(np.array(row))
    return np.concatenate(rows)


def _shape(rows: float, columns: float, lines: Lines) -> tuple[int, int]:
    if not all(math.isfinite(count) and count == int(count) for count in (rows, columns)):
        raise InputError(f"{lines.path} claims {rows:g} x {columns:g} cells, which are not whole numbers")
    check_size((int(rows), int(columns)), lines.path)
    return int(rows), int(columns)


def _plane(values: NDArray[np.float64], shape: tuple[int, int], lines: Lines) -> NDArray[np.float64]:
    if values.size != math.prod(shape):
        cause = "is cut short" if values.size < math.prod(shape) else "has too many values"
        raise InputError(f"{lines.path} {cause}: its header says {shape[0]} x {shape[1]}, and {values.size} follow")
    return values.reshape(shape)


def read_esri(lines: Lines) -> xr.DataArray:
    """The grid at the centres of its cells."""
    lines = with_decimal_points(lines)
    header: dict[str, float] = {}
    count = 0
    while count < len(lines.texts) and _ESRI_KEY.fullmatch(lines.texts[count]):
        key, word = lines.texts[count].lower().replace("centre", "center").split()
        (header[key],) = _numbers(Lines(lines.path, [lines.numbers[count]], [word]))
        count += 1

    def entry(*keys: str) -> float:
        for key in keys:
            if key in header:
                return float(header[key])
        raise InputError(f"{lines.path}: the ESRI header has no {' or '.join(keys)}")

    shape = _shape(entry("nrows"), entry("ncols"), lines)
    values = _plane(_numbers(lines.after(count)), shape, lines)[::-1]
    values[values == header.get("nodata_value", np.nan)] = np.nan
    coordinates = {}
    for axis, size in zip("yx", shape, strict=True):
        if not (cell := entry("cellsize", f"d{axis}")) > 0:
            raise InputError(f"{lines.path}: the cell size must be positive, not {cell:g}")
        inset = 0.5 if f"{axis}llcorner" in header else 0.0
        coordinates[axis] = entry(f"{axis}llcorner", f"{axis}llcenter") + cell * (np.arange(size) + inset)
    return xr.DataArray(values, coordinates, ("y", "x"), "z")


def read_surfer(lines: Lines) -> xr.DataArray:
    """The grid at its nodes. Blanked nodes keep Surfer's huge value."""
    lines = with_decimal_points(lines.after(1))
    header = _numbers(Lines(lines.path, lines.numbers[:4], lines.texts[:4]))
    if header.size != 8:
        raise InputError(f"{lines.path}: a Surfer header has four lines of two numbers after DSAA")
    columns, rows, west, east, south, north = header[:6]
    shape = _shape(rows, columns, lines)
    values = _plane(_numbers(lines.after(4)), shape, lines)
    coordinates = {"y": np.linspace(south, north, shape[0]), "x": np.linspace(west, east, shape[1])}
    return xr.DataArray(values, coordinates, ("y", "x"), "z")
