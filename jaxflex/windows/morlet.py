"""The fan of Morlet wavelets (Kirby & Swain 2008, appendix B).

At scale s and azimuth theta, with the central wavenumber k0, a wavelet passes

    exp(-((s kx - k0 cos theta)^2 + (s ky - k0 sin theta)^2) / 2),

and so stands for the Fourier wavenumber k0 / s. Half a turn of them, the fan, is isotropic and still complex.

A Morlet wavelet is a product of one Gaussian in ky and one in kx, so its transform is two matrix products. They
need only the waves that the wavelet passes, and give only the rows and columns that are asked for.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jaxflex._arrays import Array

CENTRAL_WAVENUMBER = math.pi * math.sqrt(2 / math.log(2))
"""k0, about 5.336: the first side lobes of the wavelet are then half as high as its peak."""
AZIMUTHS = (np.arange(11) + 0.5) * np.pi / 11
"""Half a turn, in steps at which neighbouring wavelets cross at three quarters of their peak."""
SCALES_PER_OCTAVE = 4
REACH = 1 + 7 / CENTRAL_WAVENUMBER
"""Beyond this multiple of its own wavenumber a wavelet passes less than 1e-10."""
FEWEST_WAVES = 48
"""The least size in `Waves.passed`. The others are its doublings."""


def wavelengths(shortest: float, longest: float) -> Float[np.ndarray, " scales"]:
    """The equivalent Fourier wavelengths of the scales, longest first."""
    count = math.floor(SCALES_PER_OCTAVE * math.log2(longest / shortest) + 1e-9) + 1
    return shortest * 2 ** (np.arange(count)[::-1] / SCALES_PER_OCTAVE)


class Waves(NamedTuple):
    """An orthonormal basis along one axis, longest first: the real parts of the columns of `phasors`."""

    k: Float[np.ndarray, " waves"]
    phasors: Complex[np.ndarray, "cells waves"]

    @staticmethod
    def along(cells: int, spacing: float, mirror: bool) -> "Waves":
        """Cosines for data that are mirrored at their edges; cosines and sines for data that repeat."""
        order = np.arange(cells)
        if mirror:
            phase_per_cell = np.pi * order / cells
            phasors = np.exp(1j * np.outer(order + 0.5, phase_per_cell))
        else:
            phase_per_cell = 2 * np.pi * ((order + 1) // 2) / cells
            is_sine = (order % 2 == 0) & (order > 0)
            phasors = np.exp(1j * np.outer(order, phase_per_cell)) * np.where(is_sine, -1j, 1)
        return Waves(phase_per_cell / spacing, phasors / np.linalg.norm(phasors.real, axis=0))

    def passed(self, k: float) -> int:
        """How many waves a wavelet needs, rounded up to one of a few sizes so that scales share compiled code."""
        needed = max(int(np.searchsorted(self.k, REACH * k)), FEWEST_WAVES)
        return min(FEWEST_WAVES * 2 ** math.ceil(math.log2(needed / FEWEST_WAVES)), self.k.size)

    def seen(self, k: float, cells: np.ndarray) -> "Waves":
        """The waves that a wavelet passes, at some of the cells."""
        count = self.passed(k)
        return Waves(self.k[:count], self.phasors[cells, :count])


def _filtered(waves: Waves, scale: Array, centers: Array) -> Complex[Array, "azimuths cells waves"]:
    """Each wave after the Gaussian about each centre has weighted its two complex halves."""
    forward, backward = (jnp.exp(-((sign * scale * waves.k - centers[:, None, None]) ** 2) / 2) for sign in (1, -1))
    return (forward * waves.phasors + backward * waves.phasors.conj()) / 2


@jax.jit
def _transform(amplitudes: Array, y: Waves, x: Waves, k: Array) -> Array:
    scale = CENTRAL_WAVENUMBER / k
    along_y = _filtered(y, scale, CENTRAL_WAVENUMBER * jnp.sin(AZIMUTHS)) * (scale / math.sqrt(math.pi))
    along_x = _filtered(x, scale, CENTRAL_WAVENUMBER * jnp.cos(AZIMUTHS))
    # The amplitudes are real, so two real products do the work of a complex one at half its cost.
    real = jnp.einsum("ayp,fpq->afyq", along_y.real, amplitudes)
    imaginary = jnp.einsum("ayp,fpq->afyq", along_y.imag, amplitudes)
    return jnp.einsum("afyq,axq->afyx", jax.lax.complex(real, imaginary), along_x)


class Fan:
    """Fields whose wavelet coefficients can be read at any scale. Their means are left out."""

    def __init__(self, fields: Float[np.ndarray, "fields y x"], spacing: tuple[float, float], mirror: bool) -> None:
        self._y = Waves.along(fields.shape[1], spacing[0], mirror)
        self._x = Waves.along(fields.shape[2], spacing[1], mirror)
        centered = fields - fields.mean((1, 2), keepdims=True)
        self._amplitudes = self._y.phasors.real.T.copy() @ centered @ self._x.phasors.real.copy()

    def __call__(self, k: float, rows: np.ndarray, columns: np.ndarray) -> Complex[Array, "azimuths fields y x"]:
        """The coefficients at equivalent wavenumber `k`, scaled so that their mean square is a spectral density."""
        y = self._y.seen(k, rows)
        x = self._x.seen(k, columns)
        return _transform(self._amplitudes[:, : y.k.size, : x.k.size], y, x, k)
