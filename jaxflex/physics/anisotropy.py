"""A plate that is weaker in one direction, and loads whose power depends on direction.

Each is described by a vector, log(ratio) (cos 2a, sin 2a), where a is an angle from the y axis toward the x axis.
Isotropy is then the origin, which lies inside the parameter space, so a likelihood ratio has its usual distribution.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, as_scalar, known, namespace
from jaxflex._errors import InputError
from jaxflex.physics.loads import RATIO_WAVENUMBER
from jaxflex.physics.matrices import total
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import THIN_PLATE, Plate, Response

AZIMUTH = "azimuth"
"""The key under which the parts of a model find the direction of each wave, in radians, among the parameters."""
GRAIN_TERMS = 6


class Ellipse(NamedTuple):
    """The names under which users give and read one of the vectors, and the size of the parameter that it begins."""

    ratio: str
    direction: str
    size: int


ELLIPSES = {
    "anisotropy": Ellipse("ratio", "weak_direction", 2),
    "surface_harmonics": Ellipse("surface_grain", "surface_strike", GRAIN_TERMS),
    "buried_harmonics": Ellipse("buried_grain", "buried_strike", GRAIN_TERMS),
}
POLAR_NAMES = tuple(name for each in ELLIPSES.values() for name in each[:2])


class Orthotropic(Response):
    """A plate whose Te is `ratio` times greater across its weak direction than along it, as in `deflection`.

        stiffness = (sqrt(D_weak) k_along^2 + sqrt(D_strong) k_across^2)^2 = D k^4 (cosh s - sinh s cos 2b)^2

    Here s = 3/4 log(ratio), b is the angle of the wave vector from the weak direction, and D is the rigidity of `te`,
    the geometric mean of the two thicknesses. The same factor multiplies the stiffness of any other `isotropic` plate.

    In a model with this plate the loads have a `grain`, which would otherwise pass for a weak direction.
    """

    isotropic: Response = THIN_PLATE

    def __call__(self, k: Float[Array, "*k"], parameters: Values, plate: Plate) -> Float[Array, "*k"]:
        stiffness = self.isotropic(k, parameters, plate)
        if AZIMUTH not in parameters:
            return stiffness
        first, second = 0.75 * parameters["anisotropy"]
        twice = 2 * parameters[AZIMUTH]
        s = jnp.sqrt(first**2 + second**2 + 1e-12)  # The root has no derivative at 0.
        return stiffness * (jnp.cosh(s) - jnp.sinh(s) / s * (first * jnp.cos(twice) + second * jnp.sin(twice))) ** 2

    def parameters(self) -> dict[str, Parameter]:
        vectors = {
            name: Unknown(np.zeros(each.size), -8.0, 8.0, "linear", default=np.zeros(each.size), reported=False)
            for name, each in ELLIPSES.items()
        }
        return self.isotropic.parameters() | vectors


def grain(k: Array, azimuth: Array, harmonics: Float[Array, " 6"]) -> Array:
    """The factor on the amplitude of a load, for waves at an azimuth a. The logarithm of the factor on its power is

        -(c0 cos 2a + c1 sin 2a + (c2 cos 2a + c3 sin 2a) log(k / k0) + c4 cos 4a + c5 sin 4a) / 2

    So (c0, c1) is the vector of the load's strike at the wavelength 2 pi / k0 = 300 km: waves across the strike have
    the most power. The grain stops changing beyond wavelengths of 40 and 2200 km.
    """
    log_k = jnp.clip(jnp.log(k / RATIO_WAVENUMBER), -2, 2)
    cosine, sine = jnp.cos(2 * azimuth), jnp.sin(2 * azimuth)
    terms = cosine, sine, cosine * log_k, sine * log_k, cosine**2 - sine**2, 2 * sine * cosine
    return jnp.exp(-total(harmonics[index] * term for index, term in enumerate(terms)) / 4)


def with_vectors(parameters: Values) -> dict[str, Scalar]:
    """The values, with each ratio and its direction in degrees replaced by their vector."""
    values = dict(parameters)
    for name, (of_ratio, of_direction, size) in ELLIPSES.items():
        if of_ratio not in values and of_direction not in values:
            continue
        if of_ratio not in values or of_direction not in values:
            raise InputError(f"{of_ratio} and {of_direction} must be given together")
        ratio, direction = (as_scalar(values.pop(each), each) for each in (of_ratio, of_direction))
        if known(ratio) and not 1 <= ratio <= 1000:
            raise InputError(f"{of_ratio} is the greater over the lesser, and must lie from 1 to 1000, not {ratio:g}")
        xp = namespace(ratio, direction)
        twice = direction * math.pi / 90
        values[name] = [xp.log(ratio) * xp.cos(twice), xp.log(ratio) * xp.sin(twice), *[0.0] * (size - 2)]
    return values
