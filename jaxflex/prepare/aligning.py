"""Bringing grids to the same nodes."""

from typing import Any

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.standard import is_geographic
from jaxflex.prepare.grids import Values, as_lengths, axes_of, give_notice, has_nodes
from jaxflex.prepare.resampling import METRES_PER_DEGREE, RESOLVED_CELLS, Sampler, columns_per_turn, nearest_turn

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


def parsed_crs(crs: Any) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"the grid's crs, {crs!r}, is not a coordinate system that pyproj knows") from error


def _same_crs(first: Any, second: Any) -> bool:
    if not first or not second or first == second:
        return True
    one, other = parsed_crs(first), parsed_crs(second)
    if one.equals(other, ignore_axis_order=True):
        return True
    # Formats spell one projection in many ways, so see whether points move.
    points = np.array([[4e5, 6e5], [1e6, 3e6]])
    return bool(np.allclose(transformed(points[0], points[1], one, other), points, rtol=0, atol=10))


def transformed(y: Values, x: Values, source: Any, target: Any) -> Nodes:
    """Points in another coordinate system. Both are in degrees or in m, whatever unit the systems state."""
    source, target = parsed_crs(source), parsed_crs(target)
    before, after = (1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor for crs in (source, target))
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"positions in {source.name!r} cannot be converted to {target.name!r}") from error
    x, y = np.broadcast_arrays(x / before, y / before)
    x, y = transformer.transform(x, y)
    return y * after, x * after


def shared_crs(first: xr.DataArray, second: xr.DataArray) -> str | None:
    """The coordinate system of topography and gravity, which must be the same."""
    if is_geographic(first) != is_geographic(second):
        angular, flat = ("topography", "gravity") if is_geographic(first) else ("gravity", "topography")
        raise InputError(
            f"{angular} is in longitude and latitude but {flat} is projected: "
            "give both in the same coordinates, for example with gmt grdproject or gdalwarp"
        )
    one, other = first.attrs.get("crs"), second.attrs.get("crs")
    if not is_geographic(first) and not _same_crs(one, other):
        raise InputError(
            "topography and gravity are in different projections: reproject one, for example with gdalwarp"
        )
    return str(one or other) if one or other else None


def resolved_wavelength(grid: xr.DataArray) -> float:
    """The shortest wavelength that is left of a grid after resampling, m."""
    y, x = axes_of(grid)
    if is_geographic(grid):
        return RESOLVED_CELLS * METRES_PER_DEGREE * max(step(y), step(x) * float(np.cos(np.radians(y)).max()))
    return RESOLVED_CELLS * max(step(y), step(x))


def align(first: xr.DataArray, second: xr.DataArray, notes: list[str]) -> tuple[xr.DataArray, xr.DataArray, bool]:
    """Topography and gravity on the nodes of the coarser one where they overlap, and whether either was resampled."""
    ours, theirs, geographic = axes_of(first), axes_of(second), is_geographic(first)
    if all(_coincide(a, b) for a, b in zip(ours, theirs, strict=True)):
        return first, second.assign_coords({dim: first[dim].variable for dim in first.dims}), False
    nodes = _overlap(ours[0], theirs[0], False), _overlap(ours[1], theirs[1], geographic)
    if min(axis.size for axis in nodes) < 2:
        raise InputError(
            f"topography and gravity do not overlap: one covers {_extent(ours, geographic)} and the other "
            f"{_extent(theirs, geographic)}. Are their coordinates in the same unit and projection?"
        )
    grids = {"topography": first, "gravity": second}
    resampled = [name for name, grid in grids.items() if _picks(grid, nodes) is None]
    action = f"resampled {' and '.join(resampled)} to" if resampled else "kept"
    give_notice(
        f"topography and gravity have different nodes: {action} {nodes[0].size} x {nodes[1].size} cells "
        f"that both cover, {_extent(nodes, geographic)}",
        notes,
    )
    first, second = (_moved(grid, nodes, name) for name, grid in grids.items())
    return first, second, bool(resampled)


def carried(grid: xr.DataArray, like: xr.DataArray, crs: str | None, name: str) -> Values:
    """A further grid's values on the nodes of `like`, whose system is `crs`; NaN where it has none."""
    if not has_nodes(grid):
        if grid.shape != like.shape:
            raise InputError(f"{name} has no coordinates, so its shape must be {like.shape}, not {grid.shape}")
        return grid.values
    nodes = axes_of(like)
    y, x, cell = nodes[0][:, None], nodes[1], (step(nodes[0]), step(nodes[1]))
    angular, own = is_geographic(grid), grid.attrs.get("crs")
    if angular != is_geographic(like) or not (angular or _same_crs(crs, own)):
        source, target = "EPSG:4326" if is_geographic(like) else crs, "EPSG:4326" if angular else own
        if not source or not target:
            raise InputError(
                f"one of {name} and topography is in longitude and latitude, and the other does not state its "
                "projection: give both in the same coordinates, or set the projected grid's crs attribute"
            )
        y, x = (np.nan_to_num(axis, nan=1e9, posinf=1e9, neginf=1e9) for axis in transformed(y, x, source, target))
        cell = (cell[0] * METRES_PER_DEGREE ** (is_geographic(like) - angular),) * 2
    elif (picks := _picks(grid, nodes)) is not None:
        return grid.values[picks]
    sampler = Sampler(grid, cell, name, order=1)
    return np.where(sampler.covers(y, x), sampler(y, x), np.nan)


def _coincide(ours: Values, theirs: Values) -> bool:
    return ours.size == theirs.size and bool(np.abs(ours - theirs).max() <= 2 * TOLERANCE * step(ours))


def _extent(nodes: Nodes, geographic: bool) -> str:
    y, x = (f"{axis[0]:.8g} to {axis[-1]:.8g}" for axis in nodes)
    return f"longitudes {x}, latitudes {y}" if geographic else f"x {x} m, y {y} m"


def _overlap(ours: Values, theirs: Values, longitude: bool) -> Values:
    """The nodes of the coarser axis that both cover. Longitudes follow our convention."""
    lattice = theirs if step(theirs) > step(ours) * (1 + 1e-4) else ours
    origin, cell = lattice[0], step(lattice)
    low, high = max(ours[0], theirs[0]), min(ours[-1], theirs[-1])
    if longitude:
        middle = (theirs[0] + theirs[-1]) / 2
        shift = float(nearest_turn(middle, (ours[0] + ours[-1]) / 2) - middle)
        origin += shift if lattice is theirs else 0
        low, high = max(ours[0], theirs[0] + shift), min(ours[-1], theirs[-1] + shift)
        if columns_per_turn(theirs):
            low, high = ours[0], ours[0] + 360 - 2 * TOLERANCE * cell if columns_per_turn(ours) else ours[-1]
        elif columns_per_turn(ours):
            low, high = theirs[0] + shift, theirs[-1] + shift
    first, last = np.ceil((low - origin) / cell - TOLERANCE), np.floor((high - origin) / cell + TOLERANCE)
    return origin + cell * np.arange(first, max(first, last + 1))


def _picks(grid: xr.DataArray, nodes: Nodes) -> tuple[np.ndarray, ...] | None:
    """The index of `nodes` in a grid that has them all, at the same spacing."""
    picks = []
    for axis, (own, wanted) in enumerate(zip(axes_of(grid), nodes, strict=True)):
        longitude = axis == 1 and is_geographic(grid)
        start = nearest_turn(wanted[0], (own[0] + own[-1]) / 2) if longitude else wanted[0]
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
    picks, (y, x) = _picks(grid, nodes), nodes

    def move(field: xr.DataArray) -> Values:
        return Sampler(field, (step(y), step(x)), name)(y[:, None], x) if picks is None else field.values[picks]

    coordinates = {
        dim: xr.Variable(dim, axis, grid[dim].attrs, grid[dim].encoding)
        for dim, axis in zip(grid.dims, nodes, strict=True)
    }
    if "height" in grid.coords:
        height = grid["height"]
        coordinates["height"] = xr.Variable(height.dims, move(height) if height.ndim else height.values, height.attrs)
    return xr.DataArray(move(grid), coordinates, grid.dims, grid.name, grid.attrs)
