"""The gravity of gentle relief."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar

SLAB = 2 * math.pi * 6.6743e-11 * 1e5
"""2 pi G: the pull of a sheet of 1 kg/m^2, in mGal."""


def attraction(k: Float[Array, "*k"], distance: Scalar) -> Float[Array, "*k"]:
    """2 pi G exp(-k z): mGal per kg/m^2 of a sheet `distance` metres below (Simons & Olhede 2013, eq. 26)."""
    return SLAB * jnp.exp(-k * distance)
