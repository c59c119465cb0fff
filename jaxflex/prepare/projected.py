"""Windows of projected grids, which are cut out cell for cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.prepare.grids import Values, as_lengths
from jaxflex.prepare.patch import MARGIN, Patch, Place, cell_count, check_size


class ProjectedLayout:
    """Fields on the same projected nodes. `scale` is metres per unit of the caller's (y, x) positions."""

    def __init__(
        self,
        fields: Mapping[str, Values],
        nodes: tuple[Values, Values],
        spacing: tuple[float, float],
        scale: tuple[float, float],
    ) -> None:
        self.fields = fields
        self.nodes = nodes
        self.scale = scale
        self._y, self._x = nodes
        self._y_scale, self._x_scale = scale
        self.spacing = spacing

    def shape(self, window: Any) -> tuple[int, int]:
        """The rows and columns of a window of this size in m."""
        height, width = as_lengths(window, "window", "(height, width)")
        return cell_count(height, step(self._y)), cell_count(width, step(self._x))

    def locate(self, place: Place) -> tuple[slice, slice]:
        """The rows and columns to keep."""
        if place.region is not None:
            west, east, south, north = place.region
            if west >= east or south >= north:
                raise InputError(f"region must have west < east and south < north, not {place.region!r}")
            rows = _between(self._y, south, north, self._y_scale, "y")
            columns = _between(self._x, west, east, self._x_scale, "x")
            return rows, columns
        if place.center is None or place.window is None:
            return slice(0, self._y.size), slice(0, self._x.size)
        middle_x, middle_y = place.center
        height, width = place.window
        rows = _around(self._y, middle_y, height, self._y_scale, "y")
        columns = _around(self._x, middle_x, width, self._x_scale, "x")
        return rows, columns

    def from_middle(self, place: Place, y: Values, x: Values) -> tuple[Values, Values]:
        """How far positions, in the caller's unit, lie from the middle of a window along its axes, in m."""
        rows, columns = self.locate(place)
        return y * self._y_scale - self._y[rows].mean(), x * self._x_scale - self._x[columns].mean()

    def patch(self, place: Place) -> Patch:
        """The window's nodes, and the means to copy each field at them."""
        rows, columns = self.locate(place)
        y = self._y[rows].copy()
        x = self._x[columns].copy()
        check_size((y.size, x.size))
        notes = []
        if (y.size, x.size) != (self._y.size, self._x.size):
            extent = f"x {span(x, 1e3)} km, y {span(y, 1e3)} km"
            notes.append(f"cut {y.size} x {x.size} cells out of {self._y.size} x {self._x.size}: {extent}")

        def take(name: str, margin: bool) -> Values:
            if margin:
                return self.fields[name][np.ix_(_widened(rows, self._y.size), _widened(columns, self._x.size))]
            return self.fields[name][rows, columns].copy()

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
    """The cells of a window of `size` m about `middle`, which is in the caller's unit."""
    cell = step(nodes)
    count = cell_count(size, cell)
    # An even window centred on a node is a tie, which rounding error in the coordinates must not decide.
    start = np.floor((middle * scale - nodes[0]) / cell - (count - 1) / 2 + 0.5 - 1e-6)
    # At the first node, a tie goes the way that keeps the window inside the grid.
    if start == -1 and middle * scale - count * cell / 2 >= nodes[0] - cell * (1 + 1e-6):
        start = 0
    if start < 0 or start + count > nodes.size:
        raise _outside("window", axis, middle - size / scale / 2, middle + size / scale / 2, nodes, scale)
    return slice(int(start), int(start) + count)


def _between(nodes: Values, low: float, high: float, scale: float, axis: str) -> slice:
    """The nodes from `low` to `high`, which are in the caller's unit."""
    cell = step(nodes)
    if low * scale <= nodes[0] - cell or high * scale >= nodes[-1] + cell:
        raise _outside("region", axis, low, high, nodes, scale)
    slack = TOLERANCE * cell
    start, stop = np.searchsorted(nodes, (low * scale - slack, high * scale + slack))
    if stop - start < 2:
        raise InputError(f"the region spans fewer than two cells along {axis}, which are {cell / scale:g} apart")
    return slice(int(start), int(stop))
