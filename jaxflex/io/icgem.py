"""Grids from the ICGEM calculation service (.gdf).

Lines of `keyword value` end with the columns' names, their units and `end_of_head`. One row for each node follows.
They are read as tables, because harmonica's loader takes the order of the rows on trust and keeps gaps as numbers.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.guards import check_size
from jaxflex.io.lattice import Lattice, find_lattice
from jaxflex.io.table import Table, read_table
from jaxflex.io.text import Lines, to_number
from jaxflex.io.variables import choose_name

_LONGEST_HEADER = 1000
_HEIGHTS = {"h_over_geoid": "height above the geoid", "h_over_ell": "height above the ellipsoid"}


class _Header(NamedTuple):
    """The words after each keyword."""

    path: Path
    entries: dict[str, list[str]]

    def number(self, key: str) -> float:
        try:
            return to_number(self.entries[key][0].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{self.path}: the ICGEM header gives no number for {key}") from None


def _end_of_head(lines: Lines) -> int | None:
    starts = (line.lstrip().lower().startswith("end_of_head") for line in lines.texts[:_LONGEST_HEADER])
    return next((index for index, found in enumerate(starts) if found), None)


def recognizes(lines: Lines) -> bool:
    """Whether the lines begin with an ICGEM header."""
    return _end_of_head(lines) is not None


def read(lines: Lines, variable: str | None) -> xr.DataArray:
    """One functional, with the height at which it was computed if the file gives it."""
    path = lines.path
    end = _end_of_head(lines) or 0
    rows = [line.split() for line in lines.texts[:end]]
    header = _Header(path, {row[0].lower(): row[1:] for row in rows if len(row) > 1})
    shape = _claimed_shape(header)

    names = [name.lower() for name in rows[-2]]
    units = [unit.strip("[]") for unit in rows[-1]]
    table = read_table(lines.after(end + 1))
    if not (len(names) == len(units) == table.fields.shape[1] and {"longitude", "latitude"} <= set(names)):
        raise InputError(f"{path}: the two lines above end_of_head must give the name and the unit of each column")
    lattice = _lattice(table, names, shape)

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


def _claimed_shape(header: _Header) -> tuple[int, ...]:
    if "max_degree" in header.entries and "latitude_parallels" not in header.entries:
        raise InputError(
            f"{header.path} holds spherical harmonic coefficients, not a grid: ICGEM computes a .gdf from them"
        )
    counts = header.number("latitude_parallels"), header.number("longitude_parallels")
    shape = tuple(int(count) if np.isfinite(count) else 0 for count in counts)
    check_size(shape, header.path)
    return shape


def _lattice(table: Table, names: list[str], shape: tuple[int, ...]) -> Lattice:
    """The nodes of the rows, which must be as many as the header says."""
    path = table.body.path
    found = len(table.fields)
    if found < shape[0] * shape[1]:
        raise InputError(f"{path} is cut short: its header describes {shape[0]} x {shape[1]} nodes, and {found} follow")
    latitude = table.column(names.index("latitude"))
    longitude = table.column(names.index("longitude"))
    lattice = find_lattice(latitude, longitude, table.body, geographic=True)
    nodes = lattice.y.size, lattice.x.size
    if nodes != shape:
        raise InputError(f"{path} holds {nodes[0]} x {nodes[1]} nodes, and its header says {shape[0]} x {shape[1]}")
    return lattice


def _provenance(header: _Header) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if "modelname" in header.entries:
        attrs["source"] = f"{header.entries['modelname'][0]}, through ICGEM"
    if header.entries.get("refsysname", [""])[0].upper() == "WGS84":
        attrs["crs"] = "EPSG:4326"
    if header.entries.get("body", ["earth"])[0].lower() != "earth" and "radiusrefpot" in header.entries:
        in_km = header.entries["radiusrefpot"][1:2] == ["km"]
        attrs["crs"] = f"+proj=longlat +R={header.number('radiusrefpot') * (1e3 if in_km else 1)} +type=crs"
    if "max_used_degree" in header.entries:
        attrs["max_degree"] = header.number("max_used_degree")
    return attrs
