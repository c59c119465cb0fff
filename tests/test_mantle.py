"""Support from the mantle: its physics, its prior, what a result says of it, and the coverage of the default model."""

import functools
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import fft, stats

import jaxflex as jf
from benchmarks.scores import score
from jaxflex.physics.model import flexure_model
from jaxflex.results.report import peaks_of
from jaxflex.results.result import fit_of
from jaxflex.run.real_loads import HEIGHT, SPACING, World, filtered, wavenumbers

STORED = Path(__file__).parent / "stored"
GRID = {"spacing": SPACING, "gravity_kind": "bouguer", "observation_height": HEIGHT}
LOADS = {"te": 20e3, "load_power_ratio": 1.0, "load_variance": 2e4, "load_smoothness": 0.5, "load_range": 200e3}
MANTLE = {"mantle_uplift": 150.0, "mantle_slope": -1.0, "mantle_depth": 300e3}
SLAB = 2 * np.pi * 6.6743e-11 * 1e5


class SyntheticLoads(World):
    """A world that needs no real grids. Its loads are skewed and have a grain, and their roughness varies."""

    def loads(self, rng, continents, cells):
        along = np.pi * np.arange(cells) / (cells * SPACING)
        stretches = 1.4 ** rng.uniform(-1, 1, (3, 1, 1))
        k = np.maximum(np.hypot(along[:, None] * stretches, along / stretches), along[1])
        noise, roughness = fft.idctn(rng.normal(size=(2, 3, cells, cells)) * [k**-1.4, k**-2.5], axes=(-2, -1))
        loads = noise / noise.std() * np.exp(0.4 * roughness / roughness.std())
        loads += 0.2 * loads**2
        in_band = filtered(loads, abs(np.log(np.maximum(wavenumbers(cells), 1e-9) * 350e3 / (2 * np.pi))) < 0.55)
        return loads * rng.uniform(60, 200) / in_band.std(axis=(1, 2), keepdims=True)


@functools.cache
def supported():
    return jf.simulate(jax.random.key(0), LOADS | MANTLE, shape=(64, 64), **GRID)[:2]


@functools.cache
def result():
    return jf.fit(*supported(), **GRID)


def test_the_spectra_are_those_of_anomalies_at_one_depth_in_a_half_space():
    """Parsons & Daly (1983), for a sheet of anomalies whose stress has the stated spectrum."""
    k = 2 * np.pi / np.array([3000e3, 1000e3, 400e3])
    with_mantle, without = (
        jf.physics.spectral_matrix(k, LOADS | extra, gravity_kind="free-air", observation_height=HEIGHT)
        for extra in (MANTLE, {})
    )
    (topography, cross), (_, gravity) = with_mantle - without
    depth = MANTLE["mantle_depth"]
    stress = -(1 + k * depth) * np.exp(-k * depth)
    rise = stress / (3270 + jf.physics.rigidity(LOADS["te"]) * k**4 / 9.81)
    pull = SLAB * np.exp(-k * HEIGHT) * (2670 * rise + 600 * rise * np.exp(-k * 35e3) + np.exp(-k * depth))
    np.testing.assert_allclose([cross / topography, gravity / cross], [pull / rise, pull / rise], rtol=1e-6)
    uplift = np.sqrt(2 * np.pi * k[1] ** 2 * topography[1]) * stress[1] / rise[1] / 3270
    assert uplift == pytest.approx(MANTLE["mantle_uplift"])


def test_its_power_does_not_follow_the_loads():
    k = np.array([2 * np.pi / 800e3])
    model = flexure_model()

    def of_mantle(variance):
        loads = model.with_defaults(LOADS | {"load_variance": variance})
        return model.spectrum(k, loads | MANTLE) - model.spectrum(k, loads)

    np.testing.assert_allclose(of_mantle(1e2), of_mantle(1e6), rtol=1e-6)


def test_a_simulated_body_has_the_stated_uplift_in_each_degree():
    truth = LOADS | MANTLE | {"te": 1.0, "load_variance": 1e-6}
    topography = jf.sphere.simulate(jax.random.key(0), truth, body="venus", lmax=60, gravity_kind="bouguer").topography
    degrees = np.arange(33, 44)  # About 1000 km.
    in_one_unit_of_log_k = np.sum(topography[:, degrees] ** 2) / np.log(44 / 33)
    assert np.sqrt(in_one_unit_of_log_k) == pytest.approx(MANTLE["mantle_uplift"], rel=0.1)


def test_the_default_interval_covers_plates_that_the_model_did_not_simulate():
    worlds = [SyntheticLoads(te, 15e3, mantle=name) for name in (None, "usual", "plumes") for te in (15e3, 50e3)]
    windows = np.concatenate([world.windows(12, None) for world in worlds])
    truth = np.repeat([world.te for world in worlds], 12)
    fits = [jf.fit(*pair, **GRID) for pair in windows]
    found = score(truth, *np.transpose([(fit.te, *fit.interval("te")) for fit in fits]))
    # Intervals that cover 95% would fail this once in a thousand times, and those that cover 75% would nearly always.
    assert found["coverage"] >= stats.binom.ppf(0.001, len(fits), 0.95) / len(fits)
    assert found["interval_score"] < 2


def test_a_fit_finds_the_mantle_and_says_how_much_it_holds_up():
    for name, truth in (MANTLE | {"te": LOADS["te"]}).items():
        low, high = result().interval(name)
        assert low < truth < high, name
    k = fit_of(result()).problem.band.least_wavenumber() * np.geomspace(1, 2, 50)
    whole, of_loads = (
        jf.physics.spectral_matrix(k, LOADS | extra, gravity_kind="bouguer")[0, 0] @ k**2 for extra in (MANTLE, {})
    )
    low, high = result().interval("mantle_share")
    assert 0.4 < low < 1 - of_loads / whole < high < 1
    assert f"The mantle holds up {result().estimate['mantle_share']:.0%} (95%: {low:.0%} to" in str(result())


@pytest.mark.parametrize("scale", [1e-4, 1e-12])
def test_relief_of_centimetres_fits_as_it_does_with_no_mantle(scale):
    fields = jf.simulate(jax.random.key(0), LOADS, shape=(64, 64), **GRID)[:2]
    without = jf.fit(*fields, mantle_support="none", **GRID)
    small = jf.fit(*(scale * field for field in fields), **GRID)
    assert small.interval("mantle_share")[1] < 0.01
    found, expected = ([each.te, *each.interval("te")] for each in (small, without))
    np.testing.assert_allclose(found, expected, atol=0.05 * without.stderr["te"])
    assert "mantle_uplift" not in without.estimate


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mantle_support": "yes"}, "mantle_support must be one of 'unknown', 'none'"),
        ({"mantle_support": "unknown", "gravity_kind": "moho-relief"}, "needs gravity"),
        ({"mantle_support": "unknown", "likelihood": "exact"}, "needs the Whittle likelihood"),
        ({"mantle_support": "none", "fix": {"mantle_uplift": 50}}, "mantle_uplift cannot be fixed or freed"),
        ({"load_model": "matern", "fix": {"mantle_depth": 2e5}}, "no effect without mantle_uplift"),
    ],
)
def test_a_mantle_that_cannot_be_fitted_is_refused(keywords, message):
    with pytest.raises(jf.InputError, match=message):
        jf.Estimator((16, 16), **GRID | {"spacing": 80e3} | keywords)


def test_separate_peaks_are_named_with_their_probabilities():
    log_te = np.linspace(np.log(1e3), np.log(300e3), 400)

    def posterior(*parts):
        density = sum(weight * stats.norm.pdf(log_te, np.log(te), 0.25) for te, weight in parts)
        return {"te": np.exp(log_te).tolist(), "density": density.tolist()}

    np.testing.assert_allclose(peaks_of(posterior((12e3, 0.3), (90e3, 0.7))), [(12e3, 0.3), (90e3, 0.7)], rtol=0.02)
    assert len(peaks_of(posterior((30e3, 0.5), (45e3, 0.5)))) == 1
    assert len(peaks_of(posterior((12e3, 0.01), (90e3, 0.99)))) == 1


def test_a_stated_prior_is_printed_and_a_conflict_is_named(tmp_path):
    stated = jf.fit(*supported(), priors={"te": (80e3, 100e3)}, bounds={"load_depth": (10e3, 50e3)}, **GRID)
    printed = " ".join(str(stated).split())
    assert "You gave te a prior of 80 to 100 km. The data conflict with that" in printed
    assert "You gave load_depth bounds of 10 to 50 km. The mantle" in printed
    alone = stated.to_dict()["stated"]["te"]
    assert alone["low"] < LOADS["te"] < alone["high"] < 80e3
    jf.save(stated, tmp_path / "result.nc")
    assert str(jf.load(tmp_path / "result.nc")) == str(stated)


def test_a_stored_result_keeps_the_mantle_that_it_was_made_with():
    for name, expected in (("result-3", "none"), ("result-4", "unknown")):
        stored = jf.load(STORED / f"{name}.nc")
        assert stored.to_dict()["mantle_support"] == expected
        assert fit_of(stored).estimates().te == pytest.approx(stored.te, rel=0.02)
    assert "mantle_share" in jf.load(STORED / "comparison-4.nc")["default"].estimate


def test_a_checkpoint_from_before_the_mantle_resumes_without_one(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-flexible-map-1", tmp_path / "kept")
    fields = np.random.RandomState(0).randint(1, 100, (2, 32, 32)).astype(float)
    settings = {"window": 640e3, "step": 640e3, "spacing": 20e3, "gravity_kind": "bouguer", "checkpoint": folder}
    te_map = jf.map(*fields, **settings)
    assert json.loads(te_map.attrs["settings"])["mantle_support"] == "none"
    assert "mantle_share" not in te_map
    with pytest.raises(jf.InputError, match="made with mantle_support 'none', so it cannot resume with 'unknown'"):
        jf.map(*fields, mantle_support="unknown", **settings)


def test_atla_regio_allows_a_thin_shell_and_a_thick_one(data):
    files = data / "venus/VenusTopo180.txt", data / "venus/shgj180u.a01"
    atla = jf.sphere.fit(*files, body="venus", center=(-160, 2))
    low, high = atla.interval("te")
    assert low < 73e3
    assert high > 110e3
    assert atla.interval("mantle_share")[0] > 0.5


def test_an_estimate_serves_to_simulate_and_gives_its_own_likelihood():
    estimator = jf.Estimator((64, 64), load_model="flexible", **GRID)
    assert jf.log_likelihood(estimator, result().estimate, *supported()) == pytest.approx(result().log_likelihood)
    drawn = jf.simulate(jax.random.key(1), result().estimate, shape=(64, 64), **GRID)
    # Draws from the fitted model are about as likely under it as the data are. The scatter of the difference is 25.
    assert jf.log_likelihood(estimator, result().estimate, *drawn[:2]) == pytest.approx(result().log_likelihood, abs=75)


def test_a_plate_under_real_loads_follows_its_key_and_is_recovered(data):
    first, again, other = (jf.synthetic.under_real_loads(jax.random.key(seed), 25e3) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first.topography, other.topography)
    low, high = jf.fit(*first, **GRID).interval("te", 0.999)
    assert low < 25e3 < high < 150e3
    with pytest.raises(jf.InputError, match="mantle must be one of"):
        jf.synthetic.under_real_loads(jax.random.key(0), 25e3, mantle="hot")
