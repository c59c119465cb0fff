"""A map by the likelihood, in a cap that moves over a sphere."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import cast, double_precision
from jaxflex.methods.likelihood.sphere_estimator import CHUNK, Estimator
from jaxflex.results.source import reported_units
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.dataset import parameter_layers
from jaxflex.run.maps.method import MapPlan
from jaxflex.run.summary import as_chunk


def _fit_caps(shared: tuple[Estimator, jax.Array, jax.Array], positions: jax.Array) -> dict[str, jax.Array]:
    estimator, topography, gravity = shared
    return as_chunk(jax.vmap(functools.partial(estimator, topography, gravity))(positions))


def plan_caps(
    estimator: Estimator, fields: tuple[np.ndarray, np.ndarray], centers: Centers, notes: tuple[str, ...]
) -> MapPlan:
    """One fit of the same two global fields about each centre."""
    positions = centers.positions()

    def estimate(indices: np.ndarray) -> Chunk:
        with double_precision():
            return spread(_fit_caps, *cast(((estimator, *fields), positions[indices]), jnp.result_type(float)))

    layers = functools.partial(parameter_layers, units=reported_units(estimator._model))
    return MapPlan(centers, estimate, layers=layers, chunk_size=4 * CHUNK * lanes(), notes=notes)
