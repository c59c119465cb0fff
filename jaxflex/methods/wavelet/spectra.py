"""Local spectra from the fan of wavelets, their jackknife errors, and their analytic curves."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxflex._arrays import Scalar
from jaxflex.physics.gravity import attraction
from jaxflex.physics.matrices import entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameters

Box = tuple[np.ndarray, np.ndarray]
"""Along one axis, the first cell of each average and the one after its last."""


class Local(NamedTuple):
    """The spectra of topography and gravity, and the errors of what is fitted. Nodes are on the last axis."""

    topography: Array
    real: Array
    imaginary: Array
    gravity: Array
    admittance_error: Array
    coherence_error: Array

    @property
    def admittance(self) -> Array:
        return (self.real + 1j * self.imaginary) / self.topography

    @property
    def coherency(self) -> Array:
        return (self.real + 1j * self.imaginary) / jnp.sqrt(self.topography * self.gravity)


class Conversion(NamedTuple):
    """What turns the given grids at each node into heights of its own rock and a Bouguer anomaly.

    Attributes:
        height_scale: multiplies the topography.
        unreduced: the density of relief that the given gravity still holds, kg/m^3.
    """

    height_scale: Float[np.ndarray, " nodes"]
    unreduced: Float[np.ndarray, " nodes"]


def relief_admittance(k: Array, model: Model) -> Array:
    """The free-air admittance less the Bouguer one, mGal/m."""
    return model.plate.surface_contrast * attraction(k, model.observation_height + model.plate.water_depth)


def jackknife(left_out: Float[Array, "azimuths nodes"]) -> Float[Array, " nodes"]:
    """The standard error of a statistic, from its values with each azimuth left out."""
    return jnp.sqrt((len(left_out) - 1) * jnp.var(left_out, axis=0))


def _box_mean(values: Array, box: Box, axis: int) -> Array:
    values = jnp.moveaxis(values, axis, -1)
    sums = jnp.cumsum(jnp.concatenate([jnp.zeros_like(values[..., :1]), values], axis=-1), axis=-1)
    return jnp.moveaxis((sums[..., box[1]] - sums[..., box[0]]) / (box[1] - box[0]), -1, axis)


@eqx.filter_jit
def local_spectra(
    coefficients: Complex[Array, "azimuths 2 y x"],
    k: Array,
    boxes: tuple[Box, Box] | None,
    nodes: np.ndarray,
    conversion: Conversion,
    model: Model,
    kinds: tuple[str, str],
) -> Local:
    """One scale's spectra at some nodes of the flattened grid (Kirby & Swain 2008, eq. B7).

    `kinds` names the gravity that is given and the one that is wanted. The model's constants vary by node.
    """
    h, g = coefficients[:, 0], coefficients[:, 1]
    cross = g * h.conj()
    products = [(h * h.conj()).real, cross.real, cross.imag, (g * g.conj()).real]
    if boxes is not None:
        products = [_box_mean(_box_mean(each, boxes[1], 2), boxes[0], 1) for each in products]
    hh, real, imaginary, gg = (each.reshape(len(each), -1)[:, nodes] for each in products)

    plate, (given, wanted), a = model.plate, kinds, conversion.height_scale
    b = plate.moho_contrast * attraction(k, model.observation_height + plate.moho_depth)
    b = b if given == "moho-relief" else jnp.ones_like(b)
    c = a * relief_admittance(k, model) * ((wanted == "free-air") - conversion.unreduced / plate.surface_contrast)
    # The new fields are a h and b g + c h.
    parts = a * a * hh, a * (b * real + c * hh), a * b * imaginary, b * b * gg + 2 * b * c * real + c * c * hh
    hh, real, imaginary, gg = (each.mean(0) for each in parts)
    less_hh, less_real, _, less_gg = (each.sum(0) - each for each in parts)
    return Local(hh, real, imaginary, gg, jackknife(less_real / less_hh), jackknife(less_real**2 / (less_hh * less_gg)))


def analytic_spectra(k: Array, parameters: Parameters, model: Model, load_phase: Scalar) -> Local:
    """The spectra when the buried load leads the surface load by one phase (Kirby & Swain 2009, eqs A21, A32)."""
    values = {"load_ratio_slope": 0.0, **parameters, "load_correlation": jnp.cos(load_phase)}
    hh, real, gg = entries(model.shape(k, values))
    t11, t12, t21, t22 = model.transfer(k, values)
    quadrature = model.buried_load(k, values)[1] * jnp.sign(jnp.sin(load_phase))
    return Local(hh, real, quadrature * (t11 * t22 - t12 * t21), gg, jnp.zeros_like(hh), jnp.zeros_like(hh))
