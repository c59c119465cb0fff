"""Where a window is asked for, and what is found there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxflex._errors import InputError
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
    """A window's nodes in m. `take(name, margin)` gives a new array of a field there, with or without the margin.

    `resolved_wavelength` is in m, and is given where it differs from window to window.
    """

    y: Values
    x: Values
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


def cell_count(size: float, cell: float) -> int:
    """The whole number of cells that is nearest to a length."""
    count = round(size / cell)
    if count < 2:
        raise InputError(f"a window of {size:g} m spans fewer than two cells of {cell:g} m; its size is in metres")
    return count


def plane_shape(window: Any, spacing: tuple[float, float], max_width: float) -> tuple[int, int]:
    """The rows and columns of a window of this size in m, on a plane that touches the globe."""
    height, width = as_lengths(window, "window", "(height, width)")
    if max(height, width) > max_width:
        raise InputError(
            f"{max(height, width) / 1e3:.0f} km is too much of the globe to treat as a plane (at most "
            f"{max_width / 1e3:.0f} km): give a smaller region, or a center and a window"
        )
    return cell_count(height, spacing[0]), cell_count(width, spacing[1])


def centred(count: int, cell: float) -> Values:
    """Nodes whose middle is at zero."""
    return cell * (np.arange(count, dtype=np.float64) - (count - 1) / 2)


def check_size(shape: tuple[int, int]) -> None:
    """Refuse a window that is too large to fit."""
    if shape[0] * shape[1] > MAX_SIDE**2:
        raise InputError(
            f"{shape[0]} x {shape[1]} cells are more than one fit can hold ({MAX_SIDE} x {MAX_SIDE}): "
            "choose a smaller window or region, or coarsen the grids"
        )
