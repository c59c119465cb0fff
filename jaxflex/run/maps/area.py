"""What a method is asked to map, and the moving windows that cover it."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.centers import Centers, check_step_spans, every_nth, graticule, on_survey, own_axes, region_of

STEPS_PER_WINDOW = 8
"""The default step is the window over this."""
LEAST_SHARE = 0.5
"""The share of a window's cells that must hold data."""
NO_WINDOW = f"no window has varying data in {LEAST_SHARE:.0%} of its cells or more"


@dataclasses.dataclass(frozen=True)
class Area:
    """A survey, and where on it Te is wanted. The other attributes are the arguments of `jaxflex.map`.

    For a method that works in windows, `window` and `step` have their defaults filled in.
    """

    survey: Survey
    window: Any
    step: Any
    region: Any
    land_only: bool

    def window_centers(self) -> Centers:
        """The centres of the windows that lie wholly inside the grids."""
        centers = on_survey(self.survey, *self._axes(), self.land_only)
        chosen = centers.chosen.copy()
        chosen[centers.chosen] = [self.survey.holds(tuple(place), self.window) for place in centers.positions()]
        if not chosen.any():
            where = "on land " if self.land_only else ""
            raise InputError(
                f"no window {where}of this size lies wholly inside the grids: take a smaller one, or another region"
            )
        return dataclasses.replace(centers, chosen=chosen)

    def cut(self, center: Any, without_margins: bool = False) -> Pair | None:
        """The topography and gravity in the window about (x, y), or None where it holds too little to fit."""
        try:
            pair = self.survey.cut(tuple(center), self.window, without_margins=without_margins)
        except InputError:
            return None
        if pair.coverage() < LEAST_SHARE:
            return None
        return dataclasses.replace(pair, resolved_wavelength=max(pair.resolved_wavelength, self._resolved_everywhere))

    @functools.cached_property
    def _resolved_everywhere(self) -> float:
        """The shortest wavelength that every window resolves, since the windows of a map share one band."""
        layout = self.survey.layout
        if not layout.is_distorted:
            return 0.0
        places = (checked_place(center, self.window, None) for center in self.window_centers().positions())
        return max(map(layout.resolved_wavelength, places))

    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        shape, spacing = self.survey.geometry(self.window)
        # The default step of a window of very few cells is below one, and is no mistake.
        if self.step != np.min(self.window) / STEPS_PER_WINDOW:
            check_step_spans(self.step, min(spacing))
        region = region_of(self.survey, self.region)
        if self.survey.geographic:
            latitudes, longitudes = graticule(region, self.step, self.survey.globe.degree)
            return latitudes, longitudes[longitudes < region.west + 360 - 1e-6]  # Once round the globe at most.

        def middles(nodes: np.ndarray, axis: int, low: float, high: float) -> np.ndarray:
            """Windows are whole blocks of cells, so that nothing is interpolated where the scale is true."""
            last_nodes = nodes[shape[axis] - 1 :]
            places = (nodes[: last_nodes.size] + last_nodes) / 2
            return every_nth(places[(places >= low) & (places <= high)], self.step, spacing[axis])

        y, x = own_axes(self.survey)
        return middles(y, 0, region.south, region.north), middles(x, 1, region.west, region.east)
