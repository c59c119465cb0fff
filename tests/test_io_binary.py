"""Reading binary and geographic grids, and damaged files of every format."""

import struct
import warnings

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from jaxflex import InputError, InputWarning
from jaxflex.io import read_grid
from jaxflex.io.netcdf import check_heaps
from jaxflex.io.standard import is_geographic, source_scale, standardize, with_source_coordinates

VALUES = np.arange(12.0).reshape(3, 4) ** 2
Y, X = np.array([10.0, 12, 14]), np.array([1.0, 2, 3, 4])
GRID = xr.DataArray(VALUES, {"lat": Y, "lon": X}, ("lat", "lon"), "z")
NORTH_UP = rasterio.Affine(1, 0, 0.5, 0, -2, 15)


def geotiff(path, bands=(VALUES,), transform=NORTH_UP, **options):
    shape = {"width": 4, "height": 3, "count": len(bands), "dtype": "int16"}
    with rasterio.open(path, "w", "GTiff", crs="EPSG:4326", transform=transform, **shape, **options) as file:
        file.write(np.array(bands, np.int16)[:, ::-1])


def geosoft(path, size=(4, 3), rotation=0):
    header = struct.pack("<5i7d", 8, 2, *size, 1, 1, 2, 1, 10, rotation, 0, 1)
    path.write_bytes(header.ljust(512, b"\0") + VALUES.tobytes())


def surfer6(path, size=(4, 3)):
    path.write_bytes(struct.pack("<4s2h6d", b"DSBB", *size, 1, 4, 10, 14, 0, 121) + VALUES.astype("<f4").tobytes())


def surfer7(path, size=(4, 3)):
    grid = struct.pack("<4s3i8d", b"GRID", 72, *size[::-1], 1, 10, 1, 2, 0, 121, 0, 1.70141e38)
    path.write_bytes(struct.pack("<4s2i", b"DSRB", 4, 1) + grid + struct.pack("<4si", b"DATA", 96) + VALUES.tobytes())


def old_gmt(path, size=(4, 3)):
    ranges = {"x_range": ("side", [0.5, 4.5]), "y_range": ("side", [9.0, 15]), "dimension": ("side", list(size))}
    dataset = xr.Dataset({**ranges, "z": ("xysize", VALUES[::-1].ravel(), {"node_offset": 1})})
    dataset.to_netcdf(path, format="NETCDF3_CLASSIC")


def text(header, form):
    body = "".join(form.format(x, y, VALUES[j, i]) for j, y in enumerate(Y) for i, x in enumerate(X))
    return lambda path: path.write_text(header + body)


WRITERS = {
    "geotiff": geotiff,
    "geosoft": geosoft,
    "surfer6": surfer6,
    "surfer7": surfer7,
    "old-gmt": old_gmt,
    "netcdf3": lambda path: GRID.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "netcdf4": lambda path: GRID.to_netcdf(path, engine="netcdf4", encoding={"z": {"zlib": True}}),
    "xyz": text("lon,lat,z\n", "{0},{1},{2}\n"),
    "surfer-text": text("DSAA\n4 3\n1 4\n10 14\n0 121\n", "{2} "),
    "esri": lambda path: np.savetxt(
        path, VALUES[::-1], "%g", header="ncols 4\nnrows 3\nxllcenter 1\nyllcenter 10\ndx 1\ndy 2", comments=""
    ),
    "icgem": text(
        "latitude_parallels 3\nlongitude_parallels 4\n\nlongitude latitude g\n[deg.] [deg.] [mgal]\nend_of_head\n",
        "{0} {1} {2}\n",
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.txt"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_reads_whole_and_is_refused_or_read_when_damaged(path, kind):
    WRITERS[kind](path)
    xr.testing.assert_equal(read_grid(path, coordinate_unit="degree"), GRID)
    whole = path.read_bytes()
    places = st.integers(0, len(whole) - 1)

    @settings(max_examples=40, derandomize=True, database=None, deadline=None)
    @given(st.lists(st.tuples(places, st.binary(min_size=1, max_size=4)), max_size=4), st.none() | places)
    def damage(changes, length):
        content = bytearray(whole)
        for place, noise in changes:
            content[place : place + len(noise)] = noise
        path.unlink()
        path.write_bytes(content[:length])
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                grid = read_grid(path, coordinate_unit="degree")
        except InputError as error:
            assert path.name in str(error)
        else:
            assert all((np.diff(grid[dim]) > 0).all() for dim in ("lat", "lon"))
            if not changes and not whole.isascii():
                # Text may lose its last digits unnoticed, but a binary file that was only cut must not change.
                xr.testing.assert_equal(grid, GRID)

    damage()


@pytest.mark.parametrize("kind", ["geotiff", "geosoft", "surfer6", "surfer7", "old-gmt", "netcdf3", "netcdf4"])
def test_a_file_without_its_last_bytes_is_refused(path, kind):
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        read_grid(path, coordinate_unit="degree")


@pytest.mark.parametrize("write", [geosoft, surfer6, surfer7, old_gmt])
def test_an_absurd_size_is_refused(path, write):
    write(path, size=(30000, 20000))
    with pytest.raises(InputError, match="claims 20000 x 30000 cells, over the limit"):
        read_grid(path)


def test_a_small_netcdf_file_with_a_huge_empty_grid_is_refused(path):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        for dim in "yx":
            file.createDimension(dim, 10**9)
            file.createVariable(dim, "f8", (dim,), chunksizes=(10,))
        file.createVariable("z", "f4", ("y", "x"), chunksizes=(10, 10))
    with pytest.raises(InputError, match="over the limit"):
        read_grid(path)


def test_a_heap_that_would_hang_hdf5_is_refused(path):
    WRITERS["netcdf4"](path)
    content = bytearray(path.read_bytes())
    content[content.index(b"GCOL") + 24] = 200
    path.write_bytes(content)
    with pytest.raises(InputError, match="heap"):
        check_heaps(path)
    with pytest.raises(InputError, match="heap"):
        read_grid(path)


def test_geotiff_bands_are_unpacked(path):
    geotiff(path, (VALUES + 1, VALUES), nodata=4)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = (1, 0.5), (0, 3), ("m", "km")
    grid = read_grid(path, variable="band2")
    np.testing.assert_array_equal(grid, np.where(VALUES == 4, np.nan, VALUES * 500 + 3000))
    assert pyproj.CRS(grid.crs).to_epsg() == 4326
    with pytest.raises(InputError, match=r"several grids \('band1', 'band2'\)"):
        read_grid(path)


def test_rotated_grids_are_refused(path):
    turned = rasterio.Affine(1, 0.2, 0, 0.2, -1, 9)
    for write, options in ((geotiff, {"transform": turned}), (geosoft, {"rotation": 5})):
        write(path, **options)
        with pytest.raises(InputError, match="rotated"):
            read_grid(path)


def test_geographic_grids_ascend_across_the_date_line():
    source = GRID.assign_coords(lon=[179, 180, -179, -178], height=(("lat", "lon"), VALUES, {"units": "km"}))
    grid = standardize(source[::-1, ::-1].T, "grid")
    assert is_geographic(grid)
    assert (grid.lat.units, grid.lon.units, source_scale(grid)) == ("degrees_north", "degrees_east", (1, 1))
    np.testing.assert_array_equal(with_source_coordinates(grid).lon, [179, 180, 181, 182])
    np.testing.assert_array_equal(grid, VALUES)
    np.testing.assert_array_equal(grid.height, VALUES * 1e3)


def test_overruling_degrees_gives_notice_and_drops_the_crs():
    with pytest.warns(InputWarning, match="taken as km"):
        grid = standardize(GRID.assign_attrs(crs="WGS84"), "grid", coordinate_unit="km")
    assert grid.dims == ("y", "x")
    assert "crs" not in grid.attrs


def test_a_cf_grid_mapping_gives_the_crs_and_the_unit(path):
    mapping = {key: value for key, value in pyproj.CRS(32633).to_cf().items() if key != "crs_wkt"}
    grid = GRID.rename(lat="y", lon="x").assign_attrs(grid_mapping="utm")
    xr.Dataset({"z": grid, "utm": ((), 0, mapping)}).to_netcdf(path, engine="netcdf4")
    assert pyproj.CRS(read_grid(path).crs).to_epsg() == 32633


@pytest.mark.parametrize("layout", ["vectors", "transposed", "meshgrid", "ndgrid"])
def test_a_matlab_matrix_is_read_in_each_layout(tmp_path, layout):
    lon, lat = np.arange(10.0, 15), np.arange(44.0, 40, -1)
    axes = {"meshgrid": np.meshgrid(lon, lat), "ndgrid": np.meshgrid(lon, lat, indexing="ij")}.get(layout, (lon, lat))
    heights = 100 * lon + lat[:, None]
    stored = heights if layout in ("vectors", "meshgrid") else heights.T
    savemat(tmp_path / "a.mat", {"lon": axes[0], "lat": axes[1], "h": stored, "title": "relief"})
    grid = read_grid(tmp_path / "a.mat")
    assert grid.shape == (4, 5)
    np.testing.assert_array_equal(grid, (100 * grid.lon + grid.lat).T)


def test_a_matlab_matrix_without_axes_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"h": np.eye(4)})
    with pytest.raises(InputError, match="loadmat"):
        read_grid(tmp_path / "a.mat")
