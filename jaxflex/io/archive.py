"""Files inside gzip, bzip2, xz, zip or tar, and the sheet of an Excel workbook."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxflex._errors import InputError, require
from jaxflex.io import text
from jaxflex.io.guards import beside, library_errors, read_head

_GZIP = b"\x1f\x8b"
_STREAMS: dict[bytes, Callable[[Path], Any]] = {_GZIP: gzip.GzipFile, b"BZh": bz2.BZ2File, b"\xfd7zXZ": lzma.LZMAFile}
_ZIP = b"PK\x03\x04"
_BLOCK = 1 << 20
_MAX_MEMBERS = 1000
_SIDECARS = (".prj", ".xml", ".hdr", ".tfw", ".wld", ".msk", ".ovr", ".stx", ".lbl", ".ers", ".sgrd", ".rdc")
_DOCUMENTS = (".pdf", ".md", ".htm", ".html", ".png", ".jpg", ".doc", ".docx", ".json")
_NOT_PORTABLE = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(?=(con|prn|aux|nul|(com|lpt)\w) *(\.|$))', re.I)
"""What makes a name a drive, a device or a parent folder on Windows, or is forbidden there."""


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is an archive. A workbook is a zip archive too."""
    return head.startswith((*_STREAMS, _ZIP)) or _is_tar(head)


def _is_tar(head: bytes) -> bool:
    return head[257:265] in (b"ustar\x0000", b"ustar  \0")


def _check_size(size: int, path: Path, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to more than the limit of {limit:,} bytes")


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """The file to read: a temporary copy of the one file of data in an archive, or else the file itself.

    An archive may unpack to `limit` bytes. A file that cannot be opened or read is raised as an `InputError`.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot read {path}: it is a folder, a pipe or a device, not a file")
        if not recognizes(head := read_head(path)):
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with library_errors(path, "an archive"):
                content = _decompress(path, Path(folder), limit) if head.startswith(tuple(_STREAMS)) else path
                if _is_tar(read_head(content)):
                    content = _untar(content, path, Path(tempfile.mkdtemp(dir=folder)), limit)
                elif content == path:
                    content = _unzip(path, Path(folder), limit)
            if content != path and recognizes(read_head(content)) and content.suffix.lower() != ".xlsx":
                raise InputError(f"{path} holds another archive: unpack it")
            if content != path:
                _copy_sidecars(path, content)
            try:
                yield content
            except InputError as error:
                name = str(path) if content == path else f"{content.name} in {path}"
                raise type(error)(str(error).replace(str(content), name)) from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _decompress(path: Path, folder: Path, limit: int) -> Path:
    """Unpack a gzip, bzip2 or xz file into a folder. Only gzip states its size, and that may be false."""
    head = read_head(path)
    if head.startswith(_GZIP):
        with path.open("rb") as stream:
            stream.seek(-4, 2)
            stated = int.from_bytes(stream.read(4), "little")
        # The last bytes of a file that is cut short are no size. Deflate packs about a thousandfold at the most.
        if stated < 1100 * path.stat().st_size:
            _check_size(stated, path, limit)
    opener = next(opener for signature, opener in _STREAMS.items() if head.startswith(signature))
    with opener(path) as stream, (folder / path.stem).open("wb") as target:
        while block := stream.read(_BLOCK):
            target.write(block)
            _check_size(target.tell(), path, limit)
    return folder / path.stem


def _unzip(path: Path, folder: Path, limit: int) -> Path:
    """The one file of data in a zip archive. A workbook and NumPy's .npz stay packed."""
    with zipfile.ZipFile(path) as archive:
        # The Finder adds a folder of its own to every archive.
        files = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX/")]
        # zipfile never unpacks more of a file than its stated size.
        _check_size(sum(each.file_size for each in files), path, limit)
        names = [_plain_name(each.filename) for each in files]
        if "workbook.xml" in names or (len(names) > 1 and all(name.endswith(".npy") for name in names)):
            return path
        return _extract(names, map(archive.open, files), path, folder)


def _untar(tar: Path, path: Path, folder: Path, limit: int) -> Path:
    """The one file of data in a tar archive, which is `path` or its decompressed copy. Links are passed over."""
    with tarfile.open(tar, "r:") as archive:
        files = list(itertools.islice((each for each in archive if each.isfile()), _MAX_MEMBERS + 1))
        _check_size(sum(each.size for each in files), path, limit)
        return _extract([_plain_name(each.name) for each in files], map(archive.extractfile, files), path, folder)


def _plain_name(member: str) -> str:
    r"""A member's name without its folders, which on every system names a file inside the folder that it joins.

    >>> [_plain_name(name) for name in ("../a.nc", r"b\c.nc", "D:x", "..", "nul.txt")]
    ['a.nc', 'c.nc', 'D_x', '._', '_nul.txt']
    """
    return _NOT_PORTABLE.sub("_", re.split(r"[/\\]", member)[-1]) or "_"


def _extract(names: list[str], streams: Iterator[Any], path: Path, folder: Path) -> Path:
    """Write all the files of an archive side by side, and return the one of data."""
    if len(set(map(str.casefold, names))) < len(names) or len(names) > _MAX_MEMBERS:
        raise InputError(f"{path} holds many files or folders: unpack it, and name the one to read")
    for name, stream in zip(names, streams, strict=True):
        with stream, (folder / name).open("wb") as target:
            shutil.copyfileobj(stream, target)
    found = names if len(names) == 1 else list(filter(_is_data, names))
    if len(found) != 1:
        listed = ", ".join(found[:8]) or "no file of data"
        raise InputError(f"{path} must hold one grid, and holds {listed}: unpack it, and name the one to read")
    return folder / found[0]


def _copy_sidecars(path: Path, content: Path) -> None:
    """Put beside an unpacked file those that describe it and lie beside its archive, as x.prj beside x.asc.gz."""
    endings = [ending for ending in (*_SIDECARS, ".aux.xml") if ending != ".ovr"]  # Overviews are large, and unused.
    stems = dict.fromkeys((content.stem, content.name))
    with suppress(PermissionError):
        for sidecar in beside(path, *(stem + ending for stem in stems for ending in endings)):
            if sidecar.name != content.name and not beside(content, sidecar.name):
                shutil.copyfile(sidecar, content.with_name(sidecar.name))


def _is_data(name: str) -> bool:
    return not name.lower().endswith(_SIDECARS + _DOCUMENTS) and not name.lower().startswith(("readme", "licen", "."))


def read_sheet(path: Path) -> text.Lines:
    """The rows of the one sheet of a workbook that has a table, as lines of CSV."""
    # pandas.read_excel would turn a failed formula into a gap without a word.
    openpyxl = require("openpyxl", "formats")
    with library_errors(path, "an Excel workbook"), path.open("rb") as stream:
        parts = zipfile.ZipFile(stream)
        _check_size(sum(each.file_size for each in parts.infolist()), path, text.MAX_BYTES)
        sheets = {}
        for sheet in openpyxl.load_workbook(stream, read_only=True):
            sheet.reset_dimensions()  # A sheet may claim millions of cells that it does not have.
            cells = list(sheet.iter_rows())
            if sum(any(map(str.isdigit, str(cell.value))) for row in cells[:1000] for cell in row) >= 12:
                sheets[sheet.title] = cells
        if len(sheets) != 1:
            raise InputError(
                f"{path} must have one sheet of numbers, and has {', '.join(sheets) or 'none'}: save one as CSV"
            )
        ((title, cells),) = sheets.items()
        if formulas := [(cell.row, cell.column) for row in cells for cell in row if cell.data_type == "f"]:
            sheet = openpyxl.load_workbook(stream, read_only=True, data_only=True)[title]
            sheet.reset_dimensions()
            cells = list(sheet.iter_rows())
            _check_computed([cells[row - 1][column - 1] for row, column in formulas], parts, path)
    rows = [[cell.value for cell in row] for row in cells]
    filled = {column for row in rows for column, cell in enumerate(row) if cell is not None}
    columns = range(min(filled), max(filled) + 1)
    fields = ([row[column] if column < len(row) else None for column in columns] for row in rows)
    table = io.StringIO()
    csv.writer(table).writerows(
        [cell if cell is None else " ".join(str(cell).split()) for cell in row] for row in fields
    )
    return text.lines_of(table.getvalue(), path)


def _check_computed(formulas: list[Any], parts: zipfile.ZipFile, path: Path) -> None:
    """Refuse formulas whose results are not stored. A script leaves them blank, or as 0 to be computed on opening."""
    missing = [cell for cell in formulas if cell.value is None and cell.data_type == "n"]
    if all(cell.value == 0 for cell in formulas):
        workbook = next(name for name in parts.namelist() if _plain_name(name) == "workbook.xml")
        missing = formulas if re.search(rb'fullCalcOnLoad="(1|true)"', parts.read(workbook)) else []
    if missing:
        raise InputError(
            f"{path} has {len(missing)} formulas with no stored value, the first in cell {missing[0].coordinate}: "
            "open it in a spreadsheet and save it, so that they are computed"
        )
