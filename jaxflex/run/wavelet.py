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
from jaxflex.methods.wavelet.spectra import Local, analytic_spectra
from jaxflex.physics.model import Model
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import plain
from jaxflex.run.maps.centers import as_map
from jaxflex.run.maps.wavelet import map_survey, measure, scales_of
from jaxflex.run.maps.wavelet_nodes import choose_nodes

ANOMALIES = ("bouguer", "free-air")
CURVE_PARAMETERS = ("te", "load_power_ratio", "load_ratio_slope", "load_depth", "unexpressed_load_ratio")


def _ratios(local: Local) -> dict[str, tuple[np.ndarray, str]]:
    with double_precision(), np.errstate(divide="ignore", invalid="ignore"):
        admittance, coherency = np.asarray(local.admittance), np.asarray(local.coherency)
    return {
        "admittance_real": (admittance.real, "mGal/m"),
        "admittance_imaginary": (admittance.imag, "mGal/m"),
        "coherency_real": (coherency.real, "1"),
        "coherency_imaginary": (coherency.imag, "1"),
        "squared_real_coherency": (coherency.real**2, "1"),
        "squared_imaginary_coherency": (coherency.imag**2, "1"),
    }


def map(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    method: str = "wavelet-coherence",
    step: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    land_only: bool = False,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float | None = None,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    load_depth: float | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    average: float | tuple[float, float] | None = None,
    mirror: bool = True,
    misfit: str = "jackknife",
    progress: bool | None = None,
) -> xr.Dataset:
    """Map Te from the wavelet spectra at each node. Arguments not described here are those of `jaxflex.map`.

    Args:
        method: `"wavelet-coherence"` fits the Bouguer coherency by load deconvolution, `"wavelet-admittance"` the
            free-air admittance with one load ratio at all wavelengths, and `"wavelet-joint"` both with one ratio.
        step: m between the nodes that are reported; every node by default.
        load_depth: of the buried loads, m below sea level. By default they lie at the Moho.
        bounds: of `te`, and of `load_power_ratio` where that is fitted.
        average: the side in m, or (height, width), of a box over which each node's spectra are averaged.
        mirror: whether to mirror the grids at their edges. Otherwise they repeat.
        misfit: `"jackknife"` weighs the squared real coherency or the admittance by its errors (Kirby & Swain 2009).
            `"wavelength"` weighs the squared modulus of the coherency or the admittance by wavelength (2008).

    Returns:
        A CF dataset with `te`, `te_low` and `te_high` in m, `status`, `load_fraction`, `coherency_noise`,
        `admittance_noise`, `noisy` and `topography`. A cell without an estimate is NaN, and so is an open limit.
    """
    grids = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    physics: dict[str, Any] = {"gravity_kind": gravity_kind, "plate": plate, "ocean": ocean}
    physics["observation_height"] = observation_height
    return map_survey(
        Survey(topography, gravity, SurveyOptions(spacing=spacing, **physics, **grids)),
        method=method,
        step=step,
        region=region,
        land_only=land_only,
        bounds=bounds,
        min_wavelength=min_wavelength,
        max_wavelength=max_wavelength,
        progress=progress,
        record=physics | grids,
        load_depth=load_depth,
        average=average,
        mirror=mirror,
        misfit=misfit,
    )


def spectra(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    second_field: str | None = None,
    step: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float | None = None,
    ocean: bool = False,
    moho_depth: Any = None,
    crust_density: Any = None,
    ice_thickness: Any = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    average: float | tuple[float, float] | None = None,
    mirror: bool = True,
) -> xr.Dataset:
    """The local admittance and coherency at each node and scale. Other arguments are those of `map`.

    Args:
        second_field: `"bouguer"` or `"free-air"`, whichever is given. By default free-air gravity gives free-air
            spectra, and every other kind Bouguer spectra.

    Returns:
        A dataset over `wavelength` (m) and the topography's coordinates. It holds the variables of `curves`, the
        jackknife errors `admittance_real_stderr` and `squared_real_coherency_stderr`, and the spectral densities
        `topography_power` and `gravity_power`.
    """
    grids = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    physics: dict[str, Any] = {"gravity_kind": gravity_kind, "plate": plate, "ocean": ocean}
    physics["observation_height"] = observation_height
    if second_field is None:
        second_field = "free-air" if gravity_kind == "free-air" else "bouguer"
    choose("second_field", second_field, ANOMALIES)
    survey = Survey(topography, gravity, SurveyOptions(spacing=spacing, **physics, **grids))
    nodes = choose_nodes(survey, step, region, False)
    wavelengths = scales_of(survey, nodes, min_wavelength, max_wavelength)
    local = measure(survey, nodes, wavelengths, second_field, mirror, average)
    layers: dict[str, tuple[Any, str]] = _ratios(local)
    layers["admittance_real_stderr"] = local.admittance_error, "mGal/m"
    layers["squared_real_coherency_stderr"] = local.coherence_error, "1"
    layers |= {"topography_power": (local.topography, "m4"), "gravity_power": (local.gravity, "mGal2 m2")}

    settings = {"second_field": second_field, "step": step, "region": region, "average": average, "mirror": mirror}
    dataset = as_map(survey, nodes.centers, {}, plain(physics | grids | settings))
    dataset = dataset.assign_coords(wavelength=("wavelength", wavelengths, {"units": "m"}))
    like = dataset["topography"]
    for name, (values, unit) in layers.items():
        cube = np.full((wavelengths.size, *like.shape), np.nan)
        cube[:, nodes.centers.chosen] = values
        dataset[name] = ("wavelength", *like.dims), cube, like.attrs | {"units": unit}
    del dataset.attrs["jaxflex_content"]
    return dataset.assign_attrs(title="Wavelet spectra", history="\n".join(nodes.notes))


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

    >>> half = curves(426e3, {"te": 40e3, "load_power_ratio": 1.0}, gravity_kind="bouguer")
    >>> round(half.squared_real_coherency.item(), 2)
    0.5
    """
    choose("gravity_kind", gravity_kind, ANOMALIES)
    model = Model(plate, gravity_kind, observation_height)
    if not isinstance(parameters, Mapping) or not {"te", "load_power_ratio"} <= parameters.keys():
        raise InputError("parameters must give te and load_power_ratio")
    for name in parameters:
        choose("a parameter of the curves", name, CURVE_PARAMETERS)
    lengths = np.atleast_1d(wavelengths)
    if lengths.ndim != 1 or lengths.dtype.kind not in "iuf" or not np.all(lengths > 0):
        raise InputError("wavelengths must be one positive number or a row of them, in m")
    values, phase = model.checked(parameters, complete=False), as_scalar(load_phase, "load_phase")
    with double_precision():
        layers = _ratios(analytic_spectra(jnp.asarray(2 * np.pi / lengths), values, model, phase))
    variables = {name: ("wavelength", curve, {"units": unit}) for name, (curve, unit) in layers.items()}
    return xr.Dataset(variables, {"wavelength": ("wavelength", lengths, {"units": "m"})})
