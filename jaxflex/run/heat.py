"""From Te to heat flow and back: for numbers, and for the posterior of a result or a map."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import special

from jaxflex._arrays import as_count, cast, double_precision, known
from jaxflex._errors import InputError, InputWarning
from jaxflex._keywords import with_keywords
from jaxflex._loops import in_jax
from jaxflex.inference.status import Status
from jaxflex.models.priors import HALF_WIDTH
from jaxflex.physics.model import TE, Model
from jaxflex.physics.plate import Plate
from jaxflex.physics.strength import Rheology, Strength
from jaxflex.results.claim import HeatFlow
from jaxflex.results.report import closed_ends
from jaxflex.results.result import Result, fit_of, record_of
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.chunks import Job, run
from jaxflex.run.maps.plates import plate_at_nodes, settings_of
from jaxflex.run.rheology import (
    RANGED,
    RheologyOptions,
    assumptions,
    checked_numbers,
    rheology_of,
    sampled,
    with_defaults,
)

SAMPLES = (2000, 80)
"""The number of posterior samples for a result, and for each node of a map if any input is a range."""
MAP_POINTS = 32
"""Depths in the crust and in the mantle of a map's node. `python -m benchmarks.heat_flow` measures their error."""
SOLVED_AT_ONCE = 1920
MAX_SOLVED = 20_000_000
TOO_STRONG = (
    "even the coldest lithosphere yields too much to bear that Te: lower the curvature or the heat production, or "
    "take stronger rocks"
)
TOO_WEAK = "a heat flow of 10 W/m2 still leaves a stronger plate"


def _quantiles(count: int, te: Any, low: Any, high: Any, bounds: Any) -> np.ndarray:
    """Equally likely values of Te with a median and a 95% interval, along a last axis.

    Each half of the distribution is normal in log Te. An open end stands at the bound of Te, and the values stop there.
    """
    deviates = special.ndtri((np.arange(count) + 0.5) / count) / HALF_WIDTH
    te, low, high = (np.asarray(each)[..., None] for each in (te, low, high))
    ends = np.where(deviates < 0, np.nan_to_num(low, nan=bounds[0]), np.nan_to_num(high, nan=bounds[1]))
    return np.clip(te * np.exp(deviates * abs(np.log(ends / te))), *bounds)


@eqx.filter_jit
def _each(method: Any, rheology: Rheology, values: Any) -> Any:
    """Apply a method of `Rheology` to each element, broadcasting its arrays against the values."""
    leaves, structure = jax.tree.flatten((rheology, values))
    dtype = jnp.result_type(*leaves)
    leaves = [jnp.asarray(leaf, dtype) for leaf in leaves]
    shapes = sorted({leaf.shape for leaf in leaves})
    try:
        shape = jnp.broadcast_shapes(*shapes)
    except ValueError as error:
        raise InputError(
            f"arrays of the shapes {', '.join(map(str, filter(None, shapes)))} do not broadcast"
        ) from error
    size = math.prod(shape)
    batch = min(max(size, 1), 384)
    padded = size + -size % batch  # A last batch that is short would be compiled apart.
    varying = {i: jnp.resize(jnp.broadcast_to(leaf, shape), (padded,)) for i, leaf in enumerate(leaves) if leaf.ndim}

    def one(own: dict[int, Any]) -> Any:
        return method(*jax.tree.unflatten(structure, [own.get(index, leaf) for index, leaf in enumerate(leaves)]))

    if not varying:
        return one({})
    found = jax.lax.map(one, varying, batch_size=batch)
    return jax.tree.map(lambda leaf: leaf[:size].reshape(shape + leaf.shape[1:]), found)


def _as_arrays(tree: Any) -> Any:
    """Convert Python numbers to arrays, since JAX would otherwise compile each value into the program."""
    return jax.tree.map(jnp.asarray, tree)


def _reasons(found: np.ndarray, rheology: Rheology) -> list[str]:
    """Messages that explain why no geotherm gives the Te, where none does."""
    laws = rheology.crust, rheology.mantle
    weak = [
        law.temperature(rheology.least_stress, rheology.strain_rate) <= rheology.surface_temperature for law in laws
    ]
    too_strong = "the rocks have no strength even at the surface temperature" if all(map(np.all, weak)) else TOO_STRONG
    cases = (found == 0, too_strong), (np.isinf(found), TOO_WEAK)
    share = " for {:.0%} of the values of Te" if found.size > 1 else ""
    return [f"no geotherm fits{share.format(cells.mean())}: {why}" for cells, why in cases if cells.any()]


@with_keywords
def strength(heat_flow: Any, *, options: RheologyOptions) -> Strength:
    """Compute Te, the mechanical thickness, the geotherm and the strength envelope from the surface heat flow.

    It is pure JAX, and broadcasts arrays.

    Te is the thickness of the elastic plate with the same bending moment M at the same curvature K (McNutt 1984):

        E Te^3 K / (12 (1 - nu^2)) = M

    Lengths are in m, stresses in Pa and temperatures in K.

    Args:
        heat_flow: at the surface, in W/m^2.

    Examples:
        >>> cold, hot = (jf.strength(flow, curvature=1e-7).te for flow in (0.04, 0.08))
        >>> bool(cold > hot)
        True
    """
    rheology = rheology_of(with_defaults(options))
    heat_flow = checked_numbers(heat_flow, "heat_flow", 0.0)
    produced = rheology.heat_production * rheology.crust_thickness
    if known(heat_flow, produced) and np.any(heat_flow < produced):
        raise InputError("heat_flow, in W/m2, is less than the crust itself produces")
    return _each(Rheology.strength, *_as_arrays((rheology, heat_flow)))


@with_keywords
def heat_flow(te: Any, *, seed: int = 0, progress: bool | None = None, options: RheologyOptions) -> Any:
    """The surface heat flow, in W/m^2, under which a yielding lithosphere is as stiff as a plate of some Te.

    This is the inverse of `jaxflex.strength`, which equates the bending moments of the two (McNutt 1984).

    Args:
        te: m: a number or an array, for which this is pure JAX. Or a result or a map, whose whole posterior is
            carried through. Then `strain_rate`, `curvature` and `surface_temperature` may each be a range
            (low, high), which is even in the temperature and in the logarithms of the others.
        seed: the seed of the samples from that posterior and those ranges.
        progress: whether a map shows a bar. By default one shows on a terminal and in a notebook.

    Returns:
        For numbers, an array, with the coordinates of `te` if it has them. It is NaN where no geotherm fits, and a
        warning says why. For a result, a `HeatFlow`. For a map, a map of `heat_flow` and `mechanical_thickness`, each
        with `_low` and `_high`, which are NaN where open.

    Examples:
        >>> flow = jf.heat_flow(60e3, curvature=1e-7)
        >>> round(float(jf.strength(flow, curvature=1e-7).te), -3)
        60000.0
    """
    seed = as_count(seed, "seed", 0)
    if isinstance(te, Result | xr.Dataset):
        return with_errors(te, options, {}, seed, progress)
    rheology = rheology_of(with_defaults(options))
    found = _each(Rheology.heat_flow, *_as_arrays((rheology, checked_numbers(te, "te", 0.0))))
    if known(found):
        for reason in _reasons(np.asarray(found), rheology):
            warnings.warn(reason, InputWarning, stacklevel=3)
    found = jnp.where((found > 0) & (found < jnp.inf), found, jnp.nan)
    if isinstance(te, xr.DataArray) and known(found) and found.shape == te.shape:
        placing = {name: te.attrs[name] for name in te.attrs.keys() & {"crs", "grid_mapping"}}
        return xr.DataArray(np.asarray(found), te.coords, te.dims, "heat_flow", placing | {"units": "W m-2"})
    return found


def with_errors(
    te: float | Result | xr.Dataset,
    options: RheologyOptions,
    constants: Mapping[str, float],
    seed: int = 0,
    progress: bool | None = None,
) -> Any:
    """The heat flow of a map, a result or a known Te, over any ranges. `constants` replace some of the plate's."""

    def completed(*own: Any) -> RheologyOptions:
        found = with_defaults(options, *own)
        if not constants:
            return found
        Plate(**{name: np.median(value) for name, value in vars(found.plate).items()} | dict(constants))
        plate = eqx.tree_at(lambda each: [vars(each)[name] for name in constants], found.plate, [*constants.values()])
        return with_defaults(dataclasses.replace(options, plate=plate), *own)

    rng = np.random.default_rng(seed)
    if isinstance(te, xr.Dataset):
        if not {"te", "te_low", "te_high"} <= set(te):
            raise InputError("this dataset is not a map of Te with its interval")
        plate, body, notes = plate_at_nodes(te, is_needed=options.plate is None, given=constants.keys())
        if plate is None and options.plate is None and options.body is None:
            raise InputError("the map does not state its plate: give plate")
        return _of_map(te, completed(plate, body), rng, progress, notes)
    with double_precision():
        if not isinstance(te, Result):
            return _of_samples(np.full(SAMPLES[0], checked_numbers(te, "te", 0.0)), completed(), rng, np.zeros(2), [])
        if te.status == Status.FAILED or "te" not in te.estimate:
            raise InputError("this result has no Te, so it gives no heat flow")
        problem = fit_of(te).problem
        return _of_result(
            te, completed(problem.model.plate_at(te.estimate), getattr(problem.domain, "body", None)), rng
        )


def _solved(rheology: Rheology, te: Any) -> tuple[Any, Any]:
    """The heat flow in W/m^2 and the mechanical thickness in m that correspond to a Te."""
    found = rheology.heat_flow(te)
    return found, rheology.mechanical_thickness(found.clip(1e-9, 1e9))


def _summary(te: np.ndarray, rheology: Rheology, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Samples of heat flow, with the median and 95% interval of heat flow and of mechanical thickness.

    `is_open` has the two ends of Te on its first axis. A lower bound on Te is an upper bound on heat flow.
    """
    samples = np.array(jax.device_get(_each(_solved, *_as_arrays((rheology, te)))), float)
    quantiles = np.quantile(samples, [0.5, 0.025, 0.975], axis=-1, method="closest_observation")
    (middle, low, high), thicknesses = quantiles.swapaxes(0, 1)
    flows = np.array([middle, np.where(is_open[1], np.nan, low), np.where(is_open[0], np.nan, high)])
    flows[(flows == 0) | np.isinf(flows)] = np.nan
    return samples[0], flows, np.where(np.isnan(flows[[0, 2, 1]]), np.nan, thicknesses)


def _of_result(result: Result, options: RheologyOptions, rng: np.random.Generator) -> HeatFlow:
    count = SAMPLES[0]
    low, high = closed_ends(result, "te")
    if posterior := record_of(result)["posterior"]:
        log_te, density = np.log(posterior["te"]), np.array(posterior["density"])
        below = np.r_[0, np.cumsum(np.diff(log_te) * (density[1:] + density[:-1]))]
        te = np.exp(np.interp((np.arange(count) + 0.5) / count, below / below[-1], log_te))
    else:
        lower, upper = fit_of(result).problem.parameters.te_bounds if "te" in result.free else (low, high)
        te = _quantiles(count, result.te, low, high, (lower, upper))
    model = fit_of(result).problem.model
    notes = []
    if options.curvature is None:
        curvature = in_jax(Model.curvature, model, *cast((dict(result.estimate), *result.band), np.float64))
        options = dataclasses.replace(options, curvature=float(curvature))
        notes.append(f"the curvature is the root mean square of the fitted deflection's: {options.curvature:.2g} /m")
    return _of_samples(te.astype(float), options, rng, np.isnan([low, high]), notes)


def _of_samples(
    te: np.ndarray, options: RheologyOptions, rng: np.random.Generator, is_open: np.ndarray, notes: list[str]
) -> HeatFlow:
    rheology = rheology_of(sampled(options, te.size, rng))
    draws, flows, thicknesses = _summary(te, rheology, is_open)
    typical = jax.tree.map(lambda leaf: jnp.asarray(np.median(leaf)), rheology)
    envelope = None if np.isnan(flows[0]) else jax.device_get(_each(Rheology.strength, typical, jnp.asarray(flows[0])))
    notes = [*notes, *_reasons(draws, rheology), assumptions(options)]
    return HeatFlow(
        float(flows[0]), tuple(flows[1:].tolist()), tuple(thicknesses.tolist()), draws, envelope, tuple(notes)
    )


def _fitted_curvature(te_map: xr.Dataset, has_te: np.ndarray, notes: list[str]) -> np.ndarray:
    curvature = te_map.get("curvature", np.nan * te_map["te"]).values[has_te, None]
    if (lacking := np.isnan(curvature)).all():
        raise InputError("this map holds no fitted curvature: give curvature, in 1/m")
    if lacking.any():
        curvature[lacking] = usual = np.nanmedian(curvature)
        notes.append(f"{lacking.sum():,} nodes hold no curvature, and took the median of the others: {usual:.2g} /m")
    return curvature


def _of_map(
    te_map: xr.Dataset, options: RheologyOptions, rng: np.random.Generator, progress: bool | None, notes: list[str]
) -> xr.Dataset:
    """Convert a map of Te to a map of heat flow.

    Heat flow falls as Te rises, so without ranges the median and the ends of Te convert directly.
    """
    has_te = te_map["te"].notnull().values
    if not has_te.any():
        raise InputError("this map has no estimate of Te, so it gives no heat flow")
    has_ranges = any(np.ndim(getattr(options, name)) for name in RANGED)
    count = SAMPLES[1] if has_ranges else 3
    if has_te.sum() * count > MAX_SOLVED:
        raise InputError(
            f"heat flow takes a map of up to {MAX_SOLVED // count:,} estimates: thin it, or cut out a part"
        )
    te, low, high = (te_map[name].values[has_te] for name in ("te", "te_low", "te_high"))
    is_open = np.isnan([low, high])
    if has_ranges:
        # A prior may have moved a default bound.
        reached = np.nanmin([te, low], initial=TE.lower), np.nanmax([te, high], initial=TE.upper)
        draws = _quantiles(count, te, low, high, (settings_of(te_map).get("bounds") or {}).get("te", reached))
    else:
        draws = np.c_[te, np.where(is_open, te, [low, high]).T]
    drawn = sampled(options, count, rng)
    if options.curvature is None:
        drawn = dataclasses.replace(drawn, curvature=_fitted_curvature(te_map, has_te, notes))
    rheology = dataclasses.replace(rheology_of(drawn), points=MAP_POINTS)

    chunk_size = SOLVED_AT_ONCE // count

    def compute(indices: np.ndarray) -> Chunk:
        indices = np.resize(indices, max(chunk_size, indices.size))  # Maps of any size then share one compiled program.
        own = jax.tree.map(lambda leaf: leaf[indices] if np.shape(leaf) == (te.size, 1) else leaf, rheology)
        samples, flows, thicknesses = _summary(*cast((draws[indices], own), np.float32), is_open[:, indices])
        return {"samples": samples, "heat_flow": flows.T, "mechanical_thickness": thicknesses.T}

    (solved,) = run([Job(te.size, chunk_size, compute)], None, progress, "node")
    found = te_map[[name for name in ("status", "topography") if name in te_map]].copy(deep=True)
    for name, unit in (("heat_flow", "W m-2"), ("mechanical_thickness", "m")):
        for ending, each in zip(("", "_low", "_high"), solved[name].T, strict=True):
            layer = np.full(has_te.shape, np.nan)
            layer[has_te] = each
            found[name + ending] = te_map["te"].copy(data=layer).assign_attrs(units=unit)
    if "status" in found:
        found["status"].values[has_te & (found["heat_flow_low"] + found["heat_flow_high"]).isnull()] = Status.UNRESOLVED
    notes = [*notes, *_reasons(solved["samples"], rheology), assumptions(options)]
    history = [te_map.attrs.get("history", ""), *notes]
    return found.assign_attrs(title="Heat flow", history="\n".join(history), rheology="\n".join(notes))
