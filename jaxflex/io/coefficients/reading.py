"""Spherical harmonic coefficients from a file, a grid, an array or a pyshtools object."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

from jaxflex._errors import InputError, require
from jaxflex.io import icgem, labels, matrix, netcdf, text
from jaxflex.io.archive import unpacked
from jaxflex.io.coefficients import binary, cof, gfc, shadr
from jaxflex.io.coefficients.field import Coefficients, checked, in_unit, normalised
from jaxflex.io.coefficients.grid import from_grid
from jaxflex.io.coefficients.table import check_no_lost_rows, holds_coefficients, read_plain, with_constants_above
from jaxflex.io.crs import sidecar_crs
from jaxflex.io.guards import read_head
from jaxflex.io.reading import read_grid
from jaxflex.io.standard import standardize
from jaxflex.io.table import read_table
from jaxflex.io.units import value_unit

_MODEL_NAME = re.compile(r"[A-Z][a-z]+(\.[A-Za-z]\w*)+")
_FORMATS = "SHADR, ICGEM .gfc, GMAT .cof, tables of l m C S, and pyshtools' shtools, dov, bshc, npy and netCDF files"


def read_coefficients(path: str | os.PathLike[str], *, unit: str | None = None) -> Coefficients:
    """Read a SHADR, ICGEM .gfc or GMAT .cof file, an `l m C S` table, a file of pyshtools or a global grid.

    The format is told by the content. A file of coefficients may be in an archive.

    Args:
        path: a local file.
        unit: the unit of a table, a shape or a grid, such as "km" or "mGal". It overrules the file's; where neither
            states one it is m. For a SHADR potential it is the unit of length in the header.

    Raises:
        InputError: if the file is missing, damaged, incomplete or ambiguous.
    """
    file = Path(path).expanduser()
    coordinate_unit = None
    if not netcdf.is_zarr(file):
        with unpacked(file, text.MAX_BYTES) as content:
            if (found := _from_file(content, file, unit)) is not None:
                return found
            if _is_bare_text(content):
                coordinate_unit = "degree"  # Text seldom says so, but a global grid has no other.
    try:
        grid = read_grid(file, unit=unit, coordinate_unit=coordinate_unit)
    except InputError as error:
        if "known format" not in str(error):
            raise
        raise InputError(f"{error}. Coefficients are read from {_FORMATS}") from error
    return from_grid(grid, str(file))


def _is_bare_text(file: Path) -> bool:
    """Whether a file is text that has no coordinate reference system, in itself or beside it."""
    head = read_head(file)
    if netcdf.recognizes(head) or not text.recognizes(head):
        return False
    return labels.label_driver(file) is None and sidecar_crs(file) is None


def _from_file(content: Path, path: Path, unit: str | None) -> Coefficients | None:
    """The coefficients in a file, or None if it may be a grid. `content` is the file at `path` or an unpacked copy."""
    head = read_head(content)
    if netcdf.recognizes(head):
        return binary.read_netcdf(content, unit)
    if head.startswith(binary.NPY):
        return binary.read_npy(content, unit)
    if binary.is_bshc(head):
        return binary.read_bshc(content, head, unit)
    if not text.recognizes(head) or labels.describes_image(content):
        return None
    # A detached label lies beside the archive, and not beside the copy.
    return _from_text(text.read_lines(content)._replace(path=path), unit)


def _from_text(lines: text.Lines, unit: str | None) -> Coefficients | None:
    """The coefficients in a text, or None if it may be a grid."""
    if matrix.find_reader(lines):
        return None
    if lines.find(cof.HEADER) is not None:
        return cof.read(lines, unit)
    if keywords := icgem.find_header(lines):
        return None if keywords.is_grid else gfc.read(keywords, unit)

    label, lines = shadr.split_label(lines)
    if not lines.texts:
        _, lines = shadr.split_label(text.read_lines(shadr.described_file(label, lines.path)))
    try:
        table = read_table(lines)
    except InputError as error:
        if "known format" in str(error) and not label:
            return None
        raise
    if not holds_coefficients(table):
        return None
    check_no_lost_rows(lines)
    table = with_constants_above(table)
    header = shadr.find_header(lines, table)
    return read_plain(lines, table, unit) if header is None else shadr.read(table, header, label, unit)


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
    except Exception as error:  # A server's odd reply surfaces from pooch as an error of any type.
        raise InputError(f"pyshtools could not fetch {name}; give the path of its file instead: {error}") from error


def _from_pyshtools(source: Any, label: str, unit: str | None) -> Coefficients:
    tools = require("pyshtools", "sphere")
    if not isinstance(source, tools.SHCoeffs | tools.SHGravCoeffs | tools.SHGrid) or source.kind != "real":
        raise InputError(f"{label} must be a real SHCoeffs, SHGravCoeffs or SHGrid, not {type(source).__name__}")
    expanded = source.expand() if isinstance(source, tools.SHGrid) else source
    found = checked(expanded.coeffs, label, expanded.errors)
    found = normalised(found, expanded.normalization, expanded.csphase, label)
    if isinstance(source, tools.SHGravCoeffs):
        return dataclasses.replace(found, gm=float(source.gm), radius=float(source.r0))
    return in_unit(found, unit or source.units, label)


def _from_own(source: Coefficients, label: str, unit: str | None) -> Coefficients:
    """A checked copy. A unit applies only to values that have not been converted yet."""
    copy = checked(source.values, label, source.errors)
    if unit is not None:
        if not source.unit_stated:
            return in_unit(copy, unit, label)
        _, size = value_unit(unit, label)
        if size != 1:
            raise InputError(f"{label} is already converted to {source.unit!r}, so the unit {unit!r} cannot apply")
    return dataclasses.replace(source, values=copy.values, errors=copy.errors)


def as_coefficients(source: Any, label: str, unit: str | None = None) -> Coefficients:
    """A new `Coefficients` from a path, a published model's name, a pyshtools object, a grid or an array."""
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
    return in_unit(checked(source, label), unit or getattr(source, "attrs", {}).get("units"), label)
