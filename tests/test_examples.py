"""The examples, against maxima that SciPy finds on the public likelihood."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import optimize

import jaxflex as jf
from examples import propagate, region, sensitivity, shared_te

FREE = ("te", "load_power_ratio", "load_variance")


@jax.jit
@jax.grad
def score(logarithms, estimator, topography, gravity):
    return jf.log_likelihood(estimator, dict(zip(FREE, jax.numpy.exp(logarithms), strict=True)), topography, gravity)


def shared_maximum(windows, plate=region.PLATE):
    """The Te at which the summed score vanishes, when each window has loads of its own."""
    estimator = region.estimator(plate)

    def total(point):
        own = zip(point[1:].reshape(-1, 2), windows, strict=True)
        scores = np.array([score(np.r_[point[0], loads], estimator, *grids) for loads, grids in own])
        return np.r_[scores[:, 0].sum(), scores[:, 1:].ravel()]

    start = np.log([region.TRUTH[name] for name in FREE])
    found = optimize.root(total, np.r_[start[0], np.tile(start[1:], len(windows))], tol=1e-12)
    assert abs(found.fun).max() < 1e-7
    return np.exp(found.x[0])


@pytest.mark.slow
def test_the_sensitivity_map_predicts_a_change_of_one_cell(tmp_path):
    numbers = sensitivity.main()
    topography, gravity = region.window(0)
    assert numbers["te"] == pytest.approx(shared_maximum([(topography, gravity)]), rel=1e-7)
    for cell in (0, 0), (5, 20), (31, 12):
        up, down = (shared_maximum([(topography, gravity.at[cell].add(step))]) for step in (0.05, -0.05))
        assert numbers["sensitivity"][cell] == pytest.approx((up - down) / 0.1, rel=1e-4)
    sensitivity.draw(numbers["sensitivity"], tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_propagated_errors_match_refits_with_other_plates():
    numbers = propagate.main()
    windows = [region.window(0)]
    shifts = {}
    for name, deviation in propagate.UNCERTAINTY.items():
        values = (getattr(region.PLATE, name) + side * deviation / 100 for side in (1, -1))
        plates = (eqx.tree_at(lambda plate, name=name: getattr(plate, name), region.PLATE, value) for value in values)
        up, down = (shared_maximum(windows, plate) for plate in plates)
        shifts[name] = 50 * (up - down)
    assert numbers["shifts"] == pytest.approx(shifts, rel=1e-4)
    assert numbers["total"] ** 2 - numbers["stderr"] ** 2 == pytest.approx(sum(s**2 for s in shifts.values()), rel=1e-3)


def test_the_optax_loop_reaches_the_joint_maximum():
    windows = [region.window(seed) for seed in range(shared_te.WINDOWS)]
    assert shared_te.main()["te"] == pytest.approx(shared_maximum(windows), rel=1e-4)


@pytest.mark.slow
def test_the_posterior_is_as_wide_as_the_sandwich():
    pytest.importorskip("numpyro")
    from examples import posterior

    numbers = posterior.main()
    low, middle, high = np.quantile(numbers["samples"]["te"], [0.1587, 0.5, 0.8413])
    # One window's curvature differs from the expected one by some 10%.
    assert (high - low) / 2 == pytest.approx(float(numbers["stderr"]), rel=0.2)
    assert abs(middle - numbers["te"]) < numbers["stderr"] / 2
    # A taper correlates wavenumbers, so the weight is below 1. Samples of three parameters lie 3/2 below the top of
    # the weighted likelihood on average, and would lie `weight` times that if the sampler left the weight out.
    assert numbers["weight"] < 0.9
    estimator = region.estimator(taper="cosine")
    grids = region.window(0)
    heights = jax.vmap(lambda values: jf.log_likelihood(estimator, values, *grids))(numbers["samples"])
    assert float(numbers["weight"] * (heights.max() - heights.mean())) == pytest.approx(1.5, abs=0.12)
