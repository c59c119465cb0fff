"""A map by the likelihood, in a cap that moves over a sphere."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import cast, double_precision
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.problem import Problem, solve
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapPlan
from jaxflex.run.summary import with_curvature


def _fit_caps(shared: tuple[Problem, jax.Array, jax.Array], positions: jax.Array) -> dict[str, jax.Array]:
    problem, *data = shared
    fits = jax.vmap(lambda center: solve(centred(problem, center), data))(positions)
    return jax.vmap(lambda fit: with_curvature(fit, problem.model, problem.band.rows))(fits)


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
