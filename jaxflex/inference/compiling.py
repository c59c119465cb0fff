"""Compilation of the steps of a fit, where a user waits for it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxflex._arrays import exact_products

T = TypeVar("T")


@functools.cache
def quick_options(once: bool = False) -> dict[str, Any]:
    """Options for the CPU compiler, if it knows them.

    The first spares it a third of its time on a fit's many small loops. A step that runs only `once` in a fit is
    not optimised at all, which spares two thirds of the rest.
    """
    options = {"xla_cpu_use_fusion_emitters": False} | ({"xla_backend_optimization_level": 0} if once else {})
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except (RuntimeError, ValueError):
        return {}
    return options if jax.default_backend() == "cpu" else {}


@functools.cache
def quickly_compiled(function: Callable[..., T], once: bool = False) -> Callable[..., T]:
    """`function`, compiled with `quick_options`. JAX allows those only outside every other `jit`."""

    @functools.wraps(function, assigned=("__name__", "__qualname__"), updated=())
    def step(*arguments: Any) -> T:
        return exact_products(function)(*arguments)

    del step.__wrapped__  # Equinox would take the signature from it.
    return eqx.filter_jit(step, compiler_options=quick_options(once) or None)  # type: ignore[call-overload]
