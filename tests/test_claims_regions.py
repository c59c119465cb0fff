"""Polygons, masks and grids find the right nodes. The expected nodes come from inequalities in their coordinates."""

import json
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.run.maps.places import Places
from jaxflex.run.maps.regions import select

LON, LAT = np.meshgrid(np.arange(-178.0, 180, 4), np.arange(-89.0, 90, 2))
TE = np.where(LAT < -76, 100e3, np.where(abs(LON) < 110, 20e3, 60e3))
ROUND = np.arange(-175, 180, 10)
EDGE = np.arange(-180, 181, 10)


def grid(values, lat=LAT[:, 0], lon=LON[0], dims=("lat", "lon")):
    return xr.DataArray(values, dict(zip(dims, (lat, lon), strict=True)), dims)


def as_map(te, draws=41):
    factors = xr.DataArray(np.exp(np.linspace(-0.1, 0.1, draws)), dims="draw")
    layers = {"te": te, "te_low": 0.9 * te, "te_high": 1.1 * te, "prior_share": 0 * te, "variation": 0 * te}
    return xr.Dataset(layers | {"te_draws": (te * factors).transpose("draw", ...)}, attrs={"jaxflex_content": "map"})


GLOBE = as_map(grid(TE))


def polygon(*rings, **members):
    return {"type": "Polygon", "coordinates": [np.array(ring, float).tolist() for ring in rings], **members}


def box(west, east, south, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def parallel(latitude, longitudes=ROUND):
    return [(longitude, latitude) for longitude in longitudes]


def nodes(region, te=GLOBE.te):
    return select(Places(te), region, None).nodes


def run(*words):
    return CliRunner().invoke(main, ["claim", *map(str, words)])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("claims") / "globe.nc"
    jf.save(GLOBE, path)
    return path


SHAPES = {
    "south cap": ([parallel(-70)], LAT < -70),
    "north cap from 0 to 360": ([parallel(60, ROUND + 180)], LAT > 60),
    "cap with both ends": ([parallel(60, EDGE)], LAT > 60),
    "cap of three corners": ([parallel(-70, [0, 120, -120])], LAT < -70),
    "cap along the pole": ([[*parallel(-70, EDGE), (180, -90), (-180, -90)]], LAT < -70),
    "cap with a hole on the date line": (
        [parallel(60), box(172, -172, 70, 80)],
        (LAT > 60) & ~((abs(LON) > 172) & (abs(LAT - 75) < 5)),
    ),
    "ring about a ring": ([parallel(10), parallel(-60)], (LAT < 10) & (LAT > -60)),
    "sector on the date line": ([[(160, -70), (-160, -70), (0, -90)]], (abs(LON) > 160) & (LAT < -70)),
    "wide sector": ([box(-120, 120, -90, -70)], (abs(LON) < 120) & (LAT < -70)),
    "wide belt": ([box(-100, 100, -20, 20)], (abs(LON) < 100) & (abs(LAT) < 20)),
    "wide belt with one long edge": (
        [[*parallel(20, range(-100, 101, 10)), (100, -20), (-100, -20)]],
        (abs(LON) < 100) & (abs(LAT) < 20),
    ),
    "whole belt": ([box(-180, 180, -20, 20)], abs(LAT) < 20),
    "whole globe": ([box(-180, 180, -90, 90)], LAT < 90),
    "over the date line": ([box(160, -160, 0, 20)], (abs(LON) > 160) & (abs(LAT - 10) < 10)),
    "past 180": ([box(100, 260, 0, 20)], (abs(LON) > 100) & (abs(LAT - 10) < 10)),
    "over Greenwich from 0 to 360": ([box(340, 20, 0, 20)], (abs(LON) < 20) & (abs(LAT - 10) < 10)),
    "corners on both sides of the date line": (
        [[*parallel(0, [160, 180, -180, -160]), *parallel(20, [-160, -180, 180, 160])]],
        (abs(LON) > 160) & (abs(LAT - 10) < 10),
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_polygon_holds_its_nodes_in_either_order_and_on_a_map_of_either_convention(name):
    rings, expected = SHAPES[name]
    np.testing.assert_array_equal(nodes(polygon(*rings)), expected)
    eastward = GLOBE.te.assign_coords(lon=GLOBE.lon % 360).sortby("lon")
    backward = polygon(*(ring[::-1] for ring in rings))
    np.testing.assert_array_equal(nodes(backward, eastward), np.roll(expected, 45, axis=1))


def test_a_choice_between_two_readings_is_told():
    assert "enclose the south pole" in jf.claims.mean(GLOBE, polygon(parallel(-70))).notes[0]
    assert "as written, over 200 degrees" in jf.claims.mean(GLOBE, polygon(box(-100, 100, -20, 20))).notes[0]
    assert "the short way" in jf.claims.mean(GLOBE, polygon(box(-150, 150, -20, 20))).notes[0]
    cut_off = polygon(np.c_[EDGE, -72 + 8 * np.cos(np.radians(EDGE))])
    assert "south pole is left out" in jf.claims.mean(GLOBE, cut_off).notes[0]
    assert not nodes(cut_off)[LAT < -80].any()


@pytest.mark.parametrize(
    ("crs", "edges"),
    [
        ("EPSG:3031", (-2e6, 2.5e6, -1.5e6, 2e6)),  # About the pole.
        ("EPSG:3413", (0, 3e6, 0, 3e6)),  # With a corner on it.
        ("EPSG:3413", (-3e6, 3e6, 0, 3e6)),  # With an edge through it, and over the date line.
        ("EPSG:2263", (-3e6, 4e6, -3e6, 3e6)),  # In feet.
    ],
)
def test_a_projected_polygon_keeps_its_straight_edges(crs, edges):
    x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(LON, LAT)
    expected = (x > edges[0]) & (x < edges[1]) & (y > edges[2]) & (y < edges[3])
    found = nodes(polygon(box(*edges), crs={"type": "name", "properties": {"name": crs}}))
    assert expected.sum() > 20
    np.testing.assert_array_equal(found, expected)


def test_a_projected_map_in_km_takes_polygons_and_masks_in_any_system():
    y, x = np.arange(-1950.0, 2000, 100), np.arange(-1950.0, 2000, 100)
    te = xr.DataArray(np.ones((40, 40)), {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})})
    te.attrs["crs"] = "EPSG:3031"
    longitude, latitude = pyproj.Proj("EPSG:3031")(*np.meshgrid(1e3 * x, 1e3 * y), inverse=True)
    in_metres = polygon(box(0, 1e6, 0, 5e5))
    corner = (abs(te.y - 250) < 250) & (abs(te.x - 500) < 500)
    np.testing.assert_array_equal(nodes(jf.claims.polygons(in_metres, crs=3031), te), corner)
    np.testing.assert_array_equal(nodes(jf.claims.polygons(polygon(box(0, 1e3, 0, 500)), crs="map"), te), corner)
    np.testing.assert_array_equal(nodes(polygon(parallel(-80)), te), latitude < -80)
    np.testing.assert_array_equal(nodes(grid((LAT < -80) & (LON < 0)), te), (latitude < -80) & (longitude < 0))
    with pytest.raises(jf.InputError, match="cannot be longitude and latitude"):
        nodes(in_metres, te)
    with pytest.raises(jf.InputError, match="another body"):
        nodes(jf.claims.polygons(in_metres, crs="+proj=stere +lat_0=-90 +R=3389500"), te)


def test_a_mask_is_aligned_by_its_coordinates(tmp_path):
    lat, lon = np.arange(89.75, -90, -0.5), np.arange(0.25, 360, 0.5)
    mask = grid((lat[:, None] > 10) & ((lon < 40) | (lon > 300)), lat, lon, ("latitude", "longitude"))
    expected = (LAT > 10) & (LON < 40) & (LON > -60)
    mask.to_netcdf(tmp_path / "booleans.nc")
    mask.where(mask).to_netcdf(tmp_path / "ones.nc")
    for each in (mask, mask.T, mask.astype(int), tmp_path / "booleans.nc", tmp_path / "ones.nc"):
        np.testing.assert_array_equal(nodes(each), expected)
    np.testing.assert_array_equal(nodes(mask.longitude > 300), (LON > -60) & (LON < 0))
    np.testing.assert_array_equal(nodes(mask, GLOBE.te[60:61]), expected[60:61])
    assert "40% of the region lies off the map" in str(jf.claims.mean(GLOBE.sel(lon=slice(-180, 0)), mask))
    with pytest.raises(jf.InputError, match="0 and 1"):
        nodes(2 * mask)


def test_masked_cells_are_left_out():
    np.testing.assert_array_equal(nodes(np.ma.array(LAT > 0, mask=LON > 0)), (LAT > 0) & (LON < 0))
    found = jf.claims.against(GLOBE, np.ma.array(np.where(LON > 0, -TE, TE), mask=LON > 0))
    assert found.estimate == pytest.approx(1)
    assert "4,050 of the 8,100 nodes" in str(found)


PROVINCES = [
    ("=west", 1, shapely.Polygon(box(-60, -20, 0, 20), [box(-52, -40, 4, 10)])),
    ("Öst", 2, shapely.box(120, 0, 160, 20)),
    ("Öst", 3, shapely.box(20, 0, 60, 20)),
]
WEST = (abs(LON + 40) < 20) & (abs(LAT - 10) < 10) & ~((abs(LON + 46) < 6) & (abs(LAT - 7) < 3))


def provinces(path, **keywords):
    names, codes, shapes = zip(*PROVINCES, strict=True)
    columns = [np.array(names, object), np.array(codes)]
    write = pytest.importorskip("pyogrio.raw").write
    write(path, shapely.to_wkb(shapes), columns, ["name", "code"], geometry_type="Polygon", crs="EPSG:4326", **keywords)
    return path


@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg", "gmt", "zip"])
def test_each_format_gives_its_features_by_attribute(suffix, tmp_path):
    path = provinces(tmp_path / f"provinces.{suffix.replace('zip', 'shp')}")
    if suffix == "zip":
        parts, path = list(tmp_path.iterdir()), tmp_path / "provinces.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
    np.testing.assert_array_equal(nodes(jf.claims.polygons(path, where={"code": 1})), WEST)
    table = jf.claims.table(GLOBE, path).table
    assert table.te.to_series().to_dict() == pytest.approx({"=west": 20e3, "Öst": 40e3})
    assert table.nodes.values.tolist() == [WEST.sum(), 200]


def test_a_plain_table_of_gmt_has_names_and_holes(tmp_path):
    rings = {'-L"far west"': box(-60, -20, 0, 20), "-Ph": box(-52, -40, 4, 10), "-Least": box(120, 160, 0, 20)[:-1]}
    path = tmp_path / "provinces.txt"
    path.write_text("".join(f"> {head}\n" + "".join(f"{x}\t{y}\n" for x, y in ring) for head, ring in rings.items()))
    np.testing.assert_array_equal(nodes(jf.claims.polygons(path, where={"name": "far west"})), WEST)
    path.write_text(">\n10,5 20,5\n")
    with pytest.raises(jf.InputError, match="decimal commas"):
        nodes(path)


def test_refusals_of_files_list_the_choices(tmp_path):
    path = provinces(provinces(tmp_path / "two.gpkg", layer="old"), layer="new")
    with pytest.raises(jf.InputError, match=r"'old', 'new'.*--layer"):
        nodes(path)
    with pytest.raises(jf.InputError, match="it has 'name', 'code'"):
        jf.claims.polygons(path, layer="new", where={"kind": 1})
    with pytest.raises(jf.InputError, match="the values are '1', '2', '3'"):
        jf.claims.polygons(path, layer="new", where={"code": [1, 4]})
    cut = provinces(tmp_path / "cut.shp")
    cut.write_bytes(cut.read_bytes()[:-40])
    with pytest.raises(jf.InputError, match="cut short"):
        nodes(cut)


def test_a_table_keeps_a_region_that_is_off_the_map():
    found = jf.claims.table(GLOBE.sel(lon=slice(0, 180)), {"half": (-40, 40, 0, 20), "off": (-60, -20, 0, 20)})
    np.testing.assert_allclose(found.table.te, [20e3, np.nan])
    np.testing.assert_allclose(found.table.coverage, [0.5, 0], atol=0.01)
    assert "no estimate" in str(found)


def test_the_commands_choose_features_and_take_a_minus(saved, tmp_path):
    path = provinces(tmp_path / "provinces.geojson")
    assert "20 km" in run("mean", saved, "-100/-60/-20/20").stdout
    assert "40 km" in run("mean", saved, path, "--where", "code=2", "--where", "code=3").stdout
    assert "is 3.00" in run("ratio", saved, path, path, "--first-where", "code=2", "--second-where", "code=1").stdout
    done = run("table", saved, path, "--by", "name", "--json", "-o", tmp_path / "te.csv", "--plot", tmp_path / "te.png")
    assert json.loads(done.stdout)["table"]["region"] == ["=west", "Öst"]
    table = pd.read_csv(tmp_path / "te.csv", index_col="region")
    assert table.te.to_dict() == pytest.approx({"'=west": 20e3, "Öst": 40e3})


def test_classes_are_neither_merged_nor_blended():
    lat, lon = np.arange(-88.5, 90, 3), np.arange(1.5, 360, 3)
    found = jf.claims.against(GLOBE, grid(0 * lon + (lat[:, None] < -78), lat, lon))
    assert found.table.other.values.tolist() == [0, 1]
    assert found.table.nodes.values.tolist() == [(LAT > -78).sum(), (LAT < -78).sum()]
    assert found.table.te[1] == pytest.approx(100e3)
    twelve = grid(0 * lat[:, None] + lon // 30, lat, lon)
    assert jf.claims.against(GLOBE, twelve).table.other.values.tolist() == list(range(12))
    assert jf.claims.against(GLOBE, twelve, bins=3).table.sizes["bin"] == 3


def test_a_uniform_te_favours_neither_sign():
    found = jf.claims.against(GLOBE, LAT, region=(0, 60, 0, 50))
    assert (found.estimate, found.probability) == (0, 0.5)


def test_a_file_of_several_grids_needs_a_choice(saved):
    assert "--variable" in run("against", saved, saved).stderr
    assert "correlation is 1.00" in run("against", saved, saved, "--variable", "te_low").stdout


def test_too_little_for_a_claim_is_refused():
    with pytest.raises(jf.InputError, match="at 3 of the 8,100 nodes"):
        jf.claims.against(GLOBE, np.where((LON == 2) & (abs(LAT + 77) < 3), LAT, np.nan))
    with pytest.raises(jf.InputError, match="limit"):
        jf.claims.against(GLOBE, LAT, bins=10**9)
    with pytest.raises(jf.InputError, match="only one draw"):
        jf.claims.mean(as_map(grid(TE), 1), (0, 20, 0, 20))
    assert "only 5 draws" in str(jf.claims.mean(as_map(grid(TE), 5), (0, 20, 0, 20)))


def test_a_profile_crosses_the_seam_of_a_global_map():
    np.testing.assert_allclose(jf.claims.profile(GLOBE, (170, 0), (-170, 0)).table.te, 60e3)
