"""One window, from grids to a result."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxflex._errors import InputError
from jaxflex.inference.selection import names_of
from jaxflex.physics.loads import Load
from jaxflex.physics.model import MATERN
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.results.result import Result, summarise
from jaxflex.results.source import Source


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
        gravity_kind: `"bouguer"`, `"free-air"`, `"observed"` (with normal gravity in it) or `"moho-relief"`.
        spacing: m, one number or (dy, dx). Needed for grids without coordinates.
        ocean: whether heights below zero lie under sea water.
        moho_depth: m below sea level, in place of the plate's. A grid or a path gives the window its mean.
        crust_density: kg/m^3, likewise.
        ice_thickness: m, a grid or a path. The topography is then the surface of the ice.
        observation_height: m above sea level. By default the height that the gravity's grid states, or else 0.
        min_wavelength: m. By default 3.5 Moho depths, or what resampled grids resolve if that is longer.
        center: (x, y) of the window, in the topography's own coordinates, which may be longitude and latitude.
        window: its size in m, one number or (height, width).
        region: (west, east, south, north), in place of `center` and `window`.

    Raises:
        InputError: for input that cannot be fitted. The message names the cause.
    """
    survey = Survey(
        topography,
        gravity,
        SurveyOptions(
            gravity_kind=gravity_kind,
            spacing=spacing,
            plate=plate,
            observation_height=observation_height,
            ocean=ocean,
            moho_depth=moho_depth,
            crust_density=crust_density,
            ice_thickness=ice_thickness,
        ),
    )
    pair = survey.cut(center, window, region)
    settings = dict(
        spacing=pair.spacing,
        gravity_kind=survey.gravity_kind,
        plate=pair.plate,
        fix=dict(fix) if isinstance(fix, Mapping) else fix,
        free=names_of(free),
        bounds=dict(bounds) if isinstance(bounds, Mapping) else bounds,
        taper=taper,
        observation_height=pair.observation_height,
        min_wavelength=_shortest(min_wavelength, pair, survey.gravity_kind, fix),
        max_wavelength=max_wavelength,
        likelihood=likelihood,
        errors=errors,
        seed=seed,
        load=load,
        response=response,
    )
    source = Source(pair.topography, pair.gravity, pair.y, pair.x, settings)
    source.estimator  # noqa: B018  (Settings that no data could satisfy are refused first.)
    if pair.proportional:
        raise InputError(
            "gravity is an exact multiple of the topography, so it says nothing about the plate: "
            "was the same grid given twice, or was the gravity computed from the topography?"
        )
    return summarise(source, pair.notes)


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
    pair = Survey(field, field, SurveyOptions(spacing=spacing, gravity_kind="moho-relief")).cut(center, window, region)
    settings = dict(
        spacing=pair.spacing,
        gravity_kind="moho-relief",
        plate=DEFAULT_PLATE,
        fix=dict(fix) if isinstance(fix, Mapping) else fix,
        taper=taper,
        min_wavelength=_shortest(min_wavelength, pair, "moho-relief", None),
        max_wavelength=max_wavelength,
    )
    return summarise(Source(pair.topography, pair.topography, pair.y, pair.x, settings, paired=False), pair.notes)


def _shortest(given: float | None, pair: Pair, gravity_kind: str, fix: Mapping[str, float] | None) -> float | None:
    """The band's short end. None leaves it to the estimator, whose default is right unless grids were resampled."""
    return pair.default_min_wavelength(gravity_kind, fix) if given is None and pair.resolved_wavelength else given
