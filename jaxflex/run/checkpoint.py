"""Finished chunks on disk.

A checkpoint is a folder. `settings.json` holds the format version and the settings, and each
`JOB-FIRST.npz` holds the arrays of consecutive members of one job, from member FIRST on. Every file appears
whole or not at all, and none is ever changed.
"""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from jaxflex._errors import InputError
from jaxflex.io.atomic import write_atomically
from jaxflex.io.maps import UNRECORDED_LOAD_MODEL

FORMAT_VERSION = 1
SETTINGS = "settings.json"
Chunk = dict[str, np.ndarray]


def plain(value: Any) -> Any:
    """Settings in a form that JSON keeps. A large array stands there as its digest."""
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


def _stored_settings(path: Path) -> dict[str, Any] | None:
    """The settings that a checkpoint was made with, or None if it is yet to be made."""
    if not (path / SETTINGS).exists():
        if path.exists() and (not path.is_dir() or any(path.glob("[!.]*"))):
            raise InputError(f"{path} exists and is not a jaxflex checkpoint: name a new or empty folder")
        return None
    try:
        stored = json.loads((path / SETTINGS).read_text("utf-8"))
        version = int(stored["format_version"])
        settings = dict(stored["settings"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read the checkpoint {path}: its {SETTINGS} is damaged") from error
    if version > FORMAT_VERSION:
        raise InputError(f"the checkpoint {path} has format version {version}, which needs a newer jaxflex")
    return settings


def resumed_load_model(path: str | os.PathLike[str] | None, asked: str | None) -> str | None:
    """The load model that was asked for. A call that leaves it open takes that of its checkpoint, if there is one."""
    if asked is not None or path is None or (settings := _stored_settings(Path(path))) is None:
        return asked
    made_with = settings.get("load_model", UNRECORDED_LOAD_MODEL)
    # A study that fits both models records a dictionary, and its own settings choose them again.
    return made_with if isinstance(made_with, str) else None


class Checkpoint:
    """A folder of chunks that belongs to one set of settings. Opening it writes nothing."""

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
        self.path = Path(path)
        self.settings = plain(settings)
        theirs = _stored_settings(self.path)
        if theirs is None:
            return
        if "load_model" in self.settings:
            made_with = theirs.setdefault("load_model", UNRECORDED_LOAD_MODEL)
            asked = self.settings["load_model"]
            if made_with != asked:
                raise InputError(
                    f"the checkpoint {self.path} was made with load_model {made_with!r}, so it cannot resume with "
                    f"{asked!r}; it is left as it is. Ask for the same model, or name another folder"
                )
        # A setting that is absent counts as None, so a new option that defaults to None keeps old folders usable.
        if changed := [key for key in {**theirs, **self.settings} if theirs.get(key) != self.settings.get(key)]:
            raise InputError(
                f"the checkpoint {self.path} was made with other settings ({', '.join(changed)}); "
                "it is left as it is. Restore them, or name another folder"
            )

    def begin(self) -> None:
        """Make the folder, so that one that cannot be written is refused before any work is done."""
        if (self.path / SETTINGS).exists():
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the checkpoint {self.path}: {error.strerror}") from error
        text = json.dumps({"format_version": FORMAT_VERSION, "settings": self.settings}, indent=1)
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
        try:
            write_atomically(
                self.path / f"{job}-{first}.npz",
                lambda draft: np.savez(draft, allow_pickle=False, **chunk),
                overwrite=True,
            )
        except InputError as error:
            raise InputError(
                f"{error}. What was finished is kept: run again with the same settings to resume"
            ) from error
