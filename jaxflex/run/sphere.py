"""Fits and maps on a sphere, from shape and gravity as they are published."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords, Unstated, UnstatedFloat, UnstatedInt, group_from, names_in, with_keywords
from jaxflex._notes import warned
from jaxflex.domains.sphere.cap import WIDEST_CAP, CapOptions, SphericalCap, spherical_cap, suited_window
from jaxflex.domains.sphere.relief import evaluate, resized
from jaxflex.inference.status import Status
from jaxflex.io import backdrop
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import SphereOptions, sphere_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.selection import SelectionOptions
from jaxflex.physics.bodies import Body
from jaxflex.physics.loads import BuriedLoad
from jaxflex.physics.plate import Plate
from jaxflex.prepare.checks import option_warnings
from jaxflex.prepare.global_survey import LEAST_DEFAULT_DEGREE, GlobalSurvey
from jaxflex.results.comparison import Comparison
from jaxflex.results.result import Result, record_of
from jaxflex.run.checkpoint import resumed_model
from jaxflex.run.compare import compare
from jaxflex.run.fit import run_fit
from jaxflex.run.maps.centers import on_sphere
from jaxflex.run.maps.options import RunOptions
from jaxflex.run.maps.runner import run_plan
from jaxflex.run.maps.sphere import plan_caps

FILTER_DEGREE = 70.0
WIDER = (1.5, 2.0, 3.0)
"""If a cap leaves Te unresolved, the fit is tried again with its radius multiplied by each of these."""


class BodyOptions(Keywords):
    """The keywords that describe the body, and its global topography and gravity.

    Args:
        body: a `Body`, or the name of a preset.
        gravity_kind: what `gravity` holds. Published coefficients of the potential are `"observed"`,
            unless they are those of a `"bouguer"` anomaly.
        lmax: by default as high as both fields go, up to 100. Under the flexible model it also stops where the
            errors that the gravity's file states reach half of the field.
        plate: the body's own by default.
        topography_unit: the unit of a table of shape, if it is not m.
    """

    body: Body | str
    gravity_kind: str = "observed"
    lmax: int | None = None
    plate: Plate | None = None
    topography_unit: str | None = None


class WindowOptions(CapOptions):
    """The keywords of the spherical cap and its band. Their defaults are chosen from the data.

    Args:
        cap: the angular radius of the window, in degrees. Unless it is given, the flexible model takes 1800 / `lmax`.
        tapers: the number of tapers. Unless it is given, the flexible model takes the most of 1, 3 and 6 that suit cap
            and `lmax`.
    """

    cap: float = UnstatedFloat(CapOptions.cap)
    tapers: int = UnstatedInt(CapOptions.tapers)


class SecondFieldOptions(Keywords):
    """The field that is fitted beside the topography.

    Args:
        second_field: what is fitted: the `"bouguer"` anomaly, or `"moho-relief"` inverted from it as by Thor (2016).
            The default is the first, unless `gravity` is Moho relief already.
        filter_degree: where the filter on Moho relief is 1/2; 70 by default when the Moho is inverted here.
        minimum_thickness: m. It anchors that inversion, in place of the plate's mean `moho_depth`.
    """

    second_field: str | None = None
    filter_degree: float | None = None
    minimum_thickness: float | None = None


class ShellFitOptions(SelectionOptions):
    """The keywords of the model on a sphere.

    Args:
        load: `"chordal"` or `"legendre"`, the two Matern spectra.
        extra_loads: further buried loads, as instances of `jaxflex.physics.BuriedLoad`.
        self_gravitation: whether loads weigh less for the geoid that they raise. By default they do under the flexible
            model.
        erosion: as on the plane.
    """

    load: str = "chordal"
    extra_loads: Sequence[BuriedLoad] = ()
    self_gravitation: bool | None = None
    erosion: str | float = "none"


def _fields(survey: GlobalSurvey, options: SecondFieldOptions) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, Any]]:
    """The coefficients of the two fields to fit, and the estimator's arguments that describe them."""
    given_moho = survey.gravity_kind == "moho-relief"
    kind = options.second_field or ("moho-relief" if given_moho else "bouguer")
    choose("second_field", kind, ("bouguer", "moho-relief"))
    plate = survey.plate
    filter_degree = options.filter_degree
    if kind == "bouguer":
        if options.minimum_thickness is not None:
            raise InputError("minimum_thickness anchors a Moho inversion, so it needs second_field 'moho-relief'")
        second = survey.bouguer()
    else:
        if filter_degree is None and not given_moho:
            filter_degree = FILTER_DEGREE
        second, moho_depth = survey.moho(filter_degree, options.minimum_thickness)
        plate = Plate(**vars(plate) | {"moho_depth": moho_depth})
    described = {"lmax": survey.lmax, "gravity_kind": kind, "plate": plate, "filter_degree": filter_degree}
    return (survey.topography, second), described


class _Posed(NamedTuple):
    """A problem before its cap is centred, with its data, its keywords and notes on the preparation."""

    problem: Problem
    fields: tuple[np.ndarray, np.ndarray]
    settings: dict[str, Any]
    notes: tuple[str, ...]


def _suited(survey: GlobalSurvey, lmax: int, window: CapOptions) -> dict[str, Any]:
    """The keywords that the flexible model takes from the data, for one highest degree."""
    cap = None if isinstance(window.cap, Unstated) else window.cap
    tapers = None if isinstance(window.tapers, Unstated) else window.tapers
    if window.min_degree is not None or window.max_degree is not None:
        # A band belongs to the bandwidth of one window, so that window stays.
        cap, tapers = window.cap, window.tapers
    cap, tapers = suited_window(lmax, cap, tapers)
    errors = None if survey.gravity_errors is None else survey.gravity_errors[: lmax + 1]
    return {"lmax": lmax, "cap": cap, "tapers": tapers, "gravity_errors": errors}


def _default_lmax(survey: GlobalSurvey, window: CapOptions) -> int:
    """The default highest degree: the last at which gravity is resolved, unless the caller's window needs more."""
    lmax = min(max(survey.resolved_degree, LEAST_DEFAULT_DEGREE), survey.lmax)
    try:
        spherical_cap(survey.body, lmax, group_from(CapOptions, vars(window) | _suited(survey, lmax, window)))
    except InputError:
        return survey.lmax
    return lmax


def _posed(
    grids: tuple[Any, Any],
    body_options: BodyOptions,
    window: CapOptions,
    field_options: SecondFieldOptions,
    settings: dict[str, Any],
    search: Search,
) -> _Posed:
    survey = GlobalSurvey(*grids, **vars(body_options))
    fields, described = _fields(survey, field_options)
    settings = settings | described | vars(window)
    notes = survey.notes
    if group_from(SphereOptions, settings).chosen_load_model(described["gravity_kind"]) == "flexible":
        lmax = survey.lmax if body_options.lmax else _default_lmax(survey, window)
        settings |= _suited(survey, lmax, window)
        fields = resized(fields[0], lmax), resized(fields[1], lmax)
        if described["gravity_kind"] == "moho-relief":
            settings["gravity_errors"] = None
        if settings["gravity_errors"] is not None:
            notes += (_note_on_errors(survey, lmax),)
    problem = sphere_problem(survey.body, settings["lmax"], group_from(SphereOptions, settings), search)
    notes += warned(problem.prior_warnings())
    return _Posed(problem, fields, settings | {"body": dataclasses.asdict(survey.body)}, notes)


def _note_on_errors(survey: GlobalSurvey, lmax: int) -> str:
    note = f"fitted to degree {lmax}, with the gravity's own errors as noise"
    if survey.resolved_degree == survey.lmax:
        return note
    return f"{note}; over the whole body they reach half of the field above degree {survey.resolved_degree}"


def _prepared_fit(
    topography: Any,
    gravity: Any,
    *,
    center: tuple[float, float],
    body_options: BodyOptions,
    window: WindowOptions,
    field_options: SecondFieldOptions,
    shell_options: ShellFitOptions,
) -> tuple[LikelihoodFit, tuple[str, ...]]:
    """The problem and the data that the arguments of `fit` give, and the steps that were taken."""
    if np.shape(center) != (2,):
        raise InputError(f"center must be (longitude, latitude) in degrees, not {center!r}")
    posed = _posed((topography, gravity), body_options, window, field_options, vars(shell_options), Search())
    problem = centred(posed.problem, [as_scalar(each, "center") for each in center])
    # A result holds each field as one grid: the cosine coefficients above the sine coefficients.
    grids = tuple(np.concatenate(field) for field in posed.fields)
    degrees = np.arange(posed.settings["lmax"] + 1.0)
    notes = posed.notes + warned(option_warnings(shell_options))
    return LikelihoodFit(problem, grids, np.r_[degrees, degrees], degrees), notes


def _resolving_cap(fit: LikelihoodFit, window: CapOptions) -> float | None:
    """The least of some wider caps, about the same centre and with as many tapers, in which Te is resolved."""
    domain = fit.problem.domain
    assert isinstance(domain, SphericalCap)
    for cap in sorted({min(round(factor * float(domain.cap)), WIDEST_CAP) for factor in WIDER}):
        if cap > domain.cap:
            options = CapOptions(**vars(window) | {"cap": cap, "tapers": len(domain.window.grids)})
            wider = spherical_cap(domain.body, domain.lmax, options).centred(domain.center)
            if fit.posing(fit.problem.but(domain=wider)).estimates().status == Status.CONVERGED:
                return float(cap)
    return None


@with_keywords
def fit(
    topography: Any,
    gravity: Any,
    *,
    center: tuple[float, float],
    body_options: BodyOptions,
    window: WindowOptions,
    field_options: SecondFieldOptions,
    shell_options: ShellFitOptions,
) -> Result:
    """Estimate the elastic thickness, in m, of a thin shell in one spherical cap (Thor 2016).

    Args:
        topography: the shape, as a file of coefficients or a global grid, a pyshtools object, an array, or a
            published model's name.
        gravity: the gravity field, in any of the same forms.
        center: (longitude, latitude) in degrees.

    Examples:
        With the `mars` of the example of `simulate`:

        >>> given = dict(body="mars", gravity_kind="bouguer", cap=30)
        >>> found = jf.sphere.fit(mars.topography, mars.gravity, center=(0, 0), **given)
    """
    prepared, notes = _prepared_fit(
        topography,
        gravity,
        center=center,
        body_options=body_options,
        window=window,
        field_options=field_options,
        shell_options=shell_options,
    )
    result = run_fit(prepared, notes)
    if result.status != Status.UNRESOLVED:
        return result
    unknowns = {**record_of(result)["unknowns"], "resolving_cap": _resolving_cap(prepared, window)}
    return dataclasses.replace(result, _unknowns=unknowns)


def compare_models(
    topography: Any,
    gravity: Any,
    *,
    models: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Comparison:
    """Fit several models in one cap, with the same degrees, gravity errors and shell.

    Args:
        topography: as for `fit`.
        gravity: as for `fit`.
        models: as for `jaxflex.compare_models`, with `"load-density"` in place of `"gravity-noise"`.
        **settings: the other arguments of `fit`.

    Examples:
        With the `mars` of the example of `simulate`:

        >>> given = dict(body="mars", gravity_kind="bouguer", cap=30, center=(0, 0))
        >>> comparison = jf.sphere.compare_models(mars.topography, mars.gravity, models=["matern"], **given)
    """
    base, notes = with_keywords(_prepared_fit)(topography, gravity, **settings)
    shared = group_from(SphereOptions, settings | {"gravity_kind": base.problem.model.gravity_kind})
    return compare(base, notes, shared, models)


@with_keywords
def map(
    topography: Any,
    gravity: Any,
    *,
    step: float = 4.0,
    region: tuple[float, float, float, float] | None = None,
    body_options: BodyOptions,
    window: WindowOptions,
    field_options: SecondFieldOptions,
    run_options: RunOptions,
    **settings: Any,
) -> xr.Dataset:
    """Map every parameter by moving a cap. The dataset is like that of `jaxflex.map`, and the fields those of `fit`.

    Args:
        step: between centres, in degrees.
        region: (west, east, south, north) in degrees; the whole body by default.
        **settings: `load_model`, `mantle_support`, `fix`, `free`, `bounds`, `priors`, `load`, `extra_loads`,
            `erosion` and `self_gravitation`, as in `fit`.

    Examples:
        With the `mars` of the example of `simulate`:

        >>> given = dict(body="mars", gravity_kind="bouguer", cap=30, load_model="matern")
        >>> mapped = jf.sphere.map(mars.topography, mars.gravity, step=30, region=(0, 60, 0, 30), **given)
    """
    for name in settings:
        choose("a setting", name, names_in(ShellFitOptions))
    centers = on_sphere(step, region)
    settings |= resumed_model(run_options.checkpoint, settings)
    posed = _posed((topography, gravity), body_options, window, field_options, settings, Search(profile=("te",)))
    notes = posed.notes + warned(option_warnings(group_from(ShellFitOptions, settings)))

    settings = posed.settings | {"step": step, "region": region, "fields": posed.fields}
    settings |= posed.problem.model_keywords() | {"priors": settings.get("priors") or None}
    dataset = run_plan(plan_caps(posed.problem, posed.fields, centers, notes), settings, run_options)
    dataset["status"] = dataset["status"].astype(np.int8)  # Every cap has one, so none is NaN.
    return dataset.assign_attrs(title=f"Elastic thickness of {settings['body']['name']}", backdrop=_relief(posed))


def _relief(posed: _Posed) -> str:
    """The topography without the body's flattening, for shading."""
    lon = np.arange(0.5, 360)
    lat = np.arange(-89.5, 90)
    coefficients = posed.fields[0].copy()
    coefficients[0, 2, 0] = 0
    heights = xr.DataArray(evaluate(coefficients, lat, lon), {"lat": lat, "lon": lon})
    return backdrop.packed(heights, max(float(abs(heights).max()), 1.0) / 127)


@with_keywords
def crustal_thickness(
    topography: Any,
    gravity: Any,
    *,
    body_options: BodyOptions,
    filter_degree: float = FILTER_DEGREE,
    minimum_thickness: float | None = None,
    step: float = 1.0,
) -> xr.DataArray:
    """A map of crustal thickness in m (Wieczorek & Phillips 1998). The fields are those of `fit`.

    The Moho relief is the downward-continued Bouguer anomaly, filtered and iterated for finite amplitude (Thor 2016,
    eqs 3.29 and 3.30). The thickness is the surface less the Moho.

    Args:
        filter_degree: where the filter on Moho relief is 1/2.
        minimum_thickness: m. It anchors the inversion, in place of the plate's mean `moho_depth`.
        step: between nodes, in degrees.

    Examples:
        With the `mars` of the example of `simulate`:

        >>> thickness = jf.sphere.crustal_thickness(mars.topography, mars.gravity, body="mars", gravity_kind="bouguer")
    """
    survey = GlobalSurvey(topography, gravity, **vars(body_options))
    return survey.crustal_thickness(filter_degree, minimum_thickness, step)
