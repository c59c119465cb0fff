"""The one form in which coefficients are handed on: 4-pi normalised, in m, in mGal or as a potential."""

import dataclasses
from pathlib import Path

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
        gm: of a gravitational potential, m^3/s^2; otherwise None.
        radius: the reference radius of a potential, m; otherwise None.
        unit: "m", "mGal", or "1" for a potential.
        unit_stated: False where neither the source nor the caller named a unit, and m was assumed.
        height: of gravity in mGal above the mean radius, m.
    """

    values: NDArray[np.float64] = dataclasses.field(repr=False)
    gm: float | None = None
    radius: float | None = None
    unit: str = "m"
    unit_stated: bool = False
    height: float = 0.0

    def __post_init__(self) -> None:
        if self.gm is not None or self.radius is not None:
            object.__setattr__(self, "unit", "1")
            object.__setattr__(self, "unit_stated", True)
        elif self.unit != "m":
            object.__setattr__(self, "unit_stated", True)

    @property
    def lmax(self) -> int:
        """The highest degree."""
        return int(self.values.shape[-1]) - 1


def in_unit(values: NDArray[np.float64], unit: str | None, label: str) -> Coefficients:
    """Coefficients in m or mGal, from values in any known unit, or in none."""
    if unit is None:
        return Coefficients(values)
    base, size = value_unit(unit, label)
    return Coefficients(values * size, unit=base, unit_stated=True)


def as_potential(values: NDArray[np.float64], gm: float, radius: float, normalised: bool, path: Path) -> Coefficients:
    """A gravitational potential, from a reader's own array. Files leave out C_00, which is 1 by the definition of GM.

    Unnormalised coefficients are multiplied by

        sqrt((l + m)! / ((2 - delta_m0) (2 l + 1) (l - m)!)),

    with the factorials in logarithms, since they overflow long before the root of their ratio does.
    """
    if not normalised:
        if values.shape[-1] > 141:
            raise InputError(f"{path} is unnormalised, and double precision cannot hold that beyond degree 140")
        degree, order = np.tril_indices(values.shape[-1])
        log_ratio = special.gammaln(degree + order + 1) - special.gammaln(degree - order + 1)
        values[:, degree, order] *= np.exp(log_ratio / 2) / np.sqrt((2 * degree + 1) * np.where(order, 2, 1))
    values[0, 0, 0] = values[0, 0, 0] or 1.0
    return Coefficients(values, gm, radius)
