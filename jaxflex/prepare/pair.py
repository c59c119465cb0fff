"""One window, ready to fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxflex._arrays import as_scalar
from jaxflex.domains.plane.rectangle import MOHO_DEPTHS
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.grids import Values


@dataclass(frozen=True, eq=False)
class Pair:
    """Topography and gravity on the same nodes, indexed `[y, x]`. NaN marks a missing cell.

    Attributes:
        topography: m. Under water or ice, the height that has the same weight under the plate's surface contrast.
        gravity: mGal, or m for Moho relief.
        spacing: (dy, dx), m.
        y: the rows' coordinates, ascending, m. A window that was resampled has its centre at zero.
        x: the columns' coordinates, likewise.
        notes: the steps that were taken, the survey's first.
        plate: this window's constants.
        observation_height: the gravity's mean height above sea level, m.
        resolved_wavelength: the shortest that the source and the resampling leave intact, m; 0 if none is known.
        proportional: whether the gravity, as given, was only a multiple of the topography. Such fields have a
            singular spectral matrix, and so no likelihood.
        left_out: the cells of a margin that were blanked, if any were.
    """

    topography: Values
    gravity: Values
    spacing: tuple[float, float]
    y: Values
    x: Values
    notes: tuple[str, ...] = ()
    plate: Plate = DEFAULT_PLATE
    observation_height: float = 0.0
    resolved_wavelength: float = 0.0
    proportional: bool = False
    left_out: Any = None

    def coverage(self) -> float:
        """The share of its cells for which the grids had data."""
        present = np.isfinite(self.topography + self.gravity)
        return float(np.mean(present if self.left_out is None else present | self.left_out))

    def default_min_wavelength(self, gravity_kind: str, fix: Mapping[str, float] | None = None) -> float:
        """The estimator's default, in m, or the resolved wavelength if that is longer."""
        if gravity_kind == "moho-relief":
            return self.resolved_wavelength
        depth = self.plate.moho_depth
        if isinstance(fix, Mapping) and "moho_depth" in fix:
            depth = as_scalar(fix["moho_depth"], "moho_depth")
        return max(MOHO_DEPTHS * depth, self.resolved_wavelength)
