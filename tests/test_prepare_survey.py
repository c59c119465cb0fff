"""Projection, alignment, gravity reduction and doubts, each against an answer found another way."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import jaxflex as jf
from jaxflex import InputError, InputWarning
from jaxflex.physics.parker import relief_gravity
from jaxflex.prepare.download import earth_grids
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.reduction import Cover, Layer, equivalent_topography
from jaxflex.prepare.survey import Survey
from jaxflex.run import fit as fitting

SLAB = 2 * np.pi * 6.6743e-11 * 1e5
DEGREE = 6371e3 * np.pi / 180
NOISE = np.random.default_rng(0).normal(size=(2, 48, 48))
LAT, LON = np.arange(-90, 90.1, 1.0), np.arange(-180, 180.1, 1.0)


def wave(lon, lat):
    """A plane wave through the globe, about 1000 km long, so it is smooth across the poles."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.sin(40 * (np.cos(lat) * (0.6 * np.cos(lon) + 0.64 * np.sin(lon)) + 0.48 * np.sin(lat)))


def globe(lat=LAT, lon=LON, field=wave):
    return xr.DataArray(field(lon, lat[:, None]), {"lat": lat, "lon": lon}, ("lat", "lon"))


def flat(values, cell=10e3, start=0.0, **attrs):
    nodes = {d: (d, start + cell * np.arange(n), {"units": "m"}) for d, n in zip("yx", values.shape, strict=True)}
    return xr.DataArray(values, nodes, ("y", "x"), attrs=attrs)


def positions(pair, center):
    projection = pyproj.Proj(proj="aeqd", lon_0=center[0], lat_0=center[1], ellps="WGS84")
    return projection(*np.meshgrid(pair.x, pair.y), inverse=True)


def survey(topography, gravity=None, gravity_kind="bouguer", **options):
    return Survey(
        topography, topography if gravity is None else gravity, SurveyOptions(gravity_kind=gravity_kind, **options)
    )


@pytest.mark.parametrize("grid", [globe(), globe(LAT[:0:-1] - 0.5, np.arange(0.5, 360))], ids=["gridline", "pixel"])
def test_windows_anywhere_on_the_globe_are_pyprojs(grid):
    world, centers = survey(grid), [(20, 10), (180, -40), (-179, 0), (359, 60), (30, 90), (-100, -86)]
    with ThreadPoolExecutor(2) as pool:
        pairs = list(pool.map(lambda center: world.cut(center, (2300e3, 3100e3)), centers))
    for center, pair in zip(centers, pairs, strict=True):
        assert world.holds(center, (2300e3, 3100e3))
        assert (pair.topography.shape, pair.spacing) == world.geometry((2300e3, 3100e3))
        np.testing.assert_allclose(pair.topography, wave(*positions(pair, center)), atol=3e-3)
        assert pair.spacing == pytest.approx((DEGREE, DEGREE), rel=1e-6)


def test_the_resolved_wavelength_loses_what_a_cubic_spline_must():
    wavelength = survey(globe()).cut((0, 0), 2e6).resolved_wavelength
    assert wavelength == pytest.approx(4.25 * DEGREE, rel=1e-6)

    def ripple(lon, lat):
        return np.cos(2 * np.pi * lat * DEGREE / wavelength) + 0 * lon

    # Half a cell from the nodes, where the loss is greatest.
    pair = survey(globe(field=ripple)).cut((0, 0.5), 21 * DEGREE)
    truth = ripple(*positions(pair, (0, 0.5)))
    # The B-spline is (1, 4, 1) / 6 at the nodes, and (1, 23, 23, 1) / 48 between them.
    phase = 2 * np.pi / 4.25
    gain = (23 * np.cos(phase / 2) + np.cos(3 * phase / 2)) / 24 / ((2 + np.cos(phase)) / 3)
    assert np.vdot(pair.topography, truth) / np.vdot(truth, truth) == pytest.approx(gain, abs=1e-3)


def test_dense_longitudes_are_not_aliased():
    ripples = globe(field=lambda lon, lat: wave(lon, lat) + np.cos(np.radians(110 * lon)))
    pair = survey(ripples).cut((0, 78), 1500e3)
    np.testing.assert_allclose(pair.topography, wave(*positions(pair, (0, 78))), atol=3e-3)


def test_gaps_stay_gaps():
    grid = globe()
    pair = survey(grid.where((abs(grid.lat) > 2) | (abs(grid.lon) > 2))).cut((0, 0), 2000e3)
    distance = np.maximum(*np.abs(positions(pair, (0, 0))))
    assert np.isnan(pair.topography[distance < 2.9]).all()
    assert np.isfinite(pair.topography[distance > 3.1]).all()


def test_a_regional_grid_across_the_date_line():
    local = survey(globe(np.arange(10, 40.1, 0.5), np.arange(165, 200.1, 0.5)))
    np.testing.assert_allclose(local.cut((-175, 25), 1e6).gravity, local.cut((185, 25), 1e6).gravity)
    pair = local.cut(region=(170, -170, 15, 35))
    np.testing.assert_allclose(pair.topography, wave(*positions(pair, (180, 25))), atol=3e-3)

    def stays_inside(rows, columns):
        y, x = (pair.spacing[0] * (np.arange(count) - (count - 1) / 2) for count in (rows, columns))
        lon, lat = positions(SimpleNamespace(y=y, x=x), (180, 25))
        return max(np.abs(lon % 360 - 180).max(), np.abs(lat - 25).max()) <= 10.01

    rows, columns = pair.topography.shape
    assert stays_inside(rows, columns)
    assert not stays_inside(rows + 1, columns)
    assert not stays_inside(rows, columns + 1)
    assert local.cut().gravity.size > pair.gravity.size
    for center in [(167, 25), (180, 38), (0, 25)]:
        assert not local.holds(center, 1e6)
        with pytest.raises(InputError, match="outside the grid"):
            local.cut(center, 1e6)


def test_grids_of_other_extents_are_cropped_unchanged():
    with pytest.warns(InputWarning, match="kept 40 x 40"):
        pair = survey(flat(NOISE[0]), flat(NOISE[1], start=80e3)).cut()
    np.testing.assert_array_equal(pair.topography, NOISE[0, 8:, 8:])
    np.testing.assert_array_equal(pair.gravity, NOISE[1, :40, :40])
    assert pair.resolved_wavelength == 0


def test_a_finer_grid_is_filtered_to_the_coarser():
    x = 2e3 * np.arange(250) - 7e3
    fine = flat(np.sin(x / 20e3) + np.sin(2 * np.pi * x[:, None] / 11e3), 2e3, -7e3)
    with pytest.warns(InputWarning, match="resampled topography"):
        pair = survey(fine, flat(NOISE[1])).cut()
    np.testing.assert_allclose((pair.topography - np.sin(pair.x / 20e3))[6:-6, 6:-6], 0, atol=5e-3)
    np.testing.assert_array_equal(pair.gravity, NOISE[1])


@pytest.mark.parametrize(
    "other", [globe(lon=LON + 180), globe(np.arange(-20.25, 20, 0.5), np.arange(160.25, 205, 0.5))]
)
def test_longitude_conventions_and_registrations_meet(other):
    for grids in ((globe(), other), (other, globe())):
        with pytest.warns(InputWarning, match="different nodes"):
            pair = survey(*grids).cut((-178, 0), 2e6)
        for values in (pair.topography, pair.gravity):
            np.testing.assert_allclose(values, wave(*positions(pair, (-178, 0))), atol=3e-3)


@pytest.mark.parametrize(("level", "error"), [(6e3, 0.2), (None, 3.0)], ids=["level", "on the ground"])
def test_parkers_series_is_the_pull_of_a_ridge(level, error):
    def ridge(x):
        return 4e3 * np.exp(-((x / 10e3) ** 2))

    x, source = 2e3 * np.arange(-300, 300.0), np.arange(-60e3 + 5, 60e3, 10)
    z = ridge(x) if level is None else np.full(x.shape, level)
    got = relief_gravity(np.tile(ridge(x), (2, 1)), (2e3, 2e3), level or np.tile(z, (2, 1)), 2670)[0]
    # Newton's law for thin vertical sheets.
    near = slice(280, 320)
    offset, z = x[near, None] - source, z[near, None]
    pull = np.log((offset**2 + z**2) / (offset**2 + (z - ridge(source)) ** 2)).sum(1) * 10 * 2670 * SLAB / (2 * np.pi)
    np.testing.assert_allclose(got[near], pull, atol=error)


def test_an_island_under_ice_leaves_no_bouguer_anomaly():
    x, source = 4e3 * np.arange(-300, 300.0), np.arange(-400e3 + 25, 400e3, 50)

    def surface(x):
        return -4e3 + 7e3 * np.exp(-((x / 60e3) ** 2))

    def ice(x):
        return 1e3 * np.exp(-((x / 15e3) ** 2))

    def sheets(low, high):
        offset = x[:, None] - source
        return np.log((offset**2 + (1e4 - low) ** 2) / (offset**2 + (1e4 - high) ** 2)).sum(1) * 50 / (2 * np.pi)

    top, bed = surface(source), surface(source) - ice(source)
    pull = 2670 * sheets(-4e3, bed) + 917 * sheets(bed, top) - 1030 * sheets(-4e3, np.minimum(top, 0)) - 1640 * 4e3
    heights, gravity, thickness = (flat(np.tile(row, (4, 1)), 4e3) for row in (surface(x), SLAB * pull, ice(x)))
    options = {"ocean": True, "ice_thickness": thickness, "moho_depth": 15e3, "observation_height": 1e4}
    island = survey(heights, gravity, "free-air", **options)
    pair = island.cut(region=(1000e3, 1400e3, 0, 12e3))
    assert island.gravity_kind == "bouguer"
    np.testing.assert_allclose(island.cut().gravity, 0, atol=0.3)
    # Relief beyond a window's margin is unknown to it, which leaves a smooth error of about 1% of the island's pull.
    assert np.ptp(pair.gravity) < 2
    h, t = surface(x[250:351]), ice(x[250:351])
    weight = 2670 * (h - t) + 917 * t + 1030 * np.maximum(-h, 0)
    np.testing.assert_allclose(pair.topography[0] * pair.plate.surface_contrast, weight)
    np.testing.assert_allclose([pair.plate.water_density, pair.plate.water_depth], [1030 * np.mean(h < 0), -h.mean()])


def test_equivalent_topography_weighs_what_a_stack_of_layers_does():
    surface = np.array([500.0, -2000.0])
    cover = Cover((Layer(np.array([300.0, 0.0]), 917.0), Layer(np.array([100.0, 1000.0]), 2200.0)), ocean=True)
    plate = jf.Plate(crust_density=2700.0)
    # Each column's mass above a depth of 3 km, less that of crust up to sea level.
    land = 917 * 300 + 2200 * 100 + 2700 * 3100 - 2700 * 3000
    sea = 1030 * 2000 + 2200 * 1000 - 2700 * 3000
    np.testing.assert_allclose(equivalent_topography(surface, cover, plate), np.array([land, sea]) / 2700)


@pytest.mark.parametrize(("level", "water"), [(-4e3, 1030), (900, 0)])
def test_pure_sea_and_pure_land_keep_their_heights(level, water):
    heights = flat(level + 100 * NOISE[0])
    pair = survey(heights, flat(NOISE[1]), ocean=True, moho_depth=12e3).cut()
    np.testing.assert_allclose(pair.topography, heights)
    assert pair.plate.water_density == water
    assert pair.plate.water_depth == pytest.approx(-heights.values.mean() if water else 0)


@pytest.mark.parametrize("projected", [False, True])
def test_normal_gravity_is_somiglianas(projected):
    grid = flat(NOISE[0], start=3e5, crs="EPSG:32633") if projected else globe()
    lat = pyproj.Proj("EPSG:32633")(*np.meshgrid(grid.x, grid.y), inverse=True)[1] if projected else LAT[:, None]
    sine = np.sin(np.radians(lat)) ** 2
    normal = 978032.53359 * (1 + 0.00193185265241 * sine) / np.sqrt(1 - 0.00669437999013 * sine)
    gravity = (grid + normal - 0.3086 * 100).assign_coords(height=100.0)
    np.testing.assert_allclose(survey(grid, gravity, "observed").gravity, grid, atol=0.04)
    with pytest.warns(InputWarning, match="from normal gravity"):
        survey(grid, gravity, "observed", observation_height=10e3)


def test_grids_of_constants_give_each_window_its_mean():
    moho = globe(LAT[::5], LON[::5], lambda lon, lat: 40 + 0.1 * lat + 0 * lon).assign_attrs(units="km")
    density = (moho * 0 + 2.8).assign_attrs(units="g/cm3")
    pair = survey(globe(), moho_depth=moho, crust_density=density).cut((10, 30), 1e6)
    assert (pair.plate.moho_depth, pair.plate.crust_density) == pytest.approx((43e3, 2800), rel=1e-3)
    utm = survey(flat(NOISE[0], start=3e5, crs="EPSG:32633"), moho_depth=moho).cut()
    assert utm.plate.moho_depth == pytest.approx(40484, abs=5)
    assert utm.default_min_wavelength("bouguer", {"moho_depth": 10e3}) == 35e3


@pytest.mark.parametrize(
    ("grids", "options", "cause"),
    [
        ((globe(), flat(NOISE[0])), {}, "longitude and latitude but gravity is projected"),
        ((flat(NOISE[0], crs="EPSG:32633"), flat(NOISE[0], crs="EPSG:32634")), {}, "different projections"),
        ((globe(),), {}, "too much of the globe"),
        ((globe(),), {"spacing": 1e4}, "leave it out"),
        ((globe(),), {"gravity_kind": "observed"}, "give observation_height"),
        ((flat(NOISE[0]),), {"gravity_kind": "observed", "observation_height": 0}, "latitude"),
        ((flat(NOISE[0]),), {"moho_depth": 35}, "moho_depth is in m"),
        ((flat(NOISE[0]),), {"moho_depth": globe()}, "does not state its projection"),
        ((flat(NOISE[0]),), {"moho_depth": flat(NOISE[0] + 3e4, start=1e7)}, "no value where"),
    ],
)
def test_refusals_name_the_cause(grids, options, cause):
    with pytest.raises(InputError, match=cause):
        survey(*grids, **options).cut()


HILLS = 1500 + 300 * NOISE[0]


@pytest.mark.parametrize(
    ("heights", "gravity", "options", "doubt"),
    [
        (HILLS / 1e3, -0.1 * HILLS, {}, "in km"),
        (HILLS, -1e-6 * HILLS, {"gravity_kind": "free-air"}, "m/s"),
        (HILLS, -100 * HILLS, {}, "microGal"),
        (HILLS, 9.8e5 + NOISE[1], {}, "'observed'"),
        (HILLS, 30 * NOISE[0], {}, "'free-air'"),
        (HILLS, -0.1 * HILLS, {"gravity_kind": "free-air"}, "'bouguer'"),
        (HILLS - 6e3, 300 + NOISE[1], {}, "ocean=True"),
        (HILLS - 6e3, 300 + NOISE[1], {"ocean": True}, "default Moho"),
    ],
)
def test_values_that_look_wrong_are_doubted(heights, gravity, options, doubt):
    with pytest.warns(InputWarning, match=doubt):
        assert doubt in " ".join(survey(heights, gravity, spacing=1e4, **options).cut().notes)
    assert survey(heights, gravity, "moho-relief", spacing=1e4).cut().notes == ()


@pytest.mark.parametrize("kind", ["bouguer", "free-air"])
def test_random_fields_and_real_land_raise_no_doubt(kind, data):
    for first, second in 10.0 ** np.mgrid[-6:7:3, -6:7:3].reshape(2, -1).T:
        assert survey(first * NOISE[0], second * NOISE[1], kind, spacing=1e4).cut().notes == ()
    continent = survey(data / "north-america/topography.nc", data / f"north-america/{kind}.nc", kind)
    centers = [(x, y) for x in np.arange(-3e6, 2.9e6, 4e5) for y in np.arange(2.7e6, 8.2e6, 4e5)]
    heights = continent.topography.coarsen(x=20, y=20, boundary="trim").mean()
    land = [center for center in centers if heights.sel(x=center[0], y=center[1], method="nearest") > 0]
    assert len(land) > 50
    with warnings.catch_warnings(record=True, action="always") as doubts:
        for center in land:
            continent.cut(center, 400e3)
            continent.cut(center, 1280e3)
    assert not doubts


def test_fit_gets_the_prepared_window(monkeypatch):
    monkeypatch.setattr(fitting, "run_fit", lambda fit, notes: fit.problem)
    options = {"center": (0, 0), "window": 3e6, "ocean": True, "moho_depth": 15e3, "observation_height": 1e4}
    problem = jf.fit(globe(), globe() ** 2, gravity_kind="free-air", **options)
    assert (problem.model.gravity_kind, problem.model.observation_height) == ("bouguer", 1e4)
    assert (problem.model.plate.moho_depth, problem.domain.shortest) == pytest.approx((15e3, 4.25 * 111195))


def test_the_global_grids_agree_with_another_bouguer_anomaly(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "ensaio", None)
    center = (-105, 42)
    pair = Survey(*earth_grids(), SurveyOptions(gravity_kind="observed", ocean=True)).cut(center, 1280e3)
    other = jf.read_grid(data / "north-america/bouguer.nc")
    to_other = pyproj.Transformer.from_crs("EPSG:4326", other.attrs["crs"], always_xy=True)
    x, y = map(xr.DataArray, to_other.transform(*positions(pair, center)))
    assert pair.observation_height == 10e3
    # The other lies at sea level and is unfiltered, so only long waves can agree.
    theirs, ours = (gaussian_filter(values, 3).ravel() for values in (other.interp(x=x, y=y).values, pair.gravity))
    assert np.corrcoef(theirs, ours)[0, 1] > 0.98
    # A correlation is blind to a wrong density or height. A tenth of the Bouguer correction here is 16 mGal.
    assert np.polyfit(theirs, ours, 1)[0] == pytest.approx(1, abs=0.1)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=16)


def test_the_global_grids_come_from_ensaio_otherwise(tmp_path, monkeypatch):
    def offline(version):
        raise OSError("no route")

    globe().to_netcdf(tmp_path / "topography.nc")
    (2 * globe()).to_netcdf(tmp_path / "gravity.nc")
    ensaio = SimpleNamespace(
        fetch_earth_topography=lambda version: tmp_path / "topography.nc",
        fetch_earth_gravity=lambda version: tmp_path / "gravity.nc",
    )
    monkeypatch.delenv("JAXFLEX_DATA", raising=False)
    monkeypatch.setitem(sys.modules, "ensaio", ensaio)
    topography, gravity = earth_grids()
    np.testing.assert_array_equal(topography, globe())
    np.testing.assert_array_equal(gravity, 2 * globe())
    assert gravity["height"] == 10e3
    ensaio.fetch_earth_gravity = offline
    with pytest.raises(InputError, match="JAXFLEX_DATA"):
        earth_grids()
