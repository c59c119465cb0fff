"""A bounded minimiser for a few parameters: damped scoring or Newton steps, projected onto a box.

Each step solves (c H + c^2 |g| / REACH) step = -g, in the manner of Levenberg and Marquardt, where H is the curvature,
g the gradient and c >= 1 a caution that grows when steps overshoot. A general optimiser would need a line search and
could not use the Fisher matrix, which comes almost free with the gradient.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxflex._arrays import Scalar, select
from jaxflex.inference.linalg import restrict, ridged, solve
from jaxflex.inference.objective import Local
from jaxflex.inference.parameters import Point

REACH = 4.0
"""The longest step along a coordinate on which the data have no hold."""
STALLED = 1e4
"""The caution at which a descent gives up."""


class Solution(NamedTuple):
    """The best point so far.

    Attributes:
        distance: the gradient scaled by the standard error, sqrt(g F^-1 g), over coordinates not held by a bound.
        steps: evaluations of the objective.
    """

    point: Point
    local: Local
    distance: Float[Array, ""]
    steps: Int[Array, ""]


State = tuple[Solution, Point, Array]
"""The best point, the next to try, and the factor by which steps are shortened."""


def unsolved(point: Point) -> Solution:
    """A starting point, not yet evaluated."""
    infinite = jnp.full((), jnp.inf, point.dtype)
    local = Local(infinite, jnp.zeros_like(point), jnp.eye(point.size, dtype=point.dtype))
    return Solution(point, local, infinite, jnp.zeros((), jnp.int32))


@jax.jit
def propose(point: Point, local: Local, lower: Point, upper: Point, caution: Array) -> tuple[Point, Array]:
    """The next point to try, and `Solution.distance`."""
    gradient = local.gradient
    free: Bool[Array, " free"] = ~(((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0)))
    # Damping by the gradient limits steps where the likelihood is flat, and vanishes at the maximum.
    matrix = caution * ridged(local.curvature) + jnp.diag(caution**2 / REACH * abs(gradient))
    step = solve(restrict(matrix, free), jnp.where(free, -gradient, 0)[:, None])[:, 0]
    distance = jnp.sqrt(caution * abs(jnp.sum(gradient * step)))
    # Coordinates that would cross a bound stop on it, and the others make up for that.
    target = jnp.clip(point + step, lower, upper)
    free &= (target > lower) & (target < upper)
    pinned = jnp.where(free, 0, target - point)
    right = jnp.where(free, -gradient - jnp.sum(matrix * pinned[None], axis=1), 0)
    step = solve(restrict(matrix, free), right[:, None])[:, 0]
    return jnp.where(free, jnp.clip(point + step, lower, upper), target), distance


@jax.jit
def _advance(state: State, local: Local, lower: Point, upper: Point) -> State:
    """Take or refuse the trial point, at which `local` was evaluated, and choose the next."""
    best, trial, caution = state
    # A step may seem to go uphill by the rounding error of a sum over thousands of coefficients.
    rounding = jnp.finfo(trial.dtype).eps * (2e4 + 20 * abs(local.value))
    sound = jnp.isfinite(local.value + (local.gradient + local.curvature.diagonal()).sum())
    better = sound & (local.value <= best.local.value + rounding)
    # The slopes before and after the step tell how far the assumed curvature was from the true one.
    step = trial - best.point
    before = jnp.sum(best.local.gradient * step)
    after = jnp.sum(local.gradient * step)
    factor = jnp.where(before < 0, jnp.minimum(jnp.maximum(1 - after / before, 0.3), 3), 1)
    caution = jnp.where(better, jnp.maximum(caution * factor, 1), 3 * caution)
    point, local = select(better, (trial, local), (best.point, best.local))
    trial, distance = propose(point, local, lower, upper, caution)
    return Solution(point, local, jnp.where(better, distance, best.distance), best.steps + 1), trial, caution


def minimise(
    evaluate: Callable[[Point], Local], start: Solution, lower: Point, upper: Point, tolerance: Scalar, limit: Scalar
) -> Solution:
    """Descend until the gradient is within `tolerance` standard errors, or for `limit` evaluations.

    A coordinate whose two bounds are equal is held there. A `start` already within tolerance costs nothing.
    """

    def unfinished(state: State) -> Array:
        best, _, caution = state
        return (best.distance > tolerance) & (best.steps < start.steps + limit) & (caution < STALLED)

    first = jnp.clip(start.point, lower, upper)
    state = start, first, jnp.ones((), first.dtype)
    return jax.lax.while_loop(unfinished, lambda state: _advance(state, evaluate(state[1]), lower, upper), state)[0]


def hold(lower: Point, upper: Point, index: Scalar, value: Scalar) -> tuple[Point, Point]:
    """Bounds that hold one coordinate at a value."""
    held = jnp.arange(lower.size) == index
    return jnp.where(held, value, lower), jnp.where(held, value, upper)


def follow(solution: Solution, index: Scalar, value: Scalar) -> Point:
    """Where the minimum over the other coordinates should lie once one coordinate has moved to `value`."""
    point = solution.point
    curvature = solution.local.curvature
    others = jnp.arange(point.size) != index
    # The unit ridge keeps parameters that the data hardly hold from being flung away.
    matrix = restrict(curvature + jnp.eye(point.size, dtype=point.dtype), others)
    drift = solve(matrix, jnp.where(others, -curvature[index], 1)[:, None])[:, 0]
    return point + drift * (value - point[index])
