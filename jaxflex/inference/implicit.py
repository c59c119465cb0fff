"""The derivative of a maximum, by the implicit function theorem.

At a maximum the gradient g is zero, and stays zero as the data move. So the maximum moves by -H^-1 dg, where H is the
Hessian. The search itself is never differentiated, and the cost does not depend on its length.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import exact_products, namespace
from jaxflex._linalg import inverse, restrict, times
from jaxflex.inference.solver import Box
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Point


def differentiable(likelihood: Likelihood, point: Point, box: Box) -> Point:
    """A batch of minima in a box that were found without derivatives, now moving with the data, model and bounds."""
    xp = namespace(point)
    inside = (point > box.lower) & (point < box.upper)
    point = xp.where(inside, point, xp.where(point <= box.lower, *box))
    return point if xp is np else _minimum(likelihood, point, inside)


@eqx.filter_custom_jvp
def _minimum(likelihood: Likelihood, point: Point, inside: Array) -> Point:
    return point


def _gradient(likelihood: Likelihood, point: Point) -> Point:
    return jax.grad(lambda at: likelihood.value(at).sum())(point)


@_minimum.def_jvp
@exact_products
def _minimum_jvp(primals: Any, tangents: Any) -> tuple[Point, Point]:
    likelihood, point, inside = primals
    # A coordinate on a bound is carried by that bound, and the others adjust to it.
    carried = jnp.zeros_like(point) if tangents[1] is None else jnp.where(inside, 0, tangents[1])
    _, change_of_gradient = eqx.filter_jvp(_gradient, (likelihood, point), (tangents[0], carried))

    def column(axis: Point) -> Point:
        return jax.jvp(lambda at: _gradient(likelihood, at), (point,), (jnp.broadcast_to(axis, point.shape),))[1]

    hessian = jnp.moveaxis(jax.lax.map(column, jnp.eye(point.shape[-1], dtype=point.dtype)), 0, -1)
    response = inverse(restrict(hessian, inside))
    # A fit with no curvature has no derivative. Zero keeps it out of the gradient of what a batch shares.
    usable = jnp.isfinite(response).all(axis=(-2, -1), keepdims=True) & inside[..., :, None] & inside[..., None, :]
    return point, carried - times(jnp.where(usable, response, 0), change_of_gradient)
