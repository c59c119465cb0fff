"""What the solver minimises."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.linalg import ridged, solve


class Local(NamedTuple):
    """A negative log-likelihood near one point."""

    value: Float[Array, ""]
    gradient: Point
    curvature: Float[Array, "free free"]


class Objective(eqx.Module):
    """The interface of a negative log-likelihood, up to a constant."""

    chart: eqx.AbstractVar[Chart]

    @abc.abstractmethod
    def value(self, point: Point) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def scoring(self, point: Point) -> Local:
        """The value and gradient, with a curvature that is never negative."""

    @abc.abstractmethod
    def size(self) -> Float[Array, ""]:
        """How many numbers were observed."""

    def hessian(self, point: Point) -> Float[Array, "free free"]:
        return jax.hessian(self.value)(point)

    def newton(self, point: Point) -> Local:
        """`scoring` with the exact Hessian, wherever that is positive definite inside the bounds."""

        def gradient(point: Point) -> tuple[Point, Local]:
            local = self.scoring(point)
            return local.gradient, local

        hessian, local = jax.jacfwd(gradient, has_aux=True)(point)
        inside = (point > self.chart.lower) & (point < self.chart.upper)
        mixed = jnp.where(inside[:, None] & inside[None], hessian, jnp.diag(jnp.diag(local.curvature)))
        positive = jnp.isfinite(solve(ridged(mixed), local.gradient[:, None])).all()
        return local._replace(curvature=jnp.where(positive, mixed, local.curvature))
