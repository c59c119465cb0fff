"""Statistics of a map of Te: means, ratios, profiles and correlations.

Each is computed in every joint posterior draw, which gives its uncertainty.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import interpolate, sparse, stats

from jaxflex._arrays import as_count
from jaxflex._errors import InputError
from jaxflex.io.polygons import polygons
from jaxflex.io.variables import SeveralGridsError
from jaxflex.prepare.grids import as_numbers
from jaxflex.prepare.resampling import columns_per_turn
from jaxflex.results.claim import Claim
from jaxflex.run.maps.places import Places
from jaxflex.run.maps.regions import RegionMask, is_geojson, select

MUCH = 0.25
"""The share of a region from which a note says that the data constrain it poorly."""
LITTLE = 0.05
"""The share of a region that may be left out without a note."""
ENOUGH_DRAWS = 40
"""Fewer leave less than one draw beyond each end of a 95% interval."""
FEWEST_RANKED = 10
MAX_RANKED = 20_000
"""The maximum number of nodes in a rank correlation. More are thinned, as neighbours are strongly correlated."""
MAX_POINTS = 100_000
MAX_BINS = 10_000
BINS = 8
MAX_CLASSES = 32
"""A grid with no more distinct values, all whole, is taken to hold classes."""


def _draws(te_map: Any) -> xr.DataArray:
    if not isinstance(te_map, xr.Dataset) or "te" not in te_map:
        raise InputError(f"a claim needs a map, from jaxflex.map or jaxflex.load, not a {type(te_map).__name__}")
    if "te_draws" not in te_map:
        raise InputError(
            'this map has no draws, so the errors of its nodes cannot be combined: make it with method="field" and '
            "draws=200 (--method field --draws 200), and save it as .nc"
        )
    if te_map["te_draws"].sizes.get("draw", 1) < 2:
        raise InputError("this map has only one draw, which gives no interval: make it with draws=200 (--draws 200)")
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
    if (count := len(draws)) < ENOUGH_DRAWS:
        # On average the quantile q of n draws has (1 + q (n - 1)) / (n + 1) of the distribution below it.
        held = 0.95 * (count - 1) / (count + 1)
        notes = [*notes, f"with only {count} draws the interval is too narrow, and holds about {held:.0%}: use 200"]
    return Claim(kind, middle, (low, high), draws, probability, table, tuple(notes))


def _poorly_constrained(te_map: xr.Dataset, weights: np.ndarray) -> float:
    """The share of some nodes at which the prior sets most of the variance, or an end of the interval is open."""
    is_prior = (te_map["prior_share"] > 0.5) & (te_map["variation"] > 0.01)
    is_open = te_map["te_low"].isnull() | te_map["te_high"].isnull()
    return float(np.average((is_prior | is_open).values, weights=weights))


def _limits(te_map: xr.Dataset, weights: np.ndarray, name: str) -> list[str]:
    share = _poorly_constrained(te_map, weights)
    cause = "there the prior sets most of the variance, or an end of the interval is open"
    return [f"{share:.0%} of {name} is poorly constrained by the data: {cause}"] if share >= MUCH else []


def _average(draws: xr.DataArray, weights: np.ndarray) -> np.ndarray:
    return draws.values[:, weights > 0] @ weights[weights > 0] / weights.sum()


def _weights(te_map: xr.Dataset, places: Places, chosen: RegionMask, name: str) -> tuple[np.ndarray, list[str]]:
    """The area of each chosen node that has an estimate, and notes on what is left out."""
    asked = places.areas() * chosen.nodes
    weights = asked * te_map["te"].notnull().values
    if not weights.any():
        spans = ", and ".join(
            f"{dim} {axis[0]:g} to {axis[-1]:g}" for dim, axis in zip(places.dims, places.axes, strict=True)
        )
        advice = "".join(f" Note that {note}." for note in chosen.notes)
        if not places.geographic:
            advice += " A box in degrees needs lonlat=True, and polygons in other coordinates need their crs (--crs)."
        raise InputError(
            f"{name} holds no node with an estimate. The map spans {spans}: choose a region inside it that is wider "
            f"than a cell, with a box as (west, east, south, north), or map a wider area.{advice}"
        )
    notes = list(chosen.notes)
    if (missing := 1 - weights.sum() / asked.sum()) > LITTLE:
        notes.append(f"{missing:.0%} of {name} has no estimate, and is left out")
    if chosen.share_beyond > LITTLE:
        notes.append(f"{chosen.share_beyond:.0%} of {name} lies off the map, and is left out")
    return weights, notes


def _mean(te_map: xr.Dataset, region: Any, lonlat: bool | None, name: str) -> tuple[np.ndarray, list[str]]:
    draws = _draws(te_map)
    places = Places(te_map["te"])
    weights, notes = _weights(te_map, places, select(places, region, lonlat), name)
    return _average(draws, weights), [*_limits(te_map, weights, name), *notes]


def mean(te_map: xr.Dataset, region: Any, *, lonlat: bool | None = None) -> Claim:
    """The area-weighted mean Te of a region, in m, with its 95% interval.

    Args:
        te_map: a map made with `method="field"` and `draws`.
        region: a box (west, east, south, north); a mask, on any grid or as an array on the map's nodes; or polygons,
            as `polygons` takes or returns them. Only its part within the map counts.
        lonlat: whether a region that states no coordinate system is in longitude and latitude. By default a box is in
            the map's own coordinates, and polygons are in degrees if the map states its coordinate system.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> west = jf.claims.mean(te_map, (0, 600e3, 0, 1200e3))
        >>> low, high = west.interval
    """
    draws, notes = _mean(te_map, region, lonlat, "the region")
    return _claim("mean", draws, xr.Dataset(_columns(draws[:, None], "region")), notes)


def table(te_map: xr.Dataset, regions: Any, *, by: str | None = None, lonlat: bool | None = None) -> Claim:
    """The mean Te, in m, of each of several regions, such as provinces, and of all of them together.

    Beside Te, the claim's `table` has each region's count of `nodes`, the share of its area that they cover
    (`coverage`), and the share of that which is `poorly_constrained`. A region without a node has NaN for Te.

    Args:
        te_map: a map made with `method="field"` and `draws`.
        regions: polygons, as `polygons` takes or returns them; or a dictionary from names to regions of any kind.
        by: the attribute that names the polygons. Those with the same value make one region. By default it is "name",
            or the only attribute.
        lonlat: as for `mean`.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> halves = jf.claims.table(te_map, {"west": (0, 600e3, 0, 1200e3), "east": (620e3, 1200e3, 0, 1200e3)})
    """
    draws = _draws(te_map)
    places = Places(te_map["te"])
    if not isinstance(regions, Mapping) or is_geojson(regions):
        regions = polygons(regions).grouped(by)
    elif by is not None or not regions:
        raise InputError("a dictionary of regions must hold at least one, and is named by its keys and not with by")
    areas, has_te = places.areas(), te_map["te"].notnull().values
    means = np.full((len(draws), len(regions)), np.nan)
    counts, coverage, poor = np.zeros(len(regions), int), np.zeros(len(regions)), np.full(len(regions), np.nan)
    anywhere, notes = np.zeros(areas.shape, bool), []
    for index, (name, region) in enumerate(regions.items()):
        chosen = select(places, region, lonlat)
        notes += [f"in {name!r}, {note}" for note in chosen.notes]
        anywhere |= chosen.nodes
        if (weights := areas * chosen.nodes * has_te).any():
            means[:, index] = _average(draws, weights)
            counts[index] = np.count_nonzero(weights)
            coverage[index] = (1 - chosen.share_beyond) * weights.sum() / areas[chosen.nodes].sum()
            poor[index] = _poorly_constrained(te_map, weights)
    weights, _ = _weights(te_map, places, RegionMask(anywhere, 0.0, tuple(notes[:3])), "the set of regions")
    shares = {"nodes": counts, "coverage": coverage, "poorly_constrained": poor}
    columns = _columns(means, "region") | {name: ("region", values) for name, values in shares.items()}
    return _claim("table", _average(draws, weights), xr.Dataset(columns, {"region": list(map(str, regions))}), notes)


def ratio(te_map: xr.Dataset, first: Any, second: Any, *, lonlat: bool | None = None) -> Claim:
    """The mean Te of one region over that of another, with the probability that the first is stronger.

    The regions are as for `mean`.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> west_over_east = jf.claims.ratio(te_map, (0, 600e3, 0, 1200e3), (620e3, 1200e3, 0, 1200e3))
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
    """Te in m along a line, with its 95% interval and the topography. In degrees each leg is a great circle.

    Args:
        te_map: a map made with `method="field"` and `draws`.
        *corners: two or more places (x, y), in the map's own coordinates.
        lonlat: whether they are longitudes and latitudes, on a projected map.
        points: how many to take.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> section = jf.claims.profile(te_map, (100e3, 600e3), (1100e3, 600e3))
    """
    draws = _draws(te_map)
    if len(corners) < 2 or any(np.shape(corner) != (2,) for corner in corners):
        raise InputError(f"a profile needs two or more places, each as (x, y), not {corners!r}")
    if as_count(points, "points", 2) > MAX_POINTS:
        raise InputError(f"a profile holds up to {MAX_POINTS:,} points")
    places = Places(te_map["te"])
    distance, x, y = _along(places, np.array(corners, float), points, lonlat or places.geographic)

    def at_points(values: np.ndarray, method: str = "linear") -> np.ndarray:
        rows, columns = places.axes
        if places.geographic and len(columns) > 1 and columns_per_turn(columns) == len(columns):
            columns = np.r_[columns[-1] - 360, columns, columns[0] + 360]
            values = np.concatenate([values[:, -1:], values, values[:, :1]], axis=1)
        return interpolate.interpn((rows, columns), values, np.c_[y, x], method, bounds_error=False)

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


def _holds_classes(values: np.ndarray, bins: Any) -> bool:
    """Whether a grid has few distinct values, and a count of bins that the user chose does not ask for fewer."""
    sample = values.ravel()[:: 1 + values.size // 1_000_003]
    distinct = np.unique(sample[np.isfinite(sample)])
    most = MAX_CLASSES if (distinct % 1 == 0).all() else BINS
    return len(distinct) <= (most if np.ndim(bins) or bins == BINS else min(most, bins))


def _bin_of(values: np.ndarray, weights: np.ndarray, bins: Any, classes: bool) -> np.ndarray:
    """The number of each value's bin, or -1 if it is in none."""
    distinct, index = np.unique(values, return_inverse=True)
    if np.ndim(bins):
        edges = as_numbers(bins, (len(bins),), "bins", "a count, or two or more rising edges")
        if len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise InputError(f"bins must be a count, or two or more rising edges, not {bins!r}")
        inside = (values >= edges[0]) & (values <= edges[-1])
        if not inside.any():
            raise InputError(f"the bins hold no node: there the other grid spans {distinct[0]:g} to {distinct[-1]:g}")
        return np.where(inside, np.digitize(values, edges[1:-1]), -1)
    if classes and len(distinct) > MAX_BINS:
        raise InputError(f"the other grid has over {MAX_BINS:,} distinct values, which are too many for classes")
    if classes or len(distinct) <= bins:
        return index
    # Equal values share a bin: that in which the middle of their area falls.
    areas = np.bincount(index, weights)
    return (bins * (np.cumsum(areas) - areas / 2) / areas.sum()).astype(int)[index]


def _rank_correlations(values: np.ndarray, te: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Spearman's, between values and each draw of Te."""
    used = np.random.default_rng(0).permutation(len(values))[:MAX_RANKED]
    weights = weights[used]
    ranks = stats.rankdata(np.vstack([values[used], te[:, used]]), axis=1)
    ranks -= ranks[:, :1].copy()  # So that a uniform Te gives exactly zero, and rounding gives it no sign.
    ranks -= np.average(ranks, axis=1, weights=weights)[:, None]
    ranks /= np.sqrt(ranks**2 @ weights + 1e-30)[:, None]
    return ranks[1:] @ (ranks[0] * weights)


def against(
    te_map: xr.Dataset,
    other: Any,
    *,
    bins: Any = BINS,
    region: Any = None,
    lonlat: bool | None = None,
    classes: bool | None = None,
    variable: str | None = None,
    coordinate_unit: str | None = None,
    nodata: float | None = None,
) -> Claim:
    """Compare Te with another grid, such as age: the rank correlation and binned means in m, weighted by area.

    Args:
        te_map: a map made with `method="field"` and `draws`.
        other: a path, a DataArray or a Dataset, in any unit and coordinate system; or an array on the map's nodes.
        bins: how many, each of about the same area; or their edges, in that unit.
        region: as for `mean`, to use only a part of the map.
        lonlat: as for `mean`.
        classes: whether the grid holds classes, which are never interpolated, and each of which is a bin. By default
            it does if it has up to 8 distinct values, or up to 32 that are whole numbers.
        variable: which grid, if `other` holds several.
        coordinate_unit: as for `jaxflex.read_grid`.
        nodata: as for `jaxflex.read_grid`.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> with_height = jf.claims.against(te_map, te_map["topography"], bins=4)
    """
    draws = _draws(te_map)
    if (len(bins) if np.ndim(bins) else as_count(bins, "bins")) > MAX_BINS:
        raise InputError(f"bins is over the limit of {MAX_BINS:,}")
    places = Places(te_map["te"])
    name, default_unit = "the other grid", "degree" if places.geographic else "m"
    try:
        grid = places.as_grid(other, name, default_unit, variable, coordinate_unit=coordinate_unit, nodata=nodata)
    except SeveralGridsError as error:
        raise InputError(f"{str(error).partition(': choose')[0]}: choose one with variable (--variable)") from error
    classes = _holds_classes(grid.values, bins) if classes is None else classes
    values = places.values_of(grid, name, nearest=classes)

    areas = places.areas() * te_map["te"].notnull().values
    notes: list[str] = []
    if region is not None:
        areas, notes = _weights(te_map, places, select(places, region, lonlat), "the region")
    used = (areas > 0) & np.isfinite(values)
    count, possible = np.count_nonzero(used), np.count_nonzero(areas)
    overlap = f"the other grid has values at {count:,} of the {possible:,} nodes with an estimate"
    overlap += "" if region is None else " in the region"
    if count < FEWEST_RANKED:
        raise InputError(f"{overlap}, and a correlation needs at least {FEWEST_RANKED}: do they overlap?")
    values, weights, te = values[used], areas[used], draws.values[:, used]
    if np.ptp(values) <= 1e-12 * abs(values).max():
        raise InputError("the other grid has fewer than two distinct values where the map has estimates")
    if count < max((1 - LITTLE) * possible, 10 * FEWEST_RANKED):
        notes.append(f"{overlap}, and the correlation rests on those alone")
    if classes and len(np.unique(values)) > 2:
        notes.append(
            "the other grid is taken to hold classes, and the correlation has a meaning only if they are in order"
        )

    bin_of = _bin_of(values, weights, bins, classes)
    nodes = np.flatnonzero(bin_of >= 0)
    _, rows, counts = np.unique(bin_of[nodes], return_inverse=True, return_counts=True)
    shares = weights[nodes] / np.bincount(rows, weights[nodes])[rows]
    members = sparse.csr_array((shares, (rows, nodes)), (len(counts), count))
    centres = np.unique(values) if classes and not np.ndim(bins) else members @ values
    about = {
        "long_name": str(grid.attrs.get("long_name") or grid.name or "other grid"),
        "units": str(grid.attrs["units"]),
    }
    columns = _columns((members @ te.T).T, "bin") | {"nodes": ("bin", counts)}
    caveat = "these intervals carry the error of the map alone, and a correlation is no test of cause"
    notes = [*_limits(te_map, areas * used, "the area"), *notes, caveat]
    correlations = _rank_correlations(values, te, weights)
    return _claim("against", correlations, xr.Dataset(columns, {"other": ("bin", centres, about)}), notes, above=0)
