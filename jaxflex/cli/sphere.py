"""`jaxflex sphere fit` and `jaxflex sphere map`."""

import json
from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.map import describe

FILE = click.Path(path_type=Path, readable=False)

shared = options.together(
    click.argument("topography", metavar="SHAPE"),
    click.argument("gravity"),
    click.option(
        "--body", required=True, metavar="NAME", help="mars, venus, moon, earth, or any name with --radius and --gm."
    ),
    click.option("--radius", type=values.length, metavar="LENGTH", help="Mean radius of another body."),
    click.option("--gm", type=float, metavar="NUMBER", help="Its GM, in m^3/s^2."),
    click.option("--cap", type=values.angle, metavar="DEGREES", help="Angular radius of the window.  [default: 15]"),
    click.option("--tapers", type=int, metavar="N", help="How many.  [default: 1]"),
    click.option("--gravity-kind", type=click.Choice(options.KINDS), help="What GRAVITY holds.  [default: observed]"),
    click.option(
        "--second-field", type=click.Choice(["bouguer", "moho-relief"]), help="What is fitted.  [default: bouguer]"
    ),
    click.option("--lmax", type=int, metavar="N", help="Highest degree.  [default: the files', up to 100]"),
    click.option("--topography-unit", metavar="UNIT", help="Of a table of shape.  [default: m]"),
    click.option("--filter-degree", type=float, metavar="N", help="Where the Moho's filter is 1/2.  [default: 70]"),
    click.option("--minimum-thickness", type=values.length, metavar="LENGTH", help="Anchors the Moho inversion."),
    click.option("--min-degree", type=int, metavar="N", help="Lowest localised degree.  [default: the bandwidth]"),
    click.option("--max-degree", type=int, metavar="N", help="Highest.  [default: lmax less the bandwidth]"),
    click.option("--load", type=click.Choice(["chordal", "legendre"]), help="The Matern spectrum.  [default: chordal]"),
    options.body_plate_options,
    options.parameter_options,
    click.option("--plot", type=FILE, metavar="FILE", help="Save a figure: .png, .pdf, .svg, ..."),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
)


def _arguments(
    settings: dict[str, Any], output: Path | None, plot: Path | None, is_map: bool, overwrite: bool
) -> dict[str, Any]:
    from jaxflex.io.stored import check_path
    from jaxflex.physics.bodies import checked_body
    from jaxflex.plot.saving import check_figure_path

    if output is not None:
        check_path(output, is_map, overwrite)
    if plot is not None:
        check_figure_path(plot, overwrite=overwrite)
    given = {name: value for name, value in settings.items() if value is not None}
    name, size = given.pop("body"), [given.pop(key) for key in ("radius", "gm") if key in given]
    if len(size) == 1:
        raise click.UsageError("another body needs both --radius and --gm")
    body = jf.sphere.Body(name, *size) if size else checked_body(name)
    constants = {key: given.pop(key) for key in options.PLATE_CONSTANTS if key in given}
    keep_compilations()
    return given | {"body": body, "plate": jf.Plate(**vars(body.plate) | constants)}


@click.group("sphere", short_help="Elastic thickness on a sphere.")
def sphere_group() -> None:
    """Elastic thickness from the SHAPE and GRAVITY of a whole body: files of coefficients, grids, or model names."""


@sphere_group.command()
@shared
@click.option("--center", required=True, type=values.center, metavar="LON/LAT", help="Of the cap, in degrees.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Save the result as .nc, for jaxflex.load.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table.")
def fit(output: Path | None, plot: Path | None, overwrite: bool, as_json: bool, **settings: Any) -> None:
    """Estimate elastic thickness in one spherical cap. --plot draws its spectra."""
    result = jf.sphere.fit(**_arguments(settings, output, plot, False, overwrite))
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))
    if output is not None:
        jf.save(result, output, overwrite=overwrite)
    if result.status == jf.Status.FAILED:
        raise click.ClickException("the fit failed, so its numbers are not estimates")
    if plot is not None:
        jf.plot.save(jf.plot.spectra(result), plot, overwrite=overwrite)


@sphere_group.command("map")
@shared
@click.option("--step", type=values.angle, metavar="DEGREES", help="Between centres.  [default: 4]")
@click.option("--region", type=values.region, metavar="W/E/S/N", help="In degrees.  [default: the whole body]")
@click.option("--checkpoint", type=FILE, metavar="FOLDER", help="Keep finished windows here, and resume.")
@click.option("-o", "--output", required=True, type=FILE, metavar="FILE", help=".nc, .tif or .csv.")
def map_command(output: Path, plot: Path | None, overwrite: bool, **settings: Any) -> None:
    """Map elastic thickness and the other parameters."""
    dataset = jf.sphere.map(**_arguments(settings, output, plot, True, overwrite))
    jf.save(dataset, output, overwrite=overwrite)
    click.echo(f"{describe(dataset)}\nSaved {click.format_filename(output)}")
    if not dataset["te"].notnull().any():
        raise click.ClickException("every fit failed")
    if plot is not None:
        jf.plot.save(jf.plot.map(dataset, title=dataset.attrs["title"]), plot, overwrite=overwrite)
