"""Tapers for rectangles, and for regions with gaps."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from jaxflex.windows.quadrature import Geometry

SMALL_GAP = 16
"""Gaps of up to this many cells, or thinner than three, get no taper: there would be no data left between them."""


def _ramp(distance: np.ndarray, width: float) -> np.ndarray:
    """sin^2(pi/2 distance / width), then 1. It leaves zero with no slope, so the leakage falls off fast."""
    return np.sin(np.pi / 2 * np.minimum(distance / width, 1)) ** 2


def _tukey(cells: int, fraction: float) -> np.ndarray:
    index = np.arange(cells)
    from_edge = np.minimum(index, index[::-1]) + 0.5
    return _ramp(from_edge, fraction * cells / 2)


def wide_gaps(mask: Bool[np.ndarray, "y x"]) -> Bool[np.ndarray, "y x"]:
    """The missing cells that get a taper: see `SMALL_GAP`."""
    neighbours = np.ones((3, 3))
    cores = ndimage.binary_erosion(~mask, neighbours, border_value=1)
    thick = ndimage.binary_dilation(cores, neighbours, iterations=2, mask=~mask)
    pieces, _ = ndimage.label(thick)
    large = np.bincount(pieces.ravel()) > SMALL_GAP
    return thick & large[pieces]


def cosine_taper(geometry: Geometry, fraction: float, mask: Bool[np.ndarray, "y x"] | None) -> Float[np.ndarray, "y x"]:
    """Weights that rise as a raised cosine over `fraction` / 2 of each side, and from the edge of each wide gap."""
    taper = np.ones(geometry.shape) if mask is None else mask.astype(float)
    if fraction == 0:
        return taper
    taper *= np.outer(*(_tukey(cells, fraction) for cells in geometry.shape))
    if mask is None:
        return taper
    wide = wide_gaps(mask)
    if wide.any():
        distance = ndimage.distance_transform_edt(~wide, sampling=geometry.spacing) - min(geometry.spacing) / 2
        width = fraction / 2 * np.sqrt(mask.sum() * np.prod(geometry.spacing))
        taper *= _ramp(np.maximum(distance, 0), width)
    return taper
