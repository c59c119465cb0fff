"""GXF, ZMAP+ and GRASS text grids.

GDAL parses them, but it knows one encoding and takes any damaged value as zero. So it is given a clean copy, in
which every value has been seen to be a number.
"""

import re

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import raster
from jaxflex.io.matrix import read_numbers
from jaxflex.io.notes import with_notes
from jaxflex.io.text import NUMBER, Lines, with_decimal_points
from jaxflex.io.units import is_unit

_LONGEST_HEADER = 1000
_GRASS_ENTRY = re.compile(r"\s*(north|south|east|west|rows|cols|null|type|multiplier)\s*:\s*(\S+)\s*", re.I)


def _find(lines: Lines, pattern: str, start: int = 0) -> int | None:
    """The first line of the header that matches."""
    head = enumerate(lines.texts[start:_LONGEST_HEADER], start)
    return next((index for index, line in head if re.fullmatch(pattern, line.strip(), re.I)), None)


def _is_gxf(lines: Lines) -> bool:
    return _find(lines, "#GRID") is not None and _find(lines, "#POINTS") is not None


def _zmap_start(lines: Lines) -> int | None:
    return _find(lines, r"@[^,]*,\s*GRID\s*,.*")


def recognizes(lines: Lines) -> bool:
    """Whether the lines begin with the header of one of these formats."""
    is_grass = len(lines.texts) > 6 and all(map(_GRASS_ENTRY.fullmatch, lines.texts[:6]))
    return is_grass or _is_gxf(lines) or _zmap_start(lines) is not None


def read(lines: Lines) -> xr.DataArray:
    """The grid at its nodes."""
    if _is_gxf(lines):
        return _read_gxf(lines)
    start = _zmap_start(lines)
    return _read_grass(lines) if start is None else _read_zmap(lines, start)


def _through_gdal(
    lines: Lines, texts: list[str], driver: str, values: np.ndarray | None, **options: str
) -> xr.DataArray:
    """The grid of a clean copy, which must have as many cells as the file has `values`."""
    grid = raster.read_text("\n".join(texts) + "\n", lines.path, driver, options)
    if values is not None and values.size != grid.size:
        rows, columns = grid.shape
        raise InputError(f"{lines.path}: its header says {rows} x {columns} cells, and {values.size} values follow")
    return grid


def _read_gxf(lines: Lines) -> xr.DataArray:
    end = (_find(lines, "#GRID") or 0) + 1
    header = [line.strip() for line in lines.texts[:end]]

    def entry(keyword: str, count: int = 1) -> np.ndarray | None:
        """The numbers that begin the line below a keyword."""
        index = _find(lines, f"#{keyword}")
        if index is None or index >= end:
            return None
        words = re.split(r"[,\s]+", header[index + 1])
        if len(words) < count or any(map(NUMBER.fullmatch, words[count:])):
            raise lines.error(index + 1, f"#{keyword} must be {count} number(s), with decimal points")
        return read_numbers(Lines(lines.path, [lines.numbers[index + 1]], [" ".join(words[:count])]))

    for keyword in ("POINTS", "ROWS", "PTSEPARATION", "RWSEPARATION", "XORIGIN", "YORIGIN"):
        entry(keyword)
    if _find(lines, "#PTSEPARATION") is None or _find(lines, "#RWSEPARATION") is None:
        raise InputError(f"{lines.path} has no #PTSEPARATION or #RWSEPARATION, so its spacing is unknown")
    if entry("SENSE") in (-1, 2, -3, 4):
        raise InputError(f"{lines.path} has a #SENSE that stores columns, which GDAL does not read: export it with 1")
    if entry("GTYPE"):
        grid = _through_gdal(lines, header + lines.texts[end:], "GXF", None)
    else:
        values = read_numbers(with_decimal_points(lines.after(end)))
        (columns,) = entry("POINTS") or (0,)
        # Each row starts on a new line, and no line is longer than 80 characters.
        rows = np.split(values, range(0, values.size, max(int(columns), 1))[1:])
        body = [" ".join(map(str, row[start : start + 3])) for row in rows for start in range(0, row.size, 3)]
        grid = _through_gdal(lines, header + body, "GXF", values)
        # GDAL compares the dummy as text, and applies #TRANSFORM to compressed values only.
        if (dummy := entry("DUMMY")) is not None:
            grid = grid.where(grid != dummy[0])
        if (transform := entry("TRANSFORM", 2)) is not None:
            grid = grid.copy(data=grid.values * transform[0] + transform[1])
    # The origin is the bottom left node whatever the #SENSE, but GDAL takes it for the first one stored.
    for axis in "xy":
        (origin,) = entry(f"{axis}ORIGIN") or (0.0,)
        grid = grid.assign_coords({axis: grid[axis].values - grid[axis].values.min() + origin})
    for keyword, arrays in (("UNIT_LENGTH", (grid.x, grid.y)), ("TRANSFORM", (grid,))):
        if (index := _find(lines, f"#{keyword}")) is not None:
            for unit in filter(is_unit, re.split(r'\s*[,"]\s*', lines.texts[index + 1])):
                for array in arrays:
                    array.attrs["units"] = unit
    return grid


def _read_zmap(lines: Lines, start: int) -> xr.DataArray:
    end = _find(lines, "@", start + 1)
    if end is None:
        raise InputError(f"{lines.path}: the ZMAP header does not end with a line '@'")
    entries = [[word.strip() for word in line.strip(" \t,").split(",")] for line in lines.texts[start : end + 1]]
    if len(entries) < 4 or len(entries[1]) < 4 or len(entries[2]) != 6 or not entries[2][0].isdigit():
        raise InputError(f"{lines.path}: the ZMAP header is damaged, or has decimal commas")
    read_numbers(Lines(lines.path, [lines.numbers[start + 2]], [" ".join(entries[2])]))
    # Fields have a fixed width, so a minus sign may touch the value before it.
    body = lines.after(end + 1)
    body = body._replace(texts=[re.sub(r"(?<=\d)-", " -", line) for line in body.texts])
    body = with_decimal_points(body)
    values = read_numbers(body)
    if entries[1][3] != "0" and not any("." in line for line in body.texts):
        raise InputError(f"{lines.path}: its ZMAP values have no decimal points, so their size is ambiguous")
    null = entries[1][1] or entries[1][2]
    header = ["!", "@GRID FILE, GRID, 1", f"30, {null}, , 7, 1", ", ".join(entries[2]), "0.0, 0.0, 0.0", "@"]
    # The limits in the header are the outer nodes, but GDAL writes the outer edges of the cells there.
    by_gdal = any("Created by GDAL" in line for line in lines.texts[:start])
    texts = header + [f"{value:30.17e}" for value in values]
    grid = _through_gdal(lines, texts, "ZMap", values, ZMAP_PIXEL_IS_POINT=str(not by_gdal))
    limits = "the edges of the cells, as GDAL wrote it" if by_gdal else "the outer nodes"
    return with_notes(grid, f"took the limits in the ZMAP header as {limits}")


def _read_grass(lines: Lines) -> xr.DataArray:
    lines = with_decimal_points(lines)
    found = [_GRASS_ENTRY.fullmatch(line) for line in lines.texts[:9]]
    entries = {entry[1].lower(): entry[2] for entry in found if entry}
    values = read_numbers(lines.after(sum(map(bool, found))))

    def number(key: str, default: str = "?") -> float:
        return read_numbers(Lines(lines.path, lines.numbers[:1], [entries.get(key, default)])).item()

    header = [f"{key}: {number(key):.17g}" for key in ("north", "south", "east", "west", "rows", "cols")]
    blank = 1e38
    gaps = np.isnan(values) | (values == number("null", "*"))
    values = np.where(gaps, blank, values * number("multiplier", "1"))
    return _through_gdal(lines, [*header, f"null: {blank}", *map(str, values)], "GRASSASCIIGrid", values)
