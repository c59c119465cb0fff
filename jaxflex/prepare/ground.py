"""The body that a coordinate system lies on, and what its coordinates measure on the ground."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyproj

from jaxflex.io.crs import parse_crs
from jaxflex.physics.bodies import BODIES
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.grids import Values, warn_and_note
from jaxflex.prepare.resampling import METRES_PER_DEGREE, nearest_turn

_SAME_RADIUS = 0.01
"""The spheres and ellipsoids in use for one body differ by less than this share, and no two presets do."""
_PROBE = 10.0
"""The length on the map over which scale is measured, m."""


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
    """That of longitudes and latitudes which name no body: the plate's, if it has a preset's gravity."""
    if abs(plate.surface_gravity / DEFAULT_PLATE.surface_gravity - 1) < 0.03:
        return None
    named = [body for body in BODIES.values() if plate.surface_gravity == body.plate.surface_gravity]
    where = named[0].name if named else "the Earth"
    doubt = f"the plate is not the Earth's and the grids name no body, so they are taken to lie on {where}"
    warn_and_note(f'{doubt}: state their crs, as in "+proj=longlat +R=1737400"', notes)
    return f"+proj=longlat +R={named[0].radius} +type=crs" if named else None


def plate_doubts(globe: Globe, plate: Plate) -> Iterator[str]:
    """Give notice of the Earth's surface gravity on another body."""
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


class Projection:
    """A projected system, with map positions (y, x) in m whatever its own unit. Off the globe, results are NaN."""

    def __init__(self, crs: pyproj.CRS, globe: Globe) -> None:
        self.name = crs.name
        self.globe = globe
        self._geodesics = globe.geodesics
        self._unit = crs.axis_info[0].unit_conversion_factor
        # Longitudes are not wrapped, so that a cylindrical grid may run on past the date line.
        self._transformer = pyproj.Transformer.from_crs(graticule_of(crs), crs, always_xy=True, force_over=True)

    def on_globe(self, y: Values | float, x: Values | float) -> tuple[Values, Values]:
        """Longitude and latitude."""
        x, y = np.broadcast_arrays(x / self._unit, y / self._unit)
        return self._transformer.transform(x, y, direction="INVERSE")

    def on_map(self, longitude: Values, latitude: Values) -> tuple[Values, Values]:
        """The (y, x) of longitudes and latitudes in either convention."""
        middle = float(self.on_globe(0.0, 0.0)[0])
        x, y = self._transformer.transform(nearest_turn(longitude, middle if np.isfinite(middle) else 0.0), latitude)
        return y * self._unit, x * self._unit

    def geodesic(self, start: tuple[Values | float, ...], end: tuple[Values | float, ...]) -> tuple[Values, Values]:
        """The azimuth in radians and the length in m of the way on the ground between two map positions."""
        lon_1, lat_1, lon_2, lat_2 = np.broadcast_arrays(*self.on_globe(*start), *self.on_globe(*end))
        azimuth, _, length = self._geodesics.inv(lon_1, lat_1, lon_2, lat_2)
        return np.radians(azimuth), length

    def ground_per_metre(self, y: Values | float, x: Values | float) -> tuple[Values, Values, Values]:
        """The ground that a metre of the map covers along y and along x, and the greatest error in any direction.

        The semi-axes a >= b of Tissot's indicatrix follow from those two lengths, h and k, and their angle t:

            (a +- b)^2 = h^2 + k^2 +- 2 h k |sin t|.

        The error is the greatest of a - 1, 1 - b and a / b - 1.
        """
        azimuth_y, along_y = self.geodesic((y, x), (y + _PROBE, x))
        azimuth_x, along_x = self.geodesic((y, x), (y, x + _PROBE))
        h = along_y / _PROBE
        k = along_x / _PROBE
        area = h * k * np.abs(np.sin(azimuth_x - azimuth_y))
        total = np.sqrt(h**2 + k**2 + 2 * area)
        difference = np.sqrt(np.maximum(h**2 + k**2 - 2 * area, 0))
        a = (total + difference) / 2
        b = (total - difference) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return h, k, np.max([a - 1, 1 - b, a / b - 1], axis=0)

    def _bearings(self, center: tuple[float, float]) -> tuple[Values, Values]:
        """The azimuth of the map's y axis, and 1 if its x axis lies clockwise of that, or else -1."""
        y, x = center
        up, _ = self.geodesic(center, (y + _PROBE, x))
        right, _ = self.geodesic(center, (y, x + _PROBE))
        return up, np.sign(np.sin(right - up))

    def from_plane(self, center: tuple[float, float], y: Values, x: Values) -> tuple[Values, Values]:
        """The map positions of points on the azimuthal equidistant plane about `center` that shares its y axis."""
        up, handedness = self._bearings(center)
        longitude, latitude = self.on_globe(*center)
        azimuth = np.degrees(up + handedness * np.arctan2(x, y))
        longitudes, latitudes, _ = self._geodesics.fwd(
            np.full_like(azimuth, longitude), np.full_like(azimuth, latitude), azimuth, np.hypot(x, y)
        )
        with np.errstate(invalid="ignore"):
            map_x, map_y = self._transformer.transform(nearest_turn(longitudes, float(longitude)), latitudes)
        found = np.isfinite(map_x) & np.isfinite(map_y)
        return np.where(found, map_y * self._unit, np.nan), np.where(found, map_x * self._unit, np.nan)

    def to_plane(self, center: tuple[float, float], y: Values, x: Values) -> tuple[Values, Values]:
        """The inverse of `from_plane`."""
        up, handedness = self._bearings(center)
        azimuth, distance = self.geodesic(center, (y, x))
        return distance * np.cos(azimuth - up), handedness * distance * np.sin(azimuth - up)
