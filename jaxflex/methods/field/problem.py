"""The problem of one tile: a window's model and priors, with the tile's likelihood and Laplace's inference."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxflex._arrays import Array, take
from jaxflex.inference.hypotheses import coherence_test
from jaxflex.inference.laplace import Laplace
from jaxflex.inference.marginal import MarginalPosterior
from jaxflex.inference.tile_evidence import Evidence, evidence_of
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.methods.field.pooling import FieldPrior
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.models.priors import Prior
from jaxflex.models.smoothness import Smoothness
from jaxflex.physics.erosion import FittedErosion
from jaxflex.windows.tile import Tile

PROBES = 64
"""Random vectors in the trace of the score. They add 1 / PROBES to the variance of an estimate."""
TOLERANCE = 1.5
REPORTED = ("load_power_ratio", "load_depth", "moho_depth", "erosion", "mantle_uplift", "sediment_error")
"""The parameters of a tile that a map keeps, where they are fitted."""


def tile_likelihood(problem: Problem, data: Sequence[Array], tile: Tile, probes: int | None = PROBES) -> TileLikelihood:
    """The likelihood of a tile's fields, with the gaps and the band of `problem`, which must have their precision."""
    family, fields, sound = problem.scaled(data)
    whittle = problem.likelihood_of(family, fields, sound)
    gaps = np.zeros(fields.shape[1:], bool)
    if (mask := getattr(problem.domain, "mask", None)) is not None:
        fields, gaps = tile.bridged(np.where(mask, fields, np.nan))
    combinations = tile.turned_to(tile.combinations(gaps, problem.domain.span()[0]), fields[0])
    return TileLikelihood.of(whittle, tile, combinations.astype(fields.dtype), fields, probes)


def field_prior(problem: Problem, tile: Tile, candidates: Smoothness) -> FieldPrior:
    """The prior on the field of log Te, with the bounds and the prior that a problem has on Te."""
    parameters = problem.parameters
    index = parameters.index("te")
    on_te = Prior() if parameters.prior is None else take(parameters.prior, index)
    return FieldPrior(tile.fields.modes, candidates, (parameters.lower[index], parameters.upper[index]), on_te)


def erosion_variants(problem: Problem) -> list[Problem]:
    """One problem, or two if erosion is unknown: one without erosion, and one with the eroded fraction fitted."""
    if not problem.question.histories:
        return [problem]
    eroded = dataclasses.replace(problem.question.physics, erosion=FittedErosion())
    return [problem.but(histories=None), problem.but(histories=None, physics=eroded)]


def _fitted(problem: Problem, likelihood: TileLikelihood) -> dict[str, Array]:
    """The evidence on log Te, and what else a map keeps.

    Where the variable plate is not found, as on one too weak for the band, the evidence is that of a uniform plate.
    """
    inference = Laplace(TOLERANCE, problem.question.load_model.widening)
    posterior = inference(likelihood)
    evidence = evidence_of(posterior, inference)
    is_found = sound = not posterior.failed()
    if (
        not is_found
        and isinstance(window := problem.inference(likelihood.pilot), MarginalPosterior)
        and not window.failed()
    ):
        evidence = Evidence.of_window(window.curve, likelihood.tile.means_over_data())
        sound = True
    parameters = likelihood.parameters
    values = parameters.named(parameters.entrywise(posterior.point)[0])
    loads, curvature, test = likelihood.examine(posterior.point)
    others = {"loads": loads, "goodness_of_fit": test, "curvature": curvature}
    others |= {name: values.get(name, np.nan) for name in REPORTED}
    others["log_evidence"] = posterior.uncertainty.log_likelihood
    others = {name: np.where(is_found, each, np.nan) for name, each in others.items()}
    information, score = evidence.normal
    # These keys are those of checkpoints, which have always stored the score as "pull".
    return {"information": information, "pull": score, "curve": evidence.curve, "sound": np.array(sound), **others}


def fit_tile(problem: Problem, tile: Tile, fields: np.ndarray, sediments: np.ndarray | None) -> dict[str, Array]:
    """Fit a tile and return its named arrays. If erosion is unknown, those of the fit with erosion end in `_eroded`.

    `sediments` is the weight of the mapped sediments, as equivalent topography in m.
    """
    found: dict[str, Array] = {}
    for ending, variant in zip(("", "_eroded"), erosion_variants(problem), strict=False):
        variant, data = variant.with_data(*fields, xp=np)
        likelihood = tile_likelihood(variant, data, tile)
        if sediments is not None and "sediment_error" in (*variant.selection.free, *variant.selection.fixed):
            likelihood = dataclasses.replace(likelihood, sediment_power=tile.local_power(sediments))
        found |= {name + ending: each for name, each in _fitted(variant, likelihood).items()}
    return found | {"coherence": np.array(coherence_test(likelihood.pilot).p_value)}
