"""How refusals and warnings reach the terminal."""

import warnings
from typing import Any

import click

from jaxflex._errors import InputError, InputWarning


class Refusal(click.ClickException):
    """Refused input, which shares its exit status with a mistyped command."""

    exit_code = 2


class PlainGroup(click.Group):
    """Runs subcommands so that each refusal or warning about input is one line on standard error."""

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
