"""Integration over the wavenumbers that a grid can hold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse

Spectrum = Callable[[Float[Array, " k"]], Float[Array, "3 k"]]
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
        ky, kx = (2 * np.pi * np.fft.fftfreq(n, d) for n, d in zip(*self, strict=True))
        return tuple(np.meshgrid(ky, kx, indexing="ij"))  # type: ignore[return-value]


class _Grading(NamedTuple):
    """A coordinate that is even in log k above `knee` and even in k far above it."""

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


class Axis(eqx.Module):
    """A midpoint rule for even functions on one axis of the Nyquist square, graded toward k = 0.

    `waves` holds the cosines, then the sines, of each node about the window's centre, times the root of
    the node's weight. The grading resolves load ranges far longer than the window.
    """

    nodes: Float[np.ndarray, " nodes"]
    waves: Float[np.ndarray, "2 nodes cells"]

    def __init__(self, cells: int, spacing: float, period: float) -> None:
        grading = _Grading(2 * math.pi / (period * spacing), 2 * math.pi / (200 * cells * spacing), 2.5)
        end = float(grading(math.pi / spacing))
        count = math.ceil(end)
        self.nodes = grading.inverse((np.arange(count) + 0.5) * end / count)
        weights = 2 * end / count / grading.density(self.nodes)
        phase = np.outer(self.nodes, (np.arange(cells) - (cells - 1) / 2) * spacing)
        self.waves = np.array([np.cos(phase), np.sin(phase)]) * np.sqrt(weights)[None, :, None]

    def lags(self) -> Float[np.ndarray, "lag nodes"]:
        """Each node's weight times cos(k lag), which carries a spectrum to a covariance."""
        return (self.waves * self.waves[:, :, :1]).sum(0).T


class Quadrature(eqx.Module):
    """The product of two axes: it integrates a spectrum, and draws fields from one.

    The rule's only sizeable error is at the Nyquist edge, and falls as cells / period^2. The fine rule holds
    it near 1e-4 for the blur. The coarse one, for drawing fields, leaves 1% in the outermost coefficients.
    """

    y: Axis
    x: Axis

    def __init__(self, geometry: Geometry, fine: bool) -> None:
        self.y, self.x = (
            Axis(n, d, max(2.5 * n, (100 if fine else 20) * math.sqrt(n))) for n, d in zip(*geometry, strict=True)
        )

    @property
    def k(self) -> Float[Array, "ky kx"]:
        return jnp.hypot(self.y.nodes[:, None], self.x.nodes[None, :])

    @property
    def noise_shape(self) -> tuple[int, int, int, int]:
        return 2, self.y.nodes.shape[0], 2, self.x.nodes.shape[0]

    def sample(self, spectrum: Spectrum) -> Float[Array, "3 ky kx"]:
        k = self.k
        return spectrum(k.ravel()).reshape(3, *k.shape)

    def synthesise(self, amplitudes: Float[Array, "*batch 2 ky 2 kx"]) -> Float[Array, "*batch y x"]:
        """Sum the waves. Independent amplitudes of variance S(k) give a stationary field with that spectrum."""
        rows = jnp.einsum("...aibj,bjx->...aix", amplitudes, self.x.waves)
        return jnp.einsum("...aix,aiy->...yx", rows, self.y.waves)


def radial_interpolation(geometry: Geometry, quadrature: Quadrature) -> tuple[np.ndarray, sparse.csr_array]:
    """Radial nodes, and the matrix that carries a spectrum from them to the points of `quadrature`."""
    grading = _Grading(geometry.corner / 20, 2 * math.pi / (60 * max(geometry.sides)), 6.0)
    count = math.ceil(grading(geometry.corner)) + 2
    t = grading(np.hypot(quadrature.y.nodes[:, None], quadrature.x.nodes)).ravel() - 0.5
    first = np.minimum(np.floor(t).astype(np.int32) - (STENCIL // 2 - 1), count - STENCIL)
    t -= first
    weights = np.ones((STENCIL, t.size))
    for i in range(STENCIL):
        for j in set(range(STENCIL)) - {i}:
            weights[i] *= (t - j) / (i - j)
    columns = first[:, None] + np.arange(STENCIL, dtype=np.int32)
    columns = np.maximum(columns, -1 - columns)  # A radial spectrum is even in k.
    starts = np.arange(0, columns.size + 1, STENCIL, dtype=np.int32)
    matrix = sparse.csr_array((weights.T.ravel(), columns.ravel(), starts), shape=(t.size, count))
    return grading.inverse(np.arange(count) + 0.5), matrix
