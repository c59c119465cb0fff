"""Files that each release wrote give today what they gave then.

Each release's own code fitted `stored/grids.npy`, and `results-as-released.json` has what it computed from its results.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxflex as jf
from jaxflex.methods.likelihood.refits import without_side
from jaxflex.results.result import fit_of

STORED = Path(__file__).parent / "stored"
RELEASED = json.loads((STORED / "results-as-released.json").read_text())
FIELD = {"gravity_kind": "bouguer", "spacing": 40e3, "method": "field", "ocean": True, "tile": 960e3, "step": 160e3}
PLATEAU = np.load(STORED / "grids.npy")[:, :, :36] + np.array([4000, 0])[:, None, None]


@pytest.mark.parametrize("name", [name for name in RELEASED if not name.startswith("0864ae2")])
def test_a_stored_result_returns_the_test_that_it_prints(name):
    result = jf.load(STORED / f"result-{name}.nc")
    assert result.goodness_of_fit() == pytest.approx(RELEASED[name]["goodness"])
    assert f"p = {result.goodness_of_fit().p_value:.2g}" in str(result)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * ("gaps" in name)) for name in RELEASED])
def test_a_stored_result_gives_what_its_release_gave(name, tmp_path):
    then = RELEASED[name]
    jf.save(jf.load(STORED / f"result-{name}.nc"), tmp_path / "saved again.nc")
    result = jf.load(tmp_path / "saved again.nc")
    assert result.goodness_of_fit() == pytest.approx(then["goodness"], rel=1e-6)
    assert result.to_dict()["goodness_of_fit"] in (None, result.goodness_of_fit().p_value)
    # The search for Te has changed, so a fit that is made again lands up to a tenth of a standard error away.
    afresh = fit_of(result).goodness
    assert afresh.degrees_of_freedom == then["goodness"][1]
    assert afresh.statistic == pytest.approx(then["goodness"][0], abs=0.1 * stats.chi2.std(then["goodness"][1]))
    assert result.interval("te", 0.68) == pytest.approx(then["interval"], rel=0.02)
    assert float(result.residuals().mean()) == pytest.approx(then["residuals"], rel=0.02)
    assert float(result.curves([400e3]).admittance[0]) == pytest.approx(then["admittance"], rel=0.02)
    assert float(np.log(result.spectra().fitted_topography_power).mean()) == pytest.approx(
        then["fitted_power"], abs=0.02
    )
    if "heat_flow" in then:
        assert jf.heat_flow(result).estimate == pytest.approx(then["heat_flow"], rel=1e-3)


@pytest.mark.parametrize(("release", "taper"), [("0864ae2", "cosine"), ("eb555ed", "cosine"), ("2f927a2", "slepian")])
def test_a_refit_keeps_the_model_and_the_window(release, taper):
    whole = fit_of(jf.load(STORED / f"result-{release}-gaps.nc"))
    part = without_side(whole, "north").problem
    assert part.domain.taper == taper
    assert part.model_keywords() == whole.problem.model_keywords()
    assert part.selection.free == whole.problem.selection.free


def half_finished(release, tmp_path, kind="field"):
    """A checkpoint of two tiles or windows, with only the first."""
    folder = shutil.copytree(STORED / f"checkpoint-{kind}-{release}", tmp_path / release)
    with np.load(folder / "0-0.npz") as chunk:
        first = {name: values[:1] for name, values in chunk.items()}
    np.savez(folder / "0-0.npz", **first)
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a window whose mean height")
@pytest.mark.parametrize(
    ("release", "stated", "moho"),
    [("eb555ed", {}, 35e3), ("eb555ed", {"moho_depth": 35e3}, 35e3), ("2f927a2", {}, 59e3)],
)
def test_a_half_finished_field_keeps_its_moho(release, stated, moho, tmp_path):
    found = jf.map(*PLATEAU, **FIELD, **stated, checkpoint=half_finished(release, tmp_path))
    np.testing.assert_allclose(found["moho_depth"], moho, rtol=0.2)
    np.testing.assert_allclose(found["te"], jf.load(STORED / f"map-field-{release}.nc")["te"], rtol=0.1)
    flow = jf.heat_flow(found)
    assert flow["heat_flow"].notnull().all()
    assert "hold no curvature" not in flow.history


@pytest.mark.filterwarnings("ignore:a window whose mean height")
@pytest.mark.parametrize(("release", "moho"), [("eb555ed", 40e3), ("2f927a2", 35e3)])
def test_another_moho_is_refused(release, moho, tmp_path):
    with pytest.raises(jf.InputError, match=r"other settings \(.*moho_depth"):
        jf.map(*PLATEAU, **FIELD, moho_depth=moho, checkpoint=half_finished(release, tmp_path))


def test_nodes_of_a_stored_map_without_curvature_get_a_heat_flow():
    te_map = jf.load(STORED / "map-field-2f927a2.nc")
    te_map["curvature"][:, :4] = np.nan
    found = jf.heat_flow(te_map)
    assert found["heat_flow"].notnull().all()
    assert "24 nodes hold no curvature" in found.history


@pytest.mark.parametrize("draws", [20_001, 10**9])
def test_too_many_draws_are_refused_as_such(draws):
    with pytest.raises(jf.InputError, match="draws are too many: a map of 54 nodes holds up to 20,000"):
        jf.map(*PLATEAU, **FIELD, draws=draws)


@pytest.mark.slow
def test_a_half_finished_map_keeps_its_window_around_gaps(tmp_path):
    """Its second window is the one with gaps that the same release fitted alone."""
    grids = np.roll(np.load(STORED / "grids.npy"), 24, axis=2)
    grids[:, :6, 24:32] = np.nan
    folder = half_finished("eb555ed", tmp_path, "gaps")
    found = jf.map(*grids, gravity_kind="bouguer", spacing=40e3, window=960e3, step=960e3, checkpoint=folder)
    assert float(found["te"][0, 1]) == pytest.approx(jf.load(STORED / "result-eb555ed-gaps.nc").te, rel=0.02)
