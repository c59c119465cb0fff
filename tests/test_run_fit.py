"""Whole fits: recovery, invariance, compilation, the table and refusals."""

import json

import cases
import jax
import numpy as np
import pytest
from scipy import optimize

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PLATE


def test_te_is_recovered_and_no_fit_fails():
    fits = cases.batch()
    assert np.all(fits.status == jf.Status.CONVERGED)
    assert np.mean(fits.te) == pytest.approx(cases.TRUTH["te"], rel=0.02)


@pytest.mark.parametrize("name", cases.CHECKED)
def test_standard_errors_match_the_spread(name):
    fits = cases.batch()
    assert np.mean(fits.stderr[name]) == pytest.approx(np.std(fits.estimate[name]), rel=3 / np.sqrt(2 * 400))


def test_the_full_scan_finds_what_the_quick_one_does():
    assert cases.result().te == pytest.approx(float(cases.batch().te[0]), abs=0.01 * cases.result().stderr["te"])


def test_another_optimiser_finds_no_higher_point():
    result, estimator = cases.result(), FIGURE_8.estimator()

    def cost(steps):
        moved = {
            name: result.estimate[name] + step * result.stderr[name]
            for name, step in zip(result.free, steps, strict=True)
        }
        return -float(jf.log_likelihood(estimator, moved, *cases.pair()))

    assert -cost(np.zeros(6)) == pytest.approx(result.log_likelihood, abs=1e-7)
    assert -optimize.minimize(cost, np.full(6, 0.3), bounds=[(-1, 1)] * 6).fun < result.log_likelihood + 1e-5


Y, X = np.indices((32, 32))


@pytest.mark.parametrize(
    "change",
    [lambda a: a * 1e6, np.transpose, np.flipud, np.fliplr, lambda a: a + 300 + 2 * X - 5 * Y],
    ids=["scaled", "transposed", "flipped", "mirrored", "plane"],
)
def test_invariance(change):
    changed = cases.fit(*map(change, cases.pair()))
    for name in cases.CHECKED:
        assert changed.estimate[name] == pytest.approx(cases.result().estimate[name], rel=1e-6)
        assert changed.stderr[name] == pytest.approx(cases.result().stderr[name], rel=1e-5)


def test_other_data_and_constants_compile_nothing():
    cases.result()
    events = []

    def listen(name, *_, **__):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        other = cases.fit(*cases.pair(1), plate=jf.Plate(2500, 3200, 40e3), min_wavelength=50e3)
        quiet = list(events)
        jax.jit(lambda a: a + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert other.status == jf.Status.CONVERGED
    assert not quiet
    assert any("compile" in name for name in events)


def test_a_bad_member_fails_alone():
    topography, moho = (stack.copy() for stack in cases.draws())
    topography[1], moho[2, 3, 4], topography[3] = 5.0, np.nan, X + 2.0 * Y
    fits = jax.vmap(FIGURE_8.estimator())(topography, moho)
    assert list(fits.status[:5]) == [0, 2, 2, 2, 0]
    assert np.isnan(fits.te[1:4]).all()
    np.testing.assert_allclose(fits.te[4:], cases.batch().te[4:], rtol=1e-10)


def test_a_result_prints_in_km_with_its_settings():
    result = cases.result()
    for text in (result.details(), result._repr_html_()):
        for part in ("CONVERGED", f"{result.te / 1e3:.4g}", "km", "band", "taper mirror"):
            assert part in text
    first, second, *rest = filter(None, str(result).splitlines())
    low, high = result.interval("te")
    assert first == f"Te = {result.te / 1e3:.0f} km (95%: {low / 1e3:.0f} to {high / 1e3:.0f})"
    assert second == f"The model fits the data (p = {result.goodness_of_fit().p_value:.2g})."
    for part in ("640 x 640 km", "Moho at 35 km", "mantle of 3300", "140 GPa", "load_ratio_slope = 0"):
        assert part in " ".join(rest)
    assert f"{result.status}" == "CONVERGED"
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["parameters"]["te"]["interval"] == list(result.interval("te"))
    assert result.rigidity == pytest.approx(jf.physics.rigidity(result.te, PLATE))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"min_wavelength": 900e3}, "too few wavenumbers"),
        ({"gravity_kind": "bouguer", "spacing": 20.0}, "too few wavenumbers"),
        ({"gravity_kind": "bougeur"}, "gravity_kind"),
        ({"fix": {"thickness": 1.0}}, "thickness"),
        ({"fix": {"load_correlation": 1.0}}, "between -1 and 1"),
        ({"fix": cases.TRUTH}, "nothing to fit"),
        ({"free": "load_ratio_slope"}, "both fixed and free"),
        ({"free": ["load_depth"]}, "needs gravity"),
        ({"bounds": {"te": (5e4, 1e4)}}, "must rise"),
        ({"taper": "hann"}, "taper"),
    ],
)
def test_refusals_name_their_cause(changes, cause):
    with pytest.raises(jf.InputError, match=cause):
        cases.fit(*cases.pair(), **changes)


@pytest.mark.parametrize(("factor", "dtype"), [(1, np.float64), (-0.1119, np.float32)])
def test_gravity_made_from_the_topography_is_refused(factor, dtype):
    topography = np.asarray(cases.pair()[0])
    gravity = (factor * topography + topography.std() * np.linspace(0, 1, len(topography))[None]).astype(dtype)
    with pytest.raises(jf.InputError, match="exact multiple"):
        cases.fit(topography, gravity)
    with pytest.raises(jf.InputError, match="multiple of the topography"):
        jf.map(topography, gravity, spacing=20e3, gravity_kind="bouguer", window=320e3)


def test_an_estimator_refuses_another_shape():
    with pytest.raises(jf.InputError, match="vmap"):
        FIGURE_8.estimator()(*cases.draws())
