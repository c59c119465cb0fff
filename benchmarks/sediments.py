"""Te of deep basins from the global grids, without and with the sediments of CRUST1.0 (Laske et al. 2013).

Usage: JAXFLEX_DATA=... python -m benchmarks.sediments
"""

import os
from pathlib import Path

import jaxflex as jf

BASINS = {
    "Pricaspian": (51, 48),
    "West Siberia": (76, 64),
    "Congo": (21, -1),
    "Gulf of Mexico": (-91, 26),
    "Bengal Fan": (88, 16),
}


def main():
    crust = Path(os.environ["JAXFLEX_DATA"], "earth/crust1-layers.nc")
    grids = jf.earth_grids()
    common = {"gravity_kind": "observed", "ocean": True, "moho_depth": crust, "window": 1280e3}
    sediments = {"sediment_thickness": crust, "sediment_density": crust}
    print("| basin | Te without sediments, km | Te with them, km |\n| --- | --- | --- |")
    for name, center in BASINS.items():
        cells = []
        for cover in ({}, sediments):
            result = jf.fit(*grids, center=center, **common, **cover)
            low, high = result.interval("te")
            cells.append(f"{result.te / 1e3:.0f} ({low / 1e3:.0f} to {high / 1e3:.0f}), {result.status.name.lower()}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
