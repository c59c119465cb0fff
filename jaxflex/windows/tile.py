"""A tile of data, and the wider plate that it is part of."""

from collections.abc import Iterable

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg, ndimage

from jaxflex._arrays import Module
from jaxflex._errors import InputError
from jaxflex.windows.cosines import Modes, Transform, midpoints, waves
from jaxflex.windows.gaps import bridged
from jaxflex.windows.quadrature import Geometry

WAVES_ACROSS = 32 / 3
"""The shortest wave of the data fits this many times into a tile. The cost of a tile grows as its sixth power."""
FEWEST_CELLS = 4
"""The minimum number of cells in the shortest wavelength."""
WAVES_ALLOWED = (4, 16)
"""How many of the shortest waves a tile may be wide. At the most, one takes about ten times the usual time."""
PADDING = 1.6
"""How far the plate extends beyond the data, as a multiple of the data's shortest wavelength."""
PLATE_WAVE = 0.82
"""The plate's shortest wavelength, as a multiple of the data's. Shorter waves enter the data as a little noise."""
FIELD_WAVE = 2.3
"""The shortest wavelength of log Te and of the loads' local amplitudes, as a multiple of the data's."""
CONCENTRATION = 0.995
"""The share of its energy that a combination of cosines must have on the data, and not in their gaps."""


def check_waves(shortest: float, geometry: Geometry) -> None:
    size = geometry.sides
    spacing = geometry.spacing
    fewest, most = WAVES_ALLOWED
    if shortest < 2 * max(spacing):
        raise InputError(f"min_wavelength is in m, and must span two cells of {max(spacing):g} m, not {shortest:g}")
    if min(size) < fewest * shortest or max(size) > most * shortest:
        raise InputError(
            f"a tile must be {fewest} to {most} times as wide as min_wavelength, {shortest / 1e3:.4g} km, and here it "
            f"is {size[0] / 1e3:.4g} x {size[1] / 1e3:.4g} km: change tile or min_wavelength, or give larger grids"
        )


class Tile(Module):
    """The bases of one size of tile. The plate's edges are mirrors, far enough out not to be felt in the data.

    Attributes:
        padding: the distance from the plate's edge to the data's, m.
        shortest: the shortest wavelength of the data, m.
        cosines: the plate's modes, on the points at which products with a field are taken.
        sines: the transform of their mixed derivative xy, on the same points.
        fields: the modes of log Te and of the loads' amplitudes, on the same points.
        data: the data's own modes, on their cells.
        overlaps: the mean over the data of each of their cosines times each of the plate's.
    """

    padding: float = eqx.field(static=True)
    shortest: float = eqx.field(static=True)
    cosines: Transform
    sines: Transform
    fields: Transform
    data: Transform
    overlaps: Float[np.ndarray, "data plate"]

    def __init__(self, geometry: Geometry, shortest: float) -> None:
        self.shortest = shortest
        self.padding = PADDING * shortest
        height, width = np.multiply(*geometry).tolist()
        padded = height + 2 * self.padding, width + 2 * self.padding
        plate = Modes(padded, PLATE_WAVE * shortest)
        fields = Modes(padded, FIELD_WAVE * shortest)
        # The midpoint rule is exact for two of the plate's cosines times one of a field's.
        counts = np.add(plate.orders, np.add(fields.orders, 1) // 2)
        y, x = (midpoints(*axis) for axis in zip(counts, padded, strict=True))
        self.cosines = plate.on(y, x)
        self.sines = plate.on(y, x, phase=np.pi / 2)
        self.fields = fields.on(y, x)

        cells = [midpoints(*axis) for axis in zip(geometry.shape, (height, width), strict=True)]
        self.data = Modes((height, width), shortest).on(cells[0], cells[1])
        along_y = self.data.along_y @ waves(plate.orders[0], cells[0] + self.padding, padded[0]).T
        along_x = self.data.along_x @ waves(plate.orders[1], cells[1] + self.padding, padded[1]).T
        table = np.kron(along_y / len(cells[0]), along_x / len(cells[1]))
        self.overlaps = table[np.ix_(self.data.modes.places, plate.places)]

    def combinations(self, gaps: Bool[np.ndarray, "y x"], shortest: float) -> Float[np.ndarray, "modes modes"]:
        """Combinations of the data's cosines that are insensitive to a plane, to gaps and to waves below `shortest`.

        Spare rows are zero. The others are the Slepian functions of the cells with data (Simons & Wang 2011).
        """
        modes = self.data.modes
        y, x = (midpoints(*axis) for axis in zip(gaps.shape, modes.lengths, strict=True))
        rows, columns = np.divmod(modes.places, modes.orders[1])
        tilt_y = (self.data.along_y @ y)[rows] * (columns == 0)
        tilt_x = (self.data.along_x @ x)[columns] * (rows == 0)
        used = modes.k * shortest <= 2 * np.pi * (1 + 1e-5)
        level = linalg.null_space(np.array([modes.places == 0, tilt_y, tilt_x], float)[:, used])
        basis = level.T @ np.eye(len(modes))[used]
        if gaps.any():
            in_gaps = self.data.products(gaps.astype(float))
            lost, vectors = np.linalg.eigh(basis @ in_gaps @ basis.T)
            basis = vectors[:, lost < 1 - CONCENTRATION].T @ basis
        # Relief falls as k^-3. Combinations that whiten it keep the covariance within reach of single precision.
        redness = (basis * np.maximum(modes.k / modes.k.max(), 1e-3) ** -3) @ basis.T
        basis = np.linalg.solve(np.linalg.cholesky(redness), basis)
        return np.pad(basis, ((0, len(modes) - len(basis)), (0, 0)))

    def _on_plate(self, values: Float[np.ndarray, "y x"], counts: Iterable[int]) -> tuple[np.ndarray, ...]:
        """The y and the x of some even points on the plate, and values there. Those at the data's edge run on."""
        cell = np.divide(self.data.modes.lengths, values.shape)
        y, x = (midpoints(*axis) for axis in zip(counts, self.fields.modes.lengths, strict=True))
        places = np.meshgrid((y - self.padding) / cell[0] - 0.5, (x - self.padding) / cell[1] - 0.5, indexing="ij")
        return y, x, ndimage.map_coordinates(values, places, order=1, mode="nearest")

    def modes_of(self, values: Float[np.ndarray, "y x"]) -> Float[np.ndarray, " modes"]:
        """The coefficients, in the basis `fields`, of values on the data's cells."""
        modes = self.fields.modes
        counts = np.round(np.divide(modes.lengths, self.data.modes.lengths) * values.shape).astype(int)
        y, x, on_plate = self._on_plate(values, counts)
        return modes.on(y, x).analyse(on_plate)

    def local_power(self, values: Float[np.ndarray, "y x"]) -> Float[np.ndarray, "y x"]:
        """The square of values on the data's cells, over its mean there. It is smoothed, and on the plate's points."""
        cell = np.divide(self.data.modes.lengths, values.shape)
        power = ndimage.gaussian_filter(np.nan_to_num(values) ** 2, self.shortest / 2 / cell, mode="nearest")
        counts = self.cosines.along_y.shape[1], self.cosines.along_x.shape[1]
        return self._on_plate(power / (power.mean() or 1), counts)[2]

    def means_over_data(self) -> Float[np.ndarray, " modes"]:
        """The mean of each mode of `fields` over the data."""
        y, x = (midpoints(64, side) + self.padding for side in self.data.modes.lengths)
        return self.fields.modes.on(y, x).analyse(np.ones((64, 64)))

    def turned_to(self, combinations: Float[np.ndarray, "modes modes"], field: Float[np.ndarray, "y x"]) -> np.ndarray:
        """Rotate the combinations to axes that a field defines, so that they rotate and flip with that field.

        A likelihood does not depend on those axes, but random vectors along them do.
        """
        used = combinations[combinations.any(axis=1)]
        axes = np.linalg.eigh(used @ self.data.products(field - field.mean()) @ used.T)[1].T @ used
        axes *= np.where(axes @ self.data.analyse(field) < 0, -1, 1)[:, None]
        return np.pad(axes, ((0, len(combinations) - len(axes)), (0, 0)))

    def bridged(self, fields: Float[np.ndarray, "2 y x"]) -> tuple[np.ndarray, np.ndarray]:
        """The fields with their gaps filled smoothly, and those cells that are too far from data to trust."""
        cell = np.divide(self.data.modes.lengths, fields.shape[1:])
        # Ties for the nearest cell with data are broken by order, so the filling is the mean over all eight orders.
        fillings = []
        for axes in ((), (1,), (2,), (1, 2)):
            flipped = np.flip(fields, axes)
            by_columns = bridged(flipped.swapaxes(1, 2), cell[::-1])[0].swapaxes(1, 2)
            fillings.append(np.flip(bridged(flipped, cell)[0] + by_columns, axes) / 2)
        distance = ndimage.distance_transform_edt(~np.isfinite(fields).all(axis=0), cell)
        return np.mean(fillings, axis=0), distance > self.shortest / 8
