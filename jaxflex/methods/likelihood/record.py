"""A problem as plain data for a file, and the problem rebuilt from that."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxflex._errors import InputError
from jaxflex._keywords import group_from
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import plane_model, spectrum_on
from jaxflex.methods.likelihood.errors import Bootstrap
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.options import PlaneOptions, SphereOptions, plane_problem, sphere_problem
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.models.histories import Histories
from jaxflex.physics.bodies import Body
from jaxflex.physics.loads import ExtraLoad
from jaxflex.physics.model import single_field_model
from jaxflex.physics.plate import Plate, ThinPlate
from jaxflex.physics.sediments import SedimentError
from jaxflex.physics.spectra import MATERN, Matern


def settings_of(problem: Problem) -> dict[str, Any]:
    """The keywords of a problem, with each free parameter's bounds and prior. The user's own code has no record."""
    question = problem.question
    model = question.physics
    keywords = {
        "gravity_kind": model.gravity_kind,
        **problem.model_keywords(),
        "plate": dataclasses.asdict(model.plate),
        "observation_height": model.observation_height,
        "erosion": problem.erosion,
        "histories": question.histories and question.histories.table(),
        "all_rows": question.all_rows,
        "likelihood": "whittle" if question.basis is None else "exact",
        "errors": question.errors.name,
        "seed": int(question.errors.seed) if isinstance(question.errors, Bootstrap) else 0,
        "beliefs": {name: (each.lower, each.upper, *rest) for name, (each, *rest) in problem.beliefs().items()},
        **problem.selection.keywords(),
        **problem.domain.keywords(model),
    }
    if isinstance(model.loads[-1], SedimentError):
        keywords["sediment_spectrum"] = vars(model.loads[-1])
    # The library's own spectrum and plate are the defaults, so they need no record.
    record = {name: value for name, value in keywords.items() if type(value) not in (Matern, ThinPlate)}
    if any(map(callable, record.values())) or any(isinstance(load, ExtraLoad) for load in model.loads):
        raise InputError(
            "a result with your own load, response or window holds code, so it cannot be saved: store its to_dict()"
        )
    return record


def problem_from(record: Mapping[str, Any], fields: Sequence[np.ndarray], widening: float) -> Problem:
    """Rebuild a stored problem for some fields, whose gaps are its mask, whatever the current defaults are.

    Version 1 knew only the Matern model. Version 2 kept no default priors, and had today's. It fitted and
    tested every row of the band.
    Before version 4 there was no mantle, and a map of sediments was exact.
    """
    problem = _with_defaults(record, fields)
    load_model = problem.question.load_model
    return problem.but(
        load_model=dataclasses.replace(load_model, widening=widening, recorded=record.get("beliefs", {})),
        histories=Histories.of(record["histories"]) if record.get("histories") else None,
        all_rows=record.get("all_rows", "beliefs" not in record),
    )


def _with_defaults(record: Mapping[str, Any], fields: Sequence[np.ndarray]) -> Problem:
    keywords = {"load_model": "matern", "mantle_support": "none", **record, "plate": Plate(**record["plate"])}
    if "body" in keywords:
        options = group_from(SphereOptions, keywords)
        return centred(
            sphere_problem(Body(**keywords["body"]), keywords["lmax"], options, Search()), keywords["center"]
        )
    geometry = checked_geometry(fields[0].shape, keywords["spacing"])
    plane = group_from(PlaneOptions, keywords)
    if len(fields) == 1:
        model = single_field_model(spectrum_on(geometry, MATERN))
    else:
        model = plane_model(
            geometry, keywords["gravity_kind"], keywords["plate"], keywords["observation_height"], plane
        )
    if spectrum := record.get("sediment_spectrum"):
        model = model.with_load(SedimentError(**{name: np.array(values) for name, values in spectrum.items()}))
    return plane_problem(model, geometry, ~np.isnan(fields).any(axis=0), plane, Search())
