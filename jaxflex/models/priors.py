"""The prior distribution of a parameter."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxflex._arrays import Scalar, namespace

HALF_WIDTH = float(special.ndtri(0.975))
NEAR_INFINITY = 1e12
"""A large number that represents infinity, which has no derivative and cannot be written in JSON."""


class Prior(NamedTuple):
    """A prior on a coordinate x, such as the logarithm of a parameter. Its negative logarithm is

        (freedom + 1) / 2 log(1 + z^2 / freedom)  +  (x / wall)^6  +  log(1 + exp(knee - x)),    z = (x - mean) / scale

    Each term vanishes at its default. With one form for all, the priors of a whole fit are five vectors.

    Attributes:
        freedom: the degrees of freedom of Student's t. Few degrees give heavy tails, so that the data may overrule the
            mean.
        wall: the distance from zero at which the tails are cut off smoothly.
        knee: for x = log v, the density is uniform in log v above this, and uniform in v below it.
    """

    mean: Scalar = 0.0
    scale: Scalar = NEAR_INFINITY
    freedom: Scalar = NEAR_INFINITY
    wall: Scalar = NEAR_INFINITY
    knee: Scalar = -NEAR_INFINITY

    @classmethod
    def between(cls, low: Scalar, high: Scalar) -> "Prior":
        """The normal prior whose central 95% lies between two coordinates."""
        return cls((low + high) / 2, (high - low) / (2 * HALF_WIDTH))

    def expansion(self, x: Any) -> tuple[Any, Any, Any]:
        """The negative log-density, its derivative, and a curvature that is never negative.

        For Student's t that is the curvature of the normal which touches it from above, as in iteratively reweighted
        least squares.
        """
        xp = namespace(x, *self)
        z = (x - self.mean) / self.scale
        weight = (1 + 1 / self.freedom) / (1 + z**2 / self.freedom)
        outward = x / self.wall
        below = xp.exp(xp.clip(self.knee - x, -60, 60))
        share = below / (1 + below)
        return (
            (self.freedom + 1) / 2 * xp.log1p(z**2 / self.freedom) + outward**6 + xp.log1p(below),
            weight * z / self.scale + 6 * outward**5 / self.wall - share,
            weight / self.scale**2 + 30 * outward**4 / self.wall**2 + share * (1 - share),
        )

    def range(self) -> tuple[float, float] | None:
        """The central 95% interval of the prior, or None if the prior is flat."""
        if self.scale >= NEAR_INFINITY:
            return None
        reach = special.stdtrit(self.freedom, 0.975) * self.scale
        if self.wall < NEAR_INFINITY:
            edges = np.linspace(0, 2 * self.wall, 401)
            density = np.exp(-self.expansion((edges[1:] + edges[:-1]) / 2)[0])
            reach = np.interp(0.95, np.cumsum(density) / density.sum(), edges[1:])
        return float(self.mean - reach), float(self.mean + reach)
