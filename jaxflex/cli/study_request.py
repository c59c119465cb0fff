"""From the options of `jaxflex study` to the arguments of `jaxflex.study` and `jaxflex.window_needed`."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options, paper, values


def estimator_options() -> list[click.Parameter]:
    """The options of `jaxflex fit` that describe an estimator, with a `--fix` that knows the truth."""
    groups = (options.simulated_gravity_options, options.plate_options, options.model_options, options.error_options)
    # A study has options of its own by these names.
    replaced = ("gravity_kind", "taper", "fix", "seed", "load_model")
    shared = [option for group in groups for option in _declared_by(group) if option.name not in replaced]
    fix_help = "Hold a parameter, as in te=30km or load_range=truth. May be repeated."
    scan_help = "Search all of Te's range where a fit is in doubt, or always.  [default: auto]"
    load_model_help = "The one that is fitted. The loads that are drawn are Matern.  [default: matern]"
    return [
        *shared,
        click.Option(["--load-model"], type=click.Choice(options.LOAD_MODELS), help=load_model_help),
        click.Option(["--taper"], type=click.Choice(options.TAPERS), help=options.TAPER_HELP),
        click.Option(["--fix"], multiple=True, callback=values.held_values, metavar="NAME=VALUE", help=fix_help),
        click.Option(["--scan"], type=click.Choice(["auto", "full"]), help=scan_help),
    ]


def _declared_by(group: options.Decorator) -> list[click.Parameter]:
    """The options that a decorator would give to a command."""
    return click.command("fit")(group(lambda: None)).params


def fitted_models(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    """The settings of each `--model 'NAME: OPTIONS'`, parsed as a command line of its own."""
    parser = click.Command(None, params=estimator_options(), add_help_option=False)
    models = {}
    for name, line in values.by_name(texts, "'NAME: OPTIONS'", sign=":").items():
        try:
            parsed = parser.make_context(name, shlex.split(line))
        except (click.UsageError, ValueError) as error:
            raise click.BadParameter(f"in {name}: {error}") from error
        models[name] = _given(parsed.params)
    return models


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
        truth = _paper_truth(experiment) | truth
        given = _overridden(_paper_settings(experiment, with_shape=not window_search), given)
    required = ("spacing", "gravity_kind") if window_search else ("shape", "spacing", "gravity_kind")
    if missing := [options.flag(name) for name in required if name not in given]:
        raise click.UsageError(f"a study of your own needs {', '.join(missing)}; or start from --figure 9")

    keywords = _with_plate(given)
    if models:
        # A model's keyword replaces the study's whole, so those with several parts are merged here.
        in_parts = ("fix", "free", "bounds", "priors", *options.PLATE_CONSTANTS)
        inherited = {name: given[name] for name in in_parts if name in given}
        keywords["models"] = {name: _with_plate(_overridden(inherited, own)) for name, own in models.items()}
    return truth, keywords


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were not left out."""
    return {name: value for name, value in settings.items() if value not in (None, (), {})}


def _paper_truth(experiment: paper.Experiment) -> dict[str, Any]:
    te = jf.physics.elastic_thickness(experiment.rigidity, jf.Plate(**paper.PLATE))
    return {"te": te, **experiment.loads, **paper.PROPORTIONAL}


def _paper_settings(experiment: paper.Experiment, *, with_shape: bool) -> dict[str, Any]:
    fix = dict.fromkeys(experiment.known, "truth")
    settings = {"spacing": paper.SPACING, "gravity_kind": paper.GRAVITY_KIND, "fix": fix, **paper.PLATE}
    if with_shape:
        settings["shape"] = experiment.shape
    return settings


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


def _with_plate(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with the plate's constants gathered into a `Plate`."""
    rest = dict(settings)
    constants = {name: rest.pop(name) for name in options.PLATE_CONSTANTS if name in rest}
    return rest | {"plate": jf.Plate(**constants)}
