"""From a path to a grid. The format is told by the file's content, not by its name."""

import numbers
import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import archive, esri, exchange, geosoft, icgem, labels, matlab, netcdf, raster, surfer, text, xyz
from jaxflex.io.conventions import decode
from jaxflex.io.cropping import Crop
from jaxflex.io.crs import crs_unit, sidecar_crs
from jaxflex.io.gaps import mask_gaps
from jaxflex.io.guards import MAX_CELLS, read_head
from jaxflex.io.notes import with_notes
from jaxflex.io.standard import standardize
from jaxflex.io.variables import choose_name

_SANDWELL = {2 * rows * 10800 * fine**2 for rows in (6336, 8640) for fine in (1, 2)}
"""The sizes of the Smith and Sandwell images, which have no header."""
_GDAL_TEXT = (".dem", ".isg")
"""Endings of text formats that have no signature, and are offered to GDAL first."""
_HEADERS = (".hdr", ".sgrd", ".rdc", ".tfw", ".wld", ".prj")
_FORMATS = (
    "netCDF, GeoTIFF, ESRI ASCII, Surfer, Geosoft, GXF, ZMAP, ER Mapper, PDS and other rasters of GDAL, "
    "Zarr, MATLAB, Excel, ICGEM .gdf and x y z text"
)


def read_grid(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    unit: str | None = None,
    coordinate_unit: str | None = None,
    nodata: float | None = None,
) -> xr.DataArray:
    """Read a netCDF, Zarr, GeoTIFF, ESRI, Surfer, Geosoft, MATLAB, Excel, ICGEM or x y z grid, or a raster of GDAL.

    It may be in an archive. No unit is ever guessed from the size of the numbers.

    Args:
        path: the file.
        variable: which grid, band or column to read, if the file holds several.
        unit: the unit of the values, such as "km" or "m/s2". It overrules the file's. Values for which
            neither states a unit are left as they are, and a fit takes them as m or mGal.
        coordinate_unit: the unit of the coordinates, such as "km" or "degree". It overrules the file's, and is
            required if the file states none.
        nodata: a value that marks gaps, besides any that the file declares. By default a customary marker such as
            -9999 is taken as one, with a warning, if it lies far from all other values. NaN turns that off.

    Returns:
        float64 values in m or mGal, with NaN for missing cells, on ascending dimensions ("y", "x") in metres or
        ("lat", "lon") in degrees. Where the file states them, `attrs["crs"]` is its coordinate reference system and
        the coordinate "height" is the height of observation in m. Depths become heights. `attrs["reading_notes"]`
        tells what was assumed, if anything was.

    Raises:
        InputError: if the file is missing, damaged, ambiguous, too large or not a regular grid.
    """
    return read_part(path, None, variable=variable, unit=unit, coordinate_unit=coordinate_unit, nodata=nodata)


def read_part(
    path: str | os.PathLike[str],
    crop: Crop | None,
    *,
    variable: str | None = None,
    unit: str | None = None,
    coordinate_unit: str | None = None,
    nodata: float | None = None,
) -> xr.DataArray:
    """`read_grid`, which of a huge grid reads only what some place needs."""
    if nodata is not None and not isinstance(nodata, numbers.Real):
        raise InputError(f"nodata must be a number, not {nodata!r}")
    file = Path(path).expanduser()
    # Damaged numbers overflow on their way to the checks that refuse them.
    with np.errstate(all="ignore"):
        try:
            source = _unpack_and_read(file, variable, coordinate_unit, crop)
        except FileNotFoundError as error:
            raise InputError(f"{file}: no such file") from error
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from error
        if source.dtype.kind in "iuf" and source.size:
            if nodata is not None and np.isnan(nodata):
                source.attrs.pop(esri.DEFAULT_GAP, None)
            source = decode(source, str(file))
            source = with_notes(source, *mask_gaps(source.values, nodata, str(file)))
            if np.isnan(source.values).all():
                raise InputError(f"{file} holds no values: every cell is a gap")
        _check_coordinates(source, file)
        return standardize(source, str(file), unit=unit, coordinate_unit=coordinate_unit)


def _check_coordinates(source: xr.DataArray, file: Path) -> None:
    plane = source.squeeze()
    if plane.ndim != 2:
        return  # `standardize` refuses it for its shape.
    for dim in plane.dims:
        if plane.sizes[dim] > 1 and dim not in plane.coords:
            raise InputError(f"{file} has no {dim} coordinates, so its spacing is unknown")


def _unpack_and_read(file: Path, variable: str | None, coordinate_unit: str | None, crop: Crop | None) -> xr.DataArray:
    if netcdf.is_zarr(file):
        return netcdf.read_zarr(file, variable, crop)
    if file.exists() and not file.is_file():
        raise InputError(f"cannot read {file}: it is a folder, a pipe or a device, not a file")
    with archive.unpacked(file, 8 * MAX_CELLS) as content:
        if content == file:
            return _read(file, variable, coordinate_unit, crop)
        if archive.recognizes(read_head(content)) and content.suffix.lower() != ".xlsx":
            raise InputError(f"{file} holds another archive: unpack it")
        try:
            return _read(content, variable, coordinate_unit, crop)
        except InputError as error:
            raise type(error)(str(error).replace(str(content), f"{content.name} in {file}")) from error


def _read(file: Path, variable: str | None, coordinate_unit: str | None, crop: Crop | None) -> xr.DataArray:
    """The grid as its format's reader gives it. Formats with a signature are tried first, and text last."""
    head = read_head(file)
    if matlab.recognizes(head):
        return matlab.read(file, head, variable)
    if netcdf.recognizes(head):
        return netcdf.read(file, head, variable, crop)

    crs = sidecar_crs(file)
    if archive.recognizes(head):
        grid = xyz.read(archive.read_sheet(file), variable, coordinate_unit, crs_unit(crs))
    elif raster.recognizes(head):
        grid = raster.read(file, head, variable, crop)
    elif geosoft.recognizes(head):
        grid = geosoft.read(file, head)
    elif labels.label_driver(file):
        grid = raster.read_labelled(file, file, variable, crop)
    elif text.recognizes(head) and file.suffix.lower() not in _GDAL_TEXT:
        grid = _read_text(text.read_lines(file), variable, coordinate_unit, crs_unit(crs))
        grid = labels.with_auxiliary_gaps(grid, file)
    else:
        grid = _read_unsigned(file, head, variable, coordinate_unit, crop)
    choose_name([grid.name], variable, str(file))  # A format that holds one grid must refuse a wrong name too.
    return grid if crs is None or "crs" in grid.attrs else grid.assign_attrs(crs=crs)


def _read_unsigned(
    file: Path, head: bytes, variable: str | None, coordinate_unit: str | None, crop: Crop | None
) -> xr.DataArray:
    """A file that only a label beside it, or GDAL, can tell."""
    is_text = text.recognizes(head)
    if not is_text and (label := labels.find_label(file)):
        return raster.read_labelled(file, label, variable, crop)
    has_gdal = find_spec("rasterio") is not None
    if has_gdal and (grid := raster.read_other(file, variable, crop)) is not None:
        return grid
    if file.stat().st_size in _SANDWELL:
        raise InputError(
            f"{file} has the size of a Smith and Sandwell .img, which states neither what it holds nor its unit: "
            "convert it with gmt img2grd"
        )
    if is_text:
        return _read_text(text.read_lines(file), variable, coordinate_unit, crs_unit(sidecar_crs(file)))
    advice = "" if has_gdal else ". Those of GDAL need the formats extra"
    raise InputError(f"{file} is not in a known format; those are {_FORMATS}{advice}")


def _read_text(lines: text.Lines, variable: str | None, given_unit: str | None, crs_unit: str | None) -> xr.DataArray:
    if surfer.recognizes(lines):
        return surfer.read(lines)
    if esri.recognizes(lines):
        return esri.read(lines)
    if icgem.recognizes(lines):
        return icgem.read(lines, variable)
    if exchange.recognizes(lines):
        return exchange.read(lines)
    if lines.path.suffix.lower() in _HEADERS:
        raise InputError(f"{lines.path} only describes a grid: name the file beside it that holds the values")
    return xyz.read(lines, variable, given_unit, crs_unit)
