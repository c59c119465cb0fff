"""The mirror window and the Slepian window in one form, whose arrays have the same shapes whatever the gaps.

Windows of this form can be stacked, so that one compiled program serves them all. The price is a matrix for each.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jaxflex._arrays import Array, namespace
from jaxflex.windows.band import Band
from jaxflex.windows.gaps import SlepianWindow
from jaxflex.windows.mirror import MirrorWindow, cosines, orders
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.window import Rows, Window


class Capacity(NamedTuple):
    """The sizes to which the arrays of a dense window are padded."""

    cosines: int
    nodes: int
    rows: int


@functools.cache
def _by_wavenumber(geometry: Geometry) -> Int[np.ndarray, " cells"]:
    """The flat indices of a grid's cosines, the longest first."""
    return np.argsort(orders(geometry)[2].ravel(), kind="stable").astype(np.int32)


def _as_combinations(window: MirrorWindow | SlepianWindow, geometry: Geometry) -> Float[np.ndarray, "combined cells"]:
    """The coefficients of a window that combine several cosines, as weights on the cosines in order of wavenumber."""
    if isinstance(window, MirrorWindow):
        combined, columns = window.rotation, window.longest
    else:
        order_y, order_x = np.indices([len(along) for along in window.basis]).reshape(2, -1)
        is_used = window.combinations.any(axis=0)
        combined, columns = window.combinations[:, is_used], (order_y * geometry.shape[1] + order_x)[is_used]
    ranks = np.argsort(_by_wavenumber(geometry))[columns]
    weights = np.zeros((len(combined), ranks.max() + 1), np.float32)
    weights[:, ranks] = combined
    return weights


def capacity_of(window: MirrorWindow | SlepianWindow, band: Band, geometry: Geometry) -> Capacity:
    """The smallest `Capacity` that holds the rows of a window in a band."""
    return Capacity(_as_combinations(window, geometry).shape[1], len(band.rows.nodes), len(band.weight))


class DenseWindow(Window):
    """A window whose coefficients are combinations of the longest cosines, followed by every plain cosine.

    The fields must be zero in their gaps. A row that is only padding has a `weight` of zero.

    Attributes:
        combinations: the weights of the cosines, in single precision, which halves the memory of a stack.
        weight: the degrees of freedom of each row.
    """

    geometry: Geometry = eqx.field(static=True)
    combinations: Float[Array, "cosines cosines"]
    labels: Int[np.ndarray, " coefficients"]
    rows: Rows
    weight: Float[Array, " rows"]

    @classmethod
    def of(
        cls, window: MirrorWindow | SlepianWindow, band: Band, geometry: Geometry, capacity: Capacity
    ) -> "DenseWindow":
        band = band.padded(capacity.nodes, capacity.rows)
        weights = _as_combinations(window, geometry)
        combinations = np.pad(weights, [(0, capacity.cosines - size) for size in weights.shape])

        # A label one past the last row marks a coefficient that is not used.
        in_band = np.flatnonzero(band.weight > 0)
        row_in_band = np.full(len(window.rows.count) + 1, capacity.rows, np.int32)
        row_in_band[band.members[in_band]] = in_band
        of_combined, of_plain = np.split(row_in_band[window.labels], [len(weights)])
        labels = np.full(capacity.cosines + np.prod(geometry.shape), capacity.rows, np.int32)
        labels[: len(of_combined)] = of_combined
        labels[len(labels) - len(of_plain) :] = of_plain
        return cls(rows=band.rows, labels=labels, geometry=geometry, combinations=combinations, weight=band.weight)

    def band(self) -> Band:
        return Band(self.rows, np.arange(len(self.weight), dtype=np.int32), self.weight)

    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields 1 coefficients"]:
        along_y, along_x = (cosines(cells).astype(fields.dtype) for cells in self.geometry.shape)
        plain = (along_y @ fields @ along_x.T).reshape(len(fields), -1)
        longest = plain[:, _by_wavenumber(self.geometry)[: self.combinations.shape[-1]]]
        return namespace(fields).concatenate([longest @ self.combinations.T, plain], axis=1)[:, None]
