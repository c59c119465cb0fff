"""The spectra of the initial loads."""

import abc
import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar
from jaxflex.physics.parameters import Parameter, Parameters

RATIO_WAVENUMBER = 2 * math.pi / 300e3
"""Where a sloping load ratio equals `load_power_ratio`, on the plane."""


class Load(eqx.Module):
    """The interface of an isotropic load spectrum. Subclass it to fit another one."""

    @abc.abstractmethod
    def __call__(self, k: Float[Array, "*k"], parameters: Parameters) -> Float[Array, "*k"]:
        """The spectral density in m^2 of a load of unit variance. `load_variance` multiplies it."""

    @abc.abstractmethod
    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        """The parameters of the spectrum's shape, for a grid of this spacing and width in m."""


class Matern(Load):
    """The Matern spectrum (Simons & Olhede 2013, eq. 72), which integrates to one over the plane.

    S(k) = nu / (pi c) (1 + k^2 / c)^(-nu - 1), with c = 4 nu / (pi rho)^2, where nu is `load_smoothness`
    and rho is `load_range` in m.

    >>> f"{float(Matern()(0.0, {'load_smoothness': 2.0, 'load_range': 2e4})):.3e}"  # pi rho^2 / 4
    '3.142e+08'
    """

    def __call__(self, k: Float[Array, "*k"], parameters: Parameters) -> Float[Array, "*k"]:
        smoothness, length = parameters["load_smoothness"], parameters["load_range"]
        scaled = (k * (math.pi / 2 * length)) ** 2 / smoothness
        return math.pi / 4 * length**2 * jnp.exp(-(smoothness + 1) * jnp.log(1 + scaled))

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        return {
            "load_smoothness": Parameter(1.0, 0.01, 8.0),
            "load_range": Parameter(math.sqrt(spacing * extent) / 5, spacing / 10, 10 * extent, unit="m"),
        }


def load_fraction(load_power_ratio: Scalar) -> Scalar:
    """The subsurface share of the load, F = f / (1 + f), from f^2.

    >>> load_fraction(1.0)
    0.5
    """
    amplitude = load_power_ratio**0.5
    return amplitude / (1 + amplitude)


def load_power_ratio(load_fraction: Scalar) -> Scalar:
    """The ratio of subsurface to surface load power, f^2 = (F / (1 - F))^2.

    >>> load_power_ratio(0.75)
    9.0
    """
    return (load_fraction / (1 - load_fraction)) ** 2
