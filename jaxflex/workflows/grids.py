"""From what the caller has to two checked arrays on one regular grid."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io import read_grid
from jaxflex.io.axes import TOLERANCE, find_axes, stated_unit, step
from jaxflex.io.standard import check_plane, select_variable, source_scale, standardize

Values = NDArray[np.float64]

MAX_SIDE = 2048
"""A window may hold as many cells as a square of this side."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Topography and gravity on the same nodes, indexed `[y, x]`. NaN marks a missing cell.

    Attributes:
        topography: m.
        gravity: mGal, or m for Moho relief.
        spacing: (dy, dx), m.
        y: the rows' coordinates, ascending, m.
        x: the columns' coordinates, ascending, m.
        notes: the steps that were taken.
    """

    topography: Values
    gravity: Values
    spacing: tuple[float, float]
    y: Values
    x: Values
    notes: tuple[str, ...] = ()


def prepare(
    topography: Any,
    gravity: Any,
    *,
    spacing: Any = None,
    gravity_kind: str,
    center: Any = None,
    window: Any = None,
    region: Any = None,
) -> Pair:
    """Check two grids, convert them to m and mGal, and cut out the part to fit. The inputs are never changed.

    Args:
        topography: an array indexed `[y, x]`, a DataArray, a Dataset with one grid, or a path.
        gravity: likewise.
        spacing: m, one number or (dy, dx). Required for grids without coordinates, whose first cell is at (0, 0).
        gravity_kind: "moho-relief" is in m; every other kind is in mGal.
        center: (x, y) of the window, in the topography's own coordinates.
        window: its size in m, one number or (height, width).
        region: (west, east, south, north) in the topography's own coordinates, instead of a centre and a size.
    """
    notes: list[str] = []
    first, first_turned = _as_grid(topography, "topography", notes)
    second, second_turned = _as_grid(gravity, "gravity", notes)
    _check_units(first, second, gravity_kind)
    if (first_turned and not second.coords) or (second_turned and not first.coords):
        raise InputError(
            "one grid has no coordinates and the other is not stored as ascending [y, x], "
            "so their cells cannot be matched: give both coordinates, or neither"
        )
    if first.shape != second.shape:
        raise InputError(f"topography has shape {first.shape} but gravity has shape {second.shape}; they must match")

    given = (None, None) if spacing is None else _lengths(spacing, "spacing", "(dy, dx)")
    (y, dy), (x, dx) = (_shared_axis(first, second, axis, size) for axis, size in zip("yx", given, strict=True))
    scale = source_scale(first if first.coords else second)
    rows, columns = _cut(y, x, scale, center, window, region)
    y, x = y[rows].copy(), x[columns].copy()
    if (y.size, x.size) != first.shape:
        extent = f"x {_span(x, 1e3)} km, y {_span(y, 1e3)} km"
        notes.append(f"cut {y.size} x {x.size} cells out of {first.shape[0]} x {first.shape[1]}: {extent}")
    if y.size * x.size > MAX_SIDE**2:
        raise InputError(
            f"{y.size} x {x.size} cells are more than one fit can hold ({MAX_SIDE} x {MAX_SIDE}): "
            "choose a smaller window or region, or coarsen the grids"
        )

    heights, anomalies = first.values[rows, columns].copy(), second.values[rows, columns].copy()
    _check_values(heights, "topography")
    _check_values(anomalies, "gravity")
    if (np.isnan(heights) | np.isnan(anomalies)).all():
        raise InputError("no cell has both topography and gravity: wherever one has a value the other is NaN")
    return Pair(heights, anomalies, (dy, dx), y, x, tuple(notes))


def _as_grid(source: Any, name: str, notes: list[str]) -> tuple[xr.DataArray, bool]:
    """The standard form of any input, and whether its rows or columns may have been rearranged."""
    if isinstance(source, str | os.PathLike):
        notes.append(f"read {name} from {os.fspath(source)}")
        return read_grid(source), True
    if isinstance(source, xr.Dataset):
        source = select_variable(source, None, name)
    if not isinstance(source, xr.DataArray):
        try:
            array: Any = np.ma.asarray(source)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a 2-D array of numbers, an xarray object or a path") from error
        # JAX's narrow floats, such as bfloat16, are not among NumPy's kinds of number.
        if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64):
            array = array.astype(np.float64)
        check_plane(array.shape, array.dtype, name)
        return xr.DataArray(array.astype(np.float64).filled(np.nan), dims=("y", "x")), False

    grid = standardize(source, name, default_coordinate_unit="m")
    source = source.squeeze(drop=True)
    if any(dim in source.coords and stated_unit(source[dim]) is None for dim in source.dims):
        notes.append(f"took the coordinates of {name}, which state no unit, as metres")
    if stated_unit(source) != stated_unit(grid):
        notes.append(f"converted {name} from {stated_unit(source)} to {stated_unit(grid)}")
    descending = any(source[dim].values[0] > source[dim].values[-1] for dim in source.dims)
    return grid, descending or find_axes(source, name) != source.dims


def _check_units(topography: xr.DataArray, gravity: xr.DataArray, gravity_kind: str) -> None:
    if stated_unit(topography) == "mGal":
        raise InputError("topography is in a unit of gravity: are the two grids swapped? Topography comes first")
    if gravity_kind == "moho-relief" and stated_unit(gravity) == "mGal":
        raise InputError("gravity_kind 'moho-relief' is a height in m, but the second grid is in a unit of gravity")
    if gravity_kind != "moho-relief" and stated_unit(gravity) == "m":
        raise InputError(
            f"gravity is in a unit of length, but gravity_kind {gravity_kind!r} is in mGal: are the two grids swapped?"
        )


def _check_values(values: Values, name: str) -> None:
    if count := np.isinf(values).sum():
        raise InputError(f"{name} is not finite: it is infinite in {count} of its cells; mark missing cells with NaN")
    if np.isnan(values).all():
        raise InputError(f"{name} has no data here: every cell is missing (NaN)")
    if np.nanmin(values) == np.nanmax(values):
        raise InputError(f"{name} is constant ({np.nanmin(values):g} everywhere), so it says nothing about the plate")


def _numbers(value: Any, counts: tuple[int, ...], name: str, form: str) -> Values:
    try:
        numbers = np.atleast_1d(np.asarray(value))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.dtype.kind not in "iuf" or numbers.shape not in [(n,) for n in counts] or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {form}, not {value!r}")
    return numbers.astype(np.float64)


def _lengths(value: Any, name: str, order: str) -> tuple[float, float]:
    numbers = _numbers(value, (1, 2), name, f"one finite length in m, or two as {order}")
    if (numbers <= 0).any():
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(numbers[0]), float(numbers[-1])


def _span(nodes: Values, scale: float) -> str:
    return f"{nodes[0] / scale:.8g} to {nodes[-1] / scale:.8g}"


def _shared_axis(first: xr.DataArray, second: xr.DataArray, axis: str, spacing: float | None) -> tuple[Values, float]:
    """The nodes that both grids have along one axis, and their spacing."""
    known = [grid[axis].values for grid in (first, second) if axis in grid.coords]
    if not known:
        if spacing is None:
            raise InputError("grids without coordinates need a spacing in m: one number, or (dy, dx)")
        return spacing * np.arange(first.sizes[axis], dtype=np.float64), spacing
    nodes, size = known[0], step(known[0])
    if np.abs(nodes - known[-1]).max() > 2 * TOLERANCE * size:
        raise InputError(
            f"topography and gravity have different {axis} coordinates ({_span(nodes, 1)} m and "
            f"{_span(known[-1], 1)} m): resample them to the same nodes"
        )
    if spacing is not None and abs(spacing - size) > 1e-3 * size:
        raise InputError(
            f"spacing says {spacing:g} m along {axis} but the coordinates say {size:g} m: "
            "leave spacing out, or correct the coordinates or their units attribute"
        )
    return nodes, size


def _cut(
    y: Values, x: Values, scale: tuple[float, float], center: Any, window: Any, region: Any
) -> tuple[slice, slice]:
    """The rows and columns to keep. `scale` is metres per unit of the caller's (y, x) positions."""
    if region is not None:
        if center is not None or window is not None:
            raise InputError("give either region, or center and window, not both")
        west, east, south, north = _numbers(region, (4,), "region", "four finite numbers, (west, east, south, north)")
        if west >= east or south >= north:
            raise InputError(f"region must have west < east and south < north, not {region!r}")
        return _between(y, south, north, scale[0], "y"), _between(x, west, east, scale[1], "x")
    if center is None and window is None:
        return slice(None), slice(None)
    if center is None or window is None:
        raise InputError("center and window go together: give both, or a region instead")
    middle_x, middle_y = _numbers(center, (2,), "center", "two finite numbers, (x, y)")
    height, width = _lengths(window, "window", "(height, width)")
    return _around(y, middle_y, height, scale[0], "y"), _around(x, middle_x, width, scale[1], "x")


def _outside(what: str, axis: str, low: float, high: float, nodes: Values, scale: float) -> InputError:
    return InputError(
        f"the {what} reaches outside the grid: it spans {axis} = {low:.8g} to {high:.8g}, and the grid "
        f"{_span(nodes, scale)} (positions are in the grid's own coordinates)"
    )


def _around(nodes: Values, middle: float, size: float, scale: float, axis: str) -> slice:
    cell = step(nodes)
    count = round(size / cell)
    if count < 2:
        raise InputError(f"a window of {size:g} m spans fewer than two cells of {cell:g} m; its size is in metres")
    # An even window centred on a node is a tie, which rounding error in the coordinates must not decide.
    start = np.floor((middle * scale - nodes[0]) / cell - (count - 1) / 2 + 0.5 - 1e-6)
    if start == -1 and middle * scale - count * cell / 2 >= nodes[0] - cell * (1 + 1e-6):
        start = 0
    if start < 0 or start + count > nodes.size:
        raise _outside("window", axis, middle - size / scale / 2, middle + size / scale / 2, nodes, scale)
    return slice(int(start), int(start) + count)


def _between(nodes: Values, low: float, high: float, scale: float, axis: str) -> slice:
    cell = step(nodes)
    if low * scale <= nodes[0] - cell or high * scale >= nodes[-1] + cell:
        raise _outside("region", axis, low, high, nodes, scale)
    slack = TOLERANCE * cell
    start, stop = np.searchsorted(nodes, (low * scale - slack, high * scale + slack))
    if stop - start < 2:
        raise InputError(f"the region spans fewer than two cells along {axis}, which are {cell / scale:g} apart")
    return slice(int(start), int(stop))
