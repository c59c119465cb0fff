"""The search for the highest maximum, which needs no starting values.

Real data often give a weak and a stiff plate that fit almost as well, so a descent from one start is not enough. A full
scan follows the profile of Te from bound to bound. It costs about thirty descents, so a batch of clean fits makes it
only for those members whose first maximum is in doubt.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, select
from jaxflex.inference.batching import only_if
from jaxflex.inference.linalg import inverse
from jaxflex.inference.parameters import Point
from jaxflex.inference.solver import Solution, follow, hold, minimise, propose, unsolved
from jaxflex.inference.whittle import Whittle

NODES = 8
"""Values of Te in a full scan, even in the logarithm from bound to bound. The model has as many starts."""
EVALUATIONS = (20, 10, 6, 12)
"""The most that each stage of a full scan may take."""
PROBE = 0.7
"""How far, in log Te, the check for a rival looks to each side."""
SHARP = 0.2
"""The standard error of log Te below which a maximum counts as sharp."""
DEEP = 6.0
"""The fall in log-likelihood that the check must see on each side."""
ILL_FITTING = 2.5
"""The deviance per degree of freedom above which a better maximum may lie elsewhere."""


class Scan(NamedTuple):
    """The least value found at each Te of a full scan, and where. Values are infinite where none was made."""

    points: Float[Array, "nodes free"]
    values: Float[Array, " nodes"]


def _blank(points: Float[Array, "nodes free"]) -> Scan:
    return Scan(points, jnp.full(NODES, jnp.inf, points.dtype))


def _full_scan(argument: tuple[Whittle, Solution]) -> tuple[Solution, Scan]:
    """Four stages of `NODES` fits each. They are turns of one loop, so that the descent is compiled once.

    0. Free fits from the model's starts.
    1. Fits at each Te, from the best of those.
    2. The same, from the fit at the neighbouring Te on the side of the best.
    3. Free fits from each point of that profile.
    """
    objective, incumbent = argument
    family = objective.family
    lower = objective.lower
    upper = objective.upper
    index = family.target
    assert index is not None
    nodes = jnp.linspace(lower[index], upper[index], NODES)
    offsets = [family.model.starts.get(label, (0,) * NODES) for label in family.parameters.labels]
    starts = family.parameters.start[None] + jnp.array(offsets, lower.dtype).T

    def stage(turn: Array, state: tuple[Solution, Scan]) -> tuple[Solution, Scan]:
        best, scan = state
        holds_te = (turn == 1) | (turn == 2)
        toward_best = jnp.where(turn < 3, jnp.where(nodes < best.point[index], 1, -1), 0)
        from_profile = scan.points[jnp.clip(jnp.arange(NODES) + toward_best, 0, NODES - 1)]
        points = jnp.where(turn == 0, starts, jnp.where(turn == 1, best.point[None], from_profile))

        def descend(point: Point, node: Array) -> Solution:
            box = hold(lower, upper, jnp.where(holds_te, index, -1), node)
            return minimise(objective.scoring, unsolved(point), *box, 0.1, jnp.array(EVALUATIONS)[turn])

        found = jax.vmap(descend)(points, nodes)
        values = found.local.value
        better = holds_te & (values < scan.values)
        scan = Scan(jnp.where(better[:, None], found.point, scan.points), jnp.where(better, values, scan.values))
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(values)], found)
        return select(~holds_te & (winner.local.value < best.local.value), winner, best), scan

    return jax.lax.fori_loop(0, len(EVALUATIONS), stage, (incumbent, _blank(starts)))


def _doubtful(objective: Whittle, solution: Solution, index: int) -> Array:
    """Whether a maximum might have a rival: it is broad, or fits badly, or the likelihood stays high beside it."""

    def value_beside(offset: Array) -> Array:
        """The profile at another Te, after one step of the other parameters."""
        te = jnp.clip(solution.point[index] + offset, objective.lower[index], objective.upper[index])
        box = hold(objective.lower, objective.upper, index, te)
        point = jnp.clip(follow(solution, index, te), *box)
        return objective.value(propose(point, objective.scoring(point), *box, jnp.ones_like(te))[0])

    beside = jax.vmap(value_beside)(jnp.array([-PROBE, PROBE], solution.point.dtype))
    deep = beside.min() > solution.local.value + DEEP
    sharp = inverse(solution.local.curvature)[index, index] < SHARP**2
    converged = solution.distance < 0.1
    fits = objective.reduced_deviance(solution.point) < ILL_FITTING
    return ~(deep & sharp & converged & fits)


def _polish(argument: tuple[Whittle, Solution, Scalar, bool]) -> Solution:
    """Newton's method, for the fits that scoring is slow to finish; or more scoring, which compiles sooner."""
    objective, solution, tolerance, newton = argument
    evaluate = objective.newton if newton else objective.scoring
    return minimise(evaluate, solution, objective.lower, objective.upper, tolerance, 200)


def search(objective: Whittle, valid: Array, tolerance: Scalar, thorough: bool, newton: bool) -> tuple[Solution, Scan]:
    """The best point, and the scan of Te behind it.

    Unless `thorough`, the full scan is made only where the first maximum found leaves room for doubt.
    """
    index = objective.family.target
    solution = unsolved(objective.family.parameters.start)
    scan = _blank(jnp.tile(solution.point, (NODES, 1)))
    if index is None or not thorough:
        limit = jnp.where(valid, 100 if index is None else 25, 0)
        solution = minimise(objective.scoring, solution, objective.lower, objective.upper, tolerance, limit)
    if index is not None and thorough:
        solution, scan = _full_scan((objective, solution))
    elif index is not None:
        doubtful = valid & _doubtful(objective, solution, index)
        solution, scan = only_if(doubtful, _full_scan, (objective, solution), (solution, scan))
    unfinished = valid & (solution.distance > tolerance)
    return only_if(unfinished, _polish, (objective, solution, tolerance, newton), solution), scan
