"""Rows of degree, order, cosine and sine coefficient (l m C S): a format of its own, and the body of the others.

Two more columns hold the errors of C and S. The layout "degree, order, value" (dov) gives each term a row of its own,
with a negative order for a sine, and may have one column of errors.
"""

import itertools
import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.coefficients.field import Coefficients, in_unit, normalised
from jaxflex.io.table import Table
from jaxflex.io.text import NUMBER, Lines, to_number
from jaxflex.io.units import meaning, split_unit

MAX_DEGREE = 6000
"""The highest degree that is read. Its array takes 0.6 GB."""

_LAST_ORDER_OF_EGM2008 = 2159
"""The highest order of EGM2008. It and the models built on it go on to degree 2190 without higher orders."""

_HEADINGS = (("l", "degree"), ("m", "order"), ("c", "clm", "c_lm"), ("s", "slm", "s_lm"))
_ERROR = r"(?:sig(?:ma)?|\u03c3|err(?:or)?|std|sd|unc(?:ertainty)?|d|e|s)"
_ERROR_HEADINGS = [re.compile(rf"{_ERROR}[ _(]*{term}(_?[ln]m)?\)?|{term}(_?[ln]m)?[ _]*{_ERROR}") for term in "cs"]
_SPREADSHEET_ERROR = re.compile(r"""[\s"]*(#(DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?|N/A|##+(?=[,;\t]\s*\d)))""")
_TWO_EXPONENTS = re.compile(r"\d[eEdD][+-]\d.*\d[eEdD][+-]\d")


def check_degree(lmax: float, path: Path) -> None:
    """Refuse a degree that a header claims, before any memory is set aside for it."""
    if not 0 <= lmax <= MAX_DEGREE:
        raise InputError(f"{path} claims degree {lmax:g}, and the limit is {MAX_DEGREE}")


def check_no_lost_rows(lines: Lines) -> None:
    """Refuse a row that begins with a spreadsheet's error, which would pass for a comment."""
    for index, line in enumerate(lines.texts):
        if "#" in line and (found := _SPREADSHEET_ERROR.match(line)):
            raise lines.error(index, f"{found[1]!r} is a spreadsheet's error, not a degree")


def holds_coefficients(table: Table) -> bool:
    """Whether two columns are degrees and orders. Half of a global grid's latitudes are negative."""
    if _is_dov(table):
        return True
    if table.fields.shape[1] < 4:
        return False
    columns = _columns(table)[:2]
    if not all(map(table.holds_numbers, columns)):
        return False
    indices = np.array([table.column(index) for index in columns])
    natural = (indices >= 0) & (indices == indices.round())
    return bool(natural.all(0).mean() > 0.7)


def _is_dov(table: Table) -> bool:
    """Whether the orders run from -l to l. The first row may be a header, and a few may be damaged."""
    if table.fields.shape[1] < 3 or not (table.holds_numbers(0) and table.holds_numbers(1)):
        return False
    degree = table.column(0)
    order = table.column(1)
    is_term = (abs(order) <= degree) & (degree == degree.round()) & (order == order.round())
    # A grid has as many rows at each longitude, and a degree l has 2 l + 1.
    counts = np.unique(degree[is_term], return_counts=True)[1]
    return bool(
        counts.size > 1
        and (~is_term).sum() <= 2 + 0.01 * order.size
        and (order < 0).mean() >= 0.2
        and np.unique(counts).size > min(2, counts.size - 1)
    )


def with_constants_above(table: Table) -> Table:
    """The table with its first row moved to the header, if that holds constants in as many fields as a row has."""
    if len(table.fields) < 2:
        return table
    degree, order = (table.column(index)[0] for index in _columns(table)[:2])
    is_term = order <= degree <= MAX_DEGREE and degree.is_integer() and order.is_integer()
    if is_term or not (degree > 0 and order > 0):
        return table
    return Table([*table.header, table.body.texts[0]], table.body.after(1), table.fields.iloc[1:])


def read_plain(lines: Lines, table: Table, unit: str | None) -> Coefficients:
    """A table without constants, in the caller's unit or else in that of its headings."""
    stated = _stated_units(table)
    if unit is None and len(stated) > 1:
        raise InputError(f"{lines.path} names the units {' and '.join(sorted(stated))}: state which holds")
    # Constants that cannot be read would leave a potential to be taken for lengths.
    above = lines.texts[: len(table.header)]
    if any(_TWO_EXPONENTS.search(line) and line.lstrip()[0] not in "#%!" for line in above):
        raise InputError(f"{lines.path} has constants above its table that are not the eight of a SHADR header")
    unit = unit or next(iter(stated), None) or _setting(table, "units?")
    return in_unit(in_stated_convention(as_field(table), table), unit, str(lines.path))


def in_stated_convention(field: Coefficients, table: Table) -> Coefficients:
    """4-pi normalised coefficients, where lines above the table say `normalization = schmidt` or `csphase = -1`."""
    stated = (_setting(table, "normali[sz]ation") or "4pi").lower()
    names = {"4": "4pi", "full": "4pi", "geodesy": "4pi", "ortho": "ortho", "schmidt": "schmidt", "un": "unnorm"}
    stated = re.sub("^unknown.*", "4pi", stated)
    name = next((name for start, name in names.items() if stated.startswith(start)), stated)
    return normalised(field, name, -1 if _setting(table, "csphase") == "-1" else 1, str(table.body.path))


def _setting(table: Table, key: str) -> str | None:
    """The word after `key =` or `key:`, at the start of a line of the header or after a comma."""
    pattern = rf"""(?:^|[,;])[ \t"]*{key}[ \t]*[=:][ \t'"]*([^\s,;'"]+)"""
    found = re.search(pattern, "\n".join(table.header), re.IGNORECASE | re.MULTILINE)
    return found[1] if found and found[1] != "None" else None


def as_field(table: Table, max_degree: float | None = None, max_order: float | None = None) -> Coefficients:
    """The rows' values and errors as they stand, checked against the degree and order that a header claims.

    A `max_order` of zero allows up to half of the rows to be left out, unless they are just those after the last.
    """
    if _is_dov(table):
        rows, lines = _paired_rows(table)
    else:
        columns = _columns(table)
        rows = np.array([table.column(index) for index in columns + _error_columns(table, columns)])
        lines = table.body
    # Order 0 has no sine, which some files leave blank.
    rows[3::2, rows[1] == 0] = 0
    _check_rows(rows[:4], lines)
    degree, order = rows[:2].astype(int)
    _unique_index(degree, order, lines)
    lmax = int(degree.max())
    if max_degree is not None and max_degree != lmax:
        raise InputError(f"{lines.path} claims degree {max_degree:g} but reaches {lmax}: it is cut short or damaged")
    _check_complete(degree, order, lmax if max_order is None else max_order, lines)

    # When pyshtools changes the phase, it gives the errors of all odd orders a sign too.
    if (errors := rows[4:] * (-1) ** order).size and not (errors < 0).any():
        rows[4:] = abs(errors)
    if (rows[4:] < 0).any():
        message = f"{lines.path} has negative numbers after its coefficients, so those columns are not kept as errors"
        warnings.warn(message, InputWarning, stacklevel=2)
        rows = rows[:4]
    terms = np.zeros((len(rows) - 2, lmax + 1, lmax + 1))
    terms[:, degree, order] = rows[2:]
    return Coefficients(terms[:2], errors=terms[2:] if len(terms) == 4 else None)


def _paired_rows(table: Table) -> tuple[NDArray[np.float64], Lines]:
    """The columns l m C S and those of the errors, from the dov layout, and the lines of the cosine terms."""
    lines = table.body
    has_errors = table.fields.shape[1] > 3 and table.holds_numbers(3)
    degree, order, *terms = (table.column(index) for index in range(4 if has_errors else 3))
    _check_rows(np.array([degree, abs(order), terms[0]]), lines)
    index = _unique_index(degree, order, lines)
    # Order 0 is its own partner, and the caller sets its sine to zero.
    partners = index.get_indexer(pd.MultiIndex.from_arrays([degree, -order]))
    if partners[lone := int(partners.argmin())] < 0:
        raise lines.error(lone, f"degree {degree[lone]:g} has order {order[lone]:g} but not {-order[lone]:g}")
    cosines = np.flatnonzero(order >= 0)
    sides = cosines, partners[cosines]
    rows = [degree[cosines], order[cosines], *(column[side] for column in terms for side in sides)]
    return np.array(rows), lines.take(cosines.tolist())


def leading_numbers(line: str) -> list[float]:
    """The numbers with which a line of a header begins."""
    line = line.replace('"', " ")
    # A comma is a decimal mark only in a line without points, and before an exponent, as in 3,396E+03.
    if "." not in line and re.search(r"\d,\d+[eEdD]", line):
        line = re.sub(r"(?<![\d])([+-]?\d?),(?=\d+[eEdD])", r"\1.", line)
    words = [word for word in re.split(r"[\s,;|]+", line) if word]
    try:
        return [to_number(word) for word in itertools.takewhile(NUMBER.fullmatch, words)]
    except ValueError:
        return []


def _last_lines(table: Table) -> list[list[str]]:
    """The words of the headings, and of a row of units if one follows. A unit in brackets stays with its name."""
    lines = [unicodedata.normalize("NFKC", line) for line in table.header[-2:]] or [""]
    words = [[word for word in re.split(r'[,;|\t"]+| +(?![ (\[])', line) if word.strip()] for line in lines]
    names = [{split_unit(word)[0].lower() for word in line} for line in words]
    are_headings = [all(line & set(known) for known in _HEADINGS[:2]) for line in names]
    return words if are_headings[0] and not are_headings[-1] else words[-1:]


def _names(table: Table) -> list[str]:
    """The headings in lower case, without their units."""
    return [split_unit(heading)[0].lower() for heading in _last_lines(table)[0]]


def _stated_units(table: Table) -> set[str]:
    """The units in the headings, or in a row below them."""
    headings, *below = _last_lines(table)
    named = [split_unit(heading) for heading in headings]
    # In a heading such as "order (m)" the letter is no unit.
    units = [unit for name, unit in named if unit != "m" or name.lower() in _HEADINGS[2] + _HEADINGS[3]]
    units += [word for line in below for word in re.split(r"[\s()\[\]]+", " ".join(line))]
    return {unit for unit in units if unit and meaning(unit)}


def _columns(table: Table) -> list[int]:
    """Where l, m, C and S stand: as the headings say, or else first."""
    names = _names(table)
    found = [index for known in _HEADINGS for index, name in enumerate(names) if name in known]
    return found if len(found) == 4 and len(names) == table.fields.shape[1] else [0, 1, 2, 3]


def _error_columns(table: Table, columns: list[int]) -> list[int]:
    """Where the errors of C and S stand: as the headings say, or else after the first four, in the order of C and S."""
    names = _names(table)
    width = table.fields.shape[1]
    if len(names) == width and names[columns[0]] in (*_HEADINGS[0], "n"):
        others = [index for index in range(width) if index not in columns]
        found = [index for known in _ERROR_HEADINGS for index in others if known.fullmatch(names[index])]
        if len(found) == 2:
            return found
        if not all(re.search("sig|err|unc|std|dev", name) for name in names[4:6]):
            return []
    if width < 6 or max(columns) > 3 or not (table.holds_numbers(4) and table.holds_numbers(5)):
        return []
    return [4, 5] if columns[2] < columns[3] else [5, 4]


def _check_rows(rows: NDArray[np.float64], lines: Lines) -> None:
    degree, order = rows[:2]
    for wrong, problem in (
        (~np.isfinite(rows).all(0), "a value is missing or not finite"),
        (degree > MAX_DEGREE, f"the degree is over the limit of {MAX_DEGREE}"),
        ((rows[:2] != rows[:2].round()).any(0), "the degree and the order must be whole numbers"),
        ((order < 0) | (order > degree), "the order must lie between 0 and the degree, in the columns l m C S"),
    ):
        if wrong.any():
            index = int(wrong.argmax())
            raise lines.error(index, f"{problem}: {' '.join(lines.texts[index].split())[:60]!r}")


def _unique_index(degree: np.ndarray, order: np.ndarray, lines: Lines) -> pd.MultiIndex:
    """An index of the rows by their degree and order. A term that appears twice is refused."""
    index = pd.MultiIndex.from_arrays([degree, order])
    if not index.is_unique:
        row = int(index.duplicated().argmax())
        raise lines.error(row, f"degree {degree[row]:g}, order {order[row]:g} appears twice")
    return index


def _check_complete(degree: NDArray[np.int_], order: NDArray[np.int_], max_order: float, lines: Lines) -> None:
    """Refuse a table that lacks rows. From degree 2 on, a degree l has min(l, max_order) + 1 of them."""
    lmax = int(degree.max())
    counts = np.bincount(degree)
    wanted = np.minimum(np.arange(lmax + 1), max_order or lmax) + 1
    short = np.flatnonzero(counts[2:] < wanted[2:]) + 2
    tolerated = max_order == 0 and 2 * degree.size >= wanted.sum()
    if short.size and not tolerated:
        raise InputError(
            f"{lines.path} has {counts[short[0]]} of the {wanted[short[0]]:g} rows of degree {short[0]}: "
            "it is cut short or damaged, as only degrees 0 and 1 may be left out"
        )
    if short.size and order.max() != _LAST_ORDER_OF_EGM2008:
        _check_omitted(degree, order, lines)


def _check_omitted(degree: NDArray[np.int_], order: NDArray[np.int_], lines: Lines) -> None:
    """Old models have only chosen terms in their high degrees. A file that is cut short lacks all after its last."""
    size = degree.max() + 1
    absent = np.tri(size, dtype=bool)
    absent[:2] = absent[degree, order] = False
    lost_degree, lost_order = np.nonzero(absent)
    for per_degree, per_order in ((size, 1), (1, size), (-size, 1)):
        places = per_degree * degree + per_order * order
        is_sorted = (np.diff(places[degree > 1]) > 0).all()
        if is_sorted and (per_degree * lost_degree + per_order * lost_order).min() > places[degree > 1][-1]:
            raise InputError(
                f"{lines.path} is cut short: it ends at degree {degree[-1]}, order {order[-1]}, "
                f"and lacks the {lost_degree.size} rows that should follow"
            )
    message = f"{lines.path} lacks {lost_degree.size} rows, from degree {lost_degree[0]} on, which are taken as zero"
    warnings.warn(f"{message}: unless the model leaves them out, the file is damaged", InputWarning, stacklevel=2)
