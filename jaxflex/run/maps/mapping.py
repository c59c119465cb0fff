"""`jaxflex.map`: from the user's keywords to a method."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxflex._errors import InputError, InputWarning, choose
from jaxflex._keywords import names_in, with_keywords
from jaxflex.io.cropping import CROPPED_BEYOND, Crop
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import UNRECORDED_OVERLAP, is_early, resumed, resumed_model
from jaxflex.run.fit import FitOptions
from jaxflex.run.maps.field import EarlyField, Field
from jaxflex.run.maps.likelihood import EarlyMovingWindow, MovingWindow
from jaxflex.run.maps.method import MapMethod
from jaxflex.run.maps.multitaper import Multitaper
from jaxflex.run.maps.options import AreaOptions, RunOptions
from jaxflex.run.maps.runner import run_method
from jaxflex.run.maps.wavelet import WAVELET_METHODS

METHODS: dict[str, type[MapMethod]] = {
    each.name: each for each in (MovingWindow, Field, Multitaper, *WAVELET_METHODS.values())
}
EARLY: dict[type, type] = {MovingWindow: EarlyMovingWindow, Field: EarlyField}


def _given(group: FitOptions) -> dict[str, Any]:
    """The keywords of a group that say something: those that are neither empty nor at their defaults."""
    given = {}
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        empty = isinstance(value, Mapping | list | tuple | set) and not value
        default = value is field.default or (isinstance(value, str | int | float) and value == field.default)
        if not (empty or default):
            given[field.name] = value
    return given


def _as_method(method: str | MapMethod, options: Mapping[str, Any]) -> MapMethod:
    # The command gives an option that may be repeated as an empty dictionary.
    options = {
        name: value for name, value in options.items() if not (value is None or (isinstance(value, dict) and not value))
    }
    if isinstance(method, MapMethod):
        if not isinstance(getattr(method, "name", None), str):
            raise InputError(f"the method {type(method).__name__} needs a name, for the map's settings")
        if options:
            raise InputError(f"the method {method.name!r} holds its own options, so map takes no {', '.join(options)}")
        return method
    choose("method, unless it is an instance of MapMethod,", method, METHODS)
    if foreign := [name for name in options if name not in names_in(METHODS[method])]:
        raise InputError(f"the method {method!r} takes no {', '.join(foreign)}")
    return METHODS[method](**options)


@with_keywords
def map(
    topography: Any,
    gravity: Any,
    *,
    method: str | MapMethod = "likelihood",
    window: float | tuple[float, float] | None = None,
    area_options: AreaOptions,
    survey_options: SurveyOptions,
    likelihood_options: FitOptions,
    run_options: RunOptions,
    **options: Any,
) -> xr.Dataset:
    """Map Te. The grids are those of `fit`.

    Args:
        method: `"likelihood"`, `"field"`, `"multitaper"`, `"wavelet-coherence"`, `"wavelet-admittance"`,
            `"wavelet-joint"`, or a `MapMethod` of your own.
        window: its size in m, one number or (height, width); 1280 km by default. Only windows wholly inside the
            grids are fitted. The field and wavelets have no window.
        **options: those of `multitaper.fit` or `wavelet.map`, for their methods. The field takes `tile`, its
            side in m, and `correlation_length` in m and `variation` for the prior on log Te, which the data choose
            by default; `covariates`, grids by name that guide it; `overlap`; and `draws`, a number of joint draws
            of Te, which `seed` chooses.
            The likelihood takes `sides=True`, for the layers `deciding_side` and `te_without_side`. With
            `anisotropy=True` it maps the quantities of `jaxflex.anisotropy`, with `p_value` and `q_value`.

    Returns:
        A CF dataset in the topography's coordinates. Each parameter has `NAME`, `NAME_stderr`, `NAME_low` and
        `NAME_high` in SI, beside `status`, `goodness_of_fit` (a p-value), `log_likelihood` and `topography`.
        Under the flexible model `te_curve` is each window's posterior density of log Te, along `trial_te`.
        Where they vary, `moho_depth`, `crust_density` and `water_depth` are those of each node's plate.
        A cell without an estimate is NaN, and so is an open end of an interval. The other methods give
        `te`, `te_low`, `te_high`, `status` and layers of their own.

    Examples:
        >>> te_map = jf.map(topography, gravity, method="field", draws=200, **grid)
        >>> te_map["te"].dims
        ('y', 'x')
    """
    method = _as_method(method, _given(likelihood_options) | options)
    if isinstance(method, MovingWindow | Field):
        method = dataclasses.replace(method, **resumed_model(run_options.checkpoint, vars(method)))
        margins = resumed(run_options.checkpoint, "margins", method.margins, "include")
        method = dataclasses.replace(method, margins=margins)
    if isinstance(method, Field):
        overlap = resumed(run_options.checkpoint, "overlap", method.overlap, UNRECORDED_OVERLAP)
        method = dataclasses.replace(method, overlap=overlap)
    if type(method) in EARLY and is_early(run_options.checkpoint):
        method = EARLY[type(method)](**vars(method))
    if window is not None and not method.windowed:
        warnings.warn(f"{method.name!r} sets its own reach, so it does not use window", InputWarning, stacklevel=3)
        window = None
    crop = Crop.about(None, None, area_options.region, beyond=CROPPED_BEYOND)
    return run_method(method, Survey(topography, gravity, survey_options, crop), window, area_options, run_options)
