"""Continental margins, and what to leave out of a window that holds one.

A window's Te is weighted by power. A margin is a step of kilometres, which thinned crust holds up with no help from the
plate. So it has more power than a whole craton, and holds no information on the craton's strength.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy import fft, ndimage

from jaxflex._errors import choose
from jaxflex._keywords import Keywords
from jaxflex.physics.gravity import Observer
from jaxflex.physics.parker import cosine_wavenumbers
from jaxflex.physics.plate import Plate
from jaxflex.prepare.grids import Values
from jaxflex.prepare.resampling import fill_nearest

Cells = Bool[np.ndarray, "y x"]

CONTOUR = -600.0
"""The height that divides continental from oceanic crust, in m of equivalent rock: under about 1000 m of water."""
SLOPE = (80e3, 240e3)
"""The least and the greatest distance from that contour that counts as the slope, in m."""
ROUNDING = 1.6
"""A slope that eases off at its ends is this many times as wide as a straight one of its steepest gradient."""
DEEP_SEA = (40e9, 60e3)
"""The area in m^2, or the length in m along the window's edge, from which deep water is no lake."""
CONTINENT = (200e9, 200e3)
"""The area in m^2, or the length in m along the window's edge, from which shallow terrain is no island."""
LEAST_KEPT = (0.25, 0.5)
"""The share of the window that must be left: of the crust at its centre, or failing that of the other kind."""
DRIFTS = np.sinh(np.linspace(-3.4, 3.4, 137))
"""The directions in which a coast may leave a window, in cells along the edge for each cell outward."""
STRAIGHT = 0.25
"""A direction is believed if it leaves this share of the squared change from row to row, or less."""
LEFT_OUT = "left out "
"""How the note on a margin begins."""


class MarginOptions(Keywords):
    """The keyword that says whether continental margins are left out, where the grids are known to hold sea.

    Args:
        margins: with `ocean` or `equivalent_rock`, `"exclude"` leaves out the other kind of crust and the slope to it:
            deep sea from a window of land, and continents from one of sea floor. Islands, shelves and lakes stay.
            `"include"` keeps every cell. None excludes under the flexible model, and includes under the Matern.
    """

    margins: str | None = None

    def excludes(self, load_model: str) -> bool:
        if self.margins is None:
            return load_model != "matern"
        choose("margins", self.margins, ("exclude", "include"))
        return self.margins == "exclude"


class Margin(NamedTuple):
    """The cells to leave out, if any, and what to tell the user.

    Attributes:
        step: the height of those cells relative to the crust that is kept, in m of rock. It may reach beyond the
            window.
        inner: the window's place within `step`.
    """

    cells: Cells | None = None
    notes: tuple[str, ...] = ()
    step: Any = None
    inner: Any = ...

    def gravity(self, plate: Plate, spacing: tuple[float, float], height: float, gravity_kind: str) -> Values:
        """The attraction of the step and its Airy root, in mGal, as they run on beyond the window.

        It falls off only as 1 / distance. Left in, it would be gravity without topography, and bias Te high.
        """
        padding = [(size // 2, size // 2) for size in self.step.shape]
        step = _run_on(self.step, [before for before, _ in padding])
        k: Any = cosine_wavenumbers(step.shape, spacing)
        observer = Observer(height)
        kernel = -observer.attraction(k, plate.moho_depth) * (gravity_kind != "moho-relief")
        if gravity_kind == "free-air":
            kernel += observer.attraction(k, plate.water_depth)
        gravity = fft.idctn(fft.dctn(step * plate.crust_density) * kernel)
        return gravity[tuple(slice(before, -after) for before, after in padding)][self.inner]


def _drift(heights: Values) -> float:
    """The direction of the coast through the last three rows, as one of `DRIFTS`; 0 unless the coast is straight.

    It is the one that best moves each earlier row onto the last. A row that is moved by m + f cells, with m whole,
    differs from the last by d + f e. So its squared misfit is d.d + f (2 d.e + f e.e), and only whole moves are made.
    """
    last = heights[-1]
    if len(heights) < 2 or last.min() == last.max():
        return 0.0
    most = math.ceil(2 * DRIFTS[-1])
    earlier = heights[-2:-4:-1]
    differences = earlier.take(np.arange(last.size) + np.arange(-most, most + 1)[:, None], axis=1, mode="clip") - last
    d = differences[:, :-1]
    e = differences[:, 1:] - d
    rows = np.arange(len(earlier))[:, None]
    whole, f = np.divmod(most - (rows + 1) * np.append(DRIFTS, 0.0), 1)
    dd, de, ee = (np.vecdot(*factors)[rows, whole.astype(int)] for factors in ((d, d), (d, e), (e, e)))
    misfits = np.sum(dd + f * (2 * de + f * ee), axis=0)
    best = misfits[:-1].argmin()
    return float(DRIFTS[best]) if misfits[best] < STRAIGHT * misfits[-1] else 0.0


def _run_on(heights: Values, cells: Any) -> Values:
    """Extrapolate the topography by some cells beyond its edges in y and in x.

    A coast that leaves at a slant stays close to the edge for a long way, and changes the gravity on land by tens of
    mGal. So it keeps its direction.
    """
    for count in (*cells, *cells):
        along = np.arange(heights.shape[1])
        if drift := _drift(heights):
            beyond = np.interp(along - drift * np.arange(1, count + 1)[:, None], along, heights[-1])
        else:
            beyond = heights[-1:].repeat(count, axis=0)
        heights = np.concatenate([heights, beyond]).T[::-1]  # A quarter turn brings the next edge to the last row.
    return heights


def _wide(cells: Cells, spacing: tuple[float, float], area: float, along_edge: float) -> Cells:
    """The connected parts of some cells that are large, or that run on beyond the window."""
    labels, count = ndimage.label(cells)

    def cells_in(part: np.ndarray) -> np.ndarray:
        return np.bincount(part.ravel(), minlength=count + 1)

    dy, dx = spacing
    contact = dx * cells_in(labels[[0, -1]]) + dy * cells_in(labels[:, [0, -1]])
    return ((dy * dx * cells_in(labels) >= area) | (contact >= along_edge))[labels] & cells


def _with_slope(other: Cells, rock: Values, spacing: tuple[float, float]) -> tuple[Cells, float]:
    """The other crust and the slope to it, with the width of that. A gentle slope up to high ground is wide."""
    if other.all() or not other.any():
        return other, 0.0
    distance = ndimage.distance_transform_edt(~other, spacing)
    at_contour = ~other & (distance <= max(spacing))
    gradient = np.median(np.hypot(*np.gradient(rock, *spacing))[at_contour])
    rise = abs(np.median(rock[~other & (distance <= SLOPE[1] + max(spacing))]) - CONTOUR)
    width = float(np.clip(ROUNDING * rise / (gradient + 1e-9), *SLOPE))

    # The slope also runs in from where the other crust lies just beyond the window.
    cells = distance <= width
    if cells.all():
        return cells, width
    reach = np.ceil(width / np.array(spacing)).astype(int)
    inside = tuple(slice(count, -count) for count in reach)
    is_deep = _run_on(np.where(cells, rock, np.median(rock[~cells])), reach) < CONTOUR
    around = is_deep == (rock[other][0] < CONTOUR)
    around[inside] = other
    return ndimage.distance_transform_edt(~around, spacing)[inside] <= width, width


def smoothed_through(rock: Values, cells: Cells) -> Values:
    """The topography, with some cells replaced by a smooth interpolation from the others."""
    return np.where(cells, ndimage.gaussian_filter(fill_nearest(np.where(cells, np.nan, rock)), 3), rock)


def margin_of(rock: Values, spacing: tuple[float, float], inner: Any = ..., wants_land: bool = False) -> Margin:
    """Find the margin in the `inner` part of some heights of equivalent rock, in m. The crust at the centre is kept."""
    present = np.isfinite(rock[inner])
    rock = fill_nearest(rock)
    is_deep = rock < CONTOUR
    if is_deep.all() or not is_deep.any():
        return Margin()
    sea = _wide(is_deep, spacing, *DEEP_SEA)
    continent = _wide(~is_deep, spacing, *CONTINENT)
    if not (sea.any() and continent.any()):
        return Margin()
    centre = tuple(size // 2 for size in rock.shape)
    is_land = wants_land or continent[centre] or (not sea[centre] and continent.sum() > sea.sum())
    kinds = [("the deep sea", sea), ("the continent", continent)][:: 1 if is_land else -1]
    for (name, other), least in zip(kinds, LEAST_KEPT, strict=True):
        cells, width = _with_slope(other, rock, spacing)
        share = cells[inner][present].mean()
        if share == 0:
            return Margin()
        if wants_land or 1 - share >= least:
            note = f"{LEFT_OUT}{name} and {width / 1e3:.0f} km of the slope to it: {share:.0%} of the window"
            return Margin(
                cells[inner], (f'{note} (margins="include" keeps them)',), rock - smoothed_through(rock, cells), inner
            )
    return Margin(None, ("kept every cell, as nearly all the window is a continental margin: Te is the margin's",))
