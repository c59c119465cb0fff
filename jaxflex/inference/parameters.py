"""Which parameters are fitted, within what bounds and under what priors, and the solver's vector of them."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar, cast, known
from jaxflex._errors import InputError, choose
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Unknown, Values
from jaxflex.physics.priors import Normal

Bounds = Mapping[str, tuple[float, float]]
Priors = Mapping[str, tuple[float, float] | None]
Point = Float[Array, " free"]
"""The free parameters as the solver's coordinates: the logarithm of a positive one, atanh of a correlation."""


def names_of(given: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if given is None else (given,) if isinstance(given, str) else tuple(given)


class Selection(eqx.Module):
    """The user's choice among a model's parameters, once it is checked.

    Attributes:
        free: the names of those that are fitted, in the order of the model's table.
        fixed: the values of those that are not. An optional one that is in neither is not in the model.
        freed: those of the free ones that the user named.
        bounds: those that replace the model's own.
        priors: likewise, as the range that holds 95% of a normal prior; None for no prior.
    """

    free: tuple[str, ...] = eqx.field(static=True)
    fixed: dict[str, Scalar]
    freed: tuple[str, ...] = eqx.field(static=True)
    bounds: dict[str, tuple[Scalar, Scalar]]
    priors: dict[str, tuple[Scalar, Scalar] | None]

    def __init__(
        self,
        model: Model,
        fix: Values | None = None,
        free: Any = (),
        bounds: Bounds | None = None,
        priors: Priors | None = None,
    ) -> None:
        for keyword, given in (("fix", fix), ("bounds", bounds), ("priors", priors)):
            if given is not None and not isinstance(given, Mapping):
                raise InputError(f"{keyword} must be a dictionary keyed by parameter name, not {given!r}")
        self.fixed = model.checked(fix or {}, complete=False)
        freed = names_of(free)
        for name in freed:
            model.check_name(name)
            if name in self.fixed:
                raise InputError(f"{name} cannot be both fixed and free")
        table = model.parameters()
        in_model = [name for name, parameter in table.items() if name in freed or not parameter.optional]
        self.free = tuple(name for name in in_model if name not in self.fixed)
        if not self.free:
            raise InputError("every parameter is fixed, so there is nothing to fit")
        for name in bounds or {}:
            choose("a parameter with bounds", name, self.free)
        self.bounds = {name: checked_bounds(table[name], name, pair) for name, pair in (bounds or {}).items()}
        for name in priors or {}:
            choose("a parameter with a prior", name, self.free)
        self.priors = {
            name: None if pair is None else checked_bounds(table[name], name, pair, "prior's ends")
            for name, pair in (priors or {}).items()
        }
        self.freed = tuple(name for name in self.free if name in freed)

    def table(self, model: Model) -> dict[str, Unknown]:
        """The model's parameters, with the bounds and the priors that were asked for."""
        table = model.parameters(self.fixed)
        for name, (lower, upper) in self.bounds.items():
            table[name] = dataclasses.replace(table[name], lower=lower, upper=upper)
        for name, ends in self.priors.items():
            prior = None if ends is None else Normal.between(*map(table[name].coordinate, ends))
            table[name] = dataclasses.replace(table[name], prior=prior, prior_relative_to=None)
        return table

    def keywords(self) -> dict[str, Any]:
        """The arguments that make this selection."""
        return {"fix": self.fixed, "free": self.freed, "bounds": self.bounds, "priors": self.priors}


def checked_bounds(parameter: Unknown, name: str, pair: Any, what: str = "bounds") -> tuple[Scalar, Scalar]:
    if parameter.degree:
        raise InputError(f"the {what} of {name} follow the amplitude of the data, and cannot be set")
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"the {what} of {name} must be (lower, upper), not {pair!r}")
    lower, upper = (parameter.checked(end, name) for end in pair)
    if known(lower, upper) and (np.any(lower >= upper) or (parameter.scale == "log" and np.any(lower <= 0))):
        raise InputError(f"the {what} of {name} must rise, from above 0 for a positive quantity, not {pair!r}")
    return lower, upper


class Parameters(eqx.Module):
    """The map between named parameters and the solver's vector, for data that were divided by `amplitude`.

    A vector parameter takes consecutive coordinates. `labels` names each coordinate.
    """

    table: dict[str, Unknown]
    free: tuple[str, ...] = eqx.field(static=True)
    fixed: dict[str, Scalar]
    amplitude: Scalar
    start: Point
    lower: Point
    upper: Point

    def __init__(self, table: dict[str, Unknown], free: tuple[str, ...], fixed: Values, amplitude: Array) -> None:
        self.table = cast(table, amplitude.dtype)
        self.free = free
        self.fixed = dict(fixed)
        self.amplitude = amplitude
        self.start = self.point({name: self.table[name].start for name in free})
        self.lower = self.point({name: self.table[name].lower for name in free})
        self.upper = self.point({name: self.table[name].upper for name in free})

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for name in self.free for label in self.table[name].labels(name))

    @property
    def owners(self) -> tuple[str, ...]:
        """The parameter that each coordinate belongs to."""
        return tuple(name for name in self.free for _ in self.table[name].labels(name))

    def index(self, label: str) -> int | None:
        """The coordinate of a parameter, or None if it is not free."""
        return self.labels.index(label) if label in self.labels else None

    def indicator(self, names: Collection[str]) -> Array:
        """Which coordinates belong to some parameters."""
        return jnp.array([owner in names for owner in self.owners])

    def point(self, values: Values) -> Point:
        """The coordinates of the free parameters' values, which are for data of unit amplitude."""
        parts = [jnp.zeros(0, self.amplitude.dtype)]
        for name in self.free:
            parameter = self.table[name]
            parts.append(jnp.broadcast_to(parameter.coordinate(values[name]), (len(parameter.labels(name)),)))
        return jnp.concatenate(parts).astype(self.amplitude.dtype)

    def _split(self, vector: Point) -> dict[str, Array]:
        """The part of a vector that belongs to each free parameter, in that parameter's shape."""
        parts = {}
        for name in self.free:
            first = self.owners.index(name)
            is_vector = np.ndim(self.table[name].start)
            parts[name] = vector[first : first + self.owners.count(name)] if is_vector else vector[first]
        return parts

    def _entrywise(self, point: Point) -> Point:
        """`Parameter.value` of every coordinate, in one operation for each kind of scale."""
        kinds = {name: (self.table[name].scale, self.table[name].step) for name in self.free}
        values = point
        for kind in dict.fromkeys(kinds.values()):
            alike = [name for name in self.free if kinds[name] == kind]
            chosen = self.indicator(alike)
            values = jnp.where(chosen, self.table[alike[0]].value(jnp.where(chosen, point, 0)), values)
        return values

    def values(self, point: Point) -> dict[str, Scalar]:
        """Every parameter, free or fixed, for data of unit amplitude."""
        fixed = {name: value / self.amplitude ** self.table[name].degree for name, value in self.fixed.items()}
        return fixed | self._split(self._entrywise(point))

    def reported(self, point: Point) -> Point:
        """The value at each coordinate, in the data's own units."""
        degrees = jnp.array([self.table[owner].degree for owner in self.owners], point.dtype)
        return self._entrywise(point) * self.amplitude**degrees

    @property
    def has_priors(self) -> bool:
        return any(self.table[name].prior is not None for name in self.free)

    def _prior_coordinates(self, point: Point) -> Point:
        """The coordinates that the priors speak of. They are linear in the point."""
        parts = self._split(point)
        for name in self.free:
            if (other := self.table[name].prior_relative_to) is None:
                continue
            if other in parts:
                reference = parts[other]
            else:
                reference = self.table[other].coordinate(jnp.maximum(self.fixed[other], self.table[other].lower))
            point = point.at[self.owners.index(name)].add(-reference)
        return point

    def penalty(self, point: Point) -> Float[Array, ""]:
        """The negative logarithm of the prior density, up to a constant."""
        penalty = jnp.zeros((), point.dtype)
        for name, part in self._split(self._prior_coordinates(point)).items():
            if (prior := self.table[name].prior) is not None:
                penalty += prior.penalty(jnp.atleast_1d(part))
        return penalty

    def prior_precision(self, point: Point) -> Float[Array, "free free"]:
        """A curvature of `penalty` that is never negative."""
        blocks = []
        for name, part in self._split(self._prior_coordinates(point)).items():
            prior = self.table[name].prior
            blocks.append(prior.precision(jnp.atleast_1d(part)) if prior else jnp.zeros(part.size, point.dtype))
        jacobian = jax.jacfwd(self._prior_coordinates)(point)
        return jacobian.T @ (jnp.concatenate(blocks)[:, None] * jacobian)
