"""The crust in one argument, on an archive of CRUST1.0's layout whose layers are known, and the note on lowland."""

import functools
import hashlib
import http.server
import io
import tarfile
import threading

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from test_prepare_survey import NOISE, flat, survey
from test_run_checkpoints import Moho, grid, te_map

import jaxflex as jf
from jaxflex import InputError
from jaxflex._notes import NO_SEDIMENTS
from jaxflex.cli import main
from jaxflex.cli.inputs import read_inputs
from jaxflex.prepare import download

USUAL = b"0 0 0 0 0 0 -10 -20 -30\n"
BASIN = b"1.5 1.5 0.5 -0.5 -3.5 -3.5 -10 -20 -41\n"
"""1 km of ice on 1 km and 3 km of sediments. It lies in the third row and the second column: 87.5 N, 178.5 W."""
TABLES = {
    "crust1.bnds": 721 * USUAL + BASIN + 64_078 * USUAL,
    "crust1.rho": 64_800 * b"1.02 0.92 2.0 2.4 0 2.7 2.8 2.9 3.3\n",
}


def packed(path, tables):
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for name, text in tables.items():
            member = tarfile.TarInfo(f"./{name}")
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text))
    return path


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return packed(tmp_path_factory.mktemp("crust") / "crust1-repacked.tar.gz", TABLES)


def test_the_layers_are_summed_in_their_place(archive, monkeypatch):
    monkeypatch.setenv("JAXFLEX_DATA", str(archive.parent))
    crust = jf.earth_crust()
    cell = {name: float(value) for name, value in crust.sel(lat=87.5, lon=-178.5).items()}
    assert cell == {"sediment_thickness": 4e3, "sediment_density": 2300, "ice_thickness": 1e3, "moho_depth": 41e3}
    assert crust.sediment_density.count() == 1
    assert list(archive.parent.iterdir()) == [archive]


def test_the_real_archive_agrees_with_another_reading_of_it(data):
    crust = jf.earth_crust()
    with xr.open_dataset(data / "earth/crust1-layers.nc") as layers:
        for name in ("sediment_thickness", "ice_thickness", "moho_depth"):
            np.testing.assert_allclose(crust[name], 1e3 * layers[name], atol=0.1)


@pytest.fixture
def mock(archive, tmp_path, monkeypatch):
    """A local server in place of the authors', and an empty cache. It gives the paths that were asked for."""
    pooch = pytest.importorskip("pooch")
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=archive.parent))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    monkeypatch.delenv("JAXFLEX_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path)
    monkeypatch.setattr(download, "CRUST1_URL", f"http://127.0.0.1:{server.server_port}/{archive.name}")
    yield asked
    server.shutdown()
    server.server_close()


def test_the_archive_is_downloaded_once(mock, archive, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "CRUST1_HASH", hashlib.sha256(archive.read_bytes()).hexdigest())
    assert jf.earth_crust().moho_depth.max() == jf.earth_crust().moho_depth.max() == 41e3
    assert len(mock) == len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("failure", ["hash", "404", "KeyError"])
def test_a_failed_download_is_refused(mock, failure, monkeypatch):
    if failure == "404":
        monkeypatch.setattr(download, "CRUST1_URL", download.CRUST1_URL + ".gone")
    if failure == "KeyError":
        monkeypatch.setattr("pooch.retrieve", lambda *_: {}["content-length"])
    with pytest.raises(InputError, match=r"could not be downloaded.*JAXFLEX_DATA"):
        jf.earth_crust()


@pytest.fixture
def crust():
    values = {"sediment_thickness": 2e3, "sediment_density": 2170.0, "ice_thickness": 600.0, "moho_depth": 28e3}
    return xr.Dataset({name: flat(np.full((48, 48), value)) for name, value in values.items()})


def test_a_keyword_overrides_its_part(crust, tmp_path):
    crust.to_netcdf(tmp_path / "crust.nc")
    land = 900 + NOISE[0]
    for source in (crust, tmp_path / "crust.nc"):
        whole = survey(flat(land), crust=source).cut()
        np.testing.assert_allclose(whole.topography, land - (500 * 2e3 + 1753 * 600) / 2670)
        np.testing.assert_allclose(whole.sediment_relief, -500 * 2e3 / 2670)
        thawed = survey(flat(land), crust=source, ice_thickness=0, moho_depth=40e3).cut()
        np.testing.assert_allclose(thawed.topography, land - 500 * 2e3 / 2670)
        assert (whole.plate.moho_depth, thawed.plate.moho_depth) == (28e3, 40e3)


def test_the_flag_of_the_moho_overrides_the_crust(crust, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crust.to_netcdf("crust.nc")
    flat(NOISE[0]).to_netcdf("grid.nc")
    words = "grid.nc grid.nc --gravity-kind bouguer --crust crust.nc --moho-depth 35km"
    inputs = read_inputs(main.commands["fit"].make_context("fit", words.split()).params)
    del inputs.keywords["gravity_kind"]
    given = {name: value for name, value in inputs.keywords.items() if value}
    assert survey(*inputs.grids, **given).cut().plate.moho_depth == 35e3


def test_a_shelf_of_ice_weighs_about_as_much_as_the_sea_before_it(crust):
    surface = np.where(np.arange(48) < 24, 0.0, -600.0) + NOISE[0] / 100
    pair = survey(flat(surface), crust=crust[["ice_thickness", "moho_depth"]], ocean=True).cut()
    weight = np.where(np.arange(48) < 24, 917, 1030) * 600 - 2670 * 600
    np.testing.assert_allclose(pair.topography * pair.plate.surface_contrast - weight, 0, atol=200)


@pytest.mark.parametrize("center", [(0, -90), (180, 0), (-178.5, 87.5)])
def test_the_crust_covers_the_poles_and_the_date_line(archive, center):
    axes = {"lat": np.arange(-90, 90.1, 2), "lon": np.arange(-180, 180.1, 2)}
    relief, gravity = (xr.DataArray(each, axes) for each in np.random.default_rng(0).normal(size=(2, 91, 181)))
    pair = survey(relief, gravity, crust=archive).cut(center, 2000e3)
    assert pair.plate.moho_depth == pytest.approx(30e3, abs=100)
    assert not any("as free of" in note for note in pair.notes)


def test_refusals_name_the_cause(crust, archive, tmp_path):
    flat(NOISE[0]).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "cut.tar.gz").write_bytes(archive.read_bytes()[:5000])
    for options, cause in [
        ({"crust": "crust2"}, "'crust1' or a file"),
        ({"crust": 35e3}, "not float"),
        ({"crust": tmp_path / "other.nc"}, "none of the grids"),
        ({"crust": tmp_path / "cut.tar.gz"}, "cannot read CRUST1.0's"),
        ({"crust": packed(tmp_path / "a.tgz", {"readme": b""})}, "crust1.bnds .* missing"),
        ({"crust": packed(tmp_path / "b.tgz", {"crust1.bnds": USUAL})}, "64,800 rows"),
        ({"crust": crust[["sediment_thickness"]]}, "go together"),
        ({"crust": crust, "equivalent_rock": True}, "--crust.* twice"),
        ({"exact_sediments": "yes"}, "True or False"),
    ]:
        with pytest.raises(InputError, match=cause):
            survey(flat(NOISE[0]), **options)
    with pytest.raises(InputError, match="another body"):
        survey(flat(NOISE[0], crs="+proj=eqc +R=3389500"), crust="crust1")


def test_a_checkpoint_knows_a_crust_by_its_content(tmp_path):
    xr.Dataset({"moho_depth": grid(30e3)}).to_netcdf(tmp_path / "crust.nc")
    assert te_map(tmp_path, crust=tmp_path / "crust.nc").te == 30e3
    te_map(tmp_path, crust=xr.Dataset({"moho_depth": grid(30e3)}))
    with pytest.raises(InputError, match=r"other settings \(moho_depth\)"):
        te_map(tmp_path, crust=xr.Dataset({"moho_depth": grid(31e3)}))


PLAIN = flat(200 + 30 * NOISE[0], crs="EPSG:3857")
GRAVITY = flat(5 * NOISE[1], crs="EPSG:3857")


@pytest.mark.filterwarnings("ignore::jaxflex.InputWarning")
@pytest.mark.parametrize(
    ("heights", "options", "count"),
    [
        (PLAIN, {}, 1),
        (PLAIN, {"sediment_thickness": 0}, 0),
        (PLAIN, {"sediment_thickness": 1e3, "sediment_density": 2300}, 0),
        (PLAIN, {"equivalent_rock": True}, 0),
        (PLAIN, {"plate": jf.Plate(surface_gravity=3.71)}, 0),
        (PLAIN.drop_attrs(deep=False), {}, 0),
        (PLAIN.copy(data=PLAIN + 2e3), {}, 0),
        (PLAIN.copy(data=PLAIN - 4e3), {"ocean": True}, 0),
    ],
)
def test_a_map_of_real_lowland_without_sediments_says_so_once(heights, options, count):
    found = jf.map(heights, GRAVITY.values, gravity_kind="bouguer", method=Moho(), window=400e3, **options)
    assert found.history.count(NO_SEDIMENTS) == count


@pytest.mark.parametrize(
    "words", ["fit", "fit --method multitaper", "map --method multitaper --window 480km -o te.nc"], ids=str
)
def test_the_commands_print_that_note(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAIN.to_netcdf("h.nc")
    GRAVITY.to_netcdf("g.nc")
    output = CliRunner().invoke(main, f"{words} h.nc g.nc --gravity-kind bouguer --min-wavelength 60km").output
    assert " ".join(output.split()).count(NO_SEDIMENTS) == 1
