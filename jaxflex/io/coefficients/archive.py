"""A file of coefficients inside gzip, as pyshtools writes it, or alone in a zip archive, as ICGEM serves it."""

import gzip
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from jaxflex._errors import InputError
from jaxflex.io import text
from jaxflex.io.guards import library_errors
from jaxflex.io.reading import read_head

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_BLOCK = 1 << 20


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A temporary copy of the one file that an archive holds. Any other file stands for itself."""
    head = read_head(path)
    with ExitStack() as stack:
        with library_errors(path, "an archive"):
            stream = _member(path, head, stack)
        if stream is None:
            yield path
            return
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.stem
        with copy.open("wb") as target:
            while block := _next_block(stream, path):
                target.write(block)
                if target.tell() > text.MAX_BYTES:
                    raise InputError(f"{path} unpacks to more than the limit of {text.MAX_BYTES:,} bytes")
        yield copy


def _member(path: Path, head: bytes, stack: ExitStack) -> IO[bytes] | gzip.GzipFile | None:
    if head.startswith(_GZIP):
        return stack.enter_context(gzip.GzipFile(path))
    if not head.startswith(_ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    # The Finder adds a folder of its own to every archive.
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    return stack.enter_context(archive.open(names[0])) if len(names) == 1 else None


def _next_block(stream: IO[bytes] | gzip.GzipFile, path: Path) -> bytes:
    with library_errors(path, "an archive"):
        return stream.read(_BLOCK)
