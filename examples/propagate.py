"""Carry independent uncertainties in the Moho's depth and in the densities into the error of Te, to first order.

The Bouguer grid is taken as given: a change of `crust_density` does not redo its reduction.
"""

import math

import jax

from examples import region

UNCERTAINTY = {"moho_depth": 3e3, "crust_density": 50.0, "mantle_density": 50.0}
"""One standard deviation, in m and kg/m^3."""


def main():
    grids = region.window(0)

    def fit(plate):
        estimates = region.estimator(plate)(*grids)
        return estimates.te, estimates.stderr["te"]

    (te, stderr), slopes = jax.jit(jax.value_and_grad(fit, has_aux=True))(region.PLATE)
    shifts = {name: getattr(slopes, name) * deviation for name, deviation in UNCERTAINTY.items()}
    return {"te": te, "stderr": stderr, "shifts": shifts, "total": math.hypot(stderr, *shifts.values())}


if __name__ == "__main__":
    numbers = main()
    print(f"Te is {numbers['te'] / 1e3:.1f} km, with a standard error of {numbers['stderr'] / 1e3:.2f} km")
    for name, shift in numbers["shifts"].items():
        print(f"one standard deviation more in {name} moves it by {shift / 1e3:+.2f} km")
    print(f"the error from all of these is {numbers['total'] / 1e3:.2f} km")
