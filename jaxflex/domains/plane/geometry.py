"""Checks on a grid's shape, spacing and mask, and the window that goes with them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxflex._arrays import Scalar, as_count, as_scalar, known
from jaxflex._errors import InputError, choose
from jaxflex.windows.fourier import fourier_window, unblurred_window
from jaxflex.windows.gaps import MOST_COSINES, SlepianWindow, cosines_in_band
from jaxflex.windows.mirror import MirrorWindow
from jaxflex.windows.oriented import OrientedWindow
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.tapers import cosine_taper
from jaxflex.windows.window import Window

LONGEST_SIDE = 2048
SHORTEST_SIDE = 4
FEWEST_CELLS = 32
MOHO_DEPTHS = 3.5
"""The default shortest wavelength for gravity, in depths of the Moho, whose pull has faded to a sixth there."""
TAPERS = {"mirror": 0.0, "slepian": 0.0, "cosine": 0.25, "none": 0.0}
"""The share of each side over which a taper rises and falls."""
DIRECTIONAL_TAPER = 0.5
"""The same for the test of goodness of fit, which must keep directions from leaking into one another."""

Taper = str | Callable[[Geometry, Bool[np.ndarray, "y x"] | None], Window]
"""The name of a window, or a function that builds one for a geometry and a mask."""


def checked_geometry(shape: Any, spacing: Any) -> Geometry:
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), not {shape!r}")
    rows, columns = (as_count(n, "each side of the grid, in cells,", SHORTEST_SIDE) for n in shape)
    if max(rows, columns) > LONGEST_SIDE:
        raise InputError(f"a grid of {rows} x {columns} cells is past the limit of {LONGEST_SIDE} a side")
    if np.shape(spacing) not in ((), (2,)):
        raise InputError(f"spacing must be one length or (dy, dx), not {spacing!r}")
    dy, dx = (as_scalar(d, "spacing") for d in (spacing if np.ndim(spacing) else (spacing, spacing)))
    if min(dy, dx) <= 0:
        raise InputError(f"spacing must be positive, not {spacing!r}")
    return Geometry((rows, columns), (dy, dx))


def packed_mask(mask: Any, geometry: Geometry) -> bytes | None:
    """A mask in a form that can key a cache; None if every cell is valid."""
    if mask is None:
        return None
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != geometry.shape:
        raise InputError(f"mask must be booleans of shape {geometry.shape}, not {mask.dtype} of shape {mask.shape}")
    if mask.sum() < FEWEST_CELLS and not mask.all():
        raise InputError(f"only {mask.sum()} cells hold data; a fit needs at least {FEWEST_CELLS}")
    return None if mask.all() else np.packbits(mask).tobytes()


def unpacked_mask(packed: bytes | None, geometry: Geometry) -> Bool[np.ndarray, "y x"] | None:
    if packed is None:
        return None
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=math.prod(geometry.shape)).reshape(geometry.shape) > 0


def suits_slepian(geometry: Geometry, mask: bytes | None, shortest: Scalar) -> bool:
    """Whether there are gaps, and a known band with enough cosines for Slepian functions, and not too many."""
    cells = unpacked_mask(mask, geometry)
    if cells is None or not known(shortest):
        return False
    return FEWEST_CELLS / cells.mean() <= cosines_in_band(geometry, shortest) <= MOST_COSINES


def checked_taper(taper: Taper | None, geometry: Geometry, mask: bytes | None, shortest: Scalar) -> Taper:
    if taper is None:
        return "mirror" if mask is None else "cosine"
    if callable(taper):
        return taper
    choose("taper", taper, TAPERS)
    if mask is not None and taper == "mirror":
        raise InputError("taper 'mirror' needs a full rectangle, and cells are missing: use 'cosine' or the default")
    if taper == "slepian" and not suits_slepian(geometry, mask, shortest):
        raise InputError(
            f"taper 'slepian' needs a window with gaps, and a band of {FEWEST_CELLS} to {MOST_COSINES} cosines that is "
            "not traced: use the default"
        )
    return taper


@functools.lru_cache(maxsize=32)
def window_for(geometry: Geometry, taper: Taper, mask: bytes | None, cosines: int) -> Window:
    """The window of a taper, or the `"unblurred"`, `"directional"` or `"oriented"` one.

    The Slepian and the oriented one are for a band of some `cosines`.
    """
    if callable(taper):
        window = taper(geometry, unpacked_mask(mask, geometry))
        if not isinstance(window, Window):
            raise InputError(f"a taper of your own must return a Window, not {type(window).__name__}")
        return window
    if taper == "mirror":
        return MirrorWindow(geometry)
    if taper in ("slepian", "oriented"):
        cells = unpacked_mask(mask, geometry)
        kind = SlepianWindow if taper == "slepian" else OrientedWindow
        return kind(geometry, np.ones(geometry.shape, bool) if cells is None else cells, cosines)
    if taper == "unblurred":
        return unblurred_window(geometry)
    directional = taper == "directional"
    weights = cosine_taper(geometry, DIRECTIONAL_TAPER if directional else TAPERS[taper], unpacked_mask(mask, geometry))
    return fourier_window(geometry, weights, directional)
