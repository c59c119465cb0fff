"""The steps that every Whittle estimator shares, whatever its window."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, frozen
from jaxflex.inference.batching import only_if
from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.estimates import Maximum
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.sandwich import Square
from jaxflex.inference.search import search
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.inference.whittle import Whittle, in_band, information, misfit, misfit_offset
from jaxflex.physics.loads import load_fraction
from jaxflex.physics.matrices import Matrices, whiten
from jaxflex.physics.parameters import Parameter
from jaxflex.physics.plate import rigidity
from jaxflex.windows.window import Rows

REPLICATES = 400
"""Draws in a parametric bootstrap: its standard errors are then good to 3.5%."""
Covariance = Callable[[Whittle, Point, Matrices, Array, Square], Square]
"""From the objective, a point, the expected spectra, their derivatives and the Fisher matrix to a covariance."""


def normalised(fields: Float[Array, "2 *cells"], shear: Scalar) -> tuple[Array, Array, Array]:
    """Fields of unit amplitude with `shear` times the first taken from the second; that amplitude; their soundness."""
    axes = tuple(range(1, fields.ndim))
    sizes = jax.lax.stop_gradient(jnp.max(abs(fields), axis=axes))
    valid = jnp.isfinite(fields).all() & (sizes > 0).all()
    amplitude = jnp.where(valid, sizes[0], 1)
    first, second = jnp.where(valid, fields, 0) / amplitude
    return jnp.stack([first, second - shear * first]), amplitude, valid


def pose(
    model: Any,
    names: tuple[str, ...],
    table: dict[str, Parameter],
    fixed: dict[str, Scalar],
    rows: Rows,
    used: Array,
    observed: Matrices,
    amplitude: Array,
    shear: Scalar,
) -> tuple[Whittle, Array]:
    """The objective for normalised spectra, and whether they hold more than rounding error."""
    weight = jnp.where(used, rows.count, 0)
    # Data that cannot be fitted give way to white noise, which keeps NaN out of the derivatives of whatever
    # a batch shares.
    alive = jnp.where(used, observed[0], 0).max() > (100 * jnp.finfo(observed.dtype).eps) ** 2
    observed = in_band(observed + jnp.array([[1e-30], [0], [1e-30]], observed.dtype), used & alive)

    def typical(values: Array) -> Array:
        return jax.lax.stop_gradient(jnp.sum(weight * jnp.log(values)) / jnp.maximum(weight.sum(), 1))

    anchor = jnp.exp(typical(rows.wavenumber[1]))
    chart = Chart(model, names, table, fixed, amplitude, shear, anchor)
    if (index := chart.index("load_variance")) is not None:
        white = rows.gain if rows.blur is None else rows.blur.sum(0)
        chart = eqx.tree_at(
            lambda c: c.start, chart, chart.start.at[index].set(typical(observed[0] / white * anchor**2))
        )
    return Whittle(chart, rows, observed, weight), alive


def maximise(
    objective: Whittle, valid: Array, covariance: Covariance, tolerance: Scalar, thorough: bool, newton: bool = True
) -> Maximum:
    """Search for the maximum, and attach its derivative and its covariance."""
    solution, scan = search(frozen(objective), valid, frozen(tolerance), thorough, newton)
    point = differentiable(objective, solution.point)
    expected, derivatives = objective.derivatives(point)
    bread = information(whiten(expected, derivatives), objective.weight)
    constant = misfit_offset(objective.observed, objective.weight) + objective.size() * jnp.log(
        objective.chart.amplitude
    )
    matrix = covariance(objective, point, expected, derivatives, bread)
    return Maximum(
        objective,
        solution,
        scan,
        point,
        bread,
        matrix,
        -misfit(expected, objective.observed, objective.weight) - constant,
        valid,
    )


def bootstrap(objective: Whittle, point: Point, observe: Callable[[Array], Matrices], key: Array) -> Square:
    """The covariance of refits to spectra that `observe` draws from the fitted model."""

    def run(argument: tuple[Whittle, Point, Callable[[Array], Matrices], Array]) -> Square:
        objective, point, observe, key = argument
        box = objective.chart.lower, objective.chart.upper

        def refit(key: Array) -> Point:
            replica = eqx.tree_at(lambda o: o.observed, objective, in_band(observe(key), objective.weight > 0))
            return minimise(replica.scoring, unsolved(point), *box, 0.02, 60).point

        points = jax.lax.map(refit, jax.random.split(jax.random.wrap_key_data(key), REPLICATES), batch_size=8)
        return jnp.atleast_2d(jnp.cov(points.T))

    return only_if(True, run, (objective, point, observe, jax.random.key_data(key)), jnp.outer(point, point))


def derived(model: Any) -> dict[str, tuple[str, Callable[[Array], Array], tuple[float, float]]]:
    """Quantities reported beside the parameters: the source of each, its formula, and the limits of its scale."""
    if "te" not in model.parameters(1.0, 1.0):
        return {}
    return {
        "rigidity": ("te", lambda te: rigidity(te, model.plate), (0.0, jnp.inf)),
        "load_fraction": ("load_power_ratio", load_fraction, (0.0, 1.0)),
    }
