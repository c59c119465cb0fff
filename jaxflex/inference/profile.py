"""Profile likelihoods: the best fit with one coordinate held, and the intervals that follow from it.

An interval at the level 1 - a holds the values at which the profile lies within z_(a/2)^2 / 2 of its maximum. That fall
is multiplied by `Maximum.inflation`, since the Whittle likelihood counts correlated coefficients as independent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, select
from jaxflex.inference.maximum import Maximum
from jaxflex.inference.objective import Objective
from jaxflex.inference.parameters import Point
from jaxflex.inference.solver import Solution, follow, hold, minimise, unsolved

STRIDE = 1.0
"""The longest step outward, so that each fit starts close to the last."""
MOST_TURNS = 70


class End(NamedTuple):
    """One end of an interval that is sought.

    Attributes:
        coordinate: its index.
        side: -1 for the lower end, 1 for the upper.
        fall: of the log-likelihood there.
        distance: a first guess at how far it lies from the estimate.
    """

    coordinate: Array
    side: Array
    fall: Array
    distance: Array


class _Bracket(NamedTuple):
    """The outermost fit inside the interval, the nearest coordinate outside it, and the coordinate to try next."""

    inner: Solution
    outer: Array
    guess: Array
    done: Array
    turns: Array


def with_own_coordinate(objective: Objective, point: Point, index: Scalar) -> tuple[Objective, Point]:
    """The objective and the point such that coordinate `index` is one parameter, which can then be held.

    Only the load's variance needs a change, which is to drop the anchor.
    """
    family = objective.family
    is_level = family.parameters.indicator([family.model.level])[index]
    objective = objective.anchored(jnp.where(is_level, 0, family.anchored))
    return objective, jnp.where(is_level, family.unanchored(point), point)


def _furthest_inside(maximum: Maximum, end: End) -> Solution:
    """The point of the scan furthest toward an end that is still inside the interval, or else the maximum.

    An interval that sets out from here takes in any rival maximum.
    """
    solution = maximum.solution
    scan = maximum.scan
    reach = end.side * (scan.points[:, end.coordinate] - solution.point[end.coordinate])
    reach = jnp.where(scan.values < solution.local.value + end.fall, reach, 0)
    return solution._replace(point=jnp.where(reach.max() > 0, scan.points[jnp.argmax(reach)], solution.point))


def interval_end(maximum: Maximum, end: End) -> Array:
    """The coordinate at which the profile has fallen by `end.fall`; infinite if it never does."""
    inner = _furthest_inside(maximum, end)
    objective, point = with_own_coordinate(maximum.objective, inner.point, end.coordinate)
    change = jax.jacfwd(lambda at: with_own_coordinate(maximum.objective, at, end.coordinate)[1])(inner.point)
    # The change of coordinates is a shear, so its inverse is twice the identity less itself.
    back = 2 * jnp.eye(len(change), dtype=change.dtype) - change
    local = inner.local._replace(curvature=back.T @ inner.local.curvature @ back)
    return _walk_out(objective, inner._replace(point=point, local=local), maximum.solution.local.value, end)


def _walk_out(objective: Objective, inner: Solution, least: Array, end: End) -> Array:
    """Newton's method on the root of the profile's rise above `least`, which is almost a straight line.

    Once the end is bracketed, a step that leaves the bracket becomes a bisection.
    """
    index, side, fall, distance = end
    lowest = objective.lower[index]
    highest = objective.upper[index]
    bound = jnp.where(side > 0, highest, lowest)

    def advance(state: _Bracket) -> _Bracket:
        guess = state.guess
        box = hold(objective.lower, objective.upper, index, guess)
        found = minimise(objective.scoring, unsolved(follow(state.inner, index, guess)), *box, 0.05, 20)
        root = jnp.sqrt(jnp.maximum(found.local.value - least, 1e-12) / fall)  # 1 at the end.
        inside = root < 1
        inner = select(inside, found, state.inner)
        outer = jnp.where(inside, state.outer, guess)

        slope = side * found.local.gradient[index] / (2 * fall * root)
        without_slope = jnp.where(inside, root.dtype.type(STRIDE), root.dtype.type(-jnp.inf))
        proposal = guess + side * jnp.where(slope > 0, jnp.minimum((1 - root) / slope, STRIDE), without_slope)
        near = inner.point[index]
        bracketed = (side * (proposal - near) >= 0) & (side * (outer - proposal) >= 0)
        proposal = jnp.clip(jnp.where(bracketed, proposal, (near + outer) / 2), lowest, highest)

        is_open = inside & (guess == bound)
        done = is_open | (bracketed & (abs(root - 1) < 0.03)) | (abs(outer - near) < 1e-3)
        return _Bracket(inner, outer, jnp.where(is_open, side * jnp.inf, proposal), done, state.turns + 1)

    guess = jnp.clip(inner.point[index] + side * jnp.minimum(distance, STRIDE), lowest, highest)
    first = _Bracket(inner, jnp.full_like(guess, jnp.inf) * side, guess, jnp.array(False), jnp.zeros((), jnp.int32))
    return jax.lax.while_loop(lambda state: ~state.done & (state.turns < MOST_TURNS), advance, first).guess


def curve(maximum: Maximum, index: Scalar, coordinates: Float[Array, " points"], costly: bool) -> Array:
    """Twice the fall of the profile at ascending coordinates, over the inflation.

    Each is the best of a walk up, a walk down, the estimate and the scan. A `costly` objective gets one fit at each,
    from the estimate.
    """
    objective, point = with_own_coordinate(maximum.objective, maximum.point, index)
    visited = jnp.concatenate([point[None], maximum.scan.points])
    usable = jnp.concatenate([jnp.array([True]), jnp.isfinite(maximum.scan.values)])

    def fit_at(coordinate: Array, start: Point, tolerance: float, limit: int) -> Solution:
        box = hold(objective.lower, objective.upper, index, coordinate)
        return minimise(objective.scoring, unsolved(start), *box, tolerance, limit)

    def visit(previous: Point, coordinate: Array) -> tuple[Point, Array]:
        nearest = visited[jnp.argmin(jnp.where(usable, abs(visited[:, index] - coordinate), jnp.inf))]
        found = jax.vmap(lambda start: fit_at(coordinate, start, 0.03, 40))(jnp.stack([previous, nearest, point]))
        return found.point[jnp.argmin(found.local.value)], found.local.value.min()

    if costly:
        values = jax.lax.map(lambda coordinate: fit_at(coordinate, point, 0.1, 15).local.value, coordinates)
    else:
        up, down = jax.lax.scan(visit, point, jnp.concatenate([coordinates, coordinates[::-1]]))[1].reshape(2, -1)
        values = jnp.minimum(up, down[::-1])
    # The median of a posterior lies a little off the maximum.
    least = (
        maximum.solution.local.value
        if maximum.curve is None
        else jnp.minimum(values.min(), maximum.solution.local.value)
    )
    return 2 * (values - least) / maximum.inflation()[index]
