"""The grids that the arguments and options of a fit or a map name, read as the options say."""

from pathlib import Path
from typing import Any, NamedTuple

import click

import jaxflex as jf

FIELDS = ("topography", "gravity")
GRIDDED = ("moho_depth", "crust_density", "ice_thickness", "sediment_thickness", "sediment_density")
PRIOR_ENDS = ("te_low", "te_high")
Stated = dict[str, dict[str, str]]
"""By the name of a grid, its `variable`, `unit` and `positive`, as far as they were given."""


class File(NamedTuple):
    """A file, the keyword of the library that takes it, and the name by which options refer to its grid."""

    keyword: str
    name: str
    path: str


def with_grids(settings: dict[str, Any], crop: Any) -> dict[str, Any]:
    """The settings with grids in place of paths, and without the options on reading.

    A further grid about which no option says anything stays a path, which the library reads and records.
    """
    # An option that may be repeated is empty if it was left out, and only the field takes covariates.
    settings = {name: each for name, each in settings.items() if name != "covariates" or each}
    coordinate_unit = settings.pop("coordinate_unit", None)
    nodata = settings.pop("nodata", None)
    stated = _take_stated(settings)
    files = _files(settings)
    known = [name for file in files for name in _names(file, settings)]
    if unknown := [name for name in stated if name not in known]:
        raise click.UsageError(
            f"--variable, --unit or --positive names {unknown[0]}, but no such grid is read from a file; "
            f"those that are: {', '.join(known) or 'none'}"
        )
    requests = {
        file: {name: stated[name] for name in _names(file, settings) if name in stated}
        for file in files
        if file.keyword in FIELDS or coordinate_unit is not None or stated.keys() & _names(file, settings)
    }
    grids, was_needed = _read(requests, crop, nodata, None, coordinate_unit)
    if coordinate_unit is not None and not was_needed:
        grids, _ = _read(requests, crop, nodata, coordinate_unit, None)

    for (keyword, name, _), grid in grids.items():
        if keyword == "priors":
            ends = dict(zip(PRIOR_ENDS, settings[keyword]["te"], strict=True)) | {name: grid}
            settings[keyword] = settings[keyword] | {"te": tuple(ends.values())}
        else:
            settings[keyword] = settings[keyword] | {name: grid} if keyword == "covariates" else grid
    return settings


def _take_stated(settings: dict[str, Any]) -> Stated:
    """Take out of `settings` what they say about each grid. The name te stands for both ends of its prior."""
    stated: Stated = {}
    for keyword in ("variable", "unit", "positive"):
        given = list(settings.pop(keyword, {}).items())
        given += [(name, text) for name in FIELDS if (text := settings.pop(f"{name}_{keyword}", None))]
        for name, text in given:
            if keyword in stated.setdefault(name, {}):
                raise click.UsageError(f"the {keyword} of {name} is given twice")
            stated[name][keyword] = text
    return stated


def _files(settings: dict[str, Any]) -> list[File]:
    """Every file of grids that the settings name, with the topography first."""
    named = [(name, name, settings.get(name)) for name in (*FIELDS, *GRIDDED)]
    if settings.get("crust") != "crust1":
        named.append(("crust", "crust", settings.get("crust")))
    ends = settings.get("priors", {}).get("te") or ()
    named += [("priors", name, end) for name, end in zip(PRIOR_ENDS, ends, strict=False)]
    named += [("covariates", name, path) for name, path in settings.get("covariates", {}).items()]
    return [File(keyword, name, path) for keyword, name, path in named if isinstance(path, str)]


def _names(file: File, settings: dict[str, Any]) -> list[str]:
    """The names by which options may refer to the grids of a file. A later one overrules an earlier."""
    from jaxflex.prepare.crust import PARTS

    if file.keyword == "crust":
        return [name for name in PARTS if name not in settings]
    return ["te", file.name] if file.keyword == "priors" else [file.name]


def _read(
    requests: dict[File, Stated], crop: Any, nodata: float | None, unit: str | None, fallback: str | None
) -> tuple[dict[File, Any], bool]:
    """The grids, with their coordinates in `unit`, and whether any could be read only with them in `fallback`."""
    grids = {}
    was_needed = False
    for file, stated in requests.items():
        try:
            grids[file] = _read_one(file, stated, crop, nodata, unit)
        except jf.InputError:
            if fallback is None:
                raise
            grids[file] = _read_one(file, stated, crop, nodata, fallback)
            was_needed = True
        if file.keyword == "topography":
            crop = crop and crop.placed_by(grids[file])
    return grids, was_needed


def _read_one(file: File, stated: Stated, crop: Any, nodata: float | None, coordinate_unit: str | None) -> Any:
    import xarray as xr

    from jaxflex.io.reading import read_part
    from jaxflex.io.units import meaning
    from jaxflex.prepare.crust import read_field, read_parts

    if file.keyword == "crust":
        parts = read_parts(Path(file.path), stated, coordinate_unit)
        return xr.Dataset(parts) if parts else file.path
    keywords: dict[str, Any] = {key: text for each in stated.values() for key, text in each.items()}
    keywords["coordinate_unit"] = coordinate_unit
    if file.keyword in FIELDS:
        return read_part(file.path, crop, nodata=nodata, **keywords)
    if file.keyword == "covariates":
        # It may be any quantity, so a unit that has no size in SI, such as Ma, leaves its numbers alone.
        unit = keywords.get("unit")
        keywords |= {"as_stored": True, "unit": unit if meaning(unit) else None}
    return read_field(file.path, file.name, **keywords)
