"""A map by the likelihood, in moving windows."""

import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import as_scalar, cast, double_precision
from jaxflex._errors import InputError
from jaxflex._keywords import names_in
from jaxflex._notes import warned
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import plane_model
from jaxflex.inference.parameters import names_of
from jaxflex.methods.likelihood.moving import BATCH, MovingWindow, Site, fit_sites
from jaxflex.methods.likelihood.options import BandOptions, PlaneOptions, plane_problem
from jaxflex.methods.likelihood.problem import Search
from jaxflex.prepare.lengths import option_doubts
from jaxflex.prepare.pair import Pair
from jaxflex.run.checkpoint import Chunk, plain
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.area import NO_WINDOW, Area
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.summary import as_chunk

TOLERANCE = 0.01
"""In standard errors. No map can show less."""
ALWAYS_RECORDED = (*names_in(BandOptions), "fix", "free", "bounds")
"""The other options are recorded only where they are not the default, as checkpoints that lack them require."""


class Likelihood(PlaneOptions, MapMethod):
    """`jaxflex.fit` in each window, with a profile interval for Te and a test of the fit."""

    name = "likelihood"

    def plan(self, area: Area) -> MapPlan:
        centers = area.window_centers()
        doubts = warned(option_doubts(self, area.survey.geometry(area.window)[1]))
        options = dataclasses.replace(self, free=names_of(self.free), priors=self.priors or None)
        windows = _Windows(area, centers.positions(), options)
        defaults = plain(vars(PlaneOptions()))
        settings = {
            name: value if name in ALWAYS_RECORDED or value != defaults[name] else None
            for name, value in plain(vars(options)).items()
        }
        settings["load_model"] = windows.without_gaps.problem.model.load_model
        return MapPlan(
            centers,
            windows.estimate,
            layers=functools.partial(parameter_layers, units=windows.without_gaps.problem.model.units()),
            chunk_size=4 * BATCH * lanes(),
            settings=settings,
            notes=(*doubts, "At one of the windows:", *windows.example.notes),
        )


def _fit(shared: MovingWindow, sites: Site) -> dict[str, jax.Array]:
    fits, p_values = fit_sites(shared, sites)
    return as_chunk(fits, shared.problem.model) | {"goodness_of_fit": p_values}


class _Windows:
    """Cuts and fits the windows of one area. One compiled program serves all those without gaps."""

    def __init__(self, area: Area, positions: np.ndarray, options: PlaneOptions) -> None:
        self.area = area
        self.positions = positions
        self.options = options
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
        shortest = self.options.min_wavelength
        if shortest is None:
            shortest = pair.default_min_wavelength(self.area.survey.gravity_kind, self.options.fix)
        shortest = as_scalar(shortest, "min_wavelength")
        return Site(pair.topography, pair.gravity, pair.plate, pair.observation_height, shortest)

    def shared(self, mask: np.ndarray | None) -> MovingWindow:
        """What the windows with one pattern of gaps have in common."""
        survey = self.area.survey
        example = self.site(self.example)
        options = dataclasses.replace(self.options, min_wavelength=example.shortest)
        if mask is not None and options.taper == "mirror":
            options = dataclasses.replace(options, taper=None)
        geometry = checked_geometry(*survey.geometry(self.area.window))
        model = plane_model(geometry, survey.gravity_kind, example.plate, example.observation_height, options)
        problem = plane_problem(model, geometry, mask, options, Search(TOLERANCE, ("te",), newton=False))
        # The default band follows the Moho, so it differs between windows only if that is a grid.
        same_band = self.options.min_wavelength is not None or "moho_depth" not in survey.field_names
        if options.likelihood == "exact" and not same_band:
            raise InputError(
                "the exact likelihood needs one band for all windows: give min_wavelength with a grid of Moho"
            )
        return MovingWindow(problem, same_band)

    def fit(self, shared: MovingWindow, sites: list[Site]) -> Chunk:
        with double_precision():
            stacked = jax.tree.map(lambda *leaves: np.array(leaves, float), *sites)
            return spread(_fit, *cast((shared, stacked), jnp.result_type(float)))

    def estimate(self, indices: np.ndarray) -> Chunk:
        pairs = {index: self.cut(index) for index in set(indices)}
        sites = {index: self.site(pair) for index, pair in pairs.items() if pair is not None}
        masks = {index: np.isfinite(site.topography + site.gravity) for index, site in sites.items()}
        whole = {index: site for index, site in sites.items() if masks[index].all()}
        # A flat window keeps the batch's shape where there is nothing to fit, and fails at once.
        flat = self.site(self.example)._replace(topography=np.zeros_like(self.example.topography))
        chunk = self.fit(self.without_gaps, [whole.get(index, flat) for index in indices])
        chunk["status"] = chunk["status"].astype(np.float32)
        chunk["status"][[index not in sites for index in indices]] = np.nan

        def fit_with_gaps(index: int) -> Chunk:
            """Each pattern of gaps blurs the spectrum in its own way, so these are fitted one by one."""
            return self.fit(self.shared(masks[index]), [sites[index]] * jax.device_count())

        with_gaps = sorted(sites.keys() - whole.keys())
        # The first compiles for the rest. Two exact fits at once can deadlock in LAPACK.
        threads = lanes() // jax.device_count() if self.options.likelihood != "exact" else 1
        with ThreadPoolExecutor(threads) as pool:
            fits = [*map(fit_with_gaps, with_gaps[:1]), *pool.map(fit_with_gaps, with_gaps[1:])]
        for index, fit in zip(with_gaps, fits, strict=True):
            for name, values in fit.items():
                chunk[name][indices == index] = values[0]
        return chunk
