"""The window for a rectangle with gaps: the Slepian functions of the cells that hold data (Simons & Wang 2011).

Among the combinations of the band's cosines, those that lie on the data are found by one eigenproblem. A second makes
them uncorrelated under a spectrum of k^-3, as cosines nearly are on a full rectangle. A third rotates the longest,
as `mirror` does. So a gap costs only the coefficients that it covers, where a taper would also cost every edge.

Small holes would scatter the long waves into every coefficient, so they are bridged by kriging. That is linear in the
data, and is part of each coefficient's function.

A coefficient's expected power is the covariance at each lag, weighted by its function's autocorrelation.
"""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import fft, linalg, ndimage, sparse, spatial

from jaxflex._arrays import Array, put
from jaxflex.windows.fourier import node_covariances
from jaxflex.windows.mirror import (
    EIGENVALUE_BIN,
    PARITIES,
    ROTATED,
    cosine_covariance,
    cosines,
    hole,
    orders,
    responses,
)
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import ANNULUS, OrthonormalWindow, Rows, annulus, group, summarise

MOST_COSINES = 1600
"""The maximum number of cosines. The cost grows as its cube, and is about a second at this limit."""
CELLS_AT_ONCE = 2**18
"""Functions are transformed in groups of about this many cells, which stay in the cache."""
NEIGHBOURS = 12
"""The number of cells from which a cell in a small hole is kriged."""
OVERSAMPLED = 2.5
"""Holes are bridged where the data have this many cells for each cosine."""


def cosines_in_band(geometry: Geometry, shortest: float) -> int:
    return int(np.count_nonzero(orders(geometry)[2] * shortest <= 2 * np.pi * (1 + 1e-6)))


@functools.lru_cache(maxsize=8)
def _band(geometry: Geometry, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The orders in y and x of the longest cosines, their wavenumbers, and their covariance under `mirror.hole`."""
    order_y, order_x, k = (grid.ravel() for grid in orders(geometry))
    chosen = np.argsort(k, kind="stable")[:count]
    quadrature = Quadrature(geometry, fine=False)
    response = responses(geometry, quadrature)
    covariance = np.zeros((count, count))
    for odd_y, odd_x in PARITIES:
        block = np.flatnonzero((order_y[chosen] % 2 == odd_y) & (order_x[chosen] % 2 == odd_x))
        covariance[np.ix_(block, block)] = cosine_covariance(hole(geometry, quadrature), response, chosen[block])
    return order_y[chosen], order_x[chosen], k[chosen], covariance


def _products_on(mask: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> Float[np.ndarray, "y y x x"]:
    """The sum over the cells with data of each two products of cosines."""
    pairs_y, pairs_x = ((along[:, None] * along).reshape(len(along) ** 2, -1) for along in (along_y, along_x))
    return (pairs_y @ mask @ pairs_x.T).reshape(len(along_y), len(along_y), len(along_x), len(along_x))


def bridged(fields: Float[np.ndarray, "fields y x"], spacing: Any) -> tuple[np.ndarray, Float[np.ndarray, "y x"]]:
    """The fields with their gaps filled smoothly, and each cell's distance from data."""
    missing = ~np.isfinite(fields).all(axis=0)
    distance, nearest = ndimage.distance_transform_edt(missing, spacing, return_indices=True)
    filled = fields[:, nearest[0], nearest[1]]
    for _ in range(20 * missing.any()):  # Relaxation toward Laplace's equation.
        filled = np.where(missing, ndimage.uniform_filter(filled, (1, 3, 3)), filled)
    return filled, distance


def _small_holes(mask: Bool[np.ndarray, "y x"]) -> Bool[np.ndarray, "y x"]:
    """The missing cells that are neither in nor beside a gap of three cells square."""
    square = np.ones((3, 3), bool)
    return ~mask & ~ndimage.binary_dilation(ndimage.binary_erosion(~mask, square, border_value=1), square, iterations=2)


def _kriging(geometry: Geometry, mask: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest cells to each hole, and their weights: the best under a spectrum of k^-3, and exact on a plane."""
    places = np.indices(geometry.shape).reshape(2, -1).T * np.divide(geometry.spacing, max(geometry.spacing))
    valid = np.flatnonzero(mask)
    nearest = valid[spatial.KDTree(places[valid]).query(places[holes], NEIGHBOURS)[1]]
    offsets = places[nearest] - places[holes, None]
    plane = np.insert(offsets, 0, 1, axis=-1)
    between = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=-1)
    system = np.block([[between, plane], [plane.swapaxes(1, 2), np.tile(1e-12 * np.eye(3), (len(holes), 1, 1))]])
    right = np.hstack([np.linalg.norm(offsets, axis=-1), np.tile([1, 0, 0], (len(holes), 1))])
    return nearest.astype(np.int32), np.linalg.solve(system, right[..., None])[:, :NEIGHBOURS, 0]


class SlepianWindow(OrthonormalWindow):
    """A window whose basis functions are the mask times combinations of cosines, all orthogonal to a plane.

    Attributes:
        mask: 1 in the cells with data and in the `holes`, which are filled with `weights` times their `neighbours`.
    """

    mask: Float[np.ndarray, "y x"]
    holes: Int[np.ndarray, " holes"]
    neighbours: Int[np.ndarray, "holes neighbours"]
    weights: Float[np.ndarray, "holes neighbours"]
    basis: tuple[Float[np.ndarray, "orders y"], Float[np.ndarray, "orders x"]]
    combinations: Float[np.ndarray, "coefficients products"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def __init__(self, geometry: Geometry, mask: Bool[np.ndarray, "y x"], count: int) -> None:
        order_y, order_x, k, reference = _band(geometry, count)
        small = _small_holes(mask)
        small &= mask.sum() > OVERSAMPLED * count * (mask | small).mean()
        self.holes = np.flatnonzero(small).astype(np.int32)
        self.neighbours, self.weights = _kriging(geometry, mask, self.holes)
        self.mask = (mask | small).astype(float)
        self.basis = cosines(geometry.shape[0])[: order_y.max() + 1], cosines(geometry.shape[1])[: order_x.max() + 1]

        products = _products_on(self.mask, *self.basis)[order_y[:, None], order_y, order_x[:, None], order_x]
        share, slepian = np.linalg.eigh(products)
        kept = share > self.mask.mean() / 2
        share = share[kept]
        in_band = slepian[:, kept] * np.sqrt(share)  # The rest of each function, once masked, lies beyond the band.
        level = linalg.null_space(in_band[order_y + order_x <= 1])
        cycles = np.maximum(k / geometry.fundamental, 0.5)
        red = in_band.T / cycles**3 @ in_band + np.diag(1 - share) / (2 * cycles.max()) ** 3
        powers, rotation = np.linalg.eigh(level.T @ red @ level)
        mixtures = level @ rotation
        longest = powers > ROTATED**-3
        long = mixtures[:, longest]
        under_hole = (in_band @ long).T @ reference @ (in_band @ long) + long.T * (1 - share) @ long
        variances = np.ones(len(powers))
        variances[longest], rotation = np.linalg.eigh(under_hole)
        mixtures[:, longest] = long @ rotation
        weights = in_band @ mixtures

        self.combinations = np.zeros((len(variances), len(self.basis[0]) * len(self.basis[1])))
        self.combinations[:, order_y * len(self.basis[1]) + order_x] = ((in_band / share) @ mixtures).T
        mean_k = k @ weights**2 / np.sum(weights**2, axis=0)
        rings = annulus(np.where(longest, mean_k / geometry.fundamental, powers ** (-1 / 3)), 2 * ANNULUS)
        self.labels = group(np.ones(len(powers), bool), longest * 1, annulus(variances, EIGENVALUE_BIN), rings)
        members, wavenumber = summarise(np.append(self.labels, self.labels.max() + 1), np.append(mean_k, 0))
        nodes, covariances = node_covariances(geometry)
        lags = self._autocorrelations(len(members)).reshape(len(members), -1) / members[:, None]
        self.rows = Rows(nodes, np.array([lags @ each.ravel() for each in covariances]), members, wavenumber)

    def _autocorrelations(self, rows: int) -> Float[np.ndarray, "rows y x"]:
        """The autocorrelations of each row's functions, summed over the row and over the signs of each lag."""
        height, width = self.mask.shape
        along_y, along_x = (along.astype(np.float32) for along in self.basis)
        tables = self.combinations.astype(np.float32).reshape(-1, len(along_y), len(along_x))
        starts = NEIGHBOURS * np.arange(len(self.holes) + 1)
        bridges = sparse.csr_array(
            (self.weights.ravel(), self.neighbours.ravel(), starts), (len(self.holes), self.mask.size)
        )
        lags = np.empty((rows, height, width))
        for row in range(rows):
            members = tables[self.labels == row]
            power = np.zeros((2 * height, width + 1))
            parts = min(math.ceil(len(members) * self.mask.size / CELLS_AT_ONCE), len(members))
            for part in np.array_split(members, parts):
                functions = along_y.T @ part @ along_x * self.mask.astype(np.float32)
                if self.holes.size:
                    cells = functions.reshape(len(part), -1)
                    cells += cells[:, self.holes] @ bridges
                    cells[:, self.holes] = 0
                transforms = fft.fft(fft.rfft(functions, 2 * width), 2 * height, axis=1).view(np.float32)
                squares = np.einsum("myx,myx->yx", transforms, transforms)
                power += squares[:, ::2] + squares[:, 1::2]
            # Only the part that is even in each lag meets an isotropic covariance.
            even = power[: height + 1] + power[-np.arange(height + 1)]
            lags[row] = fft.idctn(even, 1)[:height, :width] / 2
        return lags * np.outer(*(2 - (np.arange(cells) == 0) for cells in (height, width)))

    def filled(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields y x"]:
        """The fields with their small holes bridged."""
        cells = fields.reshape(len(fields), -1)
        bridges = (cells[:, self.neighbours] * self.weights).sum(axis=-1)
        return put(cells, (slice(None), self.holes), bridges).reshape(fields.shape)

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 coefficients"]:
        along_y, along_x = self.basis
        products = (along_y @ (self.filled(fields) * self.mask) @ along_x.T).reshape(len(fields), -1)
        return (products @ self.combinations.T)[:, None]

    def synthesise(self, coefficients: Float[np.ndarray, "fields coefficients"]) -> Float[np.ndarray, "fields y x"]:
        along_y, along_x = self.basis
        tables = (coefficients @ self.combinations).reshape(-1, len(along_y), len(along_x))
        return along_y.T @ tables @ along_x * self.mask
