"""Te of cooling sea floor by moment matching, beside 2.7 km times the root of its age (Calmant et al. 1990).

Then the time that a map takes, and how far its nodes lie from the same conversion of numbers.

Usage: python -m benchmarks.heat_flow
"""

import json
import time

import numpy as np
import xarray as xr

import jaxflex as jf

AGES = np.array([5, 10, 20, 40, 80, 160])
"""In Myr."""
CONDUCTIVITY, DIFFUSIVITY, MANTLE_HEAT = 3.3, 1e-6, 1300.0


def sea_floor() -> None:
    heat_flow = CONDUCTIVITY * MANTLE_HEAT / np.sqrt(np.pi * DIFFUSIVITY * AGES * 3.156e13)
    floor = jf.Plate(2900.0, 3300.0, 10e3, water_density=1030.0, water_depth=4e3)
    rocks = {"plate": floor, "crust": "dry diabase", "mantle": "dry olivine", "decoupling": False}
    rocks |= {"crust_conductivity": CONDUCTIVITY, "mantle_conductivity": CONDUCTIVITY}
    for curvature in (0, 1e-8, 1e-7, 5e-7):
        te = np.asarray(jf.strength(heat_flow, curvature=curvature, **rocks).te) / 1e3
        exponent = np.polyfit(np.log(AGES), np.log(te), 1)[0]
        print(f"curvature {curvature:g}: Te / root of age {np.round(te / AGES**0.5, 2)}; exponent {exponent:.2f}")


def of_a_map(side: int, **ranges: tuple[float, float]) -> None:
    """Every node has its own Te, Moho, water and curvature."""
    rng = np.random.default_rng(0)
    ends = {"te": (3e3, 150e3), "moho_depth": (10e3, 70e3), "water_depth": (1.0, 5e3), "curvature": (1e-9, 5e-7)}
    layers = {name: np.exp(rng.uniform(*np.log(pair), (side, side))) for name, pair in ends.items()}
    layers |= {"te_low": layers["te"] / 1.3, "te_high": layers["te"] * 1.3}
    settings = {"settings": json.dumps({"plate": vars(jf.Plate())})}
    te_map = xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}, attrs=settings)
    for run in ("with compilation", "compiled"):
        start = time.perf_counter()
        found = jf.heat_flow(te_map, progress=False, **ranges)["heat_flow"].values
        each = 1e3 * (time.perf_counter() - start) / side**2
        print(f"{side**2:,} nodes, {len(ranges)} ranges, {run}: {each:.3f} ms a node")
    if not ranges:
        te, moho, water, curvature = (layers[name][0] for name in ends)
        plates = (jf.Plate(moho_depth=depth, water_depth=sea) for depth, sea in zip(moho, water, strict=True))
        exact = [
            jf.heat_flow(each, plate=plate, curvature=bend)
            for each, plate, bend in zip(te, plates, curvature, strict=True)
        ]
        print(
            f"greatest difference from the conversion of numbers: {np.nanmax(abs(found[0] / np.array(exact) - 1)):.2%}"
        )


if __name__ == "__main__":
    sea_floor()
    of_a_map(200)
    of_a_map(40, strain_rate=(1e-18, 1e-15))
