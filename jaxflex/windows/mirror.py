"""The default window: an orthonormal cosine basis, which needs no taper.

Cosines see the data mirrored at their edges. That leaks far less than the periodic repetition behind a
Fourier transform, and no cell is weighted down.

Te is read from the isostatic residual, whose spectrum falls as k^8 toward long wavelengths, and plain
cosines fill that hole with leakage. So the longest few are rotated among themselves into the eigenvectors
of a covariance with such a hole, which vanish toward the edges. The rotation depends on the geometry alone.
"""

import itertools
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import fft, linalg

from jaxflex.windows.quadrature import Geometry, Quadrature, radial_interpolation
from jaxflex.windows.window import ANNULUS, Rows, Window, annulus, group, summarise

ROTATED = 6.1
"""Cosines of up to this many cycles across the window are rotated."""
HOLE = 3.0
"""The radius of the hole that the rotation is made for, in cycles across the window."""
LOW_ORDERS = 24
"""The cosines along each axis whose covariance is cheap enough to form for every fit."""
PARITIES = tuple(itertools.product((0, 1), repeat=2))


def cosines(cells: int) -> Float[np.ndarray, "order cells"]:
    """Orthonormal cosines with a straight line for the second, so that three products span every plane."""
    basis = fft.dct(np.eye(cells), norm="ortho", axis=0)
    basis[1] = np.linspace(1, -1, cells)
    q, r = np.linalg.qr(basis.T)
    return (q * np.sign(np.diag(r))).T


def orders(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order in y, the order in x and the wavenumber of each product of cosines."""
    p, q = np.indices(geometry.shape)
    return p, q, np.pi * np.hypot(p / geometry.sides[0], q / geometry.sides[1])


def responses(geometry: Geometry, quadrature: Quadrature) -> tuple[np.ndarray, np.ndarray]:
    """How each cosine in y, and in x, responds to the quadrature's waves of its own parity."""
    y, x = (
        cosines(n) @ axis.waves.sum(0).T for n, axis in zip(geometry.shape, (quadrature.y, quadrature.x), strict=True)
    )
    return y, x


def split_parity(basis: np.ndarray) -> Float[np.ndarray, "2 half columns"]:
    """The even rows and the odd ones, padded with zeros to the same number."""
    rows = np.pad(basis, ((0, len(basis) % 2), (0, 0)))
    return np.array([rows[0::2], rows[1::2]])


def by_parity(grid: Array | np.ndarray, fill: float = 0) -> Array | np.ndarray:
    """Values indexed [..., order in y, order in x], as four blocks in the order of `PARITIES`."""
    arrays = np if isinstance(grid, np.ndarray) else jnp
    padding = [(0, 0)] * (grid.ndim - 2) + [(0, n % 2) for n in grid.shape[-2:]]
    grid = arrays.pad(grid, padding, constant_values=fill)
    return arrays.stack([grid[..., a::2, b::2].reshape(*grid.shape[:-2], -1) for a, b in PARITIES], axis=-2)


def block_covariance(
    kernel: Float[Array, "3 i j"], pairs_y: np.ndarray, pairs_x: np.ndarray
) -> Float[Array, "3 4 modes modes"]:
    """The covariance of products of cosines. Mirror symmetry leaves those of unlike parity uncorrelated."""
    blocks = jnp.einsum("sapPj,bqQj->sabpqPQ", jnp.einsum("apPi,sij->sapPj", pairs_y, kernel), pairs_x)
    modes = pairs_y.shape[1] * pairs_x.shape[1]
    return blocks.reshape(3, 4, modes, modes)


class LowModes(eqx.Module):
    """The longest coefficients of a `MirrorWindow`, by parity.

    Attributes:
        change: what the rotation adds to each rotated cosine.
        places: where among the modes those lie.
        covered: the rows that hold no other coefficients.
    """

    pairs: tuple[np.ndarray, np.ndarray]
    change: Float[np.ndarray, "4 rotated modes"]
    places: Float[np.ndarray, "4 rotated modes"]
    labels: Int[np.ndarray, "4 modes"]
    covered: Bool[np.ndarray, " rows"]

    def covariance(self, spectrum: Float[Array, "3 ky kx"]) -> Float[Array, "3 4 modes modes"]:
        """From the spectrum at the points of the coarse quadrature."""
        plain = block_covariance(spectrum, *self.pairs)
        for _ in range(2):
            plain = plain + jnp.einsum("spmr,prk->spmk", jnp.einsum("spmn,prn->spmr", plain, self.change), self.places)
            plain = plain.swapaxes(2, 3)
        return plain


def _low_modes(geometry: Geometry, longest: np.ndarray, rotation: np.ndarray, labels: np.ndarray) -> LowModes:
    ny, nx = (min(n, LOW_ORDERS) for n in geometry.shape)
    cells, unused = geometry.shape[0] * geometry.shape[1], labels.max()
    place = np.asarray(by_parity(np.arange(cells).reshape(geometry.shape)[:ny, :nx], cells))
    # Each rotated coefficient takes the place of one of the cosines that it is made of.
    own = np.append(labels[longest.size :], unused)
    own[longest] = labels[: longest.size]
    change, places = np.zeros((2, 4, max(np.isin(place, longest).sum(1).max(), 1), place.shape[1]))
    for parity, members in enumerate(place):
        inside, among = np.nonzero(members[:, None] == longest)
        places[parity, np.arange(inside.size), inside] = 1
        change[parity, : inside.size][:, inside] = rotation[np.ix_(among, among)] - np.eye(inside.size)
    covered = np.bincount(own[place].ravel(), minlength=unused + 1) == np.bincount(labels)
    along_y, along_x = responses(geometry, Quadrature(geometry, fine=False))
    y, x = (half[:, :, None] * half[:, None] for half in map(split_parity, (along_y[:ny], along_x[:nx])))
    return LowModes((y, x), change, places, own[place].astype(np.int32), covered[:-1])


class Crosstalk(eqx.Module):
    """The covariance between distinct rotated cosines, by parity, as a linear map from the spectrum at the nodes."""

    kernel: Float[np.ndarray, "nodes 4 modes modes"]
    labels: Int[np.ndarray, "4 modes"]


def _crosstalk(geometry: Geometry, blocks: list[np.ndarray], rotation: np.ndarray, labels: np.ndarray) -> Crosstalk:
    quadrature = Quadrature(geometry, fine=False)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    along_y, along_x = responses(geometry, quadrature)
    size, first, columns = max(map(len, blocks)), 0, interpolation.tocsc()
    kernel, own = np.zeros((nodes.size, 4, size, size)), np.full((4, size), labels.max(), np.int32)
    for parity, block in enumerate(blocks):
        count, (p, q) = block.size, np.divmod(block, geometry.shape[1])
        turn = rotation[first : first + count, first : first + count]
        own[parity, :count], first = labels[first : first + count], first + count
        for node in range(nodes.size if count else 0):
            spectrum = columns[:, [node]].toarray().reshape(along_y.shape[1], -1)
            kernel[node, parity, :count, :count] = turn @ _covariance(spectrum, along_y, along_x, p, q) @ turn.T
    return Crosstalk(kernel * (1 - np.eye(size)), own)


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
        nodes, interpolation = radial_interpolation(geometry, quadrature)
        along_y, along_x = responses(geometry, quadrature)
        p, q, k = (a.ravel() for a in orders(geometry))
        cycles = k / geometry.fundamental
        rotated = (
            (p + q > 1)
            & (np.maximum(p, q) < LOW_ORDERS)
            & (cycles <= ROTATED)
            & (2 * p <= geometry.shape[0])
            & (2 * q <= geometry.shape[1])
        )
        blocks = [np.flatnonzero(rotated & (p % 2 == a) & (q % 2 == b)) for a, b in PARITIES]

        radius = np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes) / geometry.fundamental
        hole = (radius**4 / (radius**4 + HOLE**4)) ** 2 * np.prod(geometry.spacing) / (2 * np.pi) ** 2
        eigen = [np.linalg.eigh(_covariance(hole, along_y, along_x, p[b], q[b])) for b in blocks if b.size]
        longest = np.concatenate(blocks)
        rotation = linalg.block_diag(*(vectors.T for _, vectors in eigen))
        depth = np.concatenate([values for values, _ in eigen])

        # Leakage runs along the axes, so the coefficients beside them are kept out of the annuli.
        axial = np.minimum(p, q) <= 2
        mixed = rotation**2 @ k[longest]
        labels = group(
            np.concatenate([np.ones(longest.size, bool), (p + q > 1) & ~rotated]),
            np.concatenate([np.zeros(longest.size, int), 1 + axial]),
            np.concatenate([annulus(depth, 0.3), np.zeros(k.size, int)]),
            np.concatenate(
                [
                    annulus(mixed / geometry.fundamental, 2 * ANNULUS),
                    annulus(cycles, np.where(axial, 2 * ANNULUS, ANNULUS)),
                ]
            ),
        )
        count, wavenumber = summarise(labels, np.concatenate([mixed, k]))

        def kernels() -> Iterator[np.ndarray]:
            plain = labels[longest.size :].reshape(geometry.shape)
            for row in range(count.size):
                mixtures = rotation[labels[: longest.size] == row]
                if mixtures.size:
                    yield np.sum([((along_y[p[longest]].T * m) @ along_x[q[longest]]) ** 2 for m in mixtures], axis=0)
                else:
                    members = plain == row
                    i, j = members.any(1), members.any(0)
                    yield np.linalg.multi_dot([along_y[i].T ** 2, members[np.ix_(i, j)].astype(float), along_x[j] ** 2])

        blur = np.array([kernel.ravel() @ interpolation for kernel in kernels()]).T / count
        self.basis = cosines(geometry.shape[0]), cosines(geometry.shape[1])
        self.longest, self.rotation, self.labels = longest.astype(np.int32), rotation, labels
        self.rows = Rows(nodes, np.ascontiguousarray(blur), count, wavenumber)
        self.crosstalk = _crosstalk(geometry, blocks, rotation, labels)
        self.low = _low_modes(geometry, longest, rotation, labels)

    def transform(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 1 coefficients"]:
        plain = jnp.einsum("py,fyq->fpq", self.basis[0], fields @ self.basis[1].T).reshape(2, -1)
        return jnp.concatenate([plain[:, self.longest] @ self.rotation.T, plain], axis=1)[:, None]


def _covariance(
    spectrum: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, p: np.ndarray, q: np.ndarray
) -> np.ndarray:
    """The covariance of a few products of cosines, of orders `p` and `q`, that share a parity."""
    (rows, i), (columns, j) = (np.unique(order, return_inverse=True) for order in (p, q))
    pairs_y, pairs_x = ((a[:, None] * a).reshape(len(a) ** 2, -1) for a in (along_y[rows], along_x[columns]))
    return (pairs_y @ spectrum @ pairs_x.T)[i[:, None] * rows.size + i, j[:, None] * columns.size + j]
