"""Fits and maps on a sphere, from shape and gravity as they are published."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords, group_from, names_in, with_keywords
from jaxflex.domains.sphere.cap import CapOptions
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import SelectionOptions, SphereOptions, sphere_problem
from jaxflex.methods.likelihood.problem import Search
from jaxflex.physics.bodies import Body
from jaxflex.physics.loads import BuriedLoad
from jaxflex.physics.plate import Plate
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.results.result import Result
from jaxflex.run.checkpoint import resumed_load_model
from jaxflex.run.fit import run_fit
from jaxflex.run.maps.centers import on_sphere
from jaxflex.run.maps.likelihood import TOLERANCE
from jaxflex.run.maps.options import RunOptions
from jaxflex.run.maps.runner import run_plan
from jaxflex.run.maps.sphere import plan_caps

FILTER_DEGREE = 70.0


class BodyOptions(Keywords):
    """What the two global fields hold.

    Args:
        body: a `Body`, or the name of a preset.
        gravity_kind: what `gravity` holds. Published coefficients of the potential are `"observed"`.
        lmax: by default as high as both fields go, up to 100.
        plate: the body's own by default.
        topography_unit: of a table of shape, if it is not m.
    """

    body: Body | str
    gravity_kind: str = "observed"
    lmax: int | None = None
    plate: Plate | None = None
    topography_unit: str | None = None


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
    """The model.

    Args:
        load: `"chordal"` or `"legendre"`, the two Matern spectra.
        extra_loads: further buried loads, as instances of `jaxflex.physics.BuriedLoad`.
    """

    load: str = "chordal"
    extra_loads: Sequence[BuriedLoad] = ()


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


@with_keywords
def fit(
    topography: Any,
    gravity: Any,
    *,
    center: tuple[float, float],
    body_options: BodyOptions,
    cap_options: CapOptions,
    field_options: SecondFieldOptions,
    shell_options: ShellFitOptions,
) -> Result:
    """Estimate the elastic thickness in one spherical cap.

    Args:
        topography: the shape, as a file of coefficients or a global grid, a pyshtools object, an array, or a
            published model's name.
        gravity: likewise.
        center: (longitude, latitude) in degrees.
    """
    survey = GlobalSurvey(topography, gravity, **vars(body_options))
    fields, described = _fields(survey, field_options)
    if np.shape(center) != (2,):
        raise InputError(f"center must be (longitude, latitude) in degrees, not {center!r}")
    options = group_from(SphereOptions, described | vars(cap_options) | vars(shell_options))
    problem = sphere_problem(survey.body, survey.lmax, options, Search())
    problem = centred(problem, [as_scalar(each, "center") for each in center])
    # A result holds each field as one grid: the cosine coefficients above the sine coefficients.
    grids = tuple(np.concatenate(field) for field in fields)
    degrees = np.arange(survey.lmax + 1.0)
    return run_fit(LikelihoodFit(problem, grids, np.r_[degrees, degrees], degrees), survey.notes)


@with_keywords
def map(
    topography: Any,
    gravity: Any,
    *,
    step: float = 4.0,
    region: tuple[float, float, float, float] | None = None,
    body_options: BodyOptions,
    cap_options: CapOptions,
    field_options: SecondFieldOptions,
    run_options: RunOptions,
    **settings: Any,
) -> xr.Dataset:
    """Map every parameter by moving a cap. The dataset is like that of `jaxflex.map`, and the fields those of `fit`.

    Args:
        step: between centres, in degrees.
        region: (west, east, south, north) in degrees; the whole body by default.
        **settings: `load_model`, `fix`, `free`, `bounds`, `priors`, `load` and `extra_loads`, as in `fit`.
    """
    for name in settings:
        choose("a setting", name, names_in(ShellFitOptions))
    centers = on_sphere(step, region)
    survey = GlobalSurvey(topography, gravity, **vars(body_options))
    fields, described = _fields(survey, field_options)
    settings |= described | vars(cap_options)
    settings["load_model"] = resumed_load_model(run_options.checkpoint, settings.get("load_model"))
    problem = sphere_problem(survey.body, survey.lmax, group_from(SphereOptions, settings), Search(TOLERANCE, ("te",)))

    settings |= {"body": dataclasses.asdict(survey.body), "step": step, "region": region, "fields": fields}
    settings |= {"load_model": problem.model.load_model, "priors": settings.get("priors") or None}
    dataset = run_plan(plan_caps(problem, fields, centers, survey.notes), settings, run_options)
    dataset["status"] = dataset["status"].astype(np.int8)  # Every cap has one, so none is NaN.
    return dataset.assign_attrs(title=f"Elastic thickness of {survey.body.name}")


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

    Args:
        filter_degree: where the filter on Moho relief is 1/2.
        minimum_thickness: m. It anchors the inversion, in place of the plate's mean `moho_depth`.
        step: between nodes, in degrees.
    """
    survey = GlobalSurvey(topography, gravity, **vars(body_options))
    return survey.crustal_thickness(filter_degree, minimum_thickness, step)
