"""The likelihood, the blurred spectrum and the Fisher matrix as pure functions of the parameters."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, cast, exact_products
from jaxflex._errors import InputError
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.likelihoods.whittle import in_band, information
from jaxflex.methods.likelihood.estimator import Estimator, problem_of
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.models.parameters import Belief, Parameters
from jaxflex.physics.matrices import square, whiten
from jaxflex.physics.parameters import Values


def _values(problem: Problem, parameters: Values) -> dict[str, Scalar]:
    """A value for every parameter of the problem. Derived quantities among those given are passed over."""
    model = problem.model
    given = {name: value for name, value in parameters.items() if name not in (*model.derived(), "mantle_share")}
    table = model.parameters()
    if "sediment_error" in given and "sediment_error" not in table:
        raise InputError(
            "sediment_error belongs to a fit's own map of sediments, which this model lacks: "
            "use that result's log_likelihood_at(parameters)"
        )
    usual = {name: table[name].default for name in problem.question.load_model.fitted() if name in table}
    values = model.checked(usual | problem.selection.fixed | model.checked(given, complete=False))
    if missing := [name for name in problem.selection.free if name not in values]:
        raise InputError(f"these parameters need a value: {', '.join(missing)}")
    return values


def _unblurred(problem: Problem) -> Problem:
    """The same problem with the plain periodogram for its window."""
    domain = problem.domain
    if not isinstance(domain, Rectangle) or domain.mask is not None:
        raise InputError("the unblurred likelihood has no window, so it cannot take a mask or a cap")
    return problem.but(domain=domain.through("unblurred"), basis=None)


def log_likelihood(
    estimator: Estimator, parameters: Values, topography: ArrayLike, gravity: ArrayLike, *, blurred: bool = True
) -> Float[Array, ""]:
    """The log-likelihood that `estimator` maximises, at any parameters.

    `jax.grad` and `jax.hessian` with respect to `parameters` give the score and the Hessian.

    It is the Whittle likelihood (Simons & Olhede 2013, eq. 100), summed over groups of n coefficients with the observed
    cross-spectra P and the expected ones S:

        log L = - sum of n / 2 (log det S + tr(S^-1 P)) + a constant

    Args:
        estimator: gives the model, the window, the band and any fixed values.
        parameters: values by name, in SI. An `estimate` serves.
        topography: m, indexed [y, x].
        gravity: the second field.
        blurred: False for the unblurred likelihood of the plain periodogram (Simons & Olhede 2013, eq. 100).

    Examples:
        With the `estimator` of the example of `jaxflex.Estimator`:

        >>> weak, true = (jf.log_likelihood(estimator, truth | {"te": te}, topography, gravity) for te in (10e3, 30e3))
        >>> bool(true > weak)
        True
    """
    problem = problem_of(estimator)
    return log_likelihood_of(problem if blurred else _unblurred(problem), parameters, topography, gravity)


def log_likelihood_of(problem: Problem, parameters: Values, *fields: ArrayLike) -> Float[Array, ""]:
    values = _values(problem, parameters)
    problem, data = problem.with_data(*fields)
    return _log_likelihood(problem, cast(values, data[0].dtype), data)


@eqx.filter_jit
@exact_products
def _log_likelihood(problem: Problem, values: dict[str, Scalar], data: Sequence[Array]) -> Array:
    """The log-likelihood at given values, computed as that of a problem with no free parameter."""
    beliefs = {name: Belief(parameter) for name, parameter in problem.model.parameters().items()}
    nothing_free = cast(Parameters.of(beliefs, (), values), data[0].dtype)
    likelihood = dataclasses.replace(problem, parameters=nothing_free).likelihood(data)
    return jnp.where(likelihood.valid, likelihood.log_likelihood(nothing_free.start), jnp.nan)


@exact_products
def blurred_spectrum(
    estimator: Estimator, parameters: Values
) -> tuple[Float[Array, " rows"], Float[Array, "2 2 rows"]]:
    """The mean wavenumber (rad/m) of each group of coefficients, and their expected cross-spectra there.

    White noise of unit variance has a spectrum of 1. Groups outside the band are included.

    The expectation is the model's spectrum convolved with the spectral window (Simons & Olhede 2013, eq. 11).
    `parameters` are in SI, and the spectra in m^2, m mGal and mGal^2.

    Examples:
        With the `estimator` of the example of `jaxflex.Estimator`:

        >>> k, spectra = jf.blurred_spectrum(estimator, truth)
        >>> admittance = spectra[0, 1] / spectra[0, 0]  # mGal/m
    """
    problem = problem_of(estimator)
    rows = problem.domain.rows
    expected = rows.expect(problem.model.spectrum(jnp.asarray(rows.nodes), _values(problem, parameters)))
    return jnp.asarray(rows.wavenumber[1]), jnp.array(square(expected))


def fisher_matrix(estimator: Estimator, parameters: Values, *, blurred: bool = True) -> dict[str, dict[str, Array]]:
    """The Whittle likelihood's Fisher information in the whole window, as `matrix[name][name]`, in SI.

    It covers the parameters that `estimator` fits. With `blurred=False` it is that of Simons & Olhede
    (2013), eq. 133, times their K, which is half the number of cells.

    For groups of n coefficients with the expected cross-spectra S,

        F_ab = sum of n / 2 tr(S^-1 dS/da S^-1 dS/db)

    Examples:
        With the `estimator` of the example of `jaxflex.Estimator`:

        >>> information = jf.fisher_matrix(estimator, truth)["te"]["te"]  # 1/m^2
    """
    problem = problem_of(estimator)
    values = _values(problem, parameters)
    matrix = _fisher(*cast((problem if blurred else _unblurred(problem), values), jnp.result_type(float)))
    table = problem.model.parameters()
    labels = [label for name in problem.selection.free for label in table[name].labels(name)]
    return {row: {column: matrix[i, j] for j, column in enumerate(labels)} for i, row in enumerate(labels)}


@eqx.filter_jit
@exact_products
def _fisher(problem: Problem, values: dict[str, Scalar]) -> Float[Array, "free free"]:
    model = problem.model
    band = problem.band
    free = problem.selection.free
    vector, unravel = ravel_pytree([values[name] for name in free])

    def expected(vector: Array) -> Array:
        at = values | dict(zip(free, unravel(vector), strict=True))
        spectrum = model.spectrum(jnp.asarray(band.rows.nodes), at, model.airy_admittances())
        return in_band(band.rows.expect(spectrum), band.weight > 0)

    derivatives = jnp.moveaxis(jax.jacfwd(expected)(vector), -1, 0)
    return information(whiten(expected(vector), derivatives), band.weight)
