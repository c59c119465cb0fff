"""`jaxflex fit`: one estimate from two grids."""

import json
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options
from jaxflex.cli.cache import keep_compilations


@click.command(short_help="Estimate elastic thickness from two grids.")
@click.argument("topography", type=click.Path(readable=False))
@click.argument("gravity", type=click.Path(readable=False))
@options.gravity_options
@options.place_options
@options.plate_options
@options.model_options
@options.file_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table.")
def fit(as_json: bool, **settings: Any) -> None:
    """Estimate elastic thickness from projected netCDF grids of TOPOGRAPHY and GRAVITY.

    The whole grid is fitted unless --center and --window, or --region, choose a part. A LENGTH carries its
    unit, as in 35km or 500m. Positions are plain numbers in the coordinates of the topography file.

    \b
    Example:
      jaxflex fit topo.nc bouguer.nc --gravity-kind bouguer --center=-1739000/4514000 --window 1280km
    """
    from jaxflex.io.standard import with_source_coordinates

    coordinate_unit = settings.pop("coordinate_unit")
    grids = [
        jf.read_grid(
            settings.pop(name),
            variable=settings.pop(f"{name}_variable"),
            unit=settings.pop(f"{name}_unit"),
            coordinate_unit=coordinate_unit,
        )
        for name in ("topography", "gravity")
    ]
    given = {name: value for name, value in settings.items() if value is not None}
    plate = jf.Plate(**{name: given.pop(name) for name in options.PLATE_CONSTANTS if name in given})

    keep_compilations()
    result = jf.fit(*map(with_source_coordinates, grids), plate=plate, **given)
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))
    if result.status == jf.Status.FAILED:
        raise click.ClickException("the fit failed, so its numbers are not estimates")
