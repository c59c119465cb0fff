"""Theoretical admittance and coherence."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar
from jaxflex.physics.matrices import Matrices, entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameters
from jaxflex.physics.plate import DEFAULT_PLATE, Plate, rigidity


def ratios(matrix: Matrices) -> tuple[Array, Array]:
    """The admittance and the squared coherence of spectral matrices (Simons & Olhede 2013, eq. 48)."""
    s11, s12, s22 = entries(matrix)
    return s12 / s11, (s12 / s11) * (s12 / s22)


def _curves(k: ArrayLike, parameters: Parameters, model: Model) -> Float[Array, "2 *k"]:
    k = jnp.asarray(k)
    values = {"load_correlation": 0.0, "load_ratio_slope": 0.0, **parameters}
    return jnp.stack(ratios(model.shape(k.ravel(), values))).reshape(2, *k.shape)


def admittance(
    k: ArrayLike,
    parameters: Parameters,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "*k"]:
    """Gravity per metre of topography, in mGal/m (Simons & Olhede 2013, eq. 59).

    `parameters` needs `te` and `load_power_ratio`; a result's `estimate` serves.

    >>> round(float(admittance(0.0, {"te": 30e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")), 3)
    -0.112
    """
    return _curves(k, parameters, Model(plate, gravity_kind, observation_height))[0]


def coherence(
    k: ArrayLike,
    parameters: Parameters,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "*k"]:
    """The squared coherence of gravity and topography, without noise (Simons & Olhede 2013, eq. 64).

    >>> round(float(coherence(0.0, {"te": 30e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")), 3)
    1.0
    """
    return _curves(k, parameters, Model(plate, gravity_kind, observation_height))[1]


def half_coherence_wavelength(te: Scalar, load_power_ratio: Scalar, plate: Plate = DEFAULT_PLATE) -> Scalar:
    """The wavelength in m at which the Bouguer coherence of uncorrelated loads is 1/2.

    Simons & Olhede (2013), eq. 66.

    >>> round(half_coherence_wavelength(40e3, 1.0) / 1e3)
    426
    """
    f, top, moho = load_power_ratio**0.5, plate.surface_contrast, plate.moho_contrast
    linear = moho - f * (top + moho) + f**2 * top
    bending = (linear + (linear**2 + 4 * f * (moho**2 + f**2 * top**2)) ** 0.5) / (2 * f)
    return 2 * math.pi * (rigidity(te, plate) / (plate.surface_gravity * bending)) ** 0.25
