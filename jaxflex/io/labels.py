"""The text labels and other files that lie beside a raster, or at its head.

GDAL follows whatever they name, be it an address. So they are checked before it sees them.
"""

import re
import warnings
from pathlib import Path

from jaxflex._errors import InputError, InputWarning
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
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _start(path: Path, size: int = _LONGEST) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _beside(path: Path, *names: str) -> list[Path]:
    """The files in the same folder that have these names, in any case."""
    wanted = {name.lower() for name in names}
    return sorted(file for file in path.parent.iterdir() if file.name.lower() in wanted and file.is_file())


def label_driver(path: Path) -> str | None:
    """GDAL's name for the format, if the file begins with a label."""
    head = _start(path, 2048)
    return next((driver for driver, signature in _DRIVERS.items() if re.search(signature, head)), None)


def find_label(path: Path) -> Path | None:
    """The file itself if it begins with a label, or else the label of the same name beside it."""
    if label_driver(path):
        return path
    names = [stem + ending for stem in (path.name, path.stem) for ending in (".lbl", ".ers", ".xml")]
    return next(filter(label_driver, _beside(path, *names)), None)


def read_label(path: Path) -> str:
    """A label's text, once it is seen to name only plain values in its own folder."""
    label = _start(path).decode("latin-1")
    if wrapper := _WRAPPER.search(label):
        raise InputError(f"{path} only wraps a file in another format ({wrapper[1]}): name that file, or convert it")
    for pointer in _POINTER.finditer(label):
        if re.search(r"[/\\:]", pointer[1].partition("/*")[0]):
            raise InputError(f"{path} points outside its folder, to {pointer[1][:80]!r}: put the data beside the label")
    return label


def label_unit(label: str) -> str:
    """The unit of the values in a PDS label, which GDAL leaves out. It is empty if there is none."""
    image = re.search(r"\bOBJECT\s*=\s*IMAGE\s(.*?)END_OBJECT", label, re.S)
    if image and (unit := re.search(r"^\s*UNIT\s*=\s*[\"']?([^\"'\r\n]+)", image[1], re.M)):
        return "" if unit[1].strip() in ("N/A", "UNK", "NULL") else unit[1].partition("/*")[0].strip()
    element = re.search(r"<Element_Array>.*?<unit>([^<]*)</unit>", label, re.S)
    return element[1] if element and meaning(element[1]) else ""


def check_overviews(path: Path) -> None:
    """Refuse a mask or an overview that is no TIFF. GDAL would open it with any driver."""
    for file in _beside(path, f"{path.name}.msk", f"{path.name}.ovr"):
        if _start(file, 4) not in TIFF_SIGNATURES:
            raise InputError(f"{file} lies beside the grid as its mask or overview, but is not a TIFF: move it away")


def warn_of_auxiliary(path: Path) -> None:
    """Warn if an .aux.xml file, which is not read as it can name other files, would change the values."""
    auxiliary = path.with_name(f"{path.name}.aux.xml")
    if auxiliary.is_file() and re.search(rb"<(Scale|Offset|UnitType)>", _start(auxiliary)):
        message = f"{auxiliary} states a scale, an offset or a unit, and is not read"
        warnings.warn(f"{message}: merge it into the grid with gdal_translate", InputWarning, stacklevel=2)
