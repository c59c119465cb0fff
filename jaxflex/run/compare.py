"""Sensitivity of Te to the model of the loads: several models fitted to the same data."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from jaxflex._errors import InputError, choose
from jaxflex._keywords import group_from, with_keywords
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import PlaneOptions, reselected
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.models.presets import LoadModel
from jaxflex.models.selection import Selection, SelectionOptions, names_of
from jaxflex.results.comparison import Comparison
from jaxflex.run.fit import prepared_fit, run_fit

MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "matern": {"load_model": "matern"},
    "uncorrelated": {"fix": {"load_correlation": 0.0}},
    "proportional": {"fix": {"load_ratio_slope": 0.0}},
    "load-depth": {"free": ["load_depth"]},
    "gravity-noise": {"free": ["gravity_noise"]},
    "unexpressed": {"free": ["unexpressed_load_ratio"]},
    "moho-depth": {"free": ["moho_depth"]},
    "crust-density": {"free": ["crust_density"]},
    "load-density": {"free": ["load_density"]},
}


def _chosen(models: Any, base: Problem) -> dict[str, Mapping[str, Any]]:
    if models is None:
        known = base.model.parameters().keys()
        usual = {name: model for name, model in MODELS.items() if known >= set(model.get("free", ()))}
        # Where the default is a Matern already, that name would repeat it.
        return {name: model for name, model in usual.items() if name != "matern" or base.load_model != "matern"}
    if not isinstance(models, Mapping):
        for name in (models := names_of(models)):
            choose("a model", name, MODELS)
        models = {name: MODELS[name] for name in models}
    if not models or not all(
        isinstance(m, Mapping) and set(m) <= {"fix", "free", "priors", "load_model"} for m in models.values()
    ):
        raise InputError('models must list names, or map each name to its own {"fix": ..., "free": ...}')
    return {str(name): model for name, model in models.items()}


def _with_model(base: LikelihoodFit, shared: SelectionOptions, model: Mapping[str, Any]) -> LikelihoodFit:
    """Return the fit of the same data, window and band under one model's options, added to the shared ones."""
    fix = dict(model.get("fix") or {})
    free = names_of(model.get("free"))
    load_model = model.get("load_model", shared.load_model)
    if load_model is None and not fix and free and set(free) <= set(base.problem.selection.free):
        load_model = "matern"  # The flexible model already fits these, so the question is one about the Matern.
    options = dataclasses.replace(
        shared,
        load_model=load_model,
        fix={name: value for name, value in (shared.fix or {}).items() if name not in free} | fix,
        free=(*(name for name in names_of(shared.free) if name not in fix), *free),
        priors={name: ends for name, ends in (shared.priors or {}).items() if name not in fix}
        | dict(model.get("priors") or {}),
    )
    if options.chosen_load_model(base.problem.model.gravity_kind) == "matern" != base.problem.load_model:
        # The priors and bounds that all share were meant for the flexible model's parameters.
        fitted = Selection(base.problem.question.physics, LoadModel(), options.fix, options.free).free
        bounds = {name: ends for name, ends in (options.bounds or {}).items() if name in fitted}
        options = dataclasses.replace(options, bounds=bounds, priors=model.get("priors"))
    return base.posing(reselected(base.problem, options))


def compare_models(
    topography: Any,
    gravity: Any,
    *,
    models: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Comparison:
    """Fit several models to one window, in the same band.

    Args:
        topography: as for `fit`.
        gravity: as for `fit`.
        models: some of `"default"`, `"matern"`, `"uncorrelated"`, `"proportional"`, `"load-depth"`,
            `"gravity-noise"`, `"unexpressed"`, `"moho-depth"` and `"crust-density"`; all that apply by default.
            Or your own, as `{"shallow": {"fix": {"load_depth": 10e3}}}`. Each may have `fix`, `free`, `priors` and
            `load_model`, which add to `settings`. One that only frees what the flexible model always fits is a Matern.
        **settings: the other arguments of `fit`.

    Examples:
        >>> comparison = jf.compare_models(topography, gravity, models=["default", "matern"], **grid)
    """
    base, notes = with_keywords(prepared_fit)(topography, gravity, **settings)
    # The posed priors have numbers in place of any grids.
    shared = group_from(PlaneOptions, settings | {"priors": base.problem.selection.priors})
    return compare(base, notes, shared, models)


def compare(base: LikelihoodFit, notes: tuple[str, ...], shared: SelectionOptions, models: Any) -> Comparison:
    """Fit each of several models to the data of one fit. `shared` holds the options common to all."""
    chosen = _chosen(models, base.problem)
    fits = {name: _with_model(base, shared, model) for name, model in chosen.items()}
    return Comparison({name: run_fit(fit, notes) for name, fit in fits.items()})
