"""The flexible load model: loads whose spectra have any smooth shape, with priors on all that a user does not know.

Real loads are not Matern. A fit with rigid spectra bends Te to follow their bumps, and one that puts the buried load at
the Moho does the same for its depth. Here each spectrum is a Matern times a smooth departure, and the load's depth, its
correlation with the surface load, an unexpressed load, the Moho's depth and the crust's density are all unknown.

The priors were chosen on plates of known Te under the loads of all continents. `python -m benchmarks.transplant` scores
them on other draws of those loads.
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import Scalar, known
from jaxflex.physics.loads import Amplitudes, SubsurfaceLoad, UnexpressedLoad
from jaxflex.physics.model import Model, usual_loads
from jaxflex.physics.parameters import Ignorance, Parameter, Unknown, Values
from jaxflex.physics.plate import Plate, elastic_thickness
from jaxflex.physics.priors import EvenAbove, Normal, StudentT, Walled
from jaxflex.physics.spectra import Load, SurfaceSpectrum

LOAD_MODELS = ("flexible", "matern")
SINES = 4
"""Terms in a departure."""
ROUGHNESS = 0.7 / np.arange(1, SINES + 1) ** 1.5
"""The prior standard deviation of each, in log power. Smoother spectra gave larger errors on real loads."""
WIDENING = 1.2
"""The factor on the variance of log Te for loads that are not stationary, and so correlate coefficients.

It brings the mean coverage under real loads to 95%. The kurtosis of a window's own loads did not predict its error.
"""
CORRELATION_ON_LAND = Walled(StudentT(0.0, 0.2, 1.0), 1.2)
"""The prior on atanh r. Loads are mostly independent, but heavy tails let the data say otherwise."""
CORRELATION_AT_SEA = Walled(StudentT(0.0, 0.18, 2.0), 0.75)
"""The same with shorter tails. A stiff plate whose buried load cancels the surface load looks like a weak plate, and
oceanic crust is made in Airy balance. So young sea floor would often take r near -1 and a Te of tens of km.
"""


class Departure(eqx.Module):
    """A smooth function of log k that is added to the logarithm of a load's spectrum.

        d(k) = sum over j of  a_j ROUGHNESS_j sin(j pi u),    u = 0 at `longest` and 1 at `shortest`, even in log k

    It vanishes at both ends and beyond, so the level and the slope stay with the Matern. Each a_j has a standard
    normal prior.
    """

    shortest: Scalar
    longest: Scalar

    def __call__(self, k: Array, coefficients: Array) -> Array:
        u = jnp.log(jnp.maximum(k * self.longest / (2 * math.pi), 1)) / jnp.log(self.longest / self.shortest)
        order = jnp.arange(1, SINES + 1, dtype=k.dtype)
        sines = jnp.sin(jnp.tensordot(math.pi * order, jnp.minimum(u, 1), 0))
        return jnp.tensordot(coefficients * ROUGHNESS.astype(k.dtype), sines, 1)

    def parameter(self) -> Unknown:
        zeros = np.zeros(SINES)
        return Unknown(zeros, -20.0, 20.0, "linear", default=zeros, prior=Normal(0.0, 1.0), reported=False)


class FlexibleShape(Load):
    """The surface load's spectrum, times its departure."""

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
    """An unexpressed load. It is of the same geology as the buried load, so it has that spectrum, with a tilt."""

    buried: FlexibleBuriedLoad

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        level: Scalar = super().amplitudes(k, parameters).independent
        tilt = self.buried.power_law(k, parameters["unexpressed_tilt"])
        return Amplitudes(None, level * tilt * self.buried.relative_shape(k, parameters))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        tilt = Unknown(0.0, -9.0, 9.0, "linear", default=0.0, prior=Normal(0.0, 1.0), reported=False)
        return super().parameters(plate) | {"unexpressed_tilt": tilt}


def _about(parameter: Unknown, centre: Scalar, spread: Scalar, **changes: Any) -> Unknown:
    """A parameter that starts from a centre, with a normal prior about it. `spread` is in its own coordinate."""
    prior = Normal(parameter.coordinate(centre), spread)
    return dataclasses.replace(parameter, start=centre, prior=prior, optional=False, **changes)


def _usually_about(parameter: Unknown, centre: Scalar, spread: Scalar) -> Unknown:
    """The same with heavy tails, so that data far from the centre are not explained by bending Te."""
    prior = StudentT(parameter.coordinate(centre), spread, 2.0)
    return dataclasses.replace(_about(parameter, centre, spread), prior=prior)


class RealLoads(Ignorance):
    """The default priors.

    Attributes:
        shortest: the short end of the band, in m.
        load_range: the centre of that parameter's prior. 400 km bends a k^-3 spectrum flat near 5000 km wavelength.
    """

    shortest: Scalar = 1.0
    load_range: Scalar = 400e3
    widening: Scalar = WIDENING

    def apply(self, table: dict[str, Unknown], plate: Plate) -> dict[str, Unknown]:
        wet = jnp.minimum(plate.water_density / 1000, 1)  # That density is the sea's, times its share of the window.
        correlation = jax.tree.map(lambda land, sea: land + wet * (sea - land), CORRELATION_ON_LAND, CORRELATION_AT_SEA)
        changed = {
            "te": dataclasses.replace(table["te"], prior=EvenAbove(jnp.log(self._least_felt_te(plate)))),
            "load_power_ratio": _about(table["load_power_ratio"], 1.0, 2.0),
            "load_ratio_slope": _about(table["load_ratio_slope"], 0.5, 1.5),
            "load_correlation": dataclasses.replace(table["load_correlation"], prior=correlation),
            # A weak plate under nothing but unexpressed loads can mimic any other (Kirby & Swain 2009). So the prior is
            # on their power beside the other buried load: seldom more than twice that.
            "unexpressed_load_ratio": _about(
                table["unexpressed_load_ratio"], 0.01, 2.7, prior_relative_to="load_power_ratio"
            ),
            "load_depth": self._load_depth(table["load_depth"], plate),
            # 2 km and 4% of the depth: 3.4 km under a continent, 2.5 km under the sea.
            "moho_depth": _about(table["moho_depth"], plate.moho_depth, 2e3 / plate.moho_depth + 0.04),
            # A wrong density leaves gravity in step with short waves of relief, which passes for a weak plate.
            "crust_density": _about(table["crust_density"], plate.crust_density, 150 / table["crust_density"].step),
        }
        if {"load_smoothness", "load_range"} <= table.keys():
            # A smoothness of 1/2 gives k^-3, as most relief has. Ground with another spectrum shows that plainly.
            changed["load_smoothness"] = _usually_about(table["load_smoothness"], 0.5, 0.55)
            changed["load_range"] = _usually_about(table["load_range"], self.load_range, 0.8)
        return table | changed

    def _least_felt_te(self, plate: Plate) -> Scalar:
        """The Te whose stiffness equals the mantle's buoyancy at the shortest wavelength.

        Data cannot tell thinner ones apart. A prior even in log Te would give those much of its weight, so below this
        one it is even in Te.
        """
        buoyancy = plate.surface_gravity * (plate.surface_contrast + plate.moho_contrast)
        length = self.shortest / (2 * math.pi)
        return length * elastic_thickness(buoyancy * length, plate)

    def _load_depth(self, parameter: Unknown, plate: Plate) -> Unknown:
        """Anywhere in the crust or just below it. The Moho lies well inside the prior, as loads do lie there."""
        top = plate.water_depth
        crust = plate.moho_depth - top
        return _about(parameter, top + 0.9 * crust, 0.45 * crust / parameter.step, upper=top + 2.5 * crust)


class PlanetaryLoads(RealLoads):
    """The default priors on a sphere, where no seismic survey tells the crust's thickness or its density.

    The limits on density, 0.8 to 1.2 times the stated crust's and below the mantle's, run from porous rock to iron-rich
    basalt: 2320 to 3480 kg/m^3 on Mars.
    """

    def apply(self, table: dict[str, Unknown], plate: Plate) -> dict[str, Unknown]:
        crust = plate.crust_density

        def density(name: str, spread: float, densest: Scalar) -> Unknown:
            upper = (np if known(crust, densest) else jnp).minimum(1.2 * crust, densest)
            return _about(table[name], crust, spread * crust / table[name].step, lower=0.8 * crust, upper=upper)

        return super().apply(table, plate) | {
            "moho_depth": _about(table["moho_depth"], plate.moho_depth, 0.3),
            "crust_density": density("crust_density", 0.07, plate.mantle_density - plate.moho_contrast / 5),
            "load_density": density("load_density", 0.09, plate.mantle_density),
        }


def with_band(model: Model, shortest: Scalar, longest: Scalar) -> Model:
    """A model fitted to other wavelengths. Only a flexible one changes."""

    def moved(part: Any) -> Any:
        if isinstance(part, Departure):
            return dataclasses.replace(part, shortest=shortest, longest=longest)
        return dataclasses.replace(part, shortest=shortest) if isinstance(part, RealLoads) else part

    return jax.tree.map(moved, model, is_leaf=lambda part: isinstance(part, Departure | RealLoads))


def rigid(model: Model) -> Model:
    """The Matern form of a model, which is the inverse of `flexible`."""
    if not isinstance(shape := model.surface_spectrum.shape, FlexibleShape):
        return model
    surface, buried, _, *extra = model.loads
    assert isinstance(buried, SubsurfaceLoad)
    return dataclasses.replace(
        model,
        surface_spectrum=SurfaceSpectrum(shape.base, *model.surface_spectrum.scales),
        loads=(*usual_loads(surface, SubsurfaceLoad(buried.pivot)), *extra),
        ignorance=None,
    )


def flexible(model: Model, ignorance: Ignorance) -> Model:
    """The flexible form of a Matern model. `with_band` must then give it the wavelengths that are fitted."""
    departure = Departure(1.0, 2.0)
    surface, buried, _, *extra = model.loads
    assert isinstance(buried, SubsurfaceLoad)
    buried = FlexibleBuriedLoad(buried.pivot, departure=departure)
    spectrum = model.surface_spectrum
    return dataclasses.replace(
        model,
        surface_spectrum=SurfaceSpectrum(FlexibleShape(spectrum.shape, departure), *spectrum.scales),
        loads=(surface, buried, FlexibleUnexpressedLoad(surface, buried), *extra),
        ignorance=ignorance,
    )
