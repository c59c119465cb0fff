"""Erosion and sedimentation, which remove part of the topography that a buried load produces by flexure.

The mass that they move is a surface load, which bends the plate again. The buried load stays, so the gravity loses
coherence with the topography, and Te is overestimated (McKenzie 2003; Kirby & Swain 2009).
"""

import math
from typing import Any

from jaxflex._arrays import Array, Module, Scalar, as_scalar, known
from jaxflex._errors import InputError
from jaxflex.physics.column import Column
from jaxflex.physics.parameters import Unknown, Values


class Erosion(Module):
    """An erosion model. The fraction of flexural topography that remains is (1 - share) / (1 + (k length / 2 pi)^2).

    Attributes:
        share: the fraction that is removed at every wavelength.
        length: the wavelength, in m, below which diffusion removes the rest too.
    """

    share: Scalar = 0.0
    length: Scalar = 0.0

    def removed(self, k: Array, parameters: Values) -> Array:
        return 1 - (1 - parameters.get("erosion", self.share)) / (1 + (k * self.length / (2 * math.pi)) ** 2)

    def parameters(self) -> dict[str, Unknown]:
        return {}


class FittedErosion(Erosion):
    """An erosion model whose eroded fraction is a free parameter, with a uniform prior."""

    def parameters(self) -> dict[str, Unknown]:
        return {"erosion": Unknown(0.5, 0.0, 1.0, "linear", 0.3)}


def worn(column: Column, surface_load: Column, share: Scalar) -> Column:
    """Return an equilibrium column plus the surface load that removes the fraction `share` of its topography."""
    cancelling = -column.surface / surface_load.surface
    if_level = column.moho + cancelling * surface_load.moho
    levelled = column.levelled + share * (if_level - column.levelled)
    return column.plus(surface_load, share * cancelling)._replace(levelled=levelled)


def is_unknown(erosion: Any) -> bool:
    return isinstance(erosion, str) and erosion == "unknown"


def erosion_of(given: Any) -> Erosion | None:
    """The erosion model that the keyword `erosion` names. None for "none", and for "unknown", which a fit sums over."""
    if isinstance(given, str) and given in ("none", "unknown"):
        return None
    if isinstance(given, str | bool | None) or (known(given) and not 0 <= as_scalar(given, "erosion") <= 1):
        raise InputError(f"erosion must be 'none', 'unknown', or a share from 0 to 1, not {given!r}")
    return Erosion(as_scalar(given, "erosion"))


def check_simulated(erosion: Any) -> None:
    if is_unknown(erosion):
        raise InputError("a simulation needs to know its erosion: give 'none', or a share from 0 to 1")
