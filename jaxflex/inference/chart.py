"""The coordinates in which the solver moves."""

from collections.abc import Collection
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar
from jaxflex.physics.parameters import Parameter, Parameters

Point = Float[Array, " free"]


class Spectra(Protocol):
    """What inference needs of a physical model."""

    def spectrum(self, k: Array, parameters: Parameters, shear: Scalar = 0.0) -> Array: ...

    def load_spectrum(self, k: Array, parameters: Parameters) -> Array: ...

    def airy_admittance(self) -> Scalar: ...


class Chart(eqx.Module):
    """A model seen from the solver: its free parameters as one vector, for data of unit amplitude.

    A load's variance trades off against its range along a curved valley. The coordinate that stands for
    the variance is therefore the load's power at `anchor`, a wavenumber in the middle of the band.

    Attributes:
        amplitude: what the data were divided by.
        shear: the multiple of the first field that was taken from the second.
        anchored: 1, or 0 to make that coordinate the variance itself.
    """

    model: Spectra
    names: tuple[str, ...] = eqx.field(static=True)
    table: dict[str, Parameter]
    fixed: dict[str, Scalar]
    amplitude: Scalar
    shear: Scalar
    anchor: Scalar
    anchored: Scalar
    start: Point
    lower: Point
    upper: Point

    def __init__(
        self,
        model: Spectra,
        names: tuple[str, ...],
        table: dict[str, Parameter],
        fixed: dict[str, Scalar],
        amplitude: Scalar,
        shear: Scalar,
        anchor: Scalar,
    ) -> None:
        self.model, self.names, self.table, self.fixed = model, names, table, fixed
        self.amplitude, self.shear, self.anchor, self.anchored = amplitude, shear, anchor, jnp.ones_like(anchor)
        limits = [[table[n].coordinate(getattr(table[n], end)) for n in names] for end in ("start", "lower", "upper")]
        self.start, self.lower, self.upper = (jnp.asarray(limit, anchor.dtype) for limit in limits)

    def index(self, name: str) -> int | None:
        return self.names.index(name) if name in self.names else None

    def indicator(self, names: Collection[str]) -> Array:
        return jnp.array([name in names for name in self.names])

    def _values(self, point: Point) -> Point:
        """`Parameter.value` of every coordinate, in one operation for each scale."""
        values = point
        for kind in dict.fromkeys((self.table[name].scale, self.table[name].step) for name in self.names):
            alike = [name for name in self.names if (self.table[name].scale, self.table[name].step) == kind]
            chosen = self.indicator(alike)
            values = jnp.where(chosen, self.table[alike[0]].value(jnp.where(chosen, point, 0)), values)
        return values

    def parameters(self, point: Point) -> dict[str, Scalar]:
        """Every parameter, for data of unit amplitude."""
        values = {name: value / self.amplitude ** self.table[name].degree for name, value in self.fixed.items()}
        values |= zip(self.names, self._values(point), strict=True)
        if "load_variance" in self.names:
            power = self.model.load_spectrum(self.anchor[None], {**values, "load_variance": 1.0})[0] * self.anchor**2
            values["load_variance"] /= jnp.where(self.anchored > 0, power, 1)
        return values

    def spectrum(self, k: ArrayLike, point: Point) -> Float[Array, "3 k"]:
        return self.model.spectrum(jnp.asarray(k), self.parameters(point), self.shear)

    def natural(self, point: Point) -> Point:
        """The same point with no anchor, where each coordinate belongs to one parameter."""
        index = self.index("load_variance")
        return point if index is None else point.at[index].set(jnp.log(self.parameters(point)["load_variance"]))

    def physical(self, natural: Point) -> Point:
        """The free parameters, in the data's own units, at a point with no anchor."""
        degrees = jnp.array([self.table[name].degree for name in self.names], natural.dtype)
        return self._values(natural) * self.amplitude**degrees
