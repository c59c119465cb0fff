"""`jaxflex map`: Te in moving windows."""

from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options, outputs, places, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.inputs import read_inputs
from jaxflex.cli.messages import resumable

METHODS = ("likelihood", "field", "multitaper", "wavelet-coherence", "wavelet-admittance", "wavelet-joint")


@click.command("map", cls=Command, short_help="Map elastic thickness from two grids.")
@options.grid_arguments
@options.gravity_options
@click.option("--method", type=click.Choice(METHODS), help="[default: likelihood]")
@click.option("--window", type=values.window, metavar="LENGTH", help="One length, or HEIGHT/WIDTH.  [default: 1280km]")
@click.option(
    "--step",
    type=values.step,
    metavar="LENGTH",
    help="Between centres, as 160km or 2deg.  [default: an eighth of the window]",
)
@click.option("--region", type=places.region, metavar="W/E/S/N", help="Where the centres lie.")
@click.option("--land-only", is_flag=True, help="Pass over centres below sea level.")
@options.crust_options
@options.model_options
@options.margins_option
@click.option("--sides", is_flag=True, default=None, help="Also refit each window without each of its sides.")
@click.option("--tile", type=values.length, metavar="LENGTH", help="For the field.  [default: 10.7 shortest waves]")
@click.option("--correlation-length", type=values.length, metavar="LENGTH", help="Of log Te.  [default: the data's]")
@click.option("--variation", type=float, metavar="NUMBER", help="Standard deviation of that.  [default: the data's]")
@click.option("--overlap", type=float, metavar="SHARE", help="Of the field's tiles.  [default: 0.4]")
@click.option("--draws", type=int, metavar="N", help="Joint draws of the field to keep, for `jaxflex claim`.")
@click.option("--seed", type=values.SEED, metavar="N", help="Of those.  [default: 0]")
@options.multitaper_options
@click.option(
    "--load-depth", type=values.length, metavar="LENGTH", help="For the wavelet methods.  [default: the Moho]"
)
@options.file_options
@click.option(
    "--checkpoint", type=click.Path(readable=False), metavar="FOLDER", help="Keep finished windows here, and resume."
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=values.PATH,
    metavar="FILE",
    help=".nc, .tif or .csv.",
)
@click.option(
    "--plot",
    type=values.PATH,
    metavar="FILE",
    help="Save a figure: .png, .pdf, .svg, ...",
)
@options.map_figure_options
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def map_command(
    output: Path, plot: Path | None, title: str | None, color_range: Any, overwrite: bool, **settings: Any
) -> None:
    """Map elastic thickness from grids of TOPOGRAPHY and GRAVITY, or from the global ones with --earth.

    A LENGTH carries its unit, as in 35km. A region is in degrees (125W/100W/30N/50N), in lengths, or in plain
    numbers in the coordinates of the topography file.

    \b
    Examples:
      jaxflex map topo.nc bouguer.nc --gravity-kind bouguer -o te.nc --plot te.png
      jaxflex map --earth --region=112/155/-40/-10 --land-only -o australia.nc
    """
    outputs.check_destinations(output, plot, is_map=True, overwrite=overwrite)
    if plot is not None and plot.absolute() == output.absolute():
        raise click.UsageError("--plot and --output name the same file")
    inputs = read_inputs(settings)
    keep_compilations()
    topography, gravity = inputs.grids
    with resumable(settings["checkpoint"]):
        dataset = jf.map(topography, gravity, **inputs.keywords)
    outputs.report_map(dataset, output, overwrite=overwrite)
    if plot is not None:
        figure = jf.plot.map(dataset, title=inputs.title if title is None else title, limits=color_range)
        outputs.save_figure(figure, plot, overwrite=overwrite)
