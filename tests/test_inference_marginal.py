"""The curve of Te: its quantiles, what it makes of fits that fail, and its derivative on real loads."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxflex as jf
from examples import region
from jaxflex._arrays import double_precision
from jaxflex.inference.estimates import estimates_of
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.inference.sweep import laplace
from jaxflex.inference.te_curve import NODES, TeCurve
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.results.result import fit_of
from jaxflex.run.real_loads import HEIGHT, SPACING, World


@pytest.mark.parametrize(("centre", "spread", "is_open"), [(3.0, 0.05, False), (3.0, 0.5, False), (5.5, 0.6, True)])
def test_the_quantiles_of_a_normal_curve_are_those_of_a_truncated_normal(centre, spread, is_open):
    nodes = np.linspace(0, 6, NODES)
    variance_inflation = 2.0
    values = variance_inflation * ((nodes - centre) / spread) ** 2 / 2
    curve = TeCurve(nodes, values, np.zeros(NODES), variance_inflation)
    law = stats.truncnorm(-centre / spread, (6 - centre) / spread, centre, spread)
    shares = np.array([0.025, 0.5, 0.975])
    np.testing.assert_allclose(curve.quantiles(shares), law.ppf(shares), atol=0.01 * spread)
    assert curve.spread_of(nodes[:, None]).item() == pytest.approx(law.var(), rel=0.01)
    assert curve.open_ends(3.84).tolist() == [False, is_open]


def test_a_stalled_node_does_not_make_a_false_peak():
    nodes = np.linspace(np.log(1e3), np.log(300e3), NODES)
    values = np.minimum((nodes - np.log(80e3)) ** 2 / (2 * 0.1**2), 120)
    values[:2] = 2000
    curve = TeCurve(nodes, values, np.zeros(NODES), 1.0)
    expected = stats.norm(np.log(80e3), 0.1).ppf([0.025, 0.5, 0.975])
    np.testing.assert_allclose(curve.quantiles(np.array([0.025, 0.5, 0.975])), expected, atol=0.02)


def test_the_profile_is_finished_far_from_the_peak():
    """Thin plates add nothing to this interval, so the estimate need not finish their fits. The profile must."""
    fields = jf.simulate(jax.random.key(0), region.TRUTH, plate=region.PLATE, **region.GRID)
    result = jf.fit(*fields[:2], spacing=30e3, gravity_kind="bouguer", plate=region.PLATE, mantle_support="none")
    fit = fit_of(result)
    curve, likelihood = fit.posterior.curve, fit.likelihood
    box = box_of(likelihood).holding(0, curve.nodes[:5])
    with double_precision():
        finished = minimise(likelihood.scoring, unsolved(np.tile(likelihood.parameters.start, (5, 1))), box, 1e-3, 300)
    expected = 2 * (laplace(likelihood, finished.local) - curve.penalties[:5]) / curve.variance_inflation
    found = result.profile("te", np.exp(curve.nodes[:5])).values
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=1)


def failing_between(low, high):
    """The whole fit, and the same with a likelihood that is NaN over some range of Te."""

    class Broken(Whittle):
        def misfit_scoring(self, point):
            local = super().misfit_scoring(point)
            te = np.exp(point[..., 0])
            return local._replace(value=np.where((te > low) & (te < high), np.nan, local.value))

    fields = jf.simulate(jax.random.key(0), region.TRUTH, plate=region.PLATE, **region.GRID)
    fit = fit_of(jf.fit(*fields[:2], spacing=30e3, gravity_kind="bouguer", plate=region.PLATE))
    broken = Broken(**{field.name: getattr(fit.whittle, field.name) for field in dataclasses.fields(Whittle)})
    with np.errstate(all="ignore"):
        return fit.estimates(), estimates_of(fit.inference(broken))


def test_a_value_of_te_whose_fit_fails_is_filled_from_its_neighbours():
    whole, broken = failing_between(1.6 * region.TRUTH["te"], 2.1 * region.TRUTH["te"])
    assert broken.status == jf.Status.CONVERGED
    assert broken.te != whole.te
    np.testing.assert_allclose(broken.interval("te"), whole.interval("te"), rtol=0.1)


def test_a_fit_fails_where_its_peak_cannot_be_computed():
    _, broken = failing_between(0.6 * region.TRUTH["te"], 1.6 * region.TRUTH["te"])
    assert broken.status == jf.Status.FAILED
    assert np.isnan(broken.te)


@pytest.mark.slow
def test_gradients_on_real_loads_agree_with_differences_and_between_precisions(data):
    def te(moho_depth, topography, gravity):
        plate = jf.Plate(moho_depth=moho_depth)
        settings = {"load_model": "flexible", "observation_height": HEIGHT, "min_wavelength": 122.5e3}
        # A difference magnifies what the solver leaves undone, so the fits are close.
        return jf.Estimator((64, 64), SPACING, "bouguer", plate, tolerance=1e-6, **settings)(topography, gravity).te

    differentiate = jax.jit(jax.value_and_grad(te, (0, 2)))
    windows = World(80e3, 35e3).windows(3, "americas-australia")
    for topography, gravity in windows:
        _, (by_moho, by_gravity) = differentiate(35e3, topography, gravity)
        deeper, shallower = (differentiate(35e3 + change, topography, gravity)[0] for change in (1, -1))
        assert float(by_moho) == pytest.approx(float(deeper - shallower) / 2, rel=0.01)
        change = 1e-5 * windows[0, 1].T
        more, less = (differentiate(35e3, topography, gravity + sign * change)[0] for sign in (1, -1))
        assert float(np.sum(by_gravity * change)) == pytest.approx(float(more - less) / 2, rel=0.01)
        _, (_, single) = differentiate(35e3, *np.float32([topography, gravity]))
        assert np.linalg.norm(single - by_gravity) < 0.01 * np.linalg.norm(by_gravity)
