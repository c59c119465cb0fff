"""The posterior of Te as a curve: its quantiles, its ends and its moments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import interpolate

from jaxflex._arrays import Scalar

NODES = 25
"""Values of Te at which the curve is computed, even in log Te from bound to bound: a quarter apart by default."""
FINE = 1201
"""The points to which a cubic spline carries it. That is exact for a normal posterior, however sharp."""
DIP = 2.0
"""How far the curve may fall, in log density, between two other nodes."""
RULED_OUT = 3.0
"""A bound that the data allow counts as closed only if the prior puts it this many times as far off as the interval."""

AtNodes = Float[Array, " nodes"]
_SPLINE = interpolate.CubicSpline(np.linspace(0, 1, NODES), np.eye(NODES))(np.linspace(0, 1, FINE))
_INTERVAL = np.minimum(np.arange(FINE) * (NODES - 1) // (FINE - 1), NODES - 2)


class TeCurve(NamedTuple):
    """The marginal posterior of Te.

    Attributes:
        nodes: log Te.
        values: the negative logarithm of the posterior there, up to a constant.
        penalties: the part of those that is the prior on Te.
        points: the best fit at each node.
        temperature: what the logarithm is divided by, for the correlation between coefficients.
    """

    nodes: AtNodes
    values: AtNodes
    penalties: AtNodes
    points: Float[Array, "nodes free"]
    temperature: Scalar

    def _fine(self, at_nodes: Array) -> Array:
        return jnp.asarray(_SPLINE, at_nodes.dtype) @ at_nodes

    def log_te(self) -> Float[Array, " fine"]:
        return jnp.linspace(self.nodes[0], self.nodes[-1], FINE)

    def deviance(self, with_prior: bool) -> Float[Array, " fine"]:
        """Twice the fall of the log marginal likelihood from its maximum, or of the log posterior."""
        likelihood = self.values - self.penalties
        at_nodes = (likelihood - likelihood.min()) / self.temperature + with_prior * self.penalties
        # A spline rings beside a jump, as where a fit has stalled. So only the best node may have a deep dip beside it.
        floors = jnp.minimum(at_nodes[:-1], at_nodes[1:])
        floors = jnp.where(floors > at_nodes.min(), floors - DIP, -jnp.inf)
        fall = jnp.maximum(self._fine(at_nodes), floors[_INTERVAL])
        return 2 * (fall - fall.min())

    def _weights(self) -> Float[Array, " fine"]:
        return jax.nn.softmax(-self.deviance(with_prior=True) / 2)

    def quantiles(self, shares: Array) -> Array:
        """The values of log Te below which some shares of the posterior lie."""
        density = self._weights() + 1e-12
        below = jnp.concatenate([jnp.zeros(1, density.dtype), jnp.cumsum(density[1:] + density[:-1])])
        return jnp.interp(shares, below / below[-1], self.log_te())

    def open_ends(self, threshold: Scalar) -> Bool[Array, "2"]:
        """Whether the data allow each bound of Te. It is then the bound, and not the data, that ends the interval."""
        ends = jnp.array([0, -1])
        allowed = self.deviance(with_prior=False)[ends] < threshold
        return allowed & (self.deviance(with_prior=True)[ends] < RULED_OUT * threshold)

    def spread_of_fits(self) -> Float[Array, "free free"]:
        """The covariance of the best fit as Te runs over its posterior."""
        weights = self._weights()
        fits = self._fine(self.points - self.points[jnp.argmin(self.values)][None])
        fits -= (weights @ fits)[None]
        return fits.T @ (weights[:, None] * fits)
