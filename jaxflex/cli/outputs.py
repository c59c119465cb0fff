"""What the commands that fit grids print and save."""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf

if TYPE_CHECKING:
    import xarray as xr

FIT_FAILED = "the fit failed, so its numbers are not estimates"
LEAST_SIZE = 8192
"""Bytes: about the smallest netCDF file."""


def check_destinations(
    output: Path | None, *figures: Path | None, is_map: bool, overwrite: bool, size: int = 0
) -> None:
    """Refuse a file that could not be written, before the work that would fill it.

    `size` is the least number of bytes that the output will hold, where that is known.
    """
    from jaxflex.io.atomic import check_space

    if output is not None:
        from jaxflex.io.stored import check_path

        check_path(output, is_map, overwrite)
        check_space(output, max(size, LEAST_SIZE))
    for figure in filter(None, figures):
        from jaxflex.plot.saving import check_figure_path

        check_figure_path(figure, overwrite=overwrite)
        check_space(figure, LEAST_SIZE)


def save(outcome: Any, output: Path, *, overwrite: bool) -> None:
    """Save finished work. If its own file cannot be written, the refusal names a copy that was kept elsewhere."""
    try:
        jf.save(outcome, output, overwrite=overwrite)
    except jf.InputError as error:
        copy = _rescue(outcome, output.with_suffix(".nc").name)
        if copy is None:
            raise jf.InputError(f"{error}. The temporary, home and current folders had no room for a copy") from error
        raise jf.InputError(f"{error}. The work is kept in {copy}") from error


def _rescue(outcome: Any, name: str) -> Path | None:
    """Save as netCDF, which holds everything, in a new folder in the first place that has room."""
    for place in (tempfile.gettempdir, Path.home, Path.cwd):
        # Path.home() raises RuntimeError for a user without a home folder.
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(tempfile.mkdtemp(prefix="jaxflex-rescue-", dir=place()))
            try:
                jf.save(outcome, folder / name)
            except jf.InputError:
                shutil.rmtree(folder)
            else:
                return folder / name
    return None


def save_figure(figure: Any, path: Path, *, overwrite: bool) -> None:
    jf.plot.save(figure, path, overwrite=overwrite)
    click.echo(f"Saved {click.format_filename(path)}", err=True)


def report_fit(outcome: Any, output: Path | None, *, as_json: bool, details: bool = False, overwrite: bool) -> None:
    """Print a fit or a comparison of fits, and save it if there is a file for it."""
    if as_json:
        click.echo(json.dumps(outcome.to_dict(), allow_nan=False))
    else:
        click.echo(outcome.details() if details and isinstance(outcome, jf.Result) else str(outcome))
    if output is not None:
        save(outcome, output, overwrite=overwrite)
        click.echo(f"Saved {click.format_filename(output)}", err=True)


def report_map(dataset: "xr.Dataset", output: Path, *, overwrite: bool) -> None:
    """Save a map, and print how many of its cells ended in each way. A map without an estimate is a failure."""
    from jaxflex.results.report import REJECTED

    save(dataset, output, overwrite=overwrite)
    statuses = dataset["status"]
    total = int(statuses.count())
    counts = {status: int((statuses == status).sum()) for status in jf.Status}
    click.echo(f"{total} estimates: {', '.join(f'{count} {status.name.lower()}' for status, count in counts.items())}")
    if counts[jf.Status.FAILED] < total:
        shares = f"Te is unresolved in {counts[jf.Status.UNRESOLVED] / total:.0%}"
        if "goodness_of_fit" in dataset:
            shares += f", and the model is rejected in {int((dataset['goodness_of_fit'] < REJECTED).sum()) / total:.0%}"
        click.echo(shares)
    click.echo(f"Saved {click.format_filename(output)}")
    if not dataset["te"].notnull().any():
        raise click.ClickException("every fit failed")
