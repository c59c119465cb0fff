"""From what each tile says of log Te to its posterior, under one smoothness for the whole map."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxflex._arrays import Array, Scalar, put, take
from jaxflex.models.priors import HALF_WIDTH, Prior
from jaxflex.models.smoothness import Quadratic, Smoothness
from jaxflex.windows.cosines import Modes

BROAD = 1.5
"""The prior standard deviation of a tile's mean log Te, where the other tiles are not to narrow it."""
SKEW = 2.0
"""The posterior mean of log Te lies this many of its variances above its mode: the next term after Laplace's.

Where a spectrum's amplitude goes as Te^g, that term is g times the variance. The isostatic residual has g = 3, and the
rest of the evidence is not skewed. The mixture was found on plates whose Te varies.
"""
OPEN = 1.3
"""The factor by which an open end lies beyond its bound. Between tiles it then closes smoothly."""
NEARLY_UNIFORM = 0.2
"""A standard deviation of log Te that is within the error of a window."""
DECISIVE = 4.0
"""The gain in log marginal likelihood that makes a plate variable. Among 60 candidates, chance gives up to about 3."""


class FieldPrior(NamedTuple):
    """A stationary Gaussian field of log Te. `doubt` is the standard deviation of a tile's mean, before its data."""

    mean: Scalar
    smoothness: Smoothness
    doubt: float = BROAD


class AtPlaces(NamedTuple):
    """What one tile says at some places.

    Attributes:
        log_te: the posterior mean.
        below: the distance from that to the lower end of its interval. An open end lies beyond the bound of Te.
        above: likewise.
        prior_share: the share of the prior's variance that the data leave.
        resolution: the diameter, in m, of a disc with the area of the kernel that the estimate averages over.
    """

    log_te: Float[Array, " places"]
    below: Float[Array, " places"]
    above: Float[Array, " places"]
    prior_share: Float[Array, " places"]
    resolution: Float[Array, " places"]


def likeliest_prior(
    tiles: Quadratic, modes: Modes, candidates: Smoothness, overlap: float, on_mean: Prior
) -> FieldPrior:
    """The candidate, and the mean, with the greatest product of the tiles' marginal likelihoods.

    The logarithm of each is quadratic in the mean, so that is found in closed form, and a prior on it counts once.
    `overlap` is how many tiles count the same ground. The first candidate has the least variation, and stands unless
    another is far likelier.
    """

    def at_best_mean(smoothness: Smoothness) -> tuple[Array, Array]:
        deviations = smoothness.deviations(modes)

        def of_tile(tile: Quadratic) -> Array:
            absorbed = tile._replace(pull=tile.information[0]).mean(deviations)
            slope = tile.pull[0] - absorbed @ tile.pull
            curvature = tile.information[0, 0] - absorbed @ tile.information[0]
            return np.stack([tile.log_evidence(deviations), slope, curvature])

        sums = np.sum([of_tile(take(tiles, index)) for index in range(len(tiles.pull))], axis=0) / overlap
        at_zero, slope, curvature = sums + np.array([0, on_mean.mean, 1]) / on_mean.scale**2
        return at_zero + slope**2 / curvature / 2, slope / curvature

    evidence, means = np.transpose([at_best_mean(Smoothness(*each)) for each in zip(*candidates, strict=True)])
    best = np.nanargmax(evidence + DECISIVE * (candidates.variation == candidates.variation[0]))
    return FieldPrior(means[best], Smoothness(*(each[best] for each in candidates)), min(BROAD, float(on_mean.scale)))


def covariance_alone(tile: Quadratic, modes: Modes, prior: FieldPrior) -> Float[Array, "modes modes"]:
    """That of a tile's modes, with no help from the others' mean.

    A fault in the model of the loads is shared by many tiles, so their number must not narrow an interval.
    """
    deviations = prior.smoothness.deviations(modes)
    return tile.covariance(put(deviations, 0, max(deviations[0], prior.doubt)))


def posterior_at(
    tile: Quadratic, modes: Modes, prior: FieldPrior, widening: float, basis: Float[Array, "modes places"]
) -> AtPlaces:
    """Laplace's approximation, which is normal in log Te. The estimate draws on the mean of all tiles."""
    deviations = prior.smoothness.deviations(modes)
    pooled = tile.covariance(deviations)
    alone = covariance_alone(tile, modes, prior)

    def variance(covariance: Array) -> Array:
        return np.sum(basis * (covariance @ basis), axis=0)

    # The kernel has a sum of 1, so its area is the inverse of the integral of its square.
    kernel = tile.information @ alone @ basis
    area = modes.lengths[0] * modes.lengths[1] / np.maximum(np.sum(kernel**2, axis=0), 1)
    about_mean = tile.about(put(np.zeros_like(tile.pull), 0, prior.mean))
    log_te = prior.mean + (pooled @ about_mean.pull) @ basis
    reach = HALF_WIDTH * np.sqrt(widening * variance(alone))
    prior_share = variance(pooled) / variance(np.diag(deviations**2))
    log_te += SKEW * variance(pooled) * (1 - prior_share) ** 3  # Where the prior speaks, nothing is skewed.
    return AtPlaces(log_te, reach, reach, prior_share, 2 * np.sqrt(area / np.pi))


def _log_ends(window: Float[Array, "3"], bounds: tuple[float, float]) -> Float[Array, "3"]:
    return np.log(np.where(np.isnan(window), [np.nan, bounds[0] / OPEN, bounds[1] * OPEN], window))


def of_window(window: Float[Array, "3"], bounds: tuple[float, float], size: float, like: Array) -> AtPlaces:
    """The uniform plate of a window that is `size` wide, at some places. It is Te with its ends, NaN where open."""
    te, low, high = _log_ends(window, bounds)
    return AtPlaces(*(np.full_like(like, each) for each in (te, te - low, high - te, 1, size)))


def with_window(
    found: AtPlaces, window: Float[Array, "3"], prior: FieldPrior, bounds: tuple[float, float], least_felt: float
) -> AtPlaces:
    """With what the window finds on the same tile, from the whole curve of Te and with errors that real loads keep.

    On a plate that is nearly uniform the two ask the same question, so no interval is narrower than the window's. And a
    normal interval, which knows only the curvature at one peak, cannot tell that the likelihood levels off:

    - Below, where a plate is too weak for the band. A place below `least_felt` is then open too, and the lower
      end rises from there without a step.
    - Above, where it is too stiff for the tile. Every place is then open, since a chance likeness of the two loads
      passes for a weak spot, and its estimate is taken halfway to the window's.
    """
    te, lowest, highest = _log_ends(window, bounds)
    is_missing, open_below, open_above = np.isnan(window)
    if is_missing:
        return found
    is_comparable = prior.smoothness.variation < NEARLY_UNIFORM and not (open_below and open_above)
    reach = np.maximum(found.above, is_comparable * min(te - lowest, highest - te))
    low = found.log_te - reach
    high = np.maximum(found.log_te + reach, highest if open_above else 0)
    is_unfelt = open_below * np.clip(1 - (found.log_te - np.log(least_felt)) / np.log(OPEN), 0, 1)
    low -= is_unfelt * np.maximum(low - lowest, 0)
    log_te = found.log_te + open_above * np.maximum(te - found.log_te, 0) / 2
    return found._replace(log_te=log_te, below=log_te - low, above=high - log_te)


def mixed(first: AtPlaces, second: AtPlaces, probability: Scalar) -> AtPlaces:
    """Two readings as one with the same mean and variance. `probability` is that of the second."""
    mean = AtPlaces(*((1 - probability) * one + probability * other for one, other in zip(first, second, strict=True)))
    apart = HALF_WIDTH**2 * probability * (1 - probability) * (first.log_te - second.log_te) ** 2
    return mean._replace(below=np.sqrt(mean.below**2 + apart), above=np.sqrt(mean.above**2 + apart))


def ends(found: AtPlaces, lower: float, upper: float) -> tuple[Array, Array, Array]:
    """Te and the ends of its interval, in m, within its bounds. An open end is NaN."""
    low, te, high = (np.exp(found.log_te + each) for each in (-found.below, 0, found.above))
    return (
        np.clip(te, lower, upper),
        np.where(low < lower, np.nan, np.minimum(low, upper)),
        np.where(high > upper, np.nan, np.maximum(high, lower)),
    )


def as_draws(
    errors: Float[Array, "draws places"], te: Array, low: Array, high: Array, bounds: tuple[float, float]
) -> Array:
    """Draws of Te that have the ranks of some correlated errors, and at each place its median and its interval.

    Each half of the distribution is normal in log Te. An open end stands at the bound, and the draws stop there.
    """
    deviates = special.ndtri((np.arange(len(errors)) + 0.5) / len(errors)).astype(np.float32) / np.float32(HALF_WIDTH)
    scores = np.empty(errors.shape, np.float32)
    np.put_along_axis(scores, errors.argsort(axis=0), deviates[:, None], axis=0)
    down, up = (abs(np.log(np.nan_to_num(end, nan=bound) / te)) for end, bound in zip((low, high), bounds, strict=True))
    scores *= np.where(scores < 0, np.float32(down), np.float32(up))
    return np.clip(np.float32(te) * np.exp(scores), *np.array(bounds, np.float32))
