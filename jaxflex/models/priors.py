"""What is known of a parameter before the data are seen."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxflex._arrays import Scalar, namespace

HALF_WIDTH = float(special.ndtri(0.975))
ENDLESS = 1e12
"""Stands for infinity, which has no derivative and no place in JSON."""


class Prior(NamedTuple):
    """A prior on a coordinate x, such as the logarithm of a parameter. Its negative logarithm is

        (freedom + 1) / 2 log(1 + z^2 / freedom)  +  (x / wall)^6  +  log(1 + exp(knee - x)),    z = (x - mean) / scale

    Each term vanishes at its default. With one form for all, the priors of a whole fit are five vectors.

    Attributes:
        freedom: that of Student's t. Few degrees give heavy tails, so that the data may overrule the mean.
        wall: ends those tails, and leaves the middle alone.
        knee: for x = log v, the density is even in log v above this, and even in v below it.
    """

    mean: Scalar = 0.0
    scale: Scalar = ENDLESS
    freedom: Scalar = ENDLESS
    wall: Scalar = ENDLESS
    knee: Scalar = -ENDLESS

    @classmethod
    def between(cls, low: Scalar, high: Scalar) -> "Prior":
        """The normal one whose `range` this is."""
        return cls((low + high) / 2, (high - low) / (2 * HALF_WIDTH))

    def expansion(self, x: Any) -> tuple[Any, Any, Any]:
        """The negative logarithm, its slope, and a curvature that is never negative.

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
        """The coordinates between which 95% of it lies, unless only its bounds limit it."""
        if self.scale >= ENDLESS:
            return None
        reach = special.stdtrit(self.freedom, 0.975) * self.scale
        if self.wall < ENDLESS:
            edges = np.linspace(0, 2 * self.wall, 401)
            density = np.exp(-self.expansion((edges[1:] + edges[:-1]) / 2)[0])
            reach = np.interp(0.95, np.cumsum(density) / density.sum(), edges[1:])
        return float(self.mean - reach), float(self.mean + reach)
