"""From files of shape and gravity to results and maps on a sphere."""

import json
import sys

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jaxflex as jf
from jaxflex.cli import main

KNOWN = {"load_smoothness": 1.0, "load_range": 300e3, "load_ratio_slope": 0.0, "load_correlation": 0.0}
TRUTH = {"te": 60e3, "load_power_ratio": 0.5, "load_variance": 1e6, **KNOWN}
SETTINGS = {"body": "mars", "lmax": 40, "gravity_kind": "bouguer"}


@pytest.fixture(scope="module")
def fields():
    return [np.asarray(field) for field in jf.sphere.simulate(jax.random.key(0), TRUTH, **SETTINGS)[:2]]


@pytest.fixture(scope="module")
def result(fields):
    return jf.sphere.fit(*fields, center=(45, 45), cap=40, fix=KNOWN, **SETTINGS)


def test_a_fit_recovers_te_and_comes_back_from_a_file(result, tmp_path):
    assert abs(result.te - 60e3) < 3 * result.stderr["te"]
    jf.save(result, tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    spectra = loaded.spectra()
    assert np.median(spectra.admittance / spectra.fitted_admittance) == pytest.approx(1, abs=0.3)
    assert len(jf.plot.spectra(loaded).axes) >= 4


def test_a_slice_peaks_at_the_estimate(result):
    heights = result.likelihood_slice("te", "load_power_ratio")
    peak = heights[heights.argmax(...)]
    assert float(peak) == pytest.approx(0, abs=1e-6)
    assert float(peak.te) == pytest.approx(result.te)


def test_a_map_holds_the_fit_of_each_cap(fields, result):
    te_map = jf.sphere.map(*fields, step=90, cap=40, fix=KNOWN, **SETTINGS)
    assert te_map.te.shape == (2, 4)
    assert float(te_map.te.sel(lon=45, lat=45)) == pytest.approx(result.te, abs=0.03 * result.stderr["te"])


@pytest.mark.parametrize(
    ("body", "files"),
    [("mars", ("MarsTopo110.shape", "gmm3_120_sha.tab")), ("venus", ("VenusTopo180.txt", "shgj180u.a01"))],
)
def test_the_command_fits_published_files(data, body, files, monkeypatch):
    monkeypatch.setattr(sys.modules["jaxflex.cli.fit"], "keep_compilations", lambda: None)
    options = f"--body {body} --center=4/-22 --cap 40 --lmax 40 --json --fix load_smoothness=1 --fix load_range=300km"
    options += " --fix load_ratio_slope=0 --fix load_correlation=0"
    run = CliRunner().invoke(main, ["sphere", "fit", *(str(data / body / name) for name in files), *options.split()])
    found = json.loads(run.stdout)
    assert found["status"] != "failed"
    assert found["plate"]["surface_gravity"] == pytest.approx({"mars": 3.73, "venus": 8.87}[body], abs=0.01)

    # A map reaches the same cap by another path: batched, and with no parsing of units or coordinates.
    place = {"region": (4, 4, -22, -22), "cap": 40, "lmax": 40}
    cell = jf.sphere.map(*(data / body / name for name in files), body=body, fix=KNOWN, **place).squeeze()
    te = found["parameters"]["te"]
    assert te["estimate"] == pytest.approx(float(cell.te), abs=0.03 * te["stderr"])
    low, high = te["interval"]
    assert low < te["estimate"] < high < 2 * low, "the data must hold Te to a factor of two"
