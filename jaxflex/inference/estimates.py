"""From a maximum and the covariance there to estimates, errors, intervals and a status."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from jaxflex._arrays import Scalar, frozen
from jaxflex._errors import choose
from jaxflex.inference.batching import only_if
from jaxflex.inference.chart import Point
from jaxflex.inference.linalg import inverse
from jaxflex.inference.objective import Objective
from jaxflex.inference.profile import interval_end, lifted, outermost
from jaxflex.inference.search import Scan
from jaxflex.inference.solver import Solution
from jaxflex.inference.status import Status

ACCEPTED = 0.1
"""A search that ends further than this many standard errors from a maximum has failed."""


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

    def natural_covariance(self, covariance: Array | None = None) -> Float[Array, "free free"]:
        """`covariance`, by default the estimate's own, in the chart where each coordinate is one parameter."""
        jacobian = jax.jacfwd(self.objective.chart.natural)(self.point)
        return jacobian @ (self.covariance if covariance is None else covariance) @ jacobian.T

    def inflation(self) -> Point:
        """The factor by which correlation between wavenumbers widens each parameter's likelihood ratio."""
        return jnp.diag(self.natural_covariance()) / jnp.diag(self.natural_covariance(inverse(self.information)))


def _profile_ends(argument: tuple[Maximum, Array, Array, Array]) -> Float[Array, "chosen 2"]:
    maximum, chosen, falls, widths = argument
    objective, solution, scan = maximum[:3]

    def end(index: Array, side: Array) -> Array:
        inner = outermost(solution, scan, index, side, falls[index])
        back = jax.jacfwd(lambda point: lifted(objective, point, index)[1])(inner.point)
        # The change of chart is a shear, so its inverse is twice the identity less itself.
        back = 2 * jnp.eye(len(back), dtype=back.dtype) - back
        other, point = lifted(objective, inner.point, index)
        inner = inner._replace(point=point, local=inner.local._replace(curvature=back.T @ inner.local.curvature @ back))
        return interval_end(other, inner, solution.local.value, index, side, falls[index], widths[index])

    sides = jnp.tile(jnp.array([-1, 1], falls.dtype), chosen.size)
    return jax.lax.map(lambda pair: end(*pair), (jnp.repeat(chosen, 2), sides)).reshape(-1, 2)


def conclude(maximum: Maximum, level: Scalar, profile: tuple[str, ...], derived: Any) -> Estimates:
    """Report a maximum, with profile intervals for the parameters in `profile` and normal ones for the rest.

    `derived` maps a new name to the parameter it follows from and the increasing function that gives it.
    """
    objective, solution, scan, point = maximum[:4]
    chart = objective.chart
    natural, covariance = chart.natural(point), maximum.natural_covariance()
    spread = jnp.sqrt(jnp.maximum(jnp.diag(covariance), 1e-30))
    quantile = -ndtri(jnp.asarray((1 - level) / 2, point.dtype))
    falls = frozen(maximum.inflation()) * quantile**2 / 2
    failed = ~(maximum.valid & (solution.distance < ACCEPTED) & jnp.isfinite(solution.local.value))

    at_bound = jnp.stack([point <= chart.lower, point >= chart.upper], axis=1)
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
    if (variance := chart.index("load_variance")) is not None and (length := chart.index("load_range")) is not None:
        # A load's variance grows without limit with its range.
        is_open = is_open.at[variance, 1].set(is_open[variance, 1] | is_open[length, 1])
    unresolved = jnp.array(False) if index is None else is_open[index].any()

    values, errors = jax.jvp(chart.physical, (natural,), (spread,))
    table = jnp.stack([values, errors, *jax.vmap(chart.physical)(jnp.where(is_open, 0, ends).T)], axis=1)
    limits = frozen(jax.vmap(chart.physical)(sides.T * jnp.full_like(point, jnp.inf)[None]).T)
    rows = {name: (table[i], is_open[i], limits[i]) for i, name in enumerate(chart.names)}
    for name, value in chart.fixed.items():
        rows[name] = value * jnp.array([1, 0, 1, 1], point.dtype), jnp.zeros(2, bool), jnp.zeros(2, point.dtype)
    for name, (source, function, scale) in derived.items():
        row, unbounded, _ = rows[source]
        images, slopes = jax.jvp(function, (row.at[1].set(row[0]),), (jnp.full_like(row, row[1]),))
        rows[name] = images.at[1].set(slopes[0] if source in chart.names else 0), unbounded, jnp.array(scale, row.dtype)
    table, is_open, limits = map(jnp.stack, zip(*rows.values(), strict=True))
    nan = jnp.full((), jnp.nan, table.dtype)
    errors = jnp.where(is_open.any(1), nan, table[:, 1])
    table = jnp.concatenate([table[:, :1], errors[:, None], jnp.where(is_open, limits, table[:, 2:])], axis=1)
    status = jnp.where(failed, Status.FAILED, jnp.where(unresolved, Status.UNRESOLVED, Status.CONVERGED))
    numbers = table, maximum.log_likelihood, covariance / jnp.outer(spread, spread)
    table, log_likelihood, correlation = (jnp.where(failed, nan, each) for each in numbers)
    return Estimates(
        status.astype(jnp.int32), log_likelihood, correlation, solution.steps, table, tuple(rows), chart.names
    )
