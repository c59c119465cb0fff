"""Tests of whether a fitted model describes the grids, and its residuals at each wavevector."""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from jaxflex._arrays import Array
from jaxflex.domains.domain import Fields, Fitted
from jaxflex.inference.hypotheses import RADIAL_BANDS, Test, bands, chi_squared, lack_of_fit
from jaxflex.likelihoods.whittle import Linearised, Whittle
from jaxflex.physics.matrices import assemble, pairs, quadratic, root
from jaxflex.windows.fourier import SECTORS, FourierWindow, lag_covariance, periodogram_expectation, sector
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import OrthonormalWindow, Window, periodogram

ANGULAR_BANDS = 2


def directional_test(whittle: Whittle, there: Linearised, window: Window, geometry: Geometry) -> Test:
    """A test against other radial shapes and against anisotropy, in a window whose rows tell directions apart."""
    doubled_azimuths = np.zeros(window.rows.count.size + 1)
    doubled_azimuths[window.labels] = 2 * np.pi / SECTORS * sector(geometry).ravel()
    angles = doubled_azimuths[whittle.band.members]
    radial = bands(whittle.weight, whittle.rows.wavenumber[1], RADIAL_BANDS)
    wide = bands(whittle.weight, whittle.rows.wavenumber[1], ANGULAR_BANDS)
    patterns = np.concatenate([radial, wide * np.cos(angles), wide * np.sin(angles)])
    return lack_of_fit(whittle, there, np.where(abs(patterns) > 1e-6, patterns, 0))


def whitened_test(
    whittle: Whittle, there: Linearised, window: OrthonormalWindow, geometry: Geometry, fields: Fields
) -> Test:
    """The test of `directional_test` in the fit's own window, whose rows do not separate directions.

    Where the model holds, the coefficients divided by the root of their expectation are white noise. So the fields that
    they make have no grain: their cross-spectra do not vary with twice the azimuth. Each of n coefficients adds 1/2 to
    the variance of that harmonic, or 1 for a field with itself.
    """
    radial = lack_of_fit(whittle, there, bands(whittle.weight, whittle.rows.wavenumber[1], RADIAL_BANDS))

    def by_coefficient(values: Array) -> Float[np.ndarray, " coefficients"]:
        return window.spread(whittle.band.scattered(values, len(window.rows.count)))

    white: list[np.ndarray] = []
    for coefficients, (*earlier, own) in zip(window.transform(fields)[:, 0], root(there.expected), strict=True):
        explained = sum(by_coefficient(gain) * source for gain, source in zip(earlier, white, strict=True))
        white.append((coefficients - explained) * by_coefficient(1 / own))
    transforms = np.fft.fft2(window.synthesise(np.array(white)), norm="ortho")
    harmonic = np.exp(2j * np.arctan2(*geometry.wavenumbers()))
    grain = sum(
        abs(np.sum((transforms[i] * transforms[j].conj()).real * harmonic)) ** 2 / (1 if i == j else 0.5)
        for i, j in pairs(len(white))
    )
    freedom = radial.degrees_of_freedom + 2 * len(pairs(len(white)))
    return chi_squared(radial.statistic + grain / whittle.weight.sum(), freedom)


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
