"""The field of Te on one tile, as a pure JAX function."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, ArrayLike, Float, Int

from jaxflex._arrays import Module, Scalar, as_scalar, cast, exact_products, frozen, take
from jaxflex._errors import InputError
from jaxflex._keywords import with_keywords
from jaxflex._linalg import inverse, restrict
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model
from jaxflex.inference.laplace import Laplace, field_deviations, scoring, with_field_priors
from jaxflex.inference.posterior import box_of
from jaxflex.inference.status import Status
from jaxflex.inference.tile_evidence import (
    NODES_EACH_SIDE,
    Centring,
    Evidence,
    MeanScan,
    Node,
    evidence_of,
    next_mean,
    scan,
)
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.methods.field.pooling import Tiles
from jaxflex.methods.field.problem import erosion_variants, field_prior
from jaxflex.methods.likelihood.options import PlaneOptions, plane_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.parameters import Local, Point
from jaxflex.models.selection import SelectionOptions
from jaxflex.models.smoothness import candidates
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.windows.cosines import midpoints
from jaxflex.windows.tile import FEWEST_CELLS, WAVES_ACROSS, Tile, check_waves

MAX_STEPS = 80
SOLVED = 1e-4
"""The relative residual at which conjugate gradients stop."""


class FieldEstimates(Module):
    """A field of Te in m, indexed [y, x], with a leading axis under `vmap`. It is NaN after a failure.

    Attributes:
        te: the posterior median, as a map of one tile has it.
        te_low: the lower end of the 95% interval. Where a map leaves it open, it is the bound of Te.
        te_high: the upper end, in the same way.
        status: a `Status`, as an integer: converged or failed.
    """

    te: Float[Array, "... y x"]
    te_low: Float[Array, "... y x"]
    te_high: Float[Array, "... y x"]
    status: Int[Array, "..."]


class FieldEstimator(eqx.Module):
    """The field method on a full grid that is one tile: `estimator(topography, gravity)`.

    The call is pure JAX, and works under `jit`, `vmap` and `grad`, in the data and in the plate.

    Examples:
        >>> field = jf.FieldEstimator((64, 64), spacing=20e3, gravity_kind="bouguer")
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
            observation_height: the height of the gravity above sea level, m.
            min_wavelength: m. By default the longer side over 10.7, or four cells if that is more.
            tolerance: the search stops this many standard errors from the maximum.
        """
        geometry = checked_geometry(shape, spacing)
        usual = max(max(geometry.sides) / WAVES_ACROSS, FEWEST_CELLS * max(geometry.spacing))
        shortest = usual if min_wavelength is None else as_scalar(min_wavelength, "min_wavelength")
        check_waves(shortest, geometry)
        options = PlaneOptions(min_wavelength=shortest, **vars(physics), **vars(selection))
        model = plane_model(geometry, gravity_kind, plate, observation_height, options)
        self._problem = erosion_variants(plane_problem(model, geometry, None, options, Search()))[-1]
        if "te" not in self._problem.selection.free:
            raise InputError("the field is one of Te, so te cannot be fixed")
        self._inference = Laplace(as_scalar(tolerance, "tolerance"), self._problem.inference.widening, MAX_STEPS)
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
def _refitted(
    likelihood: TileLikelihood, point: Point, centring: Centring, free: Array, information: Array
) -> tuple[Point, Local]:
    """A best fit over some `free` centred coordinates, and the objective there.

    The fit has the derivative -H^-1 dg, by the implicit function theorem. The exact Hessian H is never formed.
    Conjugate gradients apply it, with the average information as the preconditioner. A coordinate that is held moves as
    it does in `point`.
    """
    return point, scoring(likelihood, point)


@_refitted.def_jvp
@exact_products
def _refitted_jvp(primals: Any, tangents: Any) -> Any:
    likelihood, point, centring, free, information = primals
    change = tangents[0]
    moves = jax.tree.map(lambda _, each: each is not None, likelihood, change, is_leaf=lambda each: each is None)
    moving, still = eqx.partition(likelihood, moves)
    local, linear = jax.linearize(lambda moved, at: scoring(eqx.combine(moved, still), at), moving, point)
    no_change = jax.tree.map(jnp.zeros_like, moving)
    guide = inverse(restrict(information, free))

    def times_hessian(step: Point) -> Point:
        return jnp.where(free, centring.gradient(linear(no_change, centring.restored(step * free)).gradient), step)

    def solve(multiply: Any, right: Point) -> Point:
        return cg(multiply, right, M=lambda change: guide @ change, tol=SOLVED, maxiter=MAX_STEPS)[0]

    # On its own, `cg` has no transpose within a compiled function.
    imposed = 0 * point if tangents[1] is None else tangents[1]
    change_of_gradient = centring.gradient(linear(change, imposed).gradient)
    if (change_of_weights := tangents[2].weights) is not None:
        change_of_gradient -= local.gradient[centring.constant] * change_of_weights
    response = jax.lax.custom_linear_solve(times_hessian, change_of_gradient * free, solve, symmetric=True)
    step = imposed - centring.restored(response)
    return (point, local), (step, linear(change, step))


@eqx.filter_custom_jvp
def _evidence(likelihood: TileLikelihood, inference: Laplace) -> tuple[Evidence, Array]:
    """The marginal likelihood of log Te in a tile, and whether its fit failed."""
    posterior = inference(likelihood)
    return evidence_of(posterior, inference), posterior.failed()


@_evidence.def_jvp
@exact_products
def _evidence_jvp(primals: Any, tangents: Any) -> Any:
    """The scan is retraced with its fits known, and each of them moves as its maximum does.

    The smoothnesses that the best fit chose are held still.
    """
    fixed, inference = frozen(primals)
    posterior = inference(fixed)
    found = scan(posterior, inference)
    constant = found.centring.constant
    information = found.centring.local(posterior.solution.local).curvature
    is_constant = np.arange(len(posterior.point)) == constant
    outward = np.arange(1, NODES_EACH_SIDE + 1)
    order = np.concatenate([[0], -outward, outward])

    def moving(likelihood: TileLikelihood) -> Evidence:
        likelihood = with_field_priors(likelihood, field_deviations(posterior.likelihood))
        box = box_of(likelihood)

        def refitted(point: Point, weights: Point, is_best: Array) -> tuple[Point, Local]:
            free = jnp.where(is_constant & ~is_best, False, (point > box.lower) & (point < box.upper))
            return _refitted(likelihood, point, Centring(constant, weights), free, information)

        @jax.checkpoint
        def at_node(state: tuple[Point, Array, Array], place: Array) -> tuple[Any, tuple[Node, Local]]:
            """The state is the weights, and the mean with its variance: at the best fit, and at the last."""
            weights, at_best, at_last = state
            is_best = place == 0
            before = jnp.where(abs(place) == 1, at_best, at_last)
            bound = jnp.where(place > 0, box.upper[constant], box.lower[constant])
            mean, _ = next_mean(before[0], before[1], abs(place) - 1, bound, jnp.sign(place).astype(bound.dtype))
            index = NODES_EACH_SIDE + place
            centred = found.centring.centred(found.nodes.point[index]) + (mean - frozen(mean)) * (
                is_constant & ~is_best
            )
            start = Centring(constant, weights).restored(centred)
            is_fitted = found.last[index] == index
            point, local = jax.lax.cond(is_fitted, refitted, lambda *_: posterior.solution[:2], start, weights, is_best)

            chosen = Centring.of(likelihood, point, local, posterior.smoothness)
            centring = Centring(constant, jnp.where(is_best, chosen.weights, weights))
            along = centring.local(local)
            here = jnp.stack([centring.mean(point), centring.variance(along)])
            return (centring.weights, jnp.where(is_best, here, at_best), here), (
                Node.of(likelihood, point, along),
                local,
            )

        unknown = jnp.ones(2, information.dtype)
        (weights, *_), (nodes, objectives) = jax.lax.scan(at_node, (found.centring.weights, unknown, unknown), order)
        retraced = MeanScan(Centring(constant, weights), take(nodes, order.argsort()), found.last)
        return retraced.evidence(likelihood, nodes.point[0], take(objectives, 0), posterior.smoothness)

    evidence, change = eqx.filter_jvp(moving, primals[:1], tuple(tangents[:1]))
    return (evidence, posterior.failed()), (change, None)


@eqx.filter_jit
@exact_products
def _solve(
    problem: Problem, data: Sequence[Array], inference: Laplace, tile: Tile, combinations: Array, basis: Array
) -> FieldEstimates:
    family, fields, sound = problem.scaled(data)
    likelihood = TileLikelihood.of(problem.likelihood_of(family, fields, sound), tile, combinations, fields, None)
    evidence, failed = _evidence(likelihood, inference)
    prior = field_prior(problem, tile, candidates(tile.shortest))
    design = np.eye(len(basis), 1, dtype=basis.dtype)
    tiles = Tiles(jax.tree.map(lambda leaf: leaf[None], evidence), design[None], prior)
    found = tiles.posterior(tiles.pool(), 0).at(basis)
    te, *ends = found.ends(prior.bounds)
    low, high = jnp.where(found.open_ends(prior.bounds), jnp.exp(jnp.stack(prior.bounds))[:, None], jnp.stack(ends))
    te, low, high = (jnp.where(failed, jnp.nan, each).reshape(data[0].shape) for each in (te, low, high))
    return FieldEstimates(te, low, high, jnp.where(failed, Status.FAILED, Status.CONVERGED).astype(np.int32))
