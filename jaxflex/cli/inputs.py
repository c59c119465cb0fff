"""From the settings of a fit or a map to the arguments of the library."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import click

import jaxflex as jf
from jaxflex.cli import places
from jaxflex.cli.options import GRAVITY_KINDS

GRIDDED = ("moho_depth", "crust_density", "ice_thickness", "sediment_thickness", "sediment_density")
FIELDS = ("topography", "gravity")
Files = dict[str, dict[str, Any]]
"""For each grid, the arguments of its reader."""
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
    coordinate_unit = keywords.pop("coordinate_unit", None)
    files = _take_field_files(keywords)
    if earth:
        _check_earth(files, keywords.get("gravity_kind"))
        keywords.update(gravity_kind="observed", ocean=True)
        files = {}
        title = EARTH_TITLE
    else:
        _check_files(files, keywords.get("gravity_kind"))
        title = " and ".join(click.format_filename(file["path"], shorten=True) for file in files.values())

    if keywords.get("crust") == "crust1":
        title += ", with CRUST1.0 (Laske et al. 2013)"

    constants = take_constants(keywords)
    if "crust" in keywords and "moho_depth" in constants:
        keywords["moho_depth"] = constants["moho_depth"]  # The crust's Moho gives way to this, and not to the plate's.
    # The library reads such a file itself, unless it may need the unit of its coordinates.
    if coordinate_unit is not None:
        files |= {name: {"path": keywords[name]} for name in GRIDDED if isinstance(keywords.get(name), str)}
    files = {name: file | {"crop": _crop(settings, is_map)} for name, file in files.items()}
    keywords |= _read(files, coordinate_unit)
    if earth:
        topography, gravity = jf.earth_grids()
    else:
        topography, gravity = (with_source_coordinates(keywords.pop(name)) for name in FIELDS)
    for name in ("center", "region"):
        if typed := keywords.get(name):
            keywords[name] = places.on_grid(typed, topography)
    return Inputs((topography, gravity), keywords | {"plate": jf.Plate(**constants)}, title)


def _crop(settings: dict[str, Any], is_map: bool) -> Any:
    """What to read of a huge grid. Only a place in its own coordinates can say, as the grid is yet to be read."""
    from jaxflex.io.cropping import CROPPED_BEYOND, Crop

    center, region = (
        typed.numbers if (typed := settings.get(name)) and typed.unit != places.METRES else None
        for name in ("center", "region")
    )
    crop = Crop.about(center, settings.get("window"), region, CROPPED_BEYOND if is_map else 0)
    return crop and crop._replace(may_be_degrees=max(map(abs, crop.region)) <= 360)


def _take_field_files(settings: dict[str, Any]) -> Files:
    """Take out of `settings` the options that say where topography and gravity are, and how to read them."""
    nodata = settings.pop("nodata", None)
    return {
        field: {
            "path": settings.pop(field, None),
            "variable": settings.pop(f"{field}_variable", None),
            "unit": settings.pop(f"{field}_unit", None),
            "nodata": nodata,
        }
        for field in FIELDS
    }


def _check_earth(files: Files, gravity_kind: str | None) -> None:
    if any(file["path"] or file["variable"] or file["unit"] for file in files.values()):
        raise click.UsageError("--earth brings its own grids: leave out TOPOGRAPHY, GRAVITY and their options")
    if gravity_kind not in (None, "observed"):
        raise click.UsageError("the gravity of --earth is 'observed': leave out --gravity-kind")


def _check_files(files: Files, gravity_kind: str | None) -> None:
    if not all(file["path"] for file in files.values()):
        raise click.UsageError("give two files, TOPOGRAPHY and GRAVITY, or --earth")
    if gravity_kind is None:
        raise click.UsageError(f"missing option --gravity-kind: say what GRAVITY holds ({', '.join(GRAVITY_KINDS)})")


def _read(files: Files, coordinate_unit: str | None) -> dict[str, Any]:
    """The unit goes to the files that cannot be read without it. If there is none such, it overrules them all."""
    grids = {}
    if coordinate_unit is not None:
        for name, file in files.items():
            with contextlib.suppress(jf.InputError):
                grids[name] = _read_one(name, file, None)
    unread = [name for name in files if name not in grids]
    for name in unread or files:
        grids[name] = _read_one(name, files[name], coordinate_unit)
    return grids


def _read_one(name: str, file: dict[str, Any], coordinate_unit: str | None) -> Any:
    from jaxflex.io.reading import read_part
    from jaxflex.prepare.crust import read_field

    if name in GRIDDED:
        return read_field(file["path"], name, coordinate_unit)
    return read_part(**file, coordinate_unit=coordinate_unit)
