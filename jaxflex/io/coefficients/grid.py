"""Global grids, on longitude and latitude or in a cylindrical projection, expanded in spherical harmonics."""

import dataclasses
import re
import warnings

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.axes import step
from jaxflex.io.coefficients.field import Coefficients, in_unit
from jaxflex.io.crs import parse_crs
from jaxflex.io.guards import notes_of
from jaxflex.io.standard import is_geographic

GRID_DEGREE = 360
"""The highest degree to which a grid is expanded."""
_SLACK = 0.01
"""By how much of a step a node may miss its place. Labels round the size of a cell to six digits or so."""
_POLAR_GAP = 1.5
"""How far from a pole the last row may lie, in units of the last step. In an equal-area grid it is 1.37."""


def from_grid(grid: xr.DataArray, label: str) -> Coefficients:
    """The coefficients of a standard grid that covers the globe without gaps."""
    # Imported here, since reading text must not wait for JAX.
    from jaxflex.domains.sphere.relief import expand

    if min(grid.shape) < 4 or not all(dim in grid.coords for dim in grid.dims):
        raise InputError(f"{label} must be coefficients, or a global grid on longitude and latitude in degrees")
    if not is_geographic(grid):
        grid = _unprojected(grid, label)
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


def _unprojected(grid: xr.DataArray, label: str) -> xr.DataArray:
    """A grid in a cylindrical projection, moved to (lat, lon). It is resampled only if its latitudes are uneven."""
    crs = parse_crs(grid.attrs["crs"]) if "crs" in grid.attrs else None
    if crs is None or not crs.is_projected:
        raise InputError(
            f"{label} must be coefficients, or a global grid on longitude and latitude in degrees, "
            "or one that states its cylindrical projection"
        )
    lat, lon = _parallels_and_meridians(grid["y"].values, grid["x"].values, crs, label)
    grid = grid.rename(y="lat", x="lon").assign_coords(lat=lat, lon=lon).sortby(["lat", "lon"])
    steps = np.diff(grid["lat"].values)
    return grid if np.ptp(steps) < _SLACK * steps.min() else _on_even_rows(grid, label)


def _parallels_and_meridians(
    y: NDArray[np.float64], x: NDArray[np.float64], crs: pyproj.CRS, label: str
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The latitude of each row and the east longitude of each column."""
    geodetic = crs.geodetic_crs
    assert geodetic is not None and crs.prime_meridian is not None
    to_degrees = pyproj.Transformer.from_crs(crs, geodetic, always_xy=True, force_over=True)
    metres = crs.axis_info[0].unit_conversion_factor
    directions = [axis.direction for axis in (to_degrees.target_crs or geodetic).axis_info[:2]]
    east = -1 if "west" in directions else 1

    def inverse(across: NDArray[np.float64], along: NDArray[np.float64]) -> NDArray[np.float64]:
        """[longitude or latitude, row, column]."""
        angles = np.array(to_degrees.transform(*np.meshgrid(across / metres, along / metres)))
        return angles[::-1] if directions[0] == "north" else angles

    # Rounding can put a row of nodes just beyond a pole, where there is no inverse.
    inside = y.copy()
    inside[[0, -1]] += 1e-3 * (y[[1, -2]] - y[[0, -1]])
    longitudes = inverse(x, y[[y.size // 2, y.size // 4]])[0]
    latitudes = inverse(x[[x.size // 2, x.size // 4]], inside)[1]
    with np.errstate(invalid="ignore"):
        bends = max(np.ptp(longitudes, axis=0).max(), np.ptp(latitudes, axis=1).max())
    if not (np.isfinite(longitudes).all() and np.isfinite(latitudes).all() and bends < 1e-6):
        raise InputError(
            f"{label} is in the projection {crs.name!r}, and its rows and columns are not all parallels and meridians: "
            "an expansion needs a global grid on longitude and latitude, or in a cylindrical projection"
        )
    lon = east * np.unwrap(longitudes[0], period=360) + crs.prime_meridian.longitude
    return latitudes[:, 0], lon


def _on_even_rows(grid: xr.DataArray, label: str) -> xr.DataArray:
    """Resample the rows to even cell centres, by a periodic cubic spline along each great circle through the poles."""
    from scipy.interpolate import CubicSpline

    lat = grid["lat"].values
    lon = grid["lon"].values
    columns = round(360 / (lon[1] - lon[0]))
    gaps = 90 - abs(lat[[0, -1]])
    if lat[0] * lat[-1] > 0 or (gaps > _POLAR_GAP * np.diff(lat)[[0, -1]]).any() or lon.size < columns:
        raise InputError(
            f"{label} does not cover the globe: it spans longitudes {lon[0]:g} to {lon[-1]:g} "
            f"and latitudes {lat[0]:g} to {lat[-1]:g}"
        )
    grid = grid.isel(lon=slice(columns))
    if not np.isfinite(grid.values).all():
        return grid  # The expansion refuses it for its gaps.

    # Half a turn changes the sign of the odd orders, and needs no column on the opposite meridian.
    orders = np.fft.rfft(grid.values)
    opposite = np.fft.irfft(orders * (-1) ** np.arange(orders.shape[1]), columns)
    off_pole = abs(lat) < 90 - _SLACK * np.diff(lat).min()
    angles = np.concatenate([lat, 180 - lat[off_pole][::-1], lat[:1] + 360])
    circle = np.concatenate([grid.values, opposite[off_pole][::-1], grid.values[:1]])
    even = (np.arange(lat.size) + 0.5) * 180 / lat.size - 90
    widest = np.diff(angles).max()
    message = (
        f"{label} has rows up to {widest:.3g} degrees apart, which are resampled to even latitudes: "
        f"where they are widest, it resolves no more than degree {180 / widest:.0f}"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return grid.copy(data=CubicSpline(angles, circle, bc_type="periodic")(even)).assign_coords(lat=even)
