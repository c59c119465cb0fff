"""What the commands print and save."""

import contextlib
import dataclasses
import json
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import jaxflex as jf

LEAST_SIZE = 8192
"""Bytes: about the smallest netCDF file."""


@dataclasses.dataclass(frozen=True)
class Outputs:
    """The options under the heading "Output", which say what becomes of a command's work."""

    output: Path | None = None
    plot: Path | None = None
    title: str | None = None
    color_range: tuple[float, float] | None = None
    details: bool = False
    as_json: bool = False
    overwrite: bool = False

    def check(self, *, is_map: bool = False, size: int = 0, figures: Sequence[Path] = ()) -> None:
        """Refuse a file that could not be written, before the work that would fill it.

        Args:
            is_map: whether the output is a map, which has more formats than a result.
            size: the least number of bytes that the output will hold, where that is known.
            figures: the files that `plot` stands for, if there are several.
        """
        from jaxflex.io.atomic import check_space

        if self.output is not None:
            from jaxflex.io.stored import check_path

            check_path(self.output, is_map, self.overwrite)
            check_space(self.output, max(size, LEAST_SIZE))
        if self.plot is not None:
            from jaxflex.plot.saving import check_figure_path

            for figure in figures or [self.plot]:
                check_figure_path(figure, overwrite=self.overwrite)
                check_space(figure, LEAST_SIZE)
                if self.output is not None and figure.absolute() == self.output.absolute():
                    raise click.UsageError("--plot and --output name the same file")

    def show(self, outcome: Any) -> None:
        """Print a fit, a comparison of fits, a claim or a heat flow."""
        if self.as_json:
            click.echo(json.dumps(outcome.to_dict(), allow_nan=False))
        else:
            click.echo(outcome.details() if self.details and isinstance(outcome, jf.Result) else str(outcome))

    def save(self, outcome: Any, *, is_map: bool = False) -> None:
        """Save finished work, if there is a file for it. If that fails, the refusal names a copy kept elsewhere."""
        if self.output is None:
            return
        try:
            jf.save(outcome, self.output, overwrite=self.overwrite)
        except jf.InputError as error:
            copy = _rescue(outcome, self.output.with_suffix(".nc").name)
            no_copy = "The temporary, home and current folders had no room for a copy"
            raise jf.InputError(f"{error}. {f'The work is kept in {copy}' if copy else no_copy}") from error
        # Only a map is never printed as JSON, which must stand alone on standard output.
        click.echo(f"Saved {click.format_filename(self.output)}", err=not is_map)

    def save_figure(self, figure: Any, path: Path) -> None:
        jf.plot.save(figure, path, overwrite=self.overwrite)
        click.echo(f"Saved {click.format_filename(path)}", err=True)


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
