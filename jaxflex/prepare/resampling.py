"""A grid's values between its nodes, without aliasing and without filling its gaps."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev
from scipy import fft, ndimage

from jaxflex._errors import InputError
from jaxflex.io.axes import TOLERANCE, step
from jaxflex.io.standard import is_geographic
from jaxflex.prepare.grids import Values, axes_of

RESOLVED_CELLS = 4.25
"""The shortest intact wavelength, in cells. Published grids fade out below it.

At f cycles a cell, a cubic spline's mean gain is 3 sinc^4(f) / (2 + cos(2 pi f)), which is 99% here. Midway between
nodes it is 98%.
"""
METRES_PER_DEGREE = 111_195.0
"""The length of a degree of a great circle, on a sphere with the Earth's mean radius of 6371 km."""
PASSED = 0.7
"""The share of the new Nyquist frequency below which the filter changes nothing."""

_PAD = 12
"""Nodes added across a pole or the seam.

The influence of a cubic spline's end falls by 2 - sqrt(3) a node, here to 1e-7.
"""
_CHEBYSHEV_POINTS = chebyshev.chebpts2(20)
"""The interpolation points along each axis.

They give the nodes of a window of 1280 km to rounding error, unless it is near a pole.
"""
_TO_CHEBYSHEV_SERIES = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _CHEBYSHEV_POINTS.size - 1))


def columns_per_turn(longitudes: Values) -> int:
    """How many columns go once around the globe, or 0 if the grid does not close."""
    count = 360 / step(longitudes)
    whole = round(count)
    closes = abs(count - whole) < 4 * TOLERANCE and longitudes.size >= whole
    return whole if closes else 0


def poles_reached(latitudes: Values, longitudes: Values) -> tuple[bool, bool]:
    """Whether the grid covers the south pole, and the north pole."""
    reach = (0.5 + TOLERANCE) * step(latitudes) if columns_per_turn(longitudes) else -np.inf
    return bool(latitudes[0] - reach <= -90), bool(latitudes[-1] + reach >= 90)


def nearest_turn(longitudes: Values | float, reference: Values | float) -> Values:
    """The same meridians, within 180 degrees of `reference`."""
    return longitudes - 360 * np.round((np.asarray(longitudes) - reference) / 360)


def fill_nearest(values: Values) -> Values:
    """Each gap given its nearest value, so that a transform can run. The caller masks the gaps again."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values
    if missing.all():
        return np.zeros_like(values)
    return values[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]


def tabulated(function: Callable[[Values, Values], Values], y: Values, x: Values, tolerance: float) -> Values:
    """`function(y[:, None], x)` on evenly spaced axes, for a costly function whose values are indexed [..., y, x].

    A smooth function is evaluated at a few Chebyshev points, and interpolated by its Chebyshev series. The last terms
    of that series bound its error. If they exceed `tolerance`, the function is evaluated at every node.
    """
    if y.size * x.size > 2 * _CHEBYSHEV_POINTS.size**2:
        few_y, few_x = ((axis[-1] + axis[0] + (axis[-1] - axis[0]) * _CHEBYSHEV_POINTS) / 2 for axis in (y, x))
        values = function(few_y[:, None], few_x)
        corner = values[..., :1, :1]  # It is taken off so that it adds no rounding error to the terms.
        series = _TO_CHEBYSHEV_SERIES @ (values - corner) @ _TO_CHEBYSHEV_SERIES.T
        if (abs(series[..., -2:, :]) <= tolerance).all() and (abs(series[..., -2:]) <= tolerance).all():
            return corner + _chebyshev_polynomials(y.size) @ series @ _chebyshev_polynomials(x.size).T
    return function(y[:, None], x)


@functools.lru_cache(maxsize=16)
def _chebyshev_polynomials(count: int) -> np.ndarray:
    return chebyshev.chebvander(np.linspace(-1, 1, count), _CHEBYSHEV_POINTS.size - 1)


class Sampler:
    """A grid that can be read at any (y, x) in its own coordinates. Beyond its edges it is mirrored.

    Args:
        values: indexed [y, x].
        nodes: their ascending (y, x).
        geographic: whether those are latitude and longitude.
        cell: the (y, x) distance between the points that will be read. Shorter waves than these can hold are
            filtered out. The second may differ from row to row.
        name: for messages.
        order: the order of the spline.
    """

    @classmethod
    def of(cls, grid: xr.DataArray, cell: tuple[float, float | Values], name: str, order: int = 3) -> "Sampler":
        """The sampler of a standard grid."""
        return cls(grid.values, axes_of(grid), is_geographic(grid), cell, name, order)

    def __init__(
        self,
        values: Values,
        nodes: tuple[Values, Values],
        geographic: bool,
        cell: tuple[float, float | Values],
        name: str,
        order: int = 3,
    ) -> None:
        y, x = nodes
        self._geographic = geographic
        self._order = order
        turn = columns_per_turn(x) if self._geographic else 0
        self._dy = step(y)
        self._dx = 360 / turn if turn else step(x)
        values = values[:, : turn or None]  # Without a column that repeats the first.
        if count := np.isinf(values).sum():
            raise InputError(f"{name} is infinite in {count} of its cells; mark missing cells with NaN")
        self._middle = x[0] + self._dx * (values.shape[1] - 1) / 2

        missing = np.isnan(values)
        has_gaps = missing.any()
        south, north = poles_reached(y, x) if turn else (False, False)
        columns_added = _PAD if turn else 0

        def prepared(field: np.ndarray, smooth: Callable[..., np.ndarray]) -> tuple[np.ndarray, int]:
            """A field smoothed along both axes and continued past the poles and the seam, and its added rows."""
            field = smooth(field, cell[1] / self._dx, closed=bool(turn))
            field, rows_added = _over_poles(field, y, south, north)
            field = smooth(field.T, cell[0] / self._dy, closed=False).T
            return np.pad(field, ((0, 0), (_PAD, _PAD)), "wrap") if turn else field, rows_added

        values, rows_added = prepared(fill_nearest(values) if has_gaps else values, _low_pass)
        self._y0 = y[0] - rows_added * self._dy
        self._x0 = x[0] - columns_added * self._dx
        self._spline = ndimage.spline_filter(values, order, mode="mirror") if order > 1 else values
        self._missing = prepared(missing, _widened_gaps)[0].astype(np.float32) if has_gaps else None

    def _indices(self, y: Values, x: Values) -> Values:
        if self._geographic:
            x = nearest_turn(x, self._middle)
        rows = (y - self._y0) / self._dy
        columns = (x - self._x0) / self._dx
        return np.array(np.broadcast_arrays(rows, columns))

    def covers(self, y: Values, x: Values) -> np.ndarray:
        """Whether each point lies in one of the grid's cells."""
        rows, columns = self._indices(y, x)
        height, width = self._spline.shape
        edge = 0.5 + TOLERANCE
        return (rows >= -edge) & (rows <= height - 1 + edge) & (columns >= -edge) & (columns <= width - 1 + edge)

    def __call__(self, y: Values, x: Values) -> Values:
        """The values at the points; NaN at a point next to a missing node."""
        indices = self._indices(y, x)
        values = ndimage.map_coordinates(self._spline, indices, order=self._order, mode="mirror", prefilter=False)
        if self._missing is not None:
            gaps = ndimage.map_coordinates(self._missing, indices, order=min(self._order, 1), mode="mirror")
            values[gaps > 1e-4] = np.nan
        return values


def _low_pass(values: Values, ratio: float | Values, closed: bool) -> Values:
    """Rows without the waves that points `ratio` nodes apart would alias. Each row may have its own ratio.

    With s the frequency as a share of the new Nyquist frequency, the gain is 1 up to s0 = `PASSED`, then

        cos^2(pi/2 (s - s0) / (1 - s0)),

    and 0 from s = 1. A sharp cut would ring. A `closed` row is periodic and takes the Fourier transform; any other
    takes the cosine transform, which mirrors it and so adds no jump at its ends.
    """
    ratios = np.reshape(ratio, (-1, 1))
    aliased = ratios > 1 + TOLERANCE
    if not aliased.any():
        return values
    size = values.shape[1]
    spectrum = fft.rfft(values) if closed else fft.dct(values)
    share = np.arange(spectrum.shape[1]) * (2 if closed else 1) / size * (ratios * aliased)
    spectrum *= np.cos(np.pi / 2 * np.clip((share - PASSED) / (1 - PASSED), 0, 1)) ** 2
    return fft.irfft(spectrum, size, overwrite_x=True) if closed else fft.idct(spectrum, overwrite_x=True)


def _widened_gaps(missing: np.ndarray, ratio: float | Values, closed: bool) -> np.ndarray:
    """A mask in which each gap covers a cell of `ratio` nodes along its row."""
    widths = np.broadcast_to(2 * (np.asarray(ratio) / 2).astype(int) + 1, len(missing))
    missing = missing.copy()
    for width in np.unique(widths[widths > 1]):
        alike = widths == width
        missing[alike] = ndimage.maximum_filter1d(missing[alike], width, mode="wrap" if closed else "nearest")
    return missing


def _over_poles(values: np.ndarray, latitudes: Values, south: bool, north: bool) -> tuple[np.ndarray, int]:
    """The rows continued across each covered pole by those of the far side, and how many were added in the south."""
    if not (south or north):
        return values, 0

    def beyond(rows: np.ndarray, gap: float) -> np.ndarray:
        first = int(gap < step(latitudes) / 4)  # A row on the pole itself is not repeated.
        rows = rows[first : first + _PAD]
        # With an odd number of columns, the opposite meridian lies between two.
        half = rows.shape[1] / 2
        left, right = (np.roll(rows, int(shift), axis=1) for shift in (np.floor(half), np.ceil(half)))
        return left | right if rows.dtype == bool else (left + right) / 2

    below = beyond(values, latitudes[0] + 90)[::-1] if south else values[:0]
    above = beyond(values[::-1], 90 - latitudes[-1]) if north else values[:0]
    return np.concatenate([below, values, above]), len(below)
