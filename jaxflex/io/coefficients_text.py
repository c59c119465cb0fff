"""Spherical harmonic coefficients in text: PDS SHADR, ICGEM .gfc and plain `l m C S` tables."""

import dataclasses
import itertools
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxflex._errors import InputError
from jaxflex.io.table import Table, read_table
from jaxflex.io.text import NUMBER, Lines, read_lines, to_number
from jaxflex.io.units import meaning, split_unit, value_unit

MAX_DEGREE = 6000
DENSITIES = (300.0, 25_000.0)
"""The mean densities, in kg/m^3, that a body can have."""
LARGEST_SOLID, LARGEST_PLANET = 1e4, 1e5
"""Bounds on radii, in km."""
_HEADINGS = (("l", "degree"), ("m", "order"), ("c", "clm", "c_lm"), ("s", "slm", "s_lm"))
_MASS_OF_UNIT_DENSITY = 4 / 3 * math.pi * 6.6743e-11


@dataclasses.dataclass(frozen=True, eq=False)
class Coefficients:
    """A field on a sphere.

    Attributes:
        values: (2, L + 1, L + 1) as [cosine or sine, l, m], 4-pi normalised, without the Condon-Shortley phase.
        gm: of a gravitational potential, m^3/s^2; otherwise None.
        radius: the reference radius of a potential, m; otherwise None.
        unit: "m", "mGal", or "1" for a potential.
        unit_stated: False where neither the source nor the caller named a unit, and m was assumed.
        height: of gravity in mGal above the mean radius, m.
    """

    values: NDArray[np.float64] = dataclasses.field(repr=False)
    gm: float | None = None
    radius: float | None = None
    unit: str = "m"
    unit_stated: bool = False
    height: float = 0.0

    def __post_init__(self) -> None:
        if self.gm is not None or self.radius is not None:
            object.__setattr__(self, "unit", "1")
            object.__setattr__(self, "unit_stated", True)
        elif self.unit != "m":
            object.__setattr__(self, "unit_stated", True)

    @property
    def lmax(self) -> int:
        """The highest degree."""
        return int(self.values.shape[-1]) - 1


def in_unit(values: NDArray[np.float64], unit: str | None, label: str) -> Coefficients:
    """Coefficients in m or mGal, from values in any known unit, or in none."""
    if unit is None:
        return Coefficients(values)
    base, size = value_unit(unit, label)
    return Coefficients(values * size, unit=base, unit_stated=True)


def _headings(table: Table) -> list[str]:
    return [word for word in re.split(r'[,;|\t"]+| +(?![ (\[])', "".join(table.header[-1:])) if word.strip()]


def _columns(table: Table) -> list[int]:
    """Where l, m, C and S stand: as the headings say, or else first."""
    names = [split_unit(heading)[0].lower() for heading in _headings(table)]
    found = [index for known in _HEADINGS for index, name in enumerate(names) if name in known]
    return found if len(found) == 4 and len(names) == table.fields.shape[1] else [0, 1, 2, 3]


def _values(table: Table, claimed: tuple[float, float] | None = None) -> NDArray[np.float64]:
    """The array from the columns l, m, C and S. `claimed` is the degree and order of a header.

    A header's order of zero allows any rows to be left out, up to half of them.
    """
    lines, rows = table.body, np.array([table.column(index) for index in _columns(table)])
    degree, order = rows[:2]
    rows[3, (order == 0) & np.isnan(rows[3])] = 0
    for wrong, problem in (
        (~np.isfinite(rows).all(0), "a value is missing or not finite"),
        (degree > MAX_DEGREE, f"the degree is over the limit of {MAX_DEGREE}"),
        ((rows[:2] != rows[:2].round()).any(0), "the degree and the order must be whole numbers"),
        ((order < 0) | (order > degree), "the order must lie between 0 and the degree, in the columns l m C S"),
    ):
        if wrong.any():
            index = int(wrong.argmax())
            raise lines.error(index, f"{problem}: {' '.join(lines.texts[index].split())[:60]!r}")
    degree, order, lmax = degree.astype(int), order.astype(int), int(degree.max())
    keys = degree * (degree + 1) // 2 + order
    unique, firsts = np.unique(keys, return_index=True)
    if unique.size < keys.size:
        index = int(np.setdiff1d(np.arange(keys.size), firsts)[0])
        raise lines.error(index, f"degree {degree[index]}, order {order[index]} appears twice")
    if claimed is not None and claimed[0] != lmax:
        raise InputError(f"{lines.path} claims degree {claimed[0]:g} but reaches {lmax}: it is cut short or damaged")
    widest = lmax if claimed is None else claimed[1]
    counts, wanted = np.bincount(degree), np.minimum(np.arange(lmax + 1), widest or lmax) + 1
    if (short := np.flatnonzero(counts[2:] < wanted[2:]) + 2).size and (widest or 2 * keys.size < wanted.sum()):
        raise InputError(
            f"{lines.path} has {counts[short[0]]} of the {wanted[short[0]]:g} rows of degree {short[0]}: "
            "it is cut short or damaged, as only degrees 0 and 1 may be left out"
        )
    values = np.zeros((2, lmax + 1, lmax + 1))
    values[:, degree, order] = rows[2:]
    values[1, :, 0] = 0
    return values


def _potential(values: NDArray[np.float64], gm: float, radius: float, normalised: bool, path: Path) -> Coefficients:
    if not normalised:
        if values.shape[-1] > 141:
            raise InputError(f"{path} is unnormalised, and double precision cannot hold that beyond degree 140")
        degree, order = np.tril_indices(values.shape[-1])
        ratio = special.gammaln(degree + order + 1) - special.gammaln(degree - order + 1)
        values[:, degree, order] *= np.exp(ratio / 2) / np.sqrt((2 * degree + 1) * np.where(order, 2, 1))
    values[0, 0, 0] = values[0, 0, 0] or 1.0
    return Coefficients(values, gm, radius)


def _numbers(line: str) -> list[float]:
    """The numbers with which a line begins."""
    line = line.replace('"', " ")
    if "." not in line and re.search(r"\d,\d+[eEdD]", line):
        line = re.sub(r"(?<![\d])([+-]?\d?),(?=\d+[eEdD])", r"\1.", line)
    words = [word for word in re.split(r"[\s,;|]+", line) if word]
    try:
        return [to_number(word) for word in itertools.takewhile(NUMBER.fullmatch, words)]
    except ValueError:
        return []


def _label(path: Path, attached: list[str]) -> tuple[bool | None, float | None]:
    """Whether a PDS label puts the radius before GM, and the size of the radius's unit in m."""
    names = [path.with_suffix(".lbl"), path.with_suffix(".LBL"), path.with_name(path.name.replace("_sha", "_lbl"))]
    beside = next((name for name in names if name != path and name.is_file()), None)
    text = "\n".join(attached + (read_lines(beside).texts if beside else []))
    radius = re.search(r'NAME\s*=\s*"REFERENCE RADIUS"(.*?)(END_OBJECT|\Z)', text, re.DOTALL)
    constant = re.search(r'NAME\s*=\s*"CONSTANT"', text)
    unit = re.search(r'UNIT\s*=\s*"?(\w+)', radius[1]) if radius else None
    known = meaning(unit[1]) if unit else None
    return radius.start() < constant.start() if radius and constant else None, known[1] if known else None


def _constants(pair: list[float], table: Table, unit: str | None) -> tuple[float, float]:
    """GM and the radius in SI. The mean density, which is the same in km and in m, tells which is which."""
    path, start = table.body.path, f"{table.body.path}: the header begins with {pair[0]:g} and {pair[1]:g}"
    orders = [
        (radius, gm)
        for radius, gm in (pair, pair[::-1])
        if 1e-6 < radius < 1e30 and DENSITIES[0] < gm / radius**3 / _MASS_OF_UNIT_DENSITY < DENSITIES[1]
    ]
    if not orders:
        raise InputError(f"{start}, which in neither order are a body's radius and GM, both in km or both in m")
    if len(orders) == 2:
        if (radius_first := _label(path, table.header)[0]) is None:
            raise InputError(f"{start}, and it is ambiguous which is the radius: put the PDS label (.lbl) beside it")
        orders = orders if radius_first else orders[::-1]
    radius, gm = orders[0]
    if unit is not None:
        base, size = value_unit(unit, str(path))
        if base != "m":
            raise InputError(f"{path} holds a potential, so unit names the length in its header, not {unit!r}")
    elif radius > LARGEST_PLANET:
        size = 1.0
    elif not (size := _label(path, table.header)[1] or (1e3 if radius < LARGEST_SOLID else 0.0)):
        raise InputError(
            f"{start}, which is ambiguous: a giant planet in km or a small body in m. "
            "Put the PDS label (.lbl) beside it, or give read_coefficients a unit"
        )
    return gm * size**3, radius * size


def _shadr(table: Table, header: list[float], unit: str | None) -> Coefficients:
    path = table.body.path
    if not 0 <= header[3] <= MAX_DEGREE:
        raise InputError(f"{path} claims degree {header[3]:g}, and the limit is {MAX_DEGREE}")
    if any(header[6:]):
        raise InputError(f"{path} has a reference longitude or latitude other than 0, which is not supported")
    values = _values(table, claimed=(header[3], header[4]))
    if 1 not in header[:2]:
        if header[5] not in (0, 1):
            raise InputError(f"{path} has normalisation state {header[5]:g}, and only 0 and 1 are defined")
        return _potential(values, *_constants(header[:2], table, unit), header[5] == 1, path)
    # A constant of 1 marks a shape, to which the normalisation state does not apply.
    if unit is not None:
        return in_unit(values, unit, str(path))
    reference = header[0] * header[1]
    reference *= 1.0 if reference > LARGEST_PLANET else _label(path, table.header)[1] or 1e3
    for size in (1.0, 1e3, reference):
        if abs(values[0, 0, 0] * size - reference) < 0.2 * reference:
            return Coefficients(values * size, unit_stated=True)
    raise InputError(
        f"{path} is a shape whose degree 0 is not its reference radius, so its unit is ambiguous: state it"
    )


def read_gfc(lines: Lines, end: int, unit: str | None) -> Coefficients:
    """An ICGEM model whose header ends at `end`. One that varies in time is taken at its reference epoch."""
    path, body = lines.path, lines.after(end + 1)
    rows = [line.replace('"', " ").split() for line in lines.texts[:end]]
    header = {row[0].lower(): row[1].lower() for row in rows if len(row) > 1}

    def number(ending: str) -> float:
        word = header.get(ending) or next((word for key, word in header.items() if key.endswith(ending)), "")
        if len(found := _numbers(word)) != 1 or not 0 < found[0] < math.inf:
            raise InputError(f"{path} needs a positive {ending} in its header, not {word!r}")
        return found[0]

    if (lmax := number("max_degree")) > MAX_DEGREE:
        raise InputError(f"{path} claims degree {lmax:g}, and the limit is {MAX_DEGREE}")
    kept = Lines(path, [], [])
    for index, line in enumerate(body.texts):
        key, *fields = line.split()
        if key.lower() in ("gfc", "gfct") and len(fields) >= 4:
            kept.numbers.append(body.numbers[index])
            kept.texts.append(" ".join(fields[:4]))
        elif key.lower() not in ("dot", "trnd", "acos", "asin") and not key.startswith("#"):
            raise body.error(index, f"{line.strip()[:60]!r} is not a row of the form gfc l m C S")
    if not kept.texts or (table := read_table(kept)).header or table.fields.shape[1] != 4:
        raise InputError(f"{path} is cut short or damaged: rows of the form gfc l m C S must follow its header")
    values = _values(table, claimed=(lmax, 0))
    if (norm := header.get("norm", "fully_normalized")) not in ("fully_normalized", "unnormalized"):
        raise InputError(f"{path} has the norm {norm!r}, and only fully_normalized and unnormalized are defined")
    if header.get("product_type") == "topography":
        return in_unit(values, unit, str(path))
    if unit is not None:
        raise InputError(f"{path} holds a potential in SI, which takes no unit, not {unit!r}")
    return _potential(values, number("gravity_constant"), number("radius"), norm == "fully_normalized", path)


def holds_coefficients(table: Table) -> bool:
    """Whether two columns are degrees and orders. Half of a global grid's latitudes are negative."""
    if table.fields.shape[1] < 4 or not all(map(table.holds_numbers, columns := _columns(table)[:2])):
        return False
    indices = np.array([table.column(index) for index in columns])
    return bool(((indices >= 0) & (indices == indices.round())).all(0).mean() > 0.7)


def read_rows(lines: Lines, table: Table, unit: str | None) -> Coefficients:
    """A SHADR file, or a plain table."""
    above = lines.texts[: len(table.header)]
    for index, line in enumerate(above):
        if len(header := _numbers(line)) == 8:
            return _shadr(table, header, unit)
        if len(header) > 1:
            raise lines.error(
                index, "these numbers are neither a full row of the table nor the eight of a SHADR header"
            )
    stated = {found for heading in _headings(table) if (found := split_unit(heading)[1]) and meaning(found)}
    # In a heading such as "order (m)" the letter is no unit, and m is the default anyway.
    if unit is None and len(stated := stated - {"m"}) > 1:
        raise InputError(f"{lines.path} names the units {' and '.join(sorted(stated))}: state which holds")
    if any(re.search(r"\d[eEdD][+-]\d.*\d[eEdD][+-]\d", line) and line.lstrip()[0] not in "#%!" for line in above):
        raise InputError(f"{lines.path} has constants above its table that are not the eight of a SHADR header")
    return in_unit(_values(table), unit or next(iter(stated), None), str(lines.path))
