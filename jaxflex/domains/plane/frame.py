"""The part of the data that a fit looks at: which cells, through which window, in which band."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxflex._arrays import Scalar, as_scalar, known
from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import unpacked_mask, window_for
from jaxflex.domains.plane.simulation import waves
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import Rows, Window

FEWEST_WAVENUMBERS = 12
UNLIMITED = 1e30


class TooFewWavenumbers(InputError):
    """The window is too small for its band."""


class Frame(eqx.Module):
    """A window on a grid, and a band of wavelengths in m. A new band needs no new compilation.

    `narrow` promises that the band stays within the longest cosines, which leaves less to compile.
    """

    geometry: Geometry = eqx.field(static=True)
    taper: str = eqx.field(static=True)
    window: Window
    waves: Quadrature
    mask: Bool[np.ndarray, "y x"] | None
    shortest: Scalar
    longest: Scalar
    narrow: bool = eqx.field(static=True, default=False)

    def used(self, rows: Rows) -> Array:
        return rows.within(self.shortest, self.longest)

    def share(self) -> Scalar:
        """The share of the cells that hold data."""
        return 1.0 if self.mask is None else self.mask.mean(dtype=self.window.rows.count.dtype)

    def known_band(self) -> tuple[float, float]:
        if not known(self.shortest, self.longest):
            raise InputError("the exact likelihood needs a band that is not traced: give min_wavelength as a number")
        return float(self.shortest), float(self.longest)

    def levelled(self, fields: Float[Array, "2 y x"]) -> Float[Array, "2 y x"]:
        """The fields with zero in the gaps, less one of their own values so that a large mean costs no digits."""
        if self.mask is None:
            return fields - fields[:, :1, :1]
        return jnp.where(self.mask[None], fields - fields.reshape(2, -1)[:, jnp.argmax(self.mask), None, None], 0)


def frame_for(geometry: Geometry, taper: str, packed: bytes | None, shortest: Scalar, longest: Scalar | None) -> Frame:
    shortest = as_scalar(shortest, "min_wavelength")
    longest = UNLIMITED if longest is None else as_scalar(longest, "max_wavelength")
    if known(shortest, longest) and not 0 <= shortest < longest:
        raise InputError(f"min_wavelength ({shortest:g} m) must be at least 0 and below max_wavelength ({longest:g} m)")
    window = window_for(geometry, taper, packed)
    frame = Frame(geometry, taper, window, waves(geometry), unpacked_mask(packed, geometry), shortest, longest)
    if known(shortest, longest) and (count := window.rows.count[frame.used(window.rows)].sum()) < FEWEST_WAVENUMBERS:
        upper = "" if longest == UNLIMITED else f" and under {longest / 1e3:.4g} km"
        height, width = (side / 1e3 for side in geometry.sides)
        raise TooFewWavenumbers(
            f"the band of wavelengths over {shortest / 1e3:.4g} km{upper} holds too few wavenumbers in a window of "
            f"{height:.4g} x {width:.4g} km: {count:.0f}, where a fit needs {FEWEST_WAVENUMBERS}. "
            "Use a larger window or a wider band, and check that lengths are in m"
        )
    return frame
