"""Jobs of many members, run chunk by chunk with a progress bar and a checkpoint."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxflex._errors import InputError
from jaxflex.run.checkpoint import Checkpoint, Chunk
from jaxflex.run.devices import agree, lanes, leading


class Job(NamedTuple):
    """`compute` takes the indices of members and gives their arrays. It always gets the same number of them."""

    size: int
    chunk_size: int
    compute: Callable[[np.ndarray], Chunk]


def run(jobs: Sequence[Job], checkpoint: Checkpoint | None, progress: bool | None, unit: str) -> list[Chunk]:
    """The arrays of every member of each job. `progress=None` shows a bar on a terminal or in a notebook."""
    results: list[Chunk] = [{} for _ in jobs]
    done = [np.zeros(job.size, bool) for job in jobs]

    def keep(number: int, first: int, chunk: Chunk) -> None:
        for name, values in chunk.items():
            if name not in results[number]:
                results[number][name] = np.empty((jobs[number].size, *values.shape[1:]), values.dtype)
            results[number][name][first : first + len(values)] = values
            done[number][first : first + len(values)] = True

    if checkpoint is not None:
        for stored in checkpoint.chunks():
            keep(*stored)
    finished = int(sum(map(np.count_nonzero, done)))
    if not agree(finished):
        raise InputError("the processes see different checkpoints: put the folder on a disk that they share")
    writing = checkpoint if leading() else None
    if writing:
        writing.begin()

    hidden = True if progress is False or not leading() else None if progress is None else False
    with tqdm(total=sum(job.size for job in jobs), initial=finished, unit=unit, disable=hidden) as bar:
        for number, job in enumerate(jobs):
            chunks, devices = -(-job.size // job.chunk_size), lanes()
            length = -(-job.size // (max(chunks, 1) * devices)) * devices
            while not done[number].all():
                first = int(np.argmin(done[number]))
                count = int(np.argmax(np.append(done[number][first : first + length], True)))
                indices = first + np.minimum(np.arange(length), count - 1)
                chunk = {name: values[:count] for name, values in job.compute(indices).items()}
                if writing:
                    writing.add(number, first, chunk)
                keep(number, first, chunk)
                bar.update(count)
    return results
