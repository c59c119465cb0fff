"""Where the nodes of a finished map lie on the ground, and which of them a region holds."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.path import Path as Outline

from jaxflex._errors import InputError
from jaxflex.io.crs import parse_crs, stated_crs
from jaxflex.io.units import metres_per
from jaxflex.prepare.ground import Projection, globe_of
from jaxflex.prepare.resampling import nearest_turn
from jaxflex.run.maps.centers import Region, checked_region

LARGEST_GEOJSON = 100_000_000
"""In bytes."""
PROBES = 200
"""Along each side of a region, to find how much of it lies off the map."""


class _Area(NamedTuple):
    """A box or some polygons, within their `bounds`. `holds(x, y)` tells which places lie in them."""

    holds: Callable[[np.ndarray, np.ndarray], np.ndarray]
    bounds: Region
    in_degrees: bool


class Places:
    """The nodes of a layer that is indexed [y, x].

    Attributes:
        y: the coordinate of each, in the map's own unit.
        x: likewise.
        metres: in that unit; 1 for degrees.
    """

    def __init__(self, layer: xr.DataArray) -> None:
        self.dims = layer.dims
        self.axes = [layer[dim].values for dim in layer.dims]
        self.y, self.x = np.meshgrid(*self.axes, indexing="ij")
        self.geographic = "lon" in layer.dims
        self.crs = stated_crs(layer)
        self.globe = globe_of(self.crs)
        self.metres = 1.0 if self.geographic else metres_per(layer[layer.dims[1]].attrs.get("units", "m"), "x")
        system = parse_crs(self.crs) if self.crs else None
        self.projection = Projection(system, self.globe) if system is not None and system.is_projected else None

    def _projected(self) -> Projection:
        if self.projection is None:
            raise InputError("the map states no coordinate system, so give places in its own coordinates")
        return self.projection

    def in_degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and the latitude of each node."""
        if self.geographic:
            return self.x, self.y
        return self._projected().on_globe(self.metres * self.y, self.metres * self.x)

    def from_degrees(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The map's own (x, y) of some places."""
        if self.geographic:
            return nearest_turn(longitude, float(self.x.mean())), latitude
        y, x = self._projected().on_map(longitude, latitude)
        return x / self.metres, y / self.metres

    def areas(self) -> np.ndarray:
        """In proportion to the ground that each node stands for."""
        if self.geographic:
            return np.cos(np.radians(self.y))
        if self.projection is None:
            return np.ones(self.y.shape)
        along_y, along_x, _ = self.projection.ground_per_metre(self.metres * self.y, self.metres * self.x)
        return np.nan_to_num(along_y * along_x)

    def inside(self, area: _Area | np.ndarray) -> np.ndarray:
        """The nodes in a box, a mask or a GeoJSON's polygons."""
        if not isinstance(area, _Area):
            return area
        return area.holds(*(self.in_degrees() if area.in_degrees else (self.x, self.y)))

    def share_beyond(self, area: _Area | np.ndarray) -> float:
        """The share of a region that lies off the map, from a lattice of places in it."""
        if not isinstance(area, _Area):
            return 0.0
        shares = (np.arange(PROBES) + 0.5) / PROBES
        west, east, south, north = area.bounds
        x, y = np.meshgrid(west + (east - west) * shares, south + (north - south) * shares)
        weights = area.holds(x, y) * (np.cos(np.radians(y)).clip(0) if area.in_degrees else 1)
        x, y = self.from_degrees(x, y) if area.in_degrees else (x, y)
        halves = (np.ptp(axis) / 2 * len(axis) / max(len(axis) - 1, 1) for axis in self.axes)
        on_map = [abs(at - axis.mean()) <= half for at, axis, half in zip((y, x), self.axes, halves, strict=True)]
        return float(np.sum(weights * ~np.all(on_map, axis=0)) / (weights.sum() or 1))

    def area(self, region: Any, lonlat: bool | None) -> _Area | np.ndarray:
        """A user's region, read and checked. A mask becomes one of the nodes."""
        if isinstance(region, _Area):
            return region
        if isinstance(region, str | os.PathLike | Mapping) or hasattr(region, "__geo_interface__"):
            in_degrees = self.geographic or (self.projection is not None if lonlat is None else lonlat)
            return _of_polygons(_polygons(_geojson(region)), in_degrees)
        if np.ndim(region) == 2 or getattr(region, "dtype", None) == np.dtype(bool):
            return self._mask(region)
        return box_area(region, self.geographic or bool(lonlat))

    def _mask(self, mask: Any) -> np.ndarray:
        if isinstance(mask, xr.DataArray) and set(mask.dims) <= set(self.dims):
            nodes = dict(zip(self.dims, self.axes, strict=True))
            mask = mask.reset_coords(drop=True)
            mask = mask.expand_dims({dim: nodes[dim] for dim in self.dims if dim not in mask.dims}).transpose(
                *self.dims
            )
            if all(dim in mask.coords for dim in self.dims) and mask.dtype == bool:
                mask = mask.astype(float).interp(nodes, method="nearest") == 1
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != self.y.shape:
            raise InputError(f"a mask must be booleans of shape {self.y.shape}, not {mask.dtype} of shape {mask.shape}")
        return mask


def box_area(region: Any, in_degrees: bool) -> _Area:
    box = checked_region(region, in_degrees)

    def holds(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x = (x - box.west) % 360 + box.west if in_degrees else x
        return (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north)

    return _Area(holds, box, in_degrees)


def _of_polygons(polygons: list[list[np.ndarray]], in_degrees: bool) -> _Area:
    def holds(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.any([_in_polygon(rings, x, y, in_degrees) for rings in polygons], axis=0)

    x, y = np.vstack([rings[0] for rings in polygons]).T
    x = np.unwrap(x, period=360) if in_degrees and np.ptp(x) < 360 else x
    return _Area(holds, Region(x.min(), x.max(), y.min(), y.max()), in_degrees)


def _geojson(source: Any) -> Mapping[str, Any]:
    if not isinstance(source, str | os.PathLike):
        return getattr(source, "__geo_interface__", source)
    path = Path(source).expanduser()
    try:
        if not path.is_file() or path.stat().st_size > LARGEST_GEOJSON:
            raise InputError(f"{path} is no file of GeoJSON of up to {LARGEST_GEOJSON:,} bytes")
        return json.loads(path.read_bytes())
    except (OSError, UnicodeError, json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"cannot read {path} as GeoJSON: {error}") from error


def _polygons(geojson: Any) -> list[list[np.ndarray]]:
    """Each as its outer ring, and then its holes."""

    def within(part: Any) -> Iterator[Any]:
        if part["type"] in ("Polygon", "MultiPolygon"):
            yield from [part["coordinates"]] if part["type"] == "Polygon" else part["coordinates"]
        for member in (*part.get("features", ()), *part.get("geometries", ()), part.get("geometry")):
            yield from within(member) if member else ()

    try:
        polygons = [[np.array([at[:2] for at in ring], float) for ring in rings] for rings in within(geojson) if rings]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError("the region is not valid GeoJSON") from error
    if not polygons or any(ring.shape[1:] != (2,) or len(ring) < 3 for rings in polygons for ring in rings):
        raise InputError("the GeoJSON must hold a Polygon or a MultiPolygon, with three corners or more in each ring")
    if not all(np.isfinite(ring).all() for rings in polygons for ring in rings):
        raise InputError("the GeoJSON has a corner that is not a finite number")
    return polygons


def _in_polygon(rings: list[np.ndarray], x: np.ndarray, y: np.ndarray, in_degrees: bool) -> np.ndarray:
    def in_ring(ring: np.ndarray) -> np.ndarray:
        east, north = ring.T
        if in_degrees and np.ptp(east) < 360:  # An edge takes the short way, across the date line if need be.
            east = np.unwrap(east, period=360)
        places = np.c_[(nearest_turn(x, float(east.min() + east.max()) / 2) if in_degrees else x).ravel(), y.ravel()]
        return Outline(np.c_[east, north]).contains_points(places).reshape(x.shape)

    outer, *holes = map(in_ring, rings)
    return outer & ~np.any(holes, axis=0)
