"""The rows of a window that a fit uses, and the wavenumbers at which it needs the spectrum."""

import dataclasses
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflex._arrays import INFINITY, Array, Module, known, namespace
from jaxflex.windows.window import Rows

MULTIPLE = 8
"""Rows and nodes are padded to a multiple of this. That fills vector registers, and similar bands share a program."""
CLOSEST = 0.075
"""The spacing in log k to which nodes are thinned inside the band. Outside it grows by half the distance."""


class Band(Module):
    """Some rows of a window.

    Attributes:
        members: the number that each has in the window.
        weight: the degrees of freedom of each, or 0 for one that is only padding.
    """

    rows: Rows
    members: Int[np.ndarray, " rows"]
    weight: Float[Array, " rows"]

    @classmethod
    def of(cls, rows: Rows, used: Bool[Array, " window_rows"]) -> "Band":
        """A band that is being traced keeps every row, and gives the others no weight."""
        every = np.arange(len(used), dtype=np.int32)
        if not known(used):
            return cls(rows, every, namespace(used).where(used, rows.count, 0))
        band = cls(rows.chosen(every[used]), every[used], rows.count[used])
        return band.padded(_rounded_up(len(rows.nodes)), _rounded_up(len(band.members)))

    def scattered(self, values: Float[Array, "*batch rows"], count: int) -> Float[Array, "*batch count"]:
        """Values on the `count` rows of the whole window, with zero outside the band."""
        xp = namespace(values, self.members)
        return xp.where(self.weight > 0, values, 0) @ (self.members[:, None] == np.arange(count)).astype(values.dtype)

    def least_wavenumber(self) -> Array:
        """The mean wavenumber of the longest row."""
        return namespace(self.weight).where(self.weight > 0, self.rows.wavenumber[1], INFINITY).min()

    def thinned(self) -> "Band":
        """The same on fewer nodes. Between them the spectrum is k^-3 times a line in log k. Wave vectors all stay."""
        rows = self.rows
        if rows.blur is None or np.iscomplexobj(rows.nodes) or not known(self.weight):
            return self
        log_k = np.log(rows.nodes)
        low, high = np.log([rows.wavenumber[0].min(), rows.wavenumber[2].max()])
        inside = np.clip(log_k, low, high)
        beyond = log_k - inside
        position = inside / CLOSEST + 2 * np.sign(beyond) * np.log1p(abs(beyond) / (2 * CLOSEST))
        felt = abs(rows.blur).any(axis=1)
        kept = np.flatnonzero(felt)[np.unique(np.round(position[felt]), return_index=True)[1]]
        hats = np.array([np.interp(log_k, log_k[kept], unit) for unit in np.eye(len(kept))])
        blur = hats * (rows.nodes[kept, None] / rows.nodes) ** 3 @ rows.blur
        thin = dataclasses.replace(self, rows=dataclasses.replace(rows, nodes=rows.nodes[kept], blur=blur))
        return thin.padded(*map(_rounded_up, blur.shape))

    def padded(self, nodes: int, rows: int) -> "Band":
        """With further nodes and rows that count for nothing."""
        size = len(self.members)
        chosen = np.resize(np.arange(size), rows)
        more = self.rows.chosen(chosen)
        if more.blur is not None:
            extra = 0, nodes - len(more.nodes)
            more = dataclasses.replace(
                more, nodes=np.pad(more.nodes, extra, "edge"), blur=np.pad(more.blur, (extra, (0, 0)))
            )
        return Band(more, self.members[chosen], np.pad(self.weight, (0, rows - size)))


def _rounded_up(size: int) -> int:
    return MULTIPLE * math.ceil(size / MULTIPLE)
