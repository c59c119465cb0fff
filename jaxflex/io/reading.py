"""Reading a grid from a file. The format is told by the file's content, not by its name."""

import numbers
import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, choose
from jaxflex.io import archive, icgem, labels, matlab, matrix, netcdf, raster, text, xyz
from jaxflex.io.axes import stated_unit
from jaxflex.io.cropping import Crop
from jaxflex.io.crs import crs_unit, sidecar_crs
from jaxflex.io.guards import MAX_CELLS, read_head, with_notes
from jaxflex.io.standard import standardize
from jaxflex.io.values import decode, mask_gaps
from jaxflex.io.variables import choose_name

_SANDWELL = {2 * rows * 10800 * fine**2 for rows in (6336, 8640) for fine in (1, 2)}
"""The sizes of the Smith and Sandwell images, which have no header."""
_GDAL_TEXT = (".dem", ".isg")
"""Endings of text formats that have no signature, and are tried with GDAL first."""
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
    positive: str | None = None,
) -> xr.DataArray:
    """Read a netCDF, Zarr, GeoTIFF, ESRI, Surfer, Geosoft, MATLAB, Excel, ICGEM or x y z grid, or a raster of GDAL.

    It may be in an archive. No unit is ever guessed from the size of the numbers.

    Args:
        path: the file.
        variable: which grid, band or column to read, if the file holds several. A CF standard name will do.
        unit: the unit of the values, such as "km", "m/s2" or "g/cm3". It overrules the file's. Values for which
            neither states a unit are left as they are, and a fit takes them as m, mGal or kg/m^3.
        coordinate_unit: the unit of the coordinates, such as "km" or "degree". It overrules the file's, and is
            required if the file states none.
        nodata: a value that marks gaps, besides any that the file declares. By default a customary marker such as
            -9999 is taken as one, with a warning, if it lies far from all other values. NaN turns that off.
        positive: "up" if the values are heights, as a Moho at -35 km is, or "down" if they are depths. It overrules
            the file's.

    Returns:
        float64 values in m, mGal or kg/m^3, with NaN for gaps, on ascending dimensions ("y", "x") in metres or
        ("lat", "lon") in degrees. Where the file states them, `attrs["crs"]` is its coordinate reference system and
        the coordinate "height" is the height of observation in m. Depths become heights. `attrs["reading_notes"]`
        tells what was assumed, if anything was.

    Raises:
        InputError: if the file is missing, damaged, ambiguous, too large or not a regular grid.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("heights.xyz").write_text("0 0 1.5\\n10 0 1.2\\n0 10 0.9\\n10 10 0.4\\n")
        >>> heights = jf.read_grid("heights.xyz", unit="km", coordinate_unit="km")
        >>> float(heights.max()), float(heights.x.max())
        (1500.0, 10000.0)
    """
    return read_part(
        path, None, variable=variable, unit=unit, coordinate_unit=coordinate_unit, nodata=nodata, positive=positive
    )


def read_part(
    path: str | os.PathLike[str],
    crop: Crop | None,
    *,
    variable: str | None = None,
    unit: str | None = None,
    coordinate_unit: str | None = None,
    nodata: float | None = None,
    positive: str | None = None,
    as_stored: bool = False,
) -> xr.DataArray:
    """Like `read_grid`, but of a huge grid it reads only the part that `crop` needs.

    With `as_stored`, the file's own unit and direction are not applied, so the values may be of any quantity.
    """
    if positive is not None:
        choose("positive", positive, ("up", "down"))
    if nodata is not None and not isinstance(nodata, numbers.Real):
        raise InputError(f"nodata must be a number, not {nodata!r}")
    file = Path(path).expanduser()
    crop = crop and crop._replace(coordinate_unit=coordinate_unit, nodata=nodata)
    # Damaged numbers overflow on their way to the checks that refuse them.
    with np.errstate(all="ignore"):
        if netcdf.is_zarr(file):
            source = netcdf.read(file, variable, crop)
        else:
            with archive.unpacked(file, 8 * MAX_CELLS) as content:
                source = _read(content, variable, coordinate_unit, crop)
        if source.dtype.kind in "iuf" and source.size:
            if nodata is not None and np.isnan(nodata):
                source.attrs.pop(matrix.ESRI_DEFAULT_GAP, None)
            source = decode(source, str(file))
            source = with_notes(source, *mask_gaps(source.values, nodata, str(file)))
            if np.isnan(source.values).all():
                raise InputError(f"{file} holds no values: every cell is a gap")
        plane = source.squeeze()
        if plane.ndim == 2 and (bare := [dim for dim in plane.dims if dim not in plane.coords]):
            raise InputError(f"{file} has no {bare[0]} coordinates, so its spacing is unknown")
        own_unit = stated_unit(source)
        if as_stored:
            source = source.assign_attrs(units="", positive="up")
        if positive:
            source = source.assign_attrs(positive=positive)
        grid = standardize(source, str(file), unit=unit, coordinate_unit=coordinate_unit)
    return grid.assign_attrs(units=own_unit) if as_stored and own_unit and not unit else grid


def _read(file: Path, variable: str | None, coordinate_unit: str | None, crop: Crop | None) -> xr.DataArray:
    """The grid as its format's reader gives it. Formats with a signature are tried first, and text last."""
    head = read_head(file)
    if matlab.recognizes(head):
        return matlab.read(file, head, variable)
    if netcdf.recognizes(head):
        return netcdf.read(file, variable, crop)

    crs = sidecar_crs(file)
    is_text = text.recognizes(head)
    may_be_raster = (not is_text or file.suffix.lower() in _GDAL_TEXT) and find_spec("rasterio") is not None
    grid = None
    if archive.recognizes(head):  # The one archive that holds a grid and is still packed is a workbook.
        grid = xyz.read(archive.read_sheet(file), variable, coordinate_unit, crs_unit(crs))
    elif raster.is_geosoft(head):
        grid = raster.read_geosoft(file, head)
    elif may_be_raster or raster.recognizes(file, head):
        grid = raster.read(file, head, variable, crop)
    if grid is None and is_text:
        grid = _read_text(text.read_lines(file), variable, coordinate_unit, crs_unit(crs))
        grid = labels.with_auxiliary_gaps(grid, file)
    if grid is None:
        raise _unknown_format(file)
    choose_name([grid.name], variable, str(file))  # A format that holds one grid must refuse a wrong name too.
    return grid if crs is None or "crs" in grid.attrs else grid.assign_attrs(crs=crs)


def _read_text(lines: text.Lines, variable: str | None, given_unit: str | None, crs_unit: str | None) -> xr.DataArray:
    if read := matrix.find_reader(lines):
        return read(lines)
    if header := icgem.find_header(lines):
        return icgem.read(header, variable)
    if lines.path.suffix.lower() in _HEADERS:
        raise InputError(f"{lines.path} only describes a grid: name the file beside it that holds the values")
    return xyz.read(lines, variable, given_unit, crs_unit)


def _unknown_format(file: Path) -> InputError:
    if file.stat().st_size in _SANDWELL:
        return InputError(
            f"{file} has the size of a Smith and Sandwell .img, which states neither what it holds nor its unit: "
            "convert it with gmt img2grd"
        )
    advice = "" if find_spec("rasterio") else ". Those of GDAL need the formats extra"
    return InputError(f"{file} is not in a known format; those are {_FORMATS}{advice}")
