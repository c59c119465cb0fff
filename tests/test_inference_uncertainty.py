"""The sandwich against dense traces, and intervals against the truth."""

import math

import cases
import dense
import numpy as np
import pytest

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PLATE, coast, scattered
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.physics.matrices import between_inverses

SHAPE = (14, 26)


def _sandwich_parts(problem, grids, truth):
    whittle = problem.likelihood(grids)
    table = problem.model.parameters()
    point = np.array([table[name].coordinate(truth[name]) for name in problem.selection.free])
    point[3] = 0.0
    there = whittle.linearised(point)
    window = problem.domain.window
    forms = whittle.band.scattered(between_inverses(there.expected, there.derivatives), len(window.rows.count))
    matrix = whittle.sampling.score_covariance(whittle, there, there.derivatives)
    return whittle.family, point, window.spread(forms), matrix


@pytest.mark.parametrize(
    ("settings", "length", "tolerance"),
    [
        ({}, 20e3, 0.05),
        ({}, 300e3, 0.1),
        ({"min_wavelength": 60e3}, 300e3, 0.005),
        ({"taper": "cosine"}, 20e3, 0.1),
        ({"taper": "none"}, 100e3, 0.1),
        ({"mask": scattered(SHAPE, 0.2)}, 40e3, 0.1),
    ],
    ids=["cheap", "very red", "low modes", "cosine", "boxcar", "holes"],
)
def test_the_spread_of_the_score_matches_dense_traces(settings, length, tolerance):
    """The loose tolerances are three standard errors of the random trace estimate; the tight one is for none."""
    case = FIGURE_8.but(shape=SHAPE, truth=cases.TRUTH | {"load_range": length, "te": 8e3})
    problem = problem_of(case.estimator(**settings))
    grids = np.random.default_rng(0).normal(size=(2, *SHAPE))
    family, point, forms, matrix = _sandwich_parts(*problem.with_data(*grids, xp=np), case.truth)

    window = problem.domain.window
    cells = np.eye(math.prod(SHAPE)).reshape(-1, *SHAPE)
    transform = window.transform(cells)
    c11, c12, c22 = dense.covariance(lambda k: family.spectrum(k, point), SHAPE, (20e3, 20e3))
    covariance = np.block([[c11, c12], [c12, c22]])
    for index in range(3):
        a11, a12, a22 = (
            sum((part * form) @ part.T for part in transform.swapaxes(0, 1)) for form in np.array(forms[index])
        )
        product = np.block([[a11, a12], [a12, a22]]) @ covariance
        assert math.sqrt(matrix[index, index]) == pytest.approx(
            math.sqrt(np.sum(product * product.T) / 2), rel=tolerance
        )


@pytest.fixture(scope="module")
def results():
    return [cases.fit(*cases.pair(index)) for index in range(120)]


@pytest.mark.parametrize("name", cases.CHECKED)
def test_intervals_cover_the_truth(results, name):
    def covers(low, high):
        return (low <= cases.TRUTH[name]) & (cases.TRUTH[name] <= high)

    assert cases.within_binomial_error(covers(*cases.batch().interval(name)), 0.95)
    assert cases.within_binomial_error([covers(*result.interval(name)) for result in results], 0.95)
    assert cases.within_binomial_error([covers(*result.interval(name, 0.5)) for result in results], 0.5)


def test_the_goodness_of_fit_test_has_its_size(results):
    values = np.array([result.goodness_of_fit().p_value for result in results])
    assert cases.within_binomial_error(values < 0.05, 0.05)
    assert cases.within_binomial_error(values < 0.5, 0.5)


@pytest.mark.parametrize("name", ["te", "load_correlation", "load_variance"])
def test_an_interval_ends_where_the_profile_crosses(name):
    result = cases.result()
    low, high = result.interval(name)
    np.testing.assert_allclose(result.profile(name, [low, result.estimate[name], high]), [3.8415, 0, 3.8415], atol=0.03)


def test_a_plate_too_stiff_for_its_window_is_unresolved():
    stiff = FIGURE_8.but(truth=cases.TRUTH | {"te": 280e3})
    result = cases.fit(*(stack[0] for stack in stiff.draws(1)))
    low, high = result.interval("te")
    assert result.status == jf.Status.UNRESOLVED
    assert 30e3 < low < 280e3
    assert high == math.inf
    assert math.isnan(result.stderr["te"])
    assert "larger window" in result.message
    assert result.to_dict()["parameters"]["te"]["interval"] == [low, None]


def test_missing_cells_are_ignored():
    mask = coast((32, 32))
    topography, moho = (np.where(mask, grid, np.nan) for grid in cases.pair())
    result = cases.fit(topography, moho)
    assert result.taper == "cosine"
    assert f"{np.sum(~mask)} missing" in result.details()
    assert abs(result.te - cases.TRUTH["te"]) < 3 * result.stderr["te"]
    # A gap in either grid is a gap in both, whatever the other holds there.
    assert cases.fit(topography, np.where(mask, moho, 1e9)).te == result.te
    with pytest.raises(jf.InputError, match="full rectangle"):
        cases.fit(topography, moho, taper="mirror")


def test_fisher_and_bootstrap_errors():
    def stderr(errors):
        estimator = jf.Estimator((32, 32), 20e3, "moho-relief", PLATE, held, errors=errors)
        return estimator, estimator(*cases.pair())

    held = {name: value for name, value in cases.TRUTH.items() if name != "load_power_ratio"}
    estimator, plain = stderr("fisher")
    information = jf.fisher_matrix(estimator, plain.estimate, blurred=False)["load_power_ratio"]["load_power_ratio"]
    assert float(plain.stderr["load_power_ratio"]) == pytest.approx(float(information) ** -0.5, rel=1e-6)
    # With one parameter and little leakage the Fisher error is nearly right; 400 replicates are good to 3.5%.
    assert float(stderr("bootstrap")[1].stderr["load_power_ratio"]) == pytest.approx(
        float(information) ** -0.5, rel=0.11
    )


def test_the_correlation_matrix_matches_that_of_the_draws():
    fits = cases.batch()
    observed = np.corrcoef([fits.estimate[name] for name in cases.CHECKED])
    np.testing.assert_allclose(cases.result().correlation[:3, :3], observed, atol=3 / np.sqrt(400))
