"""`jaxflex claim` and `jaxflex heat-flow`: statements with errors, from a saved map or result."""

import os
from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import places, values
from jaxflex.cli.command import Command
from jaxflex.cli.inputs import take_constants
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs

map_argument = click.argument("te_map", metavar="MAP", type=values.PATH)


def _report(found: Any, outputs: Outputs) -> None:
    outputs.check()
    outputs.show(found)
    if outputs.plot is not None:
        outputs.save_figure(jf.plot.claim(found), outputs.plot)


def _placed(te_map: Any, typed: list[places.Typed]) -> tuple[list[tuple[float, ...]], bool]:
    """Places in the map's own unit, or else in degrees, and which."""
    from jaxflex.io.units import metres_per

    if len({each.unit == places.ANGLES for each in typed}) > 1 and "x" in getattr(te_map, "dims", ()):
        raise click.UsageError("give all places in degrees, or none")
    if "x" not in getattr(te_map, "dims", ()):
        return [places.in_degrees(each) for each in typed], True
    metres = metres_per(te_map["x"].attrs.get("units", "m"), "x")
    numbers = [tuple(n / metres if each.unit == places.METRES else n for n in each.numbers) for each in typed]
    return numbers, typed[0].unit == places.ANGLES


def _region(te_map: Any, text: str) -> Any:
    """The path of some GeoJSON, or a box that knows whether it is in degrees."""
    from jaxflex.run.maps.places import box_area

    if os.path.isfile(text) or text.count("/") != 3:
        return text
    (box,), lonlat = _placed(te_map, [places.region(text)])
    return box_area(box, lonlat)


@click.group(short_help="Means, ratios, profiles and correlations of a map.")
def claim() -> None:
    """What a MAP says, with errors. Make the map with `jaxflex map --method field --draws 200`.

    A REGION is a box W/E/S/N, as 74E/84E/12N/22N, or a file of GeoJSON. Put -- before one that starts with a minus.
    """


@claim.command(cls=Command, use=Use.CLAIM)
@map_argument
@click.argument("region")
def mean(outputs: Outputs, te_map: Path, region: str) -> None:
    """The mean Te of a REGION, weighted by area."""
    dataset = jf.load(te_map)
    _report(jf.claims.mean(dataset, _region(dataset, region)), outputs)


@claim.command(cls=Command, use=Use.CLAIM)
@map_argument
@click.argument("first")
@click.argument("second")
def ratio(outputs: Outputs, te_map: Path, first: str, second: str) -> None:
    """The mean Te of the FIRST region over that of the SECOND."""
    dataset = jf.load(te_map)
    _report(jf.claims.ratio(dataset, _region(dataset, first), _region(dataset, second)), outputs)


@claim.command(cls=Command, use=Use.CLAIM)
@map_argument
@click.argument("corners", metavar="X/Y X/Y...", nargs=-1, required=True, type=places.center)
def profile(outputs: Outputs, te_map: Path, corners: tuple[places.Typed, ...]) -> None:
    """Te along a line through some places. In degrees it follows great circles."""
    dataset = jf.load(te_map)
    numbers, lonlat = _placed(dataset, list(corners))
    _report(jf.claims.profile(dataset, *numbers, lonlat=lonlat), outputs)  # type: ignore[arg-type]


@claim.command(cls=Command, use=Use.CLAIM_AGAINST)
@map_argument
@click.argument("grid", type=values.PATH)
def against(outputs: Outputs, te_map: Path, grid: Path, region: str | None = None, **keywords: Any) -> None:
    """Te against another GRID, such as age."""
    dataset = jf.load(te_map)
    found = jf.claims.against(dataset, grid, region=region and _region(dataset, region), **keywords)
    _report(found, outputs)


@click.command("heat-flow", cls=Command, use=Use.HEAT_FLOW, short_help="Convert Te to heat flow.")
@click.argument("te", metavar="TE|FILE", type=values.or_grid(values.length))
def heat_flow(
    outputs: Outputs, te: float | str, body: str | None = None, welded: bool = False, **keywords: Any
) -> None:
    """The heat flow that gives a TE, such as 60km, or that of a saved result or map, with its error.

    \b
    Example:
      jaxflex heat-flow 100km --body mars --curvature 1e-7 --surface-temperature 210
    """
    from jaxflex.physics.bodies import checked_body
    from jaxflex.run.heat import of_number

    source = jf.load(te) if isinstance(te, str) else te
    is_map = hasattr(source, "data_vars")
    if is_map != (outputs.output is not None):
        raise click.UsageError("--output is needed for a map, and only for one")
    outputs.check(is_map=is_map)
    keywords |= {name: keywords[name].replace("-", " ") for name in ("crust", "mantle")}
    constants = take_constants(keywords)
    if body is not None or constants:
        if is_map and body is None:
            raise click.UsageError("to change the constants of a map's plate, also name its --body")
        plate = getattr(source, "plate", jf.Plate()) if body is None else checked_body(body).plate
        keywords["plate"] = jf.Plate(**vars(plate) | constants)
    found: Any = (of_number if isinstance(source, float) else jf.heat_flow)(source, decoupling=not welded, **keywords)
    if is_map:
        outputs.save(found, is_map=True)
    else:
        outputs.show(found)
    if outputs.plot is not None:
        outputs.save_figure(jf.plot.map(found, "heat_flow") if is_map else jf.plot.strength(found), outputs.plot)
