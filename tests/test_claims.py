"""Claims about a map whose draws are known in closed form."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import jaxflex as jf
from jaxflex.cli import main

DEVIATES = stats.norm.ppf((np.arange(400) + 0.5) / 400)
LAT, LON = np.arange(0.5, 60), np.arange(150.5, 210)


def with_draws(te):
    """Every node errs by the same factor, with a standard deviation of 0.1."""
    draws = te * xr.DataArray(np.exp(0.1 * DEVIATES), dims="draw")
    layers = {"te": te, "te_low": te * 0.82, "te_high": te * 1.22, "te_draws": draws.transpose("draw", ...)}
    layers |= {"topography": te / 100, "prior_share": 0.1 + 0 * te, "variation": 0.5 + 0 * te, "status": 0 * te}
    return xr.Dataset(layers, attrs={"jaxflex_content": "map"})


def globe():
    nodes = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
    return with_draws(xr.DataArray(1e3 * (20 + LAT[:, None] + 0 * LON), nodes, ("lat", "lon")))


def test_a_mean_is_weighted_by_area_and_has_the_error_of_its_draws():
    found = jf.claims.mean(globe(), (170, -170, 0, 60))
    mean_latitude = np.degrees((np.pi / 3 * np.sin(np.pi / 3) - 0.5) / np.sin(np.pi / 3))
    assert found.estimate == pytest.approx(1e3 * (20 + mean_latitude), rel=1e-3)
    np.testing.assert_allclose(np.log(found.interval) - np.log(found.estimate), [-0.196, 0.196], atol=0.003)


def test_a_box_a_mask_and_a_polygon_with_a_hole_agree(tmp_path):
    te_map = globe()
    outer = [[170, 10], [-170, 10], [-170, 40], [170, 40], [170, 10]]
    hole = [[175, 30], [179, 30], [179, 38], [175, 38], [175, 30]]
    geometry = {"type": "Polygon", "coordinates": [outer, hole]}
    path = tmp_path / "region.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry}]}))
    box = (abs(te_map.lon - 180) < 10) & (abs(te_map.lat - 25) < 15)
    holed = box & ~((abs(te_map.lon - 177) < 2) & (abs(te_map.lat - 34) < 4))
    whole = jf.claims.mean(te_map, (170, 190, 10, 40)).estimate
    assert jf.claims.mean(te_map, box).estimate == whole
    assert jf.claims.mean(te_map, path).estimate == jf.claims.mean(te_map, holed).estimate < whole


def test_a_box_in_degrees_finds_its_place_on_a_projected_map():
    axes = {"y": np.arange(25, 9000, 50.0), "x": np.arange(25, 3000, 50.0)}
    latitude = pyproj.Proj("EPSG:3395")(0 * axes["y"], 1e3 * axes["y"], inverse=True)[1]
    nodes = {name: (name, values, {"units": "km"}) for name, values in axes.items()}
    te_map = with_draws(xr.DataArray(1e3 * (20 + latitude[:, None] + 0 * axes["x"]), nodes, ("y", "x")))
    with pytest.raises(jf.InputError, match="no coordinate system"):
        jf.claims.mean(te_map, (5, 20, 0, 60), lonlat=True)
    te_map["te"].attrs["crs"] = "EPSG:3395"
    expected = jf.claims.mean(globe(), (170, 190, 0, 60)).estimate
    assert jf.claims.mean(te_map, (5, 20, 0, 60), lonlat=True).estimate == pytest.approx(expected, rel=0.01)


def test_an_error_that_two_regions_share_leaves_their_ratio():
    found = jf.claims.ratio(globe(), (150, 160, 40, 41), (150, 160, 10, 11))
    assert found.interval == pytest.approx((60.5 / 30.5, 60.5 / 30.5))
    assert found.probability == 1
    assert "over 99.8%" in str(found)


def test_a_profile_follows_a_great_circle():
    table = jf.claims.profile(globe(), (155, 45), (-155, 45), points=3).table
    summit = np.degrees(np.arctan(1 / np.cos(np.radians(25))))
    assert float(table.te[1]) == pytest.approx(1e3 * (20 + summit), rel=1e-3)
    assert float(table.topography[1]) == pytest.approx(10 * (20 + summit), rel=1e-3)
    assert float(table.distance[2]) == pytest.approx(2 * 6371e3 * np.arcsin(np.sin(np.radians(25)) / 2**0.5), rel=5e-3)


def test_te_against_a_grid_in_another_unit_and_convention():
    nodes = {"lat": np.arange(-90, 91.0), "lon": np.arange(-180, 181.0)}
    age = xr.DataArray(100 - nodes["lat"][:, None] + 0 * nodes["lon"], nodes, ("lat", "lon"), attrs={"units": "Myr"})
    found = jf.claims.against(globe(), age, bins=[40, 70, 100])
    assert found.estimate == pytest.approx(-1, abs=1e-3)
    np.testing.assert_allclose(found.table.te / 1e3 + found.table.other, 120, rtol=1e-3)
    assert "no test of cause" in str(found)
    assert jf.plot.claim(found).axes[0].get_xlabel() == "other grid (Myr)"


def test_the_answer_says_where_the_data_constrain_little():
    te_map = globe()
    te_map["prior_share"][30:] = 0.9
    assert not jf.claims.mean(te_map, (150, 160, 0, 30)).notes
    assert "100% of the region is poorly constrained" in str(jf.claims.mean(te_map, (150, 160, 30, 60)))


def test_the_answer_says_how_much_of_a_region_lies_off_the_map(tmp_path):
    assert "50% of the region lies off the map" in str(jf.claims.mean(globe(), (140, 160, 0, 30)))
    triangle = {"type": "Polygon", "coordinates": [[[-160, 0], [-140, 0], [-160, 2], [-160, 0]]]}
    assert "25% of the region lies off the map" in str(jf.claims.mean(globe(), triangle))
    jf.save(globe(), tmp_path / "te.nc")
    assert "50% of" in CliRunner().invoke(main, ["claim", "mean", str(tmp_path / "te.nc"), "140/160/0/30"]).stdout


def test_a_mask_may_lie_along_one_axis():
    te_map = globe()
    found = jf.claims.ratio(te_map, te_map.lat > 30, (150, 210, 30, 60))
    assert (found.estimate, found.probability) == (1, 0.5)


def test_refusals_say_what_to_do():
    with pytest.raises(jf.InputError, match="draws=200"):
        jf.claims.mean(globe().drop_vars("te_draws"), (150, 160, 0, 30))
    with pytest.raises(jf.InputError, match="choose a region inside"):
        jf.claims.mean(globe(), (0, 10, 0, 30))
    with pytest.raises(jf.InputError, match="GeoJSON"):
        jf.claims.mean(globe(), {"type": "Point", "coordinates": [0, 0]})


@pytest.mark.parametrize("line", ["mean 170E/170W/0/60N", "ratio 150/160/40/41 150/160/10/11", "profile 155/45 205/45"])
def test_the_commands_print_and_draw(line, tmp_path):
    jf.save(globe(), tmp_path / "te.nc")
    kind, *places = line.split()
    words = ["claim", kind, str(tmp_path / "te.nc"), *places, "--json", "--plot", str(tmp_path / "claim.png")]
    done = CliRunner().invoke(main, words)
    expected = {"mean": 46.9e3, "ratio": 1.98, "profile": 66.9e3}[kind]
    assert json.loads(done.stdout)["estimate"] == pytest.approx(expected, rel=0.01)
    assert (tmp_path / "claim.png").stat().st_size
