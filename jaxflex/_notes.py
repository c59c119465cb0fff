"""Warnings that stay with a result. Each is a note with a mark, so it goes wherever the notes go, into files too."""

import warnings
from collections.abc import Iterable

from jaxflex._errors import InputWarning

MARK = "warning: "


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
