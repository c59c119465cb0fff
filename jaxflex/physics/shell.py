"""The thin elastic shell and the spectra of its loads. Degree l has the wavenumber (l + 1/2) / radius."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from scipy import special

from jaxflex._arrays import Module, Scalar
from jaxflex.physics.gravity import SLAB
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import Plate, Response, rigidity
from jaxflex.physics.spectra import Matern

LOG_STEP = 0.4
LOG_SHARPNESS = np.arange(-16, 26, LOG_STEP)
"""The log inverse squared widths of the Gaussians in a chordal Matern, from wider than the sphere to very fine."""


class ThinShell(Response):
    """Bending and membrane stress (Thor 2016, eqs 3.13 to 3.15). With n = l (l + 1) the stiffness is

    (D n (n - 2)^2 / R^4 + E Te (n - 2) / R^2) / (n - 1 + Poisson's ratio).
    """

    radius: Scalar

    def __call__(self, k: Float[Array, "*k"], parameters: Values, plate: Plate) -> Float[Array, "*k"]:
        n = jnp.maximum((k * self.radius) ** 2 - 0.25, 2)  # Degrees 0 and 1 do not strain the shell.
        thinness = parameters["te"] / self.radius  # Lengths in radii keep the powers inside float32's range.
        bending = rigidity(thinness, plate) * (n * (n - 2))
        membrane = plate.youngs_modulus * thinness
        return (bending + membrane) * ((n - 2) / (n - 1 + plate.poisson_ratio) / self.radius)


class SelfGravitation(Module):
    """Self-gravitation: a load raises the geoid, which reduces its weight (Turcotte et al. 1981; Beuthe 2008).

    A sheet of 1 kg/m^2 in degree l at the radius s has, at the radius r, the potential

        U = 4 pi G s / (2 l + 1) (r / s)^l  below it,  and the same with (s / r)^(l + 1) above it.

    That lifts each interface with the pressure U times its jump in density.
    On Mars it takes about 12% off a load in degree 10.
    """

    radius: Scalar

    def __call__(self, k: Array, depth: Scalar, plate: Plate) -> Array:
        """The factor on the weight of a sheet of mass at a depth in m."""
        half_degree = jnp.maximum(k * self.radius, 2.5)  # l + 1/2. Degrees 0 and 1 hold no loads.
        sheet = self.radius - depth

        def potential(at_depth: Scalar) -> Array:
            log_ratio = jnp.log1p((depth - at_depth) / sheet)
            return SLAB / 1e5 * sheet / half_degree * jnp.exp(-half_degree * abs(log_ratio) - log_ratio / 2)

        lift = plate.surface_contrast * potential(plate.water_depth) + plate.moho_contrast * potential(plate.moho_depth)
        return 1 - lift / plate.surface_gravity


@functools.cache
def _gaussians(lmax: int) -> np.ndarray:
    """The Legendre coefficients of exp(x (cos psi - 1)), over 2 l + 1, for each x of `LOG_SHARPNESS`."""
    x = np.exp(LOG_SHARPNESS)[:, None]
    degree = np.arange(lmax + 1)
    exact = np.sqrt(np.pi / (2 * x)) * special.ive(degree + 0.5, np.minimum(x, 1e8))
    table = np.where(x < 1e8, exact, np.exp(-degree * (degree + 1) / (2 * x)) / (2 * x))
    return np.where(table > 1e-30, table, 0)


def _scale(parameters: Values, radius: Scalar) -> Array:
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
        self.radius = radius
        self.gaussians = _gaussians(lmax)

    def __call__(self, k: Float[Array, "*k"], parameters: Values) -> Float[Array, "*k"]:
        smoothness = parameters["load_smoothness"]
        log_t = jnp.log(_scale(parameters, self.radius) ** 2 / 2) - LOG_SHARPNESS.astype(k.dtype)
        weights = LOG_STEP * jnp.exp(smoothness * log_t - jnp.exp(log_t) - gammaln(smoothness))
        degree = jnp.clip((k * self.radius).astype(jnp.int32), 0, self.gaussians.shape[1] - 1)
        return jnp.tensordot(weights, jnp.asarray(self.gaussians)[:, degree], 1) * (self.radius**2 / math.pi)


class LegendreMatern(Matern):
    """Power (alpha^2 + l^2)^(-nu - 1/2) in each degree (Thor 2016, eq. 3.69).

    Its factor makes `load_variance` the variance where the range is short beside the radius.
    """

    radius: Scalar

    def __call__(self, k: Float[Array, "*k"], parameters: Values) -> Float[Array, "*k"]:
        smoothness = parameters["load_smoothness"]
        scale = _scale(parameters, self.radius)
        degree = k * self.radius - 0.5
        power = jnp.exp(
            gammaln(smoothness + 0.5) - gammaln(smoothness) - (smoothness + 0.5) * jnp.log1p((degree / scale) ** 2)
        )
        return 2 / math.sqrt(math.pi) * power / scale / (2 * degree + 1) * (self.radius**2 / math.pi)


def continuation_filter(degree: Array, half: Scalar, radius: Scalar, moho_depth: Scalar) -> Array:
    """The minimum-amplitude filter on Moho relief, which is 1/2 at degree `half` (Thor 2016, eq. 3.30)."""
    gain = (2 * degree + 1) / (2 * half + 1) * (radius / (radius - moho_depth)) ** (degree - half)
    return 1 / (1 + gain**2)
