"""The coordinate reference system that a grid states."""

import re
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    import pyproj

_LONGEST_PRJ = 100_000


@lru_cache(maxsize=32)
def parse_crs(text: str) -> "pyproj.CRS | None":
    """The system that a text describes, or None if pyproj cannot read it."""
    import pyproj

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


def stated_crs(grid: xr.DataArray, dataset: xr.Dataset | None = None) -> str | None:
    """The first of a `crs` attribute, a CF grid mapping and the dataset's `crs` that pyproj can read."""
    name = str(grid.attrs.get("grid_mapping", grid.encoding.get("grid_mapping", "spatial_ref")))
    variables = grid.coords if dataset is None else dataset.variables
    mapping = variables[name].attrs if name in variables else {}
    shared = {} if dataset is None else dataset.attrs
    for text in (grid.attrs.get("crs"), mapping.get("crs_wkt"), mapping.get("spatial_ref"), shared.get("crs")):
        if text is not None and parse_crs(str(text)) is not None:
            return str(text)
    return _from_parameters(mapping) if "grid_mapping_name" in mapping else None


def sidecar_crs(path: Path) -> str | None:
    """The system in the .prj file of the same name, if there is one that pyproj can read."""
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if sidecar.is_file():
            with sidecar.open(encoding="utf-8-sig", errors="replace") as stream:
                text = stream.read(_LONGEST_PRJ).strip()
            return text if parse_crs(text) is not None else None
    return None


def _from_parameters(mapping: dict[str, Any]) -> str | None:
    import pyproj

    try:
        return pyproj.CRS.from_cf(mapping).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None
