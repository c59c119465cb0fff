"""Which dimension of a labelled array is x and which is y, and where their nodes lie."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError

TOLERANCE = 0.02
"""How far a node may lie from its place on a regular grid, in cells. Files often hold rounded coordinates."""

_LONGITUDE = ("lon", "long", "lng", "longitude", "longitud", "longitudine", "länge", "laenge", "längengrad")
_LATITUDE = ("lat", "latitude", "latitud", "latitudine", "breite", "breitengrad")
ANGLES = _LONGITUDE + _LATITUDE
_EAST = ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee")
_NORTH = ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen")
_NAMES = {
    "x": (
        "x",
        "easting",
        "east",
        "este",
        "rechtswert",
        "projection_x_coordinate",
        "grid_longitude",
        *_EAST,
        *_LONGITUDE,
    ),
    "y": (
        "y",
        "northing",
        "north",
        "norte",
        "hochwert",
        "projection_y_coordinate",
        "grid_latitude",
        *_NORTH,
        *_LATITUDE,
    ),
}


def stated_unit(array: xr.DataArray) -> str | None:
    """The `units` attribute, unless it is absent or blank."""
    return str(array.attrs.get("units", "")).strip() or None


def axis_named(name: str) -> str | None:
    """The axis, "x" or "y", that a name such as "Easting" or "lat" stands for."""
    return next((axis for axis in "xy" if name.lower() in _NAMES[axis]), None)


def _names(coordinate: xr.DataArray) -> set[str]:
    """All that a dimension is called: its own name, and the attributes by which CF marks an axis."""
    attrs = coordinate.attrs
    marks = (attrs.get(key) for key in ("axis", "standard_name", "long_name", "units"))
    return {str(name).strip().lower() for name in (coordinate.name, *marks)}


def _marked_axis(coordinate: xr.DataArray) -> str | None:
    names = _names(coordinate)
    return next((axis for axis in "xy" if names.intersection(_NAMES[axis])), None)


def is_axis(variable: xr.DataArray) -> bool:
    """Whether a variable is 1-D, and its name or attributes mark it as x or y."""
    return variable.ndim == 1 and _marked_axis(variable) is not None


def with_axes_as_dimensions(grid: xr.DataArray) -> xr.DataArray:
    """The grid with a coordinate such as lon(column) in place of a dimension that only counts the cells."""
    for dim in grid.dims:
        if dim in grid.coords and (_marked_axis(grid[dim]) or stated_unit(grid[dim])):
            continue
        marked = [
            name for name, other in grid.coords.items() if name != dim and other.dims == (dim,) and is_axis(other)
        ]
        if len(marked) == 1:
            grid = grid.swap_dims({dim: marked[0]})
    return grid


def axis_unit(grid: xr.DataArray, dim: Hashable) -> str | None:
    """The unit that a dimension states: in its attributes, or by being called longitude or latitude."""
    angular = _names(grid[dim]).intersection(ANGLES)
    return stated_unit(grid[dim]) or ("degree" if angular else None)


def find_axes(grid: xr.DataArray, label: str) -> tuple[Hashable, Hashable]:
    """The (y, x) dimensions of a 2-D array. Where names and attributes do not tell, rows are y."""
    first, second = (_marked_axis(grid[dim]) for dim in grid.dims)
    if first is not None and first == second:
        raise InputError(f"{label}: both dimensions, {grid.dims}, are marked as the {first} axis")
    rows, columns = grid.dims
    return (columns, rows) if first == "x" or second == "y" else (rows, columns)


def step(nodes: NDArray[np.float64]) -> float:
    """The mean distance between neighbouring nodes."""
    return float((nodes[-1] - nodes[0]) / (nodes.size - 1))


def _unwrapped(longitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Longitudes without their jump of 360 degrees. The western end keeps its value."""
    nodes = np.unwrap(longitudes, period=360)
    return nodes if nodes[0] <= nodes[-1] else np.unwrap(longitudes[::-1], period=360)[::-1]


def regular_nodes(coordinate: xr.DataArray, label: str, *, longitude: bool = False) -> NDArray[np.float64]:
    """A coordinate's values, once they are seen to rise or fall evenly."""
    name = coordinate.name
    if coordinate.dtype.kind not in "iuf" or not np.isfinite(coordinate.values).all():
        raise InputError(f"{label}: the {name} coordinates must be finite numbers")
    nodes = coordinate.values.astype(np.float64)
    if longitude:
        nodes = _unwrapped(nodes)
    even = np.linspace(nodes[0], nodes[-1], nodes.size)
    if step(nodes) == 0 or np.abs(nodes - even).max() > TOLERANCE * abs(step(nodes)):
        steps = np.diff(nodes)
        raise InputError(
            f"{label}: the {name} coordinates are not evenly spaced (steps from {steps.min():g} to {steps.max():g}); "
            "resample to a regular grid"
        )
    return nodes
