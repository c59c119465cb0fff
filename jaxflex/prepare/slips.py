"""Slips that show in how the whole of a gravity grid goes with its topography.

Two facts tell them. Over blocks of 300 km the Earth is near isostasy, so the free-air anomaly is a few tens of mGal
and the Bouguer anomaly is that, less the slab of the relief. And at short wavelengths the free-air anomaly follows
the relief, while the Bouguer anomaly does not. The limits were chosen on 300 random windows of 1280 km of the
global grids; `benchmarks/slips.py` measures them on other windows.
"""

from dataclasses import dataclass

import numpy as np

from jaxflex.physics.gravity import SLAB
from jaxflex.physics.plate import Plate
from jaxflex.prepare import evidence
from jaxflex.prepare.grids import Values
from jaxflex.prepare.reduction import SEA_WATER

FOOT = 0.3048


@dataclass(frozen=True)
class Claim:
    """What the grids are said to be.

    Attributes:
        bouguer: whether the gravity is a Bouguer anomaly, and not a free-air one.
        plate: the constants.
        ocean: whether heights below zero lie under sea water.
        height: of the gravity, m.
        earthly: whether the grids are real ground on the Earth. Nothing else has amplitudes that can be judged.
    """

    bouguer: bool
    plate: Plate
    ocean: bool
    height: float
    earthly: bool

    @property
    def slab(self) -> float:
        """2 pi G rho of the crust, mGal/m."""
        return SLAB * float(self.plate.crust_density)


class Grids:
    """Topography and gravity on common nodes, with the statistics that each test of them needs."""

    def __init__(self, topography: Values, gravity: Values, spacing: tuple[float, float], claim: Claim) -> None:
        self.claim = claim
        self.topography = topography
        self.gravity = gravity
        self.spacing = spacing
        self.known = np.isfinite(topography + gravity)
        self.spectra = evidence.spectra_of(self.as_rock(topography), gravity, spacing)
        self.short = self.spectra.admittance(0.0, evidence.SHORT)
        self.long = self.spectra.admittance(evidence.SHORT, np.inf)
        self.as_bouguer = self.imbalance(topography, gravity, True)
        self.as_free_air = self.imbalance(topography, gravity, False)

    def as_rock(self, heights: Values) -> Values:
        water = SEA_WATER if self.claim.ocean else float(self.claim.plate.water_density)
        return np.where(heights < 0, heights * (1 - water / float(self.claim.plate.crust_density)), heights)

    def regional(self, values: Values) -> Values:
        return evidence.block_means(values, self.known, self.spacing)

    def imbalance(self, heights: Values, anomalies: Values, bouguer: bool) -> float:
        """The root mean square of the regional free-air anomaly that a reading of the grids implies, mGal."""
        free_air = anomalies + self.claim.slab * self.as_rock(heights) if bouguer else anomalies
        return float(np.sqrt(np.mean(self.regional(free_air) ** 2)))


def likely_slip(topography: Values, gravity: Values, spacing: tuple[float, float], claim: Claim) -> str | None:
    """The first slip that the grids show, if any. One slip mimics the later ones, so only one is named."""
    gravity, _ = evidence.thinned(gravity, spacing)
    topography, spacing = evidence.thinned(topography, spacing)
    if min(gravity.shape) < 16 or np.isfinite(topography + gravity).sum() < 256:
        return None
    grids = Grids(topography, gravity, spacing, claim)
    for test in (_order, _size, _feet, _sign, _kind):
        if slip := test(grids):
            return slip
    return None


def _order(grids: Grids) -> str | None:
    """Gravity that goes far better with the topography in another order of its cells, and with the right sign."""
    orders = grids.spectra.rearranged()
    others = {name: spectra.relatedness(-1 if grids.claim.bouguer else 1) for name, spectra in orders.items()}
    best = max(others, key=others.__getitem__)
    # Real fields are not stationary, so chance gives more than chi-squared would. The other orders show how much.
    chance = np.median([spectra.relatedness() for spectra in orders.values()])
    if others[best] > max(40, 6 * grids.spectra.relatedness(), 5 * chance):
        return (
            f"gravity matches the topography far better when it is {best}: "
            "is one of the two arrays flipped or transposed? Both are indexed [y, x], in the order of their coordinates"
        )
    return None


def _size(grids: Grids) -> str | None:
    """Gravity too large for the Earth, which another reading of the grids brings down to size."""
    if not grids.claim.earthly:
        return None
    heights = grids.topography
    anomalies = grids.gravity
    bouguer = grids.claim.bouguer
    stated = grids.imbalance(heights, anomalies, bouguer)
    too_varied = stated > 80 and np.nanstd(anomalies) > max(60, 0.2 * np.nanstd(grids.as_rock(heights)))
    too_steep = not bouguer and grids.short.score > 8 and grids.short.slope > 3 * _free_air_slope(grids)
    if not (too_varied or (too_steep and stated > 40)):
        return None
    tenth = grids.imbalance(heights, anomalies / 10, bouguer)
    swapped = grids.imbalance(anomalies, heights, bouguer)
    if min(tenth, swapped) > min(stated / 3, 80):
        return None
    causes = [
        "is it in µm/s² (gravity units, 0.1 mGal)? State its unit.",
        "are the two grids swapped? Topography comes first.",
    ]
    first, second = causes if tenth < swapped else causes[::-1]
    named = f"{first} Or {second}" if max(tenth, swapped) < 2 * min(tenth, swapped) else first
    return f"gravity is far too large for this topography: {named}".removesuffix(".")


def _feet(grids: Grids) -> str | None:
    """Relief too large for the Earth, or for its Bouguer anomaly, by the factor of a foot."""
    if not grids.claim.earthly:
        return None
    heights = grids.topography
    advice = "is it in feet? State its unit, or convert it to m"
    beyond = np.mean((heights[grids.known] > 9e3) | (heights[grids.known] < -11.1e3))
    if beyond > 0.002 and np.nanmax(np.abs(heights)) * FOOT < 11.1e3:
        return f"topography reaches beyond the Earth's highest peak or deepest trench: {advice}"
    if not grids.claim.bouguer:
        too_gentle = grids.short.correlation > 0.55 and grids.short.slope < 0.45 * _free_air_slope(grids)
        if too_gentle and grids.short.score > 8 and np.nanmean(heights) > 0:
            return (
                "short waves of topography pull less than half as much as they should: "
                "is the topography in feet, or is the gravity smoothed, or higher than its observation_height?"
            )
        return None
    if grids.short.score > 8 or grids.long.score > 2:
        return None  # No size of relief has a Bouguer anomaly that follows it.
    stated = grids.as_bouguer
    in_feet = grids.imbalance(FOOT * heights, grids.gravity, True)
    # Relief in m with a Bouguer anomaly that has lost its level fits no better than relief of any other size.
    if stated > 70 and in_feet < min(stated / 2.5, 50, grids.as_free_air) and not _mirrors_in_full(grids):
        return f"topography is about three times too high for this Bouguer anomaly: {advice}"
    return None


def _mirrors_in_full(grids: Grids) -> bool:
    """Whether the regional gravity varies as the negated slab of the relief does, whatever its level."""
    slab = grids.claim.slab * grids.regional(grids.as_rock(grids.topography))
    anomalies = grids.regional(grids.gravity)
    return bool(np.std(anomalies + slab) < np.std(anomalies + FOOT * slab))


def _sign(grids: Grids) -> str | None:
    """A Bouguer anomaly that rises with the relief, or a free-air anomaly that falls with it."""
    heights = grids.topography
    claim = grids.claim
    if not claim.bouguer:
        falls = any(band.score < -7 and band.correlation < -0.3 for band in (grids.short, grids.long))
        if claim.earthly and falls and not _like_bouguer(grids):
            return (
                "this free-air anomaly falls where the topography rises: "
                "is the sign of either grid reversed, as depths are, or is its kind 'bouguer'?"
            )
        return None
    # A strong plate leaves only the longest waves coherent. No anomaly of either sign is as steep as five slabs.
    bands = grids.long, grids.spectra.admittance(evidence.LONG, np.inf)
    follows = any(band.score > 5 and band.correlation > 0.3 and band.slope < 5 * claim.slab for band in bands)
    stated = grids.as_bouguer
    negated = grids.imbalance(heights, -grids.gravity, True)
    level_is_reversed = claim.earthly and stated > 60 and negated < min(stated / 2.5, grids.as_free_air)
    if level_is_reversed or (follows and not _like_free_air(grids) and not _lacks_level(grids)):
        return (
            "this Bouguer anomaly follows the topography, where it should mirror it: "
            "is the sign of either grid reversed, as depths are, or is its kind 'free-air'?"
        )
    return None


def _like_free_air(grids: Grids) -> bool:
    """Whether short waves of gravity follow the relief by more than a wrong density of reduction would leave."""
    return grids.short.score > 5 and grids.short.slope > 0.45 * _free_air_slope(grids)


def _free_air_slope(grids: Grids) -> float:
    """The admittance of uncompensated relief, mGal/m, at a wavelength typical of the short band."""
    depth = max(-float(np.nanmean(grids.topography)), 0.0) if grids.claim.ocean else 0.0
    wavelength = np.sqrt(evidence.SHORT / grids.spectra.wavenumber.max())
    distance = np.clip(grids.claim.height + depth, 0, wavelength)
    return grids.claim.slab * float(np.exp(-2 * np.pi * distance / wavelength))


def _like_bouguer(grids: Grids) -> bool:
    """Whether the regional gravity is nearer to balance as a Bouguer anomaly than as a free-air one."""
    return grids.as_bouguer < grids.as_free_air


def _lacks_level(grids: Grids) -> bool:
    """Whether high or deep ground lacks the Bouguer anomaly of its compensation."""
    unbalanced = grids.as_bouguer > max(70, 3 * grids.as_free_air)
    return grids.claim.earthly and unbalanced and not _mirrors_in_full(grids)


def _kind(grids: Grids) -> str | None:
    """One kind of anomaly under the other's name. Short waves tell it in lowland, where the levels are alike."""
    claim = grids.claim
    if claim.bouguer:
        if _like_free_air(grids) or (_lacks_level(grids) and max(grids.short.score, grids.long.score) > 3):
            return (
                "gravity follows the topography as a free-air anomaly does: "
                "is its kind 'free-air' and not 'bouguer', or is its sign reversed?"
            )
        return None
    short = grids.short
    error = abs(short.slope / short.score) if short.score else np.inf
    # A smoothed free-air anomaly lacks the short waves too, but still follows the relief at long ones.
    lacks_relief = short.slope + 2 * error < 0.35 * _free_air_slope(grids) and grids.long.score < -1
    has_level = grids.as_free_air > max(70, 3 * grids.as_bouguer)
    if claim.earthly and (has_level or (lacks_relief and _like_bouguer(grids))):
        return "gravity mirrors the topography as a Bouguer anomaly does: is its kind 'bouguer' and not 'free-air'?"
    return None
