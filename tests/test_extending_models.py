"""Loads, observables and windows from outside the package, and parameters that are vectors or have priors."""

import dataclasses
from typing import ClassVar

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special
from scipy.signal import windows

import jaxflex as jf
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.methods.likelihood.problem import solve
from jaxflex.physics import matrices
from jaxflex.physics.observables import Observable
from jaxflex.windows.fourier import fourier_window

GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}
LOADS = {"load_variance": 1e6, "load_smoothness": 1.0, "load_range": 60e3}
LOADS |= {"load_correlation": 0.0, "load_ratio_slope": 0.0}
TRUTH = LOADS | {"te": 25e3, "load_power_ratio": 1.0}
SLAB = 2 * np.pi * 6.6743e-6


class Intrusions(jf.physics.BuriedLoad):
    def depth(self, parameters, plate):
        return 5e3

    def power_ratio(self, k, parameters):
        return parameters["intrusion_ratio"]

    def parameters(self, plate):
        return {"intrusion_ratio": jf.physics.Parameter(0.1, 1e-4, 1e2)}


def three_loads(seed, cells=64):
    """A window of a periodic plate under loads at 0, 35 and 5 km, from the balance of forces alone."""
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(4 * cells, 20e3)[:, None], np.fft.rfftfreq(4 * cells, 20e3))
    density = 1e6 * np.pi / 4 * 60e3**2 * (1 + (np.pi * k * 30e3) ** 2) ** -2.0
    white = np.fft.rfft2(np.random.default_rng(seed).standard_normal((3, 4 * cells, 4 * cells)))
    surface, deep, shallow = white * np.sqrt(density * np.array([1, 1, 0.3])[:, None, None]) * 2 * np.pi / 20e3
    deflection = -2670 * (surface + deep + shallow) / (3270 + 1e11 * 25e3**3 / 11.25 * k**4 / 9.81)
    gravity = SLAB * ((600 * deflection + 2670 * deep) * np.exp(-k * 35e3) + 2670 * shallow * np.exp(-k * 5e3))
    return np.fft.irfft2(np.array([surface + deflection, gravity]))[:, :cells, :cells]


def test_a_second_buried_load_is_recovered_by_a_fit_and_by_a_map(tmp_path):
    settings = GRID | {"fix": LOADS, "extra_loads": [Intrusions()], "min_wavelength": 60e3}
    result = jf.fit(*three_loads(0), **settings)
    for name, true in (("te", 25e3), ("load_power_ratio", 1.0), ("intrusion_ratio", 0.3)):
        assert abs(result.estimate[name] - true) < 3 * result.stderr[name] < true
    te_map = jf.map(*three_loads(0), **settings)
    assert te_map["intrusion_ratio"].item() == pytest.approx(result.estimate["intrusion_ratio"], rel=1e-3)
    with pytest.raises(jf.InputError, match="holds code"):
        jf.save(result, tmp_path / "result.nc")


def test_an_extra_load_is_simulated_with_its_own_power():
    def buried(**changes):
        extra = {"extra_loads": [Intrusions()]} if changes else {}
        return jf.simulate(jax.random.key(0), TRUTH | changes, shape=(96, 96), **GRID, **extra).buried_load

    usual = buried()
    added = buried(intrusion_ratio=0.25) - usual
    assert float(np.diff(added).std() / np.diff(usual).std()) == pytest.approx(0.5, rel=0.06)
    assert abs(np.corrcoef(np.diff(added).ravel(), np.diff(usual).ravel())[0, 1]) < 0.06


def test_a_load_cannot_take_the_name_of_another_parameter():
    with pytest.raises(jf.InputError, match="declare the parameter intrusion_ratio"):
        jf.Estimator((32, 32), **GRID, extra_loads=[Intrusions(), Intrusions()])


def kaiser(geometry, mask):
    rows, columns = geometry.shape
    weights = np.outer(windows.kaiser(rows, 3), windows.kaiser(columns, 3))
    return fourier_window(geometry, weights if mask is None else weights * mask)


def test_a_new_window_weighs_the_data_and_recovers_the_plate():
    result = cases.fit(*cases.pair(), taper=kaiser)
    assert result.taper == "kaiser"
    assert result.status == jf.Status.CONVERGED
    assert abs(result.te - cases.TRUTH["te"]) < 3 * result.stderr["te"]

    # By Parseval's theorem the observed power is that of the tapered field, less its weighted plane.
    weights = np.outer(*2 * [windows.kaiser(32, 3)]).ravel()
    plane = np.column_stack([np.ones(32**2), *np.indices((32, 32)).reshape(2, -1)])
    relief = cases.pair()[0].ravel()
    tapered = weights * (relief - plane @ np.linalg.solve((plane.T * weights) @ plane, (plane.T * weights) @ relief))
    spectra = result.spectra()
    total = float((spectra["count"] * spectra["topography_power"]).sum())
    assert total == pytest.approx(np.sum(tapered**2) / np.mean(weights**2), rel=1e-8)


class SeismicMoho(Observable):
    """The deflection of the Moho, seen directly, with an unknown error in each cell."""

    kind: ClassVar[str] = "seismic"

    def measure(self, column, lithosphere):
        return column.moho

    def noise_spectrum(self, k, parameters):
        return (parameters["seismic_noise"] * 20e3 / (2 * np.pi)) ** 2

    def parameters(self, plate):
        return {"seismic_noise": jf.physics.Parameter(0.01, 1e-5, 10.0, unit="m", degree=1)}


@pytest.mark.slow
def test_a_third_field_is_fitted_with_errors_that_hold():
    pair = problem_of(jf.Estimator((32, 32), **GRID, fix=LOADS))
    triple = pair.but(physics=dataclasses.replace(pair.model, observables=(*pair.model.observables, SeismicMoho())))
    keys = jax.random.split(jax.random.key(1), 100)
    draws = jax.vmap(lambda key: jf.simulate(key, TRUTH, shape=(32, 32), **GRID))(keys)
    # Leakage in so small a window hides a noise of under about 300 m.
    seen = draws.moho - draws.buried_load + np.random.default_rng(0).normal(0, 1000, draws.moho.shape)
    fits = jax.vmap(lambda *data: solve(*triple.with_data(*data)))(draws.topography, draws.gravity, seen)
    for name, true in (("te", 25e3), ("seismic_noise", 1000.0)):
        deviates = (fits.estimate[name] - true) / fits.stderr[name]
        assert abs(deviates.mean()) < 0.3
        assert float(deviates.std()) == pytest.approx(1, abs=3 / np.sqrt(200))


@pytest.mark.parametrize("fields", [1, 2, 3])
def test_the_algebra_of_spectral_matrices_is_numpys(fields):
    roots = np.random.default_rng(fields).normal(size=(2, fields, fields + 2))
    s, x = roots @ roots.swapaxes(1, 2)
    upper = np.triu_indices(fields)
    packed_s, packed_x = (jnp.asarray(each[upper])[:, None] for each in (s, x))
    inverse = np.linalg.inv(s)
    assert matrices.quadratic(packed_s, packed_x)[0] == pytest.approx(np.trace(inverse @ x))
    assert matrices.log_determinant(packed_s)[0] == pytest.approx(np.linalg.slogdet(s)[1])
    assert (matrices.whiten(packed_s, packed_x) ** 2).sum() == pytest.approx(np.trace(inverse @ x @ inverse @ x))
    np.testing.assert_allclose(matrices.between_inverses(packed_s, packed_x)[:, 0], (inverse @ x @ inverse)[upper])
    np.testing.assert_allclose(np.ravel(matrices.solve(packed_s, list(x[:, :1]))), inverse @ x[:, 0])
    np.testing.assert_allclose(np.ravel(matrices.root(packed_s)[-1]), np.linalg.cholesky(s)[-1])


class Tilted(jf.physics.BuriedLoad):
    """A load at 5 km whose log power is a line in log k."""

    def depth(self, parameters, plate):
        return 5e3

    def power_ratio(self, k, parameters):
        level, slope = parameters["line"]
        return jnp.exp(level + slope * jnp.log(k * 30e3))

    def parameters(self, plate):
        return {"line": jf.physics.Parameter(np.zeros(2), -10.0, 10.0, "linear")}


def test_a_vector_with_a_prior_is_fitted_at_the_maximum_of_the_posterior():
    grids = three_loads(1, 32)
    estimator = jf.Estimator(
        (32, 32),
        **GRID,
        fix=TRUTH,
        extra_loads=[Tilted()],
        priors={"line": np.array([-0.1, 0.1]).dot(special.ndtri(0.975)).tolist()},
        tolerance=1e-6,
    )

    @jax.jit
    @jax.value_and_grad
    def negative_log_posterior(line):
        return jnp.sum((line / 0.1) ** 2) / 2 - jf.log_likelihood(estimator, {"line": line}, *grids)

    best = optimize.minimize(negative_log_posterior, np.zeros(2), jac=True, tol=1e-9).x
    fit = estimator(*grids)
    assert fit.free == ("line_0", "line_1")
    np.testing.assert_allclose([fit.estimate[label] for label in fit.free], best, atol=1e-6)
    assert jf.log_likelihood(estimator, fit.estimate, *grids) == pytest.approx(float(fit.log_likelihood))
