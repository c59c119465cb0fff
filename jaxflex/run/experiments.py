"""One combination of a study, on the plane or on the sphere: how to draw it, and how to fit it."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, choose
from jaxflex.domains.plane import simulation
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.sphere import simulation as shell
from jaxflex.inference.fitting import derived
from jaxflex.methods.likelihood import sphere_estimator as spherical
from jaxflex.methods.likelihood.estimator import Estimator
from jaxflex.physics.bodies import checked_body
from jaxflex.physics.model import Model

CHUNK_CELLS = 2**20
"""The grid cells that one device simulates at a time, by default."""


def _options(estimator: type) -> tuple[str, ...]:
    own = ("self", "shape", "spacing", "body", "lmax", "gravity_kind", "seed")
    return tuple(name for name in inspect.signature(vars(estimator)["__init__"]).parameters if name not in own)


OPTIONS = _options(Estimator)


class Experiment(NamedTuple):
    """A simulator from a key to two fields, their estimator, the true values, and the draws that a device can hold."""

    simulator: Callable[[jax.Array], Any]
    estimator: Any
    truth: dict[str, Any]
    chunk_size: int


def held(fix: Any, truth: Mapping[str, Any]) -> Any:
    """`fix`, with the true value wherever it says `"truth"`."""
    if not isinstance(fix, Mapping):
        return fix
    return {
        name: truth.get(name, value) if isinstance(value, str) and value == "truth" else value
        for name, value in fix.items()
    }


def _pair(draw: Callable[..., Any], model: Model, truth: Mapping[str, Any], domain: Any, key: jax.Array) -> Any:
    return draw(key, model, truth, domain)[:2]


def _all_true_values(model: Model, truth: Mapping[str, Any]) -> dict[str, Any]:
    plate = model.plate_at(truth)
    values = dict.fromkeys(("moho_depth", "load_depth"), plate.moho_depth)
    values |= dict.fromkeys(("crust_density", "load_density"), plate.crust_density)
    values |= {"gravity_noise": 0.0, "unexpressed_load_ratio": 0.0, **truth}
    return values | {name: function(truth[source]) for name, (source, function, _) in derived(model).items()}


def _fitted(settings: Mapping[str, Any], options: tuple[str, ...], truth: Mapping[str, Any]) -> dict[str, Any]:
    for name in settings:
        choose("a setting of the estimator", name, options)
    return {**settings, "fix": held(settings.get("fix"), truth)}


def on_plane(
    parameters: Mapping[str, Any],
    shape: Any,
    spacing: Any,
    kind: str,
    true: Mapping[str, Any],
    changes: Mapping[str, Any],
) -> Experiment:
    """`true` holds the settings that the simulation and the fit share, and `changes` those of the fit alone."""
    geometry, height = checked_geometry(shape, spacing), as_scalar(true["observation_height"], "observation_height")
    model = Model(true["plate"], kind, height, true["load"], true["response"], math.prod(geometry.spacing))
    truth = model.checked(parameters)
    estimator = Estimator(*geometry, kind, **_fitted({**true, **changes}, OPTIONS, truth))
    simulator = eqx.Partial(_pair, simulation.draw, model, truth, simulation.waves(geometry))
    size = min(max(CHUNK_CELLS // math.prod(geometry.shape), 1), 256)
    return Experiment(simulator, estimator, _all_true_values(model, truth), size)


def on_sphere(
    parameters: Mapping[str, Any], body: Any, lmax: Any, kind: str, true: Mapping[str, Any], changes: Mapping[str, Any]
) -> Experiment:
    body, lmax = checked_body(body), shell.checked_lmax(lmax)
    model = shell.shell_model(
        body, lmax, kind, true["plate"], true["observation_height"], true.get("filter_degree"), true["load"]
    )
    truth = model.checked(parameters)
    fitted = _fitted({**true, **changes}, _options(spherical.Estimator), truth)
    if "cap" not in fitted:
        raise InputError("a study on a sphere needs cap, the angular radius of its window in degrees")
    estimator = spherical.Estimator(body, lmax, gravity_kind=kind, **fitted)
    return Experiment(eqx.Partial(_pair, shell.draw, model, truth, lmax), estimator, _all_true_values(model, truth), 32)
