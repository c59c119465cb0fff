"""Reading files that other programs wrote."""

import numpy as np
import pytest
import xarray as xr

from jaxflex import InputError, InputWarning
from jaxflex.io import read_grid


def test_one_grid_in_every_format(data):
    folder = data / "formats" / "same-grid"
    paths = [path for path in folder.iterdir() if path.suffix != ".prj"]
    assert len(paths) == 12
    with xr.open_dataarray(folder / "seaus_nc4.grd", engine="netcdf4") as expected:
        for path in paths:
            grid = read_grid(path, coordinate_unit="degree" if "surfer" in path.name else None)
            np.testing.assert_array_equal(grid, expected, err_msg=path.name)
            for dim in ("lat", "lon"):
                np.testing.assert_allclose(grid[dim], expected[dim], rtol=0, atol=1e-9, err_msg=path.name)


@pytest.mark.parametrize(
    ("name", "unit", "shape", "corner", "extremes", "gaps"),
    [
        ("earth/crust1-moho-depth.nc", None, (180, 360), (-89.5, -179.5), (7400, 74810), 0),
        ("earth/earth-topography-10arcmin.nc", None, (1081, 2161), (-90, -180), (-10023, 6082), 0),
        ("formats/AK_gulf_grav.nc", None, (165, 420), (52.51667, -148.98333), (-107.412, 189.851), 0),
        ("formats/HI_topo_04.nc", None, (85, 181), (18, 195), (-5784, 2804), 0),
        ("formats/Kilauea.utm.nc", None, (793, 857), (2129880, 254340), (0, 1505), 20656),
        ("formats/SRTMGL3_boulder.asc", "deg", (144, 144), (40.09083, -105.56), (2186, 3345), 0),
        ("formats/earth_relief_20m_holes.grd", None, (31, 31), (0, 0), (-4929.5, 1601), 171),
        ("formats/grav.V18.par.surf.1km.sq.nc", "m", (160, 160), (-78e3, -84e3), (-60.0232, 33.8267), 0),
        ("formats/hugo_site.asc", "m", (55, 76), (5, 5), (1660, 1711), 2028),
        ("formats/mb.par.surf.1km.sq.nc", "m", (160, 160), (-78e3, -84e3), (-5021.01, -2200.43), 0),
        ("formats/sample1.binary.grd", "m", (3, 4), (0, 0), (0, 3), 1),
        ("formats/sample1.surfer7.grd", "m", (3, 4), (0, 0), (0, 3), 1),
        ("formats/small_dem_3m_merged.tif", None, (245, 574), (4615046.54, 425049.18), (29332, 31000), 52119),
        ("formats/static_earth_relief.nc", None, (14, 8), (-23.5, -54.5), (190, 981), 0),
        ("formats/surfer-6-ascii-tiny.grd", "m", (10, 10), (0, 0), (25, 97.19), 0),
        ("formats/surfer-6-ascii.grd", "m", (182, 222), (0, 0), (-251.926, 175.437), 0),
        ("hawaii/eigen-6c3stat-havai.gdf", None, (151, 151), (13, 195), (978002.68, 979244.91), 0),
        ("hawaii/etopo1-havai.gdf", None, (151, 151), (13, 195), (-6331.636, 3807.7438), 0),
    ],
)
def test_samples(data, name, unit, shape, corner, extremes, gaps):
    grid = read_grid(data / name, coordinate_unit=unit)
    assert (grid.shape, grid.isnull().sum()) == (shape, gaps)
    np.testing.assert_allclose([grid[dim][0] for dim in grid.dims], corner, rtol=1e-6)
    np.testing.assert_allclose([grid.min(), grid.max()], extremes, rtol=1e-5)


def test_heights_of_observation(data):
    assert read_grid(data / "earth" / "earth-gravity-10arcmin.nc").height == 10e3
    assert read_grid(data / "formats" / "icgem-sample.gdf").height == 1100
    assert read_grid(data / "formats" / "icgem-sample-with-height.gdf").height.sel(lat=28, lon=152) == 180


@pytest.mark.parametrize(("name", "error"), [("compress", 1e-5), ("float", 1e-5), ("short", 1e-3)])
def test_geosoft(data, name, error):
    grid, expected = (
        read_grid(data / "formats" / file, coordinate_unit="m") for file in (f"om_{name}.grd", "om_expected.nc")
    )
    xr.testing.assert_allclose(grid, expected, rtol=0, atol=error)


def test_rounded_text_with_the_north_row_first(data):
    path = data / "formats" / "north-america-topo-km.txt"
    x, y, z = np.loadtxt(path).T.reshape(3, 344, 365)[:, ::-1]
    grid = read_grid(path, coordinate_unit="km")
    np.testing.assert_array_equal(grid, z)
    np.testing.assert_allclose(grid.x, x[0] * 1e3, atol=10)
    np.testing.assert_allclose(grid.y, y[:, 0] * 1e3, atol=10)
    assert np.ptp(np.diff(grid.x)) < 1e-6


def test_undeclared_gaps_in_an_old_style_grid(data):
    with pytest.warns(InputWarning, match="-99999 in 6167 cells .* 722 more"):
        grid = read_grid(data / "formats" / "EMAG2_V2_1x1.grd")
    with xr.open_dataset(data / "formats" / "EMAG2_V2_1x1.grd", engine="scipy") as file:
        stored = file["z"].values.reshape(181, 361)[::-1]
    # No magnetic anomaly is near -50,000 nT, so this parts the data from the markers without the reader's rule.
    np.testing.assert_array_equal(grid, np.where(stored < -50e3, np.nan, stored))


@pytest.mark.parametrize(
    ("name", "cause"), [("formats/om_rotate.grd", "rotated by -30"), ("earth/EGM2008_90.gfc", "coefficients")]
)
def test_refused_samples(data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_grid(data / name)
