"""The area that the rings of a polygon enclose, on a plane or in longitude and latitude.

Edges are straight in the coordinates that they are given in (RFC 7946, 3.1.1). The order of the corners is not used,
since shapefiles and GeoJSON go round in opposite senses and many files follow neither.
"""

from typing import Any

import numpy as np
import shapely
from shapely import affinity

WIDEST_CROSSING = 90.0
"""Degrees. An edge whose ends are nearer than this across the date line is taken to cross it."""

_GLOBE = shapely.box(-180, -90, 180, 90)


def on_plane(rings: list[np.ndarray]) -> Any:
    """The area within the first ring and outside the others."""
    outline, *holes = map(_filled, rings)
    return outline.difference(shapely.union_all(holes)) if holes else outline


def on_globe(rings: list[np.ndarray], notes: list[str], *, is_dense: bool = False) -> Any:
    """The area within rings in degrees, cut at the date line. `notes` gets a note for each ambiguity that is resolved.

    Args:
        rings: each has rows of longitude and latitude.
        notes: is added to.
        is_dense: whether every edge is known to take the short way round.
    """
    closed = [np.vstack([ring, ring[:1]]) for ring in rings]
    paths = [_unwrapped(ring) if is_dense else _as_meant(ring, notes) for ring in closed]
    # Two rings about the axis enclose the belt between them, even if it spans the equator.
    sines = [_mean_sine(path) for path in paths if _circles(path)]
    side = sines[1] - sines[0] if len(sines) > 1 and _circles(paths[0]) else sum(sines)
    if len(sines) == 1 and _circles(paths[0]) and not is_dense and abs(paths[0][:, 1]).max() < 90:
        notes.append(f"a ring goes round the globe, and is taken to enclose the {_pole(side)} pole")
    outline, *holes = (folded(_filled(_through_pole(path, side))) for path in paths)
    return outline.difference(shapely.union_all(holes)) if holes else outline


def folded(shape: Any) -> Any:
    """A shape in degrees, with its parts moved by whole turns to between -180 and 180."""
    west, _, east, _ = shape.bounds
    if shape.is_empty or -180 <= west <= east <= 180:
        return shape
    turns = range(int((west + 180) // 360), int((east + 180) // 360) + 1)
    return shapely.union_all([affinity.translate(shape, -360 * turn).intersection(_GLOBE) for turn in turns])


def _filled(ring: np.ndarray) -> Any:
    """The area within a ring, which may cross or touch itself."""
    parts = shapely.get_parts(shapely.make_valid(shapely.Polygon(ring)))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    """The ring with every edge taken the short way round."""
    longitudes, latitudes = ring.T
    turns = np.r_[0, np.cumsum(np.round(np.diff(longitudes) / 360))]
    return np.c_[longitudes - 360 * turns, latitudes]


def _circles(path: np.ndarray) -> bool:
    return bool(abs(path[-1, 0] - path[0, 0]) > 180)


def _mean_sine(path: np.ndarray) -> float:
    """The mean sine of the latitude along a path round the globe. It has the sign of the pole whose cap is smaller."""
    return float(np.trapezoid(np.sin(np.radians(path[:, 1])), path[:, 0]) / (path[-1, 0] - path[0, 0]))


def _pole(side: float) -> str:
    return "north" if side > 0 else "south"


def _through_pole(path: np.ndarray, side: float) -> np.ndarray:
    """A ring from a path that may end a turn away from its start. It is closed along a pole."""
    if not _circles(path):
        return path
    on_pole = abs(path[:, 1]) >= 90 - 1e-9
    if on_pole.any() and not on_pole.all():
        # A corner on the pole has no longitude, so the path is opened there.
        first = on_pole.argmax()
        side = path[first, 1]
        path = np.vstack([path[first:-1], path[:first] + path[-1] - path[0]])[~np.roll(on_pole[:-1], -first)]
    pole = 90 if side > 0 else -90
    return np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole]])


def _as_meant(ring: np.ndarray, notes: list[str]) -> np.ndarray:
    """A closed ring, with its edges of over 180 degrees either as written or all taken across the date line."""
    spans = abs(np.diff(ring[:, 0]))
    along_pole = np.minimum(abs(ring[1:, 1]), abs(ring[:-1, 1])) >= 90
    is_long = (spans > 180) & ~along_pole
    if not is_long.any():
        return ring
    short = _unwrapped(ring)
    gaps = np.where(is_long, abs(np.diff(short[:, 0])), -1)
    side = _mean_sine(short) if _circles(short) else 0.0
    can_be_literal, can_cross = (shapely.Polygon(each).is_valid for each in (ring, _through_pole(short, side)))
    if can_cross and not can_be_literal:
        return short
    if gaps.max() < 1e-3:  # The edges go right round, as those of a belt do.
        if not _circles(short) or along_pole.any():
            return ring if can_be_literal or np.ptp(short[:, 0]) < 1e-3 else short
        if (ring[:, 1] * side > 0).all():
            notes.append(
                f"a polygon is closed along latitude {ring[gaps.argmax(), 1]:g}, so the {_pole(side)} pole is left "
                f"out: to include it, close the polygon along latitude {90 * np.sign(side):g}"
            )
        return ring
    crosses = gaps.max() < WIDEST_CROSSING
    is_like_the_rest = gaps.max() <= 1.5 * spans[spans <= 180].max(initial=0)
    if is_like_the_rest and (crosses or abs(side) > 0.5):  # The second is a ring of few corners about a pole.
        return short
    start, end = ring[gaps.argmax() :, 0][:2]
    way = "the short way round" if crosses else f"as written, over {abs(end - start):g} degrees"
    other = "give it corners under 180 degrees apart" if crosses else "add 360 to the lower longitudes"
    notes.append(f"the edge from longitude {start:g} to {end:g} is taken {way}: for the other way, {other}")
    return short if crosses else ring
