"""Where a window lies on a survey's nodes, and the values that it takes there.

A window holds lengths on the ground. Where the grid's own lengths are true, it is cut out cell for cell. Any other
window, of a distorted projection or of longitude and latitude, is resampled on an azimuthal equidistant plane about
its own centre. All windows of one size have the same shape and spacing, so that one compiled program serves a map.

The caller gives positions in the unit that the grids came in. Within this module they are (y, x) in the unit of the
nodes, which is metres or degrees.
"""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.crs import parse_crs
from jaxflex.io.standard import is_geographic, source_scale
from jaxflex.prepare.aligning import resolved_wavelength
from jaxflex.prepare.grids import Values, as_lengths, axes_of, warn_and_note
from jaxflex.prepare.ground import Graticule, Projection, globe_of
from jaxflex.prepare.patch import (
    INNER,
    MARGIN,
    Patch,
    Place,
    cell_count,
    centred,
    check_size,
    nodes_about,
    nodes_between,
    widened,
)
from jaxflex.prepare.resampling import (
    PASSED,
    RESOLVED_CELLS,
    Sampler,
    columns_per_turn,
    nearest_turn,
    poles_reached,
    tabulated,
)

TRUE_SCALE = 0.01
"""The error of scale, averaged over a window, up to which the map's lengths stand. Te errs by 4/3 as much."""
_APRON = 32
"""The number of nodes read beyond a window, so that the edge effects of the filter and the spline stay outside it."""
_NODE_ERROR = 1e-11
"""How far a resampled node may lie from its exact position, in cells of the grid."""
_CACHED_WINDOWS = 2**16
"""A map asks about each of its windows several times, so the answers that need geodesics are kept."""
_ALONG = np.linspace(-1, 1, 33)
_AROUND = np.r_[_ALONG, np.ones(33), -_ALONG, -np.ones(33)]
_OUTLINE = _AROUND, np.roll(_AROUND, 33)
"""The (y, x) of points around a square that reaches from -1 to 1."""

Box = Values
"""[[lowest y, highest y], [lowest x, highest x]]."""


class Orientation(NamedTuple):
    """How a window's axes lie on the ground at its centre.

    Attributes:
        azimuth: the azimuth of the y axis, in degrees clockwise from true north, from -180 to 180.
        handedness: 1 if the x axis points clockwise of the y axis, as east does of north, and -1 if not.
    """

    azimuth: float
    handedness: int


class _Window(NamedTuple):
    """The (y, x) of a window's centre, its rows and columns, and the grid's own cells if it is cut out."""

    center: tuple[float, float]
    shape: tuple[int, int]
    cells: tuple[slice, slice] | None = None


class Layout:
    """Fields on the same nodes, from which windows are cut.

    Args:
        fields: by name, each indexed [y, x].
        like: a standard grid that has those nodes.
        crs: their coordinate system, if it is stated.
        spacing: the user's, in m, if one was given.
        notes: gets a warning if the scale of the system cannot be found.

    Attributes:
        spacing: (dy, dx) of every window on the ground, m.
        is_distorted: whether the grid is projected, and its lengths are not true everywhere.
    """

    def __init__(
        self, fields: Mapping[str, Values], like: xr.DataArray, crs: str | None, spacing: Any, notes: list[str]
    ) -> None:
        self.fields = fields
        self._nodes = y, x = axes_of(like)
        self._steps = step(y), step(x)
        self._scale = np.array(source_scale(like))
        self._globe = globe_of(crs)
        self._geographic = is_geographic(like)
        self._grid_box = _box_of(y, x)
        self._limits = self._grid_box.copy()
        self._coordinates: Any  # A `Graticule`, a `Projection`, or None where the grid's place on the globe is unknown.

        if self._geographic:
            if spacing is not None:
                raise InputError(
                    "grids in longitude and latitude take their spacing from their latitudes: leave it out"
                )
            dlat = self._steps[0]
            self._coordinates = Graticule(self._globe)
            self.spacing = dlat * self._globe.degree, dlat * self._globe.degree
            self.is_distorted = False
            self._slack = TOLERANCE * np.array([dlat, dlat])
            self._limits[0] = self._grid_box[0] = np.where(poles_reached(y, x), [-90, 90], self._grid_box[0])
            if columns_per_turn(x):
                self._limits[1] = -np.inf, np.inf
            self._resolved = resolved_wavelength(like, self._globe)
            # A parallel holds as many cells as its length allows, and a few more, as a ring around a pole is curved.
            cell = dlat, 360 / (360 * np.cos(np.radians(y)) / dlat + 8)
            self._samplers = {name: Sampler(values, (y, x), True, cell, name) for name, values in fields.items()}
        else:
            self._map_spacing = _checked_spacing(self._steps, spacing)
            self._slack = TOLERANCE * np.array(self._map_spacing)
            self._coordinates, along_y, along_x, error = _scale_of(crs, self._grid_box, notes)
            self.is_distorted = bool(np.nanmax(error) > TRUE_SCALE)
            self.spacing = dy, dx = self._map_spacing
            if np.nanmin(error) > TRUE_SCALE:
                self.spacing = dy * float(np.nanmedian(along_y)), dx * float(np.nanmedian(along_x))

    def shape(self, window: Any) -> tuple[int, int]:
        """The rows and columns of a window of this size in m."""
        height, width = as_lengths(window, "window", "(height, width)")
        if (self._geographic or self.is_distorted) and max(height, width) > self._globe.max_width:
            raise InputError(
                f"{max(height, width) / 1e3:.0f} km is too much of the globe to treat as a plane (at most "
                f"{self._globe.max_width / 1e3:.0f} km): give a smaller region, or a center and a window"
            )
        return cell_count(height, self.spacing[0]), cell_count(width, self.spacing[1])

    def is_true(self, place: Place) -> bool:
        """Whether the window is cut out cell for cell."""
        if not self.is_distorted:
            return not self._geographic
        if self.spacing != self._map_spacing:
            return False
        return _mean_scale_error(self._coordinates, *self._box(place).flat) <= TRUE_SCALE

    def locate(self, place: Place) -> _Window:
        """Where the window lies. A region, or the whole grid, gives the largest about its middle that stays inside.

        Raises:
            InputError: if the window reaches outside the grid.
        """
        if self.is_true(place):
            rows, columns = self._cells(place)
            y, x = self._nodes[0][rows], self._nodes[1][columns]
            return _Window((y.mean(), x.mean()), (y.size, x.size), (rows, columns))
        box = self._box(place)
        if place.center is None:
            return self._inscribed(box)
        window = _Window(_middle(box), self.shape(place.window))
        self._check_inside("window", self._extent(window))
        return window

    def patch(self, place: Place) -> Patch:
        """The window's nodes, and the means to copy or resample each field at them."""
        window = self.locate(place)
        check_size(window.shape)
        return self._resampled(window) if window.cells is None else self._cut_out(*window.cells)

    def resolved_wavelength(self, place: Place) -> float:
        """The shortest wavelength that resampling leaves of a window, m; 0 if it is cut out."""
        return 0.0 if self.is_true(place) else self._resolved_in(self.locate(place))

    def from_middle(self, place: Place, y: Values, x: Values) -> tuple[Values, Values]:
        """How far positions, in the caller's unit, lie from the middle of a window along its axes, in m."""
        window = self.locate(place)
        if window.cells is None:
            return self._on_plane(window.center, y * self._scale[0], x * self._scale[1])
        return y * self._scale[0] - window.center[0], x * self._scale[1] - window.center[1]

    def reach(self, region: tuple[float, float, float, float]) -> tuple[float, float]:
        """How far a region of a grid that is resampled reaches from its middle, in m on the ground along y and x."""
        box = np.reshape(region, (2, 2))[::-1] * self._scale[:, None]
        y, x = (np.linspace(low, high, 33) for low, high in box)
        y, x = self._on_plane(_middle(box), y[:, None], x)
        return float(np.abs(y).max()), float(np.abs(x).max())

    def orientation(self, place: Place) -> Orientation | None:
        """The orientation of a window's axes. None if the grid's place on the globe is not known."""
        center = self.locate(place).center
        plane = self._coordinates and self._coordinates.plane_at(*center)
        if plane is None or np.isnan(plane.handedness):
            return None
        return Orientation(float(plane.azimuth), int(plane.handedness))

    def _on_plane(self, center: tuple[float, float], y: Values, x: Values) -> tuple[Values, Values]:
        return self._coordinates.plane_at(*center).on_plane(*self._coordinates.on_globe(y, x))

    def _box(self, place: Place) -> Box:
        """What a place covers in the grid's coordinates, before its size on the ground is known."""
        if self._geographic:
            box = _box_in_degrees(place, self._grid_box)
            if place.center is None:
                self._check_inside("region", box)
            return box
        if place.center is None or place.window is None:
            rows, columns = self._cells(place)
            return _box_of(self._nodes[0][rows], self._nodes[1][columns])
        return np.multiply(place.center[::-1], self._scale)[:, None] + np.outer(place.window, [-0.5, 0.5])

    def _cells(self, place: Place) -> tuple[slice, slice]:
        """The rows and columns of a projected grid that a place covers."""
        y, x = self._nodes
        if place.region is not None:
            west, east, south, north = place.region
            if west >= east or south >= north:
                raise InputError(f"region must have west < east and south < north, not {place.region!r}")
            box = np.array([[south, north], [west, east]]) * self._scale[:, None]
            rows, columns = map(nodes_between, self._nodes, box, self._scale, "yx")
        elif place.center is not None:
            box = self._box(place)
            rows, columns = map(nodes_about, self._nodes, place.center[::-1] * self._scale, self.shape(place.window))
        else:
            return slice(0, y.size), slice(0, x.size)
        if rows is None or columns is None:
            raise self._outside("window" if place.region is None else "region", box)
        return rows, columns

    def _extent(self, window: _Window) -> Box:
        """What the nodes of a resampled window cover in the grid's coordinates."""
        top, side = self._half_sides(window)
        if not self._geographic:
            return _extent_of(self._coordinates, window.center, top, side)
        # All windows on one parallel have the same outline, but for a shift in longitude.
        latitude, longitude = window.center
        return _extent_in_degrees(self._coordinates, latitude, top, side) + np.array([[0], [longitude]])

    def _half_sides(self, window: _Window) -> tuple[float, float]:
        """The distance in m from a window's centre to its last row, and to its last column."""
        return self.spacing[0] * (window.shape[0] - 1) / 2, self.spacing[1] * (window.shape[1] - 1) / 2

    def _overhangs(self, extent: Box, box: Box) -> np.ndarray:
        """Whether an extent leaves a box along y, and along x. One that the map cannot show leaves it along both."""
        return ~((extent[:, 0] >= box[:, 0] - self._slack) & (extent[:, 1] <= box[:, 1] + self._slack))

    def _check_inside(self, what: str, extent: Box) -> None:
        shifted = extent.copy()
        if self._geographic:
            longitude = _middle(extent)[1]
            shifted[1] += nearest_turn(longitude, _middle(self._grid_box)[1]) - longitude
        if self._overhangs(shifted, self._limits).any():
            raise self._outside(what, extent)

    def _outside(self, what: str, extent: Box) -> InputError:
        if np.isnan(extent).any():
            return self._off_the_map()
        message = f"the {what} reaches outside the grid: it spans {self._span(extent)}, "
        message += f"and the grid {self._span(self._grid_box)}"
        if self._geographic:
            return InputError(message)
        if what == "window" and self.is_distorted:
            return InputError(
                f"{message} (positions are in the grid's own coordinates, but the window's size is on the ground, "
                f"where the lengths of {self._coordinates.name!r} are not true)"
            )
        return InputError(f"{message} (positions are in the grid's own coordinates)")

    def _off_the_map(self) -> InputError:
        return InputError(
            f"the window reaches beyond what {self._coordinates.name!r} can show: "
            "give a smaller region, or a center and a smaller window"
        )

    def _span(self, box: Box) -> str:
        y, x = (f"{low:.8g} to {high:.8g}" for low, high in box / self._scale[:, None])
        return f"longitudes {x} and latitudes {y}" if self._geographic else f"x = {x} and y = {y}"

    def _inscribed(self, box: Box) -> _Window:
        """The largest window about the middle of a box that stays inside it."""
        center = y, x = _middle(box)
        if self._geographic:
            sides = np.diff(box)[:, 0] * [1, np.cos(np.radians(y))] * self._globe.degree
        else:
            to_edges = np.hypot(*self._on_plane(center, np.r_[box[0], y, y], np.r_[x, x, box[1]]))
            sides = 2 * to_edges.reshape(2, 2).min(axis=1)
        if not np.isfinite(sides).all():
            raise self._off_the_map()

        # The box has curved edges on the ground, so this first guess sticks out. Shrink it by about 0.5% a step.
        shape = np.array(self.shape(sides + self.spacing))
        while shape.min() >= 2:
            window = _Window(center, (int(shape[0]), int(shape[1])))
            too_long = self._overhangs(self._extent(window), box)
            if not too_long.any():
                return window
            shape -= too_long * (1 + shape // 200)
        raise InputError("the region holds fewer than two cells each way on the ground: give a center and a window")

    def _resolved_in(self, window: _Window) -> float:
        if self._geographic:
            return self._resolved
        return _resolved_on_map(
            self._coordinates, window.center, self._half_sides(window), self.spacing, self._map_spacing
        )

    def _cut_out(self, rows: slice, columns: slice) -> Patch:
        all_y, all_x = self._nodes
        y, x = all_y[rows].copy(), all_x[columns].copy()

        def take(name: str, margin: bool) -> Values:
            if margin:
                return self.fields[name][np.ix_(widened(rows, all_y.size), widened(columns, all_x.size))]
            return self.fields[name][rows, columns].copy()

        if (y.size, x.size) == (all_y.size, all_x.size):
            return Patch(y, x, self.spacing, take, ())
        extent = f"x {x[0] / 1e3:.8g} to {x[-1] / 1e3:.8g} km, y {y[0] / 1e3:.8g} to {y[-1] / 1e3:.8g} km"
        note = f"cut {y.size} x {x.size} cells out of {all_y.size} x {all_x.size}: {extent}"
        return Patch(y, x, self.spacing, take, (note,))

    def _resampled(self, window: _Window) -> Patch:
        plane = self._coordinates.plane_at(*window.center)
        y, x = (centred(count + 2 * MARGIN, cell) for count, cell in zip(window.shape, self.spacing, strict=True))
        on_map = functools.partial(self._coordinates.from_plane, plane)
        positions = tabulated(on_map, y, x, _NODE_ERROR * min(self._steps))
        if np.isnan(positions).any():
            if np.isnan(positions[0][INNER]).any():
                raise self._off_the_map()
            positions = np.where(np.isnan(positions), np.reshape(window.center, (2, 1, 1)), positions)

        resolved = self._resolved_in(window)
        dy, dx = (f"{cell / 1e3:.4g}" for cell in self.spacing)
        cells = f"{window.shape[0]} x {window.shape[1]} cells of {dy if dy == dx else f'{dy} x {dx}'} km"
        about = f"longitude {plane.longitude:g}, latitude {plane.latitude:g}"
        note = f"projected {cells} about {about} (azimuthal equidistant)"
        if self.is_distorted:
            along_y, along_x, _ = self._coordinates.ground_per_metre(*window.center)
            cell_on_map = float(self.spacing[0] / along_y), float(self.spacing[1] / along_x)
            note += (
                f", as a metre of {self._coordinates.name!r} is {along_y:.3f} m on the ground along y and "
                f"{along_x:.3f} m along x there; they resolve wavelengths down to {resolved / 1e3:.4g} km"
            )

        def take(name: str, margin: bool) -> Values:
            y, x = positions if margin else positions[:, *INNER]
            if self._geographic:
                return self._samplers[name](y, x)
            # The filter depends on the scale of the map at this window, so only the nodes about it are filtered.
            rows, columns = map(_nodes_covering, self._nodes, (y, x))
            nodes = self._nodes[0][rows], self._nodes[1][columns]
            return Sampler(self.fields[name][rows, columns], nodes, False, cell_on_map, name)(y, x)

        return Patch(y[INNER[0]], x[INNER[1]], self.spacing, take, (note,), resolved)


def _box_of(y: Values, x: Values) -> Box:
    return np.array([y[[0, -1]], x[[0, -1]]])


def _middle(box: Box) -> tuple[float, float]:
    (south, north), (west, east) = box.tolist()
    return (south + north) / 2, (west + east) / 2


def _box_in_degrees(place: Place, whole: Box) -> Box:
    """The checked region of a place, with its eastern edge east of its western one. A centre gives a single point."""
    if place.center is not None:
        longitude, latitude = place.center
        if abs(latitude) > 90 or abs(longitude) > 720:
            raise InputError(f"center must be (longitude, latitude) in degrees, not {place.center!r}")
        return np.array([[latitude, latitude], [longitude, longitude]])
    west, east, south, north = region = place.region or tuple(whole[::-1].ravel().tolist())
    width = east - west if east > west else east - west + 360
    if west == east or width <= 0 or not -90 <= south < north <= 90:
        raise InputError(f"region must be (west, east, south, north) in degrees, with south < north: {region!r}")
    if width > 180:
        raise InputError(
            f"{width:g} degrees of longitude are too much of the globe to treat as a plane: "
            "give a smaller region, with west before east, or a center and a window"
        )
    return np.array([[south, north], [west, west + width]])


def _checked_spacing(found: tuple[float, float], spacing: Any) -> tuple[float, float]:
    """The (dy, dx) of projected nodes, which a `spacing` that was given must agree with."""
    if spacing is None:
        return found
    given = as_lengths(spacing, "spacing", "(dy, dx)")
    for axis, stated, size in zip("yx", given, found, strict=True):
        if abs(stated - size) > 1e-3 * size:
            raise InputError(
                f"spacing says {stated:g} m along {axis} but the coordinates say {size:g} m: "
                "leave spacing out, or correct the coordinates or their units attribute"
            )
    # Nodes that were made from the spacing give it back only to rounding error.
    return given if np.allclose(given, found, rtol=1e-12, atol=0) else found


def _lattice(box: Any, count: int) -> tuple[Values, Values]:
    """The middles of `count` by `count` equal parts of a box."""
    shares = (np.arange(count) + 0.5) / count
    y, x = (low + (high - low) * shares for low, high in box)
    return y[:, None], x


def _scale_of(crs: str | None, box: Box, notes: list[str]) -> tuple[Projection | None, Any, Any, Any]:
    """A grid's projection, and its `ground_per_metre` across the grid. Without one, the lengths are taken as true."""
    system = parse_crs(crs) if crs else None
    if system is not None and system.is_projected:
        with contextlib.suppress(pyproj.exceptions.ProjError):
            projection = Projection(system, globe_of(crs))
            along_y, along_x, error = projection.ground_per_metre(*_lattice(box, 65))
            if np.isfinite(error).any():
                return projection, along_y, along_x, error
        warn_and_note(
            f"the scale of {system.name!r} cannot be found on these grids, so their lengths are taken as true: "
            "check their crs and the unit of their coordinates",
            notes,
        )
    return None, 1.0, 1.0, 0.0


@functools.lru_cache(_CACHED_WINDOWS)
def _mean_scale_error(projection: Projection, south: float, north: float, west: float, east: float) -> float:
    *_, error = projection.ground_per_metre(*_lattice([(south, north), (west, east)], 5))
    return float(error.mean())


@functools.lru_cache(_CACHED_WINDOWS)
def _extent_of(coordinates: Graticule | Projection, center: tuple[float, float], top: float, side: float) -> Box:
    """The box about a window that reaches `top` and `side` m from its centre. The extremes lie on its outline."""
    plane = coordinates.plane_at(*center)
    outline = coordinates.from_plane(plane, top * _OUTLINE[0], side * _OUTLINE[1])
    return np.array([outline.min(axis=1), outline.max(axis=1)]).T


@functools.lru_cache(_CACHED_WINDOWS)
def _extent_in_degrees(graticule: Graticule, latitude: float, top: float, side: float) -> Box:
    """The box in degrees around a window at longitude 0. A window that holds a pole spans every longitude."""
    extent = _extent_of(graticule, (latitude, 0.0), top, side)
    poles = np.array([-90.0, 90.0])
    holds = np.abs(graticule.plane_at(latitude, 0.0).on_plane(0.0, poles)[0]) <= top
    return np.array([np.where(holds, poles, extent[0]), [-180, 180] if holds.any() else extent[1]])


@functools.lru_cache(_CACHED_WINDOWS)
def _resolved_on_map(
    projection: Projection,
    center: tuple[float, float],
    half_sides: tuple[float, float],
    spacing: tuple[float, float],
    map_spacing: tuple[float, float],
) -> float:
    """The longest wavelength that is lost to the window's cells, the grid's largest cells in it, or the filter."""
    y, x = (np.linspace(-half, half, 5) for half in half_sides)
    *stretches, _ = projection.ground_per_metre(*projection.from_plane(projection.plane_at(*center), y[:, None], x))
    lost = []
    for stretch, map_cell, cell in zip(stretches, map_spacing, spacing, strict=True):
        most = np.nanmax(stretch)
        lost += [RESOLVED_CELLS * cell, RESOLVED_CELLS * map_cell * most, 2 / PASSED * cell * most / stretch[2, 2]]
    return float(max(lost))


def _nodes_covering(nodes: Values, positions: Values) -> slice:
    """The nodes that are needed to read a grid at some positions."""
    first, last = (np.array([positions.min(), positions.max()]) - nodes[0]) / step(nodes)
    return slice(max(int(first) - _APRON, 0), int(last) + _APRON + 1)
