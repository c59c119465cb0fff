"""From the arguments of `fit` and `map` to the library's."""

import contextlib
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import options

GRIDDED = ("moho_depth", "crust_density", "ice_thickness")
FIELDS = ("topography", "gravity")
Files = dict[str, dict[str, Any]]
"""For each grid, the arguments of `read_grid`."""


def _fields(paths: list[str | None], earth: bool, settings: dict[str, Any]) -> Files:
    """The files of topography and gravity, or none for --earth. The options that read them leave `settings`."""
    ways = [{key: settings.pop(f"{name}_{key}") for key in ("variable", "unit")} for name in FIELDS]
    nodata = settings.pop("nodata")
    if earth:
        if any(paths) or any(value for way in ways for value in way.values()):
            raise click.UsageError("--earth brings its own grids: leave out TOPOGRAPHY, GRAVITY and their options")
        if settings["gravity_kind"] not in (None, "observed"):
            raise click.UsageError("the gravity of --earth is 'observed': leave out --gravity-kind")
        settings.update(gravity_kind="observed", ocean=True)
        return {}
    if not all(paths):
        raise click.UsageError("give two files, TOPOGRAPHY and GRAVITY, or --earth")
    if settings["gravity_kind"] is None:
        raise click.UsageError(f"missing option --gravity-kind: say what GRAVITY holds ({', '.join(options.KINDS)})")
    return {name: {"path": path, "nodata": nodata, **way} for name, path, way in zip(FIELDS, paths, ways, strict=True)}


def _read(files: Files, unit: str | None) -> dict[str, Any]:
    """The unit goes to the files that cannot be read without it. If there is none such, it overrules them all."""
    grids = {}
    if unit is not None:
        for name, file in files.items():
            with contextlib.suppress(jf.InputError):
                grids[name] = jf.read_grid(**file)
    rest = [name for name in files if name not in grids] or list(files)
    return grids | {name: jf.read_grid(**files[name], coordinate_unit=unit) for name in rest}


def arguments(settings: dict[str, Any]) -> tuple[list[Any], dict[str, Any], str]:
    """The two grids, the keywords for the library, and a title that names the data."""
    from jaxflex.io.standard import with_source_coordinates

    paths, earth = [settings.pop(name) for name in FIELDS], settings.pop("earth")
    files, unit = _fields(paths, earth, settings), settings.pop("coordinate_unit")
    given = {name: value for name, value in settings.items() if value is not None}
    constants = {name: given.pop(name) for name in options.PLATE_CONSTANTS if isinstance(given.get(name), float)}
    if unit is not None:
        files |= {name: {"path": given[name]} for name in GRIDDED if name in given}
    given |= _read(files, unit)
    grids = list(jf.earth_grids()) if earth else [with_source_coordinates(given.pop(name)) for name in FIELDS]
    names = [click.format_filename(path, shorten=True) for path in paths if path]
    title = " and ".join(names) or "ETOPO1 (NOAA) and EIGEN-6C4 (Foerste et al. 2014)"
    return grids, given | {"plate": jf.Plate(**constants)}, title
