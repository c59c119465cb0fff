"""Maps of Te from moving windows."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar, cast, double_precision
from jaxflex._errors import InputError
from jaxflex.inference.selection import names_of
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.planar.estimator import Estimator
from jaxflex.planar.moving import BATCH, Site, fit_sites, for_sites
from jaxflex.preparation.scene import Scene
from jaxflex.results.source import reported_units
from jaxflex.studies.checkpoint import Checkpoint, Chunk, plain
from jaxflex.studies.devices import lanes, spread
from jaxflex.studies.running import Job, run
from jaxflex.studies.summary import as_chunk, map_layers
from jaxflex.workflows.centers import as_map, lay_out

TOLERANCE = 0.01
WINDOW = 1280e3
STEPS_PER_WINDOW = 8
LEAST_SHARE = 0.5
"""The share of a window's cells that must hold data."""


def _fit(shared: Any, sites: Site) -> dict[str, jax.Array]:
    fits, p_values = fit_sites(shared, sites)
    return as_chunk(fits) | {"goodness_of_fit": p_values}


class _Windows:
    """Cuts and fits the windows of one scene."""

    def __init__(
        self, scene: Scene, window: Any, positions: list[tuple[float, float]], settings: dict[str, Any], same_band: bool
    ) -> None:
        self.same_band = same_band
        self.scene, self.window, self.positions, self.settings = scene, window, positions, settings
        self.notes: tuple[str, ...] = ()
        sites = (self.site(index) for index in np.argsort(abs(np.arange(len(positions)) - len(positions) // 2)))
        if (first := next((site for site in sites if site is not None), None)) is None:
            raise InputError(f"no window has varying data in {LEAST_SHARE:.0%} of its cells or more")
        self.first, self.first_notes = first, self.notes
        self.whole = self.shared(None)

    def site(self, index: int) -> Site | None:
        """None where a window holds too little to fit."""
        try:
            pair = self.scene.cut(self.positions[index], self.window)
        except InputError:
            return None
        if np.mean(np.isfinite(pair.topography + pair.gravity)) < LEAST_SHARE:
            return None
        self.notes, shortest = pair.notes, self.settings["min_wavelength"]
        if shortest is None:
            shortest = pair.default_min_wavelength(self.scene.gravity_kind, self.settings["fix"])
        return Site(
            pair.topography, pair.gravity, pair.plate, pair.observation_height, as_scalar(shortest, "min_wavelength")
        )

    def shared(self, mask: np.ndarray | None) -> tuple[Estimator, Any, np.ndarray]:
        settings: dict[str, Any] = self.settings | {
            "tolerance": TOLERANCE,
            "min_wavelength": self.first.shortest,
            "mask": mask,
        }
        if mask is not None and settings["taper"] == "mirror":
            settings["taper"] = None
        geometry = self.scene.geometry(self.window)
        estimator = Estimator(
            *geometry, self.scene.gravity_kind, self.first.plate, profile="te", scan="full", **settings
        )
        return for_sites(estimator, self.same_band)

    def fit(self, shared: Any, sites: list[Site]) -> Chunk:
        with double_precision():
            stacked = jax.tree.map(lambda *leaves: np.array(leaves, float), *sites)
            return spread(_fit, *cast((shared, stacked), jnp.result_type(float)))

    def __call__(self, indices: np.ndarray) -> Chunk:
        cut = {index: self.site(index) for index in set(indices)}
        sites = [cut[index] for index in indices]
        blank = self.first._replace(topography=np.zeros_like(self.first.topography))
        chunk = self.fit(self.whole, [site or blank for site in sites])
        chunk["status"] = chunk["status"].astype(np.float32)
        for i, site in enumerate(sites):
            if site is None:
                chunk["status"][i] = np.nan
            elif not (mask := np.isfinite(site.topography + site.gravity)).all() and indices[i] not in indices[:i]:
                # Each pattern of gaps has a window of its own, so these are fitted one at a time.
                for name, values in self.fit(self.shared(mask), [site] * jax.device_count()).items():
                    chunk[name][i] = values[0]
        return chunk


def map(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    window: float | tuple[float, float] = WINDOW,
    step: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    land_only: bool = False,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float | None = None,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    taper: str | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Map Te by fitting a moving window. Arguments that are not described here are those of `fit`.

    Args:
        window: its size in m, one number or (height, width). Only windows wholly inside the grids are fitted.
        step: m between centres; an eighth of the window by default. On a projected grid it is rounded to whole
            cells. On a geographic one it becomes the same step in degrees on both axes, at 111,195 m a degree.
        region: (west, east, south, north) of the centres, in the topography's own coordinates.
        land_only: whether to pass over centres that lie below sea level.
        checkpoint: a folder for finished windows. A map that is run again resumes from it.
        progress: whether to show a bar. By default one shows on a terminal and in a notebook.

    Returns:
        A CF dataset in the topography's coordinates. Each parameter has `NAME`, `NAME_stderr`, `NAME_low` and
        `NAME_high` in SI, beside `status`, `goodness_of_fit` (a p-value), `log_likelihood` and `topography`.
        A cell without an estimate is NaN, and so is an open end of an interval.
    """
    grids: dict[str, Any] = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    physics: dict[str, Any] = {
        "gravity_kind": gravity_kind,
        "plate": plate,
        "observation_height": observation_height,
        "ocean": ocean,
    }
    scene = Scene(topography, gravity, spacing=spacing, **physics, **grids)
    shape, cell = scene.geometry(window)
    step = min(np.broadcast_to(window, 2)) / STEPS_PER_WINDOW if step is None else as_scalar(step, "step")
    if step <= 0:
        raise InputError(f"step must be positive, not {step:g}")
    centers = lay_out(scene, window, step, region, land_only)
    settings: dict[str, Any] = {"fix": fix, "free": names_of(free), "bounds": bounds, "taper": taper}
    settings |= {"min_wavelength": min_wavelength, "max_wavelength": max_wavelength}
    windows = _Windows(
        scene,
        window,
        centers.positions(),
        settings,
        min_wavelength is not None or moho_depth is None or isinstance(moho_depth, int | float),
    )

    place = {"window": window, "step": step, "region": region, "land_only": land_only, "cells": shape, "spacing": cell}
    data = {
        name: [grid, *(grid[dim] for dim in grid.dims)]
        for name, grid in (("topography", scene.topography), ("gravity", scene.gravity))
    }
    record = plain({"method": "likelihood", **physics, **place, **settings, **grids, **data})
    job = Job(len(windows.positions), 4 * BATCH * lanes(), windows)
    (found,) = run([job], None if checkpoint is None else Checkpoint(checkpoint, record), progress, "window")
    dataset = as_map(scene, centers, map_layers(found, reported_units(windows.whole[0]._model)), record)
    return dataset.assign_attrs(history="\n".join(["At one of the windows:", *windows.first_notes]))
