"""Grids from the ICGEM calculation service (.gdf).

They are read as tables, because harmonica's loader takes the order of the rows on trust and keeps gaps as numbers.
"""

from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.guards import check_size
from jaxflex.io.lattice import find_lattice
from jaxflex.io.standard import choose_name
from jaxflex.io.table import read_table
from jaxflex.io.text import Lines, to_number

_LONGEST_HEADER = 1000
_HEIGHTS = {"h_over_geoid": "height above the geoid", "h_over_ell": "height above the ellipsoid"}


def _end_of_head(lines: Lines) -> int | None:
    starts = (line.lstrip().lower().startswith("end_of_head") for line in lines.texts[:_LONGEST_HEADER])
    return next((index for index, found in enumerate(starts) if found), None)


def recognizes(lines: Lines) -> bool:
    """Whether the lines begin with an ICGEM header."""
    return _end_of_head(lines) is not None


def read(lines: Lines, variable: str | None) -> xr.DataArray:
    """One functional, with the height at which it was computed if the file gives it."""
    path, end = lines.path, _end_of_head(lines) or 0
    rows = [line.split() for line in lines.texts[:end]]
    header = {row[0].lower(): row[1:] for row in rows if len(row) > 1}
    if "max_degree" in header and "latitude_parallels" not in header:
        raise InputError(f"{path} holds spherical harmonic coefficients, not a grid: ICGEM computes a .gdf from them")

    def number(key: str) -> float:
        try:
            return to_number(header[key][0].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{path}: the ICGEM header gives no number for {key}") from None

    counts = number("latitude_parallels"), number("longitude_parallels")
    shape = tuple(int(count) if np.isfinite(count) else 0 for count in counts)
    check_size(shape, path)
    names, units = [name.lower() for name in rows[-2]], [unit.strip("[]") for unit in rows[-1]]
    table = read_table(lines.after(end + 1))
    if not (len(names) == len(units) == table.fields.shape[1] and {"longitude", "latitude"} <= set(names)):
        raise InputError(f"{path}: the two lines above end_of_head must give the name and the unit of each column")
    if (found := len(table.fields)) < shape[0] * shape[1]:
        raise InputError(f"{path} is cut short: its header describes {shape[0]} x {shape[1]} nodes, and {found} follow")
    latitude, longitude = (table.column(names.index(name)) for name in ("latitude", "longitude"))
    lattice = find_lattice(latitude, longitude, table.body, geographic=True)
    if (nodes := (lattice.y.size, lattice.x.size)) != shape:
        raise InputError(f"{path} holds {nodes[0]} x {nodes[1]} nodes, and its header says {shape[0]} x {shape[1]}")

    def plane(name: str, **attrs: str) -> xr.Variable:
        values = lattice.fill(table.column(names.index(name)))
        if "gapvalue" in header:
            values[values == number("gapvalue")] = np.nan
        return xr.Variable(("lat", "lon"), values, {"units": units[names.index(name)], **attrs})

    coordinates: dict[str, Any] = {"lat": lattice.y, "lon": lattice.x}
    functionals = [name for name in names if name not in ("longitude", "latitude", *_HEIGHTS)]
    name = variable if variable in _HEIGHTS and variable in names else choose_name(functionals, variable, str(path))
    if "height_over_ell" in header:
        unit = (*header["height_over_ell"], "m")[1]
        coordinates["height"] = ((), number("height_over_ell"), {"units": unit, "long_name": _HEIGHTS["h_over_ell"]})
    for column, description in _HEIGHTS.items():
        if column in names and column != name:
            coordinates["height"] = plane(column, long_name=description)
    grid = xr.DataArray(plane(name, long_name=name), coordinates, name=name)
    if "modelname" in header:
        grid.attrs["source"] = f"{header['modelname'][0]}, through ICGEM"
    if header.get("refsysname", [""])[0].upper() == "WGS84":
        grid.attrs["crs"] = "EPSG:4326"
    return grid
