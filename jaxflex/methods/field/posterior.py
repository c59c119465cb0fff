"""The posterior of log Te on one tile, and its median, its interval and its draws at any places."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxflex._arrays import Array, Scalar, namespace, put
from jaxflex.inference.te_curve import RULED_OUT
from jaxflex.models.priors import HALF_WIDTH
from jaxflex.models.smoothness import Quadratic

Basis = Float[Array, "modes places"]


class Distribution(NamedTuple):
    """Probabilities on an even grid."""

    grid: Float[Array, " grid"]
    probabilities: Float[Array, "*batch grid"]

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance."""
        mean = self.probabilities @ self.grid
        return mean, (self.probabilities * (self.grid - mean[..., None]) ** 2).sum(axis=-1)

    def quantiles(self, shares: Array) -> Array:
        xp = namespace(self.probabilities)
        between = self.probabilities[1:] + self.probabilities[:-1] + 1e-12
        return xp.interp(shares, xp.pad(xp.cumsum(between) / between.sum(), (1, 0)), self.grid)


class AtPlaces(NamedTuple):
    """The posterior of log Te at some places.

    Attributes:
        log_te: the median.
        below: the distance from that to the lower end of the 95% interval.
        above: the distance to its upper end.
        allows_lowest: 1 where the data allow the tile's mean to lie at the lower bound of Te, and otherwise 0.
        allows_highest: the same for the upper bound.
    """

    log_te: Float[Array, " places"]
    below: Float[Array, " places"]
    above: Float[Array, " places"]
    allows_lowest: Float[Array, " places"]
    allows_highest: Float[Array, " places"]

    def mixed(self, other: "AtPlaces", probability: Scalar) -> "AtPlaces":
        """Approximate a mixture of two posteriors by its mean and variance. `probability` is the weight of `other`."""
        mean = AtPlaces(*((1 - probability) * own + probability * its for own, its in zip(self, other, strict=True)))
        apart = HALF_WIDTH**2 * probability * (1 - probability) * (self.log_te - other.log_te) ** 2
        return mean._replace(below=np.sqrt(mean.below**2 + apart), above=np.sqrt(mean.above**2 + apart))

    def ends(self, bounds: tuple[Scalar, Scalar]) -> tuple[Array, Array, Array]:
        """Te and the ends of its interval in m, within some bounds of log Te."""
        xp = namespace(self.log_te)
        te, low, high = (xp.exp(xp.clip(self.log_te + each, *bounds)) for each in (0, -self.below, self.above))
        return te, low, high

    def open_ends(self, bounds: tuple[Scalar, Scalar]) -> Bool[Array, "2 places"]:
        """Whether each end of the interval is open: it reaches the bound of Te, or the data allow that bound."""
        xp = namespace(self.log_te)
        room = xp.stack([self.log_te - bounds[0], bounds[1] - self.log_te]) / xp.stack([self.below, self.above])
        return room < xp.where(xp.stack([self.allows_lowest, self.allows_highest]) > 0.5, RULED_OUT**0.5, 1)


class TileField(NamedTuple):
    """The posterior of a tile's modes x of log Te. Given their mean t = `weights` x, they are normal.

    Attributes:
        modes: their posterior mean.
        covariance: their posterior covariance.
        mean: the posterior of t.
        allows_bounds: whether the data alone allow t to lie at each of its bounds.
    """

    modes: Float[Array, " modes"]
    covariance: Float[Array, "modes modes"]
    weights: Float[Array, " modes"]
    mean: Distribution
    allows_bounds: Bool[Array, "2"]

    def _gain(self) -> tuple[Float[Array, " modes"], Array]:
        """The regression of the modes on t, and the variance of t."""
        with_mean = self.covariance @ self.weights
        variance = self.weights @ with_mean
        return with_mean / variance, variance

    def at(self, basis: Basis) -> AtPlaces:
        """The posterior at some places.

        The interval of the mean and the scatter about it add in quadrature (Zou & Donner 2008).
        """
        xp = namespace(self.modes)
        low, median, high = self.mean.quantiles(np.array([0.025, 0.5, 0.975], basis.dtype))
        gain, variance = self._gain()
        gain = gain @ basis
        scatter = xp.maximum(xp.sum(basis * (self.covariance @ basis), axis=0) - gain**2 * variance, 0)
        log_te = self.modes @ basis + gain * (median - self.mean.moments()[0])
        below, above = (xp.sqrt((gain * (end - median)) ** 2 + HALF_WIDTH**2 * scatter) for end in (low, high))
        return AtPlaces(log_te, below, above, *(each + 0 * log_te for each in self.allows_bounds))

    def draws(self, deviates: Float[Array, "modes draws"]) -> Float[Array, "modes draws"]:
        """Draws of the modes, from standard normal deviates.

        The symmetric root of the covariance makes tiles that get the same white field err alike where they overlap.
        """
        errors = symmetric_power(self.covariance, 0.5) @ deviates
        gain, variance = self._gain()
        normal = self.weights @ errors
        true = self.mean.quantiles(special.ndtr(normal / np.sqrt(variance))) - self.mean.moments()[0]
        return self.modes[:, None] + errors + gain[:, None] * (true - normal)


def symmetric_power(matrix: Float[Array, "n n"], exponent: float) -> Float[Array, "n n"]:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-9 * values.max()) ** exponent @ vectors.T


def resolving_power(normal: Quadratic, deviations: Array, basis: Basis, area: float) -> tuple[Array, Array]:
    """The ratio of posterior to prior variance, and the width of the averaging kernel, at some places in a tile.

    The estimate is the true field under a kernel with a sum of 1. The width, in m, is the diameter of a disc with the
    area of that kernel, which is the inverse of the integral of its square. `area` is that of the plate.
    """
    left = np.sum(basis * (normal.covariance(deviations) @ basis), axis=0)
    kernel = normal.information @ normal.covariance(put(deviations, 0, 1e3)) @ basis
    return left / (deviations**2 @ basis**2), 2 * np.sqrt(area / np.pi / np.maximum(np.sum(kernel**2, axis=0), 1))
