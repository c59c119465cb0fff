"""Finished chunks on disk.

A checkpoint is a folder. `settings.json` holds the format version, the settings and the digests of the
inputs' contents, and each `JOB-FIRST.npz` holds the arrays of consecutive members of one job, from member FIRST on.
Every file appears whole or not at all, and none is ever changed.
"""

import hashlib
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.atomic import write_atomically
from jaxflex.io.maps import UNRECORDED_MODEL

FORMAT_VERSION = 1
SETTINGS = "settings.json"
UNRECORDED_OVERLAP = 0.5
"""The overlap of a field's tiles in a checkpoint that does not record one."""
Chunk = dict[str, np.ndarray]


def plain(value: Any) -> Any:
    """Convert settings to a form that JSON can store. A large array is replaced by its hash."""
    if isinstance(value, eqx.Module):
        return {"type": type(value).__qualname__, **plain(vars(value))}
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    array = np.asarray(value)
    if array.size <= 16:
        return array.tolist()
    return f"{array.shape} {hashlib.sha256(np.ascontiguousarray(array, '<f8').tobytes()).hexdigest()}"


class _Record(NamedTuple):
    """The settings and the input hashes of a checkpoint. Those of early releases have no hashes."""

    settings: dict[str, Any]
    contents: dict[str, Any]


def _stored_record(path: Path) -> _Record | None:
    """What a checkpoint was made with, or None if it is yet to be made."""
    if not (path / SETTINGS).exists():
        if path.exists() and (not path.is_dir() or any(path.glob("[!.]*"))):
            raise InputError(f"{path} exists and is not a jaxflex checkpoint: name a new or empty folder")
        return None
    try:
        stored = json.loads((path / SETTINGS).read_text("utf-8"))
        version = int(stored["format_version"])
        record = _Record(dict(stored["settings"]), dict(stored.get("contents", {})))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read the checkpoint {path}: its {SETTINGS} is damaged") from error
    if version > FORMAT_VERSION:
        raise InputError(f"the checkpoint {path} has format version {version}, which needs a newer jaxflex")
    return record


def resumed_model(path: str | os.PathLike[str] | None, asked: Mapping[str, Any]) -> dict[str, Any]:
    """The `load_model` and `mantle_support` that were asked for. One that is left open is the checkpoint's, if any."""
    model = {name: asked.get(name) for name in UNRECORDED_MODEL}
    if path is None or (record := _stored_record(Path(path))) is None:
        return model
    made_with = UNRECORDED_MODEL | record.settings
    # A study that fits several models records a dictionary, and its own settings choose them again.
    return model | {name: made_with[name] for name in model if model[name] is None and isinstance(made_with[name], str)}


def resumed(path: str | os.PathLike[str] | None, name: str, asked: Any, unrecorded: Any) -> Any:
    """The value of a setting: the one asked for, or else the checkpoint's, or `unrecorded` if that has none."""
    if asked is not None or path is None or (record := _stored_record(Path(path))) is None:
        return asked
    return record.settings.get(name) or unrecorded


def _is_early(settings: Mapping[str, Any]) -> bool:
    """Whether settings come from the first two releases, whose likelihood and field maps lack the key `margins`."""
    return "margins" not in settings


def is_early(path: str | os.PathLike[str] | None) -> bool:
    """Whether the checkpoint of a likelihood or field map was begun by one of the first two releases."""
    record = None if path is None else _stored_record(Path(path))
    return record is not None and _is_early(record.settings)


def _spelled_out(settings: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Fill in each of some constants that the settings do not state with the value in their plate."""
    plate = settings.get("plate") or {}
    return {**settings, **{name: plate[name] for name in names if name in plate and settings.get(name) is None}}


class Checkpoint:
    """A folder of chunks that belongs to one set of settings. Opening it writes nothing.

    `contents` holds inputs as they were read. Each is compared in place of the setting of its name, which may be
    only a path, or values without their unit and their coordinates.
    """

    def __init__(
        self, path: str | os.PathLike[str], settings: Mapping[str, Any], contents: Mapping[str, Any] | None = None
    ) -> None:
        self.path = Path(path)
        self.settings = plain(settings)
        self.contents = plain(contents or {})
        record = _stored_record(self.path)
        if record is None:
            return
        theirs = record.settings
        for name in sorted(UNRECORDED_MODEL.keys() & self.settings.keys()):
            made_with = theirs.setdefault(name, UNRECORDED_MODEL[name])
            if made_with != self.settings[name]:
                raise InputError(
                    f"the checkpoint {self.path} was made with {name} {made_with!r}, so it cannot resume with "
                    f"{self.settings[name]!r}; it is left as it is. Ask for the same model, or name another folder"
                )
        comparable = [name for name in self.contents if name in record.contents]
        ours = self.settings | {name: self.contents[name] for name in comparable}
        theirs |= {name: record.contents[name] for name in comparable}
        # In a later field, a Moho that is not stated follows the height of each tile.
        has_own_mohos = theirs.get("method") == "field" and not _is_early(theirs)
        constants = ["crust_density"] if has_own_mohos else ["crust_density", "moho_depth"]
        ours, theirs = _spelled_out(ours, constants), _spelled_out(theirs, constants)
        # A setting that is absent counts as None, so a new option that defaults to None keeps old folders usable.
        if changed := [key for key in theirs | ours if theirs.get(key) != ours.get(key)]:
            raise InputError(
                f"the checkpoint {self.path} was made with other settings ({', '.join(changed)}); "
                "it is left as it is. Restore them, or name another folder"
            )
        for name in self.contents:
            if name not in comparable and isinstance(source := self.settings.get(name), str) and os.path.exists(source):
                warnings.warn(
                    f"the checkpoint {self.path} records only the name of the file of {name}, not its content: "
                    f"if {source} has changed since, name another folder",
                    InputWarning,
                    stacklevel=2,
                )

    def begin(self) -> None:
        """Make the folder, so that one that cannot be written is refused before any work is done."""
        if (self.path / SETTINGS).exists():
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the checkpoint {self.path}: {error.strerror}") from error
        record = {"format_version": FORMAT_VERSION, "settings": self.settings, "contents": self.contents}
        text = json.dumps(record, indent=1)
        write_atomically(self.path / SETTINGS, lambda draft: draft.write_text(text, "utf-8"))

    def chunks(self) -> Iterator[tuple[int, int, Chunk]]:
        """The job, the first member and the arrays of each chunk. A damaged one is passed over, and so is redone."""
        for file in sorted(self.path.glob("*.npz")):
            if match := re.fullmatch(r"(\d+)-(\d+)", file.stem):
                try:
                    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                        chunk = dict(archive)
                except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                    continue
                yield int(match[1]), int(match[2]), chunk

    def add(self, job: int, first: int, chunk: Chunk) -> None:
        arrays: dict[str, Any] = chunk  # No `allow_pickle`: before NumPy 2.2, savez stores that as an array.
        try:
            write_atomically(
                self.path / f"{job}-{first}.npz",
                lambda draft: np.savez(draft, **arrays),
                overwrite=True,
            )
        except InputError as error:
            raise InputError(
                f"{error}. What was finished is kept: run again with the same settings to resume"
            ) from error
