"""The interfaces of an inference and of the posterior that it returns."""

import abc
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxflex._arrays import Array, Module, Scalar, as_scalar, namespace
from jaxflex._errors import InputError
from jaxflex._linalg import inverse
from jaxflex.inference.solver import Box, Solution
from jaxflex.likelihoods.likelihood import Covariance, Likelihood, Uncertainty
from jaxflex.models.parameters import Point

ACCEPTED = 0.1
"""A search that ends further than this many standard errors from a maximum has failed."""


class Intervals(NamedTuple):
    """The estimate, standard error and interval of each free parameter, on the solver's scales and without the anchor.

    Attributes:
        centre: the estimate.
        spread: its standard error.
        ends: the ends of its interval.
        is_open: whether the data fail to bound each end.
    """

    centre: Point
    spread: Point
    ends: Float[Array, "free 2"]
    is_open: Bool[Array, "free 2"]


def normal_quantile(level: float) -> float:
    """The half-width of a normal interval, in standard errors: 1.96 at the level 0.95."""
    return float(special.ndtri((1 + level) / 2))


def box_of(likelihood: Likelihood) -> Box:
    return Box(likelihood.parameters.lower, likelihood.parameters.upper)


class Posterior(Module):
    """An estimate with its covariance. This base class is a normal approximation, which subclasses refine.

    Attributes:
        solution: the fit at the estimate.
        point: `solution.point`, with its derivative.
    """

    likelihood: Likelihood
    solution: Solution
    point: Point
    uncertainty: Uncertainty

    def failed(self) -> Bool[Array, ""]:
        solution = self.solution
        return ~(self.likelihood.valid & (solution.distance < ACCEPTED) & (abs(solution.local.value) < np.inf))

    def unanchored(self) -> tuple[Point, Covariance]:
        """The estimate with log `load_variance` as a coordinate (see `Family`), and the Jacobian of that change."""
        return self.likelihood.family.unanchored(self.point, self.uncertainty.anchoring)

    def covariance(self) -> Covariance:
        """The covariance of the parameters, each on its own scale."""
        _, jacobian = self.unanchored()
        return jacobian @ self.uncertainty.covariance @ jacobian.T

    def naive_covariance(self) -> Covariance:
        """The covariance that the parameters would have if the coefficients were independent."""
        _, jacobian = self.unanchored()
        return jacobian @ inverse(self.uncertainty.information) @ jacobian.T

    def inflation(self) -> Point:
        """The factor by which correlation between wavenumbers widens each parameter's likelihood ratio."""
        return self.covariance().diagonal() / self.naive_covariance().diagonal()

    def erosion_estimates(self) -> dict[str, Array]:
        """Te without and with erosion, and the probabilities of the histories, for `Estimates.erosion`."""
        return {}

    def visited(self) -> Float[Array, "fits free"]:
        """The estimate, and the other good fits that the search met on its way."""
        return self.point[None]

    def over_te(self) -> tuple[Float[Array, "fits free"], Float[Array, "values fits"], Covariance]:
        """The posterior as an equally weighted mixture of normals, one at each of some values of Te.

        It returns some fits, the weights that interpolate them to each value, and the covariance about each.
        """
        return self.point[None], np.ones((1, 1), self.point.dtype), self.uncertainty.covariance

    def intervals(self, level: float) -> Intervals:
        """Normal intervals, on each parameter's own scale."""
        xp = namespace(self.point)
        centre, _ = self.unanchored()
        spread = xp.sqrt(xp.maximum(self.covariance().diagonal(), 1e-30))
        reach = normal_quantile(level) * spread
        box = box_of(self.likelihood)
        at_bound = xp.stack([self.point <= box.lower, self.point >= box.upper], axis=1)
        return Intervals(centre, spread, xp.stack([centre - reach, centre + reach], axis=1), at_bound)


class Inference(Module):
    """The interface of a method that turns a likelihood and its priors into a posterior.

    Attributes:
        tolerance: the search stops this many standard errors from the maximum.
        widening: the factor on the variance of an estimate, for what the likelihood leaves out.
    """

    tolerance: eqx.AbstractVar[Scalar]
    widening: eqx.AbstractVar[Scalar]

    @abc.abstractmethod
    def __call__(self, likelihood: Likelihood) -> Posterior: ...

    def reachable_tolerance(self, point: Point) -> Array:
        """The tolerance, or the least that the precision of a point allows."""
        return namespace(point).maximum(self.tolerance, 5e4 * float(np.finfo(point.dtype).eps))


def checked_tolerance(tolerance: float) -> float:
    if not 0 < (checked := as_scalar(tolerance, "tolerance")) < ACCEPTED:
        raise InputError(f"tolerance is in standard errors, and must lie between 0 and {ACCEPTED}, not {tolerance!r}")
    return checked
