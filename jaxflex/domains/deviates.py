"""Normal deviates, which are most of the cost of a simulation.

Each is the normal quantile of the midpoint that `jax.random.uniform` draws in float32, so single and double precision
agree. JAX's own quantile is not vectorised on a CPU, and would double the time of a study.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32
from scipy import special

MANTISSA = 23
"""The bits of a float32's fraction, and so the random bits of a deviate."""
PIECE_BITS = 6
"""The quantile's table has 64 pieces to each halving of the probability."""
DEGREE = 5
"""The degree of the polynomial in each piece, which is then accurate to 1e-13."""


@functools.cache
def _quantile_table() -> Float[np.ndarray, "power pieces"]:
    """For each piece of the lower tail, the quantile as a polynomial in the share of the piece."""
    pieces = 2**PIECE_BITS
    octave, piece = np.divmod(np.arange(MANTISSA * pieces), pieces)
    shares = (np.polynomial.chebyshev.chebpts1(DEGREE + 1) + 1) / 2
    probability = 2.0 ** (octave - MANTISSA - 1) * (1 + (piece + shares[:, None]) / pieces)
    return np.polynomial.polynomial.polyfit(shares, special.ndtri(probability), DEGREE)


def quantile(rank: UInt32[Array, " count"], dtype: Any) -> Float[Array, " count"]:
    """The normal quantile of the probability (rank + 1/2) / 2^23."""
    from_top = 2**MANTISSA - 1 - rank
    tail = (2 * jnp.minimum(rank, from_top) + 1).astype(jnp.int32).astype(jnp.float32)
    # A float's leading bits are its octave and its piece of that octave. The others are the share of the piece.
    bits = tail.view(jnp.int32) - np.float32(1).view(np.int32)
    share_bits = MANTISSA - PIECE_BITS
    piece = bits >> share_bits
    share = (bits & (2**share_bits - 1)).astype(dtype) / 2**share_bits
    below = jnp.zeros_like(share)
    for coefficients in _quantile_table()[::-1]:
        below = below * share + jnp.asarray(coefficients.astype(dtype)).at[piece].get(mode="promise_in_bounds")
    return jnp.where(rank < from_top, below, -below)


@functools.partial(jax.jit, static_argnums=(1, 2))
def noise(key: PRNGKeyArray, shape: tuple[int, ...], dtype: Any) -> Array:
    """Independent standard normal deviates."""
    count = math.prod(shape)
    ranks = jax.random.bits(key, (count,), jnp.uint32) >> (32 - MANTISSA)
    # A loop over two halves makes the compiler store the deviates, or it would compute them anew for every use.
    halves = jnp.pad(ranks, (0, count % 2)).reshape(2, -1)
    return jax.lax.map(functools.partial(quantile, dtype=dtype), halves).ravel()[:count].reshape(shape)
