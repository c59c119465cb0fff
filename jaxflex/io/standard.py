"""The standard form of a grid: float64, on ascending (y, x) in metres or (lat, lon) in degrees."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, InputWarning
from jaxflex._notes import warned
from jaxflex.io import axes
from jaxflex.io.crs import crs_unit, named_mappings, stated_crs
from jaxflex.io.guards import NOTES, with_notes
from jaxflex.io.units import is_degree, metres_per, no_coordinate_unit, value_unit
from jaxflex.io.values import decode, with_heights_upward

_DESCRIPTIONS = ("long_name", "standard_name", "source", "references", "max_degree", NOTES)
_HEIGHTS = ("upward", "altitude", "height_above_reference_ellipsoid", "height_above_mean_sea_level", "height")
_DEGREES = {"lat": "degrees_north", "lon": "degrees_east"}


def check_plane(shape: tuple[int, ...], dtype: np.dtype[Any], label: str) -> None:
    """Refuse anything but a 2-D array of real numbers."""
    if dtype.kind == "c":
        raise InputError(f"{label} holds complex numbers; a grid must be real")
    if dtype.kind not in "iuf":
        raise InputError(f"{label} must hold numbers, not values of type {dtype}")
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"{label} must be a 2-D grid with at least two rows and two columns, but has shape {shape}")


def is_geographic(grid: xr.DataArray) -> bool:
    """Whether a standard grid is on longitude and latitude."""
    return "lon" in grid.dims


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
    Each projected coordinate keeps the unit it came in as `encoding["source_units"]`. Longitudes keep their
    convention, and run on past 180 or 360 where they would jump. A coordinate "height" is kept, in metres.
    """
    if grid.ndim > 2:
        grid = grid.squeeze()
    check_plane(grid.shape, grid.dtype, label)
    grid = axes.with_axes_as_dimensions(decode(grid, label))
    dims = axes.find_axes(grid, label)
    grid = grid.transpose(*dims)

    crs = stated_crs(grid)
    stated = [axes.axis_unit(grid, dim) or crs_unit(crs) for dim in dims]
    units = _coordinate_units(stated, coordinate_unit, default_coordinate_unit, label)
    geographic = is_degree(units[0])
    # rioxarray gives a raster without a system an empty mapping.
    mappings = [
        name for name in named_mappings(grid) if name not in grid.coords or "grid_mapping_name" in grid[name].attrs
    ]
    if crs is None and not geographic and mappings:
        message = (
            f"{label} names the grid mapping {mappings[0]!r}, which is missing or unreadable, so its lengths are "
            'taken as true: pass the path, or open the file with decode_coords="all"'
        )
        grid = with_notes(grid, *warned([message]))
    if is_degree(crs_unit(crs)) != geographic:
        crs = None  # It describes other coordinates than these.

    grid = _with_height_named(grid)
    if geographic:
        grid = axes.with_even_rows(_in_one_piece(grid))

    names = ("lat", "lon") if geographic else ("y", "x")
    coordinates = {}
    for axis, dim, source_unit in zip(names, dims, units, strict=True):
        if dim in grid.coords:
            nodes = _coordinate(grid[dim], axis, source_unit, label)
            if nodes[0] > nodes[-1]:
                nodes = nodes[::-1]
                grid = grid.isel({dim: slice(None, None, -1)})
            coordinates[axis] = nodes
        elif geographic:
            raise InputError(f"{label} has no {axis} coordinates, so its place on the globe is unknown")
    if "height" in grid.coords and "height" not in dims:
        coordinates["height"] = _height(grid, names, label)

    attrs = _descriptions(grid)
    if crs is not None:
        attrs["crs"] = crs
    scale = 1.0
    if unit := unit or axes.stated_unit(grid):
        attrs["units"], scale = value_unit(unit, label)
    values = np.ascontiguousarray(grid.values)
    values *= scale  # `decode` made the copy.
    return with_heights_upward(xr.DataArray(values, coordinates, names, grid.name, attrs), grid)


def _in_one_piece(grid: xr.DataArray) -> xr.DataArray:
    """The grid with its columns in order, if the meridian of 0 or 180 degrees splits it."""
    dim = grid.dims[1]
    if dim not in grid.coords or grid[dim].dtype.kind not in "iuf":
        return grid
    longitudes = axes.joined(grid[dim].values.astype(float))
    return grid if (longitudes == grid[dim].values).all() else grid.isel({dim: longitudes.argsort()})


def _with_height_named(grid: xr.DataArray) -> xr.DataArray:
    """The grid with its height of observation called "height", if it has Harmonica's name or one of CF's."""
    if "height" in grid.coords:
        return grid
    for name, coordinate in grid.coords.items():
        if name not in grid.dims and (name in _HEIGHTS or coordinate.attrs.get("standard_name") in _HEIGHTS):
            unit = "" if axes.stated_unit(coordinate) else ", in metres"
            note = f"took the coordinate {name!r} as the height of observation{unit}"
            return with_notes(grid.rename({name: "height"}), note)
    return grid


def _descriptions(array: xr.DataArray) -> dict[str, Any]:
    """The attributes that stay true when the unit changes."""
    return {key: array.attrs[key] for key in _DESCRIPTIONS if key in array.attrs}


def _coordinate_units(stated: list[str | None], given: str | None, default: str | None, label: str) -> list[str | None]:
    """The units of (y, x): the caller's, or else the grid's own, or else the default. Both are degrees, or neither."""
    units = [given or own or default for own in stated]
    geographic = any(map(is_degree, units))
    if geographic and not all(map(is_degree, units)):
        raise InputError(
            f"{label} has one axis in degrees and one that is not (y: {units[0]}, x: {units[1]}): "
            "state the unit of both with read_grid's coordinate_unit or --coordinate-unit"
        )
    if any(own and is_degree(own) != geographic for own in stated):
        message = f"{label} states coordinates in {stated[1] or stated[0]}; they are taken as {given}"
        warnings.warn(f"{message}, as asked", InputWarning, stacklevel=3)
    return units


def _coordinate(source: xr.DataArray, axis: str, unit: str | None, label: str) -> xr.Variable:
    """One axis in metres or in degrees, in the order of its source."""
    if unit is None:
        raise no_coordinate_unit(label)
    if {"scale_factor", "add_offset"} & set(source.attrs):
        source = decode(source, label)
    nodes = axes.regular_nodes(source, label, longitude=axis == "lon")
    if axis not in _DEGREES:
        return xr.Variable(axis, nodes * metres_per(unit, label), {"units": "m"}, {"source_units": unit})
    given = source.values
    cell = abs(axes.step(nodes))
    largest = 90 + axes.TOLERANCE * cell if axis == "lat" else 720
    if np.abs(given).max() > largest or np.ptp(nodes) > 360 + 2 * cell:
        raise InputError(
            f"{label}: the {axis} coordinates run from {given.min():g} to {given.max():g}, which cannot be degrees "
            f"of {'latitude' if axis == 'lat' else 'longitude'}: are the axes swapped, or in another unit?"
        )
    return xr.Variable(axis, nodes, {"units": _DEGREES[axis]})


def _height(grid: xr.DataArray, names: tuple[Hashable, Hashable], label: str) -> xr.Variable:
    """The height of observation in metres: one number if it is the same everywhere."""
    height = grid.coords["height"]
    base, scale = value_unit(axes.stated_unit(height) or "m", f"the height of {label}")
    if base != "m" or height.dtype.kind not in "iuf":
        raise InputError(f"{label}: the coordinate 'height' must be a length")
    height = decode(height, f"the height of {label}")
    if str(height.attrs.get("positive")).lower() == "down":
        scale = -scale
    attrs = _descriptions(height) | {"units": "m"}
    if (height.values == height.values.flat[0]).all():
        return xr.Variable((), float(height.values.flat[0]) * scale, attrs)
    return xr.Variable(names, height.variable.set_dims(dict(grid.sizes)).values.astype(np.float64) * scale, attrs)


def source_scale(grid: xr.DataArray) -> tuple[float, float]:
    """Metres per unit of the (y, x) coordinates that a standard grid was made from. Degrees stay degrees: 1."""
    if is_geographic(grid):
        return 1.0, 1.0
    y, x = (metres_per(grid[axis].encoding.get("source_units", "m"), axis) for axis in "yx")
    return y, x


def with_source_coordinates(grid: xr.DataArray) -> xr.DataArray:
    """A standard grid with its coordinates back in the unit they came in, in which the user gives positions."""
    if is_geographic(grid):
        return grid
    return grid.assign_coords(
        {
            axis: (axis, grid[axis].values / scale, {"units": grid[axis].encoding.get("source_units", "m")})
            for axis, scale in zip("yx", source_scale(grid), strict=True)
        }
    )
