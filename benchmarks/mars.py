"""Real bodies: the nine windows of Thor (2016) with three on other bodies, or a global map of Mars.

Usage: JAXFLEX_DATA=... python -m benchmarks.mars windows | thor | map [FILE]
"""

import os
import sys
from pathlib import Path

import numpy as np

import jaxflex as jf
from benchmarks.scaling import peak_gigabytes
from jaxflex.results.formatting import interval_text
from jaxflex.results.report import closed_ends

FILES = {
    "mars": ("MarsTopo110.shape", "gmm3_120_sha.tab"),
    "moon": ("LDEM_4.LBL", "grgm900c_200_sha.tab"),
    "mercury": ("gtmes_150v05_sha.tab", "jgmess_160a_sha.tab"),
    "venus": ("VenusTopo180.txt", "shgj180u.a01"),
}
# Thor's Tables 4.2 and 4.4: the centre, the cap, the tapers, and Te in km. Then the ranges that his chapter 5 reviews.
WINDOWS = {
    "Olympus Mons": ((-133.8, 18.65), 10, 1, "60 ± 89", "over 70; 93 ± 40"),
    "Elysium Mons": ((147.21, 25.02), 10, 1, "20 ± 4", "15 to 45; 56 ± 20"),
    "Ascraeus Mons": ((-104.08, 11.92), 10, 1, "30 ± 13", "2 to 80; 105 ± 40"),
    "Pavonis Mons": ((-112.96, 1.48), 10, 1, "30 ± 37", "under 100; over 50"),
    "Arsia Mons": ((-120.09, -8.35), 10, 1, "40 ± 49", "over 20; under 35"),
    "Hellas basin": ((70.5, -42.4), 10, 1, "10 ± 12", "0 to 20"),
    "Valles Marineris": ((-60, -12), 25, 2, "20 ± 4", "over 60"),
    "Northern lowlands": ((108, 50), 30, 3, "210 ± 110", "10 to 25"),
    "Southern uplands": ((4, -22), 30, 3, "10 ± 13", "0 to 20"),
}
ELSEWHERE = {
    "lunar farside": ("moon", (200, 10), "13 to 72"),
    "northern Mercury": ("mercury", (0, 75), "11 to 30"),
    "Atla Regio": ("venus", (200, 5), "-"),
}
THOR = {"second_field": "moho-relief", "minimum_thickness": 3e3, "fix": {"load_ratio_slope": 0.0}}


def files(body):
    return [Path(os.environ["JAXFLEX_DATA"], body, name) for name in FILES[body]]


def fit(body, center, **options):
    return jf.sphere.fit(*files(body), body=body, center=center, **options)


def thickness(result):
    ends = np.round(np.array(closed_ends(result, "te")) / 1e3)
    return interval_text(*ends) if np.isnan(ends).any() else f"{result.te / 1e3:.0f} ({interval_text(*ends)})"


def density(result):
    return "{:.0f} ({:.0f} to {:.0f})".format(result.estimate["load_density"], *result.interval("load_density"))


def show(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def windows():
    show("window", "Thor", "published", "Te in Thor's cap", "Te in the default cap", "load density", "fit, p")
    for name, (center, cap, tapers, *earlier) in WINDOWS.items():
        default = fit("mars", center)
        cells = thickness(fit("mars", center, cap=cap, tapers=tapers)), thickness(default), density(default)
        show(name, *earlier, *cells, f"{default.goodness_of_fit().p_value:.2f}")
    for name, (body, center, published) in ELSEWHERE.items():
        default = fit(body, center)
        about = default.to_dict()
        cells = thickness(default), density(default), f"{default.goodness_of_fit().p_value:.2f}"
        show(f"{name} (degree {about['lmax']}, {about['cap']:g}°)", "-", published, "-", *cells)


def thor():
    for name, (center, cap, tapers, found, _) in WINDOWS.items():
        show(name, found, thickness(fit("mars", center, cap=cap, tapers=tapers, **THOR)))


def whole_map(path=None):
    te_map = jf.sphere.map(*files("mars"), body="mars")
    print(f"{te_map.te.size} windows; {peak_gigabytes():.2f} GB")
    print({status.name.lower(): f"{float((te_map.status == status).mean()):.1%}" for status in jf.Status})

    low = te_map.te_low.fillna(0).values
    high = te_map.te_high.fillna(np.inf).values
    east = (low <= np.roll(high, 1, 1)) & (np.roll(low, 1, 1) <= high)
    north = (low[1:] <= high[:-1]) & (low[:-1] <= high[1:])
    print(f"neighbours whose intervals overlap: {np.r_[east.ravel(), north.ravel()].mean():.1%}")
    print(f"median ratio of the ends of a closed interval: {float((te_map.te_high / te_map.te_low).median()):.1f}")
    if path:
        jf.save(te_map, path, overwrite=True)


if __name__ == "__main__":
    {"windows": windows, "thor": thor, "map": whole_map}[sys.argv[1]](*sys.argv[2:])
