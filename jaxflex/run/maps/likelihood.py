"""A map by the likelihood, in moving windows."""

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
from jaxflex.methods.likelihood.estimator import Estimator
from jaxflex.methods.likelihood.moving import BATCH, Site, fit_sites, for_sites
from jaxflex.prepare.survey import Survey
from jaxflex.results.source import reported_units
from jaxflex.run.checkpoint import Checkpoint, Chunk, plain
from jaxflex.run.chunks import Job, run
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.centers import NO_WINDOW, as_map, lay_out, usable_pair
from jaxflex.run.summary import as_chunk, map_layers

TOLERANCE = 0.01


def _fit(shared: Any, sites: Site) -> dict[str, jax.Array]:
    fits, p_values = fit_sites(shared, sites)
    return as_chunk(fits) | {"goodness_of_fit": p_values}


class _Windows:
    """Cuts and fits the windows of one survey."""

    def __init__(
        self,
        survey: Survey,
        window: Any,
        positions: list[tuple[float, float]],
        settings: dict[str, Any],
        same_band: bool,
    ) -> None:
        self.same_band = same_band
        self.survey, self.window, self.positions, self.settings = survey, window, positions, settings
        self.notes: tuple[str, ...] = ()
        sites = (self.site(index) for index in np.argsort(abs(np.arange(len(positions)) - len(positions) // 2)))
        if (first := next((site for site in sites if site is not None), None)) is None:
            raise InputError(f"{NO_WINDOW}, with gravity that is more than a multiple of the topography")
        self.first, self.first_notes = first, self.notes
        self.whole = self.shared(None)

    def site(self, index: int) -> Site | None:
        """None where a window holds too little to fit."""
        pair = usable_pair(self.survey, self.positions[index], self.window)
        if pair is None or pair.proportional:
            return None
        self.notes, shortest = pair.notes, self.settings["min_wavelength"]
        if shortest is None:
            shortest = pair.default_min_wavelength(self.survey.gravity_kind, self.settings["fix"])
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
        geometry = self.survey.geometry(self.window)
        estimator = Estimator(
            *geometry, self.survey.gravity_kind, self.first.plate, profile="te", scan="full", **settings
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


def map_survey(
    survey: Survey,
    *,
    window: Any,
    step: float,
    region: Any,
    land_only: bool,
    record: Mapping[str, Any],
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None = None,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    taper: str | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
) -> xr.Dataset:
    """`record` holds the settings to store, to which this method's own are added."""
    centers = lay_out(survey, window, step, region, land_only)
    settings: dict[str, Any] = {"fix": fix or None, "free": names_of(free), "bounds": bounds or None, "taper": taper}
    settings |= {"min_wavelength": min_wavelength, "max_wavelength": max_wavelength}
    same_band = min_wavelength is not None or isinstance(record["moho_depth"], int | float | None)
    windows, record = _Windows(survey, window, centers.positions(), settings, same_band), plain({**record, **settings})
    job = Job(len(windows.positions), 4 * BATCH * lanes(), windows)
    (found,) = run([job], None if checkpoint is None else Checkpoint(checkpoint, record), progress, "window")
    dataset = as_map(survey, centers, map_layers(found, reported_units(windows.whole[0]._model)), record)
    return dataset.assign_attrs(history="\n".join(["At one of the windows:", *windows.first_notes]))
