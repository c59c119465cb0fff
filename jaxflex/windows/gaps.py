"""The window for a rectangle with gaps: the Slepian functions of the cells that hold data (Simons & Wang 2011).

Among the combinations of the band's cosines, those that lie on the data are found by one eigenproblem. A second rotates
them, as `mirror` does, into the eigenvectors of a covariance with a hole at long wavelengths, which leaves them nearly
uncorrelated. So a gap costs only the coefficients that it covers, where a taper would also cost every edge.

A coefficient's expected power is the covariance at each lag, weighted by its function's autocorrelation.
"""

import functools
import math

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import fft, linalg

from jaxflex._arrays import Array
from jaxflex.windows.fourier import node_covariances
from jaxflex.windows.mirror import PARITIES, cosine_covariance, cosines, hole, orders, responses
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import OrthonormalWindow, Rows, annulus, group, summarise

MOST_COSINES = 1600
"""The cost grows as their cube, and is about a second here."""
EIGENVALUE_BIN = 0.2
"""The width of a row in the logarithm of its coefficients' variance under the hole."""
CELLS_AT_ONCE = 2**18
"""Functions are transformed in groups of about this many cells, which stay in the cache."""


def cosines_in_band(geometry: Geometry, shortest: float) -> int:
    return int(np.count_nonzero(orders(geometry)[2] * shortest <= 2 * np.pi * (1 + 1e-6)))


@functools.lru_cache(maxsize=8)
def _band(geometry: Geometry, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The orders in y and x of the longest cosines, their wavenumbers, and their covariance under the hole times k^2.

    The factor k^2 keeps the shorter waves apart, where the hole is flat. It ends at the band's edge, where it is 1.
    """
    order_y, order_x, k = (grid.ravel() for grid in orders(geometry))
    chosen = np.argsort(k, kind="stable")[:count]
    quadrature = Quadrature(geometry, fine=False)
    response = responses(geometry, quadrature)
    rise = np.minimum(np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes) / k[chosen].max(), 1) ** 2
    covariance = np.zeros((count, count))
    for odd_y, odd_x in PARITIES:
        block = np.flatnonzero((order_y[chosen] % 2 == odd_y) & (order_x[chosen] % 2 == odd_x))
        covariance[np.ix_(block, block)] = cosine_covariance(hole(geometry, quadrature) * rise, response, chosen[block])
    return order_y[chosen], order_x[chosen], k[chosen], covariance


def _products_on(mask: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> Float[np.ndarray, "y y x x"]:
    """The sum over the cells with data of each two products of cosines."""
    pairs_y, pairs_x = ((along[:, None] * along).reshape(len(along) ** 2, -1) for along in (along_y, along_x))
    return (pairs_y @ mask @ pairs_x.T).reshape(len(along_y), len(along_y), len(along_x), len(along_x))


class SlepianWindow(OrthonormalWindow):
    """Each coefficient's function is the mask times a combination of cosines. None of them sees a plane."""

    mask: Float[np.ndarray, "y x"]
    basis: tuple[Float[np.ndarray, "orders y"], Float[np.ndarray, "orders x"]]
    combinations: Float[np.ndarray, "coefficients products"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def __init__(self, geometry: Geometry, mask: Bool[np.ndarray, "y x"], count: int) -> None:
        order_y, order_x, k, reference = _band(geometry, count)
        self.mask = mask.astype(float)
        self.basis = cosines(geometry.shape[0])[: order_y.max() + 1], cosines(geometry.shape[1])[: order_x.max() + 1]

        products = _products_on(self.mask, *self.basis)[order_y[:, None], order_y, order_x[:, None], order_x]
        share, slepian = np.linalg.eigh(products)
        kept = share > mask.mean() / 2
        share = share[kept]
        in_band = slepian[:, kept] * np.sqrt(share)  # The rest of each function, once masked, lies beyond the band.
        level = linalg.null_space(in_band[order_y + order_x <= 1])
        variances, rotation = np.linalg.eigh(level.T @ (in_band.T @ reference @ in_band + np.diag(1 - share)) @ level)
        weights = in_band @ level @ rotation

        self.combinations = np.zeros((len(variances), len(self.basis[0]) * len(self.basis[1])))
        self.combinations[:, order_y * len(self.basis[1]) + order_x] = ((in_band / share) @ level @ rotation).T
        self.labels = group(np.ones(len(variances), bool), annulus(variances, EIGENVALUE_BIN))
        mean_k = k @ weights**2 / np.sum(weights**2, axis=0)
        members, wavenumber = summarise(np.append(self.labels, self.labels.max() + 1), np.append(mean_k, 0))
        nodes, covariances = node_covariances(geometry)
        lags = self._autocorrelations(len(members)).reshape(len(members), -1) / members[:, None]
        self.rows = Rows(nodes, np.array([lags @ each.ravel() for each in covariances]), members, wavenumber)

    def _autocorrelations(self, rows: int) -> Float[np.ndarray, "rows y x"]:
        """Those of each row's functions, summed over the members and over the signs of each lag."""
        height, width = self.mask.shape
        along_y, along_x = (along.astype(np.float32) for along in self.basis)
        tables = self.combinations.astype(np.float32).reshape(-1, len(along_y), len(along_x))
        lags = np.empty((rows, height, width))
        for row in range(rows):
            members = tables[self.labels == row]
            power = np.zeros((2 * height, width + 1))
            for part in np.array_split(
                members, min(math.ceil(len(members) * self.mask.size / CELLS_AT_ONCE), len(members))
            ):
                functions = along_y.T @ part @ along_x * self.mask.astype(np.float32)
                transforms = fft.fft(fft.rfft(functions, 2 * width), 2 * height, axis=1).view(np.float32)
                squares = np.einsum("myx,myx->yx", transforms, transforms)
                power += squares[:, ::2] + squares[:, 1::2]
            # Only the part that is even in each lag meets an isotropic covariance.
            even = power[: height + 1] + power[-np.arange(height + 1)]
            lags[row] = fft.idctn(even, 1)[:height, :width] / 2
        return lags * np.outer(*(2 - (np.arange(cells) == 0) for cells in (height, width)))

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 coefficients"]:
        along_y, along_x = self.basis
        products = (along_y @ (fields * self.mask) @ along_x.T).reshape(len(fields), -1)
        return (products @ self.combinations.T)[:, None]

    def synthesise(self, coefficients: Float[np.ndarray, "fields coefficients"]) -> Float[np.ndarray, "fields y x"]:
        along_y, along_x = self.basis
        return (
            along_y.T @ (coefficients @ self.combinations).reshape(-1, len(along_y), len(along_x)) @ along_x * self.mask
        )
