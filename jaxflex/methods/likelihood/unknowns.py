"""The priors of a fit, and how much each nuisance parameter widens the interval of Te."""

from typing import Any

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.physics.mantle import MANTLE_PARAMETERS

GROUPS = {
    "load_spectra": ("surface_departure", "buried_departure", "load_smoothness", "load_range", "load_ratio_slope"),
    "unexpressed_load_ratio": ("unexpressed_load_ratio", "unexpressed_tilt"),
    "mantle": MANTLE_PARAMETERS,
}
"""Nuisance parameters that are reported together as one group."""
NEVER_KNOWN = ("te", "load_variance", "load_power_ratio")


def _priors(problem: Problem) -> dict[str, dict[str, Any]]:
    """The range that holds 95% of each prior, in SI, and the parameter that it is a multiple of, if any."""
    stated = {}
    for name, (parameter, prior, relative_to) in problem.beliefs().items():
        if prior and parameter.reported and not np.ndim(prior.mean) and (ends := prior.range()):
            values = np.clip(parameter.value(np.array(ends)), parameter.lower, parameter.upper)
            stated[name] = {"range": values.tolist(), "times": relative_to}
    return stated


def _costs(fit: LikelihoodFit) -> dict[str, float]:
    """The fraction by which the interval of log Te would narrow if each nuisance parameter were known."""
    owners = np.array(fit.likelihood.parameters.owners)
    information = fit.posterior.uncertainty.information
    if owners[0] != "te" or fit.posterior.failed() or not np.isfinite(information).all():
        return {}

    def error_of_te(known: tuple[str, ...]) -> float:
        kept = ~np.isin(owners, known)
        return float(np.sqrt(np.linalg.pinv(information[np.ix_(kept, kept)], hermitian=True)[0, 0]))

    grouped = {name for group in GROUPS.values() for name in group}
    single = [str(name) for name in owners if name not in grouped and name not in NEVER_KNOWN]
    unknowns: dict[str, tuple[str, ...]] = {name: (name,) for name in single}
    unknowns |= {name: group for name, group in GROUPS.items() if np.isin(group, owners).any()}
    costs = {name: max(1 - error_of_te(group) / error_of_te(()), 0.0) for name, group in unknowns.items()}
    return dict(sorted(costs.items(), key=lambda item: -item[1]))


def unknowns_of(fit: LikelihoodFit) -> dict[str, Any]:
    """`priors`, and under the flexible model the `widening` and the `costs`, largest first. Ready for JSON."""
    with double_precision():
        priors = _priors(fit.problem)
        if not (load_model := fit.problem.question.load_model).is_calibrated:
            return {"priors": priors} if priors else {}
        return {"priors": priors, "widening": float(load_model.widening), "costs": _costs(fit)}
