"""The gravity of relief of finite height, by Parker's series."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxflex.physics.gravity import SLAB

Grid = Float[np.ndarray, "y x"]

_TOLERANCE = 1e-5
"""The series ends once its terms are this small, as a share of the slab that is as thick as the relief."""
_MAX_GROWTH = 3.0
"""The greatest k times distance over which a field is continued downward."""
_MAX_DECAY = 40.0
"""The greatest k times half the range of the relief. The series needs more terms than this product."""


class _Basis(NamedTuple):
    """A pair of transforms, the shape of the grids that they take, and the wavenumber of each coefficient."""

    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]
    k: np.ndarray


def _fourier_basis(shape: tuple[int, ...], spacing: tuple[float, float]) -> _Basis:
    ky = 2 * np.pi * fft.fftfreq(shape[0], spacing[0])
    kx = 2 * np.pi * fft.rfftfreq(shape[1], spacing[1])
    return _Basis(fft.rfft2, functools.partial(fft.irfft2, s=shape), shape, np.hypot(ky[:, None], kx))


def _cosine_basis(shape: tuple[int, ...], spacing: tuple[float, float]) -> _Basis:
    """Cosines, which mirror the relief, on the next size of grid that is quick to transform."""
    padded = tuple(fft.next_fast_len(cells, real=True) for cells in shape)
    return _Basis(fft.dctn, fft.idctn, padded, cosine_wavenumbers(padded, spacing))


def cosine_wavenumbers(shape: tuple[int, ...], spacing: tuple[float, float]) -> Grid:
    """The wavenumber of each coefficient of a grid's cosine transform, rad/m."""
    ky, kx = (np.pi * np.arange(cells) / (cells * step) for cells, step in zip(shape, spacing, strict=True))
    return np.sqrt(ky[:, None] ** 2 + kx**2)


def _parker_series(unit_relief: Grid, amplitude: float, distance: float, basis: _Basis) -> np.ndarray:
    """exp(-k distance) times the sum of k^(n-1) / n! F[h^n], for h = `amplitude` times `unit_relief`.

    The powers are those of a relief between -1 and 1, so that none overflows.
    """
    weight = amplitude * np.exp(-basis.k * distance)
    power = unit_relief
    spectrum = weight * basis.forward(power)
    n = 1
    # The weights grow until n passes k times the amplitude, so a small early term does not end the series.
    while n < basis.k.max() * amplitude or weight.max() > _TOLERANCE * amplitude * (n + 1):
        n += 1
        weight = weight * basis.k * amplitude / n
        power = power * unit_relief
        spectrum += weight * basis.forward(power)
    return spectrum


def _continued(spectrum: np.ndarray, drop: float | Grid, basis: _Basis, shape: tuple[int, ...]) -> Grid:
    """The field at `drop` below the level of its spectrum, by Taylor's series: the sum of drop^n / n! F^-1[k^n F]."""
    rows, columns = shape
    field = basis.inverse(spectrum)[:rows, :columns]
    reach = float(np.max(np.abs(drop)))
    factor = np.ones(())
    bound = basis.k.max() * reach
    n = 1
    while bound > _TOLERANCE:
        spectrum = spectrum * basis.k * reach / n
        factor = factor * drop / reach
        field = field + factor * basis.inverse(spectrum)[:rows, :columns]
        n += 1
        bound *= basis.k.max() * reach / n
    return field


def relief_gravity(
    relief: Grid, spacing: tuple[float, float], height: float | Grid, density: float, *, periodic: bool = False
) -> Grid:
    """The downward attraction, in mGal, of the mass between level zero and a surface (Parker 1973).

        F[g] = 2 pi G rho exp(-k z) sum over n >= 1 of k^(n-1) / n! F[h^n]

    Relief below zero is missing mass. Beyond its edges the relief is mirrored.

    Args:
        relief: m, without gaps.
        spacing: (dy, dx), m.
        height: the height of the observations, m. One level, or a height for each cell, which may lie on the relief.
        density: kg/m^3.
        periodic: whether the relief repeats beyond its edges instead.

    >>> round(float(relief_gravity(np.full((4, 4), 1000.0), (1e4, 1e4), 2000.0, 2670.0)[0, 0]), 1)  # a slab
    112.0
    """
    # The series converges fastest about the middle of the relief. What lies below that level is a slab.
    top = float(relief.max())
    bottom = float(relief.min())
    middle = (bottom + top) / 2
    amplitude = (top - bottom) / 2
    if amplitude == 0:
        return np.full(relief.shape, SLAB * density * middle)
    lowest_station = float(np.min(height))
    highest_station = float(np.max(height))
    level = (lowest_station + highest_station) / 2

    basis = _fourier_basis(relief.shape, spacing) if periodic else _cosine_basis(relief.shape, spacing)
    greatest_k = _MAX_DECAY / amplitude
    # Continuing a field down among the peaks amplifies short waves without limit. Capping k treats them as slabs.
    if (descent := max(top, highest_station) - lowest_station) > 0:
        greatest_k = min(greatest_k, _MAX_GROWTH / descent)
    basis = basis._replace(k=np.minimum(basis.k, greatest_k))

    padding = [(0, padded - cells) for padded, cells in zip(basis.shape, relief.shape, strict=True)]
    unit_relief = np.pad((relief - middle) / amplitude, padding, "symmetric")
    spectrum = _parker_series(unit_relief, amplitude, level - middle, basis)
    return SLAB * density * (middle + _continued(spectrum, level - height, basis, relief.shape))
