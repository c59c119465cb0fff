"""The fit of one tile, and what it says of Te once all else is integrated out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, cast, exact_products
from jaxflex.inference.marginal import box_precision
from jaxflex.inference.objective import Local
from jaxflex.inference.parameters import Point
from jaxflex.inference.solver import Solution, minimise, unsolved
from jaxflex.methods.field.likelihood import FIELDS, TileLikelihood
from jaxflex.methods.field.smoothness import Quadratic, Smoothness, likeliest
from jaxflex.methods.field.tile import Observed, Tile
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.physics.plate import Plate

ROUNDS = 3
"""Descents. The smoothness of each field is chosen anew after each."""
STEPS = 6
"""Evaluations of the likelihood in each, at most."""
TOLERANCE = 1.5
"""In standard errors, summed in quadrature over hundreds of coordinates. The last step is taken all the same."""
FIRST_VARIATIONS = (0.5, 0.7, 0.5)
"""Those of `FIELDS` in the first descent. They leave the loads room to vary as much as real ones do."""
LAST_RESORTS = ("load_correlation", "unexpressed_load_ratio")
"""Held until the loads have found their local power. With a weak plate, these could also explain flat ground beside
rough, far less well, and a descent that took that road would not come back.
"""


class TileData(NamedTuple):
    """One tile's fields without gaps, the combinations of its cosines that count, and its ground."""

    fields: Float[Array | np.ndarray, "2 y x"]
    combinations: Float[Array | np.ndarray, "modes modes"]
    plate: Plate
    observation_height: Scalar


@exact_products
def fit_tile(problem: Problem, tile: Tile, data: TileData) -> dict[str, Array]:
    """The likelihood of the modes of log Te to second order about the best fit, with the loads."""
    problem = eqx.tree_at(lambda each: each.model, problem, problem.model.at(data.plate, data.observation_height))
    whittle, valid, fields = problem.objective(tuple(data.fields))
    family = whittle.family
    parameters = family.parameters
    combinations = jnp.asarray(data.combinations)
    observed = Observed(
        combinations, combinations @ tile.overlaps, jax.vmap(tile.data.analyse)(fields) @ combinations.T
    )
    likelihood = cast(TileLikelihood(family, tile, observed), jnp.float32)  # Its large products are then twice as fast.
    modes = tile.fields.modes
    count = len(parameters.start)
    size = len(FIELDS) * (len(modes) - 1)
    blocks = count + np.arange(size).reshape(len(FIELDS), -1)

    def with_uniform_priors(point: Point) -> Local:
        local = cast(likelihood.scoring(point.astype(jnp.float32)), point.dtype)
        penalty, slope = jax.value_and_grad(parameters.penalty)(point[:count])
        precision = parameters.prior_precision(point[:count]) + box_precision(whittle)
        curvature = local.curvature.at[:count, :count].add(precision)
        return Local(local.value + penalty, local.gradient.at[:count].add(slope), curvature)

    def precision_of(smoothness: Smoothness) -> Point:
        deviations = jax.vmap(lambda each: each.deviations(modes)[1:])(smoothness)
        return jnp.pad(deviations.ravel() ** -2, (count, 0))

    def with_field_priors(local: Local, point: Point, precision: Point) -> Local:
        value = local.value + precision @ point**2 / 2
        return Local(value, local.gradient + precision * point, local.curvature + jnp.diag(precision))

    def quadratic(solution: Solution, precision: Point) -> Quadratic:
        local = with_field_priors(solution.local, solution.point, -precision)
        return Quadratic(local.curvature, local.curvature @ solution.point - local.gradient)

    def bounds(point: Point, holding: Array | bool) -> tuple[Point, Point]:
        of_fields = 0, len(point) - count
        held = jnp.pad(parameters.indicator(LAST_RESORTS), of_fields) & holding
        lower = jnp.pad(parameters.lower, of_fields, constant_values=-5)
        upper = jnp.pad(parameters.upper, of_fields, constant_values=5)
        return jnp.where(held, point, lower), jnp.where(held, point, upper)

    usual = Smoothness(jnp.array([0.5, 0.25, 0.25]), jnp.full(3, 2.5 * tile.shortest))

    def descend(turn: Array, state: tuple[Solution, Smoothness, Smoothness]) -> tuple[Solution, Smoothness, Smoothness]:
        solution, _, smoothness = state
        precision = precision_of(smoothness)

        def posterior(point: Point) -> Local:
            return with_field_priors(with_uniform_priors(point), point, precision)

        box = bounds(solution.point, holding=turn == 0)
        solution = minimise(posterior, unsolved(solution.point), *box, TOLERANCE, jnp.where(valid, STEPS, 1))
        whole = quadratic(solution, precision)
        each = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(whole.marginal(block, precision) for block in blocks))
        chosen = jax.lax.map(lambda one: likeliest(one[0], modes, tile.shortest, one[1]), (each, usual))
        return solution, smoothness, chosen

    # The best uniform plate under stationary loads is quickly found, and is a good start.
    start = minimise(
        whittle.scoring, unsolved(parameters.start), *bounds(parameters.start, holding=True), 0.3, 30
    ).point
    state = unsolved(jnp.pad(start, (0, size))), usual, usual._replace(variation=jnp.array(FIRST_VARIATIONS))
    solution, used, chosen = jax.lax.fori_loop(0, ROUNDS, descend, state)

    te = quadratic(solution, precision_of(used)).marginal(np.r_[family.target, blocks[0]], precision_of(chosen))
    return {
        "information": te.information,
        "pull": te.pull,
        "loads": likelihood.loads(solution.point.astype(jnp.float32)),
        "sound": valid & jnp.isfinite(solution.local.value),
    }
