"""The covariance of an estimate.

The Whittle likelihood takes coefficients as independent, and they are not. So the covariance is not the inverse of the
Fisher matrix F but the sandwich F^-1 J F^-1, where J is the covariance of the score (Simons & Olhede 2013, eq. 212).
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.inference.batching import only_if
from jaxflex.inference.linalg import inverse
from jaxflex.inference.parameters import Point
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.inference.whittle import Whittle, in_band, information
from jaxflex.physics.matrices import Matrices, field_count, quadratic
from jaxflex.windows.window import Rows

Covariance = Float[Array, "n n"]
REPLICATES = 400
"""Draws in a parametric bootstrap: its standard errors are then good to 3.5%."""


def sandwich(fisher: Covariance, score_covariance: Covariance) -> Covariance:
    naive = inverse(fisher)
    return naive @ score_covariance @ naive


def overlap_covariance(slopes: Float[Array, "n entries rows"], rows: Rows, weight: Float[Array, " rows"]) -> Covariance:
    """J where the spectrum is smooth across the window's kernel, so that only the taper correlates coefficients."""
    if rows.overlap is None:
        return information(slopes, weight)
    return jnp.einsum("air,bir->ab", slopes @ rows.overlap, slopes) / 2


def leakage(objective: Whittle, point: Point, expected: Matrices) -> Float[Array, ""]:
    """The mean share of a row's power that has leaked in from below half its wavenumber.

    Rows fed by the same few long waves rise and fall together, which `overlap_covariance` does not see.
    """
    rows = objective.rows
    if rows.blur is None:
        return jnp.zeros((), point.dtype)
    from_below = jnp.where(rows.nodes[:, None] < rows.wavenumber[1][None] / 2, rows.blur, 0)
    leaked = objective.family.spectrum(rows.nodes, point) @ from_below
    share = quadratic(expected, leaked) / field_count(expected)
    weight = jnp.where(objective.weight > 0, jnp.sqrt(rows.count), 0)
    return jnp.sum(weight * share) / jnp.sum(weight)


def _replicated(argument: tuple[Whittle, Point, Callable[[Array], Matrices], Array, bool]) -> Covariance:
    objective, point, observe, key_data, refit = argument

    def statistic(key: Array) -> Point:
        observed = in_band(observe(key), objective.weight > 0)
        replica = eqx.tree_at(lambda each: each.observed, objective, observed)
        if not refit:
            return jax.grad(replica.misfit)(point)
        return minimise(replica.scoring, unsolved(point), replica.lower, replica.upper, tolerance=0.02, limit=60).point

    keys = jax.random.split(jax.random.wrap_key_data(key_data), REPLICATES)
    return jnp.atleast_2d(jnp.cov(jax.lax.map(statistic, keys, batch_size=8).T))


def bootstrap(
    objective: Whittle, point: Point, observe: Callable[[Array], Matrices], key: Array, refit: bool
) -> Covariance:
    """The covariance of refits, or else of the score, over spectra that `observe` draws from the fitted model."""
    argument = objective, point, observe, jax.random.key_data(key), refit
    return only_if(True, _replicated, argument, jnp.outer(point, point))
