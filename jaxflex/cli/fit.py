"""`jaxflex fit`: one estimate from two grids."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli import options
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.inputs import arguments

if TYPE_CHECKING:
    from jaxflex.results.comparison import Comparison

LIKELIHOOD_ONLY = ("fix", "free", "likelihood", "errors", "seed", "compare", "model", "output")


def _refuse(given: dict[str, Any], names: tuple[str, ...], method: str) -> None:
    for name in names:
        if given.get(name):
            raise click.UsageError(f"--{name.replace('_', '-')} belongs to --method {method}")


@click.command(short_help="Estimate elastic thickness from two grids.")
@options.grid_arguments
@options.gravity_options
@click.option("--method", type=click.Choice(["likelihood", "multitaper"]), help="[default: likelihood]")
@options.place_options
@options.crust_options
@options.model_options
@options.error_options
@options.multitaper_options
@options.comparison_options
@options.file_options
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Save the result as .nc, for jaxflex.load.",
)
@options.output_options
def fit(
    compare: bool,
    models: tuple[str, ...],
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    **settings: Any,
) -> None:
    """Estimate elastic thickness from grids of TOPOGRAPHY and GRAVITY, or from the global ones with --earth.

    The whole grid is fitted unless --center and --window, or --region, choose a part. A LENGTH carries its
    unit, as in 35km or 500m. Positions are plain numbers in the coordinates of the topography file.

    \b
    Example:
      jaxflex fit topo.nc bouguer.nc --gravity-kind bouguer --center=-1739000/4514000 --window 1280km
    """
    if output is not None:
        from jaxflex.io.stored import check_path

        check_path(output, False, overwrite)
    if plot is not None:
        from jaxflex.plot.saving import check_figure_path

        check_figure_path(plot, overwrite=overwrite)
    (topography, gravity), given, title = arguments(settings)
    keep_compilations()
    if given.pop("method", None) == "multitaper":
        _refuse(given | {"compare": compare, "model": models, "output": output}, LIKELIHOOD_ONLY, "likelihood")
        given = {name: value for name, value in given.items() if name not in LIKELIHOOD_ONLY}
        inverted = jf.multitaper.fit(topography, gravity, **given)
        click.echo(json.dumps(inverted.to_dict(), allow_nan=False) if as_json else str(inverted))
        if inverted.status == jf.Status.FAILED:
            raise click.ClickException("the fit failed, so its numbers are not estimates")
        if plot is not None:
            jf.plot.save(jf.plot.multitaper_fit(inverted), plot, overwrite=overwrite)
        return
    _refuse(given, ("time_bandwidth", "tapers_per_axis"), "multitaper")
    outcome: Comparison | jf.Result
    if compare or models:
        outcome = jf.compare_models(topography, gravity, models=models or None, **given)
        results = {f"{title}: {name} model": result for name, result in outcome.items()}
    else:
        outcome = jf.fit(topography, gravity, **given)
        results = {title: outcome}
    click.echo(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else str(outcome))
    if output is not None:
        jf.save(outcome, output, overwrite=overwrite)

    found = [(heading, result) for heading, result in results.items() if result.status != jf.Status.FAILED]
    if not found:
        unsaved = "" if plot is None else ", and no sheet was saved"
        raise click.ClickException(f"the fit failed, so its numbers are not estimates{unsaved}")
    if plot is not None:
        heading, result = found[0]
        jf.plot.save(jf.plot.summary(result, title=heading), plot, overwrite=overwrite)
        click.echo(f"Saved {click.format_filename(plot)}", err=True)
