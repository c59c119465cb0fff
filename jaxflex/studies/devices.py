"""One batch over every device of every process."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec


@functools.cache
def _program(function: Callable[..., Any], static: Any, mesh: Mesh) -> Callable[..., Any]:
    def work(arrays: Any, members: Any) -> Any:
        return function(eqx.combine(arrays, jax.tree.unflatten(*static)), members)

    whole, split = PartitionSpec(), PartitionSpec("members")
    sharded = jax.shard_map(work, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, whole))


def spread(function: Callable[[Any, Any], Any], shared: Any, members: Any) -> Any:
    """`function(shared, members)` as NumPy arrays, with the leading axis of `members` split among the devices.

    Every process passes the same arguments and gets the whole result. The length of that axis must be a
    multiple of the number of devices.
    """
    mesh = Mesh(np.array(jax.devices()), ("members",))

    def place(spec: PartitionSpec, leaf: Any) -> jax.Array:
        return jax.make_array_from_callback(np.shape(leaf), NamedSharding(mesh, spec), np.asarray(leaf).__getitem__)

    arrays, rest = eqx.partition(shared, eqx.is_array)
    leaves, structure = jax.tree.flatten(rest)
    results = _program(function, (structure, tuple(leaves)), mesh)(
        jax.tree.map(functools.partial(place, PartitionSpec()), arrays),
        jax.tree.map(functools.partial(place, PartitionSpec("members")), members),
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), results)


def leading() -> bool:
    """Whether this is the one process that writes and reports."""
    return jax.process_index() == 0


def agree(count: int) -> bool:
    """Wait for every process, and tell whether all have the same count."""
    return jax.process_count() == 1 or len(set(multihost_utils.process_allgather(np.int32(count)).tolist())) == 1
