"""The fraction of long-wavelength topographic power that is supported by the mantle.

It is the mantle's part of the topography's power, in the longest octave of the band. At each Te its logit is taken to
be normal, by the delta method. The posterior is the mixture of those normals over the posterior of Te.
"""

import numpy as np
from jax.scipy import special as jax_special
from jaxtyping import Float
from scipy import special

from jaxflex._arrays import Array, frozen, namespace
from jaxflex.inference.posterior import Posterior
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.physics.mantle import MANTLE_PARAMETERS

OCTAVE = 2 ** np.array([1 / 6, 1 / 2, 5 / 6], np.float32)
"""The quadrature points of an octave, as multiples of its least wavenumber."""
GRID = np.linspace(0, 1, 64, dtype=np.float32)
"""The grid on which the distribution of the logit is computed, as fractions of its range."""


def _logits(whittle: Whittle, points: Float[Array, "points free"]) -> tuple[Array, Float[Array, "points free"]]:
    """The logit of the share at some points, and its gradient with Te held."""
    xp = namespace(points)
    parameters = whittle.parameters
    k = whittle.band.least_wavenumber() * OCTAVE
    # The power of the topography in the octave comes last, after its derivative along each coordinate.
    expansion = whittle.family.expansion(k, points)[0][..., 0, :] @ OCTAVE**2
    derivatives, power = expansion[:, :-1], expansion[:, -1]
    # The mantle's power goes as the square of its uplift, whose coordinate is a logarithm.
    of_mantle = xp.maximum(derivatives[:, parameters.index("mantle_uplift")] / 2, 1e-12 * power)
    of_loads = xp.maximum(power - of_mantle, 1e-4 * power)
    is_mantle = parameters.indicator(MANTLE_PARAMETERS)
    gradients = derivatives / xp.where(is_mantle, of_mantle[:, None], -of_loads[:, None])
    return xp.log(of_mantle / of_loads), gradients


def mantle_share(posterior: Posterior, level: float) -> Float[Array, "4"]:
    """The posterior median, the standard deviation and the two ends of the central interval."""
    whittle = posterior.likelihood.pilot
    assert isinstance(whittle, Whittle)
    xp = namespace(posterior.point)
    functions = special if xp is np else jax_special
    points, weights, covariance = posterior.over_te()
    logits, gradients = _logits(whittle, points)
    means = weights @ logits
    stds = frozen(xp.sqrt(weights @ abs((gradients @ covariance * gradients).sum(axis=1))) + 1e-3)

    lowest, highest = frozen(((means - 4 * stds).min(), (means + 4 * stds).max()))
    grid = lowest + (highest - lowest) * GRID
    below = functions.ndtr((grid[:, None] - means) / stds).mean(axis=1)
    probabilities = np.array([0.5, (1 - level) / 2, (1 + level) / 2, 0.16, 0.84], grid.dtype)
    median, low, high, *within_one_std = functions.expit(xp.interp(probabilities, below, grid))
    return xp.stack([median, (within_one_std[1] - within_one_std[0]) / 2, low, high])
