"""What a method is asked to map, and the moving windows that cover it."""

import dataclasses
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.centers import Centers, every_nth, graticule, on_survey, own_axes, region_of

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

    def cut(self, center: Any) -> Pair | None:
        """The topography and gravity in the window about (x, y), or None where it holds too little to fit."""
        try:
            pair = self.survey.cut(tuple(center), self.window)
        except InputError:
            return None
        present = np.isfinite(pair.topography + pair.gravity)
        return pair if present.mean() >= LEAST_SHARE else None

    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        shape, spacing = self.survey.geometry(self.window)
        region = region_of(self.survey, self.region)
        if self.survey.geographic:
            latitudes, longitudes = graticule(region, self.step)
            return latitudes, longitudes[longitudes < region.west + 360 - 1e-6]  # Once round the globe at most.

        def middles(nodes: np.ndarray, axis: int, low: float, high: float) -> np.ndarray:
            """Windows are whole blocks of cells, so that nothing is interpolated."""
            last_nodes = nodes[shape[axis] - 1 :]
            places = (nodes[: last_nodes.size] + last_nodes) / 2
            return every_nth(places[(places >= low) & (places <= high)], self.step, spacing[axis])

        y, x = own_axes(self.survey)
        return middles(y, 0, region.south, region.north), middles(x, 1, region.west, region.east)
