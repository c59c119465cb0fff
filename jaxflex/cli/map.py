"""`jaxflex map` and `jaxflex sphere map`: Te over a region or a whole body."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex._notes import NO_SEDIMENTS
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.devices import check_together, start_devices
from jaxflex.cli.inputs import Inputs, body_inputs, read_inputs
from jaxflex.cli.messages import resumable
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr


@click.command("map", cls=Command, use=Use.MAP, short_help="Map elastic thickness from two grids.")
@click.argument("topography", required=False)
@click.argument("gravity", required=False)
def map_command(outputs: Outputs, devices: int | None = None, distributed: bool = False, **settings: Any) -> None:
    """Map elastic thickness from grids of TOPOGRAPHY and GRAVITY, or from the global ones with --earth.

    A LENGTH carries its unit, as in 35km. A region is in degrees (125W/100W/30N/50N), in lengths, or in plain
    numbers in the coordinates of the topography file.

    \b
    Examples:
      jaxflex map topo.nc bouguer.nc --gravity-kind bouguer -o te.nc --plot te.png
      jaxflex map --earth --region=112/155/-40/-10 --land-only -o australia.nc
    """
    start_devices(devices, distributed)
    check_together(outputs, is_map=True)
    _map_and_report(jf.map, read_inputs(settings, is_map=True), outputs)


@click.command("map", cls=Command, use=Use.SPHERE_MAP)
@click.argument("topography", metavar="SHAPE")
@click.argument("gravity")
def sphere_map(outputs: Outputs, devices: int | None = None, distributed: bool = False, **settings: Any) -> None:
    """Map elastic thickness and the other parameters."""
    start_devices(devices, distributed)
    check_together(outputs, is_map=True)
    _map_and_report(jf.sphere.map, body_inputs(settings), outputs)


def _map_and_report(make_map: Callable[..., "xr.Dataset"], inputs: Inputs, outputs: Outputs) -> None:
    """Every process of a job makes the map, and the first one saves it. A map without an estimate is a failure."""
    from jaxflex.run.devices import leading

    keep_compilations()
    with resumable(inputs.keywords.get("checkpoint")):
        dataset = make_map(*inputs.grids, **inputs.keywords)
    if not leading():
        return

    _print_counts(dataset)
    if NO_SEDIMENTS in dataset.attrs.get("history", ""):
        click.echo(NO_SEDIMENTS)
    outputs.save(dataset, is_map=True)
    if not dataset["te"].notnull().any():
        raise click.ClickException("every fit failed")
    if outputs.plot is not None:
        title = inputs.title if outputs.title is None else outputs.title
        outputs.save_figure(jf.plot.map(dataset, title=title, limits=outputs.color_range), outputs.plot)


def _print_counts(dataset: "xr.Dataset") -> None:
    """How many of a map's cells ended in each way."""
    from jaxflex.results.anisotropy import VARYING_TE
    from jaxflex.results.report import REJECTED

    statuses = dataset["status"]
    total = int(statuses.count())
    counts = {status: int((statuses == status).sum()) for status in jf.Status}
    click.echo(f"{total} estimates: {', '.join(f'{count} {status.name.lower()}' for status, count in counts.items())}")
    if counts[jf.Status.FAILED] < total:
        shares = f"Te is unresolved in {counts[jf.Status.UNRESOLVED] / total:.0%}"
        if "goodness_of_fit" in dataset:
            shares += f", and the model is rejected in {int((dataset['goodness_of_fit'] < REJECTED).sum()) / total:.0%}"
        click.echo(shares)
    if "q_value" in dataset:
        count = int((dataset["q_value"] < 0.05).sum())
        click.echo(f"{count} have a weak direction, at 5% of false discoveries" + f"\n{VARYING_TE}" * (count > 0))
