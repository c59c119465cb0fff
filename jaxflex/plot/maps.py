"""A map of Te and of its uncertainty."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy import ndimage

from jaxflex._errors import InputError, choose
from jaxflex.inference.anisotropy import LEVEL
from jaxflex.inference.status import Status
from jaxflex.io import backdrop
from jaxflex.io.standard import standardize
from jaxflex.io.units import metres_per
from jaxflex.plot import style
from jaxflex.plot.page import HALO, Page, in_own_coordinates
from jaxflex.prepare.grids import as_numbers

BOUNDS = {"^": "at least the value shown", "v": "at most the value shown"}
OPEN_ENDS = {"^": "no upper limit", "v": "no lower limit"}
"""What the marks mean on a field, which shows its estimate everywhere."""
PANELS = {"both": (0, 1), "estimate": (0,), "uncertainty": (1,)}
LEAST_SEA = 50e3
"""In km^2. Smaller hollows inside the land are no sea, whatever their height."""
MARK: dict[str, Any] = {
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.4,
    "linestyle": "",
}
MARKS_ACROSS = 40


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
    panel: str = "both",
    axes: Any = None,
    relief: bool | None = None,
) -> Figure:
    """A parameter beside its uncertainty, with a graticule, a scale, and the coast or a planet's shaded relief.

    Where the data bound the parameter on one side only, a triangle points toward the values that they allow. A window
    then shows that bound, and a field its estimate. On a map of anisotropy, a bar lies along the weak direction
    wherever `q_value` is under 0.05.

    On a map in longitude and latitude, draw in those: `figure.axes[0].plot(lon, lat)`. A projected map is drawn in km,
    and `jaxflex.plot.coordinates` gives other coordinates.

    Args:
        dataset: a map.
        name: the parameter.
        topography: a grid to draw the coast from, in place of the one that the map holds.
        title: for the whole figure.
        limits: the ends of the range of colours, in SI. By default they leave out 2% of the cells each.
        panel: `"estimate"`, `"uncertainty"` or `"both"`.
        axes: your own to draw in, one for each panel.
        relief: whether to shade the topography. By default only a planet's is.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> figure = jf.plot.map(te_map, panel="estimate", limits=(10e3, 100e3))
    """
    choose("panel", panel, PANELS)
    if isinstance(dataset, xr.Dataset):
        # Draws and curves have a dimension of their own, so they are no layers of the map.
        dataset = dataset.drop_vars([key for key, variable in dataset.items() if variable.ndim != 2])
    if not isinstance(dataset, xr.Dataset) or not {name, f"{name}_low", f"{name}_high", "status"} <= set(dataset):
        raise InputError(f"this is not a map that holds {name!r} with its interval, in two dimensions")
    if not dataset[name].notnull().any():
        raise InputError("the map holds no estimate")
    page = Page(dataset, dataset[name])
    heights = _heights(dataset, dataset[name], topography)
    layers = _layers(dataset, name, limits)

    shown = [layers[index] for index in PANELS[panel]]
    figure, panels = _panels(page, len(shown)) if axes is None else _given(axes, len(shown))
    is_planet = "body" in page.settings
    shaded = heights if is_planet or topography is not None else dataset.get("topography")
    if relief and shaded is None:
        raise InputError("this map holds no topography to shade: pass topography")
    words = OPEN_ENDS if "prior_share" in dataset else BOUNDS
    for each, layer in zip(panels, shown, strict=True):
        page.draw_frame(each)
        _draw_layer(each, layer, page, words)
        if shaded is not None and (is_planet if relief is None else relief):
            _draw_relief(each, shaded, page)
        if heights is not None and not is_planet:
            _draw_coast(each, heights, page)
    page.draw_scale(panels[0], float(dataset["resolution"].median()) if "resolution" in dataset else None)
    marks: list[Any] = [
        Line2D([], [], marker=marker, label=words[marker], **MARK)
        for marker, cells in shown[0].bounds.items()
        if cells.any()
    ]
    if "q_value" in dataset:
        marks.append(_draw_weak_directions(panels[0], dataset, page))
    if axes is None:
        grey = "no estimate" if panel == "estimate" else "no estimate, or an open interval"
        figure.get_layout_engine().set(wspace=0.08)  # type: ignore[union-attr, call-arg]
        figure.legend(
            handles=[*marks, Patch(color=style.GREY, label=grey)], loc="outside lower center", ncols=3, frameon=False
        )
    elif marks:
        style.legend(panels[0], handles=marks, loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=2)
    if title:
        (figure.suptitle if axes is None else panels[0].set_title)(title, **style.VERBATIM)
    for each in panels:
        in_own_coordinates(each, page)
    return figure


def _given(axes: Any, count: int) -> tuple[Any, np.ndarray]:
    panels = np.ravel(axes)
    if len(panels) != count or not all(isinstance(each, Axes) for each in panels):
        raise InputError(f'axes must be {count} of Matplotlib\'s, one for each panel; panel="estimate" draws one')
    return panels[0].get_figure(root=True), panels


def _heights(dataset: xr.Dataset, layer: xr.DataArray, topography: xr.DataArray | None) -> xr.DataArray | None:
    """The topography in the map's own coordinates. The map's layer of topography is too coarse for a coast."""
    if topography is None:
        return backdrop.unpacked(dataset.attrs["backdrop"], layer) if "backdrop" in dataset.attrs else None
    heights = standardize(topography, "topography", default_coordinate_unit="m")
    if "lon" in heights.dims:
        return heights
    return heights.assign_coords(
        {dim: heights[dim] / metres_per(layer[dim].attrs.get("units", "m"), dim) for dim in "yx"}
    )


def _panels(page: Page, count: int) -> tuple[Figure, np.ndarray]:
    """Side by side, or one above the other for a wide map."""
    width, height = (np.nanmax(each) - np.nanmin(each) for each in page.lattice())
    height_over_width = float(np.clip(height / width, 0.3, 1.6))
    if count == 1:
        width = min(10, 6 / height_over_width + 1.5)
        figure = style.blank(width, (width - 1.7) * height_over_width + 1)
        return figure, np.array([figure.subplots()])
    if height_over_width > 0.6:
        figure = style.blank(12, 4.7 * height_over_width + 1.1)
        return figure, figure.subplots(1, 2)
    figure = style.blank(10, 15.5 * height_over_width + 1.2)
    return figure, figure.subplots(2, 1)


def _layers(dataset: xr.Dataset, name: str, limits: Any) -> tuple[_Layer, _Layer]:
    """The estimate or its bound, and half of its interval. A positive parameter has logarithmic scales."""
    stated = dataset[name].attrs.get("units", "")
    unit, size = style.drawn_unit(name, {name: "" if stated == "1" else stated})  # "1" is netCDF's for a pure number.
    estimate, low, high = (dataset[name + ending].values / size for ending in ("", "_low", "_high"))
    unresolved = dataset["status"].values == Status.UNRESOLVED
    is_open = unresolved & np.isnan(low + high)
    bounds = {"^": is_open & ~np.isnan(low), "v": is_open & ~np.isnan(high)}
    shown = np.where(is_open & ("prior_share" not in dataset), np.fmin(low, high), estimate)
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


def _draw_layer(axes: Axes, layer: _Layer, page: Page, words: dict[str, str]) -> None:
    # Cells are split until their edges can follow the curves of the projection.
    parts = -(-120 // max(layer.values.shape)) if page.geographic else 1
    edges = (np.linspace(each[0], each[-1], parts * (each.size - 1) + 1) for each in (page.x_edges, page.y_edges))
    corners = page.place(*edges)

    def paint(values: np.ndarray, **how: Any) -> Any:
        return axes.pcolormesh(*corners, np.kron(values, np.ones((parts, parts))), rasterized=True, **how)

    paint(np.zeros(layer.values.shape), cmap=ListedColormap([style.GREY]))
    image = paint(layer.values, cmap=layer.colours, norm=layer.norm, label="values")
    x, y = page.place(*((each[1:] + each[:-1]) / 2 for each in (page.x_edges, page.y_edges)))
    every = -(-max(layer.values.shape) // (MARKS_ACROSS * (1 + (np.ptp(page.x_edges) > 300 and page.geographic))))
    some = np.s_[every // 2 :: every, every // 2 :: every]
    for marker, cells in layer.bounds.items():
        axes.plot(
            x[some][cells[some]], y[some][cells[some]], marker=marker, markersize=3.5, label=words[marker], **MARK
        )
    bar = style.colour_bar(axes, image, layer.label, extend="both")
    if isinstance(layer.norm, LogNorm):
        style.plain_ticks(bar.ax.yaxis)


def _draw_weak_directions(axes: Axes, dataset: xr.Dataset, page: Page) -> Line2D:
    """Bars of one length, and their entry in the legend."""
    is_significant = dataset["q_value"].values < 1 - LEVEL
    x, y = page.place(*(dataset[dim].values for dim in dataset["q_value"].dims[::-1]))
    centres = np.array([x[is_significant], y[is_significant]])
    widths = (np.nanmax(each) - np.nanmin(each) for each in page.lattice())
    cell = min(width / count for width, count in zip(widths, x.shape[::-1], strict=True))
    half = 0.45 * cell * page.heading(centres[0], centres[1], dataset["weak_direction"].values[is_significant])
    look: dict[str, Any] = {"color": style.RED, "linewidth": 1.4, "label": "weak direction, at 5% of false discoveries"}
    ends = np.stack([(centres - half).T, (centres + half).T], axis=1)
    axes.add_collection(LineCollection(list(ends), path_effects=HALO, zorder=3, **look), autolim=False)
    return Line2D([], [], **look)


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
        across, along = (np.gradient(each) for each in page.place(x, y))
        areas = np.nan_to_num(abs(across[0] * along[1] - across[1] * along[0]))
        hollows, _ = ndimage.label(values <= 0, np.ones((3, 3)))
        is_sea = np.bincount(hollows.ravel(), areas.ravel()) >= LEAST_SEA
        is_sea[np.r_[0, hollows[0], hollows[-1], hollows[:, 0], hollows[:, -1]]] = True
        values = np.where(is_sea[hollows], values, 1.0)
        coast = axes.contour(*page.place(x, y), values, [0], colors=style.INK, linewidths=0.6)
        coast.set(path_effects=[withStroke(linewidth=1.5, foreground="white")], label="coast")


def _draw_relief(axes: Axes, heights: xr.DataArray, page: Page) -> None:
    """Slopes that face away from a light in the north-west are darkened."""
    x, y, values = _within(heights, page)
    if min(values.shape) < 3:
        return
    values = np.nan_to_num(values)
    steepness = np.std(np.diff(values, axis=0)) + 1e-9
    light = LightSource(azdeg=315, altdeg=45).hillshade(values[::-1] / (3 * steepness))[::-1]
    shadow = np.zeros((*values.shape, 4))
    shadow[..., 3] = np.clip(np.quantile(light, 0.7) - light, 0, 0.6) * ("body" in page.settings or 0.6)
    edges = (np.linspace(ends[0], ends[-1], nodes.size + 1) for nodes, ends in ((x, page.x_edges), (y, page.y_edges)))
    axes.pcolormesh(*page.place(*edges), shadow, rasterized=True, zorder=1.5, label="relief")
