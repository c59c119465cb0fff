"""Flexible load spectra: a Matern spectrum times a smooth function of wavenumber, which is called its departure."""

import dataclasses
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import Module, Scalar
from jaxflex.physics.loads import Amplitudes, SubsurfaceLoad, UnexpressedLoad
from jaxflex.physics.matrices import total
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import Plate
from jaxflex.physics.spectra import Load, SurfaceSpectrum

SINES = 4
"""The number of sine terms in a departure."""
ROUGHNESS = 0.7 / np.arange(1, SINES + 1) ** 1.5
"""The prior amplitude of each term, in log power. Smoother spectra gave larger errors on real loads."""


class Departure(Module):
    """A smooth function of log k that is added to the logarithm of a load's spectrum.

        d(k) = sum over j of  a_j ROUGHNESS_j sin(j pi u),    u = 0 at `longest` and 1 at `shortest`, even in log k

    It vanishes at both ends and beyond, so the level and the slope stay with the Matern. Each a_j is of order 1.
    """

    shortest: Scalar
    longest: Scalar

    def __call__(self, k: Array, coefficients: Array) -> Array:
        u = jnp.log(jnp.maximum(k * self.longest / (2 * math.pi), 1)) / jnp.log(self.longest / self.shortest)
        order = np.arange(1, SINES + 1, dtype=k.dtype)
        # A matrix product makes the compiler store the sines, which it would otherwise compute for every derivative.
        sines = jnp.tensordot(
            np.diag(ROUGHNESS).astype(k.dtype), jnp.sin(jnp.tensordot(math.pi * order, jnp.minimum(u, 1), 0)), 1
        )
        return total(coefficients[j] * sines[j] for j in range(SINES))

    def parameter(self) -> Unknown:
        zeros = np.zeros(SINES)
        return Unknown(zeros, -20.0, 20.0, "linear", default=zeros, reported=False)


class FlexibleShape(Load):
    """The surface load's spectrum, multiplied by the exponential of its departure."""

    base: Load
    departure: Departure

    def __call__(self, k: Array, parameters: Values) -> Array:
        return self.base(k, parameters) * jnp.exp(self.departure(k, parameters["surface_departure"]))

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        return self.base.parameters(spacing, extent) | {"surface_departure": self.departure.parameter()}


class FlexibleBuriedLoad(SubsurfaceLoad):
    """The buried load, with a departure of its own in place of the surface load's."""

    departure: Departure = eqx.field(kw_only=True)

    def relative_shape(self, k: Array, parameters: Values) -> Array:
        own = self.departure(k, parameters["buried_departure"] - parameters["surface_departure"])
        return super().relative_shape(k, parameters) * jnp.exp(own / 2)

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return super().parameters(plate) | {"buried_departure": self.departure.parameter()}


class FlexibleUnexpressedLoad(UnexpressedLoad):
    """An unexpressed load with the buried load's spectrum times a power law, since both have the same geology."""

    buried: FlexibleBuriedLoad

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        level: Scalar = super().amplitudes(k, parameters).independent
        tilt = self.buried.power_law(k, parameters["unexpressed_tilt"])
        return Amplitudes(None, level * tilt * self.buried.relative_shape(k, parameters))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        tilt = Unknown(0.0, -9.0, 9.0, "linear", default=0.0, reported=False)
        return super().parameters(plate) | {"unexpressed_tilt": tilt}


def with_departures(model: Model, shortest: Scalar, longest: Scalar) -> Model:
    """Return a model whose load spectra have departures between two wavelengths, in m."""
    departure = Departure(shortest, longest)
    surface, buried, _, *extra = model.loads
    assert isinstance(buried, SubsurfaceLoad)
    buried = FlexibleBuriedLoad(buried.pivot, departure=departure)
    spectrum = model.surface_spectrum
    return dataclasses.replace(
        model,
        surface_spectrum=SurfaceSpectrum(FlexibleShape(spectrum.shape, departure), *spectrum.scales),
        loads=(surface, buried, FlexibleUnexpressedLoad(surface, buried), *extra),
    )


def suited_to(model: Model, parameters: Values, shortest: Scalar, longest: Scalar) -> Model:
    """Return the model with departures if the parameters include any, as the estimate of a flexible fit does."""
    has_departures = any(str(name).startswith(("surface_departure", "buried_departure")) for name in parameters)
    return with_departures(model, shortest, longest) if has_departures else model
