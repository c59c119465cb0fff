"""The erosion histories that `erosion="unknown"` averages over."""

import dataclasses

import equinox as eqx
import numpy as np

from jaxflex._arrays import Array, Module
from jaxflex.physics.erosion import Erosion

HISTORIES = {
    "fresh": (0.0, 0.0, 0.5),
    "halved": (0.5, 0.0, 0.1),
    "lowered": (0.7, 0.0, 0.1),
    "planed": (1.0, 0.0, 0.1),
    "smoothed": (0.0, 300e3, 0.1),
    "worn": (0.0, 1200e3, 0.1),
}
"""The eroded fraction, the diffusion length in m and the prior probability of each history. No erosion is first."""


class Histories(Module):
    """A set of erosion histories, along the leading axis of `erosion` and `probability`."""

    names: tuple[str, ...] = eqx.field(static=True)
    erosion: Erosion
    probability: Array

    @classmethod
    def of(cls, table: dict[str, tuple[float, float, float]]) -> "Histories":
        share, length, probability = np.array(list(table.values()), float).T
        return cls(tuple(table), Erosion(share, length), probability)

    def table(self) -> dict[str, list[float]]:
        columns = np.transpose([*dataclasses.astuple(self.erosion), self.probability])
        return dict(zip(self.names, columns.tolist(), strict=True))
