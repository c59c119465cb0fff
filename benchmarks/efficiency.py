"""The spread of Te from the exact and the default likelihood, against the Cramer-Rao bound.

Usage: python -m benchmarks.efficiency figure-8|figure-6 [--draws 1000] [--minutes 60]
"""

import argparse
import time

import jax
import numpy as np

from benchmarks.cases import PAPER

BOUNDS = {"figure-6": 3100.0, "figure-8": 1470.0, "figure-9": 693.0}
"""The bound on the standard deviation of Te in m, from the dense covariance of every cell with a known mean."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=BOUNDS)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    case = PAPER[options.case]
    end = time.monotonic() + 60 * options.minutes
    estimators = case.estimator(likelihood="exact", tolerance=0.05), case.estimator()
    fit = jax.jit(lambda *grids: [estimator(*grids).te for estimator in estimators])
    estimates = []
    for grids in zip(*case.draws(options.draws), strict=True):
        estimates.append(np.array(fit(*grids)))
        last = time.monotonic() > end or len(estimates) == options.draws
        if last or len(estimates) % 25 == 0:
            exact, default = np.std(estimates, axis=0, ddof=1) / BOUNDS[options.case]
            error = (2 * len(estimates)) ** -0.5
            print(
                f"{len(estimates)} draws: exact {exact:.3f}, default {default:.3f} times the bound, +-{error:.1%}",
                flush=True,
            )
        if last:
            break


if __name__ == "__main__":
    main()
