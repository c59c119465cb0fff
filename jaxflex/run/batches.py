"""Solving many separate fits with one compiled program."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxflex._arrays import double_precision, take
from jaxflex.inference.posterior import Inference
from jaxflex.inference.status import Status
from jaxflex.likelihoods.whittle import Linearised, Sampling, Sandwich
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import for_each_member
from jaxflex.run.summary import COLUMNS, map_arrays

SPARE = 8
"""Rows and nodes that are added when a fit needs a larger program, so that later ones seldom need another."""


def _solve(shared: tuple[Inference, Sampling, Sandwich, Any], arrays: Any) -> tuple[dict[str, jax.Array], Linearised]:
    inference, sampling, errors, static = shared
    whittle = dataclasses.replace(eqx.combine(arrays, static), sampling=sampling, errors=errors)
    posterior = inference(whittle)
    return map_arrays(posterior), whittle.linearised(posterior.point)


def _is_alone(fit: LikelihoodFit) -> bool:
    """Whether a fit is solved alone, for its large arrays: the exact likelihood has them, and full errors with gaps."""
    return fit.likelihood is not fit.whittle or (not fit.whittle.is_plain and bool(np.isnan(fit.fields).any()))


class Batcher:
    """Solves the fits of a map. Their likelihoods are a few small arrays each, whatever their windows and gaps."""

    def __init__(self, usual: Problem) -> None:
        self.usual = usual
        self.size = np.array([len(usual.band.rows.nodes), len(usual.band.weight)])

    def solve(self, fits: Sequence[LikelihoodFit | None], length: int) -> Chunk:
        """The arrays of up to `length` fits, with the p-value of each. Where there is no fit they are NaN."""
        chunk: Chunk = {name: np.full(len(fits), np.nan) for name in ("goodness_of_fit", "log_likelihood", "status")}
        chunk["te"] = np.full((len(fits), len(COLUMNS)), np.nan)

        def keep(place: int, fit: LikelihoodFit, found: Chunk, there: Linearised) -> None:
            for name, values in found.items():
                chunk.setdefault(name, np.full((len(fits), *np.shape(values)), np.nan))[place] = values
            if found["status"] != Status.FAILED:
                chunk["goodness_of_fit"][place] = fit.test(there, rough=True).p_value

        alike: dict[Any, dict[int, LikelihoodFit]] = collections.defaultdict(dict)
        with double_precision():
            for place, fit in enumerate(fits):
                if fit is not None and _is_alone(fit):
                    there = fit.whittle.linearised(fit.posterior.point)
                    keep(place, fit, jax.device_get(map_arrays(fit.posterior)), there)
                elif fit is not None:
                    parts = fit.problem.sampling, fit.problem.question.errors, fit.problem.parameters.prior
                    alike[jax.tree.structure(parts)][place] = fit
            for group in alike.values():
                found, there = self._together(list(group.values()), length)
                for member, (place, fit) in enumerate(group.items()):
                    keep(place, fit, take(found, member), fit.whittle.unpadded(take(there, member)))
        return chunk

    def _together(self, fits: list[LikelihoodFit], length: int) -> tuple[Chunk, Linearised]:
        needed = np.max([(len(fit.whittle.rows.nodes), len(fit.whittle.weight)) for fit in fits], axis=0)
        if (needed > self.size).any():
            self.size = np.maximum(self.size, needed + SPARE)
        first = fits[0].whittle
        members = [
            dataclasses.replace(fit.whittle.padded(*self.size), sampling=Sampling(), errors=Sandwich()) for fit in fits
        ]
        # The batch is filled with a likelihood that has nothing to fit, and ends at once.
        members += [dataclasses.replace(members[0], valid=np.array(False))] * (length - len(fits))
        static = eqx.filter(members[0], eqx.is_array, inverse=True)
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(eqx.filter(each, eqx.is_array) for each in members))
        shared = fits[0].inference, first.sampling, first.errors, static
        return for_each_member(_solve, shared, stacked, self.usual.batch_size())
