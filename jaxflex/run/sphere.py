"""Fits and maps on a sphere, from shape and gravity as they are published."""

import dataclasses
import functools
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar, cast, double_precision
from jaxflex._errors import InputError, choose
from jaxflex.inference.selection import names_of
from jaxflex.methods.likelihood.sphere_estimator import CHUNK, Estimator
from jaxflex.physics.bodies import Body
from jaxflex.physics.plate import Plate
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.results.result import Result, summarise
from jaxflex.results.shell import ShellSource
from jaxflex.results.source import reported_units
from jaxflex.run.checkpoint import Checkpoint, Chunk, plain
from jaxflex.run.chunks import Job, run
from jaxflex.run.devices import lanes, spread
from jaxflex.run.maps.centers import MOST_CENTERS, checked_region
from jaxflex.run.summary import STATUS_FLAGS, as_chunk, map_layers

FILTER_DEGREE = 70.0


def fit(
    topography: Any,
    gravity: Any,
    *,
    body: Body | str,
    center: tuple[float, float],
    cap: float = 15.0,
    tapers: int = 1,
    gravity_kind: str = "observed",
    second_field: str | None = None,
    lmax: int | None = None,
    plate: Plate | None = None,
    topography_unit: str | None = None,
    filter_degree: float | None = None,
    minimum_thickness: float | None = None,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_degree: int | None = None,
    max_degree: int | None = None,
    load: str = "chordal",
) -> Result:
    """Estimate the elastic thickness in one spherical cap. Arguments not described here are those of `Estimator`.

    Args:
        topography: the shape, as a file of coefficients or a global grid, a pyshtools object, an array, or a
            published model's name.
        gravity: likewise.
        center: (longitude, latitude) in degrees.
        gravity_kind: what `gravity` holds. Published coefficients of the potential are `"observed"`.
        second_field: what is fitted: the `"bouguer"` anomaly, or `"moho-relief"` inverted from it as by Thor (2016).
            The default is the first, unless `gravity` is Moho relief already.
        lmax: by default as high as both fields go, up to 100.
        topography_unit: of a table of shape, if it is not m.
        filter_degree: where the filter on Moho relief is 1/2; 70 by default when the Moho is inverted here.
        minimum_thickness: m. It anchors that inversion, in place of the plate's mean `moho_depth`.
    """
    planet = GlobalSurvey(
        topography,
        gravity,
        body=body,
        gravity_kind=gravity_kind,
        lmax=lmax,
        plate=plate,
        topography_unit=topography_unit,
    )
    fields, settings, notes = _prepared(planet, gravity_kind, second_field, filter_degree, minimum_thickness)
    if np.shape(center) != (2,):
        raise InputError(f"center must be (longitude, latitude) in degrees, not {center!r}")
    settings |= {"cap": cap, "tapers": tapers, "min_degree": min_degree, "max_degree": max_degree, "load": load}
    settings |= {"fix": fix and dict(fix), "free": names_of(free), "bounds": bounds and dict(bounds)}
    settings |= {"body": dataclasses.asdict(planet.body), "center": [as_scalar(each, "center") for each in center]}
    degrees = np.arange(planet.lmax + 1.0)
    first, second = (np.concatenate(field) for field in fields)
    return summarise(ShellSource(first, second, np.r_[degrees, degrees], degrees, settings), notes)


def _prepared(
    planet: GlobalSurvey,
    gravity_kind: str,
    second_field: str | None,
    filter_degree: float | None,
    minimum_thickness: float | None,
) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, Any], tuple[str, ...]]:
    """The two fields to fit, the estimator's arguments that describe them, and the steps taken."""
    kind = second_field or ("moho-relief" if gravity_kind == "moho-relief" else "bouguer")
    choose("second_field", kind, ("bouguer", "moho-relief"))
    plate = planet.plate
    if kind == "bouguer":
        if minimum_thickness is not None:
            raise InputError("minimum_thickness anchors a Moho inversion, so it needs second_field 'moho-relief'")
        second = planet.bouguer()
    else:
        if gravity_kind != "moho-relief" and filter_degree is None:
            filter_degree = FILTER_DEGREE
        second, depth = planet.moho(filter_degree, minimum_thickness)
        plate = Plate(**vars(plate) | {"moho_depth": depth})
    settings = {"lmax": planet.lmax, "gravity_kind": kind, "plate": plate, "filter_degree": filter_degree}
    return (planet.topography, second), settings, planet.notes


def _fit_centers(shared: tuple[Estimator, jax.Array, jax.Array], centers: jax.Array) -> dict[str, jax.Array]:
    estimator, topography, gravity = shared
    return as_chunk(jax.vmap(functools.partial(estimator, topography, gravity))(centers))


def _axes(step: float, region: Any) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes of the middles of cells that tile the region."""
    west, east, south, north = (0, 360, -90, 90) if region is None else checked_region(region, True)
    if not 0 < step <= 180 or south < -90 or north > 90:
        raise InputError("step is in degrees, between 0 and 180, and latitudes lie between -90 and 90")
    rows, columns = (max(round(side / step), 1) for side in (north - south, min(east - west, 360)))
    if rows * columns > MOST_CENTERS:
        raise InputError(f"a map holds up to {MOST_CENTERS:,} centres: take a longer step or a smaller region")
    y, x = (
        middle + step * (np.arange(n) - (n - 1) / 2)
        for middle, n in (((south + north) / 2, rows), ((west + east) / 2, columns))
    )
    return y, x


def map(
    topography: Any,
    gravity: Any,
    *,
    body: Body | str,
    step: float = 4.0,
    region: tuple[float, float, float, float] | None = None,
    cap: float = 15.0,
    tapers: int = 1,
    gravity_kind: str = "observed",
    second_field: str | None = None,
    lmax: int | None = None,
    plate: Plate | None = None,
    topography_unit: str | None = None,
    filter_degree: float | None = None,
    minimum_thickness: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Map every parameter by moving a cap. The dataset is like that of `jaxflex.map`, and the arguments those of `fit`.

    Args:
        step: between centres, in degrees.
        region: (west, east, south, north) in degrees; the whole body by default.
        checkpoint: a folder for finished windows.
        progress: whether to show a bar.
        **settings: `fix`, `free`, `bounds`, `min_degree`, `max_degree` and `load`.
    """
    for name in settings:
        choose("a setting", name, ("fix", "free", "bounds", "min_degree", "max_degree", "load"))
    y, x = _axes(as_scalar(step, "step"), region)
    planet = GlobalSurvey(
        topography,
        gravity,
        body=body,
        gravity_kind=gravity_kind,
        lmax=lmax,
        plate=plate,
        topography_unit=topography_unit,
    )
    fields, described, notes = _prepared(planet, gravity_kind, second_field, filter_degree, minimum_thickness)
    settings |= described | {"cap": cap, "tapers": tapers}
    estimator = Estimator(planet.body, profile="te", tolerance=0.01, **settings)
    centers = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    def compute(indices: np.ndarray) -> Chunk:
        with double_precision():
            return spread(_fit_centers, *cast(((estimator, *fields), centers[indices]), jnp.result_type(float)))

    record = plain(
        {**settings, "body": dataclasses.asdict(planet.body), "step": step, "region": region, "fields": fields}
    )
    job = Job(len(centers), 4 * CHUNK * lanes(), compute)
    (found,) = run([job], None if checkpoint is None else Checkpoint(checkpoint, record), progress, "window")
    variables = {
        name: (
            ("lat", "lon"),
            values.reshape(y.size, x.size),
            STATUS_FLAGS if name == "status" else {"units": unit or "1"},
        )
        for name, (values, unit) in map_layers(found, reported_units(estimator._model)).items()
    }
    axes = {"lat": ("lat", y, {"units": "degrees_north"}), "lon": ("lon", x, {"units": "degrees_east"})}
    about = {"Conventions": "CF-1.8", "title": f"Elastic thickness of {planet.body.name}", "jaxflex_content": "map"}
    return xr.Dataset(variables, axes, about | {"settings": json.dumps(record), "history": "\n".join(notes)})


def crustal_thickness(
    topography: Any,
    gravity: Any,
    *,
    body: Body | str,
    gravity_kind: str = "observed",
    lmax: int | None = None,
    plate: Plate | None = None,
    topography_unit: str | None = None,
    filter_degree: float = FILTER_DEGREE,
    minimum_thickness: float | None = None,
    step: float = 1.0,
) -> xr.DataArray:
    """A map of crustal thickness in m (Wieczorek & Phillips 1998). The arguments are those of `fit` and `map`."""
    planet = GlobalSurvey(
        topography,
        gravity,
        body=body,
        gravity_kind=gravity_kind,
        lmax=lmax,
        plate=plate,
        topography_unit=topography_unit,
    )
    return planet.crustal_thickness(filter_degree, minimum_thickness, step)
