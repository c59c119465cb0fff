"""The field of Te on one tile, as a pure JAX function."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, ArrayLike, Float, Int

from jaxflex._arrays import Module, Scalar, as_scalar, cast, exact_products, frozen
from jaxflex._errors import InputError
from jaxflex._keywords import with_keywords
from jaxflex._linalg import inverse, restrict
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model
from jaxflex.inference.laplace import Laplace
from jaxflex.inference.posterior import box_of
from jaxflex.inference.status import Status
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.methods.field.problem import readings_of
from jaxflex.methods.likelihood.options import PlaneOptions, plane_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.parameters import Point
from jaxflex.models.priors import HALF_WIDTH
from jaxflex.models.selection import SelectionOptions
from jaxflex.models.smoothness import FIELDS
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.windows.cosines import midpoints
from jaxflex.windows.tile import FEWEST_CELLS, WAVES_ACROSS, Tile, check_waves

MOST_STEPS = 80


class FieldEstimates(Module):
    """A field of Te in m, indexed [y, x], with a leading axis under `vmap`. It is NaN after a failure.

    Attributes:
        te: the most probable one.
        te_low: the lower end of Laplace's 95% interval. It is never open, and its width has no derivative.
        te_high: likewise.
        status: a `Status`, as an integer: converged or failed.
    """

    te: Float[Array, "... y x"]
    te_low: Float[Array, "... y x"]
    te_high: Float[Array, "... y x"]
    status: Int[Array, "..."]


class FieldEstimator(eqx.Module):
    """The field method on a full grid that is one tile: `estimator(topography, gravity)`.

    The call is pure JAX, and works under `jit`, `vmap` and `grad`, in the data and in the plate.
    """

    _problem: Problem
    _inference: Laplace
    _tile: Tile
    _combinations: np.ndarray
    _basis: np.ndarray

    @with_keywords
    def __init__(
        self,
        shape: tuple[int, int],
        spacing: float | tuple[float, float],
        gravity_kind: str,
        plate: Plate = DEFAULT_PLATE,
        *,
        observation_height: Scalar = 0.0,
        min_wavelength: float | None = None,
        tolerance: float = 0.02,
        physics: PhysicsOptions,
        selection: SelectionOptions,
    ) -> None:
        """Prepare the tile, which all later calls share.

        Args:
            shape: (rows, columns).
            spacing: m, one number or (dy, dx).
            gravity_kind: `"bouguer"` or `"free-air"` (mGal), or `"moho-relief"` (m).
            plate: the plate's constants.
            observation_height: of the gravity above sea level, m.
            min_wavelength: m. By default the longer side over 10.7, or four cells if that is more.
            tolerance: the search stops this many standard errors from the maximum.
        """
        geometry = checked_geometry(shape, spacing)
        usual = max(max(geometry.sides) / WAVES_ACROSS, FEWEST_CELLS * max(geometry.spacing))
        shortest = usual if min_wavelength is None else as_scalar(min_wavelength, "min_wavelength")
        check_waves(shortest, geometry)
        options = PlaneOptions(min_wavelength=shortest, **vars(physics), **vars(selection))
        options = dataclasses.replace(options, mantle_support=options.mantle_support or "none")
        model = plane_model(geometry, gravity_kind, plate, observation_height, options)
        self._problem = readings_of(plane_problem(model, geometry, None, options, Search()))[-1]
        if "te" not in self._problem.selection.free:
            raise InputError("the field is one of Te, so te cannot be fixed")
        self._inference = Laplace(as_scalar(tolerance, "tolerance"), self._problem.inference.widening, MOST_STEPS)
        self._tile = Tile(geometry, shortest)
        self._combinations = self._tile.combinations(np.zeros(geometry.shape, bool), shortest)
        y, x = (midpoints(*axis) + self._tile.padding for axis in zip(geometry.shape, geometry.sides, strict=True))
        self._basis = self._tile.fields.modes.at(np.repeat(y, len(x)), np.tile(x, len(y)))

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __call__(self, topography: ArrayLike, gravity: ArrayLike) -> FieldEstimates:
        """Fit one pair of grids, indexed [y, x], in their own precision."""
        problem, data = self._problem.with_data(topography, gravity)
        parts: Any = cast((self._inference, self._tile, self._combinations, self._basis), data[0].dtype)
        return _solve(problem, data, *parts)


@eqx.filter_custom_jvp
def _moving(likelihood: TileLikelihood, point: Point, information: Array) -> Point:
    """The best fit, with its derivative -H^-1 dg by the implicit function theorem.

    The exact Hessian H is never formed. Conjugate gradients apply it, with the average information as their guide.
    """
    return point


@_moving.def_jvp
@exact_products
def _moving_jvp(primals: Any, tangents: Any) -> Any:
    likelihood, point, information = primals
    box = box_of(likelihood)
    inside = (point > box.lower) & (point < box.upper)
    _, pull = eqx.filter_jvp(lambda moved: jax.grad(moved.value)(point), (likelihood,), tangents[:1])
    _, hessian = jax.linearize(jax.grad(likelihood.value), point)
    guide = inverse(restrict(information, inside))

    def times_hessian(change: Point) -> Point:
        return jnp.where(inside, hessian(change * inside), change)

    def solve(multiply: Any, right: Point) -> Point:
        return cg(multiply, right, M=lambda change: guide @ change, maxiter=MOST_STEPS)[0]

    # On its own, `cg` has no transpose within a compiled function.
    return point, -jax.lax.custom_linear_solve(times_hessian, pull * inside, solve, symmetric=True)


def _with_field_priors(likelihood: TileLikelihood, fitted: Likelihood) -> TileLikelihood:
    """With the smoothness that a fit chose, which does not move with the data."""
    prior, chosen = likelihood.parameters.prior, fitted.parameters.prior
    assert prior is not None and chosen is not None
    prior = prior._replace(scale=jnp.where(likelihood.parameters.indicator(FIELDS), chosen.scale, prior.scale))
    return dataclasses.replace(likelihood, whole=dataclasses.replace(likelihood.parameters, prior=prior))


@eqx.filter_jit
@exact_products
def _solve(
    problem: Problem, data: Sequence[Array], inference: Laplace, tile: Tile, combinations: Array, basis: Array
) -> FieldEstimates:
    family, fields, sound = problem.scaled(data)
    likelihood = TileLikelihood.of(problem.likelihood_of(family, fields, sound), tile, combinations, fields, None)
    posterior = frozen(inference)(frozen(likelihood))
    of_te = np.flatnonzero(likelihood.parameters.indicator(["te", "te_field"]))
    likelihood = _with_field_priors(likelihood, posterior.likelihood)
    log_te = _moving(likelihood, posterior.point, posterior.uncertainty.information)[of_te] @ basis
    reach = HALF_WIDTH * jnp.sqrt(jnp.sum(basis * (posterior.uncertainty.covariance[np.ix_(of_te, of_te)] @ basis), 0))
    log_te, reach = (each.reshape(data[0].shape) for each in (log_te, reach))
    failed = posterior.failed()
    te, low, high = (jnp.where(failed, jnp.nan, jnp.exp(log_te + each)) for each in (0, -reach, reach))
    status = jnp.where(failed, Status.FAILED, Status.CONVERGED).astype(np.int32)
    return FieldEstimates(te, low, high, status)
