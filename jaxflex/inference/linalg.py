"""Linear algebra on the few parameters of a fit. Plain array operations fuse across a batch, where LAPACK loops."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def solve(matrix: Float[Array, "n n"], right: Float[Array, "n m"]) -> tuple[Float[Array, "n m"], Bool[Array, ""]]:
    """Gauss-Jordan elimination of a symmetric matrix, and whether that matrix is positive definite."""
    size = matrix.shape[0]
    work, positive = jnp.concatenate([matrix, right], axis=1), jnp.array(True)
    for i in range(size):
        positive &= work[i, 0] > 0
        row = work[i, 1:] / work[i, 0]
        work = jnp.where((jnp.arange(size) == i)[:, None], row[None], work[:, 1:] - work[:, :1] * row[None])
    return work, positive


def restrict(matrix: Float[Array, "n n"], free: Bool[Array, " n"]) -> Float[Array, "n n"]:
    """The matrix among the free coordinates, with the identity for the rest."""
    return jnp.where(free[:, None] & free[None], matrix, jnp.eye(free.size, dtype=matrix.dtype))


def ridged(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The matrix with just enough on its diagonal to stay invertible when the data ignore a parameter."""
    return matrix + jnp.diag(abs(jnp.diag(matrix)) * (8 * jnp.finfo(matrix.dtype).eps) + 1e-9)


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(ridged(matrix), jnp.eye(matrix.shape[0], dtype=matrix.dtype))[0]
