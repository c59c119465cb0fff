"""The `jaxflex` command. Each subcommand imports JAX and xarray only when it runs, so help is instant."""

import atexit
import gc

import click

from jaxflex._version import __version__
from jaxflex.cli.claims import claim
from jaxflex.cli.demo import demo
from jaxflex.cli.fit import anisotropy, fit, sphere_fit
from jaxflex.cli.heat import heat_flow
from jaxflex.cli.map import map_command, sphere_map
from jaxflex.cli.messages import PlainGroup
from jaxflex.cli.study import study


@click.group(commands=[sphere_fit, sphere_map], short_help="Elastic thickness on a sphere.")
def sphere() -> None:
    """Elastic thickness from the SHAPE and GRAVITY of a whole body: files of coefficients, grids, or model names."""


@click.group(
    cls=PlainGroup,
    commands=[anisotropy, claim, demo, fit, heat_flow, map_command, sphere, study],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="jaxflex")
def main() -> None:
    """Elastic thickness of a lithosphere from topography and gravity, with error bars.

    The exit status is 0 on success, 1 if a fit failed, and 2 if the input was refused.
    """
    # Imports and tracing make millions of objects that all stay alive. Searching them for cycles would take a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
