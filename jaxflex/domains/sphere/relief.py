"""The gravity of finite relief on a sphere, and its inverse (Wieczorek & Phillips 1998), in NumPy.

Coefficients are those of `windows.harmonics`. Relief is in m, and gravity is the radial attraction in mGal.

Relief h about the radius R, with a jump in density rho, has at the radius r the gravity (Thor 2016, eq. 2.9)

    g_lm = 4 pi G rho (l + 1) / (2 l + 1) (R / r)^(l + 2) R [((1 + h / R)^(l + 3) - 1) / (l + 3)]_lm

The bracket is expanded in powers of h / R, each formed on a grid. Its first term alone is a thin sheet of mass.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from jaxflex._errors import InputError
from jaxflex.physics.gravity import SLAB
from jaxflex.physics.shell import continuation_filter
from jaxflex.windows.harmonics import legendre

Field = Float[np.ndarray, "2 l m"]
BLOCK = 64
"""Latitudes at a time, which bounds the memory of a single transform."""
MAX_POWERS = 60
MAX_ITERATIONS = 60
HISTORY = 8
"""The iterates that Anderson's method remembers."""
TOLERANCE = 1e-3
"""The root-mean-square change of the Moho, in m, at which its iteration ends."""


def resized(field: Field, lmax: int) -> Field:
    """A copy, cut or padded with zeros to degree `lmax`."""
    size = min(field.shape[-1], lmax + 1)
    result = np.zeros((2, lmax + 1, lmax + 1))
    result[:, :size, :size] = field[:, :size, :size]
    return result


class _Rings:
    """Legendre transforms on some parallels. Those that mirror each other in the equator share a table.

    That rests on P_lm(-x) = (-1)^(l + m) P_lm(x). `index` is each parallel's place in the table, and `side` is 1 in
    the south.
    """

    def __init__(self, lmax: int, cosines: np.ndarray) -> None:
        _, first, self.index = np.unique(abs(cosines).round(14), return_index=True, return_inverse=True)
        self.side = (cosines < 0).astype(int)
        self.table = np.empty((lmax + 1, lmax + 1, first.size))
        for start in range(0, first.size, 8):
            self.table[..., start : start + 8] = legendre(lmax, abs(cosines[first[start : start + 8]])).swapaxes(0, 1)
        self.parity = (-1.0) ** np.indices((lmax + 1, lmax + 1)).sum(0)

    def synthesise(self, field: Field) -> np.ndarray:
        """The complex amplitude of each order on each parallel."""
        size = field.shape[-1]
        both = np.concatenate([field, field * self.parity[:size, :size]]).transpose(2, 0, 1)
        sums = (np.ascontiguousarray(both) @ self.table[:size, :size]).reshape(size, 2, 2, -1)
        return (sums[:, :, 0] - 1j * sums[:, :, 1])[:, self.side, self.index].T

    def grid(self, field: Field, longitudes: int) -> np.ndarray:
        amplitudes = self.synthesise(field)
        amplitudes[:, 1:] /= 2
        return fft.irfft(amplitudes, longitudes, norm="forward")

    def analyse(self, grid: np.ndarray, weights: np.ndarray, lmax: int, west: float = 0.0) -> Field:
        """These parallels' share of the coefficients. Over the globe, the weights add up to 2."""
        size = lmax + 1
        amplitudes = fft.rfft(grid, norm="forward")[:, :size] * np.exp(-1j * west * np.arange(size))
        amplitudes *= weights[:, None] / 2
        rings = np.zeros((size, self.table.shape[-1], 2, 2))
        rings[:, self.index, self.side] = np.stack([amplitudes.real.T, -amplitudes.imag.T], axis=-1)
        sums = (self.table[:size, :size] @ rings.reshape(size, -1, 4)).transpose(2, 1, 0)
        return sums[:2] + sums[2:] * self.parity[:size, :size]


def _blocks(lmax: int, cosines: np.ndarray) -> Iterator[tuple[np.ndarray, _Rings]]:
    order = np.argsort(abs(cosines))
    for start in range(0, order.size, BLOCK):
        rows = order[start : start + BLOCK]
        yield rows, _Rings(lmax, cosines[rows])


def evaluate(field: Field, latitudes: np.ndarray, longitudes: np.ndarray) -> Float[np.ndarray, "lat lon"]:
    """A field's values on a grid whose coordinates are in degrees."""
    waves = np.exp(1j * np.outer(np.arange(field.shape[-1]), np.radians(longitudes)))
    values = np.empty((latitudes.size, longitudes.size))
    for rows, rings in _blocks(field.shape[-1] - 1, np.sin(np.radians(latitudes))):
        values[rows] = (rings.synthesise(field) @ waves).real
    return values


def expand(values: Float[np.ndarray, "lat lon"], latitudes: np.ndarray, west: float, lmax: int) -> Field:
    """The coefficients of an evenly spaced global grid, by Fejer's rules. Each meridian appears once."""
    colatitudes = np.radians(90 - latitudes)
    intervals = round(180 / abs(latitudes[1] - latitudes[0]))
    series = sum(np.sin(odd * colatitudes) / odd for odd in range(1, intervals, 2))
    weights = 4 / intervals * np.sin(colatitudes) * series
    field = np.zeros((2, lmax + 1, lmax + 1))
    # Relief is small beside a radius, so the mean would otherwise leave its rounding errors in every degree.
    mean = values.mean()
    for rows, rings in _blocks(lmax, np.cos(colatitudes)):
        field += rings.analyse(values[rows] - mean, weights[rows], lmax, np.radians(west))
    field[0, 0, 0] += mean
    return field


def _nodes(degree: int, lmax: int, power: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Gauss-Legendre cosines, their weights, and a count of longitudes, on which this power does not alias."""
    total = power * max(degree, lmax, 16) + lmax
    cosines, weights = special.roots_legendre(total // 2 + 1)
    return cosines, weights, fft.next_fast_len(total + 1, real=True)


def _higher_powers(rings: _Rings, weights: np.ndarray, ratio: np.ndarray, lmax: int) -> Field:
    """The terms of ((1 + ratio)^(l + 3) - 1) / (l + 3) beyond the linear one, until they no longer matter."""
    degree = np.arange(lmax + 1.0)
    largest = abs(ratio).max()
    total = np.zeros((2, lmax + 1, lmax + 1))
    factor = np.ones(lmax + 1)  # The binomial coefficient of (l + 3, n), over l + 3.
    power = ratio
    for n in range(2, MAX_POWERS):
        factor = factor * (degree + 4 - n) / n
        if not factor[-1] * largest ** (n - 1) > 1e-10:
            break
        power = power * ratio
        total += factor[:, None] * rings.analyse(power, weights, lmax)
    return total


def _sheet(lmax: int, interface: float, density: float, radius: float) -> np.ndarray:
    """The attraction at `radius` of one metre of gentle relief, for each degree."""
    degree = np.arange(lmax + 1.0)[:, None]
    return 2 * SLAB * density * (degree + 1) / (2 * degree + 1) * (interface / radius) ** (degree + 2)


def relief_gravity(relief: Field, interface: float, density: float, radius: float, lmax: int) -> Field:
    """The attraction at `radius`, to degree `lmax`, of relief about the radius `interface` (Thor 2016, eq. 2.9).

    `density` is the jump across the interface in kg/m^3. Every degree of the relief enters the powers.
    """
    degree = relief.shape[-1] - 1
    cosines, weights, longitudes = _nodes(degree, lmax, power=4)
    total = resized(relief, lmax)
    for rows, rings in _blocks(max(degree, lmax), cosines):
        ratio = rings.grid(relief, longitudes) / interface
        if (reach := abs(ratio).max()) >= 1 or reach * lmax > 15:
            raise InputError(
                f"relief of {reach * interface:.3g} m on a radius of {interface:.4g} m is too high for the "
                f"finite-amplitude series to degree {lmax}: check its unit, or lower lmax"
            )
        total += interface * _higher_powers(rings, weights[rows], ratio, lmax)
    return total * _sheet(lmax, interface, density, radius)


def _fixed_point(update: Callable[[Field], Field], guess: Field, limit: float) -> Field | None:
    """Anderson's iteration, which also converges where plain substitution would swing ever wider.

    Each guess is the mixture of the last few half steps whose changes cancel best, by least squares. None if the
    guess outgrows `limit` or does not settle.
    """
    points = []
    changes = []
    for _ in range(MAX_ITERATIONS):
        if not np.linalg.norm(guess) < limit:
            return None
        change = update(guess) - guess
        if not np.isfinite(change).all():
            return None
        if np.linalg.norm(change) < TOLERANCE:
            return guess + change
        points.append((guess + change / 2).ravel())
        changes.append(change.ravel())
        del points[:-HISTORY], changes[:-HISTORY]
        slopes = np.diff(changes, axis=0)
        mixture = np.linalg.lstsq(slopes @ slopes.T, slopes @ changes[-1])[0] if len(slopes) else np.zeros(0)
        guess = (points[-1] - mixture @ np.diff(points, axis=0)).reshape(guess.shape)
    return None


class MohoInversion:
    """The relief on one interface that explains a Bouguer anomaly (Thor 2016, eqs 3.29 and 3.30).

        relief = filter (anomaly / gravity of a unit sheet - the higher powers of the relief)

    The relief is on both sides, so it is found by iteration. The filter damps the high degrees, whose noise
    downward continuation amplifies.

    Args:
        anomaly: the radial attraction at `radius`.
        radius: m.
        density: the jump across the Moho, kg/m^3.
        filter_degree: where the continuation filter is 1/2. None for no filter.
    """

    def __init__(self, anomaly: Field, radius: float, density: float, filter_degree: float | None) -> None:
        self.anomaly = anomaly
        self.radius = radius
        self.density = density
        self.filter_degree = filter_degree
        self.lmax = anomaly.shape[-1] - 1
        cosines, self.weights, self.longitudes = _nodes(self.lmax, self.lmax, power=3)
        self.rings = _Rings(self.lmax, cosines)

    def __call__(self, interface: float, guess: Field | None = None) -> Field:
        """The relief about a Moho whose mean radius is `interface`."""
        degree: Any = np.arange(self.lmax + 1.0)[:, None]
        depth = self.radius - interface
        half = self.filter_degree

        def update(relief: Field) -> Field:
            ratio = self.rings.grid(relief, self.longitudes) / interface
            return passed * (linear - interface * _higher_powers(self.rings, self.weights, ratio, self.lmax))

        with np.errstate(all="ignore"):
            passed = (degree > 0) * (1.0 if half is None else continuation_filter(degree, half, self.radius, depth))
            linear = self.anomaly / _sheet(self.lmax, interface, self.density, self.radius)
            relief = _fixed_point(update, passed * linear if guess is None else guess, limit=interface / 10)
        if relief is None:
            raise InputError(
                f"the Moho inversion does not converge at a mean depth of {depth / 1e3:.1f} km with a density jump of "
                f"{self.density:g} kg/m^3: lower filter_degree ({half}) or lmax ({self.lmax}), or check the densities"
            )
        return relief

    def anchored(self, topography: Field, surface: float, minimum: float, start: float) -> tuple[Field, float]:
        """The relief and the mean thickness for which the thinnest crust is `minimum`, searched from `start`.

        It is the secant method. The thinnest crust follows the mean almost metre for metre, so the slope starts at 1.
        """
        mean = start
        slope = 1.0
        relief = None
        previous = None
        for _ in range(20):
            relief = self(surface - mean, relief)
            excess = mean + lowest(topography - relief) - minimum
            if abs(excess) < 0.1:
                return relief, mean
            if previous is not None:
                previous_mean, previous_excess = previous
                slope = float(np.clip((excess - previous_excess) / (mean - previous_mean), 0.2, 2))
            previous = mean, excess
            mean = mean - excess / slope
            if not 0 < mean < surface / 2:
                break
        raise InputError(
            f"the search for a crust whose least thickness is {minimum:g} m does not converge: "
            "lower minimum_thickness or filter_degree"
        )


def lowest(field: Field) -> float:
    """A field's least value: the lowest node of a global grid, refined on ever finer patches around it."""
    count = 2 * field.shape[-1]
    step = 180 / count
    latitudes = np.linspace(-90, 90, count + 1)
    longitudes = np.arange(2 * count) * step
    offsets = np.linspace(-1, 1, 9)
    for _ in range(5):
        values = evaluate(field, latitudes, longitudes)
        row, column = np.unravel_index(values.argmin(), values.shape)
        latitudes = np.unique(np.clip(latitudes[row] + step * offsets, -90, 90))
        longitudes = longitudes[column] + step * offsets
        step /= 4
    return float(values.min())
