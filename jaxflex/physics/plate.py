"""The two-interface plate: its constants, its stiffness, and how it bends under loads."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxflex._arrays import Module, Scalar, as_scalar, known
from jaxflex._errors import InputError
from jaxflex.physics.parameters import Parameter, Values


class Plate(Module):
    """The constants of a crust floating on a mantle, in SI units.

    Attributes:
        crust_density: kg/m^3.
        mantle_density: kg/m^3.
        moho_depth: below sea level, m.
        youngs_modulus: Pa.
        poisson_ratio: no unit.
        surface_gravity: m/s^2.
        water_density: the density of what lies on the surface, kg/m^3; 0 for air.
        water_depth: mean depth of the surface below sea level, m.

    Examples:
        >>> Plate(crust_density=2800.0, mantle_density=3300.0).moho_contrast
        500.0
    """

    crust_density: Scalar
    mantle_density: Scalar
    moho_depth: Scalar
    youngs_modulus: Scalar
    poisson_ratio: Scalar
    surface_gravity: Scalar
    water_density: Scalar
    water_depth: Scalar

    def __init__(
        self,
        crust_density: Scalar = 2670.0,
        mantle_density: Scalar = 3270.0,
        moho_depth: Scalar = 35e3,
        youngs_modulus: Scalar = 1e11,
        poisson_ratio: Scalar = 0.25,
        surface_gravity: Scalar = 9.81,
        *,
        water_density: Scalar = 0.0,
        water_depth: Scalar = 0.0,
    ) -> None:
        self.crust_density = as_scalar(crust_density, "crust_density")
        self.mantle_density = as_scalar(mantle_density, "mantle_density")
        self.moho_depth = as_scalar(moho_depth, "moho_depth")
        self.youngs_modulus = as_scalar(youngs_modulus, "youngs_modulus")
        self.poisson_ratio = as_scalar(poisson_ratio, "poisson_ratio")
        self.surface_gravity = as_scalar(surface_gravity, "surface_gravity")
        self.water_density = as_scalar(water_density, "water_density")
        self.water_depth = as_scalar(water_depth, "water_depth")

    def __check_init__(self) -> None:
        for name, least, unit in (
            ("crust_density", 100, "kg/m^3"),
            ("moho_depth", 100, "m"),
            ("youngs_modulus", 1e6, "Pa"),
            ("surface_gravity", 1e-4, "m/s^2"),
            ("water_density", 0, "kg/m^3"),
            ("water_depth", 0, "m"),
        ):
            value = getattr(self, name)
            if known(value) and value < least:
                raise InputError(f"{name} is in {unit} and must be at least {least:g}, not {value:g}")
        for small, large in (
            ("water_density", "crust_density"),
            ("crust_density", "mantle_density"),
            ("water_depth", "moho_depth"),
        ):
            lesser = getattr(self, small)
            greater = getattr(self, large)
            if known(lesser, greater) and lesser >= greater:
                raise InputError(f"{large} ({greater:g}) must be greater than {small} ({lesser:g})")
        if known(self.poisson_ratio) and not -1 < self.poisson_ratio <= 0.5:
            raise InputError(f"poisson_ratio must lie between -1 and 0.5, not {self.poisson_ratio:g}")

    @property
    def surface_contrast(self) -> Scalar:
        """The jump in density at the surface, kg/m^3."""
        return self.crust_density - self.water_density

    @property
    def moho_contrast(self) -> Scalar:
        """The jump in density at the Moho, kg/m^3."""
        return self.mantle_density - self.crust_density


DEFAULT_PLATE = Plate()


def rigidity(te: Scalar, plate: Plate = DEFAULT_PLATE) -> Scalar:
    """Flexural rigidity D = E Te^3 / (12 (1 - nu^2)) in N m, from Te in m (Simons & Olhede 2013, eq. 21).

    Examples:
        >>> f"{rigidity(30e3):.2e}"
        '2.40e+23'
    """
    return plate.youngs_modulus / (12 * (1 - plate.poisson_ratio**2)) * te**3


def elastic_thickness(rigidity: Scalar, plate: Plate = DEFAULT_PLATE) -> Scalar:
    """Te = (12 (1 - nu^2) D / E)^(1/3) in m, from the flexural rigidity D in N m (Simons & Olhede 2013, eq. 21).

    Examples:
        >>> round(elastic_thickness(2.4e23))
        30000
    """
    return (rigidity / plate.youngs_modulus * 12 * (1 - plate.poisson_ratio**2)) ** (1 / 3)


class Response(eqx.Module):
    """The interface of a plate's flexural stiffness as a function of wavenumber. Subclass it to fit other mechanics."""

    @abc.abstractmethod
    def __call__(self, k: Float[Array, "*k"], parameters: Values, plate: Plate) -> Float[Array, "*k"]:
        """The elastic pressure that resists one metre of deflection at wavenumber `k`, in Pa/m."""

    def parameters(self) -> dict[str, Parameter]:
        """The parameters to fit besides `te`."""
        return {}


class ThinPlate(Response):
    """A thin elastic plate, with stiffness D k^4 (Simons & Olhede 2013, eq. 20).

    Examples:
        >>> round(float(ThinPlate()(1e-5, {"te": 30e3}, Plate())))  # Pa/m, at 1e-5 rad/m
        2400
    """

    def __call__(self, k: Float[Array, "*k"], parameters: Values, plate: Plate) -> Float[Array, "*k"]:
        # D and k^4 each come close to the ends of float32's range; k Te does not.
        return rigidity(k * parameters["te"], plate) * k


THIN_PLATE = ThinPlate()


def compliance(stiffness: Array, plate: Plate, at_surface: Scalar = 1.0, at_moho: Scalar = 1.0) -> Array:
    """The downward deflection, in m, under a load of 1 kg/m^2: 1 / (rho_m - rho_w + stiffness / g).

    The load is supported by the buoyancy of the deflected surface, the buoyancy of the deflected Moho, and the plate's
    stiffness. On a sphere, self-gravitation multiplies the two buoyancies by `at_surface` and `at_moho`.
    """
    buoyancy = plate.surface_contrast * at_surface + plate.moho_contrast * at_moho
    return 1 / (buoyancy + stiffness / plate.surface_gravity)


def equilibrium(k: ArrayLike, te: Scalar, plate: Plate = DEFAULT_PLATE) -> Float[Array, "2 2 *k"]:
    """Equilibrium relief per metre of initial relief (Simons & Olhede 2013, eqs 36 and 38).

    Entry `[j, i]` is the relief left on interface j by a load on interface i, with the surface first and
    the Moho second. Multiplied by the two initial topographies it gives the two final ones.

    A load of relief h on an interface with the density contrast d deflects both interfaces by

        w = -d h / (rho_m - rho_w + D k^4 / g)

    `k` is in rad/m, and `te` in m.

    Examples:
        >>> round(float(equilibrium(0.0, 30e3)[0, 0]), 3)  # Airy: 600 / 3270
        0.183
    """
    sinking = compliance(THIN_PLATE(jnp.asarray(k), {"te": te}, plate), plate)
    under_surface_load = -plate.surface_contrast * sinking
    under_moho_load = -plate.moho_contrast * sinking
    return jnp.array([[1 + under_surface_load, under_moho_load], [under_surface_load, 1 + under_moho_load]])


def deconvolve(
    k: ArrayLike, topography: Inexact[Array, "*k"], moho: Inexact[Array, "*k"], te: Scalar, plate: Plate = DEFAULT_PLATE
) -> tuple[Inexact[Array, "*k"], Inexact[Array, "*k"]]:
    """Initial surface and Moho relief from the final ones, as Fourier coefficients in m.

    This is Forsyth's load deconvolution (Simons & Olhede 2013, eq. 37): the plate's stiffness holds up
    whatever weight is not compensated, which gives the deflection. A plate with no stiffness (k = 0 or
    Te = 0) does not reveal its loads, and the result there is NaN.

        w = -g (d_1 topography + d_2 moho) / (D k^4),    initial relief = final relief - w

    d_1 and d_2 are the density contrasts at the surface and the Moho. `k` is in rad/m, and `te` in m.

    Examples:
        >>> topography, moho = equilibrium(2e-5, 30e3)[:, 0] * 1000  # under a surface load of 1000 m
        >>> [round(float(load)) for load in deconvolve(2e-5, topography, moho, 30e3)]
        [1000, 0]
    """
    stiffness = THIN_PLATE(jnp.asarray(k), {"te": te}, plate)
    weight = plate.surface_gravity * (plate.surface_contrast * topography + plate.moho_contrast * moho)
    stiff = stiffness > 0
    deflection = jnp.where(stiff, -weight / jnp.where(stiff, stiffness, 1), jnp.nan)
    return topography - deflection, moho - deflection
