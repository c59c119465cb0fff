"""A map of Te and of its uncertainty."""

from typing import Any, NamedTuple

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
from jaxflex.plot import style

HATCH: dict[str, Any] = {"facecolor": "none", "hatch": "////", "edgecolor": "white", "linewidth": 0}
SHADED: dict[str, Any] = HATCH | {"facecolor": "#8c8c8c"}


KM_PER_UNIT = {"m": 1e-3, "ft": 3.048e-4}


class _Cells(NamedTuple):
    """Where the cells of a map are drawn, in degrees or km."""

    y_edges: np.ndarray
    x_edges: np.ndarray
    geographic: bool
    aspect: float
    """The length on the page of a unit of y, over that of a unit of x."""


class _Layer(NamedTuple):
    """What one panel shows."""

    values: np.ndarray
    colours: str
    norm: LogNorm | None
    label: str
    unresolved_style: dict[str, Any]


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
    if not dataset[name].notnull().any():
        raise InputError("the map holds no estimate")
    if topography is None:
        heights = dataset.get("topography")
    else:
        heights = standardize(topography, "topography", default_coordinate_unit="m")
    cells = _cells(dataset[name])
    unresolved = _outlines(cells, dataset["status"].values == Status.UNRESOLVED)

    figure, panels = _two_panels(cells)
    for axes, layer in zip(panels, _layers(dataset, name), strict=True):
        _draw_layer(axes, layer, cells, unresolved)
        if heights is not None:
            _draw_coast(axes, heights, cells.geographic)
    marks = [
        Patch(**SHADED, label="unresolved: bounded on one side at most"),
        Patch(color=style.GREY, label="no estimate"),
    ]
    figure.get_layout_engine().set(wspace=0.08)  # type: ignore[union-attr, call-arg]
    figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    if title:
        figure.suptitle(title, **style.VERBATIM)
    return figure


def _positions(grid: xr.DataArray) -> list[np.ndarray]:
    """The nodes along y and x, in degrees or km."""
    coordinates = [grid[dimension] for dimension in grid.dims]
    return [nodes.values * KM_PER_UNIT.get(nodes.attrs.get("units", ""), 1) for nodes in coordinates]


def _edges(nodes: np.ndarray, other_nodes: np.ndarray) -> np.ndarray:
    """The edges of the cells along one axis. A single row borrows the other axis's step, and a single cell takes 1."""
    steps = [*np.diff(nodes), *np.diff(other_nodes), 1.0]
    half_step = steps[0] / 2
    return np.append(nodes - half_step, nodes[-1] + half_step)


def _cells(grid: xr.DataArray) -> _Cells:
    y, x = _positions(grid)
    geographic = grid.dims[0] == "lat"
    # A degree of longitude shrinks as the cosine of latitude. The floor keeps a polar map on the page.
    aspect = 1 / max(np.cos(np.radians(y.mean())), 0.3) if geographic else 1
    return _Cells(_edges(y, x), _edges(x, y), geographic, aspect)


def _outlines(cells: _Cells, chosen: np.ndarray) -> list[np.ndarray]:
    """The four corners (x, y) of each chosen cell."""
    rows, columns = np.nonzero(chosen)
    x = cells.x_edges[np.add.outer(columns, [0, 1, 1, 0])]
    y = cells.y_edges[np.add.outer(rows, [0, 0, 1, 1])]
    return list(np.stack([x, y], axis=-1))


def _two_panels(cells: _Cells) -> tuple[Figure, np.ndarray]:
    """Side by side, or one above the other for a wide map."""
    height_over_width = cells.aspect * np.ptp(cells.y_edges) / np.ptp(cells.x_edges)
    height_over_width = float(np.clip(height_over_width, 0.3, 1.6))
    if height_over_width > 0.6:
        figure = style.blank(12, 4.5 * height_over_width + 1.3)
        return figure, figure.subplots(1, 2)
    figure = style.blank(10, 16.5 * height_over_width + 1.8)
    return figure, figure.subplots(2, 1)


def _layers(dataset: xr.Dataset, name: str) -> tuple[_Layer, _Layer]:
    """The estimate, and half of its interval. A positive parameter has logarithmic scales and a relative error."""
    estimate = dataset[name].values
    half_interval = (dataset[f"{name}_high"].values - dataset[f"{name}_low"].values) / 2
    unit = dataset[name].attrs.get("units", "")
    if unit == "m":
        unit = "km"
        estimate = estimate / 1e3
        half_interval = half_interval / 1e3
    # netCDF writes the unit of a pure number as "1".
    unit = unit.strip("1")
    label = style.label(name, unit)

    positive = np.nanmin(estimate) > 0 and name != "load_correlation"
    if not positive:
        return (
            _Layer(estimate, "viridis", None, label, HATCH),
            _Layer(half_interval, "magma_r", None, f"Half the interval ({unit or 'no unit'})", SHADED),
        )
    # Percentiles keep a few wild cells from taking the colours, and the 1% gives a uniform map a range.
    lowest, highest = np.nanpercentile(estimate, [2, 98]) * [0.99, 1.01]
    return (
        _Layer(estimate, "viridis", LogNorm(lowest, highest), label, HATCH),
        _Layer(100 * half_interval / estimate, "magma_r", LogNorm(10, 100), "Half the interval (%)", SHADED),
    )


def _draw_layer(axes: Axes, layer: _Layer, cells: _Cells, unresolved: list[np.ndarray]) -> None:
    image = axes.pcolormesh(
        cells.x_edges, cells.y_edges, layer.values, cmap=layer.colours, norm=layer.norm, rasterized=True
    )
    axes.add_collection(PolyCollection(unresolved, **layer.unresolved_style))
    axes.set(
        xlim=cells.x_edges[[0, -1]],
        ylim=cells.y_edges[[0, -1]],
        aspect=cells.aspect,
        facecolor=style.GREY,
        xlabel="Longitude (°)" if cells.geographic else "x (km)",
        ylabel="Latitude (°)" if cells.geographic else "y (km)",
    )
    bar = style.colour_bar(axes, image, layer.label, extend="both")
    if layer.norm is not None:
        style.plain_ticks(bar.ax.yaxis)


def _draw_coast(axes: Axes, topography: xr.DataArray, geographic: bool) -> None:
    """The contour of zero height, within the limits of the panel."""
    y, x = _positions(topography)
    west, east = axes.get_xlim()
    south, north = axes.get_ylim()
    rows = (y >= south) & (y <= north)
    # The map and the topography may count longitude from different meridians.
    for turn in (-360, 0, 360) if geographic else (0,):
        columns = (x + turn >= west) & (x + turn <= east)
        heights = topography.values[np.ix_(rows, columns)]
        has_coast = (heights < 0).any() and (heights > 0).any()
        if has_coast and min(heights.shape) > 1:
            axes.contour(x[columns] + turn, y[rows], heights, [0], colors=style.INK, linewidths=0.5)
