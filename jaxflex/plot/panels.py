"""The panels that several figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxflex.plot import style


def label_spectrum(axes: Axes, name: str, gravity_kind: str, wavelengths: ArrayLike) -> None:
    """Label a graph of `"admittance"` or `"coherence"` that spans some wavelengths in km."""
    if name == "coherence":
        axes.set(ylabel=r"Coherence $\gamma^2$", ylim=(-0.02, 1.02))
    else:
        axes.set_ylabel(f"Admittance ({style.gravity_unit(gravity_kind)}/m)")
    style.wavelength_axis(axes, wavelengths)


def histogram(axes: Axes, values: np.ndarray, edges: np.ndarray) -> None:
    """A probability density. Values beyond the bins count in its total, so a poor fit is not rescaled to a good one."""
    counts, _ = np.histogram(values, edges)
    axes.stairs(
        counts / (values.size * np.diff(edges)), edges, fill=True, color=style.BLUE, alpha=0.45, label="observed"
    )


def quantiles(axes: Axes, expected: np.ndarray, observed: np.ndarray, through: float | None) -> None:
    """Observed against expected quantiles. The line on which they are equal is kept in view at the value `through`."""
    axes.plot(expected, observed, ".", color=style.BLUE, markersize=4, label="observed")
    if through is not None:
        axes.axline((through, through), slope=1, color=style.INK, linewidth=1)


def cells(axes: Axes, x: Any, y: Any, values: Any, quantity: str, extend: str = "neither", **colours: Any) -> None:
    """Values indexed [y, x] as coloured cells, beside a colour bar that names their quantity."""
    image = axes.pcolormesh(x, y, values, rasterized=True, **colours)
    style.colour_bar(axes, image, quantity, extend=extend)


def wavevector_plane(axes: Axes, grid: Any, quantity: str, **colours: Any) -> None:
    """A DataArray on the coordinates `ky` and `kx`, which are drawn in rad/km."""
    cells(axes, grid["kx"] * 1e3, grid["ky"] * 1e3, grid, quantity, **colours)
    axes.set(aspect="equal", xlabel="$k_x$ (rad/km)", ylabel="$k_y$ (rad/km)")
    axes.locator_params(nbins=5)


def field(axes: Axes, grid: ArrayLike, y: np.ndarray, x: np.ndarray, title: str, unit: str, colors: str) -> None:
    """A grid on coordinates in m, coloured symmetrically about its mean. Missing cells are grey."""
    values = np.asarray(grid)
    middle = np.nanmean(values)
    reach = np.nanmax(np.abs(values - middle))
    extent = np.array([*outer_edges(x, x[1] - x[0]), *outer_edges(y, y[1] - y[0])]) / 1e3
    image = axes.imshow(values, colors, origin="lower", extent=tuple(extent), vmin=middle - reach, vmax=middle + reach)
    axes.set(xlabel="x (km)", ylabel="y (km)", facecolor="#999999")
    axes.set_title(title, fontsize=11)
    axes.locator_params(nbins=5)
    style.colour_bar(axes, image, unit)


def outer_edges(nodes: np.ndarray, step: float) -> tuple[float, float]:
    """Where a row of cells, centred on these nodes, begins and ends."""
    return nodes[0] - step / 2, nodes[-1] + step / 2
