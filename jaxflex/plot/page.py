"""The projection of a map onto the page, with its graticule and its scale. The page is measured in km.

pyproj does the projecting. Cartopy would be a second way beside this one, since every map must be drawn without an
extra, and on plain Matplotlib axes that the user may bring.
"""

import json
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Transform

from jaxflex._errors import InputError
from jaxflex.io.units import metres_per
from jaxflex.plot import style
from jaxflex.prepare.ground import globe_of, graticule_of
from jaxflex.prepare.resampling import nearest_turn

Pair = tuple[np.ndarray, np.ndarray]
HALO = [withStroke(linewidth=2.2, foreground="white")]
"""Makes a dark line or a word show on every colour."""
WIDE = 150
"""The degrees of longitude from which a map is drawn in Mollweide's projection, and not Lambert's azimuthal one."""


def _settings_of(dataset: xr.Dataset) -> dict[str, Any]:
    try:
        return dict(json.loads(dataset.attrs["settings"]))
    except (KeyError, TypeError, ValueError):
        return {}


def _edges(nodes: np.ndarray, other_nodes: np.ndarray) -> np.ndarray:
    """The edges of the cells along one axis. A single row borrows the other axis's step, and a single cell takes 1."""
    half_step = [*np.diff(nodes), *np.diff(other_nodes), 1.0][0] / 2
    return np.append(nodes - half_step, nodes[-1] + half_step)


class _Pointwise(Transform):
    """A projection, as Matplotlib takes one."""

    input_dims = output_dims = 2

    def __init__(self, forward: Callable[..., Pair], backward: Callable[..., Pair]) -> None:
        super().__init__()
        self.forward = forward
        self.backward = backward

    def transform_non_affine(self, values: Any) -> np.ndarray:
        return np.stack(self.forward(*np.moveaxis(np.asarray(values, float), -1, 0)), axis=-1)

    def inverted(self) -> "_Pointwise":
        return _Pointwise(self.backward, self.forward)


class Page:
    """A projected map keeps its own projection. One in longitude and latitude gets an equal-area projection.

    Attributes:
        y_edges: of the cells, in the map's own coordinates.
        x_edges: likewise.
        settings: those that the map was made with.
        radius: of the body, m.
    """

    def __init__(self, dataset: xr.Dataset, layer: xr.DataArray) -> None:
        y, x = (layer[dim].values for dim in layer.dims)
        self.y_edges = _edges(y, x)
        self.x_edges = _edges(x, y)
        self.geographic = layer.dims[0] == "lat"
        self.settings = _settings_of(dataset)
        crs = dataset["crs"].attrs.get("crs_wkt") if "crs" in dataset.coords else None
        self.radius = self.settings.get("body", {}).get("radius") or globe_of(crs).radius
        self._projection: pyproj.Transformer | None = None
        self._km_per_unit = 1e-3
        if self.geographic:
            self.y_edges = np.clip(self.y_edges, -90, 90)
            wide = np.ptp(self.x_edges) >= WIDE
            middle = {"lon_0": self.x_edges[[0, -1]].mean(), "lat_0": 0 if wide else self.y_edges[[0, -1]].mean()}
            self._projection = pyproj.Proj(proj="moll" if wide else "laea", R=self.radius, over=True, **middle)
            return
        self._km_per_own_unit = metres_per(layer[layer.dims[1]].attrs.get("units", "m"), "the map") / 1e3
        system = pyproj.CRS(crs) if crs else None
        if system is not None and system.is_projected:
            self._projection = pyproj.Transformer.from_crs(graticule_of(system), system, always_xy=True)
            self._km_per_unit *= system.axis_info[0].unit_conversion_factor

    def from_degrees(self, longitude: Any, latitude: Any) -> Pair:
        assert self._projection is not None
        longitude, latitude = np.broadcast_arrays(longitude, latitude)
        x, y = np.array(self._projection.transform(longitude, latitude)) * self._km_per_unit
        known = np.isfinite(x + y)
        return np.where(known, x, np.nan), np.where(known, y, np.nan)

    def to_degrees(self, x: Any, y: Any) -> Pair:
        assert self._projection is not None
        return self._projection.transform(x / self._km_per_unit, y / self._km_per_unit, direction="INVERSE")

    def transform(self, lonlat: bool) -> Transform:
        """From the map's own coordinates, or from longitude and latitude, to the page."""
        if not (lonlat or self.geographic):
            return Affine2D().scale(self._km_per_own_unit)
        if self._projection is None:
            raise InputError("the map states no coordinate system, so draw in its own coordinates")
        middle = self.x_edges[[0, -1]].mean() if self.geographic else 0.0

        def onto_page(longitude: np.ndarray, latitude: np.ndarray) -> Pair:
            is_beyond = self.geographic & (abs(longitude - middle) > 180)
            return self.from_degrees(np.where(is_beyond, nearest_turn(longitude, middle), longitude), latitude)

        return _Pointwise(onto_page, self.to_degrees)

    def place(self, x: np.ndarray, y: np.ndarray) -> Pair:
        """The page's (x, y) of every node of a grid in the map's own coordinates."""
        x, y = np.meshgrid(x, y)
        return self.from_degrees(x, y) if self.geographic else (x * self._km_per_own_unit, y * self._km_per_own_unit)

    def heading(self, x: np.ndarray, y: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """Unit vectors on the page at some of its points, along azimuths in degrees.

        Those count from true north, or from the y axis of a map that states no coordinate system.
        """
        if self._projection is None:
            return np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        longitude, latitude = self.to_degrees(x, y)
        ahead = pyproj.Geod(a=1.0, f=0.0).fwd(longitude, latitude, azimuth, np.full(np.shape(x), 1e-5))
        step = np.subtract(self.from_degrees(nearest_turn(ahead[0], longitude), ahead[1]), (x, y))
        return step / np.hypot(*step)

    def lattice(self) -> Pair:
        """Points on the page that cover the map evenly, from which to find its extent."""
        return self.place(*(np.linspace(edges[0], edges[-1], 91) for edges in (self.x_edges, self.y_edges)))

    def _extent_in_degrees(self) -> tuple[float, float, float, float]:
        if self.geographic:
            return self.x_edges[0], self.x_edges[-1], self.y_edges[0], self.y_edges[-1]
        longitude, latitude = (each[np.isfinite(each)] for each in self.to_degrees(*self.lattice()))
        longitude = min(longitude, longitude % 360, key=np.ptp)  # Whichever does not jump within the map.
        return longitude.min(), longitude.max(), latitude.min(), latitude.max()

    def draw_frame(self, axes: Axes) -> None:
        """Limits and labels: meridians and parallels where the map has a coordinate system, and km otherwise."""
        x, y = self.lattice()
        axes.set(xlim=(np.nanmin(x), np.nanmax(x)), ylim=(np.nanmin(y), np.nanmax(y)), aspect="equal")
        if self._projection is None:
            axes.set(xlabel="x (km)", ylabel="y (km)")
            return
        axes.set(xticks=[], yticks=[], frame_on=not self.geographic)
        west, east, south, north = self._extent_in_degrees()
        ticks = MaxNLocator(6, steps=[1, 1.5, 2, 3, 5, 6, 10])
        for longitude in ticks.tick_values(west, east):
            if west < longitude < east:
                label = _in_degrees((longitude + 180) % 360 - 180, "WE")
                self._draw_line(axes, (longitude, np.linspace(max(south, -89), min(north, 89), 200)), label, below=True)
        for latitude in ticks.tick_values(south, north):
            if south < latitude < north:
                self._draw_line(
                    axes, (np.linspace(west, east, 400), latitude), _in_degrees(latitude, "SN"), below=False
                )

    def _draw_line(self, axes: Axes, degrees: tuple[Any, Any], label: str, below: bool) -> None:
        """A meridian is named where it enters from the south, and a parallel where it enters from the west."""
        x, y = self.from_degrees(*degrees)
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        axes.plot(x, y, color="#555555", linewidth=0.4, alpha=0.7, scalex=False, scaley=False, label=label)
        inside = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        if not inside.size:
            return
        first = inside[0]
        if below and self.geographic and self.y_edges[0] < -75:
            first = inside[inside.size // 2]  # The meridians meet at the pole.
        elif not self.geographic:
            from_edge = (y[first] - bottom) / (top - bottom) if below else (x[first] - left) / (right - left)
            if from_edge > 0.03:
                return
        where: dict[str, Any] = {"ha": "center", "va": "top"} if below else {"ha": "right", "va": "center"}
        offset = (0, -4) if below else (-4, 0)
        axes.annotate(
            label,
            (x[first], y[first]),
            offset,
            xycoords=axes.transData,
            textcoords="offset points",
            fontsize=8,
            path_effects=HALO,
            **where,
        )

    def draw_scale(self, axes: Axes, resolution: float | None) -> None:
        """A bar of round length in one lower corner, and the area that one estimate rests on in the other."""
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        margin = 0.03 * min(right - left, top - bottom)
        length = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, right - left)[1]
        words: dict[str, Any] = {"fontsize": 8, "va": "bottom", "path_effects": HALO, "zorder": 5}
        ends = right - margin - length, right - margin
        axes.plot(ends, 2 * [bottom + margin], color=style.INK, linewidth=1.5, path_effects=HALO, zorder=5)
        axes.text(sum(ends) / 2, bottom + 1.3 * margin, f"{length:g} km", ha="center", **words)

        outline: dict[str, Any] = {"fill": False, "color": style.INK, "path_effects": HALO, "zorder": 5}
        corner = left + margin, bottom + margin
        if cap := self.settings.get("cap"):
            resolution = 4 * self.radius * np.sin(np.radians(cap) / 2)  # A disc of the cap's area.
        if window := self.settings.get("window"):
            height, width = np.broadcast_to(window, 2) / 1e3
            axes.add_artist(Rectangle(corner, width, height, label="footprint", **outline))
        elif resolution:
            height = width = resolution / 1e3
            axes.add_artist(
                Circle((corner[0] + width / 2, corner[1] + width / 2), width / 2, label="footprint", **outline)
            )
        else:
            return
        if cap:  # It is large enough to hold its name, and the labels of the parallels lie above it.
            axes.text(corner[0] + width / 2, corner[1] + height / 4, "cap", ha="center", **words)
        else:
            name = "window" if window else "resolution"
            axes.text(corner[0], min(corner[1] + height + margin / 4, top - 2 * margin), name, **words)


_PAGES: weakref.WeakKeyDictionary[Axes, tuple[Page, Transform]] = weakref.WeakKeyDictionary()
"""Of each panel that was drawn: its page, and the transform from that to the display."""


def in_own_coordinates(axes: Axes, page: Page) -> None:
    """Let whatever is drawn from now on be placed in longitude and latitude, if the map is in those."""
    _PAGES[axes] = page, axes.transData
    if page.geographic:
        axes.transData = coordinates(axes)


def coordinates(axes: Axes, *, lonlat: bool = False) -> Transform:
    """What to pass as `transform=`, to draw on a panel of `jaxflex.plot.map` in the map's own coordinates.

    Args:
        axes: the panel.
        lonlat: for longitude and latitude instead, on a projected map that states its coordinate system.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> axes = jf.plot.map(te_map).axes[0]
        >>> marks = axes.plot(600e3, 600e3, "k*", transform=jf.plot.coordinates(axes))
    """
    if axes not in _PAGES:
        raise InputError("these axes are not a panel of jaxflex.plot.map")
    page, to_display = _PAGES[axes]
    return page.transform(lonlat) + to_display


def _in_degrees(angle: float, sides: str) -> str:
    return f"{abs(angle):g}°{sides[int(angle > 0)] if angle % 180 else ''}"
