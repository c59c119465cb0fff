"""Jobs of many members, run chunk by chunk with a progress bar and a checkpoint."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxflex._errors import InputError
from jaxflex._linalg import one_thread_each
from jaxflex.run.checkpoint import Checkpoint, Chunk
from jaxflex.run.devices import agree, leading, worker_count

QUIET_SECONDS = 30
"""The interval between progress lines in the log, where there is no progress bar."""
_log = logging.getLogger(__name__)


class Job(NamedTuple):
    """A job of many members. `compute` takes the indices of members, always equally many, and returns their arrays."""

    size: int
    chunk_size: int
    compute: Callable[[np.ndarray], Chunk]


class _Collected:
    """The arrays of one job, as its chunks come in."""

    def __init__(self, size: int) -> None:
        self.arrays: Chunk = {}
        self.done = np.zeros(size, bool)

    def add(self, first: int, chunk: Chunk) -> None:
        for name, values in chunk.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((self.done.size, *values.shape[1:]), values.dtype)
                if values.dtype.kind == "f":  # Other chunks may lack this array.
                    self.arrays[name][:] = np.nan
            self.arrays[name][first : first + len(values)] = values
            self.done[first : first + len(values)] = True

    def next_gap(self, longest: int) -> tuple[int, int]:
        """The first member that is not done, and how many in a row from it are not, up to `longest`."""
        first = int(np.argmin(self.done))
        ahead = self.done[first : first + longest]
        return first, int(np.argmax(ahead)) if ahead.any() else ahead.size


def _chunk_length(job: Job) -> int:
    """One length for all chunks, so that they share a program. It is a multiple of `parallel_parts()`."""
    chunks = max(math.ceil(job.size / job.chunk_size), 1)
    return math.ceil(job.size / (chunks * worker_count())) * worker_count()


def _bar(total: int, finished: int, unit: str, progress: bool | None) -> tqdm:
    if not leading():
        progress = False
    hidden = None if progress is None else not progress  # Given None, tqdm looks for a terminal.
    return tqdm(total=total, initial=finished, unit=unit, disable=hidden)


def run(jobs: Sequence[Job], checkpoint: Checkpoint | None, progress: bool | None, unit: str) -> list[Chunk]:
    """The arrays of every member of each job. `progress=None` shows a bar on a terminal or in a notebook."""
    collected = [_Collected(job.size) for job in jobs]
    if checkpoint is not None:
        for number, first, chunk in checkpoint.chunks():
            collected[number].add(first, chunk)
    finished = sum(int(each.done.sum()) for each in collected)
    if not agree(finished):
        raise InputError("the processes see different checkpoints: put the folder on a disk that they share")
    writer = checkpoint if leading() else None
    if writer:
        writer.begin()

    total = sum(job.size for job in jobs)
    tell = _log.info if leading() else _log.debug
    tell("%d %ss%s", total, unit, f", of which the checkpoint holds {finished}: resuming" if finished else "")
    told = time.monotonic()
    with _bar(total, finished, unit, progress) as bar, one_thread_each():
        for number, job in enumerate(jobs):
            length = _chunk_length(job)
            while not collected[number].done.all():
                first, count = collected[number].next_gap(length)
                indices = first + np.minimum(np.arange(length), count - 1)  # The last member pads a short chunk.
                chunk = {name: values[:count] for name, values in job.compute(indices).items()}
                if writer:
                    writer.add(number, first, chunk)
                collected[number].add(first, chunk)
                bar.update(count)
                finished += count
                if bar.disable and time.monotonic() - told > QUIET_SECONDS:
                    tell("%d of %d %ss done", finished, total, unit)
                    told = time.monotonic()
    return [each.arrays for each in collected]
