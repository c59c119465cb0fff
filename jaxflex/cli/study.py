"""`jaxflex study`: simulate and recover many times."""

import itertools
import json
import math
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli import options, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.demo import FIXED, LOADS, PLATE, RIGIDITY, SHAPE, SPACING

if TYPE_CHECKING:
    import xarray as xr

FIGURES = ("recovery", "correlation", "curves")
STATISTICS = ("truth", "bias", "spread", "coverage")
UNITS = {"load_variance": " (m2)", "gravity_noise": " (mGal)", "crust_density": " (kg/m3)", "rigidity": " (N m)"}
PATH = click.Path(path_type=Path, readable=False)

# Simons & Olhede (2013): the rigidity, the loads, the shape and the parameters that are known.
UNCORRELATED = LOADS | {"load_power_ratio": 0.8, "load_correlation": 0.0}
PAPER = {
    "6": (1e24, UNCORRELATED | {"load_range": 30e3}, SHAPE, (*FIXED, "load_correlation")),
    "7": (1e24, UNCORRELATED, (128, 128), (*FIXED, "load_correlation")),
    "8": (RIGIDITY, LOADS, (32, 32), tuple(FIXED)),
    "9": (RIGIDITY, LOADS, SHAPE, tuple(FIXED)),
}


def _by_name(texts: Iterable[str], sign: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, separator, rest = map(str.strip, text.partition(sign))
        name = values.parameter_name(name) if sign == "=" else name
        if not (name and separator):
            raise click.BadParameter(f"{text!r} is not of the form {form}")
        if name in found:
            raise click.BadParameter(f"{name} is given twice")
        found[name] = rest
    return found


def _truths(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    lists = {
        name: [values.assignments(ctx, option, [f"{name}={each}"])[name] for each in text.split(",")]
        for name, text in _by_name(texts, "=", "NAME=V1,V2").items()
    }
    return {name: each if len(each) > 1 else each[0] for name, each in lists.items()}


def _held(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    return {
        name: text if text == "truth" else values.assignments(ctx, option, [f"{name}={text}"])[name]
        for name, text in _by_name(texts, "=", "NAME=VALUE").items()
    }


def _models(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    parser, models = click.Command(None, params=_estimator_options(), add_help_option=False), {}
    for name, text in _by_name(texts, ":", "'NAME: OPTIONS'").items():
        try:
            models[name] = _given(parser.make_context(name, shlex.split(text)).params)
        except (click.UsageError, ValueError) as error:
            raise click.BadParameter(f"in {name}: {error}") from error
    return models


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)x(\d+)", text.strip().lower())):
        raise click.BadParameter(f"{text!r} is not of the form ROWSxCOLUMNS, such as 64x64")
    return int(match[1]), int(match[2])


def _share(text: str) -> float:
    if not (match := re.fullmatch(r"(\d+\.?\d*)\s*%", text.strip())) or not 0 < float(match[1]) < 100:
        raise click.BadParameter(f"{text!r} is not a share of Te between 0% and 100%, such as 20%")
    return float(match[1]) / 100


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value not in (None, (), {})}


def _estimator_options() -> list[click.Parameter]:
    """The options of `jaxflex fit` that describe an estimator, with a `--fix` that knows the truth."""
    groups = (options.simulated_gravity_options, options.plate_options, options.model_options, options.error_options)
    shared = [option for group in groups for option in click.command("fit")(group(lambda: None)).params]
    hold = "Hold a parameter, as in te=30km or load_range=truth. May be repeated."
    scan = "Search all of Te's range where a fit is in doubt, or always.  [default: auto]"
    return [
        *(option for option in shared if option.name not in ("gravity_kind", "taper", "fix", "seed")),
        click.Option(["--taper"], type=click.Choice(options.TAPERS), help=options.TAPER_HELP),
        click.Option(["--fix"], multiple=True, callback=_held, metavar="NAME=VALUE", help=hold),
        click.Option(["--scan"], type=click.Choice(["auto", "full"]), help=scan),
    ]


@click.command(short_help="Simulate and recover many times: bias, spread and coverage.")
@click.option("--figure", type=click.Choice(list(PAPER)), help="Start from this figure of the paper.")
@click.option("--true", multiple=True, callback=_truths, metavar="NAME=V1,V2", help="True values. May be repeated.")
@click.option("--shape", multiple=True, type=_shape, metavar="ROWSxCOLUMNS", help="As in 64x64. May be repeated.")
@click.option("--spacing", type=values.window, metavar="LENGTH", help="Of the cells: one length, or DY/DX.")
@click.option("--gravity-kind", type=click.Choice(["bouguer", "free-air", "moho-relief"]), help="The second field.")
@click.option(
    "--model",
    "models",
    multiple=True,
    callback=_models,
    metavar="'NAME: OPTIONS'",
    help="A fitted model, as in 'boxcar: --taper none'. Its options leave the truth alone. May be repeated.",
)
@click.option("--window-for", type=_share, metavar="PERCENT", help="Find the window that gives Te within this.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="[default: 1000, or 400 with --window-for]")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), metavar="N", help="Chooses the draws.  [default: 0]")
@click.option("--chunk-size", type=click.IntRange(1), metavar="N", help="Draws in memory at a time.")
@click.option("--checkpoint", type=PATH, metavar="FOLDER", help="Keep finished chunks here, and resume from them.")
@click.option("--devices", type=click.IntRange(1, 1024), metavar="N", help="CPU devices in each process.")
@click.option("--distributed", is_flag=True, help="Join the other processes of a cluster job.")
@click.option("-o", "--output", type=PATH, metavar="FILE.nc", help="Save every draw as netCDF.")
@click.option("--plot", type=PATH, metavar="FILE", help="Save figures: a.png gives a-recovery.png and two more.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table.")
def study(output: Path | None, plot: Path | None, overwrite: bool, as_json: bool, **settings: Any) -> None:
    """Simulate and recover, for every combination of true values, shape and fitted model.

    Without --true it starts from Figure 9 of Simons & Olhede (2013). With --true and no --figure, give every
    parameter, --shape, --spacing and --gravity-kind. A LENGTH carries its unit, as in 35km.

    \b
    Examples:
      jaxflex study --figure 8 --true te=10km,20km --shape 32x32 --shape 64x64 -o study.nc
      jaxflex study --figure 9 --true te=40km --window-for 20%
    """
    from jaxflex.run.devices import leading

    _start(settings.pop("devices"), settings.pop("distributed"))
    precision = settings.pop("window_for")
    truth, keywords = _request(_given(settings), search=precision is not None)
    varied = [*truth.values(), keywords.get("shape"), list(keywords.get("models", [None]))]
    count = math.prod(len(each) for each in varied if isinstance(each, list))
    _check_paths(output, plot, count, overwrite)
    keep_compilations()

    needed = None if precision is None else jf.window_needed(truth, precision=precision, **keywords)
    dataset = jf.study(truth, **keywords) if needed is None else needed.study
    if not leading():
        return
    if as_json:
        window = {} if needed is None else {name: getattr(needed, name) for name in ("window", "cells", "precision")}
        asked, combinations = json.loads(dataset.attrs["settings"]), [_numbers(one) for one in _combinations(dataset)]
        click.echo(json.dumps({**window, "combinations": combinations, "settings": asked}))
    else:
        click.echo("\n\n".join([*([] if needed is None else [str(needed)]), *map(_table, _combinations(dataset))]))
    if output is not None:
        jf.save(dataset, output, overwrite=overwrite)
        click.echo(f"Saved {click.format_filename(output)}", err=True)
    if (dataset["failed"] == dataset.sizes["draw"]).all():
        raise click.ClickException("every fit failed")
    if plot is not None:
        _draw(dataset, _figure_paths(plot, count), overwrite)


study.params.extend(_estimator_options())


def _start(devices: int | None, distributed: bool) -> None:
    import jax

    if devices is not None:
        jax.config.update("jax_num_cpu_devices", devices)
    if distributed:
        try:
            jax.distributed.initialize()
        except (ValueError, RuntimeError) as error:
            raise jf.InputError(f"--distributed found no job to join; start it with srun or mpirun: {error}") from error


def _request(given: dict[str, Any], *, search: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `jf.study`, or of `jf.window_needed` for a search."""
    truth, models = given.pop("true", {}), given.pop("models", {})
    if search and (models or {"shape", "checkpoint"} & set(given) or any(isinstance(v, list) for v in truth.values())):
        raise click.UsageError("--window-for takes one true value of each, and no --shape, --model or --checkpoint")
    if "shape" in given:
        given["shape"] = list(given["shape"]) if len(given["shape"]) > 1 else given["shape"][0]
    if figure := given.pop("figure", None if truth else "9"):
        rigidity, loads, shape, known = PAPER[figure]
        truth = {"te": jf.physics.elastic_thickness(rigidity, jf.Plate(**PLATE)), **loads, **FIXED, **truth}
        preset = {"spacing": SPACING, "gravity_kind": "moho-relief", "fix": dict.fromkeys(known, "truth"), **PLATE}
        given = _changed(preset if search else preset | {"shape": shape}, given)
    required = ("spacing", "gravity_kind") if search else ("shape", "spacing", "gravity_kind")
    if missing := [f"--{name.replace('_', '-')}" for name in required if name not in given]:
        raise click.UsageError(f"a study of your own needs {', '.join(missing)}; or start from --figure 9")
    keywords = _with_plate(given)
    if models:
        inherited = {name: given[name] for name in ("fix", "free", "bounds", *options.PLATE_CONSTANTS) if name in given}
        keywords["models"] = {name: _with_plate(_changed(inherited, own)) for name, own in models.items()}
    return truth, keywords


def _changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` on top, parameter by parameter: freeing one releases it, and fixing one holds it."""
    fix, free = changes.get("fix", {}), changes.get("free", ())
    merged = {
        "fix": {name: value for name, value in base.get("fix", {}).items() if name not in free} | fix,
        "free": [name for name in base.get("free", ()) if name not in (*fix, *free)] + list(free),
        "bounds": {name: v for name, v in base.get("bounds", {}).items() if name not in fix}
        | changes.get("bounds", {}),
    }
    return {**base, **changes} | {name: value for name, value in merged.items() if value or name in base}


def _with_plate(settings: Mapping[str, Any]) -> dict[str, Any]:
    rest = dict(settings)
    plate = jf.Plate(**{name: rest.pop(name) for name in options.PLATE_CONSTANTS if name in rest})
    return rest | {"plate": plate}


def _figure_paths(plot: Path, count: int) -> list[dict[str, Path]]:
    stems = [plot.stem] if count == 1 else [f"{plot.stem}-{number + 1}" for number in range(count)]
    return [{kind: plot.parent / f"{stem}-{kind}{plot.suffix}" for kind in FIGURES} for stem in stems]


def _check_paths(output: Path | None, plot: Path | None, count: int, overwrite: bool) -> None:
    """Only the process that writes looks at the paths. If it refuses one, the others stop with it."""
    from jaxflex.io.stored import check_path
    from jaxflex.run.devices import agree, leading

    try:
        if leading() and output is not None:
            check_path(output, False, overwrite)
        if leading() and plot is not None:
            for paths in _figure_paths(plot, count):
                for path in paths.values():
                    jf.plot.saving.check_figure_path(path, overwrite=overwrite)
    except jf.InputError:
        agree(1)
        raise
    if not agree(0):
        raise click.exceptions.Exit(2)


def _draw(dataset: "xr.Dataset", paths: list[dict[str, Path]], overwrite: bool) -> None:
    from jaxflex.plot import save, studies

    problems = []
    for one, files in zip(_combinations(dataset), paths, strict=True):
        for kind, path in files.items():
            try:
                save(getattr(studies, f"study_{kind}")(one), path, overwrite=overwrite)
                click.echo(f"Saved {click.format_filename(path)}", err=True)
            except jf.InputError as error:
                problems.append(f"{click.format_filename(path)} was not saved: {error}")
    if problems:
        raise click.ClickException("\n".join(problems))


def _combinations(dataset: "xr.Dataset") -> "Iterator[xr.Dataset]":
    sizes = dataset["failed"].sizes
    for indices in itertools.product(*map(range, sizes.values())):
        yield dataset.isel(dict(zip(sizes, indices, strict=True)))


def _numbers(one: "xr.Dataset") -> dict[str, Any]:
    """The statistics of one combination, for the parameters that it fitted. None stands for NaN."""
    fitted = one["parameter"].values[(one["stderr"] > 0).any("draw").values].tolist()
    rows = {name: {key: float(one[key].sel(parameter=name)) for key in STATISTICS} for name in fitted}
    return {
        "labels": {name: label.item() for name, label in one.coords.items() if not label.ndim},
        "draws": one.sizes["draw"],
        **{name: int(one[name]) for name in ("failed", "unresolved")},
        "parameters": {name: {k: v if math.isfinite(v) else None for k, v in r.items()} for name, r in rows.items()},
    }


def _table(one: "xr.Dataset") -> str:
    numbers, lengths = _numbers(one), values.LENGTH_PARAMETERS
    labels = [f"{n} = {v / 1e3:g} km" if n in lengths else f"{n} = {v}" for n, v in numbers["labels"].items()]
    counts = "{draws} draws, {failed} failed, {unresolved} unresolved".format(**numbers)
    lines = [f"{', '.join(labels)}: {counts}" if labels else counts]
    lines.append(f"{'parameter':<24}" + "".join(f"{key:>12}" for key in STATISTICS))
    for name, row in numbers["parameters"].items():
        label, size = (f"{name} (km)", 1e3) if name in lengths else (name + UNITS.get(name, ""), 1)
        cells = [
            "-" if value is None else f"{value:.1%}" if key == "coverage" else f"{value / size:.4g}"
            for key, value in row.items()
        ]
        lines.append(f"{label:<24}" + "".join(f"{cell:>12}" for cell in cells))
    return "\n".join(lines)
