"""Windows of geographic grids, each in an azimuthal equidistant projection about its own centre.

The node (x, y) of a window lies at the end of the geodesic that leaves its centre with

    azimuth = atan2(x, y),    length = sqrt(x^2 + y^2).

Distances from the centre are true. At an angle c from it, lengths across the radius are too long by about
c / sin(c): 0.4% at 1000 km on the Earth. The distortion is thus the same at every latitude, the poles included.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.prepare.grids import Values, axes_of
from jaxflex.prepare.ground import Globe
from jaxflex.prepare.patch import INNER, MARGIN, Patch, Place, centred, check_size, plane_shape
from jaxflex.prepare.resampling import Sampler, columns_per_turn, nearest_turn, poles_reached

Shape = tuple[int, int]


class _Reach(NamedTuple):
    """How many degrees of longitude an area reaches to either side, and its lowest and highest latitude."""

    half_width: float
    south: float
    north: float


class GeographicLayout:
    """Fields on the same nodes of longitude and latitude."""

    def __init__(self, fields: Mapping[str, Values], like: xr.DataArray, globe: Globe) -> None:
        self._globe = globe
        latitudes, longitudes = axes_of(like)
        dlat = step(latitudes)
        self._cell = dlat * self._globe.degree
        self.spacing = self._cell, self._cell
        south, north = poles_reached(latitudes, longitudes)
        self._closed = bool(columns_per_turn(longitudes))
        self._slack = TOLERANCE * dlat
        self._edges = longitudes[0], longitudes[-1], -90 if south else latitudes[0], 90 if north else latitudes[-1]
        # A parallel is as many cells long as its length allows, and a few more: a ring around a pole is tightly curved.
        cells = 360 * np.cos(np.radians(latitudes)) / dlat + 8
        self._samplers = {
            name: Sampler.of(like.copy(deep=False, data=values), (dlat, 360 / cells), name)
            for name, values in fields.items()
        }

    def shape(self, window: Any) -> Shape:
        """The rows and columns of a window of this size in m."""
        return plane_shape(window, self.spacing, self._globe.max_width)

    def locate(self, place: Place) -> tuple[float, float, Shape]:
        """The longitude and latitude of the window's centre, and its shape."""
        if place.center is None:
            return self._inscribed(place.region or self._edges)
        longitude, latitude = place.center
        if abs(latitude) > 90 or abs(longitude) > 720:
            raise InputError(f"center must be (longitude, latitude) in degrees, not {place.center!r}")
        shape = self.shape(place.window)
        self._check_inside("window", longitude, _reach(self._globe, latitude, shape, self._cell))
        return longitude, latitude, shape

    def patch(self, place: Place) -> Patch:
        """The window's nodes, and the means to resample each field at them."""
        longitude, latitude, shape = self.locate(place)
        check_size(shape)
        latitudes, eastward = _positions(
            self._globe, latitude, (shape[0] + 2 * MARGIN, shape[1] + 2 * MARGIN), self._cell
        )
        longitudes = longitude + eastward

        def take(name: str, margin: bool) -> Values:
            part = ... if margin else INNER
            return self._samplers[name](latitudes[part], longitudes[part])

        note = (
            f"projected {shape[0]} x {shape[1]} cells of {self._cell / 1e3:.4g} km about longitude {longitude:g}, "
            f"latitude {latitude:g} (azimuthal equidistant)"
        )
        return Patch(centred(shape[0], self._cell), centred(shape[1], self._cell), take, (note,))

    def from_middle(self, place: Place, y: Values, x: Values) -> tuple[Values, Values]:
        """How far latitudes and longitudes lie from the middle of a window along its axes, in m."""
        longitude, latitude, _ = self.locate(place)
        azimuth, _, distance = self._globe.geodesics.inv(np.full_like(x, longitude), np.full_like(y, latitude), x, y)
        return distance * np.cos(np.radians(azimuth)), distance * np.sin(np.radians(azimuth))

    def _check_inside(self, what: str, longitude: float, reach: _Reach) -> None:
        half, low, high = reach
        west, east, south, north = self._edges
        middle = (west + east) / 2
        around = self._closed or abs(nearest_turn(longitude, middle) - middle) + half <= east - middle + self._slack
        if not around or low < south - self._slack or high > north + self._slack:
            raise InputError(
                f"the {what} reaches outside the grid: it spans longitudes {longitude - half:.6g} to "
                f"{longitude + half:.6g} and latitudes {low:.6g} to {high:.6g}, and the grid {west:.6g} to {east:.6g} "
                f"and {south:.6g} to {north:.6g}"
            )

    def _inscribed(self, region: tuple[float, ...]) -> tuple[float, float, Shape]:
        """The largest window about the middle of a region that stays inside it."""
        west, east, south, north = region
        width = east - west if east > west else east - west + 360
        if west == east or width <= 0 or not -90 <= south < north <= 90:
            raise InputError(f"region must be (west, east, south, north) in degrees, with south < north: {region!r}")
        if width > 180:
            raise InputError(
                f"{width:g} degrees of longitude are too much of the globe to treat as a plane: "
                "give a smaller region, with west before east, or a center and a window"
            )
        longitude = float(west + width / 2)
        latitude = float(south + north) / 2
        self._check_inside("region", longitude, _Reach(width / 2, south, north))

        # Meridians converge, so the corners of the first guess stick out. Shrink it by about 0.5% a step.
        degrees = np.array([north - south, width * np.cos(np.radians(latitude))])
        rows, columns = self.shape(degrees * self._globe.degree + self._cell)
        while min(rows, columns) >= 2:
            reach = _reach(self._globe, latitude, (rows, columns), self._cell)
            too_wide = reach.half_width > width / 2 + self._slack
            too_tall = reach.south < south - self._slack or reach.north > north + self._slack
            if not (too_wide or too_tall):
                return longitude, latitude, (rows, columns)
            if too_tall:
                rows -= 1 + rows // 200
            if too_wide:
                columns -= 1 + columns // 200
        raise InputError(f"the region holds fewer than two cells of {self._cell:g} m each way")


def _unproject(globe: Globe, latitude: float, y: Values, x: Values) -> tuple[Values, Values]:
    """The latitudes of points on the plane that touches `latitude`, and their longitudes east of its centre."""
    azimuth = np.degrees(np.arctan2(x, y))
    distance = np.hypot(x, y)
    longitudes, latitudes, _ = globe.geodesics.fwd(
        np.zeros_like(azimuth), np.full_like(azimuth, latitude), azimuth, distance
    )
    return latitudes, longitudes


@functools.lru_cache(maxsize=16)
def _positions(globe: Globe, latitude: float, shape: Shape, cell: float) -> tuple[Values, Values]:
    """`_unproject` for every node. Windows on one parallel share it, and the west half mirrors the east."""
    half = shape[1] // 2
    latitudes, longitudes = _unproject(
        globe, latitude, centred(shape[0], cell)[:, None], centred(shape[1], cell)[half:]
    )
    western_latitudes = latitudes[:, ::-1][:, :half]
    western_longitudes = -longitudes[:, ::-1][:, :half]
    return np.hstack([western_latitudes, latitudes]), np.hstack([western_longitudes, longitudes])


@functools.lru_cache(maxsize=4096)
def _reach(globe: Globe, latitude: float, shape: Shape, cell: float) -> _Reach:
    """The reach of a window. Unless it holds a pole, the extremes lie on its outline."""
    top, side = (cell * (count - 1) / 2 for count in shape)
    # The eastern half of the outline: its north, south and east edges.
    along = np.linspace(0, 1, 33)
    ones = np.ones_like(along)
    y = top * np.concatenate([ones, -ones, 2 * along - 1])
    x = side * np.concatenate([along, along, ones])
    latitudes, longitudes = _unproject(globe, latitude, y, x)
    holds_south_pole, holds_north_pole = (globe.geodesics.inv(0, latitude, 0, pole)[2] <= top for pole in (-90, 90))
    return _Reach(
        half_width=180.0 if holds_south_pole or holds_north_pole else float(np.abs(longitudes).max()),
        south=-90.0 if holds_south_pole else float(latitudes.min()),
        north=90.0 if holds_north_pole else float(latitudes.max()),
    )
