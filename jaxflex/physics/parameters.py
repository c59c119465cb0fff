"""What the solver must know about a parameter."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxflex._arrays import Scalar
from jaxflex._errors import choose

Parameters = Mapping[str, Scalar]


class Parameter(eqx.Module):
    """A parameter's search range, and the scale on which the solver moves it.

    Attributes:
        start: where the search begins.
        lower: the least value searched.
        upper: the greatest value searched.
        scale: `"log"` for a positive quantity, `"correlation"` for one between -1 and 1, or `"linear"`.
        step: a large change, for the linear scale.
        unit: its SI unit, for tables and files.
        degree: the power of the data's amplitude that it scales with (2 for a variance). `start`, `lower`
            and `upper` are then for topography of unit amplitude.
    """

    start: Scalar
    lower: Scalar
    upper: Scalar
    scale: str = eqx.field(static=True, default="log")
    step: float = eqx.field(static=True, default=1.0)
    unit: str = eqx.field(static=True, default="")
    degree: int = eqx.field(static=True, default=0)

    def __check_init__(self) -> None:
        choose("scale", self.scale, ("log", "correlation", "linear"))

    def coordinate(self, value: Scalar) -> Array:
        """The solver's coordinate of a value."""
        if self.scale == "linear":
            return jnp.asarray(value) / self.step
        return jnp.log(value) if self.scale == "log" else jnp.arctanh(value)

    def value(self, coordinate: Scalar) -> Array:
        """The value at a solver's coordinate."""
        if self.scale == "linear":
            return jnp.asarray(coordinate) * self.step
        return jnp.exp(coordinate) if self.scale == "log" else jnp.tanh(coordinate)
