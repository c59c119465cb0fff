"""Loops and branches that run in Python on NumPy's arrays, and become part of the program on JAX's."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxflex._arrays import exact_products, frozen, namespace, take

T = TypeVar("T")


def _in_numpy(tree: Any) -> bool:
    return namespace(*jax.tree.leaves(tree)) is np


def repeat_while(condition: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if not _in_numpy(state):
        return jax.lax.while_loop(condition, step, state)
    while condition(state):
        state = step(state)
    return state


def repeat(count: int, step: Callable[[Any, T], T], state: T) -> T:
    """`step(turn, state)` for each turn. However many there are, the step is compiled once."""
    if not _in_numpy(state):
        return jax.lax.fori_loop(0, count, step, state)
    return functools.reduce(lambda state, turn: step(turn, state), range(count), state)


def for_each(function: Callable[[Any], T], members: Any) -> T:
    """The results for each member of a batch, stacked. The function is compiled once."""
    if not _in_numpy(members):
        return jax.lax.map(function, members)
    results = (function(take(members, index)) for index in range(len(jax.tree.leaves(members)[0])))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


FEW_INPUTS = 200
PLAIN_LOOPS = {"xla_cpu_use_fusion_emitters": False}
"""XLA options that save up to half of the compilation time on a CPU, and slow a fit little."""


@functools.cache
def cpu_options() -> dict[str, Any] | None:
    """`PLAIN_LOOPS`, if the compiler is the CPU's and knows it."""
    with contextlib.suppress(RuntimeError, ValueError):
        jax.jit(lambda: 0, compiler_options=PLAIN_LOOPS).lower().compile()
        return PLAIN_LOOPS if jax.default_backend() == "cpu" else None
    return None


@functools.cache
def _compiled(function: Callable[..., T]) -> Callable[..., T]:
    return eqx.filter_jit(exact_products(function), compiler_options=cpu_options())  # type: ignore[call-overload]


def in_jax(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that needs JAX on arrays of either library. NumPy's arrays give NumPy's results."""
    if not _in_numpy(arguments):
        return function(*arguments)
    return jax.device_get(_compiled(function)(*arguments))


def by_forward_jacobian(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, differentiated through its whole Jacobian wherever at most `FEW_INPUTS` of its numbers move.

    A loop makes that one column at a time. In a backward pass the compiler would copy the function for each of its
    inputs, which takes a minute and gigabytes.
    """
    differentiated = eqx.filter_custom_jvp(function)

    @differentiated.def_jvp
    @exact_products
    def jvp(primals: Any, tangents: Any) -> Any:
        moves = jax.tree.map(lambda _, change: change is not None, primals, tangents, is_leaf=lambda x: x is None)
        moving, still = eqx.partition(primals, moves)
        vector, unravel = ravel_pytree(moving)
        if vector.size > FEW_INPUTS:
            return eqx.filter_jvp(function, primals, tangents)

        def column(axis: Any) -> T:
            return jax.jvp(lambda at: function(*eqx.combine(unravel(at), still)), (vector,), (axis,))[1]

        jacobian = jax.lax.map(column, jnp.eye(vector.size, dtype=vector.dtype))
        change = ravel_pytree(tangents)[0]
        return function(*primals), jax.tree.map(lambda columns: jnp.tensordot(change, columns, 1), jacobian)

    return differentiated


def only_if(condition: Any, function: Callable[..., T], *arguments: Any, otherwise: T, needs_jax: bool = False) -> T:
    """`function(*arguments)` where `condition` holds, for work that is costly and seldom needed.

    Under `vmap`, `lax.cond` runs both branches for the whole batch. This visits the members one at a
    time, so only those that need the work pay for it, in time or in memory. It has no derivative, and
    `function` must take every array through `arguments`.
    """
    if _in_numpy((condition, arguments)):
        if not condition:
            return otherwise
        return in_jax(function, *arguments) if needs_jax else function(*arguments)
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    @exact_products
    def work(arrays: Any) -> T:
        return eqx.filter_jit(function)(*eqx.combine(arrays, rest))

    @jax.custom_batching.custom_vmap
    def run(condition: Any, arrays: Any, otherwise: T) -> T:
        return jax.lax.cond(condition, lambda: work(arrays), lambda: otherwise)

    @run.def_vmap
    def run_each(size: int, batched: Any, condition: Any, arrays: Any, otherwise: T) -> tuple[T, Any]:
        def whole(leaf: Any, has_axis: bool) -> Any:
            return leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))

        condition = whole(condition, batched[0])
        results = jax.tree.map(whole, otherwise, batched[2])
        order = jnp.argsort(~condition)  # The members that need the work come first.

        def visit(turn: Any, results: T) -> T:
            index = order[turn]
            member = jax.tree.map(lambda leaf, has_axis: leaf[index] if has_axis else leaf, arrays, batched[1])
            result = run(condition[index], member, jax.tree.map(lambda leaf: leaf[index], results))
            return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), results, result)

        return jax.lax.fori_loop(0, condition.sum(), visit, results), jax.tree.map(lambda _: True, otherwise)

    return run(*frozen((jnp.asarray(condition), arrays, otherwise)))


def in_chunks(function: Callable[..., T], size: int, *arguments: Any) -> T:
    """`function(*arguments)`, which `vmap` runs `size` members at a time unless it is being differentiated."""
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    def work(arrays: Any) -> T:
        return function(*eqx.combine(arrays, rest))

    run = jax.custom_batching.custom_vmap(work)

    @run.def_vmap
    def run_chunks(total: int, batched: Any, arrays: Any) -> tuple[T, Any]:
        axes = jax.tree.map(lambda has_axis: 0 if has_axis else None, batched[0])
        if size == 1:

            def member(index: Any) -> T:
                return work(jax.tree.map(lambda leaf, has_axis: leaf[index] if has_axis else leaf, arrays, batched[0]))

            results = jax.lax.map(member, jnp.arange(total))
            return results, jax.tree.map(lambda _: True, results)
        chunks = max(-(-total // size), 1)
        length = -(-total // chunks)

        def chunk(start: Any) -> T:
            def cut(leaf: Any, has_axis: bool) -> Any:
                return jax.lax.dynamic_slice_in_dim(leaf, start, length) if has_axis else leaf

            return jax.vmap(work, (axes,))(jax.tree.map(cut, arrays, batched[0]))

        def join(leaf: Any) -> Any:
            # The last chunk ends with the batch, and so overlaps the one before.
            whole = leaf[:-1].reshape((chunks - 1) * length, *leaf.shape[2:])
            return jnp.concatenate([whole, leaf[-1, chunks * length - total :]])

        results = jax.tree.map(join, jax.lax.map(chunk, jnp.arange(chunks) * length))
        return results, jax.tree.map(lambda _: True, results)

    smooth = eqx.filter_custom_jvp(lambda arrays: run(arrays))
    smooth.def_jvp(lambda primals, tangents: eqx.filter_jvp(work, primals, tangents))
    return smooth(arrays)
