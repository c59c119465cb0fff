"""`jaxflex sphere fit` and `jaxflex sphere map`."""

from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options, outputs, places, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.messages import resumable

body_options = options.together(
    click.argument("topography", metavar="SHAPE"),
    click.argument("gravity"),
    click.option(
        "--body",
        required=True,
        metavar="NAME",
        help="mars, venus, moon, mercury, earth, or your own.",
    ),
    click.option("--radius", type=values.length, metavar="LENGTH", help="Mean radius of another body."),
    click.option("--gm", type=float, metavar="NUMBER", help="Its GM, in m^3/s^2."),
    click.option(
        "--cap", type=values.angle, metavar="DEGREES", help="Angular radius of the window.  [default: 1800 / lmax]"
    ),
    click.option("--tapers", type=int, metavar="N", help="How many.  [default: 1, 3 or 6, to suit the cap]"),
    click.option("--gravity-kind", type=click.Choice(options.KINDS), help="What GRAVITY holds.  [default: observed]"),
    click.option(
        "--second-field", type=click.Choice(["bouguer", "moho-relief"]), help="What is fitted.  [default: bouguer]"
    ),
    click.option(
        "--lmax", type=int, metavar="N", help="Highest degree.  [default: as far as gravity is resolved, up to 100]"
    ),
    click.option("--topography-unit", metavar="UNIT", help="Of a table of shape.  [default: m]"),
    click.option("--filter-degree", type=float, metavar="N", help="Where the Moho's filter is 1/2.  [default: 70]"),
    click.option("--minimum-thickness", type=values.length, metavar="LENGTH", help="Anchors the Moho inversion."),
    click.option("--min-degree", type=int, metavar="N", help="Lowest localised degree.  [default: the bandwidth]"),
    click.option("--max-degree", type=int, metavar="N", help="Highest.  [default: lmax less the bandwidth]"),
    click.option("--load", type=click.Choice(["chordal", "legendre"]), help="The Matern spectrum.  [default: chordal]"),
    options.body_plate_options,
    options.parameter_options,
    click.option("--plot", type=values.PATH, metavar="FILE", help="Save a figure: .png, .pdf, .svg, ..."),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
)


def _keywords(settings: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `jf.sphere.fit` or `jf.sphere.map`. The plate is the body's, with the constants given."""
    from jaxflex.physics.bodies import checked_body

    given = {name: value for name, value in settings.items() if value is not None}
    given |= {name: places.in_degrees(given[name]) for name in ("center", "region") if name in given}
    radius = given.pop("radius", None)
    gm = given.pop("gm", None)
    if (radius is None) != (gm is None):
        raise click.UsageError("another body needs both --radius and --gm")
    body = checked_body(given["body"]) if radius is None else jf.sphere.Body(given["body"], radius, gm)
    constants = {name: given.pop(name) for name in options.PLATE_CONSTANTS if name in given}
    return given | {"body": body, "plate": jf.Plate(**vars(body.plate) | constants)}


@click.group("sphere", short_help="Elastic thickness on a sphere.")
def sphere_group() -> None:
    """Elastic thickness from the SHAPE and GRAVITY of a whole body: files of coefficients, grids, or model names."""


@sphere_group.command(cls=Command)
@body_options
@click.option("--center", required=True, type=places.center, metavar="LON/LAT", help="Of the cap, in degrees.")
@click.option("-o", "--output", type=values.PATH, metavar="FILE", help="Save the result as .nc, for jaxflex.load.")
@options.comparison_options
@options.details_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table.")
def fit(
    compare: bool,
    models: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    details: bool,
    **settings: Any,
) -> None:
    """Estimate elastic thickness in one spherical cap. --plot draws its spectra."""
    outputs.check_destinations(output, plot, is_map=False, overwrite=overwrite)
    keywords = _keywords(settings)
    keep_compilations()
    outcome = (
        jf.sphere.compare_models(models=models or None, **keywords) if compare or models else jf.sphere.fit(**keywords)
    )
    outputs.report_fit(outcome, output, as_json=as_json, details=details, overwrite=overwrite)
    results = [outcome] if isinstance(outcome, jf.Result) else outcome.values()
    succeeded = [result for result in results if result.status != jf.Status.FAILED]
    if not succeeded:
        raise click.ClickException(outputs.FIT_FAILED)
    if plot is not None:
        outputs.save_figure(jf.plot.spectra(succeeded[0]), plot, overwrite=overwrite)


@sphere_group.command("map", cls=Command)
@body_options
@click.option("--step", type=values.angle, metavar="DEGREES", help="Between centres.  [default: 4]")
@click.option("--region", type=places.region, metavar="W/E/S/N", help="In degrees.  [default: the whole body]")
@click.option("--checkpoint", type=values.PATH, metavar="FOLDER", help="Keep finished windows here, and resume.")
@click.option("-o", "--output", required=True, type=values.PATH, metavar="FILE", help=".nc, .tif or .csv.")
@options.map_figure_options
def map_command(
    output: Path, plot: Path | None, title: str | None, color_range: Any, overwrite: bool, **settings: Any
) -> None:
    """Map elastic thickness and the other parameters."""
    outputs.check_destinations(output, plot, is_map=True, overwrite=overwrite)
    keywords = _keywords(settings)
    keep_compilations()
    with resumable(settings["checkpoint"]):
        dataset = jf.sphere.map(**keywords)
    outputs.report_map(dataset, output, overwrite=overwrite)
    if plot is not None:
        figure = jf.plot.map(dataset, title=dataset.attrs["title"] if title is None else title, limits=color_range)
        outputs.save_figure(figure, plot, overwrite=overwrite)
