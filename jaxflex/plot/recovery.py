"""A simulated plate beside what a fit made of it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from jaxflex.results.result import Result

ESTIMATE_COLOR = "#1f5f9e"
TRUTH_COLOR = "#d1495b"

_LABELS = {
    "te": "Elastic thickness $T_e$",
    "load_power_ratio": "Load power ratio $f^2$",
    "load_correlation": "Load correlation $r$",
    "load_variance": r"Load variance $\sigma^2$",
    "load_smoothness": r"Load smoothness $\nu$",
    "load_range": r"Load range $\rho$",
}
_UNITS = {
    **dict.fromkeys(("te", "load_range", "load_depth", "moho_depth"), ("km", 1e3)),
    "load_variance": ("m2", 1.0),
    "gravity_noise": ("mGal", 1.0),
    "crust_density": ("kg/m3", 1.0),
}


class Comparison(NamedTuple):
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


def compare(result: "Result", truth: Mapping[str, float]) -> list[Comparison]:
    """Set a result beside the true values (SI) of the parameters named in `truth`, with lengths in km."""
    rows = []
    for name, value in truth.items():
        unit, size = _UNITS.get(name, ("", 1.0))
        numbers = (value, result.estimate[name], *result.interval(name))
        rows.append(Comparison(name, unit, *(float(number) / size for number in numbers)))
    return rows


def recovery_figure(
    topography: ArrayLike, moho: ArrayLike, spacing: float, rows: Sequence[Comparison], *, title: str = ""
) -> Figure:
    """Maps of surface and Moho relief (m, on cells of `spacing` m), above each estimate and its true value."""
    lines = -(-len(rows) // 3)
    figure = Figure(figsize=(10, 5.2 + 1.15 * lines), layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.08))
    figure.suptitle(title, fontsize=13)
    halves = figure.add_gridspec(2, 1, height_ratios=(4.2, 0.5 + 1.15 * lines))
    maps, estimates = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    left, right = maps.subplots(1, 2)
    _draw_field(left, topography, spacing, "Topography", "BrBG_r")
    _draw_field(right, moho, spacing, "Moho relief", "PuOr_r")

    cells = estimates.add_gridspec(lines, 3, wspace=0.1, hspace=0.12)
    for index, row in enumerate(rows):
        _draw_interval(estimates.add_subplot(cells[index]), row)
    key = [
        Line2D([], [], color=ESTIMATE_COLOR, marker="o", linewidth=2.5, label="estimate and 95% interval"),
        Line2D([], [], color=TRUTH_COLOR, linestyle="--", label="truth"),
    ]
    estimates.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_field(axes: Axes, field: ArrayLike, spacing: float, title: str, colors: str) -> None:
    values = np.asarray(field)
    height, width = (count * spacing / 1e3 for count in values.shape)
    reach = np.nanmax(np.abs(values))
    image = axes.imshow(values, colors, origin="lower", extent=(0, width, 0, height), vmin=-reach, vmax=reach)
    axes.set(title=title, xlabel="x (km)", ylabel="y (km)")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="m")


def _draw_interval(axes: Axes, row: Comparison) -> None:
    marks = np.array([row.truth, row.estimate, row.low, row.high])
    marks = marks[np.isfinite(marks)]
    margin = 0.2 * (np.ptp(marks) or abs(row.truth) or 1.0)
    limits = (marks.min() - margin, marks.max() + margin)
    # An open end runs to the edge of the panel.
    axes.plot(np.clip([row.low, row.high], *limits), [0, 0], color=ESTIMATE_COLOR, linewidth=2.5)
    axes.plot(row.estimate, 0, "o", color=ESTIMATE_COLOR, markersize=8)
    axes.axvline(row.truth, color=TRUTH_COLOR, linestyle="--")
    unit = f" ({row.unit.replace('2', '$^2$').replace('3', '$^3$')})" if row.unit else ""
    axes.set_title(_LABELS.get(row.name, row.name) + unit, fontsize=10.5)
    axes.set(xlim=limits, ylim=(-1, 1), yticks=[])
    axes.locator_params(axis="x", nbins=5)
    axes.spines[["left", "right", "top"]].set_visible(False)
