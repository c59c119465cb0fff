"""Small helpers for arrays and pytrees."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._errors import InputError

T = TypeVar("T")
Scalar = Any
"""A Python number, or a JAX scalar that may be traced."""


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

    def convert(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else None)

    return jax.tree.map(convert, tree)


def select(condition: Any, chosen: T, otherwise: T) -> T:
    """`jnp.where` on whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def double_precision() -> AbstractContextManager[Any]:
    """A scope that computes in float64 wherever the device has it."""
    return jax.enable_x64(jax.default_backend() != "tpu")


def only_if(condition: Any, function: Callable[[Any], T], argument: Any, otherwise: T) -> T:
    """`function(argument)` where `condition` holds, for work that is costly and seldom needed.

    Under `vmap`, `lax.cond` runs both branches for the whole batch. This visits the members one at a
    time, so only those that need the work pay for it, in time or in memory. It has no derivative.
    """

    def run(condition: Any, argument: Any, otherwise: T) -> T:
        return jax.lax.cond(condition, lambda: function(argument), lambda: otherwise)

    return jax.custom_batching.sequential_vmap(run)(*jax.lax.stop_gradient((condition, argument, otherwise)))
