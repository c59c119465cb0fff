"""A map of Te and of its uncertainty."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.io.standard import standardize
from jaxflex.plot.style import GREY, INK, VERBATIM, blank, colour_bar, label, plain_ticks

HATCH: dict[str, Any] = {"facecolor": "none", "hatch": "////", "edgecolor": "white", "linewidth": 0}
SHADED: dict[str, Any] = HATCH | {"facecolor": "#8c8c8c"}


def _positions(grid: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """(y, x) in degrees or km."""
    y, x = (
        grid[dim].values * {"m": 1e-3, "ft": 3.048e-4}.get(grid[dim].attrs.get("units", ""), 1) for dim in grid.dims
    )
    return y, x


def _edges(nodes: np.ndarray, other: np.ndarray) -> np.ndarray:
    half = np.r_[np.diff(nodes), np.diff(other), 1.0][0] / 2
    return np.r_[nodes - half, nodes[-1] + half]


def _coast(axes: Axes, topography: xr.DataArray, geographic: bool) -> None:
    y, x = _positions(topography)
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    for turn in (-360, 0, 360) if geographic else (0,):
        rows, columns = (y >= south) & (y <= north), (x + turn >= west) & (x + turn <= east)
        heights = topography.values[np.ix_(rows, columns)]
        if min(heights.shape) > 1 and (heights < 0).any() and (heights > 0).any():
            axes.contour(x[columns] + turn, y[rows], heights, [0], colors=INK, linewidths=0.5)


def map(dataset: xr.Dataset, name: str = "te", *, topography: xr.DataArray | None = None, title: str = "") -> Figure:
    """A parameter beside its uncertainty, with unresolved cells hatched and the coast drawn.

    Args:
        dataset: a map.
        name: the parameter.
        topography: a finer grid to draw the coast from. The map's own is as coarse as its step.
        title: for the whole figure.
    """
    if not isinstance(dataset, xr.Dataset) or f"{name}_low" not in dataset:
        raise InputError(f"this is not a map that holds {name!r} with its interval")
    values, low, high = (dataset[name + ending] for ending in ("", "_low", "_high"))
    if not values.notnull().any():
        raise InputError("the map holds no estimate")
    (y, x), geographic = _positions(values), values.dims[0] == "lat"
    y_edges, x_edges = _edges(y, x), _edges(x, y)
    scale, unit = (1e3, "km") if values.attrs.get("units") == "m" else (1, values.attrs.get("units", "").strip("1"))
    stretch = 1 / max(np.cos(np.radians(y.mean())), 0.3) if geographic else 1
    ratio = float(np.clip(stretch * np.ptp(y_edges) / np.ptp(x_edges), 0.3, 1.6))
    figure = blank(12, 4.5 * ratio + 1.3) if ratio > 0.6 else blank(10, 16.5 * ratio + 1.8)
    panels = figure.subplots(1, 2) if ratio > 0.6 else figure.subplots(2, 1)

    positive = bool(values.min() > 0) and name != "load_correlation"
    spread = 100 * (high - low) / 2 / values if positive else (high - low) / 2 / scale
    lowest, highest = np.nanpercentile(values / scale, [2, 98]) * [0.99, 1.01]
    layers = (
        (values / scale, "viridis", LogNorm(lowest, highest) if positive else None, label(name, unit)),
        (
            spread,
            "magma_r",
            LogNorm(10, 100) if positive else None,
            f"Half the interval ({'%' if positive else unit or 'no unit'})",
        ),
    )
    i, j = np.nonzero(dataset["status"].values == Status.UNRESOLVED)
    corners = np.stack([x_edges[np.add.outer(j, [0, 1, 1, 0])], y_edges[np.add.outer(i, [0, 0, 1, 1])]], axis=-1)
    coast = (
        dataset.get("topography")
        if topography is None
        else standardize(topography, "topography", default_coordinate_unit="m")
    )
    for axes, (grid, colours, norm, text) in zip(panels, layers, strict=True):
        image = axes.pcolormesh(x_edges, y_edges, grid.values, cmap=colours, norm=norm, rasterized=True)
        axes.add_collection(PolyCollection(list(corners), **(SHADED if grid is spread else HATCH)))
        names = ("Longitude (°)", "Latitude (°)") if geographic else ("x (km)", "y (km)")
        axes.set(
            xlim=x_edges[[0, -1]],
            ylim=y_edges[[0, -1]],
            aspect=stretch,
            facecolor=GREY,
            xlabel=names[0],
            ylabel=names[1],
        )
        if coast is not None:
            _coast(axes, coast, geographic)
        colour_bar(axes, image, text, extend="both")
        if norm is not None:
            plain_ticks(image.colorbar.ax.yaxis)
    marks = [
        Patch(**SHADED, label="unresolved: bounded on one side at most"),
        Patch(color=GREY, label="no estimate"),
    ]
    figure.get_layout_engine().set(wspace=0.08)  # type: ignore[union-attr, call-arg]
    figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    if title:
        figure.suptitle(title, **VERBATIM)
    return figure
