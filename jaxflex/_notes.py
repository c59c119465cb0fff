"""Warnings that are kept with a result. Each is stored as a marked note, so it is saved wherever the notes are."""

import warnings
from collections.abc import Iterable

from jaxflex._errors import InputWarning

MARK = "warning: "
NO_SEDIMENTS = (
    "Some of this ground is lowland, and no sediments were given: a filled basin has gravity but no relief, so it "
    'reads as strength and can make Te several times too high. Give crust="crust1" (--crust crust1) or your own '
    "sediments, or state sediment_thickness=0."
)
"""A note that is printed with the findings. It is no warning, as the input may well be right."""


def warned(messages: Iterable[str]) -> tuple[str, ...]:
    """Warn of each message now, and return the notes that keep them."""
    notes = []
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=2)
        notes.append(MARK + message)
    return tuple(notes)


def warnings_in(notes: Iterable[str]) -> tuple[str, ...]:
    """The messages of the notes that are warnings."""
    return tuple(note.removeprefix(MARK) for note in notes if note.startswith(MARK))


def warning_lines(notes: Iterable[str]) -> list[str]:
    """The warnings among some notes, as they are printed."""
    return [f"WARNING: {message}" for message in warnings_in(notes)]
