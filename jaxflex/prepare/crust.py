"""Properties of the crust and its cover that may vary from place to place."""

import os
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.io import read_grid
from jaxflex.io.axes import stated_unit
from jaxflex.io.variables import select_variable
from jaxflex.prepare.aligning import on_nodes_of
from jaxflex.prepare.grids import Values, as_grid

UNITS = {"moho_depth": "m", "crust_density": "kg/m^3"}
"""The constants of the plate that may be given as grids."""

_GRAMS = ("g/cm3", "g/cc", "gcm-3")


def number_or_field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> float | Values:
    """`moho_depth` in m or `crust_density` in kg/m^3: one number, or its values on the nodes of `like`."""
    if (np.isscalar(source) and not isinstance(source, str)) or getattr(source, "ndim", None) == 0:
        return as_scalar(source, name)
    values = _field(source, name, like, crs, notes)
    if np.nanmax(values) <= 0:
        raise InputError(f"{name} must be positive, but its grid is not; depths count downward from sea level")
    return values


def ice_field(source: Any, like: xr.DataArray, crs: str | None, notes: list[str]) -> Values:
    """The thickness of ice on the nodes of `like`, m."""
    values = _field(source, "ice_thickness", like, crs, notes)
    if np.nanmean(values) < 0:
        raise InputError("ice_thickness cannot be negative, as its grid is on average")
    if np.isnan(values).any():
        notes.append("took cells for which ice_thickness has no value as free of ice")
    return np.fmax(values, 0)


def window_mean(values: Values, name: str) -> float:
    """The mean over the cells that have a value."""
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"the grid of {name} has no value in this window")
    return float(values[known].mean())


def _field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> Values:
    grid = _density_grid(source, notes) if name == "crust_density" else as_grid(source, name, notes)[0]
    if stated_unit(grid) == "mGal":
        raise InputError(f"{name} is in a unit of gravity")
    values = on_nodes_of(grid, like, crs, name)
    if not np.isfinite(values).any():
        raise InputError(f"the grid of {name} has no value where the topography lies")
    return values


def _density_grid(source: Any, notes: list[str]) -> xr.DataArray:
    """The standard form knows only lengths and gravity, so a density passes through it as plain numbers."""
    if isinstance(source, str | os.PathLike):
        notes.append(f"read crust_density from {os.fspath(source)}, as kg/m^3")
        return read_grid(source, unit="m")
    if isinstance(source, xr.Dataset):
        source = select_variable(source, None, "crust_density")
    factor = 1.0
    if isinstance(source, xr.DataArray):
        spelling = "".join(letter for letter in (stated_unit(source) or "").lower() if letter not in " ^*")
        if spelling in _GRAMS:
            notes.append("converted crust_density from g/cm^3 to kg/m^3")
            factor = 1e3
        source = source.assign_attrs(units="")
    grid = as_grid(source, "crust_density", notes)[0]
    return grid.copy(deep=False, data=grid.values * factor)
