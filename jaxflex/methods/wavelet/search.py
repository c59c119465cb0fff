"""Minima and chi-squared limits along one parameter, at many nodes at once."""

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


def minimise(misfit: Misfit, low: Array, high: Array, points: int, halvings: int) -> Minimum:
    """Scan the whole range, halve the bracket about the lowest point, and end with a parabola."""
    grid = jnp.linspace(low, high, points)
    scan = jax.lax.map(misfit, grid)

    def bracket(values: Array, start: Array, step: Array) -> tuple[Array, Array, Array]:
        first = jnp.clip(jnp.argmin(values, axis=0) - 1, 0, len(values) - 3)
        return jnp.take_along_axis(values, first + jnp.arange(3)[:, None], axis=0), start + first * step, step

    def halve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        old, start, step = state
        new = jax.lax.map(misfit, jnp.stack([start + step / 2, start + 3 * step / 2]))
        return bracket(jnp.stack([old[0], new[0], old[1], new[1], old[2]]), start, step / 2)

    three, start, step = jax.lax.fori_loop(0, halvings, halve, bracket(scan, low, (high - low) / (points - 1)))
    bend = three[0] - 2 * three[1] + three[2]
    vertex = start + step * jnp.clip(1 + (three[0] - three[2]) / (2 * jnp.where(bend > 0, bend, jnp.inf)), 0, 2)
    value, lowest = misfit(vertex), three.min(0)
    at = jnp.where(value < lowest, vertex, start + step * jnp.argmin(three, axis=0))
    return Minimum(at, jnp.minimum(value, lowest), grid, scan)


def crossings(misfit: Misfit, inside: Array, outside: Array, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """Where the misfit passes `level` between each pair of points, by bisection."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = jax.lax.map(misfit, middle) <= level
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    inside, outside = jax.lax.fori_loop(0, halvings, halve, (inside, outside))
    return (inside + outside) / 2


def limits(misfit: Misfit, found: Minimum, level: Array, halvings: int) -> Float[Array, "2 nodes"]:
    """The outermost points at which the misfit is `level`, over every valley. NaN where the range ends first."""
    grid, below = found.grid, found.scan <= level
    allowed = jnp.where(below, grid, found.at)
    low, high = jnp.minimum(allowed.min(0), found.at), jnp.maximum(allowed.max(0), found.at)
    outside = jnp.stack([jnp.where(grid < low, grid, grid[0]).max(0), jnp.where(grid > high, grid, grid[-1]).min(0)])
    ends = crossings(misfit, jnp.stack([low, high]), outside, level, halvings)
    return jnp.where(jnp.stack([below[0], below[-1]]), jnp.nan, ends)
