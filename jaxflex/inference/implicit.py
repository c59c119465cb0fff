"""The derivative of a maximum, by the implicit function theorem.

At a maximum the gradient g is zero, and stays zero as the data move. So the maximum moves by -H^-1 dg, where H is the
Hessian. The search itself is never differentiated, and the cost does not depend on its length.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import INFINITY, Array, exact_products, has_accelerator, namespace, take
from jaxflex._linalg import inverse, restrict, solve, times
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import Box, Solution
from jaxflex.inference.sweep import FITS_AT_ONCE, laplace, nodes_of
from jaxflex.inference.te_curve import NODES, AtNodes
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Local, Point

NEGLIGIBLE_WEIGHT = 1e-4
"""A node of a curve is left out of a gradient if its weight there is under this share of the greatest."""


def differentiable(likelihood: Likelihood, solution: Solution, box: Box) -> tuple[Point, Local]:
    """Attach implicit derivatives, in the data, the model and the bounds, to minima and to the objective there."""
    point = solution.point
    xp = namespace(point)
    inside = (point > box.lower) & (point < box.upper)
    point = xp.where(inside, point, xp.where(point <= box.lower, *box))
    return (point, solution.local) if xp is np else _minimum(likelihood, point, inside, solution.local)


@eqx.filter_custom_jvp
def _minimum(likelihood: Likelihood, point: Point, inside: Array, local: Local) -> tuple[Point, Local]:
    return point, local


@_minimum.def_jvp
@exact_products
def _minimum_jvp(primals: Any, tangents: Any) -> Any:
    likelihood, point, inside, local = primals
    moves = jax.tree.map(lambda _, change: change is not None, likelihood, tangents[0], is_leaf=lambda x: x is None)
    moving, still = eqx.partition(likelihood, moves)
    _, linear = jax.linearize(lambda moving, point: eqx.combine(moving, still).scoring(point), moving, point)

    def column(axis: Point) -> Local:
        return linear(jax.tree.map(jnp.zeros_like, moving), jnp.broadcast_to(axis, point.shape))

    columns = jax.lax.map(column, jnp.eye(point.shape[-1], dtype=point.dtype))

    def change_along(step: Point) -> Local:
        by_column = jnp.moveaxis(step, -1, 0)
        return Local(
            *((each * by_column.reshape(by_column.shape + (1,) * rank)).sum(0) for rank, each in enumerate(columns))
        )

    response = inverse(restrict(jnp.moveaxis(columns.gradient, 0, -1), inside))
    # A fit with no curvature has no derivative. Zero keeps it out of the gradient of what a batch shares.
    usable = jnp.isfinite(response).all(axis=(-2, -1), keepdims=True) & inside[..., :, None] & inside[..., None, :]
    # A coordinate on a bound is carried by that bound, and the others adjust to it.
    carried = jnp.zeros_like(point) if tangents[1] is None else jnp.where(inside, 0, tangents[1])
    direct = linear(tangents[0], jnp.zeros_like(point))
    moved = carried - times(jnp.where(usable, response, 0), direct.plus(change_along(carried)).gradient)
    return (point, local), (moved, direct.plus(change_along(moved)))


@eqx.filter_custom_vjp
def differentiable_curve(likelihood: Likelihood, fits: Solution, values: AtNodes) -> AtNodes:
    """The values of Laplace's integral at some fits, with their gradient in the data, the model and the priors.

    The gradient is found by the adjoint method. If L is the integral and g the gradient of the objective, then

        dL = (the change of L at a fixed point) - lambda' (the change of g there),    H lambda = dL / d(point).

    So one solve with the Hessian serves every input, and the nodes that carry no weight cost nothing.
    """
    return values


@differentiable_curve.def_fwd
def _curve_forward(perturbed: Any, likelihood: Likelihood, fits: Solution, values: AtNodes) -> Any:
    return values, None


@differentiable_curve.def_bwd
@exact_products
def _curve_backward(
    _: None, weights: AtNodes, perturbed: Any, likelihood: Likelihood, fits: Solution, values: AtNodes
) -> Any:
    moving, still = eqx.partition(likelihood, perturbed)
    weights = jnp.where(values < INFINITY, weights, 0)
    order = jnp.argsort(-abs(weights))
    needed = jnp.sum(abs(weights) > NEGLIGIBLE_WEIGHT * abs(weights).max())
    size = NODES if has_accelerator() else FITS_AT_ONCE

    def add_nodes(state: tuple[Array, Any]) -> tuple[Array, Any]:
        first, total = state
        nodes = jax.lax.dynamic_slice_in_dim(order, first, size)
        # A node with no weight borrows the best fit, so that its derivative is finite.
        fitted = jnp.where(weights[nodes] != 0, nodes, order[0])
        gradient = _adjoint(moving, still, take(fits, fitted), fitted, weights[nodes])
        return first + size, jax.tree.map(jnp.add, total, gradient)

    zero = jax.tree.map(jnp.zeros_like, moving)
    return jax.lax.while_loop(lambda state: state[0] < needed, add_nodes, (jnp.zeros_like(needed), zero))[1]


def _adjoint(moving: Likelihood, still: Likelihood, fits: Solution, nodes: Array, weights: Array) -> Likelihood:
    """The gradient, in the `moving` part of a likelihood, of a weighted sum of Laplace's integral at some nodes."""

    def box_at_nodes(likelihood: Likelihood) -> Box:
        return box_of(likelihood).holding(likelihood.family.target, nodes_of(likelihood)[nodes])

    box = box_at_nodes(eqx.combine(moving, still))
    inside = (fits.point > box.lower) & (fits.point < box.upper)
    inside &= ~still.parameters.indicator([still.family.model.target])

    def integral_and_gradient(moving: Likelihood, point: Point) -> tuple[Array, Point]:
        likelihood = eqx.combine(moving, still)
        # A coordinate on a bound is carried by that bound.
        on_bounds = jnp.where(fits.point <= box.lower, *box_at_nodes(likelihood))
        local = likelihood.scoring(jnp.where(inside, point, on_bounds))
        return laplace(likelihood, local), local.gradient

    _, pull_back = jax.vjp(integral_and_gradient, moving, fits.point)

    def along_point(axis: Array) -> Point:
        return pull_back((jnp.full_like(weights, axis[0]), jnp.broadcast_to(axis[1:], fits.point.shape)))[1]

    rows = jax.lax.map(along_point, jnp.eye(fits.point.shape[-1] + 1, dtype=weights.dtype))
    of_integral, hessian = rows[0], jnp.moveaxis(rows[1:], 0, -1)
    # Far from the peak a fit may be too rough for its Hessian to be positive. The Fisher matrix then stands in.
    exact, rough = solve(restrict(jnp.stack([hessian, fits.local.curvature]), inside), jnp.stack(2 * [of_integral]))
    multipliers = jnp.where(jnp.isfinite(exact).all(axis=-1, keepdims=True), exact, rough)
    return pull_back((weights, -weights[:, None] * multipliers))[0]
