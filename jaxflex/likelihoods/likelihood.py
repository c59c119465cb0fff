"""The interface that every likelihood implements."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
from jaxtyping import Bool, Float

from jaxflex._arrays import Array, Module, Scalar
from jaxflex._loops import for_each, in_jax
from jaxflex.models.family import Anchoring, Family
from jaxflex.models.parameters import Local, Parameters, Point
from jaxflex.physics.erosion import Erosion

Covariance = Float[Array, "n n"]


class Uncertainty(NamedTuple):
    """The information matrix, the covariance and the log-likelihood at an estimate.

    Attributes:
        information: the Fisher matrix, plus the precision of the priors.
        covariance: the covariance of the estimate's coordinates.
        log_likelihood: the log-likelihood of the data in their own units, with every constant.
        inflation: the factor by which correlation between coefficients widens the variance of a sought coordinate.
    """

    information: Covariance
    covariance: Covariance
    log_likelihood: Float[Array, ""]
    anchoring: Anchoring
    inflation: Scalar = 1.0


class Likelihood(Module):
    """The interface of a negative log-likelihood. With the parameters' priors it is a negative log-posterior.

    A point may be a batch of points.

    Attributes:
        valid: whether the data can be fitted at all.
    """

    family: eqx.AbstractVar[Family]
    valid: eqx.AbstractVar[Bool[Array, ""]]

    @abc.abstractmethod
    def misfit(self, point: Point) -> Float[Array, "*batch"]:
        """The negative log-likelihood, up to a constant."""

    @abc.abstractmethod
    def misfit_scoring(self, point: Point) -> Local:
        """`misfit` and its gradient, with a curvature that is never negative."""

    @abc.abstractmethod
    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        """The logarithm of the density of the data in their own units."""

    @abc.abstractmethod
    def uncertainty(self, point: Point, precision: Covariance, sought: int | None = None) -> Uncertainty:
        """The `Uncertainty` at one point, given the priors' `precision`.

        If one coordinate is `sought`, only its error need be exact.
        """

    @property
    def pilot(self) -> "Likelihood":
        """A cheaper likelihood of the same data, whose maximum is the starting point for this one."""
        return self

    @property
    def parameters(self) -> Parameters:
        return self.family.parameters

    def value(self, point: Point) -> Float[Array, "*batch"]:
        if self.parameters.prior is None:
            return self.misfit(point)
        return self.misfit(point) + self.parameters.penalty(point).value

    def scoring(self, point: Point) -> Local:
        """The value and gradient, with the curvature of Fisher's method of scoring."""
        if self.parameters.prior is None:
            return self.misfit_scoring(point)
        return self.misfit_scoring(point).plus(self.parameters.penalty(point))

    def with_family(self, family: Family) -> Self:
        return dataclasses.replace(self, family=family)

    def with_erosion(self, erosion: Erosion) -> Self:
        """Return a copy with a different erosion model."""
        return eqx.tree_at(lambda likelihood: likelihood.family.model.erosion, self, erosion)


def one_by_one(function: Callable[[Any, Point], Any], likelihood: Likelihood, point: Point) -> Any:
    """Apply a costly JAX function of a likelihood and one point to each point of a batch in turn."""
    if point.ndim == 1:
        return in_jax(function, likelihood, point)
    return for_each(lambda each: one_by_one(function, likelihood, each), point)
