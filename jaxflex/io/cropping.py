"""The part of a huge grid that one window or region needs, read a strip at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import axis_unit, find_axes, step, with_axes_as_dimensions
from jaxflex.io.crs import crs_unit, parse_crs, stated_crs
from jaxflex.io.guards import with_notes
from jaxflex.io.standard import is_geographic, source_scale
from jaxflex.io.units import is_degree, metres_per, no_coordinate_unit
from jaxflex.io.values import customary_markers, decode, mask_certain_gaps

HUGE = 25_000_000
"""A grid with more cells than this is cropped before it is read."""
FINEST = (1024, 320)
"""A window with more cells on a side than the first is averaged down to no more than the second."""
MAX_KEPT = 16_000_000
"""A region with more cells than this is averaged down to about this many."""
CROPPED_BEYOND = 2000e3
"""How far beyond its region a map reads, in m."""
STRIP = 2_000_000
"""How many cells are read at a time."""


class Crop(NamedTuple):
    """A region (west, east, south, north) in a grid's own coordinates, and how far beyond it data are needed, in m.

    Attributes:
        region: a window's is its centre.
        may_be_degrees: if so, a projected grid is not cropped to the region.
        in_metres: whether the region is in m, whatever unit the grid's coordinates have.
        coordinate_unit: the user's, which overrules the grid's.
        default_unit: the unit of coordinates that state none. Without it they are refused.
        nodata: the user's marker of gaps, which must not be averaged.
    """

    region: tuple[float, ...]
    reach: float
    may_be_degrees: bool = False
    in_metres: bool = False
    coordinate_unit: str | None = None
    default_unit: str | None = None
    nodata: float | None = None

    @classmethod
    def about(cls, center: Any, window: Any, region: Any, beyond: float = 0.0) -> "Crop | None":
        """The crop for a window or a region. None if neither is given, or if it is malformed and so refused later."""
        try:
            if region is None:
                x, y = map(float, center)
                crop = cls((x, x, y, y), 0.6 * float(np.max(window)))
            else:
                crop = cls(tuple(map(float, region)), beyond)
        except (TypeError, ValueError):
            return None
        return crop if len(crop.region) == 4 and np.isfinite([*crop.region, crop.reach]).all() else None

    def placed_by(self, grid: xr.DataArray) -> "Crop":
        """The same place for other grids, given the standard grid in whose own coordinates it was stated."""
        if self.in_metres or is_geographic(grid) or not all(dim in grid.coords for dim in grid.dims):
            return self
        y, x = source_scale(grid)
        return self._replace(region=tuple(np.multiply(self.region, (x, x, y, y)).tolist()), in_metres=True)


def _units(grid: xr.DataArray, crop: Crop, label: str) -> list[str]:
    """The units of the y and the x coordinates."""
    unstated = crs_unit(stated_crs(grid)) or crop.default_unit
    units = [crop.coordinate_unit or axis_unit(grid, dim) or unstated or "" for dim in grid.dims]
    if not all(units):
        raise no_coordinate_unit(label)
    return units


def _needed(grid: xr.DataArray, crop: Crop, label: str) -> tuple[list[np.ndarray], np.ndarray, int]:
    """The rows and the columns to read, the x of the latter, and how many cells along each side to average."""
    y, x = (np.asarray(grid[dim].values, float) for dim in grid.dims)
    west, east, south, north = crop.region
    crs = stated_crs(grid)
    cell_ratio = 1.0
    units = _units(grid, crop, label)
    if is_degree(units[1]):
        ellipsoid = crs and (system := parse_crs(crs)) and system.ellipsoid
        rise = math.degrees(crop.reach / (ellipsoid.semi_major_metre if ellipsoid else 6371e3))
        steepest = max(abs(south), abs(north)) + rise
        run = 180 if steepest > 89 else rise / math.cos(math.radians(steepest))
        east += 360 * (east < west)
        x = (x - (west + east) / 2 + 180) % 360 - 180 + (west + east) / 2
    else:
        # A projection can stretch the ground, by two at 60 degrees in Mercator's.
        sizes = np.array([metres_per(unit, label) for unit in units])
        rise, run = (1 + (crs is not None)) * crop.reach / sizes
        if crop.in_metres:
            west, east, south, north = np.divide(crop.region, sizes[[1, 1, 0, 0]])
        cell_ratio = sizes[0] / sizes[1]
    cell = abs(step(y))
    rows = np.flatnonzero((y >= south - rise - 16 * cell) & (y <= north + rise + 16 * cell))
    x, columns = np.unique(np.round(x, 9), return_index=True)
    run += 16 * cell * cell_ratio
    inside = (x >= west - run) & (x <= east + run)
    if min(len(rows), inside.sum()) < 2:
        raise InputError(f"the place {crop.region} lies outside {label}")
    if west == east:
        factor = 1 if len(rows) <= FINEST[0] else math.ceil(len(rows) / FINEST[1])
    else:
        factor = math.ceil((len(rows) * inside.sum() / MAX_KEPT) ** 0.5)
    whole = [slice(count // factor * factor) for count in (len(rows), inside.sum())]
    return [rows[whole[0]], columns[inside][whole[1]]], x[inside][whole[1]], factor


def cropped(
    grid: xr.DataArray, crop: Crop | None, label: str, read: Callable[[slice, slice], np.ndarray] | None = None
) -> xr.DataArray:
    """A huge grid cut down to a place, and any other as it is. `read` gives a block's values in place of the grid."""
    if crop is None or grid.size <= HUGE or (plane := with_axes_as_dimensions(grid.squeeze())).ndim != 2:
        return grid
    if not all(dim in plane.coords for dim in plane.dims):
        return grid
    plane = plane.transpose(*find_axes(plane, label))
    if crop.in_metres if is_degree(_units(plane, crop, label)[1]) else crop.may_be_degrees:
        return grid
    (rows, columns), x, factor = _needed(plane, crop, label)
    runs = np.split(columns, np.flatnonzero(abs(np.diff(columns)) != 1) + 1)
    strips = np.split(rows, np.arange(0, len(rows), factor * max(STRIP // (factor * len(columns)), 1))[1:])

    def averaged(source: xr.DataArray, nodata: float | None) -> xr.Variable:
        def block(strip: np.ndarray, run: np.ndarray) -> np.ndarray:
            place = slice(strip[0], strip[-1] + 1), slice(run.min(), run.max() + 1)
            values = read(*place) if read else decode(source[place].load(), label).values
            return values[:, run - run.min()]

        def reduced(strip: np.ndarray) -> np.ndarray:
            """The mean, the least and the greatest value of each block."""
            values = np.hstack([block(strip, run) for run in runs])
            mask_certain_gaps(values, nodata)
            blocks = values.reshape(len(strip) // factor, factor, -1, factor)
            return np.array([reduce(reduce(blocks, axis=1), axis=2) for reduce in (np.mean, np.min, np.max)])

        summary = np.concatenate(list(map(reduced, strips)), axis=1)
        means = summary[0].copy()
        if nodata is None:
            # A block that holds an undeclared marker becomes that marker, which is then judged as in any grid.
            for marker, marked in customary_markers(summary[1:]):
                means[marked.any(axis=0)] = marker
        return xr.Variable(plane.dims, means, decode(source[:1, :1], label).attrs)

    coordinates = {name: each.variable for name, each in plane.coords.items() if not each.ndim}
    for dim, nodes in zip(plane.dims, (plane[plane.dims[0]].values[rows], x), strict=True):
        coordinates[dim] = xr.Variable(dim, np.float64(nodes).reshape(-1, factor).mean(axis=1), plane[dim].attrs)
    if "height" in plane.coords and plane["height"].ndim == 2:
        coordinates["height"] = averaged(plane["height"], np.nan)
    part = xr.DataArray(averaged(plane, crop.nodata), coordinates, name=plane.name)
    note = f"read only {len(rows)} x {len(columns)} of its {plane.shape[0]} x {plane.shape[1]} cells"
    part = with_notes(part, note + f", as the means of blocks of {factor} x {factor}" * (factor > 1))
    return part if (crs := stated_crs(plane)) is None else part.assign_attrs(crs=crs)
