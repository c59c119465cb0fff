"""Multitaper coherence and admittance, and Forsyth's inversion for Te (Simons, Zuber & Korenaga 2000)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float
from scipy import interpolate, special

from jaxflex._arrays import as_scalar, cast
from jaxflex._errors import InputError, choose
from jaxflex._notes import NO_SEDIMENTS
from jaxflex.inference.status import Status
from jaxflex.methods.forsyth import load_spectra, predicted_spectra
from jaxflex.methods.scan import Scan, status_of
from jaxflex.physics.curves import ratios
from jaxflex.physics.model import Model
from jaxflex.physics.plate import Plate, rigidity
from jaxflex.windows.slepian import Tapers, detrended

TRIALS = 96
"""The number of values of Te at which the loads are deconvolved. Splines interpolate between them."""
FINE = 2001
"""The number of values of Te at which the splines are evaluated."""
LEAST_ANNULI = 3


@jax.jit
def cross_spectra(tapers: Tapers, fields: Float[Array, "2 y x"]) -> tuple[Array, Array]:
    """The spectra in the plane, and their means in annuli. The means are real, because -k conjugates k."""
    plane = tapers.plane(detrended(fields))
    return plane, tapers.average(tapers.gather(plane).real)


def _estimates(spectra: np.ndarray, count: Any, unit: str) -> dict[str, tuple[np.ndarray, str]]:
    """Each quantity and its unit, from spectra that average n = `count` independent complex coefficients.

    admittance = Re(S_hg) / S_hh,        with variance (1 - coherence) S_gg / (2 n S_hh)
    coherence = |S_hg|^2 / (S_hh S_gg),  with variance (1 - coherence)^2 (2 coherence / n + 1 / n^2)

    The last is eq. 9, with the variance 1 / n^2 that is left at zero coherence: no annulus may weigh infinitely.
    """
    topography = spectra[0].real
    cross = spectra[1]
    gravity = spectra[2].real
    with np.errstate(divide="ignore", invalid="ignore"):
        coherence = np.minimum(np.abs(cross) ** 2 / (topography * gravity), 1)
        incoherence = np.maximum(1 - coherence, 1e-9)
        return {
            "topography_power": (topography, "m2"),
            "gravity_power": (gravity, f"{unit}2"),
            "admittance": (cross.real / topography, f"{unit}/m"),
            "admittance_stderr": (np.sqrt(incoherence * gravity / topography / (2 * count)), f"{unit}/m"),
            "coherence": (coherence, "1"),
            "coherence_stderr": (incoherence * np.sqrt(2 * coherence / count + 1 / count**2), "1"),
        }


def in_annuli(tapers: Tapers, means: np.ndarray, unit: str = "mGal") -> dict[str, tuple[np.ndarray, str]]:
    """The estimates in each annulus. The mirrored periodogram's coherence is corrected for its bias by eq. 8."""
    estimates = _estimates(means, tapers.count, unit)
    if tapers.mirrored:
        cosines = 2 * tapers.count
        biased, _ = estimates["coherence"]
        estimates["coherence"] = (cosines * biased - 1) / (cosines - 1), "1"
    return estimates | {"count": (tapers.count, "1")}


def wavevector_axes(tapers: Tapers) -> dict[str, Any]:
    """The coordinates `ky` and `kx` of a plane of spectra after `fftshift`."""
    return {
        "ky": ("ky", np.fft.fftshift(tapers.ky), {"units": "rad/m"}),
        "kx": ("kx", np.fft.fftshift(tapers.kx), {"units": "rad/m"}),
    }


def labelled(tapers: Tapers, fields: np.ndarray, unit: str) -> xr.Dataset:
    """The spectra of two fields in annuli and, with Slepian tapers, in the plane."""
    plane, means = map(np.asarray, cross_spectra(tapers, fields))
    variables: dict[str, Any] = {
        name: ("wavelength", values, {"units": units})
        for name, (values, units) in in_annuli(tapers, means, unit).items()
    }
    axes = {"wavelength": ("wavelength", tapers.wavelength, {"units": "m"})}
    if not tapers.mirrored:
        plane = np.fft.fftshift(plane, axes=(1, 2))
        found = _estimates(plane, tapers.plane_count, unit) | {"phase": (np.angle(plane[1]), "rad")}
        variables |= {
            f"plane_{name}": (("ky", "kx"), values, {"units": units}) for name, (values, units) in found.items()
        }
        axes |= wavevector_axes(tapers)
    return xr.Dataset(variables, axes)


def annuli_within(tapers: Tapers, band: tuple[float, float]) -> np.ndarray:
    """Which annuli lie between the shortest and the longest wavelength."""
    used = (tapers.wavelength >= band[0]) & (tapers.wavelength <= band[1])
    if used.sum() < LEAST_ANNULI:
        raise InputError(
            f"wavelengths from {band[0] / 1e3:.4g} to {band[1] / 1e3:.4g} km hold {used.sum()} annuli, and "
            f"{LEAST_ANNULI} are needed: take a larger window, or widen min_wavelength and max_wavelength"
        )
    return used


@jax.jit
def _forward(tapers: Tapers, plane: Array, trials: Array, model: Model) -> Float[Array, "trials 2 annuli"]:
    """The predicted coherence and the load power ratio. Loads are found at each wavevector, then averaged."""
    k = jnp.hypot(*tapers.wavevectors)
    observed = tapers.gather(plane).real

    def at(te: Array) -> Array:
        surface, _, buried = tapers.average(load_spectra(k, observed, {"te": te}, model))
        _, coherence = ratios(tapers.average(predicted_spectra(k, observed, {"te": te}, model)))
        return jnp.stack([coherence, buried / surface])

    return jax.lax.map(at, trials)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Te from Forsyth's inversion of the Bouguer coherence, in SI. It prints in km.

    Attributes:
        te: the elastic thickness, m. NaN after a failure.
        misfit: by `te`, the root mean square of (observed - predicted coherence) / standard error.
        curves: by `wavelength`, the observed `coherence` and its `coherence_stderr`, and at `te` the
            `fitted_coherence` and the `load_power_ratio`. `used` marks the annuli that were fitted.
        band: the shortest and the longest wavelength that were used, m.
        plate: the plate's constants.
        notes: each step that was taken in preparing the grids.
    """

    te: float
    misfit: xr.DataArray
    curves: xr.Dataset
    band: tuple[float, float]
    plate: Plate
    notes: tuple[str, ...]
    _excess: np.ndarray
    _about: Mapping[str, Any]

    def interval(self, name: str = "te", level: float = 0.95) -> tuple[float, float]:
        """The range of `te` or `rigidity` that the misfit allows. An end that it does not bound is 0 or infinity.

        It allows for the correlation between annuli, but not for the bias that the tapers' blurring causes.
        """
        choose("the parameter", name, ("te", "rigidity"))
        if not 0 < (level := as_scalar(level, "level")) < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level:g}")
        if math.isnan(self.te):
            return math.nan, math.nan
        ends = self._ends(level)
        low, high = np.where(np.isnan(ends), [0, math.inf], ends).tolist()
        return (low, high) if name == "te" else (rigidity(low, self.plate), rigidity(high, self.plate))

    def _ends(self, level: float = 0.95) -> np.ndarray:
        """The nearest values of Te on either side that the misfit rules out; NaN where it rules out none."""
        scan: Any = self.te, 0.0, self.misfit["te"].values, self._excess
        return np.asarray(Scan(*scan).around_limits(special.chdtri(1, 1 - level))[1])

    @property
    def rigidity(self) -> float:
        """The flexural rigidity, N m."""
        return rigidity(self.te, self.plate)

    @property
    def status(self) -> Status:
        """Whether the misfit bounds Te on both sides."""
        return Status(int(status_of(self.te, self._ends())))

    @property
    def message(self) -> str:
        """What the status means."""
        return {
            Status.CONVERGED: "The misfit bounds Te on both sides. The interval leaves out the taper's bias.",
            Status.UNRESOLVED: "The misfit does not bound Te on both sides. A larger window or a wider band may.",
            Status.FAILED: "The coherence is undefined, because a field is only a plane or the band is too short.",
        }[self.status]

    def to_dict(self) -> dict[str, Any]:
        """The result in SI, ready for JSON: None stands for NaN and for an open end."""

        def number(value: float) -> float | None:
            return value if math.isfinite(value) else None

        parameters = {}
        for name, unit in (("te", "m"), ("rigidity", "N m")):
            low, high = self.interval(name)
            low = low or math.nan
            parameters[name] = {
                "estimate": number(getattr(self, name)),
                "stderr": number((high - low) / (2 * float(special.ndtri(0.975)))),
                "interval": [number(low), number(high)],
                "unit": unit,
                "fixed": False,
            }
        return {
            "status": self.status.name.lower(),
            "method": "multitaper",
            "parameters": parameters,
            "misfit": number(float(self.misfit.values.min())),
            "message": self.message,
            "band": list(self.band),
            **self._about,
            "plate": dataclasses.asdict(self.plate),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        low, high = self.interval()
        return (
            f"Te {self.te / 1e3:.1f} km, 95% interval {low / 1e3:.1f} to {high / 1e3:.1f} km "
            f"({self.status.name.lower()})\n"
            f"Forsyth's inversion, taper {self._about['taper']}, wavelengths {self.band[0] / 1e3:.0f} to "
            f"{self.band[1] / 1e3:.0f} km, misfit {self.misfit.values.min():.2f}\n{self.message}"
        ) + "".join(f"\n{note}" for note in self.notes if note == NO_SEDIMENTS)


def _least_squares(
    residuals: Float[np.ndarray, "trials annuli"], trials: np.ndarray, fine: np.ndarray, correlation: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The best Te and, at each of `fine`, the sum of squared residuals and its excess as a chi-squared of one degree.

    Neighbouring annuli share data, so the sum of squares rises faster than the evidence against a Te does. With s the
    slope of the residuals in log Te and R their correlation, it does so by the factor s' R s / s' s. The excess is
    divided by that, and by the scatter about the best fit where that is more than the errors explain.
    """
    if not np.isfinite(residuals).all():
        return math.nan, np.full(fine.size, np.nan), np.full(fine.size, np.nan)
    spline = interpolate.CubicSpline(np.log(trials), residuals)
    squares = np.sum(spline(np.log(fine)) ** 2, axis=1)
    te = float(fine[squares.argmin()])

    slope = spline(math.log(te), 1)
    inflation = slope @ correlation @ slope / (slope @ slope) if slope.any() else 1.0
    freedom = max(slope.size - inflation, 1.0)
    scatter = max(1.0, squares.min() / freedom)
    return te, squares, (squares - squares.min()) / (inflation * scatter)


def _correlation(tapers: Tapers, used: np.ndarray) -> Float[np.ndarray, "annuli annuli"]:
    """The correlation between the estimates in the annuli that are used, taken to be that of white noise's power."""
    precision = np.sqrt(tapers.count[used])
    return tapers.covariance[np.ix_(used, used)] * np.outer(precision, precision)


def _interpolated(forward: np.ndarray, trials: np.ndarray, te: float) -> Float[np.ndarray, "2 annuli"]:
    """The curves of `_forward` at one Te. A straight line in log Te keeps a NaN to its own annulus."""
    if math.isnan(te):
        return np.full(forward.shape[1:], np.nan)
    return interpolate.make_interp_spline(np.log(trials), forward, 1, check_finite=False)(math.log(te))


def invert(
    tapers: Tapers,
    fields: np.ndarray,
    model: Model,
    band: tuple[float, float],
    limits: tuple[float, float],
    notes: tuple[str, ...],
    about: Mapping[str, Any],
) -> Fit:
    """The Te within `limits` whose deconvolved loads best predict the coherence (section 6.2.6).

    It minimises the sum over annuli of ((predicted - observed coherence) / standard error)^2.
    """
    used = annuli_within(tapers, band)
    plane, means = cross_spectra(tapers, fields)
    estimates = in_annuli(tapers, np.asarray(means))
    coherence, _ = estimates["coherence"]
    stderr, _ = estimates["coherence_stderr"]

    trials = np.geomspace(*limits, TRIALS)
    fine = np.geomspace(*limits, FINE)
    forward = np.asarray(_forward(tapers, plane, trials, cast(model, jnp.result_type(float))))
    residuals = (forward[:, 0, used] - coherence[used]) / stderr[used]
    te, squares, excess = _least_squares(residuals, trials, fine, _correlation(tapers, used))
    fitted_coherence, load_power_ratio = _interpolated(forward, trials, te)

    wavelength = tapers.wavelength
    columns = {
        "coherence": coherence,
        "coherence_stderr": stderr,
        "used": used,
        "fitted_coherence": fitted_coherence,
        "load_power_ratio": load_power_ratio,
    }
    curves = xr.Dataset(
        {name: ("wavelength", values) for name, values in columns.items()},
        {"wavelength": ("wavelength", wavelength, {"units": "m"})},
    )
    misfit = xr.DataArray(np.sqrt(squares / used.sum()), {"te": ("te", fine, {"units": "m"})}, "te", "misfit")
    ends = float(wavelength[used].min()), float(wavelength[used].max())
    return Fit(te, misfit, curves, ends, model.plate, notes, excess, about)
