"""Coherence by azimuth, a test of its isotropy, and fields with a given coherence (Simons, Zuber & Korenaga 2000)."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxflex._errors import InputError
from jaxflex.methods.multitaper.inversion import annuli_within, cross_spectra, wavevector_axes
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.slepian import Tapers, tapers_for

AZIMUTHS = np.arange(0.0, 180.0, 5.0)
SECTOR = 15.0
"""Two standard deviations of the Gaussian wedge about each azimuth, degrees."""
PILOT = 1.5
"""The time-bandwidth product of the spectra that simulations are drawn from, which are blurred again."""


@jax.jit
def draw(key: PRNGKeyArray, amplitudes: Float[Array, "2 y x"], coherency: Float[Array, "y x"]) -> Float[Array, "2 y x"]:
    """Two periodic fields with these amplitude spectra and this signed root of the coherence.

    The second is the first plus noise of random phase (eq. 7), times the coherency. That factor leaves the
    coherence as it is, and keeps the field finite where the coherence is zero.
    """
    first, other = jnp.fft.fft2(jax.random.normal(key, amplitudes.shape, amplitudes.dtype))
    noise = jnp.abs(first) * jnp.exp(1j * jnp.angle(other))
    second = coherency * first + jnp.sqrt(1 - coherency**2) * noise
    return jnp.fft.ifft2(jnp.stack([first, second]) * amplitudes).real


def _checked_coherence(coherence: Callable[[Any, Any], Any] | float, geometry: Geometry) -> Float[np.ndarray, "y x"]:
    """A user's coherence at each wavevector, made the same at k and -k where they share a Nyquist line."""
    ky, kx = geometry.wavenumbers()
    given = coherence(ky, kx) if callable(coherence) else coherence
    try:
        values = np.broadcast_to(np.asarray(given, float), ky.shape).copy()
    except (TypeError, ValueError):
        raise InputError("coherence must be a number, or a function of (ky, kx) that keeps their shape") from None
    values[0, 0] = 0
    if not ((values >= 0) & (values <= 1)).all():
        raise InputError("coherence must lie between 0 and 1 at every wavevector")
    opposite = np.roll(values[::-1, ::-1], 1, (0, 1))
    paired = np.outer(*(2 * np.arange(n) != n for n in geometry.shape))
    if not np.allclose(values[paired], opposite[paired]):
        raise InputError("coherence must be the same at (ky, kx) and (-ky, -kx), as that of real fields is")
    return (values + opposite) / 2


def prescribed(
    key: PRNGKeyArray, coherence: Callable[[Any, Any], Any] | float, geometry: Geometry, slope: float
) -> Float[Array, "2 y x"]:
    """Two fields of unit expected variance, whose power goes as k to the `slope`."""
    coherency = np.sqrt(_checked_coherence(coherence, geometry))
    k = np.hypot(*geometry.wavenumbers()) / geometry.fundamental
    power = np.where(k > 0, np.where(k > 0, k, 1) ** slope, 0)
    amplitude = np.sqrt(power / power.mean())
    return draw(key, np.stack([amplitude, amplitude]), coherency)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Anisotropy:
    """How the Bouguer coherence varies with direction. Azimuths are degrees clockwise from north, the y axis.

    Attributes:
        weak_direction: the azimuth of the wavevectors with the highest coherence, from 0 to 180.
        strength: the amplitude of the variation of artanh(root of the coherence) with twice the azimuth.
        p_value: the share of isotropic simulations that vary as much. It is at least 1 / (simulations + 1).
        simulations: their number.
        curves: by `azimuth`, the band's mean `coherence`, and the range `isotropic_low` to `isotropic_high`
            that holds 95% of the simulations once they are shifted to the same mean. By `ky` and `kx`,
            `plane_coherence`.
        band: the shortest and the longest wavelength that were used, m.
        notes: each step that was taken in preparing the grids.
    """

    weak_direction: float
    strength: float
    p_value: float
    simulations: int
    curves: xr.Dataset
    band: tuple[float, float]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"Weak direction {self.weak_direction:.0f} degrees east of north, strength {self.strength:.3f}\n"
            f"p = {self.p_value:.3g} against {self.simulations} isotropic simulations, "
            f"wavelengths {self.band[0] / 1e3:.0f} to {self.band[1] / 1e3:.0f} km\n"
            "This direction may be that of the loads, and not of the plate: jaxflex.anisotropy tells the two apart."
        )


def _coherence(plane: Any) -> Any:
    return abs(plane[1]) ** 2 / (plane[0].real * plane[2].real)


@jax.jit
def _by_azimuth(tapers: Tapers, fields: Array, harmonics: Array, wedges: Array) -> tuple[Array, Array]:
    """The coherence's terms in cos and sin of twice the azimuth, and its mean in each wedge."""
    coherence = tapers.gather(_coherence(cross_spectra(tapers, fields)[0]))
    # Fisher's transform gives the estimate about the same variance at any coherence.
    return harmonics @ jnp.arctanh(jnp.sqrt(jnp.clip(coherence, 0, 1 - 1e-6))), wedges @ coherence


def _weights(tapers: Tapers, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear maps to the terms in cos and sin of twice the azimuth, and to wedges. Each annulus counts the same."""
    ky, kx = tapers.wavevectors
    labels = tapers.labels
    azimuth = np.arctan2(kx, ky)
    weight = used[labels] / tapers.sizes[labels] / used.sum()

    def less_annulus_mean(wave: np.ndarray) -> np.ndarray:
        return wave - (np.bincount(labels, wave) / tapers.sizes)[labels]

    harmonics = 2 * weight * np.array([less_annulus_mean(np.cos(2 * azimuth)), less_annulus_mean(np.sin(2 * azimuth))])
    degrees_apart = np.abs((np.degrees(azimuth) - AZIMUTHS[:, None] + 90) % 180 - 90)
    wedges = weight * np.exp(-0.5 * (2 * degrees_apart / SECTOR) ** 2)
    return harmonics, wedges / wedges.sum(1, keepdims=True)


def _isotropic(fields: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The data's azimuthally averaged amplitudes and coherency, on a grid twice as wide, so a window does not wrap."""
    pilot = tapers_for(geometry, time_bandwidth=PILOT)
    topography, cross, gravity = np.asarray(cross_spectra(pilot, fields)[1])
    if not (topography * gravity > 0).all():
        raise InputError("a field is only a plane, so its coherence is undefined")
    wide = Geometry((2 * geometry.shape[0], 2 * geometry.shape[1]), geometry.spacing)
    k = np.hypot(*wide.wavenumbers())
    annulus_k = 2 * np.pi / pilot.wavelength
    amplitudes = np.exp([np.interp(k, annulus_k, np.log(power) / 2) for power in (topography, gravity)])
    coherency = np.interp(k, annulus_k, cross / np.sqrt(topography * gravity))
    return amplitudes, np.clip(coherency, -1, 1)


def _simulated(key: PRNGKeyArray, fields: np.ndarray, geometry: Geometry, count: int) -> Iterator[np.ndarray]:
    """Isotropic fields with the data's spectra and the data's gaps."""
    amplitudes, coherency = jax.device_put(_isotropic(fields, geometry))
    rows, columns = geometry.shape
    gaps = np.where(np.isfinite(fields), 0.0, np.nan)
    return (
        np.asarray(draw(each, amplitudes, coherency))[:, :rows, :columns] + gaps
        for each in jax.random.split(key, count)
    )


def _p_value(terms: Float[np.ndarray, "draws 2"]) -> float:
    """The share of all draws that lie as far from their mean as the first, the data, in Mahalanobis's distance.

    The data count as one of the draws in the mean and the covariance, so under isotropy every rank is equally likely.
    """
    centred = terms - terms.mean(0)
    distance = np.sum(centred @ np.linalg.pinv(centred.T @ centred) * centred, axis=1)
    return float(np.mean(distance >= distance[0]))


def _curves(tapers: Tapers, fields: np.ndarray, observed: np.ndarray, simulated: np.ndarray) -> xr.Dataset:
    """`Anisotropy.curves`, from the coherence in each wedge of the data and of the simulations."""
    departures = simulated - simulated.mean(1, keepdims=True)
    low, high = np.quantile(departures, [0.025, 0.975], axis=0) + observed.mean()
    plane, _ = cross_spectra(tapers, fields)
    return xr.Dataset(
        {
            "coherence": ("azimuth", observed),
            "isotropic_low": ("azimuth", low),
            "isotropic_high": ("azimuth", high),
            "plane_coherence": (("ky", "kx"), np.fft.fftshift(_coherence(np.array(plane)))),
        },
        {"azimuth": ("azimuth", AZIMUTHS, {"units": "degree"})} | wavevector_axes(tapers),
    )


def examine(
    key: PRNGKeyArray,
    tapers: Tapers,
    fields: np.ndarray,
    geometry: Geometry,
    band: tuple[float, float],
    simulations: int,
    notes: tuple[str, ...],
) -> Anisotropy:
    """Compare the data with isotropic fields of the same spectra, seen through the same gaps and tapers.

    Over the band, artanh(root of the coherence) is fitted by a mean plus `strength` cos 2(azimuth - `weak_direction`).
    A plate compensates loads best along its weak direction, so the Bouguer coherence is highest there.
    """
    used = annuli_within(tapers, band)
    weights = jax.device_put(_weights(tapers, used))
    draws = itertools.chain([fields], _simulated(key, fields, geometry, simulations))
    summaries = [jax.device_get(_by_azimuth(tapers, each, *weights)) for each in draws]
    terms, wedges = (np.array(column) for column in zip(*summaries, strict=True))

    # A window that is not square makes even isotropic fields look directional, so the simulations set the origin.
    cosine, sine = terms[0] - terms[1:].mean(0)
    return Anisotropy(
        weak_direction=float(np.degrees(np.arctan2(sine, cosine)) / 2 % 180),
        strength=float(np.hypot(cosine, sine)),
        p_value=_p_value(terms),
        simulations=simulations,
        curves=_curves(tapers, fields, wedges[0], wedges[1:]),
        band=(float(tapers.wavelength[used].min()), float(tapers.wavelength[used].max())),
        notes=notes,
    )
