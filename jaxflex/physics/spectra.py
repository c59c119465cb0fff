"""The spectrum of the surface load. The power of every other load is measured against it."""

import abc
import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Module, Scalar
from jaxflex._errors import InputError
from jaxflex.physics.parameters import Parameter, Values


class Load(eqx.Module):
    """The interface of an isotropic load spectrum. Subclass it to fit another one."""

    @abc.abstractmethod
    def __call__(self, k: Float[Array, "*k"], parameters: Values) -> Float[Array, "*k"]:
        """The spectral density in m^2 of a load of unit variance. `load_variance` multiplies it."""

    @abc.abstractmethod
    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        """The parameters of the spectrum's shape, for a grid of this spacing and width in m."""


class Matern(Load):
    """The Matern spectrum (Simons & Olhede 2013, eq. 72), which integrates to one over the plane.

    S(k) = nu / (pi c) (1 + k^2 / c)^(-nu - 1), with c = 4 nu / (pi rho)^2, where nu is `load_smoothness`
    and rho is `load_range` in m.

    Examples:
        >>> f"{float(Matern()(0.0, {'load_smoothness': 2.0, 'load_range': 2e4})):.3e}"  # pi rho^2 / 4
        '3.142e+08'
    """

    def __call__(self, k: Float[Array, "*k"], parameters: Values) -> Float[Array, "*k"]:
        smoothness = parameters["load_smoothness"]
        length = parameters["load_range"]
        scaled = (k * (math.pi / 2 * length)) ** 2 / smoothness
        return math.pi / 4 * length**2 * jnp.exp(-(smoothness + 1) * jnp.log(1 + scaled))

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        return {
            "load_smoothness": Parameter(1.0, 0.01, 8.0),
            "load_range": Parameter(math.sqrt(spacing * extent) / 5, spacing / 10, 10 * extent, unit="m"),
        }


MATERN = Matern()


class SurfaceSpectrum(Module):
    """The power of the surface load: `load_variance` times a shape.

    Attributes:
        shape: the spectrum of a load of unit variance.
        table: the parameters of that shape, with the ranges that suit the data's resolution and extent.
        scales: that resolution and extent, in m.
        names: the order of the keys of `table`, which a dictionary loses under `jit`.
    """

    shape: Load
    table: dict[str, Parameter]
    scales: tuple[Scalar, Scalar]
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, shape: Load = MATERN, spacing: float = 20e3, extent: float = 1280e3) -> None:
        """The default lengths, in m, serve where nothing is fitted, so that no range is searched."""
        if not isinstance(shape, Load):
            raise InputError(f"load must be an instance of jaxflex.physics.Load, not {shape!r}")
        self.shape = shape
        self.scales = spacing, extent
        self.table = dict(shape.parameters(spacing, extent))
        self.names = tuple(self.table)

    def parameters(self) -> dict[str, Parameter]:
        variance = Parameter(1.0, 1e-13, 1e13, unit="m2", degree=2)
        return {"load_variance": variance} | {name: self.table[name] for name in self.names}

    def __call__(self, k: Float[Array, "*k"], parameters: Values) -> Float[Array, "*k"]:
        """The spectral density, in m^4."""
        return parameters["load_variance"] * self.shape(k, parameters)


def load_fraction(load_power_ratio: Scalar) -> Scalar:
    """The subsurface share of the load, F = f / (1 + f), from Forsyth's ratio f^2 of load powers. Neither has a unit.

    Examples:
        >>> load_fraction(1.0)
        0.5
    """
    amplitude = load_power_ratio**0.5
    return amplitude / (1 + amplitude)


def load_power_ratio(load_fraction: Scalar) -> Scalar:
    """The ratio of subsurface to surface load power, f^2 = (F / (1 - F))^2, from the load fraction F.

    Examples:
        >>> load_power_ratio(0.75)
        9.0
    """
    return (load_fraction / (1 - load_fraction)) ** 2
