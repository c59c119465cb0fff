"""The flexible load model: its priors, its curve of Te, its results and its estimator."""

import dataclasses
import functools
import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxflex as jf
from examples import region
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.methods.likelihood.unknowns import unknowns_of
from jaxflex.models import presets
from jaxflex.models.priors import Prior
from jaxflex.results.result import fit_of

STORED = Path(__file__).parent / "stored"
SETTINGS = {"spacing": 30e3, "gravity_kind": "bouguer", "plate": region.PLATE}


@functools.cache
def fields():
    return jf.simulate(jax.random.key(0), region.TRUTH, plate=region.PLATE, **region.GRID)


@functools.cache
def result():
    return jf.fit(*fields()[:2], **SETTINGS)


def problem(**keywords):
    """What the keywords pose when they leave the choice of the load model open, as `fit` does."""
    return problem_of(jf.Estimator(**region.GRID | {"load_model": None} | keywords))


@pytest.mark.parametrize(
    ("prior", "law"), [(Prior(0.3, 1.7), stats.norm(0.3, 1.7)), (Prior(0.3, 0.4, 3.0), stats.t(3, 0.3, 0.4))]
)
def test_a_prior_is_the_law_that_it_names(prior, law):
    points = np.array([-2.0, 0.1, 4.0])
    penalty, slope, _ = prior.expansion(points)
    assert penalty == pytest.approx(law.logpdf(0.3) - law.logpdf(points))
    assert slope == pytest.approx((law.logpdf(points - 1e-6) - law.logpdf(points + 1e-6)) / 2e-6)
    assert prior.range() == pytest.approx(law.interval(0.95))


def test_the_prior_on_te_is_a_shifted_log_uniform():
    te = np.array([1.0, 5.0, 200.0])
    density_of_log = te * stats.loguniform(5, 305).pdf(te + 5)
    penalties = Prior(knee=np.log(5)).expansion(np.log(te))[0]
    np.testing.assert_allclose(np.diff(penalties), -np.diff(np.log(density_of_log)))


@pytest.mark.parametrize(
    ("keywords", "load_model"),
    [
        ({}, "flexible"),
        ({"fix": {"load_correlation": 0.0}, "bounds": {"te": (2e3, 2e5)}, "errors": "bootstrap"}, "flexible"),
        ({"fix": {"load_ratio_slope": 0.0}, "load_model": "flexible"}, "flexible"),
        ({"fix": {"load_variance": 1e6}}, "matern"),
        ({"fix": {"load_ratio_slope": 0.0}}, "matern"),
        ({"bounds": {"load_smoothness": (0.5, 2.0)}}, "matern"),
        ({"bounds": {"load_range": (2e4, 2e5)}}, "matern"),
        ({"gravity_kind": "moho-relief"}, "matern"),
        ({"likelihood": "exact"}, "matern"),
        ({"errors": "fisher"}, "matern"),
    ],
)
def test_the_default_is_flexible_unless_the_call_speaks_of_the_matern(keywords, load_model):
    assert problem(**keywords).load_model == load_model


def test_an_estimator_is_a_matern_by_default():
    assert problem_of(jf.Estimator(**region.GRID)).load_model == "matern"


def test_a_prior_is_set_by_its_range_or_removed():
    posed = problem(priors={"moho_depth": (30e3, 38e3), "load_correlation": None})
    table = posed.beliefs()
    moho = table["moho_depth"]
    assert [moho.parameter.value(end) for end in moho.prior.range()] == pytest.approx([30e3, 38e3])
    assert table["load_correlation"].prior is None


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"load_model": "spline"}, "load_model"),
        ({"load_model": "flexible", "errors": "fisher"}, "belong to load_model 'matern'"),
        ({"priors": {"moho_depth": (40e3, 30e3)}}, "must rise"),
        ({"priors": {"moho_depth": 35e3}}, "lower, upper"),
        ({"priors": {"te": (1e4, 5e4)}, "fix": {"te": 2e4}}, "with a prior"),
    ],
)
def test_refusals_name_their_cause(keywords, cause):
    with pytest.raises(jf.InputError, match=cause):
        problem(**keywords)


def test_the_curve_of_te_is_the_integral_over_the_other_parameters():
    """Importance sampling integrates the posterior at the nodes that matter, with no normal approximation."""
    posterior = fit_of(result()).posterior
    curve = posterior.curve
    likelihood = posterior.likelihood
    bounds = likelihood.parameters
    evaluate = eqx.filter_jit(lambda likelihood, points: likelihood.value(points))

    def log_integral(best):
        proposal = stats.multivariate_t(
            best[1:], np.linalg.inv(likelihood.scoring(best).curvature[1:, 1:]), df=10, seed=0
        )
        points = np.insert(proposal.rvs(8000), 0, best[0], axis=1)
        inside = np.all((points >= bounds.lower) & (points <= bounds.upper), axis=1)
        return special.logsumexp((-np.asarray(evaluate(likelihood, points)) - proposal.logpdf(points[:, 1:]))[inside])

    values = np.asarray(curve.values)
    likely = np.flatnonzero(values < values.min() + 4)
    sampled = -np.array([log_integral(best) for best in posterior.points[likely]])
    assert likely.size >= 3
    # An error of 0.5 where the curve has risen by 2 would move that end of the interval by an eighth of its reach.
    np.testing.assert_allclose(values[likely] - values[likely].mean(), sampled - sampled.mean(), atol=0.5)


def test_the_posterior_holds_the_estimate_and_the_intervals():
    posterior = result().posterior()
    log_te = np.log(posterior["te"].values)
    below = integrate.cumulative_trapezoid(posterior.values, log_te, initial=0)
    points = [result().te, *result().interval("te"), *result().interval("te", 0.5), 300e3]
    np.testing.assert_allclose(np.interp(np.log(points), log_te, below), [0.5, 0.025, 0.975, 0.25, 0.75, 1], atol=0.003)
    assert result().profile("te", result().interval("te")).values == pytest.approx(3.84, abs=1.5)


def test_the_diagnostics_recover_the_simulated_plate():
    low, high = result().interval("te", 0.999)
    assert low < region.TRUTH["te"] < high
    assert result().goodness_of_fit().p_value > 0.001
    assert float(result().residuals().mean()) == pytest.approx(2, rel=0.15)
    spectra = result().spectra()
    for name in ("topography_power", "gravity_power"):
        assert abs((spectra[name] / spectra[f"fitted_{name}"] - 1) * np.sqrt(spectra["count"] / 2)).max() < 4
    curves = result().curves(level=0.999)
    k = 2 * np.pi / curves["wavelength"].values
    true = jf.physics.admittance(k, region.TRUTH, gravity_kind="bouguer", plate=region.PLATE)
    assert np.all((curves["admittance_low"].values < true) & (true < curves["admittance_high"].values))


def test_a_result_states_its_priors_and_draws_its_posterior():
    stated = json.loads(json.dumps(result().to_dict(), allow_nan=False))
    assert {"load_depth", "load_correlation", "unexpressed_load_ratio", "moho_depth"} <= stated["priors"].keys()
    assert stated["posterior"]["density"] == result().posterior().values.tolist()
    sheet = jf.plot.summary(result())
    on_sheet = " ".join(text.get_text() for text in sheet.axes[0].texts)
    largest = max(stated["costs"].keys() & result().free, key=stated["costs"].get)
    for text in (result().details(), result()._repr_html_(), on_sheet):
        for part in ("priors (95%)", "widened", f"give {largest} in fix"):
            assert part in " ".join(text.split())
    (line,) = (line for axes in sheet.axes for line in axes.lines if line.get_label() == "posterior")
    np.testing.assert_allclose(line.get_xydata().T, [result().posterior()["te"] / 1e3, result().posterior()])


def test_a_saved_result_keeps_its_curve_and_its_model(tmp_path):
    jf.save(result(), tmp_path / "result.nc")
    loaded = jf.load(tmp_path / "result.nc")
    assert loaded.to_dict() == result().to_dict()
    assert loaded.posterior().identical(result().posterior())
    np.testing.assert_allclose(loaded.profile(), result().profile(), atol=1e-6)


def test_stored_results_open_as_the_model_that_made_them():
    released = [jf.load(STORED / "result-1.nc"), *jf.load(STORED / "comparison-1.nc").values()]
    assert {each.load_model for each in released} == {"matern"}
    with pytest.raises(jf.InputError, match="flexible fit"):
        released[0].posterior()
    comparison = jf.load(STORED / "comparison-2.nc")
    assert [each.load_model for each in comparison.values()] == ["flexible", "matern"]
    for stored in (jf.load(STORED / "result-2.nc"), comparison["default"]):
        posterior = stored.posterior()
        lower_half = posterior.sel(te=slice(stored.te))
        assert np.trapezoid(lower_half, np.log(lower_half["te"])) == pytest.approx(0.5, abs=0.05)
        assert "priors (95%)" in stored.details()


def test_a_stored_result_keeps_its_priors_when_the_defaults_change(monkeypatch):
    def te_once_solved_again(stored):
        return float(fit_of(stored).estimates().te)

    before = te_once_solved_again(jf.load(STORED / "result-3.nc"))
    usual = result().te
    monkeypatch.setattr(presets, "CORRELATION_ON_LAND", Prior(-1.0, 0.01, 30.0, 1.0))
    assert jf.fit(*fields()[:2], **SETTINGS).te != pytest.approx(usual, rel=0.05)
    for stored in (jf.load(STORED / "result-3.nc"), jf.load(STORED / "comparison-3.nc")["default"]):
        assert te_once_solved_again(stored) == pytest.approx(before) == pytest.approx(stored.te, rel=0.01)


def test_version_2_is_posed_with_the_priors_that_it_states():
    stored = jf.load(STORED / "result-2-released.nc")
    posed = unknowns_of(fit_of(stored))
    assert posed["widening"] == stored.to_dict()["widening"]
    for name, stated in stored.to_dict()["priors"].items():
        assert posed["priors"][name]["range"] == pytest.approx(stated["range"])


def test_fits_under_different_priors_are_not_nested():
    def posed(**keywords):
        return dataclasses.replace(fit_of(result()), problem=problem(plate=region.PLATE, **keywords))

    free = tuple(name for name in result().free if name != "load_correlation")
    other = posed(fix={"load_correlation": 0.0}, priors={"moho_depth": (30e3, 38e3)})
    restricted = dataclasses.replace(result(), free=free, fixed=("load_correlation",), _fit=other)
    with pytest.raises(jf.InputError, match="different priors"):
        jf.likelihood_ratio_test(result(), restricted)


def estimator(**keywords):
    return jf.Estimator(**region.GRID, plate=region.PLATE, load_model="flexible", **keywords)


def test_a_batch_in_float32_gives_the_fit_and_a_bad_member_fails_alone():
    topography, gravity = (np.array([grid, grid], np.float32) for grid in fields()[:2])
    gravity[1] = 0
    fits = jax.jit(jax.vmap(estimator()))(topography, gravity)
    assert fits.te.dtype == np.float32
    assert fits.status.tolist() == [result().status, jf.Status.FAILED]
    single = [each[0] for each in (fits.te, *fits.interval("te"))]
    np.testing.assert_allclose(single, [result().te, *result().interval("te")], atol=0.1 * result().stderr["te"])


def test_a_mask_hides_its_cells():
    mask = np.random.default_rng(0).random(region.GRID["shape"]) > 0.1
    fit = jax.jit(estimator(mask=mask))(*(np.where(mask, grid, np.nan).astype(np.float32) for grid in fields()[:2]))
    assert fit.status == jf.Status.CONVERGED
    assert abs(fit.te - region.TRUTH["te"]) < 3 * fit.stderr["te"]
