"""The claims that a paper makes of a map. Each is computed in every joint draw, and so carries the map's error."""

import os
from typing import Any

import numpy as np
import xarray as xr
from scipy import interpolate, stats

from jaxflex._arrays import as_count
from jaxflex._errors import InputError
from jaxflex.io.reading import read_grid
from jaxflex.io.standard import standardize
from jaxflex.results.claim import Claim
from jaxflex.run.maps.places import Places

MUCH = 0.25
"""The share of a region from which a note says that the prior speaks there."""
MOST_RANKED = 20_000
"""Nodes. More are thinned, as neighbours are far from independent."""
MOST_POINTS = 100_000


def _draws(te_map: Any) -> xr.DataArray:
    if not isinstance(te_map, xr.Dataset) or "te" not in te_map:
        raise InputError(f"a claim needs a map, from jaxflex.map or jaxflex.load, not a {type(te_map).__name__}")
    if "te_draws" not in te_map:
        raise InputError(
            'this map has no draws, so the errors of its nodes cannot be combined: make it with method="field" and '
            "draws=200 (--method field --draws 200), and save it as .nc"
        )
    return te_map["te_draws"].transpose("draw", *te_map["te"].dims)


def _columns(draws: np.ndarray, dim: str) -> dict[str, Any]:
    """The median and the interval of draws of Te that are indexed [draw, dim]."""
    quantiles = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    return {
        name: (dim, each, {"units": "m"}) for name, each in zip(("te", "te_low", "te_high"), quantiles, strict=True)
    }


def _claim(kind: str, draws: np.ndarray, table: xr.Dataset, notes: list[str], above: float = np.nan) -> Claim:
    middle, low, high = np.quantile(draws, [0.5, 0.025, 0.975]).tolist()
    probability = np.nan if np.isnan(above) else float(np.mean(np.heaviside(draws - above, 0.5)))
    return Claim(kind, middle, (low, high), draws, probability, table, tuple(notes))


def _limits(te_map: xr.Dataset, weights: np.ndarray, name: str) -> list[str]:
    """Notes on how much of some nodes the data do not speak for."""
    is_prior = (te_map["prior_share"] > 0.5) & (te_map["variation"] > 0.01)
    is_open = te_map["te_low"].isnull() | te_map["te_high"].isnull()
    share = np.average((is_prior | is_open).values, weights=weights)
    text = f"the prior speaks for {share:.0%} of {name}: there the data leave most of its variance, or an end is open"
    return [text] if share >= MUCH else []


def _mean(te_map: xr.Dataset, region: Any, lonlat: bool | None, name: str) -> tuple[np.ndarray, list[str]]:
    draws = _draws(te_map)
    places = Places(te_map["te"])
    area = places.area(region, lonlat)
    asked = places.areas() * places.inside(area)
    weights = asked * te_map["te"].notnull().values
    if not weights.any():
        spans = ", and ".join(
            f"{dim} {axis[0]:g} to {axis[-1]:g}" for dim, axis in zip(places.dims, places.axes, strict=True)
        )
        degrees = "" if places.geographic else " A box in degrees needs lonlat=True."
        raise InputError(
            f"{name} holds no node with an estimate. The map spans {spans}: choose a region inside it, with a box as "
            f"(west, east, south, north), or map a wider area.{degrees}"
        )
    notes = _limits(te_map, weights, name)
    if (missing := 1 - weights.sum() / asked.sum()) > 0.05:
        notes.append(f"{missing:.0%} of {name} has no estimate, and is left out")
    if (beyond := places.share_beyond(area)) > 0.05:
        notes.append(f"{beyond:.0%} of {name} lies off the map, and is left out")
    return draws.values[:, weights > 0] @ weights[weights > 0] / weights.sum(), notes


def mean(te_map: xr.Dataset, region: Any, *, lonlat: bool | None = None) -> Claim:
    """The mean Te of a region, weighted by area.

    Args:
        te_map: a field with draws.
        region: a box (west, east, south, north); a boolean mask of the nodes; or GeoJSON polygons, as a dictionary or a
            path. Only its part within the map counts.
        lonlat: whether the region is in longitude and latitude. By default a box is in the map's own coordinates, and
            GeoJSON is in degrees if the map states its coordinate system.
    """
    draws, notes = _mean(te_map, region, lonlat, "the region")
    return _claim("mean", draws, xr.Dataset(_columns(draws[:, None], "region")), notes)


def ratio(te_map: xr.Dataset, first: Any, second: Any, *, lonlat: bool | None = None) -> Claim:
    """The mean Te of one region over that of another, with the probability that the first is stronger.

    The regions are as for `mean`.
    """
    above, of_first = _mean(te_map, first, lonlat, "the first region")
    below, of_second = _mean(te_map, second, lonlat, "the second region")
    table = xr.Dataset(_columns(np.c_[above, below], "region"))
    means = "the means are {:.3g} km and {:.3g} km".format(*table["te"].values / 1e3)
    return _claim("ratio", above / below, table, [means, *of_first, *of_second], above=1)


def _along(places: Places, corners: np.ndarray, points: int, in_degrees: bool) -> tuple[np.ndarray, ...]:
    """The distance in m, and the map's own x and y, of evenly spaced points."""
    start, end = corners[:-1].T, corners[1:].T
    geodesics = places.globe.geodesics
    azimuths: Any
    azimuths, _, lengths = geodesics.inv(*start, *end) if in_degrees else (0, 0, places.metres * np.hypot(*end - start))
    reached = np.r_[0, np.cumsum(lengths)]
    if not reached[-1] > 0:
        raise InputError("a profile needs distinct places, with latitudes between -90 and 90")
    distance = np.linspace(0, reached[-1], points)
    if not in_degrees:
        return distance, *(np.interp(distance, reached, each) for each in corners.T)
    leg = np.minimum(np.searchsorted(reached, distance, "right") - 1, len(lengths) - 1)
    longitude, latitude, _ = geodesics.fwd(start[0, leg], start[1, leg], azimuths[leg], distance - reached[leg])
    return distance, *places.from_degrees(longitude, latitude)


def profile(te_map: xr.Dataset, *corners: tuple[float, float], lonlat: bool = False, points: int = 200) -> Claim:
    """Te with its band, and the topography, by distance along a line. In degrees each leg is a great circle.

    Args:
        te_map: a field with draws.
        *corners: two or more places (x, y), in the map's own coordinates.
        lonlat: whether they are longitudes and latitudes, on a projected map.
        points: how many to take.
    """
    draws = _draws(te_map)
    if len(corners) < 2 or any(np.shape(corner) != (2,) for corner in corners):
        raise InputError(f"a profile needs two or more places, each as (x, y), not {corners!r}")
    if as_count(points, "points", 2) > MOST_POINTS:
        raise InputError(f"a profile holds up to {MOST_POINTS:,} points")
    places = Places(te_map["te"])
    distance, x, y = _along(places, np.array(corners, float), points, lonlat or places.geographic)

    def at_points(values: np.ndarray, method: str = "linear") -> np.ndarray:
        return interpolate.interpn(places.axes, values, np.c_[y, x], method, bounds_error=False)

    along = np.exp(at_points(np.log(np.moveaxis(draws.values, 0, -1)))).T
    has_te = np.isfinite(along[0])
    if not has_te.any():
        raise InputError("the profile meets no node with an estimate: give places (x, y) inside the map")
    coordinates = {"distance": ("distance", distance, {"units": "m"})}
    coordinates |= {
        str(dim): ("distance", each, te_map[dim].attrs) for dim, each in zip(places.dims, (y, x), strict=True)
    }
    table = xr.Dataset(_columns(along, "distance"), coordinates)
    if "topography" in te_map:
        table["topography"] = "distance", at_points(te_map["topography"].values), {"units": "m"}
    nodes = at_points(np.arange(places.y.size, dtype=float).reshape(places.y.shape), "nearest")[has_te].astype(int)
    notes = _limits(te_map, np.bincount(nodes, minlength=places.y.size).reshape(places.y.shape), "the profile")
    notes += [f"{1 - has_te.mean():.0%} of it has no estimate"] if not has_te.all() else []
    return _claim("profile", along[:, has_te].mean(axis=1), table, notes)


def _on_nodes(other: Any, places: Places) -> tuple[np.ndarray, dict[str, str]]:
    """Another grid at a map's nodes, in its own unit, with its name."""
    # Values that are called mGal are neither scaled nor turned in sign.
    if isinstance(other, str | os.PathLike):
        grid, unit = read_grid(other, unit="mGal"), ""
    elif isinstance(other, xr.DataArray):
        grid, unit = (
            standardize(other, "the other grid", unit="mGal", default_coordinate_unit="m"),
            other.attrs.get("units", ""),
        )
    elif np.shape(other) == places.y.shape:
        return np.array(other, float), {}
    else:
        raise InputError(f"the other grid must be a DataArray, a path, or an array of the map's shape {places.y.shape}")
    about = {"long_name": str(grid.attrs.get("long_name", grid.name or "other grid")), "units": str(unit)}
    theirs = Places(grid)
    if theirs.geographic or places.geographic or (theirs.projection and places.projection):
        x, y = theirs.from_degrees(*places.in_degrees())
    else:
        x, y = places.metres * places.x, places.metres * places.y
    axes = tuple(grid[dim].values for dim in grid.dims)
    return interpolate.interpn(axes, grid.values, np.stack([y, x], axis=-1), bounds_error=False), about


def against(te_map: xr.Dataset, other: Any, *, bins: Any = 8, region: Any = None, lonlat: bool | None = None) -> Claim:
    """Te against another grid, such as age: the rank correlation and binned means, both weighted by area.

    Args:
        te_map: a field with draws.
        other: a DataArray or a path, in any unit; or an array on the map's nodes.
        bins: how many, each of the same area; or their edges, in that unit.
        region: as for `mean`, to use only a part of the map.
        lonlat: as for `mean`.
    """
    draws = _draws(te_map)
    places = Places(te_map["te"])
    values, about = _on_nodes(other, places)
    areas = places.areas() * (np.isfinite(values) & te_map["te"].notnull().values)
    areas *= True if region is None else places.inside(places.area(region, lonlat))
    used = np.flatnonzero(areas)
    if len(np.unique(values.flat[used])) < 2:
        raise InputError(
            "the other grid has fewer than two distinct values where the map has estimates: do they overlap?"
        )
    used = np.random.default_rng(0).permutation(used)[:MOST_RANKED]
    values, weights, te = values.flat[used], areas.flat[used], draws.values.reshape(len(draws), -1)[:, used]

    ranks = stats.rankdata(np.vstack([values, te]), axis=1)
    ranks -= np.average(ranks, axis=1, weights=weights)[:, None]
    ranks /= np.sqrt(ranks**2 @ weights + 1e-30)[:, None]
    correlations = ranks[1:] @ (ranks[0] * weights)

    if np.ndim(bins):
        edges = np.array(bins, float)
    else:
        shares = np.linspace(0, 1, as_count(bins, "bins") + 1)
        edges = np.unique(np.quantile(values, shares, weights=weights, method="inverted_cdf"))
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise InputError(f"bins must be a count, or two or more rising edges, not {bins!r}")
    members = (np.digitize(values, edges) - (values == edges[-1]) == np.arange(1, len(edges))[:, None]) * weights
    members = members[members.any(axis=1)]
    members /= members.sum(axis=1, keepdims=True)
    table = xr.Dataset(_columns(te @ members.T, "bin"), {"other": ("bin", members @ values, about)})
    caveat = "these intervals carry the error of the map alone, and a correlation is no test of cause"
    return _claim("against", correlations, table, [*_limits(te_map, areas, "these nodes"), caveat], above=0)
