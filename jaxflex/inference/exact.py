"""The full Gaussian likelihood, with every correlation between coefficients."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, frozen
from jaxflex.inference.batching import only_if
from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.estimates import Maximum
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.linalg import inverse
from jaxflex.inference.objective import Local, Objective
from jaxflex.inference.solver import Solution, minimise, unsolved

Blocks = Float[Array, "blocks size size"]


class Basis(eqx.Module):
    """The interface of coefficients that fall into uncorrelated blocks. Those not `used` are padding."""

    nodes: eqx.AbstractVar[np.ndarray]
    used: eqx.AbstractVar[np.ndarray]

    @abc.abstractmethod
    def transform(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 blocks modes"]: ...

    @abc.abstractmethod
    def covariance(self, spectrum: Float[Array, "3 nodes"]) -> Float[Array, "3 blocks modes modes"]: ...


class Exact(Objective):
    """The density of the coefficients of both fields, side by side in each block."""

    chart: Chart
    basis: Basis
    data: Float[Array, "blocks size"]

    def __init__(self, chart: Chart, basis: Basis, fields: Float[Array, "2 y x"]) -> None:
        self.chart, self.basis = chart, basis
        self.data = jnp.concatenate(jnp.where(basis.used[None], basis.transform(fields), 0), axis=-1)

    def size(self) -> Float[Array, ""]:
        return 2 * jnp.sum(self.basis.used, dtype=self.data.dtype)

    def covariance(self, point: Point) -> Blocks:
        c11, c12, c22 = self.basis.covariance(self.chart.spectrum(self.basis.nodes, point))
        used = jnp.tile(self.basis.used, 2)
        identity = jnp.eye(used.shape[-1], dtype=point.dtype)[None]
        return jnp.where(used[:, :, None] & used[:, None], jnp.block([[c11, c12], [c12, c22]]), identity)

    def _value(self, root: Blocks) -> Float[Array, ""]:
        white = solve_triangular(root, self.data[..., None], lower=True)
        return jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum() + (white**2).sum() / 2

    def value(self, point: Point) -> Float[Array, ""]:
        return self._value(jnp.linalg.cholesky(self.covariance(point)))

    def _factors(self, point: Point) -> tuple[Blocks, Blocks]:
        root = jax.lax.linalg.cholesky(self.covariance(point), symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(root.shape[-1], dtype=root.dtype), root.shape)
        return root, cho_solve((root, True), identity)

    def _slope(self, point: Point, axis: Point) -> Blocks:
        return jax.jvp(self.covariance, (point,), (axis,))[1]

    def scoring(self, point: Point) -> Local:
        """The curvature is the average information, which needs no product of two large matrices."""
        root, precision = self._factors(point)
        weights = jnp.einsum("bij,bj->bi", precision, self.data)

        def along(axis: Point) -> tuple[Array, Array]:
            slope = self._slope(point, axis)
            pushed = jnp.einsum("bij,bj->bi", slope, weights)
            return (jnp.vdot(precision, slope) - jnp.vdot(weights, pushed)) / 2, pushed

        gradient, pushed = jax.lax.map(along, jnp.eye(point.size, dtype=point.dtype))
        return Local(self._value(root), gradient, jnp.einsum("abi,bij,cbj->ac", pushed, precision, pushed) / 2)

    def information(self, point: Point) -> Float[Array, "free free"]:
        """The Fisher matrix, whose inverse is the Cramer-Rao bound."""
        _, precision = self._factors(point)
        slopes = jax.lax.map(lambda axis: precision @ self._slope(point, axis), jnp.eye(point.size, dtype=point.dtype))
        return jnp.einsum("abij,cbji->ac", slopes, slopes) / 2


def _descend(argument: tuple[Exact, Point, Scalar]) -> Solution:
    objective, point, tolerance = argument
    return minimise(objective.scoring, unsolved(point), objective.chart.lower, objective.chart.upper, tolerance, 60)


def refine(first: Maximum, objective: Exact, tolerance: Scalar) -> Maximum:
    """The maximum of the exact likelihood, from that of the Whittle likelihood."""
    solution = only_if(first.valid, _descend, (objective, first.solution.point, tolerance), first.solution)
    point = differentiable(objective, solution.point)
    information = only_if(first.valid, lambda a: a[0].information(a[1]), (objective, point), frozen(first.information))
    constant = objective.size() * jnp.log(jnp.sqrt(2 * jnp.pi) * objective.chart.amplitude)
    scan = first.scan._replace(values=jnp.full_like(first.scan.values, jnp.inf))
    log_likelihood = -objective.value(point) - constant
    return Maximum(objective, solution, scan, point, information, inverse(information), log_likelihood, first.valid)
