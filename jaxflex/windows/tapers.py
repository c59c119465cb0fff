"""Tapers for rectangles, and for regions with gaps."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from jaxflex.windows.quadrature import Geometry

SMALL_GAP = 16
"""Gaps of up to this many cells, or thinner than three, get no taper: there would be no data left between them."""


def _ramp(distance: np.ndarray, width: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.minimum(distance / width, 1)) ** 2


def cosine_taper(geometry: Geometry, fraction: float, mask: Bool[np.ndarray, "y x"] | None) -> Float[np.ndarray, "y x"]:
    """Weights that rise as a raised cosine over `fraction` / 2 of each side, and from the edge of each wide gap."""
    taper = np.ones(geometry.shape) if mask is None else mask.astype(float)
    if fraction == 0:
        return taper
    y, x = (_ramp(np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5, fraction * n / 2) for n in geometry.shape)
    taper *= np.outer(y, x)
    if mask is None:
        return taper
    cores = ndimage.binary_erosion(~mask, np.ones((3, 3)), border_value=1)
    wide = ndimage.binary_dilation(cores, np.ones((3, 3)), iterations=2, mask=~mask)
    pieces, _ = ndimage.label(wide)
    wide &= (np.bincount(pieces.ravel()) > SMALL_GAP)[pieces]
    if wide.any():
        distance = ndimage.distance_transform_edt(~wide, sampling=geometry.spacing) - min(geometry.spacing) / 2
        width = fraction / 2 * np.sqrt(mask.sum() * np.prod(geometry.spacing))
        taper *= _ramp(np.maximum(distance, 0), width)
    return taper
