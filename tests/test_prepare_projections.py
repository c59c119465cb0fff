"""Windows hold lengths on the ground, whatever the projection and the body. PROJ's own aeqd is the reference."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import jaxflex as jf
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.patch import Place
from jaxflex.prepare.resampling import tabulated
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.wavelet_nodes import choose_nodes

WINDOW = 800e3
MARS = jf.sphere.MARS.plate
FEET = "+proj=lcc +lat_1=33 +lat_2=45 +lon_0=-96 +ellps=GRS80 +units=us-ft"
DISTORTED = {
    "Mercator": ("EPSG:3857", 10, 60),
    "Mercator across the date line": ("EPSG:3395", 179, -50),
    "plate carree": ("EPSG:4087", 20, 55),
    "polar stereographic at the pole": ("EPSG:3031", 0, -90),
    "polar stereographic, turned": ("EPSG:3413", 60, 55),
    "Albers": ("EPSG:5070", -110, 62),
    "Lambert in feet": (FEET, -80, 60),
    "Lambert on grads": ("EPSG:27572", 5, 62),
    "sinusoidal, sheared": ("ESRI:54008", 40, 40),
    "Mars, equirectangular": ("IAU_2015:49910", 30, 45),
}


def ripples(y, x):
    return 100 * np.cos(2 * np.pi * x / 310e3 + 1) + 70 * np.sin(2 * np.pi * (y + 0.3 * x) / 270e3)


def ground_grid(crs, longitude, latitude, cell=15e3, count=201):
    """A grid of `ripples` on the ground about a point, with y along the map's, and that point on the map."""
    system = pyproj.CRS(crs)
    proj = pyproj.Proj(crs, preserve_units=False)
    center = proj(longitude, latitude)
    x, y = (middle + cell * (np.arange(count) - count // 2) for middle in center)
    figure = system.ellipsoid
    plane = pyproj.Proj(
        proj="aeqd", lon_0=longitude, lat_0=latitude, a=figure.semi_major_metre, b=figure.semi_minor_metre
    )
    east, north = plane(*proj(*np.meshgrid(x, y), inverse=True))
    up = np.arctan2(*plane(*proj(center[0], center[1] + 100, inverse=True)))
    values = ripples(north * np.cos(up) + east * np.sin(up), east * np.cos(up) - north * np.sin(up))
    unit = system.axis_info[0].unit_conversion_factor
    grid = xr.DataArray(values, {"y": y / unit, "x": x / unit}, ("y", "x"), attrs={"crs": crs})
    return grid, (center[0] / unit, center[1] / unit)


def survey(grid, **options):
    if "IAU" in grid.attrs.get("crs", ""):
        options = {"plate": MARS} | options
    return Survey(grid, grid, SurveyOptions(**{"gravity_kind": "moho-relief"} | options))


def assert_true_to_ground(pair):
    np.testing.assert_allclose(pair.topography, ripples(pair.y[:, None], pair.x), atol=0.5)
    np.testing.assert_allclose([np.diff(pair.y).mean(), np.diff(pair.x).mean()], pair.spacing)


@pytest.mark.parametrize("case", DISTORTED)
def test_a_window_has_the_lengths_of_the_ground(case):
    grid, center = ground_grid(*DISTORTED[case])
    pair = survey(grid).cut(center, WINDOW)
    assert_true_to_ground(pair)
    np.testing.assert_allclose(np.multiply(pair.topography.shape, pair.spacing), WINDOW, atol=max(pair.spacing) / 2)
    assert pair.resolved_wavelength >= 4.25 * max(pair.spacing)
    assert "on the ground" in pair.notes[-1]


def test_the_whole_grid_gives_the_largest_window_inside_it():
    grid, center = ground_grid("EPSG:3857", 10, 60, cell=40e3, count=65)
    mercator = survey(grid)
    pair = mercator.cut()
    assert pair.spacing == pytest.approx((20e3, 20e3), rel=0.005)
    inner = np.s_[3:-3, 3:-3]  # The grid is mirrored at its edges.
    np.testing.assert_allclose(pair.topography[inner], ripples(pair.y[:, None], pair.x)[inner], atol=0.5)
    sides = np.multiply(pair.topography.shape, pair.spacing)
    assert mercator.holds(center, sides)
    with pytest.raises(jf.InputError, match="size is on the ground"):
        mercator.cut(center, sides + 40e3)


@pytest.mark.parametrize(("crs", "place"), [("EPSG:32633", (15, 50)), ("EPSG:3395", (0, 0)), ("EPSG:3031", (0, -71))])
def test_a_window_of_true_scale_keeps_its_cells(crs, place):
    grid, center = ground_grid(crs, *place)
    stated = survey(grid).cut(center, 600e3)
    bare = survey(grid.drop_attrs()).cut(center, 600e3)
    np.testing.assert_array_equal(stated.topography, bare.topography)
    assert (stated.spacing, stated.resolved_wavelength) == (bare.spacing, 0)


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "handedness"),
    [
        ("EPSG:32633", 18, 50, 1),
        ("EPSG:3413", 60, 55, 1),
        ("EPSG:3031", -120, -75, 1),
        (FEET, -80, 60, 1),
        ("ESRI:54008", 40, 40, 1),
        ("+proj=utm +zone=33 +ellps=WGS84 +axis=wnu", 18, 50, -1),
        ("+proj=utm +zone=33 +ellps=WGS84 +axis=wsu", 18, 50, 1),
    ],
)
def test_the_orientation_of_a_window_turns_its_directions_into_azimuths(crs, longitude, latitude, handedness):
    system = pyproj.CRS(crs)
    to_map = pyproj.Transformer.from_crs(system.geodetic_crs, system, always_xy=True).transform
    center = to_map(longitude, latitude)
    y, x = (middle + 15e3 * np.arange(-40, 41) for middle in center[::-1])
    grids = survey(xr.DataArray(ripples(y[:, None], x), {"y": y, "x": x}, ("y", "x"), attrs={"crs": crs}))
    found = grids.orientation(center, 105e3)
    assert found.handedness == handedness

    # A short geodesic in the direction that was found runs straight up the map.
    across, along = np.subtract(to_map(*system.get_geod().fwd(longitude, latitude, found.azimuth, 100)[:2]), center)
    assert np.degrees(np.arctan2(across, along)) == pytest.approx(0, abs=2e-3)

    # One at any other azimuth has that azimuth in the window too.
    end_x, end_y = np.array(to_map(*system.get_geod().fwd(longitude, latitude, 70, 100)[:2]))
    up, right = grids.layout.from_middle(Place(center, (105e3, 105e3)), end_y, end_x)
    azimuth = found.azimuth + found.handedness * np.degrees(np.arctan2(right, up))
    assert azimuth % 360 == pytest.approx(70, abs=2e-3)


def test_the_y_axis_is_true_north_or_grid_north_or_unknown():
    assert survey(lonlat_grid("EPSG:4326", 6371e3).drop_attrs(deep=False)).orientation((2, -3), 300e3) == (0, 1)
    grid, center = ground_grid("EPSG:32633", 18, 50, count=41)
    assert survey(grid.drop_attrs()).orientation(center, 105e3) is None
    convergence = pyproj.Proj("EPSG:32633").get_factors(18, 50).meridian_convergence
    assert survey(grid).orientation() == pytest.approx((convergence, 1), abs=1e-3)


@pytest.mark.parametrize("crs", ["+proj=ortho +lat_0=40 +R=6371000", "ESRI:54009"])
def test_a_window_off_the_edge_of_the_map_is_refused(crs):
    y, x = 200e3 * np.arange(-50, 51), 200e3 * np.arange(-95, 96)
    grids = survey(xr.DataArray(ripples(y[:, None] / 9, x / 9), {"y": y, "x": x}, ("y", "x"), attrs={"crs": crs}))
    assert np.isfinite(grids.cut((1000e3, 3000e3), 2000e3).topography).all()
    for place in ({}, {"center": (17e6, 8e6), "window": 2000e3}):
        with pytest.raises(jf.InputError, match=r"can show|too much of the globe"):
            grids.cut(**place)


def test_a_window_around_a_pole_needs_the_pole_in_its_grid():
    lat, lon = np.arange(60, 88.1, 0.5), np.arange(0, 360.0)
    grids = survey(xr.DataArray(lat[:, None] + np.cos(np.radians(lon)), {"lat": lat, "lon": lon}))
    assert grids.holds((0, 75), 1500e3)
    assert not grids.holds((0, 89), 1500e3)  # Its outline lies inside the grid all the way round.


@pytest.mark.parametrize(("function", "is_smooth"), [(np.exp, True), (np.abs, False)])
def test_only_smooth_functions_are_interpolated(function, is_smooth):
    y, x = np.linspace(-1, 1, 70), np.linspace(0, 1, 50)
    evaluated = []

    def counted(y, x):
        evaluated.append(y.size * x.size)
        return function(y + x / 3)

    np.testing.assert_allclose(tabulated(counted, y, x, 1e-12), function(y[:, None] + x / 3), rtol=0, atol=1e-12)
    assert (sum(evaluated) < y.size * x.size) == is_smooth


def test_short_waves_are_not_aliased_where_the_map_is_finer_than_the_window():
    y = 30e3 * np.arange(340)
    x = 30e3 * np.arange(100)
    values = np.broadcast_to(np.cos(2 * np.pi * (x + 15e3) / 75e3), (y.size, x.size))  # 37.5 km on the ground at 60 N.
    grid = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), attrs={"crs": "EPSG:3857"})
    pair = survey(grid).cut((1500e3, 8400e3), 600e3)
    assert pair.spacing == pytest.approx((30e3, 30e3))
    assert np.abs(pair.topography).max() < 0.02


def test_the_windows_of_a_map_share_one_shape_and_band():
    grid, _ = ground_grid("EPSG:3031", 0, -78, cell=20e3, count=151)
    area = Area(survey(grid), 600e3, 500e3, None, False)
    positions = area.window_centers().positions()
    pairs = [area.cut(center) for center in positions]
    assert {"on the ground" in pair.notes[-1] for pair in pairs} == {True, False}
    assert len({(pair.topography.shape, pair.spacing, pair.resolved_wavelength) for pair in pairs}) == 1


@pytest.mark.parametrize("in_region", [False, True])
def test_wavelet_nodes_lie_where_the_map_says(in_region):
    grid, (x, y) = ground_grid("EPSG:3857", 10, 60)
    region = (x - 4e5, x + 4e5, y - 4e5, y + 4e5) if in_region else None
    nodes = choose_nodes(survey(grid), 60e3, region, land_only=False)
    assert nodes.centers.chosen.mean() > (0.99 if in_region else 0.6)
    map_x, map_y = nodes.centers.positions().T
    to_plane = pyproj.Transformer.from_crs("EPSG:3857", "+proj=aeqd +lon_0=10 +lat_0=60 +datum=WGS84", always_xy=True)
    east, north = to_plane.transform(map_x, map_y)
    half_cell = 0.501 * max(nodes.pair.spacing)
    np.testing.assert_allclose(nodes.pair.x[nodes.columns], east, atol=half_cell)
    np.testing.assert_allclose(nodes.pair.y[nodes.rows], north, atol=half_cell)


def lonlat_grid(crs, radius):
    degrees = np.degrees(20e3 / radius) * np.arange(-40, 41)
    east, north = pyproj.Proj(proj="aeqd", R=radius)(*np.meshgrid(degrees, degrees))
    coordinates = {
        "lat": ("lat", degrees, {"units": "degrees_north"}),
        "lon": ("lon", degrees, {"units": "degrees_east"}),
    }
    return xr.DataArray(ripples(north, east), coordinates, ("lat", "lon"), attrs={"crs": crs})


@pytest.mark.parametrize(
    ("crs", "radius", "advice"),
    [
        ("IAU_2015:49900", 3396190, r"Mars.*MARS\.plate \(--surface-gravity 3\.73"),
        ("IAU_2015:30100", 1737400, r"MOON\.plate"),
        ("+proj=longlat +R=2634000", 2634000, "a body of radius 2634 km"),
    ],
)
def test_another_body_has_its_own_degree_and_asks_for_its_plate(crs, radius, advice):
    grid = lonlat_grid(crs, radius)
    with pytest.warns(jf.InputWarning, match=advice):
        other = survey(grid, plate=jf.Plate())
    pair = other.cut((0, 0), 1280e3)
    assert pair.topography.shape == (64, 64)
    assert_true_to_ground(pair)
    assert pair.resolved_wavelength == pytest.approx(85e3)
    assert any("Earth's surface gravity" in note for note in pair.notes)

    own = survey(grid, plate=MARS)
    assert own.cut((0, 0), 1280e3).plate == MARS
    assert not any("surface gravity" in note for note in own.notes)
    centers = Area(own, 400e3, 200e3, None, False).window_centers()
    np.testing.assert_allclose(np.radians(np.diff(centers.y)) * radius, 200e3)


def test_a_moho_in_degrees_serves_a_projected_grid_of_another_body():
    grid, center = ground_grid("IAU_2015:49910", 0, 5, count=41)
    moho = lonlat_grid("IAU_2015:49900", 3396190)
    moho = moho.copy(data=np.broadcast_to(40e3 + 1e3 * moho.lat.values[:, None], moho.shape))
    assert survey(grid, moho_depth=moho).cut(center, 315e3).plate.moho_depth == pytest.approx(45e3, abs=20)


def test_what_holds_only_on_the_earth_is_refused_elsewhere():
    mars = lonlat_grid("IAU_2015:49900", 3396190)
    with pytest.raises(jf.InputError, match="normal gravity of the Earth"):
        survey(mars, gravity_kind="observed", observation_height=0.0)
    with pytest.raises(jf.InputError, match="radius 3396 km, and that of the gravity on one of 6371 km"):
        Survey(mars, mars.assign_attrs(crs="EPSG:4326"), SurveyOptions(gravity_kind="moho-relief"))


@pytest.mark.parametrize("method", ["likelihood", "multitaper", "wavelet-coherence"])
@pytest.mark.parametrize("geographic", [False, True])
def test_a_step_below_one_cell_is_refused(method, geographic):
    grid = lonlat_grid("EPSG:4326", 6371e3) if geographic else ground_grid("EPSG:32633", 15, 50, count=101)[0]
    with pytest.raises(jf.InputError, match=r"160 m is less than one cell.*km or degrees"):
        jf.map(grid, grid, gravity_kind="moho-relief", method=method, step=160)
