"""The figure of `jaxflex demo`: a simulated plate, and the estimates beside their true values."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from jaxflex.plot import panels, style
from jaxflex.results.result import Result


class Recovered(NamedTuple):
    """One parameter's true value, estimate and 95% interval, all in `unit`."""

    name: str
    unit: str
    truth: float
    estimate: float
    low: float
    high: float

    @property
    def covered(self) -> bool:
        """Whether the interval holds the truth."""
        return self.low <= self.truth <= self.high


def compare(result: Result, truth: Mapping[str, float]) -> list[Recovered]:
    """Set a result beside the true values (SI) of the parameters named in `truth`, with lengths in km."""
    rows = []
    for name, value in truth.items():
        unit, size = style.drawn_unit(name)
        numbers = (value, result.estimate[name], *result.interval(name))
        rows.append(Recovered(name, unit, *(float(number) / size for number in numbers)))
    return rows


def recovery_figure(
    topography: ArrayLike, moho: ArrayLike, spacing: float, rows: Sequence[Recovered], *, title: str = ""
) -> Figure:
    """Maps of surface and Moho relief (m, on cells of `spacing` m), above each estimate and its true value."""
    lines = math.ceil(len(rows) / 3)
    figure = style.blank(10, 5.2 + 1.15 * lines, title, fontsize=13)
    figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.08)
    halves = figure.add_gridspec(2, 1, height_ratios=(4.2, 0.5 + 1.15 * lines))
    maps = figure.add_subfigure(halves[0])
    estimates = figure.add_subfigure(halves[1])

    left, right = maps.subplots(1, 2)
    y, x = (spacing * (np.arange(count) + 0.5) for count in np.shape(topography))
    panels.field(left, topography, y, x, "Topography", "m", style.TOPOGRAPHY_COLORS)
    panels.field(right, moho, y, x, "Moho relief", "m", style.GRAVITY_COLORS)

    cells = estimates.add_gridspec(lines, 3, wspace=0.1, hspace=0.12)
    for index, row in enumerate(rows):
        _draw_interval(estimates.add_subplot(cells[index]), row)
    marks = [
        Line2D([], [], color=style.BLUE, marker="o", linewidth=2.5, label="estimate and 95% interval"),
        Line2D([], [], color=style.RED, linestyle="--", label="truth"),
    ]
    estimates.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_interval(axes: Axes, row: Recovered) -> None:
    marks = np.array([row.truth, row.estimate, row.low, row.high])
    marks = marks[np.isfinite(marks)]
    margin = 0.2 * (np.ptp(marks) or abs(row.truth) or 1.0)
    limits = (marks.min() - margin, marks.max() + margin)
    # An open end runs to the edge of the panel.
    axes.plot(np.clip([row.low, row.high], *limits), [0, 0], color=style.BLUE, linewidth=2.5)
    axes.plot(row.estimate, 0, "o", color=style.BLUE, markersize=8)
    axes.axvline(row.truth, color=style.RED, linestyle="--")
    axes.set_title(style.label(row.name, row.unit), fontsize=10.5)
    axes.set(xlim=limits, ylim=(-1, 1), yticks=[])
    axes.locator_params(axis="x", nbins=5)
    axes.spines[["left", "right", "top"]].set_visible(False)
