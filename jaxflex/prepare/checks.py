"""Checks of a survey's input. What cannot be right is refused, and what only looks wrong gets a warning.

No check changes a value. No warning holds a number from a window, so that a map shows each only once. The yardstick is
the Bouguer slab: 2 pi G rho is 0.11 mGal for each metre of crust, so gravity in mGal varies by about a tenth of the
relief in m.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import known
from jaxflex._errors import InputError, choose
from jaxflex.io.axes import stated_unit, step
from jaxflex.io.standard import is_geographic
from jaxflex.io.units import DENSITY
from jaxflex.physics.model import KINDS
from jaxflex.physics.plate import Plate
from jaxflex.prepare.consistency import likely_mistake
from jaxflex.prepare.grids import Values, axes_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.resampling import METRES_PER_DEGREE

GRAVITY_KINDS = (*KINDS, "observed")
LEAST = {"te": 500.0, "moho_depth": 1e3, "load_depth": 200.0, "load_range": 1e3}
"""By parameter, the value in m below which it is far more likely to be in km."""
LEAST_HEIGHT = 300.0
"""The least plausible height of gravity in m. Heights reach about 250 km, and aircraft seldom fly below 300 m."""
WIDEST = 1e8
"""The greatest plausible extent of a grid, in m: more than twice round the Earth."""
MAX_CELLS = 400
"""The maximum number of rows, and of columns, from which the statistics of a grid are computed."""


def check_options(options: SurveyOptions) -> None:
    """Refuse options of the wrong type."""
    choose("gravity_kind", options.gravity_kind, GRAVITY_KINDS)
    if not isinstance(options.plate, Plate):
        raise InputError(f"plate must be a jaxflex.Plate, not {type(options.plate).__name__}")
    for name in ("ocean", "equivalent_rock", "exact_sediments"):
        if not isinstance(switch := getattr(options, name), bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {switch!r}")


def check_cover(options: SurveyOptions) -> None:
    """Refuse options that contradict each other, once `crust` has been read."""
    if options.equivalent_rock:
        _check_bare(options)
    is_zero = isinstance(options.sediment_thickness, int | float | np.number) and options.sediment_thickness == 0
    if (options.sediment_thickness is None) != (options.sediment_density is None) and not is_zero:
        raise InputError(
            "sediment_thickness (--sediment-thickness) and sediment_density (--sediment-density) go together: "
            "give both, for neither has a default"
        )


def _check_bare(options: SurveyOptions) -> None:
    """Refuse a cover on topography that already holds its weight."""
    covers = {
        "ocean=True (--ocean, --earth)": options.ocean,
        "the plate's water_density": options.plate.water_density > 0,
        "the cover in crust (--crust)": {"ice_thickness", "sediment_thickness"} & set(options.crust or ()),
        "ice_thickness (--ice-thickness)": options.ice_thickness is not None,
        "sediment_thickness (--sediment-thickness)": options.sediment_thickness is not None,
    }
    for cover, given in covers.items():
        if given:
            raise InputError(
                f"equivalent_rock (--equivalent-rock) says that the topography already holds the weight of its cover, "
                f"which {cover} would count twice: give only one of them"
            )


def check_units(topography: xr.DataArray, gravity: xr.DataArray, gravity_kind: str) -> None:
    """Refuse a stated unit that does not suit its field."""
    for name, grid in (("topography", topography), ("gravity", gravity)):
        if stated_unit(grid) == DENSITY:
            raise InputError(f"{name} is in a unit of density")
    if stated_unit(topography) == "mGal":
        raise InputError("topography is in a unit of gravity: are the two grids swapped? Topography comes first")
    if gravity_kind == "moho-relief" and stated_unit(gravity) == "mGal":
        raise InputError("gravity_kind 'moho-relief' is a height in m, but the second grid is in a unit of gravity")
    if gravity_kind != "moho-relief" and stated_unit(gravity) == "m":
        raise InputError(
            f"gravity is in a unit of length, but gravity_kind {gravity_kind!r} is in mGal: are the two grids swapped?"
        )


def check_window(surface: Values, gravity: Values) -> None:
    """Refuse a window in which a field is infinite, empty or constant."""
    for name, values in (("topography", surface), ("gravity", gravity)):
        lowest = np.fmin.reduce(values, axis=None)
        highest = np.fmax.reduce(values, axis=None)
        if np.isinf(lowest) or np.isinf(highest):
            raise InputError(
                f"{name} is not finite: it is infinite in {np.isinf(values).sum()} of its cells; "
                "mark missing cells with NaN"
            )
        if np.isnan(lowest):
            raise InputError(f"{name} has no data here: every cell is missing (NaN)")
        if lowest == highest:
            raise InputError(f"{name} is constant ({lowest:g} everywhere), so it says nothing about the plate")
    if (np.isnan(surface) | np.isnan(gravity)).all():
        raise InputError("no cell has both topography and gravity: wherever one has a value the other is NaN")


def proportional(topography: Values, gravity: Values, most: int = 1000) -> bool:
    """Whether one field is a multiple of the other, apart from a plane and the rounding of single precision.

    The Cauchy-Schwarz inequality, (h.g)^2 <= (h.h)(g.g), is an equality for such fields and no others.
    """
    cells = np.flatnonzero(np.isfinite(topography) & np.isfinite(gravity))
    cells = cells[:: 1 + cells.size // most]
    fields = np.array([topography.take(cells), gravity.take(cells)])
    amplitudes = np.abs(fields).max(axis=1, initial=0, keepdims=True)
    if not amplitudes.all():
        return False
    fields /= amplitudes
    plane = np.array([np.ones(cells.size), *np.divmod(cells, gravity.shape[1])])
    heights, anomalies = fields - np.linalg.lstsq(plane.T, fields.T)[0].T @ plane
    return bool((heights @ anomalies) ** 2 > (1 - 1e-11) * (heights @ heights) * (anomalies @ anomalies))


class Plausibility:
    """Warnings about grids that look wrong for what they are said to hold.

    Args:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes, without normal gravity.
        options: what the grids are said to hold.
        ice: its thickness on those nodes, m, if any lies under the topography.

    Attributes:
        of_grids: the warnings about the whole grids.
        has_datum: whether the heights have a mean level, as real topography has and a simulation does not.
    """

    def __init__(
        self, topography: xr.DataArray, gravity: xr.DataArray, options: SurveyOptions, ice: Values | None = None
    ) -> None:
        self._ice = 0.0 if ice is None else _thinned(ice)
        self._gravity_kind = options.gravity_kind
        self._geographic = is_geographic(topography)
        is_rock = options.equivalent_rock or "equivalent" in str(topography.attrs.get("long_name", "")).lower()
        self._dry_land = not (options.ocean or is_rock or options.plate.water_density or options.plate.water_depth)
        self.has_datum = False
        mistake = None if options.gravity_kind == "moho-relief" else self._mistake_in(topography, gravity, options)
        self._has_mistake = mistake is not None
        self.of_grids = [
            *_width_warnings(topography),
            *filter(None, [mistake]),
            *_in_km("observation_height is only", options.observation_height, LEAST_HEIGHT),
        ]

    def _mistake_in(self, topography: xr.DataArray, gravity: xr.DataArray, options: SurveyOptions) -> str | None:
        """A wrong unit, or else the first mistake that shows in how the two grids relate."""
        fields = _thinned(topography.values), _thinned(gravity.values)
        heights, anomalies = _where_both(*fields)
        self.has_datum = _has_datum(heights)
        if wrong_unit := _wrong_unit(heights, anomalies, options.gravity_kind):
            return wrong_unit
        if proportional(topography.values, gravity.values):
            return None  # It is refused later, and under its own name.

        y, x = axes_of(topography)
        dy, dx = np.multiply((step(y), step(x)), topography.shape) / fields[0].shape
        if self._geographic:
            dy, dx = METRES_PER_DEGREE * dy, METRES_PER_DEGREE * dx * np.cos(np.radians(y.mean()))
        height = float(gravity["height"].mean()) if "height" in gravity.coords else 0.0
        on_earth = abs(float(options.plate.surface_gravity) - 9.8) < 0.3
        real = on_earth and (self._geographic or self.has_datum or _has_datum(anomalies))
        return likely_mistake(*fields, (dy, dx), options, height, real, self._ice)

    def of_window(self, surface: Values, gravity: Values) -> Iterator[str]:
        """The warnings that depend on the mean elevation of one window."""
        if not self.has_datum:
            return
        heights, anomalies = _where_both(_thinned(surface), _thinned(gravity))
        if not heights.size:
            return
        # A mistake in the whole grids would show here again, under a wrong name.
        if not self._has_mistake:
            yield from _kind_warnings(heights, anomalies, self._gravity_kind)
        if self._dry_land:
            yield from _sea_warnings(heights, self._geographic)


def _thinned(values: Values) -> Values:
    """Thin a grid to at most `MAX_CELLS` along each axis. Absurd values become gaps, so that no square overflows."""
    if max(values.shape) > MAX_CELLS:
        picks = (np.linspace(0, size - 1, min(size, MAX_CELLS)).round().astype(int) for size in values.shape)
        values = values[np.ix_(*picks)]
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _where_both(topography: Values, gravity: Values) -> tuple[Values, Values]:
    """The two fields at the cells where both have a value."""
    both = np.isfinite(topography + gravity)
    return topography[both], gravity[both]


def _has_datum(heights: Values) -> bool:
    """Whether heights have a mean of their own, as real ones do. A field about zero may have any amplitude."""
    if heights.size < 2:
        return False
    # Five standard errors of the mean of white noise, and at least a fifth of the relief.
    by_chance = max(0.2, 5 / np.sqrt(heights.size)) * heights.std()
    return bool(abs(heights.mean()) > by_chance > 0)


def _width_warnings(grid: xr.DataArray) -> Iterator[str]:
    steps = [step(nodes) for nodes in axes_of(grid)]
    if not is_geographic(grid) and max(np.multiply(grid.shape, steps)) > WIDEST:
        yield (
            f"cells of {max(steps) / 1e3:,.0f} km make the grids wider than any planet: is the unit "
            "of their coordinates, or their spacing, wrong? Give it with read_grid's coordinate_unit"
        )


def _wrong_unit(heights: Values, gravity: Values, gravity_kind: str) -> str | None:
    """A warning about the level or the amplitude of whole grids. Observed gravity comes without normal gravity."""
    if not heights.size:
        return None
    level = np.median(gravity)
    spread = gravity.std()
    if gravity_kind == "observed":
        if abs(level) <= 500:
            return None
        return (
            f"gravity is typically {level:.0f} mGal from normal gravity: check that it is full gravity and not "
            "an anomaly, and check its unit and observation_height"
        )
    # The Earth's 9.8 m/s^2 may be given in mGal, Gal or m/s^2.
    if any(9.7e5 < level * in_mgal < 9.9e5 and spread * in_mgal < 1e4 for in_mgal in (1, 1e3, 1e5)):
        return f"gravity looks as if it still held normal gravity: is its kind 'observed' and not {gravity_kind!r}?"
    if not (_has_datum(heights) and spread > 0):
        return None

    # Gravity far from a slab's for this relief means a wrong unit, and the sizes tell in which field.
    relief = heights.std()
    if spread > 5 * relief and np.abs(heights).max() < 12 and spread > 2:
        return "topography stays within 12 m of zero, too little for this gravity: is it in km? State its unit"
    if spread > 5 * relief and spread > 2e3:
        return "gravity varies by thousands of mGal, too much for this topography: is it in microGal? State its unit"
    if spread < 1e-3 * relief and abs(heights.mean()) > 25e3:
        return "topography lies tens of km from zero: is it a radius, or in another unit than the stated one?"
    if spread < 5e-4 * relief and np.abs(gravity).max() < 1:
        return "gravity stays below 1 mGal, too little for this topography: is it in m/s^2 or Gal? State its unit"
    return None


def _kind_warnings(heights: Values, gravity: Values, gravity_kind: str) -> Iterator[str]:
    """Warn if gravity looks like another kind.

    High or deep terrain is compensated, so its Bouguer anomaly mirrors it and its free-air anomaly is near zero.
    """
    level = heights.mean()
    if not max(1e3, 1.5 * heights.std()) < abs(level) < 9e3 or gravity.std() == 0 or heights.std() == 0:
        return
    slope = gravity.mean() / level  # mGal/m: that of a slab, negated, for a compensated Bouguer anomaly.
    correlation = np.corrcoef(heights, gravity)[0, 1]
    if gravity_kind == "bouguer" and abs(slope) < 0.02 and correlation > 0.4:
        yield "gravity follows the topography and lacks the level of a Bouguer anomaly: is its kind 'free-air'?"
    if gravity_kind == "free-air" and -0.15 < slope < -0.05 and correlation < -0.4:
        yield "gravity mirrors the topography as a Bouguer anomaly does: is its kind 'bouguer'?"


def _sea_warnings(heights: Values, geographic: bool) -> Iterator[str]:
    """Warn of sea that was not declared.

    A window that is only partly sea counts only on a geographic grid, which is unlikely to be a simulation.
    """
    if heights.min() < -11.5e3 or heights.max() > 9e3:
        return  # Beyond the Earth's deepest trench or highest peak.
    all_deep = heights.mean() < -max(1500, 3 * heights.std())
    partly_deep = np.mean(heights < -1e3) > 0.25
    if all_deep or (geographic and partly_deep):
        yield (
            "much of the topography looks like sea floor, but is treated as dry land: "
            "pass ocean=True (--ocean) if these are true depths, "
            "or equivalent_rock=True (--equivalent-rock) if the water is already counted as rock"
        )


def _in_km(subject: str, value: Any, least: float) -> Iterator[str]:
    """A warning about a length, or a range of lengths, that is so small that it is likely to be in km."""
    try:
        numbers = np.asarray(value, float) if known(value) else np.zeros(1)
    except (TypeError, ValueError):
        return  # It is refused elsewhere.
    length = numbers[np.isfinite(numbers)].max(initial=0)
    if 0 < length < least:
        yield f"{subject} {length:g} m: is that in km? Lengths are in m, so {length:g} km is {length:g}e3"


def option_warnings(options: Any, spacing: tuple[float, float] | None = None) -> Iterator[str]:
    """Warnings about lengths that look as if they were in km, in a method's `fix`, `bounds`, `priors` and band.

    Args:
        options: a group of keywords.
        spacing: (dy, dx) of the grid in m, if the method has a band of wavelengths.
    """
    for keyword, verb in (("fix", "sets"), ("bounds", "holds"), ("priors", "holds")):
        given = getattr(options, keyword, None)
        if not isinstance(given, Mapping):
            continue
        for name, least in LEAST.items():
            how = "to only" if keyword == "fix" else "below"
            yield from _in_km(f"{keyword} {verb} {name} {how}", given.get(name), least)
    if spacing is not None:
        # No grid holds a wave shorter than a cell, so such a limit limits nothing. 0 says so on purpose.
        least = min(*spacing, 5e3)
        for name in ("min_wavelength", "max_wavelength"):
            yield from _in_km(f"{name} is only", getattr(options, name, None), least)
