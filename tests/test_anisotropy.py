"""The test of anisotropy, on plates that are bent here with none of the library's physics."""

import dataclasses
import functools
import json
import sys
from pathlib import Path

import jax
import numpy as np
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import fft, stats

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.inference.anisotropy import polar
from jaxflex.windows.gaps import cosines_in_band
from jaxflex.windows.oriented import OrientedWindow
from jaxflex.windows.quadrature import Geometry

SPACING = 20e3
GRID = {"spacing": SPACING, "gravity_kind": "bouguer"}
LOADS = {"te": 15e3, "load_power_ratio": 1.0, "load_variance": 1e6, "load_smoothness": 0.5, "load_range": 300e3}
NORTH, EAST = 2 * np.pi * fft.fftfreq(256, SPACING)[:, None], 2 * np.pi * fft.rfftfreq(256, SPACING)
K = np.hypot(NORTH, EAST)


def along(direction):
    """The square of the part of each wave vector that lies along a direction."""
    return (NORTH * np.cos(np.radians(direction)) + EAST * np.sin(np.radians(direction))) ** 2


def load(rng, strike, grain):
    """Relief with a spectrum of k^-3, whose waves across the strike have `grain` times the power of those along it."""
    amplitude = (K + 1e-6) ** -1.5 * grain ** (-along(strike) / (K + 1e-12) ** 2 / 2)
    return 1e-5 * amplitude * fft.rfft2(rng.normal(size=(256, 256)))


def bent(ratio, direction, columns=64):
    """A plate of 15 km, under a surface load that strikes at 160 and a Moho load at 70 degrees."""
    rng = np.random.default_rng(0)
    surface, buried = load(rng, 160, 6), load(rng, 70, 6)
    squared = ratio**-0.75 * along(direction) + ratio**0.75 * (K**2 - along(direction))
    deflection = -2670 * (surface + buried) / (3270 + 1e11 * 15e3**3 / 11.25 / 9.81 * squared**2)
    gravity = 4.1936e-5 * (600 * deflection + 2670 * buried) * np.exp(-K * 35e3)
    return fft.irfft2([surface + deflection, gravity])[:, :64, :columns]


@functools.cache
def result(ratio=3):
    return jf.anisotropy(*bent(ratio, 30), **GRID)


def covers(found, name, truth):
    low, high = found.interval(name)
    return low < truth < high


def apart(first, second):
    return abs((first - second + 90) % 180 - 90)


def test_it_tells_the_weak_direction_from_the_grain_of_each_load():
    found = result()
    truth = {"te": 15e3, "ratio": 3, "weak_direction": 30, "surface_grain": 6, "surface_strike": 160}
    assert all(covers(found, *each) for each in (truth | {"buried_grain": 6, "buried_strike": 70}).items())
    assert found.p_value < 1e-4 and np.ptp(found.interval("weak_direction")) < 30
    assert apart(found.estimate["surface_strike"], 160) < 30 and apart(found.estimate["buried_strike"], 70) < 30
    assert f"weakest along {found.weak_direction:.0f} degrees" in str(found) and "y axis" in str(found)
    assert "Te doubles across" in str(found)


def test_under_grained_loads_an_isotropic_plate_gets_a_limit_and_no_direction():
    found = result(1)
    assert found.p_value > 0.05 and found.interval("ratio")[0] == 1 and found.interval("ratio")[1] < 2
    assert "is below" in str(found) and "weak_direction" not in str(found) and "buried_strike" in str(found)


@pytest.mark.parametrize(
    ("move", "turned"),
    [(lambda grids: np.rot90(grids, axes=(1, 2)), lambda a: a + 90), (lambda grids: grids[..., ::-1], lambda a: -a)],
)
def test_turning_or_mirroring_turns_the_answer_and_nothing_else(move, turned):
    grids = bent(2, 30, columns=56)
    grids[:, np.random.default_rng(1).random(grids.shape[1:]) < 0.1] = np.nan
    grids[:, :20, :12] = np.nan
    first, second = (jf.anisotropy(*each, **GRID) for each in (grids, move(grids)))
    assert second.p_value == pytest.approx(first.p_value, rel=1e-5)
    for name, value in first.estimate.items():
        if name.endswith(("direction", "strike")):
            assert apart(second.estimate[name], turned(value)) < 1e-5
            assert np.ptp(second.interval(name)) == pytest.approx(np.ptp(first.interval(name)), rel=1e-5)
        else:
            assert [second.estimate[name], *second.interval(name)] == pytest.approx([value, *first.interval(name)])


def test_the_window_expects_what_it_observes():
    geometry = Geometry((64, 64), (SPACING, SPACING))
    window = OrientedWindow(geometry, np.ones((64, 64), bool), cosines_in_band(geometry, 120e3))
    rng = np.random.default_rng(0)
    tiles = (
        fft.irfft2(load(rng, 30, 10)).reshape(4, 64, 4, 64).swapaxes(1, 2).reshape(16, 1, 64, 64) for _ in range(16)
    )
    observed = np.mean([window.observe(tile)[0] for each in tiles for tile in each], axis=0)
    nodes = window.rows.nodes
    spectrum = (abs(nodes) + 1e-6) ** -3 * 10 ** -(np.cos(np.angle(nodes) - np.radians(30)) ** 2)
    errors = np.log(observed / window.rows.expect(1e-10 * (SPACING / (2 * np.pi)) ** 2 * spectrum[None])[0])
    # A row of one wave has a standard error of 1 / 16.
    assert abs(errors.mean()) < 0.03 and errors.std() < 1.5 / 16


def test_the_intervals_of_a_circle_have_a_closed_form():
    radius = 0.1 * np.sqrt(stats.chi2.ppf(0.95, 2))
    ratio, direction = polar(np.array([0.0, 1.0]), 0.01 * np.eye(2))
    np.testing.assert_allclose(np.log(ratio[[0, 2, 3]]), [1, 1 - radius, 1 + radius])
    np.testing.assert_allclose(direction[2:], 45 + np.degrees(np.arcsin([-radius, radius])) / 2, rtol=1e-4)


@pytest.mark.slow
def test_a_study_recovers_what_is_simulated():
    truth = {"ratio": 3.0, "weak_direction": 179.0, "surface_grain": 8.0, "surface_strike": 50.0}
    study = jf.study(LOADS | truth, shape=(64, 64), **GRID, load_model="flexible", draws=4, progress=False)
    for name, tolerance in zip(truth, (0.6, 5, 4, 10), strict=True):
        row = study.sel(parameter=name)
        assert row["truth"] == truth[name] and abs(row["bias"]) < tolerance and row["spread"] < 2 * tolerance
    assert (study["p_value"] < 1e-3).all()


def projected(grids):
    """On a polar projection at 60 degrees east, where the y axis points 60 degrees east of north."""
    x, y = pyproj.Proj("EPSG:3413")(15, 70)
    offsets = [(np.arange(size) - (size - 1) / 2) * SPACING for size in grids.shape[1:]]
    axes = {"y": ("y", y + offsets[0], {"units": "m"}), "x": ("x", x + offsets[1], {"units": "m"})}
    return [xr.DataArray(grid, axes, ("y", "x"), attrs={"crs": "EPSG:3413"}) for grid in grids]


@pytest.mark.slow
def test_a_map_counts_from_true_north_and_draws_its_bars_along_the_grid(tmp_path):
    grids = projected(bent(3, 30, columns=80))
    options = {"gravity_kind": "bouguer", "window": 1200e3}
    found = jf.map(*grids, **options, step=320e3, anisotropy=True, progress=False)
    node = found.isel(x=0, y=0)
    single = jf.anisotropy(*grids, **options, center=(float(node["x"]), float(node["y"])))
    assert single.true_north and float(node["weak_direction"]) == pytest.approx(single.weak_direction, abs=0.5)
    assert apart(float(found["weak_direction"].mean()), 30 + 60) < 8
    p_values = np.sort(found["p_value"].values, axis=None)
    assert found["q_value"].min() == pytest.approx(min(p_values * p_values.size / np.arange(1, p_values.size + 1)))

    found["q_value"][0, 0] = 0.5
    (bars,) = (each for each in jf.plot.map(found).axes[0].collections if "weak" in each.get_label())
    east, north = np.diff(bars.get_segments(), axis=1)[:, 0].T
    assert len(east) == p_values.size - 1 and (apart(np.degrees(np.arctan2(east, north)), 30) < 8).all()
    jf.save(found, tmp_path / "map.nc")
    xr.testing.assert_allclose(jf.load(tmp_path / "map.nc")["ratio_low"], found["ratio_low"])


def test_the_command_saves_what_it_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules["jaxflex.cli.fit"], "keep_compilations", lambda: None)
    for name, grid in zip(("t.nc", "g.nc"), projected(bent(3, 30)), strict=True):
        grid.drop_attrs(deep=False).to_netcdf(name)
    line = "anisotropy t.nc g.nc --gravity-kind bouguer --json -o a.nc --plot a.png"
    printed = json.loads(CliRunner().invoke(main, line.split(), catch_exceptions=False).stdout)
    assert printed == jf.load("a.nc").to_dict() and Path("a.png").stat().st_size
    assert printed["parameters"]["ratio"]["estimate"] == pytest.approx(result().ratio)


def test_a_stored_result_opens():
    stored = jf.load(Path(__file__).parent / "stored" / "anisotropy-1.nc")
    assert covers(stored, "ratio", 3) and covers(stored, "weak_direction", 30) and "weakest along" in str(stored)
    assert "failed" in str(dataclasses.replace(stored, status=jf.Status.FAILED))


def test_a_margin_that_is_left_in_gets_a_warning():
    topography, gravity = bent(1, 0)
    topography = topography - topography.min() - 3000 * (np.arange(64) > 44)
    grids = topography, gravity - gravity.mean() - 0.112 * (topography - topography[:, :44].mean()) * (topography < 0)
    with pytest.warns(jf.InputWarning) as caught:
        kept, left_out = (
            jf.anisotropy(*grids, **GRID, equivalent_rock=True, margins=each) for each in ("include", None)
        )
    assert sum("not left out" in str(each.message) for each in caught) == 1
    assert "WARNING: the window holds a continental margin" in str(kept) and "left out the deep sea" in str(left_out)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"taper": "cosine"}, "takes no taper"),
        ({"likelihood": "exact"}, "takes no likelihood"),
        ({"erosion": "unknown"}, "give a share"),
        ({"fix": {"anisotropy": 0.0}}, "needs anisotropy free"),
        ({"min_wavelength": 1000e3}, "too few wavenumbers"),
    ],
)
def test_what_it_cannot_do_is_refused(keywords, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.anisotropy(*bent(1, 0), **GRID, **keywords)


@pytest.mark.parametrize(
    ("given", "cause"), [({"ratio": 2}, "together"), ({"ratio": 0.5, "weak_direction": 0}, "1 to")]
)
def test_a_simulation_needs_a_whole_and_possible_ratio(given, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.simulate(jax.random.key(0), LOADS | given, shape=(64, 64), **GRID)
