"""Properties of the crust and its cover that may vary from place to place."""

import contextlib
import dataclasses
import os
import tarfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.io import read_grid
from jaxflex.io.axes import stated_unit
from jaxflex.io.variables import NoSuchGridError, SeveralGridsError, select_variable
from jaxflex.physics.plate import Plate
from jaxflex.prepare.aligning import on_nodes_of
from jaxflex.prepare.download import earth_crust, read_crust1
from jaxflex.prepare.grids import Values, as_grid, note_reading
from jaxflex.prepare.ground import WGS84, globe_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.reduction import ICE
from jaxflex.prepare.resampling import fill_nearest

UNITS = {"moho_depth": "m", "crust_density": "kg/m^3"}
"""The constants of the plate that may be given as grids."""
PARTS = ("sediment_thickness", "sediment_density", "ice_thickness", "moho_depth")
"""The keywords that `crust` stands for."""

_GRAMS = ("g/cm3", "g/cc", "gcm-3")
_DENSITIES = ("crust_density", "sediment_density")
_LIGHTEST_SEDIMENT = 1000.0
"""kg/m^3. Anything lighter than water is in another unit."""


def with_crust(options: SurveyOptions, crs: str | None, notes: list[str]) -> SurveyOptions:
    """The options with the grids of `crust` for the keywords that are not given. `crust` then lists those keywords."""
    source = options.crust
    if source is None:
        return options
    if isinstance(source, str) and source == "crust1":
        if globe_of(crs) != WGS84:
            raise InputError("crust 'crust1' is a model of the Earth, but the grids lie on another body")
        label, grids = "CRUST1.0 (Laske et al. 2013)", _parts_of(earth_crust())
    elif isinstance(source, xr.Dataset):
        label, grids = "the dataset given as crust", _parts_of(source)
    elif isinstance(source, str | os.PathLike):
        label, grids = os.fspath(source), _read_parts(Path(source))
    else:
        raise InputError(f"crust must be 'crust1', a Dataset or a path, not {type(source).__name__}")
    if not grids:
        raise InputError(f"{label} holds none of the grids of a crust, which are named {', '.join(PARTS)}")
    taken: dict[str, Any] = {name: grid for name, grid in grids.items() if getattr(options, name) is None}
    if taken:
        notes.append(f"took {', '.join(taken)} from {label}")
    return dataclasses.replace(options, crust=tuple(taken) or None, **taken)


def _parts_of(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    return {name: select_field(dataset, name) for name in PARTS if name in dataset.data_vars}


def _read_parts(path: Path) -> dict[str, xr.DataArray]:
    """The grids of a crust that a file holds."""
    if not path.exists():
        raise InputError(f"crust must be 'crust1' or a file, and there is no file {path}")
    with contextlib.suppress(OSError, EOFError):  # The reader of grids names the cause.
        if tarfile.is_tarfile(path):
            return _parts_of(read_crust1(path))
    grids = {}
    for name in PARTS:
        with contextlib.suppress(NoSuchGridError):
            grids[name] = read_grid(path, variable=name, unit="m" if name in _DENSITIES else None)
    return grids


def has_uncertain_sediments(options: SurveyOptions) -> bool:
    """Whether the sediments are a map whose errors count. Moho relief was inverted as if it had none."""
    is_map = options.sediment_thickness is not None and not _is_number(options.sediment_thickness)
    return is_map and not options.exact_sediments and options.gravity_kind != "moho-relief"


def crust_and_cover(
    options: SurveyOptions, like: xr.DataArray, crs: str | None, notes: list[str]
) -> tuple[dict[str, Any], dict[str, Values]]:
    """The plate's constants, and on the nodes of `like` the grids of whatever varies from window to window."""
    constants = dict(vars(options.plate))
    fields = {}
    for name in UNITS:
        if (source := getattr(options, name)) is None:
            continue
        value = number_or_field(source, name, like, crs, notes)
        if isinstance(value, np.ndarray):
            fields[name] = value
        else:
            constants[name] = value
    for name in ("ice_thickness", "sediment_thickness"):
        if (source := getattr(options, name)) is not None:
            fields[name] = thickness_field(source, name, like, crs, notes)
    if options.sediment_density is None:
        fields.pop("sediment_thickness", None)  # Only a thickness of 0 comes without a density.
    if "ice_thickness" in (options.crust or ()):
        # A model's coarse cells spread the ice of a shelf over the open sea. Only what lies below the sea floor of
        # the topography is kept, so that the base of the ice has no step at the shelf's front.
        fields["ice_thickness"] = np.maximum(fields["ice_thickness"] + np.fmin(like.values, 0), 0)
    if "ice_thickness" in fields:
        notes.append(f"counted ice of {ICE:g} kg/m^3 as the rock of the same weight")
    if "sediment_thickness" in fields:
        thickness = fields["sediment_thickness"]
        fields["sediment_density"] = sediment_density_field(options.sediment_density, thickness, like, crs, notes)
        notes.append("counted the sediments as the rock of the same weight")
    if not UNITS.keys() & fields.keys():
        Plate(**constants)  # Impossible numbers are refused now, not in every window.
    return constants, fields


def number_or_field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> float | Values:
    """`moho_depth` in m or `crust_density` in kg/m^3: one number, or its values on the nodes of `like`."""
    if _is_number(source):
        return as_scalar(source, name)
    values = _field(source, name, like, crs, notes)
    if np.nanmax(values) <= 0:
        raise InputError(f"{name} must be positive, but its grid is not; depths count downward from sea level")
    return values


def thickness_field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> Values:
    """`ice_thickness` or `sediment_thickness` on the nodes of `like`, m."""
    if _is_number(source):
        thickness = as_scalar(source, name)
        if thickness < 0:
            raise InputError(f"{name} cannot be negative, as {thickness:g} is")
        return np.full(like.shape, thickness, float)
    values = _field(source, name, like, crs, notes)
    if np.nanmean(values) < 0:
        raise InputError(f"{name} cannot be negative, as its grid is on average")
    if np.isnan(values).any():
        notes.append(f"took cells for which {name} has no value as free of {name.removesuffix('_thickness')}")
    return np.fmax(values, 0)


def sediment_density_field(
    source: Any, thickness: Values, like: xr.DataArray, crs: str | None, notes: list[str]
) -> Values:
    """The density of sediments of this thickness on the nodes of `like`, kg/m^3, without gaps."""
    name = "sediment_density"
    if _is_number(source):
        density = as_scalar(source, name)
        _check_sediment_density(density)
        return np.full(like.shape, density, float)
    grid = _grid(source, name, notes)
    # Crustal models leave a gap or a zero where there are no sediments. Neither may be blended into a basin's edge.
    known = np.where(grid.values == 0, np.nan, grid.values)
    if np.isnan(known).all():
        raise InputError(f"the grid of {name} holds only gaps and zeros")
    _check_sediment_density(np.nanmin(known))
    if np.isnan(known).any():
        notes.append(f"gave cells for which {name} is zero or has no value the nearest density")
    values = on_nodes_of(grid.copy(deep=False, data=fill_nearest(known)), like, crs, name)
    if np.isnan(values).all() or thickness[np.isnan(values)].any():
        raise InputError(f"the grid of {name} does not reach all the places where sediment_thickness has sediments")
    return fill_nearest(values)


def read_field(path: str | os.PathLike[str], name: str, coordinate_unit: str | None = None) -> xr.DataArray:
    """A file's only grid, or among several the one that has the keyword's name."""
    # The standard form knows only lengths and gravity, so a density passes through it as plain numbers.
    unit = "m" if name in _DENSITIES else None
    try:
        return read_grid(path, unit=unit, coordinate_unit=coordinate_unit)
    except SeveralGridsError:
        return read_grid(path, variable=name, unit=unit, coordinate_unit=coordinate_unit)


def select_field(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A dataset's only grid, or among several the one that has the keyword's name."""
    return select_variable(dataset, name if name in dataset.data_vars else None, name)


def _is_number(source: Any) -> bool:
    return (np.isscalar(source) and not isinstance(source, str)) or getattr(source, "ndim", None) == 0


def _check_sediment_density(lightest: Any) -> None:
    if lightest < _LIGHTEST_SEDIMENT:
        raise InputError(f"sediment_density is in kg/m^3 and must be at least {_LIGHTEST_SEDIMENT:g}, not {lightest:g}")


def _field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> Values:
    grid = _grid(source, name, notes)
    if stated_unit(grid) == "mGal":
        raise InputError(f"{name} is in a unit of gravity")
    values = on_nodes_of(grid, like, crs, name)
    if not np.isfinite(values).any():
        raise InputError(f"the grid of {name} has no value where the topography lies")
    return values


def _grid(source: Any, name: str, notes: list[str]) -> xr.DataArray:
    """The standard form of a grid or a path, in m or kg/m^3."""
    is_density = name in _DENSITIES
    if isinstance(source, str | os.PathLike):
        notes.append(f"read {name} from {os.fspath(source)}{', as kg/m^3' if is_density else ''}")
        grid = read_field(source, name)
        note_reading(grid, name, notes)
        return _downward(grid, name, notes)
    if isinstance(source, xr.Dataset):
        source = select_field(source, name)
    factor = 1.0
    if is_density and isinstance(source, xr.DataArray):
        spelling = "".join(letter for letter in (stated_unit(source) or "").lower() if letter not in " ^*")
        if spelling in _GRAMS:
            notes.append(f"converted {name} from g/cm^3 to kg/m^3")
            factor = 1e3
        source = source.assign_attrs(units="")
    grid = as_grid(source, name, notes)[0]
    return _downward(grid.copy(deep=False, data=grid.values * factor), name, notes)


def _downward(grid: xr.DataArray, name: str, notes: list[str]) -> xr.DataArray:
    """A depth or a thickness as positive numbers, where the standard form holds it as heights below zero."""
    if grid.attrs.get("positive") != "up" or (grid.values > 0).sum() >= (grid.values < 0).sum():
        return grid
    notes.append(f"{name}: counted the heights downward")
    return grid.copy(deep=False, data=-grid.values)
