"""Maps against single fits, and what is saved."""

import shutil
from pathlib import Path

import cases
import jax
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from click.testing import CliRunner

import jaxflex as jf
from benchmarks.cases import CRUST, FIGURE_8, PLATE
from jaxflex.cli import main

STORED = Path(__file__).parent / "stored"
SETTINGS = {"gravity_kind": "moho-relief", "plate": PLATE, "fix": {"load_ratio_slope": 0.0}, "window": 640e3}
CRS = "+proj=tmerc +lon_0=15 +x_0=1950000 +datum=WGS84 +units=m"
"""Its central meridian runs through the middle of the grids, so their lengths are true."""


def survey():
    """Grids in km that hold 2 x 3 windows. The two in the east are mostly gaps."""
    axes = {axis: (axis, 1000 + 20.0 * np.arange(n), {"units": "km"}) for axis, n in (("y", 64), ("x", 96))}
    grids = [np.array(stack[0]) for stack in FIGURE_8.but(shape=(64, 96)).draws(1)]
    grids[0][:, 70:] = np.nan
    return [xr.DataArray(grid, axes, ("y", "x"), attrs={"units": "m", "crs": CRS}) for grid in grids]


@pytest.fixture(scope="module")
def te_map():
    return jf.map(*survey(), step=640e3, **SETTINGS)


def test_each_cell_is_the_fit_of_its_window(te_map):
    assert te_map.x.values.tolist() == [1310, 1950, 2590]
    assert te_map.x.attrs["units"] == "km"
    result, cell = jf.fit(*survey(), center=(1950, 1310), **SETTINGS), te_map.sel(x=1950, y=1310)
    found = [float(cell[name]) for name in ("te", "te_low", "te_high")]
    np.testing.assert_allclose(found, [result.te, *result.interval("te")], atol=0.03 * result.stderr["te"])
    assert float(cell.goodness_of_fit) == pytest.approx(result.goodness_of_fit().p_value, abs=0.02)
    assert cell.status == jf.Status.CONVERGED


@pytest.mark.slow
def test_a_window_with_gaps_is_fitted_through_its_own_mask():
    topography, moho = (grid[:32, :64] for grid in survey())
    moho = moho.where((moho.x < 2000) | (moho.y > 1200))
    cell = jf.map(topography, moho, step=640e3, **SETTINGS).sel(x=1950, y=1310)
    result = jf.fit(topography, moho, center=(1950, 1310), **SETTINGS)
    assert cell.status == jf.Status.CONVERGED
    found = [float(cell[name]) for name in ("te", "te_low", "te_high")]
    np.testing.assert_allclose(found, [result.te, *result.interval("te")], atol=0.03 * result.stderr["te"])


def test_a_cell_without_an_estimate_is_nan(te_map):
    for name in ("te", "te_low", "status", "goodness_of_fit"):
        assert te_map[name].notnull().values.tolist() == [[True, True, False]] * 2


def test_a_map_resumes_and_refuses_other_data(te_map, tmp_path):
    for _ in range(2):
        xr.testing.assert_identical(jf.map(*survey(), step=640e3, checkpoint=tmp_path, **SETTINGS), te_map)
    topography, moho = survey()
    with pytest.raises(jf.InputError, match=r"other settings \(gravity"):
        jf.map(topography, moho.copy(data=2 * moho.values), step=640e3, checkpoint=tmp_path, **SETTINGS)


def test_a_window_larger_than_the_grids_is_refused():
    with pytest.raises(jf.InputError, match="wholly inside"):
        jf.map(*survey(), **SETTINGS | {"window": 3000e3})


@pytest.mark.parametrize("method", ["multitaper", "wavelet-coherence"])
def test_the_other_methods_map_the_same_grids(method):
    fields = jf.simulate(jax.random.key(0), CRUST | {"te": 10e3}, shape=(64, 64), spacing=20e3, gravity_kind="bouguer")
    settings = {"spacing": 20e3, "gravity_kind": "bouguer", "method": method}
    assert 5e3 < jf.map(*fields[:2], step=320e3, **settings).te.median() < 20e3
    with pytest.raises(jf.InputError, match="takes no fix"):
        jf.map(*fields[:2], fix={"load_correlation": 0}, **settings)


def test_every_format_holds_the_map(te_map, tmp_path):
    for ending in ("nc", "tif", "csv"):
        jf.save(te_map, tmp_path / f"te.{ending}")
    xr.testing.assert_equal(jf.load(tmp_path / "te.nc"), te_map)
    np.testing.assert_array_equal(jf.read_grid(tmp_path / "te.nc", variable="te"), te_map.te)
    with rioxarray.open_rasterio(tmp_path / "te.tif") as raster:
        assert raster.rio.crs == CRS
        assert raster.sel(band=1, x=1950e3, y=1310e3) == te_map.te.sel(x=1950, y=1310)
    table = pd.read_csv(tmp_path / "te.csv").set_index(["x", "y"])
    assert table.te[1950, 1310] == pytest.approx(float(te_map.te.sel(x=1950, y=1310)), rel=1e-14)


def test_the_figure_shows_te_and_the_window(te_map):
    drawn = {child.get_label(): child for child in jf.plot.map(te_map).axes[0].get_children()}
    np.testing.assert_allclose(drawn["values"].get_array().filled(np.nan), te_map.te / 1e3)
    assert drawn["footprint"].get_width() == 640


def test_the_command_writes_the_same_map_and_keeps_an_old_one(te_map, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxflex.cli.map.keep_compilations", lambda: None)
    for name, grid in zip("hm", survey(), strict=True):
        grid.to_netcdf(f"{name}.nc")
    command = "map h.nc m.nc --gravity-kind moho-relief --window 640km --step 640km -o te.nc"
    command += " --mantle-density 3300 --youngs-modulus 1.4e11 --fix load_ratio_slope=0"
    assert CliRunner().invoke(main, command).exit_code == 0
    xr.testing.assert_allclose(jf.load("te.nc"), te_map)
    again = CliRunner().invoke(main, command)
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)


def test_a_result_comes_back_whole(tmp_path):
    result = cases.result()
    jf.save(result, tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    assert loaded.interval("te", 0.68) == result.interval("te", 0.68)
    xr.testing.assert_equal(loaded.correlation, result.correlation)


def test_files_of_version_1_open_whole():
    result, models, te_map, study = (
        jf.load(STORED / f"{name}-1.nc") for name in ("result", "comparison", "map", "study")
    )
    assert result.interval("te")[0] < cases.TRUTH["te"] < result.interval("te")[1]
    assert result.plate.mantle_density == 3300
    assert models["default"].to_dict() == result.to_dict()
    assert int(te_map.te.count()) == 4
    assert study.estimate.sizes == {"te": 2, "parameter": 9, "draw": 3}


def test_other_and_newer_files_are_refused(tmp_path):
    xr.load_dataset(STORED / "map-1.nc").assign_attrs(format_version=2).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(jf.InputError, match="newer jaxflex"):
        jf.load(tmp_path / "new.nc")
    shutil.copy(__file__, tmp_path / "text.nc")
    with pytest.raises(jf.InputError, match="not a netCDF file that jaxflex saved"):
        jf.load(tmp_path / "text.nc")
