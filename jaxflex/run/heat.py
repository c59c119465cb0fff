"""From Te to heat flow and back: for numbers, and for the posterior of a result or a map."""

import dataclasses
import json
import math
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import special

from jaxflex._arrays import Scalar, as_count, cast, double_precision, known
from jaxflex._errors import InputError, InputWarning, choose
from jaxflex._keywords import Keywords, with_keywords
from jaxflex._loops import in_jax
from jaxflex._notes import warned
from jaxflex.inference.status import Status
from jaxflex.models.priors import HALF_WIDTH
from jaxflex.physics.model import TE, Model
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.physics.strength import FLOW_LAWS, FlowLaw, Rheology, Strength
from jaxflex.prepare.checks import LEAST
from jaxflex.results.claim import HeatFlow
from jaxflex.results.report import closed_ends
from jaxflex.results.result import Result, fit_of, record_of

RANGED = ("strain_rate", "curvature", "surface_temperature")
POSITIVE = ("strain_rate", "surface_temperature", "crust_conductivity", "mantle_conductivity", "least_stress")
USUAL = {
    "te": (LEAST["te"], np.inf, "lengths are in m, not km"),
    "surface_temperature": (30.0, np.inf, "it is in K, not degrees Celsius"),
    "heat_flow": (0.0, 5.0, "it is in W/m2, not mW/m2"),
    "heat_production": (0.0, 1e-3, "it is in W/m3, and granite gives 3e-6"),
}
"""The range beyond which a value is likelier to be in another unit."""
SAMPLES = (2000, 80)
"""Those of the posterior: for a result, and at each node of a map."""
MOST_SOLVED = 20_000_000
TOO_STRONG = (
    "even the coldest lithosphere yields too much to bear that Te: lower the curvature or the heat production, or "
    "take stronger rocks"
)
TOO_WEAK = "a heat flow of 10 W/m2 still leaves a stronger plate"


class RheologyOptions(Keywords):
    """The rocks, and how they are bent.

    Args:
        curvature: of the plate, in 1/m. Positive puts its top in tension. For a result or a map the default is the root
            mean square of the fitted deflection's.
        plate: the densities, the elastic constants, the gravity and the Moho. By default that of the result or the
            map, or else the Earth's.
        crust: a `jaxflex.physics.FlowLaw`, or one of `"wet diabase"`, `"dry diabase"`, `"wet olivine"` and
            `"dry olivine"`.
        mantle: likewise.
        surface_temperature: K. It is needed unless the plate has the Earth's gravity, where it is 273 by default.
        strain_rate: 1/s.
        heat_production: in the crust, W/m^3.
        crust_conductivity: W/m/K.
        mantle_conductivity: W/m/K.
        least_stress: Pa. Rock that creeps under less has no strength.
        decoupling: whether crust and mantle bend apart once the lower crust has no strength.
    """

    curvature: Any = None
    plate: Plate | None = None
    crust: str | FlowLaw = "wet diabase"
    mantle: str | FlowLaw = "wet olivine"
    surface_temperature: Any = None
    strain_rate: Any = 1e-16
    heat_production: Any = 0.0
    crust_conductivity: Any = 3.0
    mantle_conductivity: Any = 4.0
    least_stress: Any = 50e6
    decoupling: bool = True


def _quantiles(count: int, te: Any, low: Any, high: Any, bounds: Any) -> np.ndarray:
    """Equally likely values of Te with a median and a 95% interval, along a last axis.

    Each half of the distribution is normal in log Te. An open end stands at the bound of Te, and the values stop there.
    """
    deviates = special.ndtri((np.arange(count) + 0.5) / count) / HALF_WIDTH
    te, low, high = (np.asarray(each)[..., None] for each in (te, low, high))
    ends = np.where(deviates < 0, np.nan_to_num(low, nan=bounds[0]), np.nan_to_num(high, nan=bounds[1]))
    return np.clip(te * np.exp(deviates * abs(np.log(ends / te))), *bounds)


def _law(given: str | FlowLaw, name: str) -> FlowLaw:
    if isinstance(given, FlowLaw):
        return given
    choose(f"{name}, unless it is a FlowLaw,", given, FLOW_LAWS)
    return FLOW_LAWS[given]


def _numbers(value: Any, name: str, least: float = -np.inf) -> Scalar:
    """An array that lies above some value."""
    if not known(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or np.any(array <= least) or np.isinf(array).any():
        raise InputError(
            f"{name} must be finite numbers{f' above {max(least, 0):g}' * (least > -np.inf)}, not {value!r}"
        )
    if name in USUAL and array.size and (array.max() < USUAL[name][0] or array.min() > USUAL[name][1]):
        warned([f"{name} is {array.max():g}, which is far from usual: {USUAL[name][2]}"])
    return float(array) if isinstance(value, int | float) else array * 1.0


def _rheology(options: RheologyOptions) -> Rheology:
    plate = DEFAULT_PLATE if options.plate is None else options.plate
    if not isinstance(plate, Plate):
        raise InputError(f"plate must be a jaxflex.Plate, not {type(plate).__name__}")
    if options.curvature is None:
        raise InputError("give the plate's curvature, in 1/m: 1e-8 is a gentle bend, and 1e-6 that at a trench")
    given = vars(options) | {"decoupling": float(options.decoupling)}
    if options.surface_temperature is None:
        if known(plate.surface_gravity) and abs(plate.surface_gravity - DEFAULT_PLATE.surface_gravity) > 0.1:
            raise InputError("the plate is not the Earth's: give surface_temperature in K, such as 210 on Mars")
        given["surface_temperature"] = 273.0
    least = dict.fromkeys(POSITIVE, 0.0) | {"heat_production": -1e-30, "curvature": -np.inf, "decoupling": -np.inf}
    numbers = {name: _numbers(given[name], name, each) for name, each in least.items()}
    return Rheology(plate, _law(options.crust, "crust"), _law(options.mantle, "mantle"), **numbers)


@eqx.filter_jit
def _each(method: Any, rheology: Rheology, values: Any) -> Any:
    """A method of the rheology at each element, with all their arrays broadcast against each other."""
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
    varying = {index: jnp.broadcast_to(leaf, shape).ravel() for index, leaf in enumerate(leaves) if leaf.ndim}

    def one(own: dict[int, Any]) -> Any:
        return method(*jax.tree.unflatten(structure, [own.get(index, leaf) for index, leaf in enumerate(leaves)]))

    if not varying:
        return one({})
    found = jax.lax.map(one, varying, batch_size=min(max(math.prod(shape), 1), 64))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), found)


def _as_arrays(tree: Any) -> Any:
    """Python's numbers would be compiled into the program."""
    return jax.tree.map(jnp.asarray, tree)


def _reasons(found: np.ndarray, rheology: Rheology) -> list[str]:
    """Why no geotherm fits, where none does."""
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
    """From a heat flow to Te, with the mechanical thickness, the geotherm and the strength envelope.

    It is pure JAX, and broadcasts arrays.

    Args:
        heat_flow: at the surface, in W/m^2.
    """
    rheology = _rheology(options)
    heat_flow = _numbers(heat_flow, "heat_flow", 0.0)
    produced = rheology.heat_production * rheology.crust_thickness
    if known(heat_flow, produced) and np.any(heat_flow < produced):
        raise InputError("heat_flow, in W/m2, is less than the crust itself produces")
    return _each(Rheology.strength, *_as_arrays((rheology, heat_flow)))


@with_keywords
def heat_flow(te: Any, *, seed: int = 0, options: RheologyOptions) -> Any:
    """The surface heat flow, in W/m^2, under which a yielding lithosphere is as stiff as a plate of some Te.

    Args:
        te: m: a number or an array, for which this is pure JAX. Or a result or a map, whose whole posterior is
            carried through. Then `strain_rate`, `curvature` and `surface_temperature` may each be a range
            (low, high), which is even in the temperature and in the logarithms of the others.
        seed: of the samples from that posterior and those ranges.

    Returns:
        For numbers, an array, with the coordinates of `te` if it has them. It is NaN where no geotherm fits, and a
        warning says why. For a result, a `HeatFlow`. For a map, a map of `heat_flow` and `mechanical_thickness`, each
        with `_low` and `_high`, which are NaN where open.
    """
    rng = np.random.default_rng(as_count(seed, "seed", 0))
    if isinstance(te, Result | xr.Dataset):
        with double_precision():
            return _of_result(te, options, rng) if isinstance(te, Result) else _of_map(te, options, rng)
    rheology = _rheology(options)
    found = _each(Rheology.heat_flow, *_as_arrays((rheology, _numbers(te, "te", 0.0))))
    if known(found):
        for reason in _reasons(np.asarray(found), rheology):
            warnings.warn(reason, InputWarning, stacklevel=3)
    found = jnp.where((found > 0) & (found < jnp.inf), found, jnp.nan)
    if isinstance(te, xr.DataArray) and known(found) and found.shape == te.shape:
        placing = {name: te.attrs[name] for name in te.attrs.keys() & {"crs", "grid_mapping"}}
        return xr.DataArray(np.asarray(found), te.coords, te.dims, "heat_flow", placing | {"units": "W m-2"})
    return found


def _sampled(options: RheologyOptions, count: int, rng: np.random.Generator) -> RheologyOptions:
    """With each range replaced by values spread evenly through it, in a random order."""
    sampled = {}
    for name in RANGED:
        if np.ndim(given := getattr(options, name)):
            ends = _numbers(given, name)
            if ends.shape != (2,) or ends[0] * ends[1] <= 0:
                raise InputError(f"{name} must be one number, or a range (low, high) of one sign, not {given!r}")
            shares = (rng.permutation(count) + 0.5) / count
            is_even = name == "surface_temperature"
            sampled[name] = ends[0] + np.diff(ends) * shares if is_even else ends[0] * (ends[1] / ends[0]) ** shares
    return dataclasses.replace(options, **sampled)


def _summary(te: np.ndarray, rheology: Rheology, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Samples of heat flow, and the medians and the ends of that and of the mechanical thickness.

    `is_open` has the two ends of Te on its first axis. A lower bound on Te is an upper bound on heat flow.
    """
    found = np.asarray(_each(Rheology.heat_flow, *_as_arrays((rheology, te))))
    middle, low, high = np.quantile(found, [0.5, 0.025, 0.975], axis=-1, method="closest_observation")
    flows = np.array([middle, np.where(is_open[1], np.nan, low), np.where(is_open[0], np.nan, high)])
    thickness = np.asarray(_each(Rheology.mechanical_thickness, *_as_arrays((rheology, found.clip(1e-9, 1e9)))))
    thicknesses = np.quantile(thickness, [0.5, 0.025, 0.975], axis=-1)
    flows[(flows == 0) | np.isinf(flows)] = np.nan
    return found, flows, np.where(np.isnan(flows[[0, 2, 1]]), np.nan, thicknesses)


def _of_result(result: Result, options: RheologyOptions, rng: np.random.Generator) -> HeatFlow:
    if result.status == Status.FAILED or "te" not in result.estimate:
        raise InputError("this result has no Te, so it gives no heat flow")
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
    if options.plate is None:
        options = dataclasses.replace(options, plate=model.plate_at(result.estimate))
    return _of_samples(te.astype(float), _rheology(_sampled(options, count, rng)), np.isnan([low, high]), notes)


@with_keywords
def of_number(te: float, *, options: RheologyOptions) -> HeatFlow:
    """That of a Te which is known, over any ranges."""
    samples = np.full(SAMPLES[0], _numbers(te, "te", 0.0))
    with double_precision():
        return _of_samples(samples, _rheology(_sampled(options, SAMPLES[0], np.random.default_rng(0))), np.zeros(2), [])


def _of_samples(te: np.ndarray, rheology: Rheology, is_open: np.ndarray, notes: list[str]) -> HeatFlow:
    draws, flows, thicknesses = _summary(te, rheology, is_open)
    typical = jax.tree.map(lambda leaf: jnp.asarray(np.median(leaf)), rheology)
    envelope = None if np.isnan(flows[0]) else jax.device_get(_each(Rheology.strength, typical, jnp.asarray(flows[0])))
    notes = notes + _reasons(draws, rheology)
    return HeatFlow(
        float(flows[0]), tuple(flows[1:].tolist()), tuple(thicknesses.tolist()), draws, envelope, tuple(notes)
    )


def _of_map(te_map: xr.Dataset, options: RheologyOptions, rng: np.random.Generator) -> xr.Dataset:
    if not {"te", "te_low", "te_high"} <= set(te_map):
        raise InputError("this dataset is not a map of Te with its interval")
    count = SAMPLES[1]
    has_te = te_map["te"].notnull().values
    if has_te.sum() * count > MOST_SOLVED:
        raise InputError(
            f"heat flow takes a map of up to {MOST_SOLVED // count:,} estimates: thin it, or cut out a part"
        )
    te, low, high = (te_map[name].values[has_te] for name in ("te", "te_low", "te_high"))
    settings = json.loads(te_map.attrs.get("settings", "{}"))
    # A prior may have moved a default bound.
    reached = np.nanmin([te, low], initial=TE.lower), np.nanmax([te, high], initial=TE.upper)
    bounds = (settings.get("bounds") or {}).get("te", reached)
    draws = _quantiles(count, te, low, high, bounds)
    if options.plate is None:
        constants = settings.get("plate") or (settings.get("body") or {}).get("plate")
        if not constants:
            raise InputError("the map does not state its plate: give plate")
        plate = Plate(**{name: value for name, value in constants.items() if name != "type"})
        if "moho_depth" in te_map:
            own = te_map["moho_depth"].fillna(plate.moho_depth).values[has_te, None]
            plate = eqx.tree_at(lambda each: each.moho_depth, plate, own)
        options = dataclasses.replace(options, plate=plate)
    is_fitted = options.curvature is None
    options = _sampled(options, count, rng)
    if is_fitted:
        if "curvature" not in te_map:
            raise InputError("this map holds no fitted curvature: give curvature, in 1/m")
        options = dataclasses.replace(options, curvature=te_map["curvature"].values[has_te, None])
    rheology = _rheology(options)
    samples, flows, thicknesses = _summary(draws.astype(float), rheology, np.isnan([low, high]))
    found = te_map[["status", *({"topography"} & set(te_map))]].copy(deep=True)
    for name, values, unit in (("heat_flow", flows, "W m-2"), ("mechanical_thickness", thicknesses, "m")):
        for ending, each in zip(("", "_low", "_high"), values, strict=True):
            layer = np.full(has_te.shape, np.nan)
            layer[has_te] = each
            found[name + ending] = te_map["te"].copy(data=layer).assign_attrs(units=unit)
    found["status"].values[has_te & found["heat_flow_low"].isnull() | has_te & found["heat_flow_high"].isnull()] = 1
    history = [te_map.attrs.get("history", ""), *_reasons(samples, rheology)]
    assumed = {name: value for name, value in vars(options).items() if name not in ("plate", *RANGED)}
    return found.assign_attrs(title="Heat flow", history="\n".join(history), rheology=str(assumed))
