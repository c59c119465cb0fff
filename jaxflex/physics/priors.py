"""What is known of a parameter before the data are seen."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxflex._arrays import Scalar

Coordinates = Float[Array, " size"]
HALF_WIDTH = float(special.ndtri(0.975))


class Prior(eqx.Module):
    """The interface of independent priors on a parameter's coordinates, such as its logarithm."""

    @abc.abstractmethod
    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        """The negative logarithm of the density, up to a constant."""

    @abc.abstractmethod
    def precision(self, coordinates: Coordinates) -> Coordinates:
        """A curvature of the penalty along each coordinate that is never negative, for the solver's steps."""

    def range(self) -> tuple[float, float] | None:
        """The coordinates between which 95% of it lies, unless only its bounds limit it."""
        return None


@eqx.filter_jit
def _penalties(prior: Prior, coordinates: Any) -> Coordinates:
    return jax.vmap(prior.penalty)(coordinates[:, None])


class Normal(Prior):
    """Independent normal coordinates."""

    mean: Scalar
    deviation: Scalar

    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        return jnp.sum(((coordinates - self.mean) / self.deviation) ** 2) / 2

    def precision(self, coordinates: Coordinates) -> Coordinates:
        return jnp.ones_like(coordinates) / self.deviation**2

    def range(self) -> tuple[float, float]:
        reach = HALF_WIDTH * self.deviation
        return float(self.mean - reach), float(self.mean + reach)

    @classmethod
    def between(cls, low: Scalar, high: Scalar) -> "Normal":
        """The one whose `range` this is."""
        return cls((low + high) / 2, (high - low) / (2 * HALF_WIDTH))


class StudentT(Prior):
    """A sharp peak and heavy tails: each coordinate is usually near the mean, but the data may overrule that."""

    mean: Scalar
    scale: Scalar
    freedom: Scalar

    def _stretch(self, coordinates: Coordinates) -> Coordinates:
        return 1 + ((coordinates - self.mean) / self.scale) ** 2 / self.freedom

    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        return (self.freedom + 1) / 2 * jnp.sum(jnp.log(self._stretch(coordinates)))

    def precision(self, coordinates: Coordinates) -> Coordinates:
        """That of the normal which touches the penalty from above, as in iteratively reweighted least squares."""
        return (1 + 1 / self.freedom) / (self.scale**2 * self._stretch(coordinates))

    def range(self) -> tuple[float, float]:
        reach = special.stdtrit(self.freedom, 0.975) * self.scale
        return float(self.mean - reach), float(self.mean + reach)


class Walled(Prior):
    """A prior that is even about zero, times exp(-(x / wall)^6). That leaves its middle alone and ends its tails."""

    inner: Prior
    wall: Scalar

    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        return self.inner.penalty(coordinates) + jnp.sum((coordinates / self.wall) ** 6)

    def precision(self, coordinates: Coordinates) -> Coordinates:
        return self.inner.precision(coordinates) + 30 * coordinates**4 / self.wall**6

    def range(self) -> tuple[float, float]:
        edges = np.linspace(0, 2 * float(self.wall), 401)
        density = np.exp(-np.asarray(_penalties(self, (edges[1:] + edges[:-1]) / 2)))
        reach = float(np.interp(0.95, np.cumsum(density) / density.sum(), edges[1:]))
        return -reach, reach


class EvenAbove(Prior):
    """For a positive quantity v, the density 1 / (v + knee): even in log v above the knee, and even in v below it."""

    log_knee: Scalar

    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        return jnp.sum(jax.nn.softplus(self.log_knee - coordinates))

    def precision(self, coordinates: Coordinates) -> Coordinates:
        share = jax.nn.sigmoid(self.log_knee - coordinates)
        return share * (1 - share)
