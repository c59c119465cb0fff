"""The arrays of a study as one labelled dataset."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._arrays import namespace
from jaxflex.inference.estimates import Estimates
from jaxflex.inference.status import Status
from jaxflex.physics.model import Model
from jaxflex.run.checkpoint import Chunk
from jaxflex.windows.window import Rows

COLUMNS = ("estimate", "stderr", "low", "high")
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


def with_curvature(fits: Estimates, model: Model, rows: Rows) -> dict[str, Any]:
    """`as_chunk` of one fit to some rows, with the curvature of its plate, as a map keeps it."""
    band = 2 * np.pi / rows.wavenumber[2].max(), 2 * np.pi / rows.wavenumber[0].min()
    return as_chunk(fits, model) | {"curvature": model.curvature(fits.estimate, *band)}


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
