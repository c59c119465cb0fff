"""Orthonormal coefficients of a grid, with their dense covariance, for the exact likelihood."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import unpacked_mask
from jaxflex.inference.exact import Basis
from jaxflex.windows.mirror import block_covariance, by_parity, cosines, orders, split_parity
from jaxflex.windows.quadrature import Geometry, Quadrature, radial_interpolation

MOST_CELLS = 64 * 64
MOST_MASKED_CELLS = 32 * 32


def _lag_covariance(geometry: Geometry) -> tuple[np.ndarray, Float[np.ndarray, "nodes y x"]]:
    """Radial nodes, and the covariance at each lag that a unit of spectrum at each of them gives."""
    quadrature = Quadrature(geometry, fine=True)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    to_y, to_x, columns = quadrature.y.lags(), quadrature.x.lags(), interpolation.tocsc()
    shape = to_y.shape[1], to_x.shape[1]
    return nodes, np.array([to_y @ columns[:, [j]].toarray().reshape(shape) @ to_x.T for j in range(nodes.size)])


def _lagged_pairs(basis: np.ndarray) -> np.ndarray:
    """The products of two cosines of like parity, summed over the cells that lie each lag apart."""
    cells = basis.shape[1]
    lag = abs(np.arange(cells)[:, None] - np.arange(cells))
    ahead = split_parity(basis)
    return np.stack([ahead @ (lag == step) @ ahead.swapaxes(1, 2) for step in range(cells)], axis=-1)


class CosineBasis(Basis):
    """The cosines of a full rectangle that lie in the band, in four blocks by parity."""

    nodes: Float[np.ndarray, " nodes"]
    lags: Float[np.ndarray, "nodes y x"]
    cosines: tuple[np.ndarray, np.ndarray]
    pairs: tuple[np.ndarray, np.ndarray]
    used: Bool[np.ndarray, "4 modes"]

    def transform(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 4 modes"]:
        return jnp.asarray(by_parity(jnp.einsum("py,fyx,qx->fpq", self.cosines[0], fields, self.cosines[1])))

    def covariance(self, spectrum: Float[Array, "3 nodes"]) -> Float[Array, "3 4 modes modes"]:
        return block_covariance(jnp.tensordot(spectrum, self.lags, 1), *self.pairs)


class MaskedBasis(Basis):
    """The combinations of valid cells that lie mostly in the band and ignore a plane, in one block."""

    nodes: Float[np.ndarray, " nodes"]
    lags: Float[np.ndarray, "nodes lags"]
    cells: Int[np.ndarray, " cells"]
    apart: Int[np.ndarray, "cells cells"]
    vectors: Float[np.ndarray, "modes cells"]
    used: Bool[np.ndarray, "1 modes"]

    def transform(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 1 modes"]:
        return (fields.reshape(2, -1)[:, self.cells] @ self.vectors.T)[:, None]

    def covariance(self, spectrum: Float[Array, "3 nodes"]) -> Float[Array, "3 1 modes modes"]:
        return jnp.einsum("mi,sij,nj->smn", self.vectors, (spectrum @ self.lags)[:, self.apart], self.vectors)[:, None]


def check_size(geometry: Geometry, packed: bytes | None) -> None:
    (rows, columns), mask = geometry.shape, unpacked_mask(packed, geometry)
    advice = "cut a smaller window, or use the default likelihood"
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"the exact likelihood takes up to 64 x 64 = {MOST_CELLS} cells, not {rows} x {columns}: {advice}"
        )
    if mask is not None and mask.sum() > MOST_MASKED_CELLS:
        raise InputError(
            f"with cells missing the exact likelihood takes up to {MOST_MASKED_CELLS} valid ones, "
            f"not {mask.sum()}: {advice}"
        )


@functools.lru_cache(maxsize=4)
def basis_for(geometry: Geometry, packed: bytes | None, shortest: float, longest: float) -> Basis:
    p, q, k = orders(geometry)
    inside = (k * shortest <= 2 * np.pi * (1 + 1e-6)) & ((k * longest >= 2 * np.pi * (1 - 1e-6)) if longest else True)
    used, mask = inside & (p + q > 1), unpacked_mask(packed, geometry)
    nodes, lags = _lag_covariance(geometry)
    along_y, along_x = map(cosines, geometry.shape)
    if mask is None:
        ny, nx = p[used].max() + 1, q[used].max() + 1
        kept = along_y[:ny], along_x[:nx]
        pairs = _lagged_pairs(kept[0]), _lagged_pairs(kept[1])
        return CosineBasis(
            nodes=nodes, lags=lags, cosines=kept, pairs=pairs, used=np.asarray(by_parity(used[:ny, :nx]))
        )
    y, x = np.nonzero(mask)
    plane, _ = np.linalg.qr(np.column_stack([np.ones(y.size), y, x]))
    modes = along_y[p[inside]][:, y] * along_x[q[inside]][:, x]
    _, share, vectors = np.linalg.svd(modes - modes @ plane @ plane.T, full_matrices=False)
    vectors = vectors[share**2 > 0.5]
    apart = abs(y[:, None] - y) * geometry.shape[1] + abs(x[:, None] - x)
    cells, everything = np.flatnonzero(mask).astype(np.int32), np.ones((1, len(vectors)), bool)
    return MaskedBasis(
        nodes=nodes,
        lags=lags.reshape(nodes.size, -1),
        cells=cells,
        apart=apart.astype(np.int32),
        vectors=vectors,
        used=everything,
    )
