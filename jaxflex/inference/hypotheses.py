"""Tests of a model, calibrated for the correlation between wavenumbers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from jaxtyping import Array, Float
from scipy import stats

from jaxflex.inference.chart import Point
from jaxflex.inference.linalg import inverse
from jaxflex.inference.sandwich import Square
from jaxflex.inference.whittle import Whittle, information
from jaxflex.physics.matrices import Matrices, assemble, factor, whiten

DISTINCT = 0.15
"""The share of a departure's variance that must be left, once the parameters have taken theirs, for it to be tested."""


class Test(NamedTuple):
    """The outcome of a test. A small `p_value` speaks against the simpler model.

    Attributes:
        statistic: chi-squared with `degrees_of_freedom` if that model is true.
    """

    statistic: float
    degrees_of_freedom: float
    p_value: float


def bands(weight: Float[Array, " rows"], wavenumber: Float[Array, " rows"], count: int) -> Float[Array, "count rows"]:
    """Indicators of bands that widen with wavenumber: the j-th ends at (j / count)^2 of the coefficients."""
    share = jnp.sum(jnp.where(wavenumber[None] < wavenumber[:, None], weight[None], 0), axis=1) / weight.sum()
    return (jnp.floor(count * jnp.sqrt(share))[None] == jnp.arange(count)[:, None]) * (weight > 0)[None].astype(
        weight.dtype
    )


def lack_of_fit(
    objective: Whittle,
    point: Point,
    patterns: Float[Array, "patterns rows"],
    covariance: Callable[[Matrices, Array], Square],
) -> tuple[Array, Array, Array]:
    """Neyman's C(alpha) score test, which holds at any consistent estimate.

    It looks for departures along each pattern in three things: the power of the first field, the admittance,
    and the power that the admittance leaves. `covariance` gives J from the expected spectra and their changes.
    """
    expected, derivatives = objective.derivatives(point)
    power, slope, rest = factor(expected)
    cross, zero = jnp.sqrt(power) * jnp.sqrt(rest), jnp.zeros_like(power)
    kinds = jnp.stack(
        [
            assemble(power, power * slope, power * slope**2),
            assemble(zero, cross, 2 * slope * cross),
            assemble(zero, zero, rest),
        ]
    )
    departures = (patterns[:, None, None] * kinds[None]).reshape(-1, *expected.shape)
    changes, size = jnp.concatenate([derivatives, departures]), point.size
    products = information(
        whiten(expected, jnp.concatenate([changes, (objective.observed - expected)[None]])), objective.weight
    )
    fitted = products[size:-1, :size] @ inverse(products[:size, :size])
    leftover = jnp.concatenate([-fitted, jnp.eye(len(departures), dtype=point.dtype)], axis=1)
    whole = covariance(expected, changes)
    leftover /= jnp.sqrt(jnp.diag(whole)[size:] + 1e-12)[:, None]
    scores = leftover @ products[:-1, -1]

    def test_next(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Count one departure if enough of it is left, and take it out of the others."""
        matrix, scores, statistic, freedom = state
        tested = matrix[index, index] > DISTINCT
        share = jnp.where(tested, matrix[index] / matrix[index, index], 0)
        gain = jnp.where(tested, scores[index] ** 2 / matrix[index, index], 0)
        return (
            matrix - jnp.outer(share, matrix[index]),
            scores - share * scores[index],
            statistic + gain,
            freedom + tested,
        )

    nothing = jnp.zeros((), point.dtype)
    state: tuple[Array, ...] = leftover @ whole @ leftover.T, scores, nothing, nothing
    statistic, freedom = jax.lax.fori_loop(0, len(scores), test_next, state)[2:]
    return statistic, freedom, gammaincc(freedom / 2, statistic / 2)


def likelihood_ratio(gain: float, true: np.ndarray, naive: np.ndarray, on_boundary: bool) -> Test:
    """Calibrate twice a gain in log-likelihood (Simons & Olhede 2013, eq. 235).

    It is a sum of chi-squared variables, weighted by the eigenvalues of the tested parameters' `true`
    covariance over their `naive` one. Satterthwaite's scaling matches its mean and variance.
    """
    if math.isnan(gain):
        return Test(math.nan, len(true), math.nan)
    ratio = np.linalg.solve(naive, true)
    mean, square = float(np.trace(ratio)), float(np.trace(ratio @ ratio))
    statistic, freedom = 2 * max(gain, 0) * mean / square, mean**2 / square
    # One parameter at the end of its range gains nothing in half of all draws (Self & Liang 1987).
    halved = on_boundary and len(true) == 1 and gain > 1e-4
    return Test(statistic, freedom, float(stats.chi2.sf(statistic, freedom)) / (2 if halved else 1))
