"""Bringing grids to the same nodes."""

from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.standard import is_geographic
from jaxflex.prepare.grids import Values, as_lengths, axes_of, has_nodes, warn_and_note
from jaxflex.prepare.ground import WGS84, Globe, globe_of, graticule_of, parsed_crs, same_crs, transformed
from jaxflex.prepare.resampling import RESOLVED_CELLS, Sampler, columns_per_turn, nearest_turn

Nodes = tuple[Values, Values]


def with_nodes(first: xr.DataArray, second: xr.DataArray, spacing: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """Both grids with coordinates. One that has none takes the other's, or else those that `spacing` gives."""
    if has_nodes(first) and has_nodes(second):
        return first, second
    if first.shape != second.shape:
        raise InputError(f"topography has shape {first.shape} but gravity has shape {second.shape}; they must match")
    given = None if spacing is None else as_lengths(spacing, "spacing", "(dy, dx)")
    dims = second.dims if has_nodes(second) else first.dims
    grids = [
        grid.rename(dict(zip(grid.dims, dims, strict=True))) if grid.dims != dims else grid for grid in (first, second)
    ]
    for axis, dim in enumerate(dims):
        nodes = next((grid[dim].variable for grid in grids if dim in grid.coords), None)
        if nodes is None:
            if given is None:
                raise InputError("grids without coordinates need a spacing in m: one number, or (dy, dx)")
            nodes = xr.Variable(dim, given[axis] * np.arange(first.shape[axis], dtype=np.float64), {"units": "m"})
        grids = [grid if dim in grid.coords else grid.assign_coords({dim: nodes}) for grid in grids]
    return grids[0], grids[1]


def resolved_wavelength(grid: xr.DataArray, globe: Globe) -> float:
    """The shortest wavelength that is left of a grid after resampling, m."""
    y, x = axes_of(grid)
    if is_geographic(grid):
        return RESOLVED_CELLS * globe.degree * max(step(y), step(x) * float(np.cos(np.radians(y)).max()))
    return RESOLVED_CELLS * max(step(y), step(x))


def align(topography: xr.DataArray, gravity: xr.DataArray, notes: list[str]) -> tuple[xr.DataArray, xr.DataArray, bool]:
    """Topography and gravity on the nodes of the coarser one where they overlap, and whether either was resampled.

    On the finer nodes, the coarser field would lack the short waves that the model expects of it.
    """
    ours = axes_of(topography)
    theirs = axes_of(gravity)
    if all(map(_coincide, ours, theirs)):
        return topography, gravity.assign_coords({dim: topography[dim].variable for dim in topography.dims}), False

    geographic = is_geographic(topography)
    y = _overlap(ours[0], theirs[0], longitude=False)
    x = _overlap(ours[1], theirs[1], longitude=geographic)
    if min(y.size, x.size) < 2:
        raise InputError(
            f"topography and gravity do not overlap: one covers {_extent(ours, geographic)} and the other "
            f"{_extent(theirs, geographic)}. Are their coordinates in the same unit and projection?"
        )
    nodes = y, x
    grids = {"topography": topography, "gravity": gravity}
    resampled = [name for name, grid in grids.items() if _index_of(grid, nodes) is None]
    action = f"resampled {' and '.join(resampled)} to" if resampled else "kept"
    warn_and_note(
        f"topography and gravity have different nodes: {action} {y.size} x {x.size} cells "
        f"that both cover, {_extent(nodes, geographic)}",
        notes,
    )
    return _moved(topography, nodes, "topography"), _moved(gravity, nodes, "gravity"), bool(resampled)


def on_nodes_of(grid: xr.DataArray, like: xr.DataArray, crs: str | None, name: str, *, nearest: bool = False) -> Values:
    """A further grid's values on the nodes of `like`, whose system is `crs`; NaN where it has none.

    A mask or a grid of classes needs the `nearest` value, neither filtered nor interpolated.
    """
    if not has_nodes(grid):
        if grid.shape != like.shape:
            raise InputError(f"{name} has no coordinates, so its shape must be {like.shape}, not {grid.shape}")
        return grid.values
    y, x = axes_of(like)
    cell = step(y), step(x)
    geographic = is_geographic(grid)
    if geographic == is_geographic(like) and (geographic or same_crs(crs, grid.attrs.get("crs"))):
        index = _index_of(grid, (y, x))
        if index is not None:
            return grid.values[index]
        y = y[:, None]
    else:
        y, x = _nodes_in_system_of(grid, like, crs, name)
        # The power is 1 from degrees to metres, -1 from metres to degrees, and 0 between two projections.
        side = cell[0] * globe_of(crs or grid.attrs.get("crs")).degree ** (is_geographic(like) - geographic)
        cell = side, side
    # Linear interpolation does not overshoot at a step, such as the edge of the ice.
    sampler = Sampler.of(grid, (0, 0), name, order=0) if nearest else Sampler.of(grid, cell, name, order=1)
    return np.where(sampler.covers(y, x), sampler(y, x), np.nan)


def _nodes_in_system_of(grid: xr.DataArray, like: xr.DataArray, crs: str | None, name: str) -> Nodes:
    """Every node of `like` in the coordinates of `grid`. One that cannot be projected is put far outside it."""
    own = grid.attrs.get("crs")
    source = _degrees_under(own) if is_geographic(like) else crs
    target = _degrees_under(crs) if is_geographic(grid) else own
    if not source or not target:
        raise InputError(
            f"one of {name} and topography is in longitude and latitude, and the other does not state its "
            "projection: give both in the same coordinates, or set the projected grid's crs attribute"
        )
    y, x = axes_of(like)
    positions = transformed(y[:, None], x, source, target)
    y, x = (np.nan_to_num(axis, nan=1e9, posinf=1e9, neginf=1e9) for axis in positions)
    return y, x


def _degrees_under(projection: str | None) -> Any:
    """The system of longitudes and latitudes on the body of a projection."""
    return "EPSG:4326" if globe_of(projection) == WGS84 else graticule_of(parsed_crs(projection))


def _coincide(ours: Values, theirs: Values) -> bool:
    return ours.size == theirs.size and bool(np.abs(ours - theirs).max() <= 2 * TOLERANCE * step(ours))


def _extent(nodes: Nodes, geographic: bool) -> str:
    y, x = (f"{axis[0]:.8g} to {axis[-1]:.8g}" for axis in nodes)
    return f"longitudes {x}, latitudes {y}" if geographic else f"x {x} m, y {y} m"


def _overlap(ours: Values, theirs: Values, *, longitude: bool) -> Values:
    """The nodes of the coarser axis that both cover. Longitudes follow our convention."""
    theirs_is_coarser = step(theirs) > step(ours) * (1 + 1e-4)
    shift = 0.0
    if longitude:
        middle = _middle(theirs)
        shift = float(nearest_turn(middle, _middle(ours)) - middle)
    origin = theirs[0] + shift if theirs_is_coarser else ours[0]
    cell = step(theirs if theirs_is_coarser else ours)

    # An axis that goes around the globe sets no limit.
    if longitude and columns_per_turn(theirs):
        low = ours[0]
        high = ours[0] + 360 - 2 * TOLERANCE * cell if columns_per_turn(ours) else ours[-1]
    elif longitude and columns_per_turn(ours):
        low = theirs[0] + shift
        high = theirs[-1] + shift
    else:
        low = max(ours[0], theirs[0] + shift)
        high = min(ours[-1], theirs[-1] + shift)
    first = np.ceil((low - origin) / cell - TOLERANCE)
    last = np.floor((high - origin) / cell + TOLERANCE)
    return origin + cell * np.arange(first, max(first, last + 1))


def _middle(nodes: Values) -> float:
    return (nodes[0] + nodes[-1]) / 2


def _index_of(grid: xr.DataArray, nodes: Nodes) -> tuple[np.ndarray, ...] | None:
    """The index of `nodes` in a grid that has them all, at the same spacing."""
    picks = []
    for axis, (own, wanted) in enumerate(zip(axes_of(grid), nodes, strict=True)):
        longitude = axis == 1 and is_geographic(grid)
        start = nearest_turn(wanted[0], _middle(own)) if longitude else wanted[0]
        places = (wanted - wanted[0] + start - own[0]) / step(own)
        index = round(places[0]) + np.arange(wanted.size)
        if np.abs(places - index).max() > 2 * TOLERANCE:
            return None
        if longitude and (turn := columns_per_turn(own)):
            index %= turn
        if index.min() < 0 or index.max() >= own.size:
            return None
        picks.append(index)
    return np.ix_(*picks)


def _moved(grid: xr.DataArray, nodes: Nodes, name: str) -> xr.DataArray:
    """A grid and its height of observation on other nodes: picked out if it has them, and resampled if not."""
    y, x = nodes
    index = _index_of(grid, nodes)

    def move(field: xr.DataArray) -> Values:
        if index is not None:
            return field.values[index]
        sampler = Sampler.of(field, (step(y), step(x)), name)
        return sampler(y[:, None], x)

    coordinates = {
        dim: xr.Variable(dim, axis, grid[dim].attrs, grid[dim].encoding)
        for dim, axis in zip(grid.dims, nodes, strict=True)
    }
    if "height" in grid.coords:
        height = grid["height"]
        coordinates["height"] = xr.Variable(height.dims, move(height) if height.ndim else height.values, height.attrs)
    return xr.DataArray(move(grid), coordinates, grid.dims, grid.name, grid.attrs)
