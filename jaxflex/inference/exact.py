"""The full Gaussian likelihood, with every correlation between coefficients.

    -log L = (log det C + x' C^-1 x) / 2

It is the most efficient estimator there is, and costs the cube of the number of coefficients in a block.
"""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, frozen
from jaxflex.inference.batching import only_if
from jaxflex.inference.family import Family
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.linalg import inverse
from jaxflex.inference.maximum import Maximum
from jaxflex.inference.objective import Local, Objective
from jaxflex.inference.parameters import Point
from jaxflex.inference.solver import Solution, minimise, unsolved
from jaxflex.physics.matrices import mirrored

Blocks = Float[Array, "blocks size size"]


class Basis(eqx.Module):
    """The interface of coefficients that fall into uncorrelated blocks. Those not `used` are padding."""

    nodes: eqx.AbstractVar[np.ndarray]
    used: eqx.AbstractVar[np.ndarray]

    @abc.abstractmethod
    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields blocks modes"]: ...

    @abc.abstractmethod
    def covariance(self, spectrum: Float[Array, "entries nodes"]) -> Float[Array, "entries blocks modes modes"]: ...


class Exact(Objective):
    """The density of the coefficients of all fields, side by side in each block."""

    family: Family
    basis: Basis
    data: Float[Array, "blocks size"]

    def __init__(self, family: Family, basis: Basis, fields: Float[Array, "fields y x"]) -> None:
        self.family = family
        self.basis = basis
        self.data = jnp.concatenate(jnp.where(basis.used[None], basis.transform(fields), 0), axis=-1)

    def _used(self) -> Array:
        return jnp.tile(self.basis.used, len(self.family.model.observables))

    def size(self) -> Float[Array, ""]:
        return jnp.sum(self._used(), dtype=self.data.dtype)

    def constant(self) -> Float[Array, ""]:
        return self.size() * jnp.log(2 * jnp.pi) / 2

    def covariance(self, point: Point) -> Blocks:
        """C, with the identity for the padding."""
        between_fields = self.basis.covariance(self.family.spectrum(self.basis.nodes, point))
        used = self._used()
        identity = jnp.eye(used.shape[-1], dtype=point.dtype)[None]
        return jnp.where(used[:, :, None] & used[:, None], jnp.block(mirrored(list(between_fields))), identity)

    def _misfit(self, root: Blocks) -> Float[Array, ""]:
        white = solve_triangular(root, self.data[..., None], lower=True)
        return jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum() + (white**2).sum() / 2

    def misfit(self, point: Point) -> Float[Array, ""]:
        return self._misfit(jnp.linalg.cholesky(self.covariance(point)))

    def _root_and_inverse(self, point: Point) -> tuple[Blocks, Blocks]:
        root = jax.lax.linalg.cholesky(self.covariance(point), symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(root.shape[-1], dtype=root.dtype), root.shape)
        return root, cho_solve((root, True), identity)

    def _slope(self, point: Point, axis: Point) -> Blocks:
        return jax.jvp(self.covariance, (point,), (axis,))[1]

    def misfit_scoring(self, point: Point) -> Local:
        """With w = C^-1 x, the gradient is (tr(C^-1 dC) - w' dC w) / 2.

        The curvature is the average information, (dC w)' C^-1 (dC w) / 2, which needs no product of two large matrices.
        """
        root, precision = self._root_and_inverse(point)
        weights = jnp.einsum("bij,bj->bi", precision, self.data)

        def along(axis: Point) -> tuple[Array, Array]:
            slope = self._slope(point, axis)
            pushed = jnp.einsum("bij,bj->bi", slope, weights)
            return (jnp.vdot(precision, slope) - jnp.vdot(weights, pushed)) / 2, pushed

        gradient, pushed = jax.lax.map(along, jnp.eye(point.size, dtype=point.dtype))
        return Local(self._misfit(root), gradient, jnp.einsum("abi,bij,cbj->ac", pushed, precision, pushed) / 2)

    def information(self, point: Point) -> Float[Array, "free free"]:
        """The Fisher matrix tr(C^-1 dC C^-1 dC) / 2, whose inverse is the Cramer-Rao bound, plus the priors'."""
        _, precision = self._root_and_inverse(point)
        slopes = jax.lax.map(lambda axis: precision @ self._slope(point, axis), jnp.eye(point.size, dtype=point.dtype))
        return jnp.einsum("abij,cbji->ac", slopes, slopes) / 2 + self.family.parameters.prior_precision(point)


def _descend(argument: tuple[Exact, Point, Scalar]) -> Solution:
    objective, point, tolerance = argument
    return minimise(objective.scoring, unsolved(point), objective.lower, objective.upper, tolerance, 60)


def _information(argument: tuple[Exact, Point]) -> Float[Array, "free free"]:
    objective, point = argument
    return objective.information(point)


def refine(first: Maximum, objective: Exact, tolerance: Scalar) -> Maximum:
    """The maximum of the exact likelihood, from that of the Whittle likelihood."""
    solution = only_if(first.valid, _descend, (objective, first.solution.point, tolerance), first.solution)
    point = differentiable(objective, solution.point)
    information = only_if(first.valid, _information, (objective, point), frozen(first.information))
    # The scan was of the other likelihood, whose values do not compare with these.
    scan = first.scan._replace(values=jnp.full_like(first.scan.values, jnp.inf))
    log_likelihood = objective.log_likelihood(point)
    return Maximum(objective, solution, scan, point, information, inverse(information), log_likelihood, first.valid)
