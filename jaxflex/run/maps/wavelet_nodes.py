"""The one plane that a wavelet map is computed on, and the nodes of it that the map reports."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import ndimage

from jaxflex._errors import InputError
from jaxflex.methods.wavelet.spectra import Conversion
from jaxflex.physics.flexure import SEA_WATER
from jaxflex.physics.model import Model, flexure_model
from jaxflex.prepare.grids import warn_and_note
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import Place
from jaxflex.prepare.resampling import fill_nearest
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.area import LEAST_SHARE
from jaxflex.run.maps.centers import (
    Centers,
    check_step,
    check_step_spans,
    checked_region,
    every_nth,
    graticule,
    on_survey,
    own_axes,
    region_of,
)

MARGINS = (1000e3, 500e3, 250e3, 0.0)
"""How far the plane reaches beyond a region, m: the first that the grids allow."""
COAST = 300e3
"""The side of the square over which a node's water is averaged, m. A sharp coast would put a step in Te."""


@dataclasses.dataclass(frozen=True)
class Nodes:
    """A plane of data, and the row and column in it of each chosen centre.

    Attributes:
        gravity_kind: what the pair's gravity is.
        model: the model of Bouguer gravity. Every constant holds one value for each chosen centre.
        conversion: from the pair's fields to each centre's own topography and Bouguer anomaly.
    """

    pair: Pair
    gravity_kind: str
    centers: Centers
    rows: np.ndarray
    columns: np.ndarray
    model: Model
    conversion: Conversion
    notes: tuple[str, ...]


def _axes(survey: Survey, step: float | None, region: Any) -> tuple[np.ndarray, np.ndarray]:
    """The (y, x) of the centres: the survey's own nodes in the region, unless a step thins them."""
    edges = region_of(survey, region)
    if survey.geographic and step is not None:
        return graticule(edges, step, survey.globe.degree)
    y, x = own_axes(survey)
    if survey.geographic and region is not None:
        # Longitudes count on from the western edge, so that a region may cross the grid's seam.
        x = np.unique(np.round((x - edges.west + 1e-7) % 360 + edges.west - 1e-7, 9))
    y = y[(y >= edges.south) & (y <= edges.north)]
    x = x[(x >= edges.west) & (x <= edges.east)]
    if step is None:
        return y, x
    cell_height, cell_width = survey.layout.spacing
    return every_nth(y, step, cell_height), every_nth(x, step, cell_width)


def _plane_for(survey: Survey, region: Any) -> Place:
    """A plane that covers the region with the widest margin that the grids allow, or else the largest inside it.

    Grids whose scale is true on the whole are not cut.
    """
    if region is None or survey.layout.is_true(Place()):
        return Place()
    west, east, south, north = checked_region(region, survey.geographic)
    if not survey.geographic:
        y, x = own_axes(survey)
        west, east = np.clip([west, east], x[0], x[-1])
        south, north = np.clip([south, north], y[0], y[-1])
    elif south < -90 or north > 90:
        raise InputError(f"region must have latitudes between -90 and 90, not {south:g} and {north:g}")
    center = (west + east) / 2, (south + north) / 2
    reach_y, reach_x = survey.layout.reach((west, east, south, north))
    dy, dx = survey.layout.spacing
    for margin in MARGINS:
        window = 2 * (reach_y + margin + dy), 2 * (reach_x + margin + dx)
        if max(window) <= survey.globe.max_width and survey.holds(center, window):
            return Place(center, window)
    return Place(region=(west, east, south, north))


def _constants(survey: Survey, place: Place, pair: Pair, at: tuple[np.ndarray, np.ndarray]) -> tuple[Model, Conversion]:
    """The plate under each node, and what takes the pair's fields from the mean plate to that one."""
    patch = survey.layout.patch(place)
    mean = pair.plate
    values = {name: np.full(at[0].size, value, float) for name, value in vars(mean).items()}
    for name in {"moho_depth", "crust_density"} & survey.field_names:
        values[name] = patch.take(name, False)[at]
    if survey.ocean:
        heights = fill_nearest(patch.take("topography", False))
        size = [round(COAST / cell) | 1 for cell in pair.spacing]  # Odd, so that the square is centred.
        values["water_density"] = SEA_WATER * ndimage.uniform_filter((heights < 0).astype(float), size)[at]
        values["water_depth"] = np.maximum(-ndimage.uniform_filter(heights, size)[at], 0)
    for small, large in (
        ("water_depth", "moho_depth"),
        ("water_density", "crust_density"),
        ("crust_density", "mantle_density"),
    ):
        if count := np.sum(values[small] >= values[large]):
            raise InputError(f"{large} must be greater than {small}, and at {count} nodes it is not")
    plate = eqx.tree_at(lambda p: [getattr(p, name) for name in values], mean, list(values.values()))
    heights = np.full(at[0].size, pair.observation_height, float)
    if "height" in survey.field_names:
        heights = patch.take("height", False)[at]
    # With a value at each node in every leaf, the model is cut into blocks like the spectra.
    model = jax.tree.map(lambda leaf: np.broadcast_to(leaf, heights.shape), flexure_model().at(plate, heights))

    # The survey scaled its heights for the mean water, and reduced its gravity at the mean density.
    scale = mean.surface_contrast / (mean.crust_density - plate.water_density)
    unreduced = (plate.crust_density - mean.crust_density) * survey.reduces
    return model, Conversion(scale, plate.surface_contrast if survey.gravity_kind == "free-air" else unreduced)


def _nearest(offsets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The index of the node nearest to each offset from the middle of a regular axis, counting on past its ends."""
    length = nodes[-1] - nodes[0]
    index = np.rint((offsets + length / 2) / length * (nodes.size - 1))
    return np.nan_to_num(index, nan=-1).astype(int)  # A corner of a projected grid may lie off the globe.


def _notes(pair: Pair, present: np.ndarray) -> tuple[str, ...]:
    # Each node has constants of its own, so what the notes say of the plane's means does not apply.
    notes = [note for note in pair.notes if not note.startswith(("took the window's mean", "took the gravity's mean"))]
    if not present.all():
        warn_and_note(
            f"{np.sum(~present)} cells are missing: they took their nearest values for the wavelet transform and "
            "have no estimate, and estimates within a flexural wavelength of them are less reliable",
            notes,
        )
    return tuple(notes)


def choose_nodes(survey: Survey, step: float | None, region: Any, land_only: bool) -> Nodes:
    """Grids of true scale are transformed whole. Others are projected once, about the region's centre."""
    check_step(step)
    if step is not None:
        check_step_spans(step, min(survey.layout.spacing))
    y, x = _axes(survey, step, region)
    place = _plane_for(survey, region)
    pair = survey.cut(*place)
    present = np.isfinite(pair.topography + pair.gravity)
    if present.mean() < LEAST_SHARE:
        raise InputError(f"{1 - present.mean():.0%} of the cells are missing; wavelets need at least half of them")
    notes = _notes(pair, present)

    northings, eastings = survey.layout.from_middle(place, *np.meshgrid(y, x, indexing="ij"))
    rows = _nearest(northings, pair.y)
    columns = _nearest(eastings, pair.x)
    centers = on_survey(survey, y, x, land_only)
    chosen = centers.chosen & (rows >= 0) & (rows < pair.y.size) & (columns >= 0) & (columns < pair.x.size)
    chosen[chosen] = present[rows[chosen], columns[chosen]]
    if not chosen.any():
        raise InputError(f"the region holds no node {'on land ' if land_only else ''}with data")
    at = rows[chosen], columns[chosen]
    model, conversion = _constants(survey, place, pair, at)
    return Nodes(pair, survey.gravity_kind, dataclasses.replace(centers, chosen=chosen), *at, model, conversion, notes)
