"""Every method on the same draws: bias, error, coverage and time.

The worlds have fractal loads and Parker gravity, so they are not drawn from the likelihood's own model. Each method
runs on a window cut from a larger periodic world, with its defaults unless its name says otherwise. On the ellipse
the wavelets get the whole world.

Usage: python -m benchmarks.head_to_head [DRAWS [SIDE]]
"""

import collections
import functools
import itertools
import sys
import time

import jax
import numpy as np

import jaxflex as jf
from benchmarks.kirby_swain import SETTINGS, SHAPE, SPACING
from jaxflex import multitaper, synthetic, wavelet

UNIFORM = (10e3, 40e3, 100e3)
LOADS = {
    "plain": {},
    "correlated": {"load_correlation": 0.5},
    "noisy": {"unexpressed_load_ratio": 1.0},
    "both": {"load_correlation": 0.5, "unexpressed_load_ratio": 1.0},
}
WINDOWED = {
    "likelihood": jf.fit,
    "likelihood, Matern": functools.partial(jf.fit, load_model="matern"),
    "multitaper": multitaper.fit,
    "multitaper, NW 2": functools.partial(multitaper.fit, time_bandwidth=2),
}
WAVELETS = ("wavelet-coherence", "wavelet-admittance", "wavelet-joint")
STRIDE = 9
PLACES = {"plateau": 0, "ramp": 45, "plain": 117}
"""Cells north of the ellipse's centre. Each is a node of the wavelets' maps."""
MIDDLE = (SHAPE[0] - 1) // 2

found = collections.defaultdict(list)
seconds = collections.defaultdict(list)


def timed(name, function, *grids, **settings):
    begun = time.process_time()
    result = function(*grids, **settings, **SETTINGS)
    seconds[name].append(time.process_time() - begun)
    return result


def cut(world, side, north=0):
    """Topography and gravity in a square window, `north` cells from the middle of the periodic world."""
    rows, columns = ((MIDDLE + shift - (side - 1) // 2 + np.arange(side)) % SHAPE[0] for shift in (north, 0))
    return [np.asarray(grid)[np.ix_(rows, columns)] for grid in (world.topography, world.gravity)]


def fit_windows(case, truth, grids):
    for name, function in WINDOWED.items():
        result = timed(name, function, *grids)
        found[case, name].append(np.array([result.te, *result.interval("te")]) / truth)


def fit_wavelets(places, grids):
    """`places` gives each case its true Te and how many cells north of the middle it lies."""
    side = len(grids[0])
    for name in WAVELETS:
        label = f"{name}, {side} x {side}"
        fitted = timed(label, wavelet.map, *grids, method=name, step=STRIDE * SPACING, progress=False)
        for case, (truth, north) in places.items():
            middle = (side - 1) // 2
            node = fitted.sel(y=(middle + north) * SPACING, x=middle * SPACING, method="nearest")
            low, high = node.te_low.fillna(0), node.te_high.fillna(np.inf)
            found[case, name].append(np.array([node.te, low, high]) / truth)
            if len(places) == 1:
                found[case, f"{name}, median"].append(np.array([fitted.te.median(), np.nan, np.nan]) / truth)


def cell(fits, intervals):
    """Bias / rms error / coverage in %, from rows of (estimate, low, high) over the true Te."""
    if not fits:
        return ""
    estimate, low, high = np.transpose(fits)
    failed = np.isnan(estimate)
    bias = np.nanmean(estimate - 1)
    rms_error = np.sqrt(np.nanmean((estimate - 1) ** 2))
    text = f"{bias * 100:+.0f} / {rms_error * 100:.0f}"
    if intervals:
        coverage = np.mean(~failed & (low <= 1) & (high >= 1))
        text += f" / {coverage * 100:.0f}"
        opened = np.sum(~failed & ((low == 0) | np.isinf(high)))
        text += f", {opened} open" if opened else ""
    return text + (f", {failed.sum()} failed" if failed.any() else "")


def table(names, intervals=True):
    print("\n| case | " + " | ".join(names) + " |\n" + "| --- " * (len(names) + 1) + "|")
    for case in dict.fromkeys(case for case, name in found if name == names[0]):
        print(f"| {case} | " + " | ".join(cell(found.get((case, name)), intervals) for name in names) + " |")


def main(draws=16, side=96):
    keys = jax.random.split(jax.random.key(0), draws)
    for te, (name, loads) in itertools.product(UNIFORM, LOADS.items()):
        case = f"{te / 1e3:.0f} km, {name}"
        for key in keys:
            grids = cut(synthetic.world(key, te, shape=SHAPE, **SETTINGS, **loads), side)
            fit_windows(case, te, grids)
            fit_wavelets({case: (te, 0)}, grids)
        print(f"{case}: done after {time.process_time():.0f} s", file=sys.stderr, flush=True)

    te = synthetic.ellipse(shape=SHAPE, spacing=SPACING)
    truths = {name: te[MIDDLE + north, MIDDLE] for name, north in PLACES.items()}
    places = {f"ellipse, {name} ({truths[name] / 1e3:.0f} km)": (truths[name], north) for name, north in PLACES.items()}
    for key in keys:
        world = synthetic.world(key, te, shape=SHAPE, **SETTINGS)
        for case, (truth, north) in places.items():
            fit_windows(case, truth, cut(world, side, north))
        fit_wavelets(places, cut(world, SHAPE[0]))

    print(f"{draws} draws, windows of {side} x {side}. Bias / rms error / coverage of the 95% interval, all in %.")
    table([*WINDOWED, *WAVELETS])
    table([f"{name}, median" for name in WAVELETS], intervals=False)
    print("\n| method | first call, processor s | later calls, median |\n| --- | --- | --- |")
    for name, (first, *later) in seconds.items():
        print(f"| {name} | {first:.1f} | {np.median(later or np.nan):.3f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
