"""The domain on a sphere: a cap that can be centred anywhere, its tapers, and a band of degrees."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxflex._arrays import Array, as_count, as_scalar, frozen, known, namespace
from jaxflex._errors import InputError
from jaxflex._keywords import Keywords
from jaxflex._loops import only_if
from jaxflex.domains.domain import Annuli, Domain, Fields, Fitted
from jaxflex.domains.simulation import Simulation
from jaxflex.domains.sphere import checks
from jaxflex.domains.sphere.simulation import LOWEST_DEGREE, draw
from jaxflex.inference.hypotheses import RADIAL_BANDS, Test, bands, lack_of_fit
from jaxflex.likelihoods.likelihood import Covariance
from jaxflex.likelihoods.whittle import Changes, Linearised, Sampling, Whittle
from jaxflex.physics.bodies import Body
from jaxflex.physics.matrices import Matrices, between_inverses, mirrored, total
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.physics.shell import LegendreMatern
from jaxflex.windows.caps import CONCENTRATION, Cap, slepian_tapers
from jaxflex.windows.harmonics import present
from jaxflex.windows.window import Rows

FEWEST_DEGREES = 8
MAX_TAPERS = 64
WHOLE_SETS = (1, 3, 6)
"""Counts of tapers that do not depend on orientation. More add time, and little else."""
WIDEST_CAP = 90
BATCH = 8
tapers_for = functools.lru_cache(maxsize=8)(Cap)


class CapOptions(Keywords):
    """A window on a sphere, and its band.

    Args:
        cap: the angular radius of the window, in degrees.
        tapers: the number of tapers. Their bandwidth is the least that puts 99% of each inside the cap.
        min_degree: the lowest localised degree to use; the bandwidth by default.
        max_degree: the highest; at most, and by default, `lmax` less the bandwidth.
    """

    cap: float = 15.0
    tapers: int = 1
    min_degree: int | None = None
    max_degree: int | None = None


def score_covariance(window: Cap, variances: Matrices, forms: Float[Array, "n entries rows"]) -> Covariance:
    """tr(A C B C) / 2 for scores that weigh the rows by some forms, given the variances C of the global coefficients.

    About the cap's own axis different orders are uncorrelated, so the traces are a sum over orders.
    """
    variance = mirrored([entry[None, None] for entry in variances])
    fields = range(len(variance))

    def one_order(mixing: Array) -> Covariance:
        weighted = forms[:, :, None, :, None] * mixing[None, None]
        form = mirrored(list(jnp.einsum("tlj,aetlk->eajk", mixing, weighted)))
        products = jnp.array([[total(form[x][z] * variance[z][y] for z in fields) for y in fields] for x in fields])
        return jnp.einsum("xyajk,yxbkj->ab", products, products) / 2

    return jnp.tensordot(window.multiplicity, jax.lax.map(one_order, window.mixing), 1)


class CapSampling(Sampling):
    """The full covariance J of the score in a cap. Only the part that `Rows.overlap` would give has a derivative.

    Attributes:
        to_variance: from the spectrum to the variance of one global coefficient, in each degree.
    """

    window: Cap
    to_variance: Float[np.ndarray, " degrees"]

    def score_covariance(self, whittle: Whittle, there: Linearised, changes: Changes) -> Covariance:
        forms = whittle.band.scattered(
            between_inverses(there.expected, changes) * whittle.weight, len(self.to_variance)
        )
        cheap = super().score_covariance(whittle, there, changes)
        variances = there.spectrum[:, : len(self.to_variance)] * self.to_variance
        full = only_if(True, score_covariance, self.window, variances, forms, otherwise=cheap, needs_jax=True)
        return cheap + frozen(full - cheap)


class SphericalCap(Domain):
    """A spherical cap with its tapers and its band of degrees.

    Fields are 4-pi-normalised coefficients of the whole body, whose degrees below 3 are left out.

    Attributes:
        cap: the angular radius in degrees.
        in_band: the localised degrees that are used.
        center: (longitude, latitude) in degrees.
    """

    body: Body = eqx.field(static=True)
    cap: Float[np.ndarray, ""]
    window: Cap
    in_band: Bool[np.ndarray, " rows"]
    center: Float[Array, "2"]

    @property
    def lmax(self) -> int:
        return len(self.window.rows.nodes) - 1

    @property
    def shape(self) -> tuple[int, int, int]:
        return 2, self.lmax + 1, self.lmax + 1

    @property
    def degrees(self) -> tuple[int, int]:
        """The lowest and the highest localised degree that are used."""
        used = np.flatnonzero(self.in_band)
        return int(used[0]), int(used[-1])

    def _is_load(self) -> Bool[np.ndarray, " degrees"]:
        return np.arange(self.lmax + 1) >= LOWEST_DEGREE

    @property
    def rows(self) -> Rows:
        """The window's rows. Degrees that are left out of the data are also left out of their expectation."""
        rows = self.window.rows
        return dataclasses.replace(rows, blur=rows.blur * self._is_load()[:, None])

    def used(self) -> Array:
        return self.in_band

    def span(self) -> tuple[float, float]:
        """The shortest and the longest wavelength, in m, of all degrees that the tapers mix into the band."""
        lowest, highest = self.degrees
        reach = int(self.window.bandwidth)
        longest, shortest = 2 * np.pi / self.window.rows.nodes[[max(lowest - reach, LOWEST_DEGREE), highest + reach]]
        return float(shortest), float(longest)

    def centred(self, center: Any) -> "SphericalCap":
        """The same cap about another (longitude, latitude)."""
        center = jnp.asarray(center) if not known(*jax.tree.leaves(center)) else np.asarray(center, float)
        if center.shape != (2,) or (known(center) and not (abs(center) <= np.array([720, 90])).all()):
            raise InputError(f"center must be (longitude, latitude) in degrees, not {center}")
        return dataclasses.replace(self, center=center * 1.0)

    def check(self, field: Array, name: str) -> None:
        if field.shape != self.shape or np.iscomplexobj(field):
            raise InputError(f"{name} must be real coefficients of shape {self.shape}, not {field.dtype}{field.shape}")

    def levelled(self, fields: Fields) -> Fields:
        return namespace(fields).where((present(self.lmax) & self._is_load()[None, :, None])[None], fields, 0)

    def observe(self, fields: Fields) -> Matrices:
        return self.window.observe(fields, self.center[0], self.center[1])

    def _to_variance(self) -> Float[np.ndarray, " degrees"]:
        return self._is_load() * (math.pi / self.body.radius**2)

    def sampling(self, precise: bool) -> Sampling:
        return CapSampling(self.window, self._to_variance()) if precise else Sampling()

    def simulate(self, key: PRNGKeyArray, model: Model, parameters: Values) -> Simulation:
        return draw(key, model, parameters, self.lmax)

    def batch_size(self) -> int:
        return BATCH

    def band(self) -> tuple[float, float]:
        longest, shortest = 2 * np.pi / self.window.rows.nodes[list(self.degrees)]
        return float(shortest), float(longest)

    def taper_name(self) -> str:
        return f"{len(self.window.grids)} Slepian of bandwidth {self.window.bandwidth}"

    def _settings(self, model: Model) -> dict[str, Any]:
        return {
            "body": dataclasses.asdict(self.body),
            "center": np.asarray(self.center).tolist(),
            "cap": float(self.cap),
            "tapers": len(self.window.grids),
            "lmax": self.lmax,
            "filter_degree": getattr(model.observables[1], "filter_degree", None),
            "load": "legendre" if isinstance(model.surface_spectrum.shape, LegendreMatern) else "chordal",
            "self_gravitation": model.self_gravitation is not None,
        }

    def keywords(self, model: Model) -> dict[str, Any]:
        lowest, highest = self.degrees
        errors = getattr(model.observables[1], "errors", None)
        band = {"min_degree": lowest, "max_degree": highest}
        return self._settings(model) | band | {"gravity_errors": None if errors is None else errors.tolist()}

    def description(self, model: Model) -> dict[str, Any]:
        return self._settings(model) | {"degrees": list(self.degrees)}

    def lines(self, about: dict[str, Any]) -> list[str]:
        longitude, latitude = about["center"]
        lowest, highest = self.degrees
        shortest, longest = self.band()
        return [
            f"{self.body.name}: a cap of {self.cap:g} degrees at {longitude:g}/{latitude:g}; {about['gravity_kind']}",
            f"degrees {lowest} to {highest}, band {shortest / 1e3:.4g} to {longest / 1e3:.4g} km; "
            f"taper {self.taper_name()}",
        ]

    def place(self, y: np.ndarray, x: np.ndarray) -> str:
        longitude, latitude = np.asarray(self.center)
        lowest, highest = self.degrees
        return (
            f"a cap of {self.cap:g} degrees' radius on {self.body.name}, about longitude {longitude:g} and latitude "
            f"{latitude:g}; degrees {lowest} to {highest}"
        )

    def annuli(self) -> Annuli:
        degrees = np.flatnonzero(self.in_band)
        return Annuli(np.diag(self.window.rows.count)[degrees], self.window.freedom()[degrees], {"degree": degrees})

    def goodness_of_fit(self, whittle: Whittle, there: Linearised, fields: Fields, rough: bool) -> Test:
        return lack_of_fit(whittle, there, bands(whittle.weight, whittle.rows.wavenumber[1], RADIAL_BANDS))

    def residuals(self, fitted: Fitted) -> xr.DataArray:
        variances = fitted.family.spectra(self.rows.nodes, fitted.point) * self._to_variance()
        localised = np.asarray(self.window.localised(fitted.fields, *self.center))
        return checks.quadratic_residuals(self.window, localised, variances, self.in_band, float(self.cap))

    def loads(self, fitted: Fitted) -> xr.DataArray:
        coefficients = checks.initial_loads(fitted, self.rows.nodes, self.span())
        return checks.within_cap(coefficients, np.asarray(self.center), float(self.cap))


def suited_window(lmax: int, cap: float | None, tapers: int | None) -> tuple[float, int]:
    """A cap's radius and its count of tapers, of which either may be given.

    The radius is five of the shortest wavelengths: 20 degrees at degree 90. In `benchmarks/shells.py` a wider cap gains
    little. The tapers are the most whose bandwidth stays within a fifth of `lmax`, as that is lost at both ends of the
    band.
    """
    cap = min(round(5 * 360 / lmax), WIDEST_CAP) if cap is None else _checked_cap(cap)
    if tapers is None:
        bandwidth = max(lmax // 5, 3)
        last = {count: slepian_tapers(cap, bandwidth, count)[-1] for count in WHOLE_SETS}
        tapers = max((count for count in WHOLE_SETS if last[count].concentration > CONCENTRATION), default=1)
    return float(cap), tapers


def _checked_cap(cap: float) -> float:
    if not 0 < (cap := as_scalar(cap, "cap")) < 180:
        raise InputError(f"cap is an angular radius in degrees, between 0 and 180, not {cap:g}")
    return cap


def spherical_cap(body: Body, lmax: int, options: CapOptions) -> SphericalCap:
    """The domain of a user's arguments, centred on (0, 0)."""
    cap = _checked_cap(options.cap)
    if (tapers := as_count(options.tapers, "tapers")) > MAX_TAPERS:
        raise InputError(f"a cap takes up to {MAX_TAPERS} tapers, not {tapers}")
    window = tapers_for(body.radius, lmax, cap, tapers)
    # A localised degree mixes the degrees within a bandwidth of it, so those near lmax lack some of their power.
    complete = lmax - int(window.bandwidth)
    lowest = int(window.bandwidth)
    if options.min_degree is not None:
        lowest = as_count(options.min_degree, "min_degree", LOWEST_DEGREE)
    highest = complete if options.max_degree is None else as_count(options.max_degree, "max_degree")
    if highest > complete:
        raise InputError(f"max_degree may be up to lmax less the tapers' bandwidth, {complete}, not {highest}")
    if highest - lowest + 1 < FEWEST_DEGREES:
        raise InputError(
            f"degrees {lowest} to {highest} are too few for a fit, which needs {FEWEST_DEGREES}: "
            "take a wider cap, fewer tapers or a higher lmax"
        )
    degree = np.arange(lmax + 1)
    return SphericalCap(body, np.array(cap), window, (degree >= lowest) & (degree <= highest), np.zeros(2))
