"""The colours, labels, axes and maps that the figures share."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

BLUE = "#1f5f9e"
RED = "#d1495b"
INK = "#222222"
GREY = "#d9d9d9"
TOPOGRAPHY_COLORS = "BrBG_r"
GRAVITY_COLORS = "PuOr_r"

VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Settings for text that may hold a user's words, in which a dollar sign is a dollar sign."""

_LABELS = {
    "te": "Elastic thickness $T_e$",
    "load_power_ratio": "Load power ratio $f^2$",
    "load_correlation": "Load correlation $r$",
    "load_variance": r"Load variance $\sigma^2$",
    "load_smoothness": r"Load smoothness $\nu$",
    "load_range": r"Load range $\rho$",
}


def label(name: str, unit: str) -> str:
    """A parameter and its unit, for an axis."""
    spelled_out = name.replace("_", " ").replace("$", r"\$").capitalize()
    words = _LABELS.get(name, spelled_out)
    unit = unit.replace("$", r"\$").replace("m2", "m²").replace("m3", "m³")
    return f"{words} ({unit})" if unit else words


def gravity_unit(gravity_kind: str | None) -> str:
    """The unit of the second field."""
    return "m" if gravity_kind == "moho-relief" else "mGal"


class _NotebookFigure(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def blank(width: float, height: float) -> Figure:
    """An empty figure of this size in inches."""
    return _NotebookFigure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08))


def tidy(axes: Axes, **settings: Any) -> None:
    """Label a graph, and open its frame at the top and the right."""
    axes.set(**settings)
    axes.title.set_fontsize(11)
    axes.spines[["top", "right"]].set_visible(False)


def legend(axes: Axes, **settings: Any) -> None:
    """A small legend without a frame."""
    axes.legend(**{"frameon": False, "fontsize": 9, "title_fontsize": 9} | settings)


def plain_ticks(axis: Axis) -> None:
    """Number a logarithmic axis 20, 50, 100 and not in powers of ten. Call it once the limits are set."""
    low, high = sorted(axis.get_view_interval())
    if high < 8 * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        multiples = (1, 2, 5) if high < 101 * low else (1,)
        most_ticks = 9 if high < 1e4 * low else 5
        axis.set_major_locator(LogLocator(subs=multiples, numticks=most_ticks))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def wavelength_axis(axes: Axes, shortest: float, longest: float) -> None:
    """Wavelength in km, falling to the right so that wavenumber rises."""
    tidy(axes, xscale="log", xlim=(longest, shortest), xlabel="Wavelength (km)")
    plain_ticks(axes.xaxis)


def colour_bar(axes: Axes, image: Any, text: str, **settings: Any) -> Colorbar:
    """A colour bar to the right of a panel, and as tall as it."""
    strip = axes.inset_axes((1.03, 0, 0.04, 1))
    bar = axes.figure.colorbar(image, cax=strip, **settings)
    bar.set_label(text, labelpad=1)
    return bar


def outer_edges(nodes: np.ndarray, step: float) -> tuple[float, float]:
    """Where a row of cells, centred on these nodes, begins and ends."""
    return nodes[0] - step / 2, nodes[-1] + step / 2


def draw_map(axes: Axes, field: ArrayLike, y: np.ndarray, x: np.ndarray, title: str, unit: str, colors: str) -> None:
    """A grid on coordinates in m, coloured symmetrically about its mean. Missing cells are grey."""
    values = np.asarray(field)
    middle = np.nanmean(values)
    reach = np.nanmax(np.abs(values - middle))
    west, east = outer_edges(x, x[1] - x[0])
    south, north = outer_edges(y, y[1] - y[0])
    extent = (west / 1e3, east / 1e3, south / 1e3, north / 1e3)
    image = axes.imshow(values, colors, origin="lower", extent=extent, vmin=middle - reach, vmax=middle + reach)
    axes.set(xlabel="x (km)", ylabel="y (km)", facecolor="#999999")
    axes.set_title(title, fontsize=11)
    axes.locator_params(nbins=5)
    colour_bar(axes, image, unit)
