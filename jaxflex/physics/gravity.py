"""The gravity of low relief, approximated as a thin sheet of mass."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Module, Scalar, namespace

SLAB = 2 * math.pi * 6.6743e-11 * 1e5
"""2 pi G: the gravity of an infinite sheet of 1 kg/m^2, in mGal."""


def attraction(k: Float[Array, "*k"], distance: Scalar) -> Float[Array, "*k"]:
    """2 pi G exp(-k z): mGal per kg/m^2 of a sheet `distance` metres below (Simons & Olhede 2013, eq. 26)."""
    return SLAB * namespace(k, distance).exp(-k * distance)


class Observer(Module):
    """Where gravity is measured.

    Attributes:
        height: m above sea level, or above the mean radius.
        radius: the body's mean radius in m, or None over a plane.
    """

    height: Scalar = 0.0
    radius: Scalar | None = None

    def attraction(self, k: Float[Array, "*k"], depth: Scalar) -> Float[Array, "*k"]:
        """The gravity at the observer, in mGal, of a sheet of 1 kg/m^2 at a depth in m.

        On a sphere, degree l = k R - 1/2 at radius r attracts with 4 pi G (l + 1) / (2 l + 1) (r / r_observer)^(l + 2).
        """
        distance = self.height + depth
        if self.radius is None:
            return attraction(k, distance)
        half_degree = k * self.radius  # l + 1/2
        log_radius_ratio = jnp.log1p(-distance / (self.radius + self.height))
        return SLAB * (1 + 0.5 / half_degree) * jnp.exp((half_degree + 1.5) * log_radius_ratio)
