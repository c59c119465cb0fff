"""From the arguments of `fit` and `map` to the library's."""

import contextlib
from typing import Any, NamedTuple

import click

import jaxflex as jf
from jaxflex.cli import options, places

GRIDDED = ("moho_depth", "crust_density", "ice_thickness", "sediment_thickness", "sediment_density")
FIELDS = ("topography", "gravity")
Files = dict[str, dict[str, Any]]
"""For each grid, the arguments of its reader."""
EARTH_TITLE = "ETOPO1 (NOAA) and EIGEN-6C4 (Foerste et al. 2014)"


class Inputs(NamedTuple):
    """What `jf.fit` or `jf.map` is called with."""

    grids: tuple[Any, Any]
    """Topography and gravity."""
    keywords: dict[str, Any]
    title: str
    """Names the data, for a figure."""


def read_inputs(settings: dict[str, Any]) -> Inputs:
    """Read the files that the options name, and turn the other options into keywords."""
    from jaxflex.io.standard import with_source_coordinates

    settings = dict(settings)
    earth = settings.pop("earth")
    coordinate_unit = settings.pop("coordinate_unit")
    files = _take_field_files(settings)
    if earth:
        _check_earth(files, settings["gravity_kind"])
        settings.update(gravity_kind="observed", ocean=True)
        files = {}
        title = EARTH_TITLE
    else:
        _check_files(files, settings["gravity_kind"])
        title = " and ".join(click.format_filename(file["path"], shorten=True) for file in files.values())

    keywords = {name: value for name, value in settings.items() if value is not None}
    # A number belongs to the plate. The name of a file stays a keyword.
    constants = {name: keywords.pop(name) for name in options.PLATE_CONSTANTS if isinstance(keywords.get(name), float)}
    # The library reads such a file itself, unless it may need the unit of its coordinates.
    if coordinate_unit is not None:
        files |= {name: {"path": keywords[name]} for name in GRIDDED if isinstance(keywords.get(name), str)}
    files = {name: file | {"crop": _crop(settings)} for name, file in files.items()}
    keywords |= _read(files, coordinate_unit)
    if earth:
        topography, gravity = jf.earth_grids()
    else:
        topography, gravity = (with_source_coordinates(keywords.pop(name)) for name in FIELDS)
    keywords |= {name: places.on_grid(keywords[name], topography) for name in ("center", "region") if name in keywords}
    return Inputs((topography, gravity), keywords | {"plate": jf.Plate(**constants)}, title)


def _crop(settings: dict[str, Any]) -> Any:
    """What to read of a huge grid. Only a place in its own coordinates can say, as the grid is yet to be read."""
    from jaxflex.io.cropping import CROPPED_BEYOND, Crop

    center, region = (
        typed.numbers if (typed := settings.get(name)) and typed.unit != places.METRES else None
        for name in ("center", "region")
    )
    crop = Crop.about(center, settings.get("window"), region, CROPPED_BEYOND * ("step" in settings))
    return crop and crop._replace(may_be_degrees=max(map(abs, crop.region)) <= 360)


def _take_field_files(settings: dict[str, Any]) -> Files:
    """Take out of `settings` the options that say where topography and gravity are, and how to read them."""
    nodata = settings.pop("nodata")
    return {
        field: {
            "path": settings.pop(field),
            "variable": settings.pop(f"{field}_variable"),
            "unit": settings.pop(f"{field}_unit"),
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
        raise click.UsageError(f"missing option --gravity-kind: say what GRAVITY holds ({', '.join(options.KINDS)})")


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
