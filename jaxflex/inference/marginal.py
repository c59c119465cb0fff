"""The posterior of Te with every other parameter integrated out.

At each of some values of Te the other parameters are fitted, and Laplace's approximation integrates over them:

    -log p(Te | data) = (the least objective there) + log det H / 2 + a constant

where H is the curvature in those parameters. One sweep gives the whole curve, so there is
no search among rival maxima, and a second peak or an open end shows.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, exact_products, frozen, select
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.linalg import inverse, log_determinant, restrict
from jaxflex.inference.maximum import Found, Maximum
from jaxflex.inference.objective import Local, Objective
from jaxflex.inference.parameters import Point
from jaxflex.inference.search import Scan
from jaxflex.inference.solver import Solution, follow, hold, minimise, unsolved
from jaxflex.inference.te_curve import NODES, AtNodes, TeCurve
from jaxflex.inference.whittle import Whittle

LOOSENESS = 200
"""The fit at a node may stop this many times further from its maximum than the final one. Its error is second order."""
MOST_STEPS = 40
RIVAL = 3.0
"""A start this many standard errors from a node's fit may lead to another."""
PATIENCE = 10
"""The first fit and the last may take this many times as many. Under a flat shield the first starts far off."""


def box_precision(objective: Objective) -> Float[Array, "free free"]:
    """The precision of a uniform distribution between the bounds, which is all that some parameters have."""
    return jnp.diag(12 / frozen(objective.upper - objective.lower) ** 2)


def _volume_term(objective: Objective, curvature: Float[Array, "free free"]) -> Float[Array, ""]:
    """log det H / 2, among the parameters other than Te."""
    others = ~objective.family.parameters.indicator([objective.family.model.target])
    return log_determinant(restrict(curvature + box_precision(objective), others)) / 2


def fit_at(objective: Objective, log_te: Scalar, start: Point, tolerance: Scalar, limit: Scalar) -> Solution:
    """The best fit with Te held."""
    box = hold(objective.lower, objective.upper, objective.family.target, log_te)
    return minimise(objective.scoring, unsolved(start), *box, tolerance, limit)


def _route() -> np.ndarray:
    """Pairs of a node and the neighbour that it starts from: out from the usual Te to each bound, and back.

    The last pair stands for the fit at the median, which has a place of its own after the nodes.
    """
    first = 3 * NODES // 5
    up = np.arange(NODES - 1)
    out = [(first, first), *zip(up[first:] + 1, up[first:], strict=True)]
    down = zip(up[::-1], up[::-1] + 1, strict=True)
    return np.array([*out, *down, *zip(up + 1, up, strict=True), (NODES, 0)], np.int32)


def _nodes(objective: Objective) -> AtNodes:
    index = objective.family.target
    return jnp.linspace(objective.lower[index], objective.upper[index], NODES)


def _as_curve(objective: Objective, values: AtNodes, points: Array, widening: Scalar) -> TeCurve:
    # A node at which the model cannot even be evaluated is ruled out.
    sound = jnp.isfinite(values)
    values = jnp.where(sound, values, frozen(jnp.where(sound, values, 0).max()) + 50)
    nodes = _nodes(objective)
    prior = objective.family.parameters.table[objective.family.model.target].prior
    penalties = jnp.zeros_like(nodes) if prior is None else jax.vmap(prior.penalty)(nodes[:, None])
    return TeCurve(nodes, values, penalties, points, widening)


def _median(curve: TeCurve) -> Array:
    return curve.quantiles(jnp.asarray(0.5, curve.nodes.dtype))


def _sweep(objective: Objective, valid: Array, tolerance: Scalar, widening: Scalar) -> tuple[AtNodes, Array, Solution]:
    """The value and the best fit at each node, and the fit at the median. One loop makes all, so it is compiled once.

    Real ground can have rival fits at one Te, such as one with strong unexpressed loads and one without. A fit that
    follows its neighbour stays with its own kind until that ends. So each node is approached from both sides, and
    keeps the better fit. An approach that heads for the fit which the node already has is not made.
    """
    index = objective.family.target
    nodes = _nodes(objective)
    limit = jnp.where(valid, MOST_STEPS, 1)

    def visit(state: tuple[Solution, Array], leg: Array) -> tuple[tuple[Solution, Array], Array]:
        fits, values = state
        node, neighbour = leg
        is_last = node == NODES
        curve = _as_curve(objective, values[:-1], fits.point[:-1], widening)
        log_te = jax.lax.cond(is_last, _median, lambda _: nodes[jnp.minimum(node, NODES - 1)], curve)
        neighbour = jnp.where(is_last, jnp.argmin(abs(nodes - log_te)), neighbour)
        known, previous = (jax.tree.map(lambda leaf, at=at: leaf[at], fits) for at in (node, neighbour))
        start = follow(previous, index, log_te)
        offset = start - known.point
        is_new = jnp.isinf(values[node]) | (offset @ known.local.curvature @ offset > RIVAL**2)
        allowed = jnp.where(is_last | (node == neighbour), PATIENCE * limit, jnp.where(is_new, limit, 0))
        nearness = jnp.where(is_last, tolerance, jnp.minimum(LOOSENESS * tolerance, 0.2))
        found = fit_at(objective, log_te, start, nearness, allowed)
        # The step that was not taken would have gained half the square of the distance.
        least = found.local.value - jnp.minimum(found.distance, 1) ** 2 / 2
        value = least + _volume_term(objective, found.local.curvature)
        better = (value < values[node]) | jnp.isinf(values[node])
        kept = select(better, (found, value), (known, values[node]))
        return jax.tree.map(lambda leaf, new: leaf.at[node].set(new), state, kept), found.steps

    start = unsolved(objective.family.parameters.start)
    unvisited = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (NODES + 1, *leaf.shape)), (start, start.local.value))
    (fits, values), steps = jax.lax.scan(visit, unvisited, jnp.asarray(_route()))
    at_median = jax.tree.map(lambda leaf: leaf[-1], fits)
    return values[:-1], fits.point[:-1], at_median._replace(steps=steps.sum())


def held(objective: Objective, log_te: Array, point: Point) -> Point:
    """A fit with Te held, now moving with the data, the model and that Te."""
    box = hold(objective.lower, objective.upper, objective.family.target, log_te)
    boxed = eqx.tree_at(lambda each: (each.family.parameters.lower, each.family.parameters.upper), objective, box)
    return differentiable(boxed, point)


@eqx.filter_custom_jvp
def _differentiable_values(objective: Objective, nodes: AtNodes, values: AtNodes, points: Array) -> AtNodes:
    """The values of a sweep, which is never differentiated itself. Only a derivative pays for computing them again."""
    return values


@_differentiable_values.def_jvp
@exact_products
def _values_jvp(primals: Any, tangents: Any) -> tuple[AtNodes, AtNodes]:
    objective, nodes, values, points = primals

    def recomputed(objective: Objective, nodes: AtNodes) -> AtNodes:
        def at(log_te: Array, point: Point) -> Array:
            local: Local = objective.scoring(held(objective, log_te, point))
            return local.value + _volume_term(objective, local.curvature)

        return jax.vmap(at)(nodes, points)

    return values, eqx.filter_jvp(recomputed, (objective, nodes), tuple(tangents[:2]))[1]


def marginalise(objective: Whittle, valid: Array, tolerance: Scalar, widening: Scalar) -> Found:
    """The fit at the posterior median of Te, with the whole curve."""
    values, points, solution = _sweep(*frozen((objective, valid, tolerance, widening)))
    values = _differentiable_values(objective, _nodes(objective), values, points)
    curve = _as_curve(objective, values, points, widening)
    point = held(objective, _median(curve), solution.point)
    return Found(solution, Scan(curve.points, curve.values), point, curve)


def with_widened_curve(maximum: Maximum) -> Maximum:
    """The posterior, widened as the covariance at its median says that correlated coefficients require."""
    curve = maximum.curve
    assert curve is not None
    index = maximum.objective.family.target
    true = curve.temperature * maximum.covariance
    curve = curve._replace(temperature=true[index, index] / inverse(maximum.information)[index, index])
    # By the law of total variance: the spread at one Te, and the spread of the fits along the curve.
    at_one_te = true - jnp.outer(true[index], true[index]) / true[index, index]
    return maximum._replace(covariance=at_one_te + curve.spread_of_fits(), curve=curve)
