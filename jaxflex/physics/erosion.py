"""Erosion and sediment, which take away the topography that a buried load's bend would show.

What they move is a surface load, which bends the plate again. The buried load stays, so the gravity loses its coherence
with the topography, and that reads as strength (McKenzie 2003; Kirby & Swain 2009).
"""

import math
from typing import Any

from jaxflex._arrays import Array, Module, Scalar, as_scalar, known
from jaxflex._errors import InputError
from jaxflex.physics.column import Column
from jaxflex.physics.parameters import Unknown, Values


class Erosion(Module):
    """A history. Of a bend's topography it leaves (1 - share) / (1 + (k length / 2 pi)^2).

    Attributes:
        share: what is lost at every wavelength.
        length: the wavelength, in m, below which diffusion has taken the rest too.
    """

    share: Scalar = 0.0
    length: Scalar = 0.0

    def removed(self, k: Array, parameters: Values) -> Array:
        return 1 - (1 - parameters.get("erosion", self.share)) / (1 + (k * self.length / (2 * math.pi)) ** 2)

    def parameters(self) -> dict[str, Unknown]:
        return {}


class FittedErosion(Erosion):
    """One whose share is a parameter, with an even prior."""

    def parameters(self) -> dict[str, Unknown]:
        return {"erosion": Unknown(0.5, 0.0, 1.0, "linear", 0.3)}


def worn(column: Column, surface_load: Column, share: Scalar) -> Column:
    """A column at rest, under as much of a surface load as takes away a share of its topography."""
    cancelling = -column.surface / surface_load.surface
    if_level = column.moho + cancelling * surface_load.moho
    levelled = column.levelled + share * (if_level - column.levelled)
    return column.plus(surface_load, share * cancelling)._replace(levelled=levelled)


def is_unknown(erosion: Any) -> bool:
    return isinstance(erosion, str) and erosion == "unknown"


def erosion_of(given: Any) -> Erosion | None:
    """The history that the keyword `erosion` names. A fit that is to sum over histories starts from fresh ground."""
    if isinstance(given, str) and given in ("none", "unknown"):
        return None
    if isinstance(given, str | bool | None) or (known(given) and not 0 <= as_scalar(given, "erosion") <= 1):
        raise InputError(f"erosion must be 'none', 'unknown', or a share from 0 to 1, not {given!r}")
    return Erosion(as_scalar(given, "erosion"))


def check_simulated(erosion: Any) -> None:
    if is_unknown(erosion):
        raise InputError("a simulation needs to know its erosion: give 'none', or a share from 0 to 1")
