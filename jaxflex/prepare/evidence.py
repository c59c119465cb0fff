"""How a gravity grid goes with its topography: the few statistics by which a slip in either is told."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxflex.prepare.grids import Values
from jaxflex.prepare.resampling import fill_nearest

MOST_CELLS = 400
"""Along each axis. A larger grid is thinned."""
REGIONAL = 300e3
"""The side of a block, m, over which most relief is compensated."""
SHORT = 160e3
"""The wavelength, m, below which even a weak plate's Moho adds little to the gravity."""
LONG = 400e3
"""The wavelength, m, above which most plates bend under their loads."""


class Admittance(NamedTuple):
    """The regression of gravity on topography in a band: its slope in mGal/m and their correlation."""

    slope: float
    correlation: float
    coefficients: int

    @property
    def score(self) -> float:
        """The correlation in standard errors, by Fisher's transformation."""
        return float(np.arctanh(self.correlation) * np.sqrt(max(self.coefficients - 3, 0)))


@dataclass(frozen=True, eq=False)
class Spectra:
    """The cosine transforms of topography and gravity, and the wavenumber of each coefficient in cycles per m."""

    topography: Values
    gravity: Values
    wavenumber: Values

    def admittance(self, shortest: float, longest: float) -> Admittance:
        """Between two wavelengths in m. Weighting by wavenumber keeps the few longest waves from ruling it."""
        band = (self.wavenumber > 1 / longest) & (self.wavenumber * shortest <= 1)
        weight = (self.wavenumber[band] / self.wavenumber.max()) ** 1.5
        heights = weight * self.topography[band]
        anomalies = weight * self.gravity[band]
        amplitudes = np.linalg.norm(heights) * np.linalg.norm(anomalies)
        if not amplitudes:
            return Admittance(0.0, 0.0, 0)
        product = heights @ anomalies
        return Admittance(product / (heights @ heights), np.clip(product / amplitudes, -0.999, 0.999), heights.size)

    def relatedness(self, sign: int = 0) -> float:
        """The sum over octaves of the squared cross-spectrum in standard errors. Chance gives about 1 for each.

        The errors are those of products with random signs, so a few large coefficients cannot make a relation.
        A `sign` leaves out the octaves that have the other.
        """
        used = self.wavenumber > 0
        octave = np.log2(self.wavenumber.max() / self.wavenumber[used]).astype(int)
        products = self.topography[used] * self.gravity[used]
        # The root and the weight level the products, as red spectra would leave a few of them to rule the sum.
        products = np.sign(products) * np.sqrt(np.abs(products)) * self.wavenumber[used] ** 1.5
        variances = np.bincount(octave, products**2)
        scores = np.bincount(octave, products)[variances > 0] / np.sqrt(variances[variances > 0])
        return float(np.sum(scores[sign * scores >= 0] ** 2))

    def rearranged(self) -> dict[str, "Spectra"]:
        """With the gravity in each other order of its cells. Reversing an axis negates the odd cosines along it."""
        rows, columns = np.ix_(*map(np.arange, self.gravity.shape))
        down = (-1.0) ** rows
        across = (-1.0) ** columns
        orders = {
            "flipped north to south": self.gravity * down,
            "flipped east to west": self.gravity * across,
            "flipped along both axes": self.gravity * down * across,
        }
        if rows.size == columns.size:
            orders |= {f"transposed and {name}": gravity.T for name, gravity in orders.items()}
            orders["transposed"] = self.gravity.T
        return {name: Spectra(self.topography, gravity, self.wavenumber) for name, gravity in orders.items()}


def thinned(values: Values, spacing: tuple[float, float]) -> tuple[Values, tuple[float, float]]:
    """At most `MOST_CELLS` along each axis, from edge to edge, with their spacing. What is absurd becomes a gap."""
    rows, columns = (np.linspace(0, size - 1, min(size, MOST_CELLS)).round().astype(int) for size in values.shape)
    kept = values[np.ix_(rows, columns)]
    dy, dx = np.multiply(spacing, values.shape) / kept.shape
    return np.where(np.abs(kept) < 1e30, kept, np.nan), (dy, dx)


def spectra_of(topography: Values, gravity: Values, spacing: tuple[float, float]) -> Spectra:
    """The spectra of two grids, with their gaps filled. Coefficients that are not to be used have wavenumber 0."""
    rows, columns = np.ix_(*map(np.arange, gravity.shape))
    wavenumber = np.hypot(rows / (2 * rows.size * spacing[0]), columns / (2 * columns.size * spacing[1]))
    heights, anomalies = (fft.dctn(fill_nearest(field), norm="ortho") for field in (topography, gravity))
    # A slope across the grid, mirrored, leaks into all coefficients on the axes, and is alike in any two fields.
    wavenumber[0] = 0
    wavenumber[:, 0] = 0
    return Spectra(heights, anomalies, wavenumber)


def block_means(values: Values, known: np.ndarray, spacing: tuple[float, float]) -> Values:
    """The means of the known cells in each block of `REGIONAL` size that is at least half as full as the fullest."""
    totals = np.where(known, values, 0.0)
    counts = known.astype(float)
    for axis, size in enumerate(values.shape):
        blocks = int(np.clip(size * spacing[axis] // REGIONAL, 1, size))
        starts = np.arange(blocks) * size // blocks
        totals = np.add.reduceat(totals, starts, axis)
        counts = np.add.reduceat(counts, starts, axis)
    full = counts >= counts.max() / 2
    return totals[full] / counts[full]
