"""Properties of the crust and its cover that may vary from place to place."""

import contextlib
import dataclasses
import os
import tarfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.io.axes import stated_unit
from jaxflex.io.reading import read_part
from jaxflex.io.units import DENSITY, meaning
from jaxflex.io.variables import NoSuchGridError, SeveralGridsError, select_variable
from jaxflex.physics.plate import Plate
from jaxflex.prepare.aligning import on_nodes_of
from jaxflex.prepare.download import earth_crust, read_crust1
from jaxflex.prepare.grids import Values, as_grid, note_reading, warn_and_note
from jaxflex.prepare.ground import WGS84, globe_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.reduction import ICE, SEA_WATER
from jaxflex.prepare.resampling import fill_nearest

UNITS = {"moho_depth": "m", "crust_density": "kg/m^3"}
"""The constants of the plate that may be given as grids."""
PARTS = ("sediment_thickness", "sediment_density", "ice_thickness", "moho_depth")
"""The keywords that `crust` stands for."""

_DENSITIES = ("crust_density", "sediment_density")
_LIGHTEST_SEDIMENT = 1000.0
"""The least density of sediments, kg/m^3. Anything lighter than water is in another unit."""
_STANDARD_NAMES = {"ice_thickness": "land_ice_thickness"}
_THICKEST_COVER = 25.0
"""The greatest thickness of a basin or an ice sheet, in km. A cover so thin in m would not be worth giving."""
_TOO_SMALL = {"moho_depth": (200.0, "m", "km"), "crust_density": (25.0, "kg/m^3", "g/cm3")}
"""The value that a grid must pass somewhere, its unit, and the unit that it is likely to have if it does not."""
_FREEBOARD_ERRORS = (-15.0, 35.0)
"""How far, in m, the surface of an ice shelf may lie above that of solid ice afloat. The air in its firn lifts it."""


def how_to_state(keyword: str, name: str, value: str) -> str:
    """The advice on giving the variable, the unit or the direction of a further grid."""
    return f"pass read_grid(path, {keyword}={value!r}), or give --{keyword} {name}={value}"


def with_crust(options: SurveyOptions, crs: str | None, notes: list[str]) -> SurveyOptions:
    """The options with the grids of `crust` for the keywords that are not given. `crust` then lists those keywords."""
    source = options.crust
    if source is None:
        return options
    if isinstance(source, str) and source == "crust1":
        if globe_of(crs) != WGS84:
            raise InputError("crust 'crust1' is a model of the Earth, but the grids lie on another body")
        label, grids = "CRUST1.0 (Laske et al. 2013)", _parts_of(earth_crust())
    elif isinstance(source, xr.Dataset):
        label, grids = "the dataset given as crust", _parts_of(source)
    elif isinstance(source, str | os.PathLike):
        label, grids = os.fspath(source), read_parts(Path(source))
    else:
        raise InputError(f"crust must be 'crust1', a Dataset or a path, not {type(source).__name__}")
    if not grids:
        raise InputError(f"{label} holds none of the grids of a crust, which are named {', '.join(PARTS)}")
    taken: dict[str, Any] = {name: grid for name, grid in grids.items() if getattr(options, name) is None}
    if taken:
        notes.append(f"took {', '.join(taken)} from {label}")
    return dataclasses.replace(options, crust=tuple(taken) or None, **taken)


def _parts_of(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    return {name: select_field(dataset, name) for name in PARTS if name in dataset.data_vars}


def read_parts(
    path: Path, stated: Mapping[str, Mapping[str, str]] | None = None, coordinate_unit: str | None = None
) -> dict[str, xr.DataArray]:
    """The grids of a crust that a file holds. `stated` has keywords of `read_field`, by the name of the part."""
    stated = stated or {}
    if not path.exists():
        raise InputError(f"crust must be 'crust1' or a file, and there is no file {path}")
    with contextlib.suppress(OSError, EOFError):  # The reader of grids names the cause.
        if tarfile.is_tarfile(path):
            if stated:
                raise InputError(f"{path} is taken as CRUST1.0's archive, whose variables, units and signs are fixed")
            return _parts_of(read_crust1(path))
    grids = {}
    for name in PARTS:
        keywords: dict[str, Any] = {"variable": name, **stated.get(name, {})}
        try:
            grids[name] = read_field(path, name, coordinate_unit=coordinate_unit, **keywords)
        except NoSuchGridError:
            if name in stated:
                raise
    return grids


def has_uncertain_sediments(options: SurveyOptions) -> bool:
    """Whether the sediments are a map whose errors count. Moho relief was inverted as if it had none."""
    is_map = options.sediment_thickness is not None and not _is_number(options.sediment_thickness)
    return is_map and not options.exact_sediments and options.gravity_kind != "moho-relief"


def crust_and_cover(
    options: SurveyOptions, like: xr.DataArray, crs: str | None, notes: list[str]
) -> tuple[dict[str, Any], dict[str, Values]]:
    """The plate's constants, and on the nodes of `like` the grids of whatever varies from window to window."""
    constants = dict(vars(options.plate))
    fields = {}
    for name in UNITS:
        if (source := getattr(options, name)) is None:
            continue
        value = number_or_field(source, name, like, crs, notes)
        if isinstance(value, np.ndarray):
            fields[name] = value
        else:
            constants[name] = value
    for name in ("ice_thickness", "sediment_thickness"):
        if (source := getattr(options, name)) is not None:
            fields[name] = thickness_field(source, name, like, crs, notes)
    if options.sediment_density is None:
        fields.pop("sediment_thickness", None)  # Only a thickness of 0 comes without a density.
    if "ice_thickness" in (options.crust or ()):
        # A model's coarse cells spread the ice of a shelf over the open sea. Only what lies below the sea floor of
        # the topography is kept, so that the base of the ice has no step at the shelf's front.
        fields["ice_thickness"] = np.maximum(fields["ice_thickness"] + np.fmin(like.values, 0), 0)
    if "ice_thickness" in fields:
        notes.append(f"counted ice of {ICE:g} kg/m^3 as the rock of the same weight")
    if "sediment_thickness" in fields:
        thickness = fields["sediment_thickness"]
        fields["sediment_density"] = sediment_density_field(options.sediment_density, thickness, like, crs, notes)
        notes.append("counted the sediments as the rock of the same weight")
    if not UNITS.keys() & fields.keys():
        Plate(**constants)  # Impossible numbers are refused now, not in every window.
    return constants, fields


def number_or_field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> float | Values:
    """`moho_depth` in m or `crust_density` in kg/m^3: one number, or its values on the nodes of `like`."""
    if _is_number(source):
        return as_scalar(source, name)
    values = _on_nodes(_grid(source, name, notes), name, like, crs)
    if np.nanmax(values) <= 0:
        raise InputError(
            f"{name} must be positive, but its grid is not. If it counts upward, as heights do, "
            + how_to_state("positive", name, "up")
        )
    least, unit, likely = _TOO_SMALL.get(name, (0.0, "", ""))
    if np.nanmax(values) < least:
        raise InputError(
            f"{name} is in {unit}, but its grid reaches only {np.nanmax(values):g}. If that is in {likely}, "
            + how_to_state("unit", name, likely)
        )
    return values


def thickness_field(source: Any, name: str, like: xr.DataArray, crs: str | None, notes: list[str]) -> Values:
    """`ice_thickness` or `sediment_thickness` on the nodes of `like`, m."""
    if _is_number(source):
        thickness = as_scalar(source, name)
        if thickness < 0:
            raise InputError(f"{name} cannot be negative, as {thickness:g} is")
        if 0 < thickness < _THICKEST_COVER:
            warn_and_note(f"{name} is only {thickness:g} m: is that in km? Lengths are in m", notes)
        return np.full(like.shape, thickness, float)
    grid = _grid(source, name, notes)
    values = _on_nodes(grid, name, like, crs)
    if np.nanmean(values) < 0:
        raise InputError(
            f"{name} cannot be negative, as its grid is on average. If its sign is that of a height, "
            + how_to_state("positive", name, "up")
        )
    if 0 < (thickest := np.nanmax(grid.values)) < _THICKEST_COVER:
        advice = how_to_state("unit", name, "km")
        warn_and_note(f"the grid of {name} reaches only {thickest:.3g} m: is it in km? If so, {advice}", notes)
    if np.isnan(values).any():
        notes.append(f"took cells for which {name} has no value as free of {name.removesuffix('_thickness')}")
    return np.fmax(values, 0)


def sediment_density_field(
    source: Any, thickness: Values, like: xr.DataArray, crs: str | None, notes: list[str]
) -> Values:
    """The density of sediments of this thickness on the nodes of `like`, kg/m^3, without gaps."""
    name = "sediment_density"
    if _is_number(source):
        density = as_scalar(source, name)
        _check_sediment_density(density)
        return np.full(like.shape, density, float)
    grid = _grid(source, name, notes)
    # Crustal models leave a gap or a zero where there are no sediments. Neither may be blended into a basin's edge.
    known = np.where(grid.values == 0, np.nan, grid.values)
    if np.isnan(known).all():
        raise InputError(f"the grid of {name} holds only gaps and zeros")
    _check_sediment_density(np.nanmin(known))
    if np.isnan(known).any():
        notes.append(f"gave cells for which {name} is zero or has no value the nearest density")
    values = on_nodes_of(grid.copy(deep=False, data=fill_nearest(known)), like, crs, name)
    if np.isnan(values).all() or thickness[np.isnan(values)].any():
        raise InputError(f"the grid of {name} does not reach all the places where sediment_thickness has sediments")
    return fill_nearest(values)


def floating_ice(surface: Values, thickness: Values) -> np.ndarray:
    """The cells of ice shelves, whose surface stands at the freeboard of their thickness, (1 - ice / water) of it.

    Grounded ice passes through that height by chance, but no more often than through the heights just above it.
    """
    low, high = _FREEBOARD_ERRORS
    has_ice = (thickness > 0) & (surface > 0)
    excess = np.where(has_ice, surface - thickness * (1 - ICE / SEA_WATER), np.nan)
    afloat = (low < excess) & (excess < high) & (thickness > 2 * surface)
    by_chance = np.sum((high <= excess) & (excess < 2 * high - low))
    return afloat & (afloat.sum() > 2 * by_chance + max(0.002 * has_ice.sum(), 20))


def read_field(path: str | os.PathLike[str], name: str, **keywords: Any) -> xr.DataArray:
    """The stated variable of a file, or its only grid, or the one that has the keyword's name or its standard name.

    The keywords are those of `read_part`.
    """
    # A density's file may state any unit, as programs label every grid with m. `_grid` applies one of density.
    keywords = {"as_stored": name in _DENSITIES} | keywords
    with contextlib.suppress(SeveralGridsError):
        return read_part(path, None, **keywords)
    if name in _STANDARD_NAMES:
        with contextlib.suppress(NoSuchGridError):
            return read_part(path, None, variable=name, **keywords)
    try:
        return read_part(path, None, variable=_STANDARD_NAMES.get(name, name), **keywords)
    except NoSuchGridError as error:
        held = str(error).rpartition("; it holds ")[2]
        raise NoSuchGridError(
            f"{os.fspath(path)} has no grid named {name!r}; it holds {held}. To choose one, "
            + how_to_state("variable", name, "NAME")
        ) from error


def select_field(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A dataset's only grid, or among several the one that has the keyword's name or its standard name."""
    if name in _STANDARD_NAMES and name not in dataset.data_vars:
        with contextlib.suppress(NoSuchGridError):
            return select_variable(dataset, _STANDARD_NAMES[name], name)
    return select_variable(dataset, name if name in dataset.data_vars else None, name)


def _is_number(source: Any) -> bool:
    return (np.isscalar(source) and not isinstance(source, str)) or getattr(source, "ndim", None) == 0


def _check_sediment_density(lightest: Any) -> None:
    if lightest < _LIGHTEST_SEDIMENT:
        raise InputError(
            f"sediment_density is in kg/m^3 and must be at least {_LIGHTEST_SEDIMENT:g}, not {lightest:g}. "
            f"For a grid in g/cm^3, {how_to_state('unit', 'sediment_density', 'g/cm3')}"
        )


def _on_nodes(grid: xr.DataArray, name: str, like: xr.DataArray, crs: str | None) -> Values:
    values = on_nodes_of(grid, like, crs, name)
    if not np.isfinite(values).any():
        raise InputError(f"the grid of {name} has no value where the topography lies")
    return values


def _grid(source: Any, name: str, notes: list[str]) -> xr.DataArray:
    """The standard form of a grid or a path, in m or kg/m^3."""
    is_file = isinstance(source, str | os.PathLike)
    if is_file:
        notes.append(f"read {name} from {os.fspath(source)}")
        source = read_field(source, name)
    if isinstance(source, xr.Dataset):
        source = select_field(source, name)
    if name in _DENSITIES:
        if isinstance(source, xr.DataArray) and (meaning(stated_unit(source)) or ("",))[0] != DENSITY:
            notes.append(f"took the values of {name}, which state no unit of density, as kg/m^3")
            source = source.assign_attrs(units="")
        return as_grid(source, name, notes)[0]
    if is_file:
        note_reading(source, name, notes)
    grid = source if is_file else as_grid(source, name, notes)[0]
    if (unit := stated_unit(grid)) not in (None, "m"):
        raise InputError(f"{name} is in a unit of {'density' if unit == DENSITY else 'gravity'}")
    return _downward(grid, name, notes)


def _downward(grid: xr.DataArray, name: str, notes: list[str]) -> xr.DataArray:
    """A depth or a thickness as positive numbers, where the standard form holds it as heights below zero."""
    if grid.attrs.get("positive") != "up" or (grid.values > 0).sum() >= (grid.values < 0).sum():
        return grid
    notes.append(f"{name}: counted the heights downward")
    return grid.copy(deep=False, data=-grid.values)
