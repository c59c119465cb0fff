"""Single precision against double, and derivatives of the estimator against central differences.

Usage: python -m benchmarks.precision [--draws 500] [SCENARIO ...]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxflex as jf
from benchmarks.cases import PAPER, PLATE, SCENARIOS

CLOSE = 0.1
"""In standard errors."""
STEP = 1e-4
"""Of a central difference, as a share of the input."""
CONSTANTS = ("crust_density", "mantle_density", "moho_depth", "youngs_modulus")


def gaps(single, double):
    """How far each float32 estimate lies from its float64 twin, in standard errors, as [parameter, draw].

    A parameter with an open interval has no standard error. It counts only if the two fits disagree on that.
    """
    rows = []
    for name in double.free:
        gap = abs(single.estimate[name] - double.estimate[name]) / double.stderr[name]
        both_open = np.isnan(single.stderr[name]) & np.isnan(double.stderr[name])
        failed = (single.status == jf.Status.FAILED) | (double.status == jf.Status.FAILED)
        rows.append(np.where(failed, np.inf, np.where(both_open, 0, np.where(np.isnan(gap), np.inf, gap))))
    return np.array(rows)


def compare_precisions(name, draws):
    case = SCENARIOS[name]
    fit = jax.vmap(case.estimator())
    grids = case.draws(draws)
    double = fit(*grids)
    single = fit(*(stack.astype(np.float32) for stack in grids))
    apart = gaps(single, double)
    te = apart[double.free.index("te")]
    worst = apart.max(0)
    cells = [f"{np.mean(te < CLOSE):.1%}", f"{np.mean(worst < CLOSE):.1%}", f"{te.max():.3f}", f"{worst.max():.3f}"]
    print("|", " | ".join([name, *cells, str(np.sum(single.status == jf.Status.FAILED))]), "|", flush=True)


def gradient_errors(draws=8):
    """The worst relative error in the derivative of Te, along each kind of input, with every parameter free."""
    case = SCENARIOS["bouguer"]
    names = ("topography", "gravity", *CONSTANTS)
    grids = case.draws(draws)
    directions = case.draws(draws, seed=1)

    def te(changes, grids, directions):
        plate = jf.Plate(**{name: getattr(PLATE, name) * (1 + changes[2 + i]) for i, name in enumerate(CONSTANTS)})
        estimator = jf.Estimator(case.shape, case.spacing, case.kind, plate, min_wavelength=122.5e3, tolerance=1e-9)
        return estimator(*(grids[i] + changes[i] * directions[i] for i in range(2))).te

    te_and_gradient = jax.jit(jax.value_and_grad(te))
    errors = []
    for pair, along in zip(zip(*grids, strict=True), zip(*directions, strict=True), strict=True):
        _, exact = te_and_gradient(jnp.zeros(len(names)), pair, along)
        rises = [
            te_and_gradient(step, pair, along)[0] - te_and_gradient(-step, pair, along)[0]
            for step in STEP * jnp.eye(len(names))
        ]
        errors.append(abs(exact / (np.array(rises) / (2 * STEP)) - 1))
    return dict(zip(names, np.max(errors, axis=0), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=[*PAPER, "bouguer"])
    parser.add_argument("--draws", type=int, default=500)
    options = parser.parse_args()
    print(f"device: {jax.devices()[0].device_kind}")
    print(f"| scenario | Te within {CLOSE} stderr | every parameter | worst Te | worst of all | failed in float32 |")
    for name in options.scenarios:
        compare_precisions(name, options.draws)
        jax.clear_caches()
    for name, error in gradient_errors().items():
        print(f"worst relative error of dTe / d {name}: {error:.1e}")


if __name__ == "__main__":
    main()
