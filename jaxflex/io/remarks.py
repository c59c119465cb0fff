"""Units that the lines above a table state in words, such as "# units: km" or "heights in feet"."""

import re
from typing import NamedTuple

from jaxflex.io.units import is_unit, meaning

_COORDINATES = r"x|y|xy|coord(inate)?s?|eastings?|northings?|horizontal|distances?|map|lon|lat|longitude|latitude"
_VALUES = r"z|values?|data|vertical|heights?|elevations?|depths?|topography|bathymetry|gravity|anomal(y|ies)|bouguer"
_KEYWORD = r"(?:units?|unidad(?:es)?|unités?|einheit(?:en)?)"
_STATEMENT = re.compile(rf"(?P<before>[\w ,/]*?)(?<![^\W_]){_KEYWORD}\b(?P<after>[\w ]*[:=]|[\s,;])(?P<unit>.+)", re.I)
_PHRASE = re.compile(
    rf"\b(?P<subject>{_COORDINATES}|{_VALUES})(\s+(are|is))?(\s+in\s|\s*[:=(\[])\s*(?P<unit>[^,;]+)", re.I
)


class Remarks(NamedTuple):
    """The unit of the coordinates, that of the values, and one that is not said to be of either."""

    coordinates: str | None = None
    values: str | None = None
    unassigned: str | None = None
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
    words = re.split(r"[\W_]+", text.lower())
    if any(re.fullmatch(_VALUES, word) for word in words):
        return "values"
    return "coordinates" if any(re.fullmatch(_COORDINATES, word) for word in words) else "unassigned"


def read_remarks(header: list[str]) -> Remarks:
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
    return Remarks(**found)
