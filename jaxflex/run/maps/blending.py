"""The layers of a field, as the weighted mean of what its tiles say at each node."""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy import ndimage, special

from jaxflex._arrays import take
from jaxflex.inference.hypotheses import INCOHERENT
from jaxflex.inference.status import Status
from jaxflex.methods.field import posterior
from jaxflex.methods.field.posterior import AtPlaces, FieldPrior
from jaxflex.models.priors import Prior
from jaxflex.models.smoothness import Quadratic, Smoothness
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps.dataset import Layers, with_parting
from jaxflex.run.maps.tiling import OVERHANG, Reach, Tiling
from jaxflex.windows.tile import FIELD_WAVE, Tile

SAMPLES = 65
"""Points along each side of a tile, from which its posterior is carried to the nodes."""
UNSEEN = 1e-3
"""The factor on a tile's weight where it left the ground out. It then speaks only if no other does."""
WINDOW_ALONE = 0.03
"""Likewise, where the variable plate was not found, and only the window speaks."""
SHARED = 0.5
"""The part of the model's fault that the whole map shares.

On plates whose Te varies, all of it makes the ratios of regions too sure, and none of it the means of large ones.
"""
FEWEST_DRAWS = 200
"""That are made, however few are kept, so that their ranks are smooth."""


@dataclasses.dataclass(frozen=True)
class Blend:
    """The fitted tiles of a map. A checkpoint of an earlier release lacks some of their arrays.

    Attributes:
        candidates: the smoothnesses among which the data choose.
        on_mean: the user's prior on the map's mean log Te.
        bounds: those of Te.
        least_felt: the Te below which the band cannot tell plates apart.
    """

    tiling: Tiling
    tile: Tile
    found: Chunk
    candidates: Smoothness
    on_mean: Prior
    bounds: tuple[float, float]
    least_felt: float
    widening: float

    @property
    def endings(self) -> list[str]:
        """Those of the arrays of each reading."""
        return ["", "_eroded"] if "pull_eroded" in self.found else [""]

    def _of_tiles(self, name: str, *shape: int) -> np.ndarray:
        return self.found.get(name, np.full((len(self.tiling.centres), *shape), np.nan))

    def _evidence(self, ending: str) -> Quadratic:
        return Quadratic(self.found["information" + ending], self.found["pull" + ending])

    def _is_sound(self, ending: str) -> np.ndarray:
        return self.found["sound" + ending] & np.isfinite(self.found["information" + ending]).all(axis=(1, 2))

    def _window(self, ending: str) -> np.ndarray:
        """Te and its ends on each tile. Fields with no coherence are those of a plate of any great strength.

        Erosion takes the coherence from weak plates too. One that is seen to vary has shown its flexure all the same.
        """
        window = self._of_tiles("window" + ending, 3).copy()
        if not (ending == "_eroded" and self.priors[ending].smoothness.variation > posterior.NEARLY_UNIFORM):
            window[self._of_tiles("coherence") > INCOHERENT, 2] = np.nan
        window[window[:, 2] < self.least_felt, 1] = np.nan
        return window

    @functools.cached_property
    def sound(self) -> np.ndarray:
        """The tiles that speak. Where the variable plate was not found, the window does."""
        speaks = [self._is_sound(ending) | np.isfinite(self._window(ending)[:, 0]) for ending in self.endings]
        return np.flatnonzero(np.all(speaks, axis=0))

    @functools.cached_property
    def priors(self) -> dict[str, FieldPrior]:
        def likeliest(tiles: Quadratic) -> FieldPrior:
            if not len(tiles.pull):
                return FieldPrior(np.nan, Smoothness(np.nan, np.nan))
            overlap = self.tiling.multiplicity(len(tiles.pull))
            return posterior.likeliest_prior(tiles, self.tile.fields.modes, self.candidates, overlap, self.on_mean)

        return {ending: likeliest(take(self._evidence(ending), self._is_sound(ending))) for ending in self.endings}

    @functools.cached_property
    def erosion_probability(self) -> np.ndarray:
        """That of each tile, from even odds."""
        gain = self._of_tiles("log_evidence_eroded") - self._of_tiles("log_evidence")
        both_found = np.all([self._is_sound(ending) for ending in self.endings], axis=0)
        return np.nan_to_num(np.where(both_found | np.isnan(gain), special.expit(gain / self.widening), 0.5))

    @functools.cached_property
    def _reaches(self) -> dict[int, Reach]:
        def weighted(index: int) -> Reach:
            reach = self.tiling.reach(self.tiling.centres[index])
            kept = np.nan_to_num(self._of_tiles("kept", 2, 2)[index], nan=1)
            at = (reach.offsets / np.array(self.tiling.size)[:, None] + 0.5) * len(kept) - 0.5
            seen = ndimage.map_coordinates(kept, at, order=1, mode="nearest")
            is_found = self._is_sound(self._likelier(index))[index]
            return reach._replace(weights=reach.weights * (seen**2 + UNSEEN) * (1.0 if is_found else WINDOW_ALONE))

        return {index: weighted(index) for index in self.sound}

    def _mean(self, of_tile: Any, count: int) -> np.ndarray:
        """The weighted mean at each node of `of_tile(index, reach)`: `count` rows, by the nodes that it reaches."""
        sums = np.zeros((count, len(self.tiling.nodes)), np.float32 if count > 50 else float)
        weights = np.zeros(len(self.tiling.nodes), sums.dtype)
        for index, reach in self._reaches.items():
            sums[:, reach.nodes] += reach.weights * of_tile(index, reach)
            weights[reach.nodes] += reach.weights
        return sums / np.where(weights > 0, weights, np.nan)

    def _at_nodes(self, grids: Any, reach: Reach, order: int = 1) -> np.ndarray:
        """From the `SAMPLES` of a tile."""
        at = (2 * reach.offsets / (OVERHANG * np.array(self.tiling.size)[:, None]) + 1) * (SAMPLES - 1) / 2
        grids = np.reshape(grids, (-1, SAMPLES, SAMPLES))
        return np.array([ndimage.map_coordinates(grid, at, order=order, mode="nearest") for grid in grids])

    def _posteriors(self) -> list[AtPlaces]:
        """At the nodes: the whole, and then each reading if there are two."""
        modes = self.tile.fields.modes
        y, x = self._samples()
        basis = modes.at(np.repeat(y, SAMPLES), np.tile(x, SAMPLES))

        def reading(index: int, ending: str) -> AtPlaces:
            window = self._window(ending)[index]
            if not self._is_sound(ending)[index]:
                return posterior.of_window(window, self.bounds, max(self.tiling.size), basis[0])
            prior = self.priors[ending]
            normal = posterior.posterior_at(take(self._evidence(ending), index), modes, prior, self.widening, basis)
            return posterior.with_window(normal, window, prior, self.bounds, self.least_felt)

        def of_tile(index: int, reach: Reach) -> np.ndarray:
            readings = [reading(index, ending) for ending in self.endings]
            if len(readings) > 1:
                readings.insert(0, posterior.mixed(readings[0], readings[1], self.erosion_probability[index]))
            return self._at_nodes(readings, reach)

        count = 2 * len(self.endings) - 1
        return [AtPlaces(*each) for each in np.split(self._mean(of_tile, count * len(AtPlaces._fields)), count)]

    def _samples(self) -> list[np.ndarray]:
        """Their y and their x on the plate."""
        spans = zip(self.tile.fields.modes.lengths, self.tiling.size, strict=True)
        return [(length + np.linspace(-1, 1, SAMPLES) * OVERHANG * side) / 2 for length, side in spans]

    def _likelier(self, index: int) -> str:
        return "_eroded" if self.erosion_probability[index] > 0.5 else ""

    def _other_layers(self) -> Layers:
        y, x = self._samples()
        of_plate = self.tile.cosines.modes.on(y, x)

        def loads(index: int, reach: Reach) -> np.ndarray:
            coefficients = self.found["loads" + self._likelier(index)][index]
            is_found = self._is_sound(self._likelier(index))[index]
            return self._at_nodes(of_plate.synthesise(coefficients * is_found), reach, order=3)

        def constant(name: str, forth: Any = np.array, back: Any = np.array) -> np.ndarray:
            return back(self._mean(lambda i, _: forth(self._of_tiles(name + self._likelier(i))[i]), 1)[0])

        surface, buried = self._mean(loads, 2)
        surface, buried = np.where(surface == 0, np.nan, [surface, buried])
        layers = {"surface_load": (surface, "m"), "buried_load": (buried, "m")}
        layers["goodness_of_fit"] = constant("goodness_of_fit", lambda p: np.log(p + 1e-300), np.exp), ""
        layers["load_power_ratio"] = constant("load_power_ratio", np.log, np.exp), ""
        layers["curvature"] = constant("curvature"), "m-1"
        layers |= {name: (constant(name), "m") for name in ("load_depth", "moho_depth")}
        if len(self.endings) > 1:
            layers["erosion_probability"] = self._mean(lambda i, _: self.erosion_probability[i], 1)[0], ""
            layers["erosion"] = self._mean(lambda i, _: self.found["erosion_eroded"][i], 1)[0], ""
        return layers

    def _errors(self, count: int, seed: int) -> np.ndarray:
        """Joint draws of the error of log Te at the nodes, of about unit variance.

        One white field is shared by all tiles. Each passes it through the symmetric root of its own covariance, so that
        overlapping tiles err alike. What the widening adds is a fault of the model, and a part is drawn once for all.
        """
        rng = np.random.default_rng(seed)
        modes = self.tile.fields.modes
        middle = np.array(modes.lengths)[:, None] / 2
        y, x = self.tiling.scattered(FIELD_WAVE * self.tile.shortest / 3, 1.5 * middle.max())
        white = rng.standard_normal((len(y), count))

        def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
            values, vectors = np.linalg.eigh(matrix)
            return vectors * np.maximum(values, 1e-9 * values.max()) ** exponent @ vectors.T

        def of_tile(index: int, reach: Reach) -> np.ndarray:
            places = self.tiling.offsets(self.tiling.centres[index], y, x)
            inside = (abs(places) < middle).all(axis=0)
            waves = modes.at(*(places[:, inside] + middle))
            ending = self._likelier(index)
            covariance = np.diag(1.0 * (modes.k == 0))  # That of a uniform plate.
            if self._is_sound(ending)[index]:
                covariance = posterior.covariance_alone(take(self._evidence(ending), index), modes, self.priors[ending])
            gains = power(covariance, 0.5) @ modes.at(*(reach.offsets + middle))
            deviates = power(waves @ waves.T, -0.5) @ waves @ white[inside]
            return deviates.T.astype(np.float32) @ (gains / np.linalg.norm(gains, axis=0)).astype(np.float32)

        errors = self._mean(of_tile, count)
        errors /= np.sqrt(np.mean(errors**2, axis=0))
        return errors + np.float32(np.sqrt(SHARED * (self.widening - 1)) * rng.standard_normal((count, 1)))

    def layers(self, draws: int | None, seed: int) -> Layers:
        whole, *readings = self._posteriors()
        te, low, high = posterior.ends(whole, *self.bounds)
        tried = self.tiling.counts(np.flatnonzero(self.found["has_data"])) > 0
        status = np.where(np.isnan(low + high), Status.UNRESOLVED, Status.CONVERGED)
        smoothness = self.priors[self.endings[-1]].smoothness
        layers = {
            "te": (te, "m"),
            "te_low": (low, "m"),
            "te_high": (high, "m"),
            "status": (np.where(np.isfinite(te), status, np.where(tried, Status.FAILED, np.nan)), ""),
            "prior_share": (whole.prior_share, ""),
            "resolution": (whole.resolution, "m"),
            "variation": (smoothness.variation + 0 * te, ""),
            "correlation_length": (smoothness.length + 0 * te, "m"),
            **self._other_layers(),
        }
        for name, reading in zip(("te_fresh", "te_eroded"), readings, strict=False):
            found = posterior.ends(reading, *self.bounds)
            layers |= {name + end: (each, "m") for end, each in zip(("", "_low", "_high"), found, strict=True)}
        if draws:
            errors = self._errors(max(draws, FEWEST_DRAWS), seed)
            layers["te_draws"] = posterior.as_draws(errors, te, low, high, self.bounds)[:draws], "m"
        return with_parting(layers)
