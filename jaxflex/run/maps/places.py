"""Where the nodes of a finished map lie on the ground, and the values that another grid has there."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io import netcdf
from jaxflex.io.axes import axis_named, find_axes, with_axes_as_dimensions
from jaxflex.io.crs import parse_crs, stated_crs
from jaxflex.io.guards import read_head
from jaxflex.io.reading import read_grid
from jaxflex.io.standard import standardize
from jaxflex.io.units import metres_per
from jaxflex.io.values import decode
from jaxflex.io.variables import select_variable
from jaxflex.prepare.aligning import on_nodes_of
from jaxflex.prepare.ground import Projection, globe_of
from jaxflex.prepare.resampling import nearest_turn

_UNSCALED = "mGal"
"""Values that are read in this unit are neither scaled nor turned in sign."""


class Places:
    """The nodes of a layer that is indexed [y, x].

    Attributes:
        y: the y coordinate of each node, in the map's own unit.
        x: the same along x.
        unit: the name of that unit.
        metres: the size of that unit in m; 1 for degrees.
    """

    def __init__(self, layer: xr.DataArray) -> None:
        self.dims = layer.dims
        self.axes = [layer[dim].values for dim in layer.dims]
        self.y, self.x = np.meshgrid(*self.axes, indexing="ij")
        self.geographic = "lon" in layer.dims
        self.crs = stated_crs(layer)
        self.globe = globe_of(self.crs)
        self.unit = "degree" if self.geographic else layer[layer.dims[1]].attrs.get("units", "m")
        self.metres = 1.0 if self.geographic else metres_per(self.unit, "x")
        system = parse_crs(self.crs) if self.crs else None
        self.projection = Projection(system, self.globe) if system is not None and system.is_projected else None

    def _projected(self) -> Projection:
        if self.projection is None:
            raise InputError("the map states no coordinate system, so give places in its own coordinates")
        return self.projection

    def in_degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and the latitude of each node."""
        if self.geographic:
            return self.x, self.y
        return self._projected().on_globe(self.metres * self.y, self.metres * self.x)

    def from_degrees(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The map's own (x, y) of some places."""
        if self.geographic:
            return nearest_turn(longitude, float(self.x.mean())), latitude
        y, x = self._projected().on_map(longitude, latitude)
        return x / self.metres, y / self.metres

    def areas(self) -> np.ndarray:
        """Weights proportional to the true area of each node's cell."""
        if self.geographic:
            return np.cos(np.radians(self.y))
        if self.projection is None:
            return np.ones(self.y.shape)
        along_y, along_x, _ = self.projection.ground_per_metre(self.metres * self.y, self.metres * self.x)
        return np.nan_to_num(along_y * along_x)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether each place, in the map's own coordinates, lies in one of its cells."""
        halves = (np.ptp(axis) / 2 * len(axis) / max(len(axis) - 1, 1) for axis in self.axes)
        return np.all(
            [abs(at - axis.mean()) <= half for at, axis, half in zip((y, x), self.axes, halves, strict=True)], 0
        )

    def as_grid(
        self, source: Any, name: str, default_unit: str, variable: str | None = None, **reading: Any
    ) -> xr.DataArray:
        """A path, an xarray object or an array as a standard grid, with its values in their own unit.

        A grid that lies on the map's nodes comes back without coordinates. Those that state no unit are in
        `default_unit`. `reading` is for `read_grid`.
        """
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            try:
                return read_grid(path, variable=variable, unit=_UNSCALED, **reading).assign_attrs(units="")
            except InputError:
                # xarray saves a mask as booleans, which `read_grid` refuses.
                is_netcdf = path.is_file() and netcdf.recognizes(read_head(path))
                if not is_netcdf or (source := netcdf.read(path, variable, None)).dtype != bool:
                    raise
        if isinstance(source, xr.Dataset):
            source = select_variable(source, variable, name)
        if not isinstance(source, xr.DataArray):
            try:
                source = xr.DataArray(np.ma.filled(np.ma.asarray(source, float), np.nan))
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must be a path, a DataArray or an array of numbers") from error
        about = {"long_name": source.attrs.get("long_name", source.name), "units": source.attrs.get("units", "")}
        if source.dtype == bool:  # A comparison keeps attributes, such as a valid range, that are no longer true.
            source = source.astype(float).drop_attrs(deep=False).assign_attrs(crs=stated_crs(source))
        if reading.get("nodata") is not None:
            source = source.where(source != reading["nodata"])
        source = with_axes_as_dimensions(source.squeeze() if source.ndim > 2 else source)
        if source.ndim == 1 and (axis := axis_named(str(source.dims[0]))):
            across = int(axis == "y")
            dim = self.dims[across]
            source = source.expand_dims({dim: self.axes[across]})
            source = source.assign_coords({dim: (dim, self.axes[across], {"units": self.unit})})
        if source.ndim == 2:
            source = source.transpose(*find_axes(source, name))
        nodes = [source[dim].values for dim in source.dims if dim in source.coords]
        is_on_nodes = source.dims == self.dims and len(nodes) == 2 and all(map(np.array_equal, nodes, self.axes))
        if not nodes and source.shape != self.y.shape:
            raise InputError(f"{name} has no coordinates, so its shape must be {self.y.shape}, not {source.shape}")
        if not nodes or (is_on_nodes and stated_crs(source) in (None, self.crs)):
            return xr.DataArray(decode(source, name).values, attrs=about)
        units = {"coordinate_unit": reading.get("coordinate_unit"), "default_coordinate_unit": default_unit}
        return standardize(source, name, unit=_UNSCALED, **units).assign_attrs(about)

    def values_of(self, grid: xr.DataArray, name: str, *, nearest: bool = False) -> np.ndarray:
        """A grid from `as_grid` at the nodes, with NaN where it has no value. Classes need the `nearest` one."""
        # The alignment needs a spacing, so a single row or column is given a close neighbour.
        axes = [self.metres * (axis if len(axis) > 1 else axis + np.array([0, 1e-6])) for axis in self.axes]
        dims = ("lat", "lon") if self.geographic else ("y", "x")
        like = xr.DataArray(np.empty([len(axis) for axis in axes]), dict(zip(dims, axes, strict=True)), dims)
        if not grid.coords:
            return grid.values
        if "lon" in grid.dims and not self.geographic:
            self._projected()
        if self.geographic and "lon" not in grid.dims and not grid.attrs.get("crs"):
            raise InputError(f"the map is in degrees, and {name} does not state its projection: set its crs attribute")
        return on_nodes_of(grid, like, self.crs, name, nearest=nearest)[: self.y.shape[0], : self.y.shape[1]]
