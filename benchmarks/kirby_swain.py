"""The synthetic experiments of Kirby & Swain (2008): uniform plates (section 5) and the wide ellipse (section 4.1).

The grids and constants are the paper's. It averages 100 draws, and takes every Te from 10 to 150 km in steps of 10.

Usage: python -m benchmarks.kirby_swain [DRAWS]
"""

import sys

import jax
import numpy as np

import jaxflex as jf
from jaxflex import synthetic, wavelet

jax.config.update("jax_enable_x64", True)

SHAPE = (256, 256)
SPACING = 20e3
PLATE = jf.Plate(crust_density=2800, mantle_density=3300, surface_gravity=9.79)
SETTINGS = {"spacing": SPACING, "gravity_kind": "bouguer", "plate": PLATE}
STRIDE = 11
UNIFORM = (20e3, 60e3, 100e3, 140e3)
MISFITS = {"wavelength": "2008 misfit", "jackknife": "default misfit"}


def maps(te, draws, seed, ocean=False):
    """For each misfit, the recovered maps, and the rows and columns of their nodes."""
    found = {misfit: [] for misfit in MISFITS}
    for key in jax.random.split(jax.random.key(seed), draws):
        world = synthetic.world(key, te, shape=SHAPE, ocean=ocean, **SETTINGS)
        heights = np.asarray(world.topography)
        # The paper inverts the equivalent topography with the equations for land (its eq. 1).
        heights = np.where(ocean & (heights < 0), heights * (1 - 1030 / PLATE.crust_density), heights)
        for misfit, stack in found.items():
            fitted = wavelet.map(
                heights, world.gravity, step=STRIDE * SPACING, mirror=False, misfit=misfit, progress=False, **SETTINGS
            )
            stack.append(fitted.te.values)
    nodes = np.ix_(*(np.round(fitted[axis].values / SPACING).astype(int) for axis in fitted.te.dims))
    return {misfit: np.array(stack) for misfit, stack in found.items()}, nodes


def scatter(errors):
    """The mean error and its standard error; the spread over nodes of the mean map, and what 100 draws would leave."""
    draws = len(errors)
    spread = np.nanmean(errors, 0).var()
    sampling = np.nanvar(errors - np.nanmean(errors, (1, 2), keepdims=True), 0, ddof=1).mean()
    # The variance of the mean map is a lasting part, plus one from sampling that falls as 1 / draws.
    hundred = max(spread - sampling / draws, 0) + sampling / 100
    stderr = np.nanmean(errors, (1, 2)).std(ddof=1) / draws**0.5
    return f"{np.nanmean(errors):.1f} ({stderr:.1f}) | {spread**0.5:.1f} | {hundred**0.5:.1f}"


def main(draws=12):
    print(f"True minus recovered Te, from {draws} draws of each plate, at every {STRIDE}th node.")
    print("| plate | misfit | mean (standard error) | spread of the mean map | the same at 100 draws | no estimate |")

    def row(name, misfit, errors):
        print(f"| {name} | {MISFITS[misfit]} | {scatter(errors)} | {np.isnan(errors).mean():.1%} |", flush=True)

    for seed, te in enumerate(UNIFORM):
        for misfit, found in maps(te, draws, seed)[0].items():
            row(f"uniform {te / 1e3:.0f} km, land, in %", misfit, 100 * (te - found) / te)
    print("| uniform, land, in % | the paper | 11.8 | | 1.5 | |")
    te = synthetic.ellipse(shape=SHAPE, spacing=SPACING)
    for name, ocean, paper in (("land", False, "4.3 | | 10.3"), ("land and sea", True, "3.0 | | 10.2")):
        stacks, nodes = maps(te, draws, len(UNIFORM), ocean)
        for misfit, found in stacks.items():
            row(f"ellipse, {name}, in km", misfit, (te[nodes] - found) / 1e3)
        print(f"| ellipse, {name}, in km | the paper | {paper} | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
