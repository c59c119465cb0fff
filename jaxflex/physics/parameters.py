"""How a part of the model declares a parameter."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import Module, Scalar, as_scalar, known, namespace
from jaxflex._errors import InputError, choose

Values = Mapping[str, Scalar]
"""Parameter values by name, in SI."""


class Parameter(Module):
    """A parameter's search range, and the scale on which the solver moves it.

    Attributes:
        start: where the search begins. An array makes the parameter a vector.
        lower: the least value searched.
        upper: the greatest value searched.
        scale: `"log"` for a positive quantity, `"correlation"` for one between -1 and 1, or `"linear"`.
        step: a large change, for the linear scale.
        unit: its SI unit, for tables and files.
        degree: the power of the data's amplitude that it scales with (2 for a variance). `start`, `lower`
            and `upper` are then for topography of unit amplitude.

    Examples:
        >>> depth = Parameter(start=10e3, lower=1e3, upper=30e3, unit="m")
        >>> round(float(depth.value(depth.coordinate(5e3))))
        5000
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
        """Transform a value to the solver's scale: its logarithm, its atanh, or the value over `step`."""
        xp = namespace(value)
        if self.scale == "linear":
            return xp.asarray(value) / self.step
        return xp.log(value) if self.scale == "log" else xp.arctanh(value)

    def value(self, coordinate: Scalar) -> Array:
        """Transform a coordinate on the solver's scale back to a value."""
        xp = namespace(coordinate)
        if self.scale == "linear":
            return xp.asarray(coordinate) * self.step
        return xp.exp(coordinate) if self.scale == "log" else xp.tanh(coordinate)


class Unknown(Parameter):
    """A `Parameter` with the further settings that the library's own loads and observables use.

    Attributes:
        default: its value where none is given, at which it has no effect. None if it needs a value.
        optional: whether it stays out of the model unless the user fixes or frees it.
        from_zero: whether its values are those from 0 up, whatever its scale would allow.
        reported: whether results, maps and studies list it. The coefficients of a curve mean little one by one.
    """

    default: Scalar | None = None
    optional: bool = eqx.field(static=True, default=False)
    from_zero: bool = eqx.field(static=True, default=False)
    reported: bool = eqx.field(static=True, default=True)

    @classmethod
    def of(cls, parameter: Parameter) -> "Unknown":
        return parameter if isinstance(parameter, Unknown) else cls(**vars(parameter))

    def labels(self, name: str) -> list[str]:
        """The names under which it is reported: its own, or `name_0`, `name_1`, ... for a vector."""
        if np.ndim(self.start) == 0:
            return [name]
        return [f"{name}_{index}" for index in range(np.size(self.start))]

    def checked(self, given: Scalar, name: str) -> Scalar:
        """Check that a value is in the parameter's domain, and return it as a float or an array of floats."""
        if np.ndim(self.start) == 0:
            return self._checked_number(given, name)
        size = np.size(self.start)
        entries = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given] * size
        if len(entries) != size:
            raise InputError(f"{name} is a vector of {size} numbers, not of {len(entries)}")
        numbers = [self._checked_number(entry, name) for entry in entries]
        return np.array(numbers) if known(*numbers) else jnp.array(numbers)

    def _checked_number(self, given: Scalar, name: str) -> Scalar:
        value = as_scalar(given, name)
        if not known(value):
            return value
        if self.scale == "correlation" and abs(value) >= 1:
            raise InputError(f"{name} must lie strictly between -1 and 1, not {value:g}")
        if self.from_zero and value < 0:
            raise InputError(f"{name} cannot be negative, as {value:g} is")
        if self.scale == "log" and not self.from_zero and value <= 0:
            raise InputError(f"{name} must be positive, not {value:g}")
        return value
