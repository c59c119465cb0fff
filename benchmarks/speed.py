"""Whole batched fits of the Figure 9 case against the plain NumPy fit, in one run, on the default device.

Usage: python -m benchmarks.speed
"""

import time

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.baseline import seconds_per_fit
from benchmarks.cases import FIGURE_9

DRAWS = 1024
ROUNDS = 7


def seconds(function, *arguments):
    begun = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - begun


def main():
    grids = FIGURE_9.draws(DRAWS)
    fit = jax.jit(jax.vmap(FIGURE_9.estimator()))
    transform = jax.jit(lambda *stacks: [jax.lax.map(jnp.fft.rfft2, stack, batch_size=32) for stack in stacks])
    first = seconds(fit, *grids)
    seconds(transform, *grids)
    # The three are timed in turn, so that a busy machine slows them alike.
    rounds = [
        (seconds_per_fit(repeats=3), seconds(fit, *grids) / DRAWS, seconds(transform, *grids) / DRAWS)
        for _ in range(ROUNDS)
    ]
    baseline, each, floor = np.median(rounds, axis=0)
    print(f"device: {jax.devices()[0].device_kind}")
    print(f"tracing and compiling: {first - each * DRAWS:.0f} s")
    print(f"baseline: {baseline * 1e3:.0f} ms a fit")
    print(f"jaxflex: {each * 1e3:.3f} ms a fit, {baseline / each:.0f} times as fast")
    print(f"the two FFTs of the data: {floor * 1e3:.3f} ms, so a fit costs {each / floor:.1f} of those")


if __name__ == "__main__":
    main()
