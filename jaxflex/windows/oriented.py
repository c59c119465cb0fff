"""The window whose rows and nodes have a direction, for models that are not isotropic.

Cosines cannot tell north-east from north-west, so this window takes Fourier coefficients. Those of a red field leak
along the axes, which would pass for anisotropy. So the fields are prewhitened before they are tapered:

1. A plane is removed, and the gaps are filled with a spline in tension.
2. The cosine transform is multiplied by k^1.5, which leaves real relief almost white.
3. The edges of the window and of its wide gaps are tapered, and the Fourier transform is taken.

The covariance of a white field dies out within the window. So the blur is a convolution on the window's own lattice of
wave vectors, and needs no finer quadrature. Every step turns and mirrors with the grid.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve

from jaxflex._errors import InputError
from jaxflex.windows.mirror import orders
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.tapers import cosine_taper, wide_gaps
from jaxflex.windows.window import ANNULUS, Rows, Window, annulus, group, summarise

WHITENING = 1.5
"""The power of k that whitens the amplitudes of relief, whose spectrum falls as k^-3."""
TAPER = 0.4
"""The share of each side over which the taper rises and falls. See `python -m benchmarks.weak_direction constants`."""
SECTORS = 16
"""The directions into which each annulus is split. No wave vector of a square window lies on the edge of one."""
LEAKAGE = 2.1
"""How far beyond the band the nodes reach, in cycles across the window: past the main lobe of the taper."""
TENSION_CELLS = 3.0
"""The spline has the least curvature over gaps of up to about this many cells, and the least slope over wider ones."""
MOST_MISSING = 250_000
"""The cells that the spline may have to fill. Its time and memory grow faster than their number."""


def _filled(fields: Float[np.ndarray, "fields y x"], mask: Bool[np.ndarray, "y x"], geometry: Geometry) -> np.ndarray:
    """The fields less their best plane, with a spline in the gaps. It has no nearest cells, and so no ties."""
    valid = mask.ravel()
    plane = np.column_stack([np.ones(mask.size), *np.indices(mask.shape).reshape(2, -1)])
    cells = fields.reshape(len(fields), -1).T
    cells = cells - plane @ np.linalg.lstsq(plane[valid], cells[valid], rcond=None)[0]
    if not valid.all():
        slopes = (
            (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)) * max(geometry.spacing) / step
            for n, step in zip(*geometry, strict=True)
        )
        along_y, along_x = (each.T @ each for each in slopes)
        laplacian = sparse.kronsum(along_x, along_y, "csr")
        energy = (laplacian @ laplacian + laplacian / TENSION_CELLS**2)[~valid]
        cells[~valid] = spsolve(energy[:, ~valid].tocsc(), -energy[:, valid] @ cells[valid]).reshape(-1, len(fields))
    return cells.T.reshape(fields.shape)


def _totals(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(labels, values.ravel())[:-1]


class OrientedWindow(Window):
    """Rows and nodes are sectors of annuli. A node is a complex number, k_y + i k_x. It takes NumPy's arrays only.

    The taper correlates neighbouring coefficients, so each counts as less than one degree of freedom. That
    weighs the data against the priors. Errors take the correlation of each two rows from `Rows.overlap`.

    Attributes:
        kept: the indices, along y and x, of the part of the Fourier transform that is used.
        gain: undoes the prewhitening of each coefficient, at the wavenumber of its row.
    """

    geometry: Geometry = eqx.field(static=True)
    mask: Bool[np.ndarray, "y x"]
    taper: Float[np.ndarray, "y x"]
    kept: tuple[np.ndarray, ...]
    gain: Float[np.ndarray, " coefficients"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def __init__(self, geometry: Geometry, mask: Bool[np.ndarray, "y x"], cosines: int) -> None:
        """The band ends with the last of some number of `cosines`."""
        if (missing := np.count_nonzero(~mask)) > MOST_MISSING:
            raise InputError(
                f"the test of anisotropy takes up to {MOST_MISSING:,} missing cells, not {missing:,}: "
                "choose a smaller window, or coarsen the grids"
            )
        self.geometry = geometry
        self.mask = mask
        taper = cosine_taper(geometry, TAPER, ~wide_gaps(mask))
        self.taper = taper / np.linalg.norm(taper)
        independent = 1 / (taper.size * np.sum(self.taper**4))

        greatest = np.sort(orders(geometry)[2], axis=None)[cosines - 1] * (1 + 1e-9)
        reach = greatest + LEAKAGE * geometry.fundamental
        # A Nyquist line is left out, as it is its own mirror image.
        last = (
            min(int(reach * side / (2 * np.pi)), (n - 1) // 2)
            for n, side in zip(geometry.shape, geometry.sides, strict=True)
        )
        self.kept = cycles_y, cycles_x = np.ix_(*(np.r_[: n + 1, -n:0] for n in last))
        k_y, k_x = (each[self.kept] for each in geometry.wavenumbers())
        k = np.hypot(k_y, k_x)
        azimuth = np.arctan2(k_x, k_y)
        # One cycle along an axis is mostly the plane that was removed.
        in_band = (k <= greatest) & (abs(cycles_y) + abs(cycles_x) > 1)
        if not in_band.any():
            raise InputError(
                "the band holds too few wavenumbers to tell directions: use a larger window or a wider band"
            )
        sector = np.round(azimuth * SECTORS / np.pi).astype(int) % SECTORS
        keys = annulus(k / geometry.fundamental, 2 * ANNULUS), sector, 1 * in_band
        self.labels = group(in_band, *keys)
        count, wavenumber = summarise(self.labels, k)
        self.gain = np.sqrt(independent) * np.append(wavenumber[1] ** -WHITENING, 0)[self.labels]

        of_node = group((k > 0) & (k <= reach), *keys)
        twice = np.arctan2(_totals(of_node, np.sin(2 * azimuth)), _totals(of_node, np.cos(2 * azimuth)))
        lengths = summarise(of_node, k)[1][1]
        blur = self._coupling(of_node, self.taper) / taper.size / count
        blur *= (lengths[:, None] / wavenumber[1]) ** (2 * WHITENING) * (2 * np.pi) ** 2 / np.prod(geometry.spacing)
        overlap = independent**2 * self._coupling(self.labels, self.taper**2)
        self.rows = Rows(lengths * np.exp(0.5j * twice), blur, independent * count, wavenumber, overlap)

    def _coupling(self, groups: np.ndarray, weights: np.ndarray) -> Float[np.ndarray, "groups rows"]:
        """The power of some weights at k - k', summed over the members k of each group and k' of each row."""
        power = abs(fft.fft2(weights)[self.kept]) ** 2
        kernel = fft.rfft2(power)
        members = (groups.reshape(power.shape) == each for each in range(groups.max()))
        return np.array([_totals(self.labels, fft.irfft2(fft.rfft2(each) * kernel, power.shape)) for each in members])

    def transform(self, fields: Float[np.ndarray, "fields y x"]) -> Float[np.ndarray, "fields 2 coefficients"]:
        cosines = fft.dctn(_filled(fields, self.mask, self.geometry), axes=(1, 2))
        whitened = fft.idctn(cosines * orders(self.geometry)[2] ** WHITENING, axes=(1, 2))
        coefficients = fft.fft2(whitened * self.taper)[:, *self.kept].reshape(len(fields), -1) * self.gain
        return np.stack([coefficients.real, coefficients.imag], axis=1)
