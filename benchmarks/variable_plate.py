"""Maps of plates whose Te varies, by every method. The loads are fractal or real, and come from no fitted model.

Usage: python -m benchmarks.variable_plate [--worlds 2] [--seed 0] [--methods field ...] [CASE ...]
"""

import argparse
import functools
import time
import warnings

import jax
import numpy as np
import xarray as xr

import jaxflex as jf
from jaxflex import synthetic
from jaxflex.run.real_loads import CRUST, MANTLE, MOHO, SLAB, filtered, middle, real_loads, wavenumbers

SPACING, CELLS, SEEN = 40e3, 112, 72
MARGIN = 640e3
"""Nodes nearer to the edge than this are not scored, as the moving window has none there."""
K = wavenumbers(CELLS, SPACING)


def random_field(rng, gain):
    field = filtered(rng.standard_normal((CELLS, CELLS)), np.where(K > 0, gain, 0))
    return field / field.std()


def smooth_te(rng, width):
    """From 10 to 120 km, with a Gaussian correlation of its logarithm."""
    return np.sqrt(10e3 * 120e3) * np.sqrt(12) ** np.tanh(0.8 * random_field(rng, np.exp(-((K * width) ** 2) / 4)))


def fractal_loads(rng):
    """Two of equal power, and the depth of the buried one."""
    return *(500 * random_field(rng, (K**2 + (2 * np.pi / 3000e3) ** 2) ** -0.75) for _ in range(2)), MOHO


def transplanted_loads(rng):
    surface, buried, _ = real_loads(rng, "americas-australia", CELLS, SEEN, SPACING)
    return surface, buried * 3 ** rng.uniform(-0.5, 0.5), rng.choice([15e3, MOHO])


def ellipse(rng):
    """The wide ellipse of Kirby & Swain (2008), section 4.1, on a grid of 5120 km."""
    te = synthetic.ellipse(shape=(128, 128), spacing=SPACING)
    world = synthetic.world(
        jax.random.key(rng.integers(2**31)), te, shape=te.shape, spacing=SPACING, gravity_kind="bouguer"
    )
    return labelled(te, world.topography, world.gravity)


def labelled(*grids):
    nodes = {axis: (axis, SPACING * np.arange(len(grids[0])), {"units": "m"}) for axis in "yx"}
    return [xr.DataArray(np.asarray(grid), nodes, ("y", "x")) for grid in grids]


def world(rng, width, loads):
    """Te, topography and Bouguer anomaly. A width of None makes the plate uniform."""
    te = np.full((CELLS, CELLS), rng.choice([15e3, 40e3, 80e3])) if width is None else smooth_te(rng, width)
    surface, buried, depth = loads(rng)
    deflection = np.asarray(jf.physics.deflection(surface + buried, te, spacing=SPACING, edges="mirror"))
    gravity = filtered(deflection, SLAB * (MANTLE - CRUST) * np.exp(-K * MOHO))
    gravity += filtered(buried, SLAB * CRUST * np.exp(-K * depth))
    return labelled(*middle(np.array([te, surface + deflection, gravity]), SEEN))


CASES = {
    "fractal-400": functools.partial(world, width=400e3, loads=fractal_loads),
    "fractal-800": functools.partial(world, width=800e3, loads=fractal_loads),
    "real-400": functools.partial(world, width=400e3, loads=transplanted_loads),
    "real-800": functools.partial(world, width=800e3, loads=transplanted_loads),
    "real-uniform": functools.partial(world, width=None, loads=transplanted_loads),
    "ellipse": ellipse,
}


def scored_nodes(method, te, topography, gravity):
    """Rows of the truth, the estimate and the interval's ends."""
    inner = slice(MARGIN - SPACING / 2, float(te.x[-1]) - MARGIN + SPACING / 2)
    found = jf.map(topography, gravity, gravity_kind="bouguer", method=method, progress=False)
    found = found.sel(x=inner, y=inner)
    grids = te.interp(x=found.x, y=found.y), found.te.fillna(1e3), found.te_low.fillna(0), found.te_high.fillna(np.inf)
    return np.array([grid.values.ravel() for grid in grids])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--worlds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=["field", "likelihood", "wavelet-coherence", "multitaper"])
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jf.InputWarning)
    print("| case | method | rms of log Te | mean of it | coverage | seconds a map |")
    for case in arguments.cases:
        rng = np.random.default_rng([arguments.seed, list(CASES).index(case)])
        worlds = [CASES[case](rng) for _ in range(arguments.worlds)]
        for method in arguments.methods:
            begun = time.perf_counter()
            true, te, low, high = np.hstack([scored_nodes(method, *each) for each in worlds])
            error = np.log(te / true)
            covered = np.mean((low <= true) & (true <= high))
            cells = f"{np.sqrt(np.mean(error**2)):.2f} | {error.mean():+.2f} | {covered:.0%}"
            line = f"| {case} | {method} | {cells} | {(time.perf_counter() - begun) / len(worlds):.0f} |"
            if case == "ellipse":
                ramp = (true > 1.05 * true.min()) & (true < 0.95 * true.max())
                halfway = abs(true / 65e3 - 1) < 0.2
                off = [np.mean(te[nodes] / true[nodes]) - 1 for nodes in (ramp, halfway)]
                line += " the ramp is {:+.0%} off, and {:+.0%} halfway up".format(*off)
            print(line, flush=True)


if __name__ == "__main__":
    main()
