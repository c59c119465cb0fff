"""How a batch of work is shared among the threads of a host, its devices, and the other processes."""

import functools
import math
import os
import queue
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxflex._arrays import double_precision, exact_products, has_accelerator
from jaxflex._loops import cpu_options

T = TypeVar("T")
PREFETCHED = 256
"""The most members that wait, prepared, in memory."""
WHOLE = PartitionSpec()
"""The sharding in which every device holds the whole array."""
SPLIT = PartitionSpec("members")
"""The sharding in which the leading axis is split among the devices."""
_EXECUTABLES: weakref.WeakKeyDictionary[Any, tuple[Any, bool]] = weakref.WeakKeyDictionary()


@functools.cache
def _program(function: Callable[..., Any], static: Any, mesh: Mesh) -> Any:
    """`function` on each device's share of the members. Cached, so that later chunks are not traced again."""

    def work(arrays: Any, members: Any) -> Any:
        return function(eqx.combine(arrays, jax.tree.unflatten(*static)), members)

    sharded = jax.shard_map(work, mesh=mesh, in_specs=(WHOLE, SPLIT), out_specs=SPLIT, check_vma=False)
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, WHOLE), compiler_options=cpu_options())


def _compiled(traced: Any) -> tuple[Any, bool]:
    """The executable, and whether it may run twice at once. It may not if it calls LAPACK, which could deadlock."""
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
    parts = math.gcd(count, worker_count() // jax.device_count())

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


@exact_products
def _each_member(shared: tuple[Callable[[Any, Any], Any], Any, int], members: Any) -> Any:
    function, common, batch_size = shared
    size = min(batch_size, len(jax.tree.leaves(members)[0]))
    return jax.lax.map(functools.partial(function, common), members, batch_size=size if size > 1 else None)


def for_each_member(function: Callable[[Any, Any], Any], shared: Any, members: Any, batch_size: int) -> Any:
    """`spread`, for a function of one member. Each device vectorises it over `batch_size` members at a time."""
    return spread(_each_member, (function, shared, batch_size), members)


def on_free_devices(task: Callable[[int], Any], indices: np.ndarray) -> Any:
    """Run tasks that are driven from the host, each on a free device, and stack their results.

    The processes share the tasks equally, and each gets all the results. Within one, a task takes the next free device.
    """
    own = np.split(indices, jax.process_count())[jax.process_index()]
    distinct, places = np.unique(own, return_inverse=True)
    devices = jax.local_devices() * (worker_count() // jax.device_count())
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        free.put(device)

    def on_a_device(index: int) -> Any:
        device = free.get()
        try:
            with jax.default_device(device):
                return task(index)
        finally:
            free.put(device)

    with ThreadPoolExecutor(len(devices)) as pool:
        found = jax.tree.map(lambda *leaves: np.stack(leaves)[places], *pool.map(on_a_device, distinct))
    with double_precision():
        return found if jax.process_count() == 1 else multihost_utils.process_allgather(found, tiled=True)


class Prefetcher(Generic[T]):
    """Prepares the members of a job on other threads, while earlier ones are being solved."""

    def __init__(self, prepare: Callable[[int], T], size: int) -> None:
        self.prepare = prepare
        self.size = size
        self.pending: dict[int, Future[T]] = {}
        self.pool = ThreadPoolExecutor(_cores())

    def __call__(self, indices: np.ndarray) -> list[T]:
        following = range(indices[-1] + 1, min(indices[-1] + 1 + PREFETCHED, self.size))
        for index in (*indices, *following):
            if index not in self.pending:
                self.pending[index] = self.pool.submit(self.prepare, index)
        try:
            return [self.pending.pop(index).result() for index in indices]
        except BaseException:
            self.pool.shutdown(wait=False, cancel_futures=True)
            raise


def _cores() -> int:
    """The threads that are worth starting."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def worker_count() -> int:
    """The number of parts of a batch that run at once: one on each device, or a few on a single CPU."""
    return jax.device_count() if jax.device_count() > 1 or has_accelerator() else _cores()


def leading() -> bool:
    """Whether this is the one process that writes and reports."""
    return jax.process_index() == 0


def agree(count: int) -> bool:
    """Wait for every process, and tell whether all have the same count."""
    return jax.process_count() == 1 or len(set(multihost_utils.process_allgather(np.int32(count)).tolist())) == 1
