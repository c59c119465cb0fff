"""A finished search, with the covariance of what it found."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, frozen
from jaxflex.inference.errors import Covariance
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.linalg import inverse
from jaxflex.inference.objective import Objective
from jaxflex.inference.parameters import Point
from jaxflex.inference.search import Scan, search
from jaxflex.inference.solver import Solution
from jaxflex.inference.te_curve import TeCurve
from jaxflex.inference.whittle import Whittle, information
from jaxflex.physics.matrices import Matrices, whiten


class Linearised(NamedTuple):
    """A Whittle objective at one point, with all that a covariance is made from.

    Attributes:
        expected: the blurred spectra.
        derivatives: theirs, along each coordinate.
        prior_precision: the curvature of the priors, or 0.
        information: the Fisher matrix plus that curvature.
        sought: the one coordinate whose error must be exact, or None for all.
    """

    objective: Whittle
    point: Point
    expected: Matrices
    derivatives: Float[Array, "free entries rows"]
    prior_precision: Covariance | float
    information: Covariance
    sought: int | None = None


def linearise(objective: Whittle, point: Point, further_precision: Covariance | float = 0.0) -> Linearised:
    expected, derivatives = objective.derivatives(point)
    parameters = objective.family.parameters
    precision = further_precision + (parameters.prior_precision(point) if parameters.has_priors else 0.0)
    fisher = information(whiten(expected, derivatives), objective.weight)
    return Linearised(objective, point, expected, derivatives, precision, fisher + precision)


class Maximum(NamedTuple):
    """A finished search.

    Attributes:
        point: `solution.point`, with its derivative.
        information: the Fisher matrix of the objective.
        covariance: of the coordinates.
        log_likelihood: with every constant.
        valid: whether the data could be fitted at all.
        curve: the posterior of Te, if the other parameters were integrated out. `point` is then at its median.
    """

    objective: Objective
    solution: Solution
    scan: Scan
    point: Point
    information: Covariance
    covariance: Covariance
    log_likelihood: Float[Array, ""]
    valid: Array
    curve: TeCurve | None = None

    def unanchored(self, covariance: Covariance) -> Covariance:
        """A covariance in the coordinates that each belong to one parameter."""
        jacobian = jax.jacfwd(self.objective.family.unanchored)(self.point)
        return jacobian @ covariance @ jacobian.T

    def true_covariance(self) -> Covariance:
        """The covariance of the parameters, each on its own scale."""
        return self.unanchored(self.covariance)

    def naive_covariance(self) -> Covariance:
        """What that would be if the coefficients were independent."""
        return self.unanchored(inverse(self.information))

    def inflation(self) -> Point:
        """The factor by which correlation between wavenumbers widens each parameter's likelihood ratio."""
        if self.curve is not None:
            return jnp.full_like(self.point, self.curve.temperature)
        return jnp.diag(self.true_covariance()) / jnp.diag(self.naive_covariance())


class Found(NamedTuple):
    """The end of a search. `Maximum` describes the attributes."""

    solution: Solution
    scan: Scan
    point: Point
    curve: TeCurve | None = None


def maximise(objective: Whittle, valid: Array, tolerance: Scalar, thorough: bool, newton: bool) -> Found:
    """Search for the maximum, and attach its derivative."""
    solution, scan = search(frozen(objective), valid, frozen(tolerance), thorough, newton)
    return Found(solution, scan, differentiable(objective, solution.point))
