"""Reading text grids as people save them."""

import numpy as np
import pyproj
import pytest

from jaxflex import InputError, InputWarning
from jaxflex.io import read_grid

VALUES = np.random.default_rng(0).normal(0, 500, (5, 7)).round(2)
Y, X = 10 + 2.5 * np.arange(5), -5 + 1.5 * np.arange(7)
ROWS = [(x, y, VALUES[j, i]) for j, y in enumerate(Y) for i, x in enumerate(X)]
MATRIX = [" ".join(map(str, row)) + "\n" for row in VALUES]
ESRI = "ncols 7\nnrows 5\nxllcorner -5.75\nyllcenter 10\ndx 1.5\ndy 2.5\nNODATA_value 77\n" + "".join(MATRIX[::-1])
SURFER = "DSAA\n7 5\n-5 4\n10 20\n-1 1\n" + "".join(MATRIX)


def table(form="{0} {1} {2}", rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


def icgem(extra="", names="longitude latitude gravity_ell\n[deg.] [deg.] [mgal]", body=None):
    head = f"latitude_parallels 5\nlongitude_parallels 7\ngapvalue 77.0\n{extra}\n\n{names}\nend_of_head ===\n"
    return head + (body or table())


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "grid.nc").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "grid.nc", **options)

    return read


def check(grid, values=VALUES, scale=1.0):
    np.testing.assert_array_equal(grid, values)
    for dim, nodes in zip(grid.dims, (Y, X), strict=True):
        np.testing.assert_allclose(grid[dim], nodes * scale, atol=1e-9)


@pytest.mark.parametrize("text", [table(), ESRI, SURFER, icgem()], ids=["xyz", "esri", "surfer", "icgem"])
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "utf-16-be"),
        (lambda text: text.replace("\n", "\r"), "ascii"),
        (lambda text: text.replace("\n", " \r\n\r\n") + "\x1a", "ascii"),
        (lambda text: text.replace(" ", "\xa0"), "cp1252"),
        (lambda text: text.replace("-", "\u2212"), "utf-8"),
        (lambda text: text.replace(".", ",").replace("deg,", "deg."), "ascii"),
    ],
)
def test_every_way_of_saving_reads_the_same(read, text, change, encoding):
    check(read(change(text), encoding, coordinate_unit="deg"))


@pytest.mark.parametrize(
    "text",
    [
        table(rows=np.random.default_rng(1).permutation(ROWS)),
        table(rows=ROWS + ROWS[:3]),
        table("{0}, {1}, {2}"),
        table("{0};{1};{2};").replace(".", ","),
        table('"{0}","{1}","{2}"').replace(".", ","),
        table("{0}|{1}|{2:.6e}").replace("e", "D"),
        table("  {0}\t\t{1} {2} # checked"),
        "Survey of 1998, sheet 2\n\nnorthing,easting,z\n" + table("{1},{0},{2}"),
        "x,y,z,remark\n" + table("{0},{1},{2},checked"),
        ",x,y,z\n" + table("1,{0},{1},{2}"),
        "#\t-5\t4\t10\t20\t-900\t900\t1.5\t2.5\t7\t5\n" + table("{0}\t{1}\t{2}"),
        "topo.grd -5 4 10 20 -900 900 1.5 2.5 7 5\n" + table(),
    ],
)
def test_every_table_layout_reads_the_same(read, text):
    check(read(text, coordinate_unit="km"), scale=1e3)


@pytest.mark.parametrize(
    ("header", "dims", "scale", "factor"),
    [
        ("# lon lat z", ("lat", "lon"), 1, 1),
        ("Longitude (°E)  Latitude (°N)  Bouguer anomaly [Gal]", ("lat", "lon"), 1, 1e3),
        ("x_km y_km topography_km", ("y", "x"), 1e3, 1e3),
        ("x y z\n[km] [km] [m]", ("y", "x"), 1e3, 1),
    ],
)
def test_headings_state_units(read, header, dims, scale, factor):
    grid = read(f"{header}\n{table()}", "cp1252")
    assert grid.dims == dims
    check(grid, VALUES * factor, scale)


@pytest.mark.parametrize("text", [table(), "x y z\n" + table(), ESRI, SURFER])
def test_a_unit_comes_from_the_user_or_a_prj_file(read, tmp_path, text):
    with pytest.raises(InputError, match="coordinate_unit or --coordinate-unit"):
        read(text)
    (tmp_path / "grid.prj").write_text(pyproj.CRS(2222).to_wkt("WKT1_ESRI"))
    grid = read(text)
    check(grid, scale=0.3048)
    assert pyproj.CRS(grid.crs).to_epsg() == 2222


def test_one_of_several_columns(read):
    text = "station,lat,lon,a,b\n" + table("P1,{1},{0},0,{2}")
    check(read(text, variable="b"))
    with pytest.raises(InputError, match="several grids"):
        read(text)


def test_rounded_coordinates_across_the_date_line(read):
    east = 179 + np.arange(25) / 12
    rows = [((x + 180) % 360 - 180, y, x) for x in east for y in (0, 1)]
    grid = read("lon lat z\n" + table("{0:.2f} {1} {2}", rows))
    np.testing.assert_allclose(grid.lon, east, atol=1e-12)
    np.testing.assert_array_equal(grid[0], east)


def test_missing_rows_are_gaps(read):
    with pytest.warns(InputWarning, match="no row for 5 of its 35 nodes"):
        grid = read(table(rows=[row for row in ROWS if row[0] != X[2]]), coordinate_unit="m")
    check(grid, np.where(X[2] == X, np.nan, VALUES))


GAPPY, FIRST = np.where(VALUES[0, 0] == VALUES, np.nan, VALUES), str(VALUES[0, 0])


@pytest.mark.parametrize(
    ("text", "marker"),
    [
        *((table("{0},{1},{2}"), marker) for marker in ("", "NaN", "#N/A", "*", "-1e32")),
        ("# nodata = 77\n" + table(), "77"),
        (ESRI, "77"),
        (SURFER, "1.70141e38"),
        (icgem(), "77"),
    ],
)
def test_declared_gaps(read, text, marker):
    check(read(text.replace(FIRST, marker), coordinate_unit="deg"), GAPPY)


def test_an_undeclared_marker_is_a_gap_only_far_from_the_data(read):
    text = "lon lat z\n" + table().replace(FIRST, "-9999")
    with pytest.warns(InputWarning, match="-9999 in 1 cells.*taken as gaps"):
        check(read(text), GAPPY)
    check(read(text, nodata=-9999), GAPPY)
    assert read(text, nodata=np.nan)[0, 0] == -9999
    assert read(text.replace(str(VALUES[0, 1]), "-9800"))[0, 0] == -9999
    blended = [(x, y, -99999 * min(1, i / 30)) for i, (x, y, _) in enumerate(ROWS)]
    with pytest.raises(InputError, match="blended gaps into the data"):
        read(table(rows=blended), coordinate_unit="m")


def test_icgem_heights(read):
    assert read(icgem("height_over_ell 1.5 km")).height == 1500
    names = "longitude latitude h_over_geoid gravity_earth\n[deg.] [deg.] [meter] [mgal]"
    grid = read(icgem(names=names, body=table("{0} {1} {1} {2}", ROWS[::-1])))
    check(grid)
    np.testing.assert_array_equal(grid.height[:, 3], Y)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0;0;1,234\n1;0;5\n0;1;6\n1;1;7", "line 1: '1,234' is ambiguous"),
        ("0;0;5\n1;0;1.234\n0;1;6\n1;1;7", "line 2: '1.234' is ambiguous"),
        ("0 0 1,234.5\n1 0 5\n0 1 6\n1 1 7", "both a comma and a point"),
        ("0 0 1,25\n1 0 5.5\n0 1 6\n1 1 7", "decimal mark is ambiguous"),
        ("0\t0\t1 234\n1\t0\t2 345\n0\t1\t6\n1\t1\t7 000", "line 1: '1 234' is not a number"),
        (table("{0},{1},"), "every cell is a gap"),
        (table() + "-5 10 3", "line 1: gives .* has 3 on line 36"),
        (table() + "-5 10", "line 36: .* has 2 fields"),
        (table() + "-5 10 3x", "line 36: '3x' is not a number"),
        (table(rows=np.random.default_rng(2).random((50, 3))), "not evenly spaced"),
        (table(rows=ROWS[:7]), "a profile"),
        ("# -5 4 10 20 -900 900 1.5 2.5 7 5\n" + table(rows=ROWS[:28]), "grdinfo line describes 5 x 7"),
        (ESRI.replace(FIRST, "6x"), "line 12: '6x' is not a number"),
        (ESRI[:-60], "cut short"),
        (SURFER + "1", "too many values"),
        (icgem(body=table(rows=ROWS[:28])), "cut short"),
        (ESRI.replace("ncols 7", "ncols 7000000000"), "over the limit of 250,000,000"),
        (SURFER.replace("7 5", "70000 50000", 1), "over the limit"),
        (icgem().replace("parallels 5", "parallels 500000000"), "over the limit"),
        ('<VRTDataset rasterXSize="2" rasterYSize="2"></VRTDataset>', "not a grid in a known format"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, coordinate_unit="m")
