"""The two models of the loads: the spectra that each allows, and its priors.

Real loads are not Matern. A fit with rigid spectra bends Te to follow their bumps, and one that puts the buried load at
the Moho does the same for its depth. In the flexible model each spectrum is a Matern times a smooth departure, and the
load's depth, its correlation with the surface load, an unexpressed load, the Moho's depth and the crust's density are
all unknown. Its priors were chosen on plates of known Te under the loads of all continents.
`python -m benchmarks.transplant` scores them on other draws of those loads.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxflex._arrays import Module, Scalar, namespace
from jaxflex.models.mantle import MANTLE_PRIORS, UNKNOWN_BODY, MantlePrior
from jaxflex.models.parameters import Belief
from jaxflex.models.priors import Prior
from jaxflex.physics.departures import with_departures
from jaxflex.physics.mantle import MANTLE_PARAMETERS
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Unknown, Values
from jaxflex.physics.plate import DEFAULT_PLATE, Plate, elastic_thickness

LOAD_MODELS = ("flexible", "matern")
WIDENING = 1.2
"""The factor on the variance of log Te for loads that are not stationary, and so correlate coefficients.

It brings the mean coverage under real loads to 95%. The kurtosis of a window's own loads does not predict its error.
"""
CORRELATION_ON_LAND = Prior(0.0, 0.2, 1.0, 1.2)
"""The prior on atanh r. Loads are mostly independent, but heavy tails let the data say otherwise."""
CORRELATION_AT_SEA = Prior(0.0, 0.18, 2.0, 0.75)
"""The same with shorter tails. A stiff plate whose buried load cancels the surface load looks like a weak plate, and
oceanic crust is made in Airy balance. So young sea floor would often take r near -1 and a Te of tens of km.
"""
WIDER_MOHO_AT_SEA = 2.0
"""The factor on the width of the prior on the Moho's depth at sea, once the mantle explains the long waves.

The short waves then ask for shallower compensation than the stated Moho gives, and would otherwise take a stiff plate
with r near -0.7. The evidence of the sea floor chose it: see `python -m benchmarks.priors others`.
"""
SEDIMENT_ERROR = (1.49, 0.33)
"""The median of the prior on `sediment_error`, and the standard deviation of its logarithm.

They maximise the summed marginal likelihood of real windows with CRUST1.0: see `python -m benchmarks.sediments prior`.
"""
ANISOTROPY_STD = 1.0
"""That of the prior on each component of the plate's anisotropy. Half of its weight lies on ratios under 3.2."""
GRAIN_STD = np.repeat([1.4, 1.0, 0.8], 2)
"""Those of the priors on the terms of a load's grain. `python -m benchmarks.weak_direction constants` varies both."""
ANISOTROPY_WIDENING = 1.1
"""The counterpart of `WIDENING` in the test of anisotropy. Under real loads it gives the statistic of isotropic plates
the mean of its chi-squared distribution, which the same benchmark prints.
"""


class LoadModel(Module):
    """The model of Simons & Olhede (2013), which others extend.

    Attributes:
        is_calibrated: whether its intervals were calibrated on real loads. Te then comes from its marginal posterior,
            and `widening` stands for the correlation between coefficients, which is otherwise worked out in full.
        taper_for_gaps: its window where cells are missing.
        has_self_gravitation: whether a shell feels the geoid of its loads, unless the user says.
        always_fitted: the optional parameters that it fits unless they are fixed.
        widening: the factor by which its loads multiply the variance of an estimate.
        has_mantle: whether support from the mantle is unknown, and so is fitted.
        body: the name of the body, on a sphere.
        recorded: by parameter, the bounds and the prior that a stored result was made with.
    """

    name: ClassVar[str] = "matern"
    is_calibrated: ClassVar[bool] = False
    taper_for_gaps: ClassVar[str] = "cosine"
    has_self_gravitation: ClassVar[bool] = False
    always_fitted: ClassVar[tuple[str, ...]] = ()
    widening: Scalar = 1.0
    has_mantle: bool = eqx.field(static=True, default=False)
    body: str | None = eqx.field(static=True, default=None)
    recorded: dict[str, Any] = eqx.field(default_factory=dict)

    def fitted(self) -> tuple[str, ...]:
        """`always_fitted`, and the parameters of the mantle if it has one."""
        return self.always_fitted + (MANTLE_PARAMETERS if self.has_mantle else ())

    def mantle_prior(self, plate: Plate) -> MantlePrior:
        """That of the body. On the plane a plate lies on the Earth if it has about the Earth's surface gravity."""
        if self.body is not None and self.body.lower() != "earth":
            return MANTLE_PRIORS.get(self.body.lower(), UNKNOWN_BODY)
        xp = namespace(*vars(plate).values())
        is_earth = abs(plate.surface_gravity / DEFAULT_PLATE.surface_gravity - 1) < 0.03
        on_earth = _by_water(MANTLE_PRIORS["land"], MANTLE_PRIORS["sea floor"], plate)
        return MantlePrior(*(xp.where(is_earth, *pair) for pair in zip(on_earth, UNKNOWN_BODY, strict=True)))

    def spectra(self, model: Model, shortest: Scalar, longest: Scalar) -> Model:
        """The model with this one's spectra, for a band of wavelengths."""
        return model

    def defaults(self, table: dict[str, Unknown], plate: Plate, shortest: Scalar) -> dict[str, Belief]:
        """The parameters of which it knows more than their bounds."""
        # The stated errors of a body's gravity may be off by a factor of four under one cap.
        beliefs = {name: Belief.about(table[name], 1.0, 0.7) for name in table.keys() & {"gravity_error_scale"}}
        if "sediment_error" in table:
            beliefs["sediment_error"] = Belief.about(table["sediment_error"], *SEDIMENT_ERROR)
        if "anisotropy" in table:
            beliefs["anisotropy"] = Belief(table["anisotropy"], Prior(0.0, ANISOTROPY_STD))
            beliefs |= {
                name: Belief(table[name], Prior(0.0, GRAIN_STD)) for name in ("surface_harmonics", "buried_harmonics")
            }
        return beliefs | (self.mantle_prior(plate).beliefs(table) if "mantle_uplift" in table else {})

    def beliefs(self, model: Model, fixed: Values, shortest: Scalar) -> dict[str, Belief]:
        """Every parameter of a model. A fixed Moho moves the ranges that end on it."""
        table = model.parameters(fixed)
        plate = model.plate_at({name: value for name, value in fixed.items() if name == "moho_depth"})
        beliefs = {name: Belief(parameter) for name, parameter in table.items()} | self.defaults(table, plate, shortest)
        for name, (lower, upper, prior, relative_to) in self.recorded.items():
            prior = prior and Prior(*map(np.asarray, prior))
            beliefs[name] = Belief(beliefs[name].parameter, prior, relative_to).within(*map(np.asarray, (lower, upper)))
        return beliefs


def _by_water(on_land: Sequence[Scalar], at_sea: Sequence[Scalar], plate: Plate) -> list[Scalar]:
    """Numbers that pass from their values on land to those at sea with the share of a window that is under water."""
    # The plate's density of water is the sea's, times that share.
    wet = namespace(plate.water_density).minimum(plate.water_density / 1000, 1)
    return [land + wet * (sea - land) for land, sea in zip(on_land, at_sea, strict=True)]


class RealLoads(LoadModel):
    """The flexible model."""

    name: ClassVar[str] = "flexible"
    is_calibrated: ClassVar[bool] = True
    taper_for_gaps: ClassVar[str] = "slepian"
    has_self_gravitation: ClassVar[bool] = True
    always_fitted: ClassVar[tuple[str, ...]] = (
        "load_depth",
        "unexpressed_load_ratio",
        "moho_depth",
        "crust_density",
        "sediment_error",
    )
    widening: Scalar = WIDENING
    has_mantle: bool = eqx.field(static=True, default=True)

    def spectra(self, model: Model, shortest: Scalar, longest: Scalar) -> Model:
        return with_departures(model, shortest, longest)

    def defaults(self, table: dict[str, Unknown], plate: Plate, shortest: Scalar) -> dict[str, Belief]:
        xp = namespace(shortest, *vars(plate).values())
        correlation = Prior(*_by_water(CORRELATION_ON_LAND, CORRELATION_AT_SEA, plate))
        (wider_at_sea,) = _by_water([1.0], [WIDER_MOHO_AT_SEA if self.has_mantle else 1.0], plate)
        top = plate.water_depth
        crust = plate.moho_depth - top
        about: dict[str, Any] = {
            "load_power_ratio": (1.0, 2.0),
            "load_ratio_slope": (0.5, 1.5),
            "unexpressed_load_ratio": (0.01, 2.7),
            # 2 km and 4% of the depth, which is 3.4 km under a continent.
            "moho_depth": (plate.moho_depth, (2e3 / plate.moho_depth + 0.04) * wider_at_sea),
            # A wrong density leaves gravity in step with short waves of relief, which passes for a weak plate.
            "crust_density": (plate.crust_density, 150 / table["crust_density"].step),
            # A smoothness of 1/2 gives k^-3, as most relief has, and a range of 400 km bends that flat near 5000 km
            # wavelength. Heavy tails keep ground with another spectrum from being explained by bending Te.
            "load_smoothness": (0.5, 0.55, 2.0),
            "load_range": (400e3, 0.8, 2.0),
        }
        beliefs = {name: Belief.about(table[name], *numbers) for name, numbers in about.items() if name in table}
        for name in ("surface_departure", "buried_departure", "unexpressed_tilt"):
            beliefs[name] = Belief(table[name], Prior(0.0, 1.0))
        if depth := table.get("load_depth"):
            # Anywhere in the crust or just below it. The Moho lies well inside the prior, as loads do lie there.
            beliefs["load_depth"] = Belief.about(
                depth, top + 0.9 * crust, 0.45 * crust / depth.step, upper=top + 2.5 * crust
            )
        # A weak plate under nothing but unexpressed loads can mimic any other (Kirby & Swain 2009). So the prior is on
        # their power beside the other buried load: seldom more than twice that.
        beliefs["unexpressed_load_ratio"] = beliefs["unexpressed_load_ratio"]._replace(relative_to="load_power_ratio")
        beliefs["load_correlation"] = Belief(table["load_correlation"], correlation)
        beliefs["te"] = Belief(table["te"], Prior(knee=xp.log(least_felt_te(plate, shortest))))
        return super().defaults(table, plate, shortest) | beliefs


def least_felt_te(plate: Plate, shortest: Scalar) -> Scalar:
    """The Te whose stiffness equals the mantle's buoyancy at the shortest wavelength.

    Data cannot tell thinner ones apart. A prior even in log Te would give those much of its weight, so below this one
    it is even in Te.
    """
    buoyancy = plate.surface_gravity * (plate.surface_contrast + plate.moho_contrast)
    length = shortest / (2 * math.pi)
    return length * elastic_thickness(buoyancy * length, plate)


class PlanetaryLoads(RealLoads):
    """The flexible model on a sphere, where no seismic survey tells the crust's thickness or its density.

    The limits on density, 0.8 to 1.2 times the stated crust's and below the mantle's, run from porous rock to iron-rich
    basalt: 2320 to 3480 kg/m^3 on Mars.
    """

    always_fitted: ClassVar[tuple[str, ...]] = (*RealLoads.always_fitted, "load_density")

    def defaults(self, table: dict[str, Unknown], plate: Plate, shortest: Scalar) -> dict[str, Belief]:
        crust = plate.crust_density

        def density(name: str, spread: float, densest: Scalar) -> Belief:
            upper = namespace(crust, densest).minimum(1.2 * crust, densest)
            return Belief.about(table[name], crust, spread * crust / table[name].step, lower=0.8 * crust, upper=upper)

        beliefs = super().defaults(table, plate, shortest)
        if "moho_depth" in table:
            beliefs["moho_depth"] = Belief.about(table["moho_depth"], plate.moho_depth, 0.3)
        beliefs["crust_density"] = density("crust_density", 0.07, plate.mantle_density - plate.moho_contrast / 5)
        beliefs["load_density"] = density("load_density", 0.09, plate.mantle_density)
        return beliefs
