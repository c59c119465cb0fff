"""Indicators of gravity that the topography does not express (Kirby & Swain 2009, section 7).

A plate shifts no phase, so an imaginary part in the free-air admittance is gravity that flexure does not explain.
It biases Te only near the transition from compensated to supported loads, and so is read there.

Curves are indexed [scale, node], longest wavelength first.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

COHERENCY_LIMIT = 0.5
ADMITTANCE_LIMIT = 0.05
"""mGal/m. Above these the noise is taken to bias Te."""


def near_transition(before: Bool[Array, "scales nodes"], first: int, count: int) -> Bool[Array, "scales nodes"]:
    """`count` scales, starting `first` after the longest at which `before` stops holding. None if it never does."""
    ends = before[:-1] & ~before[1:]
    transition = jnp.argmax(ends, axis=0) + 1
    offset = jnp.arange(len(before))[:, None] - transition - first
    return (offset >= 0) & (offset < count) & ends.any(0)


def _largest(values: Array, where: Array) -> Array:
    return jnp.where(where.any(0), jnp.where(where, values, 0).max(0), jnp.nan)


def coherency_noise(
    bouguer_coherence: Float[Array, "scales nodes"], free_air_admittance: Complex[Array, "scales nodes"]
) -> Float[Array, " nodes"]:
    """The largest normalised squared imaginary free-air coherency at the three scales past the Bouguer rollover."""
    imaginary_squared = free_air_admittance.imag**2
    normalised = imaginary_squared / (free_air_admittance.real**2 + imaginary_squared)
    return _largest(normalised, near_transition(bouguer_coherence >= 0.5, first=0, count=3))


def admittance_noise(free_air_admittance: Complex[Array, "scales nodes"], uncompensated: Array) -> Array:
    """The largest imaginary admittance at the five scales about the real part's rise to half of `uncompensated`."""
    near = near_transition(free_air_admittance.real < uncompensated / 2, first=-2, count=5)
    return _largest(abs(free_air_admittance.imag), near)


def biased(indicator: Array, limit: float) -> Array:
    """1 where noise biases Te, 0 where it does not, and NaN where there is no transition to judge it at."""
    return jnp.where(jnp.isnan(indicator), jnp.nan, indicator > limit)
