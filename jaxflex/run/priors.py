"""A prior on Te that varies from place to place, and the value that it takes in a window."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from jaxflex._errors import InputError
from jaxflex._notes import warned
from jaxflex.models.selection import SelectionOptions, has_grids
from jaxflex.prepare.checks import LEAST
from jaxflex.prepare.crust import how_to_state, number_or_field
from jaxflex.prepare.layout import Layout
from jaxflex.prepare.options import PlaceOptions
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey

Options = TypeVar("Options", bound=SelectionOptions)
ENDS = ("te_low", "te_high")
"""The names of the prior's two ends, which also select among the grids of a file or a dataset."""


class PriorGrids:
    """The two ends of the prior on Te, on the nodes of a survey.

    Attributes:
        ends: each in m, as a number or as values on the nodes.
        notes: how they were read.
    """

    def __init__(self, sources: Any, survey: Survey) -> None:
        if len(sources) != 2:
            raise InputError(f"the prior on te must have two ends, (low, high), not {len(sources)}")
        like = survey.topography
        notes: list[str] = []
        self.ends = [number_or_field(*each, like, survey.crs, notes) for each in zip(sources, ENDS, strict=True)]
        low, high = np.broadcast_arrays(*self.ends)
        if wrong := np.count_nonzero((low <= 0) | (low >= high)):
            raise InputError(
                f"the prior on te must rise from above 0, but in {wrong} cells its low end is not between 0 and its "
                "high end: check their order and their units, and mark cells without a prior with NaN"
            )
        notes += warned(
            f"the grid of the prior's {name} reaches only {np.nanmax(end):g} m: is that in km? If so, "
            + how_to_state("unit", name, "km")
            for name, end in zip(ENDS, self.ends, strict=True)
            if np.ndim(end) and np.nanmax(end) < LEAST["te"]
        )
        logarithms = np.where(np.isfinite(low + high), np.log([low, high]), np.nan)
        self._layout = Layout(dict(zip(ENDS, logarithms, strict=True)), like, survey.crs, survey.options.spacing, [])
        self.notes = (*notes, "took each end of the prior on Te as its geometric mean over the window")

    @classmethod
    def of(cls, options: SelectionOptions, survey: Survey) -> "PriorGrids | None":
        """Read the grids of the prior on Te. None unless the options give one."""
        sources = options.priors.get("te") if isinstance(options.priors, Mapping) else None
        return cls(sources, survey) if has_grids(sources) else None

    def at(self, center: Any, window: Any, region: Any = None) -> np.ndarray:
        """The geometric mean of each end, in m, over the cells of a window that have both. NaN if none has."""
        patch = self._layout.patch(checked_place(center, window, region))
        ends = np.array([patch.take(name, False) for name in ENDS])
        present = np.isfinite(ends).all(axis=0)
        return np.exp(ends[:, present].mean(axis=1)) if present.any() else np.full(2, np.nan)


def with_te_prior(options: Options, ends: Any) -> Options:
    """The options with two numbers as the prior on Te, or with the default prior if those are NaN."""
    priors = {name: each for name, each in (options.priors or {}).items() if name != "te"}
    if not np.isnan(ends).any():
        priors["te"] = float(ends[0]), float(ends[1])
    return dataclasses.replace(options, priors=priors)


def with_window_prior(options: Options, survey: Survey, place: PlaceOptions) -> tuple[Options, tuple[str, ...]]:
    """The options of one fit with numbers in place of any grids of the prior on Te, and the steps that were taken."""
    if (grids := PriorGrids.of(options, survey)) is None:
        return options, ()
    ends = grids.at(place.center, place.window, place.region)
    notes = grids.notes
    if np.isnan(ends).any():
        notes += ("the grids of the prior on Te have no value in the window, so it took the default prior",)
    return with_te_prior(options, ends), notes
