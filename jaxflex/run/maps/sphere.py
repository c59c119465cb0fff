"""A map by the likelihood, in a cap that moves over a sphere."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import cast, double_precision, exact_products
from jaxflex.inference.estimates import estimates_of
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapPlan
from jaxflex.run.summary import with_curvature


@exact_products
def _fit_caps(shared: tuple[Problem, jax.Array, jax.Array], positions: jax.Array) -> dict[str, jax.Array]:
    """The caps are localised side by side, so that the tables of harmonics are read once for them all."""
    problem, *data = shared
    family, fields, sound = problem.scaled(data)

    def fit(observed: jax.Array) -> dict[str, jax.Array]:
        posterior = problem.inference(problem.likelihood_of(family, fields, sound, observed))
        return with_curvature(estimates_of(posterior), problem.model, problem.band.rows)

    observed = jax.vmap(lambda center: centred(problem, center).domain.observe(fields))(positions)
    at_once = min(problem.side_by_side(), len(positions))
    return jax.lax.map(fit, observed, batch_size=at_once if at_once > 1 else None)


def plan_caps(
    problem: Problem, fields: tuple[np.ndarray, np.ndarray], centers: Centers, notes: tuple[str, ...]
) -> MapPlan:
    """One fit of the same two global fields about each centre."""
    positions = centers.positions()

    def estimate(indices: np.ndarray) -> Chunk:
        with double_precision():
            shared, members = cast(((problem, *fields), positions[indices]), jnp.result_type(float))
            return spread(_fit_caps, shared, members)

    layers = functools.partial(parameter_layers, units=problem.model.units())
    return MapPlan(centers, estimate, layers=layers, chunk_size=4 * problem.domain.batch_size() * lanes(), notes=notes)
