"""Outputs that cannot be written, a damaged cache, forked workers and launchers."""

import contextlib
import importlib.machinery
import os
import subprocess
import sys
import tempfile
import types
from pathlib import Path

import jax
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.cli.devices import start_devices
from jaxflex.cli.outputs import Outputs

resource = pytest.importorskip("resource")

ROOT = Path(__file__).parent.parent
MAP = ROOT / "tests" / "stored" / "map-1.nc"


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "timeout": 300} | options
    return subprocess.run([sys.executable, *map(str, arguments)], env=environment, **options)


@contextlib.contextmanager
def files_up_to(size):
    """The system refuses longer files, as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_study_without_room_is_refused_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(jf, "study", lambda *_, **__: pytest.fail("the study started"))
    with files_up_to(10**6):
        done = CliRunner().invoke(main, ["study", "--draws", "10000", "-o", str(tmp_path / "study.nc")])
    assert done.exit_code == 2
    assert "needs at least 1,600 kB: File too large" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ["nc", "csv", "tif"])
def test_a_failed_write_names_its_cause_and_leaves_nothing(ending, tmp_path):
    if ending == "tif":
        pytest.importorskip("rioxarray")
    te_map = jf.load(MAP)
    with pytest.raises(jf.InputError, match="File too large"), files_up_to(1000):
        jf.save(te_map, tmp_path / f"te.{ending}")
    assert not list(tmp_path.iterdir())


def test_a_map_that_cannot_be_saved_is_kept_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    monkeypatch.setenv("HOME", str(tmp_path))
    te_map = jf.load(MAP)
    with pytest.raises(jf.InputError, match=r"there is no folder .*The work is kept in ") as refusal:
        Outputs(output=tmp_path / "gone" / "te.csv").save(te_map, is_map=True)
    (copy,) = tmp_path.glob("jaxflex-rescue-*/te.nc")
    assert str(refusal.value).endswith(str(copy))
    # That map has axes in km under a system in m, which saving mends.
    xr.testing.assert_identical(jf.load(copy).drop_vars("crs"), te_map.drop_vars("crs"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("cause", ["No space left on device", "Broken pipe", "it is closed"])
def test_a_standard_output_that_fails_does_not_stop_the_command(cause, tmp_path):
    script = f"""
import click, sys
from jaxflex.cli import main
@main.command()
def work():
    click.echo("a result")
    open(sys.argv[1], "w").close()
if {cause!r} == "it is closed":
    sys.stdout = None  # As Python leaves it after >&-.
main(["work"])
"""
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, open("/dev/full", "w") as full:
        done = python("-c", script, tmp_path / "saved", stdout=pipe if cause == "Broken pipe" else full)
    assert (done.returncode, done.stderr) == (2, f"Error: cannot write to standard output: {cause}\n")
    assert (tmp_path / "saved").exists()


def test_a_truncated_entry_of_the_cache_is_replaced(tmp_path):
    script = """
import jax, pathlib, sys
from jaxflex.cli.cache import keep_compilations
keep_compilations()
jax.jit(lambda x: x + 1)(41)
(entry,) = pathlib.Path(sys.argv[1]).glob("jit__lambda*-cache")
entry.write_bytes(entry.read_bytes()[:100])
jax.clear_caches()
print(jax.jit(lambda x: x + 1)(41))
"""
    done = python("-c", script, tmp_path, env={"JAX_COMPILATION_CACHE_DIR": str(tmp_path)})
    assert (done.stdout, done.stderr) == ("42\n", "")
    (entry,) = tmp_path.glob("jit__lambda*-cache")
    assert entry.stat().st_size > 100


def test_a_worker_that_is_forked_after_jax_has_started_is_told_to_spawn():
    script = """
import jax, multiprocessing, numpy as np, jaxflex as jf
fit = jf.fit
grids = np.random.default_rng(0).normal(0, 100, (2, 16, 16))
def add():
    with jf._arrays.double_precision():
        return int(jax.numpy.add(1, 1))
def work():
    return fit(*grids, spacing=20e3, gravity_kind="bouguer").te
def forked(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function).get(120)
print(forked(add), add())
forked(work)
"""
    done = python("-c", script)
    assert done.stdout == "2 2\n"
    assert done.stderr.splitlines()[-1].startswith("RuntimeError: this process was forked")
    assert "spawn" in done.stderr.splitlines()[-1]


def test_open_mpi_5_is_joined_through_mpi4py(monkeypatch):
    asked = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: asked.extend(options.values()))
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("OMPI_MCA_orte_hnp_uri", "set by Open MPI 4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    start_devices(None, True)
    monkeypatch.delenv("OMPI_MCA_orte_hnp_uri")
    with pytest.raises(jf.InputError, match="Open MPI 5 needs mpi4py"):
        start_devices(None, True)
    installed = types.SimpleNamespace(__spec__=importlib.machinery.ModuleSpec("mpi4py", None))
    monkeypatch.setitem(sys.modules, "mpi4py", installed)
    start_devices(None, True)
    assert asked == [None, "mpi4py"]
