"""The units that grids come in, and their sizes in m, mGal or kg/m^3."""

import re
import unicodedata

from jaxflex._errors import InputError

DENSITY = "kg/m^3"
_METRE = ("m", "meter", "meters", "metre", "metres", "metro", "metros", "mètre", "mètres")
_SPELLINGS = {
    ("m", 1.0): _METRE,
    ("m", 1e3): ("km", *(f"kilo{name}" for name in _METRE[1:])),
    ("m", 1e-2): ("cm", *(f"centi{name}" for name in _METRE[1:])),
    ("m", 1e-3): ("mm", *(f"milli{name}" for name in _METRE[1:])),
    ("m", 1.8288): ("fathom", "fathoms"),
    ("m", 0.3048): ("ft", "foot", "feet"),
    ("m", 1200 / 3937): ("ussurveyfoot", "ftus"),
    ("mGal", 1.0): ("mgal", "mgals", "milligal", "milligals", "10-5m/s2", "1e-5m/s2", "10-5ms-2", "1e-5ms-2"),
    ("mGal", 1e3): ("gal", "gals", "cm/s2", "cms-2"),
    ("mGal", 1e-3): ("ugal", "µgal", "microgal", "microgals"),
    ("mGal", 0.1): ("gu", "um/s2", "µm/s2", "ums-2", "µms-2", "ums2", "µms2"),
    ("mGal", 1e-4): ("nm/s2", "nms-2", "nms2"),
    ("mGal", 1e2): ("mm/s2", "mms-2", "mms2"),
    ("mGal", 1e5): ("m/s2", "ms-2", "ms2"),
    (DENSITY, 1.0): ("kg/m3", "kgm-3", "kgm3"),
    (DENSITY, 1e3): ("g/cm3", "g/cc", "gcm-3", "gcm3", "Mg/m3", "Mgm-3", "t/m3"),
}
_DATUM = r"a\.?m?\.?s\.?l\.?|(?<= )msl|(above|over|relative to) (the )?(mean )?(sea[ -]level|msl|geoid)"
_UNITS = {name.casefold(): meaning for meaning, names in _SPELLINGS.items() for name in names}


def meaning(unit: object) -> tuple[str, float] | None:
    """A unit's base, "m", "mGal" or "kg/m^3", and its size in that base; None if it is not known.

    >>> meaning("m s^-2")
    ('mGal', 100000.0)
    """
    # NFKC turns superscripts into plain digits.
    plain = unicodedata.normalize("NFKC", str(unit)).casefold().replace("\u2212", "-").replace("_per_", "/")
    plain = re.sub(rf"(?<=\w)[ _(]*({_DATUM})\)?$", "", plain.strip())
    return _UNITS.get("".join(letter for letter in plain if letter not in " ^*._·"))


def is_length(unit: object) -> bool:
    """Whether a unit is a known unit of length."""
    return (meaning(unit) or ("",))[0] == "m"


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
    label = label.strip()[:200].replace("{", "(").replace("}", ")")
    label = re.sub(r"[ _](a\.?m?\.?s\.?l\.?|msl|above sea level)(?=[)\]]?$)", "", label, flags=re.I)
    bracketed = re.fullmatch(r"(?P<name>.*?)[(\[](?P<unit>[^(\[]+)[)\]]", label)
    if bracketed and (strict or is_unit(bracketed["unit"])):
        return bracketed["name"].strip(" _"), bracketed["unit"].strip()
    for mark in re.finditer(r"[_/ -]|(?<=[a-z]{2})(?=Km$|Ft$)", label):
        if is_unit(label[mark.end() :]):
            if re.search(r"(^|[\s_(])(\d+([.,]\d+)?|per)[\s_]*$", label[: mark.start()]):
                break  # "resampled to 20 km" gives a length, and not the unit of the values.
            return label[: mark.start()].strip(" ,"), label[mark.end() :].strip()
    return label, None


def value_unit(unit: object, label: str) -> tuple[str, float]:
    """The base and size of the unit of a grid's values."""
    found = meaning(unit)
    if found is None:
        raise InputError(
            f"{label}: the values are in {unit!r}, which is not a known unit of height (m, km, ft), gravity "
            "(mGal, Gal, uGal, gu, m/s2) or density (kg/m3, g/cm3); "
            "state it with read_grid's unit, --topography-unit, --gravity-unit or --unit"
        )
    return found


def no_coordinate_unit(label: str) -> InputError:
    """The refusal of a grid whose coordinates state no unit."""
    return InputError(
        f"{label} does not state the unit of its coordinates: "
        "give it (m, km or degree) with read_grid's coordinate_unit or --coordinate-unit"
    )


def metres_per(unit: object, label: str) -> float:
    """The size in metres of the unit of a grid's coordinates."""
    found = meaning(unit)
    if found is None or found[0] != "m":
        raise InputError(
            f"{label}: the coordinates are in {unit!r}, which is not a known length (m, km, ft) or degree; "
            "state it with read_grid's coordinate_unit or --coordinate-unit"
        )
    return found[1]
