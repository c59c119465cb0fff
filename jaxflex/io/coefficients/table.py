"""Rows of degree, order, cosine and sine coefficient (l m C S): a format of its own, and the body of the others."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.coefficients.field import Coefficients, in_unit
from jaxflex.io.table import Table
from jaxflex.io.text import NUMBER, Lines, to_number
from jaxflex.io.units import meaning, split_unit

MAX_DEGREE = 6000
"""The highest degree that is read. Its array takes 0.6 GB."""

_HEADINGS = (("l", "degree"), ("m", "order"), ("c", "clm", "c_lm"), ("s", "slm", "s_lm"))
_TWO_EXPONENTS = re.compile(r"\d[eEdD][+-]\d.*\d[eEdD][+-]\d")


def holds_coefficients(table: Table) -> bool:
    """Whether two columns are degrees and orders. Half of a global grid's latitudes are negative."""
    if table.fields.shape[1] < 4:
        return False
    columns = _columns(table)[:2]
    if not all(map(table.holds_numbers, columns)):
        return False
    indices = np.array([table.column(index) for index in columns])
    natural = (indices >= 0) & (indices == indices.round())
    return bool(natural.all(0).mean() > 0.7)


def read_plain(lines: Lines, table: Table, unit: str | None) -> Coefficients:
    """A table without constants, in the caller's unit or else in that of its headings."""
    units = (split_unit(heading)[1] for heading in _headings(table))
    # In a heading such as "order (m)" the letter is no unit, and m is the default anyway.
    stated = {found for found in units if found and meaning(found)} - {"m"}
    if unit is None and len(stated) > 1:
        raise InputError(f"{lines.path} names the units {' and '.join(sorted(stated))}: state which holds")
    # Constants that cannot be read would leave a potential to be taken for lengths.
    above = lines.texts[: len(table.header)]
    if any(_TWO_EXPONENTS.search(line) and line.lstrip()[0] not in "#%!" for line in above):
        raise InputError(f"{lines.path} has constants above its table that are not the eight of a SHADR header")
    return in_unit(as_array(table), unit or next(iter(stated), None), str(lines.path))


def as_array(table: Table, max_degree: float | None = None, max_order: float | None = None) -> NDArray[np.float64]:
    """The array [cosine or sine, l, m] from the rows, checked against the degree and order that a header claims.

    A `max_order` of zero allows any rows to be left out, up to half of them.
    """
    lines = table.body
    rows = np.array([table.column(index) for index in _columns(table)])
    # Order 0 has no sine, which some files leave blank.
    rows[3, (rows[1] == 0) & np.isnan(rows[3])] = 0
    _check_rows(rows, lines)
    degree, order = rows[:2].astype(int)
    _check_unique(degree, order, lines)
    lmax = int(degree.max())
    if max_degree is not None and max_degree != lmax:
        raise InputError(f"{lines.path} claims degree {max_degree:g} but reaches {lmax}: it is cut short or damaged")
    _check_complete(degree, lmax if max_order is None else max_order, lines)

    values = np.zeros((2, lmax + 1, lmax + 1))
    values[:, degree, order] = rows[2:]
    values[1, :, 0] = 0
    return values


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


def _headings(table: Table) -> list[str]:
    """The words of the last line of the header. A unit in brackets stays with its name."""
    return [word for word in re.split(r'[,;|\t"]+| +(?![ (\[])', "".join(table.header[-1:])) if word.strip()]


def _columns(table: Table) -> list[int]:
    """Where l, m, C and S stand: as the headings say, or else first."""
    names = [split_unit(heading)[0].lower() for heading in _headings(table)]
    found = [index for known in _HEADINGS for index, name in enumerate(names) if name in known]
    return found if len(found) == 4 and len(names) == table.fields.shape[1] else [0, 1, 2, 3]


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


def _check_unique(degree: NDArray[np.int_], order: NDArray[np.int_], lines: Lines) -> None:
    places = degree * (degree + 1) // 2 + order
    _, firsts = np.unique(places, return_index=True)
    if firsts.size < places.size:
        index = int(np.setdiff1d(np.arange(places.size), firsts)[0])
        raise lines.error(index, f"degree {degree[index]}, order {order[index]} appears twice")


def _check_complete(degree: NDArray[np.int_], max_order: float, lines: Lines) -> None:
    """Degree l has min(l, max_order) + 1 rows."""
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
