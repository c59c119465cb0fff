"""The field method at the ends of its range, on spoiled ground, and on the Earth.

Usage: JAXFLEX_DATA=... python -m benchmarks.field [--worlds N] [--tiles FOLDER] [--output FILE] [PART ...]
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from scipy import stats

import jaxflex as jf
from benchmarks import variable_plate as plates
from benchmarks.baseline import seconds_per_fit
from benchmarks.scaling import peak_gigabytes
from benchmarks.scores import score
from benchmarks.transplant import row
from jaxflex.methods.field import pooling
from jaxflex.run.maps import blending
from jaxflex.run.maps.places import Places
from jaxflex.run.real_loads import (
    CRUST,
    HEIGHT,
    MANTLE,
    MANTLES,
    MOHO,
    SLAB,
    SPACING,
    World,
    filtered,
    mantle_fields,
    middle,
)

SPOILED = {  # The depth of the buried load, the noise in mGal, and the share that is eroded.
    "plain": (MOHO, 0.0, 0.0),
    "shallow and noisy": (15e3, 3.0, 0.0),
    "half eroded": (15e3, 1.0, 0.5),
    "planed": (15e3, 1.0, 1.0),
}
BLOCK = 12
"""In cells: 480 km."""
INNER = {axis: slice(16, -16) for axis in "yx"}
EARTH = {"gravity_kind": "observed", "ocean": True}


def columns(te_map):
    return np.array([te_map.te, te_map.te_low, te_map.te_high.fillna(np.inf)]).reshape(3, -1)


def mapped(arguments, name, *fields, **options):
    """The fitted tiles are kept under a name, so that later parts need not fit them again."""
    checkpoint = Path(arguments.tiles, name)
    return jf.map(*fields, method="field", gravity_kind="bouguer", checkpoint=checkpoint, progress=False, **options)


def uniform_scores(arguments):
    grid = {"spacing": SPACING, "observation_height": HEIGHT, "step": 80e3}
    for te in (2e3, 10e3, 40e3, 100e3, 200e3):
        worlds = World(te, MOHO, cells=96).windows(2 * arguments.worlds, "americas-australia")
        maps = (mapped(arguments, f"uniform {te:.0f} {seed}", *fields, **grid) for seed, fields in enumerate(worlds))
        yield f"uniform, {te / 1e3:.0f} km", score(te, *np.hstack([columns(each) for each in maps]))


def uniform(arguments):
    """Under real loads, on one tile."""
    for name, scores in uniform_scores(arguments):
        row(name, [scores])


def spoiled_world(rng, depth, noise, eroded, relief=1.0, mantle=None):
    """`relief` is a factor on both loads, which may vary from place to place."""
    te = plates.smooth_te(rng, 400e3)
    surface, buried = relief * np.array(plates.fractal_loads(rng)[:2])
    grid = {"spacing": plates.SPACING, "edges": "mirror"}
    topography = surface + np.asarray(jf.physics.deflection(surface + (1 - eroded) * buried, te, **grid))
    # Under a given topography only the Moho's contrast holds the plate up.
    level = jf.Plate(crust_density=(MANTLE - CRUST) / 2, mantle_density=MANTLE - CRUST)
    moho = np.array(jf.physics.deflection((topography + buried) * CRUST / level.crust_density, te, plate=level, **grid))
    gravity = filtered(buried, SLAB * CRUST * np.exp(-plates.K * depth)) + noise * rng.standard_normal(te.shape)
    if mantle is not None:
        stress = MANTLE * mantle_fields(rng, mantle, 0.0, plates.K)[0]
        rise = np.asarray(jf.physics.deflection(-stress / CRUST, te, **grid))
        topography += rise
        moho += rise
        gravity -= filtered(stress, SLAB / (1 + plates.K * MANTLES[mantle][0]))
    gravity += filtered(moho, SLAB * (MANTLE - CRUST) * np.exp(-plates.K * MOHO))
    return plates.labelled(*middle(np.array([te, topography, gravity]), plates.SEEN))


def covers(draws, truth):
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return ((low <= truth) & (truth <= high)).ravel()


def nodes(te, te_map, part=INNER):
    """Rows of the truth, the estimate and the interval's ends."""
    return [te[part].values.ravel(), *columns(te_map[part])]


def spoiled_scores(arguments):
    for name, (depth, noise, eroded) in SPOILED.items():
        found, means, ratios = [], [], []
        for seed in range(arguments.worlds):
            te, *fields = spoiled_world(np.random.default_rng(seed), depth, noise, eroded)
            te_map = mapped(arguments, f"{name} {seed}", *fields, erosion="unknown" if eroded else "none", draws=200)
            found.append(nodes(te, te_map))
            drawn, true = (each.coarsen(y=BLOCK, x=BLOCK).mean().values for each in (te_map.te_draws, te))
            means.append(covers(drawn, true))
            ratios.append(covers(np.diff(np.log(drawn)), np.diff(np.log(true))))
        yield f"{name}; blocks {np.mean(means):.0%}, ratios {np.mean(ratios):.0%}", score(*np.hstack(found))


def spoiled(arguments):
    """Te varies over 400 km. The draws are judged by the means of blocks, and the ratios of neighbouring ones."""
    for name, scores in spoiled_scores(arguments):
        row(name, [scores])


def lowland(arguments):
    """Such plates over the usual mantle. The loads of the western half are a fifth of those of the eastern."""
    relief = 5 ** (np.tanh((np.arange(plates.CELLS) - plates.CELLS / 2) / 4) / 2 - 0.5)
    halves = {"lowland": slice(16, plates.SEEN // 2), "upland": slice(plates.SEEN // 2, -16)}
    for support in ("unknown", "none"):
        found = {name: [] for name in halves}
        for seed in range(arguments.worlds):
            te, *fields = spoiled_world(np.random.default_rng([1, seed]), 15e3, 1.0, 0.0, relief, "usual")
            te_map = mapped(arguments, f"lowland {support} {seed}", *fields, mantle_support=support)
            for name, x in halves.items():
                found[name].append(nodes(te, te_map, INNER | {"x": x}))
        for name in halves:
            row(f"{name}, mantle_support={support!r}", [score(*np.hstack(found[name]))])


def covariates(arguments):
    """Each noise has 30% of the standard deviation of log Te, and is as smooth as that."""
    found = {}
    for name in ("plain", "shallow and noisy"):
        for seed in range(arguments.worlds):
            rng = np.random.default_rng(seed)
            te, *fields = spoiled_world(rng, *SPOILED[name])
            noise = np.log(middle(plates.smooth_te(rng, 400e3), plates.SEEN))
            noise = 0.3 * np.log(te).std() * (0 * te + noise / noise.std())
            for kind, grid in (("none", None), ("log Te and noise", np.log(te) + noise), ("noise", noise)):
                te_map = mapped(arguments, f"{name} {seed}", *fields, covariates=None if grid is None else {"c": grid})
                found.setdefault(kind, []).append(nodes(te, te_map))
    for kind, each in found.items():
        row(f"covariate: {kind}", [score(*np.hstack(each))])


def transposed(arguments):
    _, *fields = spoiled_world(np.random.default_rng(0), *SPOILED["shallow and noisy"])
    first = mapped(arguments, "shallow and noisy 0", *fields).te.values
    second = mapped(arguments, "transposed", *(each.copy(data=each.values.T) for each in fields)).te.values.T
    change = np.log(second / first)
    print(f"transposing moves log Te by {np.sqrt(np.mean(change**2)):.2g} rms, and {abs(change).max():.2g} at most")


def constants(arguments):
    """The variable plates under other values of the widening."""
    for widening in (1.2, 1.4, 1.6, 1.8):
        with mock.patch.object(pooling, "WIDENING", widening), mock.patch.object(blending, "WIDENING", widening):
            for name, scores in spoiled_scores(arguments):
                row(f"widening {widening:g}: {name}", [scores])


def timed(name, *grids, **options):
    before = seconds_per_fit()
    begun = time.perf_counter()
    te_map = jf.map(*grids, method="field", **options)
    took = time.perf_counter() - begun
    fits = 2 * took / (before + seconds_per_fit())
    unresolved = float((te_map.status == jf.Status.UNRESOLVED).sum() / te_map.status.count())
    print(f"{name}: {took:.0f} s, {fits:.0f} baseline fits, {peak_gigabytes():.1f} GB; {unresolved:.0%} unresolved")
    return te_map


def data(name):
    return jf.read_grid(Path(os.environ["JAXFLEX_DATA"], name))


def america(_):
    grids = [data(f"north-america/{name}.nc") for name in ("topography", "bouguer")]
    te_map = timed("North America", *grids, gravity_kind="bouguer", equivalent_rock=True)
    published = data("published-te/north-america.nc").values
    land = (te_map.topography.values > 0) & np.isfinite(published + te_map.te.values)
    print(f"rank correlation on land: {stats.spearmanr(te_map.te.values[land], published[land])[0]:.2f}", flush=True)


def continents(arguments):
    te_map = timed("The continents", *jf.earth_grids(), **EARTH, land_only=True, crust="crust1")
    if arguments.output:
        jf.save(te_map, arguments.output, overwrite=True)
    for name in ("north-america", "australia"):
        published = data(f"published-te/{name}.nc")
        longitude, latitude = map(xr.DataArray, Places(published).in_degrees())
        ours = te_map.te.interp(lon=longitude, lat=latitude).values
        both = np.isfinite(ours + published.values)
        print(f"rank correlation with {name}: {stats.spearmanr(ours[both], published.values[both])[0]:.2f}", flush=True)


def tibet(_):
    """The window and the field, under each Moho."""
    for name, moho in (("default", None), ("CRUST1.0", data("earth/crust1-moho-depth.nc"))):
        ground = EARTH | {"moho_depth": moho}
        fit = jf.fit(*jf.earth_grids(), **ground, center=(86, 33), window=1280e3)
        te_map = jf.map(*jf.earth_grids(), **ground, method="field", region=(82, 94, 32, 34))
        there = columns(te_map.sel(lon=86, lat=33, method="nearest")).ravel()
        print(f"{name} Moho at 86 E 33 N: window {np.round(np.r_[fit.te, fit.interval('te')] / 1e3)}", end=", ")
        print(f"field {np.round(there / 1e3)}; mean {float(te_map.te.mean()) / 1e3:.0f} km", end="; ")
        print(f"largest surface load {float(abs(te_map.surface_load).max()) / 1e3:.1f} km", flush=True)


def main():
    every = uniform, spoiled, lowland, covariates, transposed, constants, america, continents, tibet
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--worlds", type=int, default=4, help="twice as many are uniform")
    parser.add_argument("--tiles", help="a folder that keeps the fitted tiles for another run")
    parser.add_argument("--output", help="for the map of the continents")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jf.InputWarning)
    print("| plate | median / truth | rms of log Te | coverage | interval score |")
    with tempfile.TemporaryDirectory() as folder:
        arguments.tiles = arguments.tiles or folder
        for name in arguments.parts:
            parts[name](arguments)


if __name__ == "__main__":
    main()
