"""The multitaper method, from grids to spectra, Te and anisotropy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, PRNGKeyArray
from scipy import fft

from jaxflex._arrays import as_count, as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex._keywords import Keywords, with_keywords
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.methods.multitaper.anisotropy import Anisotropy, examine, prescribed
from jaxflex.methods.multitaper.inversion import Fit, invert, labelled
from jaxflex.methods.scan import search_ranges
from jaxflex.models.selection import Bounds
from jaxflex.physics.gravity import attraction
from jaxflex.physics.model import flexure_model
from jaxflex.prepare.options import PlaceOptions, SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.windows.mirror import orders
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.slepian import Tapers, tapers_for

LEAST_CYCLES = 3.5
"""Across the shorter side. It leaves out the first three annuli, which depend most on the tapers."""

MAX_SIMULATIONS = 100_000


class SlepianOptions(Keywords):
    """The Slepian tapers of a window.

    Args:
        time_bandwidth: NW, the tapers' half-bandwidth in cycles across the window; 4 by default.
        tapers_per_axis: 2 NW - 1 by default. The window has the square of that number.
    """

    time_bandwidth: float | None = None
    tapers_per_axis: int | None = None


class TaperOptions(SlepianOptions):
    """The tapers of a window.

    Args:
        taper: `"slepian"` (the default), or `"mirror"` for the mirrored periodogram with its bias correction.
    """

    taper: str | None = None

    def tapers(self, geometry: Geometry) -> Tapers:
        return tapers_for(geometry, self.taper, self.time_bandwidth, self.tapers_per_axis)


class CoherenceBandOptions(Keywords):
    """The wavelengths at which the coherence is used.

    Args:
        min_wavelength: m. By default 3.5 Moho depths, or what resampled grids resolve if that is longer.
        max_wavelength: m. By default the shorter side over 3.5, which leaves out the first three annuli.
    """

    min_wavelength: float | None = None
    max_wavelength: float | None = None

    def band(self, pair: Pair, gravity_kind: str) -> tuple[float, float]:
        """The shortest and the longest wavelength of one window, m."""
        if self.min_wavelength is None:
            shortest = pair.default_min_wavelength(gravity_kind)
        else:
            shortest = as_scalar(self.min_wavelength, "min_wavelength")
        if self.max_wavelength is None:
            longest = min(_geometry(pair).sides) / LEAST_CYCLES
        else:
            longest = as_scalar(self.max_wavelength, "max_wavelength")
        if shortest < 0 or longest <= 0:
            raise InputError(f"min_wavelength and max_wavelength must be positive, not {shortest:g} and {longest:g}")
        return shortest, longest


class InversionOptions(CoherenceBandOptions, TaperOptions):
    """The keywords of Forsyth's inversion of one window.

    Args:
        bounds: `{"te": (lower, upper)}` in m, the range that is searched; 1 to 300 km by default.
    """

    bounds: Bounds | None = None

    def te_range(self) -> tuple[float, float]:
        """The least and the greatest Te that are tried, m."""
        lower, upper = search_ranges(self.bounds, ("te",))[0]
        return lower, upper


def _window(topography: Any, gravity: Any, survey_options: SurveyOptions, place: PlaceOptions) -> tuple[Pair, str]:
    """The window that a call asks for, and the kind of gravity that it holds."""
    survey = Survey(topography, gravity, survey_options, place.crop())
    pair = survey.cut(**vars(place))
    return dataclasses.replace(pair, notes=pair.notes + survey.lowland_notes(pair.topography)), survey.gravity_kind


def _geometry(pair: Pair) -> Geometry:
    return checked_geometry(pair.topography.shape, pair.spacing)


def _first_order_gravity(pair: Pair) -> np.ndarray:
    """The gravity of the topography h in mGal, to first order: 2 pi G (density contrast) exp(-k height) h(k).

    The cosine transform mirrors the window, so that its edges put no step in the relief.
    """
    topography = np.asarray(pair.topography, float)
    relief = np.where(np.isnan(topography), np.nanmean(topography), topography)
    k = jnp.asarray(orders(_geometry(pair))[2])
    height = pair.observation_height + pair.plate.water_depth
    return pair.plate.surface_contrast * fft.idctn(np.asarray(attraction(k, height)) * fft.dctn(relief))


def _fields(pair: Pair, free_air: bool = False) -> tuple[np.ndarray, tuple[str, ...]]:
    """Both grids with their gaps in common, and the notes. A free-air anomaly becomes a Bouguer one."""
    fields = np.array([pair.topography, pair.gravity], float)
    missing = np.isnan(fields).any(0)
    notes = list(pair.notes)
    if free_air:
        fields[1] -= _first_order_gravity(pair)
        notes.append("made a Bouguer anomaly by subtracting the first-order attraction of the relief")
    fields[:, missing] = np.nan
    notes.append("removed the best plane from each field")
    if missing.any():
        notes.append(f"put {missing.sum()} missing cells on that plane, which leaks power and is not in the errors")
    return fields, tuple(notes)


def fit_pair(
    pair: Pair, gravity_kind: str, tapers: Tapers, band: tuple[float, float], te_range: tuple[float, float]
) -> Fit:
    """Forsyth's inversion of one prepared window."""
    free_air = gravity_kind == "free-air"
    model = flexure_model(pair.plate, "bouguer" if free_air else gravity_kind, pair.observation_height)
    with double_precision():
        fields, notes = _fields(pair, free_air)
        about = {
            "taper": "mirror" if tapers.mirrored else "slepian",
            "tapers_per_axis": len(tapers.y),
            "gravity_kind": model.gravity_kind,
            "shape": list(fields.shape[1:]),
            "spacing": list(pair.spacing),
            "missing_cells": int(np.isnan(fields[0]).sum()),
            "observation_height": pair.observation_height,
        }
        return invert(tapers, fields, model, band, te_range, notes, about)


@with_keywords
def spectra(
    topography: Any, gravity: Any, *, survey_options: SurveyOptions, place: PlaceOptions, options: TaperOptions
) -> xr.Dataset:
    """The power, admittance and coherence of one window. The grids are those of `jaxflex.fit`.

    Args:
        topography: m.
        gravity: mGal, or m for `"moho-relief"`.

    Returns:
        By `wavelength`: `topography_power`, `gravity_power`, `admittance` and squared `coherence`, the last two
        with a `_stderr`, and the `count` of independent coefficients. With Slepian tapers, by `ky` and `kx`: the
        same with the prefix `plane_`, and the `plane_phase` of the gravity ahead of the topography.

    Examples:
        >>> spectra = jf.multitaper.spectra(topography, gravity, **grid)
        >>> spectra["coherence"].dims
        ('wavelength',)
    """
    pair, gravity_kind = _window(topography, gravity, survey_options, place)
    tapers = options.tapers(_geometry(pair))
    fields, notes = _fields(pair)
    with double_precision():
        found = labelled(tapers, fields, "m" if gravity_kind == "moho-relief" else "mGal")
    return found.assign_attrs(gravity_kind=gravity_kind, history="\n".join(notes))


@with_keywords
def fit(
    topography: Any, gravity: Any, *, survey_options: SurveyOptions, place: PlaceOptions, options: InversionOptions
) -> Fit:
    """Estimate Te by Forsyth's inversion of the Bouguer coherence. The grids are those of `jaxflex.fit`.

    Te, in m, minimises the misfit between the observed coherence and the coherence predicted from the deconvolved
    loads, if those were uncorrelated (Simons, Zuber & Korenaga 2000, section 6.2.6).

    Examples:
        >>> forsyth = jf.multitaper.fit(topography, gravity, **grid)
        >>> low, high = forsyth.interval("te")  # m
    """
    pair, gravity_kind = _window(topography, gravity, survey_options, place)
    tapers = options.tapers(_geometry(pair))
    band = options.band(pair, gravity_kind)
    return fit_pair(pair, gravity_kind, tapers, band, options.te_range())


@with_keywords
def anisotropy(
    topography: Any,
    gravity: Any,
    *,
    survey_options: SurveyOptions,
    place: PlaceOptions,
    slepian: SlepianOptions,
    band_options: CoherenceBandOptions,
    simulations: int = 499,
    seed: int = 0,
) -> Anisotropy:
    """Find the direction of highest Bouguer coherence, and test it. The grids are those of `jaxflex.fit`.

    Args:
        simulations: the number of isotropic pairs of fields that the data are compared with.
        seed: for the simulations.

    Examples:
        >>> directional = jf.multitaper.anisotropy(topography, gravity, simulations=99, **grid)
        >>> azimuth = directional.weak_direction  # degrees clockwise from north
    """
    if (simulations := as_count(simulations, "simulations", 19)) > MAX_SIMULATIONS:
        raise InputError(f"simulations can be at most {MAX_SIMULATIONS:,}, not {simulations:,}")
    seed = as_count(seed, "seed", 0)
    pair, gravity_kind = _window(topography, gravity, survey_options, place)
    geometry = _geometry(pair)
    band = band_options.band(pair, gravity_kind)
    tapers = tapers_for(geometry, None, slepian.time_bandwidth, slepian.tapers_per_axis)
    with double_precision():
        fields, notes = _fields(pair, gravity_kind == "free-air")
        return examine(jax.random.key(seed), tapers, fields, geometry, band, simulations, notes)


def coherent_fields(
    key: PRNGKeyArray,
    coherence: Callable[[Any, Any], Any] | float,
    *,
    shape: tuple[int, int],
    spacing: float | tuple[float, float],
    slope: float = -2.0,
) -> tuple[Array, Array]:
    """Draw two periodic fields with a prescribed coherence (Simons, Zuber & Korenaga 2000, eq. 7).

    Both have unit expected variance, and JAX's default precision.

    Args:
        key: a JAX random key.
        coherence: the squared coherence: one number, or a function of the arrays (ky, kx) in rad/m.
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        slope: the power of both fields goes as the wavenumber to this exponent.

    Examples:
        >>> first, second = jf.multitaper.coherent_fields(key, 0.5, shape=(64, 64), spacing=20e3)
    """
    first, second = prescribed(key, coherence, checked_geometry(shape, spacing), as_scalar(slope, "slope"))
    return first, second
