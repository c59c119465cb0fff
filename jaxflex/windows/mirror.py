"""The default window: an orthonormal cosine basis, which needs no taper.

Cosines see the data mirrored at their edges. That leaks far less than the periodic repetition behind a
Fourier transform, and no cell is weighted down.

Te is read from the isostatic residual, whose spectrum falls as k^8 toward long wavelengths, and plain
cosines fill that hole with leakage. So the longest few are rotated among themselves into the eigenvectors
of a covariance with such a hole, which vanish toward the edges. The rotation depends on the geometry alone.

A coefficient whose basis function has the Fourier transform W(k) has the expected power

    integral of |W(k)|^2 S(k) over the Nyquist square,

which is the blurred spectrum of Simons & Olhede (2013, eqs 9 and 11) in another basis than Fourier's. For a
product of cosines W is a product too, so each integral is two matrix products.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import fft, linalg

from jaxflex.windows.quadrature import Geometry, Quadrature, cardinal_spectra, radial_interpolation
from jaxflex.windows.window import ANNULUS, Rows, Window, annulus, group, summarise

ROTATED = 6.1
"""Cosines of up to this many cycles across the window are rotated."""
HOLE = 3.0
"""The radius of the hole that the rotation is made for, in cycles across the window."""
LOW_ORDERS = 24
"""The cosines along each axis whose covariance is cheap enough to form for every fit."""
AXIAL_ORDERS = 2
"""Cosines of up to this order along either axis count as lying beside the other axis."""
EIGENVALUE_BIN = 0.3
"""The width of a row of rotated cosines in the logarithm of their variance under the hole."""
PARITIES = tuple(itertools.product((0, 1), repeat=2))
"""Whether the order in y, and the order in x, is odd."""

Responses = tuple[Float[np.ndarray, "y ky"], Float[np.ndarray, "x kx"]]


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


def split_parity(basis: np.ndarray) -> Float[np.ndarray, "2 half columns"]:
    """The even rows and the odd ones, padded with zeros to the same number."""
    rows = np.pad(basis, ((0, len(basis) % 2), (0, 0)))
    return np.array([rows[0::2], rows[1::2]])


def by_parity(grid: Array | np.ndarray, fill: float = 0) -> Array | np.ndarray:
    """Values indexed [..., order in y, order in x], as four blocks in the order of `PARITIES`."""
    arrays = np if isinstance(grid, np.ndarray) else jnp
    padding = [(0, 0)] * (grid.ndim - 2) + [(0, n % 2) for n in grid.shape[-2:]]
    grid = arrays.pad(grid, padding, constant_values=fill)
    blocks = [grid[..., odd_y::2, odd_x::2].reshape(*grid.shape[:-2], -1) for odd_y, odd_x in PARITIES]
    return arrays.stack(blocks, axis=-2)


def block_covariance(
    kernel: Float[Array, "entries i j"], pairs_y: np.ndarray, pairs_x: np.ndarray
) -> Float[Array, "entries 4 modes modes"]:
    """The covariance of products of cosines. Mirror symmetry leaves those of unlike parity uncorrelated."""
    summed_over_y = jnp.einsum("apPi,sij->sapPj", pairs_y, kernel)
    blocks = jnp.einsum("sapPj,bqQj->sabpqPQ", summed_over_y, pairs_x)
    modes = pairs_y.shape[1] * pairs_x.shape[1]
    return blocks.reshape(-1, 4, modes, modes)


def _covariance(spectrum: np.ndarray, response: Responses, indices: np.ndarray) -> np.ndarray:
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


class _Rotated(NamedTuple):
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


def _rotate_longest(geometry: Geometry, quadrature: Quadrature, response: Responses) -> _Rotated:
    """Diagonalise the covariance of the longest cosines under the spectrum (k^4 / (k^4 + HOLE^4))^2."""
    order_y, order_x, k = orders(geometry)
    chosen = (
        (order_y + order_x > 1)
        & (np.maximum(order_y, order_x) < LOW_ORDERS)
        & (k / geometry.fundamental <= ROTATED)
        & (2 * order_y <= geometry.shape[0])
        & (2 * order_x <= geometry.shape[1])
    )
    blocks = [np.flatnonzero(chosen & (order_y % 2 == odd_y) & (order_x % 2 == odd_x)) for odd_y, odd_x in PARITIES]

    cycles = np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes) / geometry.fundamental
    hole = (cycles**4 / (cycles**4 + HOLE**4)) ** 2 * np.prod(geometry.spacing) / (2 * np.pi) ** 2
    solutions = [np.linalg.eigh(_covariance(hole, response, block)) for block in blocks if block.size]
    rotation = linalg.block_diag(*(vectors.T for _, vectors in solutions))
    return _Rotated(blocks, rotation, np.concatenate([values for values, _ in solutions]))


def _group_into_rows(geometry: Geometry, rotated: _Rotated) -> tuple[np.ndarray, np.ndarray]:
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
    geometry: Geometry, response: Responses, rotated: _Rotated, labels: np.ndarray, rows: int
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


class LowModes(eqx.Module):
    """The longest coefficients of a `MirrorWindow`, by parity.

    Attributes:
        pairs: along y and along x, the products of the responses of any two cosines of one parity.
        change: what the rotation adds to each rotated cosine.
        places: where among the modes those lie.
        labels: the row of each mode.
        covered: the rows that hold no other coefficients.
    """

    pairs: tuple[np.ndarray, np.ndarray]
    change: Float[np.ndarray, "4 rotated modes"]
    places: Float[np.ndarray, "4 rotated modes"]
    labels: Int[np.ndarray, "4 modes"]
    covered: Bool[np.ndarray, " rows"]

    def covariance(self, spectrum: Float[Array, "entries ky kx"]) -> Float[Array, "entries 4 modes modes"]:
        """R C R', from the spectrum at the points of the coarse quadrature.

        The rotation R is the identity but for a few rows, so it is applied as that low-rank change, once to each side.
        """
        covariance = block_covariance(spectrum, *self.pairs)
        for _ in range(2):
            added = jnp.einsum("spmn,prn->spmr", covariance, self.change)
            covariance = covariance + jnp.einsum("spmr,prk->spmk", added, self.places)
            covariance = covariance.swapaxes(2, 3)
        return covariance


def _low_modes(geometry: Geometry, rotated: _Rotated, labels: np.ndarray) -> LowModes:
    orders_y, orders_x = (min(cells, LOW_ORDERS) for cells in geometry.shape)
    cells = geometry.shape[0] * geometry.shape[1]
    # The flat index of each mode. Padding points one past the last cosine.
    modes = np.asarray(by_parity(np.arange(cells).reshape(geometry.shape)[:orders_y, :orders_x], cells))

    # Each rotated coefficient takes the place of one of the cosines that it is made of.
    unused = labels.max()
    rotated_labels, plain_labels = np.split(labels, [rotated.indices.size])
    row_of_cosine = np.append(plain_labels, unused)
    row_of_cosine[rotated.indices] = rotated_labels
    mode_labels = row_of_cosine[modes].astype(np.int32)
    covered = np.bincount(mode_labels.ravel(), minlength=unused + 1) == np.bincount(labels)

    most_rotated = max(np.isin(modes, rotated.indices).sum(1).max(), 1)
    change = np.zeros((4, most_rotated, modes.shape[1]))
    places = np.zeros_like(change)
    for parity, members in enumerate(modes):
        among_modes, among_rotated = np.nonzero(members[:, None] == rotated.indices)
        count = among_modes.size
        places[parity, np.arange(count), among_modes] = 1
        change[parity, :count][:, among_modes] = rotated.rotation[np.ix_(among_rotated, among_rotated)] - np.eye(count)

    along_y, along_x = responses(geometry, Quadrature(geometry, fine=False))
    halves = split_parity(along_y[:orders_y]), split_parity(along_x[:orders_x])
    pairs_y, pairs_x = (half[:, :, None] * half[:, None] for half in halves)
    return LowModes((pairs_y, pairs_x), change, places, mode_labels, covered[:-1])


class Crosstalk(eqx.Module):
    """The covariance between distinct rotated cosines, by parity, as a linear map from the spectrum at the nodes."""

    kernel: Float[np.ndarray, "nodes 4 modes modes"]
    labels: Int[np.ndarray, "4 modes"]


def _crosstalk(geometry: Geometry, rotated: _Rotated, labels: np.ndarray) -> Crosstalk:
    quadrature = Quadrature(geometry, fine=False)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    response = responses(geometry, quadrature)
    modes = max(block.size for block in rotated.blocks)
    kernel = np.zeros((nodes.size, 4, modes, modes))
    mode_labels = np.full((4, modes), labels.max(), np.int32)
    start = 0
    for parity, block in enumerate(rotated.blocks):
        if not block.size:
            continue
        span = slice(start, start + block.size)
        start = span.stop
        rotation = rotated.rotation[span, span]
        mode_labels[parity, : block.size] = labels[span]
        for node, spectrum in enumerate(cardinal_spectra(interpolation, quadrature)):
            covariance = _covariance(spectrum, response, block)
            kernel[node, parity, : block.size, : block.size] = rotation @ covariance @ rotation.T
    return Crosstalk(kernel * (1 - np.eye(modes)), mode_labels)


class MirrorWindow(Window):
    """The coefficients are the rotated cosines, then all the plain ones. Those of a plane are not used."""

    basis: tuple[Float[np.ndarray, "y y"], Float[np.ndarray, "x x"]]
    longest: Int[np.ndarray, " rotated"]
    rotation: Float[np.ndarray, "rotated rotated"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows
    low: LowModes
    crosstalk: Crosstalk

    def __init__(self, geometry: Geometry) -> None:
        quadrature = Quadrature(geometry, fine=True)
        response = responses(geometry, quadrature)
        rotated = _rotate_longest(geometry, quadrature, response)
        labels, k = _group_into_rows(geometry, rotated)
        count, wavenumber = summarise(labels, k)

        nodes, interpolation = radial_interpolation(geometry, quadrature)
        windows = _spectral_windows(geometry, response, rotated, labels, count.size)
        blur = np.array([window.ravel() @ interpolation for window in windows]).T / count

        self.basis = cosines(geometry.shape[0]), cosines(geometry.shape[1])
        self.longest = rotated.indices.astype(np.int32)
        self.rotation = rotated.rotation
        self.labels = labels
        self.rows = Rows(nodes, np.ascontiguousarray(blur), count, wavenumber)
        self.crosstalk = _crosstalk(geometry, rotated, labels)
        self.low = _low_modes(geometry, rotated, labels)

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 coefficients"]:
        along_y, along_x = self.basis
        plain = jnp.einsum("py,fyq->fpq", along_y, fields @ along_x.T).reshape(len(fields), -1)
        rotated = plain[:, self.longest] @ self.rotation.T
        return jnp.concatenate([rotated, plain], axis=1)[:, None]
