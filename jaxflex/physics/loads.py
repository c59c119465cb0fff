"""The initial loads: where each puts its mass, and how strong it is beside the surface load.

Every load is measured as the height of surface rock with the same weight, so a ratio of powers is Forsyth's f^2.
"""

import abc
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Module, Scalar
from jaxflex.physics.column import Column, Lithosphere, Sheet
from jaxflex.physics.erosion import worn
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import Plate

RATIO_WAVENUMBER = 2 * math.pi / 300e3
"""Where a sloping load ratio equals `load_power_ratio`, on the plane."""
RATIO_DEGREE = 30
"""The same on a sphere."""


class Amplitudes(NamedTuple):
    """A load for each metre of surface load: the part in step with that, and the independent part. None for none."""

    in_step: Scalar | None
    independent: Scalar | None


class InitialLoad(Module):
    """The interface of a load.

    Attributes:
        is_eroded: whether erosion removes some of the topography that it raises.
        grain: the parameter that holds its dependence on direction, in a model that has one. None if it is isotropic.
    """

    is_eroded: ClassVar[bool] = True
    grain: ClassVar[str | None] = None

    @abc.abstractmethod
    def emplace(self, lithosphere: Lithosphere) -> Column:
        """One metre of the load, before the plate bends."""

    def at_rest(self, lithosphere: Lithosphere) -> Column:
        """The column once the plate has bent under that."""
        return lithosphere.bend(self.emplace(lithosphere))

    @abc.abstractmethod
    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes: ...

    def own_spectrum(self, k: Array, parameters: Values, plate: Plate) -> Array | None:
        """The spectral density, in m^4, that its amplitudes multiply. None stands for that of the surface load."""
        return None

    def divided(self, amplitude: Scalar) -> "InitialLoad":
        """The same load for fields that were divided by an amplitude."""
        return self

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {}


class SurfaceLoad(InitialLoad):
    """Relief of the crust's own rock."""

    is_eroded = False
    grain = "surface_harmonics"

    def emplace(self, lithosphere: Lithosphere) -> Column:
        return Column(surface=1.0)

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        return Amplitudes(1.0, None)


class DenseSurfaceLoad(SurfaceLoad):
    """Relief that may be of other rock than the crust that it bends, as a volcano is."""

    def emplace(self, lithosphere: Lithosphere) -> Column:
        if "load_density" not in lithosphere.parameters:
            return Column(surface=1.0)
        excess = lithosphere.parameters["load_density"] - lithosphere.plate.crust_density
        return Column(surface=1.0, sheets=(Sheet(excess, lithosphere.plate.water_depth, buried=False),))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        crust = plate.crust_density
        density = Unknown(
            crust, crust / 2, plate.mantle_density, "linear", 200.0, "kg/m3", default=crust, optional=True
        )
        return {"load_density": density}


def _at_depth(depth: Scalar, plate: Plate) -> Column:
    """A buried sheet that weighs as much as one metre of surface rock."""
    return Column(sheets=(Sheet(plate.surface_contrast, depth),))


class SubsurfaceLoad(InitialLoad):
    """The buried load of Simons & Olhede (2013): at the Moho, or at `load_depth` (Kirby & Swain 2008, eq. C13).

    Its power over that of the surface load is f^2 (k / `pivot`)^slope, and their correlation is r.
    """

    pivot: Scalar = RATIO_WAVENUMBER

    grain = "buried_harmonics"

    def emplace(self, lithosphere: Lithosphere) -> Column:
        plate = lithosphere.plate
        return _at_depth(lithosphere.parameters.get("load_depth", plate.moho_depth), plate)

    def power_law(self, k: Array, slope: Scalar) -> Array:
        """The amplitude whose power is (k / pivot)^slope."""
        return jnp.exp(slope / 2 * jnp.log(jnp.where(k > 0, k / self.pivot, 1)))

    def relative_shape(self, k: Array, parameters: Values) -> Array:
        """Its amplitude over that of the surface load, if f were 1."""
        return self.power_law(k, parameters["load_ratio_slope"])

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        amplitude = jnp.sqrt(parameters["load_power_ratio"]) * self.relative_shape(k, parameters)
        correlation = parameters["load_correlation"]
        return Amplitudes(amplitude * correlation, amplitude * jnp.sqrt(1 - correlation**2))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        top = plate.water_depth
        moho = plate.moho_depth
        return {
            "load_power_ratio": Unknown(1.0, 1e-4, 1e4, from_zero=True),
            "load_correlation": Unknown(0.0, -0.999, 0.999, "correlation", default=0.0),
            "load_ratio_slope": Unknown(0.0, -4.0, 8.0, "linear", default=0.0),
            "load_depth": Unknown(
                (top + moho) / 2, top, moho, "linear", 10e3, "m", default=moho, optional=True, from_zero=True
            ),
        }


class UnexpressedLoad(InitialLoad):
    """A buried load together with the surface load that cancels its topography (Kirby & Swain 2009, eq. A28).

    Erosion and sedimentation leave such pairs. They show in the gravity alone.
    """

    surface: InitialLoad
    buried: InitialLoad

    is_eroded = False
    grain = "buried_harmonics"

    def emplace(self, lithosphere: Lithosphere) -> Column:
        return self.buried.emplace(lithosphere)

    def at_rest(self, lithosphere: Lithosphere) -> Column:
        return worn(self.buried.at_rest(lithosphere), self.surface.at_rest(lithosphere), 1.0)._replace(surface=0.0)

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        if "unexpressed_load_ratio" not in parameters:
            return Amplitudes(None, None)
        return Amplitudes(None, safe_root(parameters["unexpressed_load_ratio"]))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {"unexpressed_load_ratio": Unknown(0.1, 1e-5, 1e4, default=0.0, optional=True, from_zero=True)}


def safe_root(power: Scalar) -> Array:
    """The root of a power that may be 0, where the root's own derivative is infinite."""
    return jnp.sqrt(power + 1e-30)


class BuriedLoad(eqx.Module):
    """The interface of a further buried load, independent of the others. Pass instances as `extra_loads`."""

    @abc.abstractmethod
    def depth(self, parameters: Values, plate: Plate) -> Scalar:
        """Its depth below sea level, in m."""

    @abc.abstractmethod
    def power_ratio(self, k: Float[Array, "*k"], parameters: Values) -> Scalar:
        """The power of its weight over that of the surface load's weight, at wavenumber `k`."""

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        """The parameters to fit."""
        return {}


class ExtraLoad(InitialLoad):
    """A user's `BuriedLoad` as one of the model's loads."""

    load: BuriedLoad

    def emplace(self, lithosphere: Lithosphere) -> Column:
        return _at_depth(self.load.depth(lithosphere.parameters, lithosphere.plate), lithosphere.plate)

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        return Amplitudes(None, safe_root(self.load.power_ratio(k, parameters)))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return self.load.parameters(plate)
