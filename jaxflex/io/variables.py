"""Choosing one grid of a file or a dataset, together with its axes, its CRS and its height of observation."""

import re
from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import ANGLES, TOLERANCE, axis_named, is_axis, step, with_axes_as_dimensions
from jaxflex.io.crs import parse_crs, stated_crs
from jaxflex.io.guards import MAX_CELLS
from jaxflex.io.units import is_length

_HEIGHT_NAMES = ("height", "h_ell", "h_over_ell", "h_over_geoid", "observation_height", "obs_height", "flight_height")
_OF_OBSERVATION = re.compile(r"observ|flight|sensor|station|measure|comput|height_above_reference_ellipsoid", re.I)


class SeveralGridsError(InputError):
    """A file holds several grids, and none was named."""


class NoSuchGridError(InputError):
    """A file holds no grid of the name that was asked for."""


_Name = TypeVar("_Name", bound=Hashable)


def choose_name(grids: Sequence[_Name], variable: str | None, label: str) -> _Name:
    """The name that was asked for among those of a file's grids, or the only one."""
    listed = ", ".join(map(repr, grids))
    if not grids:
        raise InputError(f"{label} holds no 2-D variable")
    if variable is None and len(grids) > 1:
        raise SeveralGridsError(
            f"{label} holds several grids ({listed}): choose one, with read_grid's variable, "
            "--topography-variable or --gravity-variable"
        )
    if variable is not None and variable not in grids:
        raise NoSuchGridError(f"{label} has no grid named {variable!r}; it holds {listed}")
    return next(name for name in grids if variable in (None, name))


def select_variable(dataset: xr.Dataset, variable: str | None, label: str) -> xr.DataArray:
    """The named grid of a dataset, or its only one, with the dataset's CRS and height of observation.

    A CF standard name will do in place of the variable's own.
    """
    if variable is not None and variable not in dataset.variables:
        named = [name for name, array in dataset.data_vars.items() if str(array.attrs.get("standard_name")) == variable]
        variable = str(named[0]) if len(named) == 1 else variable
    if height := _observation_height(dataset, variable):
        dataset = dataset.set_coords(height)
        dataset = dataset if height == "upward" or "height" in dataset.variables else dataset.rename({height: "height"})
    places = [name for name, array in dataset.data_vars.items() if is_axis(array) or _angle(array)]
    dataset = dataset.set_coords([name for name in places if name != variable])
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    grids = [name for name, array in dataset.data_vars.items() if array.ndim >= 2 and name not in bounds]
    grid = with_axes_as_dimensions(dataset[choose_name(grids, variable, label)])
    crs = stated_crs(grid, dataset)
    return grid if crs is None else _with_projected_axes(grid, crs).assign_attrs(crs=crs)


def _angle(array: xr.DataArray) -> str | None:
    """The axis, "x" or "y", of a variable that holds longitudes or latitudes."""
    marks = (str(mark).lower() for mark in (array.attrs.get("units"), array.attrs.get("standard_name"), array.name))
    return next((axis_named(mark) for mark in marks if mark in ANGLES or mark.startswith("degree")), None)


def _with_projected_axes(grid: xr.DataArray, crs: str) -> xr.DataArray:
    """Give x and y to a grid that has only 2-D longitudes and latitudes, if these are regular in its projection."""
    angles = {_angle(each): each for each in grid.coords.values() if each.ndim == 2}
    system = parse_crs(crs)
    if grid.ndim != 2 or grid.size > MAX_CELLS or any(dim in grid.coords for dim in grid.dims):
        return grid
    if not {"x", "y"} <= angles.keys() or system is None or not system.is_projected:
        return grid
    x, y = pyproj.Proj(system, preserve_units=False)(*(angles[axis].transpose(*grid.dims).values for axis in "xy"))
    if np.ptp(x[0]) < np.ptp(x[:, 0]):
        grid, x, y = grid.T, x.T, y.T
    rows, columns = y.mean(axis=1), x.mean(axis=0)
    if not max(abs(y.T - rows).max() / abs(step(rows)), abs(x - columns).max() / abs(step(columns))) < TOLERANCE:
        return grid
    axes = zip(grid.dims, (rows, columns), "YX", strict=True)
    return grid.assign_coords({dim: (dim, nodes, {"units": "m", "axis": axis}) for dim, nodes, axis in axes})


def _observation_height(dataset: xr.Dataset, variable: str | None) -> Hashable | None:
    """The variable beside a grid that holds its height of observation.

    One that is merely called "height" may be topography, unless it is a single number.
    """
    planes = {name for name, array in dataset.data_vars.items() if array.ndim >= 2}
    for name, array in dataset.data_vars.items():
        words = " ".join(str(array.attrs.get(key, "")) for key in ("long_name", "standard_name", "description"))
        is_named = str(name).lower() in _HEIGHT_NAMES
        is_described = bool(_OF_OBSERVATION.search(words)) and (is_named or "height" in words.lower())
        says_so = name == "upward" or is_described or (is_named and (name != "height" or not array.ndim))
        is_beside_grid = array.ndim != 1 and name != variable and bool(planes - {name})
        if says_so and is_beside_grid and is_length(array.attrs.get("units", "m")):
            return name
    return None
