"""Rows that are evenly spaced in Mercator's y, as in the Smith and Sandwell grids."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.notes import with_notes


def _is_even(nodes: NDArray[np.float64], tolerance: float) -> bool:
    even = np.linspace(nodes[0], nodes[-1], nodes.size)
    return bool(np.abs(nodes - even).max() < tolerance * abs(step(nodes)))


def _northing(latitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Mercator's y on the unit sphere."""
    return np.arcsinh(np.tan(np.radians(latitudes)))


def mercator_rows(latitudes: NDArray[np.float64], tolerance: float = TOLERANCE) -> NDArray[np.float64] | None:
    """The latitudes without their rounding, if they are even in Mercator to `tolerance` cells and not in degrees."""
    if latitudes.size < 4 or not (np.abs(latitudes) < 90).all() or _is_even(latitudes, TOLERANCE):
        return None
    northing = _northing(latitudes)
    if not _is_even(northing, tolerance):
        return None
    rows = np.degrees(np.arctan(np.sinh(np.linspace(northing[0], northing[-1], northing.size))))
    return np.concatenate([latitudes[:1], rows[1:-1], latitudes[-1:]])


def with_even_rows(grid: xr.DataArray) -> xr.DataArray:
    """A grid on (latitude, longitude) with as many rows evenly spaced in latitude, if its own are so in Mercator."""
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
