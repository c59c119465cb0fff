"""The user's own bounds and priors: how they end an interval, move a default bound, and vary from place to place."""

import functools
import json

import cases
import jax
import numpy as np
import pytest
import xarray as xr

import jaxflex as jf
from benchmarks.cases import CRUST
from jaxflex.cli import values
from jaxflex.physics.plate import rigidity
from jaxflex.results.result import fit_of
from jaxflex.run import batches
from jaxflex.run.maps import runner

GRID = {"spacing": 20e3, "gravity_kind": "bouguer"}
WINDOWS = {"window": 640e3, "step": 640e3, "gravity_kind": "bouguer"}
AXES = {axis: (axis, 20e3 * np.arange(count), {"units": "m"}) for axis, count in (("y", 32), ("x", 96))}


def grid(cells, unit):
    return xr.DataArray(np.broadcast_to(cells, (32, 96)).copy(), AXES, ("y", "x"), attrs={"units": unit})


@functools.cache
def stiff():
    """Three windows in a row, each far too small to bound a Te of 100 km from above."""
    drawn = jf.simulate(jax.random.key(0), CRUST | {"te": 100e3}, shape=(32, 96), **GRID)
    return grid(drawn.topography, "m"), grid(drawn.gravity, "mGal")


def fit(**settings):
    return jf.fit(*(each[:, :32] for each in stiff()), gravity_kind="bouguer", **settings)


def estimator(**settings):
    return jf.Estimator((32, 32), load_model="flexible", **GRID, **settings)


def searched(name, **settings):
    parameter = estimator(**settings)._problem.beliefs()[name].parameter
    return float(parameter.lower), float(parameter.upper)


# An end that the user bounded


def test_an_interval_ends_at_the_bound_that_the_user_gave(tmp_path):
    result = fit(bounds={"te": (5e3, 80e3)})
    low, high = result.interval("te")
    assert 5e3 < low < high == 80e3
    assert result.interval("te", 0.9)[1] == result.to_dict()["parameters"]["te"]["interval"][1] == 80e3
    assert result.interval("rigidity")[1] == pytest.approx(rigidity(80e3, result.plate))
    assert result.erosion()["te_fresh_high"] == 80e3
    assert result.status == jf.Status.UNRESOLVED
    assert "to your bound of 80)" in str(result)
    assert "Your bound, and not the data, sets the upper limit" in result.message
    jf.save(result, tmp_path / "result.nc")
    assert str(jf.load(tmp_path / "result.nc")) == str(result)


@pytest.mark.parametrize("upper", [300e3, 400e3])
def test_a_bound_at_or_beyond_the_default_is_an_open_end(upper):
    result = fit(bounds={"te": (5e3, upper)})
    assert fit_of(result).problem.parameters.stated_te_bounds().tolist() == [True, False]
    assert result.interval("te")[1] == np.inf


def test_a_maximum_on_a_bound_ends_there():
    true = cases.TRUTH["te"]
    assert cases.fit(*cases.pair(), bounds={"te": (1e3, true / 2)}).interval("te")[1] == true / 2
    result = cases.fit(*cases.pair(), bounds={"te": (2 * true, 300e3)})
    assert result.interval("te")[0] == 2 * true
    assert "sets the lower limit" in result.message


# A prior moves a default bound


def test_a_prior_beyond_a_default_bound_is_not_clipped():
    """The data say little of so deep a load, so the posterior is near the prior."""
    assert searched("load_depth")[1] < 100e3
    assert searched("load_depth", priors={"load_depth": (100e3, 300e3)}) == pytest.approx((0, 400e3))
    assert 100e3 < fit(priors={"load_depth": (100e3, 300e3)}).estimate["load_depth"] < 300e3


def test_only_a_default_bound_that_the_prior_reaches_is_moved():
    assert searched("te", priors={"te": (20e3, 200e3)}) == (1e3, 300e3)
    assert searched("te", priors={"te": (100e3, 400e3)}) == pytest.approx((1e3, 800e3))
    assert searched("te", priors={"te": (100e3, 400e3)}, bounds={"te": (5e3, 200e3)}) == (5e3, 200e3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"priors": {"crust_density": (3000, 4000)}}, "allows no value above"),
        ({"priors": {"te": (100e3, 5000e3)}}, "allows no value above 1e\\+06 m"),
        ({"priors": {"te": (100e3, 200e3)}, "bounds": {"te": (5e3, 80e3)}}, "outside your bounds"),
    ],
)
def test_a_prior_that_does_not_fit_is_named(settings, words):
    with pytest.warns(jf.InputWarning, match=words):
        estimator(**settings)


def test_a_stored_result_keeps_the_bounds_that_it_was_made_with(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("jaxflex.models.selection._widened", lambda parameter, *others: parameter)
        result = fit(priors={"te": (100e3, 300e3)})
        jf.save(result, tmp_path / "result.nc")
    assert fit_of(jf.load(tmp_path / "result.nc")).problem.parameters.te_bounds.tolist() == [1e3, 300e3]


# A pair of grids


def high_end():
    """In km. Its geometric mean is 40 in the first window and 400 in the second, and the third has no value."""
    return grid(np.r_[np.tile([20.0, 80.0], 16), np.full(20, 400.0), np.full(44, np.nan)], "km")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:topography and gravity are coherent at no wavelength")
def test_each_window_takes_its_own_prior_in_one_program(tmp_path, monkeypatch):
    traces = []
    map_arrays = batches.map_arrays
    monkeypatch.setattr(batches, "map_arrays", lambda posterior: traces.append(1) or map_arrays(posterior))
    high_end().to_netcdf(tmp_path / "high.nc")
    bounds = {"te": (5e3, 250e3)}
    te_map = jf.map(*stiff(), priors={"te": (15e3, tmp_path / "high.nc")}, bounds=bounds, **WINDOWS).squeeze("y")
    assert len(traces) <= 1
    np.testing.assert_allclose(te_map.te_prior_high, [40e3, 400e3, np.nan])
    for x, priors in enumerate([{"te": (15e3, 40e3)}, {"te": (15e3, 400e3)}, None]):
        alone = jf.fit(
            *(each[:, 32 * x :][:, :32] for each in stiff()), gravity_kind="bouguer", priors=priors, bounds=bounds
        )
        found = [float(te_map[name][x]) for name in ("te", "te_low", "te_high")]
        np.testing.assert_allclose(found, [alone.te, *alone.interval("te")], rtol=0.02)
    assert te_map.te_high[2] == 250e3


@pytest.fixture
def planned(monkeypatch):
    """`jf.map` up to its first fit, with the checkpoint begun."""

    def begin(jobs, checkpoint, *others):
        if checkpoint:
            checkpoint.begin()
        return [{"te": np.full((3, 4), np.nan), "te_curve": np.zeros((3, 5))}]

    monkeypatch.setattr(runner, "run", begin)
    return functools.partial(jf.map, *stiff(), **WINDOWS)


def test_a_map_records_its_grids_and_a_checkpoint_notices_a_change(planned, tmp_path):
    path = tmp_path / "high.nc"
    high_end().to_netcdf(path)
    te_map = planned(priors={"te": (15e3, path)}, checkpoint=tmp_path / "kept")
    assert "1 of 3 windows took the default prior" in te_map.attrs["history"]
    assert te_map.trial_te[-1] > 400e3
    assert json.loads(te_map.attrs["settings"])["priors"]["te"][0] == 15e3

    planned(priors={"te": (15e3, high_end().to_dataset(name="te_high"))}, checkpoint=tmp_path / "kept")
    high_end().copy(data=high_end().values + 1).to_netcdf(path)
    with pytest.raises(jf.InputError, match=r"other settings \(priors"):
        planned(priors={"te": (15e3, path)}, checkpoint=tmp_path / "kept")


def test_bad_grids_are_named(planned):
    with pytest.raises(jf.InputError, match="in 512 cells its low end is not between"):
        planned(priors={"te": (30e3, high_end())})
    with pytest.raises(jf.InputError, match="no value in any window"):
        planned(priors={"te": (15e3, high_end())}, region=(1500e3, 1700e3, 0, 620e3))
    with pytest.warns(jf.InputWarning, match="te_low reaches only 10 m: is that in km"):
        planned(priors={"te": (grid(10.0, "m"), high_end())})
    with pytest.raises(jf.InputError, match="covariates="):
        estimator(priors={"te": (15e3, high_end())})


@pytest.mark.filterwarnings("ignore:topography and gravity are coherent at no wavelength")
def test_a_fit_takes_the_prior_of_its_window_and_warns_of_one_that_is_cut():
    result = fit(priors={"te": (15e3, high_end())})
    assert result.to_dict()["priors"]["te"]["range"] == pytest.approx([15e3, 40e3])
    with pytest.warns(jf.InputWarning, match="is cut short"):
        fit(priors={"te": (100e3, 5000e3)})


def test_the_command_takes_files():
    assert values.prior("te", "5km,grids/high.nc") == (5e3, "grids/high.nc")
    assert values.prior("te", "low.nc/50km") == ("low.nc", 50e3)
