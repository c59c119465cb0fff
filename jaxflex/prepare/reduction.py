"""Normal gravity, the Bouguer correction, and the weight of water, ice and sediments."""

import math
from typing import NamedTuple

import boule
import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.standard import is_geographic
from jaxflex.physics.flexure import SEA_WATER
from jaxflex.physics.parker import relief_gravity
from jaxflex.physics.plate import Plate
from jaxflex.prepare.grids import Values, axes_of
from jaxflex.prepare.ground import WGS84, globe_of, graticule_of, parsed_crs, transformed
from jaxflex.prepare.resampling import fill_nearest

ICE = 917.0
"""The density of ice, kg/m^3."""
_FREE_AIR_GRADIENT = 0.3086
"""How fast normal gravity falls with height, mGal/m."""
_SLICES_PER_CELL = 4
"""A slice of a basin is at most a quarter of a cell thick. See `basin_gravity` for the error, 0.6% at four cells."""
_MAX_SLICES = 8
"""Bounds the work on fine grids, where the deep slices add little to the short waves."""


class Layer(NamedTuple):
    """Matter that lies on the crust: its thickness in m, and its density in kg/m^3."""

    thickness: Values
    density: float


class Basin(NamedTuple):
    """Sediments that take the place of the top of the crust: their thickness in m, and their density in kg/m^3."""

    thickness: Values
    density: Values

    def relief(self, plate: Plate) -> Values:
        """What it adds to the equivalent topography, in m: a negative height, if it is lighter than the crust."""
        return (self.density - plate.crust_density) * self.thickness / plate.surface_contrast


class Cover(NamedTuple):
    """The layers on the crust from the top down, whether the sea lies over them, and the basin under them."""

    layers: tuple[Layer, ...]
    ocean: bool
    basin: Basin | None = None

    def within(self, cells: tuple[slice, ...]) -> "Cover":
        """The cover of a part of the window."""
        layers = tuple(Layer(layer.thickness[cells], layer.density) for layer in self.layers)
        basin = None if self.basin is None else Basin(self.basin.thickness[cells], self.basin.density[cells])
        return Cover(layers, self.ocean, basin)

    def bed(self, surface: Values) -> Values:
        """The height of the bedrock under the layers, which is the top of any basin."""
        return surface - sum(layer.thickness for layer in self.layers)


def without_normal_gravity(gravity: xr.DataArray, height: float | Values, crs: str | None) -> xr.DataArray:
    """Observed gravity less that of the WGS84 ellipsoid at the same latitude and height, mGal."""
    if globe_of(crs) != WGS84:
        raise InputError(
            "gravity_kind 'observed' removes the normal gravity of the Earth, but the grids' crs lies on another "
            "body: give a free-air or a Bouguer anomaly"
        )
    y, x = axes_of(gravity)
    latitude = y[:, None]
    if not is_geographic(gravity):
        if crs is None or parsed_crs(crs).geodetic_crs is None:
            raise InputError(
                "gravity_kind 'observed' needs each cell's latitude to remove normal gravity: "
                "give grids in longitude and latitude, or projected grids that state their crs"
            )
        latitude = transformed(latitude, x, crs, graticule_of(parsed_crs(crs)))[0]
        latitude = np.where(np.isfinite(latitude), latitude, np.nan)
    latitude, heights = np.broadcast_arrays(latitude, height)
    # The closed form holds outside the ellipsoid only, so the free-air gradient carries it further down.
    normal = boule.WGS84.normal_gravity((None, latitude, np.maximum(heights, 0)))
    return gravity.copy(deep=False, data=gravity.values - normal + _FREE_AIR_GRADIENT * np.minimum(heights, 0))


def as_rock(heights: Values, water_density: float, crust_density: float) -> Values:
    """Heights with the water over any that lie below zero replaced by rock of the same weight."""
    return np.where(heights < 0, heights * (1 - water_density / crust_density), heights)


def sea_of(surface: Values) -> dict[str, float]:
    """The `water_density` and `water_depth` of a window whose heights below zero lie under the sea."""
    heights = surface[np.isfinite(surface)]
    # A plate has one fluid above it, so a coast gets sea water in proportion to its wet area.
    wet_share = float(np.mean(heights < 0))
    return {"water_density": SEA_WATER * wet_share, "water_depth": max(0.0, -float(heights.mean()))}


def _interfaces(surface: Values, cover: Cover, plate: Plate) -> list[tuple[Values, float]]:
    """The height of each interface, and the density below it less the density above.

    Any sea is taken to cover everything, and one more interface, at the higher of the ground and sea level, takes
    it away again above that. So a coast needs no special treatment.
    """
    height = surface
    has_sea = cover.ocean and bool((surface < 0).any())
    density_above = SEA_WATER * has_sea if cover.ocean else plate.water_density
    interfaces: list[tuple[Values, float]] = []
    for layer in cover.layers:
        if layer.thickness.any():
            interfaces.append((height, layer.density - density_above))
            height = height - layer.thickness
            density_above = layer.density
    interfaces.append((height, plate.crust_density - density_above))
    if has_sea:
        interfaces.append((np.maximum(surface, 0), SEA_WATER))
    return interfaces


def equivalent_topography(surface: Values, cover: Cover, plate: Plate) -> Values:
    """The heights that weigh, under the plate's surface contrast, what rock and its cover weigh together.

        h_equivalent = (sum_i h_i jump_i - (crust_density - sediment_density) thickness) / surface_contrast

    over the interfaces i. The plate bends under weight alone, so one interface of the same weight can stand for all.
    """
    weights = [relief * jump for relief, jump in _interfaces(surface, cover, plate)]
    heights = np.sum(weights, axis=0) / plate.surface_contrast
    return heights if cover.basin is None else heights + cover.basin.relief(plate)


def bouguer_correction(
    surface: Values, cover: Cover, plate: Plate, spacing: tuple[float, float], height: float | Values
) -> Values:
    """The attraction of rock, ice and water, less that of a crust that ends at sea level, mGal.

    It is the sum over the interfaces of Parker's series (see `physics.parker`). Equivalent topography would not do
    here: it has the right mass, but at the wrong distance from the observer.
    """
    heights = fill_nearest(height) if isinstance(height, np.ndarray) else height
    interfaces = _interfaces(fill_nearest(surface), cover, plate)
    attractions = [relief_gravity(relief, spacing, heights, jump) for relief, jump in interfaces]
    return np.where(np.isfinite(surface + height), np.sum(attractions, axis=0), np.nan)


def basin_gravity(
    bed: Values, basin: Basin, plate: Plate, spacing: tuple[float, float], height: float | Values
) -> Values:
    """The attraction of the sediments under `bed`, less that of the crust whose place they take, mGal.

    A Bouguer correction takes all that lies under the bed for crust, so it leaves this attraction in the anomaly.

    A layer of one density is the difference of two reliefs, each by Parker's series. Where the density varies, the
    basin is cut into slices, and each is thinned about its middle until it has its own mass at the basin's greatest
    contrast. That keeps the mass and its centre, so a slice of thickness t is wrong by less than (k t)^2 / 24 of its
    attraction at wavenumber k.
    """
    contrast = basin.density - plate.crust_density
    greatest = float(contrast.flat[np.abs(contrast).argmax()])
    if greatest == 0 or not basin.thickness.any():
        return np.zeros(bed.shape)
    share = contrast / greatest
    slices = 1
    if not np.allclose(share, 1):
        slices = min(math.ceil(_SLICES_PER_CELL * basin.thickness.max() / min(spacing)), _MAX_SLICES)
    thickness = basin.thickness / slices

    top = fill_nearest(bed)
    heights = fill_nearest(height) if isinstance(height, np.ndarray) else height
    attraction = np.zeros(bed.shape)
    for index in range(slices):
        middle = top - (index + 0.5) * thickness
        attraction += relief_gravity(middle + share * thickness / 2, spacing, heights, greatest)
        attraction -= relief_gravity(middle - share * thickness / 2, spacing, heights, greatest)
    return np.where(np.isfinite(bed + height), attraction, np.nan)
