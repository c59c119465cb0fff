"""Windows of projected grids, which are cut out cell for cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.prepare.grids import Values, as_lengths
from jaxflex.prepare.patch import MARGIN, Patch, Place, cell_count, check_size


class Plane:
    """Fields on the same projected nodes. `scale` is metres per unit of the caller's (y, x) positions."""

    def __init__(
        self,
        fields: Mapping[str, Values],
        nodes: tuple[Values, Values],
        spacing: tuple[float, float],
        scale: tuple[float, float],
    ) -> None:
        self._fields, self._nodes, self._scale = fields, nodes, scale
        self.spacing = spacing

    def shape(self, window: Any) -> tuple[int, int]:
        (height, width), (y, x) = as_lengths(window, "window", "(height, width)"), self._nodes
        return cell_count(height, step(y)), cell_count(width, step(x))

    def locate(self, place: Place) -> tuple[slice, slice]:
        """The rows and columns to keep."""
        (y, x), scale = self._nodes, self._scale
        if place.region is not None:
            west, east, south, north = place.region
            if west >= east or south >= north:
                raise InputError(f"region must have west < east and south < north, not {place.region!r}")
            return _between(y, south, north, scale[0], "y"), _between(x, west, east, scale[1], "x")
        if place.center is None or place.window is None:
            return slice(0, y.size), slice(0, x.size)
        (middle_x, middle_y), (height, width) = place.center, place.window
        return _around(y, middle_y, height, scale[0], "y"), _around(x, middle_x, width, scale[1], "x")

    def patch(self, place: Place) -> Patch:
        rows, columns = self.locate(place)
        all_y, all_x = self._nodes
        y, x = all_y[rows].copy(), all_x[columns].copy()
        check_size((y.size, x.size))
        notes = []
        if (y.size, x.size) != (all_y.size, all_x.size):
            extent = f"x {span(x, 1e3)} km, y {span(y, 1e3)} km"
            notes.append(f"cut {y.size} x {x.size} cells out of {all_y.size} x {all_x.size}: {extent}")

        def take(name: str, margin: bool) -> Values:
            if margin:
                return self._fields[name][np.ix_(_widened(rows, all_y.size), _widened(columns, all_x.size))]
            return self._fields[name][rows, columns].copy()

        return Patch(y, x, take, tuple(notes))


def _widened(cells: slice, size: int) -> np.ndarray:
    """The indices of `cells` and their margins, mirrored where the grid ends."""
    index = np.arange(cells.start - MARGIN, cells.stop + MARGIN) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)


def span(nodes: Values, scale: float) -> str:
    return f"{nodes[0] / scale:.8g} to {nodes[-1] / scale:.8g}"


def _outside(what: str, axis: str, low: float, high: float, nodes: Values, scale: float) -> InputError:
    return InputError(
        f"the {what} reaches outside the grid: it spans {axis} = {low:.8g} to {high:.8g}, and the grid "
        f"{span(nodes, scale)} (positions are in the grid's own coordinates)"
    )


def _around(nodes: Values, middle: float, size: float, scale: float, axis: str) -> slice:
    cell = step(nodes)
    count = cell_count(size, cell)
    # An even window centred on a node is a tie, which rounding error in the coordinates must not decide.
    start = np.floor((middle * scale - nodes[0]) / cell - (count - 1) / 2 + 0.5 - 1e-6)
    if start == -1 and middle * scale - count * cell / 2 >= nodes[0] - cell * (1 + 1e-6):
        start = 0
    if start < 0 or start + count > nodes.size:
        raise _outside("window", axis, middle - size / scale / 2, middle + size / scale / 2, nodes, scale)
    return slice(int(start), int(start) + count)


def _between(nodes: Values, low: float, high: float, scale: float, axis: str) -> slice:
    cell = step(nodes)
    if low * scale <= nodes[0] - cell or high * scale >= nodes[-1] + cell:
        raise _outside("region", axis, low, high, nodes, scale)
    slack = TOLERANCE * cell
    start, stop = np.searchsorted(nodes, (low * scale - slack, high * scale + slack))
    if stop - start < 2:
        raise InputError(f"the region spans fewer than two cells along {axis}, which are {cell / scale:g} apart")
    return slice(int(start), int(stop))
