"""The solver's vector of the free parameters, with its bounds and its prior."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxflex._arrays import Array, Module, Scalar, namespace
from jaxflex._linalg import as_diagonal
from jaxflex.models.priors import NEAR_INFINITY, Prior
from jaxflex.physics.model import TE
from jaxflex.physics.parameters import Unknown, Values

Point = Float[Array, "*batch free"]
"""The free parameters as the solver's coordinates: the logarithm of a positive one, atanh of a correlation."""


class Local(NamedTuple):
    """The local quadratic approximation of a negative log-density: its value, gradient and curvature at some points."""

    value: Float[Array, "*batch"]
    gradient: Point
    curvature: Float[Array, "*batch free free"]

    def plus(self, other: "Local") -> "Local":
        return Local(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))


class Belief(NamedTuple):
    """A parameter's bounds together with its prior. With no prior it is uniform between the bounds.

    Attributes:
        relative_to: another parameter, if the prior is on this one's coordinate less that one's.
    """

    parameter: Unknown
    prior: Prior | None = None
    relative_to: str | None = None

    @classmethod
    def about(
        cls, parameter: Unknown, centre: Scalar, spread: Scalar, freedom: float = NEAR_INFINITY, **bounds: Any
    ) -> "Belief":
        """A parameter that starts at `centre`, with a prior centred there. `spread` is on the solver's scale."""
        prior = Prior(parameter.coordinate(centre), spread, freedom)
        return cls(dataclasses.replace(parameter, start=centre, **bounds), prior)

    def within(self, lower: Scalar, upper: Scalar) -> "Belief":
        return self._replace(parameter=dataclasses.replace(self.parameter, lower=lower, upper=upper))


class Coordinate(NamedTuple):
    """One entry of the solver's vector. `scale`, `step` and `degree` are those of the parameter that owns it."""

    label: str
    owner: str
    scale: str
    step: float
    degree: int
    relative_to: str | None


def _joined(table: list[Unknown], parts: Sequence[Any]) -> Point:
    """One part for each parameter, as a vector with an entry for each coordinate."""
    xp = namespace(*parts)
    sizes = (np.size(parameter.start) for parameter in table)
    return xp.concatenate([np.zeros(0), *(xp.full(size, part) for size, part in zip(sizes, parts, strict=True))])


class Parameters(Module):
    """The map between named parameters and the solver's vector. A vector parameter takes consecutive coordinates.

    Attributes:
        held: the coordinates of the fixed parameters.
        fixed: their values.
        prior: the prior of every coordinate; None if no parameter has one.
        te_bounds: the bounds of Te in m, free of the rounding that their logarithms have.
    """

    coordinates: tuple[Coordinate, ...] = eqx.field(static=True)
    held: tuple[Coordinate, ...] = eqx.field(static=True)
    fixed: dict[str, Scalar]
    start: Point
    lower: Point
    upper: Point
    prior: Prior | None
    te_bounds: Float[Array, "2"]

    @classmethod
    def of(cls, beliefs: Mapping[str, Belief], free: Collection[str], fixed: Values) -> "Parameters":
        def coordinates(names: Collection[str]) -> tuple[Coordinate, ...]:
            return tuple(
                Coordinate(label, name, each.scale, each.step, each.degree, other if other in free else None)
                for name, (each, _, other) in ((name, beliefs[name]) for name in names)
                for label in each.labels(name)
            )

        def prior_of(belief: Belief) -> Prior:
            prior = belief.prior or Prior()
            if belief.relative_to is None or belief.relative_to not in fixed:
                return prior
            other = beliefs[belief.relative_to].parameter
            value = fixed[belief.relative_to]
            return prior._replace(mean=prior.mean + other.coordinate(namespace(value).maximum(value, other.lower)))

        table = [beliefs[name].parameter for name in free]
        start, lower, upper = (
            _joined(table, [each.coordinate(getattr(each, end)) for each in table])
            for end in ("start", "lower", "upper")
        )
        prior = None
        if any(beliefs[name].prior for name in free):
            prior = Prior(
                *(_joined(table, field) for field in zip(*(prior_of(beliefs[name]) for name in free), strict=True))
            )
        te = beliefs["te"].parameter if "te" in free else TE
        te_bounds = namespace(te.lower, te.upper).asarray([te.lower, te.upper])
        held = coordinates(sorted(map(str, fixed)))
        return cls(coordinates(free), held, dict(fixed), start, lower, upper, prior, te_bounds)

    def stated_te_bounds(self) -> Bool[Array, "2"]:
        """Whether the user stated the lower and the upper bound of Te, so that it ends an interval that reaches it.

        Only a bound inside the default range counts. One at or beyond the default merely sets how far to search.
        """
        lower, upper = self.te_bounds
        return namespace(self.te_bounds).stack([lower > TE.lower, upper < TE.upper])

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.coordinates)

    @property
    def owners(self) -> tuple[str, ...]:
        """The parameter that each coordinate belongs to."""
        return tuple(each.owner for each in self.coordinates)

    def index(self, label: str) -> int | None:
        """The coordinate of a parameter, or None if it is not free."""
        return self.labels.index(label) if label in self.labels else None

    def indicator(self, names: Collection[str]) -> Any:
        """A boolean mask of the coordinates that belong to the named parameters."""
        return np.array([owner in names for owner in self.owners], bool)

    def entrywise(self, point: Point) -> tuple[Point, Point]:
        """The parameter value of every coordinate, and its derivative with respect to that coordinate."""
        xp = namespace(point)
        is_log, is_linear = (
            np.array([each.scale == kind for each in self.coordinates], bool) for kind in ("log", "linear")
        )
        steps = np.array([each.step for each in self.coordinates], point.dtype)
        positive = xp.exp(xp.where(is_log, point, 0))
        correlation = xp.tanh(point)
        return (
            xp.where(is_log, positive, xp.where(is_linear, steps * point, correlation)),
            xp.where(is_log, positive, xp.where(is_linear, steps, 1 - correlation**2)),
        )

    def named(self, vector: Float[Array, " free"]) -> dict[str, Array]:
        """The part of a vector that belongs to each free parameter, in that parameter's shape."""
        owners = self.owners
        parts = {}
        for name in dict.fromkeys(owners):
            first = owners.index(name)
            parts[name] = vector[first] if self.labels[first] == name else vector[first : first + owners.count(name)]
        return parts

    def penalty(self, point: Point) -> Local:
        """The negative logarithm of the prior density, up to a constant."""
        xp = namespace(point)
        if self.prior is None:
            return Local(xp.zeros_like(point).sum(axis=-1), xp.zeros_like(point), as_diagonal(xp.zeros_like(point)))
        axes = np.eye(len(self.coordinates), dtype=point.dtype)
        pairs = [
            (i, self.labels.index(each.relative_to)) for i, each in enumerate(self.coordinates) if each.relative_to
        ]
        relative = point - sum(point[..., other, None] * axes[own] for own, other in pairs)
        value, slope, precision = self.prior.expansion(relative)
        local = Local(value.sum(axis=-1), slope, as_diagonal(precision))
        for own, other in pairs:
            coupling = np.outer(*2 * [axes[own] - axes[other]]) - np.diag(axes[own])
            local = local.plus(
                Local(0.0, -slope[..., own, None] * axes[other], precision[..., own, None, None] * coupling)
            )
        return local

    def log_prior_widths(self) -> Point:
        """The logarithm of each prior's width under Laplace's approximation, which normalises that prior."""
        precision = 12 / (self.upper - self.lower) ** 2
        if self.prior is not None:
            precision = precision + self.prior.expansion(self.prior.mean)[2] * (self.prior.scale < NEAR_INFINITY)
        return -namespace(precision).log(precision) / 2

    def box_precision(self) -> Float[Array, "free free"]:
        """The precision matrix of a uniform distribution between the bounds, which is some parameters' only prior."""
        return as_diagonal(12 / (self.upper - self.lower) ** 2)
