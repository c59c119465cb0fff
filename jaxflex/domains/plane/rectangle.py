"""The domain on a plane: which cells, through which window, in which band."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np
import xarray as xr
from jaxtyping import Bool, PRNGKeyArray

from jaxflex._arrays import Array, Scalar, as_scalar, known, namespace
from jaxflex._errors import InputError
from jaxflex.domains.domain import Annuli, Domain, Fields, Fitted
from jaxflex.domains.plane import checks
from jaxflex.domains.plane.deconvolution import initial_loads
from jaxflex.domains.plane.geometry import MOHO_DEPTHS as MOHO_DEPTHS
from jaxflex.domains.plane.geometry import Taper, checked_taper, packed_mask, unpacked_mask, window_for
from jaxflex.domains.plane.scores import LeakySampling
from jaxflex.domains.plane.simulation import draw, waves
from jaxflex.domains.simulation import Simulation
from jaxflex.inference.hypotheses import Test
from jaxflex.likelihoods.whittle import Linearised, Sampling, Whittle, in_band
from jaxflex.physics.matrices import Matrices
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.windows.band import Band
from jaxflex.windows.crosstalk import correlations
from jaxflex.windows.dense import DenseWindow
from jaxflex.windows.fourier import FourierWindow
from jaxflex.windows.gaps import bridged, cosines_in_band
from jaxflex.windows.mirror import MirrorWindow
from jaxflex.windows.oriented import OrientedWindow
from jaxflex.windows.quadrature import Geometry, Quadrature
from jaxflex.windows.window import OrthonormalWindow, Rows, Window, annulus

FEWEST_WAVENUMBERS = 12
UNLIMITED = 1e30
BATCH = 32
"""Fits of 64 x 64 cells that a processor works on at once. More would not stay in its cache."""


class TooFewWavenumbers(InputError):
    """The window is too small for its band."""


class Rectangle(Domain):
    """A window on a grid, and a band of wavelengths in m.

    Attributes:
        mask: the cells that hold data, or None for all.
    """

    geometry: Geometry = eqx.field(static=True)
    taper: Taper = eqx.field(static=True)
    window: Window
    waves: Quadrature
    mask: Bool[np.ndarray, "y x"] | None
    shortest: Scalar
    longest: Scalar

    @property
    def shape(self) -> tuple[int, int]:
        return self.geometry.shape

    @property
    def rows(self) -> Rows:
        return self.window.rows

    def used(self) -> Array:
        return self.rows.within(self.shortest, self.longest)

    def span(self) -> tuple[Scalar, Scalar]:
        xp = namespace(self.shortest, self.longest)
        shortest = xp.maximum(self.shortest, 2 * max(self.geometry.spacing))
        return shortest, xp.minimum(self.longest, 2 * max(self.geometry.sides))

    def share(self) -> Scalar:
        """The share of the cells that hold data."""
        return 1.0 if self.mask is None else self.mask.mean(dtype=self.rows.count.dtype)

    def through(self, taper: str) -> "Rectangle":
        """The same cells and band through another window. The `"unblurred"` one knows nothing of gaps."""
        mask = None if taper == "unblurred" else packed_mask(self.mask, self.geometry)
        return dataclasses.replace(self, taper=taper, window=window_for(self.geometry, taper, mask, 0))

    def check(self, field: Array, name: str) -> None:
        if field.shape != self.shape:
            raise InputError(
                f"{name} has shape {field.shape}, but the estimator is for {self.shape}; use jax.vmap for a batch"
            )
        if np.iscomplexobj(field):
            raise InputError(f"{name} must be real, not complex")

    def levelled(self, fields: Fields) -> Fields:
        if self.mask is None:
            return fields - fields[:, :1, :1]
        first_valid = fields.reshape(len(fields), -1)[:, self.mask.argmax(), None, None]
        return namespace(fields).where(self.mask[None], fields - first_valid, 0)

    def observe(self, fields: Fields) -> Matrices:
        return self.window.observe(fields)

    def sampling(self, precise: bool) -> Sampling:
        if isinstance(self.window, OrthonormalWindow | DenseWindow) and not precise:
            return Sampling()
        if isinstance(self.window, OrientedWindow):  # Prewhitened fields are correlated as white noise is.
            return Sampling()
        if isinstance(self.window, MirrorWindow):
            low, crosstalk = correlations(self.geometry)
            narrow = bool(np.all(low.covered | (~self.used() if known(self.shortest, self.longest) else False)))
            return LeakySampling(self.window, self.waves, False, (low, crosstalk), narrow)
        # Sharp edges leak whatever the spectrum, and nothing is known of the user's own window.
        sharp_edges = self.taper == "none" or self.mask is not None or callable(self.taper)
        return LeakySampling(self.window, self.waves, sharp_edges)

    def simulate(self, key: PRNGKeyArray, model: Model, parameters: Values) -> Simulation:
        return draw(key, model, parameters, self.waves)

    def batch_size(self) -> int:
        return int(np.clip(BATCH * 64**2 // np.prod(self.shape), 1, 2 * BATCH))

    def band(self) -> tuple[float, float]:
        """The band that was asked for, narrowed to what the window holds."""
        least, _, greatest = self.rows.wavenumber
        return float(max(self.shortest, 2 * np.pi / greatest.max())), float(min(self.longest, 2 * np.pi / least.min()))

    def taper_name(self) -> str:
        return self.taper if isinstance(self.taper, str) else getattr(self.taper, "__name__", "custom")

    def keywords(self, model: Model) -> dict[str, Any]:
        return {
            "spacing": self.geometry.spacing,
            "taper": self.taper,
            "min_wavelength": self.shortest,
            "max_wavelength": None if self.longest == UNLIMITED else self.longest,
            "load": model.surface_spectrum.shape,
            "response": model.response,
        }

    def description(self, model: Model) -> dict[str, Any]:
        missing = 0 if self.mask is None else int(np.count_nonzero(~self.mask))
        return {"shape": list(self.shape), "spacing": list(self.geometry.spacing), "missing_cells": missing}

    def lines(self, about: dict[str, Any]) -> list[str]:
        rows, columns = self.shape
        dy, dx = self.geometry.spacing
        shortest, longest = self.band()
        kind = about["gravity_kind"] or "one field"
        missing = f", {about['missing_cells']} missing" if about["missing_cells"] else ""
        taper = f"taper {self.taper_name()}" if about["likelihood"] == "whittle" else "no taper"
        return [
            f"{rows} x {columns} cells of {dy / 1e3:.4g} x {dx / 1e3:.4g} km{missing}; {kind}",
            f"band {shortest / 1e3:.4g} to {longest / 1e3:.4g} km; {taper}; "
            f"{about['likelihood']} likelihood; {about['errors']} errors",
        ]

    def place(self, y: np.ndarray, x: np.ndarray) -> str:
        height, width = (side / 1e3 for side in self.geometry.sides)
        missing = "" if self.mask is None else f", {np.count_nonzero(~self.mask)} missing"
        # A window that was resampled has its centre at zero, and a note that says where that is.
        about = (
            f", about x {x.mean() / 1e3:.0f} km, y {y.mean() / 1e3:.0f} km" if abs(x.mean()) + abs(y.mean()) > 1 else ""
        )
        return f"{height:.0f} x {width:.0f} km, in {self.shape[0]} x {self.shape[1]} cells{missing}{about}"

    def annuli(self) -> Annuli:
        weight = self.rows.count * self.used()
        # The offset makes annuli at least one cycle across the window wide, so that each holds several coefficients.
        rings = annulus(self.rows.wavenumber[1] + 6 * self.geometry.fundamental, 1 / 9)
        members = np.unique(rings[weight > 0])[:, None] == np.where(weight > 0, rings, -1 + rings.min())
        count = members @ weight
        overlap = count if self.rows.overlap is None else np.sum(members @ self.rows.overlap * members, axis=1)
        return Annuli(members * weight, count**2 / overlap, {})

    def goodness_of_fit(self, whittle: Whittle, there: Linearised, fields: Fields, rough: bool) -> Test:
        if not isinstance(whittle.sampling, LeakySampling):
            assert isinstance(self.window, OrthonormalWindow)
            return checks.whitened_test(whittle, there, self.window, self.geometry, fields)
        tapered = self.through("directional")
        band = Band.of(tapered.rows, tapered.used())
        observed = in_band(tapered.observe(fields)[:, band.members], band.weight > 0)
        sampling = Sampling() if rough else tapered.sampling(precise=True)
        whittle = Whittle(whittle.family, whittle.valid, band, observed, sampling=sampling)
        return checks.directional_test(whittle, whittle.linearised(there.point), tapered.window, self.geometry)

    def residuals(self, fitted: Fitted) -> xr.DataArray:
        tapered = self if isinstance(self.window, FourierWindow) else self.through("cosine")
        assert isinstance(tapered.window, FourierWindow)
        return checks.quadratic_residuals(fitted, tapered.window, tapered.used(), self.geometry)

    def loads(self, fitted: Fitted) -> xr.DataArray:
        gaps = np.zeros(self.shape, bool) if self.mask is None else ~self.mask
        fitted = fitted._replace(fields=bridged(np.where(gaps, np.nan, fitted.fields), self.geometry.spacing)[0])
        loads = initial_loads(fitted, self.geometry, (self.shortest, self.longest))
        return xr.DataArray(np.where(gaps, np.nan, loads), dims=("load", "y", "x"))


def rectangle(
    geometry: Geometry, taper: Taper | None, mask: Any, shortest: Scalar, longest: Scalar | None, oriented: bool = False
) -> Rectangle:
    """The domain of a user's arguments, once they are seen to leave enough to fit.

    An `oriented` one tells directions apart, and has its own taper.
    """
    packed = packed_mask(mask, geometry)
    shortest = as_scalar(shortest, "min_wavelength")
    longest = UNLIMITED if longest is None else as_scalar(longest, "max_wavelength")
    if known(shortest, longest) and not 0 <= shortest < longest:
        raise InputError(f"min_wavelength ({shortest:g} m) must be at least 0 and below max_wavelength ({longest:g} m)")
    taper = "oriented" if oriented else checked_taper(taper, geometry, packed, shortest)
    cosines = cosines_in_band(geometry, shortest) if taper in ("slepian", "oriented") else 0
    window = window_for(geometry, taper, packed, cosines)
    domain = Rectangle(geometry, taper, window, waves(geometry), unpacked_mask(packed, geometry), shortest, longest)
    if known(shortest, longest) and (count := window.rows.count[domain.used()].sum()) < FEWEST_WAVENUMBERS:
        upper = "" if longest == UNLIMITED else f" and under {longest / 1e3:.4g} km"
        height, width = (side / 1e3 for side in geometry.sides)
        raise TooFewWavenumbers(
            f"the band of wavelengths over {shortest / 1e3:.4g} km{upper} holds too few wavenumbers in a window of "
            f"{height:.4g} x {width:.4g} km: {count:.0f}, where a fit needs {FEWEST_WAVENUMBERS}. "
            "Use a larger window or a wider band, and check that lengths are in m"
        )
    return domain
