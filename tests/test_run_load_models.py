"""Which load model a map or a study uses, records and resumes with."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxflex as jf
from benchmarks.cases import CRUST
from jaxflex.cli import main
from jaxflex.cli.study import arguments

STORED = Path(__file__).parent / "stored"
GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}
WINDOWS = {"window": 640e3, "step": 640e3, **GRID}


def whole_numbers(*shape):
    """Two fields that are the same to the bit on every machine, as the digests in a stored checkpoint need."""
    return np.random.RandomState(0).randint(1, 100, (2, *shape)).astype(float)


def plane_map(**settings):
    return jf.map(*whole_numbers(32, 32), **WINDOWS, **settings)


def sphere_map(**settings):
    fields = np.tril(whole_numbers(2, 31, 31))
    fields[:, 1, :, 0] = 0
    return jf.sphere.map(*fields, body="mars", gravity_kind="bouguer", cap=40, step=90, **settings)


def recorded(dataset):
    return json.loads(dataset.attrs["settings"])


@pytest.mark.parametrize(("make", "name"), [(plane_map, "map"), (sphere_map, "sphere-map")])
def test_a_checkpoint_that_names_no_load_model_resumes_as_matern(make, name, tmp_path):
    folder = shutil.copytree(STORED / f"checkpoint-{name}-1", tmp_path / "kept")
    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    with np.load(folder / "0-0.npz") as chunk:
        kept = chunk["log_likelihood"][0]
    assert np.isfinite(kept)
    for settings in ({}, {"load_model": None, "priors": {}}, {"load_model": "matern"}):
        te_map = make(checkpoint=folder, **settings)
        assert te_map.log_likelihood[0, 0] == kept
        assert recorded(te_map)["load_model"] == "matern"
    with pytest.raises(jf.InputError, match="made with load_model 'matern', so it cannot resume with 'flexible'"):
        make(checkpoint=folder, load_model="flexible")
    with pytest.raises(jf.InputError, match=r"other settings \(priors"):
        make(checkpoint=folder, priors={"load_power_ratio": (0.5, 2)})
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize("name", ["map", "study"])
def test_a_file_that_names_no_load_model_reports_matern(name):
    assert recorded(jf.load(STORED / f"{name}-1.nc"))["load_model"] == "matern"


def test_a_map_is_flexible_by_default_and_each_cell_is_the_fit_of_its_window(tmp_path):
    fields = jf.simulate(jax.random.key(0), CRUST | {"te": 15e3}, shape=(32, 64), **GRID)
    topography, gravity = (np.array(field) for field in fields[:2])
    moho = np.where(np.arange(64) < 32, 35e3, 40e3) * np.ones((32, 1))
    settings = {"moho_depth": moho, "checkpoint": tmp_path / "kept", **WINDOWS}
    te_map = jf.map(topography, gravity, **settings)
    for index, part in enumerate((np.s_[:, :32], np.s_[:, 32:])):
        result = jf.fit(topography[part], gravity[part], moho_depth=moho[part], **GRID)
        cell = te_map.isel(y=0, x=index)
        for name in ("te", "load_depth", "moho_depth", "mantle_share"):
            found = [float(cell[name + ending]) for ending in ("", "_low", "_high")]
            expected = [result.estimate[name], *result.interval(name)]
            np.testing.assert_allclose(found, expected, atol=0.03 * result.stderr[name])
        assert 0 < cell.goodness_of_fit < 1
        posterior = result.posterior().interp(te=cell.trial_te.values[1:-1])
        np.testing.assert_allclose(cell.te_curve[1:-1], posterior, atol=0.02 * posterior.max().item())

    jf.save(te_map, tmp_path / "te.nc")
    assert recorded(jf.load(tmp_path / "te.nc"))["load_model"] == "flexible"
    xr.testing.assert_identical(jf.map(topography, gravity, **settings), te_map)
    with pytest.raises(jf.InputError, match="made with load_model 'flexible'"):
        jf.map(topography, gravity, load_model="matern", **settings)


@pytest.mark.slow
def test_a_study_fits_the_flexible_model_with_the_priors_given(tmp_path):
    truth = CRUST | {"te": 15e3}
    settings = {"shape": (32, 32), "draws": 2, "priors": {"load_depth": (20e3, 21e3)}, "checkpoint": tmp_path, **GRID}
    study = jf.study(truth, load_model="flexible", **settings)
    assert recorded(study)["load_model"] == "flexible"
    assert study.failed == 0
    np.testing.assert_allclose(study.estimate.sel(parameter="load_depth"), 20.5e3, atol=500)
    xr.testing.assert_identical(jf.study(truth, load_model=None, **settings), study)
    with pytest.raises(jf.InputError, match="made with load_model 'flexible'"):
        jf.study(truth, **settings | {"priors": None})


def test_the_models_of_a_study_command_inherit_its_priors():
    line = ["--load-model", "flexible", "--prior", "load_depth=10km,20km", "--model", "wide: --prior moho_depth=none"]
    line += ["--model", "known: --load-model matern --fix load_depth=15km"]
    parsed = main.get_command(None, "study").make_context("study", line).params
    _, keywords = arguments(parsed, window_search=False)
    assert keywords["load_model"] == "flexible"
    assert keywords["models"]["wide"]["priors"] == {"load_depth": (10e3, 20e3), "moho_depth": None}
    assert keywords["models"]["known"]["priors"] == {}
    assert keywords["models"]["known"]["load_model"] == "matern"
