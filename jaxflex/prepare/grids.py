"""From what the caller has to checked grids and numbers."""

import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from jaxflex._errors import InputError
from jaxflex._notes import MARK, warned
from jaxflex.io.axes import find_axes, stated_unit, with_axes_as_dimensions
from jaxflex.io.cropping import Crop, cropped
from jaxflex.io.guards import MAX_CELLS, check_size, notes_of
from jaxflex.io.reading import read_part
from jaxflex.io.standard import check_plane, is_geographic, standardize
from jaxflex.io.values import likely_gaps
from jaxflex.io.variables import select_variable

Values = NDArray[np.float64]


def warn_and_note(message: str, notes: list[str]) -> None:
    """Warn now, and keep the message for the result."""
    notes += warned([message])


def axes_of(grid: xr.DataArray) -> tuple[Values, Values]:
    """The nodes of a standard grid's rows and columns."""
    rows, columns = grid.dims
    return grid[rows].values, grid[columns].values


def has_nodes(grid: xr.DataArray) -> bool:
    """Whether both dimensions have coordinates."""
    return all(dim in grid.coords for dim in grid.dims)


def note_reading(grid: xr.DataArray, name: str, notes: list[str]) -> None:
    """Keep for the result what was assumed in reading a grid."""
    notes.extend(note if note.startswith(MARK) else f"{name}: {note}" for note in notes_of(grid))


def as_grid(source: Any, name: str, notes: list[str], crop: Crop | None = None) -> tuple[xr.DataArray, bool]:
    """The standard form of any input, and whether its rows or columns may have been rearranged."""
    if isinstance(source, str | os.PathLike):
        notes.append(f"read {name} from {os.fspath(source)}")
        grid = read_part(source, crop)
        note_reading(grid, name, notes)
        if stated_unit(grid) is None:
            notes.append(f"took the values of {name}, whose file states no unit, as m or mGal")
        return grid, True
    grid, rearranged = _from_memory(source, name, notes, crop)
    note_reading(grid, name, notes)
    for marker, count in likely_gaps(grid.values):
        warn_and_note(f"{name} holds {marker:.7g} in {count} cells, which count as data: mark gaps with NaN", notes)
    return grid, rearranged


def _from_memory(source: Any, name: str, notes: list[str], crop: Crop | None) -> tuple[xr.DataArray, bool]:
    if isinstance(source, xr.Dataset):
        source = select_variable(source, None, name)
    if not isinstance(source, xr.DataArray):
        return _from_bare_array(source, name), False

    source = cropped(source, crop and crop._replace(default_unit="m"), name)
    if source.size > MAX_CELLS:
        check_size(source.shape, name)
    grid = standardize(source, name, default_coordinate_unit="m")
    source = with_axes_as_dimensions(source.squeeze(drop=True))
    unstated = any(dim in source.coords and stated_unit(source[dim]) is None for dim in source.dims)
    if unstated and not is_geographic(grid):
        notes.append(f"took the coordinates of {name}, which state no unit, as metres")
    if stated_unit(source) != stated_unit(grid):
        notes.append(f"converted {name} from {stated_unit(source)} to {stated_unit(grid)}")
    descending = any(source[dim].values[0] > source[dim].values[-1] for dim in source.dims)
    return grid, descending or find_axes(source, name) != source.dims


def _from_bare_array(source: Any, name: str) -> xr.DataArray:
    """A grid without coordinates, with NaN for masked cells."""
    try:
        array: Any = np.ma.asarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a 2-D array of numbers, an xarray object or a path") from error
    # JAX's narrow floats, such as bfloat16, are not among NumPy's kinds of number.
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64):
        array = array.astype(np.float64)
    check_plane(array.shape, array.dtype, name)
    return xr.DataArray(array.astype(np.float64).filled(np.nan), dims=("y", "x"))


def without_zero_fill(topography: xr.DataArray, gravity: xr.DataArray, notes: list[str]) -> list[xr.DataArray]:
    """Turn patches of exact zeros in both grids into gaps. A patch in one grid may be real, and gets a warning."""

    def is_patch(zeros: np.ndarray) -> bool:
        if not 0.005 * zeros.size < np.count_nonzero(zeros) < zeros.size:
            return False
        return ndimage.binary_erosion(zeros, np.ones((3, 3)), border_value=1).sum() > max(0.002 * zeros.size, 8)

    grids = {"topography": topography, "gravity": gravity}
    cause = "as a reprojection without a no-data value leaves them"
    if topography.shape == gravity.shape and is_patch(both := (topography.values == 0) & (gravity.values == 0)):
        warn_and_note(f"both grids are exactly zero in {both.sum()} cells, {cause}: they are taken as gaps", notes)
        return [grid.copy(deep=False, data=np.where(both, np.nan, grid.values)) for grid in grids.values()]
    for name, grid in grids.items():
        if is_patch(zeros := grid.values == 0):
            advice = "if they are not data, read it with nodata=0 (--nodata 0)"
            warn_and_note(f"{name} is exactly zero in {zeros.sum()} cells, {cause}: {advice}", notes)
    return list(grids.values())


def as_numbers(value: Any, counts: tuple[int, ...], name: str, form: str) -> Values:
    """Finite numbers, as many as one of `counts`. `form` describes them in the refusal."""
    try:
        numbers = np.atleast_1d(np.asarray(value))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.dtype.kind not in "iuf" or numbers.shape not in [(n,) for n in counts] or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {form}, not {value!r}")
    return numbers.astype(np.float64)


def as_lengths(value: Any, name: str, order: str) -> tuple[float, float]:
    """Two positive lengths, from two or from one that stands for both."""
    numbers = as_numbers(value, (1, 2), name, f"one finite length in m, or two as {order}")
    if (numbers <= 0).any():
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(numbers[0]), float(numbers[-1])
