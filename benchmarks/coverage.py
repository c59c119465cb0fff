"""Bias, spread and the coverage of 95% profile intervals, over windows cut from stationary fields.

Usage: python -m benchmarks.coverage [--draws 1000] [SCENARIO ...]
"""

import argparse

import jax
import numpy as np

import jaxflex as jf
from benchmarks.cases import SCENARIOS

CHECKED = ("te", "load_power_ratio", "load_correlation")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--profile", nargs="*", default=CHECKED, help="none gives the estimator's default intervals")
    options = parser.parse_args()
    print("| scenario | bias of Te | sd, km | stderr, km | covers Te | f2 | r | unresolved | failed |")
    for name in options.scenarios:
        case = SCENARIOS[name]
        fits = jax.vmap(case.estimator(profile=options.profile))(*case.draws(options.draws))
        cells = [f"{np.nanmean(fits.te) / case.truth['te'] - 1:+.1%}", f"{np.nanstd(fits.te) / 1e3:.2f}"]
        cells.append(f"{np.nanmedian(fits.stderr['te']) / 1e3:.2f}")
        for parameter in CHECKED:
            low, high = fits.interval(parameter)
            covered = np.mean((low <= case.truth[parameter]) & (case.truth[parameter] <= high))
            cells.append("fixed" if parameter in case.known else f"{covered:.1%}")
        cells += [str(np.sum(fits.status == status)) for status in (jf.Status.UNRESOLVED, jf.Status.FAILED)]
        print("|", " | ".join([name, *cells]), "|", flush=True)
        jax.clear_caches()


if __name__ == "__main__":
    main()
