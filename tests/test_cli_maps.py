"""`jaxflex map` and `jaxflex sphere map`: what they print, and their devices and processes."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.run import devices

ROOT = Path(__file__).parent.parent
COMMANDS = ["map h.nc g.nc --gravity-kind moho-relief", "sphere map shape gravity --body mars"]


@pytest.fixture
def grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = {"te": 15e3, "load_power_ratio": 1.0, "load_variance": 1e6, "load_smoothness": 1.0, "load_range": 40e3}
    fields = jf.simulate(jax.random.key(0), truth, shape=(32, 64), spacing=20e3, gravity_kind="moho-relief")
    nodes = {axis: (axis, 20.0 * np.arange(size), {"units": "km"}) for axis, size in (("y", 32), ("x", 64))}
    for name, field in (("h", fields.topography), ("g", fields.gravity)):
        xr.DataArray(np.asarray(field), nodes, ("y", "x"), "z", {"units": "m"}).to_netcdf(f"{name}.nc")


@pytest.fixture
def steps(grids, monkeypatch):
    """What reaches JAX and the library, in order. The map is a stored one, with a curve of Te in each cell."""
    te_map = jf.load(ROOT / "tests" / "stored" / "map-1.nc")
    te_map["te_curve"] = te_map.te.expand_dims(trial=5)
    made = []

    def make_map(*grids, **keywords):
        assert not keywords.keys() & {"devices", "distributed"}
        made.append("mapped")
        return te_map

    monkeypatch.setattr("jaxflex.cli.map.keep_compilations", lambda: None)
    monkeypatch.setitem(vars(jf), "map", make_map)
    monkeypatch.setattr(jf.sphere, "map", make_map)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **how: made.append("joined"))
    return made


@pytest.mark.parametrize("command", COMMANDS)
def test_a_summary_counts_each_cell_once_whatever_else_the_map_holds(command, steps):
    done = CliRunner().invoke(main, f"{command} -o te.nc --plot te.png", catch_exceptions=False)
    assert (done.exit_code, steps, done.stderr) == (0, ["mapped"], "Saved te.png\n")
    assert done.stdout.startswith("4 estimates: ")
    assert done.stdout.endswith("Saved te.nc\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_devices_start_before_the_map_and_only_the_first_process_writes(command, steps, monkeypatch):
    monkeypatch.setattr(jax.config, "update", lambda *setting: steps.append(setting))
    monkeypatch.setattr(devices, "leading", lambda: False)
    line = f"{command} --devices 3 --distributed -o te.nc --plot te.png"
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert steps == [("jax_num_cpu_devices", 3), "joined", "mapped"]
    assert (done.exit_code, done.output, list(Path().glob("te.*"))) == (0, "", [])
    # The first process has refused its output.
    monkeypatch.setattr(devices, "agree", lambda count: False)
    assert (CliRunner().invoke(main, line).exit_code, steps.count("mapped")) == (2, 1)


def start(*words, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu", "XDG_CACHE_HOME": os.getcwd()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *words], env=environment | variables, **pipes)


@pytest.mark.parametrize("command", COMMANDS)
def test_jax_has_as_many_devices_as_were_asked_for(command, grids):
    script = """
import jax, jaxflex as jf, jaxflex.cli
jf.map = jf.sphere.map = lambda *grids, **keywords: exit(40 + jax.device_count())
jaxflex.cli.main()
"""
    process = start("-c", script, *command.split(), "--devices", "3", "-o", "te.nc")
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 43, errors


@pytest.mark.slow
def test_two_processes_make_the_map_that_one_does(grids):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    job = {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
    job |= {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "localhost", "SLURM_NTASKS": "2", "SLURM_LOCALID": "0"}
    line = f"{COMMANDS[0]} --window 400km --step 200km --load-model matern --devices 2 --distributed -o te.nc"
    processes = [start("-m", "jaxflex.cli", *line.split(), **job, SLURM_PROCID=str(rank)) for rank in range(2)]
    try:
        (first, errors), (second, _) = (process.communicate(timeout=400) for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], errors
    assert ("Saved te.nc" in first, "Saved" in second) == (True, False)
    alone = jf.map("h.nc", "g.nc", gravity_kind="moho-relief", window=400e3, step=200e3, load_model="matern")
    assert alone.te.count() > 4
    xr.testing.assert_allclose(jf.load("te.nc").te, alone.te, rtol=1e-3)
