"""The user's choice of which parameters are fitted, within what bounds and under what priors."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxflex._arrays import Module, Scalar, known, namespace
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords
from jaxflex.models.parameters import Belief
from jaxflex.models.presets import LOAD_MODELS, LoadModel
from jaxflex.models.priors import Prior
from jaxflex.physics.mantle import MANTLE_PARAMETERS
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Unknown, Values

Bounds = Mapping[str, tuple[float, float]]
Priors = Mapping[str, tuple[float, float] | None]
MANTLE_SUPPORTS = ("unknown", "none")
OF_THE_MATERN = {"load_variance", "load_smoothness", "load_range", "load_ratio_slope"}
"""A call that fixes or bounds one of these parameters implies the Matern model."""
DEEPEST = 1000e3
"""The greatest Te, and depth of a load or of the Moho, to which a prior can move a bound, m. No lithosphere is thicker.
"""
THINNEST = 100.0
"""The least thickness of the crust to which a prior can move a bound, m."""


class SelectionOptions(Keywords):
    """The model of the loads, and which of its parameters are fitted.

    Args:
        load_model: `"flexible"`, whose intervals hold under real loads, or `"matern"`, the model of Simons & Olhede
            (2013). None chooses the first, unless the call implies the second: it fixes or bounds `load_variance`,
            `load_smoothness`, `load_range` or `load_ratio_slope`, passes `load`, fits Moho relief, or asks for the
            exact likelihood or for Fisher errors.
        mantle_support: `"unknown"` integrates over a stress from the mantle, which gives relief with no crustal root.
            `"none"` leaves it out. None chooses the first under the flexible model, and the second under the Matern.
        fix: values of parameters that are not to be fitted.
        free: parameters to fit that are normally known or absent: on the plane `gravity_noise`. Under the Matern
            model also `load_depth`, `unexpressed_load_ratio`, `moho_depth`, `crust_density` and on a sphere
            `load_density`, which the flexible one always fits.
        bounds: (lower, upper) of the search, by parameter. Te is sought from 1 to 300 km by default. A bound
            of Te inside that range ends an interval that reaches it. At any other bound the end is open.
        priors: (low, high) by parameter: the range that holds 95% of its prior, which is normal on the parameter's
            own scale. None removes a prior. A range that reaches a default bound moves it, as far as is physically
            possible. In a fit or a moving window on the plane, either end for `te` may be a grid or a path, of which
            each window takes the geometric mean.
    """

    load_model: str | None = None
    mantle_support: str | None = None
    fix: Values | None = None
    free: Iterable[str] = ()
    bounds: Bounds | None = None
    priors: Priors | None = None

    def speaks_of_matern(self) -> bool:
        return any(isinstance(given, Mapping) and OF_THE_MATERN & given.keys() for given in (self.fix, self.bounds))

    def chosen_load_model(self, gravity_kind: str | None) -> str:
        if self.load_model is not None:
            choose("load_model", self.load_model, LOAD_MODELS)
            return self.load_model
        return "matern" if self.speaks_of_matern() or gravity_kind in ("moho-relief", None) else "flexible"

    def preset(self, gravity_kind: str | None, flexible: LoadModel) -> LoadModel:
        """The Matern model or a flexible one, whichever was chosen, with or without a mantle."""
        chosen = flexible if self.chosen_load_model(gravity_kind) == flexible.name else LoadModel(body=flexible.body)
        has_gravity = gravity_kind not in ("moho-relief", None)
        if self.mantle_support is None:
            return dataclasses.replace(chosen, has_mantle=chosen.has_mantle and has_gravity)
        choose("mantle_support", self.mantle_support, MANTLE_SUPPORTS)
        if self.mantle_support == "unknown" and not has_gravity:
            raise InputError("mantle_support 'unknown' needs gravity: Moho relief was inverted as if there were none")
        named = [name for given in (self.fix, self.free) for name in names_of(given) if name in MANTLE_PARAMETERS]
        if self.mantle_support == "none" and named:
            raise InputError(f"mantle_support 'none' leaves the mantle out, so {named[0]} cannot be fixed or freed")
        return dataclasses.replace(chosen, has_mantle=self.mantle_support == "unknown")


def names_of(given: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if given is None else (given,) if isinstance(given, str) else tuple(given)


class Selection(Module):
    """The user's choice of free and fixed parameters, bounds and priors, after it has been checked.

    Attributes:
        free: the names of those that are fitted, in the order of the model's table.
        fixed: the values of those that are not. An optional one that is in neither is not in the model.
        freed: those of the free ones that the user named.
        bounds: those that replace the model's own.
        priors: those that replace the model's own, as the range that holds 95% of a normal prior; None for no prior.
    """

    free: tuple[str, ...] = eqx.field(static=True)
    fixed: dict[str, Scalar]
    freed: tuple[str, ...] = eqx.field(static=True)
    bounds: dict[str, tuple[Scalar, Scalar]]
    priors: dict[str, tuple[Scalar, Scalar] | None]

    def __init__(
        self,
        model: Model,
        load_model: LoadModel,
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
        in_model = [name for name in table if name in (*freed, *load_model.fitted()) or not table[name].optional]
        self.free = tuple(name for name in in_model if name not in self.fixed)
        named = [name for name in MANTLE_PARAMETERS if name in (*self.free, *self.fixed)]
        if named and "mantle_uplift" not in named:
            raise InputError(
                f"{named[0]} has no effect without mantle_uplift: fix that, or set mantle_support 'unknown'"
            )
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

    def beliefs(self, model: Model, load_model: LoadModel, shortest: Scalar) -> dict[str, Belief]:
        """Every parameter, with the bounds and the priors that were asked for in place of the load model's."""
        beliefs = load_model.beliefs(model, self.fixed, shortest)
        for name, (lower, upper) in self.bounds.items():
            beliefs[name] = beliefs[name].within(lower, upper)
        for name, ends in self.priors.items():
            parameter = beliefs[name].parameter
            if ends is not None and name not in (*self.bounds, *load_model.recorded):
                parameter = _widened(parameter, ends, _possible_ranges(model, self.fixed).get(name))
            beliefs[name] = Belief(parameter, None if ends is None else Prior.between(*map(parameter.coordinate, ends)))
        return beliefs

    def stated_ranges(self) -> dict[str, dict[str, tuple[Scalar, Scalar]]]:
        """The `"prior"` and the `"bounds"` that the user gave, by parameter. Those of a vector are left out."""
        ranges: dict[str, dict[str, tuple[Scalar, Scalar]]] = {}
        for kind, given in (("prior", self.priors), ("bounds", self.bounds)):
            for name, ends in given.items():
                if ends is not None and np.ndim(ends[0]) == 0:
                    ranges.setdefault(name, {})[kind] = ends
        return ranges

    def keywords(self) -> dict[str, Any]:
        """The arguments that make this selection."""
        return {"fix": self.fixed, "free": self.freed, "bounds": self.bounds, "priors": self.priors}


def _possible_ranges(model: Model, fixed: Values) -> dict[str, tuple[Scalar, Scalar]]:
    """How far a prior may move the default bounds. Those of a parameter that is not listed are its limits already."""
    plate = model.plate
    table = model.parameters(fixed)
    radius = getattr(model.response, "radius", 2 * DEEPEST)
    deepest = namespace(radius).minimum(DEEPEST, radius / 2)
    positive = "load_power_ratio", "unexpressed_load_ratio", "load_smoothness", "load_range", "gravity_error_scale"
    ranges: dict[str, tuple[Scalar, Scalar]] = {
        **dict.fromkeys((*positive, "mantle_uplift", "load_density"), (0.0, np.inf)),
        **dict.fromkeys(("load_ratio_slope", "mantle_slope"), (-np.inf, np.inf)),
        "te": (0.0, deepest),
        "load_depth": (plate.water_depth, deepest),
        "moho_depth": (plate.water_depth + THINNEST, deepest),
        "mantle_depth": (plate.water_depth, deepest),
    }
    if "crust_density" in table:  # The crust stays denser than its cover, and lighter than the mantle.
        ranges["crust_density"] = plate.water_density + plate.surface_contrast / 20, table["crust_density"].upper
    return ranges


def _widened(parameter: Unknown, ends: tuple[Scalar, Scalar], possible: tuple[Scalar, Scalar] | None) -> Unknown:
    """Return a parameter whose bounds are widened to hold its prior.

    A bound that the prior's 95% range reaches moves to twice that range's half-width from its centre, where the prior
    has no weight left. The search then starts inside the range.
    """
    if possible is None:
        return parameter
    xp = namespace(*ends, *possible, parameter.start, parameter.lower, parameter.upper)
    low, high = map(parameter.coordinate, ends)
    least = xp.maximum(parameter.value(low - (high - low) / 2), possible[0])
    greatest = xp.minimum(parameter.value(high + (high - low) / 2), possible[1])
    falls = (ends[0] <= parameter.lower) & (least < parameter.lower)
    rises = (ends[1] >= parameter.upper) & (greatest > parameter.upper)
    lower = xp.where(falls, least, parameter.lower)
    upper = xp.where(rises, greatest, parameter.upper)
    start = xp.where(falls | rises, xp.clip(xp.clip(parameter.start, *ends), lower, upper), parameter.start)
    return dataclasses.replace(parameter, start=start, lower=lower, upper=upper)


def has_grids(ends: Any) -> bool:
    """Whether either end of a range is a grid or a path."""
    return isinstance(ends, tuple | list) and any(
        isinstance(end, str | os.PathLike | Mapping) or getattr(end, "ndim", 0) > 1 for end in ends
    )


def checked_bounds(parameter: Unknown, name: str, pair: Any, what: str = "bounds") -> tuple[Scalar, Scalar]:
    if parameter.degree:
        raise InputError(f"the {what} of {name} follow the amplitude of the data, and cannot be set")
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"the {what} of {name} must be (lower, upper), not {pair!r}")
    if name == "te" and has_grids(pair):
        raise InputError(
            f"the {what} of te must be numbers here. Grids serve only as its prior in a fit on the plane, or in a map "
            "by the method 'likelihood'. The method 'field' takes grids as covariates= instead"
        )
    lower, upper = (parameter.checked(end, name) for end in pair)
    if known(lower, upper) and (np.any(lower >= upper) or (parameter.scale == "log" and np.any(lower <= 0))):
        raise InputError(f"the {what} of {name} must rise, from above 0 for a positive quantity, not {pair!r}")
    return lower, upper
