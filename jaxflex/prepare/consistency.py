"""Detection of mistakes in the input, such as a wrong sign or kind, from how gravity relates to topography.

Two facts reveal them. Over blocks of 300 km the Earth is near isostasy, so the free-air anomaly is a few tens of mGal
and the Bouguer anomaly is that, less the slab of the relief. And at short wavelengths the free-air anomaly follows
the relief, while the Bouguer anomaly does not. The limits were chosen on 300 random windows of 1280 km of the
global grids; `benchmarks/input_mistakes.py` measures them on other windows.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxflex.physics.gravity import SLAB
from jaxflex.prepare.grids import Values
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.reduction import ICE, SEA_WATER, as_rock
from jaxflex.prepare.resampling import fill_nearest

FOOT = 0.3048
REGIONAL = 300e3
"""The side of a block, m, over which most relief is compensated."""
SHORT = 160e3
"""The wavelength, m, below which even a weak plate's Moho adds little to the gravity."""
LONG = 400e3
"""The wavelength, m, above which most plates bend under their loads."""
SPHERICAL = 100.0
"""About how far, in mGal, a spherical Bouguer anomaly such as WGM2012's lies above a planar one."""
_FLIPS = ("flipped north to south", "flipped east to west", "flipped along both axes")


def likely_mistake(
    topography: Values,
    gravity: Values,
    spacing: tuple[float, float],
    options: SurveyOptions,
    height: float,
    real: bool,
    ice: Values | float,
) -> str | None:
    """A warning about the first mistake that the grids show. One mistake mimics the later ones, so only one is named.

    Args:
        topography: m.
        gravity: mGal, on the same nodes.
        spacing: (dy, dx), m.
        options: what the grids are said to hold.
        height: the height of the gravity, m.
        real: whether the grids are real data from the Earth. Nothing else has amplitudes that can be judged.
        ice: the thickness of any ice under the topography, m.
    """
    if min(gravity.shape) < 16 or np.isfinite(topography + gravity).sum() < 256:
        return None
    grids = _Statistics(topography, gravity, spacing, options, height, real, ice)
    for check in (_wrong_order, _too_large, _in_feet, _wrong_sign, _wrong_kind):
        if warning := check(grids):
            return warning
    return None


class _Admittance(NamedTuple):
    """The regression of gravity on topography in a band: its slope in mGal/m and their correlation."""

    slope: float
    correlation: float
    coefficients: int

    @property
    def score(self) -> float:
        """The correlation in standard errors, by Fisher's transformation."""
        return float(np.arctanh(self.correlation) * np.sqrt(max(self.coefficients - 3, 0)))


class _Statistics:
    """The cosine spectra and the regional means of topography and gravity. The arguments are `likely_mistake`'s.

    Attributes:
        slab: 2 pi G rho of the crust, mGal/m.
        rock: the topography with any sea and ice as rock of the same weight, m.
        short: the admittance at wavelengths below `SHORT`.
        long: the admittance at longer wavelengths.
        regional_gravity: the mean gravity in each block, mGal.
        regional_slab: the attraction of a slab as thick as the mean relief of each block, mGal.
        as_bouguer: the root mean square of the regional free-air anomaly, if the gravity is a Bouguer anomaly.
        as_free_air: the same if it is a free-air anomaly.
        free_air_slope: the admittance of uncompensated relief at a wavelength typical of the short band, mGal/m.
    """

    def __init__(
        self,
        topography: Values,
        gravity: Values,
        spacing: tuple[float, float],
        options: SurveyOptions,
        height: float,
        real: bool,
        ice: Values | float,
    ) -> None:
        self.topography = topography
        self.gravity = gravity
        self.real = real
        self.bouguer = options.gravity_kind == "bouguer"
        self.known = np.isfinite(topography + gravity)
        self._spacing = spacing
        water = SEA_WATER if options.ocean else float(options.plate.water_density)
        self.densities = water, float(options.plate.crust_density)
        self.slab = SLAB * float(options.plate.crust_density)
        self.rock = as_rock(topography, *self.densities) - ice * (1 - ICE / self.densities[1])

        self._spectra = [fft.dctn(fill_nearest(field), norm="ortho") for field in (self.rock, gravity)]
        rows, columns = np.ix_(*map(np.arange, gravity.shape))
        self._wavenumber = np.hypot(rows / (2 * rows.size * spacing[0]), columns / (2 * columns.size * spacing[1]))
        # A slope across the grid, mirrored, leaks into all coefficients on the axes, and is alike in any two fields.
        # A wavenumber of 0 leaves those out.
        self._wavenumber[0] = 0
        self._wavenumber[:, 0] = 0
        self._weight = (self._wavenumber / self._wavenumber.max()) ** 1.5
        self.short = self.admittance(0.0, SHORT)
        self.long = self.admittance(SHORT, np.inf)

        self.regional_gravity = self.block_means(gravity)
        self.regional_slab = self.slab * self.block_means(self.rock)
        self.as_bouguer = _rms(self.regional_gravity + self.regional_slab)
        self.as_free_air = _rms(self.regional_gravity)

        depth = max(-float(np.nanmean(topography)), 0.0) if options.ocean else 0.0
        wavelength = np.sqrt(SHORT / self._wavenumber.max())
        distance = np.clip(height + depth, 0, wavelength)
        self.free_air_slope = self.slab * float(np.exp(-2 * np.pi * distance / wavelength))

    def admittance(self, shortest: float, longest: float) -> _Admittance:
        """Between two wavelengths in m. Weighting by wavenumber keeps the few longest waves from ruling it."""
        band = (self._wavenumber > 1 / longest) & (self._wavenumber * shortest <= 1)
        heights, anomalies = (self._weight[band] * spectrum[band] for spectrum in self._spectra)
        amplitudes = np.linalg.norm(heights) * np.linalg.norm(anomalies)
        if not amplitudes:
            return _Admittance(0.0, 0.0, 0)
        product = heights @ anomalies
        return _Admittance(product / (heights @ heights), np.clip(product / amplitudes, -0.999, 0.999), heights.size)

    def octave_scores(self, transposed: bool) -> Values:
        """The cross-spectrum of each octave in standard errors, for the gravity as it is and after each of `_FLIPS`.

        The errors are those of products with random signs, so a few large coefficients cannot make a relation.
        Reversing an axis negates the odd cosines along it, so four sums by parity give all four orders.
        """
        heights, anomalies = self._spectra
        products = (heights * (anomalies.T if transposed else anomalies))[1:, 1:]
        # The root and the weight level the products, as red spectra would leave a few of them to rule the sum.
        products = (np.sign(products) * np.sqrt(np.abs(products)) * self._weight[1:, 1:]).ravel()
        octave = np.log2(self._wavenumber.max() / self._wavenumber[1:, 1:]).astype(int)
        odd_row, odd_column = np.ix_(*(np.arange(1, size) % 2 for size in heights.shape))
        parity = odd_column + 2 * odd_row if transposed else odd_row + 2 * odd_column
        variances = np.bincount(octave.ravel(), products**2)
        sums = np.bincount((4 * octave + parity).ravel(), products, 4 * variances.size).reshape(-1, 4)
        signs = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
        return signs @ sums[variances > 0].T / np.sqrt(variances[variances > 0])

    def block_means(self, values: Values) -> Values:
        """The mean of the known cells in each block of `REGIONAL` size that is at least half as full as the fullest."""
        totals = np.where(self.known, values, 0.0)
        counts = self.known.astype(float)
        for axis, size in enumerate(values.shape):
            blocks = int(np.clip(size * self._spacing[axis] // REGIONAL, 1, size))
            starts = np.arange(blocks) * size // blocks
            totals = np.add.reduceat(totals, starts, axis)
            counts = np.add.reduceat(counts, starts, axis)
        full = counts >= counts.max() / 2
        return totals[full] / counts[full]

    def mirrors_in_full(self) -> bool:
        """Whether the regional gravity varies as the negated slab of the relief does, whatever its level."""
        gravity, slab = self.regional_gravity, self.regional_slab
        return bool(np.std(gravity + slab) < np.std(gravity + FOOT * slab))

    def is_only_offset(self) -> bool:
        """Whether long waves mirror the relief, at a level that another convention for the Bouguer anomaly explains."""
        return self.as_bouguer < 2 * SPHERICAL and self.long.score < -1

    def or_spherical(self) -> str:
        """The end of a warning that rests on the level alone, if a spherical anomaly would have that level."""
        is_near = abs(np.mean(self.regional_gravity + self.regional_slab) / SPHERICAL - 1) < 0.3
        return " A spherical anomaly, as WGM2012's, has this level too, and does no harm." if is_near else ""

    def like_free_air(self) -> bool:
        """Whether short waves of gravity follow the relief by more than a wrong density of reduction would leave."""
        return self.short.score > 5 and self.short.slope > 0.45 * self.free_air_slope

    def like_bouguer(self) -> bool:
        """Whether the regional gravity is nearer to isostasy as a Bouguer anomaly than as a free-air one."""
        return self.as_bouguer < self.as_free_air

    def lacks_level(self) -> bool:
        """Whether high or deep ground lacks the Bouguer anomaly of its compensation."""
        return self.real and self.as_bouguer > max(70, 3 * self.as_free_air) and not self.mirrors_in_full()


def _rms(values: Values) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _wrong_order(grids: _Statistics) -> str | None:
    """Detect flipped or transposed gravity, which matches the topography far better in another order of its cells."""
    as_given, *flipped = grids.octave_scores(transposed=False)
    orders = dict(zip(_FLIPS, flipped, strict=True))
    if grids.gravity.shape[0] == grids.gravity.shape[1]:
        transposed, *flipped = grids.octave_scores(transposed=True)
        orders |= {f"transposed and {name}": scores for name, scores in zip(_FLIPS, flipped, strict=True)}
        orders["transposed"] = transposed
    # A match is the sum of the squared scores, to which chance adds about 1 for each octave.
    sign = -1 if grids.bouguer else 1
    matches = {name: np.sum(scores[sign * scores >= 0] ** 2) for name, scores in orders.items()}
    best = max(matches, key=matches.__getitem__)
    # Real fields are not stationary, so chance gives more than chi-squared would. The other orders show how much.
    chance = np.median([np.sum(scores**2) for scores in orders.values()])
    if matches[best] > max(40, 6 * np.sum(as_given**2), 5 * chance):
        return (
            f"gravity matches the topography far better when it is {best}: "
            "is one of the two arrays flipped or transposed? Both are indexed [y, x], in the order of their coordinates"
        )
    return None


def _too_large(grids: _Statistics) -> str | None:
    """Gravity too large for the Earth, which another unit or a swap of the grids brings down to size."""
    if not grids.real:
        return None
    stated = grids.as_bouguer if grids.bouguer else grids.as_free_air
    too_varied = stated > 80 and np.nanstd(grids.gravity) > max(60, 0.2 * np.nanstd(grids.rock))
    too_steep = not grids.bouguer and grids.short.score > 8 and grids.short.slope > 3 * grids.free_air_slope
    if not (too_varied or (too_steep and stated > 40)):
        return None
    tenth = _rms(grids.regional_gravity / 10 + grids.bouguer * grids.regional_slab)
    swapped_slab = grids.slab * as_rock(grids.gravity, *grids.densities)
    swapped = _rms(grids.block_means(grids.topography + grids.bouguer * swapped_slab))
    if min(tenth, swapped) > min(stated / 3, 80):
        return None
    causes = [
        "is it in µm/s² (gravity units, 0.1 mGal)? State its unit.",
        "are the two grids swapped? Topography comes first.",
    ]
    first, second = causes if tenth < swapped else causes[::-1]
    named = f"{first} Or {second}" if max(tenth, swapped) < 2 * min(tenth, swapped) else first
    return f"gravity is far too large for this topography: {named}".removesuffix(".")


def _in_feet(grids: _Statistics) -> str | None:
    """Relief too large for the Earth, or for its Bouguer anomaly, by the factor of a foot."""
    if not grids.real:
        return None
    heights = grids.topography
    advice = "is it in feet? State its unit, or convert it to m"
    beyond = np.mean((heights[grids.known] > 9e3) | (heights[grids.known] < -11.1e3))
    if beyond > 0.002 and np.nanmax(np.abs(heights)) * FOOT < 11.1e3:
        return f"topography reaches beyond the Earth's highest peak or deepest trench: {advice}"
    if not grids.bouguer:
        too_gentle = grids.short.correlation > 0.55 and grids.short.slope < 0.45 * grids.free_air_slope
        if too_gentle and grids.short.score > 8 and np.nanmean(heights) > 0:
            return (
                "short waves of topography give less than half the gravity that they should: "
                "is the topography in feet, or is the gravity smoothed, or higher than its observation_height?"
            )
        return None
    if grids.short.score > 8 or grids.long.score > 2:
        return None  # No size of relief has a Bouguer anomaly that follows it.
    stated = grids.as_bouguer
    in_feet = _rms(grids.regional_gravity + FOOT * grids.regional_slab)
    # Relief in m with a Bouguer anomaly that has lost its level fits no better than relief of any other size.
    if stated > 70 and in_feet < min(stated / 2.5, 50, grids.as_free_air) and not grids.mirrors_in_full():
        others = "If it is the surface of ice, give ice_thickness (--ice-thickness)." + grids.or_spherical()
        return f"topography is about three times too high for this Bouguer anomaly: {advice}. {others}"
    return None


def _wrong_sign(grids: _Statistics) -> str | None:
    """A Bouguer anomaly that rises with the relief, or a free-air anomaly that falls with it."""
    if not grids.bouguer:
        falls = any(band.score < -7 and band.correlation < -0.3 for band in (grids.short, grids.long))
        if grids.real and falls and not grids.like_bouguer():
            return (
                "this free-air anomaly falls where the topography rises: "
                "is the sign of either grid reversed, as depths are, or is its kind 'bouguer'?"
            )
        return None
    # A strong plate leaves only the longest waves coherent. No anomaly of either sign is as steep as five slabs.
    bands = grids.long, grids.admittance(LONG, np.inf)
    follows = any(band.score > 5 and band.correlation > 0.3 and band.slope < 5 * grids.slab for band in bands)
    stated = grids.as_bouguer
    negated = _rms(grids.regional_slab - grids.regional_gravity)
    level_is_reversed = grids.real and stated > 60 and negated < min(stated / 2.5, grids.as_free_air)
    by_waves = follows and not grids.like_free_air() and not grids.lacks_level()
    if by_waves or (level_is_reversed and not grids.is_only_offset()):
        return (
            "this Bouguer anomaly follows the topography, where it should mirror it: "
            "is the sign of either grid reversed, as depths are, or is its kind 'free-air'?"
        ) + ("" if grids.long.score > 3 else grids.or_spherical())
    return None


def _wrong_kind(grids: _Statistics) -> str | None:
    """Detect one kind of anomaly under the other's name.

    In lowland, where the means are alike, short waves reveal it.
    """
    short = grids.short
    if grids.bouguer:
        if grids.like_free_air() or (grids.lacks_level() and max(short.score, grids.long.score) > 3):
            return (
                "gravity follows the topography as a free-air anomaly does: "
                "is its kind 'free-air' and not 'bouguer', or is its sign reversed?"
            )
        return None
    error = abs(short.slope / short.score) if short.score else np.inf
    # A smoothed free-air anomaly lacks the short waves too, but still follows the relief at long ones.
    lacks_relief = short.slope + 2 * error < 0.35 * grids.free_air_slope and grids.long.score < -1
    has_level = grids.as_free_air > max(70, 3 * grids.as_bouguer)
    if grids.real and (has_level or (lacks_relief and grids.like_bouguer())):
        return "gravity mirrors the topography as a Bouguer anomaly does: is its kind 'bouguer' and not 'free-air'?"
    return None
