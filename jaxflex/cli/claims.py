"""`jaxflex claim` and `jaxflex heat-flow`: from a saved map or result to what a paper says."""

import os
from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options, outputs, places, values

ROCKS = click.Choice(["wet-diabase", "dry-diabase", "wet-olivine", "dry-olivine"])
report_options = options.together(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units."),
    click.option("--plot", type=values.PATH, metavar="FILE", help="Save a figure: .png, .pdf, .svg, ..."),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
)
map_argument = click.argument("te_map", metavar="MAP", type=values.PATH)


def _report(found: Any, draw: Any, as_json: bool, plot: Path | None, overwrite: bool) -> None:
    outputs.check_destinations(None, plot, is_map=False, overwrite=overwrite)
    outputs.report_fit(found, None, as_json=as_json, overwrite=overwrite)
    if plot is not None:
        outputs.save_figure(draw(found), plot, overwrite=overwrite)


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


@claim.command()
@map_argument
@click.argument("region")
@report_options
def mean(te_map: Path, region: str, **report: Any) -> None:
    """The mean Te of a REGION, weighted by area."""
    dataset = jf.load(te_map)
    _report(jf.claims.mean(dataset, _region(dataset, region)), jf.plot.claim, **report)


@claim.command()
@map_argument
@click.argument("first")
@click.argument("second")
@report_options
def ratio(te_map: Path, first: str, second: str, **report: Any) -> None:
    """The mean Te of the FIRST region over that of the SECOND."""
    dataset = jf.load(te_map)
    _report(jf.claims.ratio(dataset, _region(dataset, first), _region(dataset, second)), jf.plot.claim, **report)


@claim.command()
@map_argument
@click.argument("corners", metavar="X/Y X/Y...", nargs=-1, required=True, type=places.center)
@report_options
def profile(te_map: Path, corners: tuple[places.Typed, ...], **report: Any) -> None:
    """Te along a line through some places. In degrees it follows great circles."""
    dataset = jf.load(te_map)
    numbers, lonlat = _placed(dataset, list(corners))
    _report(jf.claims.profile(dataset, *numbers, lonlat=lonlat), jf.plot.claim, **report)  # type: ignore[arg-type]


@claim.command()
@map_argument
@click.argument("grid", type=values.PATH)
@click.option("--bins", type=int, default=8, show_default=True, help="Each holds the same area.")
@click.option("--region", metavar="REGION", help="The part of the map to use.")
@report_options
def against(te_map: Path, grid: Path, bins: int, region: str | None, **report: Any) -> None:
    """Te against another GRID, such as age."""
    dataset = jf.load(te_map)
    found = jf.claims.against(dataset, grid, bins=bins, region=region and _region(dataset, region))
    _report(found, jf.plot.claim, **report)


def _number_or_range(text: str) -> float | tuple[float, ...]:
    numbers = tuple(map(values.number, text.split("/")))
    return numbers if len(numbers) > 1 else numbers[0]


def _ranged(name: str, text: str) -> options.Decorator:
    return click.option(name, type=_number_or_range, metavar="NUMBER|LOW/HIGH", help=text)


@click.command("heat-flow", short_help="Convert Te to heat flow.")
@click.argument("te", metavar="TE|FILE", type=values.or_grid(values.length))
@_ranged("--curvature", "In 1/m. Positive puts the top in tension.  [default: the fitted one]")
@_ranged("--surface-temperature", "In K.  [default: 273, on the Earth]")
@_ranged("--strain-rate", "In 1/s.  [default: 1e-16]")
@click.option("--crust", type=ROCKS, default="wet-diabase", show_default=True)
@click.option("--mantle", type=ROCKS, default="wet-olivine", show_default=True)
@click.option("--heat-production", type=float, metavar="NUMBER", help="In the crust, W/m^3.  [default: 0]")
@click.option("--welded", is_flag=True, help="Never let the crust decouple from the mantle.")
@click.option(
    "--body", metavar="NAME", help="Take the plate of mars, venus, ...  [default: the file's, or the Earth's]"
)
@options.body_plate_options
@click.option("-o", "--output", type=values.PATH, metavar="FILE", help="For the heat flow of a map: .nc, .tif or .csv.")
@report_options
def heat_flow(
    te: float | str, output: Path | None, as_json: bool, plot: Path | None, overwrite: bool, **given: Any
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
    if is_map != (output is not None):
        raise click.UsageError("--output is needed for a map, and only for one")
    outputs.check_destinations(output, plot, is_map=True, overwrite=overwrite)
    keywords = {name: value for name, value in given.items() if value is not None}
    keywords |= {name: keywords[name].replace("-", " ") for name in ("crust", "mantle")}
    keywords["decoupling"] = not keywords.pop("welded")
    constants = {name: keywords.pop(name) for name in options.PLATE_CONSTANTS if name in keywords}
    if "body" in keywords or constants:
        if is_map and "body" not in keywords:
            raise click.UsageError("to change the constants of a map's plate, also name its --body")
        plate = checked_body(keywords.pop("body")).plate if "body" in keywords else getattr(source, "plate", jf.Plate())
        keywords["plate"] = jf.Plate(**vars(plate) | constants)
    found: Any = (of_number if isinstance(source, float) else jf.heat_flow)(source, **keywords)
    if output is None:
        _report(found, jf.plot.strength, as_json, plot, overwrite)
        return
    outputs.save(found, output, overwrite=overwrite)
    click.echo(f"Saved {click.format_filename(output)}")
    if plot is not None:
        outputs.save_figure(jf.plot.map(found, "heat_flow"), plot, overwrite=overwrite)
