"""The default model on a sphere, on a shell that it did not simulate and on published files."""

import numpy as np
import pytest
from scipy import stats

import jaxflex as jf
from benchmarks import shells
from jaxflex.domains.sphere.relief import evaluate
from jaxflex.io.coefficients import Coefficients
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.run import sphere
from jaxflex.windows.harmonics import present

DEGREE = shells.DEGREE
ERRORS = 0.05 * np.exp((DEGREE - 55) / 8) * present(90)
"""In mGal. They pass the Bouguer anomaly near degree 55."""
PLACE = {"body": "mars", "gravity_kind": "bouguer", "center": (40, 10)}


def loaded_shell(te):
    """The surface load and the two fields. The loads have power laws, and the buried one lies at 25 km."""
    rng = np.random.default_rng(0)
    surface, buried, noise = rng.normal(size=(3, 2, 91, 91)) * present(90) * (DEGREE >= 2)
    surface *= 2e3 / (1 + DEGREE) ** 1.6
    buried *= 4e2 / (1 + DEGREE) ** 1.3
    topography, gravity = shells.observe(surface, buried, te, 25e3, self_gravitation=True)
    return surface, topography, Coefficients(gravity + ERRORS * noise, unit="mGal", errors=ERRORS)


@pytest.fixture(scope="module")
def world():
    return loaded_shell(80e3)


@pytest.fixture(scope="module")
def result(world):
    return jf.sphere.fit(*world[1:], **PLACE)


def test_the_default_is_flexible_and_holds_the_truth(result):
    assert (result.load_model, result.status) == ("flexible", jf.Status.CONVERGED)
    for name, truth in {"te": 80e3, "load_density": 2900, "load_depth": 25e3, "gravity_error_scale": 1}.items():
        low, high = result.interval(name)
        assert low < truth < high, name
    assert result.interval("te")[1] < 3 * result.interval("te")[0]


def test_the_errors_choose_the_degree_and_the_degree_the_window(world, result):
    about = result.to_dict()
    rms = np.sqrt(np.sum(world[2].values[:, about["lmax"]] ** 2) / (2 * about["lmax"] + 1))
    assert ERRORS[0, about["lmax"], 0] / rms == pytest.approx(0.5, abs=0.15)
    assert (about["cap"], about["tapers"]) == (round(1800 / about["lmax"]), 3)


def test_the_checks_accept_a_sound_model(result):
    assert result.goodness_of_fit().p_value > 0.01
    residuals = result.residuals().values
    residuals = residuals[np.isfinite(residuals)]
    # Neighbouring degrees are correlated, which leaves about a third of them independent.
    law = stats.chi2(4, scale=0.5)
    assert residuals.mean() == pytest.approx(law.mean(), abs=3 * law.std() / np.sqrt(residuals.size / 3))


def test_the_surface_load_is_recovered_inside_the_cap(world, result):
    found = result.loads().surface_load
    truth = evaluate(
        world[0] * (DEGREE >= 3) * (result.to_dict()["lmax"] >= DEGREE), found.lat.values, found.lon.values
    )
    inside = found.notnull().values
    assert 0.7 < inside.mean() < 0.85, "a disc fills pi / 4 of its square"
    assert np.corrcoef(found.values[inside], truth[inside])[0, 1] > 0.9


def test_a_file_keeps_the_errors_and_the_shell(result, tmp_path):
    jf.save(result, tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_allclose(loaded.spectra().fitted_gravity_power, result.spectra().fitted_gravity_power)


def test_an_unresolved_fit_names_a_cap_that_resolves_it(result):
    world = loaded_shell(150e3)
    settings = PLACE | {"lmax": result.to_dict()["lmax"], "tapers": 3}
    narrow = jf.sphere.fit(*world[1:], cap=18, **settings)
    cap = narrow.to_dict()["resolving_cap"]
    assert narrow.status == jf.Status.UNRESOLVED
    assert f"a cap of {cap:g} degrees" in narrow.message
    assert jf.sphere.fit(*world[1:], cap=cap, **settings).status == jf.Status.CONVERGED


def test_a_comparison_starts_from_the_default_fit(world, result):
    models = {"default": {}, "thin crust": {"priors": {"moho_depth": (20e3, 22e3)}}}
    comparison = jf.sphere.compare_models(*world[1:], models=models, **PLACE)
    assert comparison["default"].te == result.te
    assert comparison["thin crust"].estimate["moho_depth"] == pytest.approx(21e3, rel=0.05)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ({"load_model": "matern"}, ("matern", 90, 15, 1, False)),
        ({"load": "legendre"}, ("matern", 90, 15, 1, False)),
        ({"lmax": 90}, ("flexible", 90, 20, 3, True)),
        ({"lmax": 90, "cap": 15.0}, ("flexible", 90, 15, 1, True)),
        ({"max_degree": 73}, ("flexible", 90, 15, 1, True)),
        ({"cap": 8}, ("flexible", 90, 8, 1, True)),
    ],
)
def test_what_a_call_states_is_kept(world, monkeypatch, result, call, expected):
    posed = []
    monkeypatch.setattr(sphere, "run_fit", lambda fit, notes: posed.append(fit.problem.description()) or result)
    jf.sphere.fit(*world[1:], **PLACE | call)
    assert tuple(posed[0][name] for name in ("load_model", "lmax", "cap", "tapers", "self_gravitation")) == expected


def test_mars_is_resolved_to_about_degree_90(data):
    survey = GlobalSurvey(data / "mars/MarsTopo110.shape", data / "mars/gmm3_120_sha.tab", body="mars")
    assert 85 <= survey.resolved_degree <= 95


def test_an_image_of_the_moon_gives_the_shape_that_its_coefficients_do(data):
    image, table = (
        GlobalSurvey(data / "moon" / name, data / "moon/grgm900c_200_sha.tab", body="moon", lmax=60).topography
        for name in ("LDEM_4.LBL", "lola-shape-300.txt")
    )
    np.testing.assert_allclose(image, table, atol=0.5)
