"""Which doubts a survey raises about its whole grids, and which about each window."""

import numpy as np
import xarray as xr

from jaxflex._notes import warned
from jaxflex.io.axes import step
from jaxflex.io.standard import is_geographic
from jaxflex.prepare import lengths, plausibility, slips
from jaxflex.prepare.grids import Values, axes_of
from jaxflex.prepare.options import SurveyOptions

DEGREE = 111e3
"""In m, near enough to tell short waves from long ones."""


class Doubts:
    """Warns of likely slips in a survey's input, and adds each warning to the notes. It changes no value.

    Args:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes, without normal gravity.
        options: what the grids are said to hold.
    """

    def __init__(self, topography: xr.DataArray, gravity: xr.DataArray, options: SurveyOptions) -> None:
        self._options = options
        self._geographic = is_geographic(topography)
        self._dry_land = _taken_as_dry_land(topography, options)
        self.has_datum = False
        self._of_grids: list[str] = []
        if options.gravity_kind == "moho-relief":
            return
        heights, anomalies = plausibility.sample(topography.values, gravity.values)
        self.has_datum = plausibility.has_datum(heights)
        self._of_grids += plausibility.unit_doubts(heights, anomalies, options.gravity_kind)
        # A multiple of the topography is refused later, and under its own name.
        if not (self._of_grids or plausibility.proportional(topography.values, gravity.values)):
            claim = self._claim(gravity, self.has_datum or plausibility.has_datum(anomalies))
            if slip := slips.likely_slip(topography.values, gravity.values, _rough_spacing(topography), claim):
                self._of_grids.append(slip)

    def _claim(self, gravity: xr.DataArray, has_level: bool) -> slips.Claim:
        options = self._options
        on_earth = abs(float(options.plate.surface_gravity) - 9.8) < 0.3
        return slips.Claim(
            bouguer=options.gravity_kind == "bouguer",
            plate=options.plate,
            ocean=bool(options.ocean),
            height=float(gravity["height"].mean()) if "height" in gravity.coords else 0.0,
            earthly=on_earth and (has_level or self._geographic),
        )

    def of_grids(self, notes: list[str]) -> None:
        """Give notice of doubts about the whole grids."""
        notes += warned([*self._of_grids, *lengths.height_doubts(self._options.observation_height)])

    def of_window(self, surface: Values, gravity: Values, notes: list[str]) -> None:
        """Give notice of doubts that rest on the level of the ground, which a simulation does not have."""
        if not self.has_datum:
            return
        heights, anomalies = plausibility.sample(surface, gravity)
        if not heights.size:
            return
        # A slip in the whole grids would show here again, under a wrong name.
        if not self._of_grids:
            notes += warned(plausibility.kind_doubts(heights, anomalies, self._options.gravity_kind))
        if self._dry_land:
            notes += warned(plausibility.sea_doubts(heights, self._geographic))


def _rough_spacing(grid: xr.DataArray) -> tuple[float, float]:
    """(dy, dx) in m, in the middle of the grid."""
    y, x = axes_of(grid)
    if is_geographic(grid):
        return DEGREE * step(y), DEGREE * step(x) * float(np.cos(np.radians(y.mean())))
    return step(y), step(x)


def _taken_as_dry_land(topography: xr.DataArray, options: SurveyOptions) -> bool:
    long_name = str(topography.attrs.get("long_name", ""))
    equivalent_rock = options.equivalent_rock or "equivalent" in long_name.lower()
    return not (options.ocean or equivalent_rock or options.plate.water_density or options.plate.water_depth)
