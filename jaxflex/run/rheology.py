"""The rocks that a conversion between Te and heat flow assumes: the user's keywords, and each body's defaults."""

import dataclasses
from typing import Any

import numpy as np

from jaxflex._arrays import Scalar, known
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords, Unstated, UnstatedFloat, UnstatedText
from jaxflex._notes import warned
from jaxflex.physics.bodies import BODIES, MARS, MERCURY, Body, checked_body
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.physics.strength import FLOW_LAWS, ROCKS, FlowLaw, Rheology
from jaxflex.prepare.checks import LEAST

RANGED = ("strain_rate", "curvature", "surface_temperature")
POSITIVE = ("strain_rate", "surface_temperature", "crust_conductivity", "mantle_conductivity", "least_stress")
USUAL = {
    "te": (LEAST["te"], np.inf, "lengths are in m, not km"),
    "surface_temperature": (30.0, np.inf, "it is in K, not degrees Celsius"),
    "heat_flow": (0.0, 5.0, "it is in W/m2, not mW/m2"),
    "heat_production": (0.0, 1e-3, "it is in W/m3, and granite gives 3e-6"),
}
"""The usual range of each quantity. A value beyond it is probably in another unit."""
SAME_GRAVITY = 0.03
"""The share by which a plate's surface gravity may differ from its body's."""


class RheologyOptions(Keywords):
    """The keywords for the rheology, the thermal constants and the curvature of the plate.

    Args:
        curvature: the curvature of the plate, in 1/m. Positive puts its top in tension. For a result or a map the
            default is the root mean square of the fitted deflection's.
        plate: the densities, the elastic constants, the gravity and the Moho. By default that of the result, that of
            each node of the map, or else the body's.
        body: a `jaxflex.sphere.Body` or its name, which chooses the default rocks, conductivities and surface
            temperature. By default that of the result or the map, or else the one that has the plate's surface gravity.
        crust: a `jaxflex.physics.FlowLaw`, or one of `"wet diabase"`, `"dry diabase"`, `"wet olivine"` and
            `"dry olivine"`. By default diabase: dry on Venus, the Moon and Mercury, and wet elsewhere.
        mantle: a flow law, given as for `crust`. The default is olivine.
        surface_temperature: K. It is needed on a body other than the Earth, Mars, Venus, the Moon and Mercury.
        strain_rate: 1/s.
        heat_production: radiogenic heat in the crust, W/m^3.
        crust_conductivity: W/m/K. By default 1.5 on the Moon and Mercury, and 3 elsewhere.
        mantle_conductivity: W/m/K. By default 3 on the Moon and Mercury, and 4 elsewhere.
        least_stress: Pa. Rock that creeps under a smaller stress counts as having no strength.
        decoupling: whether crust and mantle bend apart once the lower crust has no strength.
    """

    curvature: Any = None
    plate: Plate | None = None
    body: Body | str | None = None
    crust: str | FlowLaw = UnstatedText("wet diabase")
    mantle: str | FlowLaw = UnstatedText("wet olivine")
    surface_temperature: Any = None
    strain_rate: Any = 1e-16
    heat_production: Any = 0.0
    crust_conductivity: Any = UnstatedFloat(3.0)
    mantle_conductivity: Any = UnstatedFloat(4.0)
    least_stress: Any = 50e6
    decoupling: bool = True


def _law(given: str | FlowLaw, name: str) -> FlowLaw:
    if isinstance(given, FlowLaw):
        return given
    choose(f"{name}, unless it is a FlowLaw,", given, FLOW_LAWS)
    return FLOW_LAWS[given]


def checked_numbers(value: Any, name: str, least: float = -np.inf) -> Scalar:
    """An array that lies above some value."""
    if not known(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or np.any(array <= least) or np.isinf(array).any():
        raise InputError(
            f"{name} must be finite numbers{f' above {max(least, 0):g}' * (least > -np.inf)}, not {value!r}"
        )
    if name in USUAL and array.size and (array.max() < USUAL[name][0] or array.min() > USUAL[name][1]):
        warned([f"{name} is {array.max():g}, which is far from usual: {USUAL[name][2]}"])
    return float(array) if isinstance(value, int | float) else array * 1.0


def _has_gravity_of(body: Body, plate: Plate, tolerance: float = SAME_GRAVITY) -> bool:
    return bool(np.all(abs(plate.surface_gravity / body.plate.surface_gravity - 1) < tolerance))


def _body_under(plate: Plate) -> Body | None:
    """The preset body with the plate's surface gravity. Mars and Mercury differ by 1%, so those must match closely."""
    if not known(plate.surface_gravity):
        return BODIES["earth"]
    for body in BODIES.values():
        if _has_gravity_of(body, plate, 1e-4 if body in (MARS, MERCURY) else SAME_GRAVITY):
            return body
    return None


def with_defaults(options: RheologyOptions, plate: Plate | None = None, body: Body | None = None) -> RheologyOptions:
    """Fill in the options' plate, body and default rocks. `plate` and `body` come from a result or a map."""
    if options.body is not None:
        body = checked_body(options.body)
        if plate is None or not _has_gravity_of(body, plate):
            plate = body.plate
    if options.plate is not None:
        if not isinstance(options.plate, Plate):
            raise InputError(f"plate must be a jaxflex.Plate, not {type(options.plate).__name__}")
        plate = options.plate
        if options.body is None and body is not None and not _has_gravity_of(body, plate):
            body = None
    plate = DEFAULT_PLATE if plate is None else plate
    body = body or _body_under(plate)
    name = body and body.name.lower()
    if name not in ROCKS and options.surface_temperature is None:
        raise InputError("the plate's body is not known: give body, or surface_temperature in K, such as 210 on Mars")
    rocks = ROCKS.get(name or "", ROCKS["earth"])._asdict()
    usual = {key: value for key, value in rocks.items() if isinstance(getattr(options, key), Unstated | None)}
    if body is None and usual and _has_gravity_of(MERCURY, plate, 0.003):
        warned(["the plate has about the gravity of both Mercury and Mars, and took the rocks of Mars: give body"])
    return dataclasses.replace(options, plate=plate, body=body, **usual)


def rheology_of(options: RheologyOptions) -> Rheology:
    """The `Rheology` of options that `with_defaults` has completed."""
    assert options.plate is not None
    if options.curvature is None:
        raise InputError("give the plate's curvature, in 1/m: 1e-8 is a gentle bend, and 1e-6 that at a trench")
    given = vars(options) | {"decoupling": float(options.decoupling)}
    least = dict.fromkeys(POSITIVE, 0.0) | {"heat_production": -1e-30, "curvature": -np.inf, "decoupling": -np.inf}
    numbers: dict[str, Any] = {name: checked_numbers(given[name], name, each) for name, each in least.items()}
    return Rheology(options.plate, _law(options.crust, "crust"), _law(options.mantle, "mantle"), **numbers)


def assumptions(options: RheologyOptions) -> str:
    """Describe, in words, options that `with_defaults` has completed."""

    def words(values: Any, unit: float = 1.0) -> str:
        return " to ".join(dict.fromkeys(f"{end(values) / unit:.3g}" for end in (np.min, np.max)))

    assert options.plate is not None
    crust, mantle = (law if isinstance(law, str) else "your own rock" for law in (options.crust, options.mantle))
    return (
        f"assumed on {getattr(options.body, 'name', 'an unknown body')}: "
        f"{words(options.plate.moho_depth - options.plate.water_depth, 1e3)} km of crust of {crust} over {mantle}, "
        f"conductivities of {words(options.crust_conductivity)} and {words(options.mantle_conductivity)} W/m/K, "
        f"a surface at {words(options.surface_temperature)} K, a strain rate of {words(options.strain_rate)} /s, "
        f"a heat production of {words(options.heat_production)} W/m3, "
        f"and no strength below {words(options.least_stress, 1e6)} MPa"
    )


def sampled(options: RheologyOptions, count: int, rng: np.random.Generator) -> RheologyOptions:
    """Replace each range in the options by values spread evenly through it, in a random order."""
    drawn = {}
    for name in RANGED:
        if np.ndim(given := getattr(options, name)):
            ends = checked_numbers(given, name)
            if ends.shape != (2,) or ends[0] * ends[1] <= 0:
                raise InputError(f"{name} must be one number, or a range (low, high) of one sign, not {given!r}")
            shares = (rng.permutation(count) + 0.5) / count
            is_even = name == "surface_temperature"
            drawn[name] = ends[0] + np.diff(ends) * shares if is_even else ends[0] * (ends[1] / ends[0]) ** shares
    return dataclasses.replace(options, **drawn)
