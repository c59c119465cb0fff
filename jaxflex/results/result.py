"""The result of one fit."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError, choose
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.status import Status
from jaxflex.physics.plate import Plate
from jaxflex.results import diagnostics, table
from jaxflex.results.shell import ShellSource
from jaxflex.results.source import Source, checked_level

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates with their errors, in SI. It prints as a table in km.

    Attributes:
        estimate: each parameter, free or fixed, with `rigidity` and `load_fraction`. NaN after a failure.
        stderr: their standard errors. 0 for a fixed one, and NaN for one whose interval is open.
        status: how the fit ended. `message` says more.
        log_likelihood: at the maximum.
        free: the names of the fitted parameters.
        fixed: the names of the others.
        band: the shortest and the longest wavelength that were used, m.
        taper: the window.
        notes: each step that was taken in preparing the grids.
    """

    estimate: Mapping[str, float]
    stderr: Mapping[str, float]
    status: Status
    log_likelihood: float
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    band: tuple[float, float]
    taper: str
    notes: tuple[str, ...]
    _intervals: Mapping[str, tuple[float, float]]
    _correlation: np.ndarray
    _units: Mapping[str, str]
    _source: Source

    @property
    def te(self) -> float:
        """The elastic thickness, m."""
        return self.estimate["te"]

    @property
    def rigidity(self) -> float:
        """The flexural rigidity, N m."""
        return self.estimate["rigidity"]

    @property
    def load_fraction(self) -> float:
        """The subsurface share of the load, F = f / (1 + f)."""
        return self.estimate["load_fraction"]

    @property
    def plate(self) -> Plate:
        """The plate's constants."""
        return self._source.settings["plate"]

    @property
    def gravity_kind(self) -> str:
        """The kind of the second field, as it was fitted."""
        return self._source.settings["gravity_kind"]

    @property
    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the estimates: `correlation.loc["te", "load_power_ratio"]`."""
        names = list(self.free)
        return xr.DataArray(self._correlation.copy(), {"parameter": names, "other": names}, ("parameter", "other"))

    @functools.cached_property
    def message(self) -> str:
        """What the status means for this fit, and what would help."""
        return table.message(self)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """A parameter's profile-likelihood confidence interval.

        An end that the data do not bound is the limit of the parameter's scale: for Te, 0 or infinity.
        """
        choose("the parameter", name, self._intervals)
        if checked_level(level) == 0.95:
            return self._intervals[name]
        low, high = self._source.estimates(level).interval(name)
        return float(low), float(high)

    def profile(self, name: str = "te", values: Any = None) -> xr.DataArray:
        """The profile of one parameter, over its whole range or at `values`. A rival maximum is a second dip.

        It is twice the fall in log-likelihood, scaled for the correlation between wavenumbers, so that the 95%
        interval is where it lies below 3.84.
        """
        return self._diagnose(diagnostics.profile, name, values, needs_pair=False)

    def likelihood_slice(self, first: str, second: str) -> xr.DataArray:
        """The log-likelihood, less its maximum, over two parameters with the others held at their estimates."""
        return self._diagnose(diagnostics.likelihood_slice, first, second, needs_pair=False)

    def goodness_of_fit(self) -> Test:
        """A test of the model against spectra of another shape and against anisotropy."""
        return self._diagnose(diagnostics.goodness_of_fit)

    def residuals(self) -> xr.DataArray:
        """The quadratic residual at each wavevector (Simons & Olhede 2013, eq. 145); NaN outside the band.

        Where the model holds, twice a residual is chi-squared with 4 degrees of freedom.
        """
        return self._diagnose(diagnostics.residuals)

    def curves(self, wavelengths: Any = None, level: float = 0.95) -> xr.Dataset:
        """The model's `admittance` and squared `coherence` by wavelength in m, each with `_low` and `_high`."""
        return self._diagnose(diagnostics.curves, wavelengths, checked_level(level))

    def spectra(self) -> xr.Dataset:
        """Observed `topography_power`, `gravity_power`, `admittance` and `coherence` in annuli of the band.

        Each has a `fitted_` partner, blurred by the window as the data are. `count` is the number of
        coefficients. Power is scaled so that white noise has its variance.
        """
        return self._diagnose(diagnostics.spectra, needs_pair=False)

    def loads(self) -> xr.Dataset:
        """The deconvolved initial `surface_load` and `buried_load` (as Moho relief) in m, within the band."""
        return self._diagnose(diagnostics.loads)

    def _diagnose(self, function: Callable[..., T], *arguments: Any, needs_pair: bool = True) -> T:
        if self.status == Status.FAILED:
            raise InputError("the fit failed, so there is no model to examine")
        if needs_pair and not self._source.paired:
            raise InputError(f"{function.__name__} needs a fit to two fields, and this one is to a single field")
        if isinstance(self._source, ShellSource) and function in diagnostics.PLANAR_ONLY:
            raise InputError(f"{function.__name__} is for fits on the plane; on a sphere, look at spectra()")
        with double_precision():
            return function(self._source, *arguments)

    def to_dict(self) -> dict[str, Any]:
        """Everything in the table, in SI and ready for JSON: None stands for NaN and for an open end."""

        def number(value: float) -> float | None:
            return value if math.isfinite(value) else None

        return {
            "status": self.status.name.lower(),
            "parameters": {
                name: {
                    "estimate": number(value),
                    "stderr": number(self.stderr[name]),
                    "interval": [number(end) for end in table.closed_ends(self, name)],
                    "unit": self._units[name],
                    "fixed": self.stderr[name] == 0,
                }
                for name, value in self.estimate.items()
            },
            "log_likelihood": number(self.log_likelihood),
            "message": self.message,
            "band": list(self.band),
            "taper": self.taper,
            **self._source.description(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return table.as_text(self)

    def _repr_html_(self) -> str:
        return table.as_html(self)


def summarise(source: Source, notes: tuple[str, ...]) -> Result:
    """Run a fit, and bring its arrays out of JAX."""
    estimates, units = source.estimates(0.95), source.units()
    names = [name for name in units if name in estimates.estimate]
    return Result(
        estimate={name: float(estimates.estimate[name]) for name in names},
        stderr={name: float(estimates.stderr[name]) for name in names},
        status=Status(int(estimates.status)),
        log_likelihood=float(estimates.log_likelihood),
        free=estimates.free,
        fixed=tuple(source.estimator._fixed),
        band=source.band(),
        taper=source.taper(),
        notes=notes,
        _intervals={name: (float(estimates.interval(name)[0]), float(estimates.interval(name)[1])) for name in names},
        _correlation=np.asarray(estimates.correlation),
        _units={name: units[name] for name in names},
        _source=source,
    )
