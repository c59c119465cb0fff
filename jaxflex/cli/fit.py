"""`jaxflex fit`: one estimate from two grids."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli import options, outputs, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.inputs import Inputs, read_inputs

if TYPE_CHECKING:
    from jaxflex.results.comparison import Comparison

LIKELIHOOD_ONLY: tuple[str, ...] = (
    "load_model",
    "prior",
    "fix",
    "free",
    "likelihood",
    "errors",
    "seed",
    "compare",
    "model",
)
LIKELIHOOD_ONLY += ("erosion", "margins", "mantle_support")
MULTITAPER_ONLY = ("time_bandwidth", "tapers_per_axis")


@click.command(cls=Command, short_help="Estimate elastic thickness from two grids.")
@options.grid_arguments
@options.gravity_options
@click.option("--method", type=click.Choice(["likelihood", "multitaper"]), help="[default: likelihood]")
@options.place_options
@options.crust_options
@options.model_options
@options.margins_option
@options.error_options
@options.multitaper_options
@options.comparison_options
@options.file_options
@click.option(
    "-o",
    "--output",
    type=values.PATH,
    metavar="FILE",
    help="Save the result as .nc, for jaxflex.load.",
)
@options.output_options
def fit(
    compare: bool,
    models: tuple[str, ...],
    as_json: bool,
    details: bool,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    **settings: Any,
) -> None:
    """Estimate elastic thickness from grids of TOPOGRAPHY and GRAVITY, or from the global ones with --earth.

    The whole grid is fitted unless --center and --window, or --region, choose a part. A LENGTH carries its
    unit, as in 35km or 500m. A position is in degrees (115W/39N), in lengths (-1739km/4514km), or in plain
    numbers in the coordinates of the topography file.

    \b
    Example:
      jaxflex fit topo.nc bouguer.nc --gravity-kind bouguer --center 115W/39N --window 1280km
    """
    outputs.check_destinations(output, plot, is_map=False, overwrite=overwrite)
    method = settings.pop("method")
    inputs = read_inputs(settings)
    keep_compilations()
    if method == "multitaper":
        by_flag = {"compare": compare, "model": models, "prior": inputs.keywords.get("priors")}
        _refuse(inputs.keywords | by_flag, LIKELIHOOD_ONLY, "likelihood")
        keywords = {name: value for name, value in inputs.keywords.items() if name not in LIKELIHOOD_ONLY}
        inversion = jf.multitaper.fit(*inputs.grids, **keywords)
        outputs.report_fit(inversion, output, as_json=as_json, overwrite=overwrite)
        if inversion.status == jf.Status.FAILED:
            raise click.ClickException(outputs.FIT_FAILED)
        if plot is not None:
            outputs.save_figure(jf.plot.multitaper_fit(inversion), plot, overwrite=overwrite)
        return

    _refuse(inputs.keywords, MULTITAPER_ONLY, "multitaper")
    outcome, results = _maximise_likelihood(inputs, compare, models)
    outputs.report_fit(outcome, output, as_json=as_json, details=details, overwrite=overwrite)
    succeeded = [title for title, result in results.items() if result.status != jf.Status.FAILED]
    if not succeeded:
        unsaved = "" if plot is None else ", and no sheet was saved"
        raise click.ClickException(outputs.FIT_FAILED + unsaved)
    if plot is not None:
        title = succeeded[0]
        outputs.save_figure(jf.plot.summary(results[title], title=title), plot, overwrite=overwrite)


def _refuse(given: dict[str, Any], names: tuple[str, ...], method: str) -> None:
    """Refuse the options of the other method, which would be ignored."""
    for name in names:
        if given.get(name):
            raise click.UsageError(f"{options.flag(name)} belongs to --method {method}")


def _maximise_likelihood(
    inputs: Inputs, compare: bool, models: tuple[str, ...]
) -> "tuple[Comparison | jf.Result, dict[str, jf.Result]]":
    """One fit or a comparison of several, and each result in it by the title of its sheet."""
    if compare or models:
        comparison = jf.compare_models(*inputs.grids, models=models or None, **inputs.keywords)
        return comparison, {f"{inputs.title}: {name} model": result for name, result in comparison.items()}
    result = jf.fit(*inputs.grids, **inputs.keywords)
    return result, {inputs.title: result}
