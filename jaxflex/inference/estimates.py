"""From a maximum and the covariance there to estimates, errors, intervals and a status."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv
from jaxtyping import Array, Bool, Float, Int

from jaxflex._arrays import Scalar, frozen
from jaxflex._errors import choose
from jaxflex.inference.batching import only_if
from jaxflex.inference.family import Family
from jaxflex.inference.maximum import Maximum
from jaxflex.inference.parameters import Point
from jaxflex.inference.profile import End, interval_end
from jaxflex.inference.status import Status
from jaxflex.inference.te_curve import TeCurve
from jaxflex.physics.model import Derived

ACCEPTED = 0.1
"""A search that ends further than this many standard errors from a maximum has failed."""
BROAD = 0.12
"""The standard error of log Te above which its likelihood is too skewed for a normal interval."""


class Estimates(eqx.Module):
    """What an estimator returns: a pytree of arrays, with a leading axis under `vmap`.

    Attributes:
        status: a `Status`, as an integer.
        log_likelihood: at the maximum.
        correlation: between the estimates of the `free` parameters, in that order.
        steps: evaluations of the likelihood on the way to the maximum that was kept.
        free: the names of the fitted parameters.
    """

    status: Int[Array, "..."]
    log_likelihood: Float[Array, "..."]
    correlation: Float[Array, "... free free"]
    steps: Int[Array, "..."]
    _table: Float[Array, "... names 4"]
    _names: tuple[str, ...] = eqx.field(static=True)
    free: tuple[str, ...] = eqx.field(static=True)

    @property
    def estimate(self) -> dict[str, Array]:
        """Each parameter, free or fixed, with `rigidity` and `load_fraction`. NaN after a failure."""
        return {name: self._table[..., i, 0] for i, name in enumerate(self._names)}

    @property
    def stderr(self) -> dict[str, Array]:
        """Their standard errors: 0 for a fixed parameter, and NaN for one whose interval is open."""
        return {name: self._table[..., i, 1] for i, name in enumerate(self._names)}

    @property
    def te(self) -> Array:
        """The elastic thickness in m."""
        return self._table[..., self._names.index("te"), 0]

    @property
    def rigidity(self) -> Array:
        """The flexural rigidity in N m."""
        return self.estimate["rigidity"]

    @property
    def load_fraction(self) -> Array:
        """The subsurface share of the load."""
        return self.estimate["load_fraction"]

    def interval(self, name: str) -> tuple[Array, Array]:
        """The ends of a parameter's 95% interval. An open end is the limit of its scale: 0, -1, 1 or inf."""
        choose("the parameter", name, self._names)
        row = self._table[..., self._names.index(name), :]
        return row[..., 2], row[..., 3]


class Intervals(NamedTuple):
    """What is found of each free parameter, in the coordinates that each belong to one of them.

    Attributes:
        centre: the estimate.
        spread: its standard error.
        ends: of its interval.
        is_open: whether the data fail to bound each end.
    """

    centre: Point
    spread: Point
    ends: Float[Array, "free 2"]
    is_open: Bool[Array, "free 2"]


class _Row(NamedTuple):
    """One quantity in its own unit: (estimate, standard error, low, high), and what stands for each open end."""

    numbers: Float[Array, "4"]
    is_open: Bool[Array, "2"]
    limits: Float[Array, "2"]


def normal_quantile(level: Scalar, dtype: jnp.dtype) -> Array:
    """The half-width of a normal interval, in standard errors: 1.96 at the level 0.95."""
    return 2**0.5 * erfinv(jnp.asarray(level, dtype))


def has_failed(maximum: Maximum) -> Array:
    solution = maximum.solution
    return ~(maximum.valid & (solution.distance < ACCEPTED) & jnp.isfinite(solution.local.value))


def _profile_ends(argument: tuple[Maximum, Array, Point, Point]) -> Float[Array, "chosen 2"]:
    maximum, chosen, falls, widths = argument
    index = jnp.repeat(chosen, 2)
    sides = jnp.tile(jnp.array([-1, 1], falls.dtype), chosen.size)
    ends = End(index, sides, falls[index], widths[index])
    return jax.lax.map(lambda end: interval_end(maximum, end), ends).reshape(-1, 2)


def _with_profiles(maximum: Maximum, found: Intervals, quantile: Array, profile: tuple[str, ...]) -> Intervals:
    """Profile intervals for the parameters in `profile`, and for Te wherever its maximum is broad."""
    family = maximum.objective.family
    te = family.target
    falls = frozen(maximum.inflation()) * quantile**2 / 2
    chosen = [i for i, owner in enumerate(family.parameters.owners) if owner in profile]
    wanted = ~has_failed(maximum)
    if te is not None and not chosen:
        wanted &= found.spread[te] > BROAD
    if te is not None and te not in chosen:
        chosen.append(te)
    ends = found.ends
    if chosen:
        indices = jnp.array(chosen, jnp.int32)
        profiled = only_if(wanted, _profile_ends, (maximum, indices, falls, quantile * found.spread), ends[indices])
        asked = jnp.array([family.parameters.owners[index] in profile for index in chosen])
        taken = wanted & (asked | (found.spread[indices] > BROAD))
        ends = ends.at[indices].set(jnp.where(taken[:, None], profiled, ends[indices]))
    is_open = found.is_open | jnp.isinf(ends)
    if te is not None:
        # The scan may show that the likelihood is still high at a bound of Te.
        high_at_bound = maximum.scan.values[jnp.array([0, -1])] < maximum.solution.local.value + falls[te]
        is_open = is_open.at[te].set(is_open[te] | high_at_bound)
    return found._replace(ends=ends, is_open=is_open)


def _with_quantiles(maximum: Maximum, curve: TeCurve, found: Intervals, level: Scalar) -> Intervals:
    """The central share of the posterior of Te. The others' normal intervals stop at their bounds."""
    objective = maximum.objective
    te = objective.family.target
    dtype = found.ends.dtype
    bounded = ~objective.family.parameters.indicator([objective.family.model.level])[:, None]
    ends = jnp.where(bounded, jnp.clip(found.ends, objective.lower[:, None], objective.upper[:, None]), found.ends)
    ends = ends.at[te].set(curve.quantiles((1 + jnp.array([-1, 1], dtype) * level) / 2))
    is_open = jnp.zeros_like(found.is_open).at[te].set(curve.open_ends(normal_quantile(level, dtype) ** 2))
    return found._replace(ends=ends, is_open=is_open)


def intervals(maximum: Maximum, level: Scalar, profile: tuple[str, ...]) -> Intervals:
    """Normal intervals on each parameter's own scale, with better ones where they are asked for or needed."""
    objective = maximum.objective
    family = objective.family
    point = maximum.point
    centre = family.unanchored(point)
    spread = jnp.sqrt(jnp.maximum(jnp.diag(maximum.true_covariance()), 1e-30))
    quantile = normal_quantile(level, point.dtype)
    ends = centre[:, None] + jnp.array([[-1, 1]], point.dtype) * quantile * spread[:, None]
    at_bound = jnp.stack([point <= objective.lower, point >= objective.upper], axis=1)
    found = Intervals(centre, spread, ends, at_bound)
    if maximum.curve is not None:
        return _with_quantiles(maximum, maximum.curve, found, level)

    found = _with_profiles(maximum, found, quantile, profile)
    is_open = found.is_open
    for name, cause in family.model.unbounded_with.items():
        follower = family.parameters.index(name)
        leader = family.parameters.index(cause)
        if follower is not None and leader is not None:
            is_open = is_open.at[follower, 1].set(is_open[follower, 1] | is_open[leader, 1])
    return found._replace(is_open=is_open)


def _derived_row(derived: Derived, source: _Row, is_free: bool) -> _Row:
    """The image of an estimate and its interval, with the standard error by the delta method."""
    value, error = source.numbers[:2]
    images, slopes = jax.jvp(derived.function, (source.numbers.at[1].set(value),), (jnp.full(4, error),))
    return _Row(images.at[1].set(slopes[0] if is_free else 0), source.is_open, jnp.array(derived.limits, value.dtype))


def _rows(family: Family, found: Intervals) -> dict[str, _Row]:
    """Every free, fixed and derived quantity."""
    parameters = family.parameters
    dtype = found.centre.dtype
    values, errors = jax.jvp(parameters.reported, (found.centre,), (found.spread,))
    lows, highs = jax.vmap(parameters.reported)(jnp.where(found.is_open, 0, found.ends).T)
    numbers = jnp.stack([values, errors, lows, highs], axis=1)
    infinities = jnp.array([[-1], [1]], dtype) * jnp.full_like(found.centre, jnp.inf)[None]
    limits = frozen(jax.vmap(parameters.reported)(infinities).T)
    rows = {label: _Row(numbers[i], found.is_open[i], limits[i]) for i, label in enumerate(parameters.labels)}
    for name, fixed in parameters.fixed.items():
        for label, value in zip(parameters.table[name].labels(name), jnp.atleast_1d(fixed), strict=True):
            rows[label] = _Row(value * jnp.array([1, 0, 1, 1], dtype), jnp.zeros(2, bool), jnp.zeros(2, dtype))
    for name, derived in family.model.derived().items():
        rows[name] = _derived_row(derived, rows[derived.source], derived.source in parameters.free)
    return rows


def tabulate(maximum: Maximum, found: Intervals) -> Estimates:
    """Intervals in the parameters' own units, with the status of the fit. A failed fit is NaN throughout."""
    family = maximum.objective.family
    rows = _rows(family, found)
    numbers, is_open, limits = map(jnp.stack, zip(*rows.values(), strict=True))
    nan = jnp.full((), jnp.nan, numbers.dtype)
    errors = jnp.where(is_open.any(1), nan, numbers[:, 1])
    table = jnp.concatenate([numbers[:, :1], errors[:, None], jnp.where(is_open, limits, numbers[:, 2:])], axis=1)

    covariance = maximum.true_covariance()
    spread = jnp.sqrt(jnp.maximum(jnp.diag(covariance), 1e-30))
    failed = has_failed(maximum)
    unresolved = jnp.array(False) if family.target is None else found.is_open[family.target].any()
    status = jnp.where(failed, Status.FAILED, jnp.where(unresolved, Status.UNRESOLVED, Status.CONVERGED))
    return Estimates(
        status=status.astype(jnp.int32),
        log_likelihood=jnp.where(failed, nan, maximum.log_likelihood),
        correlation=jnp.where(failed, nan, covariance / jnp.outer(spread, spread)),
        steps=maximum.solution.steps,
        _table=jnp.where(failed, nan, table),
        _names=tuple(rows),
        free=family.parameters.labels,
    )
