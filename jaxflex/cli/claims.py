"""`jaxflex claim`: statements with errors, from a saved map."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import places, values
from jaxflex.cli.command import Command
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs

map_argument = click.argument("te_map", metavar="MAP", type=values.PATH)


class _Claim(Command):
    """A command whose places may begin with a minus, as in -100/-60/-20/20."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Behind a space, click does not take it for an option.
        return super().parse_args(ctx, [f" {word}" if re.match(r"-[\d.].*/", word) else word for word in args])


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


def _polygons(path: str, where: tuple[str, ...] = (), **keywords: Any) -> Any:
    """The polygons of a file that match `where`. Several values for one attribute are alternatives."""
    wanted: dict[str, list[str]] = {}
    for name, sign, value in (text.partition("=") for text in where):
        if not sign:
            raise click.UsageError(f"{name!r} is not of the form NAME=VALUE")
        wanted.setdefault(name.strip(), []).append(value)
    return jf.claims.polygons(path, where=wanted, **keywords)


def _is_box(text: str) -> bool:
    return not os.path.isfile(text) and text.count("/") == 3 and bool(re.match(r"\s*[-+]?\.?\d", text))


def _region(te_map: Any, text: str, **choice: Any) -> Any:
    """A path, the chosen polygons of a file, or a box that knows whether it is in degrees."""
    from jaxflex.run.maps.regions import BoundingBox

    if not _is_box(text):
        return _polygons(text, **choice) if any(choice.values()) else text
    if any(choice.values()):
        raise click.UsageError(f"--where, --layer and --crs are for a file of polygons, and {text.strip()} is a box")
    (box,), lonlat = _placed(te_map, [places.region(text)])
    return BoundingBox(box, lonlat)


@click.group(short_help="Means, ratios, tables, profiles and correlations of a map.")
def claim() -> None:
    """What a MAP says, with errors. Make the map with `jaxflex map --method field --draws 200`.

    A REGION is a box W/E/S/N, as 74E/84E/12N/22N; a file of polygons (GeoJSON, a shapefile, a GeoPackage or a GMT
    table); or a grid of 0 and 1.
    """


@claim.command(cls=_Claim, use=Use.CLAIM_MEAN)
@map_argument
@click.argument("region")
def mean(outputs: Outputs, te_map: Path, region: str, **choice: Any) -> None:
    """The mean Te of a REGION, weighted by area."""
    dataset = jf.load(te_map)
    _report(jf.claims.mean(dataset, _region(dataset, region, **choice)), outputs)


@claim.command(cls=_Claim, use=Use.CLAIM_RATIO)
@map_argument
@click.argument("first")
@click.argument("second")
def ratio(outputs: Outputs, te_map: Path, first: str, second: str, **choice: Any) -> None:
    """The mean Te of the FIRST region over that of the SECOND."""
    dataset = jf.load(te_map)
    own = choice.pop("first_where", ()), choice.pop("second_where", ())
    regions = []
    for text, where in zip((first, second), own, strict=True):
        shared = {} if _is_box(text) and not (_is_box(first) and _is_box(second)) else choice
        regions.append(_region(dataset, text, **shared | {"where": (*shared.get("where", ()), *where)}))
    _report(jf.claims.ratio(dataset, *regions), outputs)


@claim.command(cls=_Claim, use=Use.CLAIM_TABLE)
@map_argument
@click.argument("polygons")
def table(outputs: Outputs, te_map: Path, polygons: str, by: str | None = None, **choice: Any) -> None:
    """The mean Te of each province in a file of POLYGONS."""
    from jaxflex.io.atomic import check_destination, write_atomically

    if outputs.output is not None:
        if outputs.output.suffix.lower() != ".csv":
            raise click.UsageError("a table is saved as .csv")
        check_destination(outputs.output, overwrite=outputs.overwrite)
    found = jf.claims.table(jf.load(te_map), _polygons(polygons, **choice), by=by)
    _report(found, dataclasses.replace(outputs, output=None))
    if outputs.output is not None:
        # A spreadsheet would run a name that begins like a formula.
        frame = found.table.to_dataframe().rename(index=lambda name: re.sub(r"^(?=[-=+@])(?!-?[\d.]+$)", "'", name))
        write_atomically(outputs.output, lambda path: frame.to_csv(path, na_rep="NaN"), overwrite=outputs.overwrite)
        click.echo(f"Saved {click.format_filename(outputs.output)}", err=True)


@claim.command(cls=_Claim, use=Use.CLAIM)
@map_argument
@click.argument("corners", metavar="X/Y X/Y...", nargs=-1, required=True, type=places.center)
def profile(outputs: Outputs, te_map: Path, corners: tuple[places.Typed, ...]) -> None:
    """Te along a line through some places. In degrees it follows great circles."""
    dataset = jf.load(te_map)
    numbers, lonlat = _placed(dataset, list(corners))
    _report(jf.claims.profile(dataset, *numbers, lonlat=lonlat), outputs)  # type: ignore[arg-type]


@claim.command(cls=_Claim, use=Use.CLAIM_AGAINST)
@map_argument
@click.argument("grid", type=values.PATH)
def against(outputs: Outputs, te_map: Path, grid: Path, region: str | None = None, **keywords: Any) -> None:
    """Te against another GRID, such as age."""
    dataset = jf.load(te_map)
    choice = {name: keywords.pop(name) for name in ("where", "layer", "crs") if name in keywords}
    if region is None and any(choice.values()):
        raise click.UsageError("--where, --layer and --crs are for the polygons of a --region")
    found = jf.claims.against(dataset, grid, region=region and _region(dataset, region, **choice), **keywords)
    _report(found, outputs)
