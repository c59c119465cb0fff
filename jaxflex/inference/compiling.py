"""Compilation of the steps of a fit, where a user waits for it."""

import contextlib
import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxflex._arrays import exact_products

T = TypeVar("T")
SMALL_PRODUCTS = "xla_cpu_experimental_ynn_fusion_type", ""
"""Without the library for large matrix products, whose set-up takes longer than one of a fit's."""
PLAIN_LOOPS = "xla_cpu_use_fusion_emitters", False
"""Spares the compiler a third of its time, and makes a search slower by half or more."""
UNOPTIMISED = "xla_backend_optimization_level", 0
"""Spares it two thirds of the rest."""


@functools.cache
def cpu_options(*wanted: tuple[str, Any]) -> dict[str, Any] | None:
    """Those of some options that the compiler knows, if it is the CPU's."""
    known = {}
    for name, value in wanted if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(RuntimeError, ValueError):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known or None


def quick_options(once: bool) -> dict[str, Any] | None:
    """Those for a step that a user waits for, and that may run only `once` in a fit."""
    return cpu_options(SMALL_PRODUCTS, PLAIN_LOOPS, *once * [UNOPTIMISED])


@functools.cache
def traced_anew(function: Callable[..., T], once: bool) -> Callable[..., T]:
    """A step that each process traces for itself."""

    @functools.wraps(function, assigned=("__name__", "__qualname__"), updated=())
    def step(*arguments: Any) -> T:
        return exact_products(function)(*arguments)

    del step.__wrapped__  # Equinox would take the signature from it.
    return eqx.filter_jit(step, compiler_options=quick_options(once))  # type: ignore[call-overload]


COMPILER: ContextVar[Callable[[Any, bool], Any]] = ContextVar("compiler", default=traced_anew)
"""The command line puts its own here, which keeps traced steps on disk."""


def quickly_compiled(function: Callable[..., T], once: bool = False) -> Callable[..., T]:
    """`function`, compiled with `quick_options`. JAX allows those only outside every other `jit`."""
    return COMPILER.get()(function, once)
