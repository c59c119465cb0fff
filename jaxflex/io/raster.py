"""GeoTIFF and the other rasters that GDAL reads, through rasterio."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import labels
from jaxflex.io.cropping import Crop, cropped
from jaxflex.io.crs import parse_crs
from jaxflex.io.guards import LONGEST_SIDE, check_size, library_errors
from jaxflex.io.notes import with_notes
from jaxflex.io.units import meaning
from jaxflex.io.variables import choose_name

_SIGNATURES = dict.fromkeys(labels.TIFF_SIGNATURES, ("GTiff", "GeoTIFF")) | {
    b"DSBB": ("GSBG", "a Surfer 6 grid"),
    b"DSRB": ("GS7BG", "a Surfer 7 grid"),
}
_OTHER_DRIVERS = (
    *("HFA", "ENVI", "EHdr", "GenBin", "SAGA", "RST", "RRASTER", "PCRaster", "ISIS2", "VICAR", "GRIB", "ISG"),
    *("SRTMHGT", "DTED", "USGSDEM", "BT", "HF2", "SIGDEM", "ACE2", "GTX", "BYN", "NGSGEOID", "NWT_GRD"),
    *("Terragen", "Leveller", "PNG", "JP2OpenJPEG"),
)
"""Drivers for files that hold their own values. Those for virtual rasters, catalogues and services are left out."""

_LOCAL = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "GDAL_ONE_BIG_READ": "NO", "GDAL_CACHEMAX": 128}
_THIS_FILE_ONLY = _LOCAL | {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a TIFF or a binary Surfer grid."""
    return head[:4] in _SIGNATURES


def read(path: Path, head: bytes, variable: str | None, crop: Crop | None) -> xr.DataArray:
    """One band of a TIFF or a binary Surfer grid."""
    rasterio = require("rasterio", "formats")
    driver, kind = _SIGNATURES[head[:4]]
    labels.check_sidecars(path)
    with library_errors(path, kind), rasterio.Env(**_LOCAL), rasterio.open(path.absolute(), driver=driver) as source:
        return _band(source, path, variable, crop)


def read_labelled(path: Path, label_path: Path, variable: str | None, crop: Crop | None) -> xr.DataArray:
    """One band of a PDS, ISIS or ER Mapper image. `path` is the label or the values that it describes."""
    rasterio = require("rasterio", "formats")
    label = labels.read_label(label_path)
    driver = labels.label_driver(label_path)
    labels.check_sidecars(label_path)
    with (
        library_errors(path, f"a label with its values beside it ({driver})"),
        rasterio.Env(**_LOCAL),
        rasterio.open(label_path.absolute(), driver=driver) as source,
    ):
        if path.name.lower() not in {Path(file).name.lower() for file in source.files}:
            raise InputError(f"{path} is not in a known format, and the label {label_path} describes another file")
        return _band(source, path, variable, crop, label)


def read_other(path: Path, variable: str | None, crop: Crop | None) -> xr.DataArray | None:
    """One band of any other raster, or None if GDAL does not know the file."""
    rasterio = require("rasterio", "formats")
    labels.check_sidecars(path)
    with library_errors(path, "a raster"), rasterio.Env(**_LOCAL):
        try:
            source = rasterio.io.DatasetReader(str(path.absolute()), driver=list(_OTHER_DRIVERS))
        except rasterio.errors.RasterioIOError as error:
            if "not recognized as" in str(error):
                return None
            raise
        with source:
            if source.driver == "ENVI":
                _check_envi_length(source, path)
            return _band(source, path, variable, crop)


def read_text(content: str, path: Path, driver: str, options: dict[str, str]) -> xr.DataArray:
    """The grid in a text that stands for the file at `path`."""
    rasterio = require("rasterio", "formats")
    precision = {"GXF_DATATYPE": "Float64", "GRASSASCIIGRID_DATATYPE": "Float64"}
    with (
        library_errors(path, f"a {driver} grid"),
        rasterio.Env(**_THIS_FILE_ONLY, **precision, **options),
        rasterio.MemoryFile(content.encode("ascii", "replace")) as copy,
        copy.open(driver=driver) as source,
    ):
        return _band(source, path, None, None).rename("z")


def _band(source: Any, path: Path, variable: str | None, crop: Crop | None, label: str = "") -> xr.DataArray:
    """One band at the centres of its cells. A band is named by its description, or else "band1", "band2" and so on."""
    transform = source.transform
    _check_is_grid(source, transform, path)
    names = [name or f"band{band}" for band, name in enumerate(source.descriptions, 1)]
    band = names.index(choose_name(names, variable, str(path)))
    if "complex" in source.dtypes[band]:
        raise InputError(f"{path} holds complex numbers; a grid must be real")
    tags = source.tags() | source.tags(band + 1)
    attrs = {"units": source.units[band] or tags.get("units") or labels.label_unit(label)}
    attrs |= {key: tags[key] for key in ("positive", "standard_name") if key in tags}
    # GDAL gives an ENVI file without a projection an "Arbitrary" one, with metres that the file does not state.
    if source.crs and not source.crs.to_wkt().startswith('LOCAL_CS["Arbitrary"'):
        attrs["crs"] = source.crs.to_wkt()

    offset = source.offsets[band]
    notes = []
    if _is_radius(radius := offset * (meaning(attrs["units"]) or ("m", 1.0))[1], attrs.get("crs")):
        notes.append(f"took heights above the sphere of radius {radius:.10g} m, which the file adds as an offset")
        offset = 0.0
    y = transform.f + transform.e * (np.arange(source.height) + 0.5)
    x = transform.c + transform.a * (np.arange(source.width) + 0.5)
    if any(shift := labels.shift_to_limits(label, attrs.get("crs"), y, x)):
        notes.append("placed the grid by its label's limits of latitude and longitude, which its offsets miss")

    def values(rows: slice, columns: slice) -> np.ndarray:
        stored = source.read(band + 1, window=((rows.start, rows.stop), (columns.start, columns.stop)), masked=True)
        return stored.astype(np.float64).filled(np.nan) * source.scales[band] + offset

    coordinates = {"y": y + shift[0], "x": x + shift[1]}
    unread = xr.DataArray(np.broadcast_to(np.nan, source.shape), coordinates, ("y", "x"), names[band], attrs)
    if (grid := cropped(unread, crop, str(path), values)) is unread:
        check_size(source.shape, path)
        grid = unread.copy(deep=False, data=values(slice(0, source.height), slice(0, source.width)))
    return with_notes(grid, *notes)


def _is_radius(offset: float, crs: str | None) -> bool:
    """Whether an offset is the body's radius, as in planetary elevation models."""
    system = parse_crs(crs) if crs and offset else None
    if system is None or system.ellipsoid is None:
        return False
    return bool(abs(offset / system.ellipsoid.semi_major_metre - 1) < 0.01)


def _check_envi_length(source: Any, path: Path) -> None:
    """GDAL reads past the end of an ENVI file as zeros."""
    header = source.tags(ns="ENVI")
    needed = source.count * source.height * source.width * np.dtype(source.dtypes[0]).itemsize
    needed += int(header.get("header_offset", 0))
    if header.get("file_compression", "0") == "0" and (size := path.stat().st_size) < needed:
        raise InputError(f"{path} is cut short: it has {size} bytes, and its header describes {needed}")


def _check_is_grid(source: Any, transform: Any, path: Path) -> None:
    """Refuse an open rasterio dataset that is too large, is not laid out along x and y, or holds no values."""
    if max(source.shape) > LONGEST_SIDE:
        check_size(source.shape, path)
    check_size(source.block_shapes[0], path)
    if transform.is_identity and source.crs is None:
        raise InputError(f"{path} is an image without georeferencing or a world file, so its spacing is unknown")
    # The transform is x = a column + b row + c, and y = d column + e row + f.
    if transform.b or transform.d:
        raise InputError(f"{path} is a rotated grid: resample it along x and y, for example with gdalwarp")
    if {"red", "palette"} & {colour.name for colour in source.colorinterp}:
        raise InputError(f"{path} is a colour picture, not a grid of values")
