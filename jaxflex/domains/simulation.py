"""One draw from a model, on any domain."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxflex._arrays import Scalar
from jaxflex.physics.column import Column, Lithosphere
from jaxflex.physics.model import Model, Sources
from jaxflex.physics.parameters import Values
from jaxflex.physics.sediments import SedimentError

USUAL_LOADS = 3


class Simulation(NamedTuple):
    """One draw, indexed [y, x]. Relief is in m, positive upward.

    Attributes:
        topography: the final surface.
        gravity: the second field, of the kind that was asked for: in mGal, or in m for `"moho-relief"`.
        moho: the final relief of the Moho.
        surface_load: the initial relief of the surface.
        buried_load: the initial buried load, as relief of the Moho.
    """

    topography: Array
    gravity: Array
    moho: Array
    surface_load: Array
    buried_load: Array


def source_keys(keys: Sequence[PRNGKeyArray] | PRNGKeyArray, model: Model) -> list[PRNGKeyArray]:
    """A key for each load. The usual ones take the first three, so that a further load leaves their draws alone."""
    further = (jax.random.fold_in(keys[0], index) for index in range(USUAL_LOADS, len(model.loads)))
    return [*keys[:USUAL_LOADS], *further]


def amplitudes_of(model: Model, k: Array, parameters: Values, of_surface: Array) -> list[Array]:
    """The root of the spectral density of each load's source, given the surface load's spectrum."""
    own = model.own_spectra(k, parameters)
    return [jnp.sqrt(own.get(index, of_surface)) for index in range(len(model.loads))]


def _surface_load(column: Column) -> Scalar:
    return column.surface - column.moho


def _buried_load(lithosphere: Lithosphere, column: Column) -> Scalar:
    """All the buried mass, as relief of the Moho."""
    return sum(sheet.mass for sheet in column.sheets if sheet.buried) / lithosphere.plate.moho_contrast


def fields_of(model: Model, k: Array, parameters: Values, synthesise: Callable[[Sources], Array]) -> Simulation:
    """Every field of one draw. `synthesise` sums the domain's random sources, each with its gain at `k`."""
    lithosphere = model.lithosphere(k, parameters)
    buried_load = functools.partial(_buried_load, lithosphere)
    unseen = lambda column: column.moho + buried_load(column), _surface_load, buried_load
    return Simulation(*map(synthesise, model.sources(lithosphere, [*model.measures(lithosphere), *unseen])))


def load_covariances(
    model: Model, k: Array, parameters: Values, admittances: Sequence[Scalar]
) -> Float[Array, "2 fields *k"]:
    """The cross-spectra of the surface load, and of the buried load as Moho relief, with each observed field."""
    lithosphere = model.lithosphere(k, parameters)
    loads = model.sources(lithosphere, [_surface_load, functools.partial(_buried_load, lithosphere)])
    # The false relief of a map of sediments is in the fields, but is no part of the true loads.
    loads[0] |= {index: 0.0 for index in loads[0] if isinstance(model.loads[index], SedimentError)}
    fields = model.sources(lithosphere, model.measures(lithosphere, admittances))
    covariance = model.covariances(k, parameters)
    return jnp.array([[covariance(load, field) for field in fields] for load in loads])
