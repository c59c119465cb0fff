"""From what each tile says of log Te to its posterior, under one smoothness for the whole map."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, put, take
from jaxflex.models.priors import HALF_WIDTH
from jaxflex.models.smoothness import Quadratic, Smoothness
from jaxflex.windows.cosines import Modes

BROAD = 1.5
"""The prior standard deviation of a tile's mean log Te, where the other tiles are not to narrow it."""
SKEW = 2.0
"""The posterior mean of log Te lies this many of its variances above its mode.

The likeliest value of a log standard deviation is low by its own variance. Were Te read only from the size of the
isostatic residual, which grows as Te^3, this would be 3. The rest of the evidence is not skewed.
"""
MODEL_ERROR = 0.07
"""The error of log Te that real loads leave however much data a tile has, as found on uniform plates."""
DECISIVE = 4.0
"""The gain in log marginal likelihood that makes a plate variable. Among 60 candidates, chance gives up to about 3."""


class FieldPrior(NamedTuple):
    """A stationary Gaussian field of log Te."""

    mean: Scalar
    smoothness: Smoothness


class AtPlaces(NamedTuple):
    """What one tile says at some places.

    Attributes:
        log_te: the posterior mean.
        variance: of that.
        prior_share: the share of the prior's variance that the data leave.
        resolution: the diameter, in m, of a disc with the area of the kernel that the estimate averages over.
    """

    log_te: Float[Array, " places"]
    variance: Float[Array, " places"]
    prior_share: Float[Array, " places"]
    resolution: Float[Array, " places"]


def _about_mean(tile: Quadratic, mean: Scalar) -> Quadratic:
    return tile.about(put(np.zeros_like(tile.pull), 0, mean))


def likeliest_prior(tiles: Quadratic, modes: Modes, candidates: Smoothness, overlap: Array) -> FieldPrior:
    """The candidate, and the mean, with the greatest product of the tiles' marginal likelihoods.

    The logarithm of each is quadratic in the mean, so that is found in closed form. `overlap` is how many
    tiles count the same ground. The first candidate has the least variation, and stands unless another is far likelier.
    """

    def at_best_mean(smoothness: Smoothness) -> tuple[Array, Array]:
        deviations = smoothness.deviations(modes)

        def of_tile(tile: Quadratic) -> Array:
            absorbed = tile.covariance(deviations) @ tile.information[0]
            slope = tile.pull[0] - absorbed @ tile.pull
            curvature = tile.information[0, 0] - absorbed @ tile.information[0]
            return np.stack([tile.log_evidence(deviations), slope, curvature])

        at_zero, slope, curvature = np.sum([of_tile(take(tiles, index)) for index in range(len(tiles.pull))], axis=0)
        return at_zero + slope**2 / curvature / 2, slope / curvature

    evidence, means = np.transpose([at_best_mean(Smoothness(*each)) for each in zip(*candidates, strict=True)])
    is_plain = candidates.variation == candidates.variation[0]
    best = np.nanargmax(evidence / overlap + DECISIVE * is_plain)
    return FieldPrior(means[best], Smoothness(*(each[best] for each in candidates)))


def posterior_at(tile: Quadratic, modes: Modes, prior: FieldPrior, basis: Float[Array, "modes places"]) -> AtPlaces:
    """The estimate draws on the mean of all tiles, and its variance does not.

    A fault in the model of the loads is shared by many tiles, so their number must not narrow an interval.
    """
    deviations = prior.smoothness.deviations(modes)
    pooled = tile.covariance(deviations)
    alone = tile.covariance(put(deviations, 0, max(deviations[0], BROAD)))

    def variance(covariance: Array) -> Array:
        return np.sum(basis * (covariance @ basis), axis=0)

    # The kernel has a sum of 1, so its area is the inverse of the integral of its square.
    kernel = tile.information @ alone @ basis
    area = modes.lengths[0] * modes.lengths[1] / np.maximum(np.sum(kernel**2, axis=0), 1)
    mode = prior.mean + (pooled @ _about_mean(tile, prior.mean).pull) @ basis
    prior_share = variance(pooled) / variance(np.diag(deviations**2))
    return AtPlaces(
        log_te=mode + SKEW * variance(pooled) * (1 - prior_share) ** 3,  # Where the prior speaks, nothing is skewed.
        variance=variance(alone),
        prior_share=prior_share,
        resolution=2 * np.sqrt(area / np.pi),
    )


def interval(log_te: Array, variance: Array, widening: float) -> tuple[Array, Array]:
    """The ends of the 95% interval of Te."""
    half_width = HALF_WIDTH * np.sqrt(widening * variance + MODEL_ERROR**2)
    return np.exp(log_te - half_width), np.exp(log_te + half_width)
