"""The Planetary Data System's SHADR files: a header of eight numbers, then rows of l m C S.

Files differ in whether the radius or GM comes first, and in whether they are in km or in m. Physics settles most
cases, and the PDS label the rest. What neither settles is refused.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.coefficients.field import Coefficients, as_potential, in_unit
from jaxflex.io.coefficients.table import MAX_DEGREE, as_array, leading_numbers
from jaxflex.io.table import Table
from jaxflex.io.text import Lines, read_lines
from jaxflex.io.units import meaning, value_unit

DENSITIES = (300.0, 25_000.0)
"""The mean densities, in kg/m^3, that a body can have."""
LARGEST_SOLID = 1e4
"""No solid body has a larger radius, in km."""
LARGEST_PLANET = 1e5
"""No planet has a larger radius, in km."""
_GRAVITATIONAL_CONSTANT = 6.6743e-11


class Header(NamedTuple):
    """The eight numbers. The first two are the reference radius and GM, in either order."""

    first: float
    second: float
    gm_uncertainty: float
    max_degree: float
    max_order: float
    normalisation: float
    reference_longitude: float
    reference_latitude: float


class _Label(NamedTuple):
    """What a PDS label says, with None where it is silent or absent."""

    radius_first: bool | None
    metres_per_unit: float | None


def find_header(lines: Lines, table: Table) -> Header | None:
    """The header above a table of coefficients, or None if no numbers stand there."""
    for index, line in enumerate(lines.texts[: len(table.header)]):
        numbers = leading_numbers(line)
        if len(numbers) == 8:
            return Header(*numbers)
        if len(numbers) > 1:
            raise lines.error(
                index, "these numbers are neither a full row of the table nor the eight of a SHADR header"
            )
    return None


def read(table: Table, header: Header, unit: str | None) -> Coefficients:
    """A potential, or a shape."""
    path = table.body.path
    if not 0 <= header.max_degree <= MAX_DEGREE:
        raise InputError(f"{path} claims degree {header.max_degree:g}, and the limit is {MAX_DEGREE}")
    if header.reference_longitude or header.reference_latitude:
        raise InputError(f"{path} has a reference longitude or latitude other than 0, which is not supported")
    values = as_array(table, header.max_degree, header.max_order)
    # A constant of 1 in place of GM marks a shape, to which the normalisation state does not apply.
    if 1 in (header.first, header.second):
        return _shape(values, header.first * header.second, table, unit)
    if header.normalisation not in (0, 1):
        raise InputError(f"{path} has normalisation state {header.normalisation:g}, and only 0 and 1 are defined")
    radius, gm = _radius_and_gm(header, table)
    size = _metres_per_unit(radius, header, table, unit)
    return as_potential(values, gm * size**3, radius * size, header.normalisation == 1, path)


def _shape(values: NDArray[np.float64], radius: float, table: Table, unit: str | None) -> Coefficients:
    """A shape is in m, in km or in reference radii: whichever brings its degree 0 near the reference radius."""
    path = table.body.path
    if unit is not None:
        return in_unit(values, unit, str(path))
    if radius <= LARGEST_PLANET:
        radius *= _label(table).metres_per_unit or 1e3
    for size in (1.0, 1e3, radius):
        if abs(values[0, 0, 0] * size - radius) < 0.2 * radius:
            return Coefficients(values * size, unit_stated=True)
    raise InputError(
        f"{path} is a shape whose degree 0 is not its reference radius, so its unit is ambiguous: state it"
    )


def _could_be_a_body(radius: float, gm: float) -> bool:
    """Whether the mean density, 3 GM / (4 pi G R^3), is possible. It is the same for a header in km and one in m."""
    if not 1e-6 < radius < 1e30:
        return False
    density = gm / radius**3 / (4 / 3 * math.pi * _GRAVITATIONAL_CONSTANT)
    return DENSITIES[0] < density < DENSITIES[1]


def _radius_and_gm(header: Header, table: Table) -> tuple[float, float]:
    """The header's first two numbers in this order, still in its own unit."""
    radius_first: bool | None = _could_be_a_body(header.first, header.second)
    gm_first = _could_be_a_body(header.second, header.first)
    if not radius_first and not gm_first:
        raise _refusal(header, table, "which in neither order are a body's radius and GM, both in km or both in m")
    if radius_first and gm_first:
        radius_first = _label(table).radius_first
    if radius_first is None:
        raise _refusal(header, table, "and it is ambiguous which is the radius: put the PDS label (.lbl) beside it")
    return (header.first, header.second) if radius_first else (header.second, header.first)


def _metres_per_unit(radius: float, header: Header, table: Table, unit: str | None) -> float:
    """The size of the unit of length in a potential's header."""
    path = table.body.path
    if unit is not None:
        base, size = value_unit(unit, str(path))
        if base != "m":
            raise InputError(f"{path} holds a potential, so unit names the length in its header, not {unit!r}")
        return size
    if radius > LARGEST_PLANET:
        return 1.0
    if stated := _label(table).metres_per_unit:
        return stated
    if radius < LARGEST_SOLID:
        return 1e3
    raise _refusal(
        header,
        table,
        "which is ambiguous: a giant planet in km or a small body in m. "
        "Put the PDS label (.lbl) beside it, or give read_coefficients a unit",
    )


def _refusal(header: Header, table: Table, problem: str) -> InputError:
    return InputError(f"{table.body.path}: the header begins with {header.first:g} and {header.second:g}, {problem}")


def _label(table: Table) -> _Label:
    """The label that stands above the table, or in a file beside it."""
    path = table.body.path
    names = [path.with_suffix(".lbl"), path.with_suffix(".LBL"), path.with_name(path.name.replace("_sha", "_lbl"))]
    beside = next((name for name in names if name != path and name.is_file()), None)
    text = "\n".join(table.header + (read_lines(beside).texts if beside else []))
    radius = re.search(r'NAME\s*=\s*"REFERENCE RADIUS"(.*?)(END_OBJECT|\Z)', text, re.DOTALL)
    constant = re.search(r'NAME\s*=\s*"CONSTANT"', text)
    unit = re.search(r'UNIT\s*=\s*"?(\w+)', radius[1]) if radius else None
    known = meaning(unit[1]) if unit else None
    return _Label(
        radius_first=radius.start() < constant.start() if radius and constant else None,
        metres_per_unit=known[1] if known else None,
    )
