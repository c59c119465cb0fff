"""Which parameters are fitted, and within what bounds."""

from collections.abc import Iterable, Mapping

import equinox as eqx

from jaxflex._arrays import Scalar, as_scalar, known
from jaxflex._errors import InputError, choose
from jaxflex.physics.model import OPTIONAL, Model
from jaxflex.physics.parameters import Parameter, Parameters

Bounds = Mapping[str, tuple[float, float]]


def names_of(given: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if given is None else (given,) if isinstance(given, str) else tuple(given)


def checked_tolerance(tolerance: float) -> float:
    if not 0 < (value := as_scalar(tolerance, "tolerance")) < 0.1:
        raise InputError(f"tolerance is in standard errors, and must lie between 0 and 0.1, not {tolerance!r}")
    return value


def select_parameters(
    model: Model, fix: Parameters | None, free: str | Iterable[str] | None, bounds: Bounds | None
) -> tuple[tuple[str, ...], dict[str, Scalar], dict[str, tuple[Scalar, Scalar]]]:
    """The names of the free parameters, the values of the fixed ones, and the bounds that were asked for."""
    for what, given in (("fix", fix), ("bounds", bounds)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{what} must be a dictionary keyed by parameter name, not {given!r}")
    fixed, freed, table = model.checked(fix or {}, complete=False), names_of(free), model.parameters(1.0, 1.0)
    for name in freed:
        model.check_name(name)
        if name in fixed:
            raise InputError(f"{name} cannot be both fixed and free")
    names = tuple(name for name in table if name not in fixed and (name not in OPTIONAL or name in freed))
    if not names:
        raise InputError("every parameter is fixed, so there is nothing to fit")
    limits = {}
    for name, pair in (bounds or {}).items():
        choose("a parameter with bounds", name, names)
        if table[name].degree:
            raise InputError(f"the bounds of {name} follow the amplitude of the data, and cannot be set")
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"the bounds of {name} must be (lower, upper), not {pair!r}")
        low, high = (model.checked({name: end}, complete=False)[name] for end in pair)
        if known(low, high) and (low >= high or (table[name].scale == "log" and low <= 0)):
            raise InputError(f"the bounds of {name} must rise, from above 0 for a positive quantity, not {pair!r}")
        limits[name] = low, high
    return names, fixed, limits


def bounded(table: dict[str, Parameter], limits: Bounds) -> dict[str, Parameter]:
    """The table with other bounds."""
    return table | {
        name: eqx.tree_at(lambda p: (p.lower, p.upper), table[name], tuple(pair)) for name, pair in limits.items()
    }
