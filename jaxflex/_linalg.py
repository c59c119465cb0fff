"""Linear algebra on the few parameters of a fit. Every function takes a batch along the leading axes."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from jaxflex._arrays import Array, namespace

Matrix = Float[Array, "*batch n n"]
Vector = Float[Array, "*batch n"]
FEW = 64
"""JAX gives larger systems to LAPACK, which takes the members of a batch one by one."""
TINY = 2048
"""The bytes of a matrix below which XLA's batched product on a CPU is slower than a plain sum."""


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread_each() -> AbstractContextManager[Any]:
    """A scope in which each call to BLAS or LAPACK keeps to one thread. On small matrices more only get in the way."""
    return _libraries().limit(limits=1, user_api="blas")


def _eliminate(work: Array) -> Array:
    """One pivot of Gauss-Jordan elimination. Its row and column move to the end, so that the next is in the corner."""
    pivot = work[..., :1, :1]
    row = work[..., :1, :] / jnp.where(pivot > 0, pivot, work.dtype.type(jnp.nan))
    return jnp.roll(jnp.concatenate([work[..., 1:, :] - work[..., 1:, :1] * row, row], axis=-2), -1, axis=-1)


@jax.jit
def _solve_in_jax(matrix: Matrix, right: Float[Array, "*batch n m"]) -> Float[Array, "*batch n m"]:
    size = matrix.shape[-1]
    if size > FEW:
        return cho_solve((jnp.linalg.cholesky(matrix), True), right)
    augmented = jnp.concatenate([matrix, right], axis=-1)
    return jax.lax.fori_loop(0, size, lambda _, work: _eliminate(work), augmented)[..., :-size]


def _solve(matrix: Matrix, right: Float[Array, "*batch n m"]) -> Float[Array, "*batch n m"]:
    if namespace(matrix, right) is jnp:
        return _solve_in_jax(matrix, right)
    solution = np.empty(right.shape, matrix.dtype)
    for index in np.ndindex(matrix.shape[:-2]):
        _, found, failed = lapack.dposv(matrix[index], right[index])
        solution[index] = np.nan if failed else found
    return solution


def solve(matrix: Matrix, right: Vector) -> Vector:
    """The solution of a symmetric system. It is NaN unless the matrix is positive definite."""
    return _solve(matrix, right[..., None])[..., 0]


def log_determinant(matrix: Matrix) -> Float[Array, "*batch"]:
    """That of a positive definite matrix, as the sum of the logarithms of its pivots."""
    if namespace(matrix) is np:
        sign, logarithm = np.linalg.slogdet(matrix)
        return np.where(sign > 0, logarithm, np.nan)
    if matrix.shape[-1] > FEW:
        return 2 * jnp.log(diagonal(jnp.linalg.cholesky(matrix))).sum(axis=-1)
    pivots = jax.lax.scan(lambda work, _: (_eliminate(work), work[..., 0, 0]), matrix, length=matrix.shape[-1])[1]
    return jnp.log(pivots).sum(axis=0)


def times(matrix: Matrix, vector: Vector) -> Vector:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def gram(rows: Float[Array, "*batch n m"]) -> Matrix:
    """The product of each two rows."""
    if namespace(rows) is np or rows.shape[-2] ** 2 * rows.itemsize > TINY:
        return rows @ rows.swapaxes(-1, -2)
    rows = jax.lax.optimization_barrier(rows)
    return (rows[..., None, :] * rows[..., None, :, :]).sum(axis=-1)


def diagonal(matrix: Matrix) -> Vector:
    return matrix.diagonal(0, -2, -1)


def as_diagonal(vector: Vector) -> Matrix:
    return namespace(vector).where(np.eye(vector.shape[-1], dtype=bool), vector[..., None], 0)


def restrict(matrix: Matrix, free: Bool[Array, "*batch n"]) -> Matrix:
    """The matrix among the free coordinates, with the identity for the rest."""
    identity = np.eye(matrix.shape[-1], dtype=matrix.dtype)
    return namespace(matrix, free).where(free[..., :, None] & free[..., None, :], matrix, identity)


def ridged(matrix: Matrix) -> Matrix:
    """The matrix with just enough on its diagonal to stay invertible when the data ignore a parameter."""
    return matrix + as_diagonal(abs(diagonal(matrix)) * (8 * np.finfo(matrix.dtype).eps) + 1e-9)


def inverse(matrix: Matrix) -> Matrix:
    xp = namespace(matrix)
    return _solve(ridged(matrix), xp.broadcast_to(xp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape))
