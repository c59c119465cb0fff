"""From a posterior to estimates, errors, intervals and a status."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflex._arrays import Module, namespace
from jaxflex._errors import choose
from jaxflex.inference.mantle_share import mantle_share
from jaxflex.inference.posterior import Intervals, Posterior
from jaxflex.inference.status import Status
from jaxflex.models.family import Family

Table = Float[Array, "names 4"]
"""For each quantity, in its own unit: the estimate, the standard error and the two ends of the interval."""
LIMITS = {"log": (0, np.inf), "correlation": (-1, 1), "linear": (-np.inf, np.inf)}
"""The values that represent an open end of an interval, on each scale."""


class Estimates(Module):
    """What an estimator returns: a pytree of arrays, with a leading axis under `vmap`.

    Attributes:
        status: a `Status`, as an integer.
        log_likelihood: at the maximum.
        correlation: between the estimates of the `free` parameters, in that order.
        steps: evaluations of the likelihood on the way to the maximum that was kept.
        erosion: with `erosion="unknown"`, Te without and with erosion: `te_fresh` and `te_eroded`, each with `_low` and
            `_high`, which are NaN where open. Also `erosion_probability`, and `probability_NAME` for each history.
        free: the names of the fitted parameters.
    """

    status: Int[Array, "..."]
    log_likelihood: Float[Array, "..."]
    correlation: Float[Array, "... free free"]
    steps: Int[Array, "..."]
    erosion: dict[str, Array]
    _table: Float[Array, "... names 4"]
    _te: Float[Array, "..."]  # Apart from the table, so that its derivative leaves out that of every other number.
    _names: tuple[str, ...] = eqx.field(static=True)
    free: tuple[str, ...] = eqx.field(static=True)

    @property
    def estimate(self) -> dict[str, Array]:
        """Each parameter, free or fixed, with `rigidity` and `load_fraction`. NaN after a failure.

        Where the mantle is fitted there is also `mantle_share`, its share of the power of the longest waves of relief.
        """
        return {name: self._te if name == "te" else self._table[..., i, 0] for i, name in enumerate(self._names)}

    @property
    def stderr(self) -> dict[str, Array]:
        """The standard error of each estimate: 0 for a fixed parameter, and NaN for one that the data do not bound."""
        return {name: self._table[..., i, 1] for i, name in enumerate(self._names)}

    @property
    def te(self) -> Array:
        """The elastic thickness in m."""
        return self._te

    @property
    def rigidity(self) -> Array:
        """The flexural rigidity in N m."""
        return self.estimate["rigidity"]

    @property
    def load_fraction(self) -> Array:
        """The subsurface share of the load."""
        return self.estimate["load_fraction"]

    def interval(self, name: str) -> tuple[Array, Array]:
        """The ends of a parameter's 95% interval. An open end is the limit of its scale: 0, -1, 1 or inf.

        An interval of Te that reaches a bound which you narrowed ends at that bound.
        """
        choose("the parameter", name, self._names)
        row = self._table[..., self._names.index(name), :]
        return row[..., 2], row[..., 3]


def closed(stderr: Any, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of intervals with NaN for an open end.

    On input an open end is the limit of its scale, and has a NaN standard error.
    """
    open_below = np.isnan(stderr) & np.isin(low, (0, -1, -np.inf))
    open_above = np.isnan(stderr) & np.isin(high, (1, np.inf))
    return np.where(open_below, np.nan, low), np.where(open_above, np.nan, high)


def _table(family: Family, found: Intervals) -> tuple[tuple[str, ...], Table]:
    """Every free, fixed and derived quantity."""
    xp = namespace(found.centre)
    parameters = family.parameters
    dtype = found.centre.dtype
    unit = family.amplitude ** np.array([each.degree for each in parameters.coordinates], dtype)
    values, slopes = parameters.entrywise(
        xp.concatenate([found.centre[None], xp.where(found.is_open, 0, found.ends).T])
    )
    ends = values[1:].T
    bounds = parameters.te_bounds
    is_stated = parameters.indicator(["te"])[:, None] & parameters.stated_te_bounds()
    is_beyond = xp.stack([ends[:, 0] < bounds[0], ends[:, 1] > bounds[1]], axis=1)
    ends = xp.where(is_stated & (found.is_open | is_beyond), bounds, ends)
    free = xp.stack([values[0], slopes[0] * found.spread, *ends.T], axis=1) * unit[:, None]
    fixed = [
        xp.reshape(parameters.fixed[name], (-1, 1)) * np.array([1, 0, 1, 1], dtype) for name in sorted(parameters.fixed)
    ]
    numbers = xp.concatenate([free, *fixed])
    is_open = xp.concatenate([found.is_open & ~is_stated, np.zeros((len(parameters.held), 2), bool)])
    has_no_error = xp.concatenate([found.is_open.any(axis=1), np.zeros(len(parameters.held), bool)])
    coordinates = parameters.coordinates + parameters.held
    names = [each.label for each in coordinates]
    limits = [LIMITS[each.scale] for each in coordinates]

    for name, derived in family.model.derived().items():
        source = names.index(derived.source)
        value, error, low, high = numbers[source]
        error = derived.slope(value) * error if derived.source in parameters.owners else error
        row = xp.stack([derived.function(value), error, derived.function(low), derived.function(high)])
        numbers = xp.concatenate([numbers, row[None]])
        is_open = xp.concatenate([is_open, is_open[source, None]])
        has_no_error = xp.concatenate([has_no_error, has_no_error[source, None]])
        names.append(name)
        limits.append(derived.limits)

    errors = xp.where(has_no_error[:, None], dtype.type(np.nan), numbers[:, 1:2])
    ends = xp.where(is_open, np.array(limits, dtype), numbers[:, 2:])
    return tuple(names), xp.concatenate([numbers[:, :1], errors, ends], axis=1)


def estimates_of(posterior: Posterior, level: float = 0.95) -> Estimates:
    """Intervals in the parameters' own units, with the status of the fit. A failed fit is NaN throughout."""
    xp = namespace(posterior.point)
    family = posterior.likelihood.family
    found = posterior.intervals(level)
    names, table = _table(family, found)
    if "mantle_uplift" in family.parameters.labels:
        names += ("mantle_share",)
        table = xp.concatenate([table, mantle_share(posterior, level)[None]])
    nan = table.dtype.type(np.nan)
    failed = posterior.failed()
    unresolved = False if family.target is None else found.is_open[family.target].any()
    status = xp.where(failed, Status.FAILED, xp.where(unresolved, Status.UNRESOLVED, Status.CONVERGED))
    te = family.parameters.fixed.get("te", nan) if family.target is None else xp.exp(posterior.point[family.target])
    return Estimates(
        status=status.astype(np.int32),
        log_likelihood=xp.where(failed, nan, posterior.uncertainty.log_likelihood),
        correlation=xp.where(failed, nan, posterior.covariance() / xp.outer(found.spread, found.spread)),
        steps=posterior.solution.steps,
        erosion={name: xp.where(failed, nan, each) for name, each in posterior.erosion_estimates().items()},
        _table=xp.where(failed, nan, table),
        _te=xp.where(failed, nan, te),
        _names=names,
        free=family.parameters.labels,
    )
