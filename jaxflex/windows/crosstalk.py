"""The covariance between the longest cosines of a `MirrorWindow`, which its rotation leaves slightly correlated."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflex._arrays import Array, Module, namespace
from jaxflex.windows.mirror import (
    LOW_ORDERS,
    PARITIES,
    Rotated,
    cosine_covariance,
    group_into_rows,
    responses,
    rotate_longest,
)
from jaxflex.windows.quadrature import Geometry, Quadrature, cardinal_spectra, radial_interpolation


def split_parity(basis: np.ndarray) -> Float[np.ndarray, "2 half columns"]:
    """The even rows and the odd ones, padded with zeros to the same number."""
    rows = np.pad(basis, ((0, len(basis) % 2), (0, 0)))
    return np.array([rows[0::2], rows[1::2]])


def by_parity(grid: Array, fill: float = 0) -> Array:
    """Values indexed [..., order in y, order in x], as four blocks in the order of `PARITIES`."""
    arrays = namespace(grid)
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


class LowModes(Module):
    """The longest coefficients of a `MirrorWindow`, by parity.

    Attributes:
        pairs: along y and along x, the products of the responses of any two cosines of one parity.
        change: what the rotation adds to each rotated cosine.
        places: the indices of the rotated cosines among the modes.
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


def _low_modes(geometry: Geometry, rotated: Rotated, labels: np.ndarray) -> LowModes:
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


class Crosstalk(Module):
    """The covariance between distinct rotated cosines, by parity, as a linear map from the spectrum at the nodes."""

    kernel: Float[np.ndarray, "nodes 4 modes modes"]
    labels: Int[np.ndarray, "4 modes"]


def _crosstalk(geometry: Geometry, rotated: Rotated, labels: np.ndarray) -> Crosstalk:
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
            covariance = cosine_covariance(spectrum, response, block)
            kernel[node, parity, : block.size, : block.size] = rotation @ covariance @ rotation.T
    return Crosstalk(kernel * (1 - np.eye(modes)), mode_labels)


@functools.lru_cache(maxsize=8)
def correlations(geometry: Geometry) -> tuple[LowModes, Crosstalk]:
    quadrature = Quadrature(geometry, fine=True)
    rotated = rotate_longest(geometry, quadrature, responses(geometry, quadrature))
    labels, _ = group_into_rows(geometry, rotated)
    return _low_modes(geometry, rotated, labels), _crosstalk(geometry, rotated, labels)
