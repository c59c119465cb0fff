"""How refusals, warnings and progress reach the terminal, whose streams may be full or closed."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

import click

from jaxflex._errors import InputError, InputWarning


class Refusal(click.ClickException):
    """Refused input, which shares its exit status with a mistyped command."""

    exit_code = 2


class _TolerantStream:
    """A text stream that notes why a write failed, in `failure`, and discards all that follows."""

    buffer = None  # Given the bytes underneath, click would sometimes write past this class.

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.failure: str | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError(f"a text stream takes str, not {type(text).__name__}")
        if not text or self.failure is not None:
            return len(text)
        if self.stream is None:
            self.failure = "it is closed"
            return len(text)
        try:
            self.stream.write(text)
            self.stream.flush()
        except OSError as error:
            self.failure = error.strerror or str(error)
            # Python flushes once more as it exits, and would report that failure with a status of its own.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Do nothing, since each write has flushed already."""


class PlainGroup(click.Group):
    """Runs subcommands so that each refusal or warning about input is one line on standard error."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        """A stream that is full or closed does not stop the work, so that files are still saved."""
        output = _TolerantStream(sys.stdout)
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(_TolerantStream(sys.stderr)):
            try:
                return super().main(*arguments, **keywords)
            except SystemExit as ending:
                if output.failure is None:
                    raise
                Refusal(f"cannot write to standard output: {output.failure}").show()
                sys.exit(ending.code or Refusal.exit_code)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), _progress_logged():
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


@contextlib.contextmanager
def _progress_logged() -> Iterator[None]:
    """Send the library's log of what is going on to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    logger = logging.getLogger("jaxflex")
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def resumable(checkpoint: Any) -> Iterator[None]:
    """Say how to go on after Ctrl-C."""
    try:
        yield
    except KeyboardInterrupt:
        if checkpoint is None:
            advice = "Nothing was kept. With --checkpoint FOLDER, a run can be resumed."
        else:
            advice = f"What was finished is in {click.format_filename(checkpoint)}: run the same command to resume."
        click.echo(f"\nInterrupted. {advice}", err=True)
        raise


def _one_line(message: object) -> str:
    return " ".join(str(message).splitlines())
