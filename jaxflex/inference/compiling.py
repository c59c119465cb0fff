"""Compilation of a whole step of a fit, where a user waits for it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

T = TypeVar("T")


@functools.cache
def quick_options() -> dict[str, Any]:
    """Options that spare the CPU compiler a third of its time on a fit's many small loops, if it knows them."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except (RuntimeError, ValueError):
        return {}
    return options if jax.default_backend() == "cpu" else {}


@functools.cache
def quickly_compiled(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, compiled with `quick_options`. JAX allows those only outside every other `jit`."""
    return eqx.filter_jit(lambda *arguments: function(*arguments), compiler_options=quick_options() or None)  # type: ignore[call-overload]
