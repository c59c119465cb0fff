"""The errors of a map of sediments: their physics in closed form, and their way through fits, maps and files."""

import json

import jax
import numpy as np
import pytest
from scipy import ndimage
from test_prepare_survey import SLAB, flat, survey

import jaxflex as jf
from jaxflex.methods.likelihood.options import PlaneOptions
from jaxflex.methods.likelihood.problem import Search
from jaxflex.physics.model import flexure_model
from jaxflex.physics.sediments import SedimentError
from jaxflex.run.fit import window_problem

TRUTH = {"te": 40e3, "load_power_ratio": 1.0, "load_variance": 1e5, "load_smoothness": 0.7, "load_range": 200e3}
GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}


@pytest.mark.parametrize(("kind", "admittance"), [("free-air", 0.0), ("bouguer", -SLAB * 2670)])
def test_the_error_is_relief_without_free_air_gravity(kind, admittance):
    k = np.geomspace(3e-6, 5e-5, 5)
    load = SedimentError(np.log([1e-6, 1e-4]), np.log([1e16, 1e12]))
    model = flexure_model(gravity_kind=kind, observation_height=10e3).with_load(load)
    values = model.checked(TRUTH | {"mantle_uplift": 100.0})
    added = model.spectrum(k, values | {"sediment_error": 0.5}) - model.spectrum(k, values)
    gain = admittance * np.exp(-k * 10e3)
    np.testing.assert_allclose(added / (0.25 * 1e4 / k**2), [gain**0, gain, gain**2], atol=1e-9)


def pair_with(thickness, **options):
    relief = flat(np.random.default_rng(1).normal(size=(48, 48)))
    return survey(relief, sediment_thickness=thickness, sediment_density=2670 * 0.9, **options).cut()


def test_the_spectrum_of_a_map_holds_its_variance():
    thickness = 5e3 + 2e3 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), 2)
    k = np.linspace(0, np.pi / 10e3, 2000)
    density = pair_with(flat(thickness)).sediment_error().own_spectrum(k, {"sediment_error": 2.0}, None)
    assert np.trapezoid(2 * np.pi * k * density, k) == pytest.approx(np.var(2 * 0.1 * thickness), rel=0.2)


def test_only_a_map_has_errors_and_an_empty_one_has_the_same_structure():
    def posed(thickness, load_model=None, **options):
        return window_problem(pair_with(thickness, **options), "bouguer", PlaneOptions(load_model=load_model), Search())

    thickness = flat(np.tile(np.linspace(0, 3e3, 48), (48, 1)))
    basin, bare = posed(thickness), posed(0 * thickness)
    assert "sediment_error" in basin.selection.free
    assert jax.tree.structure(basin) == jax.tree.structure(bare)
    assert jax.tree.map(np.shape, jax.tree.leaves(basin)) == jax.tree.map(np.shape, jax.tree.leaves(bare))
    for problem in (posed(1e3), posed(thickness, exact_sediments=True), posed(thickness, "matern")):
        assert "sediment_error" not in problem.selection.free


@pytest.fixture(scope="module")
def grids():
    """A plate with no basin at all, and a map that claims one."""
    fields = jf.simulate(jax.random.key(0), TRUTH, shape=(64, 64), **GRID)
    pattern = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 3)
    cover = {"sediment_thickness": np.maximum(3e3 + 1e3 * pattern / pattern.std(), 0), "sediment_density": 2200}
    return (np.array(fields.topography), np.array(fields.gravity)), GRID | cover


@pytest.fixture(scope="module")
def result(grids):
    return jf.fit(*grids[0], **grids[1])


def test_a_false_basin_reads_as_weakness_only_if_its_map_is_exact(grids, result):
    assert jf.fit(*grids[0], **grids[1], exact_sediments=True).interval("te")[1] < TRUTH["te"]
    for name, true in (("te", TRUTH["te"]), ("sediment_error", 1.0)):
        low, high = result.interval(name)
        assert low < true < high


def test_a_saved_result_refits_to_the_same_numbers(result, tmp_path):
    jf.save(result, tmp_path / "fit.nc")
    opened = jf.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(result)
    for name in ("te", "sediment_error"):
        assert opened.interval(name, 0.8) == pytest.approx(result.interval(name, 0.8), rel=1e-6)


def test_its_estimate_can_be_simulated(result):
    assert np.isfinite(jf.simulate(jax.random.key(0), result.estimate, shape=(8, 8), **GRID).gravity).all()


@pytest.mark.slow
def test_cut_windows_keep_the_errors(grids, result):
    windows = jf.cut_windows(*grids[0], **grids[1], centers=[(630e3, 630e3)], window=1280e3)
    te = np.array([20e3, 30e3, 40e3, 60e3])
    curve = -2 * jf.marginal_likelihood(windows, te)[0]
    np.testing.assert_allclose(np.diff(curve), np.diff(result.profile("te", te)), atol=0.5)


@pytest.mark.slow
def test_each_window_of_a_map_has_its_own_errors(grids):
    fields, options = grids
    options = options | {"sediment_thickness": options["sediment_thickness"] * (np.arange(64) >= 32)}
    found = jf.map(*fields, **options, window=(1280e3, 640e3), step=80e3)
    alone = [jf.fit(*fields, **options, center=(x, 630e3), window=(1280e3, 640e3)).te for x in found.x.values]
    np.testing.assert_allclose(found.te[0], alone, rtol=0.02)


class Uncertain(jf.MapMethod):
    """Gives 1 for Te where a window has the errors of its sediments."""

    name = "uncertain"

    def plan(self, area):
        centers = area.window_centers()
        found = np.array([area.cut(place).sediment_error() is not None for place in centers.positions()], float)
        return jf.MapPlan(centers, lambda indices: {"te": found[indices]})


def test_an_earlier_checkpoint_keeps_its_exact_map(grids, tmp_path):
    def te(**options):
        return jf.map(*grids[0], **grids[1], method=Uncertain(), checkpoint=tmp_path, **options).te.item()

    assert te() == te() == 1
    with pytest.raises(jf.InputError, match=r"other settings \(sediment_map\)"):
        te(exact_sediments=True)
    record = json.loads((tmp_path / "settings.json").read_text())
    del record["settings"]["sediment_map"], record["settings"]["crust"]
    (tmp_path / "settings.json").write_text(json.dumps(record))
    (tmp_path / "0-0.npz").unlink()
    assert te() == 0


def test_its_estimate_gives_its_own_likelihood(grids, result):
    assert result.log_likelihood_at({}) == pytest.approx(result.log_likelihood)
    assert result.log_likelihood_at({"sediment_error": 0.05}) < result.log_likelihood - 10
    with pytest.raises(jf.InputError, match="log_likelihood_at"):
        jf.log_likelihood(jf.Estimator((64, 64), load_model="flexible", **GRID), result.estimate, *grids[0])
