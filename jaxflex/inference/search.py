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

VARIED = ("te", "load_power_ratio", "load_correlation", "load_ratio_slope", "load_range")
STARTS = (
    (0.85, -2.3, 0.9, 0.0, 0.0),
    (0.85, 1.0, 0.0, 3.0, 3.0),
    (0.85, 0.0, 0.0, 0.0, 0.0),
    (0.85, -1.0, -0.9, 3.0, 3.0),
    (-0.2, 1.0, -0.9, 2.0, 0.0),
    (-1.3, 1.5, 0.9, 3.0, 3.0),
    (-1.3, -1.0, -0.9, 0.0, 0.0),
    (1.9, 1.0, -0.9, 2.0, 3.0),
)
"""Where a full scan sets out from: offsets from the usual start, along the coordinates of `VARIED`."""
NODES = len(STARTS)
"""Values of Te in a full scan, even in the logarithm from bound to bound."""
EVALUATIONS = (20, 10, 6, 12)
"""The most that each stage of a full scan may take."""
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
    """Four stages of `NODES` fits each.

    Free fits from `STARTS`; fits at each Te from the best of those; the same from each inner neighbour's
    fit; and free fits from each point of that profile.
    """
    objective, incumbent = argument
    chart = objective.chart
    index, lower, upper = chart.names.index("te"), chart.lower, chart.upper
    nodes, members = jnp.linspace(lower[index], upper[index], NODES), jnp.arange(NODES)
    offsets = [[dict(zip(VARIED, start, strict=True)).get(name, 0) for name in chart.names] for start in STARTS]
    starts = chart.start[None] + jnp.array(offsets, lower.dtype)

    def stage(turn: Array, state: tuple[Solution, Scan]) -> tuple[Solution, Scan]:
        best, scan = state
        held = (turn == 1) | (turn == 2)
        inner = jnp.clip(members + jnp.where(turn < 3, jnp.where(nodes < best.point[index], 1, -1), 0), 0, NODES - 1)
        points = jnp.where(turn == 0, starts, jnp.where(turn == 1, best.point[None], scan.points[inner]))

        def descend(point: Point, node: Array) -> Solution:
            box = hold(lower, upper, jnp.where(held, index, -1), node)
            return minimise(objective.scoring, unsolved(point), *box, 0.1, jnp.array(EVALUATIONS)[turn])

        found = jax.vmap(descend)(points, nodes)
        better = held & (found.local.value < scan.values)
        scan = Scan(
            jnp.where(better[:, None], found.point, scan.points), jnp.where(better, found.local.value, scan.values)
        )
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.local.value)], found)
        return select(~held & (winner.local.value < best.local.value), winner, best), scan

    blank = Scan(starts, jnp.full(NODES, jnp.inf, lower.dtype))
    return jax.lax.fori_loop(0, len(EVALUATIONS), stage, (incumbent, blank))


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


def search(objective: Whittle, valid: Array, tolerance: Scalar, thorough: bool, newton: bool) -> tuple[Solution, Scan]:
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
    return only_if(unfinished, _polish, (objective, solution, tolerance, newton), solution), scan


def _polish(argument: tuple[Whittle, Solution, Scalar, bool]) -> Solution:
    """Newton's method, for the fits that scoring is slow to finish; or more scoring, which compiles sooner."""
    objective, solution, tolerance, newton = argument
    evaluate, chart = objective.newton if newton else objective.scoring, objective.chart
    return minimise(evaluate, solution, chart.lower, chart.upper, tolerance, 200)
