"""From a maximum and the covariance there to estimates, errors, intervals and a status."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from jaxflex._arrays import Scalar, frozen, only_if
from jaxflex._errors import choose
from jaxflex.inference.chart import Point
from jaxflex.inference.linalg import inverse
from jaxflex.inference.objective import Objective
from jaxflex.inference.profile import interval_end, outermost
from jaxflex.inference.search import Scan
from jaxflex.inference.solver import Solution
from jaxflex.inference.status import Status

ACCEPTED = 0.1
"""A search that ends further than this many standard errors from a maximum has failed."""


class Estimates(eqx.Module):
    """What an estimator returns: a pytree of arrays, with a leading axis under `vmap`.

    Attributes:
        estimate: each parameter, free or fixed, with `rigidity` and `load_fraction`. NaN after a failure.
        stderr: their standard errors. 0 for a fixed one; NaN at a bound, and for Te where it is unresolved.
        status: a `Status`, as an integer.
        log_likelihood: at the maximum.
        correlation: between the estimates of the `free` parameters, in that order.
        steps: evaluations of the likelihood on the way to the maximum that was kept.
        free: the names of the fitted parameters.
    """

    estimate: dict[str, Array]
    stderr: dict[str, Array]
    status: Int[Array, "..."]
    log_likelihood: Float[Array, "..."]
    correlation: Float[Array, "... free free"]
    steps: Int[Array, "..."]
    _ends: dict[str, tuple[Array, Array]]
    free: tuple[str, ...] = eqx.field(static=True)

    @property
    def te(self) -> Array:
        """The elastic thickness in m."""
        return self.estimate["te"]

    def interval(self, name: str) -> tuple[Array, Array]:
        """The ends of a parameter's confidence interval. An open end is the limit of its scale: 0, -1, 1 or inf."""
        choose("the parameter", name, self._ends)
        return self._ends[name]


class Maximum(NamedTuple):
    """A finished search.

    Attributes:
        point: `solution.point`, with its derivative.
        information: the Fisher matrix of the objective.
        covariance: of the coordinates.
        log_likelihood: with every constant.
        valid: whether the data could be fitted at all.
    """

    objective: Objective
    solution: Solution
    scan: Scan
    point: Point
    information: Float[Array, "free free"]
    covariance: Float[Array, "free free"]
    log_likelihood: Float[Array, ""]
    valid: Array

    def inflation(self) -> Point:
        """The factor by which correlation between wavenumbers widens each parameter's likelihood ratio."""
        jacobian = jax.jacfwd(self.objective.chart.natural)(self.point)
        true, naive = (jnp.sum((jacobian @ m) * jacobian, axis=1) for m in (self.covariance, inverse(self.information)))
        return true / naive


def _profile_ends(argument: tuple[Maximum, Array, Array, Array]) -> Float[Array, "chosen 2"]:
    maximum, chosen, falls, widths = argument
    objective, solution, scan = maximum[:3]
    chart = objective.chart

    def end(index: Array, side: Array) -> Array:
        # The variance is the one parameter that is not a coordinate until the anchor is lifted.
        lift = chart.indicator(["load_variance"])[index]
        lifted = eqx.tree_at(lambda o: o.chart.anchored, objective, jnp.where(lift, 0, chart.anchored))
        inner = outermost(solution, scan, index, side, jnp.where(lift, -jnp.inf, falls[index]))
        back = jnp.where(
            lift, inverse(jax.jacfwd(chart.natural)(inner.point)), jnp.eye(len(chart.names), dtype=side.dtype)
        )
        local = inner.local._replace(curvature=back.T @ inner.local.curvature @ back)
        inner = inner._replace(point=jnp.where(lift, chart.natural(inner.point), inner.point), local=local)
        return interval_end(lifted, inner, solution.local.value, index, side, falls[index], widths[index])

    sides = jnp.tile(jnp.array([-1, 1], falls.dtype), chosen.size)
    return jax.lax.map(lambda pair: end(*pair), (jnp.repeat(chosen, 2), sides)).reshape(-1, 2)


def conclude(maximum: Maximum, level: Scalar, profile: tuple[str, ...], derived: Any) -> Estimates:
    """Report a maximum, with profile intervals for the parameters in `profile` and normal ones for the rest.

    `derived` maps a new name to the parameter it follows from and the increasing function that gives it.
    """
    objective, solution, scan, point = maximum[:4]
    chart = objective.chart
    natural, jacobian = chart.natural(point), jax.jacfwd(chart.natural)(point)
    covariance = jacobian @ maximum.covariance @ jacobian.T
    spread = jnp.sqrt(jnp.maximum(jnp.diag(covariance), 1e-30))
    quantile = ndtri((1 + level) / 2).astype(point.dtype)
    falls = frozen(maximum.inflation()) * quantile**2 / 2
    failed = ~(maximum.valid & (solution.distance < ACCEPTED) & jnp.isfinite(solution.local.value))

    at_bound = jnp.stack([point <= chart.limit("lower"), point >= chart.limit("upper")], axis=1)
    is_open, index = at_bound, chart.index("te")
    if index is not None:
        level_ends = scan.values[jnp.array([0, -1])] < solution.local.value + falls[index]
        is_open = is_open.at[index].set(at_bound[index] | level_ends)
    sides = jnp.array([[-1, 1]], point.dtype)
    ends = natural[:, None] + sides * quantile * spread[:, None]
    chosen = jnp.array([i for i, name in enumerate(chart.names) if name in profile], jnp.int32)
    if chosen.size:
        argument = maximum, chosen, falls, quantile * spread
        ends = ends.at[chosen].set(only_if(~failed, _profile_ends, argument, ends[chosen]))
    is_open |= jnp.isinf(ends)
    unresolved = jnp.array(False) if index is None else is_open[index].any()

    values, errors = jax.jvp(chart.physical, (natural,), (spread,))
    low, high = (chart.physical(end) for end in jnp.where(is_open, 0, ends).T)
    least, most = (frozen(chart.physical(jnp.full_like(point, end))) for end in (-jnp.inf, jnp.inf))
    table = {name: (value, jnp.zeros_like(value), value, value) for name, value in chart.fixed.items()}
    for i, name in enumerate(chart.names):
        table[name] = values[name], errors[name], low[name], high[name]
    hidden = {name: (is_open[i], least[name], most[name]) for i, name in enumerate(chart.names)}
    for name, (source, function, limits) in derived.items():
        value, error, start, stop = table[source]
        if source in hidden:
            table[name] = *jax.jvp(function, (value,), (error,)), function(start), function(stop)
            hidden[name] = hidden[source][0], *limits
        else:
            table[name] = function(value), error, function(value), function(value)
    for name, (unbounded, floor, ceiling) in hidden.items():
        value, error, start, stop = table[name]
        start, stop = jnp.where(unbounded[0], floor, start), jnp.where(unbounded[1], ceiling, stop)
        table[name] = value, jnp.where(unbounded.any(), jnp.nan, error), start, stop

    def unless_failed(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), tree)

    table = unless_failed(table)
    status = jnp.where(failed, Status.FAILED, jnp.where(unresolved, Status.UNRESOLVED, Status.CONVERGED))
    return Estimates(
        {name: row[0] for name, row in table.items()},
        {name: row[1] for name, row in table.items()},
        status.astype(jnp.int32),
        unless_failed(maximum.log_likelihood),
        unless_failed(covariance / jnp.outer(spread, spread)),
        solution.steps,
        {name: row[2:] for name, row in table.items()},
        chart.names,
    )
