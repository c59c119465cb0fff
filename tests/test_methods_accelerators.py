"""Single precision, and lowering for devices that the tests do not run on."""

import functools

import jax
import numpy as np
import pytest

import jaxflex as jf
from examples import region

PLATFORMS = ("cuda", "tpu")


@functools.cache
def grids():
    """Bouguer windows with the means of a high plateau, which cost float32 some of its digits."""
    topography, gravity = np.array([region.window(seed) for seed in range(20)]).swapaxes(0, 1)
    return topography + 4000, gravity - 450


@functools.cache
def double():
    fit, estimator = jax.jit(lambda estimator, *pair: estimator(*pair)), region.estimator()
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(fit(estimator, *p) for p in zip(*grids(), strict=True)))


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_float32_estimates_lie_within_a_tenth_of_a_standard_error(x64):
    reference, pairs = double(), zip(*(stack.astype(np.float32) for stack in grids()), strict=True)
    with jax.enable_x64(x64):
        fit = jax.jit(region.estimator())
        single = jax.tree.map(lambda *leaves: np.stack(leaves), *(fit(*pair) for pair in pairs))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} == {"float32", "int32"}
    for name in reference.free:
        assert np.all(abs(single.estimate[name] - reference.estimate[name]) < 0.1 * reference.stderr[name]), name
        np.testing.assert_allclose(single.stderr[name], reference.stderr[name], rtol=0.01)


def assert_lowers_in_single_precision(function, *arguments):
    module = jax.export.export(jax.jit(jax.vmap(function)), platforms=PLATFORMS)(*arguments).mlir_module()
    assert "xf32>" in module
    assert "f64>" not in module


@pytest.mark.parametrize("settings", [{"profile": ["te"]}, {"load_model": "flexible"}], ids=["matern", "flexible"])
def test_the_batched_estimator_lowers_without_float64(monkeypatch, settings):
    # Batches are cut into chunks only on a CPU, so this traces what an accelerator would.
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    stack = jax.ShapeDtypeStruct((4, *region.GRID["shape"]), np.float32)
    assert_lowers_in_single_precision(jf.Estimator(**region.GRID, **settings), stack, stack)


def test_the_simulator_lowers_and_draws_the_same_fields_in_float32():
    def draw(key):
        return jf.simulate(key, region.TRUTH, plate=region.PLATE, **region.GRID)[:2]

    with jax.enable_x64(False):
        assert_lowers_in_single_precision(draw, jax.random.split(jax.random.key(0), 4))
        single = [np.asarray(grid) for grid in draw(jax.random.key(0))]
    for grid, reference in zip(single, region.window(0), strict=True):
        assert grid.dtype == np.float32
        np.testing.assert_allclose(grid, reference, atol=1e-4 * reference.std())


def assert_products_are_exact(function, *arguments):
    """Nothing is compiled: the lowered program states the precision of each product."""
    lines = jax.jit(function).lower(*arguments).as_text().splitlines()
    products = [line for line in lines if "stablehlo.dot_general" in line or "stablehlo.convolution" in line]
    assert products
    assert [line for line in products if "HIGHEST" not in line] == []


@pytest.mark.parametrize("name", ["log_likelihood", "fisher_matrix", "simulate"])
def test_a_function_and_its_gradient_multiply_in_full_precision(name):
    estimator = region.estimator()
    pair = region.window(0)

    def value(te):
        truth = region.TRUTH | {"te": te}
        if name == "log_likelihood":
            return jf.log_likelihood(estimator, truth, *pair)
        if name == "fisher_matrix":
            return jf.fisher_matrix(estimator, truth)["te"]["te"]
        return jf.simulate(jax.random.key(0), truth, **region.GRID).gravity.var()

    assert_products_are_exact(jax.value_and_grad(value), 30e3)


@pytest.mark.slow
def test_the_backward_pass_of_a_batch_of_fits_multiplies_in_full_precision():
    estimator = jf.Estimator(**region.GRID)
    stack = jax.ShapeDtypeStruct((2, *region.GRID["shape"]), np.float32)
    assert_products_are_exact(jax.grad(lambda *pair: jax.vmap(estimator)(*pair).estimate["te"].sum()), stack, stack)
