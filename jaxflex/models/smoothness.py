"""The Gaussian prior on a field, and the choice of its smoothness by marginal likelihood."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, namespace, take
from jaxflex._linalg import inverse, log_determinant, solve, times
from jaxflex.models.parameters import Coordinate, Parameters
from jaxflex.models.priors import Prior
from jaxflex.windows.cosines import Modes

FIELDS = ("te_field", "surface_field", "buried_field")
"""What varies over a tile, each as the logarithm of a factor on the uniform value: Te, and the loads' amplitudes."""
SMOOTHNESS = 4.0
"""That of the Matern covariance: smooth, but with more short waves than a Gaussian covariance allows."""
VARIATIONS = np.array([0.01, 0.05, 0.1, 0.17, 0.26, 0.38, 0.52, 0.7, 0.9, 1.2])
LENGTHS = np.array([1.5, 2.2, 3.1, 4.4, 6.2, 9.0])
"""The candidates for each. Lengths are in the shortest wavelength of the data."""
FURTHEST = 5.0
"""The bound on a mode of a field."""


def with_fields(parameters: Parameters, count: int) -> Parameters:
    """Some parameters, and after them `count` modes of each of `FIELDS`, which have no prior yet."""
    modes = tuple(
        Coordinate(f"{name}_{mode}", name, "linear", 1.0, 0, None) for name in FIELDS for mode in range(count)
    )

    def extended(vector: Scalar, value: float) -> Array:
        xp = namespace(vector, parameters.start)
        own = xp.broadcast_to(xp.asarray(vector, parameters.start.dtype), parameters.start.shape)
        return xp.pad(own, (0, len(modes)), constant_values=value)

    return dataclasses.replace(
        parameters,
        coordinates=parameters.coordinates + modes,
        start=extended(parameters.start, 0),
        lower=extended(parameters.lower, -FURTHEST),
        upper=extended(parameters.upper, FURTHEST),
        prior=Prior(*map(extended, parameters.prior or Prior(), Prior())),
    )


class Smoothness(NamedTuple):
    """A field's standard deviation, and the distance in m over which its correlation falls to about 0.55."""

    variation: Scalar
    length: Scalar

    def deviations(self, modes: Modes) -> Float[Array, "*batch modes"]:
        """The prior standard deviation of each mode."""
        variation, length = (namespace(each).asarray(each)[..., None] for each in self)
        decay = (1 + (modes.k * length) ** 2 / (2 * SMOOTHNESS)) ** (-SMOOTHNESS - 1)
        return variation * length * (decay * modes.cell / (2 * np.pi)) ** 0.5


def candidates(shortest: float) -> Smoothness:
    return Smoothness(*(each.ravel() for each in np.meshgrid(VARIATIONS, shortest * LENGTHS)))


class Quadratic(NamedTuple):
    """What data say of some coordinates x, to second order: log L = `pull` x - x' `information` x / 2."""

    information: Float[Array, "n n"]
    pull: Float[Array, " n"]

    def marginal(self, kept: np.ndarray, precision: Array) -> "Quadratic":
        """The same for some coordinates, with the rest integrated out under centred priors of some precision."""
        xp = namespace(self.pull)
        rest = np.setdiff1d(np.arange(len(self.pull)), kept)
        coupling = self.information[np.ix_(rest, kept)]
        absorbed = coupling.T @ inverse(self.information[np.ix_(rest, rest)] + xp.diag(precision[rest]))
        information = self.information[np.ix_(kept, kept)] - absorbed @ coupling
        return Quadratic(information, self.pull[kept] - absorbed @ self.pull[rest])

    def about(self, centre: Array) -> "Quadratic":
        """The same for x less a centre."""
        return Quadratic(self.information, self.pull - times(self.information, centre))

    def _in_units_of(self, deviations: Array) -> Array:
        return np.eye(self.pull.shape[-1]) + deviations[..., None] * deviations[..., None, :] * self.information

    def log_evidence(self, deviations: Array) -> Array:
        """The logarithm of the mean of L under a centred normal prior, or under each of a batch."""
        matrix = self._in_units_of(deviations)
        pull = deviations * self.pull
        return ((pull * solve(matrix, pull)).sum(axis=-1) - log_determinant(matrix)) / 2

    def mean(self, deviations: Array) -> Array:
        """That of the posterior under such a prior."""
        return deviations * solve(self._in_units_of(deviations), deviations * self.pull)

    def covariance(self, deviations: Array) -> Float[Array, "n n"]:
        """Likewise."""
        return deviations[..., None] * inverse(self._in_units_of(deviations)) * deviations[..., None, :]


def likeliest(evidence: Quadratic, modes: Modes, shortest: float, usual: Smoothness) -> Smoothness:
    """The smoothness of a field without its mean, from one tile. That says little, so it is held near a usual one."""
    every = candidates(shortest)
    xp = namespace(*usual)
    strangeness = (xp.log(every.variation / usual.variation) / 1.2) ** 2
    strangeness += (xp.log(every.length / usual.length) / 0.5) ** 2
    return take(every, (evidence.log_evidence(every.deviations(modes)[:, 1:]) - strangeness / 2).argmax())
