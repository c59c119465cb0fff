"""From a file, a grid, an array or a pyshtools object to spherical harmonic coefficients."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import matrix, netcdf, text
from jaxflex.io.coefficients_text import Coefficients, holds_coefficients, in_unit, read_gfc, read_rows
from jaxflex.io.reading import read_grid
from jaxflex.io.standard import is_geographic, standardize
from jaxflex.io.table import read_table

__all__ = ["Coefficients", "as_coefficients", "read_coefficients"]

GRID_DEGREE = 360
"""The highest degree to which a grid is expanded."""
_MODEL_NAME = re.compile(r"[A-Z][a-z]+(\.[A-Za-z]\w*)+")


def read_coefficients(path: str | os.PathLike[str], *, unit: str | None = None) -> Coefficients:
    """Read a SHADR file, an ICGEM .gfc file, an `l m C S` table or a global grid, told apart by their content.

    Args:
        path: a local file.
        unit: the unit of a table, a shape or a grid, such as "km" or "mGal". It overrules the file's; where neither
            states one it is m. For a SHADR potential it is the unit of length in the header.

    Raises:
        InputError: if the file is missing, damaged, incomplete or ambiguous.
    """
    file, coordinate_unit = Path(path).expanduser(), None
    try:
        if file.is_file():
            with file.open("rb") as stream:
                head = stream.read(512)
            if not netcdf.recognizes(head) and text.recognizes(head):
                if (found := _from_text(text.read_lines(file), unit)) is not None:
                    return found
                coordinate_unit = "degree"
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    return _from_grid(read_grid(file, unit=unit, coordinate_unit=coordinate_unit), str(file))


def _from_text(lines: text.Lines, unit: str | None) -> Coefficients | None:
    """None if the text may be a grid."""
    if matrix.is_surfer(lines) or matrix.is_esri(lines):
        return None
    keys = [line.lstrip().lower()[:20] for line in lines.texts[:2000] + lines.texts[-1:]]
    end = next((index for index, key in enumerate(keys) if key.startswith("end_of_head")), None)
    if end is not None:
        return None if any(key.startswith("latitude_parallels") for key in keys) else read_gfc(lines, end, unit)
    if any(key.startswith("pds_version_id") for key in keys[:3]) and keys[-1].strip() == "end":
        raise InputError(f"{lines.path} is a PDS label: give the file of coefficients that it describes")
    table = read_table(lines)
    return read_rows(lines, table, unit) if holds_coefficients(table) else None


def _from_grid(grid: xr.DataArray, label: str) -> Coefficients:
    # Imported here, since reading text must not wait for JAX.
    from jaxflex.domains.sphere.relief import expand

    if not is_geographic(grid) or min(grid.shape) < 4:
        raise InputError(f"{label} must be coefficients, or a global grid on longitude and latitude in degrees")
    lat, lon = grid["lat"].values, grid["lon"].values
    down, across = np.ptp(lat) / (lat.size - 1), np.ptp(lon) / (lon.size - 1)
    rows, columns = round(180 / down), round(360 / across)
    # Rows lie a whole or a half number of steps from the poles. A row at a pole has no weight and may be absent.
    margins = np.array([lat[0] + 90, 90 - lat[-1]]) / down
    halves = (2 * margins).round()
    even = abs(2 * margins - halves).max() < 0.05 and halves[0] % 2 == halves[1] % 2 and set(halves) <= {0, 1, 2}
    if not even or abs(360 / across - columns) > 0.05 or lon.size < columns:
        raise InputError(
            f"{label} does not cover the globe with nodes or cell centres: it spans longitudes {lon[0]:g} to "
            f"{lon[-1]:g} and latitudes {lat[0]:g} to {lat[-1]:g}, in steps of {across:g} and {down:g}"
        )
    values = grid.values[:, :columns]
    if gaps := int((~np.isfinite(values)).sum()):
        raise InputError(f"{label} has {gaps:,} gaps, and an expansion needs the whole globe: fill them first")
    latitudes = (halves[0] / 2 + np.arange(lat.size)) * (180 / rows) - 90
    field = expand(values, latitudes, lon[0], min(rows // 2 - 1, (columns - 1) // 2, GRID_DEGREE))
    found = in_unit(field, grid.attrs.get("units"), label)
    if "height" not in grid.coords or (found.unit_stated and found.unit == "m"):
        return found
    if not np.ptp(heights := grid["height"].values) <= 1:
        raise InputError(f"{label} was observed at varying heights, and an expansion needs one height")
    return dataclasses.replace(found, height=float(heights.mean()))


def _published(name: str) -> Any:
    """A model from `pyshtools.datasets`, which downloads it on first use."""
    found: Any = require("pyshtools", "sphere").datasets
    for part in name.split("."):
        if not hasattr(found, part):
            offered = ", ".join(getattr(found, "__all__", ()))
            raise InputError(f"{name} is neither a file nor a model in pyshtools.datasets, which has {offered}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{name} is neither a file nor a model in pyshtools.datasets")
    try:
        return found()
    except (OSError, ValueError) as error:
        raise InputError(f"pyshtools could not fetch {name}; give the path of its file instead: {error}") from error


def _from_pyshtools(source: Any, label: str, unit: str | None) -> Coefficients:
    tools = require("pyshtools", "sphere")
    if not isinstance(source, tools.SHCoeffs | tools.SHGravCoeffs | tools.SHGrid) or source.kind != "real":
        raise InputError(f"{label} must be a real SHCoeffs, SHGravCoeffs or SHGrid, not {type(source).__name__}")
    expanded = source.expand() if isinstance(source, tools.SHGrid) else source
    values = _checked(expanded.to_array(normalization="4pi", csphase=1, errors=False), label)
    if isinstance(source, tools.SHGravCoeffs):
        return Coefficients(values, float(source.gm), float(source.r0))
    return in_unit(values, unit or source.units, label)


def _checked(source: Any, label: str) -> np.ndarray:
    """A float64 copy of an array of coefficients."""
    try:
        values = np.asarray(source)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or values.ndim != 3 or values.shape != (2, *(max(values.shape[2], 1),) * 2):
        raise InputError(
            f"{label} must be a path, a model's name, a pyshtools object, a global DataArray, or real coefficients of "
            f"shape (2, L + 1, L + 1), not {type(source).__name__} of shape {values.shape}"
        )
    if np.ma.is_masked(source) or not np.isfinite(values).all():
        raise InputError(f"{label} has coefficients that are missing or not finite")
    if np.triu(values, 1).any():
        raise InputError(f"{label} has orders above their degree: the axes must be [cosine or sine, l, m]")
    values = values.astype(np.float64)
    values[1, :, 0] = 0
    return values


def as_coefficients(source: Any, label: str, unit: str | None = None) -> Coefficients:
    """Coefficients of our own from a path, a published model's name, a pyshtools object, a grid or an array."""
    if isinstance(source, str) and _MODEL_NAME.fullmatch(source) and not os.path.lexists(source):
        source = _published(source)
    if isinstance(source, str | os.PathLike):
        return read_coefficients(source, unit=unit)
    if isinstance(source, Coefficients):
        values = _checked(source.values, label)
        if unit is None:
            return dataclasses.replace(source, values=values)
        if source.unit_stated and in_unit(np.ones(1), unit, label).values[0] != 1:
            raise InputError(f"{label} is already converted to {source.unit!r}, so the unit {unit!r} cannot apply")
        return dataclasses.replace(source, values=values) if source.unit_stated else in_unit(values, unit, label)
    if isinstance(source, xr.DataArray) and source.squeeze().ndim != 3:
        return _from_grid(standardize(source, label, unit=unit, default_coordinate_unit="degree"), label)
    if any(kind.__module__.startswith("pyshtools") for kind in type(source).__mro__):
        return _from_pyshtools(source, label, unit)
    return in_unit(_checked(source, label), unit or getattr(source, "attrs", {}).get("units"), label)
