"""The problem of one tile: a window's model and priors, with the tile's likelihood and Laplace's inference."""

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array
from jaxflex.inference.laplace import Laplace
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.windows.tile import Tile

PROBES = 96
"""Random vectors in the trace of the score. They add 1 / PROBES to the variance of an estimate."""
TOLERANCE = 1.5


def tile_likelihood(
    problem: Problem, tile: Tile, fields: Float[np.ndarray, "fields y x"], probes: int | None = PROBES
) -> TileLikelihood:
    """That of some fields with gaps. `problem` is the one of a full window of their size."""
    bridged, gaps = tile.bridged(fields)
    problem, data = problem.with_data(*bridged, xp=np)
    family, scaled, sound = problem.scaled(data)
    whittle = problem.likelihood_of(family, scaled, sound)
    assert isinstance(whittle, Whittle)
    return TileLikelihood.of(whittle, tile, tile.combinations(gaps), scaled, probes)


def fit_tile(likelihood: TileLikelihood, widening: float) -> dict[str, Array]:
    """The likelihood of the modes of log Te to second order about the best fit, with the loads."""
    posterior = Laplace(TOLERANCE, widening)(likelihood)
    return {**posterior.evidence._asdict(), "loads": likelihood.loads(posterior.point), "sound": ~posterior.failed()}
