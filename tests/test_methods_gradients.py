"""Derivatives through the estimator and the simulator, and physics of the user's own."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxflex as jf
from examples import region

FREE = ("te", "load_power_ratio", "load_variance")
CONSTANTS = {"crust_density": 2670.0, "mantle_density": 3270.0, "moho_depth": 35e3, "youngs_modulus": 1e11}
FIXED = region.KNOWN | {"load_correlation": 0.1, "load_ratio_slope": 0.2}
INPUTS = ("topography", "gravity", *CONSTANTS, *FIXED, "ceiling")
FREELY, HELD, FLAT, HOLED = range(4)
STEP = 1e-4


@functools.cache
def members():
    """A sound fit, one held by the upper bound of Te, one with flat topography and one with a NaN cell."""
    topography, gravity = (np.stack([grid] * 4) for grid in region.window(0))
    topography[FLAT], gravity[HOLED, 3, 4] = 100.0, np.nan
    return {"topography": topography, "gravity": gravity, "ceiling": np.array([300e3, 20e3, 300e3, 300e3])}


def estimates(shared, own):
    plate = jf.Plate(**{name: shared[name] for name in CONSTANTS})
    estimator = region.estimator(plate, {name: shared[name] for name in FIXED}, bounds={"te": (1e3, own["ceiling"])})
    return estimator(own["topography"], own["gravity"])


def summary(shared, own):
    """One number that every fitted parameter bears on."""
    fit = estimates(shared, own)
    return sum(weight * jnp.log(fit.estimate[name]) for weight, name in zip((3, 1, 2), FREE, strict=True)), fit


each_gradient = jax.jit(jax.vmap(jax.value_and_grad(summary, (0, 1), has_aux=True), (None, 0)))


def direction(name):
    """A change of one input that is as large as the input."""
    shared, own = jax.tree.map(np.zeros_like, (CONSTANTS | FIXED, members()))
    if name in shared:
        shared[name] += (CONSTANTS | FIXED)[name]
    elif name == "ceiling":
        own[name] += members()[name]
    else:
        own[name] += np.asarray(region.window(1)[name == "gravity"])
    return shared, own


def moved(name, step):
    return jax.tree.map(lambda value, change: value + step * change, (CONSTANTS | FIXED, members()), direction(name))


@functools.cache
def reference():
    (_, fits), gradients = each_gradient(*moved("ceiling", 0.0))
    return fits, gradients


def slopes(name):
    """Each member's derivative of `summary` along `direction`."""
    gradient, change = ((shared | own)[name] for shared, own in (reference()[1], direction(name)))
    return (gradient * change).reshape(4, -1).sum(1)


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.slow
def test_gradients_match_central_differences_inside_and_on_a_bound(name):
    up, down = (each_gradient(*moved(name, step))[0][0] for step in (STEP, -STEP))
    np.testing.assert_allclose(slopes(name)[:FLAT], (up - down)[:FLAT] / (2 * STEP), rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_a_bound_matters_only_where_it_is_active():
    fits, _ = reference()
    assert fits.status.tolist() == [jf.Status.CONVERGED, jf.Status.UNRESOLVED, jf.Status.FAILED, jf.Status.FAILED]
    assert fits.te[HELD] == pytest.approx(20e3, rel=1e-12)
    assert slopes("ceiling")[FREELY] == 0
    assert abs(slopes("ceiling")[HELD]) > 0.1


@pytest.mark.slow
def test_degenerate_members_leave_the_gradient_of_a_batch_alone():
    def total(shared, own):
        fits = jax.vmap(estimates, (None, 0))(shared, own)
        sound = fits.status != jf.Status.FAILED
        values = (jnp.where(sound, fits.estimate[name], 1) for name in FREE)
        return sum(weight * jnp.log(value).sum() for weight, value in zip((3, 1, 2), values, strict=True))

    shared, own = jax.jit(jax.grad(total, (0, 1)))(*moved("ceiling", 0.0))
    each_shared, each_own = reference()[1]
    for name, gradient in shared.items():
        assert float(gradient) == pytest.approx(float(each_shared[name][:FLAT].sum()), rel=1e-6), name
    for name, gradient in own.items():
        np.testing.assert_allclose(gradient[:FLAT], each_own[name][:FLAT], rtol=1e-6, atol=1e-12, equal_nan=False)
        np.testing.assert_array_equal(gradient[FLAT:], 0)


def test_the_simulator_is_differentiable_in_its_parameters_and_plate():
    @jax.jit
    def gravity(scale):
        truth = {name: value * scale for name, value in (region.TRUTH | FIXED).items()}
        return jf.simulate(jax.random.key(0), truth, plate=jf.Plate(moho_depth=35e3 * scale), **region.GRID).gravity

    (up, _), (down, _), (_, exact) = (jax.jvp(gravity, (1 + step,), (1.0,)) for step in (STEP, -STEP, 0.0))
    np.testing.assert_allclose(exact, (up - down) / (2 * STEP), atol=1e-5 * abs(exact).max(), equal_nan=False)


class Exponential(jf.physics.Load):
    """A load whose covariance is exp(-r / length)."""

    def __call__(self, k, parameters):
        length = parameters["load_length"]
        return length**2 / (2 * np.pi) * (1 + (k * length) ** 2) ** -1.5

    def parameters(self, spacing, extent):
        return {"load_length": jf.physics.Parameter(2 * spacing, spacing / 10, extent, unit="m")}


class Stretched(jf.physics.Response):
    """A thin plate under an in-plane force, in N/m."""

    def __call__(self, k, parameters, plate):
        return jf.physics.ThinPlate()(k, parameters, plate) + parameters["tension"] * k**2

    def parameters(self):
        return {"tension": jf.physics.Parameter(1e13, 1e11, 1e16, unit="N/m")}


@pytest.mark.slow
def test_own_physics_is_recovered_with_errors_that_hold_and_forward_derivatives():
    physics = {"load": Exponential(), "response": Stretched()}
    # A window this small cannot tell tension from thickness, so the thickness is known.
    fix = {"te": 30e3, "load_correlation": 0.0, "load_ratio_slope": 0.0}
    truth = {"load_power_ratio": 1.0, "load_variance": 1e6, "load_length": 40e3, "tension": 1e14}
    count, estimator = 100, region.estimator(fix=fix, tolerance=1e-10, **physics)
    keys = jax.random.split(jax.random.key(0), count)
    topography, gravity = jax.vmap(lambda key: jf.simulate(key, truth | fix, **region.GRID, **physics)[:2])(keys)

    @eqx.filter_jit
    def with_slopes(estimator, scale):
        return jax.jvp(lambda scale: jax.vmap(estimator)(topography, scale * gravity), (scale,), (jnp.ones(()),))

    (fits, exact), (up, _), (down, _) = (with_slopes(estimator, np.array(1 + step)) for step in (0.0, 1e-5, -1e-5))
    assert set(fits.free) == set(truth)
    for name, value in truth.items():
        low, high = fits.interval(name)
        assert np.mean((low <= value) & (value <= high)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / count), name
        assert np.median(fits.estimate[name]) == pytest.approx(value, rel=0.15), name
        differences = (up.estimate[name] - down.estimate[name]) / 2e-5
        np.testing.assert_allclose(exact.estimate[name], differences, rtol=1e-4, atol=1e-6 * value, equal_nan=False)
