"""Archives, workbooks, Zarr stores, huge grids and downloads: what is stated is used, and what is lost is told."""

import gzip
import io
import os
import tarfile
import zipfile
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import xarray as xr

import jaxflex as jf
from jaxflex.cli import cache
from jaxflex.io import archive, cropping
from jaxflex.io.reading import read_part
from jaxflex.prepare import download
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey

ESRI = b"ncols 3\nnrows 2\nxllcenter 0\nyllcenter 0\ncellsize 10\n1 2 3\n4 5 6\n"
PRJ = pyproj.CRS("EPSG:32617").to_wkt().encode()
VALUES = np.random.default_rng(0).integers(100, 900, (40, 40))


def labelled(values=VALUES, unit="km", size=1.0):
    nodes = 1000 + size * np.arange(40)
    return xr.DataArray(values, {axis: (axis, nodes, {"units": unit}) for axis in "yx"}, ("y", "x"), "z")


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as packed:
            for name, content in members.items():
                packed.writestr(name, content)
        return path
    with tarfile.open(path, "w" if path.suffix == ".tar" else "w:gz") as packed:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            packed.addfile(member, io.BytesIO(content))
    return path


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tgz", "a.zip", "x.asc.gz"])
def test_a_sidecar_counts_inside_an_archive_and_beside_it(tmp_path, name):
    if name == "x.asc.gz":
        (tmp_path / name).write_bytes(gzip.compress(ESRI))
        (tmp_path / "x.prj").write_bytes(PRJ)
    else:
        pack(tmp_path / name, {"data/x.asc": ESRI, "data/x.prj": PRJ, "README": b"words"})
    grid = jf.read_grid(tmp_path / name)
    np.testing.assert_array_equal(grid, [[4, 5, 6], [1, 2, 3]])
    assert pyproj.CRS(grid.attrs["crs"]).to_epsg() == 32617


def test_a_tar_archive_of_several_grids_lists_them(tmp_path):
    with pytest.raises(jf.InputError, match=r"must hold one grid, and holds a\.asc, b\.asc"):
        jf.read_grid(pack(tmp_path / "a.tar.gz", {"a.asc": ESRI, "b.asc": ESRI}))


@pytest.mark.parametrize("ending", ["zip", "tar"])
@pytest.mark.parametrize("member", ["D:x", "../x", "..\\x", "x:stream", "NUL", "com1.asc", ".. "])
def test_a_member_stays_in_its_folder_on_windows_too(tmp_path, member, ending):
    with archive.unpacked(pack(tmp_path / f"a.{ending}", {member: ESRI}), 100_000) as content:
        assert content.read_bytes() == ESRI
    assert (PureWindowsPath("C:/folder") / content.name).parent == PureWindowsPath("C:/folder")
    assert ":" not in content.name
    assert content.name.rstrip(". ").lower().partition(".")[0] not in ("nul", "com1")


def workbook(path, rows, *replacements):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as packed:
        members = {name: packed.read(name).replace(b"<v />", b"<v></v>") for name in packed.namelist()}
    for old, new in replacements:
        members = {name: content.replace(old, new) for name, content in members.items()}
    return pack(path.with_suffix(".zip"), members)


def test_formulas_need_stored_values(tmp_path):
    rows = [["lon", "lat", "z"], *([x, y, "=3+4" if x == y else 1] for y in range(4) for x in range(4))]
    for stored in (b"", b"0"):
        with pytest.raises(jf.InputError, match="4 formulas with no stored value, the first in cell C2"):
            jf.read_grid(workbook(tmp_path / "a.xlsx", rows, (b"<v></v>", b"<v>%s</v>" % stored)))
    grid = jf.read_grid(workbook(tmp_path / "a.xlsx", rows, (b"<v></v>", b"<v>7</v>")))
    np.testing.assert_array_equal(grid, 1 + 6 * np.eye(4))


@pytest.mark.parametrize("label", [None, "{}", "lon {}", "x={}"])
def test_a_workbook_that_holds_a_matrix_is_named(tmp_path, label):
    rows = VALUES[:12, :10].tolist()
    if label:
        rows = [["lat", *map(label.format, range(10))], *([y, *row] for y, row in enumerate(rows))]
    with pytest.raises(jf.InputError, match=r"matrix.*pandas\.read_excel"):
        jf.read_grid(workbook(tmp_path / "a.xlsx", rows).rename(tmp_path / "b.xlsx"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_store_that_lacks_a_chunk_is_doubted(tmp_path, version):
    pytest.importorskip("zarr")
    path = tmp_path / "a.zarr"
    labelled().to_dataset().to_zarr(path, encoding={"z": {"chunks": (20, 20)}}, zarr_format=version, consolidated=False)
    np.testing.assert_array_equal(jf.read_grid(path), VALUES)
    (path / "z" / ("0.1" if version == 2 else "c/0/1")).unlink()
    with pytest.warns(jf.InputWarning, match="lacks 1 of the 4 chunks"):
        jf.read_grid(path)


@pytest.fixture
def all_huge(monkeypatch):
    monkeypatch.setattr(cropping, "HUGE", 100)
    monkeypatch.setattr(cropping, "FINEST", (39, 10))
    monkeypatch.setattr(cropping, "STRIP", 320)


@pytest.mark.filterwarnings("ignore:.*without declaring it")
@pytest.mark.parametrize(("marker", "nodata"), [(-9999, -9999), (-9999, None), (7, 7), (1e30, None)])
def test_a_gap_of_a_huge_grid_is_not_averaged_in(tmp_path, all_huge, marker, nodata):
    gaps = VALUES < 110
    labelled(np.where(gaps, float(marker), VALUES)).to_netcdf(tmp_path / "a.nc")
    grid = read_part(tmp_path / "a.nc", cropping.Crop.about((1020, 1020), 40e3, None), nodata=nodata)
    np.testing.assert_allclose(grid, np.where(gaps, np.nan, VALUES).reshape(10, 4, 10, 4).mean(axis=(1, 3)))


@pytest.mark.parametrize("stated", ["", "m"])
def test_a_huge_grid_is_cropped_in_the_users_unit(tmp_path, all_huge, stated):
    labelled(unit=stated).to_netcdf(tmp_path / "a.nc")
    grid = read_part(tmp_path / "a.nc", cropping.Crop.about((1000, 1000), 5e3, None), coordinate_unit="km")
    np.testing.assert_array_equal(grid, VALUES[:20, :20])  # 3 km about the centre, and 16 cells more.


@pytest.mark.parametrize("first", ["km", "m"])
def test_huge_grids_in_km_and_in_m_are_cropped_alike(all_huge, first):
    in_km = labelled()
    in_m = in_km.assign_coords({axis: (axis, 1e3 * in_km[axis].values, {"units": "m"}) for axis in "yx"})
    grids = (in_km, in_m) if first == "km" else (in_m, in_km)
    crop = cropping.Crop.about(2 * [grids[0].x[0]], 5e3, None)
    survey = Survey(*grids, SurveyOptions(gravity_kind="moho-relief"), crop)
    np.testing.assert_array_equal(survey.gravity, VALUES[:20, :20])


@pytest.mark.parametrize("fetch", [jf.earth_grids, jf.earth_crust])
def test_any_failure_of_a_download_is_a_refusal(monkeypatch, fetch):
    def fail(*arguments, **keywords):
        raise KeyError("files")

    library = SimpleNamespace(fetch_earth_topography=fail, retrieve=fail, os_cache=str)
    monkeypatch.delenv("JAXFLEX_DATA", raising=False)
    monkeypatch.setattr(download, "require", lambda module, extra: library)
    with pytest.raises(jf.InputError, match="could not be downloaded"):
        fetch()


@pytest.mark.parametrize(("stated", "kept"), [(-1, "cd"), (350, "bcd")])
def test_the_cache_keeps_its_newest_entries_within_its_limit(tmp_path, monkeypatch, stated, kept):
    folder = tmp_path / "jaxflex"
    folder.mkdir()
    for time, name in enumerate("abcd"):
        (folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{name}-cache", (time, time))
    settings = {"jax_compilation_cache_dir": None, "jax_compilation_cache_max_size": stated}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_MAX_SIZE", raising=False)
    monkeypatch.setattr(cache, "LARGEST", 250)
    with monkeypatch.context() as patch:
        patch.setattr("jax.config", SimpleNamespace(values=settings, update=settings.__setitem__))
        cache.keep_compilations()
    assert sorted(entry.name[0] for entry in folder.iterdir()) == list(kept)
    assert settings["jax_compilation_cache_max_size"] == -1
