"""What `jaxflex study` prints and draws."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli.outputs import Outputs
from jaxflex.cli.values import LENGTH_PARAMETERS

if TYPE_CHECKING:
    import xarray as xr

    from jaxflex.run.planning import NeededWindow

FIGURES = ("recovery", "correlation", "curves")
STATISTICS = ("truth", "bias", "spread", "coverage")


def as_text(study: "xr.Dataset", needed: "NeededWindow | None") -> str:
    """The window that a search found, if there was one, and a table for each combination."""
    paragraphs = [] if needed is None else [str(needed)]
    paragraphs += [_table(combination) for combination in _combinations(study)]
    return "\n\n".join(paragraphs)


def as_json(study: "xr.Dataset", needed: "NeededWindow | None") -> str:
    """The same numbers in SI, with the settings."""
    report: dict[str, Any] = {}
    if needed is not None:
        report = {"window": needed.window, "cells": needed.cells, "precision": needed.precision}
    report["combinations"] = [_statistics(combination) for combination in _combinations(study)]
    report["settings"] = json.loads(study.attrs["settings"])
    return json.dumps(report)


def figure_paths(plot: Path, combinations: int) -> list[dict[str, Path]]:
    """The file of each figure, for each combination: a-curves.png for a.png, or a-2-curves.png among several."""
    stems = [plot.stem] if combinations == 1 else [f"{plot.stem}-{index + 1}" for index in range(combinations)]
    return [{kind: plot.parent / f"{stem}-{kind}{plot.suffix}" for kind in FIGURES} for stem in stems]


def save_figures(study: "xr.Dataset", paths: list[dict[str, Path]], outputs: Outputs) -> None:
    """Save every figure that can be drawn, and then name those that cannot."""
    problems = []
    for combination, files in zip(_combinations(study), paths, strict=True):
        for kind, path in files.items():
            draw = getattr(jf.plot, f"study_{kind}")
            try:
                outputs.save_figure(draw(combination), path)
            except jf.InputError as error:
                problems.append(f"{click.format_filename(path)} was not saved: {error}")
    if problems:
        raise click.ClickException("\n".join(problems))


def _combinations(study: "xr.Dataset") -> "Iterator[xr.Dataset]":
    """The study at each combination of true values, shape and model."""
    sizes = study["failed"].sizes
    for indices in itertools.product(*map(range, sizes.values())):
        yield study.isel(dict(zip(sizes, indices, strict=True)))


def _statistics(combination: "xr.Dataset") -> dict[str, Any]:
    """The statistics of one combination, for the parameters that it fitted. None stands for NaN."""
    has_error = (combination["stderr"] > 0).any("draw").values
    parameters = {}
    for name in combination["parameter"].values[has_error].tolist():
        row = combination.sel(parameter=name)
        parameters[name] = {statistic: _finite_or_none(float(row[statistic])) for statistic in STATISTICS}
    return {
        "labels": {name: label.item() for name, label in combination.coords.items() if not label.ndim},
        "draws": combination.sizes["draw"],
        "failed": int(combination["failed"]),
        "unresolved": int(combination["unresolved"]),
        "parameters": parameters,
        **({"anisotropic": int((combination["p_value"] < 0.05).sum())} if "p_value" in combination else {}),
    }


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _table(combination: "xr.Dataset") -> str:
    statistics = _statistics(combination)
    heading = "{draws} draws, {failed} failed, {unresolved} unresolved".format(**statistics)
    if "anisotropic" in statistics:
        heading += f", {statistics['anisotropic']} anisotropic at the 5% level"
    if labels := [_label(name, value) for name, value in statistics["labels"].items()]:
        heading = f"{', '.join(labels)}: {heading}"
    rows = [["parameter", *STATISTICS]]
    rows += [_row(name, numbers) for name, numbers in statistics["parameters"].items()]
    lines = [f"{label:<24}" + "".join(f"{cell:>12}" for cell in cells) for label, *cells in rows]
    return "\n".join([heading, *lines])


def _label(name: str, value: Any) -> str:
    return f"{name} = {value / 1e3:g} km" if name in LENGTH_PARAMETERS else f"{name} = {value}"


def _row(name: str, numbers: dict[str, float | None]) -> list[str]:
    from jaxflex.physics.model import flexure_model

    unit, size = ("km", 1e3) if name in LENGTH_PARAMETERS else (flexure_model().units().get(name), 1)
    cells = [f"{name} ({unit})" if unit else name]
    for statistic, value in numbers.items():
        if value is None:
            cells.append("-")
        elif statistic == "coverage":
            cells.append(f"{value:.1%}")
        else:
            cells.append(f"{value / size:.4g}")
    return cells
