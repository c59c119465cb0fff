"""The layers of a field map, as the weighted mean of its tiles' posteriors at each node."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, special

from jaxflex._arrays import take
from jaxflex.inference.status import Status
from jaxflex.inference.tile_evidence import NODES_EACH_SIDE, Evidence
from jaxflex.methods.field import posterior
from jaxflex.methods.field.pooling import WIDENING, FieldPrior, Pool, Tiles
from jaxflex.methods.field.posterior import AtPlaces, TileField
from jaxflex.models.parameters import Parameters
from jaxflex.models.smoothness import Quadratic, Smoothness
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps import plates
from jaxflex.run.maps.covariates import Covariates
from jaxflex.run.maps.dataset import Layers, with_disagreement
from jaxflex.run.maps.tiling import OVERHANG, Reach, Tiling
from jaxflex.windows.tile import FIELD_WAVE, Tile

SAMPLES = 65
"""Points along each side of a tile, from which its posterior is carried to the nodes."""
LEFT_OUT = 1e-3
"""The factor on a tile's weight at nodes that it left out. It then counts only where no other tile has data."""
FEWEST_DRAWS = 200
"""The least number of draws that are computed, so that their spread at each node is known."""


@dataclasses.dataclass(frozen=True)
class Blend:
    """The fitted tiles of a map. A checkpoint of an earlier release lacks some of their arrays.

    Attributes:
        parameters: the parameters of a tile. A bound of Te that the user stated ends an interval, which is then not
            open.
    """

    tiling: Tiling
    tile: Tile
    found: Chunk
    prior: FieldPrior
    covariates: Covariates
    parameters: Parameters

    @property
    def endings(self) -> list[str]:
        """The suffixes of the arrays' names: none without erosion, and `_eroded` if erosion was fitted too."""
        return ["", "_eroded"] if "pull_eroded" in self.found else [""]

    def _of_tiles(self, name: str, *shape: int) -> np.ndarray:
        return self.found.get(name, np.full((len(self.tiling.centres), *shape), np.nan))

    def _is_sound(self, ending: str) -> np.ndarray:
        return self.found["sound" + ending] & np.isfinite(self.found["information" + ending]).all(axis=(1, 2))

    @functools.cached_property
    def sound(self) -> list[int]:
        """The indices of the tiles that have an estimate."""
        return np.flatnonzero(np.all([self._is_sound(ending) for ending in self.endings], axis=0)).tolist()

    def _evidence(self, ending: str) -> Evidence:
        normal = Quadratic(self.found["information" + ending], self.found["pull" + ending])
        return Evidence(normal, self._of_tiles("curve" + ending, 2, 2 * NODES_EACH_SIDE + 1))

    @functools.cached_property
    def _inferred(self) -> list[tuple[Pool, dict[int, TileField]]]:
        """For each of `endings`: what the tiles share, and the posterior of each tile."""

        def infer(ending: str) -> tuple[Pool, dict[int, TileField]]:
            evidence, design = take((self._evidence(ending), self.covariates.design), np.array(self.sound))
            tiles = Tiles(evidence, design, self.prior, self.tiling.multiplicity(len(self.sound)))
            pool = tiles.pool()
            return pool, {index: tiles.posterior(pool, place) for place, index in enumerate(self.sound)}

        return [infer(ending) for ending in self.endings] if self.sound else []

    @functools.cached_property
    def erosion_probability(self) -> np.ndarray:
        """The posterior probability of erosion in each tile, from a prior probability of 1/2."""
        gain = self._of_tiles("log_evidence_eroded") - self._of_tiles("log_evidence")
        return np.nan_to_num(special.expit(gain / WIDENING), nan=0.5)

    def _likelier(self, index: int) -> str:
        return "_eroded" if self.erosion_probability[index] > 0.5 else ""

    @functools.cached_property
    def _reaches(self) -> dict[int, Reach]:
        def weighted(index: int) -> Reach:
            reach = self.tiling.reach(self.tiling.centres[index])
            kept = np.nan_to_num(self._of_tiles("kept", 2, 2)[index], nan=1)
            at = (reach.offsets / np.array(self.tiling.size)[:, None] + 0.5) * len(kept) - 0.5
            seen = ndimage.map_coordinates(kept, at, order=1, mode="nearest")
            return reach._replace(weights=reach.weights * (seen**2 + LEFT_OUT))

        return {index: weighted(index) for index in self.sound}

    def _mean(self, of_tile: Callable[[int, Reach], Any], count: int) -> np.ndarray:
        """The weighted mean at each node of `of_tile(index, reach)`: `count` rows, by the nodes that it reaches.

        A tile that gives only NaN is left out.
        """
        sums = np.zeros((count, len(self.tiling.nodes)), np.float32 if count > 50 else float)
        weights = np.zeros(len(self.tiling.nodes), sums.dtype)
        for index, reach in self._reaches.items():
            if not np.isnan(values := of_tile(index, reach)).all():
                sums[:, reach.nodes] += reach.weights * values
                weights[reach.nodes] += reach.weights
        return sums / np.where(weights > 0, weights, np.nan)

    def _samples(self) -> list[np.ndarray]:
        """The y and the x, on the plate, of the points at which a tile's posterior is sampled."""
        spans = zip(self.tile.fields.modes.lengths, self.tiling.size, strict=True)
        return [(length + np.linspace(-1, 1, SAMPLES) * OVERHANG * side) / 2 for length, side in spans]

    @functools.cached_property
    def _basis(self) -> np.ndarray:
        """The modes of log Te at the samples."""
        y, x = self._samples()
        return self.tile.fields.modes.at(np.repeat(y, SAMPLES), np.tile(x, SAMPLES))

    def _at_nodes(self, grids: Any, reach: Reach, order: int = 1) -> np.ndarray:
        """Interpolate grids from the `SAMPLES` of a tile to the nodes that it covers."""
        at = (2 * reach.offsets / (OVERHANG * np.array(self.tiling.size)[:, None]) + 1) * (SAMPLES - 1) / 2
        grids = np.reshape(grids, (-1, SAMPLES, SAMPLES))
        return np.array([ndimage.map_coordinates(grid, at, order=order, mode="nearest") for grid in grids])

    def _te_layers(self) -> Layers:
        """Te and its interval: from the whole posterior, and without and with erosion if both were fitted."""

        def of_tile(index: int, reach: Reach) -> np.ndarray:
            parts = [fields[index].at(self._basis) for _, fields in self._inferred]
            if len(parts) > 1:
                parts.insert(0, parts[0].mixed(parts[1], self.erosion_probability[index]))
            return self._at_nodes(parts, reach)

        names = ("te", "te_fresh", "te_eroded")[: 2 * len(self.endings) - 1]
        bounds = self.prior.bounds
        layers: dict[str, tuple[Any, str]] = {}
        blended = np.split(self._mean(of_tile, len(names) * len(AtPlaces._fields)), len(names))
        for name, rows in zip(names, blended, strict=True):
            found = AtPlaces(*rows)
            te, *ends = np.clip(found.ends(bounds), *self.parameters.te_bounds)
            open_end = np.where(self.parameters.stated_te_bounds(), self.parameters.te_bounds, np.nan)
            low, high = np.where(found.open_ends(bounds), open_end[:, None], ends)
            layers |= {name: (te, "m"), f"{name}_low": (low, "m"), f"{name}_high": (high, "m")}
        return layers

    def _prior_layers(self) -> Layers:
        """The fitted prior, and how much the data narrow it. With erosion, they come from the fit with erosion."""
        modes = self.tile.fields.modes
        smoothness = Smoothness(np.nan, np.nan)
        slopes = errors = np.full(len(self.covariates.scales), np.nan)
        if self.sound:
            pool = self._inferred[-1][0]
            smoothness = Smoothness(*(pool.probabilities @ each for each in self.prior.candidates))
            slopes, errors = pool.slopes()
        deviations = smoothness.deviations(modes)

        def of_tile(index: int, reach: Reach) -> np.ndarray:
            normal = take(self._evidence(self._likelier(index)).normal, index)
            area = modes.lengths[0] * modes.lengths[1]
            return self._at_nodes(posterior.resolving_power(normal, deviations, self._basis, area), reach)

        prior_share, resolution = self._mean(of_tile, 2)
        constants = {"variation": (smoothness.variation, ""), "correlation_length": (smoothness.length, "m")}
        for (name, scale), slope, error in zip(self.covariates.scales.items(), slopes, errors, strict=True):
            constants |= {f"slope_{name}": (slope / scale, ""), f"slope_{name}_stderr": (error / scale, "")}
        layers = {name: (value + 0 * resolution, unit) for name, (value, unit) in constants.items()}
        return {"prior_share": (prior_share, ""), "resolution": (resolution, "m"), **layers}

    def _other_layers(self) -> Layers:
        y, x = self._samples()
        of_plate = self.tile.cosines.modes.on(y, x)

        def loads(index: int, reach: Reach) -> np.ndarray:
            return self._at_nodes(of_plate.synthesise(self.found["loads" + self._likelier(index)][index]), reach, 3)

        def constant(name: str, forth: Any = np.array, back: Any = np.array) -> np.ndarray:
            return back(self._mean(lambda i, _: forth(self._of_tiles(name + self._likelier(i))[i]), 1)[0])

        surface, buried = self._mean(loads, 2)
        layers = {"surface_load": (surface, "m"), "buried_load": (buried, "m")}
        layers["goodness_of_fit"] = constant("goodness_of_fit", lambda p: np.log(p + 1e-300), np.exp), ""
        layers["load_power_ratio"] = constant("load_power_ratio", np.log, np.exp), ""
        layers["curvature"] = constant("curvature"), "m-1"
        layers |= {name: (constant(name), "m") for name in ("load_depth", "moho_depth")}
        for name in plates.varying(self.tiling.survey):
            layers[name] = constant(name), plates.UNITS[name]
        for name, unit in (("mantle_uplift", "m"), ("sediment_error", "")):
            if np.isfinite(self._of_tiles(name)).any():
                layers[name] = constant(name, np.log, np.exp), unit
        if len(self.endings) > 1:
            layers["erosion_probability"] = self._mean(lambda i, _: self.erosion_probability[i], 1)[0], ""
            layers["erosion"] = self._mean(lambda i, _: self.found["erosion_eroded"][i], 1)[0], ""
        return layers

    def _draws(self, count: int, seed: int) -> np.ndarray:
        """Joint draws of Te at the nodes. One white field drives the draws of all tiles."""
        rng = np.random.default_rng(seed)
        modes = self.tile.fields.modes
        middle = np.array(modes.lengths)[:, None] / 2
        y, x = self.tiling.scattered(FIELD_WAVE * self.tile.shortest / 3, 1.5 * middle.max())
        white = rng.standard_normal((len(y), count))
        chooses_erosion = rng.random(count)

        def of_tile(index: int, reach: Reach) -> np.ndarray:
            places = self.tiling.offsets(self.tiling.centres[index], y, x)
            inside = (abs(places) < middle).all(axis=0)
            waves = modes.at(*(places[:, inside] + middle))
            deviates = posterior.symmetric_power(waves @ waves.T, -0.5) @ waves @ white[inside]
            drawn = [fields[index].draws(deviates) for _, fields in self._inferred]
            coefficients = np.where(chooses_erosion < self.erosion_probability[index], drawn[-1], drawn[0])
            log_te = coefficients.T.astype(np.float32) @ modes.at(*(reach.offsets + middle)).astype(np.float32)
            return np.vstack([log_te, log_te.std(axis=0)])

        blended = self._mean(of_tile, count + 1)
        log_te, spread = blended[:-1], blended[-1]
        # Overlapping tiles hold the same data, so their mean must not be surer than each of them is.
        centre = log_te.mean(axis=0)
        log_te = centre + (log_te - centre) * (spread / log_te.std(axis=0))
        return np.exp(np.clip(log_te, *np.array(self.prior.bounds, np.float32)))

    def layers(self, draws: int | None, seed: int) -> Layers:
        layers = dict(self._te_layers())
        te, low, high = (layers[name][0] for name in ("te", "te_low", "te_high"))
        tried = self.tiling.counts(np.flatnonzero(self.found["has_data"])) > 0
        is_bounded = (low > self.parameters.te_bounds[0]) & (high < self.parameters.te_bounds[1])
        status = np.where(~is_bounded, Status.UNRESOLVED, Status.CONVERGED)
        layers["status"] = np.where(np.isfinite(te), status, np.where(tried, Status.FAILED, np.nan)), ""
        layers |= {**self._prior_layers(), **self._other_layers()}
        if draws:
            layers["te_draws"] = self._draws(max(draws, FEWEST_DRAWS), seed)[:draws], "m"
        return with_disagreement(layers)
