"""`--config`: options from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

import click

from jaxflex.cli import values


def _as_typed(value: Any) -> str:
    """A value of TOML as it would be typed, so that the option's own checks apply. A list is joined by slashes."""
    return "/".join(map(_as_typed, value)) if isinstance(value, list) else str(value)


def _default(parameter: click.Parameter, key: str, value: Any) -> Any:
    """A value of TOML in the form that click takes as the default of an option."""
    if getattr(parameter, "is_flag", False) != isinstance(value, bool):
        raise click.BadParameter(
            f"{key} {'takes a value, not' if isinstance(value, bool) else 'must be'} true or false"
        )
    if isinstance(value, dict):
        if not parameter.multiple:
            raise click.BadParameter(f"{key} takes one value, not a table")
        return [f"{name}={_as_typed(each)}" for name, each in value.items()]
    if parameter.multiple:
        return [_as_typed(each) for each in (value if isinstance(value, list) else [value])]
    return value if isinstance(value, bool) else _as_typed(value)


def _read_settings(ctx: click.Context, option: click.Parameter, path: Path | None) -> None:
    """Make the file's values the defaults, which the command line overrules."""
    if path is None:
        return
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise click.BadParameter(f"cannot read {path} as TOML in UTF-8: {error}") from error
    parameters = {each.opts[-1].removeprefix("--"): each for each in ctx.command.params if each is not option}
    ctx.default_map = {}
    for key, value in settings.items():
        if (parameter := parameters.get(key.replace("_", "-"))) is None:
            raise click.BadParameter(f"{path} sets {key}, which is not an option of this command")
        ctx.default_map[str(parameter.name)] = _default(parameter, key, value)


SETTINGS_FILE = values.parsed(values.PATH, "FILE.toml") | {
    "callback": _read_settings,
    "is_eager": True,
    "expose_value": False,
}
