"""Tests of a model, calibrated for the correlation between wavenumbers."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxflex._arrays import Array
from jaxflex._linalg import inverse
from jaxflex.likelihoods.whittle import Linearised, Whittle, information
from jaxflex.physics.matrices import Matrices, assemble, entries, from_residuals, pairs, root, whiten

INCOHERENT = 0.01
"""The p-value of `coherence_test` above which data show no flexure."""
RADIAL_BANDS = 4
"""The number of wavenumber bands in which the test of fit looks for departures from the model."""
DISTINCT = 0.15
"""A departure is tested only if this fraction of its variance is left after the parameters are regressed out."""


class Test(NamedTuple):
    """The outcome of a hypothesis test. A small `p_value` is evidence against the simpler model.

    Attributes:
        statistic: chi-squared with `degrees_of_freedom` if that model is true.
    """

    statistic: float
    degrees_of_freedom: float
    p_value: float


def bands(weight: Float[Array, " rows"], wavenumber: Float[Array, " rows"], count: int) -> Float[Array, "count rows"]:
    """Indicators of bands that widen with wavenumber: the j-th ends at (j / count)^2 of the coefficients."""
    share = np.sum(np.where(wavenumber[None] < wavenumber[:, None], weight[None], 0), axis=1) / weight.sum()
    band = np.floor(count * np.sqrt(share))
    return ((band[None] == np.arange(count)[:, None]) & (weight > 0)[None]).astype(weight.dtype)


def _kinds_of_departure(expected: Matrices) -> Float[Array, "entries entries rows"]:
    """Changes of the spectra that each move one entry of the whitened matrix.

    For two fields these are the power of the first, the admittance, and the power that the admittance leaves.
    """
    factor = root(expected)
    fields = len(factor)
    zero = np.zeros_like(factor[0][0])
    column = [[factor[i][j] if j <= i else zero for i in range(fields)] for j in range(fields)]

    def departure(a: int, b: int) -> Matrices:
        products = (column[a][i] * column[b][j] + column[b][i] * column[a][j] for i, j in pairs(fields))
        return assemble(*products) / (2 if a == b else 1)

    return np.stack([departure(a, b) for a, b in pairs(fields)])


def chi_squared(statistic: float, freedom: float) -> Test:
    return Test(float(statistic), float(freedom), float(special.chdtrc(freedom, statistic)))


def _sequential_test(covariance: np.ndarray, scores: np.ndarray) -> Test:
    """scores' covariance^-1 scores, leaving out scores that earlier ones almost fix."""
    statistic = freedom = 0.0
    for index in range(len(scores)):
        if (variance := covariance[index, index]) > DISTINCT:
            statistic += scores[index] ** 2 / variance
            freedom += 1
            share = covariance[index] / variance
            scores = scores - share * scores[index]
            covariance = covariance - np.outer(share, covariance[index])
    return chi_squared(statistic, freedom)


def lack_of_fit(whittle: Whittle, there: Linearised, patterns: Float[np.ndarray, "patterns rows"]) -> Test:
    """Neyman's C(alpha) score test.

    It looks for each kind of departure along each pattern. The part of a departure's score that the parameters could
    absorb is regressed out, so the test holds at any consistent estimate and needs no new fit.
    """
    expected = there.expected
    departures = (patterns[:, None, None] * _kinds_of_departure(expected)[None]).reshape(-1, *expected.shape)
    changes = np.concatenate([there.derivatives, departures])
    residual = whittle.observed - expected
    products = information(whiten(expected, np.concatenate([changes, residual[None]])), whittle.weight)

    # A prior is one more observation of the parameters, which keeps them from absorbing all that they could.
    prior = whittle.parameters.penalty(there.point)
    size = len(there.point)
    scores = products[:-1, -1].copy()
    scores[:size] -= prior.gradient
    covariance = np.array(whittle.sampling.score_covariance(whittle, there, changes))
    covariance[:size, :size] += prior.curvature
    absorbed = products[size:-1, :size] @ inverse(products[:size, :size] + prior.curvature)
    leftover = np.concatenate([-absorbed, np.eye(len(departures))], axis=1)
    leftover /= np.sqrt(covariance.diagonal()[size:] + 1e-12)[:, None]
    return _sequential_test(leftover @ covariance @ leftover.T, leftover @ scores)


def coherence_test(whittle: Whittle) -> Test:
    """A test of no coherence between two fields. Any plate leaves some at long wavelengths.

    By chance, the correlation in a row of n coefficients has the variance 1 / n. It is pooled in four bands of log k.
    The longest two are also tested for the negative sign that a root gives, and the smaller p-value is kept.
    """
    topography, cross, gravity = entries(from_residuals(whittle.observed, whittle.family.admittances))
    log_k = np.log(whittle.rows.wavenumber[1])
    band = np.digitize(log_k, np.linspace(log_k.min(), log_k.max(), 5)[1:-1])
    sums, counts = (np.bincount(band, whittle.weight * each) for each in (cross / np.sqrt(topography * gravity), 1))
    anywhere = chi_squared(float(np.sum(sums**2 / np.maximum(counts, 1))), 4)
    mirrored = special.ndtr(np.min(sums.cumsum()[:2] / np.sqrt(np.maximum(counts.cumsum()[:2], 1))))
    return anywhere._replace(p_value=min(anywhere.p_value, float(mirrored)))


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
