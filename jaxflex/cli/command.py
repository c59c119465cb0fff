"""A command that takes its options from the table."""

import dataclasses
from typing import Any

import click

from jaxflex.cli.options import TABLE, Use, click_options
from jaxflex.cli.outputs import Outputs

PARAMETERS = (
    "Names for --fix, --free, --bounds and --prior: te, load_power_ratio, load_correlation, load_depth, "
    "unexpressed_load_ratio, moho_depth, crust_density, load_ratio_slope, load_variance, load_smoothness, load_range, "
    "mantle_uplift, mantle_slope, mantle_depth; on the plane gravity_noise and sediment_error; on a sphere "
    "load_density and gravity_error_scale."
)


class Command(click.Command):
    """A command with the options of one `Use`, whose help is grouped by subject.

    Its function gets an `Outputs`, and then as keywords the arguments and the other options that were given.
    """

    def __init__(self, *arguments: Any, use: Use, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.use = use
        self.params += click_options(use)
        if any(each.name == "fix" for each in self.params):
            self.epilog = PARAMETERS

    def invoke(self, ctx: click.Context) -> Any:
        assert self.callback is not None
        given = {name: value for name, value in ctx.params.items() if value is not None}
        of_outputs = {field.name: given.pop(field.name) for field in dataclasses.fields(Outputs) if field.name in given}
        return ctx.invoke(self.callback, Outputs(**of_outputs), **given)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[Any]] = {
            heading: [row.for_click() for row in rows if row.uses & self.use] for heading, rows in TABLE.items()
        }
        sections["Running"].append(self.get_help_option(ctx))
        for heading, options in sections.items():
            if options:
                with formatter.section(heading):
                    formatter.write_dl([option.get_help_record(ctx) for option in options])
