"""Where the windows of a map lie, and the dataset that holds what was found there."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.run.summary import STATUS_FLAGS

DEGREE = 111_195.0
"""The length of a degree of latitude, m."""
MOST_CENTERS = 4_000_000
LEAST_SHARE = 0.5
"""The share of a window's cells that must hold data."""
NO_WINDOW = f"no window has varying data in {LEAST_SHARE:.0%} of its cells or more"


@dataclasses.dataclass(frozen=True)
class Centers:
    """A regular grid of centres in the topography's own coordinates, and which of them get a window."""

    y: np.ndarray
    x: np.ndarray
    chosen: np.ndarray

    def positions(self) -> list[tuple[float, float]]:
        return [(float(self.x[j]), float(self.y[i])) for i, j in np.argwhere(self.chosen)]


def checked_region(region: Any, geographic: bool) -> tuple[float, float, float, float]:
    if np.shape(region) != (4,):
        raise InputError(f"region must be (west, east, south, north), not {region!r}")
    west, east, south, north = (as_scalar(edge, "region") for edge in region)
    east += 360 * (geographic and east < west)
    if west > east or south > north:
        raise InputError(
            f"region must be (west, east, south, north), with west <= east and south <= north, not {region!r}"
        )
    return west, east, south, north


def heights_at(survey: Survey, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The topography at the nodes nearest to a grid of positions."""
    rows, columns = (
        survey.topography[dim].values / scale for dim, scale in zip(survey.topography.dims, survey.scale, strict=True)
    )
    if survey.geographic:
        start = columns[0] - (columns[1] - columns[0]) / 2
        x = (x - start) % 360 + start
    i, j = (np.rint(np.interp(at, nodes, np.arange(nodes.size))).astype(int) for at, nodes in ((y, rows), (x, columns)))
    return survey.topography.values[np.ix_(i, j)]


def _axes(survey: Survey, window: Any, step: float, region: Any) -> list[np.ndarray]:
    shape, spacing = survey.geometry(window)
    nodes = [
        survey.topography[dim].values / scale for dim, scale in zip(survey.topography.dims, survey.scale, strict=True)
    ]
    west, east, south, north = (
        (nodes[1][0], nodes[1][-1], nodes[0][0], nodes[0][-1])
        if region is None
        else checked_region(region, survey.geographic)
    )
    edges = (south, north), (west, east)
    if survey.geographic:
        degrees = step / DEGREE
        if (north - south + degrees) * (east - west + degrees) > MOST_CENTERS * degrees**2:
            raise InputError(f"a map holds up to {MOST_CENTERS:,} centres: take a longer step or a smaller region")
        y, x = (np.round(np.arange(np.ceil(a / degrees - 1e-9), b / degrees + 1e-9) * degrees, 9) for a, b in edges)
        return [y[abs(y) <= 90], x[x < west + 360 - 1e-6]]
    axes = []
    for along, cells, size, (low, high) in zip(nodes, shape, spacing, edges, strict=True):
        # Centres fall on the middles of whole blocks of cells, a whole number of cells apart.
        middles = (along[: max(along.size - cells + 1, 0)] + along[cells - 1 :]) / 2
        middles, stride = middles[(middles >= low) & (middles <= high)], max(round(step / size), 1)
        axes.append(middles[(middles.size - 1) % stride // 2 :: stride])
    return axes


def lay_out(survey: Survey, window: Any, step: float, region: Any, land_only: bool) -> Centers:
    y, x = _axes(survey, window, step, region)
    chosen = heights_at(survey, y, x) >= 0 if land_only else np.ones((y.size, x.size), bool)
    for i, j in np.argwhere(chosen):
        chosen[i, j] = survey.holds((x[j], y[i]), window)
    if not chosen.any():
        where = "on land " if land_only else ""
        raise InputError(
            f"no window {where}of this size lies wholly inside the grids: take a smaller one, or another region"
        )
    return Centers(y, x, chosen)


def usable_pair(survey: Survey, center: tuple[float, float], window: Any) -> Pair | None:
    """One window of a map, or None where it holds too little to fit."""
    try:
        pair = survey.cut(center, window)
    except InputError:
        return None
    return pair if np.mean(np.isfinite(pair.topography + pair.gravity)) >= LEAST_SHARE else None


def as_map(survey: Survey, centers: Centers, layers: Mapping[str, tuple[np.ndarray, str]], settings: Any) -> xr.Dataset:
    """A CF dataset from each layer's values at the chosen centres and its unit. Other cells are NaN."""
    dims, axes = survey.topography.dims, {}
    for dim, letter, values in zip(dims, "YX", (centers.y, centers.x), strict=True):
        source = survey.topography[dim]
        if survey.geographic:
            about = {"units": source.attrs["units"], "standard_name": "latitude" if letter == "Y" else "longitude"}
        else:
            about = {"units": source.encoding.get("source_units", "m"), "standard_name": f"projection_{dim}_coordinate"}
        axes[dim] = xr.Variable(dim, values, about | {"axis": letter, "actual_range": [values[0], values[-1]]})
    variables: dict[str, Any] = {}
    for name, (values, unit) in layers.items():
        grid = np.full(centers.chosen.shape, np.nan)
        grid[centers.chosen] = values
        variables[name] = xr.Variable(dims, grid, STATUS_FLAGS if name == "status" else {"units": unit or "1"})
    variables["topography"] = xr.Variable(dims, heights_at(survey, centers.y, centers.x), {"units": "m"})
    if crs := survey.crs or ("EPSG:4326" if survey.geographic else None):
        for variable in variables.values():
            variable.attrs["grid_mapping"] = "crs"
        axes["crs"] = xr.Variable((), np.int32(0), pyproj.CRS(crs).to_cf())
    about = {"Conventions": "CF-1.8", "title": "Elastic thickness", "jaxflex_content": "map"}
    return xr.Dataset(variables, axes, about | {"settings": json.dumps(settings)})
