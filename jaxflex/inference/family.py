"""A model as a function of the solver's vector."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxflex._arrays import Scalar
from jaxflex.inference.parameters import Parameters, Point
from jaxflex.physics.matrices import Matrices
from jaxflex.physics.model import Model


class Family(eqx.Module):
    """The parametric family of spectra that is fitted to data of unit amplitude.

    A load's variance trades off against its range along a curved valley, which a solver follows slowly. The
    coordinate that stands for the variance is therefore the load's power at a wavenumber that the data pin down.

    Attributes:
        shear: the multiple of the first field that was taken from each of the others.
        anchor: that wavenumber, in the middle of the band.
        anchored: 1, or 0 to make that coordinate the variance itself.
    """

    model: Model
    parameters: Parameters
    shear: tuple[Scalar, ...]
    anchor: Scalar
    anchored: Scalar

    def values(self, point: Point) -> dict[str, Scalar]:
        """Every parameter, for data of unit amplitude."""
        values = self.parameters.values(point)
        level = self.model.level
        if level in self.parameters.free:
            unit_power = self.model.surface_spectrum(self.anchor[None], values | {level: 1.0})[0] * self.anchor**2
            values[level] /= jnp.where(self.anchored > 0, unit_power, 1)
        return values

    @eqx.filter_jit
    def spectrum(self, k: ArrayLike, point: Point) -> Matrices:
        return self.model.spectrum(jnp.asarray(k), self.values(point), self.shear)

    def unanchored(self, point: Point) -> Point:
        """The same point with no anchor, where each coordinate belongs to one parameter."""
        index = self.parameters.index(self.model.level)
        return point if index is None else point.at[index].set(jnp.log(self.values(point)[self.model.level]))

    @property
    def target(self) -> int | None:
        """The coordinate of Te, if it is fitted."""
        return self.parameters.index(self.model.target)
