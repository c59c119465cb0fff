"""Theoretical spectra, admittance and coherence."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar
from jaxflex._errors import InputError
from jaxflex.physics.matrices import Matrices, entries, square
from jaxflex.physics.model import Model, flexure_model
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import DEFAULT_PLATE, Plate, rigidity


def spectral_matrix(
    k: ArrayLike,
    parameters: Values,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "2 2 *k"]:
    """The spectral density matrix of topography (m) and the second field (Simons & Olhede 2013, eq. 76).

    Its integral over the plane of angular wavenumbers is the covariance matrix of the two fields.

        S(k) = T C T'

    T holds the response of each field to each load, and C is the spectral matrix of the loads. `k` is in rad/m and
    `parameters` are in SI. The entries are in m^4, m^3 mGal and m^2 mGal^2.

    Examples:
        >>> loads = {"load_variance": 250e3, "load_smoothness": 0.5, "load_range": 400e3}
        >>> spectral_matrix(1e-5, {"te": 30e3, "load_power_ratio": 1.0, **loads}, gravity_kind="bouguer").shape
        (2, 2)
    """
    model = flexure_model(plate, gravity_kind, observation_height)
    if "gravity_noise" in parameters:
        raise InputError("gravity_noise is given per cell, so it has no spectrum without a grid")
    k = jnp.asarray(k)
    spectrum = model.spectrum(k.ravel(), model.checked(parameters))
    return jnp.array(square(spectrum)).reshape(2, 2, *k.shape)


def ratios(matrix: Matrices) -> tuple[Array, Array]:
    """The admittance and the squared coherence of spectral matrices (Simons & Olhede 2013, eq. 48)."""
    s11, s12, s22 = entries(matrix)
    return s12 / s11, (s12 / s11) * (s12 / s22)


def _curves(k: ArrayLike, parameters: Values, model: Model) -> Float[Array, "2 *k"]:
    k = jnp.asarray(k)
    values = model.with_defaults(parameters)
    return jnp.stack(ratios(model.shape(k.ravel(), values))).reshape(2, *k.shape)


def admittance(
    k: ArrayLike,
    parameters: Values,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "*k"]:
    """Gravity per metre of topography, in mGal/m (Simons & Olhede 2013, eq. 59).

    Z = S_12 / S_11, where S is `spectral_matrix` and `k` is in rad/m. `parameters` needs `te` and `load_power_ratio`; a
    result's `estimate` serves.

    Examples:
        >>> round(float(admittance(0.0, {"te": 30e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")), 3)
        -0.112
    """
    return _curves(k, parameters, flexure_model(plate, gravity_kind, observation_height))[0]


def coherence(
    k: ArrayLike,
    parameters: Values,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "*k"]:
    """The squared coherence of gravity and topography, without noise (Simons & Olhede 2013, eq. 64).

    gamma^2 = S_12^2 / (S_11 S_22), where S is `spectral_matrix` and `k` is in rad/m. `parameters` needs `te` in m and
    `load_power_ratio`.

    Examples:
        >>> round(float(coherence(0.0, {"te": 30e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")), 3)
        1.0
    """
    return _curves(k, parameters, flexure_model(plate, gravity_kind, observation_height))[1]


def half_coherence_wavelength(te: Scalar, load_power_ratio: Scalar, plate: Plate = DEFAULT_PLATE) -> Scalar:
    """The wavelength in m at which the Bouguer coherence of uncorrelated loads is 1/2.

    It is 2 pi (D / (g x))^(1/4), where x is the positive root of a quadratic whose coefficients depend on the density
    contrasts and on f (Simons & Olhede 2013, eq. 66). `te` is in m, and `load_power_ratio` is f^2.

    Examples:
        >>> round(half_coherence_wavelength(40e3, 1.0) / 1e3)
        426
    """
    f = load_power_ratio**0.5
    top = plate.surface_contrast
    moho = plate.moho_contrast
    # The coherence is 1/2 at the positive root of a quadratic in D k^4 / g.
    linear = moho - f * (top + moho) + f**2 * top
    bending = (linear + (linear**2 + 4 * f * (moho**2 + f**2 * top**2)) ** 0.5) / (2 * f)
    return 2 * math.pi * (rigidity(te, plate) / (plate.surface_gravity * bending)) ** 0.25
