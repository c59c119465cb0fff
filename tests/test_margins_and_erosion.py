"""What an answer rests on: margins, erosion, the sides of a window, and data with no flexure."""

import functools
import json
import warnings

import jax
import numpy as np
import pytest
from scipy import fft

import jaxflex as jf
from jaxflex.inference.hypotheses import chi_squared
from jaxflex.physics.erosion import Erosion
from jaxflex.physics.model import flexure_model
from jaxflex.prepare.margins import margin_of
from jaxflex.results import report
from jaxflex.results.result import fit_of
from jaxflex.run.maps.dataset import with_disagreement

GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}
SLAB = 2 * np.pi * 6.6743e-6
K = np.hypot(*np.meshgrid(*2 * [np.pi * np.arange(128) / (128 * 20e3)]))
Y, X = np.indices((64, 64))


def filtered(field, gain):
    return fft.idctn(gain * fft.dctn(field))


def red(rng):
    field = filtered(rng.standard_normal(K.shape), (K**2 + 2e-6**2) ** -0.75)
    return 150 * field / field.std()


def plate(te, eroded=0.0, sea=0.0):
    """From the balance of forces alone. The eastern edge sinks into a sea of some depth, in Airy balance."""
    rng = np.random.default_rng(0)
    surface, buried = red(rng), red(rng)
    stiffness = 1e11 * te**3 / 11.25 * K**4 / 9.81
    topography = surface - filtered(surface + (1 - eroded) * buried, 2670 / (3270 + stiffness))
    moho = -filtered(topography + buried, 2670 / (600 + stiffness))
    step = -sea * np.clip((np.arange(128) - 87) / 5, 0, 1) * np.ones((128, 1))
    gravity = filtered(600 * moho + 2670 * (buried - step), SLAB * np.exp(-K * 35e3))
    return np.array([topography + step + 500 * (sea > 0), gravity])[:, 32:96, 32:96]


@functools.cache
def coastal(margins):
    return jf.fit(*plate(60e3, sea=3500), **GRID, equivalent_rock=True, margins=margins)


def test_an_eroded_bend_is_the_balance_of_what_is_left():
    k = 2 * np.pi / np.array([100e3, 400e3, 2000e3])
    stiffness = 1e11 * 30e3**3 / 11.25 * k**4 / 9.81
    topography = -2670 / (3270 + stiffness) * 0.6 / (1 + (k * 300e3 / (2 * np.pi)) ** 2)
    moho = -2670 * (topography + 1) / (600 + stiffness)
    _, found, _, gravity = flexure_model(erosion=Erosion(0.4, 300e3)).transfer(k, {"te": 30e3})
    np.testing.assert_allclose(found, topography, rtol=1e-9)
    np.testing.assert_allclose(gravity, SLAB * (600 * moho + 2670) * np.exp(-k * 35e3), rtol=1e-9)


@pytest.mark.parametrize(
    "simulate",
    [
        functools.partial(jf.simulate, shape=(16, 16), **GRID),
        functools.partial(jf.sphere.simulate, body="mars", lmax=20, gravity_kind="bouguer"),
    ],
    ids=["plane", "sphere"],
)
def test_planed_topography_is_that_of_the_surface_load_alone(simulate):
    truth = {"te": 20e3, "load_power_ratio": 1.0, "load_variance": 1e6, "load_smoothness": 1.0, "load_range": 60e3}
    planed = simulate(jax.random.key(0), truth, erosion=1.0)
    unloaded = simulate(jax.random.key(0), truth | {"load_power_ratio": 0.0}, erosion=0.0)
    np.testing.assert_allclose(planed.topography, unloaded.topography, atol=1e-6)
    assert np.std(planed.gravity - unloaded.gravity) > 0.1 * np.std(unloaded.gravity)


@pytest.mark.filterwarnings("ignore:topography and gravity are coherent at no")
def test_a_planed_plate_reads_as_strong_unless_erosion_is_allowed_for(tmp_path):
    fields = plate(20e3, eroded=1.0)
    fresh, known, unknown = (jf.fit(*fields, **GRID, erosion=each) for each in ("none", 1.0, "unknown"))
    assert fresh.te > 1.2 * known.te
    for fit in (known, unknown):
        assert fit.interval("te")[0] < 20e3 < fit.interval("te")[1]
    found = unknown.erosion()
    assert found["erosion_probability"] > 0.75 > jf.fit(*plate(20e3), **GRID).erosion()["erosion_probability"]
    assert sum(value for name, value in found.items() if name.startswith("probability_")) == pytest.approx(1)
    assert found["te_fresh"] == pytest.approx(fresh.te)
    assert "favour eroded ground" in " ".join(str(fresh).split("\n\n")[0].split())

    jf.save(unknown, tmp_path / "result.nc")
    stored = jf.load(tmp_path / "result.nc")
    assert str(stored) == str(unknown)
    assert json.dumps(stored.to_dict(), allow_nan=False) == json.dumps(unknown.to_dict())
    assert fit_of(stored).estimates().te == pytest.approx(unknown.te)


@pytest.mark.parametrize("erosion", ["some", 1.5, -0.1, True, None])
def test_an_impossible_erosion_is_refused(erosion):
    with pytest.raises(jf.InputError, match="erosion"):
        jf.fit(*plate(20e3), **GRID, erosion=erosion)


def test_a_simulation_takes_only_a_share():
    with pytest.raises(jf.InputError, match="needs to know"):
        jf.simulate(jax.random.key(0), {}, shape=(16, 16), **GRID, erosion="unknown")


@pytest.mark.parametrize("azimuth", [10, 65, 200, 262])
def test_a_coast_that_leaves_at_a_slant_keeps_its_direction(azimuth):
    """Flat land beside a sea in Airy balance has no anomaly of its own. The root lifts it by 280 mGal at sea."""
    offshore = np.tensordot([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))], np.indices(K.shape), 1)
    step = -2500 * np.clip((offshore - np.quantile(offshore[32:96, 32:96], 0.95)) / 6 + 0.5, 0, 1)
    gravity = filtered(-2670 * step, SLAB * np.exp(-K * 35e3))[32:96, 32:96]
    margin = margin_of(200 + step[32:96, 32:96], (20e3, 20e3))
    assert not step[32:96, 32:96][~margin.cells].any()
    assert np.ptp((gravity - margin.gravity(jf.Plate(), (20e3, 20e3), 0.0, "bouguer"))[~margin.cells]) < 8


def test_a_margin_is_left_out_and_the_result_says_so():
    without, kept = coastal(None), coastal("include")
    assert without.interval("te")[0] < 60e3 < without.interval("te")[1]
    assert kept.interval("te")[1] < 60e3
    assert "left out the deep sea" in str(without)
    assert ["continental margins" in jf.methods_paragraph(each) for each in (without, kept)] == [True, False]
    assert np.isnan(without.loads()["surface_load"][:, -1]).all()
    assert np.isfinite(without.loads()["surface_load"][:, :48]).all()
    assert "left out" in jf.plot.summary(without).subfigs[1].axes[0].get_title()


def test_the_side_that_holds_a_margin_decides():
    sides = coastal("include").sides()
    assert [side for side in sides if sides[side]["decides"]] == ["east"]
    assert sides["east"]["te"] == pytest.approx(60e3, rel=0.4)
    assert "eastern third" in str(coastal("include")).split("\n\n")[0]


def test_the_matern_model_keeps_its_margins():
    assert np.isfinite(
        fit_of(jf.fit(*plate(60e3, sea=3500), **GRID, equivalent_rock=True, load_model="matern")).fields
    ).all()


def test_islands_shelves_and_lakes_stay():
    round_thing = np.hypot(Y - 32, X - 32) < 4
    for rock in (np.where(round_thing, 2000, -3000), np.where(round_thing, -900, 300), np.where(X > 40, -150, 300)):
        assert margin_of(rock.astype(float), (20e3, 20e3)).cells is None
    cells = margin_of(np.where(round_thing | (X > 56), 500.0, -3000.0), (20e3, 20e3)).cells
    assert cells[:, 54:].all()
    assert not cells[:, :48].any()


@pytest.mark.parametrize(
    ("eroded", "expected"),
    [
        ((50, 30, 70), 0),
        ((30, 10, 70), 1),  # Below the interval without erosion.
        ((50, 45, 55), 1),  # Its own interval leaves out the estimate without erosion.
        ((50, np.nan, np.nan), 0),  # An open end leaves out nothing.
    ],
)
def test_a_map_flags_where_te_with_and_without_erosion_disagree(eroded, expected):
    names = [f"te_{case}{end}" for case in ("fresh", "eroded") for end in ("", "_low", "_high")]
    layers = {name: (np.array([te, np.nan]), "m") for name, te in zip(names, (60, 40, 90, *eroded), strict=True)}
    np.testing.assert_array_equal(with_disagreement(layers)["readings_part"][0], [expected, np.nan])


@pytest.mark.slow
def test_a_map_holds_te_with_and_without_erosion_the_sides_and_what_was_left_out():
    options = {"equivalent_rock": True, "erosion": "unknown"}
    fields = plate(60e3, sea=3500)
    te_map = jf.map(*fields, **GRID, **options, sides=True)
    fit = jf.fit(*fields, **GRID, **options)
    for name in ("te_fresh", "te_eroded", "erosion_probability"):
        assert te_map[name].item() == pytest.approx(fit.erosion()[name], rel=0.03)
    assert te_map["left_out"].item() == pytest.approx(np.isnan(fit_of(fit).fields[0]).mean())
    found = fit.erosion()
    assert found["te_fresh_low"] < found["te_eroded"] < found["te_fresh"] < found["te_eroded_high"]
    assert te_map["readings_part"].item() == 0
    assert jf.map(*fields, **GRID, **options, sides=True, margins="include")["deciding_side"].item() == 4


def test_data_without_flexure_are_unresolved_or_warned_of():
    rng = np.random.default_rng(0)
    for topography, gravity in (100 * rng.standard_normal((2, 64, 64)), *((red(rng), red(rng)) for _ in range(3))):
        with warnings.catch_warnings(action="ignore"):
            fit = jf.fit(topography[:64, :64], gravity[:64, :64] / 10, **GRID)
        assert fit.status == jf.Status.UNRESOLVED or "no flexure" in fit.warnings[0]


def test_a_plateau_under_the_default_moho_is_warned_of():
    topography, gravity = plate(20e3)
    with pytest.warns(jf.InputWarning, match="default Moho"):
        jf.fit(topography + 4500, gravity - 500, **GRID)


def test_a_misfit_is_graded_by_its_size():
    fit = fit_of(coastal("include"))
    grades = [report.misfit_text(chi_squared(statistic, 15), fit)[0].split()[3] for statistic in (40, 170, 800)]
    assert grades == ["ordinary", "large", "severe"]
