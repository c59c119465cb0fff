"""Writers for datasets: netCDF for all, and GeoTIFF and CSV for maps."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import require
from jaxflex.io.crs import as_mapping
from jaxflex.io.units import meaning

UNRECORDED_MODEL = {"load_model": "matern", "mantle_support": "none"}
"""The settings of a map, study or checkpoint that names none: it was made when there was no other choice."""


def with_model(dataset: xr.Dataset) -> xr.Dataset:
    """A stored map or study. If the likelihood made it, its settings name the model."""
    try:
        settings = dict(json.loads(dataset.attrs["settings"]))
    except (KeyError, TypeError, ValueError):
        return dataset  # The numbers are of use without their provenance.
    if settings.get("method", "likelihood") != "likelihood" or "log_likelihood" not in dataset:
        return dataset
    return dataset.assign_attrs(settings=json.dumps(UNRECORDED_MODEL | settings))


def _axes(dataset: xr.Dataset) -> tuple[Any, ...]:
    return next(iter(dataset.data_vars.values())).dims[-2:]


def _plain_layers(dataset: xr.Dataset) -> xr.Dataset:
    """A map without its draws and its curves, which have several values in each cell."""
    return dataset.drop_dims(set(dataset.dims) - set(_axes(dataset)))


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset as netCDF. Coordinates get no fill value, since CF allows them no gaps."""
    encoding: dict[str, dict] = {str(name): {"_FillValue": None} for name in dataset.coords}
    if dataset.attrs["jaxflex_content"] == "map" and "status" in dataset:
        encoding["status"] = {"dtype": "int8", "_FillValue": -1}
    if "crs" in dataset.coords and (system := _in_system(dataset))[0] and "x" in dataset.dims:
        dataset = dataset.assign_coords(crs=((), np.int32(0), as_mapping(str(system[0]), system[1])))
    try:
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:  # The netCDF library reports a full disk in this way.
        raise OSError(str(error)) from error


def _in_system(dataset: xr.Dataset) -> tuple[str | None, float]:
    """A map's coordinate system, and the size in m of its axes' unit: 1 for degrees."""
    unit = meaning(dataset[_axes(dataset)[1]].attrs.get("units"))
    return dataset["crs"].attrs.get("crs_wkt") if "crs" in dataset.coords else None, unit[1] if unit else 1.0


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """One band for each variable, with its unit, north up. Positions are in m or in degrees."""
    rasterio = require("rasterio", "formats")
    y, x = _axes(dataset)
    bands = _plain_layers(dataset).sortby(y, ascending=False)
    crs, scale = _in_system(dataset)
    if crs and pyproj.CRS(crs).is_projected:
        crs = as_mapping(crs, 1.0)["crs_wkt"]
    rows, columns = (bands[dim].values * scale for dim in (y, x))
    steps = [np.ptp(nodes) / (nodes.size - 1) for nodes in (rows, columns) if nodes.size > 1] or [1.0]
    dy, dx = steps[0], steps[-1]  # A single row or column borrows the other's step.
    transform = rasterio.Affine(dx, 0, columns[0] - dx / 2, 0, -dy, rows[0] + dy / 2)
    # GDAL only logs a write that fails as the file is closed, so the bytes go to the disk from here.
    with rasterio.MemoryFile() as image:
        with image.open("GTiff", columns.size, rows.size, len(bands), crs, transform, "float64", np.nan) as raster:
            raster.write(np.array([band.transpose(y, x).values for band in bands.values()], float))
            raster.descriptions = list(bands)
            raster.units = [band.attrs.get("units", "1") for band in bands.values()]
            raster.update_tags(**{key: str(value) for key, value in dataset.attrs.items() if key != "backdrop"})
        path.write_bytes(image.read())


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """One row for each cell, in SI. The last column holds the format version, so that the first line is the header."""
    y, x = _axes(dataset)
    table = _plain_layers(dataset).drop_vars("crs", errors="ignore").to_dataframe([y, x]).swaplevel()
    table.assign(format_version=dataset.attrs["format_version"]).to_csv(path, na_rep="NaN")


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".csv": write_csv,
}


def check_writer(path: Path) -> None:
    """Refuse a format whose extra is not installed, before any long work."""
    if WRITERS.get(path.suffix.lower()) is write_geotiff:
        require("rasterio", "formats")
