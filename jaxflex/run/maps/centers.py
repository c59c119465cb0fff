"""The places at which a map gives Te: on a projected grid, in longitude and latitude, or on a sphere."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.prepare.survey import Survey

MAX_CENTERS = 4_000_000


class Region(NamedTuple):
    """The edges of a map, in the topography's own coordinates."""

    west: float
    east: float
    south: float
    north: float


@dataclasses.dataclass(frozen=True)
class Centers:
    """A regular grid of places, and which of them get an estimate. The chosen ones are numbered row by row.

    Attributes:
        y: the rows' coordinates.
        x: the columns' coordinates.
        chosen: a mask, indexed [y, x].
        dims: the names of the two axes.
        units: their units.
        geographic: whether they are latitude and longitude.
        crs: their coordinate system, where it is known.
        heights: the topography in m, indexed [y, x], where there is a grid of it.
    """

    y: np.ndarray
    x: np.ndarray
    chosen: np.ndarray
    dims: tuple[str, ...] = ("lat", "lon")
    units: tuple[str, ...] = ("degrees_north", "degrees_east")
    geographic: bool = True
    crs: str | None = None
    heights: np.ndarray | None = None

    def __len__(self) -> int:
        return int(self.chosen.sum())

    def positions(self) -> np.ndarray:
        """One row of (x, y) for each chosen centre."""
        rows, columns = np.nonzero(self.chosen)
        return np.column_stack([self.x[columns], self.y[rows]])

    def gridded(self, values: np.ndarray) -> np.ndarray:
        """Values indexed [..., centre] as grids indexed [..., y, x], with NaN where no centre was chosen."""
        grids = np.full(
            (*np.shape(values)[:-1], *self.chosen.shape),
            np.nan,
            np.float32 if np.ndim(values) > 1 and values.dtype == np.float32 else float,
        )
        grids[..., self.chosen] = values
        return grids


def checked_region(region: Any, geographic: bool) -> Region:
    """A user's region. In longitude, one that crosses the date line gets an eastern edge beyond 180 degrees."""
    if np.shape(region) != (4,):
        raise InputError(f"region must be (west, east, south, north), not {region!r}")
    west, east, south, north = (as_scalar(edge, "region") for edge in region)
    if geographic and east < west:
        east += 360
    if west > east or south > north:
        raise InputError(
            f"region must be (west, east, south, north), with west <= east and south <= north, not {region!r}"
        )
    return Region(west, east, south, north)


def check_step(step: float | None) -> None:
    if step is not None and as_scalar(step, "step") <= 0:
        raise InputError(f"step must be positive, not {step:g}")


def check_step_spans(step: float, cell: float) -> None:
    """Refuse a step below one cell, which is likely to be in the wrong unit. The slack admits a rounded cell."""
    if step < 0.99 * cell:
        raise InputError(
            f"step is in metres, and {step:g} m is less than one cell of {cell:.6g} m: was it meant in km or degrees? "
            "Give it as in step=160e3 (--step 160km or --step 2deg)"
        )


def _check_count(count: float) -> None:
    if count > MAX_CENTERS:
        raise InputError(f"a map holds up to {MAX_CENTERS:,} centres: take a longer step or a smaller region")


def own_axes(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The (y, x) of a survey's nodes, in the unit that the user's topography came in."""
    y, x = (survey.topography[dim].values for dim in survey.topography.dims)
    return y / survey.scale[0], x / survey.scale[1]


def region_of(survey: Survey, region: Any) -> Region:
    """The user's region, or else the whole survey."""
    if region is not None:
        return checked_region(region, survey.geographic)
    y, x = own_axes(survey)
    return Region(x[0], x[-1], y[0], y[-1])


def every_nth(nodes: np.ndarray, step: float, cell: float) -> np.ndarray:
    """Nodes that are a whole number of cells apart, as near to `step` as can be, with equal margins at both ends."""
    stride = max(round(step / cell), 1)
    left_over = (nodes.size - 1) % stride
    return nodes[left_over // 2 :: stride]


def graticule(region: Region, step: float, degree: float) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes in a region that are multiples of a step in m, so that adjacent maps line up."""
    degrees = step / degree
    _check_count(((region.north - region.south) / degrees + 1) * ((region.east - region.west) / degrees + 1))

    def multiples(low: float, high: float) -> np.ndarray:
        # The margin keeps a multiple that rounding error has put just outside an edge.
        return np.round(np.arange(np.ceil(low / degrees - 1e-9), high / degrees + 1e-9) * degrees, 9)

    latitudes = multiples(region.south, region.north)
    return latitudes[abs(latitudes) <= 90], multiples(region.west, region.east)


def _heights_at(survey: Survey, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The topography at the nodes nearest to a grid of places."""
    node_y, node_x = own_axes(survey)
    if survey.geographic:
        western_edge = node_x[0] - (node_x[1] - node_x[0]) / 2
        x = (x - western_edge) % 360 + western_edge

    def nearest(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return np.rint(np.interp(places, nodes, np.arange(nodes.size))).astype(int)

    return survey.topography.values[np.ix_(nearest(y, node_y), nearest(x, node_x))]


def on_survey(survey: Survey, y: np.ndarray, x: np.ndarray, land_only: bool) -> Centers:
    """Centres in a survey's own coordinates. All are chosen, or all those on land."""
    dims = tuple(str(dim) for dim in survey.topography.dims)
    if survey.geographic:
        units = tuple(survey.topography[dim].attrs["units"] for dim in dims)
    else:
        units = tuple(survey.topography[dim].encoding.get("source_units", "m") for dim in dims)
    heights = _heights_at(survey, y, x)
    return Centers(
        y,
        x,
        chosen=heights >= 0 if land_only else np.ones(heights.shape, bool),
        dims=dims,
        units=units,
        geographic=survey.geographic,
        crs=survey.crs or ("EPSG:4326" if survey.geographic else None),
        heights=heights,
    )


def on_sphere(step: float, region: Any) -> Centers:
    """The middles of the cells, `step` degrees on a side, that tile a region or the whole sphere."""
    step = as_scalar(step, "step")
    west, east, south, north = (0, 360, -90, 90) if region is None else checked_region(region, True)
    if not 0 < step <= 180 or south < -90 or north > 90:
        raise InputError("step is in degrees, between 0 and 180, and latitudes lie between -90 and 90")
    rows = max(round((north - south) / step), 1)
    columns = max(round(min(east - west, 360) / step), 1)
    _check_count(rows * columns)
    latitudes = (south + north) / 2 + step * (np.arange(rows) - (rows - 1) / 2)
    longitudes = (west + east) / 2 + step * (np.arange(columns) - (columns - 1) / 2)
    return Centers(latitudes, longitudes, np.ones((rows, columns), bool))
