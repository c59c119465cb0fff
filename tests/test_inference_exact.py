"""The exact likelihood against a dense Gaussian density."""

import cases
import dense
import jax
import numpy as np
import pytest
from scipy import linalg, stats

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PLATE, scattered

SMALL = FIGURE_8.but(
    shape=(13, 16), truth=cases.TRUTH | {"te": 6e3}, known=("load_ratio_slope", "load_smoothness", "load_range")
)


@pytest.mark.parametrize("mask", [np.ones(SMALL.shape, bool), scattered(SMALL.shape, 0.2)], ids=["full", "holes"])
def test_the_likelihood_is_the_density_of_what_a_plane_leaves(mask):
    def spectrum(k):
        return jf.physics.spectral_matrix(k, SMALL.truth, gravity_kind="moho-relief", plate=PLATE).reshape(4, -1)[
            np.array([0, 1, 3])
        ]

    y, x = np.nonzero(mask)
    contrasts = linalg.null_space(np.array([np.ones(y.size), y, x])).T @ np.eye(mask.size)[mask.ravel()]
    c11, c12, c22 = (contrasts @ block @ contrasts.T for block in dense.covariance(spectrum, SMALL.shape, (20e3, 20e3)))
    grids = [np.asarray(stack[0]) for stack in SMALL.draws(1)]
    data = np.concatenate([contrasts @ grid.ravel() for grid in grids])
    expected = stats.multivariate_normal.logpdf(data, cov=np.block([[c11, c12], [c12, c22]]))
    estimator = SMALL.estimator(likelihood="exact", mask=mask)
    assert float(jf.log_likelihood(estimator, SMALL.truth, *grids)) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_batched_fits_reach_the_maximum_and_cover_the_truth():
    estimator, (topography, moho) = SMALL.estimator(likelihood="exact"), SMALL.draws(40)
    fits = jax.vmap(estimator)(topography, moho)
    low, high = fits.interval("te")
    assert cases.within_binomial_error((low < 6e3) & (high > 6e3), 0.95)
    assert np.mean(fits.stderr["te"]) == pytest.approx(np.std(fits.te), rel=3 / np.sqrt(80))
    first = {name: values[0] for name, values in fits.estimate.items()}
    value, score = jax.value_and_grad(jf.log_likelihood, 1)(estimator, first, topography[0], moho[0])
    assert float(value) == pytest.approx(float(fits.log_likelihood[0]))
    assert max(abs(score[name] * fits.stderr[name][0]) for name in fits.free) < 0.01


@pytest.mark.parametrize("settings", [{"shape": (65, 64)}, {"shape": (48, 48), "mask": scattered((48, 48), 0.1)}])
def test_large_windows_are_refused(settings):
    with pytest.raises(jf.InputError, match="exact likelihood takes up to"):
        jf.Estimator(spacing=20e3, gravity_kind="bouguer", likelihood="exact", **settings)
