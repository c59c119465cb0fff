"""Seeded random grids, written in each format, unit, axis order and packing, and read back."""

import struct
import sys

import numpy as np
import pytest
import xarray as xr

from jaxflex import InputError
from jaxflex.io import read_grid
from jaxflex.prepare.grids import as_grid

rasterio = pytest.importorskip("rasterio")
rioxarray = pytest.importorskip("rioxarray")

UNITS = {"m": 1, "km": 1e3, "ft": 0.3048, "mGal": 1, "Gal": 1e3, "uGal": 1e-3, "µm/s²": 0.1, "m s-2": 1e5}
LENGTHS = {"m": 1, "km": 1e3, "ft": 0.3048, "degree": 1}


class Case:
    """A grid of whole numbers with one gap, and the units and the packing that give them a meaning."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.unit = list(UNITS)[seed % len(UNITS)]
        self.coordinate_unit = list(LENGTHS)[seed // 2 % len(LENGTHS)]
        self.stored = random.integers(-900, 900, random.integers(3, 12, 2)).astype(float)
        self.stored[1, random.integers(3)] = np.nan
        self.cell = random.choice([0.25, 1.0, 2.5])
        self.y, self.x = (random.integers(-40, 40) + self.cell * np.arange(size) for size in self.stored.shape)
        self.scale = random.choice([1.0, 0.5, 0.125])
        self.offset = random.choice([0.0, -300.0])
        self.values = self.stored * self.scale + self.offset
        self.given = {"unit": self.unit, "coordinate_unit": self.coordinate_unit}

    def shuffled(self):
        """As a labelled array, with its axes in any order and direction."""
        attrs = {"units": self.coordinate_unit}
        coordinates = {"y": ("y", self.y, attrs), "x": ("x", self.x, attrs)}
        array = xr.DataArray(self.values, coordinates, ("y", "x"), "z", {"units": self.unit})
        array = array[:: self.random.choice([1, -1]), :: self.random.choice([1, -1])]
        return array.T if self.random.integers(2) else array

    def write_raster(self, path, driver, dtype, packed=False):
        cell = self.cell
        transform = rasterio.Affine(cell, 0, self.x[0] - cell / 2, 0, -cell, self.y[-1] + cell / 2)
        rows, columns = self.stored.shape
        options = {"count": 1, "dtype": dtype, "transform": transform, "nodata": -32768}
        with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(path, "w", driver, columns, rows, **options) as file:
            file.write(np.nan_to_num(self.stored if packed else self.values, nan=-32768)[::-1].astype(dtype), 1)
            if packed:
                file.scales = [self.scale]
                file.offsets = [self.offset]
                file.units = [self.unit]

    def check(self, grid):
        np.testing.assert_allclose(grid, self.values * UNITS[self.unit], rtol=1e-12)
        for dim, nodes in zip(grid.dims, (self.y, self.x), strict=True):
            np.testing.assert_allclose(grid[dim], nodes * LENGTHS[self.coordinate_unit], atol=1e-6)


@pytest.fixture(params=range(8))
def case(request):
    return Case(request.param)


def lines(rows, gap):
    return "".join(" ".join(gap if np.isnan(value) else str(value) for value in row) + "\n" for row in rows)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_netcdf(case, tmp_path, format, dtype):
    packing = {"dtype": dtype, "scale_factor": case.scale, "add_offset": case.offset, "_FillValue": 7777}
    case.shuffled().to_netcdf(tmp_path / "a.nc", format=format, encoding={"z": packing})
    case.check(read_grid(tmp_path / "a.nc"))
    case.check(as_grid(xr.load_dataset(tmp_path / "a.nc", decode_cf=False), "grid", [])[0])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_table(case, tmp_path, separator):
    table = case.shuffled().to_dataframe().reset_index().sample(frac=1, random_state=0)
    table.columns = [f"{name} ({case.unit if name == 'z' else case.coordinate_unit})" for name in table]
    options = {"decimal": "," if separator == ";" else ".", "encoding": case.random.choice(["utf-16", "cp1252"])}
    table.to_csv(tmp_path / "a.csv", sep=separator, index=False, float_format="%.4f", **options)
    case.check(read_grid(tmp_path / "a.csv"))


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_packed_geotiff_and_its_arrays(case, tmp_path, options):
    case.write_raster(tmp_path / "a.tif", "GTiff", "int16", packed=True)
    case.check(read_grid(tmp_path / "a.tif", coordinate_unit=case.coordinate_unit))
    with rioxarray.open_rasterio(tmp_path / "a.tif", **options) as array:
        array.x.attrs["units"] = array.y.attrs["units"] = case.coordinate_unit
        case.check(as_grid(array, "grid", [])[0])


@pytest.mark.parametrize(
    "kind",
    ["AAIGrid asc", "GSAG grd", "ZMap dat", "ERS ers", "ENVI bin", "EHdr bil", "HFA img", "SAGA sdat"],
)
def test_what_gdal_writes(case, tmp_path, kind):
    driver, ending = kind.split()
    case.write_raster(tmp_path / "a.tif", "GTiff", "float32")
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        pytest.importorskip("rasterio.shutil").copy(tmp_path / "a.tif", tmp_path / f"b.{ending}", driver=driver)
    case.check(read_grid(tmp_path / f"b.{ending}", **case.given))


def test_surfer_7(case, tmp_path):
    """Written from the format's layout, since GDAL 3.12 writes every such grid as a square."""
    blank = 1.70141e38
    extent = case.x[0], case.y[0], case.cell, case.cell, np.nanmin(case.values), np.nanmax(case.values)
    values = np.nan_to_num(case.values, nan=blank).astype("<f8").tobytes()
    header = struct.pack("<4s2i", b"DSRB", 4, 1)
    grid = struct.pack("<4s3i8d", b"GRID", 72, *case.values.shape, *extent, 0, blank)
    (tmp_path / "a.grd").write_bytes(header + grid + struct.pack("<4si", b"DATA", len(values)) + values)
    case.check(read_grid(tmp_path / "a.grd", **case.given))


def gxf(case):
    rows, columns = case.stored.shape
    entries = {"POINTS": columns, "ROWS": rows, "PTSEPARATION": case.cell, "RWSEPARATION": case.cell}
    entries |= {"XORIGIN": case.x[0], "YORIGIN": case.y[0], "DUMMY": 7777, "TRANSFORM": f"{case.scale} {case.offset}"}
    senses = {1: case.stored, -2: case.stored[::-1], 3: case.stored[::-1, ::-1], -4: case.stored[:, ::-1]}
    entries["SENSE"] = case.random.choice(list(senses))
    header = "".join(f"#{key}\n{value}\n" for key, value in entries.items())
    return header + "#GRID\n" + lines(senses[entries["SENSE"]], "7777.0")


def zmap(case):
    rows, columns = case.stored.shape
    limits = f"{rows}, {columns}, {case.x[0]}, {case.x[-1]}, {case.y[0]}, {case.y[-1]}"
    return f"@a, GRID, 12\n15, 7777.0, , 7, 1\n{limits}\n0.0, 0.0, 0.0\n@\n" + lines(case.values[::-1].T, "7777.0")


def grass(case):
    half = case.cell / 2
    entries = {"north": case.y[-1] + half, "south": case.y[0] - half, "east": case.x[-1] + half}
    entries |= {"west": case.x[0] - half, "rows": case.y.size, "cols": case.x.size}
    return "".join(f"{key}: {value}\n" for key, value in entries.items()) + lines(case.values[::-1], "*")


@pytest.mark.parametrize("write", [gxf, zmap, grass])
def test_text_matrices_need_no_extra(case, tmp_path, monkeypatch, write):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    path = tmp_path / "a.txt"
    text = write(case)
    path.write_text(text, encoding=case.random.choice(["utf-16", "utf-8-sig"]), newline="\r\n")
    case.check(read_grid(path, **case.given))
    for damaged, cause in ((text[:-1] + "x\n", "not a number"), (text + "1.0\n", "too many values")):
        path.write_text(damaged)
        with pytest.raises(InputError, match=cause):
            read_grid(path, **case.given)


def test_zmap_has_gaps_only_where_it_says_so(tmp_path):
    """Its header declares no no-data value, so a zero is a value."""
    (tmp_path / "a.dat").write_text("@a, GRID, 2\n15, , , 7, 1\n2, 2, 0, 1, 0, 1\n0, 0, 0\n@\n0.0 NaN\n3.5-4.5\n")
    np.testing.assert_array_equal(read_grid(tmp_path / "a.dat", coordinate_unit="m"), [[np.nan, -4.5], [0, 3.5]])


COMPRESSED_GXF = """#POINTS
5
#ROWS
3
#PTSEPARATION
10
#RWSEPARATION
20
#TRANSFORM
0.5 -100
#UNIT_LENGTH
"m",1
#MAP_PROJECTION
"NAD83 / UTM zone 17N"
"NAD83",6378137,0.0818191910428158,0
"Transverse Mercator",0,-81,0.9996,500000,0
#GTYPE
2
#GRID
%%%&&%~~!!
""%)Az5%
""%(!!
0a1b
"""


def test_compressed_gxf_is_read_as_gdal_reads_it_and_refused_when_damaged(tmp_path):
    path = tmp_path / "a.gxf"
    path.write_text(COMPRESSED_GXF)
    grid = read_grid(path)
    np.testing.assert_array_equal(grid[0], [-100, -99.5, -55, 3949.5, np.nan])
    with rasterio.open(path) as file:
        # GDAL puts the format's default dummy in the gaps, without declaring it.
        np.testing.assert_array_equal(grid[::-1].fillna(np.float32(-1e12)), file.read(1))
        assert grid.crs == file.crs.to_wkt()
    for sound, damaged, cause in (
        ("0a1b", "0a", "cut short"),
        ("0a1b", "0a1b2c", "too many values"),
        ("0a1b", "0a#b", "base 90"),
        ("#GTYPE", "#ROTATION\n30\n#GTYPE", "rotated"),
    ):
        path.write_text(COMPRESSED_GXF.replace(sound, damaged))
        with pytest.raises(InputError, match=cause):
            read_grid(path)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_world_file(case, tmp_path):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", *case.values.shape[::-1], 1, dtype="float32") as file:
        file.write(case.values[::-1], 1)
    (tmp_path / "a.tfw").write_text(f"{case.cell}\n0\n0\n{-case.cell}\n{case.x[0]}\n{case.y[-1]}\n")
    case.check(read_grid(tmp_path / "a.tif", **case.given))


PDS = """PDS_VERSION_ID = PDS3
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = 8
^IMAGE = "a.img"
TARGET_NAME = MOON
OBJECT = IMAGE
  LINES = 2
  LINE_SAMPLES = 4
  SAMPLE_TYPE = LSB_INTEGER
  SAMPLE_BITS = 16
  UNIT = METER
  SCALING_FACTOR = 0.5
  OFFSET = 1737400.
END_OBJECT = IMAGE
OBJECT = IMAGE_MAP_PROJECTION
  MAP_PROJECTION_TYPE = "SIMPLE CYLINDRICAL"
  A_AXIS_RADIUS = 1737.4 <KM>
  C_AXIS_RADIUS = 1737.4 <KM>
  MAP_SCALE = 2.0 <KM/PIXEL>
  LINE_PROJECTION_OFFSET = 0.5
  SAMPLE_PROJECTION_OFFSET = 1.5
END_OBJECT = IMAGE_MAP_PROJECTION
END
"""


@pytest.mark.parametrize("name", ["a.lbl", "a.img"])
def test_pds_image_gives_heights_above_its_sphere(tmp_path, name):
    (tmp_path / "a.lbl").write_text(PDS)
    np.arange(300, 308, dtype="<i2").tofile(tmp_path / "a.img")
    grid = read_grid(tmp_path / name)
    np.testing.assert_array_equal(grid[::-1], np.arange(300, 308).reshape(2, 4) / 2)
    np.testing.assert_array_equal(grid.x, [-3e3, -1e3, 1e3, 3e3])
    assert grid.units == "m"
    assert "1737400" in grid.crs


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        (PDS.replace("a.img", "../a.img"), "points outside its folder"),
        (PDS.replace("OBJECT = IMAGE\n", "OBJECT = COMPRESSED_FILE\n"), "only wraps a file"),
        ("DatasetHeader Begin\nDataSetType = Translated\nDatasetHeader End\n", "only wraps a file"),
        (PDS, "cut short"),
    ],
    ids=range(4),
)
def test_a_label_reaches_only_plain_values_beside_it(tmp_path, label, cause):
    (tmp_path / "a.lbl").write_text(label)
    (tmp_path / "a.img").write_bytes(b"\1\2\3")
    with pytest.raises(InputError, match=cause):
        read_grid(tmp_path / "a.lbl")
