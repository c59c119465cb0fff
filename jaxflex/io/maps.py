"""Writers for datasets: netCDF for all, and GeoTIFF and CSV for maps."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import require

UNRECORDED_LOAD_MODEL = "matern"
"""That of a map, study or checkpoint whose settings name none: it was made when there was no other."""


def with_load_model(dataset: xr.Dataset) -> xr.Dataset:
    """A stored map or study. If the likelihood made it, its settings name the load model."""
    try:
        settings = dict(json.loads(dataset.attrs["settings"]))
    except (KeyError, TypeError, ValueError):
        return dataset  # The numbers are of use without their provenance.
    if settings.get("method", "likelihood") != "likelihood" or "log_likelihood" not in dataset:
        return dataset
    settings.setdefault("load_model", UNRECORDED_LOAD_MODEL)
    return dataset.assign_attrs(settings=json.dumps(settings))


def _axes(dataset: xr.Dataset) -> tuple[Any, ...]:
    return next(iter(dataset.data_vars.values())).dims[-2:]


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Coordinates get no fill value, since CF allows them no gaps."""
    encoding: dict[str, dict] = {str(name): {"_FillValue": None} for name in dataset.coords}
    if dataset.attrs["jaxflex_content"] == "map" and "status" in dataset:
        encoding["status"] = {"dtype": "int8", "_FillValue": -1}
    try:
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:  # The netCDF library reports a full disk in this way.
        raise OSError(str(error)) from error


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """One band for each variable, north up."""
    require("rioxarray", "formats")
    y, x = _axes(dataset)
    raster = (
        dataset.drop_dims("draw", errors="ignore")
        .astype(np.float64)
        .sortby(y, ascending=False)
        .drop_vars("crs", errors="ignore")
    )
    for name, band in raster.data_vars.items():
        band.attrs = {"long_name": name, "_FillValue": np.nan}
    if dataset[x].attrs.get("units") == "km":
        raster = raster.assign_coords({axis: raster[axis] * 1e3 for axis in (y, x)})
    raster = raster.rename({y: "y", x: "x"})
    if "crs" in dataset.coords:
        raster = raster.rio.write_crs(dataset["crs"].attrs["crs_wkt"])
    raster.attrs = {key: value for key, value in dataset.attrs.items() if key != "backdrop"}
    tags = {key: str(value) for key, value in raster.attrs.items()}
    # GDAL only logs a write that fails as the file is closed, so the bytes go to the disk from here.
    image = io.BytesIO()
    raster.rio.to_raster(image, driver="GTiff", tags=tags)
    path.write_bytes(image.getvalue())


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """One row for each cell, in SI. The last column holds the format version, so that the first line is the header."""
    y, x = _axes(dataset)
    table = (
        dataset.drop_dims("draw", errors="ignore").drop_vars("crs", errors="ignore").to_dataframe([y, x]).swaplevel()
    )
    table.assign(format_version=dataset.attrs["format_version"]).to_csv(path, na_rep="NaN")


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".csv": write_csv,
}


def check_writer(path: Path) -> None:
    """Refuse a format whose extra is not installed, before any long work."""
    if WRITERS.get(path.suffix.lower()) is write_geotiff:
        require("rioxarray", "formats")
