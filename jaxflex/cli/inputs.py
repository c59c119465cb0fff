"""From the settings of a fit or a map to the arguments of the library."""

import dataclasses
from typing import Any, NamedTuple

import click

import jaxflex as jf
from jaxflex.cli import files, places
from jaxflex.cli.options import GRAVITY_KINDS

EARTH_TITLE = "ETOPO1 (NOAA) and EIGEN-6C4 (Foerste et al. 2014)"


class Inputs(NamedTuple):
    """What a fit or a map is called with."""

    grids: tuple[Any, Any]
    """Topography and gravity."""
    keywords: dict[str, Any]
    title: str
    """Names the data, for a figure."""


def take_constants(settings: dict[str, Any]) -> dict[str, float]:
    """Take the plate's constants out of `settings`. One that names a file stays there, for the library to read."""
    names = [field.name for field in dataclasses.fields(jf.Plate)]
    return {name: settings.pop(name) for name in names if isinstance(settings.get(name), float)}


def body_inputs(settings: dict[str, Any]) -> Inputs:
    """The arguments for a sphere. The plate is the body's, with the constants that were given."""
    from jaxflex.physics.bodies import checked_body

    keywords = dict(settings)
    keywords |= {name: places.in_degrees(keywords[name]) for name in ("center", "region") if name in keywords}
    radius = keywords.pop("radius", None)
    gm = keywords.pop("gm", None)
    if (radius is None) != (gm is None):
        raise click.UsageError("another body needs both --radius and --gm")
    body = checked_body(keywords["body"]) if radius is None else jf.sphere.Body(keywords["body"], radius, gm)
    plate = jf.Plate(**vars(body.plate) | take_constants(keywords))
    grids = keywords.pop("topography"), keywords.pop("gravity")
    return Inputs(grids, keywords | {"body": body, "plate": plate}, f"Elastic thickness of {body.name}")


def read_inputs(settings: dict[str, Any], *, is_map: bool = False) -> Inputs:
    """The arguments for the plane. The files that the settings name are read here."""
    from jaxflex.io.standard import with_source_coordinates

    keywords = dict(settings)
    earth = keywords.pop("earth", False)
    if earth:
        _check_earth(keywords)
        keywords.update(gravity_kind="observed", ocean=True)
        title = EARTH_TITLE
    else:
        _check_files(keywords)
        title = " and ".join(click.format_filename(keywords[name], shorten=True) for name in files.FIELDS)

    if keywords.get("crust") == "crust1":
        title += ", with CRUST1.0 (Laske et al. 2013)"

    constants = take_constants(keywords)
    if "crust" in keywords and "moho_depth" in constants:
        keywords["moho_depth"] = constants["moho_depth"]  # The crust's Moho gives way to this, and not to the plate's.
    keywords = files.with_grids(keywords, _crop(settings, is_map))
    if earth:
        topography, gravity = jf.earth_grids()
    else:
        topography, gravity = (with_source_coordinates(keywords.pop(name)) for name in files.FIELDS)
    for name in ("center", "region"):
        if typed := keywords.get(name):
            keywords[name] = places.on_grid(typed, topography)
    return Inputs((topography, gravity), keywords | {"plate": jf.Plate(**constants)}, title)


def _crop(settings: dict[str, Any], is_map: bool) -> Any:
    """What to read of a huge grid."""
    from jaxflex.io.cropping import CROPPED_BEYOND, Crop

    center, region = (settings.get(name) for name in ("center", "region"))
    beyond = CROPPED_BEYOND if is_map else 0
    crop = Crop.about(center and center.numbers, settings.get("window"), region and region.numbers, beyond)
    if crop is None:
        return None
    in_metres = (region or settings["center"]).unit == places.METRES
    return crop._replace(in_metres=in_metres, may_be_degrees=not in_metres and max(map(abs, crop.region)) <= 360)


def _check_earth(settings: dict[str, Any]) -> None:
    if any(settings.get(name + ending) for name in files.FIELDS for ending in ("", "_variable", "_unit")):
        raise click.UsageError("--earth brings its own grids: leave out TOPOGRAPHY, GRAVITY and their options")
    if settings.get("gravity_kind") not in (None, "observed"):
        raise click.UsageError("the gravity of --earth is 'observed': leave out --gravity-kind")


def _check_files(settings: dict[str, Any]) -> None:
    if not all(map(settings.get, files.FIELDS)):
        raise click.UsageError("give two files, TOPOGRAPHY and GRAVITY, or --earth")
    if settings.get("gravity_kind") is None:
        raise click.UsageError(f"missing option --gravity-kind: say what GRAVITY holds ({', '.join(GRAVITY_KINDS)})")
