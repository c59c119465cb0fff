"""Grids from the ICGEM calculation service (.gdf), and the header that they share with its coefficients (.gfc).

Lines of `keyword value` end with `end_of_head`. In a grid the two lines above that give the columns' names and units.
The rows are read as a table, because harmonica's loader takes their order on trust and keeps gaps as numbers.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.guards import check_size
from jaxflex.io.lattice import find_lattice
from jaxflex.io.table import read_table
from jaxflex.io.text import Lines, to_number
from jaxflex.io.variables import choose_name

_HEIGHTS = {"h_over_geoid": "height above the geoid", "h_over_ell": "height above the ellipsoid"}


class IcgemHeader(NamedTuple):
    """The words of each line of a header, the words after each keyword, and the lines below the header."""

    rows: list[list[str]]
    entries: dict[str, list[str]]
    body: Lines
    is_grid: bool

    def word(self, key: str, default: str = "") -> str:
        """The first word after a keyword, in lower case."""
        return self.entries.get(key, [default])[0].lower()

    def number(self, key: str) -> float:
        """The number after a keyword, with either decimal mark."""
        try:
            return to_number(self.entries[key][0].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{self.body.path}: the ICGEM header gives no number for {key}") from None


def find_header(lines: Lines) -> IcgemHeader | None:
    """The ICGEM header with which a file begins, if any."""
    end = lines.find(r'["\s]*end_of_head.*')
    if end is None:
        return None
    rows = [line.replace('"', " ").split() for line in lines.texts[:end]]
    # In a .gfc file, free text may stand above `begin_of_head`. Only a line of two words is an entry there.
    is_grid = lines.find(r'["\s]*latitude_parallels.*') is not None
    begin = 0 if is_grid else lines.find(r'["\s]*begin_of_head.*') or 0
    entries = [row for index, row in enumerate(rows) if len(row) == 2 or (len(row) > 2 and index >= begin)]
    return IcgemHeader(rows, {row[0].lower(): row[1:] for row in entries}, lines.after(end + 1), is_grid)


def read(header: IcgemHeader, variable: str | None) -> xr.DataArray:
    """One functional of a grid, with the height at which it was computed if the file gives it."""
    path = header.body.path
    if "max_degree" in header.entries and not header.is_grid:
        raise InputError(f"{path} holds spherical harmonic coefficients, not a grid: ICGEM computes a .gdf from them")
    counts = header.number("latitude_parallels"), header.number("longitude_parallels")
    rows, columns = (int(count) if np.isfinite(count) else 0 for count in counts)
    check_size((rows, columns), path)

    names = [name.lower() for name in header.rows[-2]]
    units = [unit.strip("[]") for unit in header.rows[-1]]
    table = read_table(header.body)
    if not (len(names) == len(units) == table.fields.shape[1] and {"longitude", "latitude"} <= set(names)):
        raise InputError(f"{path}: the two lines above end_of_head must give the name and the unit of each column")
    if (found := len(table.fields)) < rows * columns:
        raise InputError(f"{path} is cut short: its header describes {rows} x {columns} nodes, and {found} follow")
    latitude, longitude = (table.column(names.index(name)) for name in ("latitude", "longitude"))
    lattice = find_lattice(latitude, longitude, table.body, geographic=True)
    if (nodes := (lattice.y.size, lattice.x.size)) != (rows, columns):
        raise InputError(f"{path} holds {nodes[0]} x {nodes[1]} nodes, and its header says {rows} x {columns}")

    def plane(name: str, long_name: str) -> xr.Variable:
        column = names.index(name)
        values = lattice.fill(table.column(column))
        if "gapvalue" in header.entries:
            values[values == header.number("gapvalue")] = np.nan
        return xr.Variable(("lat", "lon"), values, {"units": units[column], "long_name": long_name})

    functionals = [name for name in names if name not in ("longitude", "latitude", *_HEIGHTS)]
    name = variable if variable in _HEIGHTS and variable in names else choose_name(functionals, variable, str(path))

    # A column of heights overrules the header's one height.
    coordinates: dict[str, Any] = {"lat": lattice.y, "lon": lattice.x}
    if "height_over_ell" in header.entries:
        words = header.entries["height_over_ell"]
        attrs = {"units": words[1] if len(words) > 1 else "m", "long_name": _HEIGHTS["h_over_ell"]}
        coordinates["height"] = xr.Variable((), header.number("height_over_ell"), attrs)
    for column, description in _HEIGHTS.items():
        if column in names and column != name:
            coordinates["height"] = plane(column, description)
    return xr.DataArray(plane(name, name), coordinates, name=name).assign_attrs(_provenance(header))


def _provenance(header: IcgemHeader) -> dict[str, Any]:
    """The attributes that name the model, the CRS and the last degree."""
    attrs: dict[str, Any] = {}
    if "modelname" in header.entries:
        attrs["source"] = f"{header.entries['modelname'][0]}, through ICGEM"
    if header.word("refsysname") == "wgs84":
        attrs["crs"] = "EPSG:4326"
    if header.word("body", "earth") != "earth" and "radiusrefpot" in header.entries:
        in_km = header.entries["radiusrefpot"][1:2] == ["km"]
        attrs["crs"] = f"+proj=longlat +R={header.number('radiusrefpot') * (1e3 if in_km else 1)} +type=crs"
    if "max_used_degree" in header.entries:
        attrs["max_degree"] = header.number("max_used_degree")
    return attrs
