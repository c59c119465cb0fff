"""`jaxflex study`: simulate and recover many times."""

import math
from collections.abc import Mapping
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import paper, study_report, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.devices import check_together, start_devices
from jaxflex.cli.inputs import take_constants
from jaxflex.cli.messages import resumable
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs

BYTES_PER_FIT = 160
"""The least memory of one fit: an estimate, its error and its interval in float64, for each of five parameters."""


@click.command(cls=Command, use=Use.STUDY, short_help="Simulate and recover many times: bias, spread and coverage.")
def study(outputs: Outputs, devices: int | None = None, distributed: bool = False, **settings: Any) -> None:
    """Simulate and recover, for every combination of true values, shape and fitted model.

    Without --true it starts from Figure 9 of Simons & Olhede (2013). With --true and no --figure, give every
    parameter, --shape, --spacing and --gravity-kind. A LENGTH carries its unit, as in 35km.

    \b
    Examples:
      jaxflex study --figure 8 --true te=10km,20km --shape 32x32 --shape 64x64 -o study.nc
      jaxflex study --figure 9 --true te=40km --window-for 20%
    """
    from jaxflex.run.devices import leading
    from jaxflex.run.study import DRAWS, MOST_FITS

    start_devices(devices, distributed)
    is_search = "precision" in settings
    truth, keywords = arguments(settings, window_search=is_search)
    combinations = _count_combinations(truth, keywords)
    figures = [] if outputs.plot is None else study_report.figure_paths(outputs.plot, combinations)
    fits = combinations * keywords.get("draws", 1 if is_search else DRAWS)
    # A study that is too large is refused for that reason, not for the room that it would take.
    size = BYTES_PER_FIT * fits if fits <= MOST_FITS else 0
    check_together(outputs, size=size, figures=[path for files in figures for path in files.values()])
    keep_compilations()

    if is_search:
        needed = jf.window_needed(truth, **keywords)
        dataset = needed.study
    else:
        needed = None
        with resumable(keywords.get("checkpoint")):
            dataset = jf.study(truth, **keywords)
    if not leading():
        return

    report = study_report.as_json if outputs.as_json else study_report.as_text
    click.echo(report(dataset, needed))
    outputs.save(dataset)
    if (dataset["failed"] == dataset.sizes["draw"]).all():
        raise click.ClickException("every fit failed")
    if figures:
        study_report.save_figures(dataset, figures, outputs)


def arguments(settings: Mapping[str, Any], *, window_search: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The true values and the keywords of `jf.study`, or of `jf.window_needed` for a search."""
    given = _given(settings)
    truth = given.pop("true", {})
    models = given.pop("models", {})
    several_truths = any(isinstance(value, list) for value in truth.values())
    if window_search and (several_truths or models or "shape" in given or "checkpoint" in given):
        raise click.UsageError("--window-for takes one true value of each, and no --shape, --model or --checkpoint")
    if "shape" in given:
        given["shape"] = values.one_or_list(given["shape"])

    if figure := given.pop("figure", None if truth else "9"):
        experiment = paper.FIGURES[figure]
        truth = experiment.truth() | truth
        preset = {**paper.SURVEY, **paper.PLATE, "fix": dict.fromkeys(experiment.known, "truth")}
        if not window_search:
            preset["shape"] = experiment.shape
        given = _overridden(preset, given)
    required = ("spacing", "gravity_kind") if window_search else ("shape", "spacing", "gravity_kind")
    if missing := [f"--{name.replace('_', '-')}" for name in required if name not in given]:
        raise click.UsageError(f"a study of your own needs {', '.join(missing)}; or start from --figure 9")

    constants = take_constants(given)
    keywords: dict[str, Any] = given | {"plate": jf.Plate(**constants)}
    # A model's keyword replaces the study's whole, so those with several parts are merged here.
    inherited = constants | {name: given[name] for name in ("fix", "free", "bounds", "priors") if name in given}
    for name, changes in models.items():
        model = _overridden(inherited, _given(changes))
        model["plate"] = jf.Plate(**take_constants(model))
        keywords.setdefault("models", {})[name] = model
    return truth, keywords


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were not left out. One that may be repeated is empty if it was."""
    return {name: value for name, value in settings.items() if value not in (None, (), {})}


def _overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` on top, parameter by parameter: freeing one releases it, and fixing one holds it."""
    newly_fixed = changes.get("fix", {})
    newly_free = changes.get("free", ())
    still_fixed = {name: value for name, value in base.get("fix", {}).items() if name not in newly_free}
    still_free = [name for name in base.get("free", ()) if name not in (*newly_fixed, *newly_free)]
    still_bounded = {name: ends for name, ends in base.get("bounds", {}).items() if name not in newly_fixed}
    kept_priors = {name: ends for name, ends in base.get("priors", {}).items() if name not in newly_fixed}
    merged = {
        "fix": still_fixed | newly_fixed,
        "free": [*still_free, *newly_free],
        "bounds": still_bounded | changes.get("bounds", {}),
        "priors": kept_priors | changes.get("priors", {}),
    }
    return {**base, **changes} | {name: value for name, value in merged.items() if value or name in base}


def _count_combinations(truth: dict[str, Any], keywords: dict[str, Any]) -> int:
    """The number of combinations in a study: the product of the lengths of its lists of values, shapes and models."""
    lists = [each for each in (*truth.values(), keywords.get("shape")) if isinstance(each, list)]
    models = len(keywords["models"]) if "models" in keywords else 1
    return models * math.prod(map(len, lists))
