"""Compiled code kept on disk, so that only the first run on a geometry waits for the compiler."""

import contextlib
import os
import sys
import warnings
from pathlib import Path


def cache_folder() -> Path:
    """The user's cache folder for jaxflex."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not root.is_absolute():
        usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}
        root = Path.home() / usual.get(sys.platform, ".cache")
    return root / "jaxflex"


def keep_compilations() -> None:
    """Turn on JAX's persistent cache. Where it cannot be used, the command compiles as usual."""
    import jax

    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        # Path.home() raises RuntimeError for a user without a home folder.
        with contextlib.suppress(OSError, RuntimeError):
            folder = cache_folder()
            # The entries are executable code, so nobody else may write them.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
