"""Te of cooling sea floor by moment matching, beside 2.7 km times the root of its age (Calmant et al. 1990).

Usage: python -m benchmarks.heat_flow
"""

import numpy as np

import jaxflex as jf

AGES = np.array([5, 10, 20, 40, 80, 160])
"""In Myr."""
CONDUCTIVITY, DIFFUSIVITY, MANTLE_HEAT = 3.3, 1e-6, 1300.0

if __name__ == "__main__":
    heat_flow = CONDUCTIVITY * MANTLE_HEAT / np.sqrt(np.pi * DIFFUSIVITY * AGES * 3.156e13)
    floor = jf.Plate(2900.0, 3300.0, 10e3, water_density=1030.0, water_depth=4e3)
    rocks = {"plate": floor, "crust": "dry diabase", "mantle": "dry olivine", "decoupling": False}
    rocks |= {"crust_conductivity": CONDUCTIVITY, "mantle_conductivity": CONDUCTIVITY}
    for curvature in (0, 1e-8, 1e-7, 5e-7):
        te = np.asarray(jf.strength(heat_flow, curvature=curvature, **rocks).te) / 1e3
        exponent = np.polyfit(np.log(AGES), np.log(te), 1)[0]
        print(f"curvature {curvature:g}: Te / root of age {np.round(te / AGES**0.5, 2)}; exponent {exponent:.2f}")
