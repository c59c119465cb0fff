"""Maps from the global grids: Australia against a published map, or all land at steps of 2 degrees.

Usage: JAXFLEX_DATA=... python -m benchmarks.earth australia|land [FIGURE]
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import jaxflex as jf
from benchmarks.scaling import peak_gigabytes


def main(which, figure=None):
    begun = time.perf_counter()
    grids = jf.earth_grids()
    region = (112, 155, -40, -10) if which == "australia" else None
    te_map = jf.map(*grids, gravity_kind="observed", ocean=True, land_only=True, region=region, step=2 * 111_195)
    print(
        f"{int(te_map.status.count())} windows in {time.perf_counter() - begun:.0f} s, peak {peak_gigabytes():.2f} GB"
    )
    print({status.name: int((te_map.status == status).sum()) for status in jf.Status})
    print("Te, km, 10th, 50th and 90th percentile:", np.nanpercentile(te_map.te / 1e3, [10, 50, 90]).round())
    if which == "australia":
        published = jf.read_grid(Path(os.environ["JAXFLEX_DATA"], "published-te/australia.nc"))
        theirs = published.interp(lat=te_map.lat, lon=te_map.lon).values
        both = np.isfinite(theirs + te_map.te.values)
        ours = te_map.te.values[both]
        theirs = theirs[both]
        print(f"rank correlation {stats.spearmanr(ours, theirs)[0]:.2f}, median ratio {np.median(ours / theirs):.2f}")
    if figure:
        jf.plot.save(jf.plot.map(te_map, topography=grids[0]), figure, overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
