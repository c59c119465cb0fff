"""The place at which a window is asked for, and the nodes and values that are found there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.prepare.grids import Values, as_lengths, as_numbers

MAX_SIDE = 2048
"""A window may hold as many cells as a square of this side."""
MARGIN = 8
"""The cells around a window whose relief enters its Bouguer correction."""
INNER = (slice(MARGIN, -MARGIN),) * 2


class Place(NamedTuple):
    """A centre (x, y) with a size (height, width), or a region, or nothing for the whole grid."""

    center: tuple[float, ...] | None = None
    window: tuple[float, float] | None = None
    region: tuple[float, ...] | None = None


class Patch(NamedTuple):
    """One window of a survey's fields, before any reduction.

    Attributes:
        y: the rows' coordinates, m. A window that was resampled has its centre at zero.
        x: the columns' coordinates, in the same way.
        spacing: (dy, dx), m.
        take: `take(name, margin)` gives a new array of a field, with or without `MARGIN` more cells on every side.
        notes: how the window was cut.
        resolved_wavelength: the shortest that resampling leaves intact, m; 0 if the cells are the grid's own.
    """

    y: Values
    x: Values
    spacing: tuple[float, float]
    take: Callable[[str, bool], Values]
    notes: tuple[str, ...]
    resolved_wavelength: float = 0.0


def checked_place(center: Any, window: Any, region: Any) -> Place:
    """A place from the caller's keywords."""
    if region is not None:
        if center is not None or window is not None:
            raise InputError("give either region, or center and window, not both")
        edges = as_numbers(region, (4,), "region", "four finite numbers, (west, east, south, north)")
        return Place(region=tuple(edges.tolist()))
    if center is None and window is None:
        return Place()
    if center is None or window is None:
        raise InputError("center and window go together: give both, or a region instead")
    middle = as_numbers(center, (2,), "center", "two finite numbers, (x, y)")
    return Place(tuple(middle.tolist()), as_lengths(window, "window", "(height, width)"))


def check_size(shape: tuple[int, int]) -> None:
    """Refuse a window that is too large to fit."""
    if shape[0] * shape[1] > MAX_SIDE**2:
        raise InputError(
            f"{shape[0]} x {shape[1]} cells are more than one fit can hold ({MAX_SIDE} x {MAX_SIDE}): "
            "choose a smaller window or region, or coarsen the grids"
        )


def cell_count(size: float, cell: float) -> int:
    """The whole number of cells that is nearest to a length."""
    count = round(size / cell)
    if count < 2:
        raise InputError(f"a window of {size:g} m spans fewer than two cells of {cell:g} m; its size is in metres")
    return count


def centred(count: int, cell: float) -> Values:
    """Nodes whose middle is at zero."""
    return cell * (np.arange(count, dtype=np.float64) - (count - 1) / 2)


def nodes_about(nodes: Values, middle: float, count: int) -> slice | None:
    """The `count` nodes that are nearest to being centred on `middle`. None if the axis ends first."""
    cell = step(nodes)
    # An even window centred on a node is a tie, which rounding error in the coordinates must not decide.
    start = np.floor((middle - nodes[0]) / cell - (count - 1) / 2 + 0.5 - 1e-6)
    # At the first node, a tie goes the way that keeps the window inside the grid.
    if start == -1 and middle - count * cell / 2 >= nodes[0] - cell * (1 + 1e-6):
        start = 0
    return slice(int(start), int(start) + count) if 0 <= start <= nodes.size - count else None


def nodes_between(nodes: Values, ends: Values, scale: float, axis: str) -> slice | None:
    """The nodes between two ends. None if either lies a cell or more beyond the axis."""
    low, high = ends
    cell = step(nodes)
    if low <= nodes[0] - cell or high >= nodes[-1] + cell:
        return None
    start, stop = np.searchsorted(nodes, (low - TOLERANCE * cell, high + TOLERANCE * cell))
    if stop - start < 2:
        raise InputError(f"the region spans fewer than two cells along {axis}, which are {cell / scale:g} apart")
    return slice(int(start), int(stop))


def widened(cells: slice, size: int) -> np.ndarray:
    """The indices of `cells` and their margins, mirrored where the grid ends."""
    index = np.arange(cells.start - MARGIN, cells.stop + MARGIN) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)
