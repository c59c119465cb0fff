"""The constants of the plate that vary across a map. It keeps them as layers, for what is computed from it later."""

import json
import re
from collections.abc import Callable, Collection
from typing import Any

import equinox as eqx
import numpy as np
import xarray as xr
from scipy import ndimage

from jaxflex._errors import InputError
from jaxflex._notes import warned
from jaxflex.io.units import metres_per
from jaxflex.physics.bodies import Body
from jaxflex.physics.plate import Plate
from jaxflex.prepare.ground import WGS84
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.dataset import Layers

UNITS = {"moho_depth": "m", "crust_density": "kg/m^3", "water_depth": "m"}


def varying(survey: Survey) -> list[str]:
    """The constants that differ from one window to the next."""
    return [name for name in UNITS if (survey.ocean if name == "water_depth" else name in survey.field_names)]


def constants_of(plate: Plate) -> np.ndarray:
    """The plate's constants that `UNITS` names, along a last axis."""
    return np.stack([getattr(plate, name) for name in UNITS], axis=-1)


def with_plates(layers: Layers, survey: Survey, cut: Callable[[int], Pair | None], known: np.ndarray | None) -> Layers:
    """Add a layer for each constant of the plate that varies and has no layer yet.

    Args:
        cut: gives the window about a centre.
        known: the `constants_of` each centre. A window is cut again only where they are NaN.
    """
    names = [name for name in varying(survey) if name not in layers]
    if not names or "te" not in layers:
        return layers
    has_te = np.isfinite(layers["te"][0])
    table = np.full((has_te.size, len(UNITS)), np.nan) if known is None else np.where(has_te[:, None], known, np.nan)
    for index in np.flatnonzero(has_te & np.isnan(table[:, 0])).tolist():
        if (pair := cut(index)) is not None:
            table[index] = constants_of(pair.plate)
    columns = dict(zip(UNITS, table.T, strict=True))
    return {**layers, **{name: (columns[name], UNITS[name]) for name in names}}


def settings_of(te_map: xr.Dataset) -> dict[str, Any]:
    return json.loads(te_map.attrs.get("settings", "{}"))


def _noted(te_map: xr.Dataset, pattern: str) -> list[float]:
    """The numbers in a note of the map's history, which describes one of its windows."""
    match = re.search(pattern, te_map.attrs.get("history", ""))
    return [float(each) for each in match.groups()] if match else []


def _earlier_water_depth(te_map: xr.Dataset, window: Any) -> Any:
    """The water depth of a map that stored none, from the heights of its nodes averaged over a window.

    The nodes of a map smaller than its window say little of that mean, so there the note on one window is used.
    """
    heights = te_map["topography"]
    cells = []
    for dim, side in zip(heights.dims, np.broadcast_to(window or 0.0, 2), strict=True):
        axis = heights[dim]
        metres = WGS84.degree if dim in ("lat", "lon") else metres_per(axis.attrs.get("units", "m"), str(dim))
        cells.append(side / (metres * np.ptp(axis.values) / (axis.size - 1)) if axis.size > 1 else np.inf)
    noted = _noted(te_map, r"(\d+)% of the window is under sea water, at a mean depth of (\d+) m")
    if window and noted and np.all(np.array(cells) >= heights.shape):
        return np.full(heights.shape, noted[0] / 100 * noted[1])
    size = np.clip(cells, 1, heights.shape).astype(int) | 1
    return np.maximum(-ndimage.uniform_filter(heights.fillna(0).values, size), 0)


def plate_at_nodes(
    te_map: xr.Dataset, is_needed: bool, given: Collection[str]
) -> tuple[Plate | None, Body | None, list[str]]:
    """The plate of a map, its body if it is on a sphere, and notes on what an earlier release did not keep.

    A constant that varies has a row for each node with an estimate. Those that are `given` are left as they are.
    """
    settings = settings_of(te_map)
    body = Body(**settings["body"]) if settings.get("body") else None
    constants = {name: value for name, value in (settings.get("plate") or {}).items() if name != "type"}
    plate = Plate(**constants) if constants else body and body.plate
    if plate is None or not is_needed:
        return None, body, []
    has_te = te_map["te"].notnull().values
    notes: list[str] = []
    own: dict[str, Any] = {}
    for name in (name for name in UNITS if name not in given):
        stated = (settings.get("fix") or {}).get(name, settings.get(name))
        layer = te_map[name].values if name in te_map else np.full(has_te.shape, np.nan)
        own[name] = stated if isinstance(stated, int | float) else getattr(plate, name)
        if np.isnan(layer[has_te]).any():
            if name == "water_depth" and settings.get("ocean") and "topography" in te_map:
                own[name] = _earlier_water_depth(te_map, settings.get("window") or settings.get("tile"))
                notes.append("the map holds no depth of water, so that comes from its topography")
            elif not isinstance(stated, int | float | None):
                if not (noted := _noted(te_map, rf"took the window's mean {name}, (\d+) ")):
                    raise InputError(f"the map was made with a grid of {name} that it does not hold: give plate")
                own[name] = noted[0]
                notes += warned(
                    [
                        f"the map was made with a grid of {name} that it does not hold, so its nodes take that of one "
                        f"window, {noted[0]:g} {UNITS[name]}: make the map again, which is quick from a checkpoint"
                    ]
                )
        own[name] = np.where(np.isnan(layer), own[name], layer)[has_te, None]
    if "water_depth" in own:  # A Moho that was fitted under another mean of water may lie above this one.
        own["water_depth"] = np.minimum(own["water_depth"], 0.9 * own.get("moho_depth", np.inf))
    return eqx.tree_at(lambda each: [getattr(each, name) for name in own], plate, [*own.values()]), body, notes
