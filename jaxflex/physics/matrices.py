"""Algebra of symmetric 2 x 2 matrices, held as their entries (11, 12, 22) on the second-last axis.

Code on the hot path takes matrices apart with `entries` before it computes on them. The compiler then drops
the stacking, and vectorises each entry.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

Matrices = Float[Array, "*batch 3 rows"]


def entries(matrix: Matrices) -> tuple[Array, Array, Array]:
    return matrix[..., 0, :], matrix[..., 1, :], matrix[..., 2, :]


def assemble(m11: Array, m12: Array, m22: Array) -> Matrices:
    return jnp.concatenate([entry[..., None, :] for entry in jnp.broadcast_arrays(m11, m12, m22)], axis=-2)


def factor(matrix: Matrices) -> tuple[Array, Array, Array]:
    """The first field's power, the second's regression on it, and the power that regression leaves.

    This stands in for the determinant, which leaves the range of float32.
    """
    m11, m12, m22 = entries(matrix)
    slope = m12 / m11
    return m11, slope, m22 - slope * m12


def whiten(matrix: Matrices, other: Matrices) -> Matrices:
    """L^-1 X L^-T for S = L L^T, scaled so that a plain dot product of two results is tr(S^-1 X S^-1 Y)."""
    power, slope, rest = factor(matrix)
    x11, x12, x22 = entries(other)
    cross = x12 - slope * x11
    return assemble(
        x11 * (1 / power),
        cross * (math.sqrt(2) / (jnp.sqrt(power) * jnp.sqrt(rest))),
        (x22 - slope * (x12 + cross)) * (1 / rest),
    )


def between_inverses(matrix: Matrices, other: Matrices) -> Matrices:
    """S^-1 X S^-1."""
    power, slope, rest = factor(matrix)
    w11, w12, w22 = entries(whiten(matrix, other))
    a22 = w22 / rest
    cross = w12 / (math.sqrt(2) * jnp.sqrt(power) * jnp.sqrt(rest))
    return assemble(w11 / power - 2 * slope * cross + slope**2 * a22, cross - slope * a22, a22)


def quadratic(matrix: Matrices, other: Matrices) -> Float[Array, "*batch rows"]:
    """tr(S^-1 X)."""
    w11, _, w22 = entries(whiten(matrix, other))
    return w11 + w22


def log_determinant(matrix: Matrices) -> Float[Array, "*batch rows"]:
    power, _, rest = factor(matrix)
    return jnp.log(power) + jnp.log(rest)


def unsheared(matrix: Matrices, shear: Array | float) -> Matrices:
    """The matrix of two fields, from that of the first and of the second less `shear` times the first."""
    m11, m12, m22 = entries(matrix)
    return assemble(m11, m12 + shear * m11, m22 + shear * (2 * m12 + shear * m11))
