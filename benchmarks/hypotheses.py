"""How often the likelihood-ratio and goodness-of-fit tests reject at the 5% level: size and power.

Usage: python -m benchmarks.hypotheses [--draws 1000] [SCENARIO ...]
"""

import argparse

import jax
import numpy as np

import jaxflex as jf
from benchmarks.cases import PLATE, SCENARIOS
from jaxflex.domains.plane.simulation import draw, waves
from jaxflex.physics.model import flexure_model
from jaxflex.windows.quadrature import Geometry


def rejections(case, draws, stretch=1.0):
    """The shares of draws in which r = 0, and the whole model, are rejected."""
    quadrature = waves(Geometry(case.shape, (case.spacing,) * 2))
    model = flexure_model(PLATE, case.kind)
    settings = {"spacing": case.spacing, "gravity_kind": case.kind, "plate": PLATE, **case.settings}
    known = {name: case.truth[name] for name in case.known}
    values = []
    for key in jax.random.split(jax.random.key(0), draws):
        grids = draw(key, model, case.truth, quadrature, stretch)[:2]
        full, restricted = (jf.fit(*grids, fix=fix, **settings) for fix in (known, known | {"load_correlation": 0.0}))
        values.append([jf.likelihood_ratio_test(full, restricted).p_value, full.goodness_of_fit().p_value])
    return np.mean(np.array(values) < 0.05, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("cases", nargs="*", default=["figure-8", "figure-9", "bouguer"])
    options = parser.parse_args()
    print("| case | true r | loads stretched | draws | rejects r = 0 | rejects the model |")
    for name in options.cases:
        case = SCENARIOS[name]
        draws = options.draws
        for correlation, stretch, count in ((0.0, 1.0, draws), (0.3, 1.0, draws // 10), (0.0, 1.25, draws // 10)):
            shares = rejections(case.but(truth=case.truth | {"load_correlation": correlation}), count, stretch)
            print(f"| {name} | {correlation} | {stretch} | {count} | {shares[0]:.1%} | {shares[1]:.1%} |", flush=True)


if __name__ == "__main__":
    main()
