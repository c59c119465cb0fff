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
"""The order of the Matern covariance. It is smooth, but has more short waves than a Gaussian covariance."""
VARIATIONS = np.array([0.01, 0.05, 0.1, 0.17, 0.26, 0.38, 0.52, 0.7, 0.9, 1.2])
LENGTHS = np.array([1.5, 2.2, 3.1, 4.4, 6.2, 9.0])
"""The candidate standard deviations and correlation lengths. The lengths are multiples of the shortest wavelength."""
MAX_COEFFICIENT = 5.0
"""The bound on the absolute value of a field's coefficient."""


def with_fields(parameters: Parameters, count: int) -> Parameters:
    """Append `count` coefficients of each of `FIELDS` to the parameters. They have no prior yet."""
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
        lower=extended(parameters.lower, -MAX_COEFFICIENT),
        upper=extended(parameters.upper, MAX_COEFFICIENT),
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
    """A Gaussian likelihood of coordinates x in canonical form: log L = `score` x - x' `information` x / 2.

    `score` is the gradient of log L at x = 0.
    """

    information: Float[Array, "n n"]
    score: Float[Array, " n"]

    def marginal(self, kept: np.ndarray, precision: Array) -> "Quadratic":
        """The likelihood of the `kept` coordinates, with the rest integrated out under zero-mean normal priors."""
        xp = namespace(self.score)
        rest = np.setdiff1d(np.arange(len(self.score)), kept)
        coupling = self.information[np.ix_(rest, kept)]
        absorbed = coupling.T @ inverse(self.information[np.ix_(rest, rest)] + xp.diag(precision[rest]))
        information = self.information[np.ix_(kept, kept)] - absorbed @ coupling
        return Quadratic(information, self.score[kept] - absorbed @ self.score[rest])

    def about(self, centre: Array) -> "Quadratic":
        """The likelihood as a function of x - `centre`."""
        return Quadratic(self.information, self.score - times(self.information, centre))

    def _in_units_of(self, deviations: Array) -> Array:
        return np.eye(self.score.shape[-1]) + deviations[..., None] * deviations[..., None, :] * self.information

    def log_evidence(self, deviations: Array) -> Array:
        """The log marginal likelihood under a zero-mean normal prior, or under each of a batch of them."""
        matrix = self._in_units_of(deviations)
        score = deviations * self.score
        return ((score * solve(matrix, score)).sum(axis=-1) - log_determinant(matrix)) / 2

    def mean(self, deviations: Array) -> Array:
        """The posterior mean under a zero-mean normal prior with these standard deviations."""
        return deviations * solve(self._in_units_of(deviations), deviations * self.score)

    def covariance(self, deviations: Array) -> Float[Array, "n n"]:
        """The posterior covariance under a zero-mean normal prior with these standard deviations."""
        return deviations[..., None] * inverse(self._in_units_of(deviations)) * deviations[..., None, :]


def likeliest(evidence: Quadratic, modes: Modes, shortest: float, usual: Smoothness) -> Smoothness:
    """The most probable smoothness of a field in one tile.

    One tile constrains it poorly, so it has a log-normal prior about `usual`.
    """
    every = candidates(shortest)
    xp = namespace(*usual)
    penalty = (xp.log(every.variation / usual.variation) / 1.2) ** 2
    penalty += (xp.log(every.length / usual.length) / 0.5) ** 2
    return take(every, (evidence.log_evidence(every.deviations(modes)[:, 1:]) - penalty / 2).argmax())
