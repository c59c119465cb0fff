"""The one form in which grids are handed on: ascending (y, x), metres, float64."""

from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import find_axes, refuse_geographic, regular_nodes, stated_unit
from jaxflex.io.units import metres_per, value_unit

_DESCRIPTIONS = ("long_name", "standard_name", "source", "references")


def check_plane(shape: tuple[int, ...], dtype: np.dtype[Any], label: str) -> None:
    """Refuse anything but a 2-D array of real numbers."""
    if dtype.kind == "c":
        raise InputError(f"{label} holds complex numbers; a grid must be real")
    if dtype.kind not in "iuf":
        raise InputError(f"{label} must hold numbers, not values of type {dtype}")
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"{label} must be a 2-D grid with at least two rows and two columns, but has shape {shape}")


def select_variable(dataset: xr.Dataset, variable: str | None, label: str) -> xr.DataArray:
    """The named grid of a dataset, or its only one."""
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    grids = [name for name, array in dataset.data_vars.items() if array.ndim >= 2 and name not in bounds]
    listed = ", ".join(map(repr, grids))
    if not grids:
        raise InputError(f"{label} holds no 2-D variable")
    if variable is None and len(grids) > 1:
        raise InputError(
            f"{label} holds several grids ({listed}): choose one, with read_grid's variable, "
            "--topography-variable or --gravity-variable"
        )
    if variable is not None and variable not in grids:
        raise InputError(f"{label} has no grid named {variable!r}; it holds {listed}")
    return dataset[grids[0] if variable is None else variable]


def standardize(
    grid: xr.DataArray,
    label: str,
    *,
    unit: str | None = None,
    coordinate_unit: str | None = None,
    default_coordinate_unit: str | None = None,
) -> xr.DataArray:
    """A copy of `grid` in the standard form. A dimension without coordinates stays without.

    `unit` and `coordinate_unit` overrule the grid's attributes; `default_coordinate_unit` only stands in for them.
    Each coordinate keeps the unit it came in as `encoding["source_units"]`.
    """
    if grid.ndim > 2:
        grid = grid.squeeze(drop=True)
    check_plane(grid.shape, grid.dtype, label)
    refuse_geographic(grid, label)
    dims = find_axes(grid, label)
    grid = grid.transpose(*dims)

    coordinates = {}
    for axis, dim in zip("yx", dims, strict=True):
        if dim not in grid.coords:
            continue
        source_unit = coordinate_unit or stated_unit(grid[dim]) or default_coordinate_unit
        if source_unit is None:
            raise InputError(
                f"{label} does not state the unit of its coordinates: "
                "give it (m or km) with read_grid's coordinate_unit or --coordinate-unit"
            )
        nodes = regular_nodes(grid[dim], label) * metres_per(source_unit, label)
        if nodes[0] > nodes[-1]:
            nodes, grid = nodes[::-1], grid.isel({dim: slice(None, None, -1)})
        coordinates[axis] = xr.Variable(axis, nodes, {"units": "m"}, {"source_units": source_unit})

    attrs = {key: grid.attrs[key] for key in _DESCRIPTIONS if key in grid.attrs}
    scale = 1.0
    if unit := unit or stated_unit(grid):
        attrs["units"], scale = value_unit(unit, label)
    values = np.array(grid.values, np.float64, order="C")
    values *= scale
    return xr.DataArray(values, coordinates, ("y", "x"), grid.name, attrs)


def source_scale(grid: xr.DataArray) -> tuple[float, float]:
    """Metres per unit of the (y, x) coordinates that a standard grid was made from."""
    y, x = (metres_per(grid[axis].encoding.get("source_units", "m"), axis) for axis in "yx")
    return y, x


def with_source_coordinates(grid: xr.DataArray) -> xr.DataArray:
    """A standard grid with its coordinates back in the unit they came in, the one its owner gives positions in."""
    return grid.assign_coords(
        {
            axis: (axis, grid[axis].values / scale, {"units": grid[axis].encoding.get("source_units", "m")})
            for axis, scale in zip("yx", source_scale(grid), strict=True)
        }
    )
