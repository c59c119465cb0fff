"""Studies: their numbers, and that chunks, devices, processes and interruptions do not change them."""

import errno
import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import study_runner
import xarray as xr
from study_runner import TRUTH, small_study

import jaxflex as jf

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def reference():
    return small_study()


def start(*arguments):
    return subprocess.Popen([sys.executable, study_runner.__file__, *map(str, arguments)])


def assert_same(study, reference):
    xr.testing.assert_allclose(study, reference, rtol=1e-7, atol=0)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_draw_is_the_fit_to_the_simulation_of_its_own_key(reference):
    truth = TRUTH | {"te": 12e3}
    key = jax.random.fold_in(jax.random.key(0), 13)
    fields = jf.simulate(key, truth, shape=(16, 16), spacing=20e3, gravity_kind="moho-relief")
    draw = reference.sel(te=12e3, draw=13)
    found = dict(zip(draw.parameter.values, draw.estimate.values, strict=True))
    likelihood = jf.log_likelihood(jf.Estimator((16, 16), 20e3, "moho-relief"), found, *fields[:2])
    assert float(likelihood) == pytest.approx(float(draw.log_likelihood), abs=1e-8)


def test_the_summary_describes_the_draws(reference):
    te = reference.sel(parameter="te", te=8e3)
    assert float(te.bias) == pytest.approx(np.mean(te.estimate.values) - 8e3)
    assert float(te.spread) == pytest.approx(np.std(te.estimate.values, ddof=1))
    assert float(te.coverage) == np.mean((te.low.values <= 8e3) & (te.high.values >= 8e3))
    assert abs(te.bias) < 3 * te.spread / np.sqrt(24)
    assert reference.coverage.sel(parameter="load_range").isnull().all()


def test_the_fitted_model_may_differ_and_failures_are_counted():
    models = {"true": {}, "soft": {"plate": jf.Plate(youngs_modulus=1e11 / 8)}}
    study = small_study(TRUTH | {"te": 8e3, "load_variance": [1.0, 1e308]}, models=models)
    te = study.estimate.sel(parameter="te", load_variance=1.0)
    np.testing.assert_allclose(te.sel(model="soft"), 2 * te.sel(model="true"), rtol=1e-3)
    assert study.failed.values.tolist() == [[0, 0], [24, 24]]


@pytest.mark.slow
def test_two_processes_of_two_devices_agree_with_one(reference, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    shared = ["--devices", 2, "--checkpoint", tmp_path / "kept", "--coordinator", address]
    processes = [start(tmp_path / f"{i}.nc", *shared, "--process", i) for i in range(2)]
    try:
        assert [process.wait(400) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    for i in range(2):
        study = xr.load_dataset(tmp_path / f"{i}.nc")
        assert study.attrs["devices"] == 4
        assert_same(study, reference)


@pytest.mark.slow
def test_a_run_killed_on_two_devices_resumes_on_one(reference, tmp_path):
    folder = tmp_path / "kept"
    process = start(tmp_path / "never.nc", "--devices", 2, "--checkpoint", folder)
    while not list(folder.glob("*.npz")) and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    process.wait()
    assert 0 < len(list(folder.glob("*.npz"))) < 12
    assert_same(small_study(checkpoint=folder), reference)


def test_a_full_disk_and_a_damaged_chunk_lose_nothing(reference, tmp_path, monkeypatch):
    save = np.savez

    def save_until_full(path, **arrays):
        if len(list(tmp_path.glob("*.npz"))) == 2:
            path.write_bytes(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(path, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", save_until_full)
        with pytest.raises(jf.InputError, match=r"No space left.*resume"):
            small_study(checkpoint=tmp_path)
    assert sorted(contents(tmp_path)) == ["0-0.npz", "0-8.npz", "settings.json"]
    (tmp_path / "0-0.npz").write_bytes(contents(tmp_path)["0-0.npz"][:200])
    assert_same(small_study(checkpoint=tmp_path), reference)


@pytest.mark.parametrize("changes", [{"seed": 1}, {"taper": "none"}, {"plate": jf.Plate(moho_depth=3e4)}])
def test_other_settings_are_refused_and_change_nothing(changes, tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "kept")
    before = contents(folder)
    with pytest.raises(jf.InputError, match=f"other settings .{next(iter(changes))}"):
        small_study(checkpoint=folder, draws=3, **changes)
    assert contents(folder) == before


def test_a_checkpoint_of_version_1_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "kept")
    study = small_study(checkpoint=folder, draws=3)
    with np.load(folder / "1-0.npz") as chunk:
        np.testing.assert_array_equal(study.estimate.sel(parameter="te", te=12e3), chunk["te"][:, 0])
    assert contents(folder) == contents(STORED / "checkpoint-1")
    (folder / "settings.json").write_text(json.dumps({"format_version": 2, "settings": {}}))
    with pytest.raises(jf.InputError, match="newer jaxflex"):
        small_study(checkpoint=folder, draws=3)


def test_a_folder_of_other_files_is_no_checkpoint(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(jf.InputError, match="not a jaxflex checkpoint"):
        small_study(checkpoint=tmp_path)


def test_the_window_needed_is_the_first_that_is_good_enough(reference):
    errors = abs(reference.estimate.sel(parameter="te", te=8e3) / 8e3 - 1)
    settings = {"spacing": 20e3, "gravity_kind": "moho-relief", "fix": study_runner.HELD, "scan": "full"}
    needed = jf.window_needed(TRUTH | {"te": 8e3}, precision=0.5, draws=24, chunk_size=8, **settings)
    assert (needed.window, needed.precision) == (320e3, pytest.approx(np.sort(errors)[22]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"draws": 10**9}, "up to"), ({"tapper": "none"}, "tapper"), ({"shape": [(16, 16), (16, 16)]}, "distinct")],
)
def test_refusals(changes, cause):
    with pytest.raises(jf.InputError, match=cause):
        small_study(**changes)


def test_a_study_takes_any_simulator(reference, tmp_path):
    def simulator(key, truth):
        fields = jf.simulate(key, TRUTH | truth, shape=(16, 16), spacing=20e3, gravity_kind="moho-relief")
        return np.array(fields.topography), np.array(fields.gravity)

    held = {"load_correlation": 0.0, "load_ratio_slope": 0.0, "load_smoothness": 2.0, "load_range": 2e4}
    settings = {"parameters": {"te": TRUTH["te"]}, "fix": held, "checkpoint": tmp_path}
    study = small_study(simulator=simulator, **settings)
    assert_same(study.sel(parameter="te"), reference.sel(parameter="te"))
    assert study.truth.sel(parameter="load_variance").isnull().all()

    def simulator(key):  # The same name, for other draws.
        return jax.random.normal(key, (2, 16, 16))

    with pytest.raises(jf.InputError, match=r"other settings \(simulator"):
        small_study(simulator=simulator, **settings)
    with pytest.raises(jf.InputError, match=r"must return the topography and the gravity, each of shape \(16, 16\)"):
        small_study({"te": 8e3}, fix=held, simulator=lambda key: np.ones((2, 8, 8)))
