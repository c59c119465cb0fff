"""`jaxflex.anisotropy`: from grids to a test for a weak direction, and that test as the arrays of a map or a study."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex._keywords import with_keywords
from jaxflex._linalg import one_thread_each
from jaxflex._notes import warned
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions
from jaxflex.inference.anisotropy import LEVEL, OrthotropicPeak
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.physics.anisotropy import ELLIPSES, Orthotropic
from jaxflex.prepare.layout import Orientation
from jaxflex.prepare.margins import margin_of
from jaxflex.prepare.options import PlaceOptions, SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.results.anisotropy import UNITS, AnisotropyResult
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.fit import FitOptions, surveyed_fit
from jaxflex.run.summary import COLUMNS

Options = TypeVar("Options", bound=PhysicsOptions)
KEPT_MARGIN = (
    "a continental margin that was not left out, and most of those pass for a weak direction: state the sea with "
    'ocean or equivalent_rock and use margins="exclude", or move the window'
)


def orthotropic(options: Options) -> Options:
    """The same options for a plate that may have a weak direction."""
    return dataclasses.replace(options, response=Orthotropic(options.response))


def tested(fit: LikelihoodFit | None, orientation: Orientation | None = None) -> dict[str, Any]:
    """The `COLUMNS` of each quantity, the p-value and the status. A window with no fit has NaN throughout."""
    found: dict[str, Any] = {name: np.full(len(COLUMNS), np.nan) for name in UNITS}
    if fit is None:
        return found | {"p_value": np.nan, "status": np.nan}
    peak = fit.posterior
    assert isinstance(peak, OrthotropicPeak)
    if peak.failed():
        return found | {"p_value": np.nan, "status": Status.FAILED}
    with double_precision():
        estimates = fit.estimates(LEVEL)
    found["te"] = np.array([estimates.te, estimates.stderr["te"], *estimates.interval("te")])
    azimuth, handedness = orientation or (0.0, 1)
    for name, ellipse in ELLIPSES.items():
        found[ellipse.ratio], (angle, error, *ends) = peak.polar(name)
        direction = (azimuth + handedness * angle) % 180
        found[ellipse.direction] = np.r_[direction, error, np.sort(direction + handedness * (np.array(ends) - angle))]
    return found | {"p_value": peak.p_value(), "status": int(estimates.status)}


def keeps_margin(fit: LikelihoodFit | None, survey: Survey) -> bool:
    """Whether the cells that are fitted span a margin. That can be told only of heights that count from sea level."""
    if fit is None or not (survey.holds_sea or survey.geographic):
        return False
    assert isinstance(fit.problem.domain, Rectangle)
    # Filled from their nearest cells, the gaps would spread a few deep cells into a sea.
    heights = np.nan_to_num(fit.fields[0], nan=np.nanmedian(fit.fields[0]))
    return bool(margin_of(heights, fit.problem.domain.geometry.spacing).notes)


def stacked(tests: Iterable[dict[str, Any]]) -> Chunk:
    rows = list(tests)
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


@with_keywords
def anisotropy(
    topography: Any, gravity: Any, *, survey_options: SurveyOptions, place: PlaceOptions, options: FitOptions
) -> AnisotropyResult:
    """Test whether the plate in one window is weaker in one direction, allowing for the grain of its loads.

    The keywords are those of `fit`. The test has its own window and errors, so `taper`, `likelihood` and `errors` must
    keep their defaults, and `erosion` cannot be `"unknown"`.

    Args:
        topography: m. An array indexed [y, x], an xarray object or a path. NaN marks a missing cell.
        gravity: likewise, in mGal, or in m for `"moho-relief"`.

    Raises:
        InputError: for input that cannot be fitted. The message names the cause.

    Examples:
        >>> test = jf.anisotropy(topography, gravity, **grid)
        >>> upper_limit = test.interval("ratio")[1]
    """
    survey = Survey(topography, gravity, survey_options, place.crop())
    orientation = survey.orientation(place.center, place.window, place.region)
    with one_thread_each():
        fit, notes = surveyed_fit(survey, place, orthotropic(options))
        found = tested(fit, orientation)
    if keeps_margin(fit, survey):
        notes += warned([f"the window holds {KEPT_MARGIN}"])
    return AnisotropyResult(
        estimate={name: float(found[name][0]) for name in UNITS},
        p_value=float(found["p_value"]),
        status=Status(found["status"]),
        true_north=orientation is not None,
        band=fit.problem.domain.band(),
        notes=notes,
        _intervals={name: (float(found[name][2]), float(found[name][3])) for name in UNITS},
        _settings=tuple(fit.problem.lines()),
    )
