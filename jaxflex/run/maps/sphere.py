"""A map by the likelihood, in a cap that moves over a sphere."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import cast, double_precision, exact_products
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.models.family import Family
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import for_each_member, spread, worker_count
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapPlan
from jaxflex.run.summary import map_arrays

CAPS_AT_ONCE = 32
"""The caps in one chunk, for each thread of a CPU and for each accelerator."""


@exact_products
def _localise(shared: tuple[Problem, jax.Array, jax.Array], positions: jax.Array) -> jax.Array:
    """The spectra in each cap. They are found side by side, so that the tables of harmonics are read once for all."""
    problem, *data = shared
    _, fields, _ = problem.scaled(data)
    return jax.vmap(lambda center: centred(problem, center).domain.observe(fields))(positions)


def _fit_cap(shared: tuple[Problem, Family, jax.Array], observed: jax.Array) -> dict[str, jax.Array]:
    problem, family, sound = shared
    return map_arrays(problem.inference(problem.likelihood_of(family, None, sound, observed)))


def plan_caps(
    problem: Problem, fields: tuple[np.ndarray, np.ndarray], centers: Centers, notes: tuple[str, ...]
) -> MapPlan:
    """One fit of the same two global fields about each centre."""
    positions = centers.positions()

    def estimate(indices: np.ndarray) -> Chunk:
        with double_precision():
            shared, members = cast(((problem, *fields), positions[indices]), jnp.result_type(float))
            family, _, sound = shared[0].scaled(shared[1:])
            observed = spread(_localise, shared, members)
            return for_each_member(_fit_cap, (shared[0], family, sound), observed, problem.batch_size())

    layers = functools.partial(parameter_layers, problem=problem)
    return MapPlan(centers, estimate, layers=layers, chunk_size=CAPS_AT_ONCE * worker_count(), notes=notes)
