"""What a fit did not know: its priors, and what each unknown costs the interval of Te."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import double_precision
from jaxflex.inference.compiling import quickly_compiled
from jaxflex.inference.estimates import has_failed
from jaxflex.inference.parameters import Parameters
from jaxflex.methods.likelihood.fit import LikelihoodFit

GROUPS = {
    "load_spectra": ("surface_departure", "buried_departure", "load_smoothness", "load_range", "load_ratio_slope"),
    "unexpressed_load_ratio": ("unexpressed_load_ratio", "unexpressed_tilt"),
}
"""Parameters that make one unknown together."""
NEVER_KNOWN = ("te", "load_variance", "load_power_ratio")


def _ranges(parameters: Parameters, coordinates: dict[str, np.ndarray]) -> dict[str, Array]:
    table = parameters.table
    return {
        name: jnp.clip(table[name].value(ends), table[name].lower, table[name].upper)
        for name, ends in coordinates.items()
    }


def _priors(fit: LikelihoodFit) -> dict[str, dict[str, Any]]:
    """The range that holds 95% of each prior, in SI, and the parameter that it is a multiple of, if any."""
    parameters = fit.maximum.objective.family.parameters
    table = jax.device_get(parameters.table)
    shown = {name: table[name].prior for name in parameters.free if table[name].reported}
    ends = {name: np.array(each) for name, prior in shown.items() if prior and (each := prior.range()) is not None}
    ranges = quickly_compiled(_ranges, once=True)(parameters, ends) if ends else {}
    return {name: {"range": ranges[name].tolist(), "times": table[name].prior_relative_to} for name in ends}


def _costs(fit: LikelihoodFit) -> dict[str, float]:
    """The share by which the interval of log Te would narrow, near the estimate, if each unknown were known."""
    owners = np.array(fit.maximum.objective.family.parameters.owners)
    information = np.asarray(fit.maximum.information)
    if owners[0] != "te" or quickly_compiled(has_failed, once=True)(fit.maximum) or not np.isfinite(information).all():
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
