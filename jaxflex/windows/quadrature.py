"""Integration over the wavenumbers that a grid can hold.

The covariance of a stationary field is C(y) = integral of S(k) cos(k.y) over the Nyquist square. A sum over the
grid's own Fourier wavevectors would make the field periodic and miss every wave longer than the window, where red
spectra keep most of their power. So the rule here is finer than the grid's, and finest near k = 0.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import sparse

from jaxflex._arrays import Array, Module

Spectrum = Callable[[Float[Array, " k"]], Float[Array, "entries k"]]
STENCIL = 8
"""Points in the local polynomial that interpolates a radial spectrum."""


class Geometry(NamedTuple):
    """A rectangle of cells: (rows, columns) and (dy, dx) in m."""

    shape: tuple[int, int]
    spacing: tuple[float, float]

    @property
    def sides(self) -> tuple[float, float]:
        return self.shape[0] * self.spacing[0], self.shape[1] * self.spacing[1]

    @property
    def fundamental(self) -> float:
        """The wavenumber of one cycle across a square of the same area."""
        return 2 * math.pi / math.sqrt(math.prod(self.sides))

    @property
    def corner(self) -> float:
        """The greatest wavenumber on the grid."""
        return math.pi * math.hypot(1 / self.spacing[0], 1 / self.spacing[1])

    def wavenumbers(self) -> tuple[np.ndarray, np.ndarray]:
        """(ky, kx) of each coefficient of `fft2`."""
        along_y = 2 * np.pi * np.fft.fftfreq(self.shape[0], self.spacing[0])
        along_x = 2 * np.pi * np.fft.fftfreq(self.shape[1], self.spacing[1])
        ky, kx = np.meshgrid(along_y, along_x, indexing="ij")
        return ky, kx


class _Grading(NamedTuple):
    """A coordinate that is even in log k above `knee` and even in k far above it.

        t(k) = k / step + per_efold asinh(k / knee)

    Nodes one apart in t are at most `step` apart in k, and number at least `per_efold` to each factor of e.
    """

    step: float
    knee: float
    per_efold: float

    def __call__(self, k: np.ndarray | float) -> np.ndarray:
        return k / self.step + self.per_efold * np.arcsinh(k / self.knee)

    def density(self, k: np.ndarray) -> np.ndarray:
        return 1 / self.step + self.per_efold / np.hypot(k, self.knee)

    def inverse(self, t: np.ndarray) -> np.ndarray:
        k = np.zeros_like(t)
        for _ in range(60):  # The coordinate is concave, so Newton's method climbs to the root from below.
            k += (t - self(k)) / self.density(k)
        return k


class Axis(Module):
    """A midpoint rule for even functions on one axis of the Nyquist square, graded toward k = 0.

    `waves` holds the cosines, then the sines, of each node about the window's centre, times the root of
    the node's weight. The grading resolves load ranges far longer than the window.
    """

    nodes: Float[np.ndarray, " nodes"]
    waves: Float[np.ndarray, "2 nodes cells"]

    def __init__(self, cells: int, spacing: float, period: float) -> None:
        """`period`, in cells, is the distance at which the evenly spaced nodes make a field repeat."""
        step = 2 * math.pi / (period * spacing)
        knee = 2 * math.pi / (200 * cells * spacing)
        grading = _Grading(step, knee, per_efold=2.5)
        end = float(grading(math.pi / spacing))
        count = math.ceil(end)
        self.nodes = grading.inverse((np.arange(count) + 0.5) * end / count)
        weights = 2 * end / count / grading.density(self.nodes)
        phase = np.outer(self.nodes, (np.arange(cells) - (cells - 1) / 2) * spacing)
        self.waves = np.array([np.cos(phase), np.sin(phase)]) * np.sqrt(weights)[None, :, None]

    def lags(self) -> Float[np.ndarray, "lag nodes"]:
        """Each node's weight times cos(k lag), which carries a spectrum to a covariance."""
        return (self.waves * self.waves[:, :, :1]).sum(0).T


class Quadrature(Module):
    """The product of two axes: it integrates a spectrum, and draws fields from one.

    The rule's only sizeable error is at the Nyquist edge, and falls as cells / period^2. The fine rule holds
    it near 1e-4 for the blur. The coarse one, for drawing fields, leaves 1% in the outermost coefficients.
    """

    y: Axis
    x: Axis

    def __init__(self, geometry: Geometry, fine: bool) -> None:
        def axis(cells: int, spacing: float) -> Axis:
            period = max(2.5 * cells, (100 if fine else 20) * math.sqrt(cells))
            return Axis(cells, spacing, period)

        self.y = axis(geometry.shape[0], geometry.spacing[0])
        self.x = axis(geometry.shape[1], geometry.spacing[1])

    @property
    def k(self) -> Float[Array, "ky kx"]:
        return jnp.hypot(self.y.nodes[:, None], self.x.nodes[None, :])

    @property
    def noise_shape(self) -> tuple[int, int, int, int]:
        return 2, self.y.nodes.shape[0], 2, self.x.nodes.shape[0]

    def sample(self, spectrum: Spectrum) -> Float[Array, "entries ky kx"]:
        k = self.k
        return spectrum(k.ravel()).reshape(-1, *k.shape)

    def synthesise(self, amplitudes: Float[Array, "*batch 2 ky 2 kx"]) -> Float[Array, "*batch y x"]:
        """Sum the waves. Independent amplitudes of variance S(k) give a stationary field with that spectrum."""
        rows = jnp.einsum("...aibj,bjx->...aix", amplitudes, self.x.waves)
        return jnp.einsum("...aix,aiy->...yx", rows, self.y.waves)


def travelling(amplitudes: Float[Array, "2 ky 2 kx"], side: int) -> Float[Array, "2 ky 2 kx"]:
    """The part of some amplitudes that makes the waves with the wave vector (k_y, `side` k_x).

    Those waves are cos cos - side sin sin, and sin cos + side cos sin. The two parts sum to the whole.
    """
    signs = side * np.array([[-1, 1], [1, -1]], amplitudes.dtype)[:, None, :, None]
    return (amplitudes + signs * amplitudes[::-1, :, ::-1]) / 2


def _lagrange_weights(position: np.ndarray) -> Float[np.ndarray, "stencil points"]:
    """The weight of node i of 0, 1, 2 and so on at position t: the product over j != i of (t - j) / (i - j)."""
    weights = np.ones((STENCIL, position.size))
    for i in range(STENCIL):
        for j in set(range(STENCIL)) - {i}:
            weights[i] *= (position - j) / (i - j)
    return weights


def radial_interpolation(geometry: Geometry, quadrature: Quadrature) -> tuple[np.ndarray, sparse.csr_array]:
    """Radial nodes, and the matrix that carries a spectrum from them to the points of `quadrature`.

    Interpolation is linear in the spectrum, so a window folds this matrix into its blur once. A fit then
    evaluates its model at the nodes alone.
    """
    knee = 2 * math.pi / (60 * max(geometry.sides))
    grading = _Grading(step=geometry.corner / 20, knee=knee, per_efold=6.0)
    count = math.ceil(grading(geometry.corner)) + 2
    nodes = grading.inverse(np.arange(count) + 0.5)

    position = grading(np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes)).ravel() - 0.5
    first = np.minimum(np.floor(position).astype(np.int32) - (STENCIL // 2 - 1), count - STENCIL)
    weights = _lagrange_weights(position - first)
    columns = first[:, None] + np.arange(STENCIL, dtype=np.int32)
    columns = np.maximum(columns, -1 - columns)  # A radial spectrum is even in k.
    starts = np.arange(0, columns.size + 1, STENCIL, dtype=np.int32)
    return nodes, sparse.csr_array((weights.T.ravel(), columns.ravel(), starts), shape=(position.size, count))


def cardinal_spectra(interpolation: sparse.csr_array, quadrature: Quadrature) -> Iterator[Float[np.ndarray, "ky kx"]]:
    """For each radial node, the spectrum that is one there and zero at the others, at the quadrature's points."""
    columns = interpolation.tocsc()
    for node in range(columns.shape[1]):
        yield columns[:, [node]].toarray().reshape(quadrature.y.nodes.size, quadrature.x.nodes.size)
