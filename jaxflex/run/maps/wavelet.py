"""Local spectra and maps of Te of a survey, from the fan of wavelets."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError, choose
from jaxflex.inference.compiling import outermost
from jaxflex.methods.wavelet.inversion import METHODS, MISFITS, invert
from jaxflex.methods.wavelet.spectra import Local, local_spectra
from jaxflex.physics.model import Model
from jaxflex.prepare.grids import as_lengths, as_numbers
from jaxflex.prepare.resampling import bridged
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import plain
from jaxflex.run.maps.centers import as_map
from jaxflex.run.maps.wavelet_nodes import Nodes, choose_nodes
from jaxflex.windows import morlet

BLOCK = 512
"""Nodes that are inverted together: few enough for their spectra to stay in the cache."""
FEWEST_SCALES = 4
UNITS = {"te": "m", "te_low": "m", "te_high": "m", "admittance_noise": "mGal/m"}


def scales_of(survey: Survey, nodes: Nodes, shortest: float | None, longest: float | None) -> np.ndarray:
    """The wavelengths to use, in m, longest first."""
    pair = nodes.pair
    cell, side = max(pair.spacing), min(np.multiply(pair.topography.shape, pair.spacing))
    if shortest is None:
        shortest = pair.default_min_wavelength(survey.gravity_kind)
    if (shortest := as_scalar(shortest, "min_wavelength")) < 0:
        raise InputError(f"min_wavelength cannot be negative, as {shortest:g} is")
    shortest = max(shortest, 2 * cell)
    longest = side if longest is None else min(as_scalar(longest, "max_wavelength"), side)
    if longest < shortest or (found := morlet.wavelengths(shortest, longest)).size < FEWEST_SCALES:
        raise InputError(
            f"wavelengths from {shortest:g} to {longest:g} m hold fewer than {FEWEST_SCALES} wavelet scales: "
            "widen min_wavelength and max_wavelength, or take larger grids"
        )
    return found


def measure(survey: Survey, nodes: Nodes, wavelengths: np.ndarray, kind: str, mirror: bool, average: Any) -> Local:
    """The spectra of one kind of gravity at the chosen nodes, indexed [scale, node]."""
    if not isinstance(mirror, bool | np.bool_):
        raise InputError(f"mirror must be True or False, not {mirror!r}")
    pair = nodes.pair
    (rows, i), (columns, j) = (np.unique(each, return_inverse=True) for each in (nodes.rows, nodes.columns))
    flat, boxes = i * columns.size + j, None
    if average is not None:
        sides, (ny, nx) = as_lengths(average, "average", "(height, width)"), pair.topography.shape
        down, across = (int(side / cell / 2 + 1e-9) for side, cell in zip(sides, pair.spacing, strict=True))
        if not (down or across):
            raise InputError(f"average is in metres and must span at least two cells, not {average!r}")
        boxes = (
            (np.maximum(rows - down, 0), np.minimum(rows + down + 1, ny)),
            (np.maximum(columns - across, 0), np.minimum(columns + across + 1, nx)),
        )
        rows, columns = np.arange(ny), np.arange(nx)
    gaps = ~np.isfinite(pair.topography + pair.gravity)
    fields = np.array([bridged(np.where(gaps, np.nan, field)) for field in (pair.topography, pair.gravity)])
    fan, spectra = morlet.Fan(fields, pair.spacing, mirror), np.empty((len(Local._fields), wavelengths.size, flat.size))
    with double_precision():
        for scale, k in enumerate(2 * np.pi / wavelengths):
            about = boxes, flat, nodes.conversion, nodes.model, (survey.gravity_kind, kind)
            spectra[:, scale] = local_spectra(fan(k, rows, columns), jax.device_put(k), *about)
    return Local(*spectra)


def _bounds(bounds: Mapping[str, tuple[float, float]] | None) -> np.ndarray:
    table = Model().parameters(1.0, 1.0)
    ranges = {name: np.array([table[name].lower, table[name].upper]) for name in ("te", "load_power_ratio")}
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must map names to (low, high), not {bounds!r}")
    for name, given in (bounds or {}).items():
        choose("a parameter in the bounds of a wavelet method", name, ranges)
        ranges[name] = as_numbers(given, (2,), f"the bounds of {name}", "two finite numbers, (low, high)")
        if not 0 < ranges[name][0] < ranges[name][1]:
            raise InputError(f"the bounds of {name} must have 0 < low < high, not {given!r}")
    return np.array(list(ranges.values()))


def _load_depth(survey: Survey, nodes: Nodes, depth: float | None) -> dict[str, np.ndarray]:
    if depth is None:
        return {}
    if survey.gravity_kind == "moho-relief":
        raise InputError("load_depth has no effect on gravity_kind 'moho-relief'; it needs gravity")
    plate, depth = nodes.model.plate, as_scalar(depth, "load_depth")
    if not 0 <= depth <= np.nanmax(plate.moho_depth):
        raise InputError(f"load_depth must lie between sea level and the Moho, not at {depth:g} m")
    return {"load_depth": np.clip(depth, plate.water_depth, plate.moho_depth)}


def map_survey(
    survey: Survey,
    *,
    method: str = "wavelet-coherence",
    step: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    land_only: bool = False,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    progress: bool | None = None,
    record: Mapping[str, Any] | None = None,
    load_depth: float | None = None,
    average: float | tuple[float, float] | None = None,
    mirror: bool = True,
    misfit: str = "jackknife",
) -> xr.Dataset:
    """`jaxflex.wavelet.map` of a survey. `record` holds settings to store beside these."""
    choose("method", method, METHODS)
    choose("misfit", misfit, MISFITS)
    if method == "wavelet-joint" and misfit != "jackknife":
        raise InputError("method 'wavelet-joint' needs misfit 'jackknife' to weigh admittance against coherence")
    ranges = _bounds(bounds)
    if method == "wavelet-coherence" and "load_power_ratio" in (bounds or {}):
        raise InputError("method 'wavelet-coherence' takes the load ratio from the data, so it cannot be bounded")
    nodes = choose_nodes(survey, step, region, land_only)
    known, wavelengths = (
        _load_depth(survey, nodes, load_depth),
        scales_of(survey, nodes, min_wavelength, max_wavelength),
    )
    k, count, blocks = 2 * np.pi / wavelengths[:, None], nodes.rows.size, []
    with double_precision(), tqdm(total=count, unit="node", disable=None if progress is None else not progress) as bar:
        members = measure(survey, nodes, wavelengths, "bouguer", mirror, average), nodes.model, known
        for first in range(0, count, BLOCK):
            index = np.minimum(first + np.arange(BLOCK), count - 1)
            block = jax.tree.map(lambda values, index=index: values.take(index, axis=-1), members)
            blocks.append(jax.device_get(outermost(invert)(k, *block, ranges, method, misfit)))
            bar.update(min(BLOCK, count - first))
    names = sorted(blocks[0], key=lambda name: not name.startswith("te"))
    layers = {name: (np.concatenate([each[name] for each in blocks])[:count], UNITS.get(name, "")) for name in names}
    settings: dict[str, Any] = {"method": method, "step": step, "region": region, "land_only": land_only}
    settings |= {"min_wavelength": wavelengths[-1], "max_wavelength": wavelengths[0], "load_depth": load_depth}
    settings |= {"bounds": bounds, "average": average, "mirror": mirror, "misfit": misfit}
    dataset = as_map(survey, nodes.centers, layers, plain({**(record or {}), **settings}))
    return dataset.assign_attrs(history="\n".join(nodes.notes))
