"""A map of Te against the thickness of the lithosphere in LITHO1.0 (Pasyanos et al. 2014).

Surface waves share no data with flexure. This is a check only: no prior or constant is chosen by it.

Usage: JAXFLEX_DATA=... python -m benchmarks.seismic MAP.nc
"""

import os
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import jaxflex as jf
from benchmarks.priors import spiral

STRONG_SHARE = 0.6
"""The share of the lithosphere's thickness that is cold enough to be elastic."""


def at_places(grid):
    """A global grid's values at places that are even in area. The ice sheet of Antarctica is left out."""
    longitudes, latitudes = np.transpose([place for place in spiral(200_000) if place[1] > -60])
    north, east = grid.dims
    return grid.interp({north: xr.DataArray(latitudes), east: xr.DataArray(longitudes)}, "nearest").values


def main(path):
    te_map = jf.load(path)
    files = "earth/litho1-thickness.nc", "published-te/global.nc"
    in_metres = [1e3 * xr.load_dataarray(Path(os.environ["JAXFLEX_DATA"], name)) for name in files]
    values = np.array([at_places(grid) for grid in (te_map.te, te_map.te_low.fillna(0), *in_metres)])
    te, low, thickness, published = values[:, np.isfinite(values).all(axis=0)]
    for name, estimate in (("this map", te), ("Audet & Bürgmann (2011)", published)):
        rank = stats.spearmanr(estimate, thickness)[0]
        print(f"{name}: rank correlation {rank:.3f}; Te exceeds the thickness at {np.mean(estimate > thickness):.1%}")
    print(f"the whole interval exceeds {STRONG_SHARE} of it at {np.mean(low > STRONG_SHARE * thickness):.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
