"""The PDS, ISIS and ER Mapper labels of rasters, and GDAL's sidecar files.

GDAL opens any file or network address that they name, so they are checked before it sees them.
"""

import html
import re
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import text
from jaxflex.io.crs import parse_crs
from jaxflex.io.guards import beside, read_head
from jaxflex.io.units import meaning

_LONGEST = 10_000_000
_DRIVERS = {
    "PDS": rb"PDS_VERSION_ID|ODL_VERSION_ID",
    "ISIS3": rb"Object\s*=\s*IsisCube",
    "PDS4": rb"pds\.nasa\.gov/pds4",
    "ERS": rb"(?i)DatasetHeader\s+Begin",
}
_POINTER = re.compile(r"""(?:\^(?:IMAGE|Core|QUBE)|FILE_NAME|DataFile)\s*(?:[=>])[\s("']*([^\r\n<]*)""", re.I)
# GDAL hands the data of these labels to any of its drivers, those for virtual rasters and web services among them.
_WRAPPER = re.compile(r"""=[\s"']*(COMPRESSED_FILE|Translated|GeoTIFF)["']?\s*$""", re.I | re.M)
_OTHER_FILE = re.compile(r"OVERVIEW_FILE|SourceFilename|/vsi|(init|grids|file)\s*=\s*\S*[/\\]", re.I)
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def label_driver(path: Path) -> str | None:
    """GDAL's name for the format, if the file begins with a label."""
    head = read_head(path, 2048)
    return next((driver for driver, signature in _DRIVERS.items() if re.search(signature, head)), None)


def find_label(path: Path) -> Path | None:
    """The file itself if it begins with a label. Otherwise a binary file may have a label of its name beside it."""
    if label_driver(path):
        return path
    if text.recognizes(read_head(path)):
        return None
    names = [stem + ending for stem in (path.name, path.stem) for ending in (".lbl", ".ers", ".xml")]
    return next(filter(label_driver, beside(path, *names)), None)


def read_label(path: Path) -> str:
    """A label's text. It is refused unless it names only files of plain values in its own folder."""
    label = read_head(path, _LONGEST).decode("latin-1")
    if wrapper := _WRAPPER.search(label):
        raise InputError(f"{path} only wraps a file in another format ({wrapper[1]}): name that file, or convert it")
    for pointer in _POINTER.finditer(label):
        if re.search(r"[/\\:]", pointer[1].partition("/*")[0]):
            raise InputError(f"{path} points outside its folder, to {pointer[1][:80]!r}: put the data beside the label")
    return label


def describes_image(path: Path) -> bool:
    """Whether a file begins with the label of an image. A PDS3 label may describe a table instead."""
    if (driver := label_driver(path)) != "PDS":
        return driver is not None
    return re.search(rb"^\s*OBJECT\s*=\s*IMAGE\s*$", read_head(path, 200_000), re.M) is not None


def label_unit(label: str) -> str:
    """The unit of the values in a PDS label, which GDAL leaves out. It is empty if there is none."""
    image = re.search(r"\bOBJECT\s*=\s*IMAGE\s(.*?)END_OBJECT", label, re.S)
    if image and (unit := re.search(r"^\s*UNIT\s*=\s*[\"']?([^\"'\r\n]+)", image[1], re.M)):
        return "" if unit[1].strip() in ("N/A", "UNK", "NULL") else unit[1].partition("/*")[0].strip()
    element = re.search(r"<Element_Array>.*?<unit>([^<]*)</unit>", label, re.S)
    return element[1] if element and meaning(element[1]) else ""


def shift_to_limits(label: str, crs: str | None, y: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """What to add to the y and the x of a cylindrical PDS image, to centre it between its label's limits.

    Labels disagree on whether their offsets count from 0, as LOLA's do, or from 1, as MOLA's do.
    """
    names = "MINIMUM_LATITUDE", "MAXIMUM_LATITUDE", "WESTERNMOST_LONGITUDE", "EASTERNMOST_LONGITUDE"
    limits = [re.search(rf"^\s*{name}\s*=\s*([-+]?\d+\.?\d*)", label, re.M) for name in names]
    is_even = re.search(r"MAP_PROJECTION_TYPE\s*=\W*(SIMPLE.CYLINDRICAL|EQUIRECTANGULAR)", label)
    system = parse_crs(crs) if crs and is_even and all(limits) else None
    if system is None or not system.is_projected or re.search(r"LONGITUDE_DIRECTION\s*=\W*WEST", label):
        return 0.0, 0.0
    south, north, west, east = (float(found[1]) for found in limits if found)
    project = pyproj.Proj(system)
    longitude, latitude = project(x.mean(), y.mean(), inverse=True)
    eastward = ((west + east + 360 * (east <= west)) / 2 - longitude + 180) % 360 - 180
    origin = project(0, 0, inverse=True)[0]
    per_degree = np.subtract(project(origin + 1, 1), project(origin, 0))[::-1]
    shift = per_degree * [(south + north) / 2 - latitude, eastward]
    cells = abs(np.array([np.ptp(y), np.ptp(x)])) / np.maximum([y.size - 1, x.size - 1], 1)
    rise, run = np.where(abs(shift) > 0.1 * cells, shift, 0).tolist()  # Less is the rounding of the limits.
    return rise, run


def _auxiliary(path: Path) -> str:
    """The text of the .aux.xml file in which GDAL keeps what a grid's own format cannot; empty if there is none."""
    files = beside(path, f"{path.name}.aux.xml")
    return read_head(files[0], _LONGEST).decode("utf-8", "replace") if files else ""


def with_auxiliary_gaps(grid: xr.DataArray, path: Path) -> xr.DataArray:
    """A text grid with the no-data value that its .aux.xml file declares, as GDAL would read it."""
    found = re.search(r"<NoDataValue[^>]*>\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*<", _auxiliary(path))
    return grid.assign_attrs(nodata=float(found[1])) if found else grid


def check_sidecars(path: Path) -> None:
    """Refuse a sidecar that leads to other files or addresses, which GDAL would open with any driver."""
    for file in beside(path, f"{path.name}.msk", f"{path.name}.ovr"):
        if read_head(file, 4) not in TIFF_SIGNATURES:
            raise InputError(f"{file} lies beside the grid as its mask or overview, but is not a TIFF: move it away")
    if _OTHER_FILE.search(html.unescape(_auxiliary(path))):
        raise InputError(f"{path}.aux.xml names another file: move it away, or merge it with gdal_translate")
