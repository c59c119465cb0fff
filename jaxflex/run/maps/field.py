"""A map from the likelihood of a plate whose Te varies, in overlapping tiles that share one prior."""

from collections.abc import Callable

import jax
import numpy as np
from scipy import ndimage

from jaxflex._arrays import as_scalar, cast, double_precision, take
from jaxflex._errors import InputError
from jaxflex._keywords import names_in
from jaxflex._notes import warned
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model
from jaxflex.inference.status import Status
from jaxflex.methods.field.posterior import AtPlaces, interval, likeliest_prior, posterior_at
from jaxflex.methods.field.problem import fit_tile, tile_likelihood
from jaxflex.methods.likelihood.options import PlaneOptions, plane_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.selection import SelectionOptions
from jaxflex.models.smoothness import Quadratic, Smoothness, candidates
from jaxflex.prepare.lengths import option_doubts
from jaxflex.prepare.margins import MarginOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import Chunk, plain
from jaxflex.run.devices import in_turn
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.dataset import Layers
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.maps.tiling import OVERHANG, Tiling, largest_tile, tiling_of
from jaxflex.windows.tile import WAVES_ACROSS, Tile

MOHO_DEPTHS = 36 / 7
"""The default shortest wavelength, in depths of the Moho: 180 km under a continent. Tiles then span 1920 km."""
FEWEST_CELLS = 4
"""In the shortest wavelength."""
WAVES_ALLOWED = (4, 16)
"""How many of the shortest waves a tile may be wide. At the most, one takes about ten times the usual time."""
LEAST_SHARE = 0.15
"""The share of a tile's cells that must hold data."""
SAMPLES = 81
"""Points along each side of a tile, from which its posterior is carried to the nodes."""


class Field(PhysicsOptions, SelectionOptions, MarginOptions, MapMethod):
    """One likelihood of a variable plate, with a smooth field of Te and loads whose power varies too.

    Args:
        min_wavelength: m. By default about five Moho depths, or what the grids resolve if that is longer.
        tile: the side of a tile in m; 10.7 times `min_wavelength` by default.
        correlation_length: of log Te in the prior, m. By default the data choose it.
        variation: the standard deviation of log Te in the prior. By default the data choose it.
    """

    name = "field"
    windowed = False

    min_wavelength: float | None = None
    tile: float | None = None
    correlation_length: float | None = None
    variation: float | None = None

    def plan(self, area: Area) -> MapPlan:
        for name in ("min_wavelength", "tile", "correlation_length", "variation"):
            if (value := getattr(self, name)) is not None and as_scalar(value, name) <= 0:
                raise InputError(f"{name} must be positive, not {value:g}")
        survey = area.survey
        doubts = warned(option_doubts(self, survey.layout.spacing))
        shortest = self.min_wavelength or _default_min_wavelength(survey)
        size = largest_tile(survey, self.tile or WAVES_ACROSS * shortest)
        tiles = _Tiles(tiling_of(area, size), self, shortest)
        return MapPlan(
            tiles.tiling.nodes,
            tiles.estimate,
            layers=tiles.layers,
            tasks=len(tiles.tiling.centres),
            chunk_size=jax.process_count(),
            task_name="tile",
            settings={
                "min_wavelength": tiles.tile.shortest,
                "tile": size,
                "load_model": tiles.problem.load_model,
                **{
                    name: None
                    for name, value in plain(vars(PhysicsOptions())).items()
                    if value == plain(getattr(self, name))
                },
            },
            notes=(*doubts, "At one of the tiles:", *tiles.example.notes),
        )

    def smoothnesses(self, shortest: float) -> Smoothness:
        """Those among which the data choose."""
        variation, length = candidates(shortest)
        return Smoothness(
            variation if self.variation is None else np.full_like(variation, self.variation),
            length if self.correlation_length is None else np.full_like(length, self.correlation_length),
        )


def _default_min_wavelength(survey: Survey) -> float:
    return max(MOHO_DEPTHS * survey.moho_depth, FEWEST_CELLS * max(survey.layout.spacing))


class _Tiles:
    """Cuts, fits and blends the tiles of one map. One compiled program serves them all, with or without gaps."""

    def __init__(self, tiling: Tiling, options: Field, shortest: float) -> None:
        self.tiling = tiling
        self.options = options
        survey = tiling.survey
        example = next(filter(None, map(self.cut, range(len(tiling.centres)))), None)
        if example is None:
            raise InputError(f"no tile has varying data in {LEAST_SHARE:.0%} of its cells or more")
        self.example = example
        if options.min_wavelength is None:
            shortest = max(shortest, example.resolved_wavelength, self._resolved_by_projection())
        geometry = checked_geometry(*survey.geometry(tiling.size))
        _check_waves(shortest, tiling.size, geometry.spacing)

        shared = {
            name: getattr(options, name) for group in (SelectionOptions, PhysicsOptions) for name in names_in(group)
        }
        self.plane = PlaneOptions(min_wavelength=shortest, **shared)
        self.geometry = geometry
        self.problem = self.pose(example)
        if "te" not in self.problem.selection.free:
            raise InputError("the method 'field' maps Te, so te cannot be fixed")
        self.tile = cast(Tile(geometry, shortest), np.float32)  # Its large products are then twice as fast.

    def _resolved_by_projection(self) -> float:
        """Tiles share a band. Where the scale varies, the coarsest of them ends it."""
        resolved: Callable[..., float] = getattr(self.tiling.survey.layout, "resolved_wavelength", lambda place: 0.0)
        return max(resolved(checked_place(centre, self.tiling.size, None)) for centre in self.tiling.centres)

    def cut(self, index: int) -> Pair | None:
        """None where a tile cannot be fitted."""
        try:
            pair = self.tiling.survey.cut(self.tiling.centres[index], self.tiling.size)
        except InputError:
            return None
        enough = np.isfinite(pair.topography + pair.gravity).mean() >= LEAST_SHARE
        return pair if enough and not pair.proportional else None

    def pose(self, pair: Pair) -> Problem:
        gravity_kind = self.tiling.survey.gravity_kind
        model = plane_model(self.geometry, gravity_kind, pair.plate, pair.observation_height, self.plane)
        return plane_problem(model, self.geometry, None, self.plane, Search())

    def fit(self, index: int) -> Chunk:
        """Flat fields stand for a tile that cannot be fitted, and fail at once."""
        pair = self.cut(index)
        ground = pair or self.example
        fields = np.array([ground.topography, ground.gravity])
        problem = self.pose(ground)
        with double_precision():
            likelihood = tile_likelihood(problem, self.tile, fields if pair else np.zeros_like(fields))
            return fit_tile(likelihood, problem.question.load_model.widening) | {"has_data": np.array(pair is not None)}

    def estimate(self, indices: np.ndarray) -> Chunk:
        return in_turn(self.fit, indices)

    def layers(self, found: Chunk) -> Layers:
        sound = np.flatnonzero(found["sound"] & np.isfinite(found["information"]).all(axis=(1, 2)))
        tried = self.tiling.counts(np.flatnonzero(found["has_data"])) > 0
        with double_precision():
            smoothness, (log_te, variance, prior_share, resolution, surface, buried) = self._blended(found, sound)

        te = self.problem.beliefs()["te"].parameter
        low, high = interval(log_te, variance, self.problem.question.load_model.widening)
        status = np.where((low < te.lower) | (high > te.upper), Status.UNRESOLVED, Status.CONVERGED)
        has_value = np.isfinite(log_te)
        return {
            "te": (np.clip(np.exp(log_te), te.lower, te.upper), "m"),
            "te_low": (np.where(low < te.lower, np.nan, np.minimum(low, te.upper)), "m"),
            "te_high": (np.where(high > te.upper, np.nan, np.maximum(high, te.lower)), "m"),
            "status": (np.where(has_value, status, np.where(tried, Status.FAILED, np.nan)), ""),
            "prior_share": (prior_share, ""),
            "resolution": (resolution, "m"),
            "surface_load": (surface, "m"),
            "buried_load": (buried, "m"),
            "variation": (np.where(has_value, smoothness.variation, np.nan), ""),
            "correlation_length": (np.where(has_value, smoothness.length, np.nan), "m"),
        }

    def _blended(self, found: Chunk, sound: np.ndarray) -> tuple[Smoothness, np.ndarray]:
        """The smoothness, and at each node the weighted mean over tiles of `AtPlaces` and of the two loads."""
        sums = np.zeros((len(AtPlaces._fields) + 2, len(self.tiling.nodes)))
        weights = np.zeros(len(self.tiling.nodes))
        if not sound.size:
            return Smoothness(np.nan, np.nan), sums * np.nan
        overlap = self.tiling.overlap(sound)
        modes = self.tile.fields.modes
        evidence = Quadratic(found["information"], found["pull"])
        chosen = take(evidence, sound)
        prior = likeliest_prior(chosen, modes, self.options.smoothnesses(self.tile.shortest), overlap)

        reaches = OVERHANG * np.array(self.tiling.size) / 2
        y, x = (
            length / 2 + np.linspace(-1, 1, SAMPLES) * reach
            for length, reach in zip(modes.lengths, reaches, strict=True)
        )
        basis = modes.at(np.repeat(y, SAMPLES), np.tile(x, SAMPLES))
        of_plate = self.tile.cosines.modes.on(y, x)
        for index in sound:
            posterior = posterior_at(take(evidence, index), modes, prior, basis)
            grids = [*np.reshape(posterior, (-1, SAMPLES, SAMPLES)), *map(of_plate.synthesise, found["loads"][index])]
            reach = self.tiling.reach(self.tiling.centres[index])
            at = (reach.offsets / reaches[:, None] + 1) * (SAMPLES - 1) / 2
            sums[:, reach.nodes] += reach.weights * np.array(
                [ndimage.map_coordinates(grid, at, mode="nearest") for grid in grids]
            )
            weights[reach.nodes] += reach.weights
        return Smoothness(*map(float, prior.smoothness)), sums / np.where(weights > 0, weights, np.nan)


def _check_waves(shortest: float, size: tuple[float, float], spacing: tuple[float, float]) -> None:
    fewest, most = WAVES_ALLOWED
    if shortest < 2 * max(spacing):
        raise InputError(f"min_wavelength is in m, and must span two cells of {max(spacing):g} m, not {shortest:g}")
    if min(size) < fewest * shortest or max(size) > most * shortest:
        raise InputError(
            f"a tile must be {fewest} to {most} times as wide as min_wavelength, {shortest / 1e3:.4g} km, and here it "
            f"is {size[0] / 1e3:.4g} x {size[1] / 1e3:.4g} km: change tile or min_wavelength, or give larger grids"
        )
