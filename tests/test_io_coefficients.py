"""The readers of spherical harmonic coefficients, against files that pyshtools writes and published models."""

import gzip
import zipfile

import numpy as np
import pyproj
import pytest
import xarray as xr

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.coefficients import Coefficients, as_coefficients, read_coefficients
from jaxflex.physics.bodies import MARS
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.windows.harmonics import present

sh = pytest.importorskip("pyshtools")


def field(lmax, size, seed=0, mean=0.0):
    values = np.random.default_rng(seed).normal(size=(2, lmax + 1, lmax + 1)) * present(lmax)
    values *= size / (1 + np.arange(lmax + 1.0)[:, None]) ** 1.5
    values[0, 0, 0] = mean
    return values


def rows(values, start=0, separator=" ", key=""):
    pairs = [(n, m) for n in range(start, values.shape[1]) for m in range(n + 1)]
    return "".join(key + separator.join(map(str, (n, m, *values[:, n, m]))) + "\n" for n, m in pairs)


def written(folder, content, name="model.txt"):
    (folder / name).write_text(content)
    return folder / name


def shadr(first, second, values, degree=None, state=1, start=2):
    degree = degree or values.shape[1] - 1
    return f"{first}, {second}, 0.0, {degree}, {degree}, {state}, 0.0, 0.0\n" + rows(values, start, ", ")


SHAPE = field(8, 2e3, 1, MARS.radius)
POTENTIAL = field(8, 1e-4, 2, 1.0)
POTENTIAL[:, 1] = 0
ERRORS = abs(field(8, 1e-7, 3))
GM = 42828e9
RADIUS = 3396e3


def assert_holds(found, values, errors=None, constants=(None, None)):
    np.testing.assert_allclose(found.values, values, rtol=1e-12)
    assert (found.gm, found.radius) == constants
    assert (found.errors is None) == (errors is None)
    if errors is not None:
        np.testing.assert_allclose(found.errors, errors, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "skip", "lmax", "gm", "radius"),
    [
        ("mars/MarsTopo110.shape", 0, 110, None, None),
        ("mars/gtm090aa_sha.txt", 1, 90, None, None),
        ("mars/gmm3_120_sha.tab", 1, 120, 4.282837285418775e13, 3396e3),
        ("mars/jgmro_120d_sha.tab", 1, 120, 4.28283758157561e13, 3396e3),
        ("venus/VenusTopo180.txt", 0, 180, None, None),
        ("venus/shgj180u.a01", 1, 180, 3.24858592079e14, 6051e3),
        ("moon/grgm900c_200_sha.tab", 1, 200, 4.90279996708864e12, 1738e3),
        ("moon/lola-shape-300.txt", 0, 300, None, None),
        ("mercury/jgmess_160a_sha.tab", 1, 160, 2.20318686910908e13, 2440e3),
        ("earth/EGM2008_90.gfc", None, 90, 3.986004415e14, 6378136.3),
    ],
)
def test_published_files(data, name, skip, lmax, gm, radius):
    found = read_coefficients(data / name)
    assert found.lmax == lmax
    assert (found.gm, found.radius) == (pytest.approx((gm, radius), rel=1e-14) if gm else (None, None))
    if skip is None:
        expected = sh.shio.read_icgem_gfc(str(data / name))[0]
    else:
        expected = sh.shio.shread(str(data / name), skip=skip)[0]
    expected[0, 0, 0] = expected[0, 0, 0] or 1
    np.testing.assert_array_equal(found.values, expected)
    if skip is None:
        errors = sh.shio.read_icgem_gfc(str(data / name), errors="calibrated")[3]
    else:
        errors = sh.shio.shread(str(data / name), skip=skip, error=True)[1] if skip else np.zeros(1)
    np.testing.assert_array_equal(found.errors, errors if errors.any() else None)


@pytest.mark.parametrize("pair", [(3396.0, 42828.0), (42828.0, 3396.0), (3396e3, 42828e9), (42828e9, 3396e3)])
def test_shadr_headers(tmp_path, pair):
    found = read_coefficients(written(tmp_path, shadr(*pair, POTENTIAL)))
    assert (found.radius, found.gm) == (3396e3, 42828e9)
    np.testing.assert_array_equal(found.values, POTENTIAL)


def test_a_label_settles_an_ambiguous_header(tmp_path):
    label = 'NAME = "REFERENCE RADIUS"\nUNIT = "METER"\nEND_OBJECT = COLUMN\nNAME = "CONSTANT"\n'
    for name, pair in (("order", (1188.0, 869.0)), ("unit", (16000.0, 446275.0 * 5))):
        path = written(tmp_path, shadr(*pair, POTENTIAL), f"{name}.tab")
        with pytest.raises(InputError, match="ambiguous"):
            read_coefficients(path)
        written(tmp_path, label, f"{name}.lbl")
        assert (read_coefficients(path).radius, read_coefficients(path).gm) == pair


def test_other_units_and_normalisations(tmp_path):
    plain = sh.SHCoeffs.from_array(POTENTIAL).to_array(normalization="unnorm")
    head = "earth_gravity_constant 4.2828D13\nradius 3396000\nmax_degree 8\nnorm unnormalized\nend_of_head\n"
    for content, unit, expected in (
        (shadr(3396.0, 42828.0, plain, state=0), None, POTENTIAL),
        (head + rows(plain, key="gfc "), None, POTENTIAL),
        (shadr(3396.0, 1.0, SHAPE / 1e3, start=0), None, SHAPE),
        ("l,m,C (km),S (km)\n" + rows(SHAPE / 1e3, separator=","), None, SHAPE),
        ("l,m,C\uff08km\uff09,S\uff08km\uff09\n" + rows(SHAPE / 1e3, separator=","), None, SHAPE),
        ("l,m,S,C\n-,-,km,km\n" + rows(SHAPE[::-1] / 1e3, separator=","), None, SHAPE),
        ("l m S C\n" + rows(SHAPE[::-1]), None, SHAPE),
        (rows(SHAPE / 1e3, 2), "km", SHAPE * (np.arange(9) > 1)[:, None]),
    ):
        np.testing.assert_allclose(read_coefficients(written(tmp_path, content), unit=unit).values, expected, 1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (rows(SHAPE) + "99999999 0 1.0 0.0\n", "over the limit"),
        (rows(SHAPE) + "5000 0 1.0 0.0\n", "rows of degree 9"),
        (rows(SHAPE) + "3 1 1.0 0.0\n", "line 46.*twice"),
        (rows(SHAPE) + "3 4 1.0 0.0\n", "order must lie"),
        (rows(SHAPE) + "9 0 nan 0.0\n", "missing"),
        (shadr(3396.0, 42828.0, POTENTIAL, 10**9), "limit"),
        (shadr(3396.0, 42828.0, POTENTIAL, 12), "cut short"),
        (shadr(3396.0, 42828e9, POTENTIAL), "neither order"),
        ("3396.0 8\n" + rows(POTENTIAL), "neither a full row"),
        ("Mars, 3.396E+03, 4.2828E+04\n" + rows(POTENTIAL), "constants above"),
        ("PDS_VERSION_ID = PDS3\nEND\n", "is a PDS label"),
        ("#REF!" + rows(SHAPE)[1:], "line 1.*#REF!"),
        ("l,m,C (m),S (km)\n" + rows(SHAPE, separator=","), "names the units"),
    ],
    ids=range(13),
)
def test_bad_files(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_coefficients(written(tmp_path, content))


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        (np.arange(-85, 90, 10.0), np.arange(-175, 180, 10.0)),
        (np.arange(90, -91, -10.0), np.arange(-180, 181, 10.0)),
        (np.arange(90, -90, -10.0), np.arange(0, 360, 10.0)),
        (np.arange(-86, 90, 7.2) - 0.4, np.arange(5, 360, 10.0)),
    ],
)
def test_global_grids(tmp_path, lat, lon):
    truth, (x, y) = field(8, 50, mean=3.0), np.meshgrid(lon, lat)
    values = sh.SHCoeffs.from_array(truth).expand(lat=y.ravel(), lon=x.ravel()).reshape(x.shape)
    axes = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    grid = xr.DataArray(values, axes, ("lat", "lon"), "g", {"units": "mGal"})
    grid.to_netcdf(tmp_path / "g.nc")
    np.savetxt(tmp_path / "g.xyz", np.c_[x.ravel(), y.ravel(), values.ravel()])
    for found in (read_coefficients(tmp_path / "g.nc"), read_coefficients(tmp_path / "g.xyz", unit="mGal")):
        assert found.unit == "mGal"
        np.testing.assert_allclose(found.values[:, :9, :9], truth, atol=1e-10)
    for bad, cause in ((grid[3:], "cover the globe"), (grid.where(grid < grid.max()), "gaps"), (grid, "free-air")):
        with pytest.raises(InputError, match=cause):
            GlobalSurvey(SHAPE, bad, body=MARS)


def test_the_shape_of_mercury_and_its_errors_are_in_km(data):
    path = data / "mercury/gtmes_150v05_sha.tab"
    values, errors, _ = sh.shio.shread(str(path), skip=1, error=True)
    assert_holds(read_coefficients(path), 1e3 * values, 1e3 * errors)


def test_a_published_label_leads_to_its_table(data):
    assert_holds(
        read_coefficients(data / "mars/gtm090aa_lbl.txt"), read_coefficients(data / "mars/gtm090aa_sha.txt").values
    )


@pytest.mark.parametrize("errors", [None, ERRORS], ids=["plain", "errors"])
@pytest.mark.parametrize("header", [None, "Mars, to degree 8", "2024 05 model"])
@pytest.mark.parametrize("name", ["m.shtools", "m.dov", "m.icgem", "m.shtools.gz", "m.icgem.gz"])
def test_text_of_pyshtools_gravity(tmp_path, name, header, errors):
    model = sh.SHGravCoeffs.from_array(POTENTIAL, GM, RADIUS, omega=7.088e-5, errors=errors)
    model.to_file(tmp_path / name, format=name.split(".")[1], header=header)
    assert_holds(read_coefficients(tmp_path / name), POTENTIAL, errors, (GM, RADIUS))


@pytest.mark.parametrize("errors", [None, ERRORS], ids=["plain", "errors"])
@pytest.mark.parametrize("name", ["m.shtools", "m.dov", "m.bshc", "m.npy", "m.bshc.gz", "m.npy.gz"])
def test_shapes_of_pyshtools(tmp_path, name, errors):
    kind = name.split(".")[1]
    sh.SHCoeffs.from_array(SHAPE / 1e3, errors=errors).to_file(tmp_path / name, kind, header="Mars", header2="MOLA")
    kept = errors is not None and kind in ("shtools", "dov")
    assert_holds(read_coefficients(tmp_path / name, unit="km"), SHAPE, 1e3 * ERRORS if kept else None)


@pytest.mark.parametrize("csphase", [1, -1])
@pytest.mark.parametrize("normalization", ["4pi", "ortho", "schmidt", "unnorm"])
def test_stated_conventions_are_converted(tmp_path, normalization, csphase):
    convention = {"normalization": normalization, "csphase": csphase}
    model = sh.SHGravCoeffs.from_array(POTENTIAL, GM, RADIUS, errors=ERRORS).convert(**convention)
    model.to_netcdf(tmp_path / "gravity.nc")
    for source in (tmp_path / "gravity.nc", model):
        assert_holds(as_coefficients(source, "gravity"), POTENTIAL, ERRORS, (GM, RADIUS))
    shape = sh.SHCoeffs.from_array(SHAPE / 1e3, errors=ERRORS, units="km").convert(**convention)
    shape.to_netcdf(tmp_path / "shape.nc")
    shape.to_file(tmp_path / "shape.txt", header=f"# normalization = {normalization}, csphase = {csphase}, units: km")
    for source in (tmp_path / "shape.nc", tmp_path / "shape.txt", shape):
        assert_holds(as_coefficients(source, "shape"), SHAPE, 1e3 * ERRORS)


@pytest.mark.parametrize("header", ["3396.0 42828.0", "42828e9 3396e3", "3396, 42828, 8", "3396e3 42828e9 7e-5 8"])
def test_short_headers(tmp_path, header):
    assert_holds(read_coefficients(written(tmp_path, f"{header}\n{rows(POTENTIAL)}")), POTENTIAL, None, (GM, RADIUS))


def test_a_small_body_of_pyshtools_is_in_metres(tmp_path):
    sh.SHGravCoeffs.from_array(POTENTIAL, 4.89, 290.0).to_file(tmp_path / "bennu.txt")
    assert_holds(read_coefficients(tmp_path / "bennu.txt"), POTENTIAL, None, (4.89, 290.0))


def test_bshc_from_degree_two_inside_a_zip(tmp_path):
    degree, order = np.tril_indices(9)
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.bshc", np.r_[2, 8, SHAPE[:, degree[3:], order[3:]].ravel()].astype("<f8").tobytes())
    assert_holds(read_coefficients(tmp_path / "m.zip"), SHAPE * (np.arange(9) > 1)[:, None])


@pytest.mark.parametrize("kind", ["shtools", "dov", "bshc", "npy", "nc", "gz"])
def test_files_of_pyshtools_that_are_cut_short(tmp_path, kind):
    model = sh.SHGravCoeffs.from_array(POTENTIAL, GM, RADIUS)
    path = tmp_path / f"m.{kind}"
    model.to_netcdf(path) if kind == "nc" else model.to_file(path, kind.replace("gz", "shtools"))
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(b"8, 0,")] if kind in ("shtools", "dov") else content[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_coefficients(path)


def test_what_is_not_shape_or_gravity_is_refused(tmp_path, monkeypatch):
    magnetic = sh.SHMagCoeffs.from_array(POTENTIAL, RADIUS)
    magnetic.to_netcdf(tmp_path / "magnetic.nc")
    magnetic.to_file(tmp_path / "magnetic.txt")
    (tmp_path / "unknown").write_bytes(bytes(range(256)))
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"0" * 20_000))
    sh.SHCoeffs.from_array(SHAPE).to_file(tmp_path / "m.dov", "dov")
    written(tmp_path, (tmp_path / "m.dov").read_text().replace("3, -2,", "#"), "m.dov")
    monkeypatch.setattr("jaxflex.io.text.MAX_BYTES", 10_000)
    causes = {
        "magnetic.nc": "magnetic field",
        "magnetic.txt": "radius and GM",
        "unknown": "bshc",
        "large.gz": "unpacks to more",
        "m.dov": "has order 2 but not -2",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_coefficients(tmp_path / name)


LABEL = """PDS_VERSION_ID = PDS3
^SHADR_HEADER_TABLE = ("PLUTO.TAB",1)
DESCRIPTION = "The first rows are
 2, 0, 1.0E-03, 0.0E+00
 3 4 5"
NAME = "CONSTANT"
NAME = "REFERENCE RADIUS"
UNIT = "KILOMETER"
END_OBJECT = COLUMN
END"""


@pytest.mark.parametrize("joint", ["\r\n", "   ", "  \r\nCCSD$$MARKER##mark##NJPL3IF0003300000001", None])
def test_labels_above_and_beside_a_table(tmp_path, joint):
    table = shadr(869.0, 1188.0, np.r_[POTENTIAL, ERRORS])
    path = written(tmp_path, table if joint is None else LABEL + joint + table, "pluto.tab")
    if joint is None:
        path = written(tmp_path, LABEL, "label.txt")
    assert_holds(read_coefficients(path), POTENTIAL, ERRORS * (np.arange(9) > 1)[:, None], (869e9, 1188e3))


def test_columns_of_errors(tmp_path):
    terms = np.r_[SHAPE, ERRORS]
    for content, errors in (
        ("l,m,C,S,sigma_S,sigma_C\n" + rows(terms[[0, 1, 3, 2]], separator=","), ERRORS),
        ("l m C dC S dS\n" + rows(terms[[0, 2, 1, 3]]), ERRORS),
        ("L M C S sigma C sigma S\n" + rows(terms), ERRORS),
        ("l m C S amplitude phase\n" + rows(terms), None),
        (rows(np.r_[SHAPE, 0 * ERRORS]), None),
    ):
        assert_holds(read_coefficients(written(tmp_path, content)), SHAPE, errors)
    with pytest.warns(InputWarning, match="not kept as errors"):
        assert_holds(read_coefficients(written(tmp_path, rows(np.r_[SHAPE, -ERRORS]))), SHAPE)
    assert_holds(as_coefficients(Coefficients(SHAPE / 1e3, errors=ERRORS), "shape", "km"), SHAPE, 1e3 * ERRORS)


@pytest.mark.parametrize("kind", ["no", "formal", "calibrated_and_formal"])
def test_icgem_with_several_periods(tmp_path, kind):
    errors = {"no": [], "formal": [ERRORS], "calibrated_and_formal": [ERRORS, ERRORS / 3]}[kind]
    head = f"gravity_constant {GM}\nradius {RADIUS}\nmax_degree 8\nerrors {kind}\nformat icgem2.0\nend_of_head\n"

    def period(values, dates, key="gfct "):
        return rows(np.concatenate([values, *errors]), key=key).replace("\n", f" {dates}\n")

    last = period(POTENTIAL, "20100101.0000 20500101.0000") + period(ERRORS, "20100101.0000 20500101.0000", "trnd ")
    expected = (POTENTIAL, ERRORS if errors else None, (GM, RADIUS))
    early = "20000101.0000 20100101.0000"
    assert_holds(read_coefficients(written(tmp_path, head + period(POTENTIAL, early) + last)), *expected)
    with pytest.warns(InputWarning, match="differ between periods"):
        assert_holds(read_coefficients(written(tmp_path, head + last + period(2 * POTENTIAL, early))), *expected)
    assert_holds(read_coefficients(written(tmp_path, head + period(POTENTIAL, "20050101"))), *expected)
    with pytest.raises(InputError, match="twice"):
        read_coefficients(written(tmp_path, head + last + last))


def projected(projection, *, top=90.0, nodes=False):
    """SHAPE on 90 x 180 cells that fill a projection of Mars."""
    crs = pyproj.CRS(f"{projection} +R=3396190")
    forward = pyproj.Proj(crs)
    centre = forward(0, 0, inverse=True)[0]
    fractions = [np.linspace(-1, 1, n + 1) if nodes else (2 * np.arange(n) + 1) / n - 1 for n in (180, 90)]
    x = 2 * forward(centre + 90, 0)[0] * fractions[0]
    y = forward(centre, top)[1] * fractions[1]
    lon = centre + 180 * fractions[0]
    lat = forward(0 * y, y, inverse=True)[1].clip(-90, 90)
    east, north = np.meshgrid(lon, lat)
    values = sh.SHCoeffs.from_array(SHAPE).expand(lat=north.ravel(), lon=east.ravel()).reshape(east.shape)
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), "radius", {"crs": crs.to_wkt(), "units": "m"})


@pytest.mark.parametrize("nodes", [False, True])
@pytest.mark.parametrize("projection", ["", "+lon_0=180", "+lat_ts=30 +lon_0=-70", "+units=km"])
def test_equirectangular_grids(tmp_path, projection, nodes):
    projected(f"+proj=eqc {projection}", nodes=nodes).to_netcdf(tmp_path / "g.nc")
    np.testing.assert_allclose(read_coefficients(tmp_path / "g.nc").values[:, :9, :9], SHAPE, atol=1e-6)


@pytest.mark.parametrize("projection", ["cea", "mill"])
def test_rows_that_are_uneven_in_latitude(projection):
    with pytest.warns(InputWarning, match="resampled"):
        found = as_coefficients(projected(f"+proj={projection}"), "shape")
    # A thousandth of the relief's 2 km.
    np.testing.assert_allclose(found.values[:, :9, :9], SHAPE, atol=2)


def test_projections_that_cannot_be_expanded():
    for grid, cause in (
        (projected("+proj=merc", top=80), "cover the globe"),
        (projected("+proj=eqc")[:, :100], "cover the globe"),
        (projected("+proj=sinu"), "not all parallels and meridians"),
    ):
        with pytest.raises(InputError, match=cause):
            as_coefficients(grid, "shape")


def test_the_image_of_the_moon_agrees_with_its_published_expansion(data):
    pytest.importorskip("rioxarray")
    found = read_coefficients(data / "moon/LDEM_4.LBL")
    expected = sh.shio.shread(str(data / "moon/lola-shape-300.txt"), lmax=100)[0]
    assert (found.lmax, found.unit, found.errors) == (359, "m", None)
    assert found.values[0, 0, 0] == pytest.approx(expected[0, 0, 0], abs=2)
    # Half a cell of longitude, 0.125 degrees, would shift order 50 by a tenth of a radian.
    misfit = np.linalg.norm(found.values[:, :101, :101] - expected, axis=(0, 2)) / np.linalg.norm(expected, axis=(0, 2))
    assert misfit.max() < 0.05


def test_the_offset_of_a_global_image_is_its_radius(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    grid = projected("+proj=eqc +lon_0=180")
    cell = float(grid.x[1] - grid.x[0])
    place = {"crs": grid.crs, "transform": rasterio.Affine(cell, 0, -90 * cell, 0, -cell, 45 * cell)}
    with rasterio.open(tmp_path / "g.tif", "w", "GTiff", 180, 90, 1, dtype="float64", **place) as image:
        image.write(2 * (grid.values[::-1] - RADIUS), 1)
        image.scales = [0.5]
        image.offsets = [RADIUS]
    np.testing.assert_allclose(read_coefficients(tmp_path / "g.tif").values[:, :9, :9], SHAPE, atol=1e-6)
