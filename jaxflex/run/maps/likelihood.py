"""A map by the likelihood, in moving windows."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import as_scalar, cast, double_precision
from jaxflex._errors import InputError
from jaxflex._keywords import Keywords
from jaxflex.inference.selection import names_of
from jaxflex.methods.likelihood.estimator import Estimator
from jaxflex.methods.likelihood.moving import BATCH, Site, fit_sites, for_sites
from jaxflex.prepare.pair import Pair
from jaxflex.results.source import reported_units
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.area import NO_WINDOW, Area
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.summary import as_chunk

TOLERANCE = 0.01


class LikelihoodOptions(Keywords):
    """The model and the band of every window. `jaxflex.map` offers these as its own keywords.

    Args:
        fix: parameters to hold, with their values in SI.
        free: parameters to fit that are held by default.
        bounds: (lower, upper) by parameter, in SI.
        taper: as in `fit`, or in `multitaper.fit` for that method.
        min_wavelength: m. By default 3.5 Moho depths, or what resampled grids resolve if that is longer.
        max_wavelength: m. By default that of the method's single fit.
    """

    fix: Mapping[str, float] | None = None
    free: Iterable[str] = ()
    bounds: Mapping[str, tuple[float, float]] | None = None
    taper: str | None = None
    min_wavelength: float | None = None
    max_wavelength: float | None = None


class Likelihood(LikelihoodOptions, MapMethod):
    """`jaxflex.fit` in each window, with a profile interval for Te and a test of the fit."""

    name = "likelihood"

    def plan(self, area: Area) -> MapPlan:
        centers = area.window_centers()
        settings = vars(self) | {"free": names_of(self.free)}
        windows = _Windows(area, centers.positions(), settings)
        return MapPlan(
            centers,
            windows.estimate,
            layers=functools.partial(parameter_layers, units=reported_units(windows.without_gaps[0]._model)),
            chunk_size=4 * BATCH * lanes(),
            settings=settings,
            notes=("At one of the windows:", *windows.example.notes),
        )


def _fit(shared: Any, sites: Site) -> dict[str, jax.Array]:
    fits, p_values = fit_sites(shared, sites)
    return as_chunk(fits) | {"goodness_of_fit": p_values}


class _Windows:
    """Cuts and fits the windows of one area. One compiled program serves all those without gaps."""

    def __init__(self, area: Area, positions: np.ndarray, settings: dict[str, Any]) -> None:
        self.area = area
        self.positions = positions
        self.settings = settings
        from_the_middle = np.argsort(abs(np.arange(len(positions)) - len(positions) // 2))
        example = next((pair for index in from_the_middle if (pair := self.cut(index)) is not None), None)
        if example is None:
            raise InputError(f"{NO_WINDOW}, with gravity that is more than a multiple of the topography")
        self.example = example
        self.without_gaps = self.shared(None)

    def cut(self, index: int) -> Pair | None:
        """None where a window cannot be fitted."""
        pair = self.area.cut(self.positions[index])
        return None if pair is None or pair.proportional else pair

    def site(self, pair: Pair) -> Site:
        shortest = self.settings["min_wavelength"]
        if shortest is None:
            shortest = pair.default_min_wavelength(self.area.survey.gravity_kind, self.settings["fix"])
        shortest = as_scalar(shortest, "min_wavelength")
        return Site(pair.topography, pair.gravity, pair.plate, pair.observation_height, shortest)

    def shared(self, mask: np.ndarray | None) -> tuple[Estimator, Any, np.ndarray]:
        """What the windows with one pattern of gaps have in common."""
        survey = self.area.survey
        example = self.site(self.example)
        settings = self.settings.copy()
        settings.update(tolerance=TOLERANCE, min_wavelength=example.shortest, mask=mask)
        if mask is not None and settings["taper"] == "mirror":
            settings["taper"] = None
        geometry = survey.geometry(self.area.window)
        estimator = Estimator(*geometry, survey.gravity_kind, example.plate, profile="te", scan="full", **settings)
        # The default band follows the Moho, so it differs between windows only if that is a grid.
        same_band = self.settings["min_wavelength"] is not None or "moho_depth" not in survey.field_names
        return for_sites(estimator, same_band)

    def fit(self, shared: Any, sites: list[Site]) -> Chunk:
        with double_precision():
            stacked = jax.tree.map(lambda *leaves: np.array(leaves, float), *sites)
            return spread(_fit, *cast((shared, stacked), jnp.result_type(float)))

    def estimate(self, indices: np.ndarray) -> Chunk:
        pairs = {index: self.cut(index) for index in set(indices)}
        sites = {index: self.site(pair) for index, pair in pairs.items() if pair is not None}
        # A flat window keeps the batch's shape where there is nothing to fit, and fails at once.
        flat = self.site(self.example)._replace(topography=np.zeros_like(self.example.topography))
        chunk = self.fit(self.without_gaps, [sites.get(index, flat) for index in indices])
        chunk["status"] = chunk["status"].astype(np.float32)
        chunk["status"][[index not in sites for index in indices]] = np.nan

        for index, site in sites.items():
            mask = np.isfinite(site.topography + site.gravity)
            if not mask.all():
                # Each pattern of gaps blurs the spectrum in its own way, so these are fitted one at a time.
                for name, values in self.fit(self.shared(mask), [site] * jax.device_count()).items():
                    chunk[name][indices == index] = values[0]
        return chunk
