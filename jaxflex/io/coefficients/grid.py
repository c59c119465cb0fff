"""Global grids, expanded in spherical harmonics."""

import dataclasses
import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.axes import step
from jaxflex.io.coefficients.cylindrical import unprojected
from jaxflex.io.coefficients.field import Coefficients, in_unit
from jaxflex.io.notes import notes_of
from jaxflex.io.standard import is_geographic

GRID_DEGREE = 360
"""The highest degree to which a grid is expanded."""


def from_grid(grid: xr.DataArray, label: str) -> Coefficients:
    """The coefficients of a standard grid that covers the globe without gaps."""
    # Imported here, since reading text must not wait for JAX.
    from jaxflex.domains.sphere.relief import expand

    if min(grid.shape) < 4 or not all(dim in grid.coords for dim in grid.dims):
        raise InputError(f"{label} must be coefficients, or a global grid on longitude and latitude in degrees")
    if not is_geographic(grid):
        grid = unprojected(grid, label)
    lon = grid["lon"].values
    # Without a column that repeats the first.
    values = grid.values[:, : round(360 / step(lon))]
    if gaps := int((~np.isfinite(values)).sum()):
        raise InputError(f"{label} has {gaps:,} gaps, and an expansion needs the whole globe: fill them first")
    latitudes, rows, columns = _global_nodes(grid["lat"].values, lon, label)
    # Counted from the middle, so that a rounded step does not turn the globe.
    west = lon.mean() - (lon.size - 1) * 180 / columns

    # Exact quadrature to degree L takes 2 (L + 1) even steps from pole to pole, and 2 L + 1 along a parallel.
    lmax = min(rows // 2 - 1, (columns - 1) // 2, GRID_DEGREE)
    found = in_unit(Coefficients(expand(values, latitudes, west, lmax)), grid.attrs.get("units"), label)
    # The sphere that the heights refer to need not have the body's mean radius. A caller may have added it already.
    if found.unit == "m" and abs(found.values[0, 0, 0]) < (radius := _reference_radius(grid)) / 2:
        found.values[0, 0, 0] += radius
    if "height" not in grid.coords or (found.unit_stated and found.unit == "m"):
        return found
    heights = grid["height"].values
    if not np.ptp(heights) <= 1:
        raise InputError(f"{label} was observed at varying heights, and an expansion needs one height")
    return dataclasses.replace(found, height=float(heights.mean()))


def _reference_radius(grid: xr.DataArray) -> float:
    """The radius in m that the raster reader left out of a file's values, as its note says, or else 0."""
    found = re.search(r"above the sphere of radius (\S+) m", "\n".join(notes_of(grid)))
    return float(found[1]) if found else 0.0


def _global_nodes(
    lat: NDArray[np.float64], lon: NDArray[np.float64], label: str
) -> tuple[NDArray[np.float64], int, int]:
    """The rows' unrounded latitudes, and how many steps lead from pole to pole and around a parallel."""
    dlat = step(lat)
    dlon = step(lon)
    rows = round(180 / dlat)
    columns = round(360 / dlon)
    # Rows lie a whole or a half number of steps from the poles. A row at a pole has no weight and may be absent.
    margins = np.array([lat[0] + 90, 90 - lat[-1]]) / dlat
    half_steps = (2 * margins).round()
    reaches_poles = abs(2 * margins - half_steps).max() < 0.05 and set(half_steps) <= {0, 1, 2}
    one_registration = half_steps[0] % 2 == half_steps[1] % 2
    goes_around = abs(360 / dlon - columns) <= 0.05 and lon.size >= columns
    if not (reaches_poles and one_registration and goes_around):
        raise InputError(
            f"{label} does not cover the globe with nodes or cell centres: it spans longitudes {lon[0]:g} to "
            f"{lon[-1]:g} and latitudes {lat[0]:g} to {lat[-1]:g}, in steps of {dlon:g} and {dlat:g}"
        )
    latitudes = (half_steps[0] / 2 + np.arange(lat.size)) * (180 / rows) - 90
    return latitudes, rows, columns
