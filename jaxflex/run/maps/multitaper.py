"""A map by Forsyth's inversion of the multitaper coherence, in moving windows."""

import numpy as np

from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.methods.multitaper.inversion import Fit, annuli_within
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps.area import NO_WINDOW, Area
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.multitaper import InversionOptions, fit_pair

LAYERS = ("te", "te_low", "te_high", "misfit", "status")


def _row(fit: Fit) -> list[float]:
    """The `LAYERS` of one fit. The open end of an interval is NaN."""
    low, high = (end if 0 < end < np.inf else np.nan for end in fit.interval())
    return [fit.te, low, high, fit.misfit.values.min(), fit.status]


class Multitaper(InversionOptions, MapMethod):
    """`jaxflex.multitaper.fit` in each window."""

    name = "multitaper"

    def plan(self, area: Area) -> MapPlan:
        gravity_kind = area.survey.gravity_kind
        tapers = self.tapers(checked_geometry(*area.survey.geometry(area.window)))
        centers = area.window_centers()
        positions = centers.positions()
        te_range = self.te_range()
        refusal = NO_WINDOW

        def fit_at(position: np.ndarray) -> Fit | None:
            nonlocal refusal
            pair = area.cut(position)
            if pair is None:
                return None
            band = self.band(pair, gravity_kind)
            try:
                annuli_within(tapers, band)  # A deep Moho can close the band of one window alone.
            except InputError as error:
                refusal = str(error)
                return None
            return fit_pair(pair, gravity_kind, tapers, band, te_range)

        def estimate(indices: np.ndarray) -> Chunk:
            table = np.full((len(indices), len(LAYERS)), np.nan)
            for index in np.unique(indices):
                if (fit := fit_at(positions[index])) is not None:
                    table[indices == index] = _row(fit)
            return dict(zip(LAYERS, table.T, strict=True))

        example = next((fit for fit in map(fit_at, positions) if fit is not None), None)
        if example is None:
            raise InputError(refusal)
        return MapPlan(centers, estimate, notes=("At one of the windows:", *example.notes))
