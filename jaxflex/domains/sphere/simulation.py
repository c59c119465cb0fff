"""The shell model from a user's arguments, and draws from it."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxflex._arrays import Scalar, as_count, as_scalar, cast
from jaxflex._errors import InputError, choose
from jaxflex.domains.plane.simulation import Simulation, fields_of, noise
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.parameters import Parameters
from jaxflex.physics.plate import Plate
from jaxflex.physics.shell import ChordalMatern, LegendreMatern, ShellModel, ThinShell
from jaxflex.windows.harmonics import present

HIGHEST_DEGREE = 360
LOWEST_DEGREE = 3
"""Lower degrees hold the body's size, centre and flattening, which are not loads."""


def checked_lmax(lmax: Any) -> int:
    if as_count(lmax, "lmax", LOWEST_DEGREE) > HIGHEST_DEGREE:
        raise InputError(f"lmax may be up to {HIGHEST_DEGREE}, not {lmax}")
    return int(lmax)


def shell_model(
    body: Body, lmax: int, kind: str, plate: Plate | None, height: Scalar, filter_degree: float | None, load: str
) -> ShellModel:
    choose("load", load, ("chordal", "legendre"))
    if filter_degree is not None:
        if kind != "moho-relief":
            raise InputError("filter_degree describes how Moho relief was made; gravity is fitted without a filter")
        if (filter_degree := as_scalar(filter_degree, "filter_degree")) <= 0:
            raise InputError(f"filter_degree must be positive, not {filter_degree:g}")
    return ShellModel(
        plate=body.plate if plate is None else plate,
        gravity_kind=kind,
        observation_height=as_scalar(height, "observation_height"),
        load=ChordalMatern(body.radius, lmax) if load == "chordal" else LegendreMatern(body.radius),
        response=ThinShell(body.radius),
        radius=body.radius,
        filter_degree=filter_degree,
    )


@eqx.filter_jit
def draw(key: PRNGKeyArray, model: ShellModel, parameters: Parameters, lmax: int) -> Simulation:
    dtype = jnp.result_type(model.radius)
    k, kept = (jnp.arange(lmax + 1, dtype=dtype) + 0.5) / model.radius, present(lmax)
    kept[:, :2] = False
    deviates = [jnp.where(kept, noise(each, kept.shape, dtype), 0) for each in jax.random.split(key, 3)]
    amplitude = jnp.sqrt(model.load_spectrum(k, parameters) * math.pi) / model.radius

    def field(*gains: Array) -> Array:
        terms = [z * (amplitude * gain)[None, :, None] for z, gain in zip(deviates, gains, strict=False)]
        return sum(terms[1:], terms[0])

    return fields_of(model, k, parameters, field)


def simulate(
    key: PRNGKeyArray,
    parameters: Parameters,
    *,
    body: Body | str,
    lmax: int,
    gravity_kind: str,
    plate: Plate | None = None,
    observation_height: Scalar = 0.0,
    filter_degree: float | None = None,
    load: str = "chordal",
) -> Simulation:
    """Draw a whole body, as 4-pi-normalised coefficients of shape (2, lmax + 1, lmax + 1) from degree 2 up.

    The arguments are those of `jaxflex.simulate` and of `Estimator`.
    """
    lmax = checked_lmax(lmax)
    model = shell_model(checked_body(body), lmax, gravity_kind, plate, observation_height, filter_degree, load)
    return draw(key, *cast((model, model.checked(parameters)), jnp.result_type(float)), lmax)
