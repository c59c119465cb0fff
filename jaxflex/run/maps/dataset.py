"""What was found at the centres of a map, as a dataset that follows the CF conventions."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex.inference.estimates import closed
from jaxflex.io.crs import as_mapping
from jaxflex.io.units import metres_per
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps.centers import Centers
from jaxflex.run.summary import STATUS_FLAGS

Layers = Mapping[str, tuple[Any, str]]
"""By name, the values at the chosen centres and their unit. A pure number has the unit "".

A layer with several values at each centre is a DataArray, whose last dimension is the centres.
"""


def plain_layers(found: Chunk) -> Layers:
    """Each array as a layer. Te and its limits are in m, a curvature in 1/m, and the rest are pure numbers."""
    units = {name: "m" if name.partition("_")[0] == "te" else "m-1" if name == "curvature" else "" for name in found}
    return {name: (values, units[name]) for name, values in found.items()}


def parameter_layers(found: Chunk, problem: Problem) -> Layers:
    """The layers of a map of likelihood fits: four for each parameter, and one for each other array.

    Fixed parameters other than Te are left out, and the open end of an interval is NaN.
    """
    units = problem.model.units()
    layers: dict[str, tuple[Any, str]] = {}
    for name, unit in units.items():
        if name not in found:
            continue
        estimate, stderr, low, high = found[name].T
        fixed = np.any(stderr == 0)
        if name == "te" or not fixed:
            low, high = closed(stderr, low, high)
            columns = {"": estimate, "_stderr": stderr, "_low": low, "_high": high}
            layers |= {name + ending: (values, unit) for ending, values in columns.items()}
    layers |= plain_layers({name: found[name] for name in found if name not in units})
    if "te_curve" in found:
        te = problem.beliefs()["te"].parameter
        trials = "trial_te", np.geomspace(te.lower, te.upper, found["te_curve"].shape[1]), {"units": "m"}
        layers["te_curve"] = (
            xr.DataArray(found["te_curve"].T.astype(np.float32), {"trial_te": trials}, ("trial_te", "centre")),
            "",
        )
    return with_disagreement(layers)


def disagree(first: Any, second: Any) -> Any:
    """Whether either of two estimates, each as (Te, low, high), lies outside the other's interval."""
    return (first[0] < second[1]) | (first[0] > second[2]) | (second[0] < first[1]) | (second[0] > first[2])


def with_disagreement(layers: Layers) -> Layers:
    """Add the layer `readings_part` if Te was found both without and with erosion.

    It is 1 where either estimate lies outside the other's interval.
    """
    if "te_fresh" not in layers:
        return layers
    fresh, eroded = ([layers[f"te_{name}{end}"][0] for end in ("", "_low", "_high")] for name in ("fresh", "eroded"))
    return {**layers, "readings_part": (np.where(np.isnan(fresh[0]), np.nan, disagree(fresh, eroded)), "")}


def _coordinates(centers: Centers) -> dict[str, xr.Variable]:
    coordinates = {}
    for dim, unit, axis, values in zip(centers.dims, centers.units, "YX", (centers.y, centers.x), strict=True):
        if centers.geographic:
            standard_name = "latitude" if axis == "Y" else "longitude"
        else:
            standard_name = f"projection_{dim}_coordinate"
        about = {"units": unit, "standard_name": standard_name, "axis": axis, "actual_range": [values[0], values[-1]]}
        coordinates[dim] = xr.Variable(dim, values, about)
    if centers.crs:
        metres = 1.0 if centers.geographic else metres_per(centers.units[1], "x")
        coordinates["crs"] = xr.Variable((), np.int32(0), as_mapping(centers.crs, metres))
    return coordinates


def as_dataset(
    centers: Centers, layers: Layers, settings: Any, notes: tuple[str, ...], leading_dims: tuple[str, ...] = ()
) -> xr.Dataset:
    """The layers on the grid of centres, beside the topography. `leading_dims` names any axes before the centres'."""
    variables = {}
    coordinates: dict[Any, xr.Variable] = _coordinates(centers)
    for name, (values, unit) in layers.items():
        about = STATUS_FLAGS if name == "status" else {"units": unit or "1"}
        dims: tuple[Any, ...] = ("draw",) if name.endswith("_draws") else leading_dims
        if isinstance(values, xr.DataArray):
            dims = values.dims[:-1]
            coordinates |= values.coords.variables
        variables[name] = xr.Variable((*dims, *centers.dims), centers.gridded(np.asarray(values)), about)
    if centers.heights is not None:
        variables["topography"] = xr.Variable(centers.dims, centers.heights, {"units": "m"})
    if centers.crs:
        for variable in variables.values():
            variable.attrs["grid_mapping"] = "crs"
    provenance = {"Conventions": "CF-1.8", "settings": json.dumps(settings), "history": "\n".join(notes)}
    return xr.Dataset(variables, coordinates, provenance)
