"""Do the intervals hold under real loads? The flexible model and the Matern, on plates of known Te.

Usage: python -m benchmarks.transplant [--draws N] [--continents NAME] [--models flexible matern] [PART ...]
"""

import argparse
import functools

import numpy as np

import jaxflex as jf
from benchmarks.cases import PAPER
from benchmarks.scores import score
from jaxflex.run.real_loads import CONTINENTS, HEIGHT, MOHO, SPACING, World

THICKNESSES = (15e3, 40e3, 80e3)
DEPTHS = (MOHO, 15e3)
TROUBLES = {
    "r = 0.5": {"correlation": 0.5},
    "r = -0.5": {"correlation": -0.5},
    "unexpressed loads as strong as the surface load": {"unexpressed": 1.0},
    "Moho 5 km deeper than given": {"moho_depth": MOHO + 5e3},
    "Moho 5 km shallower than given": {"moho_depth": MOHO - 5e3},
    "20% of cells missing": {"missing": 0.2},
    "window of 640 km": {"cells": 32},
    "window of 2560 km": {"cells": 128},
}


@functools.cache
def estimator(load_model, cells, missing):
    mask = World(0, 0, cells=cells, missing=missing).mask() if missing else None
    settings = {"mask": mask, "observation_height": HEIGHT, "profile": "te", "scan": "full"}
    return jf.Estimator((cells, cells), SPACING, "bouguer", load_model=load_model, **settings)


def te_and_interval(estimate, windows):
    fits = (estimate(*window) for window in windows)
    return np.array([(fit.te, *fit.interval("te")) for fit in fits]).T


def scored(load_model, world, draws, continents):
    found = te_and_interval(estimator(load_model, world.cells, world.missing), world.windows(draws, continents))
    return score(world.te, *found)


def row(name, scores):
    mean = {key: np.mean([each[key] for each in scores]) for key in scores[0]}
    figures = "{median:.2f} | {rms_log:.2f} | {coverage:.1%} | {interval_score:.2f}".format(**mean)
    least = f" least coverage {min(each['coverage'] for each in scores):.0%}" if len(scores) > 1 else ""
    print(f"| {name} | {figures} |{least}", flush=True)


def plain(load_model, draws, continents):
    """Independent loads, at two depths on three plates."""
    scores = []
    for depth in DEPTHS:
        for te in THICKNESSES:
            scores.append(scored(load_model, World(te, depth), draws, continents))
            row(f"load at {depth / 1e3:.0f} km, Te {te / 1e3:.0f} km", scores[-1:])
    row("mean", scores)


def troubles(load_model, draws, continents):
    """Each trouble on the same six plates, which share the draws."""
    for name, trouble in TROUBLES.items():
        worlds = [World(te, depth, **trouble) for depth in DEPTHS for te in THICKNESSES]
        row(name, [scored(load_model, world, -(-draws // len(worlds)), continents) for world in worlds])


def paper(load_model, draws, _):
    """The Matern draws of Simons & Olhede (2013), on which robustness has only a price."""
    for name, case in PAPER.items():
        for kind in ("moho-relief", "bouguer"):  # The paper observes the first. The second tells far less.
            seen = case.but(kind=kind, known=())
            found = te_and_interval(seen.estimator(load_model=load_model), zip(*seen.draws(draws), strict=True))
            row(f"{name}, {kind}", [score(case.truth["te"], *found)])


def main():
    parts = {part.__name__: part for part in (plain, troubles, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--continents", choices=CONTINENTS, default="americas-australia")
    parser.add_argument("--models", nargs="+", default=["flexible", "matern"])
    arguments = parser.parse_args()
    for load_model in arguments.models:
        print(f"\n| {load_model} | median / truth | rms of log Te | coverage | interval score |")
        for name in arguments.parts:
            parts[name](load_model, arguments.draws, arguments.continents)


if __name__ == "__main__":
    main()
