"""Coordinate reference systems: whether two are the same, and positions from one in another."""

from typing import Any

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.standard import is_geographic
from jaxflex.prepare.grids import Values
from jaxflex.prepare.ground import globe_of


def parsed_crs(crs: Any) -> pyproj.CRS:
    """A system from anything that pyproj takes for one."""
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"the grid's crs, {crs!r}, is not a coordinate system that pyproj knows") from error


def same_crs(first: Any, second: Any) -> bool:
    """Whether two projections put points within 10 m of each other. One that is not stated agrees with any."""
    if not first or not second or first == second:
        return True
    first = parsed_crs(first)
    second = parsed_crs(second)
    if first.equals(second, ignore_axis_order=True):
        return True
    # Formats spell one projection in many ways, so see whether points move.
    y = np.array([4e5, 6e5])
    x = np.array([1e6, 3e6])
    return bool(np.allclose(transformed(y, x, first, second), (y, x), rtol=0, atol=10))


def _axis_unit_size(crs: pyproj.CRS) -> float:
    """Metres per unit of a projection's axes. Degrees stay degrees: 1."""
    return 1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def transformed(y: Values, x: Values, source: Any, target: Any) -> tuple[Values, Values]:
    """Points in another coordinate system. Both are in degrees or in m, whatever unit the systems state."""
    source = parsed_crs(source)
    target = parsed_crs(target)
    source_unit = _axis_unit_size(source)
    target_unit = _axis_unit_size(target)
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"positions in {source.name!r} cannot be converted to {target.name!r}") from error
    x, y = np.broadcast_arrays(x / source_unit, y / source_unit)
    x, y = transformer.transform(x, y)
    return y * target_unit, x * target_unit


def shared_crs(topography: xr.DataArray, gravity: xr.DataArray) -> str | None:
    """The coordinate system of topography and gravity, which must be the same."""
    geographic = is_geographic(topography)
    if geographic != is_geographic(gravity):
        angular, flat = ("topography", "gravity") if geographic else ("gravity", "topography")
        raise InputError(
            f"{angular} is in longitude and latitude but {flat} is projected: "
            "give both in the same coordinates, for example with gmt grdproject or gdalwarp"
        )
    if not geographic and not same_crs(topography.attrs.get("crs"), gravity.attrs.get("crs")):
        raise InputError(
            "topography and gravity are in different projections: reproject one, for example with gdalwarp"
        )
    radii = [globe_of(grid.attrs["crs"]).radius for grid in (topography, gravity) if grid.attrs.get("crs")]
    if len(radii) == 2 and not globe_of(topography.attrs["crs"]).has_radius(radii[1]):
        raise InputError(
            f"the crs of the topography lies on a body of radius {radii[0] / 1e3:.0f} km, and that of the gravity on "
            f"one of {radii[1] / 1e3:.0f} km: correct the one that is wrong"
        )
    crs = topography.attrs.get("crs") or gravity.attrs.get("crs")
    return str(crs) if crs else None
