"""`jaxflex fit`: one estimate from two grids."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli import options
from jaxflex.cli.cache import keep_compilations

if TYPE_CHECKING:
    from jaxflex.results.comparison import Comparison


@click.command(short_help="Estimate elastic thickness from two grids.")
@click.argument("topography", type=click.Path(readable=False))
@click.argument("gravity", type=click.Path(readable=False))
@options.gravity_options
@options.place_options
@options.plate_options
@options.model_options
@options.error_options
@options.comparison_options
@options.file_options
@options.output_options
def fit(
    compare: bool, models: tuple[str, ...], as_json: bool, plot: Path | None, overwrite: bool, **settings: Any
) -> None:
    """Estimate elastic thickness from projected netCDF grids of TOPOGRAPHY and GRAVITY.

    The whole grid is fitted unless --center and --window, or --region, choose a part. A LENGTH carries its
    unit, as in 35km or 500m. Positions are plain numbers in the coordinates of the topography file.

    \b
    Example:
      jaxflex fit topo.nc bouguer.nc --gravity-kind bouguer --center=-1739000/4514000 --window 1280km
    """
    from jaxflex.io.standard import with_source_coordinates

    if plot is not None:
        from jaxflex.plot.saving import check_figure_path

        check_figure_path(plot, overwrite=overwrite)
    title = " and ".join(click.format_filename(settings[name], shorten=True) for name in ("topography", "gravity"))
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
    topography, gravity = map(with_source_coordinates, grids)
    outcome: Comparison | jf.Result
    if compare or models:
        outcome = jf.compare_models(topography, gravity, models=models or None, plate=plate, **given)
        results = {f"{title}: {name} model": result for name, result in outcome.items()}
    else:
        outcome = jf.fit(topography, gravity, plate=plate, **given)
        results = {title: outcome}
    click.echo(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else str(outcome))

    found = [(heading, result) for heading, result in results.items() if result.status != jf.Status.FAILED]
    if not found:
        unsaved = "" if plot is None else ", and no sheet was saved"
        raise click.ClickException(f"the fit failed, so its numbers are not estimates{unsaved}")
    if plot is not None:
        heading, result = found[0]
        jf.plot.save(jf.plot.summary(result, title=heading), plot, overwrite=overwrite)
        click.echo(f"Saved {click.format_filename(plot)}", err=True)
