"""Doubts about lengths that look as if they were given in km. Each could be meant in m, so none is refused."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxflex._arrays import known

LEAST = {"te": 500.0, "moho_depth": 1e3, "load_depth": 200.0, "load_range": 1e3}
"""By parameter, the value in m below which it is far more likely to be in km."""
LEAST_HEIGHT = 300.0
"""Gravity is given at heights of up to about 250 km, and aircraft seldom survey below 300 m."""


def _largest(value: Any) -> float:
    """Of a number or a range, leaving out an open end; 0 for anything else, which is refused elsewhere."""
    try:
        numbers = np.asarray(value, float) if known(value) else np.zeros(1)
    except (TypeError, ValueError):
        return 0.0
    return float(numbers[np.isfinite(numbers)].max(initial=0))


def _in_km(subject: str, value: Any, least: float) -> Iterator[str]:
    length = _largest(value)
    if 0 < length < least:
        yield f"{subject} {length:g} m: is that in km? Lengths are in m, so {length:g} km is {length:g}e3"


def height_doubts(observation_height: Any) -> Iterator[str]:
    """Of the height that the user gave, not one that a grid states."""
    yield from _in_km("observation_height is only", observation_height, LEAST_HEIGHT)


def option_doubts(options: Any, spacing: tuple[float, float] | None = None) -> Iterator[str]:
    """Of whichever of `fix`, `bounds`, `priors` and the ends of the band a method's options have.

    Args:
        options: a group of keywords.
        spacing: (dy, dx) of the grid in m, if the method has a band of wavelengths.
    """
    for keyword, verb in (("fix", "sets"), ("bounds", "holds"), ("priors", "holds")):
        given = getattr(options, keyword, None)
        if not isinstance(given, Mapping):
            continue
        for name, least in LEAST.items():
            how = "to only" if keyword == "fix" else "below"
            yield from _in_km(f"{keyword} {verb} {name} {how}", given.get(name), least)
    if spacing is not None:
        # No grid holds a wave shorter than a cell, so such a limit limits nothing. 0 says so on purpose.
        least = min(*spacing, 5e3)
        for name in ("min_wavelength", "max_wavelength"):
            yield from _in_km(f"{name} is only", getattr(options, name, None), least)
