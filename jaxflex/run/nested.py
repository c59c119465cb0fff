"""The likelihood-ratio test between two results."""

import math

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import TAPERS
from jaxflex.inference.hypotheses import Test, likelihood_ratio
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import reselected
from jaxflex.models.selection import SelectionOptions
from jaxflex.results.result import Result, fit_of
from jaxflex.run.fit import run_fit

SETTINGS_OF_THE_MODEL = ("errors", "load_model", "mantle_support")


def _tested(full: Result, restricted: Result) -> list[str]:
    """The parameters that only the full model fits."""
    tested = [name for name in full.free if name not in restricted.free]
    if not tested or not set(restricted.free) <= set(full.free):
        raise InputError("the models are not nested: the first must fit all that the second does, and more")
    other_values = any(full.estimate[name] != restricted.estimate.get(name) for name in full.fixed)
    if other_values or set(restricted.fixed) - set(full.fixed) - set(tested):
        raise InputError("the models are not nested: a parameter that neither fits has different values")
    return tested


def _check_same_data(full: Result, restricted: Result) -> None:
    def settings(result: Result) -> tuple:
        return result.band, result.taper, fit_of(result).problem.description() | dict.fromkeys(SETTINGS_OF_THE_MODEL)

    same_grids = np.array_equal(fit_of(full).fields, fit_of(restricted).fields, equal_nan=True)
    if not same_grids or settings(full) != settings(restricted):
        raise InputError("likelihoods compare only on the same grids, plate, taper and band")


def _on_boundary(full: Result, restricted: Result, name: str) -> bool:
    """Whether the restricted model holds a parameter at an end of all the values that it can have."""
    problem = fit_of(full).problem
    if full.load_model == "flexible" and name == "load_depth":
        return False  # There a load may lie below the Moho.
    parameter = problem.question.physics.parameters(problem.selection.fixed).get(name)
    if parameter is None or not (parameter.optional and parameter.from_zero):
        return False
    return restricted.estimate.get(name, 0) in (0, parameter.default)


def _as_matern(result: Result) -> Result:
    """The fit that the same arguments give under the Matern model."""
    fit = fit_of(result)
    if result.load_model == "matern":
        return result
    options = SelectionOptions(load_model="matern", **fit.problem.selection.keywords())
    return run_fit(fit.posing(reselected(fit.problem, options)), result.notes)


def _in_matern_window(result: Result, other: Result) -> Result:
    """Refit a flexible result in the window of a Matern result, since the two models default to different windows."""
    ours = fit_of(result)
    theirs = fit_of(other)
    if (result.load_model, other.load_model) != ("flexible", "matern"):
        return result
    size = min(ours.x.size, theirs.x.size)

    def setting(fit: LikelihoodFit) -> tuple:
        about = fit.problem.description()
        if "body" not in about:
            return about["plate"], fit.problem.domain.span(), np.nan_to_num(fit.fields).tolist()
        return (
            about["center"],
            about["plate"],
            np.reshape(fit.fields, (2, 2, -1, fit.x.size))[..., :size, :size].tolist(),
        )

    if setting(ours) != setting(theirs) or result.taper in TAPERS.keys() - {"slepian"}:
        return result
    options = SelectionOptions(load_model="matern", **ours.problem.selection.keywords())
    return run_fit(theirs.posing(reselected(theirs.problem, options)), other.notes)


def _least(fit: LikelihoodFit) -> float:
    """The minimum of the objective with Te free, started from the estimate and from the best fit visited."""
    likelihood = fit.likelihood
    visited = fit.posterior.visited()
    starts = visited[[0, likelihood.value(visited).argmin()], :]
    return float(minimise(likelihood.scoring, unsolved(starts), box_of(likelihood), 0.01, 200).local.value.min())


def _within_curve(result: Result, te: float) -> bool:
    thinnest, thickest = result.posterior()["te"].values[[0, -1]]
    return bool(thinnest <= te <= thickest)


def _flexible_test(full: Result, restricted: Result, tested: list[str]) -> Test:
    """The ratio of penalised likelihoods. A prior on the tested parameters would shrink it, so they lose theirs."""
    fit = fit_of(full)
    keywords = fit.problem.selection.keywords()
    shared = {name: ends for name, ends in keywords["priors"].items() if name not in tested}
    if shared != fit_of(restricted).problem.selection.priors:
        raise InputError("the models are not nested: a parameter that both fit has different priors")
    keywords["priors"] = keywords["priors"] | dict.fromkeys(tested)
    if tested == ["te"] and _within_curve(full, restricted.te):
        # The curve has the other parameters integrated out, as the interval has.
        return likelihood_ratio(full.profile("te", restricted.te).item() / 2, np.eye(1), np.eye(1), False)
    fit = fit.posing(reselected(fit.problem, SelectionOptions(load_model="flexible", **keywords)))
    with double_precision():
        gain = _least(fit_of(restricted)) - _least(fit)
        labels = fit.likelihood.parameters.labels
        inflation = fit.posterior.inflation()[[labels.index(name) for name in tested]]
    return likelihood_ratio(gain, np.diag(inflation), np.eye(len(tested)), _on_boundary(full, restricted, tested[0]))


def likelihood_ratio_test(full: Result, restricted: Result) -> Test:
    """Test a model against one that fixes some of its parameters, on the same grids, window and band.

    For uncorrelated loads: `likelihood_ratio_test(fit(...), fit(..., fix={"load_correlation": 0}))`. The
    statistic is scaled for the correlation between wavenumbers, as the intervals are.

    Some questions belong to the Matern model: whether `load_ratio_slope` is 0, or whether to free what the flexible
    model always fits. If either result is a Matern fit, or both fit the same parameters, the test is between Matern
    fits, and is made from the same arguments; where the two chose other windows, in the Matern fit's.

    Examples:
        >>> independent = jf.fit(topography, gravity, fix={"load_correlation": 0.0}, **grid)
        >>> p_value = jf.likelihood_ratio_test(result, independent).p_value
    """
    full, restricted = _in_matern_window(full, restricted), _in_matern_window(restricted, full)
    _check_same_data(full, restricted)
    if "matern" in (full.load_model, restricted.load_model) or full.free == restricted.free:
        full, restricted = map(_as_matern, (full, restricted))
    tested = _tested(full, restricted)
    if full.load_model == "flexible" and math.isfinite(full.log_likelihood + restricted.log_likelihood):
        return _flexible_test(full, restricted, tested)
    block = np.ix_(*2 * [[full.free.index(name) for name in tested]])
    with double_precision():
        posterior = fit_of(full).posterior
        true = posterior.covariance()[block]
        naive = posterior.naive_covariance()[block]
    gain = full.log_likelihood - restricted.log_likelihood
    return likelihood_ratio(gain, true, naive, _on_boundary(full, restricted, tested[0]))
