"""The public global grids of the Earth."""

import os
from pathlib import Path

import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import read_grid

HEIGHT = 10e3
"""The height of the global gravity, m."""


def earth_grids() -> tuple[xr.DataArray, xr.DataArray]:
    """ETOPO1 topography (m) and EIGEN-6C4 gravity (mGal) at 10 arc-minutes, as prepared by Fatiando a Terra.

    The gravity is of the kind `"observed"`, and states its height of 10 km. The topography is the surface of the
    ice and the floor of the sea. Both are read from the folder `earth` in `JAXFLEX_DATA` if they are there.
    Otherwise ensaio downloads them, once.
    """
    topography, gravity = (read_grid(_path(name)) for name in ("topography", "gravity"))
    return topography, gravity.assign_coords(height=((), HEIGHT, {"units": "m"}))


def _path(name: str) -> Path:
    file = f"earth-{name}-10arcmin.nc"
    if (folder := os.environ.get("JAXFLEX_DATA")) and (local := Path(folder, "earth", file)).is_file():
        return local
    fetch = getattr(require("ensaio", "earth"), f"fetch_earth_{name}")
    try:
        return Path(fetch(version=1))
    except (OSError, ValueError) as error:
        raise InputError(
            f"the global {name} could not be downloaded ({error}). "
            f"Without a network, put {file} in a folder named earth, and set JAXFLEX_DATA to that folder's parent"
        ) from error
