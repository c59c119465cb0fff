"""How time and peak memory grow with the grid. Each size runs in a process of its own.

Usage: python -m benchmarks.scaling
"""

import resource
import subprocess
import sys
import time

SIDES = (32, 64, 128, 256, 512, 1024)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def measure(side):
    import jax

    from benchmarks.cases import FIGURE_9
    from benchmarks.speed import seconds

    case = FIGURE_9.but(shape=(side, side))
    count = max(2**21 // side**2, 2)
    grids = case.draws(count)
    begun = time.perf_counter()
    fit = jax.jit(jax.vmap(case.estimator()))
    built = time.perf_counter() - begun
    first = seconds(fit, *grids)
    later = min(seconds(fit, *grids) for _ in range(3))
    print(
        f"| {side} | {built:.1f} | {first - later:.0f} | {later / count * 1e3:.2f} | {peak_gigabytes():.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        print("| side | set-up, s | compiling, s | fit, ms | peak, GB |", flush=True)
        for side in SIDES:
            subprocess.run([sys.executable, "-m", "benchmarks.scaling", str(side)], check=True)
