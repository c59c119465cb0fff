"""Checking, converting and cutting the grids that a fit is given."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

from jaxflex import InputError, InputWarning
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey

TOPOGRAPHY, GRAVITY = np.random.default_rng(0).normal(size=(2, 12, 16))
Y, X = 100 + 20.0 * np.arange(12), -50 + 10.0 * np.arange(16)


def labelled(values, unit, x=X):
    coordinates = {"y": ("y", Y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    return xr.DataArray(values, coordinates, ("y", "x"), "z", {"units": unit})


def pair(topography=None, gravity=None, gravity_kind="bouguer", spacing=None, **place):
    topography = labelled(TOPOGRAPHY, "m") if topography is None else topography
    gravity = labelled(GRAVITY, "mGal") if gravity is None else gravity
    return Survey(topography, gravity, SurveyOptions(gravity_kind=gravity_kind, spacing=spacing)).cut(**place)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16, jnp.int32])
def test_bare_arrays(dtype):
    gravity = jnp.asarray(100 * GRAVITY, dtype)
    got = pair(TOPOGRAPHY, gravity, spacing=(20e3, 10e3))
    assert got.spacing == (20e3, 10e3)
    assert got.gravity.dtype == np.float64
    np.testing.assert_array_equal(got.gravity, np.asarray(gravity).astype(float))
    np.testing.assert_array_equal(got.x, 10e3 * np.arange(16))
    assert not np.shares_memory(got.topography, TOPOGRAPHY)


def test_masked_cells_become_nan_and_the_input_is_kept():
    masked = np.ma.masked_greater(TOPOGRAPHY.copy(), 1)
    got = pair(masked, GRAVITY, spacing=20e3)
    np.testing.assert_array_equal(got.topography, np.where(TOPOGRAPHY > 1, np.nan, TOPOGRAPHY))
    np.testing.assert_array_equal(masked.data, TOPOGRAPHY)


def test_labelled_grids_are_aligned_and_converted():
    topography = labelled(TOPOGRAPHY.copy(), "km")
    got = pair(topography.T, labelled(GRAVITY, "Gal")[::-1].to_dataset())
    np.testing.assert_allclose(got.topography, TOPOGRAPHY * 1e3)
    np.testing.assert_allclose(got.gravity, GRAVITY * 1e3)
    assert got.spacing == (20e3, 10e3)
    assert "converted topography from km to m" in got.notes
    np.testing.assert_array_equal(topography, TOPOGRAPHY)


def test_coordinates_without_a_unit_are_metres_and_it_is_noted():
    grid = xr.DataArray(TOPOGRAPHY, {"y": Y * 1e3, "x": X * 1e3}, ("y", "x"))
    got = pair(grid)
    assert got.spacing == (20e3, 10e3)
    assert "as metres" in got.notes[0]


@pytest.mark.parametrize(
    ("options", "rows", "columns"),
    [
        ({"center": (20, 200), "window": (100e3, 50e3)}, slice(3, 8), slice(5, 10)),
        ({"center": (20, 200), "window": 80e3}, slice(3, 7), slice(3, 11)),
        ({"center": (25, 210), "window": (240e3, 160e3)}, slice(None), slice(None)),
        ({"center": (-40, 120), "window": (80e3, 40e3)}, slice(0, 4), slice(0, 4)),
        ({"region": (0, 45, 120, 200)}, slice(1, 6), slice(5, 10)),
        ({"region": (-55, 105, 90, 330)}, slice(None), slice(None)),
    ],
)
def test_cuts_are_placed_in_the_grids_own_coordinates(tmp_path, options, rows, columns):
    labelled(TOPOGRAPHY, "m").to_netcdf(tmp_path / "topography.nc")
    for got in (pair(**options), pair(tmp_path / "topography.nc", **options)):
        np.testing.assert_array_equal(got.topography, TOPOGRAPHY[rows, columns])
        np.testing.assert_array_equal(got.gravity, GRAVITY[rows, columns])
        np.testing.assert_array_equal(got.y, Y[rows] * 1e3)
        np.testing.assert_array_equal(got.x, X[columns] * 1e3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gravity": GRAVITY[1:]}, r"\(12, 16\) but gravity has shape \(11, 16\)"),
        ({"gravity": labelled(GRAVITY, "mGal", X + 500)}, "do not overlap"),
        ({"gravity": GRAVITY[0]}, "gravity must be a 2-D"),
        ({"gravity": [[1, 2], [3]]}, "gravity must be a 2-D"),
        ({"gravity": GRAVITY + 1j}, "complex"),
        ({"gravity": GRAVITY.astype(str)}, "must hold numbers"),
        ({"gravity": np.where(GRAVITY > 1, np.inf, GRAVITY)}, "infinite"),
        ({"topography": np.where(GRAVITY > 1, np.nan, 5.0)}, "topography is constant"),
        ({"gravity": GRAVITY * np.nan}, "every cell is missing"),
        (
            {"topography": labelled(TOPOGRAPHY, "m").where(GRAVITY > 0), "gravity": np.ma.masked_greater(GRAVITY, 0)},
            "no cell has both",
        ),
        ({"topography": labelled(GRAVITY, "mGal")}, "topography is in a unit of gravity"),
        ({"gravity": labelled(TOPOGRAPHY, "m")}, "gravity is in a unit of length"),
        ({"gravity_kind": "moho-relief"}, "is a height in m"),
        ({"topography": labelled(TOPOGRAPHY, "m")[::-1], "gravity": GRAVITY}, "cannot be matched"),
        ({"topography": TOPOGRAPHY, "gravity": GRAVITY}, "need a spacing"),
        ({"spacing": 20e3}, "along x but the coordinates say 10000"),
        ({"spacing": -1}, "spacing must be positive"),
        ({"spacing": "20km"}, "spacing must be one finite length"),
        ({"center": (20, 200)}, "go together"),
        ({"center": (20, np.nan), "window": 80e3}, "center must be"),
        ({"center": (20, 200), "window": 80}, "fewer than two cells"),
        ({"center": (-45, 200), "window": 40e3}, "window reaches outside the grid"),
        ({"center": (20, 320), "window": 80e3}, "window reaches outside the grid"),
        ({"region": (0, 200, 120, 200)}, "region reaches outside the grid"),
        ({"region": (40, 0, 120, 200)}, "west < east"),
        ({"region": (1, 2, 120, 200)}, "fewer than two cells"),
        ({"region": (0, 40, 120, 200), "window": 80e3}, "not both"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        pair(**options)


def test_only_the_window_must_be_small_and_finite():
    large = np.random.default_rng(1).normal(size=(2049, 2048))
    large[0, 0] = np.inf
    with pytest.raises(InputError, match="2048 x 2048"):
        pair(large, large, spacing=1e3)
    window = pair(large, large, spacing=1e3, center=(1e6, 1e6), window=64e3)
    np.testing.assert_array_equal(window.gravity, large[968:1032, 968:1032])


@pytest.mark.parametrize("marker", [-9999, -99999, 1.70141e38])
def test_a_no_data_marker_in_an_array_is_kept_with_a_warning(marker):
    gravity = GRAVITY.copy()
    gravity[2, 3:5] = marker
    with pytest.warns(InputWarning, match=r"gravity holds .* in 2 cells"):
        pair = Survey(TOPOGRAPHY, gravity, SurveyOptions(spacing=1000.0, gravity_kind="bouguer")).cut()
    np.testing.assert_array_equal(pair.gravity, gravity)
