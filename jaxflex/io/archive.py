"""Files inside gzip, bzip2, xz or zip, and the sheet of an Excel workbook."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
_DOCUMENTS = (".pdf", ".md", ".htm", ".html", ".png", ".jpg", ".doc", ".docx", ".json")


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is an archive. A workbook is a zip archive too."""
    return head.startswith((*_STREAMS, _ZIP))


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
                content = (_unzip if head.startswith(_ZIP) else _decompress)(path, Path(folder), limit)
            if content != path and recognizes(read_head(content)) and content.suffix.lower() != ".xlsx":
                raise InputError(f"{path} holds another archive: unpack it")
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
    """Unpack all files side by side, and return the one of data. A workbook and NumPy's .npz stay packed."""
    with zipfile.ZipFile(path) as archive:
        # The Finder adds a folder of its own to every archive.
        files = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX/")]
        # zipfile never unpacks more of a file than its stated size.
        _check_size(sum(each.file_size for each in files), path, limit)
        names = [PurePosixPath(each.filename.replace("\\", "/")).name for each in files]
        if "workbook.xml" in names or (len(names) > 1 and all(name.endswith(".npy") for name in names)):
            return path
        if len(set(names)) < len(names) or len(names) > _MOST_MEMBERS or {"", ".."} & set(names):
            raise InputError(f"{path} holds many files or folders: unpack it, and name the one to read")
        for name, member in zip(names, files, strict=True):
            member.filename = name
            archive.extract(member, folder)
    found = names if len(names) == 1 else list(filter(_is_data, names))
    if len(found) != 1:
        listed = ", ".join(found[:8]) or "no file of data"
        raise InputError(f"{path} must hold one grid, and holds {listed}: unpack it, and name the one to read")
    return folder / found[0]


def _is_data(name: str) -> bool:
    return not name.lower().endswith(_SIDECARS + _DOCUMENTS) and not name.lower().startswith(("readme", "licen", "."))


def read_sheet(path: Path) -> text.Lines:
    """The rows of the one sheet of a workbook that has a table, as lines of CSV."""
    # pandas.read_excel would turn a failed formula into a gap without a word.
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
