"""Files that appear whole or not at all."""

import itertools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from jaxflex._errors import InputError

_BLOCK = 2**20


def _grow(file: Path, size: int) -> None:
    """Append bytes that no file system can compress. Unlike a count of free blocks, this meets quotas and limits."""
    with file.open("ab") as stream:
        for written in range(0, size, _BLOCK):
            stream.write(os.urandom(min(_BLOCK, size - written)))
        stream.flush()
        os.fsync(stream.fileno())


def check_space(path: Path, size: int) -> None:
    """Refuse a path where a file of `size` bytes cannot be written now. Nothing is left behind."""
    try:
        with tempfile.TemporaryDirectory(prefix=".jaxflex-", dir=path.parent) as folder:
            _grow(Path(folder, path.name), size)
    except OSError as error:
        raise InputError(
            f"cannot write {path}, which needs at least {size / 1e3:,.0f} kB: {error.strerror or error}"
        ) from error


def check_destination(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written. Call it before long work, so that none is lost."""
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is not writable")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists: choose another name, or replace it with --overwrite")


def free_name(path: Path) -> Path:
    """The first of `name.ext`, `name-2.ext`, `name-3.ext`, ... that does not exist."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


def write_atomically(path: str | os.PathLike[str], write: Callable[[Path], object], *, overwrite: bool = False) -> None:
    """Let `write` make a draft of the same name in a scratch folder beside `path`, then move it into place."""
    path = Path(path)
    check_destination(path, overwrite=overwrite)
    try:
        with tempfile.TemporaryDirectory(prefix=".jaxflex-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            try:
                write(draft)
            except OSError:
                # netCDF calls a full disk "HDF error" or "Permission denied". A plain write fails with the true cause.
                _grow(draft, _BLOCK)
                raise
            with draft.open("r+b") as stream:
                os.fsync(stream.fileno())
            check_destination(path, overwrite=overwrite)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
