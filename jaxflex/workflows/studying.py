"""Monte Carlo studies: simulate and recover over a grid of settings."""

import functools
import inspect
import itertools
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxflex._arrays import as_count, as_scalar, cast, double_precision
from jaxflex._errors import InputError, choose
from jaxflex.inference.fitting import derived
from jaxflex.physics.loads import Load
from jaxflex.physics.model import MATERN, Model
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.planar.estimator import Estimator
from jaxflex.planar.geometry import checked_geometry
from jaxflex.planar.simulation import draw, waves
from jaxflex.studies.checkpoint import Checkpoint, Chunk, plain
from jaxflex.studies.devices import lanes, spread
from jaxflex.studies.running import Job, run
from jaxflex.studies.summary import Cell, as_chunk, tabulate

CHUNK_CELLS = 2**20
"""The grid cells that one device simulates at a time, by default."""
MOST_FITS = 10**7
OPTIONS = tuple(
    name
    for name in inspect.signature(Estimator.__init__).parameters
    if name not in ("self", "shape", "spacing", "gravity_kind", "seed")
)


def _recover(shared: tuple[Callable[[jax.Array], Any], Any, jax.Array], indices: jax.Array) -> dict[str, jax.Array]:
    simulator, estimator, seed = shared
    data = jax.lax.map(lambda index: simulator(jax.random.fold_in(jax.random.key(seed), index)), indices)
    return as_chunk(jax.vmap(estimator)(*data))


def _grids(model: Model, truth: Mapping[str, Any], quadrature: Any, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    return draw(key, model, truth, quadrature)[:2]


def _compute(simulator: Any, estimator: Any, seed: int, indices: np.ndarray) -> Chunk:
    with double_precision():
        shared = cast((simulator, estimator, np.asarray(seed, np.uint32)), jnp.result_type(float))
        return spread(_recover, shared, indices.astype(np.uint32))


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


def held(fix: Any, truth: Mapping[str, Any]) -> Any:
    """`fix`, with the true value wherever it says `"truth"`."""
    if not isinstance(fix, Mapping):
        return fix
    return {
        name: truth.get(name, value) if isinstance(value, str) and value == "truth" else value
        for name, value in fix.items()
    }


def study(
    parameters: Mapping[str, Any],
    *,
    shape: tuple[int, int] | Sequence[tuple[int, int]],
    spacing: float | tuple[float, float],
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float = 0.0,
    load: Load = MATERN,
    response: Response = THIN_PLATE,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    draws: int = 1000,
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
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the true plate, which is also the fitted one unless a model has its own.
        observation_height: likewise.
        load: likewise.
        response: likewise.
        models: named arguments of `Estimator`, for a dimension `model`. Each overrides `settings`.
        draws: for each combination.
        seed: chooses the draws.
        chunk_size: draws in memory at a time. It does not affect the result.
        checkpoint: a folder for finished chunks. A study that is run again resumes from it.
        progress: whether to show a bar. By default one shows on a terminal and in a notebook.
        **settings: arguments of `Estimator`. In `fix`, the value `"truth"` stands for the true one.

    Returns:
        By `parameter`: `truth`, `bias`, `spread` and `coverage`. The counts `failed` and `unresolved`. And by
        `draw`: `estimate`, `stderr`, `low`, `high`, `status` and `log_likelihood`.
    """
    draws, seed, axes = as_count(draws, "draws"), as_count(seed, "seed", 0), _axes(parameters, shape, models)
    if seed >= 2**32:
        raise InputError(f"seed must be below 2**32, not {seed}")
    if (total := draws * math.prod(map(len, axes.values()))) > MOST_FITS:
        raise InputError(f"a study holds up to {MOST_FITS:,} fits, not {total:,}: split it by seed")
    physics = {"plate": plate, "observation_height": observation_height, "load": load, "response": response}
    jobs, cells = [], []
    for combination in itertools.product(*(axis.values() for axis in axes.values())):
        chosen = dict(zip(axes, combination, strict=True))
        geometry, fitted = (
            checked_geometry(chosen.pop("shape", shape), spacing),
            {**physics, **settings, **chosen.pop("model", {})},
        )
        for name in fitted:
            choose("a setting of the estimator", name, OPTIONS)
        height = as_scalar(observation_height, "observation_height")
        model = Model(plate, gravity_kind, height, load, response, math.prod(geometry.spacing))
        truth = model.checked({**parameters, **chosen})
        estimator = Estimator(*geometry, gravity_kind, **{**fitted, "fix": held(fitted.get("fix"), truth)})
        simulator = eqx.Partial(_grids, model, truth, waves(geometry))
        size = min(max(CHUNK_CELLS // math.prod(geometry.shape), 1), 256) * lanes()
        size = size if chunk_size is None else as_count(chunk_size, "chunk_size")
        jobs.append(Job(draws, size, functools.partial(_compute, simulator, estimator, seed)))
        known = {
            "moho_depth": plate.moho_depth,
            "crust_density": plate.crust_density,
            "load_depth": model.plate_at(truth).moho_depth,
        }
        known |= {"gravity_noise": 0.0, "unexpressed_load_ratio": 0.0, **truth}
        known |= {name: function(truth[source]) for name, (source, function, _) in derived(model).items()}
        cells.append(Cell(known, estimator._names))

    asked: dict[str, Any] = {
        "parameters": {name: list(axes[name]) if name in axes else value for name, value in parameters.items()}
    }
    asked |= {"shape": shape, "spacing": spacing, "gravity_kind": gravity_kind, **physics, "models": models}
    record = plain(
        {**asked, "draws": draws, "seed": seed, "dimensions": [[n, *a] for n, a in axes.items()], **settings}
    )
    results = run(jobs, None if checkpoint is None else Checkpoint(checkpoint, record), progress, "draw")
    return tabulate({name: list(axis) for name, axis in axes.items()}, cells, results).assign_attrs(
        settings=json.dumps(record)
    )
