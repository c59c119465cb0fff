"""How refusals and warnings reach the terminal."""

import contextlib
import sys
import warnings
from typing import Any

import click

from jaxflex._errors import InputError, InputWarning
from jaxflex.cli.streams import Tolerant


class Refusal(click.ClickException):
    """Refused input, which shares its exit status with a mistyped command."""

    exit_code = 2


class PlainGroup(click.Group):
    """Runs subcommands so that each refusal or warning about input is one line on standard error."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        """A stream that is full or closed does not stop the work, so that files are still saved."""
        output = Tolerant(sys.stdout)
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(Tolerant(sys.stderr)):
            try:
                return super().main(*arguments, **keywords)
            except SystemExit as ending:
                if output.failure is None:
                    raise
                Refusal(f"cannot write to standard output: {output.failure}").show()
                sys.exit(ending.code or Refusal.exit_code)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            show_other = warnings.showwarning

            def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
                if issubclass(category, InputWarning):
                    click.echo(f"Warning: {_one_line(message)}", err=True)
                else:
                    show_other(message, category, *where, **more)

            warnings.showwarning = show
            warnings.simplefilter("default", InputWarning)
            try:
                return super().invoke(ctx)
            except (InputError, ImportError) as error:
                raise Refusal(_one_line(error)) from error


def _one_line(message: object) -> str:
    return " ".join(str(message).splitlines())
