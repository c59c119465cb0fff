"""The multitaper method, from grids to spectra, Te, anisotropy and maps."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, PRNGKeyArray
from scipy import fft

from jaxflex._arrays import as_count, as_scalar, double_precision
from jaxflex._errors import InputError, choose
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.inference.selection import Bounds, select_parameters
from jaxflex.methods.multitaper.anisotropy import Anisotropy, examine, prescribed
from jaxflex.methods.multitaper.inversion import Fit, annuli_within, invert, labelled
from jaxflex.physics.gravity import attraction
from jaxflex.physics.model import Model
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import Checkpoint, Chunk, plain
from jaxflex.run.chunks import Job, run
from jaxflex.run.maps.centers import NO_WINDOW, as_map, lay_out, usable_pair
from jaxflex.windows.mirror import orders
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.slepian import Tapers, tapers_for

LEAST_CYCLES = 3.5
"""Across the shorter side. It leaves out the first three annuli, which depend most on the tapers."""
LAYERS = {"te": "m", "te_low": "m", "te_high": "m", "misfit": "", "status": ""}


def _geometry(pair: Pair) -> Geometry:
    return checked_geometry(pair.topography.shape, pair.spacing)


def _fields(pair: Pair, free_air: bool = False) -> tuple[np.ndarray, tuple[str, ...]]:
    """Both grids with their gaps in common, and the notes. A free-air anomaly becomes a Bouguer one."""
    fields, notes = np.array([pair.topography, pair.gravity], float), list(pair.notes)
    missing = np.isnan(fields).any(0)
    if free_air:
        relief = np.where(np.isnan(fields[0]), np.nanmean(fields[0]), fields[0])
        gain = attraction(jnp.asarray(orders(_geometry(pair))[2]), pair.observation_height + pair.plate.water_depth)
        fields[1] -= pair.plate.surface_contrast * fft.idctn(np.asarray(gain) * fft.dctn(relief))
        notes.append("made a Bouguer anomaly by subtracting the first-order pull of the relief")
    fields[:, missing] = np.nan
    notes.append("removed the best plane from each field")
    if missing.any():
        notes.append(f"put {missing.sum()} missing cells on that plane, which leaks power and is not in the errors")
    return fields, tuple(notes)


def _band(pair: Pair, kind: str, shortest: float | None, longest: float | None) -> tuple[float, float]:
    low = pair.default_min_wavelength(kind) if shortest is None else as_scalar(shortest, "min_wavelength")
    high = min(_geometry(pair).sides) / LEAST_CYCLES if longest is None else as_scalar(longest, "max_wavelength")
    if low < 0 or high <= 0:
        raise InputError(f"min_wavelength and max_wavelength must be positive, not {low:g} and {high:g}")
    return low, high


def _limits(bounds: Bounds | None) -> tuple[float, float]:
    model = Model()
    for name in bounds if isinstance(bounds, Mapping) else ():
        choose("a parameter with bounds", name, ("te",))
    default = model.parameters(1.0, 1.0)["te"]
    return select_parameters(model, None, None, bounds)[2].get("te", (default.lower, default.upper))


def _fit(pair: Pair, kind: str, tapers: Tapers, band: tuple[float, float], limits: tuple[float, float]) -> Fit:
    model = Model(pair.plate, "bouguer" if kind == "free-air" else kind, pair.observation_height)
    with double_precision():
        fields, notes = _fields(pair, kind == "free-air")
        about: dict[str, Any] = {"taper": "mirror" if tapers.mirrored else "slepian", "tapers_per_axis": len(tapers.y)}
        about |= {"gravity_kind": model.gravity_kind, "shape": list(fields.shape[1:]), "spacing": list(pair.spacing)}
        about |= {"missing_cells": int(np.isnan(fields[0]).sum()), "observation_height": pair.observation_height}
        return invert(tapers, fields, model, band, limits, notes, about)


def spectra(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    observation_height: float | None = None,
    center: tuple[float, float] | None = None,
    window: float | tuple[float, float] | None = None,
    region: tuple[float, float, float, float] | None = None,
    time_bandwidth: float | None = None,
    tapers_per_axis: int | None = None,
    taper: str | None = None,
) -> xr.Dataset:
    """The power, admittance and coherence of one window. Arguments not described here are those of `jaxflex.fit`.

    Args:
        time_bandwidth: NW, the tapers' half-bandwidth in cycles across the window; 4 by default.
        tapers_per_axis: 2 NW - 1 by default. The window has the square of that number.
        taper: `"slepian"` (the default), or `"mirror"` for the mirrored periodogram with its bias correction.

    Returns:
        By `wavelength`: `topography_power`, `gravity_power`, `admittance` and squared `coherence`, the last two
        with a `_stderr`, and the `count` of independent coefficients. With Slepian tapers, by `ky` and `kx`: the
        same with the prefix `plane_`, and the `plane_phase` of the gravity ahead of the topography.
    """
    grids = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    stated: dict[str, Any] = {"plate": plate, "observation_height": observation_height, "ocean": ocean}
    survey = Survey(topography, gravity, SurveyOptions(gravity_kind=gravity_kind, spacing=spacing, **stated, **grids))
    pair = survey.cut(center, window, region)
    chosen, (fields, notes) = tapers_for(_geometry(pair), taper, time_bandwidth, tapers_per_axis), _fields(pair)
    with double_precision():
        found = labelled(chosen, fields, "m" if gravity_kind == "moho-relief" else "mGal")
    return found.assign_attrs(gravity_kind=survey.gravity_kind, history="\n".join(notes))


def fit(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    observation_height: float | None = None,
    center: tuple[float, float] | None = None,
    window: float | tuple[float, float] | None = None,
    region: tuple[float, float, float, float] | None = None,
    time_bandwidth: float | None = None,
    tapers_per_axis: int | None = None,
    taper: str | None = None,
    bounds: Bounds | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
) -> Fit:
    """Estimate Te by Forsyth's inversion of the Bouguer coherence. Other arguments are those of `spectra`.

    Args:
        bounds: `{"te": (lower, upper)}` in m, the range that is searched; 1 to 300 km by default.
        min_wavelength: m. By default 3.5 Moho depths, or what resampled grids resolve if that is longer.
        max_wavelength: m. By default the shorter side over 3.5, which leaves out the first three annuli.
    """
    grids = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    stated: dict[str, Any] = {"plate": plate, "observation_height": observation_height, "ocean": ocean}
    survey = Survey(topography, gravity, SurveyOptions(gravity_kind=gravity_kind, spacing=spacing, **stated, **grids))
    pair = survey.cut(center, window, region)
    chosen, kind = tapers_for(_geometry(pair), taper, time_bandwidth, tapers_per_axis), survey.gravity_kind
    return _fit(pair, kind, chosen, _band(pair, kind, min_wavelength, max_wavelength), _limits(bounds))


def anisotropy(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    observation_height: float | None = None,
    center: tuple[float, float] | None = None,
    window: float | tuple[float, float] | None = None,
    region: tuple[float, float, float, float] | None = None,
    time_bandwidth: float | None = None,
    tapers_per_axis: int | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    simulations: int = 499,
    seed: int = 0,
) -> Anisotropy:
    """Find the direction of highest Bouguer coherence, and test it. Other arguments are those of `fit`.

    Args:
        simulations: the number of isotropic pairs of fields that the data are compared with.
        seed: for the simulations.
    """
    simulations, seed = as_count(simulations, "simulations", 19), as_count(seed, "seed", 0)
    grids = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    stated: dict[str, Any] = {"plate": plate, "observation_height": observation_height, "ocean": ocean}
    survey = Survey(topography, gravity, SurveyOptions(gravity_kind=gravity_kind, spacing=spacing, **stated, **grids))
    pair = survey.cut(center, window, region)
    geometry, band = _geometry(pair), _band(pair, survey.gravity_kind, min_wavelength, max_wavelength)
    chosen = tapers_for(geometry, None, time_bandwidth, tapers_per_axis)
    with double_precision():
        fields, notes = _fields(pair, survey.gravity_kind == "free-air")
        return examine(jax.random.key(seed), chosen, fields, geometry, band, simulations, notes)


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
    """
    first, second = prescribed(key, coherence, checked_geometry(shape, spacing), as_scalar(slope, "slope"))
    return first, second


def map_survey(
    survey: Survey,
    *,
    window: Any,
    step: float,
    region: Any = None,
    land_only: bool = False,
    bounds: Bounds | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    record: Mapping[str, Any],
    taper: str | None = None,
    time_bandwidth: float | None = None,
    tapers_per_axis: int | None = None,
) -> xr.Dataset:
    """`fit` in moving windows. `record` holds the settings to store, to which this method's own are added."""
    chosen = tapers_for(checked_geometry(*survey.geometry(window)), taper, time_bandwidth, tapers_per_axis)
    centers, limits, kind = lay_out(survey, window, step, region, land_only), _limits(bounds), survey.gravity_kind
    positions, refusals = centers.positions(), [NO_WINDOW]

    def at(index: int) -> Fit | None:
        if (pair := usable_pair(survey, positions[index], window)) is None:
            return None
        band = _band(pair, kind, min_wavelength, max_wavelength)
        try:
            annuli_within(chosen, band)  # A deep Moho can close the band of one window alone.
        except InputError as error:
            refusals[0] = str(error)
            return None
        return _fit(pair, kind, chosen, band, limits)

    def compute(indices: np.ndarray) -> Chunk:
        table = np.full((len(LAYERS), len(indices)), np.nan)
        for index in np.unique(indices):
            if (found := at(index)) is not None:
                ends = (end if 0 < end < np.inf else np.nan for end in found.interval())
                table.T[indices == index] = found.te, *ends, found.misfit.values.min(), found.status
        return dict(zip(LAYERS, table, strict=True))

    if (first := next(filter(None, map(at, range(len(positions)))), None)) is None:
        raise InputError(refusals[0])
    settings = {
        "method": "multitaper",
        "taper": taper,
        "time_bandwidth": time_bandwidth,
        "tapers_per_axis": tapers_per_axis,
    }
    settings |= {"min_wavelength": min_wavelength, "max_wavelength": max_wavelength}
    stored = plain({**record, **settings, "bounds": bounds})
    folder = None if checkpoint is None else Checkpoint(checkpoint, stored)
    (layers,) = run([Job(len(positions), 64, compute)], folder, progress, "window")
    dataset = as_map(survey, centers, {name: (layers[name], unit) for name, unit in LAYERS.items()}, stored)
    return dataset.assign_attrs(history="\n".join(["At one of the windows:", *first.notes]))
