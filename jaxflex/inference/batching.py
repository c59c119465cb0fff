"""How fits behave under `vmap`: in chunks that stay in cache, and with rare work done only where it is needed."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxflex._arrays import exact_products, frozen

T = TypeVar("T")


def only_if(condition: Any, function: Callable[[Any], T], argument: Any, otherwise: T) -> T:
    """`function(argument)` where `condition` holds, for work that is costly and seldom needed.

    Under `vmap`, `lax.cond` runs both branches for the whole batch. This visits the members one at a
    time, so only those that need the work pay for it, in time or in memory. It has no derivative, and
    `function` must take every array through `argument`.
    """
    arrays, rest = eqx.partition(argument, eqx.is_array)

    @exact_products
    def work(arrays: Any) -> T:
        return eqx.filter_jit(function)(eqx.combine(arrays, rest))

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
