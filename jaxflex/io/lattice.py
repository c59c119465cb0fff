"""The regular grid on which the rows of a table lie. They may be in any order, and their coordinates rounded."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.axes import TOLERANCE, joined, mercator_rows
from jaxflex.io.guards import check_size
from jaxflex.io.text import Lines

_COARSEST_ROUNDING = 0.15
"""How far rounding to the printed digits may move a node, in cells."""

_LEAST_FILLED = 0.05
"""The share of nodes below which points are taken as scattered."""


class Lattice(NamedTuple):
    """The nodes of a grid, and for each row of the file its place among them."""

    y: NDArray[np.float64]
    x: NDArray[np.float64]
    places: NDArray[np.intp]
    lines: Lines

    def fill(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """A column as a plane, with NaN at nodes that have no row. A node may repeat, with the same value."""
        plane = np.full(self.y.size * self.x.size, np.nan)
        plane[self.places] = values
        kept = plane[self.places]
        clash = (kept != values) & ~(np.isnan(kept) & np.isnan(values))
        if clash.any():
            first = int(clash.argmax())
            last = np.flatnonzero(self.places == self.places[first])[-1]
            problem = f"gives {values[first]:g} for a node that has {values[last]:g} on line {self.lines.numbers[last]}"
            raise self.lines.error(first, problem)
        return plane.reshape(self.y.size, self.x.size)


def _last_digit(values: NDArray[np.float64]) -> float:
    """The place value of the last printed digit."""
    return next((10.0**-n for n in range(7) if np.abs(values - values.round(n)).max() < 1e-9), 0.0)


def _axis(
    points: NDArray[np.float64], name: str, lines: Lines, *, latitude: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Evenly spaced nodes that explain one coordinate of the points, and the index of each point's node."""
    seen, which = np.unique(points, return_inverse=True)
    if seen.size < 2:
        raise InputError(f"{lines.path}: every row has the same {name}, so it holds a profile and not a grid")
    gaps = np.diff(seen)
    rounding = np.clip(_last_digit(seen) / gaps.min(), TOLERANCE, _COARSEST_ROUNDING)
    rows = mercator_rows(seen, rounding) if latitude else None
    # Rounded latitudes of an even grid can pass for Mercator's too, so the closer of the two wins.
    even = np.linspace(seen[0], seen[-1], seen.size)
    if rows is not None and np.abs(seen - rows).max() < np.abs(seen - even).max() / 2:
        return rows, which
    # The usual gap is the spacing, unless many lines of nodes are absent or one node is printed in several ways.
    for guess in (np.median(gaps), gaps.min(), np.median(gaps[gaps > 0.2 * gaps.max()])):
        index = np.concatenate([[0], np.cumsum(np.rint(gaps / guess))])
        if not 0 < index[-1] < 4 * np.unique(index).size:
            continue  # A fine enough spacing would explain any points, with most of its nodes empty.
        index = index.astype(np.intp)
        nodes = np.linspace(seen[0], seen[-1], index[-1] + 1)
        cell = nodes[1] - nodes[0]
        rounding = np.clip(_last_digit(seen), TOLERANCE * cell, _COARSEST_ROUNDING * cell)
        if np.abs(seen - nodes[index]).max() <= rounding:
            return nodes, index[which]
    raise InputError(
        f"{lines.path}: the {name} coordinates are not evenly spaced (steps from {gaps.min():g} to {gaps.max():g}): "
        "the points are scattered, rotated or too coarsely rounded. Grid them first, for example with gmt surface"
    )


def find_lattice(y: NDArray[np.float64], x: NDArray[np.float64], lines: Lines, *, geographic: bool) -> Lattice:
    """The regular grid through the points. Rounded coordinates go back to their nodes."""
    bad = ~(np.isfinite(x) & np.isfinite(y))
    if bad.any():
        raise lines.error(int(bad.argmax()), "a coordinate is missing or is not finite")
    north, rows = _axis(y, "y", lines, latitude=geographic)
    east, columns = _axis(joined(x) if geographic else x, "x", lines)
    check_size((north.size, east.size), lines.path)
    places = rows * east.size + columns
    size = north.size * east.size
    filled = np.unique(places).size
    if filled < _LEAST_FILLED * size:
        raise InputError(f"{lines.path}: its points fill only {filled} of {size} nodes, so they are not a grid")
    if filled < size:
        message = f"{lines.path} has no row for {size - filled} of its {size} nodes; they are left as gaps"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Lattice(north, east, places, lines)
