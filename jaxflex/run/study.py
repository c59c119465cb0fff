"""Monte Carlo studies: simulate and recover over a grid of settings."""

import contextlib
import dataclasses
import functools
import itertools
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxflex._arrays import as_count, as_scalar, cast, double_precision
from jaxflex._errors import InputError
from jaxflex._version import __version__
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.sphere.simulation import checked_lmax
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.problem import Problem, solve
from jaxflex.physics.anisotropy import ELLIPSES, POLAR_NAMES
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.physics.spectra import MATERN, Load
from jaxflex.run.anisotropy import stacked, tested
from jaxflex.run.checkpoint import Checkpoint, Chunk, plain, resumed_model
from jaxflex.run.chunks import Job, run
from jaxflex.run.devices import spread, worker_count
from jaxflex.run.experiments import Experiment, OwnExperiment, chunk_size_of, experiment_of
from jaxflex.run.summary import Cell, as_chunk, tabulate

DRAWS = 1000
MOST_FITS = 10**7


def _fit_draws(problem: Problem, data: Any) -> dict[str, jax.Array]:
    return as_chunk(jax.vmap(functools.partial(solve, problem))(data), problem.model)


def _key(seed: Any, index: Any) -> jax.Array:
    return jax.random.fold_in(jax.random.key(seed), index)


def _draw_and_fit(shared: tuple[Experiment, jax.Array], indices: jax.Array) -> dict[str, jax.Array]:
    experiment, seed = shared
    return _fit_draws(experiment.problem, jax.lax.map(lambda index: experiment.draw(_key(seed, index)), indices))


def _compute(experiment: Experiment | OwnExperiment, seed: int, indices: np.ndarray) -> Chunk:
    """The library's simulator is part of the compiled program. The user's runs on the host, as any code can."""
    if isinstance(experiment, OwnExperiment):
        drawn = {index: experiment.draw(_key(seed, index)) for index in np.unique(indices).tolist()}
        data = tuple(np.stack([drawn[index] for index in indices], axis=1))
        with double_precision():
            return spread(_fit_draws, *cast((experiment.problem, data), jnp.result_type(float)))
    with double_precision():
        shared = cast((experiment, np.asarray(seed, np.uint32)), jnp.result_type(float))
        return spread(_draw_and_fit, shared, indices.astype(np.uint32))


def _test_draws(
    experiment: Experiment | OwnExperiment, truth: Mapping[str, Any], seed: int, indices: np.ndarray
) -> Chunk:
    """Tests of anisotropy, made one by one on the host. Each direction is given within 90 degrees of the true one."""
    tests = {}
    for index in np.unique(indices).tolist():
        with contextlib.nullcontext() if isinstance(experiment, OwnExperiment) else double_precision():
            fields = tuple(np.array(experiment.draw(_key(seed, index)), float))
        y, x = map(np.arange, fields[0].shape)
        tests[index] = tested(LikelihoodFit(experiment.problem, fields, y, x))
    chunk = stacked(tests[index] for index in indices)
    for name in truth.keys() & {each.direction for each in ELLIPSES.values()}:
        chunk[name] -= 180 * np.round((chunk[name][:, :1] - truth[name]) / 180)
    return chunk | {"status": chunk["status"].astype(np.int8)}


def _axes(parameters: Any, shape: Any, models: Any) -> dict[str, dict[Any, Any]]:
    """What varies: for each dimension, the value that goes with each label."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must be a dictionary of true values, not {parameters!r}")
    labelled = {
        name: [(as_scalar(v, name),) * 2 for v in values] for name, values in parameters.items() if np.ndim(values)
    }
    if isinstance(shape, Sequence | np.ndarray) and not (len(shape) == 2 and np.ndim(shape[0]) == 0):
        labelled["shape"] = [("x".join(map(str, np.ravel(each))), each) for each in shape]
    if models is not None:
        if not isinstance(models, Mapping) or not all(isinstance(model, Mapping) for model in models.values()):
            raise InputError('models must map each name to settings of the estimator, as {"boxcar": {"taper": "none"}}')
        labelled["model"] = [(str(name), model) for name, model in models.items()]
    for name, pairs in labelled.items():
        if not pairs or len(dict(pairs)) < len(pairs):
            raise InputError(f"the values of {name} must be distinct, and there must be at least one")
    return {name: dict(pairs) for name, pairs in labelled.items()}


def study(
    parameters: Mapping[str, Any],
    *,
    shape: tuple[int, int] | Sequence[tuple[int, int]] | None = None,
    spacing: float | tuple[float, float] | None = None,
    body: Body | str | None = None,
    lmax: int | None = None,
    gravity_kind: str,
    plate: Plate | None = None,
    observation_height: float = 0.0,
    load: Load | str | None = None,
    response: Response = THIN_PLATE,
    load_model: str | None = "matern",
    models: Mapping[str, Mapping[str, Any]] | None = None,
    simulator: Callable[..., Any] | None = None,
    anisotropy: bool | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Simulate and recover, for every combination of true parameters, window and fitted model.

    A draw depends on `seed` and its index alone, so every combination sees the same random numbers. The work is
    spread over all devices, and over all processes after `jax.distributed.initialize()`.

    Args:
        parameters: the true values, as for `simulate`. A list makes that parameter a dimension.
        shape: (rows, columns), or a list of them for a dimension `shape`.
        spacing: m, one number or (dy, dx).
        body: for a study on a sphere, with `lmax`, in place of `shape` and `spacing`. `settings` and `models` are
            then those of `sphere.Estimator`, and include `cap`.
        lmax: the highest degree.
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the true plate, which is also the fitted one unless a model has its own.
        observation_height: likewise.
        load: likewise.
        response: likewise.
        load_model: the one that is fitted, `"matern"` or `"flexible"`. The draws are the same under both. None takes
            the checkpoint's, or else chooses as `fit` does.
        models: named arguments of `Estimator`, for a dimension `model`. Each overrides `settings`.
        simulator: your own, in place of `simulate`: a function of a JAX random key that returns the topography and the
            gravity. It may be any Python code. If it takes a second argument, it gets the combination's `parameters`
            there. Those are then the truth against which the fits are scored, and need hold no more than `te`.
        anisotropy: whether each fit is that of `jaxflex.anisotropy`, whose `p_value` is then kept by draw. By default
            it is if `parameters` hold a ratio or a grain. False shows what those do to an isotropic fit.
        draws: for each combination.
        seed: chooses the draws.
        chunk_size: draws in memory at a time. It does not affect the result.
        checkpoint: a folder for finished chunks. A study that is run again resumes from it.
        progress: whether to show a bar. By default one shows on a terminal and in a notebook.
        **settings: arguments of `Estimator`, such as `priors` and `mantle_support`. In `fix`, the value `"truth"`
            stands for the true one.

    Returns:
        By `parameter`: `truth`, `bias`, `spread` and `coverage`. The counts `failed` and `unresolved`. And by
        `draw`: `estimate`, `stderr`, `low`, `high`, `status` and `log_likelihood`.

    Examples:
        >>> study = jf.study(truth, shape=(64, 64), load_model="matern", draws=20, **grid)
        >>> coverage = study["coverage"].sel(parameter="te")
    """
    draws = as_count(draws, "draws")
    seed = as_count(seed, "seed", 0)
    axes = _axes(parameters, shape, models)
    if simulator is not None and not callable(simulator):
        raise InputError(f"simulator must be a function of a random key, not a {type(simulator).__name__}")
    if seed >= 2**32:
        raise InputError(f"seed must be below 2**32, not {seed}")
    if (total := draws * math.prod(map(len, axes.values()))) > MOST_FITS:
        raise InputError(f"a study holds up to {MOST_FITS:,} fits, not {total:,}: split it by seed")
    places = {"shape": shape, "spacing": spacing, "body": body, "lmax": lmax}
    if {name for name, value in places.items() if value is not None} not in ({"shape", "spacing"}, {"body", "lmax"}):
        raise InputError("give shape and spacing for a study on the plane, or body and lmax for one on a sphere")
    true: dict[str, Any] = {"observation_height": observation_height, **settings}
    true |= resumed_model(checkpoint, settings | {"load_model": load_model})
    if body is None:
        place: dict[str, Any] = {"shape": shape, "spacing": spacing}
        true |= {"plate": plate or DEFAULT_PLATE, "load": load or MATERN, "response": response}
    elif response is not THIN_PLATE:
        raise InputError("a study on a sphere uses the thin shell, and takes no response")
    else:
        place = {"body": dataclasses.asdict(checked_body(body)), "lmax": lmax}
        true |= {"plate": plate or checked_body(body).plate, "load": load or "chordal"}
    jobs = []
    cells = []
    fitted = []
    first_draws = []  # They tell a checkpoint whether a simulator has changed.
    for combination in itertools.product(*(axis.values() for axis in axes.values())):
        chosen = dict(zip(axes, combination, strict=True))
        size = chosen.pop("shape", shape)
        changes = chosen.pop("model", {})
        world = {"gravity_kind": gravity_kind, **true}
        where = checked_geometry(size, spacing) if body is None else (checked_body(body), checked_lmax(lmax))
        experiment = experiment_of({**parameters, **chosen}, where, world, changes, simulator, anisotropy)
        if isinstance(experiment, OwnExperiment) and checkpoint is not None:
            first_draws.append(experiment.draw(_key(seed, 0)).astype(np.float32))
        length = (
            chunk_size_of(experiment.problem) * worker_count()
            if chunk_size is None
            else as_count(chunk_size, "chunk_size")
        )
        truth = experiment.true_values()
        compute = functools.partial(_compute, experiment, seed)
        if experiment.problem.model.is_directional:
            if simulator is None:
                truth |= {each.ratio: 1.0 for each in ELLIPSES.values()}
                truth |= {name: value for name, value in {**parameters, **chosen}.items() if name in POLAR_NAMES}
            compute = functools.partial(_test_draws, experiment, truth, seed)
        jobs.append(Job(draws, length, compute))
        cells.append(Cell(truth, experiment.problem.selection.free))
        fitted.append(experiment.problem.model_keywords())

    varied = {name: list(axes[name]) if name in axes else value for name, value in parameters.items()}
    asked = {"parameters": varied, **place, "gravity_kind": gravity_kind, **true, "models": models}
    for name in fitted[0]:
        values = [keywords[name] for keywords in fitted]
        # The models vary fastest, so the first combinations hold each of them once.
        asked[name] = dict(zip(axes["model"], values, strict=False)) if len(set(values)) > 1 else values[0]
    asked["priors"] = settings.get("priors") or None
    record = plain({**asked, "draws": draws, "seed": seed, "dimensions": [[n, *a] for n, a in axes.items()]})
    record |= {} if simulator is None else plain({"simulator": simulator})
    record |= {} if anisotropy is None else {"anisotropy": bool(anisotropy)}
    kept = (
        None
        if checkpoint is None
        else Checkpoint(checkpoint, record, {"simulator": first_draws} if first_draws else {})
    )
    results = run(jobs, kept, progress, "draw")
    labels = {name: list(axis) for name, axis in axes.items()}
    return tabulate(labels, cells, results).assign_attrs(settings=json.dumps(record), jaxflex_version=__version__)
