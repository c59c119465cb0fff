"""A model, a domain and settings as one value, and the steps that take it from data to estimates."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxflex._arrays import Scalar, as_scalar, cast, exact_products, float_type
from jaxflex._errors import InputError
from jaxflex.domains.domain import Domain, Fields
from jaxflex.inference.batching import in_chunks
from jaxflex.inference.estimates import Estimates, intervals, tabulate
from jaxflex.inference.exact import Basis, Exact, refine
from jaxflex.inference.marginal import marginalise
from jaxflex.inference.maximum import Maximum, maximise
from jaxflex.inference.parameters import Parameters, Selection
from jaxflex.inference.whittle import Whittle, whittle_objective
from jaxflex.methods.likelihood.errors import ErrorMethod, Sandwich
from jaxflex.physics.flexible import with_band
from jaxflex.physics.model import Model

FIELD_NAMES = ("topography", "gravity")


class Search(eqx.Module):
    """How hard a fit tries.

    Attributes:
        tolerance: the search stops this many standard errors from the maximum.
        profile: the parameters that get profile intervals; None for all.
        thorough: whether Te is always scanned from bound to bound, and not only where the maximum is in doubt.
        newton: whether a slow fit is finished with the exact Hessian, which takes long to compile.
    """

    tolerance: Scalar = 1e-3
    profile: tuple[str, ...] | None = eqx.field(static=True, default=None)
    thorough: bool = eqx.field(static=True, default=True)
    newton: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        if not 0 < as_scalar(self.tolerance, "tolerance") < 0.1:
            raise InputError(f"tolerance is in standard errors, and must lie between 0 and 0.1, not {self.tolerance!r}")


class Problem(eqx.Module):
    """All that a fit needs but the data. Its numbers are leaves, so a new value never causes a compilation.

    Attributes:
        basis: the coefficients of the exact likelihood, or None for the Whittle likelihood alone.
    """

    model: Model
    domain: Domain
    selection: Selection
    search: Search
    errors: ErrorMethod = dataclasses.field(default_factory=Sandwich)
    basis: Basis | None = None

    def __check_init__(self) -> None:
        for name in self.search.profile or ():
            self.model.check_name(name)

    @property
    def profiled(self) -> tuple[str, ...]:
        """The free parameters that get profile intervals."""
        asked = self.search.profile
        if self.model.ignorance is not None:
            return ()  # Te has its whole curve, and priors keep the rest near normal.
        if self.basis is not None:
            # Each point on a profile of the exact likelihood costs a whole fit, so by default only Te has one.
            asked = (self.model.target, *(asked or ()))
        return tuple(name for name in self.selection.free if asked is None or name in asked)

    def on(self, domain: Domain) -> "Problem":
        """The same problem in another band, which a flexible spectrum then spans."""
        return eqx.tree_at(
            lambda each: (each.model, each.domain), self, (with_band(self.model, *domain.span()), domain)
        )

    def with_data(self, *given: ArrayLike) -> tuple["Problem", tuple[Array, ...]]:
        """The problem and its fields, checked, and all in the fields' precision."""
        fields = [jnp.asarray(field) for field in given]
        for index, field in enumerate(fields):
            self.domain.check(field, FIELD_NAMES[index] if index < len(FIELD_NAMES) else f"field {index + 1}")
        dtype = float_type(*fields)
        if self.basis is not None and dtype != jnp.float64:
            raise InputError("the exact likelihood needs float64: pass such grids, with jax_enable_x64 on")
        return cast(self, dtype), tuple(field.astype(dtype) for field in fields)

    def objective(self, data: Sequence[Array]) -> tuple[Whittle, Array, Fields]:
        """The Whittle objective, whether the data can be fitted, and the fields as the objective sees them.

        Those are divided by the amplitude of the first, so that float32 holds their powers whatever the units, and
        each of the others has lost its Airy admittance times the first.
        """
        fields = self.domain.levelled(jnp.stack(data))
        sizes = jax.lax.stop_gradient(abs(fields).reshape(len(fields), -1).max(axis=1))
        sound = jnp.isfinite(fields).all() & (sizes > 0).all()
        amplitude = jnp.where(sound, sizes[0], 1)
        first, *others = jnp.where(sound, fields, 0) / amplitude
        shear = tuple(jax.lax.stop_gradient(jnp.asarray(each, first.dtype)) for each in self.model.airy_admittances())
        fields = jnp.stack([first, *(other - multiple * first for other, multiple in zip(others, shear, strict=True))])

        selection = self.selection
        parameters = Parameters(selection.table(self.model), selection.free, selection.fixed, amplitude)
        domain = self.domain
        observed = domain.observe(fields)
        model = self.model.divided(amplitude)
        objective, has_power = whittle_objective(model, parameters, shear, domain.rows, domain.used(), observed)
        return objective, sound & has_power, fields

    def description(self) -> dict[str, Any]:
        """The settings that a reader of the result needs, ready for JSON."""
        return {
            "gravity_kind": self.model.gravity_kind,
            "load_model": self.model.load_model,
            "likelihood": "whittle" if self.basis is None else "exact",
            "errors": self.errors.name if self.basis is None else "exact Fisher",
            **self.domain.description(self.model),
            "observation_height": self.model.observation_height,
            "plate": dataclasses.asdict(self.model.plate),
        }

    def lines(self) -> list[str]:
        """The window and the band in words."""
        return self.domain.lines(self.description())


@eqx.filter_jit
@exact_products
def maximum_of(problem: Problem, data: Sequence[Array]) -> Maximum:
    """The best fit to the data, with its covariance."""
    search = problem.search
    objective, valid, fields = problem.objective(data)
    tolerance = jnp.maximum(search.tolerance, 5e4 * float(jnp.finfo(fields.dtype).eps))
    covariance = eqx.Partial(problem.errors, problem.domain)
    ignorance = problem.model.ignorance
    if ignorance is not None and objective.family.target is not None:
        return marginalise(objective, valid, covariance, tolerance, ignorance.widening)
    maximum = maximise(objective, valid, covariance, tolerance, thorough=search.thorough, newton=search.newton)
    if ignorance is not None:
        return maximum._replace(covariance=ignorance.widening * maximum.covariance)
    if problem.basis is None:
        return maximum
    return refine(maximum, Exact(objective.family, problem.basis, fields), tolerance)


@eqx.filter_jit
@exact_products
def estimates_of(maximum: Maximum, level: Scalar, profile: tuple[str, ...]) -> Estimates:
    """The estimates at a maximum, with intervals at a level."""
    return tabulate(maximum, intervals(maximum, level, profile))


@eqx.filter_jit
def _solve_one(problem: Problem, data: Sequence[Array]) -> Estimates:
    return estimates_of(maximum_of(problem, data), 0.95, problem.profiled)


@eqx.filter_jit
def solve(problem: Problem, data: Sequence[Array]) -> Estimates:
    """The whole fit as one pure function. Under `vmap` a CPU takes the batch in pieces that stay in its cache."""
    if jax.default_backend() != "cpu":
        return _solve_one(problem, data)
    return in_chunks(_solve_one, problem.domain.batch_size() if problem.basis is None else 1, problem, data)
