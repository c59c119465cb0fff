"""Which doubts a survey raises about its whole grids, and which about each window."""

import xarray as xr

from jaxflex.io.standard import is_geographic
from jaxflex.prepare import plausibility
from jaxflex.prepare.grids import Values, warn_and_note
from jaxflex.prepare.options import SurveyOptions


class Doubts:
    """Warns of likely slips in a survey's input, and adds each warning to the notes. It changes no value.

    Args:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes, without normal gravity.
        options: what the grids are said to hold.
    """

    def __init__(self, topography: xr.DataArray, gravity: xr.DataArray, options: SurveyOptions) -> None:
        self._kind = options.gravity_kind
        self._geographic = is_geographic(topography)
        self._dry_land = _taken_as_dry_land(topography, options)
        self._heights, self._anomalies = plausibility.sample(topography.values, gravity.values)
        self._has_datum = self._kind != "moho-relief" and plausibility.has_datum(self._heights)

    def of_grids(self, notes: list[str]) -> None:
        """Give notice of doubts about the whole grids."""
        if self._kind == "moho-relief":
            return
        for doubt in plausibility.unit_doubts(self._heights, self._anomalies, self._kind):
            warn_and_note(doubt, notes)

    def of_window(self, surface: Values, gravity: Values, notes: list[str]) -> None:
        """Give notice of doubts that rest on the level of the ground, which a simulation does not have."""
        if not self._has_datum:
            return
        heights, anomalies = plausibility.sample(surface, gravity)
        if not heights.size:
            return
        doubts = list(plausibility.kind_doubts(heights, anomalies, self._kind))
        if self._dry_land:
            doubts += plausibility.sea_doubts(heights, self._geographic)
        for doubt in doubts:
            warn_and_note(doubt, notes)


def _taken_as_dry_land(topography: xr.DataArray, options: SurveyOptions) -> bool:
    long_name = str(topography.attrs.get("long_name", ""))
    equivalent_rock = options.equivalent_rock or "equivalent" in long_name.lower()
    return not (options.ocean or equivalent_rock or options.plate.water_density or options.plate.water_depth)
