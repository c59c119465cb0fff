"""Linear algebra on the few parameters of a fit. Every function takes a batch along the leading axes."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from jaxflex._arrays import Array, exact_products, namespace

Matrix = Float[Array, "*batch n n"]
Vector = Float[Array, "*batch n"]
FEW = 64
"""The largest system that is solved by elimination. Larger ones use `inverse_root`."""
BLOCK = 256
"""The largest matrix that goes to LAPACK whole."""
TINY = 2048
"""The bytes of a matrix below which XLA's batched product on a CPU is slower than a plain sum."""


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread_each() -> AbstractContextManager[Any]:
    """A scope in which each call to BLAS or LAPACK keeps to one thread. On small matrices more only get in the way."""
    return _libraries().limit(limits=1, user_api="blas")


def _by_halves(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    if len(matrix) <= BLOCK:
        root = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        return solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
    half = len(matrix) // 2
    first = _by_halves(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    second = _by_halves(matrix[half:, half:] - below @ below.T)
    return jnp.block([[first, jnp.zeros_like(below.T)], [-second @ (below @ first), second]])


@jax.custom_jvp
def inverse_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse of the Cholesky factor, in JAX. Halving leaves most of the work to products, which are the fastest.

    The members of a batch are taken in turn, as batched calls to LAPACK can wait for each other for ever.
    """
    return jax.custom_batching.sequential_vmap(exact_products(_by_halves))(matrix)


@inverse_root.defjvp
@exact_products
def _inverse_root_jvp(primals: Any, tangents: Any) -> Any:
    root = inverse_root(*primals)
    lower_half = (np.tri(len(root)) - np.eye(len(root)) / 2).astype(root.dtype)
    return root, -(lower_half * (root @ tangents[0] @ root.T)) @ root


_inverse_roots = jnp.vectorize(inverse_root, signature="(n,n)->(n,n)")


def _eliminated(matrix: Float[Array, "*batch n m"]) -> tuple[Float[Array, "*batch n m"], Vector]:
    """The matrix after Gauss-Jordan elimination of its first n columns, and the pivots. One that is not positive gives
    NaN.

    The batch is moved to the last axes, along which the compiler vectorises.
    """
    size = matrix.shape[-2]
    work = jnp.moveaxis(matrix, (-2, -1), (0, 1))
    rows = np.arange(size).reshape(size, *[1] * (matrix.ndim - 2))

    def eliminate(work: Array, index: Array) -> tuple[Array, Array]:
        pivot = jnp.where(work[index, index] > 0, work[index, index], work.dtype.type(jnp.nan))
        scaled_row = work[index] / pivot
        return jnp.where((rows == index)[:, None], scaled_row, work - work[:, index, None] * scaled_row), pivot

    work, pivots = jax.lax.scan(eliminate, work, np.arange(size, dtype=np.int32))
    return jnp.moveaxis(work, (0, 1), (-2, -1)), jnp.moveaxis(pivots, 0, -1)


@jax.jit
def _solve_in_jax(matrix: Matrix, right: Float[Array, "*batch n m"]) -> Float[Array, "*batch n m"]:
    size = matrix.shape[-1]
    if size > FEW:
        root = _inverse_roots(matrix)
        return root.swapaxes(-1, -2) @ (root @ right)
    return _eliminated(jnp.concatenate([matrix, right], axis=-1))[0][..., size:]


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
    """The log-determinant of a positive definite matrix, as the sum of the logarithms of its pivots."""
    if namespace(matrix) is np:
        sign, logarithm = np.linalg.slogdet(matrix)
        return np.where(sign > 0, logarithm, np.nan)
    if matrix.shape[-1] > FEW:
        return -2 * jnp.log(diagonal(_inverse_roots(matrix))).sum(axis=-1)
    return jnp.log(_eliminated(matrix)[1]).sum(axis=-1)


def times(matrix: Matrix, vector: Vector) -> Vector:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def gram(rows: Float[Array, "*batch n m"]) -> Matrix:
    """The Gram matrix: the dot product of each pair of rows."""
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
    """Add a small ridge to the diagonal, so that the matrix is invertible even if the data ignore a parameter."""
    return matrix + as_diagonal(abs(diagonal(matrix)) * (8 * np.finfo(matrix.dtype).eps) + 1e-9)


def inverse(matrix: Matrix) -> Matrix:
    xp = namespace(matrix)
    return _solve(ridged(matrix), xp.broadcast_to(xp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape))
