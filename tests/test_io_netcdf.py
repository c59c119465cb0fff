"""Reading projected netCDF grids, and writing files atomically."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from jaxflex import InputError
from jaxflex.io import read_grid, write_atomically

VALUES = np.random.default_rng(0).normal(size=(30, 40))
Y, X = 100 + 20.0 * np.arange(30), -50 + 10.0 * np.arange(40)


def grid(unit="km", coordinate_unit="km"):
    attrs = {"units": coordinate_unit} if coordinate_unit else {}
    coordinates = {"y": ("y", Y, attrs), "x": ("x", X, attrs)}
    return xr.DataArray(VALUES, coordinates, ("y", "x"), "z", {"units": unit} if unit else {})


@pytest.fixture
def save(tmp_path):
    def save(array, **options):
        array.to_netcdf(tmp_path / "grid.grd", engine="netcdf4", **options)
        return tmp_path / "grid.grd"

    return save


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    "store",
    [
        lambda g: g,
        lambda g: g.T,
        lambda g: g[::-1, ::-1],
        lambda g: g.rename(x="easting", y="northing").T[:, ::-1],
        lambda g: g.expand_dims("time"),
    ],
)
def test_every_layout_reads_the_same(save, store, format):
    read = read_grid(save(store(grid()), format=format))
    assert read.dims == ("y", "x")
    assert (read.units, read.x.units, read.y.units) == ("m", "m", "m")
    np.testing.assert_array_equal(read, VALUES * 1e3)
    np.testing.assert_array_equal(read.x, X * 1e3)
    np.testing.assert_array_equal(read.y, Y * 1e3)


@pytest.mark.parametrize(
    ("stated", "given", "base", "factor"),
    [("m s-2", None, "mGal", 1e5), ("µGal", None, "mGal", 1e-3), ("z", "km", "m", 1e3), (None, None, None, 1)],
)
def test_values_are_converted_only_from_a_stated_unit(save, stated, given, base, factor):
    read = read_grid(save(grid(stated)), unit=given)
    assert read.attrs.get("units") == base
    np.testing.assert_allclose(read, VALUES * factor)


def test_coordinates_need_a_unit(save):
    path = save(grid(coordinate_unit=None))
    with pytest.raises(InputError, match="coordinate_unit or --coordinate-unit"):
        read_grid(path)
    np.testing.assert_array_equal(read_grid(path, coordinate_unit="km").x, X * 1e3)


def test_packed_values_and_gaps(save):
    gappy = grid("m").where(VALUES < 1)
    read = read_grid(save(gappy, encoding={"z": {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -32768}}))
    assert read.dtype == np.float64
    np.testing.assert_allclose(read, gappy.round(3), rtol=0, atol=1e-12)


def test_one_of_several_variables(save):
    path = save(xr.Dataset({"a": grid("m"), "b": grid("km"), "crs": 0}))
    np.testing.assert_allclose(read_grid(path, variable="b"), VALUES * 1e3)
    with pytest.raises(InputError, match=r"several grids \('a', 'b'\)"):
        read_grid(path)
    with pytest.raises(InputError, match="no grid named 'c'"):
        read_grid(path, variable="c")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (grid(coordinate_unit="degrees"), "cannot be degrees of latitude"),
        (grid("kelvin"), "'kelvin'"),
        (grid(coordinate_unit="mGal"), "not a known length"),
        (grid().drop_isel(x=7), "not evenly spaced"),
        (grid().drop_vars("x"), "no x coordinates"),
        (grid().expand_dims(time=2), "2-D"),
        (grid()[0], "no 2-D variable"),
    ],
)
def test_refused_grids(save, array, cause):
    with pytest.raises(InputError, match=cause):
        read_grid(save(array))


def test_refused_files(tmp_path):
    path = tmp_path / "grid.nc"
    with pytest.raises(InputError, match="no such file"):
        read_grid(path)
    with pytest.raises(InputError, match="cannot read"):
        read_grid(tmp_path)
    for content, cause in ((b"", "is empty"), (b"\x01\x02\x03", "not in a known format")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_grid(path)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_half_a_file_is_refused(save, format):
    path = save(grid(), format=format)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"is truncated|is damaged"):
        read_grid(path)


def test_north_america(data):
    import netCDF4

    path = data / "north-america" / "bouguer.nc"
    read = read_grid(path)
    assert (read.shape, read.units) == ((344, 365), "mGal")
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(read, file[read.name][:].filled(np.nan))
        np.testing.assert_array_equal(read.x, file["x"][:])
        np.testing.assert_array_equal(read.y, file["y"][:])


def test_reading_does_not_import_jax():
    subprocess.run([sys.executable, "-c", "import sys, jaxflex.io; sys.exit('jax' in sys.modules)"], check=True)


def test_a_file_is_replaced_whole_and_only_on_request(tmp_path):
    def interrupted(draft):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.txt"
    write_atomically(path, lambda draft: draft.write_text("old"))
    with pytest.raises(InputError, match="already exists"):
        write_atomically(path, lambda draft: draft.write_text("new"))
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, interrupted, overwrite=True)
    assert path.read_text() == "old"
    write_atomically(path, lambda draft: draft.write_text("new"), overwrite=True)
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]
