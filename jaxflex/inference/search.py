"""The search for the highest maximum, which needs no starting values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, select
from jaxflex.inference.batching import only_if
from jaxflex.inference.chart import Point
from jaxflex.inference.linalg import inverse
from jaxflex.inference.solver import Solution, follow, hold, minimise, propose, unsolved
from jaxflex.inference.whittle import Whittle

NODES = 12
"""Values of Te in a full scan, even in the logarithm from bound to bound."""
STARTS: tuple[dict[str, float], ...] = (
    {},
    {"load_power_ratio": 0.1, "load_correlation": 0.7},
    {"load_power_ratio": 3.0, "load_correlation": -0.7, "load_ratio_slope": 2.0},
)
"""The loads from which a full scan sets out at each Te."""
GLANCE = 0.7
"""How far, in log Te, the quick scan looks to each side."""
SHARP = 0.2
"""The standard error of log Te below which a maximum counts as sharp."""
DEEP = 6.0
"""The fall in log-likelihood that the quick scan must see on each side."""
ILL_FITTING = 2.5
"""The deviance per degree of freedom above which a better maximum may lie elsewhere."""


class Scan(NamedTuple):
    """The least value found at each Te of a full scan, and where. Values are infinite where none was made."""

    points: Float[Array, "nodes free"]
    values: Float[Array, " nodes"]


def _full_scan(argument: tuple[Whittle, Solution]) -> tuple[Solution, Scan]:
    """Fit at each Te from several loads, then from each neighbour's fit, and at last release Te from all."""
    objective, incumbent = argument
    chart = objective.chart
    index, lower, upper, start = chart.names.index("te"), chart.lower, chart.upper, chart.start
    nodes = jnp.linspace(lower[index], upper[index], NODES)
    loads = jnp.stack([
        jnp.stack([chart.table[n].coordinate(s[n]) if n in s else start[i] for i, n in enumerate(chart.names)])
        for s in STARTS
    ]).astype(start.dtype)  # fmt: skip
    rounds = len(STARTS) + 3

    def sweep(turn: Array, state: tuple[Scan, Solution]) -> tuple[Scan, Solution]:
        scan, _ = state
        last = turn == rounds - 1
        source = jnp.arange(NODES) + jnp.where(last, 0, jnp.where(turn == len(STARTS), 1, -1))
        points = jnp.where(turn < len(STARTS), loads[turn][None], scan.points[jnp.clip(source, 0, NODES - 1)])

        def descend(point: Point, node: Array) -> Solution:
            box = hold(lower, upper, jnp.where(last, -1, index), node)
            point = point.at[index].set(node)
            return minimise(objective.scoring, unsolved(point), *box, 0.1, jnp.where(last, 25, 12))

        found = jax.vmap(descend)(points, nodes)
        better = (found.local.value < scan.values) & ~last
        points = jnp.where(better[:, None], found.point, scan.points)
        return Scan(points, jnp.where(better, found.local.value, scan.values)), found

    blank = jax.vmap(unsolved)(jnp.tile(start, (NODES, 1)))
    scan, released = jax.lax.fori_loop(0, rounds, sweep, (Scan(blank.point, blank.local.value), blank))
    best = jax.tree.map(lambda leaf: leaf[jnp.argmin(released.local.value)], released)
    return select(best.local.value < incumbent.local.value, best, incumbent), scan


def _doubtful(objective: Whittle, solution: Solution, index: int, lower: Point, upper: Point) -> Array:
    """Whether a maximum might have a rival: it is broad, or fits badly, or the likelihood stays high beside it."""

    def glance(offset: Array) -> Array:
        target = jnp.clip(solution.point[index] + offset, lower[index], upper[index])
        box = hold(lower, upper, index, target)
        point = jnp.clip(follow(solution, index, target), *box)
        return objective.value(propose(point, objective.scoring(point), *box, jnp.ones_like(target))[0])

    beside = jax.vmap(glance)(jnp.array([-GLANCE, GLANCE], lower.dtype))
    sharp = inverse(solution.local.curvature)[index, index] < SHARP**2
    deep = beside.min() > solution.local.value + DEEP
    return ~(sharp & deep & (solution.distance < 0.1) & (objective.excess(solution.point) < ILL_FITTING))


def search(objective: Whittle, valid: Array, tolerance: Scalar, thorough: bool) -> tuple[Solution, Scan]:
    """The best point, and the scan of Te behind it.

    Unless `thorough`, the full scan is made only where the first maximum found leaves room for doubt.
    """
    chart = objective.chart
    index, lower, upper = chart.index("te"), chart.lower, chart.upper
    solution = unsolved(chart.start)
    scan = Scan(jnp.tile(solution.point, (NODES, 1)), jnp.full(NODES, jnp.inf, lower.dtype))
    if index is None or not thorough:
        limit = jnp.where(valid, 100 if index is None else 25, 0)
        solution = minimise(objective.scoring, solution, lower, upper, tolerance, limit)
    if index is not None and thorough:
        solution, scan = _full_scan((objective, solution))
    elif index is not None:
        doubtful = valid & _doubtful(objective, solution, index, lower, upper)
        solution, scan = only_if(doubtful, _full_scan, (objective, solution), (solution, scan))
    unfinished = valid & (solution.distance > tolerance)
    return only_if(unfinished, _polish, (objective, solution, tolerance), solution), scan


def _polish(argument: tuple[Whittle, Solution, Scalar]) -> Solution:
    """Newton's method, for the fits that scoring is slow to finish."""
    objective, solution, tolerance = argument
    return minimise(objective.newton, solution, objective.chart.lower, objective.chart.upper, tolerance, 200)
