"""What the solver minimises."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.inference.family import Family
from jaxflex.inference.linalg import ridged, solve
from jaxflex.inference.parameters import Point


class Local(NamedTuple):
    """An objective near one point."""

    value: Float[Array, ""]
    gradient: Point
    curvature: Float[Array, "free free"]


class Objective(eqx.Module):
    """The interface of a negative log-likelihood. With the parameters' priors it is a negative log-posterior."""

    family: eqx.AbstractVar[Family]

    @abc.abstractmethod
    def misfit(self, point: Point) -> Float[Array, ""]:
        """The negative log-likelihood, less `constant`."""

    @abc.abstractmethod
    def misfit_scoring(self, point: Point) -> Local:
        """`misfit` and its gradient, with a curvature that is never negative."""

    @abc.abstractmethod
    def constant(self) -> Float[Array, ""]:
        """The part of the negative log-likelihood of the scaled data that no parameter changes."""

    @abc.abstractmethod
    def size(self) -> Float[Array, ""]:
        """How many numbers were observed."""

    @property
    def lower(self) -> Point:
        return self.family.parameters.lower

    @property
    def upper(self) -> Point:
        return self.family.parameters.upper

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        """The logarithm of the density of the data in their own units."""
        return -self.misfit(point) - self.constant() - self.size() * jnp.log(self.family.parameters.amplitude)

    def value(self, point: Point) -> Float[Array, ""]:
        parameters = self.family.parameters
        return self.misfit(point) + parameters.penalty(point) if parameters.has_priors else self.misfit(point)

    def scoring(self, point: Point) -> Local:
        """The value and gradient, with the curvature of Fisher's method of scoring."""
        local = self.misfit_scoring(point)
        parameters = self.family.parameters
        if not parameters.has_priors:
            return local
        penalty, slope = jax.value_and_grad(parameters.penalty)(point)
        return Local(local.value + penalty, local.gradient + slope, local.curvature + parameters.prior_precision(point))

    def hessian(self, point: Point) -> Float[Array, "free free"]:
        return jax.hessian(self.value)(point)

    def newton(self, point: Point) -> Local:
        """`scoring` with the exact Hessian, wherever that is positive definite inside the bounds."""

        def gradient(point: Point) -> tuple[Point, Local]:
            local = self.scoring(point)
            return local.gradient, local

        hessian, local = jax.jacfwd(gradient, has_aux=True)(point)
        inside = (point > self.lower) & (point < self.upper)
        mixed = jnp.where(inside[:, None] & inside[None], hessian, jnp.diag(jnp.diag(local.curvature)))
        positive = jnp.isfinite(solve(ridged(mixed), local.gradient[:, None])).all()
        return local._replace(curvature=jnp.where(positive, mixed, local.curvature))

    def anchored(self, anchored: Array) -> "Objective":
        """The same objective with the anchor of `Family` on (1) or off (0)."""
        return eqx.tree_at(lambda objective: objective.family.anchored, self, anchored)
