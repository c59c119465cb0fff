"""Overlapping tiles that cover the nodes of a map, and the weights that blend them."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxflex._errors import InputError
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.centers import Centers, check_step_spans, every_nth, graticule, on_survey, own_axes, region_of

OVERHANG = 1.08
"""A tile gives estimates out to this many half-widths. A projection can keep it from reaching a grid's corners."""
NEEDED = 0.3
"""A tile is fitted if, at some node, it has this share of the greatest weight there."""


def nodes_of(area: Area) -> Centers:
    """The survey's own nodes in the region, or those a `step` apart."""
    survey = area.survey
    region = region_of(survey, area.region)
    y, x = own_axes(survey)
    if area.step is not None:
        check_step_spans(area.step, min(survey.layout.spacing))
    if survey.geographic:
        y, x = graticule(region, area.step or survey.layout.spacing[0], survey.globe.degree)
        x = x[x < region.west + 360 - 1e-6]
    else:
        y = y[(y >= region.south) & (y <= region.north)]
        x = x[(x >= region.west) & (x <= region.east)]
        if area.step is not None:
            y, x = (every_nth(axis, area.step, cell) for axis, cell in zip((y, x), survey.layout.spacing, strict=True))
    nodes = on_survey(survey, y, x, area.land_only)
    if not len(nodes):
        raise InputError(f"the region holds no node of the grids{' on land' if area.land_only else ''}")
    return nodes


def _closes(survey: Survey) -> bool:
    """Whether the grids go round the globe."""
    x = own_axes(survey)[1]
    return survey.geographic and x[-1] - x[0] + 1.5 * (x[1] - x[0]) > 360


def _cell_sizes(survey: Survey, y: float) -> np.ndarray:
    """About how many metres of ground one unit of the caller's (y, x) covers."""
    if survey.geographic:
        return survey.globe.degree * np.array([1, max(np.cos(np.radians(y)), 1e-3)])
    return np.array(survey.layout.spacing) / [axis[1] - axis[0] for axis in own_axes(survey)]


def _middle(survey: Survey) -> np.ndarray:
    """The (x, y) of the middle of the grids."""
    return np.array([axis.mean() for axis in own_axes(survey)[::-1]])


def largest_tile(survey: Survey, side: float) -> tuple[float, float]:
    """The (height, width) in m of a square tile, cut down to what the grids hold."""
    middle = _middle(survey)
    spans = [axis.size * (axis[1] - axis[0]) for axis in own_axes(survey)] * _cell_sizes(survey, middle[1])
    size = np.minimum(side, spans)
    while not survey.holds(tuple(middle), tuple(size)):
        size *= 0.98
    return float(size[0]), float(size[1])


def _lattice(survey: Survey, size: tuple[float, float], overlap: float) -> list[np.ndarray]:
    """Centres (x, y) that overlap by at least some share, from edge to edge of the grids."""

    def along(nodes: np.ndarray, tile: float) -> np.ndarray:
        half_cell = (nodes[1] - nodes[0]) / 2
        room = max(nodes[-1] - nodes[0] + 2 * half_cell - tile, 0)
        return nodes.mean() + np.linspace(-room / 2, room / 2, int(np.ceil(room / tile / (1 - overlap) - 0.05)) + 1)

    y, x = own_axes(survey)
    centres = []
    for row in along(y, size[0] / _cell_sizes(survey, 0.0)[0]):
        width = size[1] / _cell_sizes(survey, row)[1]
        around = np.linspace(0, 360, int(np.ceil(360 / width / (1 - overlap))), endpoint=False)
        columns = around if _closes(survey) else along(x, width)
        centres += [np.array([column, row]) for column in columns]
    return centres


def _drawn_in(survey: Survey, centre: np.ndarray, size: tuple[float, float]) -> tuple[float, float]:
    """The centre, moved toward the middle until its tile lies inside the grids. One axis alone may be enough."""
    inward = _middle(survey) - centre
    tries = (centre + share * inward * axes for share in np.linspace(0, 1, 51) ** 2 for axes in ([1, 0], [0, 1], 1))
    x, y = next(place for place in tries if survey.holds(tuple(place), size))
    return float(x), float(y)


class Reach(NamedTuple):
    """The nodes that a tile covers: their indices, their (y, x) in m from its middle, and its weight at each."""

    nodes: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray


@dataclasses.dataclass(frozen=True)
class Tiling:
    """Tiles of one (height, width) in m, about `centres` (x, y) in the survey's own coordinates."""

    survey: Survey
    nodes: Centers
    size: tuple[float, float]
    overlap: float
    centres: tuple[tuple[float, float], ...] = ()
    _reaches: dict[tuple[float, float], Reach] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def _numbers(self) -> np.ndarray:
        return (self.nodes.chosen.cumsum() - 1).reshape(self.nodes.chosen.shape)

    def offsets(self, centre: tuple[float, float], y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The (y, x) in m, from the middle of a tile, of places in the survey's own coordinates."""
        return np.array(self.survey.layout.from_middle(checked_place(centre, self.size, None), y, x))

    def scattered(self, step: float, beyond: float) -> tuple[np.ndarray, np.ndarray]:
        """The (y, x) of places about a step apart, out to some distance from the tiles' centres. Both are in m."""
        x, y = np.transpose(self.centres)
        rise = _cell_sizes(self.survey, 0.0)[0]
        rows = np.arange(y.min() - beyond / rise, y.max() + beyond / rise, step / rise)
        places = []
        for row in rows[abs(rows) < 90] if self.survey.geographic else rows:
            run = _cell_sizes(self.survey, row)[1]
            span = np.ptp(x) + 2 * beyond / run
            columns = (
                x.min() - beyond / run + np.arange(0, min(span, 360) if self.survey.geographic else span, step / run)
            )
            places.append([row + 0 * columns, columns])
        y, x = np.hstack(places)
        return y, x

    def reach(self, centre: tuple[float, float]) -> Reach:
        if centre not in self._reaches:
            self._reaches[centre] = self._reach(centre)
        return self._reaches[centre]

    def _reach(self, centre: tuple[float, float]) -> Reach:
        """The nodes that a tile covers. The weight is a raised cosine, so that tiles half a width apart add up to 1."""
        survey = self.survey
        nodes = self.nodes
        height, width = 1.5 * max(self.size) / _cell_sizes(survey, centre[1])
        east = nodes.x - centre[0]
        if survey.geographic:
            east = (east + 180) % 360 - 180
            width = 180 if abs(centre[1]) + height > 90 else width
        near = np.flatnonzero(abs(nodes.y - centre[1]) <= height), np.flatnonzero(abs(east) <= width)
        rows, columns = (axis[each] for axis, each in zip(near, np.nonzero(nodes.chosen[np.ix_(*near)]), strict=True))
        offsets = self.offsets(centre, nodes.y[rows], nodes.x[columns])
        shares = 2 * abs(offsets) / np.array(self.size)[:, None] / OVERHANG
        inside = (shares < 1).all(axis=0)
        numbers = self._numbers[rows, columns]
        return Reach(numbers[inside], offsets[:, inside], np.prod(np.cos(np.pi / 2 * shares[:, inside]) ** 2, axis=0))

    def counts(self, tiles: np.ndarray) -> np.ndarray:
        """How many of some tiles reach each node."""
        counts = np.zeros(len(self.nodes), int)
        for index in tiles:
            counts[self.reach(self.centres[index]).nodes] += 1
        return counts

    def multiplicity(self, tiles: int) -> float:
        """About how many tiles cover one place: 1 for a single tile, and 4 if many overlap by half."""
        return tiles / (1 + (1 - self.overlap) * (tiles**0.5 - 1)) ** 2


def tiling_of(survey: Survey, nodes: Centers, size: tuple[float, float], overlap: float) -> Tiling:
    """The tiles that some nodes need."""
    tiling = Tiling(survey, nodes, size, overlap)
    centres = list(dict.fromkeys(_drawn_in(survey, centre, size) for centre in _lattice(survey, size, overlap)))
    greatest = np.zeros(len(tiling.nodes))
    for reach in map(tiling.reach, centres):
        greatest[reach.nodes] = np.maximum(greatest[reach.nodes], reach.weights)

    def is_needed(centre: tuple[float, float]) -> bool:
        reach = tiling.reach(centre)
        return bool(np.any(reach.weights >= NEEDED * greatest[reach.nodes]))

    if not (needed := tuple(filter(is_needed, centres))):
        raise InputError("no tile reaches the region: it lies outside the grids")
    return dataclasses.replace(tiling, centres=needed)
