"""The likelihood, the blurred spectrum and the Fisher matrix as pure functions of the parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, cast
from jaxflex._errors import InputError
from jaxflex.domains.plane.frame import Frame
from jaxflex.domains.plane.geometry import window_for
from jaxflex.inference.chart import Chart
from jaxflex.inference.exact import Exact
from jaxflex.inference.whittle import Whittle, in_band, information, misfit_offset
from jaxflex.methods.likelihood.estimator import Estimator, Grids, objective_of, staged
from jaxflex.physics.matrices import whiten
from jaxflex.physics.parameters import Parameters

REPORTED = ("rigidity", "load_fraction")


def _values(estimator: Estimator, parameters: Parameters) -> dict[str, Scalar]:
    given = {name: value for name, value in parameters.items() if name not in REPORTED}
    values = estimator._model.checked({**estimator._fixed, **given})
    if missing := [name for name in estimator._names if name not in values]:
        raise InputError(f"these parameters need a value: {', '.join(missing)}")
    return values


def _seen(estimator: Estimator, blurred: bool) -> Estimator:
    """The estimator itself, or the same with the plain periodogram for its window."""
    if blurred:
        return estimator
    if estimator._frame.mask is not None:
        raise InputError("the unblurred likelihood has no window, so it cannot take a mask")
    window = window_for(estimator._frame.geometry, "unblurred", None)
    return eqx.tree_at(lambda e: (e._frame.window, e._basis), estimator, (window, None), is_leaf=lambda x: x is None)


def log_likelihood(
    estimator: Estimator, parameters: Parameters, topography: ArrayLike, gravity: ArrayLike, *, blurred: bool = True
) -> Float[Array, ""]:
    """The log-likelihood that `estimator` maximises, at any parameters.

    `jax.grad` and `jax.hessian` with respect to `parameters` give the score and the Hessian.

    Args:
        estimator: gives the model, the window, the band and any fixed values.
        parameters: values by name, in SI. An `estimate` serves.
        topography: m, indexed [y, x].
        gravity: the second field.
        blurred: False for the unblurred likelihood of the plain periodogram (Simons & Olhede 2013, eq. 100).
    """
    values = _values(estimator, parameters)
    estimator, grids = staged(_seen(estimator, blurred), topography, gravity)
    return _log_likelihood(estimator, cast(values, grids[0].dtype), grids)


@eqx.filter_jit
def _log_likelihood(estimator: Estimator, values: dict[str, Scalar], grids: Grids) -> Array:
    whittle, valid, fields = objective_of(estimator, grids)
    old, nowhere = whittle.chart, jnp.zeros(0, fields.dtype)
    chart = Chart(old.model, (), old.table, values, old.amplitude, old.shear, old.anchor)
    if estimator._basis is None:
        objective: Any = Whittle(chart, whittle.rows, whittle.observed, whittle.weight)
        constant = misfit_offset(whittle.observed, whittle.weight)
    else:
        objective = Exact(chart, estimator._basis, fields)
        constant = objective.size() * jnp.log(2 * jnp.pi) / 2
    total = objective.value(nowhere) + constant + objective.size() * jnp.log(chart.amplitude)
    return jnp.where(valid, -total, jnp.nan)


def blurred_spectrum(
    estimator: Estimator, parameters: Parameters
) -> tuple[Float[Array, " rows"], Float[Array, "2 2 rows"]]:
    """The mean wavenumber (rad/m) of each group of coefficients, and their expected cross-spectra there.

    White noise of unit variance has a spectrum of 1. Groups outside the band are included.
    """
    rows, values = estimator._frame.window.rows, _values(estimator, parameters)
    s11, s12, s22 = rows.expect(estimator._model.spectrum(jnp.asarray(rows.nodes), values))
    return jnp.asarray(rows.wavenumber[1]), jnp.array([[s11, s12], [s12, s22]])


def fisher_matrix(estimator: Estimator, parameters: Parameters, *, blurred: bool = True) -> dict[str, dict[str, Array]]:
    """The Whittle likelihood's Fisher information in the whole window, as `matrix[name][name]`, in SI.

    It covers the parameters that `estimator` fits. With `blurred=False` it is that of Simons & Olhede
    (2013), eq. 133, times their K, which is half the number of cells.
    """
    values, names = _values(estimator, parameters), estimator._names
    seen, values = cast((_seen(estimator, blurred), values), jnp.result_type(float))
    matrix = _fisher(seen._model, seen._frame, names, values)
    return {a: {b: matrix[i, j] for j, b in enumerate(names)} for i, a in enumerate(names)}


@eqx.filter_jit
def _fisher(model: Any, frame: Frame, names: tuple[str, ...], values: dict[str, Scalar]) -> Float[Array, "free free"]:
    rows, used = frame.window.rows, frame.used(frame.window.rows)

    def expected(vector: Array) -> Array:
        free = dict(zip(names, vector, strict=True))
        return in_band(rows.expect(model.spectrum(rows.nodes, values | free, model.airy_admittance())), used)

    vector = jnp.stack([values[name] for name in names])
    derivatives = jnp.moveaxis(jax.jacfwd(expected)(vector), -1, 0)
    return information(whiten(expected(vector), derivatives), jnp.where(used, rows.count, 0))
