"""One window, from grids to a result."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex._keywords import with_keywords
from jaxflex._notes import warned, warnings_in
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import plane_model, spectrum_on
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.diagnostics import flexure_warnings, posterior_of
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import BandOptions, PlaneOptions, plane_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.methods.likelihood.unknowns import unknowns_of
from jaxflex.physics.model import single_field_model
from jaxflex.physics.spectra import MATERN
from jaxflex.prepare.checks import option_warnings
from jaxflex.prepare.margins import MarginOptions
from jaxflex.prepare.options import PlaceOptions, SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.survey import Survey
from jaxflex.results.result import Result
from jaxflex.run.priors import with_window_prior


class FitOptions(MarginOptions, PlaneOptions):
    """All that a fit to the user's grids can be told."""

    def without_margins(self, survey: Survey) -> bool:
        return self.excludes(self.chosen_load_model(survey.gravity_kind))


def run_fit(fit: LikelihoodFit, notes: tuple[str, ...]) -> Result:
    """Solve a problem, and bring its numbers out of JAX."""
    problem = fit.problem
    estimates = fit.estimates()
    is_real = problem.model.gravity_kind == "bouguer" and problem.question.load_model.is_calibrated
    is_real &= isinstance(problem.domain, Rectangle)
    if is_real and estimates.status == Status.CONVERGED and "te" in estimates.free and not warnings_in(notes):
        notes += warned(flexure_warnings(fit))
    units = {name: unit for name, unit in problem.model.units().items() if name in estimates.estimate}
    names = [*units, *(name for name in estimates.estimate if name not in units)]
    table = problem.model.parameters()
    shown = [index for index, label in enumerate(estimates.free) if label in units]
    return Result(
        estimate={name: float(estimates.estimate[name]) for name in names},
        stderr={name: float(estimates.stderr[name]) for name in names},
        status=Status(int(estimates.status)),
        log_likelihood=float(estimates.log_likelihood),
        free=tuple(estimates.free[index] for index in shown),
        fixed=tuple(label for name in problem.selection.fixed for label in table[name].labels(name) if label in units),
        band=problem.domain.band(),
        taper=problem.domain.taper_name(),
        notes=notes,
        _intervals={name: (float(estimates.interval(name)[0]), float(estimates.interval(name)[1])) for name in names},
        _correlation=np.asarray(estimates.correlation)[np.ix_(shown, shown)],
        _units=units,
        _unknowns=unknowns_of(fit),
        _posterior=None if estimates.status == Status.FAILED else posterior_of(fit),
        _fit=fit,
    )


def _with_band(options: PlaneOptions, pair: Pair, gravity_kind: str) -> PlaneOptions:
    """The options with the window's own default for the short end of the band."""
    if options.min_wavelength is not None:
        return options
    return dataclasses.replace(options, min_wavelength=pair.default_min_wavelength(gravity_kind, options.fix))


def window_problem(pair: Pair, gravity_kind: str, options: PlaneOptions, search: Search) -> Problem:
    """The problem of one window, on its own ground and with its own gaps."""
    options = _with_band(options, pair, gravity_kind)
    if options.taper == "mirror" and pair.left_out is not None:
        options = dataclasses.replace(options, taper=None)
    geometry = checked_geometry(pair.topography.shape, pair.spacing)
    model = plane_model(geometry, gravity_kind, pair.plate, pair.observation_height, options)
    model = model.with_load(pair.sediment_error())
    return plane_problem(model, geometry, ~np.isnan(pair.topography + pair.gravity), options, search)


def prepared_fit(
    topography: Any, gravity: Any, survey_options: SurveyOptions, place: PlaceOptions, options: FitOptions
) -> tuple[LikelihoodFit, tuple[str, ...]]:
    """The problem and the data that the arguments of `fit` give, and the steps that were taken."""
    return surveyed_fit(Survey(topography, gravity, survey_options, place.crop()), place, options)


def surveyed_fit(survey: Survey, place: PlaceOptions, options: FitOptions) -> tuple[LikelihoodFit, tuple[str, ...]]:
    """The same, from grids that are already aligned."""
    pair = survey.cut(place.center, place.window, place.region, options.without_margins(survey))
    options, notes = with_window_prior(options, survey, place)
    notes = pair.notes + notes + survey.lowland_notes(pair.topography) + warned(option_warnings(options, pair.spacing))
    problem = window_problem(pair, survey.gravity_kind, options, Search())
    notes += warned(problem.prior_warnings())
    if pair.proportional:
        raise InputError(
            "gravity is an exact multiple of the topography, so it says nothing about the plate: "
            "was the same grid given twice, or was the gravity computed from the topography?"
        )
    return LikelihoodFit(problem, (pair.topography, pair.gravity), pair.y, pair.x), notes


@with_keywords
def fit(
    topography: Any, gravity: Any, *, survey_options: SurveyOptions, place: PlaceOptions, options: FitOptions
) -> Result:
    """Estimate the elastic thickness and the loads of one window, in double precision.

    Args:
        topography: m. An array indexed [y, x], an xarray object or a path. NaN marks a missing cell.
        gravity: likewise, in mGal, or in m for `"moho-relief"`.

    Raises:
        InputError: for input that cannot be fitted. The message names the cause.

    Examples:
        >>> deep = jf.fit(topography, gravity, moho_depth=45e3, **grid)
        >>> low, high = deep.interval("te")  # m
    """
    return run_fit(*prepared_fit(topography, gravity, survey_options, place, options))


@with_keywords
def fit_matern(
    field: Any,
    *,
    spacing: float | tuple[float, float] | None = None,
    fix: Mapping[str, float] | None = None,
    band: BandOptions,
    place: PlaceOptions,
) -> Result:
    """Fit a Matern spectrum to one field of relief in m (Simons & Olhede 2013, appendix 9.6).

    Args:
        field: as the topography of `fit`.
        spacing: m, one number or (dy, dx). Needed for a grid without coordinates.
        fix: values of any of the parameters `load_variance`, `load_smoothness` and `load_range`.

    Examples:
        >>> relief = jf.fit_matern(topography, spacing=20e3)
        >>> correlation_range = relief.estimate["load_range"]  # m
    """
    # A survey aligns two grids, so it is given this one twice.
    survey = Survey(field, field, SurveyOptions(gravity_kind="moho-relief", spacing=spacing), place.crop())
    pair = survey.cut(place.center, place.window, place.region)
    options = PlaneOptions(fix=fix, **vars(band))
    notes = pair.notes + warned(option_warnings(options, pair.spacing))
    options = _with_band(options, pair, survey.gravity_kind)
    geometry = checked_geometry(pair.topography.shape, pair.spacing)
    model = single_field_model(spectrum_on(geometry, MATERN))
    problem = plane_problem(model, geometry, ~np.isnan(pair.topography), options, Search())
    return run_fit(LikelihoodFit(problem, (pair.topography,), pair.y, pair.x), notes)
