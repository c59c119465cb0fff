"""North America by the wavelet inversions at every node: Te by province, likeness to a published map, time, memory.

Usage: JAXFLEX_DATA=... python -m benchmarks.wavelets [METHOD ...] [--earth] [--min-wavelength M] [--figures FOLDER]

Each method runs in a new process, so its time includes compilation and its peak memory is its own.
"""

import argparse
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr
from scipy import stats

import jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from jaxflex import wavelet

PROVINCES = {"northern Shield": (-112, -90, 58, 66), "Cordillera": (-122, -111, 35, 50)}
"""(west, east, south, north), degrees."""


def timed(method, min_wavelength, earth):
    folder = Path(os.environ["JAXFLEX_DATA"]) / "north-america"
    kind = "free-air" if method == "wavelet-admittance" else "bouguer"
    wall = time.perf_counter()
    cpu = time.process_time()
    grids = folder / "topography.nc", folder / f"{kind}.nc"
    options = {"gravity_kind": kind}
    if earth:
        grids = (folder.parent / f"earth/earth-{name}-10arcmin.nc" for name in ("topography", "gravity"))
        options = {"gravity_kind": "observed", "ocean": True, "region": (-125, -75, 32, 70), "step": 111_195.0}
        options["moho_depth"] = folder.parent / "earth/crust1-moho-depth.nc"
    te_map = wavelet.map(*grids, method=method, min_wavelength=min_wavelength, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return te_map, time.perf_counter() - wall, time.process_time() - cpu, peak


def describe(te_map):
    te = te_map.te.values / 1e3
    land = te_map.topography.values > 0
    crs = pyproj.CRS.from_cf(te_map.crs.attrs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    longitude, latitude = to_degrees.transform(*np.meshgrid(*(te_map[dim] for dim in te_map.te.dims[::-1])))
    for name, (west, east, south, north) in PROVINCES.items():
        inside = land & (longitude > west) & (longitude < east) & (latitude > south) & (latitude < north)
        low, median, high = np.nanpercentile(te[inside], [25, 50, 75])
        noisy, open_ended = (np.mean(te_map[layer].values[inside] == 1) for layer in ("noisy", "status"))
        print(f"  {name}: Te {median:.0f} km (quartiles {low:.0f}, {high:.0f})", end="; ")
        print(f"{noisy:.0%} noisy, {open_ended:.0%} unresolved")
    published = jf.read_grid(Path(os.environ["JAXFLEX_DATA"]) / "published-te/north-america.nc")
    x, y = pyproj.Transformer.from_crs(crs.geodetic_crs, published.attrs["crs"], always_xy=True).transform(
        longitude, latitude
    )
    theirs = published.sel(y=xr.DataArray(y), x=xr.DataArray(x), method="nearest").values
    both = land & np.isfinite(te + theirs)
    print(f"  rank correlation with the published map on land: {stats.spearmanr(te[both], theirs[both])[0]:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["wavelet-coherence", "wavelet-admittance"])
    parser.add_argument("--earth", action="store_true", help="use the global grids, at whole degrees")
    parser.add_argument("--min-wavelength", type=float, help="m")
    parser.add_argument("--figures", type=Path, help="a folder to draw the maps in")
    options = parser.parse_args()
    for method in options.methods:
        before = seconds_per_fit()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            te_map, wall, cpu, peak = pool.submit(timed, method, options.min_wavelength, options.earth).result()
        baseline = (before + seconds_per_fit()) / 2
        print(f"{method}: {te_map.te.size} nodes in {wall:.1f} s with compilation ({cpu:.1f} s of CPU)")
        print(f"  {wall / baseline:.0f} baseline fits of {baseline:.3f} s; peak memory {peak / 1e9:.2f} GB")
        describe(te_map)
        if options.figures:
            jf.plot.map(te_map, title=method).savefig(options.figures / f"{method}.png", dpi=80)


if __name__ == "__main__":
    main()
