"""Windows of projected grids whose lengths are not those on the ground.

A window whose scale is true is cut out cell for cell. Any other is resampled in an azimuthal equidistant projection
about its own centre, as in `prepare.geographic`, but with the grid's y axis in the place of north. All windows of one
size have the same shape and spacing, so that one compiled program serves a map.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import pyproj

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.crs import parse_crs
from jaxflex.prepare.grids import Values, warn_and_note
from jaxflex.prepare.ground import Projection, globe_of
from jaxflex.prepare.patch import MARGIN, Patch, Place, centred, check_size, plane_shape
from jaxflex.prepare.projected import ProjectedLayout, span
from jaxflex.prepare.resampling import RESOLVED_CELLS, Sampler

TRUE_SCALE = 0.01
"""The error of scale, averaged over a window, up to which the map's lengths stand. Te errs by 4/3 as much."""
KEPT_PLACES = 2**16
_APRON = 32
"""Nodes read beyond a window, so that the ends of the filter and of the spline do not reach it."""
_FILTERED = 2 / 0.7
"""The longest wavelength that a `Sampler` damps, in the cells that it is read at."""

Box = tuple[Values, Values]
"""The lowest and highest y, and the lowest and highest x, in m on the map."""


class _Plane(NamedTuple):
    """A window on the ground: the map's (y, x) of its centre in m, and its rows and columns."""

    center: tuple[float, float]
    shape: tuple[int, int]


def _lattice(box: Box, count: int) -> tuple[Values, Values]:
    """The middles of `count` by `count` equal parts of a box."""
    shares = (np.arange(count) + 0.5) / count
    y, x = (low + (high - low) * shares for low, high in box)
    return y[:, None], x


def true_to_ground(flat: ProjectedLayout, crs: str | None, notes: list[str]) -> "ProjectedLayout | DistortedLayout":
    """`flat` itself if its scale is true everywhere or is not known, and otherwise a layout that corrects it."""
    system = parse_crs(crs) if crs else None
    if system is None or not system.is_projected:
        return flat
    unknown = f"the scale of {system.name!r} cannot be found on these grids, so their lengths are taken as true"
    try:
        projection = Projection(system, globe_of(crs))
        along_y, along_x, error = projection.ground_per_metre(*_lattice(_box_of(flat.nodes), 65))
    except pyproj.exceptions.ProjError:
        error = np.array(np.nan)
    if not np.isfinite(error).any():
        warn_and_note(f"{unknown}: check their crs and the unit of their coordinates", notes)
        return flat
    if np.nanmax(error) <= TRUE_SCALE:
        return flat
    if np.nanmin(error) <= TRUE_SCALE:
        return DistortedLayout(flat, projection, flat.spacing)
    dy, dx = flat.spacing
    return DistortedLayout(flat, projection, (dy * float(np.nanmedian(along_y)), dx * float(np.nanmedian(along_x))))


def _box_of(nodes: tuple[Values, Values]) -> Box:
    y, x = nodes
    return y[[0, -1]], x[[0, -1]]


class DistortedLayout:
    """The fields of `flat`, in windows whose cells measure `spacing` on the ground."""

    def __init__(self, flat: ProjectedLayout, projection: Projection, spacing: tuple[float, float]) -> None:
        self._flat = flat
        self._projection = projection
        self.spacing = spacing
        # A map asks about each of its windows several times.
        self.is_true = functools.lru_cache(KEPT_PLACES)(self.is_true)  # type: ignore[method-assign]
        self._plane = functools.lru_cache(KEPT_PLACES)(self._plane)  # type: ignore[method-assign]
        self._resolved = functools.lru_cache(KEPT_PLACES)(self._resolved)  # type: ignore[method-assign]

    def shape(self, window: Any) -> tuple[int, int]:
        """The rows and columns of a window of this size in m."""
        return plane_shape(window, self.spacing, self._projection.globe.max_width)

    def is_true(self, place: Place) -> bool:
        """Whether the window is cut out cell for cell."""
        if self.spacing != self._flat.spacing:
            return False
        *_, error = self._projection.ground_per_metre(*_lattice(self._box(place), 5))
        return bool(error.mean() <= TRUE_SCALE)

    def locate(self, place: Place) -> tuple[slice, slice] | _Plane:
        """The rows and columns to keep, or the plane to resample on."""
        return self._flat.locate(place) if self.is_true(place) else self._plane(place)

    def patch(self, place: Place) -> Patch:
        """The window's nodes, and the means to copy or resample each field at them."""
        if self.is_true(place):
            return self._flat.patch(place)
        plane = self._plane(place)
        check_size(plane.shape)
        map_y, map_x = self._flat.nodes
        along_y, along_x, _ = self._projection.ground_per_metre(*plane.center)
        cell_on_map = float(self.spacing[0] / along_y), float(self.spacing[1] / along_x)

        @functools.cache
        def places(margin: int) -> tuple[Values, Values]:
            y, x = self._nodes(plane, margin)
            return self._projection.from_plane(plane.center, y[:, None], x)

        if np.isnan(places(0)[0]).any():
            raise InputError(f"the window reaches beyond what {self._projection.name!r} can show")

        def take(name: str, margin: bool) -> Values:
            y, x = (
                np.nan_to_num(each, nan=middle)
                for each, middle in zip(places(margin * MARGIN), plane.center, strict=True)
            )
            rows = _covering(map_y, y)
            columns = _covering(map_x, x)
            return Sampler(
                self._flat.fields[name][rows, columns], (map_y[rows], map_x[columns]), False, cell_on_map, name
            )(y, x)

        resolved = self._resolved(plane)
        note = (
            f"a metre of {self._projection.name!r} covers {along_y:.3f} m of ground along y and {along_x:.3f} m along "
            f"x here: resampled {plane.shape[0]} x {plane.shape[1]} cells of {self.spacing[0] / 1e3:.4g} x "
            f"{self.spacing[1] / 1e3:.4g} km on the ground about x {plane.center[1] / 1e3:.8g} km, "
            f"y {plane.center[0] / 1e3:.8g} km (azimuthal equidistant), "
            f"which resolve wavelengths down to {resolved / 1e3:.4g} km"
        )
        return Patch(*self._nodes(plane), take, (note,), resolved)

    def resolved_wavelength(self, place: Place) -> float:
        """The shortest wavelength that resampling leaves of a window, m; 0 if it is cut out."""
        return 0.0 if self.is_true(place) else self._resolved(self._plane(place))

    def on_patch(self, place: Place, y: Values, x: Values) -> tuple[Values, Values]:
        """Map positions in m, as coordinates of the window's patch."""
        if self.is_true(place):
            return y, x
        return self._projection.to_plane(self._plane(place).center, y, x)

    def from_middle(self, place: Place, y: Values, x: Values) -> tuple[Values, Values]:
        """How far positions, in the caller's unit, lie from the middle of a window along its axes, in m."""
        if self.is_true(place):
            return self._flat.from_middle(place, y, x)
        return self.on_patch(place, y * self._flat.scale[0], x * self._flat.scale[1])

    def reach(self, center: tuple[float, float], y: Values, x: Values) -> tuple[float, float]:
        """How far map positions lie from a centre (y, x) on the ground, along y and along x. All are in m."""
        y, x = self._projection.to_plane(center, y, x)
        return float(np.abs(y).max()), float(np.abs(x).max())

    def _resolved(self, plane: _Plane) -> float:
        """The longest of what the window's cells, the grid's largest cells in it, and the filter lose."""
        y, x = (np.linspace(axis[0], axis[-1], 5) for axis in self._nodes(plane))
        *stretches, _ = self._projection.ground_per_metre(*self._projection.from_plane(plane.center, y[:, None], x))
        lost = []
        for stretch, map_cell, cell in zip(stretches, self._flat.spacing, self.spacing, strict=True):
            most = np.nanmax(stretch)
            lost += [RESOLVED_CELLS * cell, RESOLVED_CELLS * map_cell * most, _FILTERED * cell * most / stretch[2, 2]]
        return float(max(lost))

    def _nodes(self, plane: _Plane, margin: int = 0) -> tuple[Values, Values]:
        y, x = (centred(count + 2 * margin, cell) for count, cell in zip(plane.shape, self.spacing, strict=True))
        return y, x

    def _box(self, place: Place) -> Box:
        """What a place would cover if the map's lengths were true."""
        if place.center is None or place.window is None:
            rows, columns = self._flat.locate(place)
            map_y, map_x = self._flat.nodes
            return _box_of((map_y[rows], map_x[columns]))
        middles = np.multiply(place.center[::-1], self._flat.scale)
        y, x = (middle + np.array([-size, size]) / 2 for middle, size in zip(middles, place.window, strict=True))
        return y, x

    def _plane(self, place: Place) -> _Plane:
        box = self._box(place)
        center = float(box[0].mean()), float(box[1].mean())
        if place.center is None:
            return self._inscribed(center, box)
        plane = _Plane(center, self.shape(place.window))
        if any(self._sticks_out(plane, _box_of(self._flat.nodes))):
            map_y, map_x = self._flat.nodes
            y_scale, x_scale = self._flat.scale
            raise InputError(
                f"the window reaches outside the grid, which spans x = {span(map_x, x_scale)} and "
                f"y = {span(map_y, y_scale)} (positions are in the grid's own coordinates, but the window's size is "
                f"on the ground, where the lengths of {self._projection.name!r} are not true)"
            )
        return plane

    def _sticks_out(self, plane: _Plane, box: Box) -> tuple[bool, bool]:
        """Whether a window's outline leaves the cells of a box along y, and along x."""
        top, side = (cell * (count - 1) / 2 for count, cell in zip(plane.shape, self.spacing, strict=True))
        along = np.linspace(-1, 1, 33)
        ones = np.ones_like(along)
        outline = self._projection.from_plane(
            plane.center, top * np.r_[ones, -ones, along, along], side * np.r_[along, along, ones, -ones]
        )
        too_tall, too_wide = (
            not (low - TOLERANCE * cell <= axis.min() and axis.max() <= high + TOLERANCE * cell)
            for axis, (low, high), cell in zip(outline, box, self._flat.spacing, strict=True)
        )
        return too_tall, too_wide

    def _inscribed(self, center: tuple[float, float], box: Box) -> _Plane:
        """The largest window about the middle of a box that stays inside it."""
        _, to_rows = self._projection.geodesic(center, (box[0], center[1]))
        _, to_columns = self._projection.geodesic(center, (center[0], box[1]))
        sides = 2 * np.array([to_rows.min(), to_columns.min()]) + self.spacing
        if not np.isfinite(sides).all():
            raise InputError(
                f"the grids reach beyond what {self._projection.name!r} can show: "
                "give a smaller region, or a center and a window"
            )
        # The edges are curved on the ground, so the first guess sticks out. Shrink it by about 0.5% a step.
        rows, columns = self.shape(sides)
        while min(rows, columns) >= 2:
            plane = _Plane(center, (rows, columns))
            too_tall, too_wide = self._sticks_out(plane, box)
            if not (too_tall or too_wide):
                return plane
            if too_tall:
                rows -= 1 + rows // 200
            if too_wide:
                columns -= 1 + columns // 200
        raise InputError("the region holds fewer than two cells each way on the ground: give a center and a window")


def _covering(nodes: Values, places: Values) -> slice:
    """The nodes that are needed to read a grid at these places."""
    first, last = (np.array([places.min(), places.max()]) - nodes[0]) / step(nodes)
    return slice(max(int(first) - _APRON, 0), int(last) + _APRON + 1)
