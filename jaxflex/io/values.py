"""From the numbers that a grid stores to its values: gaps, packing and direction (CF conventions 2.5.1, 8.1 and 4.3).

xarray and rioxarray leave some or all of this undone, depending on how a file was opened. What they have done has
moved from `attrs` to `encoding`. Neither applies valid ranges or netCDF's default fill value, and neither looks for
markers such as -9999 that a file does not declare.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.guards import with_notes

_PACKING = ("scale_factor", "add_offset")
_MARKERS = ("_FillValue", "missing_value", "nodata", "nodatavals")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILL_FLOAT = 9.969209968386869e36
"""What netCDF leaves in cells that were never written. Bytes have no such value."""

_BLANK = 1e30
"""Surfer, Geosoft, netCDF and GDAL all blank cells with numbers beyond this size."""

_POSSIBLE = (-999.0, -999.25, -999.9, -9999.0, 9999.0, -9999.9, -9999.99)
"""Customary markers that a height or an anomaly could also equal."""

_IMPOSSIBLE = (-32768.0, -32767.0, 32767.0, -99999.0, 99999.0, -999999.0, 999999.0, -9999999.0, 9999999.0)
"""Customary markers beyond the Earth's heights in m and its anomalies in mGal."""

_APART = 0.25
"""How far a marker must lie from all other values, as a share of their range."""

_SMEARED = 0.1
"""How far resampling may have moved a marker, as a share of its size."""

_DEPTH = re.compile(
    r"((water|ocean|sea ?floor|bathymetric) )?depths?( below .*)?|profundidade?|profondeur|profondità|(wasser)?tiefe"
)
TURNED = "turned depths, positive down, into heights"
"""How the note on a change of sign begins."""


def _numbers(attrs: Mapping[Any, Any], key: str, label: str) -> NDArray[np.float64]:
    """An attribute as an array of numbers, which is empty if the attribute is absent."""
    value = attrs.get(key)
    if isinstance(value, str):
        value = re.findall(r"[^\s,{}\[\]]+", value)
    try:
        return np.array([] if value is None else value, np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{label}: the attribute {key} must hold numbers, not {value!r}") from None


def _packing(attrs: Mapping[Any, Any], label: str) -> tuple[float, float]:
    """The scale and the offset: value = stored * scale + offset."""
    scale = next(iter(_numbers(attrs, "scale_factor", label)), 1.0)
    offset = next(iter(_numbers(attrs, "add_offset", label)), 0.0)
    if scale == 0 or not np.isfinite([scale, offset]).all():
        raise InputError(f"{label} cannot be unpacked with scale_factor {scale:g} and add_offset {offset:g}")
    return float(scale), float(offset)


def decode(grid: xr.DataArray, label: str) -> xr.DataArray:
    """A float64 copy, unpacked and with NaN for declared gaps. It lacks the attributes that have been applied."""
    attrs = grid.attrs
    values = np.array(grid.values, np.float64, order="C")
    notes = []

    markers = np.concatenate([_numbers(attrs, key, label) for key in _MARKERS])
    if grid.dtype.kind == "f":
        with np.errstate(over="ignore"):
            markers = np.concatenate([markers, markers.astype(np.float32)])
    if markers.size and (marked := np.isin(values, markers)).any():
        notes.append(f"took {marked.sum()} cells that hold the no-data value, {values[marked][0]:.7g}, as gaps")
        values[marked] = np.nan
    if (unwritten := _unwritten(grid, values, label)).any():
        values[unwritten] = np.nan
        notes.append(f"took {unwritten.sum()} cells that hold netCDF's default fill value as gaps")
    if _is_unsigned(attrs) and grid.dtype.kind == "i":
        values %= 2.0 ** (8 * grid.dtype.itemsize)
    if (invalid := _invalid(grid, values, label)).any():
        values[invalid] = np.nan
        notes.append(f"took {invalid.sum()} cells outside the declared valid range as gaps")
        advice = "if the range is out of date, remove valid_range, valid_min and valid_max"
        warnings.warn(f"{label}: {notes[-1]}; {advice}", InputWarning, stacklevel=3)

    scale, offset = _packing(attrs, label)
    if (scale, offset) != (1, 0):
        values = values * scale + offset
        notes.append(f"unpacked the values with scale_factor {scale:g} and add_offset {offset:g}")

    decoded = grid.copy(deep=False, data=values)
    decoded.attrs = {key: attrs[key] for key in attrs if key not in (*_PACKING, *_MARKERS, *_LIMITS, "_Unsigned")}
    decoded.encoding = {key: value for key, value in grid.encoding.items() if key == "grid_mapping"}
    return with_notes(decoded, *notes)


def _is_unsigned(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def _stored_type(grid: xr.DataArray) -> np.dtype[Any]:
    return np.dtype(grid.encoding.get("dtype", grid.dtype))


def _as_stored(grid: xr.DataArray, values: NDArray[np.float64], label: str) -> NDArray[np.float64]:
    """The numbers in the file, before any unpacking that xarray has done."""
    scale, offset = _packing(grid.encoding, label)
    if (scale, offset) == (1, 0):
        return values
    stored = (values - offset) / scale
    return stored if _stored_type(grid).kind == "f" else np.rint(stored)


def _unwritten(grid: xr.DataArray, values: NDArray[np.float64], label: str) -> NDArray[np.bool_]:
    """The cells of a netCDF variable without a `_FillValue` that hold the default one."""
    stated = grid.encoding | grid.attrs
    from_netcdf = "dtype" in grid.encoding and "rasterio_dtype" not in stated
    if not from_netcdf or stated.get("_FillValue") is not None or _is_unsigned(stated):
        return np.zeros(values.shape, bool)
    stored = _as_stored(grid, values, label)
    if _stored_type(grid).kind == "f":
        return np.abs(stored / _DEFAULT_FILL_FLOAT - 1) < 1e-6
    return stored == _DEFAULT_FILL.get(_stored_type(grid).str[1:], np.nan)


def _invalid(grid: xr.DataArray, values: NDArray[np.float64], label: str) -> NDArray[np.bool_]:
    """The cells outside the valid range, which CF states for the values as they are stored."""
    kinds = {np.asarray(grid.attrs[key]).dtype.kind for key in _LIMITS if key in grid.attrs}
    if not kinds:
        return np.zeros(values.shape, bool)
    ends = _numbers(grid.attrs, "valid_range", label)
    if ends.size != 2:
        lowest = _numbers(grid.attrs, "valid_min", label).max(initial=-np.inf)
        highest = _numbers(grid.attrs, "valid_max", label).min(initial=np.inf)
        ends = np.array([lowest, highest])
    stored_type = _stored_type(grid)
    if _is_unsigned(grid.encoding | grid.attrs) and stored_type.kind == "i":
        ends = np.where(np.isfinite(ends) & (ends < 0), ends + 2.0 ** (8 * stored_type.itemsize), ends)
    if kinds == {"f"} and stored_type.kind in "iu":
        # Limits that are not of the packed type are those of the unpacked values.
        scale, offset = _packing(grid.attrs, label)
        values = values * scale + offset
    else:
        values = _as_stored(grid, values, label)
    slack = 1e-7 * np.abs(ends)  # A limit and a value may differ in their precision.
    return (values < ends.min() - slack[ends.argmin()]) | (values > ends.max() + slack[ends.argmax()])


def mask_certain_gaps(values: NDArray[np.float64], nodata: float | None) -> None:
    """Put NaN in place of `nodata`, and of the huge numbers with which programs blank cells."""
    values[np.abs(values) >= _BLANK] = np.nan
    if nodata is not None:
        values[_equals(values, nodata)] = np.nan


def mask_gaps(values: NDArray[np.float64], nodata: float | None, label: str) -> list[str]:
    """Put NaN in place of `nodata`. Without it, do so for a customary marker that lies far from all other values.

    Returns a note for each marker that was taken as a gap, or kept, without being declared.
    """
    notes: list[str] = []
    mask_certain_gaps(values, nodata)
    if nodata is not None:
        return notes
    for marker, marked in customary_markers(values):
        count = int(marked.sum())
        found = f"{label} holds {marker:.10g} in {count} cells without declaring it as no data"
        apart = _lie_apart(values, marked, marker)
        if not apart and count > 1 and marker in _IMPOSSIBLE:
            # Resampling has perhaps only nudged the marker, and left the data clear of it.
            marked = np.abs(values - marker) < _SMEARED * abs(marker)
            apart = not (marked | np.isnan(values)).all() and _lie_apart(values, marked, marker)
            found += f", and nearly that in {marked.sum() - count} more"
        if apart:
            values[marked] = np.nan
            notes.append(f"took {marked.sum()} cells of {marker:.10g}, which is not declared as no data, as gaps")
            advice = "read_grid's nodata=nan keeps them"
            warnings.warn(f"{found}; they are taken as gaps ({advice})", InputWarning, stacklevel=3)
        elif count > 1 and marker in _IMPOSSIBLE:
            raise InputError(
                f"{found}, so resampling has probably blended gaps into the data. "
                f"Make the grid again with NaN for gaps, or read it as it is with read_grid's nodata={marker:.10g}"
            )
        elif count > 1:
            notes.append(f"kept {count} cells of {marker:.10g} as values")
            advice = f"if they are gaps, give read_grid nodata={marker:.10g}"
            warnings.warn(f"{found}; they are kept as values ({advice})", InputWarning, stacklevel=3)
    return notes


def likely_gaps(values: NDArray[np.float64]) -> Iterator[tuple[float, int]]:
    """Each number that `mask_gaps` would take for a gap beside real values, and its count. Nothing is changed."""
    known = np.isfinite(values)
    blank = known & (np.abs(values) >= _BLANK)
    if blank.any() and np.ptp(values[blank]) == 0 and (known & ~blank).any():
        yield float(values[blank][0]), int(blank.sum())
    for marker, marked in customary_markers(values):
        if (known & ~marked).any() and _lie_apart(values, marked, marker):
            yield marker, int(marked.sum())


def customary_markers(values: NDArray[np.float64]) -> Iterator[tuple[float, NDArray[np.bool_]]]:
    """The customary markers among the least and the greatest value, and the cells that hold them."""
    for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
        marker = next((marker for marker in (*_POSSIBLE, *_IMPOSSIBLE) if _equals(extreme, marker)), None)
        if marker is not None:
            yield marker, values == extreme


def _lie_apart(values: NDArray[np.float64], marked: NDArray[np.bool_], marker: float) -> bool:
    """Whether a marker lies far from the values of all the cells that are not marked."""
    rest = values[~marked & ~np.isnan(values)]
    return rest.size == 0 or bool(np.abs(rest - marker).min() > _APART * np.ptp(rest))


def _equals(values: NDArray[np.float64], marker: float) -> NDArray[np.bool_]:
    """Equality, also for a marker that was stored in single precision."""
    return (values == marker) | (values == float(np.float32(marker)))


def with_heights_upward(grid: xr.DataArray, source: xr.DataArray) -> xr.DataArray:
    """`grid` with its sign turned, if its `source` holds depths. Gravity keeps its sign, as it is positive down."""
    direction = str(source.attrs.get("positive", "")).strip().lower()
    if grid.attrs.get("units") == "mGal":
        return grid
    if direction == "up":
        return grid.assign_attrs(positive="up")
    note = TURNED
    if direction != "down":
        names = (source.name, source.attrs.get("long_name"), source.attrs.get("standard_name"))
        words = (re.sub(r"\s*[(\[].*|[ _]k?m$", "", str(name).lower()).replace("_", " ") for name in names)
        if not any(map(_DEPTH.fullmatch, words)):
            return grid
        # Many files call a height below sea level a depth, so a name alone does not settle the sign.
        if (grid.values > 0).sum() <= (grid.values < 0).sum():
            note = "took the values as heights, though they are called depths, as most are negative"
            return with_notes(grid.assign_attrs(positive="up"), note)
        note += ", as they are called depths and most are positive"
    heights = grid.copy(deep=False, data=-grid.values)
    heights.attrs = {key: value for key, value in grid.attrs.items() if key not in ("long_name", "standard_name")}
    return with_notes(heights.assign_attrs(positive="up"), note)
