"""Slepian multitaper spectra of a rectangle, and the mirrored periodogram (Simons, Zuber & Korenaga 2000).

With H_j and G_j the Fourier transforms of two fields under taper j, and weights w_j that sum to one,

    S_12(k) = sum over j of w_j conj(H_j(k)) G_j(k).

One periodogram has a coherence of 1 everywhere. Orthogonal tapers give nearly independent ones to average at each
wavevector, and Slepian's leak the least outside a given band. Each is weighted by its concentration in that band.
"""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # It loads `signal` on first use, which spares every other fit a quarter of a second.
from jaxtyping import Complex, Float, Int
from scipy import linalg

from jaxflex._arrays import Array, as_count, as_scalar
from jaxflex._errors import InputError, choose
from jaxflex.windows.quadrature import Geometry

TIME_BANDWIDTH = 4.0
"""The default NW: half the width of the tapers' band, in cycles across the window."""


class Tapers(eqx.Module):
    """Products of tapers in y and in x, with the annuli in which their spectra are averaged.

    Attributes:
        y: the tapers along y, each scaled by the root of its weight. The weights sum to one.
        x: the same along x.
        ky: the wavenumbers of the transform's rows, in the order of `fft2`.
        kx: the wavenumbers of its columns.
        members: flat indices of the wavevectors that lie in an annulus. Of k and -k only one is listed.
        labels: the annulus of each member.
        sizes: the number of members in each annulus.
        covariance: the covariance of the power of unit white noise in the annuli. Its diagonal is one over the number
            of independent complex coefficients, which overlapping spectral windows keep near that of no taper at all.
        mirrored: whether the data are reflected about two edges first.
    """

    y: Float[np.ndarray, "tapers y"]
    x: Float[np.ndarray, "tapers x"]
    ky: Float[np.ndarray, " y"]
    kx: Float[np.ndarray, " x"]
    members: Int[np.ndarray, " members"]
    labels: Int[np.ndarray, " members"]
    sizes: Float[np.ndarray, " annuli"]
    covariance: Float[np.ndarray, "annuli annuli"]
    mirrored: bool = eqx.field(static=True)

    @property
    def wavevectors(self) -> tuple[np.ndarray, np.ndarray]:
        """(ky, kx) of each member."""
        return self.ky[self.members // self.kx.size], self.kx[self.members % self.kx.size]

    @property
    def wavelength(self) -> np.ndarray:
        """The wavelength of each annulus's mean wavenumber, m."""
        return 2 * np.pi * self.sizes / np.bincount(self.labels, np.hypot(*self.wavevectors))

    @property
    def count(self) -> np.ndarray:
        """The effective number of independent complex coefficients in each annulus."""
        return 1 / np.diag(self.covariance)

    @property
    def plane_count(self) -> float:
        """The effective number of tapers."""
        return 1 / math.prod(float(np.sum(np.sum(axis**2, 1) ** 2)) for axis in (self.y, self.x))

    def plane(self, fields: Float[Array, "2 y x"]) -> Complex[Array, "3 y x"]:
        """The cross-spectra (11, 12, 22) at each wavevector, scaled so that white noise has its variance."""
        if self.mirrored:
            fields = jnp.pad(fields, ((0, 0), (0, fields.shape[1]), (0, fields.shape[2])), mode="symmetric")
        along_x = jnp.fft.fft(fields[:, None] * self.x[None, :, None, :])

        def add(total: Array, taper: Array) -> tuple[Array, None]:
            first, second = jnp.fft.fft(along_x * taper[None, None, :, None], axis=2)
            pairs = (first, first), (first, second), (second, second)
            return total + jnp.stack([(left.conj() * right).sum(0) for left, right in pairs]), None

        # One taper in y at a time, so that memory grows with the tapers of one axis and not with their square.
        nothing = jnp.zeros((3, *fields.shape[1:]), along_x.dtype)
        spectra, _ = jax.lax.scan(add, nothing, jnp.asarray(self.y))
        return spectra

    def gather(self, plane: Array) -> Array:
        """The values at the members."""
        return plane.reshape(*plane.shape[:-2], -1)[..., self.members]

    def average(self, values: Float[Array, "*batch members"]) -> Float[Array, "*batch annuli"]:
        """The mean over the members of each annulus."""
        total = jnp.zeros((*values.shape[:-1], self.sizes.size), values.dtype).at[..., self.labels].add(values)
        return total / jnp.broadcast_to(self.sizes, total.shape)


def _sequences(cells: int, time_bandwidth: float, count: int) -> np.ndarray:
    sequences, concentration = scipy.signal.windows.dpss(cells, time_bandwidth, count, norm=2, return_ratios=True)
    return sequences * np.sqrt(concentration / concentration.sum())[:, None]


def _overlap(tapers: np.ndarray) -> np.ndarray:
    """The covariance of white noise's multitaper power between any two wavenumbers of one axis."""
    return linalg.circulant(np.sum(np.abs(np.fft.fft(tapers[:, None] * tapers)) ** 2, axis=(0, 1)))


def _annuli(geometry: Geometry, ky: np.ndarray, kx: np.ndarray) -> tuple[Int[np.ndarray, "y x"], int]:
    """The annulus of each wavevector, and how many are kept.

    Annuli are one cycle across the shorter side wide, and end inside both Nyquist limits, so each is complete.
    """
    side = min(geometry.sides)
    annuli = math.floor(side / (2 * max(geometry.spacing)) - 0.5 + 1e-9)
    if annuli < 1:
        raise InputError("the window's shorter side must span at least three of its longer cells")
    cycles = np.hypot(ky[:, None], kx) * side / (2 * np.pi)
    return np.floor(cycles + 0.5 + 1e-9).astype(int) - 1, annuli


@functools.lru_cache(maxsize=8)
def _build(geometry: Geometry, mirrored: bool, time_bandwidth: float, count: int) -> Tapers:
    if mirrored:
        y, x = (np.full((1, 2 * cells), (2 * cells) ** -0.5) for cells in geometry.shape)
    else:
        y, x = (_sequences(cells, time_bandwidth, count) for cells in geometry.shape)
    ky = 2 * np.pi * np.fft.fftfreq(y.shape[1], geometry.spacing[0])
    kx = 2 * np.pi * np.fft.fftfreq(x.shape[1], geometry.spacing[1])
    ring, annuli = _annuli(geometry, ky, kx)
    inside = (ring >= 0) & (ring < annuli)
    half_plane = (kx > 0) | ((kx == 0) & (ky[:, None] > 0))
    members = np.flatnonzero(inside & half_plane)
    labels = ring.ravel()[members]
    sizes = np.bincount(labels).astype(float)
    if mirrored:
        # Mirrored data are sums of cosines: one quadrant of real coefficients is all that is independent.
        covariance = np.diag(2 / np.bincount(ring[inside & (ky[:, None] >= 0) & (kx >= 0)]))
    else:
        along_y = _overlap(y)
        along_x = _overlap(x)
        sums = [np.bincount(labels, (along_y @ (ring == i) @ along_x).ravel()[members]) for i in range(annuli)]
        covariance = np.array(sums) / np.outer(sizes, sizes)
    return Tapers(y, x, ky, kx, members, labels, sizes, covariance, mirrored)


def tapers_for(geometry: Geometry, taper: Any = None, time_bandwidth: Any = None, per_axis: Any = None) -> Tapers:
    """The tapers that a user's settings ask for."""
    choose("taper", "slepian" if taper is None else taper, ("slepian", "mirror"))
    if taper == "mirror":
        if time_bandwidth is not None or per_axis is not None:
            raise InputError(
                "time_bandwidth and tapers_per_axis are for taper 'slepian', and have no effect on 'mirror'"
            )
        return _build(geometry, True, 0.0, 1)
    product = TIME_BANDWIDTH if time_bandwidth is None else as_scalar(time_bandwidth, "time_bandwidth")
    if not 1 <= product < min(geometry.shape) / 2:
        raise InputError(
            "time_bandwidth must be at least 1 and less than half the cells of the shorter side "
            f"({min(geometry.shape)}), not {product:g}"
        )
    count = max(int(2 * product) - 1, 2) if per_axis is None else as_count(per_axis, "tapers_per_axis", 2)
    if count > 2 * product:
        raise InputError(
            f"tapers_per_axis can be at most twice time_bandwidth ({product:g}), as the rest leak, not {count}"
        )
    return _build(geometry, False, product, count)


@jax.jit
def detrended(fields: Float[Array, "2 y x"]) -> Float[Array, "2 y x"]:
    """Both fields less their best planes, with zero wherever either is NaN."""
    present = jnp.isfinite(fields).all(0)
    y, x = jnp.meshgrid(*(jnp.linspace(-1, 1, n) for n in present.shape), indexing="ij")
    basis = jnp.stack([present, present * y, present * x]).reshape(3, -1)
    values = jnp.where(present[None], fields, 0).reshape(2, -1)
    planes = values @ basis.T @ jnp.linalg.pinv(basis @ basis.T, hermitian=True) @ basis
    rest = values - planes
    # What rounding leaves of an exact plane must not pass for a signal.
    rounding = 1e3 * jnp.finfo(rest.dtype).eps * jnp.abs(values).max(1, keepdims=True)
    return jnp.where(jnp.abs(rest).max(1, keepdims=True) > rounding, rest, 0).reshape(fields.shape)
