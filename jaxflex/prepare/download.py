"""The public global grids of the Earth."""

import os
import tarfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import read_grid

HEIGHT = 10e3
"""The height of the global gravity, m."""
CRUST1_URL = "https://igppweb.ucsd.edu/~gabi/crust1/crust1.0.tar.gz"
CRUST1_HASH = "sha256:0b41b46fc3e1a76debbbcb66ab407febaeee4dc3033db7a0a24d2bb7c7adfe3e"
CRUST1_FILE = "crust1-repacked.tar.gz"
_LARGEST_TABLE = 20_000_000
"""The maximum size of a table in the archive, in bytes. Those of CRUST1.0 take about 4 MB each."""


def earth_grids() -> tuple[xr.DataArray, xr.DataArray]:
    """ETOPO1 topography (m) and EIGEN-6C4 gravity (mGal) at 10 arc-minutes, as prepared by Fatiando a Terra.

    The gravity is of the kind `"observed"`, and states its height of 10 km. The topography is the surface of the
    ice and the floor of the sea. Both are read from the folder `earth` in `JAXFLEX_DATA` if they are there.
    Otherwise ensaio downloads them, once.

    Examples:
        >>> heights, observed = jf.earth_grids()  # m, mGal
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
    except Exception as error:  # A server's odd reply surfaces from pooch as an error of any type.
        raise InputError(
            f"the global {name} could not be downloaded ({type(error).__name__}: {error}). "
            f"Without a network, put {file} in a folder named earth, and set JAXFLEX_DATA to that folder's parent"
        ) from error


def earth_crust() -> xr.Dataset:
    """The sediments, ice and Moho of CRUST1.0 (Laske et al. 2013), in cells of one degree.

    It is read from `crust1-repacked.tar.gz` in `JAXFLEX_DATA`, or in the folder `earth` there. Otherwise pooch
    downloads the authors' archive, once, and checks its hash.

    Returns:
        `sediment_thickness`, `ice_thickness` and `moho_depth` below sea level, in m, and `sediment_density` in kg/m^3.
        That is the mean from top to bottom, and is NaN where there are no sediments. The ice of a floating shelf
        reaches the sea floor: it includes the water beneath it, which has nearly the same density.

    Examples:
        >>> moho_depth = jf.earth_crust()["moho_depth"]  # m
    """
    return read_crust1(_crust1_path())


def _crust1_path() -> Path:
    if folder := os.environ.get("JAXFLEX_DATA"):
        for local in (Path(folder, "earth", CRUST1_FILE), Path(folder, CRUST1_FILE)):
            if local.is_file():
                return local
    pooch = require("pooch", "earth")
    try:
        return Path(pooch.retrieve(CRUST1_URL, CRUST1_HASH, "crust1.0.tar.gz", pooch.os_cache("jaxflex")))
    except Exception as error:
        raise InputError(
            f"CRUST1.0 could not be downloaded ({error}). Fetch {CRUST1_URL} yourself, and give its path as crust "
            f"(--crust), or name it {CRUST1_FILE} and set JAXFLEX_DATA to its folder"
        ) from error


def read_crust1(path: Path) -> xr.Dataset:
    """`earth_crust`, from a tar archive that holds `crust1.bnds` and `crust1.rho`.

    Their rows run east from 179.5 W, and then south from 89.5 N. Their columns are water, ice, three sediments, three
    layers of crust and the mantle: the height of each one's top in km, and its density in g/cm^3.
    """
    tops, densities = (1e3 * _table(path, name)[::-1] for name in ("crust1.bnds", "crust1.rho"))
    layers = -np.diff(tops)
    thickness = layers[..., 2:5].sum(axis=-1)
    mass = (layers[..., 2:5] * densities[..., 2:5]).sum(axis=-1)
    grids = {
        "sediment_thickness": (thickness, "m"),
        "sediment_density": (mass / np.where(thickness > 0, thickness, np.nan), "kg m-3"),
        "ice_thickness": (layers[..., 1], "m"),
        "moho_depth": (-tops[..., 8], "m"),
    }
    return xr.Dataset(
        {name: (("lat", "lon"), values, {"units": unit}) for name, (values, unit) in grids.items()},
        {
            "lat": ("lat", np.arange(-89.5, 90), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(-179.5, 180), {"units": "degrees_east"}),
        },
        {"title": "CRUST1.0", "references": "Laske, Masters, Ma & Pasyanos 2013, EGU2013-2658"},
    )


def _table(path: Path, name: str) -> np.ndarray:
    """One member of the archive, indexed [row, column, layer]. It is read in memory, and never written to disk."""
    try:
        with tarfile.open(path) as archive:
            member = next((each for each in archive if each.isfile() and PurePosixPath(each.name).name == name), None)
            if member is None or member.size > _LARGEST_TABLE or (stream := archive.extractfile(member)) is None:
                raise ValueError("it is missing, or too large")
            values = np.array(stream.read().split(), float)
        if values.size != 180 * 360 * 9 or not np.isfinite(values).all():
            raise ValueError("it must hold 64,800 rows of 9 finite numbers")
    except (OSError, EOFError, ValueError, tarfile.TarError, zlib.error) as error:
        raise InputError(f"cannot read CRUST1.0's {name} from {path}: {error}") from error
    return values.reshape(180, 360, 9)
