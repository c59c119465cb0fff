"""The sandwich covariance F^-1 J F^-1, where J is the covariance of the score (Simons & Olhede 2013, eq. 212)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.inference.chart import Point
from jaxflex.inference.linalg import inverse
from jaxflex.inference.whittle import Whittle, information
from jaxflex.physics.matrices import Matrices, quadratic
from jaxflex.windows.window import Rows

Square = Float[Array, "n n"]


def sandwich(bread: Square, meat: Square) -> Square:
    outer = inverse(bread)
    return outer @ meat @ outer


def overlap_covariance(slopes: Float[Array, "n 3 rows"], rows: Rows, weight: Float[Array, " rows"]) -> Square:
    """J where the spectrum is smooth across the window's kernel, so that only the taper correlates coefficients."""
    if rows.overlap is None:
        return information(slopes, weight)
    return jnp.einsum("air,bir->ab", slopes @ rows.overlap, slopes) / 2


def leakage(objective: Whittle, point: Point, expected: Matrices) -> Float[Array, ""]:
    """The mean share of a row's power that has leaked in from below half its wavenumber.

    Rows fed by the same few long waves rise and fall together, which `overlap_covariance` does not see.
    """
    rows, used = objective.rows, objective.weight > 0
    if rows.blur is None:
        return jnp.zeros((), point.dtype)
    from_below = jnp.where(rows.nodes[:, None] < rows.wavenumber[1][None] / 2, rows.blur, 0)
    share = quadratic(expected, objective.chart.spectrum(rows.nodes, point) @ from_below)
    weight = jnp.where(used, jnp.sqrt(rows.count), 0)
    return jnp.sum(weight * share) / jnp.sum(weight)
