"""From the coefficients of a body's shape and gravity to relief in m and radial gravity in mGal, with their checks."""

import dataclasses

import numpy as np

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.domains.sphere.relief import Field, resized
from jaxflex.domains.sphere.simulation import LOWEST_DEGREE
from jaxflex.io.coefficients import Coefficients
from jaxflex.physics.bodies import Body
from jaxflex.physics.gravity import SLAB

GRAVITY_UNITS = {"observed": ("1",), "free-air": ("mGal", "1"), "bouguer": ("mGal", "1"), "moho-relief": ("m",)}
"""The units that each kind of gravity may have. The PDS and pyshtools also store anomalies as potentials."""
MISMATCH = 0.03
"""By how much, as a fraction, a radius or GM may differ from the body's."""
_CONTENTS = {"1": "a gravitational potential", "mGal": "gravity in mGal", "m": "lengths"}
_SWAPPED = "are shape and gravity swapped?"
_MGAL_PER_SI = 1e5


def mean_radius(shape: Coefficients, body: Body, notes: list[str]) -> float:
    """The mean radius of the surface in m, from a shape that holds either radii or heights."""
    mean = float(shape.values[0, 0, 0])
    if shape.unit != "m":
        raise InputError(f"shape holds {_CONTENTS.get(shape.unit, shape.unit)}, not lengths: {_SWAPPED}")
    if not shape.unit_stated:
        if _like_a_potential(shape.values):
            raise InputError(f"shape has 1 in degree 0, like a gravitational potential: {_SWAPPED}")
        if _is_near(mean * 1e3, body.radius):
            raise InputError(
                f"shape states no unit, and its mean of {mean:g} may be a radius in km or a height in m: "
                "state it with topography_unit"
            )
    taken = f"shape to degree {shape.lmax}" + ("" if shape.unit_stated else ", taken to be in m")
    if _is_near(mean, body.radius):
        notes.append(f"{taken}: relief about its mean radius of {mean / 1e3:.3f} km")
        return mean
    if _holds_heights(shape, body):
        notes.append(f"{taken}: heights above a sphere of {body.radius / 1e3:.3f} km, less their mean of {mean:.0f} m")
        return body.radius + mean
    raise InputError(
        f"shape has a mean radius of {mean / 1e3:.6g} km, but the radius of {body.name} is "
        f"{body.radius / 1e3:.6g} km: check body and topography_unit"
    )


def lacks_flattening(shape: Coefficients, potential: Coefficients, body: Body) -> bool:
    """Whether heights seem to be measured from the geoid: a true surface follows at least the geoid's flattening.

    By Bruns's formula, the geoid's height in degree 2 and order 0 is R C_20.
    """
    geoid = potential.values[0, 2, 0] * body.radius
    return bool(_holds_heights(shape, body) and geoid < -100 and shape.values[0, 2, 0] > geoid / 2)


def gravity_field(gravity: Coefficients, kind: str, body: Body, lmax: int, notes: list[str]) -> Field:
    """Radial gravity in mGal at the body's radius, or the Moho's relief in m, to degree `lmax`."""
    if gravity.unit_stated and gravity.unit not in GRAVITY_UNITS[kind]:
        suited = " or ".join(repr(name) for name, units in GRAVITY_UNITS.items() if gravity.unit in units) or "none"
        raise InputError(
            f"gravity holds {_CONTENTS.get(gravity.unit, gravity.unit)}, which suits gravity_kind {suited} and "
            f"not {kind!r}" + (f": {_SWAPPED}" if gravity.unit == "m" else "")
        )
    values = resized(gravity.values, lmax)
    if kind == "moho-relief":
        notes.append(f"Moho relief in m to degree {lmax}, less its mean")
        return values
    if _is_near(values[0, 0, 0], body.radius):
        raise InputError(f"gravity has the body's radius in degree 0: {_SWAPPED}")
    if _is_potential(gravity, kind):
        if kind != "observed":
            notes.append(f"took gravity as the potential of the {kind} anomaly")
        return _from_potential(values, gravity, body, notes)

    lowered = f", continued down from a height of {gravity.height:g} m" if gravity.height else ""
    notes.append(f"{kind} gravity in mGal to degree {lmax}, less its mean{lowered}")
    # Outside the masses, radial gravity of degree l falls as r^-(l + 2).
    degree = np.arange(lmax + 1.0)[:, None]
    return values * (1 + gravity.height / body.radius) ** (degree + 2)


def gravity_errors(gravity: Coefficients, kind: str, body: Body, lmax: int) -> np.ndarray | None:
    """The root mean square error of a coefficient of `gravity_field` in each degree, if the source states errors."""
    if gravity.errors is None or kind == "moho-relief":
        return None
    errors = np.nan_to_num(gravity.errors)
    errors[0, 0, 0] = 0
    unit = "1" if _is_potential(gravity, kind) else "mGal"
    in_mgal = gravity_field(dataclasses.replace(gravity, values=errors, unit=unit), kind, body, lmax, [])
    return np.sqrt(np.sum(in_mgal**2, axis=(0, 2)) / (2 * np.arange(lmax + 1) + 1))


def resolved_degree(field: Field, errors: np.ndarray) -> int:
    """The last degree before the errors reach half the amplitude of the field, each taken over five degrees.

    Beyond it, the constraint that steadies a published model shrinks its coefficients by more than a fifth.
    """
    degree = np.arange(len(errors))
    power = np.sum(field**2, axis=(0, 2)) / (2 * degree + 1)
    # Powers fall steeply, so each counts relative to the errors of its own degree.
    margin = np.convolve(np.pad(power / np.maximum(errors, 1e-30) ** 2, 2, "edge"), np.ones(5) / 5, "valid")
    lost = np.flatnonzero((margin < 4) & (degree > LOWEST_DEGREE))
    return int(lost[0] - 1 if lost.size else degree[-1])


def wrong_kind(relief: Field, gravity: Field, kind: str, density: float, highest: int) -> str | None:
    """A warning about a Bouguer anomaly under the name of unreduced gravity, or the reverse.

    A shell holds up short waves of relief, so their admittance nears the slab's, 2 pi G rho, until gravity is reduced.
    It is judged by its median over the upper half of the degrees up to `highest`. Gravity over compensated relief,
    as the Earth's, has a low admittance too, but it keeps a correlation of about 0.6.
    """
    band = slice(max(highest // 2, 10), highest + 1)
    products = (relief * relief, relief * gravity, gravity * gravity)
    heights, cross, anomalies = (each[:, band].sum(axis=(0, 2)) for each in products)
    if kind == "moho-relief" or heights.size < 10 or not (heights.all() and anomalies.all() and density > 0):
        return None
    admittance = np.median(cross / heights) / (SLAB * density)
    correlation = np.median(cross / np.sqrt(heights * anomalies))
    amplitude = np.median(np.sqrt(anomalies / heights)) / (SLAB * density)
    if kind == "bouguer" and 0.2 < admittance < 2 and correlation > 0.4:
        return (
            "gravity follows the shape, as it does before a Bouguer correction: "
            "is its kind 'observed' or 'free-air', and not 'bouguer'?"
        )
    if kind != "bouguer" and admittance < 0.1 and (correlation < -0.15 or (correlation < 0.3 and amplitude < 0.5)):
        return (
            "gravity lacks the attraction of the relief, so it looks like a Bouguer anomaly, "
            "which would be reduced twice: "
            "if it is one, give gravity_kind='bouguer' (--gravity-kind bouguer)"
        )
    return None


def _is_potential(gravity: Coefficients, kind: str) -> bool:
    """Whether coefficients are a potential. With no unit their size tells: 100 mGal has Stokes coefficients of 1e-4."""
    if kind == "observed" or gravity.unit_stated:
        return kind == "observed" or gravity.unit == "1"
    return _like_a_potential(gravity.values) or bool(0 < abs(gravity.values).max() < 0.01)


def _from_potential(values: Field, potential: Coefficients, body: Body, notes: list[str]) -> Field:
    """Radial gravity at the body's radius R, from Stokes coefficients C_lm that refer to the radius r0.

    The potential is U = GM/r sum (r0/r)^l C_lm Y_lm, so the attraction -dU/dr at r = R has the coefficients

        g_lm = GM / R^2 (l + 1) (r0 / R)^l C_lm.
    """
    largest = abs(values).max()
    if largest > 1 + MISMATCH:
        raise InputError(
            f"gravity has a coefficient of {largest:.4g}, and those of a potential are at most 1: "
            f"set gravity_kind if it is in mGal or m, or {_SWAPPED}"
        )
    gm = body.gm if potential.gm is None else as_scalar(potential.gm, "gm")
    radius = body.radius if potential.radius is None else as_scalar(potential.radius, "radius")
    for name, own, expected in (("reference radius", radius, body.radius), ("GM", gm, body.gm)):
        if abs(own / expected - 1) > MISMATCH:
            raise InputError(
                f"gravity has a {name} of {own:.6g}, but that of {body.name} is {expected:.6g} (SI): check body"
            )
    lmax = values.shape[-1] - 1
    notes.append(
        f"potential to degree {lmax}, with {'the body' if potential.gm is None else 'the model'}'s GM of "
        f"{gm:.7g} m3/s2 and radius of {radius / 1e3:.3f} km, as radial gravity at {body.radius / 1e3:.3f} km"
    )
    degree = np.arange(lmax + 1.0)[:, None]
    return values * (_MGAL_PER_SI * gm / body.radius**2 * (degree + 1) * (radius / body.radius) ** degree)


def _is_near(value: float, expected: float) -> bool:
    return abs(value / expected - 1) < MISMATCH


def _holds_heights(shape: Coefficients, body: Body) -> bool:
    return abs(shape.values[0, 0, 0]) < MISMATCH * body.radius


def _like_a_potential(values: Field) -> bool:
    return values[0, 0, 0] == 1 and abs(values[:, 1:]).max() < 0.1
