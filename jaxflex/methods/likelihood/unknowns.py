"""What a fit did not know: its priors, and what each unknown costs the interval of Te."""

from typing import Any

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex.inference.estimates import has_failed
from jaxflex.methods.likelihood.fit import LikelihoodFit

GROUPS = {
    "load_spectra": ("surface_departure", "buried_departure", "load_smoothness", "load_range", "load_ratio_slope"),
    "unexpressed_load_ratio": ("unexpressed_load_ratio", "unexpressed_tilt"),
}
"""Parameters that make one unknown together."""
NEVER_KNOWN = ("te", "load_variance", "load_power_ratio")


def _priors(fit: LikelihoodFit) -> dict[str, dict[str, Any]]:
    """The range that holds 95% of each prior, in SI, and the parameter that it is a multiple of, if any."""
    problem = fit.problem
    table = problem.selection.table(problem.model)
    priors = {}
    for name in problem.selection.free:
        parameter = table[name]
        if parameter.reported and parameter.prior is not None and (ends := parameter.prior.range()) is not None:
            values = np.clip([float(parameter.value(end)) for end in ends], parameter.lower, parameter.upper)
            priors[name] = {"range": values.tolist(), "times": parameter.prior_relative_to}
    return priors


def _costs(fit: LikelihoodFit) -> dict[str, float]:
    """The share by which the interval of log Te would narrow, near the estimate, if each unknown were known."""
    owners = np.array(fit.maximum.objective.family.parameters.owners)
    information = np.asarray(fit.maximum.information)
    if owners[0] != "te" or has_failed(fit.maximum) or not np.isfinite(information).all():
        return {}

    def error_of_te(known: tuple[str, ...]) -> float:
        kept = ~np.isin(owners, known)
        return float(np.sqrt(np.linalg.pinv(information[np.ix_(kept, kept)], hermitian=True)[0, 0]))

    grouped = {name for group in GROUPS.values() for name in group}
    single = [str(name) for name in owners if name not in grouped and name not in NEVER_KNOWN]
    unknowns: dict[str, tuple[str, ...]] = {name: (name,) for name in single}
    unknowns |= {name: group for name, group in GROUPS.items() if name in owners or name == "load_spectra"}
    costs = {name: max(1 - error_of_te(group) / error_of_te(()), 0.0) for name, group in unknowns.items()}
    return dict(sorted(costs.items(), key=lambda item: -item[1]))


def unknowns_of(fit: LikelihoodFit) -> dict[str, Any]:
    """`priors`, and under the flexible model the `widening` and the `costs`, largest first. Ready for JSON."""
    with double_precision():
        priors = _priors(fit)
        if (ignorance := fit.problem.model.ignorance) is None:
            return {"priors": priors} if priors else {}
        return {"priors": priors, "widening": float(ignorance.widening), "costs": _costs(fit)}
