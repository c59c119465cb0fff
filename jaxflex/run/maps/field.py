"""A map from the likelihood of a plate whose Te varies, in overlapping tiles that share one prior."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from jaxflex._arrays import as_count, as_scalar, cast, double_precision
from jaxflex._errors import InputError
from jaxflex._keywords import names_in
from jaxflex._linalg import one_thread_each
from jaxflex._loops import in_jax
from jaxflex._notes import warned
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import PhysicsOptions
from jaxflex.inference.hypotheses import INCOHERENT
from jaxflex.methods.field.problem import field_prior, fit_tile
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import PlaneOptions
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.selection import SelectionOptions
from jaxflex.models.smoothness import Smoothness, candidates
from jaxflex.physics.model import Model
from jaxflex.physics.plate import DEFAULT_PLATE
from jaxflex.prepare.checks import option_warnings
from jaxflex.prepare.ground import WGS84
from jaxflex.prepare.margins import MarginOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import UNRECORDED_OVERLAP, Chunk, plain
from jaxflex.run.devices import on_free_devices, worker_count
from jaxflex.run.fit import window_problem
from jaxflex.run.maps import plates
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.blending import FEWEST_DRAWS, Blend
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.covariates import Covariates
from jaxflex.run.maps.dataset import Layers
from jaxflex.run.maps.method import MapMethod, MapPlan, recorded_margins
from jaxflex.run.maps.tiling import Tiling, largest_tile, nodes_of, tiling_of
from jaxflex.windows.tile import FEWEST_CELLS, WAVES_ACROSS, Tile, check_waves

MOHO_DEPTHS = 36 / 7
"""The default shortest wavelength, in depths of the Moho: 180 km under a continent. Tiles then span 1920 km."""
LEAST_SHARE = 0.15
"""The share of a tile's cells that must hold data."""
KEPT_SAMPLES = 48
"""The number of points along each side of a tile at which a checkpoint records whether the data were used."""
OVERLAP = 0.4
TILES_AT_ONCE = 4
"""The number of tiles in one chunk, for each part that runs in parallel."""
MAX_DRAWN = 200_000_000
"""The maximum number of draws times nodes."""
MOST_DRAWS = 20_000
"""The maximum number of draws. However few the nodes, each draw needs a white field that covers the tiles."""


class Field(PhysicsOptions, SelectionOptions, MarginOptions, MapMethod):
    """The field method: the likelihood of a plate with a smooth field of Te, under loads whose power varies too.

    Args:
        min_wavelength: m. By default about five Moho depths, or what the grids resolve if that is longer.
        tile: the side of a tile in m; 10.7 times `min_wavelength` by default.
        correlation_length: the correlation length of log Te in the prior, m. By default the data choose it.
        variation: the standard deviation of log Te in the prior. By default the data choose it.
        covariates: grids by name, such as the seismic thickness of the lithosphere, heat flow or age. The prior's mean
            log Te is linear in them. The layers `slope_NAME` and `slope_NAME_stderr` give each fitted slope.
        overlap: the least share of a tile's width that it has in common with the next; 0.4 by default.
        draws: how many joint draws of Te from the posterior to keep, as `te_draws`.
        seed: the seed of those draws.
    """

    name = "field"
    windowed = False
    varies_by_tile: ClassVar[bool] = True
    """Whether the default Moho and the default band of a tile depend on its topography."""

    min_wavelength: float | None = None
    tile: float | None = None
    correlation_length: float | None = None
    variation: float | None = None
    overlap: float | None = None
    draws: int | None = None
    seed: int = 0
    covariates: Mapping[str, Any] | None = None

    def plan(self, area: Area) -> MapPlan:
        for name in ("min_wavelength", "tile", "correlation_length", "variation"):
            if (value := getattr(self, name)) is not None and as_scalar(value, name) <= 0:
                raise InputError(f"{name} must be positive, not {value:g}")
        survey = area.survey
        found_warnings = warned(option_warnings(self, survey.layout.spacing))
        overlap = OVERLAP if self.overlap is None else as_scalar(self.overlap, "overlap")
        if not 0.1 <= overlap <= 0.75:
            raise InputError(f"overlap is a share of a tile, from 0.1 to 0.75, not {overlap:g}")
        nodes = nodes_of(area)
        if self.draws is not None:
            _check_draws(as_count(self.draws, "draws"), nodes.chosen.size)
        as_count(self.seed, "seed", 0)
        shortest = self.min_wavelength or _default_min_wavelength(survey, nodes, self.varies_by_tile)
        size = largest_tile(survey, self.tile or WAVES_ACROSS * shortest)
        tiles = _Tiles(tiling_of(survey, nodes, size, overlap), self, shortest, area.land_only)
        drawn = [f"made {self.draws} joint draws with the seed {self.seed}"] if self.draws else []
        return MapPlan(
            tiles.tiling.nodes,
            tiles.estimate,
            layers=tiles.layers,
            remarks=tiles.remarks,
            tasks=len(tiles.tiling.centres),
            chunk_size=TILES_AT_ONCE * worker_count(),
            task_name="tile",
            settings={
                "min_wavelength": tiles.tile.shortest,
                "tile": size,
                **tiles.problem.model_keywords(),
                "margins": recorded_margins(survey, tiles.cutting["without_margins"]),
                "overlap": None if overlap == UNRECORDED_OVERLAP else overlap,
                "draws": None,  # They are made from the fitted tiles, so a checkpoint serves any.
                "seed": None,
                "covariates": None,
                **{
                    name: None
                    for name, value in plain(vars(PhysicsOptions())).items()
                    if value == plain(getattr(self, name))
                },
            },
            notes=(*found_warnings, *tiles.notes, *drawn, "At one of the tiles:", *tiles.example.notes),
        )

    def smoothnesses(self, shortest: float) -> Smoothness:
        """The candidate smoothnesses, among which the marginal likelihood chooses."""
        variation, length = candidates(shortest)
        return Smoothness(
            variation if self.variation is None else np.full_like(variation, self.variation),
            length if self.correlation_length is None else np.full_like(length, self.correlation_length),
        )


class EarlyField(Field):
    """The field as it was first released, for that release's checkpoints: all tiles share a Moho and a band."""

    varies_by_tile = False


def _check_draws(draws: int, nodes: int) -> None:
    fewer_nodes = "a longer step, such as 100 km, or a smaller region"
    if FEWEST_DRAWS * nodes > MAX_DRAWN:
        raise InputError(
            f"{nodes:,} nodes are too many for draws: a map holds up to {MAX_DRAWN:,} values, with at "
            f"least {FEWEST_DRAWS} at each node. Take {fewer_nodes}"
        )
    if draws > (most := min(MAX_DRAWN // nodes, MOST_DRAWS)):
        raise InputError(
            f"{draws:,} draws are too many: a map of {nodes:,} nodes holds up to {most:,}. Take fewer draws"
            + f", or {fewer_nodes}" * (draws <= MOST_DRAWS)
        )


def _default_min_wavelength(survey: Survey, nodes: Centers, varies_by_tile: bool) -> float:
    """The default shortest wavelength, m.

    The mean Moho of global grids is mostly oceanic, so land takes at least the usual continental depth.
    """
    is_land = survey.geographic and nodes.heights is not None and np.nanmedian(nodes.heights[nodes.chosen]) > 0
    has_floor = varies_by_tile and is_land and "moho_depth" in survey.field_names
    depth = max(survey.moho_depth, DEFAULT_PLATE.moho_depth * has_floor)
    return max(MOHO_DEPTHS * depth, FEWEST_CELLS * max(survey.layout.spacing))


class _Tiles:
    """Cuts, fits and blends the tiles of one map. One compiled program serves them all, with or without gaps."""

    def __init__(self, tiling: Tiling, options: Field, shortest: float, land_only: bool) -> None:
        self.tiling = tiling
        self.options = options
        survey = tiling.survey
        on_earth = survey.globe == WGS84 and survey.options.plate.surface_gravity == DEFAULT_PLATE.surface_gravity
        has_datum = on_earth and (survey.holds_sea or survey.geographic)
        self.cutting: dict[str, Any] = {
            "without_margins": options.excludes(options.chosen_load_model(survey.gravity_kind)),
            "wants_land": land_only,
            "own_moho": options.varies_by_tile and survey.has_default_moho and has_datum,
        }
        example = next(filter(None, map(self.cut, range(len(tiling.centres)))), None)
        if example is None:
            raise InputError(f"no tile has varying data in {LEAST_SHARE:.0%} of its cells or more")
        self.example = example
        if options.min_wavelength is None:
            shortest = max(shortest, example.resolved_wavelength, self._resolved_by_projection())
        geometry = checked_geometry(*survey.geometry(tiling.size))
        check_waves(shortest, geometry)

        shared = {
            name: getattr(options, name) for group in (SelectionOptions, PhysicsOptions) for name in names_in(group)
        }
        self.plane = PlaneOptions(min_wavelength=shortest, **shared)
        self.tile = cast(Tile(geometry, shortest), np.float32)  # Its large products are then twice as fast.
        self.problem = self.pose(example)
        if "te" not in self.problem.selection.free:
            raise InputError("the method 'field' maps Te, so te cannot be fixed")
        if options.priors and options.priors.get("te") is not None:
            # That prior is one on the map's mean, and must not hold each tile to it.
            others = {name: ends for name, ends in options.priors.items() if name != "te"}
            self.plane = dataclasses.replace(self.plane, priors=others)
        self.notes = list(warned(self.problem.prior_warnings()))
        self.covariates = Covariates.of(options.covariates, tiling, self.tile, self.notes)

    def _resolved_by_projection(self) -> float:
        """The shortest wavelength that every tile resolves, since the tiles share one band."""
        resolved: Callable[..., float] = getattr(self.tiling.survey.layout, "resolved_wavelength", lambda place: 0.0)
        return max(resolved(checked_place(centre, self.tiling.size, None)) for centre in self.tiling.centres)

    def cut(self, index: int) -> Pair | None:
        """The data of one tile, or None if it cannot be fitted."""
        try:
            pair = self.tiling.survey.cut(self.tiling.centres[index], self.tiling.size, **self.cutting)
        except InputError:
            return None
        enough = np.isfinite(pair.topography + pair.gravity).mean() >= LEAST_SHARE
        return pair if enough and not pair.proportional else None

    def pose(self, pair: Pair) -> Problem:
        """The window's problem on a tile. Under a deep Moho its band ends sooner than the map's."""
        plane = self.plane
        gravity_kind = self.tiling.survey.gravity_kind
        if self.options.min_wavelength is None and self.options.varies_by_tile:
            shortest = max(self.tile.shortest, pair.default_min_wavelength(gravity_kind, plane.fix))
            plane = dataclasses.replace(plane, min_wavelength=shortest)
        return window_problem(pair, gravity_kind, plane, Search())

    def fit(self, index: int) -> Chunk:
        pair = self.cut(index)
        return self._nothing if pair is None else self._fit(pair, has_data=True)

    @functools.cached_property
    def _nothing(self) -> Chunk:
        """Placeholder data for a tile that cannot be fitted: flat fields, whose fit fails at once."""
        return self._fit(self.example, has_data=False)

    def _fit(self, pair: Pair, has_data: bool) -> Chunk:
        fields = np.array([pair.topography, pair.gravity])
        kept = np.ones(fields.shape[1:]) if pair.left_out is None else 1.0 - pair.left_out
        kept = ndimage.zoom(ndimage.uniform_filter(kept, 5), KEPT_SAMPLES / np.array(kept.shape), order=1)
        with double_precision():
            fields = fields if has_data else np.zeros_like(fields)
            problem = self.pose(pair)
            found = fit_tile(problem, self.tile, fields, pair.sediment_relief)
        plate = problem.model.plate_at(problem.selection.fixed)
        return found | {"has_data": np.array(has_data), "kept": kept, "plate": plates.constants_of(plate)}

    def estimate(self, indices: np.ndarray) -> Chunk:
        return on_free_devices(self.fit, indices)

    def _uniform_plate(self, index: int, needs_fit: bool) -> list[Any]:
        """The `constants_of` a tile's plate. If it is fitted, as a uniform plate, its curvature follows them."""
        if (pair := self.cut(index)) is None:
            return (len(plates.UNITS) + 1) * [np.nan]
        problem = self.pose(pair)
        if not needs_fit:
            return [*plates.constants_of(problem.model.plate_at(problem.selection.fixed)), np.nan]
        estimate = LikelihoodFit(problem, (pair.topography, pair.gravity), pair.y, pair.x).estimates().estimate
        with double_precision():
            curvature = in_jax(Model.curvature, problem.model, *cast((estimate, *problem.domain.band()), np.float64))
        return [*plates.constants_of(problem.model.plate_at(estimate)), float(curvature)]

    def _completed(self, found: Chunk) -> Chunk:
        """Add a curvature and the plate's constants to every tile that has an estimate.

        A tile lacks them if an earlier release fitted it, or if its variable plate was not found.
        """
        count = len(self.tiling.centres)
        unknown = np.full(count, np.nan)
        table = np.c_[found.get("plate", np.full((count, len(plates.UNITS)), np.nan)), unknown]
        endings = ["", "_eroded"] if "pull_eroded" in found else [""]
        lacks_curvature = np.isnan(np.sum([found.get("curvature" + ending, unknown) for ending in endings], axis=0))
        for index in np.flatnonzero(found["sound"].astype(bool) & (lacks_curvature | np.isnan(table[:, 0]))).tolist():
            table[index] = self._uniform_plate(index, lacks_curvature[index])
        found = dict(found)
        for name, column in zip((*plates.UNITS, "curvature"), table.T, strict=True):
            for ending in endings:
                own = found.get(name + ending, unknown)
                found[name + ending] = np.where(np.isnan(own), column, own)
        return found

    def layers(self, found: Chunk) -> Layers:
        found = self._completed(found)
        prior = field_prior(self.problem, self.tile, self.options.smoothnesses(self.tile.shortest))
        blend = Blend(self.tiling, self.tile, found, prior, self.covariates, self.problem.parameters)
        with double_precision(), one_thread_each():
            return blend.layers(self.options.draws, self.options.seed)

    def remarks(self, found: Chunk, layers: Layers) -> Iterator[str]:
        if np.any(found.get("coherence", np.zeros(1)) > INCOHERENT):
            yield "in some tiles topography and gravity show no flexure at all: unless eroded, Te has no upper limit"
        if unmapped := int(np.isnan(layers["status"][0]).sum()):
            remark = (
                f"{unmapped:,} nodes have no estimate, as no tile about them has data in {LEAST_SHARE:.0%} of its cells"
            )
            if recorded_margins(self.tiling.survey, self.cutting["without_margins"]):
                remark += (
                    ". On an island or a narrow peninsula, little is left once the margin is left out. "
                    'margins="include" maps such places, but a margin biases Te low'
                )
            yield remark
