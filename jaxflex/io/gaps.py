"""Numbers that stand for "no data" although the file does not say so."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxflex._errors import InputError, InputWarning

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


def mask_gaps(values: NDArray[np.float64], nodata: float | None, label: str) -> list[str]:
    """Put NaN in place of `nodata`. Without it, do so for a customary marker that lies far from all other values.

    Returns a note for each marker that was taken as a gap, or kept, without being declared.
    """
    notes: list[str] = []
    values[np.abs(values) >= _BLANK] = np.nan
    if nodata is not None:
        values[_equals(values, nodata)] = np.nan
        return notes
    for marker, marked in _markers(values):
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
    for marker, marked in _markers(values):
        if (known & ~marked).any() and _lie_apart(values, marked, marker):
            yield marker, int(marked.sum())


def _markers(values: NDArray[np.float64]) -> Iterator[tuple[float, NDArray[np.bool_]]]:
    """The customary markers among the least and the greatest value, and the cells that hold them."""
    for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
        marker = next((marker for marker in (*_POSSIBLE, *_IMPOSSIBLE) if _equals(extreme, marker)), None)
        if marker is not None:
            yield marker, values == extreme


def _lie_apart(values: NDArray[np.float64], marked: NDArray[np.bool_], marker: float) -> bool:
    rest = values[~marked & ~np.isnan(values)]
    return rest.size == 0 or bool(np.abs(rest - marker).min() > _APART * np.ptp(rest))


def _equals(values: NDArray[np.float64], marker: float) -> NDArray[np.bool_]:
    """Equality, also for a marker that was stored in single precision."""
    return (values == marker) | (values == float(np.float32(marker)))
