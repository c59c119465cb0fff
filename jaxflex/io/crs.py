"""The coordinate reference system (CRS) of a grid, from its attributes or from a file beside it."""

import html
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyproj
import xarray as xr

from jaxflex.io.units import meaning

_LONGEST_PRJ = 100_000
_NAMES = (
    *("crs", "crs_wkt", "spatial_ref", "wkt", "esri_pe_string", "proj4", "proj4string", "proj4_string", "proj4text"),
    *("proj4_params", "proj.4", "proj", "projection", "pyproj_srs", "srs", "epsg", "epsg_code", "srid"),
)


@lru_cache(maxsize=32)
def parse_crs(text: str) -> pyproj.CRS | None:
    """The system that a text describes, or None if pyproj cannot read it."""
    # PROJ would open a file or an address that the text names.
    if re.search(r"(init|grids|file)\s*=\s*\S*[/\\]", text):
        return None
    try:
        return pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, ValueError):
        return None


def crs_unit(text: str | None) -> str | None:
    """The unit of a system's horizontal axes."""
    crs = parse_crs(text) if text else None
    return crs.axis_info[0].unit_name if crs is not None and crs.axis_info else None


def _in_attributes(attrs: Mapping[Any, Any]) -> str | None:
    """The first system that pyproj can read, under any of the names that CF, GDAL, ArcGIS, R and others give it."""
    by_name = {str(name).lower(): value for name, value in attrs.items()}
    for name in _NAMES:
        text = str(by_name.get(name, "")).strip()
        text = f"EPSG:{text.removesuffix('.0')}" if re.fullmatch(r"\d+(\.0)?", text) else text
        # pyproj would take a plain word, such as "Mercator", for the first system of a like name.
        if text and (name == "crs" or re.search(r"[\[:=]", text)) and parse_crs(text) is not None:
            return text
    return None


def named_mappings(grid: xr.DataArray) -> list[str]:
    """The variables that `grid_mapping` names. In CF's extended form, those of the grid's own axes come first."""
    text = str(grid.attrs.get("grid_mapping", grid.encoding.get("grid_mapping", "")))
    listed = re.findall(r"([^\s:]+):((?:\s+[^\s:]+(?=\s|$))*)", text)
    listed.sort(key=lambda entry: set(entry[1].split()) != set(map(str, grid.dims)))
    return [name for name, _ in listed] or text.split()


def stated_crs(grid: xr.DataArray, dataset: xr.Dataset | None = None) -> str | None:
    """The CRS in the grid's attributes, or else in its grid mapping, or else in the dataset's attributes.

    If the grid names no mapping, or one that is missing, the file's only mapping is used.
    """
    variables = grid.coords if dataset is None else dataset.variables
    mappings = [variables[name].attrs for name in named_mappings(grid) if name in variables][:1]
    if not mappings:
        scalars = (each.attrs for each in variables.values() if each.size == 1)
        mappings = [attrs for attrs in scalars if "grid_mapping_name" in attrs or _in_attributes(attrs)]
    mapping = mappings[0] if len(mappings) == 1 else {}
    for attrs in (grid.attrs, mapping, {} if dataset is None else dataset.attrs):
        if text := _in_attributes(attrs):
            return text
    return _from_parameters(mapping, _metres_per_axis_unit(grid)) if "grid_mapping_name" in mapping else None


def _metres_per_axis_unit(grid: xr.DataArray) -> float:
    units = (meaning(grid[dim].attrs.get("units")) for dim in grid.dims[::-1] if dim in grid.coords)
    return next((unit[1] for unit in units if unit), 1.0)


def as_mapping(crs: str, metres: float) -> dict[str, Any]:
    """The attributes of a CF grid mapping, for axes whose unit is so many m. GDAL takes that unit from the system."""
    system = pyproj.CRS(crs)
    if not system.is_projected or abs(system.axis_info[0].unit_conversion_factor / metres - 1) < 1e-9:
        return system.to_cf()
    description = system.to_json_dict()
    projected = description.get("source_crs") or description.get("components", [description])[0]
    for part in (description, projected):
        part.pop("id", None)
    unit = {
        "type": "LinearUnit",
        "name": {1.0: "metre", 1e3: "kilometre"}.get(metres, "foot"),
        "conversion_factor": metres,
    }
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = unit
    for parameter in projected["conversion"]["parameters"]:
        own = parameter.get("unit", {})
        if own == "metre" or (isinstance(own, dict) and own.get("type") == "LinearUnit"):
            size = 1.0 if own == "metre" else own["conversion_factor"]
            parameter |= {"value": parameter["value"] * size / metres, "unit": unit}
    return pyproj.CRS.from_json_dict(description).to_cf()


def sidecar_crs(path: Path) -> str | None:
    """The system in the .prj file of the same name, or in GDAL's .aux.xml, if there is one that pyproj can read."""
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ"), path.with_name(f"{path.name}.aux.xml")):
        if sidecar.is_file():
            with sidecar.open(encoding="utf-8-sig", errors="replace") as stream:
                text = stream.read(_LONGEST_PRJ).strip()
            if found := re.search(r"<SRS[^>]*>([^<]*)</SRS>", text):
                text = html.unescape(found[1])
            return text if parse_crs(text) is not None else None
    return None


def _from_parameters(mapping: Mapping[str, Any], metres: float) -> str | None:
    """The WKT of a CF grid mapping. CF gives the false origin in the unit of the axes, and pyproj takes it as m."""
    try:
        offsets = {
            name: float(mapping[name]) * metres for name in ("false_easting", "false_northing") if name in mapping
        }
        return pyproj.CRS.from_cf({**mapping, **offsets}).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None
