"""Tables with one node to a row: x, y and one or more values. Headings or remarks above them may state units."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.axes import ANGLES, axis_named
from jaxflex.io.guards import with_notes
from jaxflex.io.lattice import find_lattice
from jaxflex.io.table import SEPARATORS, Table, explain_cells, read_table, split
from jaxflex.io.text import NUMBER, Lines
from jaxflex.io.units import is_degree, is_length, is_unit, meaning, split_unit
from jaxflex.io.variables import SeveralGridsError, choose_name

_NARROWEST_MATRIX = 6
_ROW_LABELS = ("", "id", "index", "fid")
_DECLARED_GAP = re.compile(r"(?:no[ _-]?data|(?:data|missing|gap|fill)[ _]?value)[:=\s]+([+-]?\d+\.?\d*(?:e[+-]?\d+)?)")

_COORDINATES = r"x|y|xy|coord(inate)?s?|eastings?|northings?|horizontal|distances?|map|lon|lat|longitude|latitude"
_VALUES = r"z|values?|data|vertical|heights?|elevations?|depths?|topography|bathymetry|gravity|anomal(y|ies)|bouguer"
_KEYWORD = r"(?:units?|unidad(?:es)?|unités?|einheit(?:en)?)"
_STATEMENT = re.compile(rf"(?P<before>[\w ,/]*?)(?<![^\W_]){_KEYWORD}\b(?P<after>[\w ]*[:=]|[\s,;])(?P<unit>.+)", re.I)
_PHRASE = re.compile(
    rf"\b(?P<subject>{_COORDINATES}|{_VALUES})(\s+(are|is))?(\s+in\s|\s*[:=(\[])\s*(?P<unit>[^,;]+)", re.I
)


class _Column(NamedTuple):
    """A heading, split into its name and its unit."""

    name: str
    unit: str | None = None

    @property
    def axis(self) -> str | None:
        words = re.split(r"[\W_]+", self.name)
        return next(filter(None, map(axis_named, (words[0], words[-1]))), None)

    @property
    def coordinate_unit(self) -> str | None:
        return self.unit or ("degree" if set(re.split(r"[\W_]+", self.name.lower())) & set(ANGLES) else None)


def _headings(line: str, width: int) -> list[str] | None:
    """A line as one heading a column, if it can be read so."""
    for separator in SEPARATORS[:-1]:
        if len(fields := split(line, separator)) >= width and not any(fields[width:]):
            return fields[:width]
    fields = split(line, " ")
    if len(fields) == width:
        return fields
    # Blanks may lie within a heading: before a unit in brackets, or in the name of the only column of values.
    fields = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
    if len(fields) >= width == 3 and all(_Column(*split_unit(field)).axis for field in fields[:2]):
        return [*fields[:2], " ".join(fields[2:])]
    return fields if len(fields) == width else None


def _columns(table: Table) -> list[_Column] | None:
    """The last header line that names an axis, with the units beside the names or on a line below."""
    width = table.fields.shape[1]
    units: list[str | None] = [None] * width
    for line in reversed(table.header):
        fields = _headings(line, width)
        if fields is None:
            continue
        if re.match(r"\W*units?\b", line, re.I):
            continue  # `_read_remarks` reads these.
        bare = [field.strip("()[] ") for field in fields]
        if sum(map(is_unit, bare)) >= 2:
            units = [unit or None for unit in bare]
            continue
        named = (split_unit(field, strict=True) for field in fields)
        columns = [_Column(name, unit or below) for (name, unit), below in zip(named, units, strict=True)]
        axes = {column.axis for column in columns} - {None}
        states_units = sum(bool(column.unit) for column in columns) >= 2
        # Names in another language still tell the unit of the values, if the last one has it.
        names_value = (
            width == 3 and all(map(str.isalpha, fields[:2])) and "(" in fields[2] and is_unit(columns[2].unit or "")
        )
        if len(axes) == 2 or (line is table.header[-1] and (states_units or names_value)):
            return columns
    if width == 3 and any(units):
        return [_Column(name, unit) for name, unit in zip("xyz", units, strict=True)]
    return None


def _default_columns(table: Table) -> list[_Column]:
    """Without headings, the first two columns are x and y, as GMT has them."""
    if re.search(r"\blat(itude)?\b.*\blon(g|gitude)?\b", " ".join(table.header[-2:])[-500:], re.I):
        message = f"{table.body.path} mentions latitude before longitude, but has no line of column names"
        warnings.warn(f"{message}; the first column is taken as longitude or x", InputWarning, stacklevel=3)
    width = table.fields.shape[1]
    names = ["z"] if width == 3 else [f"column{index}" for index in range(3, width + 1)]
    return [_Column(name) for name in ("x", "y", *names)]


def _coordinate_columns(columns: list[_Column]) -> list[tuple[int, int]]:
    """Which columns may be y and x: a table can have both angles and lengths.

    Unless both are named they are the first two, and one name can tell their order.
    """
    axes = [column.axis for column in columns]
    if "x" in axes and "y" in axes:
        ys, xs = ([index for index, axis in enumerate(axes) if axis == wanted] for wanted in "yx")
        return list(zip(ys, xs, strict=False))
    return [(0, 1) if axes[0] == "y" or axes[1] == "x" else (1, 0)]


def _value_columns(columns: list[_Column], coordinates: tuple[int, int]) -> dict[str, int]:
    """The columns that may hold values, by name. Those that share a name go by their number."""
    others = [index for index in range(len(columns)) if index not in coordinates]
    indices = [
        index for index in others if columns[index].axis is None and columns[index].name.lower() not in _ROW_LABELS
    ]
    names = {index: columns[index].name for index in indices or others[-1:]}
    uses = Counter(names.values())
    return {name if uses[name] == 1 else f"column{index + 1}": index for index, name in names.items()}


def _check_grdinfo(table: Table, shape: tuple[int, ...]) -> None:
    """The line that `gmt grdinfo -C` writes, and PlateFlex keeps, gives the columns and rows after eight numbers."""
    for line in table.header:
        numbers = [word for word in line.split() if NUMBER.fullmatch(word)]
        counted = len(numbers) >= 10 and numbers[8].isdigit() and numbers[9].isdigit()
        if counted and numbers[8:10] != [str(shape[1]), str(shape[0])]:
            raise InputError(
                f"{table.body.path} holds {shape[0]} x {shape[1]} nodes, but its grdinfo line describes "
                f"{numbers[9]} x {numbers[8]}: it is cut short, or that line is out of date and should be removed"
            )


def _explain_matrix(table: Table) -> None:
    """Refuse a table whose first columns are not coordinates because all of its columns are values."""
    rows, width = table.fields.shape
    columns = _columns(table)
    # The headings of a matrix may be its coordinates, as in "x=10".
    is_bare = columns is None or sum(column.axis is not None for column in columns) > max(width / 2, _NARROWEST_MATRIX)
    if width >= _NARROWEST_MATRIX and is_bare and all(map(table.holds_numbers, range(1, width))):
        path = table.body.path
        is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
        raise InputError(
            f"{path} looks like a bare matrix of {rows} x {width} values: its first two columns are not the x and y of "
            "a grid, and it needs one row of x, y and z for each node. Or load it with "
            f"{'pandas.read_excel' if is_workbook else 'numpy.loadtxt'}, leave out any row and column of coordinates, "
            "and pass it to jf.fit with its spacing"
            + ("" if is_workbook else ", or give it an ESRI header (ncols, nrows, xllcorner, yllcorner, cellsize)")
        )


class _Remarks(NamedTuple):
    """What the lines above a table say in words, such as "# units: km" or "heights in feet"."""

    coordinates: str | None = None
    values: str | None = None
    unassigned: str | None = None
    """A unit that is said to be of neither the coordinates nor the values."""
    unread: str | None = None
    """A statement of units that could not be understood."""
    positive: str = ""
    """The direction in which the values count, "up" or "down"."""
    quantity: str = ""
    """What the values are called, such as "depth"."""


def _leading_unit(text: str) -> str | None:
    """The longest run of first words that is a unit."""
    words = text.split()[:4]
    runs = (" ".join(words[:count]).strip("()[]\"'.,; ") for count in range(len(words), 0, -1))
    return next(filter(is_unit, runs), None)


def _subject(text: str) -> str:
    """The field of `_Remarks` that the words beside a unit refer to."""
    words = re.split(r"[\W_]+", text.lower())
    if any(re.fullmatch(_VALUES, word) for word in words):
        return "values"
    return "coordinates" if any(re.fullmatch(_COORDINATES, word) for word in words) else "unassigned"


def _read_remarks(header: list[str]) -> _Remarks:
    """What the header of a table says about units."""
    found: dict[str, str] = {}
    for line in (line.strip(' \t,;"')[:300] for line in header):
        # A phrase can start within the one before it: "x in km and z in m".
        phrases = filter(None, (_PHRASE.match(line, word.start()) for word in re.finditer(r"\b\w", line)))
        stated = {_subject(one["subject"]): unit for one in phrases if (unit := _leading_unit(one["unit"]))}
        if not stated and (statement := _STATEMENT.search(line)):
            listed = [word.strip("()[]") for word in re.split(r"[,;\s]+", statement["unit"].strip())]
            if len(listed) == 3 and all(map(is_unit, listed)) and meaning(listed[0]) == meaning(listed[1]):
                stated = {"coordinates": listed[0], "values": listed[2]}
            elif unit := _leading_unit(statement["unit"].lstrip(",; \t")):
                stated = {_subject(f"{statement['before']} {statement['after']}"): unit}
            elif statement["after"].endswith((":", "=")):
                stated = {"unread": line}
        found |= stated
        if direction := re.search(r"\bpositive[\s:=\"]+(up|down)", line, re.I):
            found["positive"] = direction[1].lower()
        if "values" in stated and re.search(r"(?<!moho )\bdepths?\s*(in\b|[:=(\[])", line, re.I):
            found["quantity"] = "depth"
    return _Remarks(**found)


def _remarked_value_unit(remarks: _Remarks, coordinate_unit: str | None, path: Path) -> tuple[str | None, list[str]]:
    """The unit of the values that the lines above the table give, and a note on it."""
    unit = remarks.values or remarks.unassigned
    if unit is None or is_degree(unit):
        if remarks.unread:
            warnings.warn(f"{path} says {remarks.unread!r}, which names no known unit", InputWarning, stacklevel=3)
        return None, []
    note = f"took {unit}, which the header states, as the unit of the values"
    if remarks.values is None and coordinate_unit is None and is_length(unit):
        advice = "if it is that of the coordinates only, give read_grid's unit, or write 'coordinate units:'"
        warnings.warn(f"{path}: {note}; {advice}", InputWarning, stacklevel=3)
    return unit, [note]


def read(lines: Lines, variable: str | None, given_unit: str | None, crs_unit: str | None) -> xr.DataArray:
    """One column of values as a grid. `given_unit` is the user's unit of the coordinates, and `crs_unit` the CRS's."""
    try:
        return _from_table(read_table(lines), variable, given_unit, crs_unit)
    except SeveralGridsError:
        raise
    except InputError:
        explain_cells(lines)
        raise


def _from_table(table: Table, variable: str | None, given_unit: str | None, crs_unit: str | None) -> xr.DataArray:
    path = table.body.path
    headed = _columns(table)
    columns = headed or _default_columns(table)
    remarks = _read_remarks(table.header)
    pairs = _coordinate_columns(columns)
    for y, x in pairs:
        units = {index: columns[index].coordinate_unit or remarks.coordinates for index in (y, x)}
        geographic = is_degree(given_unit or units[x] or crs_unit)
        try:
            lattice = find_lattice(table.column(y), table.column(x), table.body, geographic=geographic)
            break
        except InputError:
            if (y, x) == pairs[-1]:
                _explain_matrix(table)
                raise

    if len(columns) == 2 * len(pairs) > 2:
        raise InputError(f"{path} has only columns of coordinates, and none of values")
    candidates = _value_columns(columns, (y, x))
    filled = {name: index for name, index in candidates.items() if table.holds_numbers(index)}
    name = choose_name(list(filled or candidates), variable, str(path))
    values = lattice.fill(table.column(candidates[name]))
    _check_grdinfo(table, values.shape)
    for marker in _DECLARED_GAP.findall("\n".join(table.header).lower()):
        values[values == float(marker)] = np.nan

    unit = columns[candidates[name]].unit
    notes: list[str] = []
    if unit is None:
        own = units[x] or crs_unit or (given_unit if geographic else None)
        unit, notes = _remarked_value_unit(remarks, own, path)
    if not any(column.axis for column in headed or ()):
        notes.append("took the first column as x or longitude, and the second as y or latitude")
    coordinates = {
        axis: (axis, nodes, {"units": units[index] or ""})
        for axis, nodes, index in (("y", lattice.y, y), ("x", lattice.x, x))
    }
    attrs = {"units": unit or "", "positive": remarks.positive}
    if remarks.quantity and name == "z":
        attrs["long_name"] = remarks.quantity
    return with_notes(xr.DataArray(values, coordinates, ("y", "x"), name, attrs), *notes)
