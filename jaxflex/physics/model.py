"""From parameters to the 2 x 2 spectral matrix of topography and gravity."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, as_scalar, known
from jaxflex._errors import InputError, choose
from jaxflex.physics.gravity import SLAB, attraction
from jaxflex.physics.loads import RATIO_WAVENUMBER, Load, Matern
from jaxflex.physics.matrices import Matrices, assemble, entries
from jaxflex.physics.parameters import Parameter, Parameters
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response, compliance

KINDS = ("bouguer", "free-air", "moho-relief")
OPTIONAL = ("load_depth", "gravity_noise", "unexpressed_load_ratio", "moho_depth", "crust_density", "load_density")
"""Parameters that are known or absent unless they are freed."""
NEED_GRAVITY = ("load_depth", "gravity_noise", "moho_depth")
ZERO_BY_DEFAULT = ("load_correlation", "load_ratio_slope")
MAY_BE_ZERO = ("load_power_ratio", "gravity_noise", "unexpressed_load_ratio")
MATERN = Matern()


class Model(eqx.Module):
    """A plate, its loads, and the kind of second field that is observed.

    Both loads are measured as the height of surface rock with the same weight, so their power ratio is f^2.
    """

    plate: Plate = DEFAULT_PLATE
    gravity_kind: str = eqx.field(static=True, default="bouguer")
    observation_height: Scalar = 0.0
    load: Load = MATERN
    response: Response = THIN_PLATE
    cell_area: Scalar = 0.0

    def __check_init__(self) -> None:
        if self.gravity_kind == "observed":
            raise InputError(
                "gravity_kind 'observed' still holds normal gravity, whose removal needs each cell's latitude: "
                "pass grids with coordinates to jaxflex.fit"
            )
        choose("gravity_kind", self.gravity_kind, KINDS)
        if not isinstance(self.plate, Plate):
            raise InputError(f"plate must be a jaxflex.Plate, not {type(self.plate).__name__}")
        height, depth = self.observation_height, self.plate.water_depth
        if known(height, depth) and as_scalar(height, "observation_height") < -depth:
            raise InputError(f"observation_height ({height:g} m) lies below the surface")

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        """Every parameter that can be fitted on a grid of this spacing and width."""
        plate = self.plate
        top, moho = plate.water_depth, plate.moho_depth
        table = {
            "te": Parameter(30e3, 1e3, 300e3, unit="m"),
            "load_power_ratio": Parameter(1.0, 1e-4, 1e4),
            "load_correlation": Parameter(0.0, -0.999, 0.999, "correlation"),
            "load_variance": Parameter(1.0, 1e-13, 1e13, unit="m2", degree=2),
            **self.load.parameters(spacing, extent),
            "load_ratio_slope": Parameter(0.0, -4.0, 8.0, "linear"),
            **self.response.parameters(),
            "load_depth": Parameter((top + moho) / 2, top, moho, "linear", 10e3, "m"),
            "gravity_noise": Parameter(1e-2, 1e-6, 1e2, unit="mGal", degree=1),
            "unexpressed_load_ratio": Parameter(0.1, 1e-5, 1e4),
            "moho_depth": Parameter(moho, top + (moho - top) / 10, 4 * moho, unit="m"),
            "crust_density": Parameter(
                plate.crust_density,
                plate.crust_density - plate.surface_contrast / 2,
                plate.mantle_density - plate.moho_contrast / 20,
                "linear",
                200.0,
                "kg/m3",
            ),
        }
        absent = NEED_GRAVITY if self.gravity_kind == "moho-relief" else ()
        return {name: parameter for name, parameter in table.items() if name not in absent}

    def checked(self, parameters: Parameters, complete: bool = True) -> dict[str, Scalar]:
        """The values as floats, once their names and ranges are seen to be possible."""
        table = self.parameters(1.0, 1.0)
        values = dict.fromkeys(ZERO_BY_DEFAULT, 0.0) if complete else {}
        for name, given in parameters.items():
            self.check_name(name)
            value = values[name] = as_scalar(given, name)
            if not known(value):
                continue
            if table[name].scale == "correlation" and abs(value) >= 1:
                raise InputError(f"{name} must lie strictly between -1 and 1, not {value:g}")
            may_be_zero = name in (*MAY_BE_ZERO, "load_depth")
            if may_be_zero and value < 0:
                raise InputError(f"{name} cannot be negative, as {value:g} is")
            if table[name].scale == "log" and not may_be_zero and value <= 0:
                raise InputError(f"{name} must be positive, not {value:g}")
        missing = [name for name in table if name not in values and name not in OPTIONAL]
        if complete and missing:
            raise InputError(f"these parameters need a value: {', '.join(missing)}")
        return values

    def check_name(self, name: str) -> None:
        if name in NEED_GRAVITY and self.gravity_kind == "moho-relief":
            raise InputError(f"{name} has no effect on gravity_kind 'moho-relief'; it needs gravity")
        choose("a parameter", name, self.parameters(1.0, 1.0))

    def plate_at(self, parameters: Parameters) -> Plate:
        """The plate with any of its constants that are among the parameters replaced."""
        names = [name for name in ("moho_depth", "crust_density") if name in parameters]
        if not names:
            return self.plate
        return eqx.tree_at(lambda p: [getattr(p, name) for name in names], self.plate, [parameters[n] for n in names])

    def attraction(self, k: Array, depth: Scalar) -> Array:
        """The observed gravity, in mGal, of a sheet of 1 kg/m^2 at a depth."""
        return attraction(k, self.observation_height + depth)

    def ratio_wavenumber(self) -> Scalar:
        """Where a sloping load ratio equals `load_power_ratio`."""
        return RATIO_WAVENUMBER

    def transfer(self, k: Array, parameters: Parameters, kind: str | None = None) -> tuple[Array, Array, Array, Array]:
        """Topography per metre of surface load and of buried load, then the second field per metre of each.

        Simons & Olhede (2013), eqs 26 to 36; for a buried load above the Moho, Kirby & Swain (2008), eq. C13.
        """
        kind = kind or self.gravity_kind
        plate = self.plate_at(parameters)
        sunk, standing = compliance(self.response(k, parameters, plate), plate)
        if kind == "moho-relief":
            return standing, -sunk, -sunk, plate.surface_contrast / plate.moho_contrast - sunk
        at_moho = at_load = self.attraction(k, plate.moho_depth)
        if "load_depth" in parameters:
            at_load = self.attraction(k, parameters["load_depth"])
        root = -plate.moho_contrast * sunk * at_moho
        from_surface, from_buried = root, root + plate.surface_contrast * at_load
        if kind == "free-air" or "crust_density" in parameters:
            # A Bouguer reduction took out the relief at the plate's stated density, whatever the true one is.
            contrast = plate.surface_contrast - (0 if kind == "free-air" else self.plate.surface_contrast)
            relief = contrast * self.attraction(k, plate.water_depth)
            from_surface, from_buried = from_surface + relief * standing, from_buried - relief * sunk
        return standing, -sunk, from_surface, from_buried

    def airy_admittance(self) -> Scalar:
        """The second field per metre of topography at the longest wavelengths."""
        contrast = self.plate.surface_contrast
        kinds = {"moho-relief": -contrast / self.plate.moho_contrast, "bouguer": -SLAB * contrast, "free-air": 0.0}
        return kinds[self.gravity_kind]

    def buried_load(self, k: Array, parameters: Parameters) -> tuple[Array, Array]:
        """The buried load's amplitude in step with a unit surface load, and its amplitude apart from it."""
        exponent = parameters["load_ratio_slope"] / 2
        scaled = jnp.log(jnp.where(k > 0, k / self.ratio_wavenumber(), 1))
        amplitude = jnp.sqrt(parameters["load_power_ratio"]) * jnp.exp(exponent * scaled)
        correlation = parameters["load_correlation"]
        return amplitude * correlation, amplitude * jnp.sqrt(1 - correlation**2)

    def unexpressed(self, transfer: tuple[Array, Array, Array, Array]) -> Array:
        """The second field per metre of a buried load that leaves no topography (Kirby & Swain 2009, eq. A28)."""
        t11, t12, t21, t22 = transfer
        return t22 - t21 * t12 / t11

    def load_spectrum(self, k: Array, parameters: Parameters) -> Array:
        return parameters["load_variance"] * self.load(k, parameters)

    def shape(self, k: Array, parameters: Parameters, shear: Scalar = 0.0) -> Matrices:
        """The spectral matrix per unit of surface-load power (Simons & Olhede 2013, eqs 56 to 58)."""
        t11, t12, t21, t22 = self.transfer(k, parameters)
        t21, t22 = t21 - shear * t11, t22 - shear * t12
        shared, apart = self.buried_load(k, parameters)
        h1, h2, g1, g2 = t11 + t12 * shared, t12 * apart, t21 + t22 * shared, t22 * apart
        second = g1 * g1 + g2 * g2
        if "unexpressed_load_ratio" in parameters:
            second += parameters["unexpressed_load_ratio"] * self.unexpressed((t11, t12, t21, t22)) ** 2
        return assemble(h1 * h1 + h2 * h2, h1 * g1 + h2 * g2, second)

    def spectrum(self, k: Float[Array, " k"], parameters: Parameters, shear: Scalar = 0.0) -> Float[Array, "3 k"]:
        """The spectral density of topography and of (second field - `shear` x topography).

        The two fields are almost proportional at long wavelengths. Taking the Airy admittance out before
        squaring leaves the likelihood as it is, and keeps the digits that its determinant needs.
        """
        power = self.load_spectrum(k, parameters)
        s11, s12, s22 = (entry * power for entry in entries(self.shape(k, parameters, shear)))
        if "gravity_noise" in parameters:
            s22 += parameters["gravity_noise"] ** 2 * self.cell_area / (2 * math.pi) ** 2
        return assemble(s11, s12, s22)


class LoadOnly(Model):
    """One field with the load's own spectrum (Simons & Olhede 2013, appendix 9.6), as two uncorrelated copies.

    Fitted to the same grid twice, its log-likelihood is exactly twice that of the single field.
    """

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        return {
            "load_variance": super().parameters(spacing, extent)["load_variance"],
            **self.load.parameters(spacing, extent),
        }

    def airy_admittance(self) -> Scalar:
        return 0.0

    def spectrum(self, k: Float[Array, " k"], parameters: Parameters, shear: Scalar = 0.0) -> Float[Array, "3 k"]:
        power = self.load_spectrum(k, parameters)
        return assemble(power, jnp.zeros_like(power), power)


def spectral_matrix(
    k: ArrayLike,
    parameters: Parameters,
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: Scalar = 0.0,
) -> Float[Array, "2 2 *k"]:
    """The spectral density matrix of topography (m) and the second field (Simons & Olhede 2013, eq. 76).

    Its integral over the plane of angular wavenumbers is the covariance matrix of the two fields.
    """
    model, k = Model(plate, gravity_kind, observation_height), jnp.asarray(k)
    if "gravity_noise" in parameters:
        raise InputError("gravity_noise is given per cell, so it has no spectrum without a grid")
    s11, s12, s22 = model.spectrum(k.ravel(), model.checked(parameters)).reshape(3, *k.shape)
    return jnp.array([[s11, s12], [s12, s22]])
