"""The units that grids come in, and their sizes in m or mGal."""

import re

from jaxflex._errors import InputError

_METRE = ("m", "meter", "meters", "metre", "metres")
_SPELLINGS = {
    ("m", 1.0): _METRE,
    ("m", 1e3): ("km", *(f"kilo{name}" for name in _METRE[1:])),
    ("m", 0.3048): ("ft", "foot", "feet"),
    ("m", 1200 / 3937): ("ussurveyfoot", "us_survey_foot", "ftus"),
    ("mGal", 1.0): ("mgal", "mgals", "milligal", "milligals"),
    ("mGal", 1e3): ("gal", "gals"),
    ("mGal", 1e-3): ("ugal", "µgal", "microgal", "microgals"),
    ("mGal", 0.1): ("gu", "um/s2", "µm/s2", "ums-2", "µms-2"),
    ("mGal", 1e5): ("m/s2", "ms-2"),
}
_UNITS = {name.casefold(): meaning for meaning, names in _SPELLINGS.items() for name in names}


def meaning(unit: object) -> tuple[str, float] | None:
    """A unit's base, "m" or "mGal", and its size in that base; None if it is not known.

    >>> meaning("m s^-2")
    ('mGal', 100000.0)
    """
    return _UNITS.get("".join(letter for letter in str(unit).casefold() if letter not in " ^*."))


def is_degree(unit: object) -> bool:
    """Whether a unit is the degree of arc, in any of its usual spellings.

    >>> is_degree("degrees_east"), is_degree("deg."), is_degree("degC")
    (True, True, False)
    """
    pattern = r"(decimal[ _])?(°|deg(rees?)?\.?)([ _]?(e|n|east|north))?"
    return re.fullmatch(pattern, str(unit).strip().casefold()) is not None


def is_unit(text: str) -> bool:
    """Whether a text is a known unit of any kind."""
    return meaning(text) is not None or is_degree(text)


def split_unit(label: str, *, strict: bool = False) -> tuple[str, str | None]:
    """A label's name and the unit that ends it. With `strict`, whatever stands in brackets counts as a unit.

    >>> split_unit("x_km"), split_unit("gravity (m/s2)"), split_unit("height (WGS84)")
    (('x', 'km'), ('gravity', 'm/s2'), ('height (WGS84)', None))
    """
    label = label.strip()[:200]
    bracketed = re.fullmatch(r"(?P<name>.*?)[(\[](?P<unit>[^(\[]+)[)\]]", label)
    if bracketed and (strict or is_unit(bracketed["unit"])):
        return bracketed["name"].strip(" _"), bracketed["unit"].strip()
    for mark in re.finditer(r"[_/ ]", label):
        if is_unit(label[mark.end() :]):
            return label[: mark.start()].strip(" ,"), label[mark.end() :].strip()
    return label, None


def value_unit(unit: object, label: str) -> tuple[str, float]:
    """The base and size of the unit of a grid's values."""
    found = meaning(unit)
    if found is None:
        raise InputError(
            f"{label}: the values are in {unit!r}, which is not a known unit of height (m, km, ft) or gravity "
            "(mGal, Gal, uGal, gu, m/s2); state it with read_grid's unit, --topography-unit or --gravity-unit"
        )
    return found


def metres_per(unit: object, label: str) -> float:
    """The size in metres of the unit of a grid's coordinates."""
    found = meaning(unit)
    if found is None or found[0] != "m":
        raise InputError(
            f"{label}: the coordinates are in {unit!r}, which is not a known length (m, km, ft) or degree; "
            "state it with read_grid's coordinate_unit or --coordinate-unit"
        )
    return found[1]
