"""A model, a domain and settings as one value, and the steps that take it from data to estimates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxflex._arrays import Scalar, as_scalar, cast, exact_products, float_type
from jaxflex._errors import InputError
from jaxflex.domains.domain import Domain, Fields
from jaxflex.inference.batching import in_chunks
from jaxflex.inference.compiling import quickly_compiled
from jaxflex.inference.errors import Covariance
from jaxflex.inference.estimates import Estimates, intervals, tabulate
from jaxflex.inference.exact import Basis, Exact, refine
from jaxflex.inference.marginal import box_precision, marginalise, with_widened_curve
from jaxflex.inference.maximum import Found, Maximum, linearise, maximise
from jaxflex.inference.parameters import Parameters, Selection
from jaxflex.inference.whittle import Whittle, whittle_objective
from jaxflex.methods.likelihood.errors import ErrorMethod, Sandwich
from jaxflex.physics.flexible import with_band
from jaxflex.physics.model import Model

T = TypeVar("T")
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


def _posed(problem: Problem, data: Sequence[Array]) -> tuple[Whittle, Array, Fields, Array]:
    """What `Problem.objective` gives, and a tolerance that the precision can reach."""
    objective, valid, fields = problem.objective(data)
    return objective, valid, fields, jnp.maximum(problem.search.tolerance, 5e4 * float(jnp.finfo(fields.dtype).eps))


def _searched(objective: Whittle, valid: Array, tolerance: Array, search: Search) -> Found:
    ignorance = objective.family.model.ignorance
    if ignorance is not None and objective.family.target is not None:
        return marginalise(objective, valid, tolerance, ignorance.widening)
    return maximise(objective, valid, tolerance, search.thorough, search.newton)


def _errors(problem: Problem, objective: Whittle, found: Found) -> tuple[Covariance, Covariance, Array]:
    """The information, the covariance and the log-likelihood at the estimate."""
    if found.curve is None:
        there = linearise(objective, found.point)
    else:
        there = linearise(objective, found.point, box_precision(objective))._replace(sought=objective.family.target)
    return there.information, problem.errors(problem.domain, there), objective.log_likelihood(found.point)


def _widened(maximum: Maximum) -> Maximum:
    if maximum.curve is not None:
        return with_widened_curve(maximum)
    ignorance = maximum.objective.family.model.ignorance
    assert ignorance is not None
    return maximum._replace(covariance=ignorance.widening * maximum.covariance)


def find_maximum(problem: Problem, data: Sequence[Array], stepwise: bool) -> Maximum:
    """The best fit to the data, with its covariance. These are the steps of every fit, under either of two drivers.

    Under `jit` they are one program. `stepwise`, from Python, each is a program of its own. Only those that loop
    are then worth optimising. The search sees nothing of the grid's size or its gaps, so one compilation serves most.
    """

    def run(step: Callable[..., T], *arguments: Any, once: bool = True) -> T:
        return quickly_compiled(step, once)(*arguments) if stepwise else step(*arguments)

    objective, valid, fields, tolerance = run(_posed, problem, data)
    searched = objective.of_usual_size() if stepwise else objective
    found = run(_searched, searched, valid, tolerance, problem.search, once=False)
    costly = stepwise and problem.errors.is_costly(problem.domain, objective, found.point)
    errors = run(_errors, problem, objective, found, once=not costly)
    maximum = Maximum(searched, found.solution, found.scan, found.point, *errors, valid, found.curve)
    if problem.model.ignorance is not None:
        return run(_widened, maximum)
    if problem.basis is None:
        return maximum
    return run(refine, maximum, Exact(objective.family, problem.basis, fields), tolerance, once=False)


@eqx.filter_jit
@exact_products
def maximum_of(problem: Problem, data: Sequence[Array]) -> Maximum:
    """`find_maximum` as one pure function."""
    return find_maximum(problem, data, stepwise=False)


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
