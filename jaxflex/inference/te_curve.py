"""The posterior of Te as a curve: its quantiles, its ends and its moments."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxflex._arrays import INFINITY, Array, Scalar, frozen, namespace
from jaxflex.models.priors import HALF_WIDTH

NODES = 24
"""The number of values of Te at which the curve is computed, evenly spaced in log Te: 0.25 apart by default."""
FINE = 50 * (NODES - 1) + 1
"""The number of points to which cubics interpolate the curve. Cubics are exact for a normal posterior."""
DIP = 2.0
"""How far the interpolated curve may fall below two adjacent nodes, in log density, away from the best node."""
RULED_OUT = 3.0
"""An open end counts as closed if the posterior deviance at its bound is this many times the interval's threshold."""

AtNodes = Float[Array, " nodes"]
_PLACES = np.linspace(0, NODES - 1, FINE)
_INTERVAL = np.minimum(_PLACES.astype(int), NODES - 2)


def cubic_weights(place: Array) -> Float[Array, "*places nodes"]:
    """The Lagrange weights of the cubic through the four nearest nodes. Distant nodes do not affect the peak."""
    xp = namespace(place)
    first = xp.clip(xp.floor(place) - 1, 0, NODES - 4)[..., None]
    weights = xp.zeros(NODES, place.dtype)
    for i in range(4):
        lagrange = math.prod((place[..., None] - first - j) / (i - j) for j in range(4) if j != i)
        weights = xp.where(np.arange(NODES) == first + i, lagrange, weights)
    return weights


_CUBICS = cubic_weights(_PLACES)


def _interpolated(
    values: Float[Array, "curves nodes"], weights: Array, intervals: Array
) -> Float[Array, "curves places"]:
    """Curves at some places, given the weights of the cubics there and the node below each.

    A cubic rings beside a jump, as where a fit has stalled. So only the best node may have a deep dip beside it.
    """
    xp = namespace(values, weights)
    floors = xp.minimum(values[:, :-1], values[:, 1:])
    floors = xp.where(floors > values.min(axis=1, keepdims=True), floors - DIP, -INFINITY)
    return xp.maximum(values @ xp.asarray(weights, values.dtype).T, floors[:, intervals])


def filled(values: AtNodes) -> AtNodes:
    """Replace each value that is not finite by linear interpolation, or at an end by the nearest finite value."""
    xp = namespace(values)
    sound = xp.isfinite(values)
    values = xp.where(sound, values, 0)
    node = np.arange(len(values), dtype=np.int32)
    before = xp.where(sound & (node <= node[:, None]), node, -1).max(axis=1)
    after = xp.where(sound & (node >= node[:, None]), node, len(values)).min(axis=1)
    before, after = xp.where(before < 0, after, before), xp.where(after == len(values), before, after)
    share = ((node - before) / xp.maximum(after - before, 1)).astype(values.dtype)
    low, high = (xp.take(values, end, mode="clip") for end in (before, after))
    return low + share * (high - low)


class TeCurve(NamedTuple):
    """The marginal posterior of Te.

    Attributes:
        nodes: log Te.
        values: the negative logarithm of the posterior there, up to a constant, under one history or each of several.
        penalties: the part of `values` that comes from the prior on Te.
        variance_inflation: the divisor of the log-likelihood, which allows for correlated coefficients.
        odds: the negative logarithm of each history's prior probability.
    """

    nodes: AtNodes
    values: Float[Array, "*histories nodes"]
    penalties: AtNodes
    variance_inflation: Scalar
    odds: Scalar = np.float32(0)

    def fine(self, at_nodes: Array) -> Array:
        return namespace(at_nodes).asarray(_CUBICS, at_nodes.dtype) @ at_nodes

    def log_te(self) -> Float[Array, " fine"]:
        return namespace(self.nodes).linspace(self.nodes[0], self.nodes[-1], FINE)

    def falls(self, with_prior: bool = True) -> Float[Array, "histories fine"]:
        """The drop of the log posterior, or of the log marginal likelihood, from its maximum, under each history."""
        likelihood = (self.values - self.penalties).reshape(-1, NODES)
        at_nodes = (likelihood - likelihood.min()) / self.variance_inflation + with_prior * self.penalties
        falls = _interpolated(at_nodes, _CUBICS, _INTERVAL) + namespace(self.values).reshape(self.odds, (-1, 1))
        return falls - falls.min()

    def log_likelihood(self, log_te: Float[Array, " values"]) -> Float[Array, " values"]:
        """The log marginal likelihood, divided by `variance_inflation` and summed over the erosion histories.

        It is level beyond the first node and the last.
        """
        xp = namespace(self.values, log_te)
        places = xp.clip((log_te - self.nodes[0]) / (self.nodes[1] - self.nodes[0]), 0, NODES - 1)
        intervals = xp.minimum(places.astype(np.int32), NODES - 2)
        at_nodes = (self.values - self.penalties).reshape(-1, NODES) / self.variance_inflation
        by_history = -_interpolated(at_nodes, cubic_weights(places), intervals) - xp.reshape(self.odds, (-1, 1))
        greatest = frozen(by_history.max(axis=0))
        return greatest + xp.log(xp.exp(by_history - greatest).sum(axis=0))

    def deviance(self, with_prior: bool) -> Float[Array, " fine"]:
        """Twice the drop in log density from its maximum, after summing over the erosion histories."""
        xp = namespace(self.values)
        falls = self.falls(with_prior)
        fall = falls.min(axis=0)
        if len(falls) > 1:
            fall -= xp.log(xp.exp(fall - falls).sum(axis=0))
        return 2 * (fall - fall.min())

    def probabilities(self) -> Float[Array, " histories"]:
        masses = namespace(self.values).exp(-self.falls()).sum(axis=1)
        return masses / masses.sum()

    def given(self, histories: slice) -> "TeCurve":
        return self._replace(values=self.values[histories], odds=namespace(self.odds).asarray(self.odds)[histories])

    def median_and_interval(self, if_open: Scalar = np.nan) -> Float[Array, "3"]:
        """The median of Te and the ends of its 95% interval, in m. `if_open` stands for an open end, or for each."""
        xp = namespace(self.values)
        te = xp.exp(self.quantiles([0.5, 0.025, 0.975]))
        return xp.concatenate([te[:1], xp.where(self.open_ends(HALF_WIDTH**2), xp.asarray(if_open, te.dtype), te[1:])])

    def weights(self) -> Float[Array, " fine"]:
        density = namespace(self.values).exp(-self.deviance(with_prior=True) / 2)
        return density / density.sum()

    def density(self) -> Float[Array, " fine"]:
        """The posterior density of log Te."""
        weights = self.weights()
        return weights / namespace(weights).trapezoid(weights, self.log_te())

    def quantiles(self, shares: Scalar) -> Array:
        """The values of log Te below which some shares of the posterior lie."""
        xp = namespace(self.values)
        density = self.weights() + 1e-12
        between = density[1:] + density[:-1]
        above = xp.cumsum(between) / between.sum()
        # Each step of the fine grid counts for the part of it that lies below the share.
        below = xp.clip(1 + (xp.asarray(shares, above.dtype)[..., None] - above) * between.sum() / between, 0, 1)
        return self.nodes[0] + (self.nodes[-1] - self.nodes[0]) * below.mean(axis=-1)

    def open_ends(self, threshold: Scalar) -> Bool[Array, "2"]:
        """Whether the data allow each bound of Te. It is then the bound, and not the data, that ends the interval."""
        ends = np.array([0, -1])
        allowed = self.deviance(with_prior=False)[ends] < threshold
        return allowed & (self.deviance(with_prior=True)[ends] < RULED_OUT * threshold)

    def spread_of(self, fits: Float[Array, "nodes free"]) -> Float[Array, "free free"]:
        """The covariance of the best fit as Te runs over its posterior."""
        weights = self.weights()
        fits = self.fine(fits - fits[self.values.argmin() % NODES])
        fits -= weights @ fits
        return fits.T @ (weights[:, None] * fits)
