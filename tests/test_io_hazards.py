"""Ordinary files that could lose a grid's place, its gaps or its height. Each is made here, beside its right value."""

import bz2
import gzip
import lzma
import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import jaxflex as jf
from jaxflex.io import archive, cropping
from jaxflex.prepare.options import PlaceOptions, SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.places import Places

NODES = 20e3 * (np.arange(24) - 11.5)
VALUES = np.cumsum(np.cumsum(np.random.default_rng(0).normal(size=(24, 24)), 0), 1)
MERCATOR = pyproj.CRS(3395)
PROJ4 = "+proj=merc +lon_0=0 +k=1 +datum=WGS84 +units=m"
BOUGUER = SurveyOptions(gravity_kind="bouguer")


def grid(unit="m", **attrs):
    nodes = {axis: (axis, NODES / {"m": 1, "km": 1e3}[unit], {"units": unit}) for axis in "yx"}
    return xr.DataArray(VALUES, nodes, ("y", "x"), "z", {"units": "m", **attrs})


def in_degrees(longitudes=NODES / 1e5):
    return xr.DataArray(VALUES, {"lat": NODES / 1e5, "lon": longitudes}, ("lat", "lon"), "z")


def saved(dataset, folder):
    dataset.to_netcdf(folder / "grid.nc")
    return folder / "grid.nc"


def mapped(name, mapping, unit="m", **others):
    variables = {key: ((), 0, attrs) for key, attrs in {"crs": mapping, **others}.items()}
    return xr.Dataset({"z": grid(unit, **{"grid_mapping": name} if name else {}), **variables})


def assert_is_the_grid(found, tolerance=1e-9):
    xr.testing.assert_allclose(found.reset_coords(drop=True), grid(), atol=tolerance)


@pytest.mark.parametrize(
    "dataset",
    [
        grid().to_dataset().assign_attrs(proj4=PROJ4),
        grid().to_dataset().assign_attrs(EPSG=3395),
        grid(proj4string=PROJ4).to_dataset(),
        mapped("crs", {"proj4": PROJ4}),
        mapped("mercator", MERCATOR.to_cf()),
        mapped(None, MERCATOR.to_cf()),
        mapped("crs: x y", MERCATOR.to_cf()),
        mapped("wgs: lon lat crs: x y", MERCATOR.to_cf(), wgs=pyproj.CRS(4326).to_cf()),
    ],
)
def test_a_system_is_found_wherever_it_is_put(dataset, tmp_path):
    found = pyproj.Proj(jf.read_grid(saved(dataset, tmp_path)).attrs["crs"])
    assert found(10, 60) == pytest.approx(pyproj.Proj(MERCATOR)(10, 60))


def test_an_array_that_has_lost_its_mapping_is_warned_of():
    lost = mapped("crs", MERCATOR.to_cf())["z"]
    with pytest.warns(jf.InputWarning, match="grid mapping 'crs'"):
        notes = Survey(lost, grid() ** 2, SurveyOptions(gravity_kind="moho-relief")).notes
    assert notes[0].startswith("warning: topography names")


def test_a_false_easting_is_in_the_unit_of_the_axes(tmp_path):
    mapping = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 20, "false_easting": 10}
    longitude, _ = Places(jf.read_grid(saved(mapped("crs", mapping, "km"), tmp_path))).in_degrees()
    np.testing.assert_allclose(longitude[:, 12], 20)


@pytest.mark.parametrize("unit", ["m", "km"])
@pytest.mark.parametrize("system", ["m", "km"])
@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_gdal_finds_a_saved_map_in_its_place(unit, system, ending, tmp_path):
    projection = "+proj=tmerc +lon_0=20 +x_0=100000 +y_0=-3000000 +datum=WGS84"
    te = grid(unit, grid_mapping="crs").assign_coords(crs=((), 0, pyproj.CRS(f"{projection} +units={system}").to_cf()))
    for axis in "yx":
        te[axis].attrs |= {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
    jf.save(xr.Dataset({"te": te}, attrs={"jaxflex_content": "map"}), path := tmp_path / f"te.{ending}")
    with rasterio.open(f"netcdf:{path}:te" if ending == "nc" else path) as raster:
        corner = raster.transform.c, raster.transform.f
        assert pyproj.Proj(raster.crs.to_wkt())(*corner, inverse=True) == pytest.approx(
            pyproj.Proj(projection)(-240e3, 240e3, inverse=True)
        )
        assert raster.units == ("m",)


def tiff(path, values=VALUES, cell=20e3, sidecar=None):
    transform = rasterio.Affine(cell, 0, -12 * cell, 0, -cell, 12 * cell)
    with rasterio.open(path, "w", "GTiff", 24, 24, 1, None, transform, "float64") as raster:
        raster.write(values[::-1], 1)
    if sidecar:
        path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{sidecar}</PAMDataset>")
    return path


def test_gdals_sidecars_give_gaps_a_place_and_a_system(tmp_path):
    sidecar = f"<SRS>{MERCATOR.to_wkt()}</SRS><GeoTransform>-240000, 20000, 0, 240000, 0, -20000</GeoTransform>"
    sidecar += '<PAMRasterBand band="1"><NoDataValue>0</NoDataValue></PAMRasterBand>'
    found = jf.read_grid(tiff(tmp_path / "a.tif", VALUES * (NODES > 0), 1e3, sidecar))
    xr.testing.assert_allclose(found, grid().where(NODES > 0))
    assert pyproj.CRS(found.attrs["crs"]) == MERCATOR

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(tiff(tmp_path / "b.tif"), "r+") as raster:
        raster.write_mask(np.tile(NODES > 0, (24, 1)))
    assert (tmp_path / "b.tif.msk").exists()
    xr.testing.assert_allclose(jf.read_grid(tmp_path / "b.tif", coordinate_unit="m"), grid().where(NODES > 0))


def test_a_sidecar_that_names_another_file_is_refused(tmp_path):
    sidecar = '<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">other.tif</MDI></Metadata>'
    with pytest.raises(jf.InputError, match="names another file"):
        jf.read_grid(tiff(tmp_path / "a.tif", sidecar=sidecar))


def test_zeros_in_both_grids_are_gaps_and_in_one_are_warned_of():
    inside = np.add.outer(abs(NODES), abs(NODES)) < 300e3
    with pytest.warns(jf.InputWarning, match="taken as gaps"):
        pair = Survey(VALUES * inside, VALUES.T * inside, SurveyOptions(gravity_kind="moho-relief", spacing=2e4)).cut()
    np.testing.assert_array_equal(np.isfinite(pair.topography), inside)
    with pytest.warns(jf.InputWarning, match="gravity is exactly zero"):
        Survey(VALUES, VALUES.T * inside, SurveyOptions(gravity_kind="moho-relief", spacing=2e4))


def test_cells_wider_than_a_planet_are_warned_of():
    wide = grid().assign_coords({axis: (axis, NODES, {"units": "km"}) for axis in "yx"})
    with pytest.warns(jf.InputWarning, match="cells of 20,000 km"):
        Survey(wide, wide**2, SurveyOptions(gravity_kind="moho-relief"))


def gdf(path, header):
    table = in_degrees().to_dataframe().reset_index()[["lon", "lat", "z"]].to_string(index=False, header=False)
    header += "\nlatitude_parallels 24\nlongitude_parallels 24\nlongitude latitude gravity\n[deg.] [deg.] [mgal]"
    path.write_text(f"{header}\nend_of_head\n{table}")
    return path


@pytest.mark.filterwarnings("ignore::jaxflex.InputWarning")
def test_a_header_gives_the_last_degree_and_the_body(tmp_path):
    survey = Survey(in_degrees() ** 2, gdf(tmp_path / "a.gdf", "max_used_degree 200"), BOUGUER)
    assert survey.cut().default_min_wavelength("bouguer") == pytest.approx(40_030e3 / 200, rel=1e-3)
    survey = Survey(in_degrees() ** 2, gdf(tmp_path / "b.gdf", "body moon\nradiusrefpot 1738000.0 m"), BOUGUER)
    assert survey.cut().spacing[0] == pytest.approx(1738e3 * np.radians(0.2))


def test_a_lunar_plate_on_grids_without_a_body_is_warned_of():
    with pytest.warns(jf.InputWarning, match="name no body"):
        survey = Survey(
            in_degrees(), in_degrees() ** 2, SurveyOptions(gravity_kind="moho-relief", plate=jf.sphere.MOON.plate)
        )
    assert survey.cut().spacing[0] == pytest.approx(1737e3 * np.radians(0.2), rel=1e-3)


@pytest.mark.parametrize(
    "beside",
    [
        {"h_ell": grid() * 0 + 1e4},
        {"height": (grid() * 0 + 1e4).assign_attrs(long_name="height of observation above the ellipsoid")},
        {"height": ((), 10.0, {"units": "km"})},
    ],
)
def test_a_height_beside_the_gravity_is_its_height(beside, tmp_path):
    path = saved(xr.Dataset({"bouguer": grid(units="mGal"), **beside}), tmp_path)
    assert float(jf.read_grid(path, variable="bouguer")["height"]) == 1e4


def test_relief_that_is_called_height_is_not(tmp_path):
    path = saved(xr.Dataset({"bouguer": grid(units="mGal"), "height": grid()}), tmp_path)
    assert "height" not in jf.read_grid(path, variable="bouguer").coords


LABEL = """PDS_VERSION_ID = PDS3
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = 96
^IMAGE = "a.img"
OBJECT = IMAGE
 LINES = 12
 LINE_SAMPLES = 24
 SAMPLE_TYPE = PC_REAL
 SAMPLE_BITS = 32
 UNIT = KILOMETER
 OFFSET = 1737.4
END_OBJECT = IMAGE
OBJECT = IMAGE_MAP_PROJECTION
 MAP_PROJECTION_TYPE = "SIMPLE CYLINDRICAL"
 A_AXIS_RADIUS = 1737.4 <KM>
 C_AXIS_RADIUS = 1737.4 <KM>
 CENTER_LATITUDE = 0.0
 CENTER_LONGITUDE = 180.0
 MAP_SCALE = 454.85026 <KM/PIXEL>
 MAXIMUM_LATITUDE = 90.0
 MINIMUM_LATITUDE = -90.0
 WESTERNMOST_LONGITUDE = 0.0
 EASTERNMOST_LONGITUDE = 360.0
 LINE_PROJECTION_OFFSET = {}
 SAMPLE_PROJECTION_OFFSET = {}
END_OBJECT = IMAGE_MAP_PROJECTION
END
"""


@pytest.mark.parametrize("first", [0, 1])
def test_a_planetary_label_is_placed_by_its_limits_and_loses_its_radius(first, tmp_path):
    (tmp_path / "a.lbl").write_text(LABEL.format(5.5 + first, 11.5 + first))
    (VALUES[:12] / 1e3).astype("<f4").tofile(tmp_path / "a.img")
    found = jf.read_grid(tmp_path / "a.lbl")
    longitude, latitude = Places(found).in_degrees()
    np.testing.assert_allclose([longitude[0, 0] % 360, latitude[0, 0], latitude[-1, 0]], [7.5, -82.5, 82.5], atol=1e-3)
    np.testing.assert_allclose(found, VALUES[:12][::-1], atol=1e-4)


def table():
    rows = grid("km").to_dataframe().reset_index().rename(columns={"x": "x_km", "y": "y_km", "z": "z_m"})
    return rows


def test_angles_beside_projected_coordinates_are_neither_grid_nor_axes(tmp_path):
    system = pyproj.CRS("+proj=tmerc +lon_0=20 +lat_0=50")
    longitude, latitude = pyproj.Proj(system)(*np.meshgrid(NODES, NODES), inverse=True)
    angles = pd.DataFrame({"lon": longitude.ravel().round(3), "lat": latitude.ravel().round(3)})
    angles.join(table()).to_csv(tmp_path / "a.csv", index=False)
    assert_is_the_grid(jf.read_grid(tmp_path / "a.csv"))
    dataset = mapped("crs", system.to_cf())
    dataset["lon"] = ("y", "x"), longitude, {"units": "degrees_east"}
    dataset["lat"] = ("y", "x"), latitude, {"units": "degrees_north"}
    for each in (dataset, dataset.drop_vars(["y", "x"])):
        assert_is_the_grid(jf.read_grid(saved(each, tmp_path)), 1e-3)


@pytest.mark.parametrize("meridian", [0, 180])
def test_longitudes_that_were_sorted_across_a_seam_are_put_back(meridian, tmp_path):
    parted = in_degrees((NODES / 1e5) % 360 - meridian).sortby("lon")
    found = jf.read_grid(saved(parted, tmp_path))
    np.testing.assert_array_equal(found, VALUES)
    np.testing.assert_allclose((found.lon - meridian + 180) % 360 - 180, NODES / 1e5)


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_a_compressed_grid_is_read(packing, tmp_path):
    for content in (saved(grid(units="m a.s.l."), tmp_path).read_bytes(), table().to_csv(index=False).encode()):
        (tmp_path / "packed").write_bytes(packing.compress(content))
        assert_is_the_grid(jf.read_grid(tmp_path / "packed"))


def test_a_zip_is_read_with_its_sidecars_and_refused_by_its_stated_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.write(tiff(tmp_path / "a.tif"), "../folder/a.tif")
        packed.writestr("folder/a.prj", MERCATOR.to_wkt())
        packed.writestr("README.txt", "Heights")
    assert_is_the_grid(jf.read_grid(tmp_path / "a.zip"))
    with pytest.raises(jf.InputError, match="limit of 4,000"), archive.unpacked(tmp_path / "a.zip", 4000):
        pass


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_workbook_and_a_zarr_store_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A title"], [], list(table()), *table().values.tolist()):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    grid().to_dataset().to_zarr(tmp_path / "a.zarr")
    for name in ("a.xlsx", "a.zarr"):
        assert_is_the_grid(jf.read_grid(tmp_path / name))
    book.active["C9"] = "#DIV/0!"
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(jf.InputError, match=r"line 9: .*failed formula"):
        jf.read_grid(tmp_path / "b.xlsx")


def test_an_image_of_smith_and_sandwell_is_named(tmp_path):
    with (tmp_path / "topo.img").open("wb") as stream:
        stream.truncate(2 * 6336 * 10800)
    with pytest.raises(jf.InputError, match="gmt img2grd"):
        jf.read_grid(tmp_path / "topo.img")


@pytest.mark.parametrize("opened", [False, True])
def test_only_a_window_of_a_huge_grid_is_read(opened, tmp_path):
    """It lies across the date line, in a grid that would take 30 GB."""
    lat, lon = ((np.arange(240 * span) + 0.5) / 240 - span / 2 for span in (180, 360))
    rows = slice(88 * 240, 92 * 240)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, nodes in (("lat", lat), ("lon", lon)):
            file.createDimension(name, nodes.size)
            file.createVariable(name, "f8", (name,))[:] = nodes
        heights = file.createVariable("z", "f4", ("lat", "lon"), chunksizes=(480, 480), fill_value=np.nan)
        for columns in (slice(480), slice(-480, None)):
            heights[rows, columns] = 100 * lat[rows, None] + 50 * (lon[columns] % 360 - 180)
    place = PlaceOptions(center=(180, 0), window=200e3)
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        source = dataset if opened else tmp_path / "a.nc"
        pair = Survey(source, source, SurveyOptions(gravity_kind="moho-relief"), place.crop()).cut((180, 0), 200e3)
    np.testing.assert_allclose(pair.topography, 100 * pair.y[:, None] / 110_574 + 50 * pair.x / 111_319, atol=0.02)


def test_a_huge_raster_is_averaged_down(tmp_path, monkeypatch):
    monkeypatch.setattr(cropping, "HUGE", 100)
    monkeypatch.setattr(cropping, "FINEST", (10, 12))
    path = tiff(tmp_path / "a.tif", sidecar=f"<SRS>{MERCATOR.to_wkt()}</SRS>")
    survey = Survey(path, path, SurveyOptions(gravity_kind="moho-relief"), cropping.Crop.about((0, 0), 200e3, None))
    xr.testing.assert_allclose(survey.topography, grid().coarsen(y=2, x=2).mean())
