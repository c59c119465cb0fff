"""The one solver: damped scoring or Newton steps, projected onto a box, for one fit or a batch of them.

Each step solves (c H + c^2 |g| / REACH) step = -g, in the manner of Levenberg and Marquardt, where H is the curvature,
g the gradient and c >= 1 a damping factor that grows when steps overshoot. A general optimiser would need a line search
and could not use the Fisher matrix, which comes almost free with the gradient.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxflex._arrays import Array, Scalar, namespace, put, select, take
from jaxflex._linalg import as_diagonal, diagonal, restrict, ridged, solve, times
from jaxflex._loops import repeat_while
from jaxflex.models.parameters import Local, Point

REACH = 4.0
"""The maximum step along a coordinate that the data do not constrain."""
MAX_DAMPING = 1e4
"""The maximum Levenberg-Marquardt damping, at which the solver stops."""


class Box(NamedTuple):
    """The bounds of a search. A coordinate whose two bounds are equal is held there."""

    lower: Point
    upper: Point

    def holding(self, index: Scalar, value: Scalar) -> "Box":
        """Return the bounds with one coordinate fixed at a value. A batch of either gives a batch of boxes."""
        xp = namespace(self.lower, index, value)
        held = np.arange(self.lower.shape[-1]) == xp.asarray(index)[..., None]
        return Box(*(xp.where(held, xp.asarray(value)[..., None], end) for end in self))

    def clip(self, point: Point) -> Point:
        return namespace(point, *self).clip(point, *self)


class Solution(NamedTuple):
    """The state of the solver: the best point so far, and the next one to try.

    Attributes:
        distance: the gradient scaled by the standard error, sqrt(g F^-1 g), over coordinates not held by a bound.
        steps: evaluations of the objective.
        trial: the point to try next.
        damping: the Levenberg-Marquardt factor by which steps are shortened.
    """

    point: Point
    local: Local
    distance: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    trial: Point
    damping: Float[Array, "*batch"]


def unsolved(point: Point) -> Solution:
    """A starting point, not yet evaluated."""
    xp = namespace(point)
    infinite = xp.full(point.shape[:-1], np.inf, point.dtype)
    local = Local(infinite, xp.zeros_like(point), as_diagonal(xp.ones_like(point)))
    return Solution(point, local, infinite, xp.zeros(infinite.shape, np.int32), point, xp.ones_like(infinite))


def propose(point: Point, local: Local, box: Box, damping: Array, reach: Scalar = REACH) -> tuple[Point, Array]:
    """The next point to try, and `Solution.distance`."""
    xp = namespace(point)
    gradient = local.gradient
    free = ~(((point <= box.lower) & (gradient >= 0)) | ((point >= box.upper) & (gradient <= 0)))
    # Damping by the gradient limits steps where the likelihood is flat, and vanishes at the maximum.
    ridge = damping[..., None] ** 2 / reach * abs(gradient)
    matrix = damping[..., None, None] * ridged(local.curvature) + as_diagonal(ridge)
    step = solve(restrict(matrix, free), xp.where(free, -gradient, 0))
    distance = xp.sqrt(damping * abs((gradient * step).sum(axis=-1)))

    # Coordinates that would cross a bound stop on it, and the others make up for that.
    target = box.clip(point + step)
    inside = free & (target > box.lower) & (target < box.upper)

    def made_up() -> Point:
        right = -gradient - times(matrix, xp.where(inside, 0, target - point))
        return xp.where(inside, box.clip(point + solve(restrict(matrix, inside), xp.where(inside, right, 0))), target)

    if xp is np:
        return made_up() if (inside != free).any() else target, distance
    return jax.lax.cond((inside != free).any(), made_up, lambda: target), distance


def _advance(best: Solution, local: Local, box: Box, reach: Scalar) -> Solution:
    """Take or refuse the trial point, at which `local` was evaluated, and choose the next."""
    xp = namespace(best.point)
    # A step may seem to go uphill by the rounding error of a sum over thousands of coefficients.
    rounding = np.finfo(best.point.dtype).eps * (2e4 + 20 * abs(local.value))
    sound = xp.isfinite(local.value + (local.gradient + diagonal(local.curvature)).sum(axis=-1))
    better = sound & (local.value <= best.local.value + rounding)
    # The slopes before and after the step tell how far the assumed curvature was from the true one.
    step = best.trial - best.point
    before = (best.local.gradient * step).sum(axis=-1)
    after = (local.gradient * step).sum(axis=-1)
    factor = xp.where(before < 0, xp.minimum(xp.maximum(1 - after / before, 0.3), 3), 1)
    damping = xp.where(better, xp.maximum(best.damping * factor, 1), 3 * best.damping)
    point, local = select(better, (best.trial, local), (best.point, best.local))
    trial, distance = propose(point, local, box, damping, reach)
    return Solution(point, local, xp.where(better, distance, best.distance), best.steps + 1, trial, damping)


def minimise(
    evaluate: Callable[[Point], Local],
    start: Solution,
    box: Box,
    tolerance: Scalar,
    limit: Scalar,
    reach: Scalar = REACH,
) -> Solution:
    """Descend until the gradient is within `tolerance` standard errors, or for `limit` evaluations.

    A batch lies along the first axis. A `start` that is already within tolerance costs nothing. `reach` is the longest
    step along each coordinate, where the data do not constrain it.
    """
    xp = namespace(start.point)
    box = Box(*(xp.broadcast_to(end, start.point.shape) for end in box))

    def unfinished(best: Solution) -> Array:
        return (best.distance > tolerance) & (best.steps < start.steps + limit) & (best.damping < MAX_DAMPING)

    def step(best: Solution) -> Solution:
        if xp is np and best.distance.ndim:  # A program cannot leave out the members that have finished.
            chosen = np.flatnonzero(unfinished(best))
            members = take(best, chosen)
            return put(best, chosen, _advance(members, evaluate(members.trial), take(box, chosen), reach))
        return select(unfinished(best), _advance(best, evaluate(best.trial), box, reach), best)

    return repeat_while(lambda best: unfinished(best).any(), step, start._replace(trial=box.clip(start.trial)))


def follow(solution: Solution, index: Scalar, value: Scalar) -> Point:
    """Predict, to first order, the minimum over the other coordinates after one coordinate moves to `value`."""
    point = solution.point
    curvature = solution.local.curvature
    xp = namespace(point)
    moved = xp.broadcast_to(np.arange(point.shape[-1]) == xp.asarray(index)[..., None], point.shape)
    # The unit ridge keeps parameters that the data barely constrain from moving far.
    matrix = restrict(curvature + np.eye(point.shape[-1], dtype=point.dtype), ~moved)
    drift = solve(matrix, xp.where(moved, 1, -times(curvature, moved)))
    return point + drift * (value - (point * moved).sum(axis=-1))[..., None]
