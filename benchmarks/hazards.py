"""Margins, erosion and the mantle, on plates of known Te under real loads.

Usage: python -m benchmarks.hazards [--draws N] [margins] [sides] [erosion] [mantle]
"""

import argparse
import warnings

import numpy as np

import jaxflex as jf
from benchmarks.scores import score
from benchmarks.transplant import DEPTHS, THICKNESSES, row, te_and_interval
from jaxflex.run.real_loads import HEIGHT, HISTORIES, MANTLES, SPACING, World

MARGINS = ((0.04, 2500.0, 120e3), (0.15, 3500.0, 60e3), (0.02, 1500.0, 250e3))
"""The share of deep sea, its depth and the width of the slope."""
CONTINENTS = "americas-australia"


def fits(world, draws, **options):
    grid = {"spacing": SPACING, "gravity_kind": "bouguer", "observation_height": HEIGHT}
    return [jf.fit(*pair, **grid, **options) for pair in world.windows(draws, CONTINENTS)]


def scored(world, results):
    return score(world.te, *np.transpose([(fit.te, *fit.interval("te")) for fit in results]))


def margins(draws):
    for margin in MARGINS:
        for world in (World(te, 15e3, margin=margin) for te in (20e3, 50e3, 90e3)):
            row(f"{margin}, Te {world.te / 1e3:.0f} km", [scored(world, fits(world, draws, equivalent_rock=True))])


def sides(draws):
    def is_flagged(fit):
        return any(side["decides"] for side in fit.sides().values())

    missed = []
    for world in (World(te, 15e3, margin=MARGINS[0]) for te in (20e3, 50e3, 90e3)):
        results = fits(world, draws, equivalent_rock=True, margins="include")
        row(f"margin kept, Te {world.te / 1e3:.0f} km", [scored(world, results)])
        missed += [fit for fit in results if not fit.interval("te")[0] <= world.te <= fit.interval("te")[1]]
    plain = [fit for depth in DEPTHS for te in THICKNESSES for fit in fits(World(te, depth), draws // 2)]
    for name, results in (("that miss beside a margin", missed), ("on plain plates", plain)):
        print(f"a side decides in {np.mean(list(map(is_flagged, results))):.0%} of {len(results)} windows {name}")


def erosion(draws):
    for assumed in ("none", "unknown"):
        settings = {"load_model": "flexible", "observation_height": HEIGHT, "scan": "full", "erosion": assumed}
        estimate = jf.Estimator((64, 64), SPACING, "bouguer", **settings)
        scores = []
        for world in (World(te, 15e3, history=history) for history in HISTORIES for te in (20e3, 70e3)):
            scores.append(score(world.te, *te_and_interval(estimate, np.float32(world.windows(draws, CONTINENTS)))))
            row(f"{assumed}: {world.history}, Te {world.te / 1e3:.0f} km", scores[-1:])
        row(f"{assumed}: mean", scores)


def mantle(draws):
    for assumed in ("none", "unknown"):
        settings = {"load_model": "flexible", "observation_height": HEIGHT, "scan": "full", "mantle_support": assumed}
        estimate = jf.Estimator((64, 64), SPACING, "bouguer", **settings)
        scores = []
        for world in (World(te, 15e3, mantle=name) for name in MANTLES for te in (15e3, 40e3, 90e3)):
            scores.append(score(world.te, *te_and_interval(estimate, np.float32(world.windows(draws, CONTINENTS)))))
            row(f"{assumed}: {world.mantle}, Te {world.te / 1e3:.0f} km", scores[-1:])
        row(f"{assumed}: mean", scores)


def main():
    parts = {part.__name__: part for part in (margins, sides, erosion, mantle)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| world | median / truth | rms of log Te | coverage | interval score |")
    for name in arguments.parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
