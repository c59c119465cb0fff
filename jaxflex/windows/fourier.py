"""The paper's window: the Fourier transform of tapered data, here with a plane removed and with any gaps."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import fft

from jaxflex.windows.quadrature import Geometry, Quadrature, radial_interpolation
from jaxflex.windows.window import ANNULUS, Rows, Window, annulus, group, summarise

SECTORS = 4


class FourierWindow(Window):
    """Fourier coefficients over the whole wavevector plane, so each counts as one real degree of freedom.

    The transform is that of `taper * field - sum_i removed_i * (fitted_i . field)`.
    """

    taper: Float[np.ndarray, "y x"]
    fitted: Float[np.ndarray, "terms y x"]
    removed: Float[np.ndarray, "terms y x"]
    waves: tuple[Float[np.ndarray, "2 y y"], Float[np.ndarray, "2 x x"]]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def transform(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 2 coefficients"]:
        trend = jnp.einsum("fi,iyx->fyx", jnp.einsum("fyx,iyx->fi", fields, self.fitted), self.removed)
        # Matrix products, because the FFT of JAX on a CPU can deadlock when two batches run at once.
        along_y, along_x = self.waves
        (cc, cs), (sc, ss) = jnp.einsum(
            "apy,fybq->abfpq", along_y, jnp.einsum("fyx,bqx->fybq", fields * self.taper[None] - trend, along_x)
        )
        return jnp.stack([cc - ss, -cs - sc], axis=1).reshape(2, 2, -1)


def _waves(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    phases = (2 * np.pi / n * (np.outer(np.arange(n), np.arange(n)) % n) for n in shape)
    y, x = (np.array([np.cos(phase), np.sin(phase)]) for phase in phases)
    return y, x


def _plane(taper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taper at unit energy, with `fitted` and `removed` for a plane fitted under its weights."""
    taper = taper / np.linalg.norm(taper)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in taper.shape), indexing="ij")
    plane = np.array([np.ones_like(x), y, x])
    removed = plane * taper
    return taper, np.tensordot(np.linalg.pinv(np.tensordot(removed, plane, ((1, 2), (1, 2)))), removed, 1), removed


def periodogram_expectation(taper: np.ndarray, quadrature: Quadrature) -> Callable[[np.ndarray], np.ndarray]:
    """The map from a spectrum at the quadrature's points to the expected periodogram at every wavevector.

    It works in the lag domain, where the window is its autocorrelation (Simons & Olhede 2013, eq. 11).
    """
    taper, fitted, removed = _plane(taper)
    ny, nx = taper.shape
    padded = (2 * ny, 2 * nx)
    # The mean is removed, so the variance drops out. Leaving it out from the start, as cos(k l) - 1 for each node and
    # lag, keeps the digits of long-range loads.
    weight_y, weight_x = (np.sum(axis.waves[:, :, 0] ** 2, axis=0) for axis in (quadrature.y, quadrature.x))
    fall_y, fall_x = (-np.sum((a.waves - a.waves[:, :, :1]) ** 2, axis=0).T / 2 for a in (quadrature.y, quadrature.x))
    to_x = weight_x + fall_x
    # Lags in the order of a transform of twice the length.
    lag_y, lag_x = (np.minimum(np.minimum(np.arange(2 * n), 2 * n - np.arange(2 * n)), n - 1) for n in (ny, nx))
    autocorrelation = fft.irfft2(abs(fft.rfft2(taper, padded)) ** 2)
    fitted_transform, removed_transform = fft.rfft2(fitted, padded), fft.fft2(removed)

    def expectation(spectrum: np.ndarray) -> np.ndarray:
        covariance = (fall_y @ spectrum @ to_x.T + weight_y @ spectrum @ fall_x.T)[np.ix_(lag_y, lag_x)]
        plain = fft.fft2((covariance * autocorrelation).reshape(2, ny, 2, nx).sum((0, 2))).real
        with_trend = fft.irfft2(fft.rfft2(covariance) * fitted_transform)[:, :ny, :nx]
        among_trend = np.tensordot(with_trend, fitted, ((1, 2), (1, 2)))
        cross = np.tensordot(among_trend, removed_transform, 1) - 2 * fft.fft2(with_trend * taper)
        return plain + np.sum(cross * removed_transform.conj(), axis=0).real

    return expectation


def sector(geometry: Geometry) -> np.ndarray:
    """Which of the directions 0, 45, 90 and 135 degrees from the x axis is nearest to each wavevector."""
    return np.round(np.arctan2(*geometry.wavenumbers()) * SECTORS / np.pi).astype(int) % SECTORS


def fourier_window(geometry: Geometry, taper: np.ndarray, directional: bool = False) -> FourierWindow:
    """A blurred window. Its rows are annuli, split by distance from the axes or, if asked, by direction."""
    k = np.hypot(*geometry.wavenumbers())
    cycles = k / geometry.fundamental
    p, q = (abs(np.fft.fftfreq(n, 1 / n)).round() for n in geometry.shape)
    if directional:
        # A Nyquist line has no direction: it is its own mirror image.
        used = (k > 0) & (2 * p < geometry.shape[0])[:, None] & (2 * q < geometry.shape[1])
        labels = group(used, annulus(cycles, 2 * ANNULUS), sector(geometry))
    else:
        labels = group(k > 0, np.digitize(np.minimum(p[:, None], q), (1, 3)), annulus(cycles))
    count, wavenumber = summarise(labels, k)

    def totals(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, values.ravel())[:-1]

    quadrature = Quadrature(geometry, fine=True)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    expectation, columns = periodogram_expectation(taper, quadrature), interpolation.tocsc()
    points = quadrature.y.nodes.size, quadrature.x.nodes.size
    blur = np.array([totals(expectation(columns[:, [j]].toarray().reshape(points))) for j in range(nodes.size)])

    taper, fitted, removed = _plane(taper)
    coupling = fft.rfft2(abs(fft.fft2(taper**2)) ** 2)
    members = labels.reshape(geometry.shape)
    overlap = np.array([totals(fft.irfft2(fft.rfft2(members == r) * coupling, k.shape)) for r in range(count.size)])
    rows = Rows(nodes, blur / count, count, wavenumber, overlap)
    return FourierWindow(
        taper=taper, fitted=fitted, removed=removed, waves=_waves(geometry.shape), labels=labels, rows=rows
    )


def unblurred_window(geometry: Geometry) -> FourierWindow:
    """The plain periodogram, taken to be unblurred and uncorrelated (Simons & Olhede 2013, eq. 100)."""
    k = np.hypot(*geometry.wavenumbers())
    labels = group(k > 0, annulus(k / geometry.fundamental, 1e-10))
    count, wavenumber = summarise(labels, k)
    rows = Rows(wavenumber[1], None, count, wavenumber, gain=(2 * np.pi) ** 2 / float(np.prod(geometry.spacing)))
    nothing = np.zeros((0, *geometry.shape))
    boxcar = np.full(geometry.shape, k.size**-0.5)
    return FourierWindow(
        taper=boxcar, fitted=nothing, removed=nothing, waves=_waves(geometry.shape), labels=labels, rows=rows
    )
