"""Small helpers for arrays and pytrees."""

import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._errors import InputError

P = ParamSpec("P")
T = TypeVar("T")
Scalar = Any
"""A Python number, or a JAX scalar that may be traced."""
_forked_from_jax = False


def _note_fork() -> None:
    global _forked_from_jax
    from jax._src import xla_bridge  # No public function tells this without starting the backend.

    _forked_from_jax = xla_bridge.backends_are_initialized()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_forked() -> None:
    """A fork copies JAX's queues of work but not the threads that serve them, so a computation would never end."""
    if _forked_from_jax:
        raise RuntimeError(
            "this process was forked from one that had already used JAX, and a computation here would hang: "
            'start workers with multiprocessing.get_context("spawn")'
        )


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
    """`jnp.where` on whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def frozen(tree: T) -> T:
    """The same pytree with no derivative. Leaves that are not arrays pass through."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def double_precision() -> AbstractContextManager[Any]:
    """A scope that computes in float64 wherever the device has it."""
    refuse_forked()
    return jax.enable_x64(jax.default_backend() != "tpu")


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
