"""The nodes of a map that a box, a mask or some polygons hold."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import rings
from jaxflex.io.crs import parse_crs
from jaxflex.io.polygons import FORMATS, OWN_COORDINATES, Polygons, UnknownFormatError, polygons
from jaxflex.prepare.ground import Projection, globe_of, graticule_of, same_crs
from jaxflex.prepare.resampling import nearest_turn
from jaxflex.run.maps.centers import checked_region
from jaxflex.run.maps.places import Places

PROBES = 200
"""The number of test points along each side of a region, which find how much of it lies off the map."""
PIECES = 4000
"""The number of pieces into which a projected ring is cut, so that its edges keep their course in degrees."""


class BoundingBox(NamedTuple):
    """The edges (west, east, south, north) of a region, and whether they are in degrees."""

    edges: Any
    lonlat: bool


class RegionMask(NamedTuple):
    """A mask of a map's nodes, the share of the region that lies off the map, and what was assumed."""

    nodes: np.ndarray
    share_beyond: float
    notes: tuple[str, ...] = ()


def is_geojson(region: Any) -> bool:
    return isinstance(region, Mapping) and isinstance(region.get("type"), str)


def select(places: Places, region: Any, lonlat: bool | None) -> RegionMask:
    """The nodes in a user's region of any kind. Those on its edge count as inside."""
    if isinstance(region, str | os.PathLike):
        try:
            region = polygons(region)
        except UnknownFormatError:
            try:
                region = places.as_grid(region, "the mask", places.unit)
            except InputError as error:
                raise InputError(f"{region} is not {FORMATS}, and cannot be read as a mask: {error}") from error
            return _in_mask(places, region)
    if isinstance(region, BoundingBox):
        return select(places, region.edges, region.lonlat)
    is_mask = isinstance(region, xr.Dataset)
    if not is_mask and (isinstance(region, Polygons | Mapping) or hasattr(region, "__geo_interface__")):
        return _in_polygons(places, polygons(region), lonlat)
    try:
        is_mask = is_mask or np.ndim(region) >= 2 or getattr(region, "dtype", None) == np.dtype(bool)
    except ValueError as error:
        raise InputError("a region must be a box (west, east, south, north), a mask or polygons") from error
    if is_mask:
        return _in_mask(places, places.as_grid(region, "the mask", places.unit))
    in_degrees = places.geographic or bool(lonlat)
    west, east, south, north = checked_region(region, in_degrees)
    if in_degrees:
        west, east = (-180, 180) if east - west >= 360 else (west, east)
        south, north = np.clip([south, north], -90, 90)
    box = shapely.multipoints([(x, y) for x in (west, east) for y in (south, north)]).convex_hull
    return _in_shape(places, rings.folded(box) if in_degrees else box, in_degrees, [])


def _in_mask(places: Places, mask: xr.DataArray) -> RegionMask:
    values = mask.values
    if (strange := values[(values != 0) & (values != 1) & ~np.isnan(values)]).size:
        raise InputError(
            f"a mask must hold booleans, or 0 and 1, and this holds {strange[0]:g}: "
            "compare it with a value, or give a grid of classes to `against`"
        )
    nodes = places.values_of(mask, "the mask", nearest=True) == 1
    if not mask.coords:
        return RegionMask(nodes, 0.0)
    thinned = mask[:: 1 + len(values) // PROBES, :: 1 + values.shape[1] // PROBES]
    own = Places(thinned)
    if own.geographic or places.geographic or not same_crs(own.crs, places.crs):
        x, y = places.from_degrees(*own.in_degrees())
    else:
        x, y = own.x / places.metres, own.y / places.metres
    return RegionMask(nodes, _share(~places.covers(x, y), own.areas() * (thinned.values == 1)))


def _share(chosen: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sum(weights * chosen) / (weights.sum() or 1))


def _in_polygons(places: Places, found: Polygons, lonlat: bool | None) -> RegionMask:
    each = [polygon for feature in found.features for polygon in feature.polygons]
    system = None if found.crs in (None, OWN_COORDINATES) else parse_crs(found.crs)
    notes: list[str] = []
    if system is not None and system.is_geographic:
        in_degrees = True
        each = [[_east_of_greenwich(ring, system) for ring in polygon] for polygon in each]
    elif system is not None and system.is_projected:
        if places.crs and not places.globe.has_radius(globe_of(found.crs).radius):
            raise InputError(f"the crs of {found.label}, {system.name!r}, lies on another body than that of the map")
        if places.geographic or not same_crs(places.crs, found.crs):
            projection = Projection(system, globe_of(found.crs))
            dense = [[_unprojected(ring, system, projection, found.label) for ring in polygon] for polygon in each]
            shape = shapely.union_all([rings.on_globe(polygon, notes, is_dense=True) for polygon in dense])
            return _in_shape(places, shape, True, notes)
        if not places.crs:
            notes.append(f"the map states no coordinate system, and is taken to be in the polygons', {system.name}")
        in_degrees = False
        scale = system.axis_info[0].unit_conversion_factor / places.metres
        each = [[scale * ring for ring in polygon] for polygon in each]
    elif found.crs == OWN_COORDINATES:
        in_degrees = places.geographic
    else:
        in_degrees = places.geographic or (places.projection is not None if lonlat is None else lonlat)

    x, y = abs(np.vstack([ring for polygon in each for ring in polygon])).max(axis=0)
    if in_degrees and (x > 720 or y > 90.001):
        raise InputError(
            f"the corners of {found.label} reach x = {x:g} and y = {y:g}, which cannot be longitude and latitude. "
            "If they are not swapped, state their system with the crs of claims.polygons (--crs), as in EPSG:3577, "
            f"or as {OWN_COORDINATES!r} for the map's own coordinates"
        )
    shapes = [rings.on_globe(polygon, notes) if in_degrees else rings.on_plane(polygon) for polygon in each]
    return _in_shape(places, shapely.union_all(shapes), in_degrees, notes)


def _east_of_greenwich(ring: np.ndarray, system: pyproj.CRS) -> np.ndarray:
    """Convert a ring to degrees east, from a system that may count in grads, westward or from another meridian."""
    unit = round(np.degrees(system.axis_info[0].unit_conversion_factor), 12)
    sense = -1 if any(axis.direction == "west" for axis in system.axis_info) else 1
    meridian = system.prime_meridian
    origin = np.degrees(meridian.longitude * float(meridian.unit_conversion_factor)) if meridian else 0.0
    return ring * [sense * unit, unit] + [origin, 0]


def _unprojected(ring: np.ndarray, system: pyproj.CRS, projection: Projection, label: str) -> np.ndarray:
    """A projected ring in degrees, with corners added along its edges."""
    line = shapely.linearrings(ring * system.axis_info[0].unit_conversion_factor)
    x, y = shapely.get_coordinates(shapely.segmentize(line, max(line.length / PIECES, 1e3))).T
    corners = np.column_stack(projection.on_globe(y, x))
    if not np.isfinite(corners).all():
        raise InputError(f"{label} reaches beyond what its projection, {system.name!r}, can show: is its crs right?")
    return _east_of_greenwich(corners, graticule_of(system) or system)


def _in_shape(places: Places, shape: Any, in_degrees: bool, notes: list[str]) -> RegionMask:
    """The nodes inside a shapely geometry, in the map's own coordinates or in degrees between -180 and 180."""
    shapely.prepare(shape)
    if in_degrees:
        longitude, latitude = places.in_degrees()
        with np.errstate(invalid="ignore"):  # A corner of a projected map may lie off the globe.
            longitude = nearest_turn(longitude, 0.0)
        nodes = shapely.intersects_xy(shape, longitude, latitude)
        seam = abs(longitude) == 180
        nodes[seam] |= shapely.intersects_xy(shape, -longitude[seam], latitude[seam])
    else:
        nodes = shapely.intersects_xy(shape, places.x, places.y)
    return RegionMask(nodes, _share_beyond(places, shape, in_degrees), tuple(dict.fromkeys(notes))[:5])


def _share_beyond(places: Places, shape: Any, in_degrees: bool) -> float:
    """The fraction of a shape that lies off the map, from a lattice of points in each of its parts."""
    probes, total = [np.empty((3, 0))], shape.area
    for part in (part for part in shapely.get_parts(shape) if part.area > 0):
        count = int(np.ceil(PROBES * np.sqrt(part.area / total)))
        west, south, east, north = part.bounds
        # A Fibonacci lattice, since a square one would put whole rows on an edge.
        index = np.arange(count**2) + 0.5
        x, y = west + (east - west) * index / count**2, south + (north - south) * (index * (5**0.5 - 1) / 2 % 1)
        inside = shapely.intersects_xy(part, x, y)
        probes.append(np.array([x, y, np.full(x.shape, part.area / max(inside.sum(), 1))])[:, inside])
    x, y, weights = np.hstack(probes)
    if in_degrees:
        weights = weights * np.cos(np.radians(y))
        x, y = places.from_degrees(x, y)
    return _share(~places.covers(x, y), weights)
