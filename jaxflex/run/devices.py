"""One batch over every device of every process."""

import functools
import math
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxflex._arrays import double_precision
from jaxflex._loops import cpu_options

WHOLE = PartitionSpec()
"""Every device holds all of an array."""
SPLIT = PartitionSpec("members")
"""Each device holds its share of the leading axis."""
_EXECUTABLES: weakref.WeakKeyDictionary[Any, tuple[Any, bool]] = weakref.WeakKeyDictionary()


@functools.cache
def _program(function: Callable[..., Any], static: Any, mesh: Mesh) -> Any:
    """`function` on each device's share of the members. Cached, so that later chunks are not traced again."""

    def work(arrays: Any, members: Any) -> Any:
        return function(eqx.combine(arrays, jax.tree.unflatten(*static)), members)

    sharded = jax.shard_map(work, mesh=mesh, in_specs=(WHOLE, SPLIT), out_specs=SPLIT, check_vma=False)
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, WHOLE), compiler_options=cpu_options())


def _compiled(traced: Any) -> tuple[Any, bool]:
    """The executable, and whether it may run twice at once. Calls to LAPACK can then wait for each other for ever."""
    if traced.jaxpr not in _EXECUTABLES:
        lowered = traced.lower()
        _EXECUTABLES[traced.jaxpr] = lowered.compile(), "lapack" not in lowered.as_text()
    return _EXECUTABLES[traced.jaxpr]


def spread(function: Callable[[Any, Any], Any], shared: Any, members: Any) -> Any:
    """`function(shared, members)` as NumPy arrays, with the leading axis of `members` split among the devices.

    Every process passes the same arguments and gets the whole result. The length of that axis must be a
    multiple of the number of devices.
    """
    mesh = Mesh(np.array(jax.devices()), ("members",))

    def place(spec: PartitionSpec, leaf: Any) -> jax.Array:
        return jax.make_array_from_callback(np.shape(leaf), NamedSharding(mesh, spec), np.asarray(leaf).__getitem__)

    arrays, static = eqx.partition(shared, eqx.is_array)
    static_leaves, structure = jax.tree.flatten(static)
    arrays = jax.tree.map(functools.partial(place, WHOLE), arrays)

    # A lone CPU gets its members in several pieces, one for each thread.
    count = len(jax.tree.leaves(members)[0])
    parts = math.gcd(count, lanes() // jax.device_count())

    def piece_of_members(part: int) -> Any:
        return jax.tree.map(lambda leaf: place(SPLIT, np.split(leaf, parts)[part]), members)

    pieces = [piece_of_members(part) for part in range(parts)]
    traced = _program(function, (structure, tuple(static_leaves)), mesh).trace(arrays, pieces[0])
    program, concurrent = _compiled(traced)
    double = jax.config.values["jax_enable_x64"]  # A new thread does not inherit this setting.

    def compute(piece: Any) -> Any:
        with jax.enable_x64(double):
            return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), program(arrays, piece))

    with ThreadPoolExecutor(parts if concurrent else 1) as pool:
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *pool.map(compute, pieces))


def in_turn(function: Callable[[int], Any], indices: np.ndarray) -> Any:
    """The stacked results of tasks that each keep a device busy. The processes share them, and each gets them all."""
    own = np.split(indices, jax.process_count())[jax.process_index()]
    distinct, places = np.unique(own, return_inverse=True)
    with ThreadPoolExecutor(lanes() if jax.device_count() == 1 else 1) as pool:
        found = jax.tree.map(lambda *leaves: np.stack(leaves)[places], *pool.map(function, distinct))
    with double_precision():
        return found if jax.process_count() == 1 else multihost_utils.process_allgather(found, tiled=True)


def lanes() -> int:
    """How many parts of a batch run at once: one on each device, or a few on a lone CPU, which one fit cannot fill."""
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return jax.device_count()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 8)


def leading() -> bool:
    """Whether this is the one process that writes and reports."""
    return jax.process_index() == 0


def agree(count: int) -> bool:
    """Wait for every process, and tell whether all have the same count."""
    return jax.process_count() == 1 or len(set(multihost_utils.process_allgather(np.int32(count)).tolist())) == 1
