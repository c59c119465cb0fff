"""Residuals, tests, curves, loads, the single-field fit and the models for real crust."""

import cases
import jax
import numpy as np
import pytest
from scipy import fft, stats

import jaxflex as jf
from benchmarks.cases import CRUST, PLATE
from jaxflex.inference.hypotheses import likelihood_ratio


def simulate(truth=cases.TRUTH, shape=(32, 32), kind="moho-relief"):
    return jf.simulate(jax.random.key(5), truth, shape=shape, spacing=20e3, gravity_kind=kind, plate=PLATE)


def test_residuals_follow_their_chi_squared_law():
    # Every other wavevector of half the plane, which leaves them nearly independent.
    values = np.concatenate([cases.fit(*cases.pair(i)).residuals().values[1:16:2, ::2].ravel() for i in range(4)])
    assert stats.kstest(2 * values, stats.chi2(4).cdf).pvalue > 0.001


def test_a_stretched_field_fails_the_goodness_of_fit_test():
    fields = jf.simulate(
        jax.random.key(5), cases.TRUTH, shape=(32, 32), spacing=(30e3, 15e3), gravity_kind="moho-relief", plate=PLATE
    )
    assert cases.fit(fields.topography, fields.moho).goodness_of_fit().p_value < 1e-6


def test_curves_are_the_models_with_bands_around_them():
    result = cases.result()
    curves = result.curves()
    for name in ("admittance", "coherence"):
        theory = getattr(jf.physics, name)(
            2 * np.pi / curves.wavelength.values, result.estimate, gravity_kind="moho-relief", plate=PLATE
        )
        np.testing.assert_allclose(curves[name], theory, rtol=1e-8, atol=1e-12)
    width = (curves.admittance_high - curves.admittance_low).values[::20] / (2 * 1.96)
    k = 2 * np.pi / curves.wavelength.values[::20]
    spread = jax.vmap(lambda p: jf.physics.admittance(k, p, gravity_kind="moho-relief", plate=PLATE))(
        cases.batch().estimate
    )
    np.testing.assert_allclose(width, np.std(spread, axis=0), rtol=0.35)


def test_observed_spectra_scatter_about_the_fitted_ones():
    spectra = cases.result().spectra()
    for name in ("topography_power", "gravity_power"):
        assert abs((spectra[name] / spectra[f"fitted_{name}"] - 1) * np.sqrt(spectra["count"] / 2)).max() < 4


def test_deconvolved_loads_are_the_simulated_ones():
    fields = simulate()
    loads = cases.fit(fields.topography, fields.moho).loads()
    for name in ("surface_load", "buried_load"):
        found, true = (
            fft.dctn(np.asarray(grid), norm="ortho")[6:].ravel() for grid in (loads[name], getattr(fields, name))
        )
        assert np.std(found - true) < 0.1 * np.std(true)


def test_the_likelihood_ratio_agrees_with_the_interval():
    full = cases.result()

    def p_value(value):
        restricted = cases.fit(*cases.pair(), fix={"load_ratio_slope": 0.0, "te": value})
        return jf.likelihood_ratio_test(full, restricted).p_value

    assert p_value(full.interval("te")[1]) == pytest.approx(0.05, abs=0.002)
    assert p_value(full.te) > 0.95
    with pytest.raises(jf.InputError, match="not nested"):
        jf.likelihood_ratio_test(full, full)
    with pytest.raises(jf.InputError, match="same grids"):
        jf.likelihood_ratio_test(full, cases.fit(*cases.pair(1), fix={"load_ratio_slope": 0.0, "te": 2e4}))


def test_a_ratio_over_several_parameters_is_calibrated():
    weights = np.array([1.2, 3.0])
    gains = np.random.default_rng(0).chisquare(1, (4000, 2)) @ weights / 2
    rejected = [likelihood_ratio(gain, np.diag(weights), np.eye(2), False).p_value < 0.05 for gain in gains]
    assert cases.within_binomial_error(rejected, 0.05)


def test_the_matern_fit_of_one_field():
    fields = [
        jf.simulate(key, cases.TRUTH, shape=(32, 32), spacing=20e3, gravity_kind="moho-relief")
        for key in jax.random.split(jax.random.key(6), 60)
    ]
    results = [jf.fit_matern(each.surface_load, spacing=20e3) for each in fields]
    assert list(results[0].estimate) == ["load_variance", "load_smoothness", "load_range"]
    for name in results[0].estimate:
        deviates = [(result.estimate[name] - cases.TRUTH[name]) / result.stderr[name] for result in results]
        assert abs(np.mean(deviates)) < 0.5
        assert np.std(deviates) == pytest.approx(1, abs=3 / np.sqrt(120))


def test_models_for_real_crust_are_recovered_and_compared():
    extras = {
        "load_depth": 15e3,
        "gravity_noise": 3.0,
        "unexpressed_load_ratio": 0.5,
        "moho_depth": 42e3,
        "crust_density": 2800.0,
    }
    fields = simulate(CRUST | extras, (96, 96), "free-air")
    known = {name: value for name, value in CRUST.items() if name != "te"}
    settings = {"spacing": 20e3, "gravity_kind": "free-air", "plate": PLATE, "fix": known, "min_wavelength": 0}
    models = jf.compare_models(fields.topography, fields.gravity, models={"<all>": {"free": list(extras)}}, **settings)
    for name, value in (extras | {"te": CRUST["te"]}).items():
        assert abs(models["<all>"].estimate[name] - value) < 3.5 * models["<all>"].stderr[name]
    assert f"{models['<all>'].log_likelihood:.1f}" in str(models)
    assert "&lt;all&gt;" in models._repr_html_()


def test_the_likelihood_ratio_and_the_slice_of_one_field_are_those_of_its_likelihood():
    field = simulate().surface_load
    full = jf.fit_matern(field, spacing=20e3)
    at_the_end = jf.fit_matern(field, spacing=20e3, fix={"load_range": full.interval("load_range")[1]})
    assert jf.likelihood_ratio_test(full, at_the_end).p_value == pytest.approx(0.05, abs=0.003)

    # With the shape held, n coefficients lose n (log v + 1 / v - 1) / 2 at v times the variance.
    along = full.likelihood_slice("load_variance", "load_range").isel(load_range=20)
    ratio = along["load_variance"].values / full.estimate["load_variance"]
    np.testing.assert_allclose(along, -(32**2 - 3) * (np.log(ratio) + 1 / ratio - 1) / 2, atol=0.02)


def test_the_range_of_load_depth_follows_a_fixed_moho():
    truth = CRUST | {"moho_depth": 60e3, "load_depth": 50e3}
    fields = simulate(truth, (64, 64), "bouguer")
    fix = {name: value for name, value in truth.items() if name != "load_depth"}
    estimator = jf.Estimator((64, 64), 20e3, "bouguer", PLATE, fix, free="load_depth", min_wavelength=100e3)
    fit = estimator(fields.topography, fields.gravity)
    assert abs(fit.estimate["load_depth"] - 50e3) < 3 * fit.stderr["load_depth"] < 5e3
