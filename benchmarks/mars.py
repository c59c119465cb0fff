"""Real planets: the nine windows of Thor (2016), a global map of Mars, or one window on Venus.

Usage: JAXFLEX_DATA=... python -m benchmarks.mars windows|map|venus [FIGURE]
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

import jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from benchmarks.scaling import peak_gigabytes
from jaxflex.results.result import summary_of
from jaxflex.results.table import interval_text

# Thor's Tables 4.2 and 4.4: the centre, the cap, the tapers, and Te in km.
WINDOWS = {
    "Olympus Mons": ((-133.8, 18.65), 10, 1, "60 +- 89"),
    "Elysium Mons": ((147.21, 25.02), 10, 1, "20 +- 4"),
    "Ascraeus Mons": ((-104.08, 11.92), 10, 1, "30 +- 13"),
    "Pavonis Mons": ((-112.96, 1.48), 10, 1, "30 +- 37"),
    "Arsia Mons": ((-120.09, -8.35), 10, 1, "40 +- 49"),
    "Hellas basin": ((70.5, -42.4), 10, 1, "10 +- 12"),
    "Valles Marineris": ((-60, -12), 25, 2, "20 +- 4"),
    "Northern lowlands": ((108, 50), 30, 3, "210 +- 110"),
    "Southern uplands": ((4, -22), 30, 3, "10 +- 13"),
}
THOR = {"second_field": "moho-relief", "minimum_thickness": 3e3, "fix": {"load_ratio_slope": 0.0}}
RICHER = {"lmax": 90, "free": ["load_density"], "fix": {"load_correlation": 0.0}}


def described(result):
    return f"{result.te / 1e3:.0f} ({interval_text(*np.round(np.array(summary_of(result).closed_ends('te')) / 1e3))})"


def main(which, figure=None):
    data = Path(os.environ["JAXFLEX_DATA"])
    mars = data / "mars/MarsTopo110.shape", data / "mars/gmm3_120_sha.tab"
    if which == "venus":
        print(
            jf.sphere.fit(
                data / "venus/VenusTopo180.txt", data / "venus/shgj180u.a01", body="venus", center=(200, 5), lmax=80
            )
        )
    elif which == "windows":
        print("| window | Thor's Te | that model | richer model | load density |")
        for name, (center, cap, tapers, published) in WINDOWS.items():
            fits = [
                jf.sphere.fit(*mars, body="mars", center=center, cap=cap, tapers=tapers, **model)
                for model in (THOR, RICHER)
            ]
            cells = [name, published, *map(described, fits), f"{fits[1].estimate['load_density']:.0f}"]
            print("|", " | ".join(cells), "|", flush=True)
    else:
        before = seconds_per_fit()
        begun = time.perf_counter()
        te_map = jf.sphere.map(*mars, body="mars", step=4, lmax=90)
        took = time.perf_counter() - begun
        baseline = (before + seconds_per_fit()) / 2
        print(f"{te_map.te.size} windows in {took:.0f} s, {took / baseline:.0f} baseline fits")
        print(f"peak {peak_gigabytes():.2f} GB")
        print({status.name: int((te_map.status == status).sum()) for status in jf.Status})
        if figure:
            jf.plot.save(jf.plot.map(te_map, title=te_map.title), figure, overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
