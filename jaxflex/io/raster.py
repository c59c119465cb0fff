"""GeoTIFF and binary Surfer grids, through rioxarray."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io.guards import check_size, library_errors
from jaxflex.io.variables import choose_name

_TIFF = ("GTiff", "GeoTIFF")
_DRIVERS = {
    b"II*\0": _TIFF,
    b"MM\0*": _TIFF,
    b"II+\0": _TIFF,
    b"MM\0+": _TIFF,
    b"DSBB": ("GSBG", "a Surfer 6 grid"),
    b"DSRB": ("GS7BG", "a Surfer 7 grid"),
}
# Left alone, GDAL opens masks and overviews that lie beside a file, with any driver.
_THIS_FILE_ONLY = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a TIFF or a binary Surfer grid."""
    return head[:4] in _DRIVERS


def read(path: Path, head: bytes, variable: str | None) -> xr.DataArray:
    """One band at the centres of its cells. A band is named by its description, or else "band1", "band2" and so on."""
    rioxarray = require("rioxarray", "formats")
    rasterio = require("rasterio", "formats")
    driver, kind = _DRIVERS[head[:4]]
    with (
        library_errors(path, kind),
        rasterio.Env(**_THIS_FILE_ONLY),
        rasterio.open(path.resolve(), driver=driver) as source,
    ):
        _check_is_grid(source, path)
        names = [name or f"band{band}" for band, name in enumerate(source.descriptions, 1)]
        band = names.index(choose_name(names, variable, str(path)))
        with rioxarray.open_rasterio(source, masked=True, driver=driver) as raster:
            plane = raster.isel(band=band).load()
        values = plane.values.astype(np.float64) * source.scales[band] + source.offsets[band]
        attrs = {"units": source.units[band] or source.tags(band + 1).get("units") or source.tags().get("units", "")}
        if source.crs:
            attrs["crs"] = source.crs.to_wkt()
        return xr.DataArray(values, {axis: plane[axis].values for axis in "yx"}, ("y", "x"), names[band], attrs)


def _check_is_grid(source: Any, path: Path) -> None:
    """Refuse an open rasterio dataset that is too large, is not laid out along x and y, or holds no values."""
    check_size(source.shape, path)
    check_size(source.block_shapes[0], path)
    if source.transform.is_identity and source.crs is None:
        raise InputError(f"{path} is an image without georeferencing, so its spacing is unknown")
    # The transform is x = a column + b row + c, and y = d column + e row + f.
    if source.transform.b or source.transform.d:
        raise InputError(f"{path} is a rotated grid: resample it along x and y, for example with gdalwarp")
    if {"red", "palette"} & {colour.name for colour in source.colorinterp}:
        raise InputError(f"{path} is a colour picture, not a grid of values")
