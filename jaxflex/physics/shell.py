"""The thin elastic shell, its loads and its gravity. Degree l has the wavenumber (l + 1/2) / radius."""

import functools
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from scipy import special

from jaxflex._arrays import Scalar
from jaxflex.physics.gravity import SLAB
from jaxflex.physics.loads import Matern
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameter, Parameters
from jaxflex.physics.plate import Plate, Response, rigidity

RATIO_DEGREE = 30
"""Where a sloping load ratio equals `load_power_ratio`, on a sphere."""
LOG_STEP = 0.4
LOG_SHARPNESS = np.arange(-16, 26, LOG_STEP)


class ThinShell(Response):
    """Bending and membrane stress (Thor 2016, eqs 3.13 to 3.15). With n = l (l + 1) the stiffness is

    (D n (n - 2)^2 / R^4 + E Te (n - 2) / R^2) / (n - 1 + Poisson's ratio).
    """

    radius: Scalar

    def __call__(self, k: Float[Array, "*k"], parameters: Parameters, plate: Plate) -> Float[Array, "*k"]:
        n, thinness = jnp.maximum((k * self.radius) ** 2 - 0.25, 2), parameters["te"] / self.radius
        forces = rigidity(thinness, plate) * (n * (n - 2)) + plate.youngs_modulus * thinness
        return forces * ((n - 2) / (n - 1 + plate.poisson_ratio) / self.radius)


@functools.cache
def _gaussians(lmax: int) -> np.ndarray:
    """The Legendre coefficients of exp(x (cos psi - 1)), over 2 l + 1, for each x of `LOG_SHARPNESS`."""
    x, degree = np.exp(LOG_SHARPNESS)[:, None], np.arange(lmax + 1)
    exact = np.sqrt(np.pi / (2 * x)) * special.ive(degree + 0.5, np.minimum(x, 1e8))
    table = np.where(x < 1e8, exact, np.exp(-degree * (degree + 1) / (2 * x)) / (2 * x))
    return np.where(table > 1e-30, table, 0)


def _scale(parameters: Parameters, radius: Scalar) -> Array:
    """The Matern alpha, in inverse radii, for the same `load_range` as on the plane."""
    return 2 * jnp.sqrt(parameters["load_smoothness"]) * radius / (math.pi * parameters["load_range"])


class ChordalMatern(Matern):
    """The Matern covariance of the chord between two points (Thor 2016, eq. 3.64).

    It is a gamma-weighted mixture of Gaussians, whose spectra are known. That needs no Bessel function of the
    smoothness, and adds only positive terms.
    """

    radius: Scalar
    gaussians: Float[np.ndarray, "mixture degrees"]

    def __init__(self, radius: Scalar, lmax: int) -> None:
        self.radius, self.gaussians = radius, _gaussians(lmax)

    def __call__(self, k: Float[Array, "*k"], parameters: Parameters) -> Float[Array, "*k"]:
        smoothness = parameters["load_smoothness"]
        log_t = jnp.log(_scale(parameters, self.radius) ** 2 / 2) - LOG_SHARPNESS.astype(k.dtype)
        weights = LOG_STEP * jnp.exp(smoothness * log_t - jnp.exp(log_t) - gammaln(smoothness))
        degree = jnp.clip((k * self.radius).astype(jnp.int32), 0, self.gaussians.shape[1] - 1)
        return (weights @ self.gaussians)[degree] * (self.radius**2 / math.pi)


class LegendreMatern(Matern):
    """Power (alpha^2 + l^2)^(-nu - 1/2) in each degree (Thor 2016, eq. 3.69).

    Its factor makes `load_variance` the variance where the range is short beside the radius.
    """

    radius: Scalar

    def __call__(self, k: Float[Array, "*k"], parameters: Parameters) -> Float[Array, "*k"]:
        smoothness, scale = parameters["load_smoothness"], _scale(parameters, self.radius)
        degree = k * self.radius - 0.5
        power = jnp.exp(
            gammaln(smoothness + 0.5) - gammaln(smoothness) - (smoothness + 0.5) * jnp.log1p((degree / scale) ** 2)
        )
        return 2 / math.sqrt(math.pi) * power / scale / (2 * degree + 1) * (self.radius**2 / math.pi)


def continuation_filter(degree: Array, half: Scalar, radius: Scalar, moho_depth: Scalar) -> Array:
    """The minimum-amplitude filter on Moho relief, which is 1/2 at degree `half` (Thor 2016, eq. 3.30)."""
    gain = (2 * degree + 1) / (2 * half + 1) * (radius / (radius - moho_depth)) ** (degree - half)
    return 1 / (1 + gain**2)


class ShellModel(Model):
    """The model on a sphere. Gravity is the radial pull at `radius` + `observation_height`.

    The spectrum is a density, as on the plane: a 4-pi-normalised coefficient has pi / radius^2 times that variance.
    """

    radius: Scalar = eqx.field(kw_only=True)
    filter_degree: Scalar | None = eqx.field(kw_only=True, default=None)

    def parameters(self, spacing: float, extent: float) -> dict[str, Parameter]:
        crust = self.plate.crust_density
        density = Parameter(crust, crust / 2, self.plate.mantle_density, "linear", 200.0, "kg/m3")
        table = super().parameters(spacing, extent) | {"load_density": density}
        return {name: parameter for name, parameter in table.items() if name != "gravity_noise"}

    def attraction(self, k: Array, depth: Scalar) -> Array:
        order = k * self.radius
        decay = jnp.exp(
            (order + 1.5) * jnp.log1p(-(depth + self.observation_height) / (self.radius + self.observation_height))
        )
        return SLAB * (1 + 0.5 / order) * decay

    def ratio_wavenumber(self) -> Scalar:
        return (RATIO_DEGREE + 0.5) / self.radius

    def transfer(self, k: Array, parameters: Parameters, kind: str | None = None) -> tuple[Array, Array, Array, Array]:
        """With `load_density`, the surface load is of other rock than the crust that it bends."""
        t11, t12, t21, t22 = super().transfer(k, parameters, kind)
        plate, second = self.plate_at(parameters), kind or self.gravity_kind
        if "load_density" in parameters:
            heavier = (parameters["load_density"] - plate.crust_density) / plate.surface_contrast
            # What a reduction at the crust's density leaves of the load; a Moho inversion takes it for relief.
            left = heavier * self.plate.surface_contrast * self.attraction(k, plate.water_depth)
            as_relief = left / (plate.moho_contrast * self.attraction(k, plate.moho_depth)) if kind is None else 0
            t11 += heavier * (t11 - 1)
            t21 += heavier * t21 + {"bouguer": left, "free-air": 0, "moho-relief": as_relief}[second]
        if self.filter_degree is not None and kind is None:
            passed = continuation_filter(k * self.radius - 0.5, self.filter_degree, self.radius, plate.moho_depth)
            t21, t22 = t21 * passed, t22 * passed
        return t11, t12, t21, t22
