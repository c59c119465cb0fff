"""What the commands that fit grids print and save."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf

if TYPE_CHECKING:
    import xarray as xr

FIT_FAILED = "the fit failed, so its numbers are not estimates"


def check_destinations(output: Path | None, *figures: Path | None, is_map: bool, overwrite: bool) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    if output is not None:
        from jaxflex.io.stored import check_path

        check_path(output, is_map, overwrite)
    for figure in filter(None, figures):
        from jaxflex.plot.saving import check_figure_path

        check_figure_path(figure, overwrite=overwrite)


def report_fit(outcome: Any, output: Path | None, *, as_json: bool, overwrite: bool) -> None:
    """Print a fit or a comparison of fits, and save it if there is a file for it."""
    click.echo(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else str(outcome))
    if output is not None:
        jf.save(outcome, output, overwrite=overwrite)


def report_map(dataset: "xr.Dataset", output: Path, *, overwrite: bool) -> None:
    """Save a map, and print how many of its cells ended in each way. A map without an estimate is a failure."""
    jf.save(dataset, output, overwrite=overwrite)
    statuses = dataset["status"]
    counts = [f"{int((statuses == status).sum())} {status.name.lower()}" for status in jf.Status]
    click.echo(f"{int(statuses.count())} estimates: {', '.join(counts)}")
    click.echo(f"Saved {click.format_filename(output)}")
    if not dataset["te"].notnull().any():
        raise click.ClickException("every fit failed")
