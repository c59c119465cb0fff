"""The gravity of relief of finite height, by Parker's series."""

import functools

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxflex.physics.gravity import SLAB

Grid = Float[np.ndarray, "y x"]

_TOLERANCE = 1e-5
"""The series ends once its terms are this small, as a share of the slab that is as thick as the relief."""
_MOST_GROWTH = 3.0
_MOST_DECAY = 40.0


def relief_gravity(
    relief: Grid, spacing: tuple[float, float], height: float | Grid, density: float, *, periodic: bool = False
) -> Grid:
    """The downward pull, in mGal, of the mass between level zero and a surface (Parker 1973).

        F[g] = 2 pi G rho exp(-k z) sum over n >= 1 of k^(n-1) / n! F[h^n]

    Relief below zero is missing mass. Beyond its edges the relief is mirrored.

    Args:
        relief: m, without gaps.
        spacing: (dy, dx), m.
        height: of the observations, m. One level, or a height for each cell, which may lie on the relief.
        density: kg/m^3.
        periodic: whether the relief repeats beyond its edges instead.

    >>> round(float(relief_gravity(np.full((4, 4), 1000.0), (1e4, 1e4), 2000.0, 2670.0)[0, 0]), 1)  # a slab
    112.0
    """
    low, high = float(relief.min()), float(relief.max())
    middle, half = (low + high) / 2, (high - low) / 2
    if half == 0:
        return np.full(relief.shape, SLAB * density * middle)
    lowest, highest = float(np.min(height)), float(np.max(height))
    level = (lowest + highest) / 2

    rows, columns = relief.shape
    shape = (relief - middle) / half
    if periodic:
        forward, inverse = fft.rfft2, functools.partial(fft.irfft2, s=relief.shape)
        ky, kx = 2 * np.pi * fft.fftfreq(rows, spacing[0]), 2 * np.pi * fft.rfftfreq(columns, spacing[1])
    else:
        forward, inverse = fft.dctn, fft.idctn
        shape = np.pad(shape, [(0, fft.next_fast_len(size, real=True) - size) for size in relief.shape], "symmetric")
        ky, kx = (np.pi * np.arange(size) / (size * cell) for size, cell in zip(shape.shape, spacing, strict=True))
    k = np.minimum(np.hypot(ky[:, None], kx), _MOST_DECAY / half)
    # Continuing a field down among the peaks amplifies short waves without limit. Capping k treats them as slabs.
    if (descent := max(high, highest) - lowest) > 0:
        k = np.minimum(k, _MOST_GROWTH / descent)

    weight, power = half * np.exp(-k * (level - middle)), shape
    spectrum, n = weight * forward(power), 1
    while n < k.max() * half or weight.max() > _TOLERANCE * half * (n + 1):
        n += 1
        weight, power = weight * k * half / n, power * shape
        spectrum += weight * forward(power)
    field = inverse(spectrum)[:rows, :columns]

    # A Taylor series in height carries the field from one level to uneven observations.
    reach = (highest - lowest) / 2
    n, bound, factor = 1, k.max() * reach, np.ones(())
    while bound > _TOLERANCE:
        spectrum, factor = spectrum * k * reach / n, factor * (level - height) / reach
        field = field + factor * inverse(spectrum)[:rows, :columns]
        n += 1
        bound *= k.max() * reach / n
    return SLAB * density * (middle + field)
