"""Doubts about values that look wrong for what they are said to be. They change no value.

No message holds a number from a window, so that a map shows each only once. The yardstick is the Bouguer slab:
2 pi G rho is 0.11 mGal for each metre of crust, so gravity in mGal varies by about a tenth of the relief in m.
"""

from collections.abc import Iterator

import numpy as np

from jaxflex.prepare.grids import Values


def sample(topography: Values, gravity: Values, most: int = 250_000) -> tuple[Values, Values]:
    """Both fields at evenly spread cells where both have a value."""
    stride = 1 + int(np.sqrt(topography.size / most))
    heights = topography[::stride, ::stride]
    anomalies = gravity[::stride, ::stride]
    known = np.isfinite(heights) & np.isfinite(anomalies)
    # Absurd values are held back, so that squares cannot overflow.
    return np.clip(heights[known], -1e100, 1e100), np.clip(anomalies[known], -1e100, 1e100)


def proportional(topography: Values, gravity: Values, most: int = 1000) -> bool:
    """Whether one field is a multiple of the other, apart from a plane and the rounding of single precision.

    The Cauchy-Schwarz inequality, (h.g)^2 <= (h.h)(g.g), is an equality for such fields and no others.
    """
    cells = np.flatnonzero(np.isfinite(topography) & np.isfinite(gravity))
    cells = cells[:: 1 + cells.size // most]
    fields = np.stack([topography.flat[cells], gravity.flat[cells]], axis=1)
    amplitudes = np.abs(fields).max(0, initial=0)
    if not amplitudes.all():
        return False
    fields /= amplitudes
    rows, columns = np.unravel_index(cells, gravity.shape)
    plane_basis, _ = np.linalg.qr(np.stack([np.ones(cells.size), rows, columns], axis=1))
    heights, anomalies = (fields - plane_basis @ (plane_basis.T @ fields)).T
    return bool((heights @ anomalies) ** 2 > (1 - 1e-11) * (heights @ heights) * (anomalies @ anomalies))


def has_datum(heights: Values) -> bool:
    """Whether heights have a mean of their own, as real ones do. A field about zero may have any amplitude."""
    if heights.size < 2:
        return False
    # Five standard errors of the mean of white noise, and at least a fifth of the relief.
    by_chance = max(0.2, 5 / np.sqrt(heights.size)) * heights.std()
    return bool(abs(heights.mean()) > by_chance > 0)


def unit_doubts(heights: Values, gravity: Values, gravity_kind: str) -> Iterator[str]:
    """Doubts about whole grids. Observed gravity comes with normal gravity already removed."""
    if not heights.size:
        return
    level = np.median(gravity)
    spread = gravity.std()
    if gravity_kind == "observed":
        if abs(level) > 500:
            yield (
                f"gravity is typically {level:.0f} mGal from normal gravity: check that it is full gravity and not "
                "an anomaly, and check its unit and observation_height"
            )
    elif _like_normal_gravity(level, spread):
        yield f"gravity looks as if it still held normal gravity: is its kind 'observed' and not {gravity_kind!r}?"
    elif has_datum(heights) and spread > 0:
        yield from _amplitude_doubts(heights, gravity)


def _like_normal_gravity(level: float, spread: float) -> bool:
    """Whether values lie near the Earth's 9.8 m/s^2, be they in mGal, Gal or m/s^2."""
    return any(9.7e5 < level * in_mgal < 9.9e5 and spread * in_mgal < 1e4 for in_mgal in (1, 1e3, 1e5))


def _amplitude_doubts(heights: Values, gravity: Values) -> Iterator[str]:
    """Gravity far from a slab's for this relief means a wrong unit, and the sizes tell in which field."""
    spread = gravity.std()
    relief = heights.std()
    if spread > 5 * relief and np.abs(heights).max() < 12 and spread > 2:
        yield "topography stays within 12 m of zero, too little for this gravity: is it in km? State its unit"
    elif spread > 5 * relief and spread > 2e3:
        yield "gravity varies by thousands of mGal, too much for this topography: is it in microGal? State its unit"
    elif spread < 1e-3 * relief and abs(heights.mean()) > 25e3:
        yield "topography lies tens of km from zero: is it a radius, or in another unit than the stated one?"
    elif spread < 5e-4 * relief and np.abs(gravity).max() < 1:
        yield "gravity stays below 1 mGal, too little for this topography: is it in m/s^2 or Gal? State its unit"


def kind_doubts(heights: Values, gravity: Values, gravity_kind: str) -> Iterator[str]:
    """High or deep ground is compensated: its Bouguer anomaly mirrors it, and its free-air anomaly is near zero."""
    level = heights.mean()
    if not max(1e3, 1.5 * heights.std()) < abs(level) < 9e3 or gravity.std() == 0 or heights.std() == 0:
        return
    slope = gravity.mean() / level  # mGal/m: that of a slab, negated, for a compensated Bouguer anomaly.
    correlation = np.corrcoef(heights, gravity)[0, 1]
    if gravity_kind == "bouguer" and abs(slope) < 0.02 and correlation > 0.4:
        yield "gravity follows the topography and lacks the level of a Bouguer anomaly: is its kind 'free-air'?"
    if gravity_kind == "free-air" and -0.15 < slope < -0.05 and correlation < -0.4:
        yield "gravity mirrors the topography as a Bouguer anomaly does: is its kind 'bouguer'?"


def sea_doubts(heights: Values, geographic: bool) -> Iterator[str]:
    """A window that is partly sea counts only on a geographic grid, which is unlikely to be a simulation."""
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
