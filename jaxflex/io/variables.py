"""Which of the grids in a file or a dataset is meant."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.axes import is_axis, with_axes_as_dimensions
from jaxflex.io.crs import stated_crs


class SeveralGridsError(InputError):
    """A file holds several grids, and none was named."""


_Name = TypeVar("_Name", bound=Hashable)


def choose_name(grids: Sequence[_Name], variable: str | None, label: str) -> _Name:
    """The name that was asked for among those of a file's grids, or the only one."""
    listed = ", ".join(map(repr, grids))
    if not grids:
        raise InputError(f"{label} holds no 2-D variable")
    if variable is None and len(grids) > 1:
        raise SeveralGridsError(
            f"{label} holds several grids ({listed}): choose one, with read_grid's variable, "
            "--topography-variable or --gravity-variable"
        )
    if variable is not None and variable not in grids:
        raise InputError(f"{label} has no grid named {variable!r}; it holds {listed}")
    return next(name for name in grids if variable in (None, name))


def select_variable(dataset: xr.Dataset, variable: str | None, label: str) -> xr.DataArray:
    """The named grid of a dataset, or its only one, with the dataset's CRS and height of observation."""
    if variable != "height" and _holds_observation_height(dataset):
        dataset = dataset.set_coords("height")
    if variable != "upward" and "upward" in dataset.data_vars and _planes(dataset) - {"upward"}:
        dataset = dataset.set_coords("upward")
    dataset = dataset.set_coords([name for name, array in dataset.data_vars.items() if is_axis(array)])
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    grids = [name for name, array in dataset.data_vars.items() if array.ndim >= 2 and name not in bounds]
    grid = with_axes_as_dimensions(dataset[choose_name(grids, variable, label)])
    crs = stated_crs(grid, dataset)
    return grid if crs is None else grid.assign_attrs(crs=crs)


def _planes(dataset: xr.Dataset) -> set[Hashable]:
    return {name for name, array in dataset.data_vars.items() if array.ndim >= 2}


def _holds_observation_height(dataset: xr.Dataset) -> bool:
    """A variable that is merely called "height" may be topography, so it needs the CF name as well."""
    if "height" not in dataset.data_vars or len(dataset.data_vars) < 2:
        return False
    return bool(dataset["height"].attrs.get("standard_name") == "height_above_reference_ellipsoid")
