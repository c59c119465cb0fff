"""Tests of a model, calibrated for the correlation between wavenumbers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from jaxtyping import Array, Float
from scipy import special

from jaxflex.inference.errors import Covariance
from jaxflex.inference.linalg import inverse
from jaxflex.inference.parameters import Point
from jaxflex.inference.whittle import Whittle, information
from jaxflex.physics.matrices import Matrices, assemble, pairs, root, whiten

RADIAL_BANDS = 4
"""The bands of wavenumber in each of which the spectra may depart from the model."""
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
    band = jnp.floor(count * jnp.sqrt(share))
    return ((band[None] == jnp.arange(count)[:, None]) & (weight > 0)[None]).astype(weight.dtype)


def _kinds_of_departure(expected: Matrices) -> Float[Array, "entries entries rows"]:
    """Changes of the spectra that each move one entry of the whitened matrix.

    For two fields these are the power of the first, the admittance, and the power that the admittance leaves.
    """
    factor = root(expected)
    fields = len(factor)
    zero = jnp.zeros_like(factor[0][0])
    column = [[factor[i][j] if j <= i else zero for i in range(fields)] for j in range(fields)]

    def departure(a: int, b: int) -> Matrices:
        products = (column[a][i] * column[b][j] + column[b][i] * column[a][j] for i, j in pairs(fields))
        return assemble(*products) / (2 if a == b else 1)

    return jnp.stack([departure(a, b) for a, b in pairs(fields)])


def _sequential_chi_squared(covariance: Covariance, scores: Array) -> tuple[Array, Array]:
    """scores' covariance^-1 scores and its degrees of freedom, leaving out scores that earlier ones almost fix."""

    def test_next(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Count one departure if enough of it is left, and take it out of the others."""
        matrix, scores, statistic, freedom = state
        variance = matrix[index, index]
        tested = variance > DISTINCT
        share = jnp.where(tested, matrix[index] / variance, 0)
        statistic += jnp.where(tested, scores[index] ** 2 / variance, 0)
        return matrix - jnp.outer(share, matrix[index]), scores - share * scores[index], statistic, freedom + tested

    nothing = jnp.zeros((), scores.dtype)
    return jax.lax.fori_loop(0, len(scores), test_next, (covariance, scores, nothing, nothing))[2:]


def lack_of_fit(
    objective: Whittle,
    point: Point,
    patterns: Float[Array, "patterns rows"],
    score_covariance: Callable[[Matrices, Array], Covariance],
) -> tuple[Array, Array, Array]:
    """The statistic, degrees of freedom and p-value of Neyman's C(alpha) score test.

    It looks for each kind of departure along each pattern. The part of a departure's score that the parameters could
    absorb is regressed out, so the test holds at any consistent estimate and needs no new fit. `score_covariance`
    gives J from the expected spectra and some changes of them.
    """
    expected, derivatives = objective.derivatives(point)
    departures = (patterns[:, None, None] * _kinds_of_departure(expected)[None]).reshape(-1, *expected.shape)
    changes = jnp.concatenate([derivatives, departures])
    residual = objective.observed - expected
    products = information(whiten(expected, jnp.concatenate([changes, residual[None]])), objective.weight)

    size = point.size
    scores = products[:-1, -1]
    covariance = score_covariance(expected, changes)
    fisher = products[:size, :size]
    if (parameters := objective.family.parameters).has_priors:
        # A prior is one more observation of the parameters, which keeps them from absorbing all that they could.
        precision = parameters.prior_precision(point)
        fisher += precision
        covariance = covariance.at[:size, :size].add(precision)
        scores = scores.at[:size].add(-jax.grad(parameters.penalty)(point))
    absorbed = products[size:-1, :size] @ inverse(fisher)
    leftover = jnp.concatenate([-absorbed, jnp.eye(len(departures), dtype=point.dtype)], axis=1)
    leftover /= jnp.sqrt(jnp.diag(covariance)[size:] + 1e-12)[:, None]
    statistic, freedom = _sequential_chi_squared(leftover @ covariance @ leftover.T, leftover @ scores)
    return statistic, freedom, gammaincc(freedom / 2, statistic / 2)


def likelihood_ratio(gain: float, true: np.ndarray, naive: np.ndarray, on_boundary: bool) -> Test:
    """Calibrate twice a gain in log-likelihood (Simons & Olhede 2013, eq. 235).

    It is a sum of chi-squared variables, weighted by the eigenvalues of the tested parameters' `true`
    covariance over their `naive` one. Satterthwaite's scaling matches its mean and variance.
    """
    if math.isnan(gain):
        return Test(math.nan, len(true), math.nan)
    ratio = np.linalg.solve(naive, true)
    sum_of_weights = float(np.trace(ratio))
    sum_of_squares = float(np.trace(ratio @ ratio))
    statistic = 2 * max(gain, 0) * sum_of_weights / sum_of_squares
    freedom = sum_of_weights**2 / sum_of_squares
    # One parameter at the end of its range gains nothing in half of all draws (Self & Liang 1987).
    halved = on_boundary and len(true) == 1 and gain > 1e-4
    return Test(statistic, freedom, float(special.chdtrc(freedom, statistic)) / (2 if halved else 1))
