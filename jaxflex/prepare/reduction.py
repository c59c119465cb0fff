"""Normal gravity, the Bouguer correction, and the weight of water and ice."""

import boule
import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.standard import is_geographic
from jaxflex.physics.flexure import SEA_WATER
from jaxflex.physics.parker import relief_gravity
from jaxflex.physics.plate import Plate
from jaxflex.prepare.aligning import parsed_crs, transformed
from jaxflex.prepare.grids import Values, axes_of
from jaxflex.prepare.resampling import bridged

ICE = 917.0
"""Densities, kg/m^3."""
_FREE_AIR_GRADIENT = 0.3086
"""mGal/m."""


def without_normal_gravity(gravity: xr.DataArray, height: float | Values, crs: str | None) -> xr.DataArray:
    """Observed gravity less that of the WGS84 ellipsoid at the same latitude and height, mGal."""
    y, x = axes_of(gravity)
    latitude = y[:, None]
    if not is_geographic(gravity):
        if crs is None or parsed_crs(crs).geodetic_crs is None:
            raise InputError(
                "gravity_kind 'observed' needs each cell's latitude to remove normal gravity: "
                "give grids in longitude and latitude, or projected grids that state their crs"
            )
        latitude = transformed(latitude, x, crs, parsed_crs(crs).geodetic_crs)[0]
        latitude = np.where(np.isfinite(latitude), latitude, np.nan)
    latitude, heights = np.broadcast_arrays(latitude, height)
    # The closed form holds outside the ellipsoid only.
    normal = boule.WGS84.normal_gravity((None, latitude, np.maximum(heights, 0)))
    return gravity.copy(deep=False, data=gravity.values - normal + _FREE_AIR_GRADIENT * np.minimum(heights, 0))


def sea_of(surface: Values) -> dict[str, float]:
    """The `water_density` and `water_depth` of a window whose heights below zero lie under the sea."""
    heights = surface[np.isfinite(surface)]
    return {"water_density": SEA_WATER * float(np.mean(heights < 0)), "water_depth": max(0.0, -float(heights.mean()))}


def _interfaces(surface: Values, ice: Values | None, plate: Plate, ocean: bool) -> list[tuple[Values, float]]:
    """Each surface at which density jumps, with the jump."""
    above = SEA_WATER if ocean else plate.water_density
    if ice is None or not ice.any():
        interfaces = [(surface, plate.crust_density - above)]
    else:
        interfaces = [(surface - ice, plate.crust_density - ICE), (surface, ICE - above)]
    return [*interfaces, (np.maximum(surface, 0), SEA_WATER)] if ocean else interfaces


def equivalent_topography(surface: Values, ice: Values | None, plate: Plate, ocean: bool) -> Values:
    """The heights that weigh, under the plate's surface contrast, what rock, ice and water weigh together."""
    weights = [relief * jump for relief, jump in _interfaces(surface, ice, plate, ocean)]
    return np.sum(weights, axis=0) / plate.surface_contrast


def bouguer_correction(
    surface: Values, ice: Values | None, plate: Plate, ocean: bool, spacing: tuple[float, float], height: float | Values
) -> Values:
    """The pull of rock, ice and water, less that of a crust that ends at sea level, mGal."""
    heights = bridged(height) if isinstance(height, np.ndarray) else height
    interfaces = _interfaces(bridged(surface), ice, plate, ocean)
    pulls = [relief_gravity(relief, spacing, heights, jump) for relief, jump in interfaces]
    return np.where(np.isfinite(surface + height), np.sum(pulls, axis=0), np.nan)
