"""A grid's values between its nodes, without aliasing and without filling its gaps."""

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.standard import is_geographic
from jaxflex.prepare.grids import Values, axes_of

RESOLVED_CELLS = 4.25
"""The shortest intact wavelength, in cells. A cubic spline keeps 99% of it, and published grids fade out below it."""
METRES_PER_DEGREE = 111_195.0

_PASSED = 0.7
"""The share of the new Nyquist frequency below which the filter changes nothing."""
_PAD = 12


def columns_per_turn(longitudes: Values) -> int:
    """How many columns go once around the globe, or 0 if the grid does not close."""
    count = 360 / step(longitudes)
    return round(count) if abs(count - round(count)) < 4 * TOLERANCE and longitudes.size >= round(count) else 0


def poles_reached(latitudes: Values, longitudes: Values) -> tuple[bool, bool]:
    """Whether the grid covers the south pole, and the north pole."""
    reach = (0.5 + TOLERANCE) * step(latitudes) if columns_per_turn(longitudes) else -np.inf
    return bool(latitudes[0] - reach <= -90), bool(latitudes[-1] + reach >= 90)


def nearest_turn(longitudes: Values | float, reference: float) -> Values:
    """The same meridians, within 180 degrees of `reference`."""
    return longitudes - 360 * np.round((np.asarray(longitudes) - reference) / 360)


def bridged(values: Values) -> Values:
    """Each gap given its nearest value, so that a transform can run. The caller masks the gaps again."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values
    if missing.all():
        return np.zeros_like(values)
    return values[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]


class Sampler:
    """A standard grid that can be read at any (y, x) in its own coordinates. Beyond its edges it is mirrored.

    Args:
        grid: with coordinates.
        cell: the (y, x) distance between the points that will be read. Shorter waves than these can hold are
            filtered out. The second may differ from row to row.
        name: for messages.
        order: of the spline.
    """

    def __init__(self, grid: xr.DataArray, cell: tuple[float, float | Values], name: str, order: int = 3) -> None:
        y, x = axes_of(grid)
        self._geographic, self._order = is_geographic(grid), order
        turn = columns_per_turn(x) if self._geographic else 0
        self._steps = step(y), 360 / turn if turn else step(x)
        values = grid.values[:, : turn or None]
        if count := np.isinf(values).sum():
            raise InputError(f"{name} is infinite in {count} of its cells; mark missing cells with NaN")
        self._middle = x[0] + self._steps[1] * (values.shape[1] - 1) / 2

        values, missing = bridged(values), np.isnan(values)
        values, missing = _low_pass(values, missing, cell[1] / self._steps[1], bool(turn))
        south, north = poles_reached(y, x) if turn else (False, False)
        (values, below), (missing, _) = (_over_poles(array, y, south, north) for array in (values, missing))
        values, missing = (array.T for array in _low_pass(values.T, missing.T, cell[0] / self._steps[0], False))
        before = _PAD if turn else 0
        values, missing = (np.pad(array, ((0, 0), (before, before)), "wrap") for array in (values, missing))

        self._origin = y[0] - below * self._steps[0], x[0] - before * self._steps[1]
        self._spline = ndimage.spline_filter(values, order, mode="mirror") if order > 1 else values
        self._missing = missing.astype(np.float32) if missing.any() else None

    def _indices(self, y: Values, x: Values) -> Values:
        if self._geographic:
            x = nearest_turn(x, self._middle)
        (y0, x0), (dy, dx) = self._origin, self._steps
        return np.array(np.broadcast_arrays((y - y0) / dy, (x - x0) / dx))

    def covers(self, y: Values, x: Values) -> np.ndarray:
        """Whether each point lies in one of the grid's cells."""
        (rows, columns), (height, width), edge = self._indices(y, x), self._spline.shape, 0.5 + TOLERANCE
        return (rows >= -edge) & (rows <= height - 1 + edge) & (columns >= -edge) & (columns <= width - 1 + edge)

    def __call__(self, y: Values, x: Values) -> Values:
        """The values at the points; NaN at a point next to a missing node."""
        indices = self._indices(y, x)
        values = ndimage.map_coordinates(self._spline, indices, order=self._order, mode="mirror", prefilter=False)
        if self._missing is not None:
            values[ndimage.map_coordinates(self._missing, indices, order=1, mode="mirror") > 1e-4] = np.nan
        return values


def _low_pass(values: Values, missing: np.ndarray, ratio: float | Values, closed: bool) -> tuple[Values, np.ndarray]:
    """Rows without the waves that points `ratio` nodes apart would alias, and their gaps widened to such a cell."""
    ratios, size = np.broadcast_to(ratio, values.shape[:1]), values.shape[1]
    rows = np.flatnonzero(ratios > 1 + TOLERANCE)
    if not rows.size:
        return values, missing
    spectrum = fft.rfft(values[rows]) if closed else fft.dct(values[rows])
    share = np.arange(spectrum.shape[1]) * (2 if closed else 1) / size * ratios[rows, None]
    spectrum *= np.cos(np.pi / 2 * np.clip((share - _PASSED) / (1 - _PASSED), 0, 1)) ** 2
    values, missing = values.copy(), missing.copy()
    values[rows] = fft.irfft(spectrum, size) if closed else fft.idct(spectrum)
    for row in rows[missing[rows].any(axis=1)]:
        width = 2 * int(ratios[row] / 2) + 1
        missing[row] = ndimage.maximum_filter1d(missing[row], width, mode="wrap" if closed else "nearest")
    return values, missing


def _over_poles(values: np.ndarray, latitudes: Values, south: bool, north: bool) -> tuple[np.ndarray, int]:
    """The rows continued across each covered pole by those of the far side, and how many were added in the south."""

    def beyond(rows: np.ndarray, gap: float) -> np.ndarray:
        first = int(gap < step(latitudes) / 4)  # A row on the pole itself is not repeated.
        rows, half = rows[first : first + _PAD], rows.shape[1] / 2
        left, right = (np.roll(rows, int(shift), axis=1) for shift in (np.floor(half), np.ceil(half)))
        return left | right if rows.dtype == bool else (left + right) / 2

    below = beyond(values, latitudes[0] + 90)[::-1] if south else values[:0]
    above = beyond(values[::-1], 90 - latitudes[-1]) if north else values[:0]
    return np.concatenate([below, values, above]), len(below)
