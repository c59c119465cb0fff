"""The Gaussian prior on a field, and the choice of its smoothness by marginal likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar
from jaxflex.methods.field.cosines import Modes

SMOOTHNESS = 4.0
"""That of the Matern covariance: smooth, but with more short waves than a Gaussian covariance allows."""
VARIATIONS = np.array([0.01, 0.05, 0.1, 0.17, 0.26, 0.38, 0.52, 0.7, 0.9, 1.2])
LENGTHS = np.array([1.5, 2.2, 3.1, 4.4, 6.2, 9.0])
"""The candidates for each. Lengths are in the shortest wavelength of the data."""


class Smoothness(NamedTuple):
    """A field's standard deviation, and the distance in m over which its correlation falls to about 0.55."""

    variation: Scalar
    length: Scalar

    def deviations(self, modes: Modes) -> Float[Array, " modes"]:
        """The prior standard deviation of each mode."""
        decay = (1 + (modes.k * self.length) ** 2 / (2 * SMOOTHNESS)) ** (-SMOOTHNESS - 1)
        return self.variation * self.length * (decay * modes.cell / (2 * np.pi)) ** 0.5


def candidates(shortest: float) -> Smoothness:
    return Smoothness(*(each.ravel() for each in np.meshgrid(VARIATIONS, shortest * LENGTHS)))


class Quadratic(NamedTuple):
    """What data say of some coordinates x, to second order: log L = `pull` x - x' `information` x / 2."""

    information: Float[Array, "n n"]
    pull: Float[Array, " n"]

    def marginal(self, kept: np.ndarray, precision: Array) -> "Quadratic":
        """The same for some coordinates, with the rest integrated out under centred priors of some precision."""
        rest = np.setdiff1d(np.arange(len(self.pull)), kept)
        factor = jnp.linalg.cholesky(self.information[np.ix_(rest, rest)] + jnp.diag(precision[rest]))
        coupling = self.information[np.ix_(rest, kept)]
        absorbed = cho_solve((factor, True), coupling).T
        information = self.information[np.ix_(kept, kept)] - absorbed @ coupling
        return Quadratic(information, self.pull[kept] - absorbed @ self.pull[rest])

    def about(self, centre: Array) -> "Quadratic":
        """The same for x less a centre."""
        return Quadratic(self.information, self.pull - self.information @ centre)

    def _factor(self, deviations: Array) -> Array:
        return jnp.linalg.cholesky(jnp.eye(len(deviations)) + jnp.outer(deviations, deviations) * self.information)

    def log_evidence(self, deviations: Array) -> Array:
        """The logarithm of the mean of L under a centred normal prior."""
        factor = self._factor(deviations)
        explained = solve_triangular(factor, deviations * self.pull, lower=True)
        return explained @ explained / 2 - jnp.log(factor.diagonal()).sum()

    def covariance(self, deviations: Array) -> Float[Array, "n n"]:
        """That of the posterior under such a prior. Times `pull`, it is the posterior mean."""
        return deviations[:, None] * cho_solve((self._factor(deviations), True), jnp.diag(deviations))


def likeliest(evidence: Quadratic, modes: Modes, shortest: float, usual: Smoothness) -> Smoothness:
    """The smoothness of a field without its mean, from one tile. That says little, so it is held near a usual one."""

    def log_posterior(candidate: Smoothness) -> Array:
        strangeness = jnp.sum(jnp.log(jnp.array(candidate) / jnp.array(usual)) ** 2 / jnp.array([1.2, 0.5]) ** 2)
        return evidence.log_evidence(candidate.deviations(modes)[1:]) - strangeness / 2

    every = candidates(shortest)
    best = jnp.argmax(jax.lax.map(log_posterior, every))
    return Smoothness(*(jnp.asarray(each)[best] for each in every))
