"""From the arguments of `fit` and `map` to the library's."""

from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options

GRIDDED = ("moho_depth", "crust_density", "ice_thickness")
FIELDS = ("topography", "gravity")


def _files(paths: list[str | None], earth: bool, settings: dict[str, Any]) -> list[Any]:
    """The two grids. The options that say how to read them are taken out of `settings`."""
    from jaxflex.io.standard import with_source_coordinates

    ways = [{key: settings.pop(f"{name}_{key}") for key in ("variable", "unit")} for name in FIELDS]
    nodata = settings.pop("nodata")
    if earth:
        if any(paths) or any(value for way in ways for value in way.values()):
            raise click.UsageError("--earth brings its own grids: leave out TOPOGRAPHY, GRAVITY and their options")
        if settings["gravity_kind"] not in (None, "observed"):
            raise click.UsageError("the gravity of --earth is 'observed': leave out --gravity-kind")
        settings.update(gravity_kind="observed", ocean=True)
        return list(jf.earth_grids())
    if not all(paths):
        raise click.UsageError("give two files, TOPOGRAPHY and GRAVITY, or --earth")
    if settings["gravity_kind"] is None:
        raise click.UsageError(f"missing option --gravity-kind: say what GRAVITY holds ({', '.join(options.KINDS)})")
    unit = settings["coordinate_unit"]
    return [
        with_source_coordinates(jf.read_grid(str(p), coordinate_unit=unit, nodata=nodata, **way))
        for p, way in zip(paths, ways, strict=True)
    ]


def arguments(settings: dict[str, Any]) -> tuple[list[Any], dict[str, Any], str]:
    """The two grids, the keywords for the library, and a title that names the data."""
    paths = [settings.pop(name) for name in FIELDS]
    grids, unit = _files(paths, settings.pop("earth"), settings), settings.pop("coordinate_unit")
    given = {name: value for name, value in settings.items() if value is not None}
    constants = {name: given.pop(name) for name in options.PLATE_CONSTANTS if isinstance(given.get(name), float)}
    for name in GRIDDED:
        if name in given and unit is not None:
            given[name] = jf.read_grid(given[name], coordinate_unit=unit)
    names = [click.format_filename(path, shorten=True) for path in paths if path]
    title = " and ".join(names) or "ETOPO1 (NOAA) and EIGEN-6C4 (Foerste et al. 2014)"
    return grids, given | {"plate": jf.Plate(**constants)}, title
