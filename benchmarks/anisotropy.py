"""Central Australia tested for a weak direction, and the multitaper method on simulated isotropic plates.

Usage: JAXFLEX_DATA=... python -m benchmarks.anisotropy [australia [FIGURE] | size [DRAWS] | bias [DRAWS]]
"""

import sys

import jax
import numpy as np

import jaxflex as jf
from jaxflex import multitaper

# The Proterozoic centre, between the western cratons and the Tasman Line. The other windows show what the choice does.
CENTER = (133.0, -24.0)
WINDOW = 1600e3
OTHERS = [(CENTER, 1200e3), (CENTER, 2000e3), ((120.0, -26.0), 1200e3), ((145.0, -27.0), 1200e3)]
LOADS = {"load_power_ratio": 1.0, "load_variance": 1e6, "load_smoothness": 0.5, "load_range": 300e3}
GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}


def australia(figure=None):
    grids = jf.earth_grids()
    for center, window in [(CENTER, WINDOW), *OTHERS]:
        # The crust is that of Simons, Zuber & Korenaga (2000), section 6.2.7.
        settings = {"gravity_kind": "observed", "ocean": True, "plate": jf.Plate(2650, 3300, 40e3)}
        settings |= {"center": center, "window": window}
        found = multitaper.anisotropy(*grids, **settings, simulations=999 if window == WINDOW else 199)
        print(f"\n{center}, {window / 1e3:.0f} km\n{found}")
        if window == WINDOW:
            for taper in ("slepian", "mirror"):
                print(multitaper.fit(*grids, **settings, taper=taper))
            if figure:
                from jaxflex.plot.multitaper import anisotropy

                jf.plot.save(anisotropy(found), figure, overwrite=True)


def plates(te, draws, cells=64):
    for key in jax.random.split(jax.random.key(0), int(draws)):
        yield jf.simulate(key, LOADS | {"te": te}, shape=(cells, cells), **GRID)[:2]


def size(draws=100):
    """How often isotropic plates are called anisotropic."""
    p = np.array(
        [
            multitaper.anisotropy(*pair, **GRID, simulations=19, seed=seed).p_value
            for seed, pair in enumerate(plates(20e3, draws))
        ]
    )
    print(
        f"{p.size} isotropic plates of 20 km: p <= 0.05 in {np.mean(p <= 0.05):.0%}, <= 0.2 in {np.mean(p <= 0.2):.0%}"
    )


def bias(draws=40):
    """Te and the coverage of its interval in windows of 1280 km."""
    variants = {"default": {}, "NW 2": {"time_bandwidth": 2}, "mirror": {"taper": "mirror"}}
    variants["NW 2, all annuli"] = {"time_bandwidth": 2, "max_wavelength": 1280e3}
    for te in (10e3, 20e3, 40e3, 100e3):
        pairs = list(plates(te, draws))
        for name, options in variants.items():
            fits = [multitaper.fit(*pair, **GRID, **options) for pair in pairs]
            low, middle, high = np.percentile([fit.te / 1e3 for fit in fits], [16, 50, 84])
            covered = np.mean([fit.interval()[0] <= te <= fit.interval()[1] for fit in fits])
            unresolved = np.mean([fit.status != jf.Status.CONVERGED for fit in fits])
            print(
                f"{te / 1e3:3.0f} km, {name:16}: median {middle:5.1f} km ({low:.1f} to {high:.1f}), "
                f"covered {covered:.0%}, unresolved {unresolved:.0%}"
            )


if __name__ == "__main__":
    which, *arguments = sys.argv[1:] or ["australia"]
    {"australia": australia, "size": size, "bias": bias}[which](*arguments)
