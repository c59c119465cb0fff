"""The likelihood-ratio test between two results."""

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError
from jaxflex.inference.hypotheses import Test, likelihood_ratio
from jaxflex.inference.linalg import inverse
from jaxflex.results.result import Result

ABSENT_AT_A_BOUND = ("load_depth", "gravity_noise", "unexpressed_load_ratio")


def likelihood_ratio_test(full: Result, restricted: Result) -> Test:
    """Test a model against one that fixes some of its parameters, on the same grids, window and band.

    For uncorrelated loads: `likelihood_ratio_test(fit(...), fit(..., fix={"load_correlation": 0}))`. The
    statistic is scaled for the correlation between wavenumbers, as the intervals are.
    """
    tested = [name for name in full.free if name not in restricted.free]
    if not tested or not set(restricted.free) <= set(full.free):
        raise InputError("the models are not nested: the first must fit all that the second does, and more")
    if any(full.estimate[name] != restricted.estimate.get(name) for name in full.fixed) or (
        set(restricted.fixed) - set(full.fixed) - set(tested)
    ):
        raise InputError("the models are not nested: a parameter that neither fits has different values")
    first, second = full._source, restricted._source
    same_grids = all(
        np.array_equal(getattr(first, n), getattr(second, n), equal_nan=True) for n in ("topography", "gravity")
    )
    settings = [(r.band, r.taper, r._source.description() | {"errors": None}) for r in (full, restricted)]
    if not same_grids or settings[0] != settings[1]:
        raise InputError("likelihoods compare only on the same grids, plate, taper and band")
    with double_precision():
        maximum = first.maximum
        indices = [full.free.index(name) for name in tested]
        true, naive = (
            np.asarray(maximum.natural_covariance(m))[np.ix_(indices, indices)]
            for m in (None, inverse(maximum.information))
        )
    name = tested[0]
    on_boundary = name in ABSENT_AT_A_BOUND and restricted.estimate.get(name, 0) in (0, full.plate.moho_depth)
    return likelihood_ratio(full.log_likelihood - restricted.log_likelihood, true, naive, on_boundary)
