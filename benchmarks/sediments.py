"""The sediments of CRUST1.0 (Laske et al. 2013), and the errors of such a map.

Usage: JAXFLEX_DATA=... python -m benchmarks.sediments [--draws N] [basins] [germany] [prior] [known]

    basins   Te of five deep basins, without sediments and with them
    germany  Te of north Germany at 0.5, 0.75 and 1 times the map's thickness
    prior    the prior on `sediment_error` with the most evidence on land, as `SEDIMENT_ERROR` holds it. Neither
             seismology nor a published Te has any part in it
    known    known plates with real basins, and a map of them that is 40% wrong. The aim is 90% coverage
"""

import argparse
import warnings

import numpy as np
import pyproj
from scipy import ndimage, optimize

import jaxflex as jf
from benchmarks.priors import WINDOW, curves, evidence, fits_of, stacked, with_prior
from benchmarks.scores import score
from jaxflex._keywords import with_keywords
from jaxflex.run.fit import prepared_fit
from jaxflex.run.real_loads import (
    CRUST,
    HEIGHT,
    MANTLE,
    MOHO,
    SLAB,
    SPACING,
    World,
    filtered,
    middle,
    places,
    wavenumbers,
)

BASINS = {
    "Pricaspian": (51, 48),
    "West Siberia": (76, 64),
    "Congo": (21, -1),
    "Gulf of Mexico": (-91, 26),
    "Bengal Fan": (88, 16),
}
NORTH_GERMANY = (10, 53)
CONTINENTS = "americas-australia"
THICKNESSES = (15e3, 40e3, 90e3)
FILL = 2300.0
"""The density of the basins on known plates, kg/m^3."""
LAYER = 250.0
"""The thickness of the level layers in which their pull is summed, m."""


def te_at(center, **keywords):
    result = jf.fit(*jf.earth_grids(), gravity_kind="observed", ocean=True, center=center, window=WINDOW, **keywords)
    low, high = result.interval("te")
    return f"{result.te / 1e3:.0f} ({low / 1e3:.0f} to {high / 1e3:.0f})"


def basins(_):
    crust = jf.earth_crust()
    print("| basin | Te without sediments, km | with an exact map | with its errors |")
    covers = {"sediment_thickness": 0}, {"exact_sediments": True}, {}
    for name, center in BASINS.items():
        print(f"| {name} | {' | '.join(te_at(center, crust=crust, **cover) for cover in covers)} |", flush=True)


def germany(_):
    crust = jf.earth_crust()
    print("| times CRUST1.0's thickness | Te with an exact map, km | with its errors |")
    for scale in (0.5, 0.75, 1.0):
        cover = {"crust": crust, "sediment_thickness": scale * crust.sediment_thickness}
        cells = (te_at(NORTH_GERMANY, exact_sediments=exact, **cover) for exact in (True, False))
        print(f"| {scale:g} | {' | '.join(cells)} |", flush=True)


def prior(_):
    """The search does not set out from the constants in the code."""
    batch = stacked(fits_of("land", "crust1"))
    exact = evidence(stacked(fits_of("land", "crust1", fix={"sediment_error": 0.0})))

    def loss(point):
        return -evidence(with_prior(batch, "sediment_error", mean=point[0], scale=np.exp(point[1])))

    options = {"maxfev": 40, "initial_tr_radius": 0.6, "final_tr_radius": 0.02}
    bounds = np.log([(0.02, 5.0), (0.2, 2.0)])
    found = optimize.minimize(loss, np.log([0.4, 0.7]), method="COBYQA", bounds=bounds, options=options)
    median, scatter = np.exp(found.x)
    print(f"| {len(batch.valid)} windows | median {median:.2f} | scatter {scatter:.2f} |", end=" ")
    print(f"gain {-found.fun - exact:.2f} | with the code's constants {evidence(batch) - exact:.2f} |", flush=True)


def real_basins(cells):
    """The thickness of CRUST1.0's sediments about places on land, where it varies by more than 1 km in the window."""
    thickness = jf.earth_crust().sediment_thickness.values
    x, y = np.meshgrid(*2 * [(np.arange(cells) - (cells - 1) / 2) * SPACING])
    found = []
    for longitude, latitude in places(CONTINENTS, cells)[0]:
        east, north = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, R=6371e3)(x, y, inverse=True)
        found.append(ndimage.map_coordinates(thickness, [north + 89.5, east + 179.5], order=1, mode="grid-wrap"))
    return np.array([each for each in found if middle(each, 64).std() > 1e3])


def basin_anomaly(te, surface, thickness):
    """What a basin that is filled to the surface adds to the Bouguer anomaly: its light fill, and the risen Moho."""
    k = wavenumbers(len(thickness))
    stiffness = 1e11 * te**3 / (12 * (1 - 0.25**2)) * k**4 / 9.81
    moho = filtered((CRUST - FILL) * thickness, 1 / (MANTLE - CRUST + stiffness))
    anomaly = filtered(moho, SLAB * (MANTLE - CRUST) * np.exp(-k * (MOHO + HEIGHT)))
    top = np.pad(surface, (len(thickness) - len(surface)) // 2, "symmetric")
    for base in np.arange((top - thickness).min(), top.max(), LAYER):
        filled = np.clip(top - base, 0, LAYER) - np.clip(top - thickness - base, 0, LAYER)
        anomaly += filtered(filled, SLAB * (FILL - CRUST) * np.exp(-k * (HEIGHT - base - LAYER / 2)))
    return middle(anomaly, len(surface))


def known(draws):
    patterns = real_basins(128)
    rng = np.random.default_rng(0)
    truth = np.repeat(THICKNESSES, draws)
    windows = np.concatenate([World(te, 15e3).windows(draws, CONTINENTS) for te in THICKNESSES])
    true, other = patterns[rng.integers(len(patterns), size=(2, len(truth)))]
    for te, window, thickness in zip(truth, windows, true, strict=True):
        window[1] += basin_anomaly(te, window[0], thickness)

    # The wrong pattern adds that of another basin, turned, with 40% of the true one's standard deviation.
    true, other = middle(true, 64), np.rot90(middle(other, 64), axes=(1, 2))
    each = {"axis": (1, 2), "keepdims": True}
    error = 0.4 * true.std(**each) * (other - other.mean(**each)) / other.std(**each)
    maps = {"right": true, "0.6 times": 0.6 * true, "1.4 times": 1.4 * true, "wrong pattern": (true + error).clip(0)}

    grid = {"spacing": SPACING, "gravity_kind": "bouguer", "observation_height": HEIGHT, "sediment_density": FILL}
    print("| map | taken as | median / truth | rms of log Te | coverage | interval score | coverage by Te |")
    for name, thicknesses in maps.items():
        for exact in (True, False):
            fits = [
                with_keywords(prepared_fit)(*window, sediment_thickness=thickness, exact_sediments=exact, **grid)[0]
                for window, thickness in zip(windows, thicknesses, strict=True)
            ]
            te, low, high = curves(stacked(fits))[1].T
            found = np.array([truth, te, low, np.nan_to_num(high, nan=np.inf)])
            by_te = ", ".join(f"{score(*found[:, truth == each])['coverage']:.0%}" for each in THICKNESSES)
            cells = "{median:.2f} | {rms_log:.2f} | {coverage:.0%} | {interval_score:.2f}".format(**score(*found))
            print(f"| {name} | {'exact' if exact else 'uncertain'} | {cells} | {by_te} |", flush=True)


def main():
    parts = {part.__name__: part for part in (basins, germany, prior, known)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=48, help="for each Te of the known plates")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
