"""Settings and fixtures for every test."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import matplotlib
import pytest

CACHE = "JAXFLEX_TEST_CACHE"

# The tests spend most of their time compiling, so they trade the speed of the code for that of the compiler.
# Later versions of JAX abort on the first flag.
PLAIN_LOOPS = "--xla_cpu_use_fusion_emitters=false " if jax.__version_info__ < (0, 11) else ""
os.environ.setdefault("XLA_FLAGS", PLAIN_LOOPS + "--xla_backend_optimization_level=0")
# Workers that each have a BLAS thread for every core spend their time waiting for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
jax.config.update("jax_enable_x64", True)
gc.set_threshold(50_000)  # Tracing makes millions of small objects, and few cycles.
matplotlib.use("Agg")


def pytest_configure(config):
    """Give one run one compilation cache, unless it was given one. Workers find it in their environment."""
    if CACHE not in os.environ:
        folder = os.environ[CACHE] = tempfile.mkdtemp(prefix="jaxflex-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(scope="session")
def data():
    """The folder of real grids that JAXFLEX_DATA names."""
    folder = os.environ.get("JAXFLEX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JAXFLEX_DATA does not name a folder of real grids")
    return Path(folder)
