"""Stationary fields that do not wrap around."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxflex._arrays import Scalar, cast, exact_products, namespace, refuse_forked
from jaxflex._keywords import Keywords, with_keywords
from jaxflex.domains.deviates import noise
from jaxflex.domains.plane.geometry import MOHO_DEPTHS, checked_geometry
from jaxflex.domains.simulation import Simulation, amplitudes_of, fields_of, source_keys
from jaxflex.physics.anisotropy import AZIMUTH, POLAR_NAMES, Orthotropic, with_vectors
from jaxflex.physics.departures import suited_to
from jaxflex.physics.erosion import check_simulated, erosion_of
from jaxflex.physics.loads import BuriedLoad
from jaxflex.physics.matrices import total
from jaxflex.physics.model import Model, Sources, flexure_model
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.physics.spectra import MATERN, Load, SurfaceSpectrum
from jaxflex.windows.quadrature import Geometry, Quadrature, travelling

Grid = Float[Array, "y x"]


class PhysicsOptions(Keywords):
    """Erosion, and physics of the user's own.

    Args:
        load: the surface load's spectrum.
        response: the plate's resistance to bending.
        extra_loads: further buried loads, as instances of `jaxflex.physics.BuriedLoad`.
        erosion: the share, from 0 to 1, of the buried loads' topography that erosion and sediment have removed.
            `"none"` is fresh ground. With `"unknown"` a fit sums over histories, and gives their probabilities.
    """

    load: Load = MATERN
    response: Response = THIN_PLATE
    extra_loads: Sequence[BuriedLoad] = ()
    erosion: str | Scalar = "none"


def spectrum_on(geometry: Geometry, shape: Load) -> SurfaceSpectrum:
    """A load's spectrum, with ranges of its parameters that suit a grid."""
    return SurfaceSpectrum(shape, max(geometry.spacing), max(geometry.sides))


def plane_model(
    geometry: Geometry, gravity_kind: str, plate: Plate, observation_height: Scalar, physics: PhysicsOptions
) -> Model:
    """The model of two grids."""
    refuse_forked()
    return flexure_model(
        plate,
        gravity_kind,
        observation_height,
        spectrum=spectrum_on(geometry, physics.load),
        response=physics.response,
        cell_area=math.prod(geometry.spacing),
        extra_loads=physics.extra_loads,
        erosion=erosion_of(physics.erosion),
    )


def simulated(model: Model, parameters: Values) -> tuple[Model, Values]:
    """The model and the values to draw from. A ratio or a grain among those makes the model depend on direction."""
    if not isinstance(parameters, Mapping) or not parameters.keys() & POLAR_NAMES:
        return model, parameters
    assert model.response is not None
    return dataclasses.replace(model, response=Orthotropic(model.response)), with_vectors(parameters)


@functools.lru_cache(maxsize=8)
def waves(geometry: Geometry) -> Quadrature:
    """The waves that fields on this grid are summed from."""
    return Quadrature(geometry, fine=False)


@eqx.filter_jit
@exact_products
def draw(
    key: PRNGKeyArray, model: Model, parameters: Values, quadrature: Quadrature, stretch: Scalar = 1.0
) -> Simulation:
    """One draw, with loads that are `stretch` times as long in x as in y."""
    k = quadrature.k
    keys = jax.random.split(key, 4)
    stretched = jnp.hypot(quadrature.y.nodes[:, None] / stretch**0.5, quadrature.x.nodes[None] * stretch**0.5)
    amplitudes = amplitudes_of(model, k, parameters, model.surface_spectrum(stretched, parameters))
    deviates = [noise(each, quadrature.noise_shape, k.dtype) for each in source_keys(keys, model)]

    def fields_from(deviates: list[Array], values: Values) -> Simulation:
        def synthesise(gains: Sources) -> Grid:
            return quadrature.synthesise(
                total(deviates[i] * (amplitudes[i] * gain)[None, :, None] for i, gain in gains.items())
            )

        return fields_of(model, k, values, synthesise)

    if model.is_directional:
        azimuth = jnp.arctan2(quadrature.x.nodes[None], quadrature.y.nodes[:, None])
        halves = (
            fields_from([travelling(each, side) for each in deviates], {**parameters, AZIMUTH: side * azimuth})
            for side in (1, -1)
        )
        fields = jax.tree.map(jnp.add, *halves)
    else:
        fields = fields_from(deviates, parameters)
    if (error := model.observables[1].noise(parameters)) is None:
        return fields
    return fields._replace(gravity=fields.gravity + error * noise(keys[3], fields.gravity.shape, k.dtype))


@with_keywords
def simulate(
    key: PRNGKeyArray,
    parameters: Values,
    *,
    shape: tuple[int, int],
    spacing: float | tuple[float, float],
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
    physics: PhysicsOptions,
) -> Simulation:
    """Draw loads, topography, Moho and gravity: a window on an endless stationary field.

    The fields are sums of waves on a wavenumber grid that is graded toward zero, so they do not wrap around
    and hold waves far longer than the window. The result is differentiable in `parameters` and `plate`,
    works under `jit` and `vmap`, and has JAX's default precision.

    Args:
        key: a JAX random key.
        parameters: the true values. `load_correlation` and `load_ratio_slope` are 0 unless given, and the mantle gives
            no support unless `mantle_uplift` is. A result's `estimate` serves: the departures of its spectra from the
            Matern then span the default band of this grid. `ratio` with `weak_direction` makes the plate orthotropic.
            `surface_grain` with `surface_strike`, and `buried_grain` with `buried_strike`, give a load a grain. These
            mean what they do in `jaxflex.anisotropy`, with north along the y axis.
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the plate's constants.
        observation_height: of the gravity above sea level, m.

    Examples:
        >>> fields = jf.simulate(key, truth, shape=(64, 64), spacing=20e3, gravity_kind="bouguer")
        >>> fields.topography.shape
        (64, 64)
    """
    check_simulated(physics.erosion)
    geometry = checked_geometry(shape, spacing)
    model = plane_model(geometry, gravity_kind, plate, observation_height, physics)
    of_moho = MOHO_DEPTHS * plate.moho_depth * model.sees_depth
    shortest = namespace(of_moho).maximum(of_moho, 2 * max(geometry.spacing))
    model = suited_to(model, parameters, shortest, 2 * max(geometry.sides))
    model, parameters = simulated(model, parameters)
    return draw(key, *cast((model, model.checked(parameters), waves(geometry)), jnp.result_type(float)))
