"""The scan of a misfit along Te, and the interval that it gives, for the multitaper and the wavelet methods.

A misfit may have several valleys, so each search begins with a scan of the whole range, and an interval spans every
valley that is low enough. Many nodes can be searched at once: each takes the same number of steps, so a block of them
is one array operation.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import namespace
from jaxflex._errors import InputError, choose
from jaxflex.inference.status import Status
from jaxflex.models.selection import checked_bounds
from jaxflex.physics.model import flexure_model

Misfit = Callable[[Array], Array]
"""A function from one value of the parameter at each node to the misfit there."""
RISE = 4.0
"""The rise of chi-squared at the 95% limits of one parameter."""


def search_ranges(bounds: Any, names: tuple[str, ...]) -> Float[np.ndarray, "names 2"]:
    """The (lower, upper) of each parameter that a method searches: the user's `bounds`, or else the model's."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must be a dictionary keyed by parameter name, not {bounds!r}")
    table = flexure_model().parameters()
    ranges = {name: (table[name].lower, table[name].upper) for name in names}
    for name, ends in (bounds or {}).items():
        choose("a parameter with bounds", name, names)
        pair = np.asarray(ends).tolist() if hasattr(ends, "__array__") else ends
        ranges[name] = checked_bounds(table[name], name, pair)
    return np.array(list(ranges.values()), float)


class Scan(NamedTuple):
    """A misfit's lowest point and its value there, and its `values` on a rising `grid` over the whole range."""

    at: Float[Array, " nodes"]
    value: Float[Array, " nodes"]
    grid: Float[Array, "points nodes"]
    values: Float[Array, "points nodes"]

    def around_limits(self, level: Any) -> tuple[Array, Array]:
        """The outermost points whose misfit is at most `level`, and the next points of the grid beyond them.

        Each holds the lower end and then the upper. The point beyond is NaN where the range ends first.
        """
        xp = namespace(self.values)
        grid = self.grid
        below = self.values <= level
        allowed = xp.where(below, grid, self.at)
        low = xp.minimum(allowed.min(0), self.at)
        high = xp.maximum(allowed.max(0), self.at)
        before = xp.where(below[0], xp.nan, xp.where(grid < low, grid, grid[0]).max(0))
        after = xp.where(below[-1], xp.nan, xp.where(grid > high, grid, grid[-1]).min(0))
        return xp.stack([low, high]), xp.stack([before, after])


def status_of(best: Any, ends: Any) -> Any:
    """The `Status` of searches, from their best values and the ends of their intervals. An open end is NaN."""
    xp = namespace(best, ends)
    bounded = xp.where(xp.isnan(ends).any(0), Status.UNRESOLVED, Status.CONVERGED)
    return xp.where(xp.isfinite(best), bounded, Status.FAILED)


class _Bracket(NamedTuple):
    """The misfit at `start`, `start + step` and `start + 2 step`."""

    values: Float[Array, "3 nodes"]
    start: Float[Array, " nodes"]
    step: Float[Array, " nodes"]


def _bracket(values: Float[Array, "points nodes"], start: Array, step: Array) -> _Bracket:
    """The three consecutive points, of an evenly spaced set, that surround the lowest value."""
    first = jnp.clip(jnp.argmin(values, axis=0) - 1, 0, len(values) - 3)
    three = jnp.take_along_axis(values, first + jnp.arange(3)[:, None], axis=0)
    return _Bracket(three, start + first * step, step)


def _vertex(bracket: _Bracket) -> Array:
    """The lowest point of the parabola through a bracket, kept inside it. Its middle, if the parabola has none."""
    left, middle, right = bracket.values
    curvature = left - 2 * middle + right
    offset = (left - right) / (2 * jnp.where(curvature > 0, curvature, jnp.inf))
    return bracket.start + bracket.step * jnp.clip(1 + offset, 0, 2)


def minimise(misfit: Misfit, low: Array, high: Array, points: int, halvings: int) -> Scan:
    """Scan the whole range, halve the bracket about the lowest point, and end with a parabola."""
    grid = jnp.linspace(low, high, points)
    scan = jax.lax.map(misfit, grid)

    def halve(_: int, bracket: _Bracket) -> _Bracket:
        old, start, step = bracket
        new = jax.lax.map(misfit, jnp.stack([start + step / 2, start + 3 * step / 2]))
        return _bracket(jnp.stack([old[0], new[0], old[1], new[1], old[2]]), start, step / 2)

    bracket = jax.lax.fori_loop(0, halvings, halve, _bracket(scan, low, (high - low) / (points - 1)))
    lowest = bracket.values.min(0)
    lowest_at = bracket.start + bracket.step * jnp.argmin(bracket.values, axis=0)
    vertex = _vertex(bracket)
    at_vertex = misfit(vertex)
    return Scan(jnp.where(at_vertex < lowest, vertex, lowest_at), jnp.minimum(at_vertex, lowest), grid, scan)


def crossings(misfit: Misfit, inside: Array, outside: Array, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """Where the misfit passes `level` between each pair of points, by bisection. NaN where `outside` is."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        inside, outside = ends
        middle = (inside + outside) / 2
        below = jax.lax.map(misfit, middle) <= level
        return jnp.where(below, middle, inside), jnp.where(below, outside, middle)

    inside, outside = jax.lax.fori_loop(0, halvings, halve, (inside, outside))
    return (inside + outside) / 2


def limits(misfit: Misfit, found: Scan, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """The outermost points at which the misfit is `level`, over every valley. NaN where the range ends first."""
    inside, outside = found.around_limits(level)
    return crossings(misfit, inside, outside, level, halvings)
