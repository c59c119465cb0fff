"""Stacks of windows, and their marginal likelihood in JAX."""

import dataclasses
import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import logsumexp

import jaxflex as jf
from jaxflex.models.presets import least_felt_te

TRUTH = {"te": 12e3, "load_power_ratio": 1.0, "load_variance": 2e5, "load_smoothness": 0.5, "load_range": 200e3}
GRID = {"spacing": 30e3, "gravity_kind": "bouguer"}
WINDOW = 720e3
CENTERS = [(345e3, 345e3), (1065e3, 345e3), (1785e3, 345e3), (9e6, 0.0)]
TE = np.geomspace(1e3, 300e3, 600)


@functools.cache
def grids():
    """Three windows in a row: a full one, one with a gap and two small holes, and one with a shallower Moho."""
    topography, gravity = map(np.array, jf.simulate(jax.random.key(0), TRUTH, shape=(24, 72), **GRID)[:2])
    gravity[:7, 24:32] = np.nan
    topography[[15, 19], [35, 42]] = np.nan
    return topography, gravity, np.where(np.arange(72) < 48, 40e3, 37e3) * np.ones((24, 1))


@functools.cache
def windows():
    topography, gravity, moho = grids()
    with pytest.warns(jf.InputWarning, match=r"1 of 4 windows cannot be fitted.*\(9e\+06, 0\).*outside the grid"):
        return jf.cut_windows(topography, gravity, centers=CENTERS, window=WINDOW, moho_depth=moho, **GRID)


@functools.cache
def curves():
    return jf.marginal_likelihood(windows(), TE, return_fitted=True)


@pytest.mark.parametrize("index", range(3))
def test_a_curve_gives_the_estimate_of_the_same_windows_fit(index):
    topography, gravity, moho = grids()
    result = jf.fit(topography, gravity, center=CENTERS[index], window=WINDOW, moho_depth=moho, **GRID)
    prior = TE / (TE + least_felt_te(result.plate, 3.5 * result.plate.moho_depth))
    density = np.exp(curves()[0][index] - curves()[0][index].max()) * prior
    found = np.interp([0.5, 0.975], (np.cumsum(density) - density / 2) / density.sum(), TE)
    np.testing.assert_allclose(found, [result.te, result.interval("te")[1]], rtol=0.02)


def test_a_window_that_cannot_be_fitted_is_flagged_and_has_a_curve_of_zeros():
    assert windows().usable.tolist() == curves()[1].tolist() == [True, True, True, False]
    assert not curves()[0][3].any()
    spoiled = dataclasses.replace(windows(), gravity=windows().gravity.at[0, 5, 5].set(np.nan))
    values, fitted = jf.marginal_likelihood(spoiled, TE, return_fitted=True)
    assert fitted.tolist() == [False, True, True, False]
    np.testing.assert_array_equal(values, curves()[0].at[0].set(0))


def test_the_centres_and_the_prepared_grids_can_be_read():
    np.testing.assert_array_equal(windows().centers, CENTERS)
    np.testing.assert_array_equal(windows().topography[0], grids()[0][:, :24])
    np.testing.assert_array_equal(np.isnan(windows()[1].topography), np.isnan(grids()[1][:, 24:48]))
    np.testing.assert_allclose(windows().plate.moho_depth[:3], [40e3, 40e3, 37e3])
    assert [len(windows()), len(windows()[1:]), len(list(windows()))] == [4, 3, 4]


def test_stacks_that_were_cut_apart_have_the_same_shapes_whatever_their_ground():
    topography, gravity, _ = grids()
    ground = {"ocean": True, "moho_depth": 12e3, "min_wavelength": 127.5e3}
    at_sea = jf.cut_windows(topography - 4e3, gravity, centers=CENTERS[:1], window=WINDOW, **ground, **GRID)
    assert jax.eval_shape(lambda: at_sea) == jax.eval_shape(lambda: windows()[1:2])


def test_the_curve_is_a_density_of_the_data():
    """Doubling both grids and the mantle's uplift spreads the same probability over 2^n times the volume."""
    first = windows()[:1]

    def curve(factor):
        scaled = dataclasses.replace(first, topography=factor * first.topography, gravity=factor * first.gravity)
        return jf.marginal_likelihood(scaled, 12e3, priors={"mantle_uplift": (50.0 * factor, 200.0 * factor)}).item()

    coefficients = 2 * first._window.weight.sum().item()
    assert 1.2 * (curve(1) - curve(2)) == pytest.approx(coefficients * np.log(2), abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"te": 30.0}, "te is in m"),
        ({"te": np.full((2, 5), 3e4)}, "a row for each window"),
        ({"te": 3e4, "fix": {"te": 3e4}}, "te cannot be fixed"),
        ({"te": 3e4, "priors": {"load_depth": (3e4, 1e4)}}, "must rise"),
        ({"te": 3e4, "plate": 2800}, "plate must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(jf.InputError, match=message):
        jf.marginal_likelihood(windows(), **arguments)


@pytest.mark.parametrize(
    ("centers", "message"),
    [
        ((0, 0), "centers must list"),
        ([(9e6, 0)], "no window can be fitted"),
        (np.zeros((10**6, 2)), "a stack may take"),
    ],
)
def test_bad_centres_are_refused(centers, message):
    with pytest.raises(jf.InputError, match=message):
        jf.cut_windows(*grids()[:2], centers=centers, window=WINDOW, **GRID)


def evidence(numbers, stack):
    """The summed evidence, with a plate, a prior, Te and the gravity that depend on four numbers."""
    density, uplift, te, gain = numbers
    stack = dataclasses.replace(
        stack, gravity=jnp.where(jnp.isnan(stack.gravity), jnp.nan, gain * jnp.nan_to_num(stack.gravity))
    )
    keywords = {"plate": jf.Plate(density, moho_depth=38e3), "priors": {"mantle_uplift": (uplift / 2, 2 * uplift)}}
    law = -((np.log(TE) - jnp.log(te)) ** 2) / (2 * 0.3**2)
    return logsumexp(jf.marginal_likelihood(stack, TE, **keywords) + law, axis=1).sum()


@pytest.mark.slow
def test_gradients_match_differences_and_a_flagged_window_adds_nothing():
    numbers = np.array([2800.0, 300.0, 20e3, 1.0])
    both = jax.jit(jax.value_and_grad(evidence))
    for index in range(3):
        beside_flagged = windows()[[index, 3]]
        gradient = both(numbers, beside_flagged)[1]
        for step in np.diag([0.005, 0.05, 0.005, 0.005] * numbers):
            values = [both(numbers + multiple * step, beside_flagged)[0] for multiple in (-1.5, -0.5, 0.5, 1.5)]
            # A curve steps a little where another local maximum takes over at one Te. The median passes over that.
            assert step @ gradient == pytest.approx(np.median(np.diff(values)), rel=0.05)
    twice = both(numbers, windows()[[2, 2]])[1]
    np.testing.assert_allclose(gradient[np.r_[0, 1, 3]], twice[np.r_[0, 1, 3]] / 2, rtol=1e-6)


@pytest.mark.slow
def test_the_path_of_an_accelerator_lowers_for_cuda_and_tpu_without_float64(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with jax.enable_x64(False):
        stack = jf.cut_windows(*grids()[:2], centers=CENTERS[:3], window=WINDOW, **GRID)
        gradient = jax.jit(
            lambda numbers, *leaves: jax.grad(evidence)(numbers, jax.tree.unflatten(jax.tree.structure(stack), leaves))
        )
        exported = jax.export.export(gradient, platforms=("cuda", "tpu"))(
            np.ones(4, np.float32), *jax.tree.leaves(stack)
        )
    assert "f64>" not in exported.mlir_module()


ON_FOUR_DEVICES = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
jax.default_backend = lambda: "gpu"  # Every batch is then vectorised, over windows and over values of Te.
import jaxflex as jf, test_windows_batched as tests
mesh = jax.make_mesh((4,), ("windows",))
sharded = jax.device_put(tests.windows(), jax.NamedSharding(mesh, jax.P("windows")))
curves = jax.jit(jf.marginal_likelihood)(sharded, tests.TE)
assert len({shard.device for shard in curves.addressable_shards if shard.data.shape[0] == 1}) == 4
topography, gravity, moho = tests.grids()
te_map = jf.map(topography, gravity, window=tests.WINDOW, step=180e3, moho_depth=moho, **tests.GRID)
np.savez(sys.argv[1], curves=curves, te=te_map.te.values[0, ::4])
"""


@pytest.mark.slow
def test_the_path_of_an_accelerator_on_four_devices_gives_the_same_curves_and_map(tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", "import sys" + ON_FOUR_DEVICES, tmp_path / "found.npz"]
    subprocess.run(command, env=environment, check=True)
    found = np.load(tmp_path / "found.npz")
    expected = np.array(curves()[0])
    near_peak = expected > expected.max(axis=1, keepdims=True) - 2
    np.testing.assert_allclose(found["curves"][near_peak], expected[near_peak], atol=0.05)
    topography, gravity, moho = grids()
    fits = [jf.fit(topography, gravity, center=each, window=WINDOW, moho_depth=moho, **GRID) for each in CENTERS[:3]]
    np.testing.assert_allclose(found["te"], [fit.te for fit in fits], rtol=0.02)
