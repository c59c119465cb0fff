"""Linear algebra on the few parameters of a fit, in array operations that run across a batch at once."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float

FEW = 64
"""Larger systems go to LAPACK, which takes the members of a batch one by one."""


def _eliminate(work: Array) -> Array:
    """One pivot of Gauss-Jordan elimination. Its row and column move to the end, so that the next is in the corner."""
    row = work[:1] / jnp.where(work[0, 0] > 0, work[0, 0], work.dtype.type(jnp.nan))
    return jnp.roll(jnp.concatenate([work[1:] - work[1:, :1] * row, row]), -1, axis=1)


@jax.jit
def solve(matrix: Float[Array, "n n"], right: Float[Array, "n m"]) -> Float[Array, "n m"]:
    """The solution of a symmetric system. It is NaN unless the matrix is positive definite."""
    size = matrix.shape[0]
    if size > FEW:
        return cho_solve((jnp.linalg.cholesky(matrix), True), right)
    augmented = jnp.concatenate([matrix, right], axis=1)
    return jax.lax.fori_loop(0, size, lambda _, work: _eliminate(work), augmented)[:, :-size]


@jax.jit
def log_determinant(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """That of a positive definite matrix, as the sum of the logarithms of its pivots."""
    pivots = jax.lax.scan(lambda work, _: (_eliminate(work), work[0, 0]), matrix, length=len(matrix))[1]
    return jnp.log(pivots).sum()


def restrict(matrix: Float[Array, "n n"], free: Bool[Array, " n"]) -> Float[Array, "n n"]:
    """The matrix among the free coordinates, with the identity for the rest."""
    return jnp.where(free[:, None] & free[None], matrix, jnp.eye(free.size, dtype=matrix.dtype))


def ridged(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The matrix with just enough on its diagonal to stay invertible when the data ignore a parameter."""
    return matrix + jnp.diag(abs(jnp.diag(matrix)) * (8 * jnp.finfo(matrix.dtype).eps) + 1e-9)


@jax.jit
def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(ridged(matrix), jnp.eye(matrix.shape[0], dtype=matrix.dtype))
