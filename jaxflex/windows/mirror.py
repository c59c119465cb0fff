"""The default window: an orthonormal cosine basis, which needs no taper.

Cosines see the data mirrored at their edges. That leaks far less than the periodic repetition behind a
Fourier transform, and no cell is weighted down.

Te is determined by the isostatic residual, whose spectrum falls as k^8 toward long wavelengths. Plain cosines fill that
spectral hole with leakage. So the longest few are rotated among themselves into the eigenvectors of a covariance with
such a hole, which vanish toward the edges. The rotation depends on the geometry alone.

A coefficient whose basis function has the Fourier transform W(k) has the expected power

    integral of |W(k)|^2 S(k) over the Nyquist square,

which is the blurred spectrum of Simons & Olhede (2013, eqs 9 and 11) in another basis than Fourier's. For a
product of cosines W is a product too, so each integral is two matrix products.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, linalg

from jaxflex._arrays import Array, namespace
from jaxflex.windows.quadrature import Geometry, Quadrature, radial_interpolation
from jaxflex.windows.window import ANNULUS, OrthonormalWindow, Rows, annulus, group, summarise

ROTATED = 6.1
"""Cosines of up to this many cycles across the window are rotated."""
HOLE = 3.0
"""The corner wavenumber of the high-pass spectrum `hole`, in cycles across the window."""
LOW_ORDERS = 24
"""The cosines along each axis whose covariance is cheap enough to form for every fit."""
AXIAL_ORDERS = 2
"""Cosines of up to this order along either axis count as lying beside the other axis."""
EIGENVALUE_BIN = 0.3
"""The width of a row of rotated cosines, in the logarithm of their variance under the spectrum `hole`."""
PARITIES = tuple(itertools.product((0, 1), repeat=2))
"""Whether the order in y, and the order in x, is odd."""

Responses = tuple[Float[np.ndarray, "y ky"], Float[np.ndarray, "x kx"]]


@functools.lru_cache(maxsize=16)
def cosines(cells: int) -> Float[np.ndarray, "order cells"]:
    """Orthonormal cosines with a straight line for the second, so that three products span every plane."""
    basis = fft.dct(np.eye(cells), norm="ortho", axis=0)
    basis[1] = np.linspace(1, -1, cells)
    orthonormal, triangle = np.linalg.qr(basis.T)
    return (orthonormal * np.sign(np.diag(triangle))).T


def orders(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order in y, the order in x and the wavenumber of each product of cosines."""
    order_y, order_x = np.indices(geometry.shape)
    return order_y, order_x, np.pi * np.hypot(order_y / geometry.sides[0], order_x / geometry.sides[1])


def responses(geometry: Geometry, quadrature: Quadrature) -> Responses:
    """How each cosine in y, and in x, responds to the quadrature's waves of its own parity: the factors of W(k)."""
    along_y = cosines(geometry.shape[0]) @ quadrature.y.waves.sum(0).T
    along_x = cosines(geometry.shape[1]) @ quadrature.x.waves.sum(0).T
    return along_y, along_x


def cosine_covariance(spectrum: np.ndarray, response: Responses, indices: np.ndarray) -> np.ndarray:
    """The covariance of a few products of cosines that share a parity, given by their flat indices."""

    def pairs(along: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The product of the responses of each distinct pair of orders, and where each pair finds its own."""
        distinct, place = np.unique(order, return_inverse=True)
        products = along[distinct, None] * along[distinct]
        return products.reshape(distinct.size**2, -1), place[:, None] * distinct.size + place

    along_y, along_x = response
    order_y, order_x = np.divmod(indices, len(along_x))
    pairs_y, place_y = pairs(along_y, order_y)
    pairs_x, place_x = pairs(along_x, order_x)
    return (pairs_y @ spectrum @ pairs_x.T)[place_y, place_x]


def hole(geometry: Geometry, quadrature: Quadrature) -> Float[np.ndarray, "ky kx"]:
    """A high-pass spectrum, (k^4 / (k^4 + HOLE^4))^2, at the quadrature's points, in units of white noise."""
    cycles = np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes) / geometry.fundamental
    return (cycles**4 / (cycles**4 + HOLE**4)) ** 2 * np.prod(geometry.spacing) / (2 * np.pi) ** 2


class Rotated(NamedTuple):
    """The longest cosines, and their rotation.

    Attributes:
        blocks: their flat indices, for each of `PARITIES`.
        rotation: one eigenvector in each row. It is block diagonal, since it mixes no parities.
        eigenvalues: the variance of each rotated coefficient under the spectrum with the hole.
    """

    blocks: list[np.ndarray]
    rotation: Float[np.ndarray, "rotated rotated"]
    eigenvalues: Float[np.ndarray, " rotated"]

    @property
    def indices(self) -> Int[np.ndarray, " rotated"]:
        return np.concatenate(self.blocks)


def rotate_longest(geometry: Geometry, quadrature: Quadrature, response: Responses) -> Rotated:
    """Diagonalise the covariance that the longest cosines have under the high-pass spectrum `hole`."""
    order_y, order_x, k = orders(geometry)
    chosen = (
        (order_y + order_x > 1)
        & (np.maximum(order_y, order_x) < LOW_ORDERS)
        & (k / geometry.fundamental <= ROTATED)
        & (2 * order_y <= geometry.shape[0])
        & (2 * order_x <= geometry.shape[1])
    )
    blocks = [np.flatnonzero(chosen & (order_y % 2 == odd_y) & (order_x % 2 == odd_x)) for odd_y, odd_x in PARITIES]

    spectrum = hole(geometry, quadrature)
    solutions = [np.linalg.eigh(cosine_covariance(spectrum, response, block)) for block in blocks if block.size]
    rotation = linalg.block_diag(*(vectors.T for _, vectors in solutions))
    return Rotated(blocks, rotation, np.concatenate([values for values, _ in solutions]))


def group_into_rows(geometry: Geometry, rotated: Rotated) -> tuple[np.ndarray, np.ndarray]:
    """The row and the wavenumber of each coefficient: the rotated ones, then all the plain ones."""
    order_y, order_x, k = (grid.ravel() for grid in orders(geometry))
    count = rotated.indices.size
    rotated_k = rotated.rotation**2 @ k[rotated.indices]
    rotated_annulus = annulus(rotated_k / geometry.fundamental, 2 * ANNULUS)

    plain_used = order_y + order_x > 1
    plain_used[rotated.indices] = False
    # Leakage runs along the axes, so the coefficients beside them are kept out of the annuli.
    axial = np.minimum(order_y, order_x) <= AXIAL_ORDERS
    plain_annulus = annulus(k / geometry.fundamental, np.where(axial, 2 * ANNULUS, ANNULUS))

    used = np.concatenate([np.ones(count, bool), plain_used])
    family = np.concatenate([np.zeros(count, int), 1 + axial])
    eigenvalue_bin = np.concatenate([annulus(rotated.eigenvalues, EIGENVALUE_BIN), np.zeros(k.size, int)])
    labels = group(used, family, eigenvalue_bin, np.concatenate([rotated_annulus, plain_annulus]))
    return labels, np.concatenate([rotated_k, k])


def _spectral_windows(
    geometry: Geometry, response: Responses, rotated: Rotated, labels: np.ndarray, rows: int
) -> Iterator[Float[np.ndarray, "ky kx"]]:
    """|W(k)|^2 at the quadrature's points, summed over the members of each row in turn."""
    along_y, along_x = response
    order_y, order_x = np.divmod(rotated.indices, geometry.shape[1])
    rotated_labels, plain_labels = np.split(labels, [rotated.indices.size])
    for row in range(rows):
        mixtures = rotated.rotation[rotated_labels == row]
        if mixtures.size:
            tables = np.zeros((len(mixtures), order_y.max() + 1, order_x.max() + 1))
            tables[:, order_y, order_x] = mixtures
            transforms = along_y[: tables.shape[1]].T @ tables @ along_x[: tables.shape[2]]
            yield np.einsum("mij,mij->ij", transforms, transforms)
        else:
            members = plain_labels.reshape(geometry.shape) == row
            in_y = members.any(1)
            in_x = members.any(0)
            occupied = members[np.ix_(in_y, in_x)].astype(float)
            yield np.linalg.multi_dot([along_y[in_y].T ** 2, occupied, along_x[in_x] ** 2])


class MirrorWindow(OrthonormalWindow):
    """A cosine-transform window.

    Its coefficients are the rotated cosines, and then all the plain ones. Those that span a plane are not used.
    """

    basis: tuple[Float[np.ndarray, "y y"], Float[np.ndarray, "x x"]]
    longest: Int[np.ndarray, " rotated"]
    rotation: Float[np.ndarray, "rotated rotated"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows

    def __init__(self, geometry: Geometry) -> None:
        quadrature = Quadrature(geometry, fine=True)
        response = responses(geometry, quadrature)
        rotated = rotate_longest(geometry, quadrature, response)
        labels, k = group_into_rows(geometry, rotated)
        count, wavenumber = summarise(labels, k)

        nodes, interpolation = radial_interpolation(geometry, quadrature)
        windows = _spectral_windows(geometry, response, rotated, labels, count.size)
        blur = np.array([window.ravel() @ interpolation for window in windows]).T / count

        self.basis = cosines(geometry.shape[0]), cosines(geometry.shape[1])
        self.longest = rotated.indices.astype(np.int32)
        self.rotation = rotated.rotation
        self.labels = labels
        self.rows = Rows(nodes, np.ascontiguousarray(blur), count, wavenumber)

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 coefficients"]:
        xp = namespace(fields)
        along_y, along_x = self.basis
        plain = xp.einsum("py,fyq->fpq", along_y, fields @ along_x.T, optimize=True).reshape(len(fields), -1)
        rotated = plain[:, self.longest] @ self.rotation.T
        return xp.concatenate([rotated, plain], axis=1)[:, None]

    def synthesise(self, coefficients: Float[np.ndarray, "fields coefficients"]) -> Float[np.ndarray, "fields y x"]:
        along_y, along_x = self.basis
        rotated, plain = np.split(coefficients.copy(), [len(self.longest)], axis=1)
        plain[:, self.longest] = rotated @ self.rotation
        return along_y.T @ plain.reshape(len(plain), len(along_y), -1) @ along_x
