"""The multitaper method against brute force, closed forms and fields whose coherence is known."""

import json
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import fft, stats

import jaxflex as jf
from jaxflex import multitaper
from jaxflex.cli import main
from jaxflex.methods.forsyth import load_spectra, predicted_spectra
from jaxflex.methods.multitaper.inversion import _least_squares
from jaxflex.physics.model import flexure_model
from jaxflex.plot import multitaper as figures

N, STEP = 48, 20e3
RELIEF = {"spacing": STEP, "gravity_kind": "moho-relief"}
BOUGUER = {"spacing": STEP, "gravity_kind": "bouguer"}
QUICK = RELIEF | {"simulations": 19, "time_bandwidth": 2}
SLAB = 2 * np.pi * 6.6743e-11 * 1e5


def plate(te, cells=N, ratio=1.0):
    """Topography and Bouguer gravity from the textbook balance of forces, cut from a wider periodic world."""
    k = 2 * np.pi * np.hypot(*np.meshgrid(*[np.fft.fftfreq(3 * cells, STEP)] * 2))
    top, bottom = np.fft.fft2(np.random.default_rng(0).normal(size=(2, *k.shape))) * 100 / (1 + k * 100e3)
    bottom *= np.sqrt(ratio) * 2670 / 600
    sunk = (2670 * top + 600 * bottom) / (3270 + 1e11 * te**3 / 11.25 * k**4 / 9.81)
    return np.fft.ifft2([top - sunk, SLAB * 600 * np.exp(-k * 35e3) * (bottom - sunk)]).real[:, :cells, :cells]


def coherent(coherence, seed=0):
    fields = multitaper.coherent_fields(jax.random.key(seed), coherence, shape=(N, N), spacing=STEP, slope=0)
    return np.array(fields)


def without_plane(field):
    basis = np.column_stack([np.ones(field.size), *np.indices(field.shape).reshape(2, -1)])
    return field - (basis @ np.linalg.lstsq(basis, field.ravel())[0]).reshape(field.shape)


def test_deconvolution_recovers_the_loads_and_drops_their_correlation():
    k, model = np.geomspace(5e-6, 5e-5, 4), flexure_model()
    loads = {"te": 25e3, "load_power_ratio": 4.0, "load_ratio_slope": 0.0}
    observed = model.shape(k, loads | {"load_correlation": 0.3})
    np.testing.assert_allclose(np.transpose(load_spectra(k, observed, loads, model)), [[1, 0.6, 4]] * 4, rtol=1e-8)
    expected = model.shape(k, loads | {"load_correlation": 0.0})
    np.testing.assert_allclose(predicted_spectra(k, observed, loads, model), expected, rtol=1e-8)


def test_plane_spectra_match_sums_over_eigenvectors_of_the_sinc_kernel():
    fields = np.random.default_rng(0).normal(size=(2, 16, 20))
    found = multitaper.spectra(*fields, gravity_kind="moho-relief", spacing=(10e3, 15e3), time_bandwidth=2)
    found = found.isel(ky=11, kx=8)
    axes = []
    for cells, step, k in ((16, 10e3, float(found.ky)), (20, 15e3, float(found.kx))):
        t = np.arange(cells)
        values, vectors = np.linalg.eigh(4 / cells * np.sinc(4 / cells * (t[:, None] - t)))
        axes.append((vectors[:, -3:] * np.sqrt(values[-3:] / values[-3:].sum())).T * np.exp(-1j * k * step * t))
    h, g = (axes[0] @ without_plane(field) @ axes[1].T for field in fields)
    hh, hg, gg = np.vdot(h, h).real, np.vdot(h, g), np.vdot(g, g).real
    names = ["plane_topography_power", "plane_admittance", "plane_coherence", "plane_phase"]
    np.testing.assert_allclose(
        [found[name] for name in names], [hh, hg.real / hh, abs(hg) ** 2 / hh / gg, np.angle(hg)]
    )


def test_the_mirrored_periodogram_is_that_of_cosines_with_equation_8():
    fields = coherent(0.5)
    h, g = (fft.dctn(without_plane(field)) for field in fields)
    p, q = np.indices(h.shape)
    ring = (np.hypot(p, q) >= 9) & (np.hypot(p, q) < 11)
    h, g, copies = h[ring], g[ring], np.where(p * q > 0, 4, 2)[ring]
    raw = np.sum(copies * h * g) ** 2 / np.sum(copies * h * h) / np.sum(copies * g * g)
    found = multitaper.spectra(*fields, **RELIEF, taper="mirror")
    assert found.coherence[4] == pytest.approx((ring.sum() * raw - 1) / (ring.sum() - 1))


@pytest.mark.parametrize("taper", ["slepian", "mirror"])
def test_errors_match_the_scatter_of_gaussian_fields(taper):
    first, other = np.random.default_rng(0).normal(size=(2, 80, N, N))
    found = [multitaper.spectra(h, h + n, **RELIEF, taper=taper) for h, n in zip(first, other, strict=True)]
    for name, truth in (("coherence", 0.5), ("admittance", 1.0)):
        values, stderr = (np.array([each[column].values[4:] for each in found]) for column in (name, f"{name}_stderr"))
        assert values.mean() == pytest.approx(truth, abs=0.02)
        assert np.mean(values.std(0, ddof=1) / stderr.mean(0)) == pytest.approx(1, abs=0.12)


def test_the_generator_gives_the_coherence_that_was_asked_for():
    draws = [coherent(lambda ky, kx: np.where(abs(ky) > abs(kx), 0.8, 0.2), seed) for seed in range(20)]
    h, g = np.fft.fft2(draws).swapaxes(0, 1)
    ky, kx = np.abs(np.meshgrid(*[np.fft.fftfreq(N)] * 2, indexing="ij"))
    for part, truth in ((ky > kx, 0.8), (ky < kx, 0.2)):
        a, b = h[:, part], g[:, part]
        assert abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("azimuth", [30, 120])
def test_the_weak_direction_is_found_clockwise_from_north(azimuth):
    fields = coherent(lambda ky, kx: 0.5 + 0.4 * np.cos(2 * (np.arctan2(kx, ky) - np.radians(azimuth))))
    found = multitaper.anisotropy(*fields, **QUICK)
    assert found.weak_direction == pytest.approx(azimuth, abs=8)
    assert found.p_value == 1 / 20
    # The strength is the second azimuthal harmonic of the coherence in the plane, with each annulus counted once.
    plane = found.curves.plane_coherence
    ky, kx = np.meshgrid(plane.ky, plane.kx, indexing="ij")
    annulus = np.round(np.hypot(ky, kx) * N * STEP / (2 * np.pi))
    last, first = np.round(N * STEP / np.array(found.band))
    harmonic = 2 * np.arctanh(np.sqrt(plane.values)) * np.exp(2j * np.arctan2(kx, ky))
    strength = abs(np.mean([harmonic[annulus == each].mean() for each in np.arange(first, last + 1)]))
    # Its origin is the mean of 19 simulations, which each scatter by about 0.045.
    assert found.strength == pytest.approx(strength, abs=3 * 0.045 / np.sqrt(19))
    assert f"{found.weak_direction:.0f}°" in figures.anisotropy(found).axes[1].get_title()


def test_isotropic_fields_give_uniform_p_values():
    p = [multitaper.anisotropy(*coherent(0.5, 100 + s), **QUICK, seed=s).p_value for s in range(12)]
    assert np.mean(p) == pytest.approx(0.525, abs=3 * 0.288 / np.sqrt(12))
    # The mean alone would pass a constant. The ranks are 1/20 to 20/20, so each is moved to the middle of its step.
    assert stats.kstest(np.subtract(p, 1 / 40), "uniform").pvalue > 0.01


@pytest.mark.parametrize("taper", ["slepian", "mirror"])
def test_a_wide_window_recovers_te_and_the_load_ratio(taper):
    found = multitaper.fit(*plate(15e3, 128, ratio=2.0), **BOUGUER, taper=taper)
    assert found.status == jf.Status.CONVERGED
    assert found.te == pytest.approx(15e3, rel=0.1)
    ratio = found.curves.load_power_ratio.where((found.curves.wavelength < 250e3) & found.curves.used)
    assert float(ratio.median()) == pytest.approx(2.0, rel=0.25)
    narrow, wide = found.interval("te", 0.68), found.interval("te")
    assert wide[0] < narrow[0] < found.te < narrow[1] < wide[1]
    # Near its minimum the misfit is a parabola in log Te. Each end is rounded outward by up to one step of 0.3%.
    widths = [np.log(high / low) - np.diff(np.log(found.misfit.te[:2]))[0] for low, high in (narrow, wide)]
    assert widths[1] / widths[0] == pytest.approx(stats.norm.ppf(0.975) / stats.norm.ppf(0.84), rel=0.1)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["parameters"]["te"]["interval"] == list(wide)
    assert len(figures.multitaper_fit(found).axes) == 2


@pytest.mark.parametrize(("shared", "scatter"), [(0.0, 0.0), (0.5, 0.0), (0.0, 3.0)])
def test_the_evidence_against_a_te_is_that_of_the_mean_of_correlated_annuli(shared, scatter):
    """Ten annuli that each measure log Te with an error of 0.2."""
    trials = np.geomspace(1e3, 100e3, 20)
    fine = np.geomspace(1e3, 100e3, 201)
    departures = scatter * (-1.0) ** np.arange(10)
    residuals = np.log(trials / 10e3)[:, None] / 0.2 + departures
    te, _, excess = _least_squares(residuals, trials, fine, shared + (1 - shared) * np.eye(10))
    variance_of_mean = 0.2**2 * (1 + 9 * shared) / 10 * max(1, np.var(departures, ddof=1))
    assert te == pytest.approx(10e3)
    np.testing.assert_allclose(excess, np.log(fine / 10e3) ** 2 / variance_of_mean, atol=1e-8)


def test_free_air_gravity_gives_the_same_te():
    h, g = plate(10e3)
    found = multitaper.fit(h, g + SLAB * 2670 * h, spacing=STEP, gravity_kind="free-air")
    assert found.te == pytest.approx(multitaper.fit(h, g, **BOUGUER).te, rel=5e-3)


def test_an_end_at_a_bound_is_open():
    found = multitaper.fit(*plate(10e3), **BOUGUER, bounds={"te": (1e3, 5e3)})
    assert found.status == jf.Status.UNRESOLVED
    assert found.te == pytest.approx(5e3)
    assert found.interval("te")[1] == np.inf
    assert found.to_dict()["parameters"]["te"]["interval"][1] is None


def test_a_bare_plane_gives_no_estimate():
    fields = plate(10e3)[0], np.add.outer(np.arange(N) / 3, np.arange(N) / 7)
    found = multitaper.fit(*fields, **BOUGUER)
    assert found.status == jf.Status.FAILED
    assert found.to_dict()["parameters"]["te"]["estimate"] is None
    with pytest.raises(jf.InputError, match="only a plane"):
        multitaper.anisotropy(*fields, **BOUGUER)


@pytest.mark.parametrize("outcome", ["converged", "unresolved", "failed"])
def test_a_fit_comes_back_whole(outcome, tmp_path):
    h, g = plate(10e3)
    bounds = {"te": (1e3, 5e3)} if outcome == "unresolved" else None
    gravity = np.add.outer(np.arange(N) / 3, np.arange(N) / 7) if outcome == "failed" else g
    fit = multitaper.fit(h, gravity, **BOUGUER, bounds=bounds, moho_depth=34e3)
    jf.save(fit, tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert loaded.status.name.lower() == outcome
    assert (loaded.to_dict(), str(loaded)) == (fit.to_dict(), str(fit))
    np.testing.assert_equal(loaded.interval("te", 0.68), fit.interval("te", 0.68))
    xr.testing.assert_identical(loaded.curves, fit.curves)
    xr.testing.assert_identical(loaded.misfit, fit.misfit)


def test_a_fit_of_version_1_opens_and_a_damaged_one_is_refused(tmp_path):
    path = Path(__file__).parent / "stored" / "multitaper-fit-1.nc"
    stored, fresh = jf.load(path), multitaper.fit(*plate(10e3), **BOUGUER)
    np.testing.assert_allclose([stored.te, *stored.interval()], [fresh.te, *fresh.interval()], rtol=5e-3)
    assert len(figures.multitaper_fit(stored).axes) == 2
    xr.load_dataset(path).drop_vars("excess").to_netcdf(tmp_path / "damaged.nc")
    with pytest.raises(jf.InputError, match="damaged"):
        jf.load(tmp_path / "damaged.nc")


def test_the_command_saves_its_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules["jaxflex.cli.fit"], "keep_compilations", lambda: None)
    axes = {axis: (axis, STEP * np.arange(N), {"units": "m"}) for axis in "yx"}
    for name, grid in zip("hg", plate(10e3), strict=True):
        xr.DataArray(grid, axes, ("y", "x")).to_netcdf(f"{name}.nc")
    run = CliRunner().invoke(main, "fit h.nc g.nc --gravity-kind bouguer --method multitaper --json -o fit.nc")
    assert run.exit_code == 0, run.output
    assert jf.load("fit.nc").to_dict() == json.loads(run.stdout)
    assert jf.load("fit.nc").te == multitaper.fit(*plate(10e3), **BOUGUER).te


def test_a_map_holds_the_fit_of_each_window(tmp_path):
    h, g = plate(10e3, N + 32)
    h[:40, :40] = np.nan
    settings = {"window": N * STEP, "step": 32 * STEP, "checkpoint": tmp_path / "windows", "method": "multitaper"}
    found = jf.map(h, g, **BOUGUER, **settings)
    assert np.isnan(found.status[0, 0])
    single = multitaper.fit(h[:N, 32:], g[:N, 32:], **BOUGUER)
    assert [float(found[name][0, 1]) for name in ("te", "te_low", "te_high")] == [single.te, *single.interval()]
    assert "missing cells" in single.notes[-1]
    assert jf.map(h, g, **BOUGUER, **settings).identical(found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"taper": "hann"}, "taper must be one of"),
        ({"time_bandwidth": 30}, "time_bandwidth must be"),
        ({"tapers_per_axis": 9}, "at most twice"),
        ({"taper": "mirror", "tapers_per_axis": 3}, "no effect"),
        ({"min_wavelength": 900e3}, "annuli"),
        ({"bounds": {"load_power_ratio": (1, 2)}}, "a parameter with bounds"),
        ({"bounds": {"te": (5e3, 1e3)}}, "must rise"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(jf.InputError, match=cause):
        multitaper.fit(*plate(10e3), **BOUGUER, **options)


@pytest.mark.parametrize(
    ("coherence", "cause"), [(1.5, "between 0 and 1"), ("high", "a number"), (lambda ky, kx: ky > 0, "the same at")]
)
def test_an_impossible_coherence_is_refused(coherence, cause):
    with pytest.raises(jf.InputError, match=cause):
        coherent(coherence)
