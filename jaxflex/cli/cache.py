"""Compiled code kept on disk, so that only the first run on a geometry waits for the compiler."""

import atexit
import contextlib
import logging
import os
import re
import sys
import warnings
import zlib
from pathlib import Path
from typing import Any

UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"
"""JAX's warning, which names the function but not the file."""
LARGEST = 1_000_000_000
"""The default limit on the size of jaxflex's own folder, in bytes."""


def cache_folder() -> Path:
    """The user's cache folder for jaxflex."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not root.is_absolute():
        usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}
        root = Path.home() / usual.get(sys.platform, ".cache")
    return root / "jaxflex"


def _remove_damaged(folder: Path, function: str) -> None:
    """JAX never replaces an entry, so one that a kill or a full disk cut short must go before it is compiled again.

    Where JAX compresses with Zstandard, the function's sound entries go too, at the cost of one compilation each.
    """
    with contextlib.suppress(OSError):
        for entry in list(folder.glob("*-cache")):
            if entry.name.startswith(f"{function}-"):
                try:
                    zlib.decompress(entry.read_bytes())
                except zlib.error:
                    entry.unlink()


def trim(folder: Path, limit: int) -> None:
    """Remove the entries that were used longest ago, until the rest take at most `limit` bytes."""
    entries = {}
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            with contextlib.suppress(OSError):  # Another command may be trimming too.
                entries[entry] = entry.stat()
    size = 0
    for entry, status in sorted(entries.items(), key=lambda each: -max(each[1].st_atime, each[1].st_mtime)):
        size += status.st_size
        if size > limit:
            with contextlib.suppress(OSError):
                entry.unlink()


def keep_compilations() -> None:
    """Turn on JAX's persistent cache. Where it cannot be used, the command compiles as usual."""
    import jax

    from jaxflex.run.devices import leading

    if leading():
        logging.getLogger(__name__).info("Fitting. A first run waits for the compiler, and keeps what it compiled.")
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", UNREADABLE)
    show_other = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := re.match(UNREADABLE, str(message)):
            _remove_damaged(Path(jax.config.values["jax_compilation_cache_dir"]), unreadable[1])
        else:
            show_other(message, *details, **more)

    warnings.showwarning = show
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX's own limit stores nothing without the package filelock, or in a folder that was filled without a limit.
    limit = jax.config.values.get("jax_compilation_cache_max_size", -1)
    if limit > 0:
        jax.config.update("jax_compilation_cache_max_size", -1)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        if limit < 0 and "JAX_COMPILATION_CACHE_MAX_SIZE" not in os.environ:
            limit = LARGEST
        # Path.home() raises RuntimeError for a user without a home folder.
        with contextlib.suppress(OSError, RuntimeError):
            folder = cache_folder()
            # The entries are executable code, so nobody else may write them.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    if limit > 0 and (used := jax.config.values["jax_compilation_cache_dir"]):
        trim(Path(used), limit)  # A run that was killed has not done so.
        atexit.register(trim, Path(used), limit)
