"""The colours, labels, units and axes that the figures share."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from jaxflex.physics.model import flexure_model

BLUE = "#1f5f9e"
RED = "#d1495b"
INK = "#222222"
GREY = "#d9d9d9"
TOPOGRAPHY_COLORS = "BrBG_r"
GRAVITY_COLORS = "PuOr_r"

VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Settings for text that may hold a user's words, in which a dollar sign is a dollar sign."""

SYMBOLS = {
    "te": "$T_e$",
    "load_power_ratio": "$f^2$",
    "load_correlation": "$r$",
    "load_variance": r"$\sigma^2$",
    "load_smoothness": r"$\nu$",
    "load_range": r"$\rho$",
}
"""The symbol of each parameter, as in Simons & Olhede (2013)."""


def label(name: str, unit: str) -> str:
    """A parameter with its symbol and its unit, for an axis."""
    words = "Elastic thickness" if name == "te" else name.replace("_", " ").replace("$", r"\$").capitalize()
    if name in SYMBOLS:
        words += f" {SYMBOLS[name]}"
    unit = unit.replace("$", r"\$").replace("m2", "m²").replace("m3", "m³")
    return f"{words} ({unit})" if unit else words


def drawn_unit(name: str, units: Mapping[str, str] | None = None) -> tuple[str, float]:
    """The unit in which a parameter is drawn, and its size in SI. `units` are by default those of the usual model."""
    unit = (units or flexure_model().units()).get(name, "")
    return ("km", 1e3) if unit == "m" else (unit, 1.0)


def gravity_unit(gravity_kind: str | None) -> str:
    """The unit of the second field."""
    return "m" if gravity_kind == "moho-relief" else "mGal"


class _NotebookFigure(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def blank(width: float, height: float, title: str = "", fontsize: float = 12) -> Figure:
    """An empty figure of this size in inches. Its title is drawn as it is written."""
    figure = _NotebookFigure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08))
    if title:
        figure.suptitle(title, fontsize=fontsize, **VERBATIM)
    return figure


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


def wavelength_axis(axes: Axes, wavelengths: ArrayLike) -> None:
    """An axis that spans some wavelengths in km. They fall to the right, so that wavenumber rises."""
    tidy(axes, xscale="log", xlim=(np.max(wavelengths), np.min(wavelengths)), xlabel="Wavelength (km)")
    plain_ticks(axes.xaxis)


def colour_bar(axes: Axes, image: Any, text: str, **settings: Any) -> Colorbar:
    """A colour bar to the right of a panel, and as tall as it."""
    strip = axes.inset_axes((1.03, 0, 0.04, 1))
    bar = axes.figure.colorbar(image, cax=strip, **settings)
    bar.set_label(text, labelpad=1)
    return bar
