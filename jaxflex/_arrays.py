"""Small helpers for arrays and pytrees."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._errors import InputError

if TYPE_CHECKING:
    Array = Any
else:
    Array = jax.Array | np.ndarray
    """Of either library: see `namespace`."""
P = ParamSpec("P")
T = TypeVar("T")
Scalar = Any
"""A Python number, or a JAX scalar that may be traced."""
INFINITY = np.float32(np.inf)
"""Infinity in single precision, since a Python float would bring float64 into a program that has none."""
_computing_process: int | None = None


class Module(eqx.Module):
    """A frozen dataclass that is a pytree.

    Equinox makes a pytree of every bound method too. That costs more than a step of the solver, and is not needed here.
    """

    __getattribute__ = object.__getattribute__


def refuse_forked() -> None:
    """Raise an error in a forked process. A fork copies JAX's work queues but not their threads, so it would hang."""
    global _computing_process
    if _computing_process not in (None, os.getpid()):
        raise RuntimeError(
            "this process was forked from one that had already used JAX, and a computation here would hang: "
            'start workers with multiprocessing.get_context("spawn")'
        )
    _computing_process = os.getpid()


def has_accelerator() -> bool:
    """Whether programs run on a GPU or a TPU, which gain from wide batches where a CPU gains from short ones."""
    return jax.default_backend() != "cpu"


def device_memory() -> int:
    """The bytes that a batch may take on one device: half of what it has, or 1 GB if it does not say."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**31) // 2


def namespace(*arrays: Any) -> Any:
    """The library that some arrays belong to: `jax.numpy` if any is JAX's, and otherwise NumPy.

    Windows, likelihoods and the solver are written against it. On JAX's arrays they make one program, for batches and
    derivatives. On NumPy's they run at once, so a single fit compiles nothing but its model's spectrum.
    """
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def known(*values: Any) -> bool:
    """Whether every value can be inspected now, that is, none is being traced."""
    return not any(isinstance(value, jax.core.Tracer) for value in values)


def as_scalar(value: Any, name: str) -> Scalar:
    """One finite number as a Python float, so that its type never causes a recompilation."""
    if not known(value):
        return value
    try:
        number = float(value) if np.ndim(value) == 0 and not isinstance(value, str) else np.nan
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} must be one finite number, not {value!r}")
    return number


def as_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number that is at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def float_type(*arrays: Any) -> Any:
    """The type to compute in: that of the input, and at least float32."""
    dtype = jnp.result_type(*arrays)
    return jnp.promote_types(dtype, jnp.float32) if jnp.issubdtype(dtype, jnp.floating) else jnp.result_type(float)


def cast(tree: T, dtype: Any) -> T:
    """Give every floating-point leaf the same type."""
    refuse_forked()

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
        floating = isinstance(leaf, float | np.floating) or (isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f")
        return np.asarray(leaf, dtype) if floating else leaf

    return jax.tree.map(convert, tree)


def select(condition: Any, chosen: T, otherwise: T) -> T:
    """`where` on whole pytrees. The condition's axes are the leading ones of every leaf."""

    def where(first: Any, second: Any) -> Any:
        xp = namespace(condition, first, second)
        further = (1,) * (np.ndim(second) - np.ndim(condition))
        return xp.where(xp.reshape(condition, np.shape(condition) + further), first, second)

    return jax.tree.map(where, chosen, otherwise)


def take(tree: T, index: Any) -> T:
    """Index every leaf of a pytree along its first axis."""
    return jax.tree.map(lambda leaf: namespace(leaf, index).asarray(leaf)[index], tree)


def put(tree: T, index: Any, members: Any) -> T:
    """A copy of an array, or of a batch, with some members replaced."""

    def replace(leaf: Any, new: Any) -> Any:
        if namespace(leaf, new, index) is jnp:
            return jnp.asarray(leaf).at[index].set(new)
        leaf = np.array(leaf)
        leaf[index] = new
        return leaf

    return jax.tree.map(replace, tree, members)


def frozen(tree: T) -> T:
    """Stop the gradient of every array in a pytree. Other leaves pass through."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """A scope that computes in float64 wherever the device has it. As in JAX, an overflow or a NaN is just a value."""
    refuse_forked()
    with jax.enable_x64(jax.default_backend() != "tpu"), np.errstate(all="ignore"):
        yield


def exact_products(function: Callable[P, T]) -> Callable[P, T]:
    """`function` with matrix products in the full precision of their factors, which a GPU or TPU rounds by default.

    The setting acts while a function is traced. JAX traces a custom rule for a derivative or a batch later, outside
    its caller, so each such rule needs this too.
    """

    @functools.wraps(function)
    def exact(*arguments: P.args, **keywords: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return exact
