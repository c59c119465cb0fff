"""A map by the likelihood, in moving windows."""

import dataclasses

import numpy as np

from jaxflex._errors import InputError
from jaxflex._keywords import names_in
from jaxflex._notes import warned
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import BandOptions
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.methods.likelihood.refits import SIDES, decisiveness, without_side
from jaxflex.models.selection import names_of
from jaxflex.prepare.checks import option_warnings
from jaxflex.prepare.pair import Pair
from jaxflex.run.anisotropy import keeps_margin, orthotropic, stacked, tested
from jaxflex.run.batches import Batcher
from jaxflex.run.checkpoint import Chunk, plain
from jaxflex.run.devices import Prefetcher, worker_count
from jaxflex.run.fit import FitOptions, window_problem
from jaxflex.run.maps import plates
from jaxflex.run.maps.anisotropy import anisotropy_layers, margin_warnings
from jaxflex.run.maps.area import NO_WINDOW, Area
from jaxflex.run.maps.dataset import Layers, parameter_layers
from jaxflex.run.maps.method import MapMethod, MapPlan, recorded_margins
from jaxflex.run.priors import PriorGrids, with_te_prior

WINDOWS_AT_ONCE = 32
MOST_AT_ONCE = 512
"""The windows in one chunk, for each thread of a CPU and for each accelerator."""
ALWAYS_RECORDED = (*names_in(BandOptions), "fix", "free", "bounds")
"""The other options are recorded only where they are not the default, as checkpoints that lack them require."""


class MovingWindow(FitOptions, MapMethod):
    """`jaxflex.fit` in each window, with a test of the fit.

    Args:
        sides: whether to refit each window without each of its sides, which takes five times as long.
        anisotropy: whether each window gets `jaxflex.anisotropy` in place of `jaxflex.fit`.
    """

    name = "likelihood"
    sides: bool = False
    anisotropy: bool = False

    def plan(self, area: Area) -> MapPlan:
        if self.sides and self.anisotropy:
            raise InputError("sides belongs to isotropic fits, so it cannot go with anisotropy")
        centers = area.window_centers()
        options = dataclasses.replace(self, free=names_of(self.free), priors=self.priors or None)
        te_priors = None
        notes: tuple[str, ...] = ()
        if grids := PriorGrids.of(options, area.survey):
            te_priors = np.array([grids.at(tuple(center), area.window) for center in centers.positions()])
            notes = grids.notes + _on_missing_priors(te_priors)
            options = with_te_prior(options, (np.nanmin(te_priors), np.nanmax(te_priors)))
        notes += warned(option_warnings(options, area.survey.geometry(area.window)[1]))
        windows = _Windows(area, centers.positions(), options, te_priors)
        notes += warned(windows.problem.prior_warnings())
        defaults = plain(vars(MovingWindow()))
        settings = {
            name: value if name in ALWAYS_RECORDED or value != defaults[name] else None
            for name, value in plain(vars(options)).items()
        }
        if grids:  # The digests of their values, by which a checkpoint notices a change.
            settings["priors"] = plain({**(options.priors or {}), "te": grids.ends})
        settings |= windows.problem.model_keywords()
        settings["margins"] = recorded_margins(area.survey, windows.without_margins)
        return MapPlan(
            centers,
            windows.estimate,
            layers=windows.layers,
            remarks=margin_warnings if self.anisotropy else None,
            chunk_size=min(max(WINDOWS_AT_ONCE, windows.problem.batch_size()), MOST_AT_ONCE) * worker_count(),
            settings=settings,
            notes=(*notes, "At one of the windows:", *windows.example.notes),
        )


class EarlyMovingWindow(MovingWindow):
    """For the checkpoints of the first two releases: a cosine taper around gaps, and every row of the band."""


def _on_missing_priors(te_priors: np.ndarray) -> tuple[str, ...]:
    """A note on the windows in which the grids of the prior on Te have no value, if there are any."""
    missing = np.isnan(te_priors[:, 0])
    if missing.all():
        raise InputError("the grids of the prior on te have no value in any window of the map")
    note = f"{missing.sum()} of {missing.size} windows took the default prior on Te, as its grids have no value there"
    return (note,) if missing.any() else ()


class _Windows:
    """Cuts and fits the windows of one area. Each is the problem that `jaxflex.fit` would pose.

    `te_priors` has the two ends of each window's own prior on Te, if that varies. The one in `options` then spans all.
    """

    def __init__(self, area: Area, positions: np.ndarray, options: MovingWindow, te_priors: np.ndarray | None) -> None:
        self.te_priors = te_priors
        self.area = area
        self.without_margins = options.without_margins(area.survey)
        self.positions = positions
        self.options = options
        from_the_middle = np.argsort(abs(np.arange(len(positions)) - len(positions) // 2))
        example = next((pair for index in from_the_middle if (pair := self.cut(index)) is not None), None)
        if example is None:
            raise InputError(f"{NO_WINDOW}, with gravity that is more than a multiple of the topography")
        self.example = example
        self.left_out = np.full(len(positions), np.nan)
        self.plates = np.full((len(positions), len(plates.UNITS)), np.nan)
        self.posed: dict[tuple[float, ...], Problem] = {}
        whole = np.zeros_like(example.gravity)
        self.problem = self.pose(dataclasses.replace(example, topography=whole, gravity=whole), options)
        if te_priors is not None:  # The curves of all windows share one axis of Te.
            bounds = {**(options.bounds or {}), "te": tuple(self.problem.parameters.te_bounds)}
            self.options = dataclasses.replace(options, bounds=bounds)
        self.prefetcher = Prefetcher(self.fit, len(positions))
        self.batcher = Batcher(self.problem)

    def cut(self, index: int) -> Pair | None:
        """None where a window cannot be fitted."""
        pair = self.area.cut(self.positions[index], self.without_margins)
        return None if pair is None or pair.proportional else pair

    def pose(self, pair: Pair, options: MovingWindow) -> Problem:
        is_early = isinstance(options, EarlyMovingWindow)
        if options.taper in (None, "mirror") and not np.isfinite(pair.topography + pair.gravity).all():
            options = dataclasses.replace(options, taper="cosine" if is_early else None)
        if options.anisotropy:
            options = orthotropic(options)
        problem = window_problem(pair, self.area.survey.gravity_kind, options, Search(profile=("te",)))
        return problem.but(all_rows=True) if is_early else problem

    def fit(self, index: int) -> LikelihoodFit | None:
        """Windows without gaps share a problem where they share their ground and their prior."""
        if (pair := self.cut(index)) is None:
            return None
        setting = *vars(pair.plate).values(), pair.observation_height, pair.resolved_wavelength
        options = self.options
        if self.te_priors is not None:
            options = with_te_prior(options, self.te_priors[index])
            setting += tuple(np.nan_to_num(self.te_priors[index]))
        problem: Problem | None
        try:
            if pair.has_uncertain_sediments or not np.isfinite(pair.topography + pair.gravity).all():
                problem = self.pose(pair, options)
            elif (problem := self.posed.get(setting)) is None:
                problem = self.pose(pair, options)
                self.posed = {setting: problem}
        except InputError:
            return None
        self.left_out[index] = 0.0 if pair.left_out is None else pair.left_out.mean()
        self.plates[index] = plates.constants_of(problem.model.plate_at(problem.selection.fixed))
        fit = LikelihoodFit(problem, (pair.topography, pair.gravity), pair.y, pair.x)
        return fit if fit.likelihood else None

    def estimate(self, indices: np.ndarray) -> Chunk:
        distinct, places = np.unique(indices, return_inverse=True)
        fits = self.prefetcher(distinct)
        if self.options.anisotropy:
            axes = (self.area.survey.orientation(tuple(place), self.area.window) for place in self.positions[distinct])
            chunk = stacked(map(tested, fits, axes))
            chunk["margin_kept"] = np.array([keeps_margin(fit, self.area.survey) for fit in fits], float)
        else:
            chunk = self.batcher.solve(fits, len(indices))
        if recorded_margins(self.area.survey, self.without_margins):
            chunk["left_out"] = self.left_out[distinct]
        if plates.varying(self.area.survey):
            chunk["plate"] = self.plates[distinct]
        if self.te_priors is not None:
            chunk["te_prior_low"], chunk["te_prior_high"] = self.te_priors[distinct].T
        if self.options.sides:
            chunk |= self._sides(fits, chunk["te"], len(indices))
        return {name: values[places] for name, values in chunk.items()}

    def layers(self, found: Chunk) -> Layers:
        """The chunks of an earlier release hold no plates."""
        own = {name: found[name] for name in found if name != "plate"}
        layers = anisotropy_layers(own) if self.options.anisotropy else parameter_layers(own, self.problem)
        return plates.with_plates(layers, self.area.survey, self.cut, found.get("plate"))

    def _sides(self, fits: list[LikelihoodFit | None], whole: np.ndarray, length: int) -> Chunk:
        """The side that decides, from 1 in the order of `SIDES` or else 0, and Te without the likeliest to."""
        refits = ([fit and without_side(fit, side) for fit in fits] for side in SIDES)
        te = np.array([self.batcher.solve(each, length)["te"][:, 0] for each in refits])
        scores = np.nan_to_num(decisiveness(whole[:, [0, 2, 3]].T, te))
        side = scores.argmax(axis=0)
        deciding = np.where(np.isnan(whole[:, 0]), np.nan, (side + 1) * (scores.max(axis=0) > 1))
        return {"deciding_side": deciding, "te_without_side": te[side, np.arange(len(fits))]}
