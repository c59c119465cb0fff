"""Orthonormal coefficients of a grid, with their dense covariance, for the exact likelihood."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflex._arrays import Array
from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import unpacked_mask
from jaxflex.likelihoods.exact import Basis
from jaxflex.windows.crosstalk import block_covariance, by_parity, split_parity
from jaxflex.windows.mirror import cosines, orders
from jaxflex.windows.quadrature import Geometry, Quadrature, radial_interpolation

MAX_CELLS = 64 * 64
MAX_MASKED_CELLS = 32 * 32


def _lag_covariance(geometry: Geometry) -> tuple[np.ndarray, Float[np.ndarray, "nodes y x"]]:
    """Radial nodes, and the covariance at each lag that a unit of spectrum at each of them gives."""
    quadrature = Quadrature(geometry, fine=True)
    nodes, interpolation = radial_interpolation(geometry, quadrature)
    to_y = quadrature.y.lags()
    to_x = quadrature.x.lags()
    columns = interpolation.tocsc()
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

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 4 modes"]:
        return jnp.asarray(by_parity(jnp.einsum("py,fyx,qx->fpq", self.cosines[0], fields, self.cosines[1])))

    def covariance(self, spectrum: Float[Array, "entries nodes"]) -> Float[Array, "entries 4 modes modes"]:
        return block_covariance(jnp.tensordot(spectrum, self.lags, 1), *self.pairs)


class MaskedBasis(Basis):
    """The combinations of valid cells that lie mostly in the band and ignore a plane, in one block."""

    nodes: Float[np.ndarray, " nodes"]
    lags: Float[np.ndarray, "nodes lags"]
    cells: Int[np.ndarray, " cells"]
    apart: Int[np.ndarray, "cells cells"]
    vectors: Float[np.ndarray, "modes cells"]
    used: Bool[np.ndarray, "1 modes"]

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 modes"]:
        return (fields.reshape(len(fields), -1)[:, self.cells] @ self.vectors.T)[:, None]

    def covariance(self, spectrum: Float[Array, "entries nodes"]) -> Float[Array, "entries 1 modes modes"]:
        return jnp.einsum("mi,sij,nj->smn", self.vectors, (spectrum @ self.lags)[:, self.apart], self.vectors)[:, None]


def check_size(geometry: Geometry, packed: bytes | None) -> None:
    rows, columns = geometry.shape
    mask = unpacked_mask(packed, geometry)
    advice = "cut a smaller window, or use the default likelihood"
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"the exact likelihood takes up to 64 x 64 = {MAX_CELLS} cells, not {rows} x {columns}: {advice}"
        )
    if mask is not None and mask.sum() > MAX_MASKED_CELLS:
        raise InputError(
            f"with cells missing the exact likelihood takes up to {MAX_MASKED_CELLS} valid ones, "
            f"not {mask.sum()}: {advice}"
        )


def _cosine_basis(geometry: Geometry, in_band: Bool[np.ndarray, "y x"]) -> CosineBasis:
    p, q, _ = orders(geometry)
    used = in_band & (p + q > 1)  # The first three cosines span a plane, which is not a load.
    along_y = cosines(geometry.shape[0])[: p[used].max() + 1]
    along_x = cosines(geometry.shape[1])[: q[used].max() + 1]
    nodes, lags = _lag_covariance(geometry)
    return CosineBasis(
        nodes=nodes,
        lags=lags,
        cosines=(along_y, along_x),
        pairs=(_lagged_pairs(along_y), _lagged_pairs(along_x)),
        used=np.asarray(by_parity(used[: len(along_y), : len(along_x)])),
    )


def _masked_basis(geometry: Geometry, in_band: Bool[np.ndarray, "y x"], mask: Bool[np.ndarray, "y x"]) -> MaskedBasis:
    """The band's cosines on the valid cells, less a plane, keeping the combinations with most of their energy there."""
    p, q, _ = orders(geometry)
    along_y, along_x = map(cosines, geometry.shape)
    y, x = np.nonzero(mask)
    plane, _ = np.linalg.qr(np.column_stack([np.ones(y.size), y, x]))
    modes = along_y[p[in_band]][:, y] * along_x[q[in_band]][:, x]
    _, share, vectors = np.linalg.svd(modes - modes @ plane @ plane.T, full_matrices=False)
    vectors = vectors[share**2 > 0.5]
    nodes, lags = _lag_covariance(geometry)
    return MaskedBasis(
        nodes=nodes,
        lags=lags.reshape(nodes.size, -1),
        cells=np.flatnonzero(mask).astype(np.int32),
        apart=(abs(y[:, None] - y) * geometry.shape[1] + abs(x[:, None] - x)).astype(np.int32),
        vectors=vectors,
        used=np.ones((1, len(vectors)), bool),
    )


@functools.lru_cache(maxsize=4)
def basis_for(geometry: Geometry, packed: bytes | None, shortest: float, longest: float) -> Basis:
    k = orders(geometry)[2]
    in_band = (k * shortest <= 2 * np.pi * (1 + 1e-6)) & (k * longest >= 2 * np.pi * (1 - 1e-6))
    mask = unpacked_mask(packed, geometry)
    return _cosine_basis(geometry, in_band) if mask is None else _masked_basis(geometry, in_band, mask)
