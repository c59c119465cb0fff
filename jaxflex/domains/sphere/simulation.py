"""The model on a sphere, and draws from it.

Its spectrum is a density, as on the plane: a 4-pi-normalised coefficient has pi / radius^2 times that variance.
Gravity is the radial attraction at the mean radius plus the observation height.
"""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxflex._arrays import Scalar, as_count, as_scalar, cast, exact_products, refuse_forked
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords, with_keywords
from jaxflex.domains.deviates import noise
from jaxflex.domains.simulation import USUAL_LOADS, Simulation, amplitudes_of, fields_of, source_keys
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.departures import suited_to
from jaxflex.physics.erosion import check_simulated, erosion_of
from jaxflex.physics.gravity import Observer
from jaxflex.physics.loads import RATIO_DEGREE, BuriedLoad, DenseSurfaceLoad, SubsurfaceLoad
from jaxflex.physics.matrices import total
from jaxflex.physics.model import Model, Sources, second_field, usual_loads
from jaxflex.physics.observables import GravityWithErrors, MohoRelief, Observable, Topography
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import Plate
from jaxflex.physics.shell import ChordalMatern, LegendreMatern, SelfGravitation, ThinShell
from jaxflex.physics.spectra import SurfaceSpectrum
from jaxflex.windows.harmonics import present

HIGHEST_DEGREE = 360
LOWEST_DEGREE = 3
"""The lowest degree that is fitted. Lower ones hold the body's size, centre and flattening, which are not loads."""


class ShellOptions(Keywords):
    """The keywords of the physical model on a sphere.

    Args:
        gravity_kind: `"free-air"` or `"bouguer"` (radial gravity in mGal at the mean radius plus
            `observation_height`), or `"moho-relief"` (m).
        plate: the body's own by default.
        observation_height: the height of the gravity above the mean radius, m.
        filter_degree: where the continuation filter that made the Moho relief is 1/2. None for no filter.
        load: `"chordal"` or `"legendre"`, the two Matern spectra.
        extra_loads: further buried loads, as instances of `jaxflex.physics.BuriedLoad`.
        self_gravitation: whether loads weigh less for the geoid that they raise. By default they do under the flexible
            model.
        gravity_errors: the error of one coefficient of the gravity in each degree from 0 to `lmax`, in mGal.
        erosion: as on the plane.
    """

    gravity_kind: str
    plate: Plate | None = None
    observation_height: Scalar = 0.0
    filter_degree: float | None = None
    load: str = "chordal"
    extra_loads: Sequence[BuriedLoad] = ()
    self_gravitation: bool | None = None
    gravity_errors: Any = None
    erosion: str | Scalar = "none"


def checked_lmax(lmax: Any) -> int:
    if as_count(lmax, "lmax", LOWEST_DEGREE) > HIGHEST_DEGREE:
        raise InputError(f"lmax may be up to {HIGHEST_DEGREE}, not {lmax}")
    return int(lmax)


def _with_errors(options: ShellOptions, lmax: int, radius: float) -> Observable:
    errors = np.array(options.gravity_errors, float)
    if options.gravity_kind == "moho-relief":
        raise InputError("gravity_errors are those of gravity, and cannot be used with Moho relief")
    if errors.shape != (lmax + 1,) or not np.all(np.isfinite(errors) & (errors >= 0)):
        raise InputError(f"gravity_errors must be {lmax + 1} finite numbers that are not negative, one for each degree")
    return GravityWithErrors(second_field(options.gravity_kind), errors, radius)


def _second_field(options: ShellOptions, lmax: int, radius: float) -> Observable:
    if options.filter_degree is None and options.gravity_errors is None:
        return second_field(options.gravity_kind)
    if options.gravity_errors is not None:
        return _with_errors(options, lmax, radius)
    if options.gravity_kind != "moho-relief":
        raise InputError("filter_degree describes how Moho relief was made; gravity is fitted without a filter")
    if (degree := as_scalar(options.filter_degree, "filter_degree")) <= 0:
        raise InputError(f"filter_degree must be positive, not {degree:g}")
    return MohoRelief(degree)


def shell_model(body: Body, lmax: int, options: ShellOptions) -> Model:
    """The model of Thor (2016): a thin shell, whose surface load may have a density of its own."""
    refuse_forked()
    choose("load", options.load, ("chordal", "legendre"))
    radius = body.radius
    shape = ChordalMatern(radius, lmax) if options.load == "chordal" else LegendreMatern(radius)
    return Model(
        plate=body.plate if options.plate is None else options.plate,
        response=ThinShell(radius),
        surface_spectrum=SurfaceSpectrum(shape, math.pi * radius / lmax, 2 * radius),
        loads=usual_loads(DenseSurfaceLoad(), SubsurfaceLoad((RATIO_DEGREE + 0.5) / radius), options.extra_loads),
        observables=(Topography(), _second_field(options, lmax, radius)),
        observer=Observer(as_scalar(options.observation_height, "observation_height"), radius),
        self_gravitation=SelfGravitation(radius) if options.self_gravitation else None,
        erosion=erosion_of(options.erosion),
    )


@eqx.filter_jit
@exact_products
def draw(key: PRNGKeyArray, model: Model, parameters: Values, lmax: int) -> Simulation:
    radius: Scalar = model.observer.radius
    dtype = jnp.result_type(radius)
    k = (jnp.arange(lmax + 1, dtype=dtype) + 0.5) / radius
    kept = present(lmax)
    kept[:, :2] = False
    keys = source_keys(jax.random.split(key, USUAL_LOADS), model)
    deviates = [jnp.where(kept, noise(each, kept.shape, dtype), 0) for each in keys]
    amplitudes = amplitudes_of(model, k, parameters, model.surface_spectrum(k, parameters))
    to_coefficient = math.sqrt(math.pi) / radius

    def synthesise(gains: Sources) -> Array:
        return total(deviates[i] * (to_coefficient * amplitudes[i] * gain)[None, :, None] for i, gain in gains.items())

    fields = fields_of(model, k, parameters, synthesise)
    if (density := model.observables[1].noise_spectrum(k, parameters)) is None:
        return fields
    errors = jnp.where(kept, noise(jax.random.fold_in(key, len(keys) - 1), kept.shape, dtype), 0)
    return fields._replace(gravity=fields.gravity + errors * (to_coefficient * jnp.sqrt(density))[None, :, None])


@with_keywords
def simulate(key: PRNGKeyArray, parameters: Values, *, body: Body | str, lmax: int, shell: ShellOptions) -> Simulation:
    """Draw a whole body, as 4-pi-normalised coefficients of shape (2, lmax + 1, lmax + 1) from degree 2 up.

    The body is a thin elastic shell under Gaussian loads (Thor 2016). Relief is in m, and gravity in mGal.

    Args:
        key: a JAX random key.
        parameters: the true values, as for `jaxflex.simulate`.
        body: a `Body`, or the name of a preset.
        lmax: the highest degree, up to 360.

    Examples:
        >>> mars = jf.sphere.simulate(key, truth, body="mars", lmax=60, gravity_kind="bouguer")
        >>> mars.topography.shape
        (2, 61, 61)
    """
    check_simulated(shell.erosion)
    lmax = checked_lmax(lmax)
    model = shell_model(checked_body(body), lmax, shell)
    circumference = 2 * math.pi * checked_body(body).radius
    model = suited_to(model, parameters, circumference / (lmax + 0.5), circumference / (LOWEST_DEGREE + 0.5))
    if shell.gravity_errors is None and "rigidity" in parameters:  # An estimate, of gravity whose errors are not given.
        parameters = {name: value for name, value in parameters.items() if name != "gravity_error_scale"}
    return draw(key, *cast((model, model.checked(parameters)), jnp.result_type(float)), lmax)
