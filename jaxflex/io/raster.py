"""The rasters that need the formats extra: those that GDAL reads through rasterio, and Geosoft's through harmonica."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import labels
from jaxflex.io.cropping import Crop, cropped
from jaxflex.io.crs import parse_crs
from jaxflex.io.guards import LONGEST_SIDE, check_size, library_errors, with_notes
from jaxflex.io.text import Lines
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

_GEOSOFT_HEADER = struct.Struct("<5i32xd")
"""The size of an element, its kind, the elements of a vector, the vectors, the storage order and the rotation."""
_GEOSOFT_COMPRESSED = 1024
"""Added to the size of an element in a compressed file."""
_GEOSOFT_COLOUR = 3
"""The kind of element after unsigned integers, signed integers and floats."""


def recognizes(path: Path, head: bytes) -> bool:
    """Whether a file is a TIFF, a binary Surfer grid or an image with a label. Only GDAL can tell its other formats."""
    return head[:4] in _SIGNATURES or labels.find_label(path) is not None


def read(path: Path, head: bytes, variable: str | None, crop: Crop | None) -> xr.DataArray | None:
    """One band of a raster, or None if GDAL does not know the file. Either a label or its values may be named."""
    rasterio = require("rasterio", "formats")
    driver, kind = _SIGNATURES.get(head[:4], (None, "a raster"))
    label_path = None if driver else labels.find_label(path)
    label = ""
    if label_path:
        label = labels.read_label(label_path)
        driver = labels.label_driver(label_path)
        kind = f"a label with its values beside it ({driver})"
    file = (label_path or path).absolute()
    labels.check_sidecars(file)
    with library_errors(path, kind), rasterio.Env(**_LOCAL):
        try:
            source = rasterio.io.DatasetReader(str(file), driver=[driver] if driver else list(_OTHER_DRIVERS))
        except rasterio.errors.RasterioIOError as error:
            if driver is None and "not recognized as" in str(error):
                return None
            raise
        with source:
            if label_path and path.name.lower() not in {Path(name).name.lower() for name in source.files}:
                raise InputError(f"{path} is not in a known format, and the label {label_path} describes another file")
            if source.driver == "ENVI":
                _check_envi_length(source, path)
            return _band(source, path, variable, crop, label)


def gxf_crs(header: Lines) -> str | None:
    """The WKT of the projection in a GXF header, if GDAL knows it."""
    rasterio = require("rasterio", "formats")
    content = "".join(f"{line.strip()}\n" for line in header.texts).encode("ascii", "replace")
    with library_errors(header.path, "a GXF grid"), rasterio.MemoryFile(content) as copy, copy.open("GXF") as source:
        return source.crs.to_wkt() if source.crs else None


def _band(source: Any, path: Path, variable: str | None, crop: Crop | None, label: str) -> xr.DataArray:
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


def is_geosoft(head: bytes) -> bool:
    """Whether these bytes begin a Geosoft (Oasis montaj) grid. It has no signature, so its flags stand in for one."""
    if len(head) < _GEOSOFT_HEADER.size:
        return False
    size, kind, _, _, order, _ = _GEOSOFT_HEADER.unpack_from(head)
    return size & ~_GEOSOFT_COMPRESSED in (1, 2, 4, 8) and 0 <= kind <= _GEOSOFT_COLOUR and 1 <= abs(order) <= 4


def read_geosoft(path: Path, head: bytes) -> xr.DataArray:
    """A Geosoft grid, with NaN for its dummy value. The format states no units."""
    _, kind, elements, vectors, order, rotation = _GEOSOFT_HEADER.unpack_from(head)
    check_size((vectors, elements), path)
    if rotation != 0:
        raise InputError(f"{path} is a grid rotated by {rotation:g} degrees: resample it along x and y")
    if kind == _GEOSOFT_COLOUR:
        raise InputError(f"{path} is a colour picture, not a grid of values")
    if abs(order) != 1:
        raise InputError(f"{path} is a Geosoft grid in storage order {order}; only 1 and -1 are supported")
    harmonica = require("harmonica", "formats")
    with library_errors(path, "a Geosoft grid"):
        return harmonica.load_oasis_montaj_grid(path).drop_attrs().rename("z")
