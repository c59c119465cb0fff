"""The derivative of a maximum, by the implicit function theorem.

At a maximum the gradient g is zero, and stays zero as the data move. So the maximum moves by -H^-1 dg, where H is the
Hessian. The search itself is never differentiated, and the cost does not depend on its length.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxflex._arrays import exact_products
from jaxflex.inference.linalg import inverse, restrict
from jaxflex.inference.objective import Objective
from jaxflex.inference.parameters import Point


def differentiable(objective: Objective, point: Point) -> Point:
    """`point`, a minimum found without derivatives, now moving with the data, the model and the bounds."""
    lower = objective.lower
    upper = objective.upper
    inside = (point > lower) & (point < upper)
    return _minimum(objective, jnp.where(inside, point, jnp.where(point <= lower, lower, upper)), inside)


@eqx.filter_custom_jvp
def _minimum(objective: Objective, point: Point, inside: Array) -> Point:
    return point


@_minimum.def_jvp
@exact_products
def _minimum_jvp(primals: Any, tangents: Any) -> tuple[Point, Point]:
    objective, point, inside = primals
    # A coordinate on a bound is carried by that bound, and the others adjust to it.
    carried = jnp.zeros_like(point) if tangents[1] is None else jnp.where(inside, 0, tangents[1])
    _, change_of_gradient = eqx.filter_jvp(
        lambda o, p: jax.grad(o.value)(p), (objective, point), (tangents[0], carried)
    )
    response = inverse(restrict(objective.hessian(point), inside))
    # A fit with no curvature has no derivative. Zero keeps it out of the gradient of what a batch shares.
    response = jnp.where(jnp.isfinite(response).all() & inside[:, None] & inside[None], response, 0)
    return point, carried - response @ change_of_gradient
