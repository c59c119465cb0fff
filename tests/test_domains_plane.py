"""Simulated fields against the Matern covariance and the plate's equations."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PLATE

TRUTH = FIGURE_8.truth | {"load_range": 100e3, "load_variance": 4.0}


def simulate(key, parameters=TRUTH, kind="moho-relief"):
    return jf.simulate(key, parameters, shape=(17, 24), spacing=(25e3, 20e3), gravity_kind=kind, plate=PLATE)


@pytest.fixture(scope="module")
def fields():
    optimised = {"xla_backend_optimization_level": 2}  # So many draws take longer to run than to compile.
    draws = jax.jit(lambda keys: jax.lax.map(simulate, keys), compiler_options=optimised)
    return draws(jax.random.split(jax.random.key(1), 2000))


@pytest.mark.parametrize("lag", [1, 5, 23])
def test_the_load_has_the_matern_covariance_and_does_not_wrap(fields, lag):
    scaled = 2 * np.sqrt(2) / (np.pi * 100e3) * lag * 20e3
    expected = 4.0 * scaled**2 * special.kv(2, scaled) / 2
    products = np.mean(fields.surface_load[:, :, lag:] * fields.surface_load[:, :, :-lag], axis=(1, 2))
    assert abs(products.mean() - expected) < 4 * products.std() / np.sqrt(products.size)


def test_the_loads_have_their_ratio_and_correlation(fields):
    top, buried = np.diff(fields.surface_load).ravel() * 2670, np.diff(fields.buried_load).ravel() * 630
    assert buried.var() / top.var() == pytest.approx(0.4, rel=0.03)
    assert np.corrcoef(top, buried)[0, 1] == pytest.approx(-0.75, abs=0.01)


def test_both_interfaces_bend_alike(fields):
    np.testing.assert_allclose(fields.topography - fields.surface_load, fields.moho - fields.buried_load, atol=1e-10)


def test_a_plate_without_strength_is_in_airy_balance():
    fields = simulate(jax.random.key(2), TRUTH | {"te": 1e-3})
    np.testing.assert_allclose(fields.moho, -2670 / 630 * fields.topography, atol=1e-8)


def test_free_air_gravity_is_bouguer_gravity_and_a_slab():
    bouguer, free_air = (simulate(jax.random.key(3), kind=kind) for kind in ("bouguer", "free-air"))
    np.testing.assert_allclose(free_air.gravity - bouguer.gravity, 0.11197 * bouguer.topography, rtol=1e-4)


def test_the_simulator_is_differentiable():
    def roughness(te):
        return simulate(jax.random.key(4), TRUTH | {"te": te}).topography.var()

    assert jax.grad(roughness)(2e4) == pytest.approx(float(roughness(2e4 + 1) - roughness(2e4 - 1)) / 2, rel=1e-6)
