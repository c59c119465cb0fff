"""Whether a fitted model describes the fields in a cap, and the loads that it finds there."""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxflex.domains.domain import Fitted
from jaxflex.domains.simulation import load_covariances
from jaxflex.domains.sphere.relief import evaluate
from jaxflex.physics.matrices import assemble, pairs, quadratic, solve, total
from jaxflex.windows.caps import Cap


def quadratic_residuals(
    window: Cap, localised: np.ndarray, variances: np.ndarray, used: np.ndarray, cap: float
) -> xr.DataArray:
    """X0 = H' S^-1 H / 2, summed over the cosine and the sine of each degree and order, under the first taper.

    The orders count about the cap's centre. Order 0 has no sine, and orders above l sin(cap) hardly reach the cap.
    """
    degree, order = np.indices(2 * used.shape)
    kept = used[:, None] & (order > 0) & (order <= degree * np.sin(np.radians(min(cap, 90))))
    coefficients = localised[:, 0][..., kept]
    observed = assemble(*((coefficients[i] * coefficients[j]).mean(0) for i, j in pairs(len(coefficients))))
    values = np.full(kept.shape, np.nan)
    values[kept] = quadratic(jnp.asarray(window.first_taper_variances(variances)[:, kept]), observed)
    return xr.DataArray(
        values, dict.fromkeys(("degree", "order"), np.arange(used.size)), ("degree", "order"), "residual"
    )


def initial_loads(fitted: Fitted, k: np.ndarray, band: tuple[float, float]) -> Float[np.ndarray, "loads 2 l m"]:
    """The surface load, and the buried load as Moho relief, in m, if the whole body had this cap's shell.

    Each coefficient of a load is regressed on the same coefficient of the fields. Without errors or unexpressed
    loads, that is Forsyth's deconvolution.
    """
    family, point, fields = fitted
    weights = solve(family.spectrum(k, point), list(fields.swapaxes(-1, -2)))
    with_fields = load_covariances(family.model, jnp.asarray(k), family.values(point), family.admittances)
    loads = total(with_fields[:, field, None, None] * weight[None] for field, weight in enumerate(weights))
    shortest, longest = band
    inside = (2 * np.pi / k >= shortest) & (2 * np.pi / k <= longest)
    return np.where(inside, loads * family.amplitude, 0).swapaxes(-1, -2)


def within_cap(fields: Float[np.ndarray, "loads 2 l m"], center: np.ndarray, cap: float) -> xr.DataArray:
    """Fields on longitude and latitude, four nodes to their shortest wave, with NaN outside the cap."""
    longitude, latitude = center
    step = 90 / fields.shape[-1]
    lat = latitude + step * np.arange(-(cap // step), cap // step + 1)
    lat = lat[abs(lat) <= 90]
    reach = 180.0
    if abs(latitude) + cap < 90:
        reach = np.degrees(np.arcsin(np.sin(np.radians(cap)) / np.cos(np.radians(latitude))))
    lon = longitude + step * np.arange(-(reach // step), reach // step + 1)
    north = np.radians(lat)[:, None]
    cosine = np.sin(north) * np.sin(np.radians(latitude))
    cosine = cosine + np.cos(north) * np.cos(np.radians(latitude)) * np.cos(np.radians(lon - longitude))
    values = np.where(cosine >= np.cos(np.radians(cap)), [evaluate(field, lat, lon) for field in fields], np.nan)
    axes = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    return xr.DataArray(values, axes, ("load", "lat", "lon"))
