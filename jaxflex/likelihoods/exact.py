"""The full Gaussian likelihood, with every correlation between coefficients.

    -log L = (log det C + x' C^-1 x) / 2

It is the most efficient estimator there is, and costs the cube of the number of coefficients in a block.
"""

import abc
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Bool, Float

from jaxflex._arrays import Array, Module
from jaxflex._linalg import inverse
from jaxflex._loops import in_jax, only_if
from jaxflex.likelihoods.likelihood import Covariance, Likelihood, Uncertainty, one_by_one
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.models.family import Family
from jaxflex.models.parameters import Local, Point
from jaxflex.physics.matrices import mirrored

Blocks = Float[Array, "blocks size size"]


class Basis(Module):
    """The interface of a basis whose coefficients fall into uncorrelated blocks. Those not `used` are padding."""

    nodes: eqx.AbstractVar[np.ndarray]
    used: eqx.AbstractVar[np.ndarray]

    @abc.abstractmethod
    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields blocks modes"]: ...

    @abc.abstractmethod
    def covariance(self, spectrum: Float[Array, "entries nodes"]) -> Float[Array, "entries blocks modes modes"]: ...


class Exact(Likelihood):
    """The exact Gaussian likelihood. Each block holds the coefficients of all fields side by side."""

    family: Family
    valid: Bool[Array, ""]
    basis: Basis
    data: Float[Array, "blocks size"]
    whittle: Whittle

    @classmethod
    def of(cls, whittle: Whittle, basis: Basis, fields: Float[Array, "fields y x"]) -> "Exact":
        return cls(whittle.family, whittle.valid, basis, in_jax(_coefficients, basis, fields), whittle)

    @property
    def pilot(self) -> Whittle:
        return self.whittle

    def _used(self) -> Array:
        return jnp.tile(self.basis.used, len(self.family.model.observables))

    def covariance(self, point: Point) -> Blocks:
        """C, with the identity for the padding."""
        between_fields = self.basis.covariance(self.family.spectrum(self.basis.nodes, point))
        used = self._used()
        identity = jnp.eye(used.shape[-1], dtype=point.dtype)[None]
        return jnp.where(used[:, :, None] & used[:, None], jnp.block(mirrored(list(between_fields))), identity)

    def _misfit(self, root: Blocks) -> Float[Array, ""]:
        white = solve_triangular(root, self.data[..., None], lower=True)
        return jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum() + (white**2).sum() / 2

    def _misfit_at(self, point: Point) -> Float[Array, ""]:
        return self._misfit(jnp.linalg.cholesky(self.covariance(point)))

    def misfit(self, point: Point) -> Float[Array, "*batch"]:
        return one_by_one(Exact._misfit_at, self, point)

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        return -self._misfit_at(point) - self._used().sum() * jnp.log(math.sqrt(2 * math.pi) * self.family.amplitude)

    def _root_and_inverse(self, point: Point) -> tuple[Blocks, Blocks]:
        root = jax.lax.linalg.cholesky(self.covariance(point), symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(root.shape[-1], dtype=root.dtype), root.shape)
        return root, cho_solve((root, True), identity)

    def _slope(self, point: Point, axis: Point) -> Blocks:
        return jax.jvp(self.covariance, (point,), (axis,))[1]

    def misfit_scoring(self, point: Point) -> Local:
        return one_by_one(Exact._scoring_at, self, point)

    def _scoring_at(self, point: Point) -> Local:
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

    def _fisher(self, point: Point) -> Covariance:
        """tr(C^-1 dC C^-1 dC) / 2, whose inverse is the Cramer-Rao bound."""
        _, precision = self._root_and_inverse(point)
        slopes = jax.lax.map(lambda axis: precision @ self._slope(point, axis), jnp.eye(point.size, dtype=point.dtype))
        return jnp.einsum("abij,cbji->ac", slopes, slopes) / 2

    def uncertainty(self, point: Point, precision: Covariance, sought: int | None = None) -> Uncertainty:
        information = only_if(self.valid, Exact._fisher, self, point, otherwise=precision, needs_jax=True) + precision
        log_likelihood = in_jax(Exact.log_likelihood, self, point)
        return Uncertainty(information, inverse(information), log_likelihood, self.family.anchoring(point))


def _coefficients(basis: Basis, fields: Float[Array, "fields y x"]) -> Float[Array, "blocks size"]:
    return jnp.concatenate(jnp.where(basis.used[None], basis.transform(fields), 0), axis=-1)
