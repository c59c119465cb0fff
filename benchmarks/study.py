"""Time and peak memory of studies of the Figure 9 case, simulation included. Compilation is timed apart.

Usage: python -m benchmarks.study
"""

import time

import jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from benchmarks.cases import FIGURE_9, PLATE, SPACING
from benchmarks.scaling import peak_gigabytes


def seconds(draws):
    begun = time.perf_counter()
    settings = {"spacing": SPACING, "gravity_kind": "moho-relief", "plate": PLATE, "fix": {"load_ratio_slope": 0.0}}
    study = jf.study(FIGURE_9.truth, shape=(64, 64), draws=draws, chunk_size=250, **settings)
    return time.perf_counter() - begun, int(study.failed)


def main():
    print(f"250 draws, with compilation: {seconds(250)[0]:.0f} s")
    for draws in (10_000, 100_000):
        baseline = seconds_per_fit()
        took, failed = seconds(draws)
        print(
            f"{draws} draws: {took:.1f} s, {baseline * draws / took:.0f} times the baseline's rate, "
            f"{failed} failed, peak {peak_gigabytes():.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    main()
