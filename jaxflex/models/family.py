"""A model as a function of the solver's vector. Its spectrum and that spectrum's derivatives are JAX's work."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxflex._arrays import Array, Module, Scalar, namespace
from jaxflex._loops import by_forward_jacobian, in_jax
from jaxflex.models.parameters import Parameters, Point
from jaxflex.physics.matrices import Matrices, assemble, entries
from jaxflex.physics.model import Model

POINTS_AT_ONCE = 4
NODES_AT_ONCE = 96, 48
"""NumPy's arrays reach JAX in blocks of this size, so that one compilation serves every grid and every search.

The second count of nodes is for many parameters. Each holds the nodes of a usual window under such a model.
"""
WAVE_VECTORS_AT_ONCE = 176
"""The same for nodes that have a direction."""

Expansion = Float[Array, "*batch free+1 entries k"]
"""Spectra's derivative along each coordinate, and last the spectra themselves."""


class Anchoring(NamedTuple):
    """What the anchor adds to the logarithm of the load's variance, and its gradient."""

    offset: Float[Array, "*batch"]
    gradient: Point


class Family(Module):
    """The parametric family of spectra that is fitted to data of unit amplitude.

    A load's variance trades off against its range along a curved valley, which a solver follows slowly. The
    coordinate that stands for the variance is therefore the load's power at a wavenumber that the data pin down.

    Attributes:
        amplitude: what the data were divided by.
        admittances: the multiple of the first field that was taken from each of the others.
        anchor: that wavenumber, in the middle of the band.
        anchored: 1, or 0 to make that coordinate the variance itself.
    """

    model: Model
    parameters: Parameters
    amplitude: Scalar
    admittances: tuple[Scalar, ...]
    anchor: Scalar = 1.0
    anchored: Scalar = 0.0

    @property
    def target(self) -> int | None:
        """The coordinate of Te, if it is fitted."""
        return self.parameters.index(self.model.target)

    def _anchored_values(self, vector: Float[Array, " free"]) -> tuple[dict[str, Scalar], Array]:
        values = self.parameters.fixed | self.parameters.named(vector)
        for name, degree in {each.owner: each.degree for each in self.parameters.held if each.degree}.items():
            values[name] = values[name] / self.amplitude**degree
        level = self.model.level
        if level in self.parameters.fixed:
            return values, jnp.zeros((), vector.dtype)
        unit_power = self.model.surface_spectrum(self.anchor[None], values | {level: 1.0})[0] * self.anchor**2
        unit_power = jnp.where(self.anchored > 0, unit_power, 1)
        return values | {level: values[level] / unit_power}, jnp.log(unit_power)

    def values(self, point: Float[Array, " free"]) -> dict[str, Scalar]:
        """Every parameter, for data of unit amplitude."""
        return self._anchored_values(self.parameters.entrywise(point)[0])[0]

    @eqx.filter_jit
    def spectrum(self, k: ArrayLike, point: Float[Array, " free"]) -> Matrices:
        return self.model.spectrum(jnp.asarray(k), self.values(point), self.admittances)

    def spectra(self, k: Array, point: Point) -> Matrices:
        """`spectrum` at a batch of points."""
        if namespace(k, point) is np:
            return self.expansion(k, point)[0][..., -1, :, :]
        if point.ndim == 1:
            return self.spectrum(k, point)
        return jnp.vectorize(lambda each: self.spectrum(k, each), signature="(p)->(e,k)")(point)

    def expansion(self, k: Array, point: Point) -> tuple[Expansion, Anchoring]:
        """The spectrum at a batch of points, to first order."""
        points = point.reshape(-1, point.shape[-1])
        expand = _in_blocks if namespace(k, point) is np else _expand
        stack, offsets = (each.reshape(point.shape[:-1] + each.shape[1:]) for each in expand(self, k, points))
        return stack, Anchoring(offsets[..., -1], offsets[..., :-1])

    def unanchored(self, point: Point, anchoring: Anchoring) -> tuple[Point, Float[Array, "*batch free free"]]:
        """The same point with no anchor, where each coordinate belongs to one parameter, and the Jacobian of that."""
        is_level = self.parameters.indicator([self.model.level]).astype(point.dtype)
        jacobian = np.eye(len(is_level), dtype=point.dtype) - is_level[:, None] * anchoring.gradient[..., None, :]
        return point - is_level * anchoring.offset[..., None], jacobian

    def anchoring(self, point: Point) -> Anchoring:
        return self.expansion(self.anchor[None], point)[1]

    def without_priors(self) -> "Family":
        """Bounds and priors do not enter the spectrum, so they need no columns in its Jacobian."""
        bare = dataclasses.replace(self.parameters, start=None, lower=None, upper=None, prior=None, te_bounds=None)
        return dataclasses.replace(self, parameters=bare)

    def without_anchor(self) -> "Family":
        return eqx.tree_at(lambda family: family.anchored, self, np.zeros((), self.anchored.dtype))


@by_forward_jacobian
def _expand_one(family: Family, k: Array, point: Point) -> tuple[Array, ...]:
    """Forward derivatives along all coordinates at once: of each entry of the spectrum, and of the anchor's offset."""

    def spectrum(values: Array) -> tuple[Array, ...]:
        named, offset = family._anchored_values(values)  # noqa: SLF001
        # A constant offset would lack the batch axis that its derivative has, and JAX cannot linearise that.
        return *entries(family.model.spectrum(k, named, family.admittances)), offset + 0 * values[:1]

    values, slopes = family.parameters.entrywise(point)
    size = len(values)
    along = jax.vmap(lambda axis: jax.jvp(spectrum, (values,), (axis,)), out_axes=(None, 0))
    pairs = zip(*along(np.eye(size + 1, size, dtype=values.dtype) * slopes[None]), strict=True)
    is_last = np.arange(size + 1)[:, None] == size
    return tuple(jnp.where(is_last, value[None], change) for value, change in pairs)


@eqx.filter_jit
def _expand(family: Family, k: Array, points: Point) -> tuple[Expansion, Array]:
    family = family.without_priors()
    *stack, offsets = jax.vmap(lambda point: _expand_one(family, k, point))(points)
    return assemble(*stack), offsets[..., 0]


def _in_blocks(family: Family, k: Array, points: Point) -> tuple[Expansion, Array]:
    """`_expand`, for NumPy's arrays."""

    def blocks(count: int, size: int) -> np.ndarray:
        return np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)

    at_once = WAVE_VECTORS_AT_ONCE if np.iscomplexobj(k) else NODES_AT_ONCE[points.shape[-1] > 12]
    stacks = []
    offsets = []
    for chosen in blocks(len(points), POINTS_AT_ONCE):
        parts = [in_jax(_expand, family, k[nodes], points[chosen]) for nodes in blocks(len(k), at_once)]
        stacks.append(np.concatenate([stack for stack, _ in parts], axis=-1))
        offsets.append(parts[0][1])
    return np.concatenate(stacks)[: len(points), ..., : len(k)], np.concatenate(offsets)[: len(points)]
