"""Linear algebra on the few parameters of a fit, in array operations that run across a batch at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


@jax.jit
def solve(matrix: Float[Array, "n n"], right: Float[Array, "n m"]) -> Float[Array, "n m"]:
    """Gauss-Jordan elimination of a symmetric matrix. The result is NaN unless that is positive definite."""
    size = matrix.shape[0]

    # Each turn moves the pivot's row and column to the end, so that the next pivot is again in the corner.
    def eliminate(_: Array, work: Array) -> Array:
        row = work[:1] / jnp.where(work[0, 0] > 0, work[0, 0], work.dtype.type(jnp.nan))
        return jnp.roll(jnp.concatenate([work[1:] - work[1:, :1] * row, row]), -1, axis=1)

    return jax.lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, :-size]


def restrict(matrix: Float[Array, "n n"], free: Bool[Array, " n"]) -> Float[Array, "n n"]:
    """The matrix among the free coordinates, with the identity for the rest."""
    return jnp.where(free[:, None] & free[None], matrix, jnp.eye(free.size, dtype=matrix.dtype))


def ridged(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The matrix with just enough on its diagonal to stay invertible when the data ignore a parameter."""
    return matrix + jnp.diag(abs(jnp.diag(matrix)) * (8 * jnp.finfo(matrix.dtype).eps) + 1e-9)


@jax.jit
def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(ridged(matrix), jnp.eye(matrix.shape[0], dtype=matrix.dtype))
