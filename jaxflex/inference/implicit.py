"""The derivative of a maximum, by the implicit function theorem.

At a maximum the gradient g is zero, and stays zero as the data move. So the maximum moves by -H^-1 dg, where H is the
Hessian. The search itself is never differentiated, and the cost does not depend on its length.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import Array, exact_products, namespace
from jaxflex._linalg import inverse, restrict, times
from jaxflex.inference.solver import Box, Solution
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Local, Point


def differentiable(likelihood: Likelihood, solution: Solution, box: Box) -> tuple[Point, Local]:
    """Minima that were found without derivatives, and the objective there, now moving with the data, model and box."""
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
