"""One window, from grids to a result."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxflex._errors import choose
from jaxflex.inference.selection import names_of
from jaxflex.physics.loads import Load
from jaxflex.physics.model import KINDS, MATERN
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.results.result import Result, summarise
from jaxflex.results.source import Source
from jaxflex.workflows.grids import prepare


def fit(
    topography: Any,
    gravity: Any,
    *,
    gravity_kind: str,
    spacing: float | tuple[float, float] | None = None,
    plate: Plate = DEFAULT_PLATE,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    taper: str | None = None,
    observation_height: float | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    likelihood: str = "whittle",
    errors: str = "sandwich",
    seed: int = 0,
    center: tuple[float, float] | None = None,
    window: float | tuple[float, float] | None = None,
    region: tuple[float, float, float, float] | None = None,
    load: Load = MATERN,
    response: Response = THIN_PLATE,
) -> Result:
    """Estimate the elastic thickness and the loads of one window, in double precision.

    Arguments that are not described here are those of `Estimator`.

    Args:
        topography: m. An array indexed [y, x], an xarray object or a path. NaN marks a missing cell.
        gravity: likewise, in mGal, or in m for `"moho-relief"`.
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        spacing: m, one number or (dy, dx). Needed for grids without coordinates.
        center: (x, y) of the window, in the topography's own coordinates.
        window: its size in m, one number or (height, width).
        region: (west, east, south, north), in place of `center` and `window`.

    Raises:
        InputError: for input that cannot be fitted. The message names the cause.
    """
    choose("gravity_kind", gravity_kind, KINDS)
    pair = prepare(
        topography, gravity, spacing=spacing, gravity_kind=gravity_kind, center=center, window=window, region=region
    )
    settings = dict(
        spacing=pair.spacing,
        gravity_kind=gravity_kind,
        plate=plate,
        fix=dict(fix) if isinstance(fix, Mapping) else fix,
        free=names_of(free),
        bounds=dict(bounds) if isinstance(bounds, Mapping) else bounds,
        taper=taper,
        observation_height=0.0 if observation_height is None else observation_height,
        min_wavelength=min_wavelength,
        max_wavelength=max_wavelength,
        likelihood=likelihood,
        errors=errors,
        seed=seed,
        load=load,
        response=response,
    )
    return summarise(Source(pair.topography, pair.gravity, pair.y, pair.x, settings), pair.notes)


def fit_matern(
    field: Any,
    *,
    spacing: float | tuple[float, float] | None = None,
    fix: Mapping[str, float] | None = None,
    taper: str | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    center: tuple[float, float] | None = None,
    window: float | tuple[float, float] | None = None,
    region: tuple[float, float, float, float] | None = None,
) -> Result:
    """Fit a Matern spectrum to one field of relief in m (Simons & Olhede 2013, appendix 9.6).

    The parameters are `load_variance`, `load_smoothness` and `load_range`. The arguments are those of `fit`.
    """
    pair = prepare(
        field, field, spacing=spacing, gravity_kind="moho-relief", center=center, window=window, region=region
    )
    settings = dict(
        spacing=pair.spacing,
        gravity_kind="moho-relief",
        plate=DEFAULT_PLATE,
        fix=dict(fix) if isinstance(fix, Mapping) else fix,
        taper=taper,
        min_wavelength=min_wavelength,
        max_wavelength=max_wavelength,
    )
    return summarise(Source(pair.topography, pair.topography, pair.y, pair.x, settings, paired=False), pair.notes)
