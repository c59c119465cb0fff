"""The paper's window: the Fourier transform of tapered data, here with a plane removed and with any gaps."""

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from jaxflex._arrays import Array, namespace
from jaxflex.windows.quadrature import Axis, Geometry, Quadrature, cardinal_spectra, radial_interpolation
from jaxflex.windows.window import ANNULUS, Rows, Window, annulus, group, summarise

SECTORS = 4
"""The directions into which a directional window splits each annulus."""
KEPT_CELLS = 256**2
"""The largest grid whose covariances are kept, at about 40 MB."""


class FourierWindow(Window):
    """Fourier coefficients over the whole wavevector plane, so each counts as one real degree of freedom.

    The transform is that of `taper * field - sum_i removed_i * (fitted_i . field)`, where i runs over
    the three terms of a plane. `waves` holds the cosines and the sines of the transform along y and along x.
    """

    taper: Float[np.ndarray, "y x"]
    fitted: Float[np.ndarray, "terms y x"]
    removed: Float[np.ndarray, "terms y x"]
    waves: tuple[Float[np.ndarray, "2 y y"], Float[np.ndarray, "2 x x"]]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 2 coefficients"]:
        xp = namespace(fields)
        einsum = functools.partial(xp.einsum, optimize=True)
        plane = einsum("fyx,iyx->fi", fields, self.fitted)
        tapered = fields * self.taper[None] - einsum("fi,iyx->fyx", plane, self.removed)
        # Matrix products, because the FFT of JAX on a CPU can deadlock when two batches run at once.
        waves_y, waves_x = self.waves
        along_x = einsum("fyx,bqx->fybq", tapered, waves_x)
        (cos_cos, cos_sin), (sin_cos, sin_sin) = einsum("apy,fybq->abfpq", waves_y, along_x)
        real = cos_cos - sin_sin
        imaginary = -cos_sin - sin_cos
        return xp.stack([real, imaginary], axis=1).reshape(len(fields), 2, -1)


def _waves(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    def along(cells: int) -> np.ndarray:
        phase = 2 * np.pi / cells * (np.outer(np.arange(cells), np.arange(cells)) % cells)
        return np.array([np.cos(phase), np.sin(phase)])

    return along(shape[0]), along(shape[1])


def _detrending(taper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taper at unit energy, with `fitted` and `removed` for a plane fitted by least squares under its weights."""
    taper = taper / np.linalg.norm(taper)
    y, x = np.meshgrid(*(np.linspace(-1, 1, cells) for cells in taper.shape), indexing="ij")
    plane = np.array([np.ones_like(x), y, x])
    removed = plane * taper
    normal_matrix = np.tensordot(removed, plane, ((1, 2), (1, 2)))
    fitted = np.tensordot(np.linalg.pinv(normal_matrix), removed, 1)
    return taper, fitted, removed


def _lag_weights(axis: Axis) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "lag nodes"]]:
    """Each node's weight, and that weight times cos(k lag) - 1, formed as a square so that nothing cancels."""
    weight = np.sum(axis.waves[:, :, 0] ** 2, axis=0)
    fall = -np.sum((axis.waves - axis.waves[:, :, :1]) ** 2, axis=0).T / 2
    return weight, fall


def _wrapped_lags(cells: int) -> np.ndarray:
    """The size of each lag, in the order of a transform of twice the length."""
    index = np.arange(2 * cells)
    return np.minimum(np.minimum(index, 2 * cells - index), cells - 1)


def lag_covariance(quadrature: Quadrature) -> Callable[[np.ndarray], Float[np.ndarray, "y x"]]:
    """The map from a spectrum at the quadrature's points to C(y) - C(0), at every lag within the grid.

    A window removes the mean, so the variance drops out. Leaving it out here keeps the digits of long-range loads.
    """
    weight_y, fall_y = _lag_weights(quadrature.y)
    weight_x, fall_x = _lag_weights(quadrature.x)
    cosine_x = weight_x + fall_x
    return lambda spectrum: fall_y @ spectrum @ cosine_x.T + weight_y @ spectrum @ fall_x.T


def _cardinal_covariances(geometry: Geometry) -> tuple[np.ndarray, Iterable[np.ndarray]]:
    """The radial nodes, and `lag_covariance` for each in turn."""
    quadrature = Quadrature(geometry, fine=True)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    return nodes, map(lag_covariance(quadrature), cardinal_spectra(interpolation, quadrature))


@functools.lru_cache(maxsize=2)
def _kept_covariances(geometry: Geometry) -> tuple[np.ndarray, Iterable[np.ndarray]]:
    """`_cardinal_covariances`, cached for all masks and tapers on one grid."""
    nodes, covariances = _cardinal_covariances(geometry)
    return nodes, list(covariances)


def node_covariances(geometry: Geometry) -> tuple[np.ndarray, Iterable[np.ndarray]]:
    return (_kept_covariances if math.prod(geometry.shape) <= KEPT_CELLS else _cardinal_covariances)(geometry)


def periodogram_expectation(taper: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The map from a `lag_covariance` to the expected periodogram at every wavevector.

    It works in the lag domain, where the window is its autocorrelation (Simons & Olhede 2013, eq. 11):

        expected(k) = sum over lags y of exp(-i k.y) autocorrelation(y) C(y)

    That is exact, and one FFT takes the place of a convolution. Two more terms allow for the plane that is removed:
    its own power, less twice its covariance with the tapered data.
    """
    taper, fitted, removed = _detrending(taper)
    rows, columns = taper.shape
    padded = (2 * rows, 2 * columns)
    lags = np.ix_(_wrapped_lags(rows), _wrapped_lags(columns))
    autocorrelation = fft.irfft2(abs(fft.rfft2(taper, padded)) ** 2)
    fitted_transform = fft.rfft2(fitted, padded)
    removed_transform = fft.fft2(removed)

    def expectation(covariance: np.ndarray) -> np.ndarray:
        covariance = covariance[lags]
        folded = (covariance * autocorrelation).reshape(2, rows, 2, columns).sum((0, 2))
        with_plane = fft.irfft(fft.ifft(fft.rfft2(covariance) * fitted_transform, axis=1)[:, :rows])[..., :columns]
        within_plane = np.einsum("iyx,jyx->ij", with_plane, fitted)
        correction = fft.fft2(np.einsum("ij,jyx->iyx", within_plane, removed) - 2 * with_plane * taper)
        return fft.fft2(folded).real + np.sum(correction * removed_transform.conj(), axis=0).real

    return expectation


def sector(geometry: Geometry) -> np.ndarray:
    """Which of the directions 0, 45, 90 and 135 degrees from the x axis is nearest to each wavevector."""
    return np.round(np.arctan2(*geometry.wavenumbers()) * SECTORS / np.pi).astype(int) % SECTORS


def _group_into_rows(geometry: Geometry, k: np.ndarray, directional: bool) -> np.ndarray:
    cycles = k / geometry.fundamental
    order_y, order_x = (abs(np.fft.fftfreq(cells, 1 / cells)).round() for cells in geometry.shape)
    if directional:
        # A Nyquist line has no direction: it is its own mirror image.
        used = (k > 0) & (2 * order_y < geometry.shape[0])[:, None] & (2 * order_x < geometry.shape[1])
        return group(used, annulus(cycles, 2 * ANNULUS), sector(geometry))
    # Leakage runs along the axes, so coefficients on them, beside them and away from them have rows of their own.
    distance_from_axes = np.digitize(np.minimum(order_y[:, None], order_x), (1, 3))
    return group(k > 0, distance_from_axes, annulus(cycles))


def _row_totals(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(labels, values.ravel())[:-1]


def _overlap(taper: np.ndarray, labels: np.ndarray, rows: int) -> Float[np.ndarray, "rows rows"]:
    """`Rows.overlap`. For white noise, the correlation at k - k' is the Fourier transform of the squared taper."""
    kernel = fft.rfft2(abs(fft.fft2(taper**2)) ** 2)
    labelled = labels.reshape(taper.shape)
    convolved = (fft.irfft2(fft.rfft2(labelled == row) * kernel, taper.shape) for row in range(rows))
    return np.array([_row_totals(labels, each) for each in convolved])


def fourier_window(geometry: Geometry, taper: np.ndarray, directional: bool = False) -> FourierWindow:
    """A blurred window. Its rows are annuli, split by distance from the axes or, if asked, by direction."""
    k = np.hypot(*geometry.wavenumbers())
    labels = _group_into_rows(geometry, k, directional)
    count, wavenumber = summarise(labels, k)

    nodes, covariances = node_covariances(geometry)
    expectation = periodogram_expectation(taper)
    blur = np.array([_row_totals(labels, expectation(covariance)) for covariance in covariances]) / count

    taper, fitted, removed = _detrending(taper)
    rows = Rows(nodes, blur, count, wavenumber, _overlap(taper, labels, count.size))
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
