"""The public likelihood and Fisher matrix against the paper's formulas and against finite differences."""

import cases
import jax
import numpy as np
import pytest

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PAPER, PLATE
from jaxflex.methods.likelihood.estimator import problem_of


def radii(shape, spacing=20e3):
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, spacing) for n in shape)
    return np.hypot(ky[:, None], kx)


def closed_form(truth, shape):
    """Simons & Olhede (2013), eqs 134, 135 and 190 to 195, for D, f^2, r, sigma^2, nu, rho, on half the plane."""
    k = radii(shape).ravel()[1:]
    d1, d2, g, rigidity = 2670.0, 630.0, 9.81, jf.physics.rigidity(truth["te"], PLATE)
    f2, r, variance, nu, rho = (truth[name] for name in list(truth)[1:6])
    f, gap = np.sqrt(f2), (1 + rigidity * k**4 / (g * d1)) * (1 + rigidity * k**4 / (g * d2)) - 1
    corner = 4 * nu / (np.pi * rho) ** 2
    m = [
        k**4 * (1 / d1 + 1 / d2) / (g * gap),
        1 / (2 * f2),
        -r / (1 - r**2),
        1 / variance,
        (nu + 1) / nu + np.log(corner / (corner + k**2)) - (nu + 1) / nu * corner / (corner + k**2),
        -2 * nu / rho + 2 * (nu + 1) / rho * corner / (corner + k**2),
    ]
    terms = [[2 * a * b + 0 * k for b in m] for a in m]
    base = k**4 / (d1 * d2 * g * gap)
    terms[0][0] = (2 * base**2 / (f2 * (1 - r**2))) * (
        2 * f * d1 * d2 * (f - 3 * r**2 * f - r * f2 - r)
        + f2 * d1**2 * (2 + f2 - r**2 + 2 * r * f)
        + d2**2 * (1 + 2 * f2 - r**2 * f2 + 2 * r * f)
    )
    terms[1][1] = (2 - r**2) / (2 * f2**2 * (1 - r**2)) + 0 * k
    terms[2][2] = 2 * (1 + r**2) / (1 - r**2) ** 2 + 0 * k
    terms[0][1] = terms[1][0] = base / (f**3 * (1 - r**2)) * (2 * f * d2 - r**2 * f * (d1 + d2) - r * f2 * d1 + r * d2)
    terms[0][2] = terms[2][0] = 2 * base / (f * (1 - r**2)) * (f2 * d1 + d2 - r * f * (d1 + d2))
    terms[1][2] = terms[2][1] = -r / (f2 * (1 - r**2)) + 0 * k
    return np.sum(terms, axis=-1) / 2


def as_array(matrix):
    return np.array([list(row.values()) for row in matrix.values()])


def test_fisher_matrix_matches_the_closed_forms():
    truth = FIGURE_8.truth
    per_rigidity = np.r_[truth["te"] / (3 * jf.physics.rigidity(truth["te"], PLATE)), np.ones(5)]
    matrix = as_array(jf.fisher_matrix(FIGURE_8.estimator(), truth, blurred=False))
    np.testing.assert_allclose(matrix * np.outer(per_rigidity, per_rigidity), closed_form(truth, (32, 32)), rtol=1e-8)


@pytest.mark.parametrize(("name", "expected"), list(zip(PAPER, (2710, 1260, 1330, 653), strict=True)), ids=list(PAPER))
def test_unblurred_standard_error_of_te(name, expected):
    matrix = as_array(jf.fisher_matrix(PAPER[name].estimator(), PAPER[name].truth, blurred=False))
    scale = np.sqrt(np.diag(matrix))
    error = np.sqrt(np.linalg.inv(matrix / np.outer(scale, scale))[0, 0]) / scale[0]
    assert error == pytest.approx(expected, rel=0.005)


def test_unblurred_likelihood_is_a_sum_over_wavevectors():
    grids = np.array(cases.pair())
    k = radii((32, 32)).ravel()[1:]
    spectrum = jf.physics.spectral_matrix(k, cases.TRUTH, gravity_kind="moho-relief", plate=PLATE)
    matrices = np.moveaxis(np.asarray(spectrum), -1, 0) * (2 * np.pi / 20e3) ** 2
    coefficients = np.fft.fft2(grids, norm="ortho").reshape(2, -1).T[1:]
    forms = np.einsum("ki,kij,kj->k", coefficients.conj(), np.linalg.inv(matrices), coefficients).real
    expected = -np.sum(np.log(np.linalg.det(2 * np.pi * matrices)) + forms) / 2
    assert jf.log_likelihood(FIGURE_8.estimator(), cases.TRUTH, *grids, blurred=False) == pytest.approx(
        expected, rel=1e-7
    )


def test_score_and_hessian_match_finite_differences():
    estimator = FIGURE_8.estimator()

    def likelihood(parameters):
        return jf.log_likelihood(estimator, parameters, *cases.pair())

    score, hessian = jax.grad(likelihood)(cases.TRUTH), jax.hessian(likelihood)(cases.TRUTH)
    for name, value in cases.TRUTH.items():
        step = 1e-4 * (value or 1)
        below, at, above = (float(likelihood(cases.TRUTH | {name: value + i * step})) for i in (-1, 0, 1))
        assert score[name] == pytest.approx((above - below) / (2 * step), rel=1e-3)
        assert hessian[name][name] == pytest.approx((above - 2 * at + below) / step**2, rel=1e-3)


def test_blurred_spectrum_is_the_mean_of_simulated_spectra():
    estimator = FIGURE_8.estimator()
    _, expected = jf.blurred_spectrum(estimator, cases.TRUTH)
    window = problem_of(estimator).domain.window
    mean = np.mean(jax.vmap(window.observe)(np.stack(cases.draws(), axis=1)), axis=0)
    deviates = (mean[::2] / np.array([expected[0, 0], expected[1, 1]]) - 1) * np.sqrt(400 * window.rows.count / 2)
    assert abs(deviates).max() < 4.5
    assert 0.7 < deviates.std() < 1.3


def test_a_missing_parameter_is_named():
    with pytest.raises(jf.InputError, match="load_range"):
        jf.log_likelihood(FIGURE_8.estimator(), {"te": 1e4}, *cases.pair())
