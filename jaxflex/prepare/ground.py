"""Coordinate systems: the body that one lies on, whether two agree, and what their coordinates measure."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.crs import parse_crs
from jaxflex.io.standard import is_geographic
from jaxflex.physics.bodies import BODIES
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.grids import Values, warn_and_note
from jaxflex.prepare.resampling import METRES_PER_DEGREE, nearest_turn

_SAME_RADIUS = 0.01
"""The relative difference within which two radii are the same body's. No two presets are this close."""
_SHORT_STEP = 10.0
"""The length on the map over which scale and direction are measured, m."""


class Globe(NamedTuple):
    """The figure of a body: its semi-axes and the mean length of a degree, in m."""

    equatorial_radius: float
    polar_radius: float
    degree: float

    @property
    def geodesics(self) -> pyproj.Geod:
        return pyproj.Geod(a=self.equatorial_radius, b=self.polar_radius)

    @property
    def radius(self) -> float:
        return math.degrees(self.degree)

    @property
    def max_width(self) -> float:
        """The longest side of a window, m: a quarter of the way around."""
        return 10_000e3 * (self.degree / METRES_PER_DEGREE)

    def has_radius(self, radius: float) -> bool:
        return abs(self.radius / radius - 1) < _SAME_RADIUS


WGS84 = Globe(6378137.0, 6356752.314245179, METRES_PER_DEGREE)


def globe_of(crs: str | None) -> Globe:
    """The body of a coordinate system. Every figure of the Earth counts as WGS84, and so does none."""
    system = parse_crs(str(crs)) if crs else None
    if system is None or system.ellipsoid is None:
        return WGS84
    equatorial = system.ellipsoid.semi_major_metre
    polar = system.ellipsoid.semi_minor_metre
    radius = (2 * equatorial + polar) / 3
    return WGS84 if WGS84.has_radius(radius) else Globe(equatorial, polar, math.radians(radius))


def crs_under(plate: Plate, notes: list[str]) -> str | None:
    """The system of longitudes and latitudes that name no body: that of the preset with the plate's gravity."""
    if abs(plate.surface_gravity / DEFAULT_PLATE.surface_gravity - 1) < 0.03:
        return None
    named = [body for body in BODIES.values() if plate.surface_gravity == body.plate.surface_gravity]
    where = named[0].name if named else "the Earth"
    message = f"the plate is not the Earth's and the grids name no body, so they are taken to lie on {where}"
    warn_and_note(f'{message}: state their crs, as in "+proj=longlat +R=1737400"', notes)
    return f"+proj=longlat +R={named[0].radius} +type=crs" if named else None


def plate_warnings(globe: Globe, plate: Plate) -> Iterator[str]:
    """A warning about a plate with the Earth's surface gravity on another body."""
    if globe == WGS84 or plate.surface_gravity != DEFAULT_PLATE.surface_gravity:
        return
    body = next((body for body in BODIES.values() if globe.has_radius(body.radius)), None)
    if body is None:
        name = f"a body of radius {globe.radius / 1e3:.0f} km"
        remedy = "a plate with its own surface_gravity (--surface-gravity), densities and Moho depth"
    else:
        name = body.name
        own = body.plate
        remedy = (
            f"plate=jaxflex.sphere.{body.name.upper()}.plate (--surface-gravity {own.surface_gravity:.3g} "
            f"--crust-density {own.crust_density:g} --mantle-density {own.mantle_density:g} "
            f"--moho-depth {own.moho_depth / 1e3:g}km)"
        )
    yield (
        f"the grids' crs lies on {name}, but the plate has the Earth's surface gravity of "
        f"{plate.surface_gravity:g} m/s^2, and Te depends on it: give {remedy}"
    )


def graticule_of(crs: pyproj.CRS) -> pyproj.CRS | None:
    """Longitude and latitude on a system's datum: eastward and in degrees, which its own may not be."""
    geodetic = crs.geodetic_crs
    return None if geodetic is None else pyproj.crs.GeographicCRS(datum=geodetic.datum)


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


def _axis_unit(crs: pyproj.CRS) -> float:
    """Metres per unit of a projection's axes. Degrees stay degrees: 1."""
    return 1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def transformed(y: Values, x: Values, source: Any, target: Any) -> tuple[Values, Values]:
    """Points in another coordinate system. Both are in degrees or in m, whatever unit the systems state."""
    source = parsed_crs(source)
    target = parsed_crs(target)
    source_unit = _axis_unit(source)
    target_unit = _axis_unit(target)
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


class Plane(NamedTuple):
    """An azimuthal equidistant projection about a point of a globe, with positions (y, x) in m.

    The position (y, x) lies at the end of the geodesic that leaves that point with

        azimuth of the geodesic = azimuth + handedness atan2(x, y),    length = sqrt(x^2 + y^2).

    Distances from the centre are true. At an angle c from it, lengths across the radius are too long by about
    c / sin(c): 0.4% at 1000 km on the Earth. The distortion is thus the same at every latitude, the poles included.

    Attributes:
        azimuth: the azimuth of the y axis, in degrees clockwise from true north.
        handedness: 1 if the x axis points clockwise of the y axis, as east does of north, and -1 if not.
    """

    globe: Globe
    longitude: float
    latitude: float
    azimuth: float = 0.0
    handedness: float = 1.0

    def on_globe(self, y: Values, x: Values) -> tuple[Values, Values]:
        """The longitudes and latitudes of positions. The longitudes lie within 180 degrees of the centre's."""
        azimuth = np.degrees(np.radians(self.azimuth) + self.handedness * np.arctan2(x, y))
        start = np.full_like(azimuth, self.longitude), np.full_like(azimuth, self.latitude)
        longitudes, latitudes, _ = self.globe.geodesics.fwd(*start, azimuth, np.hypot(x, y))
        return nearest_turn(longitudes, self.longitude), latitudes

    def on_plane(self, longitude: Values | float, latitude: Values | float) -> tuple[Values, Values]:
        """The inverse of `on_globe`."""
        lon_1, lat_1, lon_2, lat_2 = np.broadcast_arrays(self.longitude, self.latitude, longitude, latitude)
        azimuth, _, distance = self.globe.geodesics.inv(lon_1, lat_1, lon_2, lat_2)
        angle = np.radians(azimuth - self.azimuth)
        return distance * np.cos(angle), self.handedness * distance * np.sin(angle)


class Graticule(NamedTuple):
    """Longitude and latitude, as a map whose (y, x) are in degrees. Its methods are those of `Projection`."""

    globe: Globe
    name: str = "longitude and latitude"

    def on_globe(self, y: Values, x: Values) -> tuple[Values, Values]:
        return x, y

    def plane_at(self, y: float, x: float) -> Plane:
        return Plane(self.globe, x, y)

    def from_plane(self, plane: Plane, y: Values, x: Values) -> Values:
        return np.array(plane.on_globe(y, x)[::-1])


class Projection:
    """A projected system, with map positions (y, x) in m whatever its own unit. Off the globe, no result is finite."""

    def __init__(self, crs: pyproj.CRS, globe: Globe) -> None:
        self.name = crs.name
        self.globe = globe
        self._unit = _axis_unit(crs)
        # Longitudes are not wrapped, so that a cylindrical grid may run on past the date line.
        self._transformer = pyproj.Transformer.from_crs(graticule_of(crs), crs, always_xy=True, force_over=True)

    def on_globe(self, y: Values | float, x: Values | float) -> tuple[Values, Values]:
        """The longitudes and latitudes of map positions."""
        x, y = np.broadcast_arrays(x / self._unit, y / self._unit)
        return self._transformer.transform(x, y, direction="INVERSE")

    def on_map(self, longitude: Values, latitude: Values) -> tuple[Values, Values]:
        """The (y, x) of longitudes and latitudes in either convention."""
        middle = float(self.on_globe(0.0, 0.0)[0])
        x, y = self._transformer.transform(nearest_turn(longitude, middle if np.isfinite(middle) else 0.0), latitude)
        return y * self._unit, x * self._unit

    def plane_at(self, y: float, x: float) -> Plane:
        """The plane about a map position whose y axis is the map's, and whose x axis is on the same side of it."""
        longitude, latitude, (up, right), _ = self._short_steps(y, x)
        return Plane(self.globe, longitude, latitude, up, np.sign(np.sin(np.radians(right - up))))

    def from_plane(self, plane: Plane, y: Values, x: Values) -> Values:
        """The map's (y, x) of positions on a plane, stacked. They are NaN where the map cannot show them."""
        positions = self._unit * np.array(self._transformer.transform(*plane.on_globe(y, x))[::-1])
        return np.where(np.isfinite(positions).all(axis=0), positions, np.nan)

    def ground_per_metre(self, y: Values | float, x: Values | float) -> tuple[Values, Values, Values]:
        """The ground that a metre of the map covers along y and along x, and the greatest error in any direction.

        The semi-axes a >= b of Tissot's indicatrix follow from those two lengths, h and k, and their angle t:

            (a +- b)^2 = h^2 + k^2 +- 2 h k |sin t|.

        The error is the greatest of a - 1, 1 - b and a / b - 1.
        """
        _, _, (up, right), lengths = self._short_steps(y, x)
        h, k = lengths / _SHORT_STEP
        area = h * k * np.abs(np.sin(np.radians(right - up)))
        total = np.sqrt(h**2 + k**2 + 2 * area)
        difference = np.sqrt(np.maximum(h**2 + k**2 - 2 * area, 0))
        a = (total + difference) / 2
        b = (total - difference) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return h, k, np.max([a - 1, 1 - b, a / b - 1], axis=0)

    def _short_steps(self, y: Values | float, x: Values | float) -> tuple[Any, Any, Values, Values]:
        """Longitude and latitude, and the azimuths and the lengths on the ground of a step along y and one along x."""
        y, x = np.broadcast_arrays(y, x)
        longitudes, latitudes = self.on_globe(np.array([y, y + _SHORT_STEP, y]), np.array([x, x, x + _SHORT_STEP]))
        azimuths, _, lengths = self.globe.geodesics.inv(
            longitudes[[0, 0]], latitudes[[0, 0]], longitudes[1:], latitudes[1:]
        )
        return longitudes[0], latitudes[0], azimuths, lengths
