"""One combination of a study, read back from its Dataset: the draws, the truth and the settings."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.estimator import Estimator
from jaxflex.physics.model import flexure_model
from jaxflex.physics.plate import Plate
from jaxflex.plot.style import drawn_unit

FEWEST_DRAWS = 3


class Case(NamedTuple):
    """One combination of true values, shape and fitted model."""

    draws: xr.Dataset
    """The draws that did not fail."""
    free: list[str]
    truth: dict[str, float]
    simulator_settings: dict[str, Any]
    estimator_settings: dict[str, Any]
    title: str


def read_case(study: xr.Dataset) -> Case:
    """The one combination that is left in a study after `.sel`."""
    study = _single_combination(study)
    simulator_settings = json.loads(study.attrs["settings"])
    # Once the shape and the model are taken out, the labels that remain are true values.
    labels = _labels(study, simulator_settings["dimensions"])
    if "shape" in labels:
        simulator_settings["shape"] = [int(side) for side in labels.pop("shape").split("x")]
    estimator_settings = dict(simulator_settings)
    model = labels.pop("model", None)
    if model is not None:
        estimator_settings |= simulator_settings["models"][model]

    draws = _draws_that_did_not_fail(study)
    return Case(
        draws=draws,
        free=_free_parameters(draws),
        truth=flexure_model().with_defaults(simulator_settings["parameters"] | labels),
        simulator_settings=simulator_settings,
        estimator_settings=estimator_settings,
        title=_title(model, labels, simulator_settings, total=study.sizes["draw"], kept=draws.sizes["draw"]),
    )


def _single_combination(study: xr.Dataset) -> xr.Dataset:
    """The study with no dimension but parameter and draw."""
    if not isinstance(study, xr.Dataset) or study.attrs.get("jaxflex_content") != "study":
        raise InputError(f"this figure needs the Dataset that jaxflex.study returns, not this {type(study).__name__}")
    if not {"parameter", "draw"} <= set(study.dims):
        raise InputError("this figure needs the dimensions parameter and draw: select from them with a list")
    varied = [str(name) for name in study.dims if name not in ("parameter", "draw")]
    if several := [name for name in varied if study.sizes[name] != 1]:
        example = ", ".join(f"{name}={label!r}" for name in several for label in study[name].values[:1].tolist())
        raise InputError(f"a figure shows one combination of {', '.join(several)}: pick it, as in study.sel({example})")
    return study.squeeze(varied)


def _labels(study: xr.Dataset, dimensions: list[list[Any]]) -> dict[str, Any]:
    """Where this combination lies along each dimension of the whole study."""
    chosen = {}
    for name, *labels in dimensions:
        if name in study.coords:
            chosen[name] = study[name].item()
        elif len(labels) > 1:
            raise InputError(f"the study no longer says which {name} it holds: use .sel without drop=True")
        else:
            chosen[name] = labels[0]
    return chosen


def _draws_that_did_not_fail(study: xr.Dataset) -> xr.Dataset:
    draws = study.isel(draw=(study["status"] != Status.FAILED).values)
    count = draws.sizes["draw"]
    if count < FEWEST_DRAWS:
        raise InputError(f"a figure needs {FEWEST_DRAWS} draws that did not fail, and this study has {count}")
    return draws


def _free_parameters(draws: xr.Dataset) -> list[str]:
    """The parameters that were fitted: those with a standard error, less those derived from others."""
    has_error = (draws["stderr"] > 0).any("draw").values
    free = [str(name) for name in draws["parameter"].values[has_error] if name not in flexure_model().derived()]
    if not free:
        raise InputError("none of these parameters was fitted, so there is nothing to draw")
    return free


def _title(model: str | None, varied: Mapping[str, float], settings: Mapping[str, Any], total: int, kept: int) -> str:
    phrases = [] if model is None else [f"model {model}"]
    for name, value in varied.items():
        unit, size = drawn_unit(name)
        phrases.append(f"{name} = {value / size:.4g} {unit}".strip())
    rows, columns = settings["shape"]
    spacing = " x ".join(f"{step / 1e3:g}" for step in np.ravel(settings["spacing"]))
    phrases.append(f"{rows} x {columns} cells of {spacing} km")
    phrases.append(f"{total} draws")
    if kept < total:
        phrases.append(f"of which {total - kept} failed")
    return ", ".join(phrases)


def stored_plate(settings: Mapping[str, Any]) -> Plate:
    """The plate of the simulator's or the estimator's settings."""
    return Plate(**{name: value for name, value in settings["plate"].items() if name != "type"})


def stored_estimator(case: Case) -> Estimator:
    """The estimator again, as far as its Fisher matrix depends on it."""
    settings = case.estimator_settings
    built_in = settings["load"] == {"type": "Matern"} and settings["response"] == {"type": "ThinPlate"}
    if settings.get("mask") is not None or not built_in:
        raise InputError("a study does not store a mask, or a load or response of your own: pass its estimator=")
    held = settings.get("fix") or {}
    fix = {name: case.truth[name] if value == "truth" else value for name, value in held.items()}
    names = ("free", "taper", "observation_height", "min_wavelength", "max_wavelength")
    others = {name: settings[name] for name in names if name in settings}
    plate = stored_plate(settings)
    return Estimator(settings["shape"], settings["spacing"], settings["gravity_kind"], plate, fix, **others)
