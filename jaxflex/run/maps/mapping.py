"""Maps of Te, by any method."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, InputWarning, choose
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run import multitaper
from jaxflex.run.checkpoint import plain
from jaxflex.run.maps import likelihood as moving
from jaxflex.run.maps import wavelet as wavelet_maps

WINDOW = 1280e3
STEPS_PER_WINDOW = 8
METHODS: dict[str, Callable[..., xr.Dataset]] = {
    "likelihood": moving.map_survey,
    "multitaper": multitaper.map_survey,
    **dict.fromkeys(("wavelet-coherence", "wavelet-admittance", "wavelet-joint"), wavelet_maps.map_survey),
}


def map(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    method: str = "likelihood",
    window: float | tuple[float, float] | None = None,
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
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    taper: str | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Map Te. Arguments that are not described here are those of `fit`.

    Args:
        method: `"likelihood"`, `"multitaper"`, `"wavelet-coherence"`, `"wavelet-admittance"` or `"wavelet-joint"`.
        window: its size in m, one number or (height, width); 1280 km by default. Only windows wholly inside the
            grids are fitted. Wavelets have no window, and by default give an estimate at every node.
        step: m between centres; an eighth of the window by default. On a projected grid it is rounded to whole
            cells. On a geographic one it becomes the same step in degrees on both axes, at 111,195 m a degree.
        region: (west, east, south, north) of the centres, in the topography's own coordinates.
        land_only: whether to pass over centres that lie below sea level.
        checkpoint: a folder for finished windows. A map that is run again resumes from it.
        progress: whether to show a bar. By default one shows on a terminal and in a notebook.
        **options: those of `multitaper.fit` or `wavelet.map`, for their methods.

    Returns:
        A CF dataset in the topography's coordinates. Each parameter has `NAME`, `NAME_stderr`, `NAME_low` and
        `NAME_high` in SI, beside `status`, `goodness_of_fit` (a p-value), `log_likelihood` and `topography`.
        A cell without an estimate is NaN, and so is an open end of an interval. The other methods give
        `te`, `te_low`, `te_high`, `status` and layers of their own.
    """
    choose("method", method, METHODS)
    options |= {"window": window, "fix": fix or None, "free": free or None, "bounds": bounds or None, "taper": taper}
    options |= {"min_wavelength": min_wavelength, "max_wavelength": max_wavelength, "checkpoint": checkpoint}
    options = {name: value for name, value in options.items() if value is not None}
    accepted = inspect.signature(METHODS[method]).parameters
    if "window" not in accepted and options.pop("window", None) is not None:
        warnings.warn(f"wavelets set their own reach, so {method!r} does not use window", InputWarning, stacklevel=2)
    if foreign := [name for name in options if name not in accepted or name in ("survey", "record")]:
        raise InputError(f"the method {method!r} takes no {', '.join(foreign)}")
    grids: dict[str, Any] = {"moho_depth": moho_depth, "crust_density": crust_density, "ice_thickness": ice_thickness}
    physics: dict[str, Any] = {
        "gravity_kind": gravity_kind,
        "plate": plate,
        "observation_height": observation_height,
        "ocean": ocean,
    }
    survey = Survey(topography, gravity, SurveyOptions(spacing=spacing, **physics, **grids))
    place: dict[str, Any] = {"step": step, "region": region, "land_only": land_only}
    if "window" in accepted:
        place["window"] = window = options.pop("window", WINDOW)
        survey.geometry(window)
        place["step"] = min(np.broadcast_to(window, 2)) / STEPS_PER_WINDOW if step is None else step
    else:
        options["method"] = method
    if place["step"] is not None and as_scalar(place["step"], "step") <= 0:
        raise InputError(f"step must be positive, not {step:g}")
    fields = {"topography": survey.topography, "gravity": survey.gravity}
    data = {name: [grid, *(grid[dim] for dim in grid.dims)] for name, grid in fields.items()}
    record = plain({"method": method, **physics, **place, **grids, **data})
    return METHODS[method](survey, record=record, progress=progress, **place, **options)
