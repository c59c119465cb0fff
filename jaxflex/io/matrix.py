"""Text grids that are a header and then a matrix of values: ESRI ASCII, Surfer 6, GRASS, ZMAP+ and GXF.

GDAL reads these too, but it is an extra, it knows only one encoding, and it takes a damaged value as zero.
It is used only to translate the projection of a GXF grid.
"""

import math
import re
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io import raster
from jaxflex.io.axes import nodes_between
from jaxflex.io.guards import check_size, with_notes
from jaxflex.io.text import NUMBER, Lines, with_decimal_points
from jaxflex.io.units import is_unit

ESRI_DEFAULT_GAP = "nodata"
"""The attribute that holds -9999 where an ESRI header declares no no-data value of its own."""

_ESRI_ENTRY = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value)\s+(\S+)\s*", re.I
)
_GRASS_ENTRY = re.compile(r"\s*(north|south|east|west|rows|cols|null|type|multiplier)\s*:\s*(\S+)\s*", re.I)
_ZMAP_START = r"@[^,]*,\s*GRID\s*,.*"
_GXF_SENSES = {1: (1, 1), -2: (-1, 1), 3: (-1, -1), -4: (1, -1)}
"""For each #SENSE that stores rows, whether y and x rise or fall through the file."""
_GXF_DUMMY = -1e12
"""The no-data value of a GXF file that declares none."""


def find_reader(lines: Lines) -> Callable[[Lines], xr.DataArray] | None:
    """The function that reads these lines, if they begin with the header of one of the five formats."""
    if lines.texts[0].strip().upper() == "DSAA":
        return _read_surfer
    if _ESRI_ENTRY.fullmatch(lines.texts[0]):
        return _read_esri
    if len(lines.texts) > 6 and all(map(_GRASS_ENTRY.fullmatch, lines.texts[:6])):
        return _read_grass
    if lines.find("#GRID") is not None and lines.find("#POINTS") is not None:
        return _read_gxf
    return None if lines.find(_ZMAP_START) is None else _read_zmap


def _read_numbers(body: Lines) -> NDArray[np.float64]:
    """Every number on the lines, in one row, since a row of the grid may be wrapped over several lines."""
    by_line = (np.array(body.parse(index, line.split())) for index, line in enumerate(body.texts))
    return np.concatenate([np.empty(0), *by_line])


def _read_matrix(
    body: Lines, rows: float, columns: float, read: Callable[[Lines], NDArray[np.float64]] = _read_numbers
) -> NDArray[np.float64]:
    """The values below a header, in the shape that it claims and in the order of the file."""
    if not all(math.isfinite(count) and count == int(count) for count in (rows, columns)):
        raise InputError(f"{body.path} claims {rows:g} x {columns:g} cells, which are not whole numbers")
    shape = int(rows), int(columns)
    check_size(shape, body.path)
    values = read(body)
    if values.size != rows * columns:
        cause = "is cut short" if values.size < rows * columns else "has too many values"
        raise InputError(f"{body.path} {cause}: its header says {shape[0]} x {shape[1]}, and {values.size} follow")
    return values.reshape(shape)


def _split_header(lines: Lines, pattern: re.Pattern[str]) -> tuple[dict[str, float], Lines]:
    """The numbers of a header that has one keyword to a line, and the lines below it."""
    lines = with_decimal_points(lines)
    header = {}
    count = 0
    while count < len(lines.texts) and (entry := pattern.fullmatch(lines.texts[count])):
        key = entry[1].lower().replace("centre", "center")
        if key != "type":  # GRASS names the type of its values here, which is no number.
            (header[key],) = lines.parse(count, [entry[2]])
        count += 1
    return header, lines.after(count)


def _entry(header: dict[str, float], lines: Lines, *keys: str) -> float:
    """The number of the first of these keywords that the header has."""
    for key in keys:
        if key in header:
            return header[key]
    raise InputError(f"{lines.path}: the header has no {' or '.join(keys)}")


def _read_esri(lines: Lines) -> xr.DataArray:
    """Read an ESRI ASCII grid.

    Rows run from north to south, and the lower left cell is placed by its corner or centre.
    """
    header, body = _split_header(lines, _ESRI_ENTRY)
    values = _read_matrix(body, _entry(header, lines, "nrows"), _entry(header, lines, "ncols"))[::-1]
    values[values == header.get("nodata_value", np.nan)] = np.nan
    attrs = {} if "nodata_value" in header else {ESRI_DEFAULT_GAP: -9999.0}
    coordinates = {}
    for axis, count in zip("yx", values.shape, strict=True):
        cell = _entry(header, lines, "cellsize", f"d{axis}")
        if not cell > 0:
            raise InputError(f"{lines.path}: the cell size must be positive, not {cell:g}")
        origin = _entry(header, lines, f"{axis}llcorner", f"{axis}llcenter")
        inset = 0.5 if f"{axis}llcorner" in header else 0.0
        coordinates[axis] = origin + cell * (np.arange(count) + inset)
    return xr.DataArray(values, coordinates, ("y", "x"), "z", attrs)


def _between_limits(
    values: NDArray[np.float64], y: tuple[float, float], x: tuple[float, float], *, edges: bool
) -> xr.DataArray:
    """A matrix on nodes that run from the first limit of each axis to the second."""
    rows, columns = values.shape
    coordinates = {"y": nodes_between(*y, rows, edges=edges), "x": nodes_between(*x, columns, edges=edges)}
    return xr.DataArray(values, coordinates, ("y", "x"), "z")


def _read_surfer(lines: Lines) -> xr.DataArray:
    """Read a Surfer 6 grid.

    Rows run from south to north. Blanked nodes keep Surfer's huge value, to be masked later.
    """
    lines = with_decimal_points(lines.after(1))
    header = [number for index, line in enumerate(lines.texts[:4]) for number in lines.parse(index, line.split())]
    if len(header) != 8:
        raise InputError(f"{lines.path}: a Surfer header has four lines of two numbers after DSAA")
    columns, rows, west, east, south, north = header[:6]
    return _between_limits(_read_matrix(lines.after(4), rows, columns), (south, north), (west, east), edges=False)


def _read_grass(lines: Lines) -> xr.DataArray:
    """Read a GRASS grid. Rows run from north to south, and the limits are the outer edges of the cells."""
    header, body = _split_header(lines, _GRASS_ENTRY)
    keys = "north", "south", "east", "west", "rows", "cols"
    north, south, east, west, rows, columns = (_entry(header, lines, key) for key in keys)
    values = _read_matrix(body, rows, columns)
    values[values == header.get("null", np.nan)] = np.nan
    return _between_limits(values * header.get("multiplier", 1), (north, south), (west, east), edges=True)


def _read_zmap(lines: Lines) -> xr.DataArray:
    """Read a ZMAP+ grid. The header lies between two lines that begin with @. Values follow by columns, north first."""
    start = lines.find(_ZMAP_START) or 0
    end = lines.find("@", start + 1)
    if end is None:
        raise InputError(f"{lines.path}: the ZMAP header does not end with a line '@'")
    entries = [[word.strip() for word in line.strip(" \t,").split(",")] for line in lines.texts[start : end + 1]]
    if len(entries) < 4 or len(entries[1]) < 4 or len(entries[2]) != 6 or not entries[2][0].isdigit():
        raise InputError(f"{lines.path}: the ZMAP header is damaged, or has decimal commas")
    _, null, null_text, decimals = entries[1][:4]
    rows, columns, west, east, south, north = lines.parse(start + 2, entries[2])

    # Fields have a fixed width, so a minus sign may touch the value before it.
    body = lines.after(end + 1)
    body = with_decimal_points(body._replace(texts=[re.sub(r"(?<=\d)-", " -", line) for line in body.texts]))
    values = _read_matrix(body, rows, columns).reshape(int(columns), int(rows)).T
    if decimals != "0" and not any("." in line for line in body.texts):
        raise InputError(f"{lines.path}: its ZMAP values have no decimal points, so their size is ambiguous")
    if NUMBER.fullmatch(null := null or null_text):
        # The header and the values may round it differently, since most programs hold it in single precision.
        values[np.isclose(values, lines.parse(start + 1, [null]), rtol=5e-7, atol=0)] = np.nan

    # The limits are the outer nodes, but GDAL writes the outer edges of the cells there.
    by_gdal = any("Created by GDAL" in line for line in lines.texts[:start])
    limits = "the edges of the cells, as GDAL wrote it" if by_gdal else "the outer nodes"
    grid = _between_limits(values, (north, south), (west, east), edges=by_gdal)
    return with_notes(grid, f"took the limits in the ZMAP header as {limits}")


def _read_gxf(lines: Lines) -> xr.DataArray:
    """Read a GXF grid.

    Each keyword has its entry on the next line. The origin is the bottom left node for any #SENSE.
    """
    end = (lines.find("#GRID") or 0) + 1
    header = lines.take(list(range(end)))

    def entry(keyword: str, count: int = 1) -> list[float]:
        """The numbers that begin a keyword's entry. There are none if the keyword is absent."""
        if (index := header.find(f"#{keyword}")) is None:
            return []
        words = re.split(r"[,\s]+", header.texts[index + 1].strip())
        if len(words) < count or any(map(NUMBER.fullmatch, words[count:])):
            raise header.error(index + 1, f"#{keyword} must be {count} number(s), with decimal points")
        return header.parse(index + 1, words[:count])

    def unit(keyword: str) -> dict[str, str]:
        """The unit that a keyword's entry names, as attributes."""
        index = header.find(f"#{keyword}")
        words = [] if index is None else re.split(r'\s*[,"]\s*', header.texts[index + 1])
        return {"units": next(filter(is_unit, words), "")}

    layout = {keyword: entry(keyword) for keyword in ("ROWS", "POINTS", "RWSEPARATION", "PTSEPARATION")}
    if absent := [keyword for keyword, numbers in layout.items() if not numbers]:
        raise InputError(f"{lines.path} has no #{absent[0]}, so its size or its spacing is unknown")
    (rows,), (columns,), (dy,), (dx,) = layout.values()
    (sense,) = entry("SENSE") or [1]
    if sense not in _GXF_SENSES:
        raise InputError(f"{lines.path} has the #SENSE {sense:g}, which does not store rows: export it with 1")
    if any(entry("ROTATION")):
        raise InputError(f"{lines.path} is a rotated grid: resample it along x and y")

    (digits,) = entry("GTYPE") or [0]
    if digits:
        stored = _read_matrix(lines.after(end), rows, columns, lambda body: _read_base_90(body, digits))
    else:
        stored = _read_matrix(with_decimal_points(lines.after(end)), rows, columns)
        stored[np.isin(stored, entry("DUMMY") or _GXF_DUMMY)] = np.nan
    scale, offset = entry("TRANSFORM", 2) or (1, 0)

    coordinates = {}
    for axis, cell, count, direction in zip("yx", (dy, dx), stored.shape, _GXF_SENSES[int(sense)], strict=True):
        (origin,) = entry(f"{axis.upper()}ORIGIN") or [0]
        distances = direction * cell * np.arange(count)
        coordinates[axis] = (axis, origin + distances - distances.min(), unit("UNIT_LENGTH"))
    attrs = unit("TRANSFORM")
    if header.find("#MAP_PROJECTION") is not None and (crs := raster.gxf_crs(header)):
        attrs["crs"] = crs
    return xr.DataArray(stored * scale + offset, coordinates, ("y", "x"), "z", attrs)


def _read_base_90(body: Lines, digits: float) -> NDArray[np.float64]:
    """The values of a compressed GXF grid. Each word has the same count of digits, from "%" for 0 to "~" for 89.

    A word that begins with "!" is a gap. One that begins with a quote is followed by a count and a value to repeat.
    """
    if digits not in range(1, 21):
        raise InputError(f"{body.path} has the #GTYPE {digits:g}, which cannot be a count of digits")
    text = "".join(line.strip() for line in body.texts if not line.startswith(("$", "#")))
    codes = np.frombuffer(text.encode(), np.uint8)
    words = codes[: codes.size - codes.size % int(digits)].reshape(-1, int(digits))
    values = (words - float(ord("%"))) @ 90.0 ** np.arange(digits)[::-1]
    values[words[:, 0] == ord("!")] = np.nan
    repeats = np.flatnonzero(words[:-2, 0] == ord('"'))
    counts = np.ones(values.size)
    counts[repeats + 2] = values[repeats + 1]
    counts[repeats] = counts[repeats + 1] = 0
    if (values[counts != 0] < 0).any() or not (counts >= 0).all():
        raise InputError(f"{body.path} is damaged: its compressed values are not all numbers of base 90")
    check_size((int(counts.sum()) or 1,), body.path)  # A damaged count must not fill the memory.
    return np.repeat(values, counts.astype(int))
