"""The strength of a lithosphere that yields, and the elastic thickness that stands for it (McNutt 1984).

Rock yields by friction near the surface, and by creep where it is hot. At a given curvature such a plate bears, with no
net force, the same bending moment as an elastic one of thickness Te:

    E Te^3 K / (12 (1 - nu^2)) = integral of stress times (neutral depth - depth)

Stress is positive in tension, and depth is below the surface. Positive curvature puts the top in tension.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Module, Scalar, frozen
from jaxflex.physics.plate import Plate, elastic_thickness

GAS_CONSTANT = 8.314462618
POINTS = 128
"""The number of depths at which stress is computed in the crust, and again in the mantle."""
DEEPEST = 1000e3
"""The maximum depth of the base of a lithosphere, m."""
HEAT_FLOWS = (1e-4, 10.0)
"""The range of heat flow from the mantle that is searched, W/m^2."""
FLATTEST = 1e-14
"""The minimum curvature, 1/m, which is used in place of zero."""


class FlowLaw(Module):
    """Power-law creep: strain rate = A stress^n exp(-Q / RT).

    Attributes:
        log10_factor: log10 of A in Pa^-n / s. A itself can lie beyond the range of float32.
        exponent: n.
        activation_energy: Q, in J/mol.

    Examples:
        >>> olivine = FlowLaw(log10_factor=-15.6, exponent=3.5, activation_energy=540e3)
        >>> round(float(olivine.temperature(olivine.stress(1000.0, 1e-16), 1e-16)))
        1000
    """

    log10_factor: Scalar
    exponent: Scalar
    activation_energy: Scalar

    def _log_stress_when_hot(self, strain_rate: Scalar) -> Array:
        return (jnp.log(strain_rate) - self.log10_factor * np.log(10).item()) / self.exponent

    def stress(self, temperature: Scalar, strain_rate: Scalar) -> Array:
        """The differential stress, in Pa, that gives a strain rate in 1/s at a temperature in K."""
        activation = self.activation_energy / (self.exponent * GAS_CONSTANT * temperature)
        return jnp.exp(jnp.minimum(self._log_stress_when_hot(strain_rate) + activation, 30))

    def temperature(self, stress: Scalar, strain_rate: Scalar) -> Array:
        """The temperature, in K, at which a differential stress in Pa gives a strain rate in 1/s."""
        activation = jnp.maximum(jnp.log(stress) - self._log_stress_when_hot(strain_rate), 1e-3)
        return self.activation_energy / (self.exponent * GAS_CONSTANT * activation)


FLOW_LAWS = {
    "dry diabase": FlowLaw(float(np.log10(190) - 6 * 4.7), 4.7, 485e3),  # Columbia diabase: Mackwell et al. (1998)
    "wet diabase": FlowLaw(float(np.log10(3.1e-20)), 3.05, 276e3),  # Maryland diabase: Caristan (1982)
    "dry olivine": FlowLaw(float(np.log10(2.4e-16)), 3.5, 540e3),  # Karato, Paterson & FitzGerald (1986)
    "wet olivine": FlowLaw(float(np.log10(1.9e-15)), 3.0, 420e3),  # The same.
}
"""Flow laws by name.

The last three are in the SI form of Te_HF_Conversion (A. Broquet), which has them from Grott & Breuer (2008).

The first is as the tables of GeoParams.jl quote it, with A = 190 MPa^-n / s. Te_HF_Conversion gives it 488 kJ/mol.
"""


class Rocks(NamedTuple):
    """The default flow laws and thermal constants of a body. `jaxflex.heat_flow` describes each attribute."""

    crust: str
    mantle: str
    crust_conductivity: float
    mantle_conductivity: float
    surface_temperature: float


ROCKS = {
    "earth": Rocks("wet diabase", "wet olivine", 3.0, 4.0, 273.0),
    "mars": Rocks("wet diabase", "wet olivine", 3.0, 4.0, 210.0),
    "venus": Rocks("dry diabase", "dry olivine", 3.0, 4.0, 740.0),
    "moon": Rocks("dry diabase", "dry olivine", 1.5, 3.0, 250.0),
    "mercury": Rocks("dry diabase", "dry olivine", 1.5, 3.0, 440.0),
}
"""The defaults by body.

Those beyond the Earth follow the examples of Te_HF_Conversion, except that Mercury has the Moon's flow laws.
"""


def friction(overburden: Array) -> tuple[Array, Array]:
    """The stresses, in Pa, at which faults slip in tension and compression (Byerlee 1978; Mueller & Phillips 1995)."""
    tension = jnp.minimum(0.786 * overburden, 56.7e6 + 0.679 * overburden)
    return tension, -jnp.minimum(3.68 * overburden, 176.6e6 + 2.12 * overburden)


class Strength(NamedTuple):
    """A bent lithosphere, in SI. The profiles run through the strong crust, and then through the strong mantle.

    Attributes:
        te: the thickness of the elastic plate that bears the same moment.
        mechanical_thickness: the depth below which no rock has strength.
        is_decoupled: whether a weak lower crust lets crust and mantle bend apart.
        depth: below the surface.
        temperature: the geotherm, in K.
        tension: the stress at which the rock yields in tension.
        compression: and in compression, which is negative.
        stress: the bending stress.
    """

    te: Array
    mechanical_thickness: Array
    is_decoupled: Array
    depth: Float[Array, "... depths"]
    temperature: Float[Array, "... depths"]
    tension: Float[Array, "... depths"]
    compression: Float[Array, "... depths"]
    stress: Float[Array, "... depths"]


def _root(rising: Callable[[Array], Array], low: Array, high: Array, halvings: int) -> tuple[Array, Array, Array]:
    """The root of an increasing function by bisection, with its derivative by the implicit function theorem.

    The function's values on either side follow. They have one sign if it does not cross. The first two steps of the
    loop find those at the ends, so that the function is compiled only twice.
    """

    def halve(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, before, after = state
        trial = jnp.where(step == 0, low, jnp.where(step == 1, high, (low + high) / 2))
        value = frozen(rising(trial))
        is_below = jnp.where(step < 2, step == 0, value < 0)
        moved = (trial, high, value, after), (low, trial, before, value)
        return tuple(jnp.where(is_below, *pair) for pair in zip(*moved, strict=True))

    low, high, before, after = jax.lax.fori_loop(0, halvings + 2, halve, frozen((low, high, low, high)))
    has_slope = after > before
    run = jnp.where(has_slope, (high - low) / jnp.where(has_slope, after - before, 1), 0)
    root = jnp.clip(low - before * run, low, high)
    residual = rising(root)
    return root - (residual - frozen(residual)) * run, before, after


class Rheology(Module):
    """The mechanical and thermal constants of a lithosphere.

    `jaxflex.heat_flow` describes each attribute except `points`, the number of depths in each layer.
    """

    plate: Plate
    crust: FlowLaw
    mantle: FlowLaw
    curvature: Scalar
    surface_temperature: Scalar
    strain_rate: Scalar
    heat_production: Scalar
    crust_conductivity: Scalar
    mantle_conductivity: Scalar
    least_stress: Scalar
    decoupling: Scalar
    points: int = eqx.field(static=True, default=POINTS)

    @property
    def crust_thickness(self) -> Scalar:
        return self.plate.moho_depth - self.plate.water_depth

    def geotherm(self, depth: Scalar, heat_flow: Scalar) -> Array:
        """The temperature in K at a depth in m, for steady conduction with heat produced evenly through the crust."""
        in_crust = jnp.minimum(depth, self.crust_thickness)
        rise = (heat_flow - self.heat_production * in_crust / 2) * in_crust / self.crust_conductivity
        from_below = heat_flow - self.heat_production * self.crust_thickness
        return self.surface_temperature + rise + from_below * (depth - in_crust) / self.mantle_conductivity

    def _strong_depths(self, heat_flow: Scalar) -> tuple[Array, Array]:
        """The depths at which the creep strength of the crust, and of the mantle, falls to `least_stress`."""
        moho = self.crust_thickness
        crust, mantle = (law.temperature(self.least_stress, self.strain_rate) for law in (self.crust, self.mantle))
        conducted = self.crust_conductivity * jnp.maximum(crust - self.surface_temperature, 0)
        root = jnp.sqrt(jnp.maximum(heat_flow**2 - 2 * self.heat_production * conducted, 1e-12))
        from_below = jnp.maximum(heat_flow - self.heat_production * moho, 1e-9)
        below_moho = self.mantle_conductivity * (mantle - self.geotherm(moho, heat_flow)) / from_below
        return jnp.minimum(2 * conducted / (heat_flow + root), moho), jnp.clip(moho + below_moho, moho, DEEPEST)

    def mechanical_thickness(self, heat_flow: Scalar) -> Array:
        crust_base, mantle_base = self._strong_depths(heat_flow)
        return jnp.where(mantle_base > self.crust_thickness, mantle_base, crust_base)

    def strength(self, heat_flow: Scalar) -> Strength:
        plate = self.plate
        moho = self.crust_thickness
        crust_base, mantle_base = self._strong_depths(heat_flow)
        thicknesses = jnp.stack([crust_base, mantle_base - moho])[:, None]
        shares = (jnp.arange(self.points, dtype=thicknesses.dtype)[None] + 0.5) / self.points
        depth = jnp.stack([0 * crust_base, moho + 0 * crust_base])[:, None] + thicknesses * shares
        temperature = self.geotherm(depth, heat_flow)
        laws = self.crust, self.mantle
        creep = jnp.stack([law.stress(each, self.strain_rate) for law, each in zip(laws, temperature, strict=True)])
        in_crust = jnp.minimum(depth, moho)
        weight = plate.crust_density * in_crust + plate.mantle_density * (depth - in_crust)
        tension, compression = friction(plate.surface_gravity * weight)
        tension, compression = jnp.minimum(tension, creep), jnp.maximum(compression, -creep)

        curvature = jnp.where(abs(self.curvature) < FLATTEST, FLATTEST, self.curvature)
        gradient = plate.youngs_modulus * curvature / (1 - plate.poisson_ratio**2)
        is_decoupled = (self.decoupling > 0) & (crust_base < moho) & (mantle_base > moho)

        def stress(neutral: Array) -> Array:
            return jnp.clip(gradient * (neutral[:, None] - depth), compression, tension)

        def force(neutral: Array) -> Array:
            """The net horizontal force in each layer, or in both together if they are coupled."""
            each = jnp.sign(curvature) * (stress(neutral) * thicknesses).mean(axis=1)
            return jnp.where(is_decoupled, each, each.sum())

        base = self.mechanical_thickness(heat_flow)
        neutral, _, _ = _root(force, jnp.zeros(2, base.dtype), jnp.full(2, base), 10)
        moment = jnp.sum(stress(neutral) * (neutral[:, None] - depth) * thicknesses) / self.points
        te = elastic_thickness(jnp.maximum(moment / curvature, 1e-6), plate)
        profiles = (each.ravel() for each in (depth, temperature, tension, compression, stress(neutral)))
        return Strength(te, base, is_decoupled, *profiles)

    def heat_flow(self, te: Scalar) -> Array:
        """The surface heat flow, in W/m^2, that gives a Te.

        It is 0 if Te is too large for any geotherm, and infinite if it is too small.

        Te jumps down as the crust decouples. A Te within that jump gets the heat flow at which it happens.
        """
        produced = self.heat_production * self.crust_thickness

        def excess(log_from_below: Array) -> Array:
            return jnp.log(te / self.strength(produced + jnp.exp(log_from_below)).te)

        low, high = (jnp.full((), np.log(end), jnp.result_type(te)) for end in HEAT_FLOWS)
        root, before, after = _root(excess, low, high, 15)
        return jnp.where(before > 0, 0, jnp.where(after < 0, jnp.inf, produced + jnp.exp(root) + 0 * te))
