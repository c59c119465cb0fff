"""The fan wavelet method of Kirby & Swain (2008, 2009), from grids to datasets."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError, choose
from jaxflex._keywords import with_keywords
from jaxflex.methods.wavelet.spectra import LocalSpectra, analytic_spectra
from jaxflex.physics.model import flexure_model
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import plain
from jaxflex.run.maps.dataset import as_dataset
from jaxflex.run.maps.options import AreaOptions, CenterOptions, RunOptions
from jaxflex.run.maps.runner import recorded, run_method
from jaxflex.run.maps.wavelet import WAVELET_METHODS, WaveletOptions
from jaxflex.run.maps.wavelet_nodes import choose_nodes
from jaxflex.run.maps.wavelet_transform import TransformOptions, measure, wavelengths_of

ANOMALIES = ("bouguer", "free-air")
CURVE_PARAMETERS = ("te", "load_power_ratio", "load_ratio_slope", "load_depth", "unexpressed_load_ratio")


def _ratios(local: LocalSpectra) -> dict[str, tuple[np.ndarray, str]]:
    with double_precision(), np.errstate(divide="ignore", invalid="ignore"):
        admittance = np.asarray(local.admittance)
        coherency = np.asarray(local.coherency)
    return {
        "admittance_real": (admittance.real, "mGal/m"),
        "admittance_imaginary": (admittance.imag, "mGal/m"),
        "coherency_real": (coherency.real, "1"),
        "coherency_imaginary": (coherency.imag, "1"),
        "squared_real_coherency": (coherency.real**2, "1"),
        "squared_imaginary_coherency": (coherency.imag**2, "1"),
    }


@with_keywords
def map(
    topography: Any,
    gravity: Any,
    *,
    method: str = "wavelet-coherence",
    area_options: AreaOptions,
    survey_options: SurveyOptions,
    wavelet_options: WaveletOptions,
    run_options: RunOptions,
) -> xr.Dataset:
    """Map Te from the wavelet spectra at each node. The grids are those of `jaxflex.fit`.

    Args:
        method: `"wavelet-coherence"` fits the Bouguer coherency by load deconvolution, `"wavelet-admittance"` the
            free-air admittance with one load ratio at all wavelengths, and `"wavelet-joint"` both with one ratio.

    Returns:
        A CF dataset with `te`, `te_low` and `te_high` in m, `status`, `load_fraction`, `coherency_noise`,
        `admittance_noise`, `noisy` and `topography`. A cell without an estimate is NaN, and so is an open limit.

    Examples:
        >>> wavelet_map = jf.wavelet.map(topography, gravity, step=320e3, **grid)
    """
    choose("method", method, WAVELET_METHODS)
    wavelets = WAVELET_METHODS[method](**vars(wavelet_options))
    return run_method(wavelets, Survey(topography, gravity, survey_options), None, area_options, run_options)


@with_keywords
def spectra(
    topography: Any,
    gravity: Any,
    *,
    second_field: str | None = None,
    center_options: CenterOptions,
    survey_options: SurveyOptions,
    transform_options: TransformOptions,
) -> xr.Dataset:
    """The local admittance and coherency at each node and scale. The grids are those of `jaxflex.fit`.

    Args:
        second_field: `"bouguer"` or `"free-air"`, whichever is given. By default free-air gravity gives free-air
            spectra, and every other kind Bouguer spectra.

    Returns:
        A dataset over `wavelength` (m) and the topography's coordinates. It holds the variables of `curves`, the
        jackknife errors `admittance_real_stderr` and `squared_real_coherency_stderr`, and the spectral densities
        `topography_power` and `gravity_power`.

    Examples:
        >>> local = jf.wavelet.spectra(topography, gravity, step=320e3, **grid)
        >>> admittance = local["admittance_real"]  # mGal/m
    """
    if second_field is None:
        second_field = "free-air" if survey_options.gravity_kind == "free-air" else "bouguer"
    choose("second_field", second_field, ANOMALIES)
    survey = Survey(topography, gravity, survey_options)
    nodes = choose_nodes(survey, center_options.step, center_options.region, land_only=False)
    wavelengths = wavelengths_of(nodes, transform_options)
    local = measure(nodes, wavelengths, second_field, transform_options)
    layers: dict[str, tuple[Any, str]] = {
        **_ratios(local),
        "admittance_real_stderr": (local.admittance_error, "mGal/m"),
        "squared_real_coherency_stderr": (local.coherence_error, "1"),
        "topography_power": (local.topography, "m4"),
        "gravity_power": (local.gravity, "mGal2 m2"),
    }
    settings = (
        recorded(survey_options) | vars(center_options) | vars(transform_options) | {"second_field": second_field}
    )
    dataset = as_dataset(nodes.centers, layers, plain(settings), nodes.notes, leading_dims=("wavelength",))
    dataset = dataset.assign_coords(wavelength=("wavelength", wavelengths, {"units": "m"}))
    return dataset.assign_attrs(title="Wavelet spectra")


def curves(
    wavelengths: ArrayLike,
    parameters: Mapping[str, float],
    *,
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float = 0.0,
    load_phase: float = math.pi / 2,
) -> xr.Dataset:
    """The analytic admittance and coherency of loads with one phase between them (Kirby & Swain 2009, appendix A).

    Args:
        wavelengths: m.
        parameters: `te` and `load_power_ratio`, and optionally `load_ratio_slope`, `load_depth` and
            `unexpressed_load_ratio`, the power of buried loads that leave no topography over that of surface loads.
        gravity_kind: `"bouguer"` or `"free-air"`.
        plate: the plate's constants.
        observation_height: m above sea level.
        load_phase: radians. At 0 the loads are fully correlated; at pi / 2 the real parts are those of
            independent loads.

    Returns:
        `admittance_real` and `admittance_imaginary` in mGal/m, `coherency_real`, `coherency_imaginary`,
        `squared_real_coherency` and `squared_imaginary_coherency`, over `wavelength`.

    Examples:
        >>> half = curves(426e3, {"te": 40e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")
        >>> round(half.squared_real_coherency.item(), 2)
        0.5
    """
    choose("gravity_kind", gravity_kind, ANOMALIES)
    model = flexure_model(plate, gravity_kind, observation_height)
    if not isinstance(parameters, Mapping) or not {"te", "load_power_ratio"} <= parameters.keys():
        raise InputError("parameters must give te and load_power_ratio")
    for name in parameters:
        choose("a parameter of the curves", name, CURVE_PARAMETERS)
    lengths = np.atleast_1d(wavelengths)
    if lengths.ndim != 1 or lengths.dtype.kind not in "iuf" or not np.all(lengths > 0):
        raise InputError("wavelengths must be one positive number or a row of them, in m")
    values = model.checked(parameters, complete=False)
    phase = as_scalar(load_phase, "load_phase")
    with double_precision():
        layers = _ratios(analytic_spectra(jnp.asarray(2 * np.pi / lengths), values, model, phase))
    variables = {name: ("wavelength", curve, {"units": unit}) for name, (curve, unit) in layers.items()}
    return xr.Dataset(variables, {"wavelength": ("wavelength", lengths, {"units": "m"})})
