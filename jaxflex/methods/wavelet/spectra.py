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
from jaxflex.physics.parameters import Values

Box = tuple[np.ndarray, np.ndarray]
"""Along one axis, the first cell of each average and the one after its last."""


class LocalSpectra(NamedTuple):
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
    """The factors that convert the given grids, at each node, to equivalent rock heights and a Bouguer anomaly.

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
    """The standard error of a statistic, from its values with each azimuth left out.

    Its square is (n - 1) / n times the sum of their squared departures from their mean. It needs no model of the
    statistic's distribution (Kirby & Swain 2009, section 4).
    """
    return jnp.sqrt((len(left_out) - 1) * jnp.var(left_out, axis=0))


def _box_mean(values: Array, box: Box, axis: int) -> Array:
    """Means over runs of cells, as differences of a running sum, so that their cost does not grow with the box."""
    start, stop = box
    values = jnp.moveaxis(values, axis, -1)
    sums = jnp.cumsum(jnp.concatenate([jnp.zeros_like(values[..., :1]), values], axis=-1), axis=-1)
    return jnp.moveaxis((sums[..., stop] - sums[..., start]) / (stop - start), -1, axis)


class _Products(NamedTuple):
    """|h|^2, the two parts of g conj(h), and |g|^2, for the coefficients h of topography and g of gravity."""

    topography: Array
    real: Array
    imaginary: Array
    gravity: Array

    def converted(self, height_scale: Array | np.ndarray, gravity_scale: Array, admittance: Array) -> "_Products":
        """The products of the fields `height_scale` h and `gravity_scale` g + `admittance` h."""
        return _Products(
            topography=height_scale**2 * self.topography,
            real=height_scale * (gravity_scale * self.real + admittance * self.topography),
            imaginary=height_scale * gravity_scale * self.imaginary,
            gravity=gravity_scale**2 * self.gravity
            + 2 * gravity_scale * admittance * self.real
            + admittance**2 * self.topography,
        )


def _products(
    coefficients: Complex[Array, "azimuths 2 y x"], boxes: tuple[Box, Box] | None, nodes: np.ndarray
) -> _Products:
    """The products at each azimuth and node, averaged over the boxes if there are any."""
    topography = coefficients[:, 0]
    gravity = coefficients[:, 1]
    cross = gravity * topography.conj()
    products = [(topography * topography.conj()).real, cross.real, cross.imag, (gravity * gravity.conj()).real]
    if boxes is not None:
        products = [_box_mean(_box_mean(each, boxes[1], 2), boxes[0], 1) for each in products]
    return _Products(*(each.reshape(len(each), -1)[:, nodes] for each in products))


@eqx.filter_jit
def local_spectra(
    coefficients: Complex[Array, "azimuths 2 y x"],
    k: Array,
    boxes: tuple[Box, Box] | None,
    nodes: np.ndarray,
    conversion: Conversion,
    model: Model,
    kinds: tuple[str, str],
) -> LocalSpectra:
    """One scale's spectra at some nodes of the flattened grid (Kirby & Swain 2008, eq. B7).

    Each is the mean over the fan's azimuths of a product of coefficients.

    `kinds` names the gravity that is given and the one that is wanted. The model's constants vary by node, so
    the conversion is made here, on the products, and not on the grids.
    """
    given, wanted = kinds
    plate = model.plate
    moho_attraction = plate.moho_contrast * attraction(k, model.observation_height + plate.moho_depth)
    gravity_scale = moho_attraction if given == "moho-relief" else jnp.ones_like(moho_attraction)
    share_of_relief = (wanted == "free-air") - conversion.unreduced / plate.surface_contrast
    admittance = conversion.height_scale * relief_admittance(k, model) * share_of_relief
    products = _products(coefficients, boxes, nodes).converted(conversion.height_scale, gravity_scale, admittance)

    mean = _Products(*(each.mean(0) for each in products))
    left_out = _Products(*(each.sum(0) - each for each in products))
    return LocalSpectra(
        *mean,
        admittance_error=jackknife(left_out.real / left_out.topography),
        coherence_error=jackknife(left_out.real**2 / (left_out.topography * left_out.gravity)),
    )


def analytic_spectra(k: Array, parameters: Values, model: Model, load_phase: Scalar) -> LocalSpectra:
    """The spectra when the buried load leads the surface load by one phase (Kirby & Swain 2009, eqs A21, A32)."""
    values = {"load_ratio_slope": 0.0, **parameters, "load_correlation": jnp.cos(load_phase)}
    topography, real, gravity = entries(model.shape(k, values))
    t11, t12, t21, t22 = model.transfer(k, values)
    out_of_step: Scalar = model.loads[1].amplitudes(k, values).independent
    quadrature = out_of_step * jnp.sign(jnp.sin(load_phase))
    imaginary = quadrature * (t11 * t22 - t12 * t21)
    no_error = jnp.zeros_like(topography)
    return LocalSpectra(topography, real, imaginary, gravity, no_error, no_error)
