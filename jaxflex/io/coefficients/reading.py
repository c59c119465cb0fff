"""From a file, a grid, an array or a pyshtools object to spherical harmonic coefficients."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import esri, netcdf, surfer, text
from jaxflex.io.coefficients import gfc, shadr
from jaxflex.io.coefficients.field import Coefficients, in_unit
from jaxflex.io.coefficients.grid import from_grid
from jaxflex.io.coefficients.table import holds_coefficients, read_plain
from jaxflex.io.reading import read_grid, read_head
from jaxflex.io.standard import standardize
from jaxflex.io.table import read_table
from jaxflex.io.units import value_unit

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
    file = Path(path).expanduser()
    coordinate_unit = None
    try:
        if file.is_file():
            head = read_head(file)
            if not netcdf.recognizes(head) and text.recognizes(head):
                found = _from_text(text.read_lines(file), unit)
                if found is not None:
                    return found
                coordinate_unit = "degree"  # Text seldom says so, but a global grid has no other.
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    return from_grid(read_grid(file, unit=unit, coordinate_unit=coordinate_unit), str(file))


def _from_text(lines: text.Lines, unit: str | None) -> Coefficients | None:
    """None if the text may be a grid."""
    if surfer.recognizes(lines) or esri.recognizes(lines):
        return None
    keys = [line.lstrip().lower()[:20] for line in lines.texts[:2000] + lines.texts[-1:]]
    end_of_head = next((index for index, key in enumerate(keys) if key.startswith("end_of_head")), None)
    if end_of_head is not None:
        is_icgem_grid = any(key.startswith("latitude_parallels") for key in keys)
        return None if is_icgem_grid else gfc.read(lines, end_of_head, unit)
    if any(key.startswith("pds_version_id") for key in keys[:3]) and keys[-1].strip() == "end":
        raise InputError(f"{lines.path} is a PDS label: give the file of coefficients that it describes")
    table = read_table(lines)
    if not holds_coefficients(table):
        return None
    header = shadr.find_header(lines, table)
    return read_plain(lines, table, unit) if header is None else shadr.read(table, header, unit)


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
    degrees = values.shape[2] if values.ndim == 3 else 0
    if values.dtype.kind not in "iuf" or degrees == 0 or values.shape != (2, degrees, degrees):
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


def _from_own(source: Coefficients, label: str, unit: str | None) -> Coefficients:
    """A checked copy. A unit applies only to values that have not been converted yet."""
    values = _checked(source.values, label)
    if unit is not None:
        if not source.unit_stated:
            return in_unit(values, unit, label)
        _, size = value_unit(unit, label)
        if size != 1:
            raise InputError(f"{label} is already converted to {source.unit!r}, so the unit {unit!r} cannot apply")
    return dataclasses.replace(source, values=values)


def as_coefficients(source: Any, label: str, unit: str | None = None) -> Coefficients:
    """Coefficients of our own from a path, a published model's name, a pyshtools object, a grid or an array."""
    if isinstance(source, str) and _MODEL_NAME.fullmatch(source) and not os.path.lexists(source):
        source = _published(source)
    if isinstance(source, str | os.PathLike):
        return read_coefficients(source, unit=unit)
    if isinstance(source, Coefficients):
        return _from_own(source, label, unit)
    if isinstance(source, xr.DataArray) and source.squeeze().ndim != 3:
        return from_grid(standardize(source, label, unit=unit, default_coordinate_unit="degree"), label)
    if any(kind.__module__.startswith("pyshtools") for kind in type(source).__mro__):
        return _from_pyshtools(source, label, unit)
    return in_unit(_checked(source, label), unit or getattr(source, "attrs", {}).get("units"), label)
