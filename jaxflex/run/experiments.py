"""One combination of a study, on the plane or on the sphere: how to draw it, and how to fit it."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

from jaxtyping import Array, PRNGKeyArray

from jaxflex._arrays import Module
from jaxflex._errors import InputError, choose
from jaxflex._keywords import group_from
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.methods.likelihood.estimator import Estimator, SphereEstimator, problem_of
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.physics.bodies import Body
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.windows.quadrature import Geometry

CHUNK_CELLS = 2**20
"""The grid cells that one device simulates at a time, by default."""
CHUNK_BODIES = 32


class Experiment(Module):
    """A true model with its parameters, and the problem that is fitted to draws from it."""

    model: Model
    truth: dict[str, Any]
    problem: Problem

    def draw(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        fields = self.problem.domain.simulate(key, self.model, self.truth)
        return fields.topography, fields.gravity

    def chunk_size(self) -> int:
        """The draws that a device can hold."""
        domain = self.problem.domain
        return (
            min(max(CHUNK_CELLS // math.prod(domain.shape), 1), 256) if isinstance(domain, Rectangle) else CHUNK_BODIES
        )

    def true_values(self) -> dict[str, Any]:
        """The truth of all that may be reported: a parameter that is not in the true model has its default."""
        on_true_plate = self.model.at(self.model.plate_at(self.truth), self.model.observation_height)
        table = on_true_plate.parameters()
        values = {name: parameter.default for name, parameter in table.items() if parameter.default is not None}
        values |= self.truth
        values |= {name: derived.function(values[derived.source]) for name, derived in self.model.derived().items()}
        for name, parameter in table.items():
            if name in values and (labels := parameter.labels(name)) != [name]:
                values |= zip(labels, values.pop(name), strict=True)
        return values


def held(fix: Any, truth: Values) -> Any:
    """`fix`, with the true value wherever it says `"truth"`."""
    if not isinstance(fix, Mapping):
        return fix
    return {
        name: truth.get(name, value) if isinstance(value, str) and value == "truth" else value
        for name, value in fix.items()
    }


def settings_of(estimator: type) -> list[str]:
    """The arguments of an estimator that a study passes on."""
    of_the_study = ("shape", "spacing", "body", "lmax", "gravity_kind", "seed")
    return [name for name in inspect.signature(estimator).parameters if name not in of_the_study]


def _fitted(estimator: type, world: Mapping[str, Any], changes: Mapping[str, Any], truth: Values) -> dict[str, Any]:
    """The estimator's arguments."""
    for name in [*(name for name in world if name != "gravity_kind"), *changes]:
        choose("a setting of the estimator", name, settings_of(estimator))
    settings = {**world, **changes}
    return settings | {"fix": held(settings.get("fix"), truth)}


def on_plane(
    parameters: Values, geometry: Geometry, world: Mapping[str, Any], changes: Mapping[str, Any]
) -> Experiment:
    """`world` holds the settings that the simulation and the fit share, and `changes` those of the fit alone."""
    physics = group_from(PhysicsOptions, world)
    model = plane_model(geometry, world["gravity_kind"], world["plate"], world["observation_height"], physics)
    truth = model.checked(parameters)
    estimator = Estimator(*geometry, **_fitted(Estimator, world, changes, truth))
    return Experiment(model, truth, problem_of(estimator))


def on_sphere(
    parameters: Values, body: Body, lmax: int, world: Mapping[str, Any], changes: Mapping[str, Any]
) -> Experiment:
    model = shell_model(body, lmax, group_from(ShellOptions, world))
    truth = model.checked(parameters)
    settings = _fitted(SphereEstimator, world, changes, truth)
    if "cap" not in settings:
        raise InputError("a study on a sphere needs cap, the angular radius of its window in degrees")
    return Experiment(model, truth, problem_of(SphereEstimator(body, lmax, **settings)))
