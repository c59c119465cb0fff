"""One combination of a study, on the plane or on the sphere: how to draw it, and how to fit it."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxflex._arrays import Module
from jaxflex._errors import InputError, choose
from jaxflex._keywords import group_from
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model, simulated
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.methods.likelihood.estimator import Estimator, SphereEstimator, problem_of
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.physics.anisotropy import POLAR_NAMES, Orthotropic
from jaxflex.physics.bodies import Body
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.windows.quadrature import Geometry

CHUNK_CELLS = 2**20
"""The grid cells that one device simulates at a time, by default."""
CHUNK_BODIES = 32
MOST_DRAWS = 4096
"""The most in one chunk of an accelerator."""


class Experiment(Module):
    """A true model with its parameters, and the problem that is fitted to draws from it."""

    model: Model
    truth: dict[str, Any]
    problem: Problem

    def draw(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        fields = self.problem.domain.simulate(key, self.model, self.truth)
        return fields.topography, fields.gravity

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


class OwnExperiment(NamedTuple):
    """A simulator of the user's with its true values, and the problem that is fitted to its draws."""

    simulator: Callable[..., Any]
    truth: dict[str, Any]
    problem: Problem

    def draw(self, key: PRNGKeyArray) -> np.ndarray:
        """The topography and the gravity. A simulator that has a second argument gets the true values there."""
        arguments = inspect.signature(self.simulator).parameters.values()
        required = [
            each for each in arguments if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        ]
        drawn = self.simulator(key, dict(self.truth)) if len(required) > 1 else self.simulator(key)
        shape = self.problem.domain.shape
        if not hasattr(drawn, "__len__") or [np.shape(field) for field in drawn[:2]] != [shape, shape]:
            raise InputError(f"the simulator must return the topography and the gravity, each of shape {shape}")
        return np.array(drawn[:2], float)

    def true_values(self) -> dict[str, Any]:
        derived = self.problem.model.derived().items()
        return self.truth | {
            name: each.function(self.truth[each.source]) for name, each in derived if each.source in self.truth
        }


def chunk_size_of(problem: Problem) -> int:
    """The draws that a device can hold."""
    if not isinstance(problem.domain, Rectangle):
        return CHUNK_BODIES
    on_cpu = min(max(CHUNK_CELLS // math.prod(problem.domain.shape), 1), 256)
    return max(on_cpu, min(problem.batch_size(), MOST_DRAWS))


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


def experiment_of(
    parameters: Values,
    place: Geometry | tuple[Body, int],
    world: Mapping[str, Any],
    changes: Mapping[str, Any],
    simulator: Callable[..., Any] | None,
    anisotropy: bool | None = None,
) -> Experiment | OwnExperiment:
    """One combination, on a grid or on a body to some degree.

    `world` holds the settings that the simulation and the fit share, and `changes` those of the fit alone.
    `anisotropy` is as in `jaxflex.study`.
    """
    estimator: Any
    if isinstance(place, Geometry):
        physics = group_from(PhysicsOptions, world)
        model = plane_model(place, world["gravity_kind"], world["plate"], world["observation_height"], physics)
        estimator = Estimator
        if anisotropy or (anisotropy is None and parameters.keys() & POLAR_NAMES):
            changes = {**changes, "response": Orthotropic(changes.get("response", physics.response))}
        if simulator is None:
            model, parameters = simulated(model, parameters)
    else:
        if anisotropy:
            raise InputError("there is no test of anisotropy on a sphere")
        if "cap" not in {**world, **changes}:
            raise InputError("a study on a sphere needs cap, the angular radius of its window in degrees")
        model = shell_model(*place, group_from(ShellOptions, world))
        estimator = SphereEstimator
    truth = model.checked(parameters) if simulator is None else dict(parameters)
    problem = problem_of(estimator(*place, **_fitted(estimator, world, changes, truth)))
    return Experiment(model, truth, problem) if simulator is None else OwnExperiment(simulator, truth, problem)
