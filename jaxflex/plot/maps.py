"""A map of Te and of its uncertainty."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LightSource, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.io import backdrop
from jaxflex.io.standard import standardize
from jaxflex.io.units import metres_per
from jaxflex.plot import style
from jaxflex.plot.page import Page
from jaxflex.prepare.grids import as_numbers

BOUNDS = {"^": "pale: at least the value shown", "v": "pale: at most the value shown"}
MARK: dict[str, Any] = {
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.4,
    "linestyle": "",
}
MARKS_ACROSS = 36
PALE = 0.55
"""The white that veils a bound, so that it is not read as an estimate."""


class _Layer(NamedTuple):
    """What one panel shows. `bounds` marks the cells of each kind in `BOUNDS`."""

    values: np.ndarray
    colours: str
    norm: Normalize
    label: str
    bounds: dict[str, np.ndarray]


def map(
    dataset: xr.Dataset,
    name: str = "te",
    *,
    topography: xr.DataArray | None = None,
    title: str = "",
    limits: tuple[float, float] | None = None,
) -> Figure:
    """A parameter beside its uncertainty, with a graticule, a scale, and the coast or a planet's shaded relief.

    Where the data bound the parameter on one side only, the cell shows that bound in a pale colour, under a triangle
    that points toward the values that they allow.

    Args:
        dataset: a map.
        name: the parameter.
        topography: a grid to draw the coast from, in place of the one that the map holds.
        title: for the whole figure.
        limits: the ends of the range of colours, in SI. By default they leave out 2% of the cells each.
    """
    if not isinstance(dataset, xr.Dataset) or f"{name}_low" not in dataset:
        raise InputError(f"this is not a map that holds {name!r} with its interval")
    if not dataset[name].notnull().any():
        raise InputError("the map holds no estimate")
    page = Page(dataset, dataset[name])
    heights = _heights(dataset, dataset[name], topography)
    layers = _layers(dataset, name, limits)

    figure, panels = _two_panels(page)
    for axes, layer in zip(panels, layers, strict=True):
        page.draw_frame(axes)
        _draw_layer(axes, layer, page)
        if heights is not None:
            (_draw_relief if "body" in page.settings else _draw_coast)(axes, heights, page)
    page.draw_scale(panels[0], float(dataset["resolution"].median()) if "resolution" in dataset else None)
    marks: list[Any] = [
        Line2D([], [], marker=marker, label=BOUNDS[marker], **MARK)
        for marker, cells in layers[0].bounds.items()
        if cells.any()
    ]
    marks.append(Patch(color=style.GREY, label="no estimate or bound; or an open interval"))
    figure.get_layout_engine().set(wspace=0.08)  # type: ignore[union-attr, call-arg]
    figure.legend(handles=marks, loc="outside lower center", ncols=3, frameon=False)
    if title:
        figure.suptitle(title, **style.VERBATIM)
    return figure


def _heights(dataset: xr.Dataset, layer: xr.DataArray, topography: xr.DataArray | None) -> xr.DataArray | None:
    """In the map's own coordinates. Its layer of topography is no stand-in, being as coarse as its step."""
    if topography is None:
        return backdrop.unpacked(dataset.attrs["backdrop"], layer) if "backdrop" in dataset.attrs else None
    heights = standardize(topography, "topography", default_coordinate_unit="m")
    if "lon" in heights.dims:
        return heights
    return heights.assign_coords(
        {dim: heights[dim] / metres_per(layer[dim].attrs.get("units", "m"), dim) for dim in "yx"}
    )


def _two_panels(page: Page) -> tuple[Figure, np.ndarray]:
    """Side by side, or one above the other for a wide map."""
    width, height = (np.nanmax(each) - np.nanmin(each) for each in page.lattice())
    height_over_width = float(np.clip(height / width, 0.3, 1.6))
    if height_over_width > 0.6:
        figure = style.blank(12, 4.7 * height_over_width + 1.1)
        return figure, figure.subplots(1, 2)
    figure = style.blank(10, 15.5 * height_over_width + 1.2)
    return figure, figure.subplots(2, 1)


def _layers(dataset: xr.Dataset, name: str, limits: Any) -> tuple[_Layer, _Layer]:
    """The estimate or its bound, and half of its interval. A positive parameter has logarithmic scales."""
    unit = dataset[name].attrs.get("units", "")
    size = 1e3 if unit == "m" else 1.0
    unit = "km" if unit == "m" else unit.strip("1")  # netCDF writes the unit of a pure number as "1".
    estimate, low, high = (dataset[name + ending].values / size for ending in ("", "_low", "_high"))
    unresolved = dataset["status"].values == Status.UNRESOLVED
    is_open = unresolved & np.isnan(low + high)
    bounds = {"^": is_open & ~np.isnan(low), "v": is_open & ~np.isnan(high)}
    shown = np.where(is_open, np.fmin(low, high), estimate)
    positive = np.nanmin(estimate) > 0 and name != "load_correlation"

    if limits is None:
        # Percentiles keep a few wild cells from taking the colours, and the 1% gives a uniform map a range.
        ends = np.nanpercentile(shown if np.isfinite(shown).any() else estimate, [2, 98])
        ends += abs(ends) * [-0.01, 0.01]
    else:
        ends = as_numbers(limits, (2,), "limits", "two finite numbers, (low, high)") / size
        if ends[0] >= ends[1] or (positive and ends[0] <= 0):
            raise InputError(f"limits must rise, from above 0 for a positive quantity, not {limits!r}")
    first = _Layer(shown, "viridis", (LogNorm if positive else Normalize)(*ends), style.label(name, unit), bounds)
    half = (high - low) / 2
    if positive:
        return first, _Layer(100 * half / estimate, "magma_r", LogNorm(10, 150), "Half the 95% interval (%)", {})
    return first, _Layer(half, "magma_r", Normalize(), f"Half the 95% interval ({unit or 'no unit'})", {})


def _draw_layer(axes: Axes, layer: _Layer, page: Page) -> None:
    # Cells are split until their edges can follow the curves of the projection.
    parts = -(-120 // max(layer.values.shape)) if page.geographic else 1
    edges = (np.linspace(each[0], each[-1], parts * (each.size - 1) + 1) for each in (page.x_edges, page.y_edges))
    corners = page.place(*edges)

    def paint(values: np.ndarray, **how: Any) -> Any:
        return axes.pcolormesh(*corners, np.kron(values, np.ones((parts, parts))), rasterized=True, **how)

    paint(np.zeros(layer.values.shape), cmap=ListedColormap([style.GREY]))
    image = paint(layer.values, cmap=layer.colours, norm=layer.norm, label="values")
    if layer.bounds:
        pale = ListedColormap(PALE + (1 - PALE) * image.cmap(np.arange(image.cmap.N)))
        paint(np.where(layer.bounds["^"] | layer.bounds["v"], layer.values, np.nan), cmap=pale, norm=layer.norm)
    x, y = page.place(*((each[1:] + each[:-1]) / 2 for each in (page.x_edges, page.y_edges)))
    every = -(-max(layer.values.shape) // MARKS_ACROSS)
    some = np.s_[every // 2 :: every, every // 2 :: every]
    for marker, cells in layer.bounds.items():
        axes.plot(
            x[some][cells[some]], y[some][cells[some]], marker=marker, markersize=3.5, label=BOUNDS[marker], **MARK
        )
    bar = style.colour_bar(axes, image, layer.label, extend="both")
    if isinstance(layer.norm, LogNorm):
        style.plain_ticks(bar.ax.yaxis)


def _within(heights: xr.DataArray, page: Page) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The x, the y and the values of the part of a grid that the map covers."""
    y, x = (heights[dim].values for dim in heights.dims)
    if page.geographic:
        x = (x - page.x_edges[0]) % 360 + page.x_edges[0]  # The two may count longitude from different meridians.
    x, order = np.unique(x, return_index=True)
    rows = (y >= page.y_edges[0]) & (y <= page.y_edges[-1])
    columns = (x >= page.x_edges[0]) & (x <= page.x_edges[-1])
    return x[columns], y[rows], heights.values[np.ix_(rows, order[columns])]


def _draw_coast(axes: Axes, heights: xr.DataArray, page: Page) -> None:
    x, y, values = _within(heights, page)
    if min(values.shape) > 1 and (values < 0).any() and (values > 0).any():
        coast = axes.contour(*page.place(x, y), values, [0], colors=style.INK, linewidths=0.6)
        coast.set(path_effects=[withStroke(linewidth=1.5, foreground="white")], label="coast")


def _draw_relief(axes: Axes, heights: xr.DataArray, page: Page) -> None:
    """Slopes that face away from a light in the north-west are darkened."""
    x, y, values = _within(heights, page)
    if min(values.shape) < 3:
        return
    steepness = np.std(np.diff(values, axis=0)) + 1e-9
    light = LightSource(azdeg=315, altdeg=45).hillshade(values[::-1] / (3 * steepness))[::-1]
    shadow = np.zeros((*values.shape, 4))
    shadow[..., 3] = np.clip(np.quantile(light, 0.7) - light, 0, 0.6)
    edges = (np.linspace(ends[0], ends[-1], nodes.size + 1) for nodes, ends in ((x, page.x_edges), (y, page.y_edges)))
    axes.pcolormesh(*page.place(*edges), shadow, rasterized=True, zorder=1.5, label="relief")
