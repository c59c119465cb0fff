"""Whether a fitted model describes some grids: by one test, and wavevector by wavevector."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float

from jaxflex.domains.domain import Changes, Domain, Fitted
from jaxflex.domains.plane.scores import leaks
from jaxflex.inference.errors import Covariance, overlap_covariance
from jaxflex.inference.hypotheses import RADIAL_BANDS, bands, lack_of_fit
from jaxflex.inference.whittle import Whittle, in_band
from jaxflex.physics.matrices import Matrices, assemble, quadratic, whiten
from jaxflex.windows.fourier import SECTORS, FourierWindow, lag_covariance, periodogram_expectation, sector
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import Window, periodogram

ANGULAR_BANDS = 2


class Directional(NamedTuple):
    """A domain whose rows tell directions apart, and twice the azimuth of each row."""

    domain: Domain
    angles: Float[np.ndarray, " rows"]


def doubled_azimuths(window: Window, geometry: Geometry) -> Float[np.ndarray, " rows"]:
    angles = np.zeros(window.rows.count.size + 1)
    angles[window.labels] = 2 * np.pi / SECTORS * sector(geometry).ravel()
    return angles[:-1]


def _objective(fitted: Fitted, domain: Domain) -> Whittle:
    weight = domain.weight()
    return Whittle(fitted.family, domain.rows, in_band(domain.observe(fitted.fields), weight > 0), weight)


@eqx.filter_jit
def goodness_of_fit(fitted: Fitted, directional: Directional, rough: bool = False) -> tuple[Array, Array, Array]:
    """The statistic, degrees of freedom and p-value of a test against other radial shapes and against anisotropy.

    `rough` leaves out the correlation that leakage adds, which is the costly part.
    """
    domain, angles = directional
    rows = domain.rows
    objective = _objective(fitted, domain)
    weight = objective.weight
    radial = bands(weight, rows.wavenumber[1], RADIAL_BANDS)
    wide = bands(weight, rows.wavenumber[1], ANGULAR_BANDS)
    patterns = jnp.concatenate([radial, wide * jnp.cos(angles)[None], wide * jnp.sin(angles)[None]])

    def score_covariance(expected: Matrices, changes: Changes) -> Covariance:
        if rough:
            return overlap_covariance(whiten(expected, changes), rows, weight)
        return domain.score_covariance(objective, fitted.point, expected, changes)

    return lack_of_fit(objective, fitted.point, jnp.where(abs(patterns) > 1e-6, patterns, 0), score_covariance)


def rough_goodness(fitted: Fitted, directional: Directional) -> tuple[tuple[Array, Array, Array], Array]:
    """The rough test, and whether the window leaks too much for it to be right."""
    return goodness_of_fit(fitted, directional, rough=True), leaks(_objective(fitted, directional.domain), fitted.point)


def quadratic_residuals(
    fitted: Fitted, window: FourierWindow, used: Bool[Array, " rows"], geometry: Geometry
) -> xr.DataArray:
    """X0 = H' S^-1 H at each wavevector (Simons & Olhede 2013, eq. 145); NaN outside the band."""
    quadrature = Quadrature(geometry, fine=True)
    expectation = periodogram_expectation(window.taper)
    covariance = lag_covariance(quadrature)
    spectrum = np.asarray(quadrature.sample(lambda k: fitted.family.spectrum(k, fitted.point)))
    expected = assemble(*(jnp.asarray(expectation(covariance(entry))).ravel() for entry in spectrum))
    observed = periodogram(window.transform(fitted.fields))
    values = np.where(window.spread(used), quadratic(expected, observed), np.nan).reshape(geometry.shape)
    ky, kx = map(np.fft.fftshift, geometry.wavenumbers())
    axes = {"ky": ("ky", ky[:, 0], {"units": "rad/m"}), "kx": ("kx", kx[0], {"units": "rad/m"})}
    return xr.DataArray(np.fft.fftshift(values), axes, ("ky", "kx"), "residual")
