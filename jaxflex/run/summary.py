"""Fits as named arrays, for maps and studies, and the arrays of a study as one labelled dataset."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._arrays import namespace
from jaxflex.inference.estimates import Estimates, estimates_of
from jaxflex.inference.marginal import MarginalPosterior
from jaxflex.inference.posterior import Posterior
from jaxflex.inference.status import Status
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.physics.model import Model
from jaxflex.run.checkpoint import Chunk

COLUMNS = ("estimate", "stderr", "low", "high")
CURVE_STRIDE = 10
"""A map keeps every tenth point of a curve of Te, so by default they are 5% apart."""
STATUS_FLAGS = {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(s.name.lower() for s in Status),
}


class Cell(NamedTuple):
    """One combination of settings: the true values, and the parameters that were fitted."""

    truth: Mapping[str, Any]
    free: tuple[str, ...]


def as_chunk(fits: Estimates, model: Model) -> dict[str, Any]:
    """A batch of fits as named arrays: the `COLUMNS` of each parameter, the status and the likelihood."""
    units = model.units()
    chunk = {
        name: namespace(value).stack([value, fits.stderr[name], *fits.interval(name)], axis=-1)
        for name, value in fits.estimate.items()
        if name in units
    }
    return chunk | fits.erosion | {"status": fits.status.astype(np.int8), "log_likelihood": fits.log_likelihood}


def map_arrays(posterior: Posterior) -> dict[str, Any]:
    """What a map keeps of one fit: `as_chunk`, the curvature of its plate, and its curve of Te if it has one."""
    whittle = posterior.likelihood.pilot
    assert isinstance(whittle, Whittle)
    model = whittle.family.model
    least, _, greatest = whittle.rows.wavenumber
    fits = estimates_of(posterior)
    found = as_chunk(fits, model)
    found["curvature"] = model.curvature(fits.estimate, 2 * np.pi / greatest.max(), 2 * np.pi / least.min())
    if isinstance(posterior, MarginalPosterior):
        density = posterior.curve.density()[::CURVE_STRIDE].astype(np.float32)
        found["te_curve"] = namespace(density).where(fits.status == Status.FAILED, np.float32(np.nan), density)
    return found


def tabulate(axes: Mapping[str, list[Any]], cells: Sequence[Cell], results: Sequence[Chunk]) -> xr.Dataset:
    """Bias and spread are over the draws that did not fail. A failed draw counts against coverage."""
    dims = tuple(axes)
    sizes = tuple(map(len, axes.values()))
    draws = len(results[0]["status"])
    reported = (
        name
        for cell, result in zip(cells, results, strict=True)
        for name in (*cell.free, *sorted(result))
        if name in result
    )
    by_draw = dict.fromkeys(name for result in results for name, values in result.items() if values.ndim == 1)
    names = [name for name in dict.fromkeys(reported) if name not in by_draw]

    def stacked(values: list[Any], *inner: str) -> tuple[tuple[str, ...], np.ndarray]:
        array = np.array(values)
        return (*dims, *inner), array.reshape(*sizes, *array.shape[1:])

    absent = np.full((draws, len(COLUMNS)), np.nan)
    variables = {
        column: stacked([[result.get(name, absent)[:, i] for name in names] for result in results], "parameter", "draw")
        for i, column in enumerate(COLUMNS)
    }
    variables |= {name: stacked([result.get(name, absent[:, 0]) for result in results], "draw") for name in by_draw}
    variables["truth"] = stacked(
        [[float(cell.truth.get(name, np.nan)) for name in names] for cell in cells], "parameter"
    )
    study = xr.Dataset(variables, {**axes, "parameter": names, "draw": np.arange(draws)}, {"jaxflex_content": "study"})
    study["status"].attrs.update(STATUS_FLAGS)

    count = study["estimate"].count("draw")
    mean = study["estimate"].sum("draw") / count.where(count > 0)
    covered = (study["low"] <= study["truth"]) & (study["truth"] <= study["high"])
    fitted = (study["stderr"] != 0).any("draw") & study["truth"].notnull() & (count > 0)
    return study.assign(
        bias=mean - study["truth"],
        spread=(((study["estimate"] - mean) ** 2).sum("draw") / (count - 1).where(count > 1)) ** 0.5,
        coverage=covered.mean("draw").where(fitted),
        failed=(study["status"] == Status.FAILED).sum("draw", keep_attrs=False),
        unresolved=(study["status"] == Status.UNRESOLVED).sum("draw", keep_attrs=False),
    )
