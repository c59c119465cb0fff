"""Profile likelihoods: the best fit with one coordinate held, and the intervals that follow from it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar
from jaxflex.inference.chart import Point
from jaxflex.inference.objective import Objective
from jaxflex.inference.search import Scan
from jaxflex.inference.solver import Solution, follow, hold, minimise, unsolved

STRIDE = 1.0
"""The longest step outward, so that each fit starts close to the last."""


class _Bracket(NamedTuple):
    inner: Solution
    outer: Array
    guess: Array
    done: Array
    turns: Array


def lifted(objective: Objective, point: Point, index: Scalar) -> tuple[Objective, Point]:
    """The objective and the point in a chart where the parameter at `index` is a coordinate.

    Only the load's variance needs another chart, which is the one without an anchor.
    """
    chart = objective.chart
    lift = chart.indicator(["load_variance"])[index]
    objective = eqx.tree_at(lambda o: o.chart.anchored, objective, jnp.where(lift, 0, chart.anchored))
    return objective, jnp.where(lift, chart.natural(point), point)


def interval_end(
    objective: Objective, inner: Solution, least: Array, index: Scalar, side: Scalar, fall: Array, first_step: Array
) -> Array:
    """The coordinate at which the profile has risen `fall` above `least`; infinite if it never does.

    It sets out from `inner`, toward `side` (-1 or 1), by Newton's method on the root of the rise, which is
    almost a straight line. Once the end is bracketed, a step that leaves the bracket becomes a bisection.
    """
    lower, upper = objective.chart.lower, objective.chart.upper
    bound = jnp.where(side > 0, upper[index], lower[index])

    def within(value: Array) -> Array:
        return jnp.clip(value, lower[index], upper[index])

    def advance(state: _Bracket) -> _Bracket:
        inner, outer, guess, _, turns = state
        start = unsolved(follow(inner, index, guess))
        found = minimise(objective.scoring, start, *hold(lower, upper, index, guess), 0.05, 20)
        root = jnp.sqrt(jnp.maximum(found.local.value - least, 1e-12) / fall)
        inner = jax.tree.map(lambda new, old: jnp.where(root < 1, new, old), found, inner)
        outer = jnp.where(root < 1, outer, guess)
        slope = side * found.local.gradient[index] / (2 * fall * root)
        blind = jnp.where(root < 1, root.dtype.type(STRIDE), root.dtype.type(-jnp.inf))
        step = jnp.where(slope > 0, jnp.minimum((1 - root) / slope, STRIDE), blind)
        proposal, near = guess + side * step, inner.point[index]
        bracketed = (side * (proposal - near) >= 0) & (side * (outer - proposal) >= 0)
        proposal = within(jnp.where(bracketed, proposal, (near + outer) / 2))
        open_end = (root < 1) & (guess == bound)
        done = open_end | (bracketed & (abs(root - 1) < 0.03)) | (abs(outer - near) < 1e-3)
        return _Bracket(inner, outer, jnp.where(open_end, side * jnp.inf, proposal), done, turns + 1)

    guess = within(inner.point[index] + side * jnp.minimum(first_step, STRIDE))
    state = _Bracket(inner, jnp.full_like(guess, jnp.inf) * side, guess, jnp.array(False), jnp.zeros((), jnp.int32))
    return jax.lax.while_loop(lambda state: ~state.done & (state.turns < 70), advance, state).guess


def outermost(solution: Solution, scan: Scan, index: Scalar, side: Scalar, fall: Array) -> Solution:
    """The point of the scan furthest to one side that is still within `fall` of the best, or else the best.

    An interval that sets out from here takes in any rival maximum.
    """
    reach = side * (scan.points[:, index] - solution.point[index])
    reach = jnp.where(scan.values < solution.local.value + fall, reach, 0)
    return solution._replace(point=jnp.where(reach.max() > 0, scan.points[jnp.argmax(reach)], solution.point))


def curve(
    objective: Objective, point: Point, scan: Scan, index: Scalar, coordinates: Float[Array, " points"], costly: bool
) -> Float[Array, " points"]:
    """The profile at ascending coordinates: the best of a walk up, a walk down, the estimate and the scan.

    A `costly` objective gets one fit at each, from the estimate.
    """
    lower, upper = objective.chart.lower, objective.chart.upper
    known = jnp.concatenate([point[None], scan.points])
    usable = jnp.concatenate([jnp.array([True]), jnp.isfinite(scan.values)])

    def visit(previous: Point, coordinate: Array) -> tuple[Point, Array]:
        nearest = known[jnp.argmin(jnp.where(usable, abs(known[:, index] - coordinate), jnp.inf))]
        box = hold(lower, upper, index, coordinate)
        starts = jnp.stack([previous, nearest, point])
        found = jax.vmap(lambda start: minimise(objective.scoring, unsolved(start), *box, 0.03, 40))(starts)
        return found.point[jnp.argmin(found.local.value)], found.local.value.min()

    if costly:
        return jax.lax.map(
            lambda at: (
                minimise(objective.scoring, unsolved(point), *hold(lower, upper, index, at), 0.1, 15).local.value
            ),
            coordinates,
        )
    values = jax.lax.scan(visit, point, jnp.concatenate([coordinates, coordinates[::-1]]))[1].reshape(2, -1)
    return jnp.minimum(values[0], values[1, ::-1])
