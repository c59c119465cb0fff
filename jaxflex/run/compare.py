"""How much Te rests on what is assumed of the loads."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jaxflex._errors import InputError, choose
from jaxflex.inference.selection import names_of
from jaxflex.physics.model import NEED_GRAVITY
from jaxflex.results.comparison import Comparison
from jaxflex.results.result import summarise
from jaxflex.run.fit import fit

MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "uncorrelated": {"fix": {"load_correlation": 0.0}},
    "proportional": {"fix": {"load_ratio_slope": 0.0}},
    "load-depth": {"free": ["load_depth"]},
    "gravity-noise": {"free": ["gravity_noise"]},
    "unexpressed": {"free": ["unexpressed_load_ratio"]},
    "moho-depth": {"free": ["moho_depth"]},
    "crust-density": {"free": ["crust_density"]},
}


def _chosen(models: Any, gravity_kind: Any) -> dict[str, Mapping[str, Any]]:
    if models is None:
        absent = set(NEED_GRAVITY if gravity_kind == "moho-relief" else ())
        return {name: model for name, model in MODELS.items() if not absent & set(model.get("free", ()))}
    if not isinstance(models, Mapping):
        for name in (models := names_of(models)):
            choose("a model", name, MODELS)
        models = {name: MODELS[name] for name in models}
    if not models or not all(isinstance(m, Mapping) and set(m) <= {"fix", "free"} for m in models.values()):
        raise InputError('models must list names, or map each name to its own {"fix": ..., "free": ...}')
    return {str(name): model for name, model in models.items()}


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
        models: some of `"default"`, `"uncorrelated"`, `"proportional"`, `"load-depth"`, `"gravity-noise"`,
            `"unexpressed"`, `"moho-depth"` and `"crust-density"`; all that apply by default. Or your own,
            as `{"shallow": {"fix": {"load_depth": 10e3}}}`. Each adds to the `fix` and `free` of `settings`.
        **settings: the other arguments of `fit`.
    """
    chosen = _chosen(models, settings.get("gravity_kind"))
    base = fit(topography, gravity, **settings)
    shared, sources = base._source.settings, {}
    for name, model in chosen.items():
        fix, free = dict(model.get("fix") or {}), names_of(model.get("free"))
        changes = {
            "fix": {key: value for key, value in (shared["fix"] or {}).items() if key not in free} | fix,
            "free": (*(key for key in shared["free"] if key not in fix), *free),
            "min_wavelength": base._source.estimator._frame.shortest,
        }
        sources[name] = dataclasses.replace(base._source, settings={**shared, **changes})
        sources[name].estimator  # noqa: B018  (A model that is refused is refused before any other is fitted.)
    # Most of the time goes into compiling, which runs outside the interpreter's lock.
    # Exact fits go one at a time, since two calls to LAPACK at once can deadlock.
    with ThreadPoolExecutor(1 if shared["likelihood"] == "exact" else min(os.cpu_count() or 1, 4)) as pool:
        results = pool.map(lambda source: summarise(source, base.notes), sources.values())
        return Comparison(dict(zip(sources, results, strict=True)))
