"""The likelihood-ratio test between two results."""

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError
from jaxflex.inference.hypotheses import Test, likelihood_ratio
from jaxflex.results.result import Result, fit_of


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
        return result.band, result.taper, fit_of(result).problem.description() | {"errors": None}

    same_grids = np.array_equal(fit_of(full).fields, fit_of(restricted).fields, equal_nan=True)
    if not same_grids or settings(full) != settings(restricted):
        raise InputError("likelihoods compare only on the same grids, plate, taper and band")


def _on_boundary(full: Result, restricted: Result, name: str) -> bool:
    """Whether the restricted model holds a parameter at an end of all the values that it can have."""
    problem = fit_of(full).problem
    parameter = problem.model.parameters(problem.selection.fixed).get(name)
    if parameter is None or not (parameter.optional and parameter.from_zero):
        return False
    return restricted.estimate.get(name, 0) in (0, parameter.default)


def likelihood_ratio_test(full: Result, restricted: Result) -> Test:
    """Test a model against one that fixes some of its parameters, on the same grids, window and band.

    For uncorrelated loads: `likelihood_ratio_test(fit(...), fit(..., fix={"load_correlation": 0}))`. The
    statistic is scaled for the correlation between wavenumbers, as the intervals are.
    """
    tested = _tested(full, restricted)
    _check_same_data(full, restricted)
    block = np.ix_(*2 * [[full.free.index(name) for name in tested]])
    with double_precision():
        maximum = fit_of(full).maximum
        true = np.asarray(maximum.true_covariance())[block]
        naive = np.asarray(maximum.naive_covariance())[block]
    gain = full.log_likelihood - restricted.log_likelihood
    return likelihood_ratio(gain, true, naive, _on_boundary(full, restricted, tested[0]))
