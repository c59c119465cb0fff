"""Files inside gzip, bzip2, xz or zip, and the sheet of an Excel workbook."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from jaxflex._errors import InputError, require
from jaxflex.io import text
from jaxflex.io.guards import library_errors, read_head

_GZIP = b"\x1f\x8b"
_STREAMS: dict[bytes, Callable[[Path], Any]] = {_GZIP: gzip.GzipFile, b"BZh": bz2.BZ2File, b"\xfd7zXZ": lzma.LZMAFile}
_ZIP = b"PK\x03\x04"
_BLOCK = 1 << 20
_MOST_MEMBERS = 1000
_SIDECARS = (".prj", ".xml", ".hdr", ".tfw", ".wld", ".msk", ".ovr", ".stx", ".lbl", ".ers", ".sgrd", ".rdc")
_PAPERS = (".pdf", ".md", ".htm", ".html", ".png", ".jpg", ".doc", ".docx", ".json")


def recognizes(head: bytes) -> bool:
    return head.startswith((*_STREAMS, _ZIP))


def _check_size(size: int, path: Path, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to more than the limit of {limit:,} bytes")


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """A temporary copy of the one file of data in an archive, beside its sidecars. Any other file stands for itself.

    The size that an archive states is checked before anything is unpacked, and the true one as it is.
    """
    head = read_head(path)
    if not recognizes(head):
        yield path
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with library_errors(path, "an archive"):
            members = _members(path, head, limit, stack)
        size = 0
        for name, opened in (members or {}).items():
            with (folder / name).open("wb") as target, library_errors(path, "an archive"), opened() as stream:
                while block := stream.read(_BLOCK):
                    size += target.write(block)
                    _check_size(size, path, limit)
        yield path if members is None else folder / _of_data(list(members), path)


def _members(path: Path, head: bytes, limit: int, stack: ExitStack) -> dict[str, Callable[[], Any]] | None:
    """What opens each file, by a name without its folder. None for NumPy's arrays and for a workbook."""
    if head.startswith(_GZIP):
        with path.open("rb") as stream:
            stream.seek(-4, 2)
            stated = int.from_bytes(stream.read(4), "little")
        # The last bytes of a file that is cut short are no size. Deflate packs about a thousandfold at the most.
        _check_size(stated * (stated < 1100 * path.stat().st_size), path, limit)
    for signature, opener in _STREAMS.items():
        if head.startswith(signature):
            return {path.stem: lambda opener=opener: opener(path)}  # type: ignore[misc]
    archive = stack.enter_context(zipfile.ZipFile(path))
    # The Finder adds a folder of its own to every archive.
    files = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX/")]
    _check_size(sum(each.file_size for each in files), path, limit)
    names = [PurePosixPath(each.filename.replace("\\", "/")).name for each in files]
    if "workbook.xml" in names or (len(names) > 1 and all(name.endswith(".npy") for name in names)):
        return None
    if len(set(names)) < len(names) or len(names) > _MOST_MEMBERS or {"", ".."} & set(names):
        raise InputError(f"{path} holds many files or folders: unpack it, and name the one to read")
    return {name: lambda each=each: archive.open(each) for name, each in zip(names, files, strict=True)}  # type: ignore[misc]


def _of_data(names: list[str], path: Path) -> str:
    def is_data(name: str) -> bool:
        return not name.lower().endswith(_SIDECARS + _PAPERS) and not name.lower().startswith(("readme", "licen", "."))

    found = names if len(names) == 1 else list(filter(is_data, names))
    if len(found) != 1:
        listed = ", ".join(found[:8]) or "no file of data"
        raise InputError(f"{path} must hold one grid, and holds {listed}: unpack it, and name the one to read")
    return found[0]


def read_sheet(path: Path) -> text.Lines:
    """The rows of the one sheet of a workbook that has a table, as lines of CSV."""
    openpyxl = require("openpyxl", "formats")
    with library_errors(path, "an Excel workbook"), path.open("rb") as stream:
        _check_size(sum(each.file_size for each in zipfile.ZipFile(stream).infolist()), path, text.MAX_BYTES)
        sheets = {}
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True):
            sheet.reset_dimensions()  # A sheet may claim millions of cells that it does not have.
            rows = list(sheet.iter_rows(values_only=True))
            if sum(any(map(str.isdigit, str(cell))) for row in rows[:1000] for cell in row) >= 12:
                sheets[sheet.title] = rows
    if len(sheets) != 1:
        raise InputError(
            f"{path} must have one sheet of numbers, and has {', '.join(sheets) or 'none'}: save one as CSV"
        )
    (rows,) = sheets.values()
    filled = {column for row in rows for column, cell in enumerate(row) if cell is not None}
    columns = range(min(filled), max(filled) + 1)
    cells = ([row[column] if column < len(row) else None for column in columns] for row in rows)
    table = io.StringIO()
    csv.writer(table).writerows(
        [cell if cell is None else " ".join(str(cell).split()) for cell in row] for row in cells
    )
    return text.lines_of(table.getvalue(), path)
