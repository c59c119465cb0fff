"""Minima and chi-squared limits along one parameter, at many nodes at once.

Every node takes the same number of steps, so a block of nodes is one array operation. A misfit may have several
valleys, so each search begins with a scan of the whole range.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Misfit = Callable[[Array], Array]
"""From one value of the parameter at each node to the misfit there."""
RISE = 4.0
"""The rise of chi-squared at the 95% limits of one parameter."""


class Minimum(NamedTuple):
    """The lowest point, and the scan that led to it."""

    at: Float[Array, " nodes"]
    value: Float[Array, " nodes"]
    grid: Float[Array, "points nodes"]
    scan: Float[Array, "points nodes"]


class _Bracket(NamedTuple):
    """The misfit at `start`, `start + step` and `start + 2 step`."""

    values: Float[Array, "3 nodes"]
    start: Float[Array, " nodes"]
    step: Float[Array, " nodes"]


def _bracket(values: Float[Array, "points nodes"], start: Array, step: Array) -> _Bracket:
    """The three of some evenly spaced points that lie about the lowest."""
    first = jnp.clip(jnp.argmin(values, axis=0) - 1, 0, len(values) - 3)
    three = jnp.take_along_axis(values, first + jnp.arange(3)[:, None], axis=0)
    return _Bracket(three, start + first * step, step)


def _vertex(bracket: _Bracket) -> Array:
    """The lowest point of the parabola through a bracket, kept inside it. Its middle, if the parabola has none."""
    left, middle, right = bracket.values
    curvature = left - 2 * middle + right
    offset = (left - right) / (2 * jnp.where(curvature > 0, curvature, jnp.inf))
    return bracket.start + bracket.step * jnp.clip(1 + offset, 0, 2)


def minimise(misfit: Misfit, low: Array, high: Array, points: int, halvings: int) -> Minimum:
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
    return Minimum(jnp.where(at_vertex < lowest, vertex, lowest_at), jnp.minimum(at_vertex, lowest), grid, scan)


def crossings(misfit: Misfit, inside: Array, outside: Array, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """Where the misfit passes `level` between each pair of points, by bisection."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        inside, outside = ends
        middle = (inside + outside) / 2
        below = jax.lax.map(misfit, middle) <= level
        return jnp.where(below, middle, inside), jnp.where(below, outside, middle)

    inside, outside = jax.lax.fori_loop(0, halvings, halve, (inside, outside))
    return (inside + outside) / 2


def limits(misfit: Misfit, found: Minimum, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """The outermost points at which the misfit is `level`, over every valley. NaN where the range ends first."""
    grid = found.grid
    below = found.scan <= level
    allowed = jnp.where(below, grid, found.at)
    low = jnp.minimum(allowed.min(0), found.at)
    high = jnp.maximum(allowed.max(0), found.at)
    before_low = jnp.where(grid < low, grid, grid[0]).max(0)
    after_high = jnp.where(grid > high, grid, grid[-1]).min(0)
    ends = crossings(misfit, jnp.stack([low, high]), jnp.stack([before_low, after_high]), level, halvings)
    is_open = jnp.stack([below[0], below[-1]])
    return jnp.where(is_open, jnp.nan, ends)
