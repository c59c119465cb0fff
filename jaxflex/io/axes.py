"""Which dimension of a labelled array is x and which is y, and where their nodes lie."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.guards import with_notes

TOLERANCE = 0.02
"""How far a node may lie from its place on a regular grid, in cells. Files often hold rounded coordinates."""

_LONGITUDE = ("lon", "long", "lng", "longitude", "longitud", "longitudine", "länge", "laenge", "längengrad")
_LATITUDE = ("lat", "latitude", "latitud", "latitudine", "breite", "breitengrad")
ANGLES = _LONGITUDE + _LATITUDE
_EAST = ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee")
_NORTH = ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen")
_X = ("x", "easting", "east", "este", "rechtswert", "projection_x_coordinate", "grid_longitude")
_Y = ("y", "northing", "north", "norte", "hochwert", "projection_y_coordinate", "grid_latitude")
_NAMES = {"x": _X + _EAST + _LONGITUDE, "y": _Y + _NORTH + _LATITUDE}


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


def nodes_between(first: float, last: float, count: int, *, edges: bool) -> NDArray[np.float64]:
    """Evenly spaced nodes between two limits, which are the outer nodes, or with `edges` the cells' outer edges."""
    inset = (last - first) / count / 2 if edges else 0.0
    return np.linspace(first + inset, last - inset, count)


def _is_even(nodes: NDArray[np.float64], tolerance: float = TOLERANCE) -> bool:
    """Whether the nodes rise or fall in equal steps, to within `tolerance` of a step."""
    even = np.linspace(nodes[0], nodes[-1], nodes.size)
    return bool(step(nodes) != 0 and np.abs(nodes - even).max() <= tolerance * abs(step(nodes)))


def joined(longitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Longitudes in any order, with 360 added to the lower ones if the meridian of 0 or 180 splits their region.

    The split shows as a gap that is clearly wider than both the usual one and the one across that meridian.
    """
    seen = np.unique(longitudes)
    if seen.size < 3 or np.ptp(seen) > 360:
        return longitudes
    gaps = np.diff(seen)
    across_seam = 360 - np.ptp(seen)
    usual = np.quantile(gaps, 0.5, method="lower")
    if gaps.max() <= 1.5 * max(across_seam, usual):
        return longitudes
    return np.where(longitudes <= seen[gaps.argmax()], longitudes + 360, longitudes)


def _unwrapped(longitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Longitudes without their jump of 360 degrees. The western end keeps its value."""
    nodes = np.unwrap(longitudes, period=360)
    return nodes if nodes[0] <= nodes[-1] else np.unwrap(longitudes[::-1], period=360)[::-1]


def regular_nodes(coordinate: xr.DataArray, label: str, *, longitude: bool = False) -> NDArray[np.float64]:
    """A coordinate's values as float64. They are refused unless they rise or fall evenly."""
    name = coordinate.name
    if coordinate.dtype.kind not in "iuf" or not np.isfinite(coordinate.values).all():
        raise InputError(f"{label}: the {name} coordinates must be finite numbers")
    nodes = coordinate.values.astype(np.float64)
    if longitude:
        nodes = _unwrapped(nodes)
    if not _is_even(nodes):
        steps = np.diff(nodes)
        raise InputError(
            f"{label}: the {name} coordinates are not evenly spaced (steps from {steps.min():g} to {steps.max():g}); "
            "resample to a regular grid"
        )
    return nodes


def _northing(latitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Mercator's y on the unit sphere."""
    return np.arcsinh(np.tan(np.radians(latitudes)))


def mercator_rows(latitudes: NDArray[np.float64], tolerance: float = TOLERANCE) -> NDArray[np.float64] | None:
    """The latitudes without their rounding, if they are even in Mercator to `tolerance` cells and not in degrees."""
    if latitudes.size < 4 or not (np.abs(latitudes) < 90).all() or _is_even(latitudes):
        return None
    northing = _northing(latitudes)
    if not _is_even(northing, tolerance):
        return None
    rows = np.degrees(np.arctan(np.sinh(np.linspace(northing[0], northing[-1], northing.size))))
    return np.concatenate([latitudes[:1], rows[1:-1], latitudes[-1:]])


def with_even_rows(grid: xr.DataArray) -> xr.DataArray:
    """A geographic grid, resampled to even latitudes if its rows are even in Mercator, as Smith and Sandwell's are."""
    dim = grid.dims[0]
    if dim not in grid.coords or grid[dim].dtype.kind != "f" or mercator_rows(grid[dim].values.astype(float)) is None:
        return grid
    grid = grid.sortby(dim)
    rows = grid[dim].values.astype(np.float64)
    even = np.linspace(rows[0], rows[-1], rows.size)
    place = np.interp(_northing(even), _northing(rows), np.arange(rows.size))
    coordinates = {
        name: coordinate.variable.copy(data=_between_rows(coordinate.values, place))
        for name, coordinate in grid.coords.items()
        if name == "height" and dim in coordinate.dims
    }
    coordinates[str(dim)] = xr.Variable(dim, even, grid[dim].attrs)
    resampled = grid.copy(data=_between_rows(grid.values, place)).assign_coords(coordinates)
    return with_notes(resampled, "resampled rows that are evenly spaced in Mercator to even steps of latitude")


def _between_rows(values: NDArray[np.float64], place: NDArray[np.float64]) -> NDArray[np.float64]:
    """The values at fractional row numbers, by a cubic through four rows, as a line would damp short waves.

    Beside a gap a line has to do, and between a gap and a value there is a gap.
    """
    shape = (-1,) + (1,) * (values.ndim - 1)
    first = np.clip(np.floor(place).astype(int) - 1, 0, len(values) - 4)
    distance = (place - first).reshape(shape)
    cubic = np.zeros(values.shape)
    for node in range(4):
        weight = np.prod([(distance - other) / (node - other) for other in range(4) if other != node], axis=0)
        cubic += weight * values[first + node]
    below = values[np.floor(place).astype(int)]
    above = values[np.ceil(place).astype(int)]
    linear = below + (place % 1).reshape(shape) * (above - below)
    return np.where(np.isnan(cubic), linear, cubic)
