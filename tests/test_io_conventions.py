"""What a file or an array says about its values."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from jaxflex import InputError, InputWarning
from jaxflex.io import read_grid
from jaxflex.prepare.crust import number_or_field
from jaxflex.prepare.grids import as_grid

STORED = np.random.default_rng(0).integers(1000, 9000, (6, 8))
Y, X = 10 + 2.0 * np.arange(6), 30 + 3.0 * np.arange(8)
BODY = "".join(f"{x} {y} {STORED[j, i]}\n" for j, y in enumerate(Y) for i, x in enumerate(X))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.nc"


def labelled(values=STORED, name="z", **attrs):
    coordinates = {"y": ("y", Y, {"units": "m"}), "x": ("x", X, {"units": "m"})}
    return xr.DataArray(values, coordinates, ("y", "x"), name, attrs)


@pytest.mark.filterwarnings("ignore:.*valid range")
@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "f4", "f8"])
@pytest.mark.parametrize("packing", [{}, {"scale_factor": 0.25, "add_offset": -700.0}, {"scale_factor": -2.0}])
@pytest.mark.parametrize("limits", [{}, {"valid_range": [2000, 8000]}, {"valid_min": 2000}, {"valid_max": 8000}])
def test_gaps_and_packing_are_those_of_the_netcdf_library(path, dtype, packing, limits):
    labelled().coords.to_dataset().to_netcdf(path, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("z", dtype, ("y", "x"))
        variable[:5] = STORED[:5]  # The last row is never written.
        variable.setncatts(packing | {key: np.array(value, dtype) for key, value in limits.items()})
    with netCDF4.Dataset(path) as file:
        expected = file["z"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[5]).all()
    np.testing.assert_array_equal(read_grid(path), expected)
    for decoded in (True, False):
        array = xr.load_dataarray(path, mask_and_scale=decoded)
        before = array.copy(deep=True)
        np.testing.assert_array_equal(as_grid(array, "topography", [])[0], expected)
        xr.testing.assert_identical(array, before)


def test_a_valid_range_in_unpacked_units_and_its_warning():
    array = labelled(STORED.astype("i2"), scale_factor=0.5, valid_range=[0.0, 4000.0])
    with pytest.warns(InputWarning, match="outside the declared valid range"):
        grid, _ = as_grid(array, "topography", [])
    np.testing.assert_array_equal(grid, np.where(STORED > 8000, np.nan, STORED / 2))


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (labelled(positive="down", units="km"), -1e3 * STORED),
        (labelled(standard_name="sea_floor_depth_below_geoid"), -STORED),
        (labelled(name="depth"), -STORED),
        (labelled(-STORED, name="depth"), -STORED),
        (labelled(positive="down", units="mGal"), STORED),
        (labelled(name="moho_depth"), STORED),
        (labelled(long_name="elevation resampled to 20 km"), STORED),
        (labelled(long_name="elevation smoothed over a few km"), STORED),
        (labelled(long_name="elevation (20 km)"), STORED),
        (labelled(long_name="surface elevation in km"), 1e3 * STORED),
    ],
)
def test_direction_and_unit_apply_once(path, array, expected):
    array.to_netcdf(path)
    np.testing.assert_array_equal(read_grid(path), expected)
    np.testing.assert_array_equal(as_grid(read_grid(path), "topography", [])[0], expected)


def test_a_moho_stays_a_depth_and_assumptions_are_noted(path):
    moho = labelled(positive="down", units="m")
    moho.to_netcdf(path)
    for source in (path, moho, read_grid(path)):
        np.testing.assert_allclose(number_or_field(source, "moho_depth", labelled(), None, []), STORED)
        notes = []
        as_grid(source, "topography", notes)
        assert "topography: turned depths, positive down, into heights" in notes


@pytest.mark.parametrize("as_coordinate", [True, False])
def test_upward_is_the_height_of_observation(path, as_coordinate):
    dataset = xr.Dataset({"gravity": labelled(), "upward": labelled(np.full(STORED.shape, 1e4))})
    (dataset.set_coords("upward") if as_coordinate else dataset).to_netcdf(path)
    assert read_grid(path).height == 1e4


@pytest.mark.parametrize("dims", [("a", "b"), ("i", "j")])
@pytest.mark.parametrize("names", [("longitude", "latitude"), ("projection_x_coordinate", "projection_y_coordinate")])
def test_axes_known_only_by_standard_name(path, dims, names):
    unit = {} if names[0] == "longitude" else {"units": "m"}
    east = (dims[0], X, {"standard_name": names[0]} | unit)
    north = (dims[1], Y, {"standard_name": names[1]} | unit)
    xr.Dataset({"z": (dims, STORED.T), "a": east, "b": north}).to_netcdf(path)
    grid = read_grid(path)
    np.testing.assert_array_equal(grid, STORED)
    np.testing.assert_array_equal(grid[grid.dims[1]], X)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("lon lat depth (m)", -1),
        ("lon lat depth_fathoms", -1.8288),
        ("lon lat Bouguer (µm/s²)", 0.1),
        ("lon lat height\uff08km\uff09", 1e3),
        ("lon lat height {km}", 1e3),
        ("lon lat height(km a.s.l.)", 1e3),
        ("lon lat height_ft_asl", 0.3048),
        ("lon lat elev-km", 1e3),
        ("lon lat elevKm", 1e3),
        ("# Topography (km)\nlon lat z", 1e3),
        ("# depth in m\nlon lat z", -1),
        ("# units: m, positive down\nlon lat z", -1),
        ("lon,lat,z\nunits,,km", 1e3),
        ("lon lat bouguer_um_s2", 0.1),
        ("lon lat g [m·s⁻²]", 1e5),
        ("lon lat topography_20_km", 1),
        ("# units: km\nlon lat z", 1e3),
        ("# z_units = feet\nlon lat z", 0.3048),
        ("# units: deg deg km", 1e3),
        ("# coordinates in degrees and heights in km", 1e3),
        ("# gravity at 10 km, spacing in km\nlon lat z", 1),
    ],
)
def test_a_header_states_the_values(path, header, factor):
    path.write_text(f"{header}\n{BODY}", encoding="utf-8")
    grid = read_grid(path)
    assert grid.dims == ("lat", "lon")
    np.testing.assert_allclose(grid, STORED * factor)


def test_a_unit_that_may_be_of_the_coordinates_warns(path):
    path.write_text(f"# units: km\n{BODY}")
    with pytest.warns(InputWarning, match="as the unit of the values"):
        np.testing.assert_array_equal(read_grid(path, coordinate_unit="m"), STORED * 1e3)


def test_spanish_headings(path):
    path.write_text("Latitud,Longitud,Altura\n" + BODY.replace(" ", ","))
    np.testing.assert_array_equal(read_grid(path), STORED.T)


def test_the_esri_default_marks_gaps(path):
    path.write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n-9999 -9900\n-9999 40\n")
    np.testing.assert_array_equal(read_grid(path, coordinate_unit="m"), [[np.nan, 40], [np.nan, -9900]])
    assert read_grid(path, coordinate_unit="m", nodata=np.nan)[0, 0] == -9999


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize("south", [0.35, -1.4])
def test_mercator_rows_are_resampled(path, as_text, south):
    latitude = np.degrees(2 * np.arctan(np.exp(south + np.radians(0.1) * np.arange(90))) - np.pi / 2)[::-1]
    values = np.outer(np.sin(2 * latitude), X)
    values[40, 0] = np.nan
    array = xr.DataArray(values, {"lat": latitude, "lon": X}, name="z")
    if as_text:
        array.to_dataframe().to_csv(path, float_format="%.4f")
    else:
        array.to_netcdf(path)
    grid = read_grid(path)
    np.testing.assert_allclose(grid.lat, np.linspace(latitude[-1], latitude[0], 90), atol=1e-4)
    # A line between the rows would be out by 0.05 or more.
    np.testing.assert_allclose(grid[:, 1:], np.outer(np.sin(2 * grid.lat), X[1:]), atol=0.01)
    assert 1 <= np.isnan(grid).sum() <= 3
    assert "Mercator" in grid.reading_notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n".join(" ".join(map(str, row)) for row in STORED), "bare matrix of 6 x 8"),
        (BODY.replace(" ", " km,"), "cells hold units"),
        (BODY.replace(" ", " km "), "cells hold units"),
        (BODY.replace(" ", ";").replace("\n", " m\n"), "cells hold units"),
        (BODY.replace(str(STORED[0, 0]), "#DIV/0!", 1), "line 1: .*failed formula"),
        ("x,y,z\n" + BODY.replace("30.0", "#DIV/0!", 1).replace(" ", ","), "line 2: .*failed formula"),
        ("MATLAB 7.3 MAT-file", "option -v7"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        read_grid(path, coordinate_unit="m")
