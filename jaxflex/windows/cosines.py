"""The cosine basis of a rectangle, in which a tile's deflection, loads and data are all expanded."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jaxflex._arrays import Array, Module, namespace
from jaxflex.windows.window import looked_up

Coefficients = Float[Array, "*batch modes"]


def waves(orders: int, places: np.ndarray, length: float, phase: float = 0.0) -> Float[np.ndarray, "orders places"]:
    """cos(m pi x / length - phase) for each order m, scaled so that a cosine's mean square is 1."""
    order = np.arange(orders)[:, None]
    return np.where(order > 0, np.sqrt(2), 1) * np.cos(order * np.pi * places / length - phase)


def midpoints(count: int, length: float) -> np.ndarray:
    return (np.arange(count) + 0.5) * length / count


class Modes(Module):
    """The cosines of a rectangle that are longer than some wavelength. The first is the constant.

    Attributes:
        lengths: the rectangle's (height, width) in m.
        orders: how many there are along y and along x.
        places: the number of each mode in that table, row by row.
        numbers: the inverse of that. Entries of the table that are no mode are out of range.
    """

    lengths: tuple[float, float] = eqx.field(static=True)
    orders: tuple[int, int] = eqx.field(static=True)
    places: Int[np.ndarray, " modes"]
    numbers: Int[np.ndarray, "y x"]
    ky: Float[np.ndarray, " modes"]
    kx: Float[np.ndarray, " modes"]

    def __init__(self, lengths: tuple[float, float], shortest: float) -> None:
        height, width = self.lengths = lengths
        rows, columns = self.orders = int(2 * height / shortest) + 1, int(2 * width / shortest) + 1
        ky, kx = np.meshgrid(np.pi * np.arange(rows) / height, np.pi * np.arange(columns) / width, indexing="ij")
        kept = np.hypot(ky, kx) <= 2 * np.pi / shortest
        self.places = np.flatnonzero(kept).astype(np.int32)
        self.numbers = np.where(kept, kept.cumsum().reshape(kept.shape) - 1, kept.size).astype(np.int32)
        self.ky = ky[kept]
        self.kx = kx[kept]

    def __len__(self) -> int:
        return len(self.places)

    @property
    def k(self) -> Float[Array, " modes"]:
        return (self.ky**2 + self.kx**2) ** 0.5

    @property
    def cell(self) -> float:
        """The area of wavenumbers that each mode stands for. A spectral density times this is its variance."""
        return (2 * np.pi) ** 2 / (self.lengths[0] * self.lengths[1])

    def at(self, y: np.ndarray, x: np.ndarray) -> Float[np.ndarray, "modes places"]:
        """Each mode at some scattered places."""
        rows, columns = np.divmod(self.places, self.orders[1])
        return waves(self.orders[0], y, self.lengths[0])[rows] * waves(self.orders[1], x, self.lengths[1])[columns]

    def on(self, y: np.ndarray, x: np.ndarray, phase: float = 0.0) -> "Transform":
        """The `Transform` between coefficients and a grid. A phase of pi / 2 gives sines."""
        return Transform(self, *(waves(*axis, phase) for axis in zip(self.orders, (y, x), self.lengths, strict=True)))


class Transform(Module):
    """The separable transform between the coefficients of some modes and a grid."""

    modes: Modes
    along_y: Float[np.ndarray, "orders y"]
    along_x: Float[np.ndarray, "orders x"]

    def synthesise(self, coefficients: Coefficients) -> Float[Array, "*batch y x"]:
        return self.along_y.T @ looked_up(coefficients, self.modes.numbers) @ self.along_x

    def analyse(self, grid: Float[Array, "*batch y x"]) -> Coefficients:
        """The mean over the grid of its product with each mode."""
        table = self.along_y @ grid @ self.along_x.T
        flat = table.reshape(*table.shape[:-2], -1)
        return namespace(flat).take(flat, self.modes.places, -1, mode="clip") / math.prod(grid.shape[-2:])

    def products(self, weight: Float[Array, "y x"]) -> Float[Array, "modes modes"]:
        """The mean over the grid of a weight times each pair of modes, computed one axis at a time."""
        rows, columns = self.modes.orders
        pairs_y = (self.along_y[:, None] * self.along_y[None]).reshape(rows**2, -1)
        pairs_x = (self.along_x[:, None] * self.along_x[None]).reshape(columns**2, -1)
        table = (pairs_y @ (weight / weight.size) @ pairs_x.T).reshape(rows, rows, columns, columns)
        table = table.swapaxes(1, 2).reshape(rows * columns, -1)
        take = namespace(table).take
        return take(take(table, self.modes.places, 0, mode="clip").T, self.modes.places, 0, mode="clip")
