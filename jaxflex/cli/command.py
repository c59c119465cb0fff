"""A command whose help is grouped by subject, and whose options may come from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

import click

GROUPS = {
    "The data": "earth body radius gm gravity-kind observation-height ocean equivalent-rock second-field lmax",
    "The simulated world": "figure true shape spacing window-for",
    "Where": "center window region step land-only cap tapers",
    "The crust and its cover": "crust-density mantle-density moho-depth youngs-modulus poisson-ratio surface-gravity "
    "ice-thickness sediment-thickness sediment-density",
    "The model": "method load-model mantle-support erosion margins fix free bounds prior min-wavelength "
    "max-wavelength min-degree max-degree compare model",
    "Settings of a method": "",
    "Reading files": "coordinate-unit nodata topography-unit gravity-unit topography-variable gravity-variable",
    "Running": "config checkpoint chunk-size devices distributed help",
    "Output": "output plot title color-range json details overwrite",
}
"""The flags under each heading. The one without any takes the rest."""
PARAMETERS = (
    "Names for --fix, --free, --bounds and --prior: te, load_power_ratio, load_correlation, load_depth, "
    "unexpressed_load_ratio, moho_depth, crust_density, load_ratio_slope, load_variance, load_smoothness, load_range, "
    "mantle_uplift, mantle_slope, mantle_depth; on the plane gravity_noise; on a sphere load_density and "
    "gravity_error_scale."
)


def _word(parameter: click.Parameter) -> str:
    """The longest flag without its dashes, or an argument's name."""
    return max(parameter.opts, key=len).removeprefix("--")


def _as_typed(value: Any) -> str:
    """A value of TOML as it would be typed, so that the option's own checks apply. A list is joined by slashes."""
    return "/".join(map(_as_typed, value)) if isinstance(value, list) else str(value)


def _default(parameter: click.Parameter, key: str, value: Any) -> Any:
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
    parameters = {_word(each): each for each in ctx.command.params if each is not option}
    ctx.default_map = {}
    for key, value in settings.items():
        if (parameter := parameters.get(key.replace("_", "-"))) is None:
            raise click.BadParameter(f"{path} sets {key}, which is not an option of this command")
        ctx.default_map[str(parameter.name)] = _default(parameter, key, value)


class Command(click.Command):
    """Adds `--config`, and the names of the parameters below the help."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.epilog = PARAMETERS
        config = click.Option(
            ["--config"],
            type=click.Path(path_type=Path, readable=False),
            metavar="FILE.toml",
            callback=_read_settings,
            is_eager=True,
            expose_value=False,
            help='Take options from this file, as in window = "1280km". The command line overrules it.',
        )
        self.params.append(config)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        heading_of = {flag: heading for heading, flags in GROUPS.items() for flag in flags.split()}
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        for heading, flags in GROUPS.items():
            own = (each for each in options if heading_of.get(_word(each), "") == (heading if flags else ""))
            if records := [record for each in own if (record := each.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(records)
