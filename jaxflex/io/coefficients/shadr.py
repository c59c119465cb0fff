"""The Planetary Data System's SHADR files: a header of eight numbers, then rows of l m C S.

Files differ in whether the radius or GM comes first, and in whether they are in km or in m. Physics settles most
cases, and the PDS3 label the rest. The label stands above the table or in a file beside it.

pyshtools puts a shorter header above the same rows: the radius and GM in SI, the rotation rate and the degree.
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

from jaxflex._errors import InputError
from jaxflex.io.coefficients.field import Coefficients, as_potential, in_unit, normalised, scaled
from jaxflex.io.coefficients.table import as_field, check_degree, in_stated_convention, leading_numbers
from jaxflex.io.guards import beside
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
_PYSHTOOLS = re.compile(r"(-?\d\.\d{16}e[+-]\d\d\W+){3}\d+")
_LABEL_START = re.compile(r"PDS_VERSION_ID|^\W*CCSD3Z", re.IGNORECASE)
_LABEL_END = re.compile(r'[\s"]*END(?=[\s",;]*($|CCSD|[+-]?\.?\d))', re.IGNORECASE)
_MARKERS = re.compile(r"^[\s\"]*((CCSD|NJPL)\S{16}\s*)+")
"""The 20-byte SFDU labels that close a label. No line end need follow them."""
_POINTER = re.compile(r'\^SHADR_\w+_TABLE\s*=\s*\(?\s*"([^"]+)"')


class ShadrHeader(NamedTuple):
    """The reference radius and GM, in either order, and what else a header states.

    A short header states no normalisation. `in_si` marks one that is known to give the radius first, and in m.
    """

    first: float
    second: float
    max_degree: float | None = None
    max_order: float | None = None
    normalisation: float | None = None
    in_si: bool = False


class _Label(NamedTuple):
    """What a PDS label says, with None where it is silent or absent."""

    radius_first: bool | None
    metres_per_unit: float | None


def find_header(lines: Lines, table: Table) -> ShadrHeader | None:
    """The header above a table of coefficients, or None if no numbers stand there. Titles may stand above it."""
    above = lines.texts[: len(table.header)]
    index = next((index for index in reversed(range(len(above))) if len(leading_numbers(above[index])) > 1), None)
    if index is None:
        return None
    first, second, *rest = leading_numbers(above[index])
    if len(rest) == 6:
        _, max_degree, max_order, normalisation, *reference_point = rest
        if any(reference_point):
            raise InputError(f"{lines.path} has a reference longitude or latitude other than 0, which is not supported")
        return ShadrHeader(first, second, max_degree, max_order, normalisation)
    if len(rest) == 2 and _PYSHTOOLS.fullmatch(above[index].strip(' \t",;')):
        return ShadrHeader(first, second, rest[1], in_si=True)
    if len(rest) <= 2 and (_could_be_a_body(first, second) or _could_be_a_body(second, first)):
        # A rotation rate in rad/s is never a whole number above zero.
        return ShadrHeader(
            first, second, next((number for number in rest if number >= 1 and number.is_integer()), None)
        )
    raise lines.error(
        index,
        "these numbers are neither a full row of the table, the eight of a SHADR header, nor a body's radius and GM",
    )


def read(table: Table, header: ShadrHeader, label: str, unit: str | None) -> Coefficients:
    """A potential, or a shape. Without the text of a `label`, one is looked for in and beside the file."""
    path = table.body.path
    check_degree(header.max_degree or 0, path)
    field = as_field(table, header.max_degree, header.max_order)
    stated = _parse_label(label or "\n".join([*table.header, _label_beside(path)]))
    if header.normalisation is None:
        field = in_stated_convention(field, table)
    elif 1 in (header.first, header.second):
        # A constant of 1 in place of GM marks a shape, to which the normalisation state does not apply.
        return _shape(field, header.first * header.second, stated, path, unit)
    elif header.normalisation == 0:
        field = normalised(field, "unnorm", 1, str(path))
    elif header.normalisation != 1:
        raise InputError(f"{path} has normalisation state {header.normalisation:g}, and only 0 and 1 are defined")
    if header.in_si:
        stated = _Label(radius_first=True, metres_per_unit=1.0)
    radius, gm = _radius_and_gm(header, stated, path)
    size = _metres_per_unit(radius, header, stated, path, unit)
    return as_potential(field, gm * size**3, radius * size)


def _shape(field: Coefficients, radius: float, label: _Label, path: Path, unit: str | None) -> Coefficients:
    """Read a shape, in m, in km or in reference radii: whichever brings its degree 0 near the reference radius."""
    if unit is not None:
        return in_unit(field, unit, str(path))
    if radius <= LARGEST_PLANET:
        radius *= label.metres_per_unit or 1e3
    for size in (1.0, 1e3, radius):
        if abs(field.values[0, 0, 0] * size - radius) < 0.2 * radius:
            return in_unit(scaled(field, size), "m", str(path))
    raise InputError(
        f"{path} is a shape whose degree 0 is not its reference radius, so its unit is ambiguous: state it"
    )


def _could_be_a_body(radius: float, gm: float) -> bool:
    """Whether the mean density, 3 GM / (4 pi G R^3), is possible. It is the same for a header in km and one in m."""
    if not 1e-6 < radius < 1e30:
        return False
    density = gm / radius**3 / (4 / 3 * math.pi * _GRAVITATIONAL_CONSTANT)
    return DENSITIES[0] < density < DENSITIES[1]


def _radius_and_gm(header: ShadrHeader, label: _Label, path: Path) -> tuple[float, float]:
    """The header's first two numbers in this order, still in its own unit."""
    radius_first: bool | None = _could_be_a_body(header.first, header.second)
    gm_first = _could_be_a_body(header.second, header.first)
    if not radius_first and not gm_first:
        raise _refusal(header, path, "which in neither order are a body's radius and GM, both in km or both in m")
    if radius_first and gm_first:
        radius_first = label.radius_first
    if radius_first is None:
        raise _refusal(header, path, "and it is ambiguous which is the radius: put the PDS label (.lbl) beside it")
    return (header.first, header.second) if radius_first else (header.second, header.first)


def _metres_per_unit(radius: float, header: ShadrHeader, label: _Label, path: Path, unit: str | None) -> float:
    """The size of the unit of length in a potential's header."""
    if unit is not None:
        base, size = value_unit(unit, str(path))
        if base != "m":
            raise InputError(f"{path} holds a potential, so unit names the length in its header, not {unit!r}")
        return size
    if radius > LARGEST_PLANET:
        return 1.0
    if label.metres_per_unit:
        return label.metres_per_unit
    if radius < LARGEST_SOLID:
        return 1e3
    raise _refusal(
        header,
        path,
        "which is ambiguous: a giant planet in km or a small body in m. "
        "Put the PDS label (.lbl) beside it, or give read_coefficients a unit",
    )


def _refusal(header: ShadrHeader, path: Path, problem: str) -> InputError:
    return InputError(f"{path}: the header begins with {header.first:g} and {header.second:g}, {problem}")


def _parse_label(text: str) -> _Label:
    radius = re.search(r'NAME\s*=\s*"REFERENCE RADIUS"(.*?)(END_OBJECT|\Z)', text, re.DOTALL)
    constant = re.search(r'NAME\s*=\s*"CONSTANT"', text)
    unit = re.search(r'UNIT\s*=\s*"?(\w+)', radius[1]) if radius else None
    known = meaning(unit[1]) if unit else None
    return _Label(
        radius_first=radius.start() < constant.start() if radius and constant else None,
        metres_per_unit=known[1] if known else None,
    )


def split_label(lines: Lines) -> tuple[str, Lines]:
    """The text of the label with which a file begins, if any, and the lines after it."""
    ends = []
    if any(_LABEL_START.search(line) for line in lines.texts[:5]):
        ends = [index for index, line in enumerate(lines.texts) if _LABEL_END.match(line)]
    if not ends:
        return "", lines
    rest = lines.after(ends[-1])
    # The label is padded to whole records with blanks, so the table may begin on its last line.
    rest.texts[0] = _LABEL_END.sub("", rest.texts[0], count=1)
    while rest.texts:
        rest.texts[0] = _MARKERS.sub("", rest.texts[0])
        if rest.texts[0].strip(' \t",;'):
            break
        rest = rest.after(1)
    return "\n".join(lines.texts[: ends[-1]]), rest


def described_file(label: str, path: Path) -> Path:
    """The file of coefficients that a detached label describes."""
    pointer = _POINTER.search(label)
    if files := beside(path, pointer[1] if pointer else "", path.name.lower().replace("_lbl", "_sha")):
        return files[0]
    missing = f", as {pointer[1]} is not beside it" if pointer else ""
    raise InputError(f"{path} is a PDS label: give the file of coefficients that it describes{missing}")


def _label_beside(path: Path) -> str:
    """The text of a table's detached label, which is empty if there is none."""
    table = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    names = [table.with_suffix(".lbl"), table.with_suffix(".LBL"), table.with_name(table.name.replace("_sha", "_lbl"))]
    label = next((name for name in names if name not in (path, table) and name.is_file()), None)
    return "\n".join(read_lines(label).texts) if label else ""
