"""What is known of a parameter before the data are seen."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar

Coordinates = Float[Array, " size"]


class Prior(eqx.Module):
    """The interface of a prior on a parameter's coordinates, such as the logarithm of a positive quantity."""

    @abc.abstractmethod
    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        """The negative logarithm of the density, up to a constant."""

    @abc.abstractmethod
    def precision(self, coordinates: Coordinates) -> Float[Array, "size size"]:
        """A curvature of the penalty that is never negative, for the solver's steps."""


class Normal(Prior):
    """Independent normal coordinates."""

    mean: Scalar
    deviation: Scalar

    def penalty(self, coordinates: Coordinates) -> Float[Array, ""]:
        return jnp.sum(((coordinates - self.mean) / self.deviation) ** 2) / 2

    def precision(self, coordinates: Coordinates) -> Float[Array, "size size"]:
        return jnp.diag(jnp.ones_like(coordinates) / self.deviation**2)
