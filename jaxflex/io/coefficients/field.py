"""The standard form of coefficients: 4-pi normalised, and in m, in mGal or as a potential."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxflex._errors import InputError
from jaxflex.io.units import value_unit


@dataclasses.dataclass(frozen=True, eq=False)
class Coefficients:
    """A field on a sphere.

    Attributes:
        values: (2, L + 1, L + 1) as [cosine or sine, l, m], 4-pi normalised, without the Condon-Shortley phase.
        gm: the GM of a gravitational potential, m^3/s^2; otherwise None.
        radius: the reference radius of a potential, m; otherwise None.
        unit: "m", "mGal", or "1" for a potential.
        unit_stated: False where neither the source nor the caller named a unit, and m was assumed.
        height: the height of gravity in mGal above the mean radius, m.
        errors: the standard error of each of `values`, in the same shape, normalisation and unit, with NaN where one
            is left blank. None if the source gives none, or only zeros.
    """

    values: NDArray[np.float64] = dataclasses.field(repr=False)
    gm: float | None = None
    radius: float | None = None
    unit: str = "m"
    unit_stated: bool = False
    height: float = 0.0
    errors: NDArray[np.float64] | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.errors is not None and not np.nan_to_num(self.errors).any():
            object.__setattr__(self, "errors", None)
        if self.gm is not None or self.radius is not None:
            object.__setattr__(self, "unit", "1")
            object.__setattr__(self, "unit_stated", True)
        elif self.unit != "m":
            object.__setattr__(self, "unit_stated", True)

    @property
    def lmax(self) -> int:
        """The highest degree."""
        return int(self.values.shape[-1]) - 1


def checked(source: Any, label: str, errors: Any = None) -> Coefficients:
    """Float64 copies of an array of coefficients and of its errors."""
    try:
        values = np.asarray(source)
    except ValueError:
        values = np.asarray(None)
    degrees = values.shape[2] if values.ndim == 3 else 0
    if values.dtype.kind not in "iuf" or degrees == 0 or values.shape != (2, degrees, degrees):
        raise InputError(
            f"{label} must be a path, a model's name, a pyshtools object, a global DataArray, or real coefficients of "
            f"shape (2, L + 1, L + 1), not {type(source).__name__} of shape {values.shape}"
        )
    if np.ma.is_masked(source) or not np.isfinite(values).all():
        raise InputError(f"{label} has coefficients that are missing or not finite")
    if np.triu(values, 1).any():
        raise InputError(f"{label} has orders above their degree: the axes must be [cosine or sine, l, m]")
    values = values.astype(np.float64)
    values[1, :, 0] = 0
    if errors is not None:
        if np.shape(errors) != values.shape or np.asarray(errors).dtype.kind not in "iuf":
            raise InputError(f"{label} must have real errors of shape {values.shape}, not {np.shape(errors)}")
        # A change of phase may have given them a sign.
        errors = np.tril(np.abs(errors)).astype(np.float64)
        errors[1, :, 0] = 0
    return Coefficients(values, errors=errors)


def scaled(field: Coefficients, factor: float | NDArray[np.float64]) -> Coefficients:
    """The values and their errors, times one factor or one for each [l, m]."""
    errors = None if field.errors is None else field.errors * np.abs(factor)
    return dataclasses.replace(field, values=field.values * factor, errors=errors)


def in_unit(field: Coefficients, unit: str | None, label: str) -> Coefficients:
    """Coefficients in m or mGal, from ones in any known unit, or in none."""
    if unit is None:
        return field
    base, size = value_unit(unit, label)
    return dataclasses.replace(scaled(field, size), unit=base, unit_stated=True)


def as_potential(field: Coefficients, gm: float, radius: float) -> Coefficients:
    """A gravitational potential. Files leave out C_00, which is 1 by the definition of GM, so it is set in place."""
    field.values[0, 0, 0] = field.values[0, 0, 0] or 1.0
    return dataclasses.replace(field, gm=gm, radius=radius)


def normalised(field: Coefficients, normalisation: str, phase: int, label: str) -> Coefficients:
    """4-pi normalised coefficients, from those of another convention under its name in pyshtools.

    The factors are 1 / sqrt(4 pi) for "ortho", 1 / sqrt(2 l + 1) for "schmidt", and for "unnorm"

        sqrt((l + m)! / ((2 - delta_m0) (2 l + 1) (l - m)!)),

    with the factorials in logarithms, since they overflow long before the root of their ratio does.
    A `phase` of -1 says that the Condon-Shortley factor (-1)^m is included.
    """
    if phase not in (1, -1):
        raise InputError(f"{label} has a csphase of {phase}, and only 1 and -1 are defined")
    order = np.arange(field.lmax + 1.0)
    degree = order[:, None]
    factor = np.where(order % 2, float(phase), 1.0)
    match normalisation.lower():
        case "4pi":
            if phase == 1:
                return field
        case "ortho":
            factor = factor / np.sqrt(4 * np.pi)
        case "schmidt":
            factor = factor / np.sqrt(2 * degree + 1)
        case "unnorm":
            if field.lmax > 140:
                raise InputError(f"{label} is unnormalised, and double precision cannot hold that beyond degree 140")
            log_ratio = special.gammaln(degree + order + 1) - special.gammaln(abs(degree - order) + 1)
            factor = factor * np.exp(log_ratio / 2) / np.sqrt((2 * degree + 1) * np.where(order, 2, 1))
        case _:
            raise InputError(f"{label} has the normalisation {normalisation!r}, not 4pi, ortho, schmidt or unnorm")
    return scaled(field, factor)
