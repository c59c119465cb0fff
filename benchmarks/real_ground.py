"""The default fit on the global grids, where the truth is unknown but some things must hold.

Usage: JAXFLEX_DATA=... python -m benchmarks.real_ground [--windows N] [--load-model NAME] [PART ...]
"""

import argparse
import collections
import functools
import os
import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import jaxflex as jf
from jaxflex.results.report import te_text
from jaxflex.run.maps.dataset import disagree

ISLANDS = {  # Longitude, latitude and the published Te in km.
    "Hawaii": (-157.0, 21.0, "25 to 35"),
    "Emperor seamounts": (170.5, 42.0, "10 to 20"),
    "Tahiti": (-149.5, -17.6, "20"),
    "Rarotonga": (-159.8, -21.2, "14"),
    "Macdonald": (-141.0, -28.5, "2 to 4"),
}
OLD_SEA_FLOOR = ((-152, 45), (-174, 45), (-163, -25))
CRATONS = {
    "Superior": (-88, 52),
    "Slave": (-112, 63),
    "Amazonian": (-56, -6),
    "West African": (-6, 21),
    "Congo": (22, -2),
    "Kaapvaal": (25, -25),
    "East European": (38, 56),
    "Siberian": (110, 65),
    "Indian": (79, 22),
    "Yilgarn": (121, -27),
}
grids = functools.cache(jf.earth_grids)


def random_centres(count, accept):
    """Places even in area, short of the ice sheets, that a function of longitude and latitude accepts."""
    rng = np.random.default_rng(0)
    found = []
    while len(found) < count:
        place = rng.uniform(-180, 180), np.degrees(np.arcsin(rng.uniform(-0.85, 0.87)))
        if accept(*place):
            found.append(place)
    return found


def share_of_land(longitude, latitude):
    reach = 6 / np.cos(np.radians(latitude))
    relief = grids()[0].sel(lat=slice(latitude - 6, latitude + 6), lon=slice(longitude - reach, longitude + reach))
    return float((relief > 0).mean())


def fit_at(center, **options):
    return jf.fit(*grids(), gravity_kind="observed", ocean=True, center=center, **options)


def fit_at_sea(center, moho_depth, load_model):
    plate = jf.Plate(crust_density=2800.0, mantle_density=3300.0, moho_depth=moho_depth)
    return fit_at(center, window=960e3, plate=plate, load_model=load_model)


def land(count, load_model):
    """An estimate should not depend on the band by more than its interval."""
    stable = []
    rejected = []
    unresolved = []
    for center in random_centres(count, lambda *place: share_of_land(*place) > 0.85):
        first = fit_at(center, window=1280e3, load_model=load_model)
        second = fit_at(center, window=1280e3, load_model=load_model, min_wavelength=200e3)
        low, high = first.interval("te")
        stable.append(low <= second.te <= high)
        rejected.append(first.goodness_of_fit().p_value < 0.05)
        unresolved.append(first.status == jf.Status.UNRESOLVED)
    print(f"{count} windows on land. Te from 200 km up lies in the first interval: {np.mean(stable):.0%}")
    print(f"model rejected at the 5% level: {np.mean(rejected):.0%}; unresolved: {np.mean(unresolved):.0%}", flush=True)


def erosion(count, load_model):
    """Te with and without erosion, and the evidence between them."""
    fits = [
        fit_at(center, window=1280e3, load_model=load_model)
        for center in random_centres(count, lambda *place: share_of_land(*place) > 0.85)
    ]
    found = {name: np.array([fit.erosion()[name] for fit in fits]) for name in fits[0].erosion()}
    fresh, eroded = ([found[f"te_{name}{end}"] for end in ("", "_low", "_high")] for name in ("fresh", "eroded"))
    probability = found["erosion_probability"]
    print(f"{count} windows on land. Median Te: {np.nanmedian(fresh[0]) / 1e3:.0f} km if fresh,", end=" ")
    print(f"{np.nanmedian(eroded[0]) / 1e3:.0f} km if eroded. The two disagree in {disagree(fresh, eroded).mean():.0%}")
    print(f"the data favour erosion in {np.mean(probability > 0.75):.0%}, fresh in {np.mean(probability < 0.25):.0%}")
    print(f"a side decides in {np.mean([any(s['decides'] for s in fit.sides().values()) for fit in fits]):.0%}")
    print("misfit:", collections.Counter(re.findall(r"misfit is (\w+)", "".join(map(str, fits)))), flush=True)


def cratons(_, load_model):
    for name, center in CRATONS.items():
        fit = fit_at(center, window=1280e3, load_model=load_model)
        found = fit.erosion()
        estimates = " | ".join(te_text(found, each) for each in ("te_fresh", "te_eroded"))
        print(f"| {name} {center} | {estimates} | {found['erosion_probability']:.0%} |", flush=True)


def ridges(count, load_model):
    """Young sea floor is weak."""
    age = xr.load_dataarray(Path(os.environ["JAXFLEX_DATA"], "earth/seafloor-age.nc"))
    north, east = age.dims

    def is_young(longitude, latitude):
        longitude = longitude % 360 if age[east].max() > 180 else longitude
        there = age.sel({east: longitude, north: latitude}, method="nearest")
        return there < 15 and share_of_land((longitude + 180) % 360 - 180, latitude) < 0.01

    def mean_age(longitude, latitude):
        reach = np.linspace(-4.3, 4.3, 15)  # The window, in degrees.
        longitudes = (longitude + reach / np.cos(np.radians(latitude)) - float(age[east].min())) % 360
        return float(age.sel({east: longitudes + float(age[east].min()), north: latitude + reach}, "nearest").mean())

    centres = random_centres(count, is_young)
    young = np.array([mean_age(*center) < 15 for center in centres])
    for moho_depth in (10e3, 12e3):
        fits = [fit_at_sea(center, moho_depth, load_model) for center in centres]
        strong = np.array([fit.interval("te")[0] > 12e3 for fit in fits])
        median = np.median([fit.te for fit in fits]) / 1e3
        print(f"centre younger than 15 Myr, Moho at {moho_depth / 1e3:.0f} km: median Te {median:.1f} km,", end=" ")
        print(f"and {strong.sum()} of {count} intervals lie wholly above 12 km: {np.round(centres)[strong].tolist()}")
        print(f"where the window's mean age is below that too, {strong[young].sum()} of {young.sum()}", flush=True)


def islands(_, load_model):
    for name, (*center, published) in ISLANDS.items():
        fit = fit_at_sea(tuple(center), 12e3, load_model)
        low, high = np.divide(fit.interval("te"), 1e3)
        print(f"| {name} | {published} | {fit.te / 1e3:.1f} ({low:.1f} to {high:.1f}) |", flush=True)


def old_sea_floor(_, load_model):
    """Windows that came out too strong for their age without a mantle."""
    for center in OLD_SEA_FLOOR:
        fit = fit_at_sea(center, 12e3, load_model)
        low, high = np.divide(fit.interval("te"), 1e3)
        print(f"| {center} | {fit.te / 1e3:.1f} ({low:.1f} to {high:.1f}) |", flush=True)


def main():
    parts = {part.__name__: part for part in (land, erosion, cratons, ridges, islands, old_sea_floor)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--windows", type=int, default=100)
    parser.add_argument("--load-model")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments.windows, arguments.load_model)


if __name__ == "__main__":
    main()
