"""Stationary fields that do not wrap around."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxflex._arrays import Scalar, as_scalar, cast
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.physics.loads import Load
from jaxflex.physics.model import MATERN, Model
from jaxflex.physics.parameters import Parameters
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.windows.quadrature import Geometry, Quadrature

Grid = Float[Array, "y x"]


class Simulation(NamedTuple):
    """One draw, indexed [y, x]. Relief is in m, positive upward.

    Attributes:
        topography: the final surface.
        gravity: the second field, of the kind that was asked for: in mGal, or in m for `"moho-relief"`.
        moho: the final relief of the Moho.
        surface_load: the initial relief of the surface.
        buried_load: the initial buried load, as relief of the Moho.
    """

    topography: Grid
    gravity: Grid
    moho: Grid
    surface_load: Grid
    buried_load: Grid


@functools.lru_cache(maxsize=8)
def waves(geometry: Geometry) -> Quadrature:
    """The waves that fields on this grid are summed from."""
    return Quadrature(geometry, fine=False)


def noise(key: PRNGKeyArray, shape: tuple[int, ...], dtype: Any) -> Array:
    """Normal deviates that agree in single and double precision, and take half the random bits of float64's own."""
    uniform = jax.random.uniform(key, shape, jnp.float32).astype(dtype)
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - (1 - 2.0**-23))


def fields_of(model: Model, k: Array, parameters: Parameters, field: Callable[..., Array]) -> Simulation:
    """Every field of one draw. `field` sums independent unit loads, each with its gain at `k`: two, or three."""
    shared, apart = model.buried_load(k, parameters)

    def loaded(from_surface: Scalar, from_buried: Scalar, unexpressed: Scalar) -> Array:
        gains = [from_surface + from_buried * shared, from_buried * apart]
        if "unexpressed_load_ratio" in parameters:
            gains.append(jnp.sqrt(parameters["unexpressed_load_ratio"]) * unexpressed)
        return field(*gains)

    plate, transfer, relief = (
        model.plate_at(parameters),
        model.transfer(k, parameters),
        model.transfer(k, parameters, "moho-relief"),
    )
    as_moho = plate.surface_contrast / plate.moho_contrast
    return Simulation(
        loaded(*transfer[:2], 0.0),
        loaded(*transfer[2:], model.unexpressed(transfer)),
        loaded(*relief[2:], model.unexpressed(relief)),
        loaded(1.0, 0.0, -transfer[1] / transfer[0]),
        loaded(0.0, as_moho, as_moho),
    )


@eqx.filter_jit
def draw(
    key: PRNGKeyArray, model: Model, parameters: Parameters, quadrature: Quadrature, stretch: Scalar = 1.0
) -> Simulation:
    """One draw, with loads that are `stretch` times as long in x as in y."""
    k, keys = quadrature.k, jax.random.split(key, 4)
    stretched = jnp.hypot(quadrature.y.nodes[:, None] / stretch**0.5, quadrature.x.nodes[None] * stretch**0.5)
    amplitude = jnp.sqrt(model.load_spectrum(stretched, parameters))
    deviates = [noise(each, quadrature.noise_shape, k.dtype) for each in keys[:3]]

    def field(*gains: Array) -> Grid:
        terms = [z * (amplitude * gain)[None, :, None] for z, gain in zip(deviates, gains, strict=False)]
        return quadrature.synthesise(sum(terms[1:], terms[0]))

    fields = fields_of(model, k, parameters, field)
    if "gravity_noise" not in parameters:
        return fields
    return fields._replace(
        gravity=fields.gravity + parameters["gravity_noise"] * noise(keys[3], fields.gravity.shape, k.dtype)
    )


def simulate(
    key: PRNGKeyArray,
    parameters: Parameters,
    *,
    shape: tuple[int, int],
    spacing: float | tuple[float, float],
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
    load: Load = MATERN,
    response: Response = THIN_PLATE,
) -> Simulation:
    """Draw loads, topography, Moho and gravity: a window on an endless stationary field.

    The fields are sums of waves on a wavenumber grid that is graded toward zero, so they do not wrap around
    and hold waves far longer than the window. The result is differentiable in `parameters` and `plate`,
    works under `jit` and `vmap`, and has JAX's default precision.

    Args:
        key: a JAX random key.
        parameters: the true values. `load_correlation` and `load_ratio_slope` are 0 unless given.
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the plate's constants.
        observation_height: of the gravity above sea level, m.
        load: the load's spectrum.
        response: the plate's resistance to bending.
    """
    geometry = checked_geometry(shape, spacing)
    height = as_scalar(observation_height, "observation_height")
    model = Model(plate, gravity_kind, height, load, response, math.prod(geometry.spacing))
    return draw(key, *cast((model, model.checked(parameters), waves(geometry)), jnp.result_type(float)))
