"""The one runner of maps. It gives every method its chunks of work, progress bar, checkpoint and dataset."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError, InputWarning
from jaxflex._notes import warned
from jaxflex._version import __version__
from jaxflex.io import backdrop
from jaxflex.io.standard import with_source_coordinates
from jaxflex.prepare.crust import (
    UNITS,
    has_uncertain_sediments,
    number_or_field,
    sediment_density_field,
    select_field,
    thickness_field,
)
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.resampling import nearest_turn
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import Checkpoint, Chunk, plain, resumed
from jaxflex.run.chunks import Job, run
from jaxflex.run.maps.area import STEPS_PER_WINDOW, Area
from jaxflex.run.maps.centers import check_step
from jaxflex.run.maps.dataset import Layers, as_dataset, plain_layers
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.maps.options import AreaOptions, RunOptions
from jaxflex.run.maps.plates import with_plates

WINDOW = 1280e3
LOWLAND_SHARE = 0.1
"""The share of a map's centres on lowland from which it notes a lack of sediments."""


def run_plan(
    plan: MapPlan, settings: Mapping[str, Any], options: RunOptions, contents: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Do the tasks that the checkpoint lacks, and make the map.

    `settings` and the inputs' `contents` together hold all that its numbers depend on.
    """
    record = plain({**settings, **plan.settings})
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, record, contents)
    tasks = len(plan.centers) if plan.tasks is None else plan.tasks
    (found,) = run([Job(tasks, plan.chunk_size, plan.estimate)], checkpoint, options.progress, plan.task_name)

    layers = plain_layers(found) if plan.layers is None else plan.layers(found)
    for name, (values, _) in layers.items():
        has_further_axis = name.endswith("_draws") or (isinstance(values, xr.DataArray) and values.ndim > 1)
        if np.shape(values)[has_further_axis:] != (len(plan.centers),):
            raise InputError(
                f"the method's layer {name!r} has the shape {np.shape(values)}, "
                f"and needs one value for each of {len(plan.centers)} centres"
            )
    remarks = () if plan.remarks is None else warned(plan.remarks(found, layers))
    dataset = as_dataset(plan.centers, layers, record, (*remarks, *plan.notes))
    return dataset.assign_attrs(title="Elastic thickness", jaxflex_content="map", jaxflex_version=__version__)


def run_method(
    method: MapMethod, survey: Survey, window: Any, area_options: AreaOptions, run_options: RunOptions
) -> xr.Dataset:
    """The map of a survey by one method."""
    step = area_options.step
    if method.windowed:
        window = WINDOW if window is None else window
        survey.geometry(window)  # Refuses a bad window before a step is made from it.
        if step is None:
            step = min(np.broadcast_to(window, 2)) / STEPS_PER_WINDOW
    check_step(step)
    if resumed(run_options.checkpoint, "sediment_map", None, "exact") == "exact":
        survey = survey.with_exact_sediments()

    settings = {"method": method.name, **recorded(survey.options), **vars(area_options), "step": step}
    if method.windowed:
        settings["window"] = window
    for name, grid in (("topography", survey.topography), ("gravity", survey.gravity)):
        settings[name] = [grid, *(grid[dim] for dim in grid.dims)]
    # An option that hid one of these would let a checkpoint resume after it had changed.
    if taken := sorted(settings.keys() & vars(method).keys()):
        raise InputError(f"a method's options cannot be named {', '.join(taken)}, as the map's own are")

    area = Area(survey, window, step, area_options.region, area_options.land_only)
    contents = None if run_options.checkpoint is None else _contents(survey)
    plan = method.plan(area)
    if method.windowed:
        plan = _with_plates(plan, area)
    if (heights := plan.centers.heights) is not None:
        notes = survey.lowland_notes(heights[plan.centers.chosen], LOWLAND_SHARE)
        plan = dataclasses.replace(plan, notes=(*notes, *plan.notes))
    dataset = run_plan(plan, settings | vars(method), run_options, contents)
    return _with_coast(dataset, survey)


def _with_plates(plan: MapPlan, area: Area) -> MapPlan:
    """A plan whose layers include each window's own constants, whether or not its method keeps them."""
    positions = plan.centers.positions()

    def layers(found: Chunk) -> Layers:
        own = (plan.layers or plain_layers)(found)
        if "te" not in own or np.shape(own["te"][0]) != (len(positions),):
            return own
        return with_plates(own, area.survey, lambda index: area.cut(positions[index]), None)

    return dataclasses.replace(plan, layers=layers)


def _with_coast(dataset: xr.Dataset, survey: Survey) -> xr.Dataset:
    """Add the coastline of the topography, as far as the map reaches."""
    heights = with_source_coordinates(survey.topography)
    for dim in heights.dims:
        nodes = dataset[dim].values
        margin = np.ptp(nodes) / max(nodes.size - 1, 1) / 2
        places = heights[dim].values
        if dim == "lon":
            places = nearest_turn(places, float(nodes.mean()))
        places, first = np.unique(places, return_index=True)
        inside = (places >= nodes[0] - margin) & (places <= nodes[-1] + margin)
        heights = heights.isel({dim: first[inside]}).assign_coords({dim: places[inside]})
    if min(heights.shape) < 2:
        return dataset
    return dataset.assign_attrs(backdrop=backdrop.packed(heights, backdrop.COAST_STEP))


def _contents(survey: Survey) -> dict[str, Any]:
    """What the inputs hold beside the two grids' values and nodes: in SI, and on those nodes."""
    options = survey.options
    onto: tuple[xr.DataArray, str | None, list[str]] = (survey.topography, survey.crs, [])
    crust: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # The survey has given them.
        for name in sorted(survey.field_names & vars(options).keys() - {"sediment_density"}):
            read = number_or_field if name in UNITS else thickness_field
            crust[name] = read(getattr(options, name), name, *onto)
        if "sediment_thickness" in crust:
            thickness = crust["sediment_thickness"]
            crust["sediment_density"] = sediment_density_field(options.sediment_density, thickness, *onto)
    return crust | {
        "observation_height": survey.gravity.coords.get("height", 0.0),
        "coordinate system": [survey.geographic, survey.crs, survey.scale],
    }


def recorded(options: SurveyOptions) -> dict[str, Any]:
    """The options of a survey that a dataset records. The spacing shows in its coordinates."""
    record = {
        name: select_field(value, name) if isinstance(value, xr.Dataset) else value
        for name, value in vars(options).items()
        if name not in ("spacing", "exact_sediments")
    }
    # A checkpoint that lacks a setting reads it as None, so that is how the default must be written.
    sediment_map = "uncertain" if has_uncertain_sediments(options) else None
    return record | {"equivalent_rock": options.equivalent_rock or None, "sediment_map": sediment_map}
