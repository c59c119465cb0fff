"""The result of one fit."""

import copy
import dataclasses
import functools
import html
import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from tqdm import tqdm

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError, choose
from jaxflex._notes import warnings_in
from jaxflex._version import __version__
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood import diagnostics, refits
from jaxflex.methods.likelihood.fit import LikelihoodFit, checked_level
from jaxflex.physics.plate import Plate
from jaxflex.results import report

T = TypeVar("T")
PROGRESS_DELAY = 0.3
"""Seconds of refitting after which a progress bar may appear."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The estimates of one fit with their errors, in SI, from the plane or a sphere.

    Printing it gives Te, what most limits that estimate, and the assumptions. The first print takes some seconds, since
    it makes the refits of `sides()` and `erosion()`. `details()` needs no refit.

    Attributes:
        estimate: each parameter, free or fixed, with `rigidity` and `load_fraction`. NaN after a failure.
            `mantle_share` is the fraction of the topography's power that the mantle supports, in the band's longest
            octave. A flexible fit also has the coefficients that shape its load spectra, which no table lists.
        stderr: their standard errors. 0 for a fixed one, and NaN for one that the data do not bound.
        status: how the fit ended. `message` says more.
        log_likelihood: at the estimate, without the priors.
        free: the names of the fitted parameters.
        fixed: the names of the others.
        band: the shortest and the longest wavelength that were used, m.
        taper: the name of the data window.
        notes: each step that was taken in preparing the grids. Those that start with "warning: " are `warnings`.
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
    _unknowns: Mapping[str, Any]
    _posterior: Mapping[str, list[float]] | None
    _fit: LikelihoodFit
    _version: str = __version__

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
    def warnings(self) -> tuple[str, ...]:
        """Suspected errors in the input, each with its likely cause. Resolve them before you use the estimates."""
        return warnings_in(self.notes)

    @property
    def plate(self) -> Plate:
        """The plate's constants."""
        return self._fit.problem.model.plate

    @property
    def gravity_kind(self) -> str:
        """The kind of the second field, as it was fitted."""
        return self._fit.problem.model.gravity_kind or "moho-relief"

    @property
    def load_model(self) -> str:
        """`"flexible"` or `"matern"`."""
        return self._fit.problem.load_model

    @property
    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the estimates: `correlation.loc["te", "load_power_ratio"]`."""
        names = list(self.free)
        return xr.DataArray(self._correlation.copy(), {"parameter": names, "other": names}, ("parameter", "other"))

    @functools.cached_property
    def message(self) -> str:
        """What the status means for this fit, and what would help."""
        return report.message(self)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """A parameter's interval: from the posterior under the flexible model, and from its profile under the Matern.

        An end that the data do not bound is the limit of the parameter's scale: for Te, 0 or infinity.
        Where you narrowed that bound of Te, the end is your bound.
        """
        choose("the parameter", name, self._intervals)
        if checked_level(level) == 0.95:
            return self._intervals[name]
        low, high = self._fit.estimates(level).interval(name)
        return float(low), float(high)

    def posterior(self) -> xr.DataArray:
        """The posterior density of the natural logarithm of Te under the flexible model, against Te in m.

        The estimate is its median, and the interval its central 95%. A second peak is another Te that also explains
        the data. If the density is still high at a bound, that end of the interval is open. A saved result keeps it.
        """
        if self.status == Status.FAILED:
            raise InputError("the fit failed, so there is no model to examine")
        if self._posterior is None:
            raise InputError("only a flexible fit with Te free has a posterior of Te; any other has its profile()")
        te = ("te", np.array(self._posterior["te"]), {"units": "m"})
        return xr.DataArray(np.array(self._posterior["density"]), {"te": te}, "te", "density")

    def profile(self, name: str = "te", values: Any = None) -> xr.DataArray:
        """The profile likelihood of one parameter, over its whole range or at `values`.

        It is twice the fall in log-likelihood, scaled for the correlation between wavenumbers, so that the 95%
        interval is where it lies below 3.84. A second dip is another local maximum of the likelihood. Under the
        flexible model every parameter but Te is integrated out of Te's profile, and the interval is the central 95% of
        the posterior, which ends only approximately at 3.84.
        """
        return self._diagnose(diagnostics.profile, name, values, needs_pair=False)

    def likelihood_slice(self, first: str, second: str) -> xr.DataArray:
        """The log-likelihood, less its maximum, over two parameters with the others held at their estimates.

        Any priors are part of it.
        """
        return self._diagnose(diagnostics.likelihood_slice, first, second, needs_pair=False)

    def log_likelihood_at(self, parameters: Mapping[str, float]) -> float:
        """The log-likelihood of this fit's own grids and model, with some parameters moved from their estimates.

        Unlike an `Estimator`, it includes the errors of the fit's map of sediments.
        """
        return self._diagnose(diagnostics.log_likelihood_at, {**self.estimate, **parameters}, needs_pair=False)

    def goodness_of_fit(self) -> Test:
        """A test of the model against spectra of another shape, and on the plane against anisotropy.

        A stored result gives the test that it was saved with.
        """
        return self._diagnose(diagnostics.goodness_of_fit)

    def erosion(self) -> dict[str, float]:
        """Te in m with and without erosion, whatever `erosion` the fit assumed.

        `te_fresh` is Te if the deflection by buried loads still shows in the topography, and `te_eroded` is Te if
        erosion and sedimentation have removed some of it. Each has `_low` and `_high`, which are NaN at an open end.
        `erosion_probability` is the posterior probability of erosion, from a prior of one half, and `probability_NAME`
        is that of each erosion model.
        """
        return self._refit(refits.erosion)

    def sides(self) -> dict[str, dict[str, Any]]:
        """Te in m from four refits, without the `south`, `north`, `west` and `east` third of the window in turn.

        Each has `te`, `te_low` and `te_high`, which are NaN at an open end, and `decides`: whether the estimate
        depends strongly on that side. South is toward the least y.
        """
        return self._refit(refits.sides)

    @functools.cached_property
    def _refits(self) -> dict[str, Any]:
        """The refits that have been made so far, by the name of their function."""
        return dict(self._fit.stored_refits or {})

    def _refit(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        if function.__name__ not in self._refits:
            self._refits[function.__name__] = self._diagnose(function, *arguments)
        return copy.deepcopy(self._refits[function.__name__])

    def residuals(self) -> xr.DataArray:
        """The quadratic residual at each wavevector (Simons & Olhede 2013, eq. 145); NaN outside the band.

        Where the model holds, twice a residual is chi-squared with 4 degrees of freedom. On a sphere there is one for
        each `degree` and `order` about the cap's centre.
        """
        return self._diagnose(diagnostics.residuals)

    def curves(self, wavelengths: Any = None, level: float = 0.95) -> xr.Dataset:
        """The model's `admittance` and squared `coherence` by wavelength in m, each with `_low` and `_high`."""
        return self._diagnose(diagnostics.curves, wavelengths, checked_level(level))

    def spectra(self) -> xr.Dataset:
        """Observed `topography_power`, `gravity_power`, `admittance`, `coherence` and signed `correlation`, by annulus.

        Each has a `fitted_` partner, blurred by the window as the data are. `count` is the number of
        coefficients, and `freedom` how many independent ones they are worth. Power is scaled so
        that white noise has its variance.
        """
        return self._diagnose(diagnostics.spectra, needs_pair=False)

    def loads(self) -> xr.Dataset:
        """The deconvolved initial `surface_load` and `buried_load` (as Moho relief) in m, within the band.

        They are NaN in gaps, and approximate beside them. On a sphere they lie on longitude and latitude, and are
        NaN outside the cap.
        """
        return self._diagnose(diagnostics.loads)

    def _diagnose(self, function: Callable[..., T], *arguments: Any, needs_pair: bool = True) -> T:
        if self.status == Status.FAILED:
            raise InputError("the fit failed, so there is no model to examine")
        if needs_pair and not self._fit.paired:
            raise InputError(f"{function.__name__} needs a fit to two fields, and this one is to a single field")
        with double_precision():
            return function(self._fit, *arguments)

    def to_dict(self) -> dict[str, Any]:
        """Everything in `details`, in SI and ready for JSON: None stands for NaN and for an open end.

        `goodness_of_fit` is the p-value of that test.

        Under the flexible model it also has the `priors`, the `widening`, and the `costs`: the fraction by which the
        interval of Te would narrow if each parameter were known. `posterior` has the `te` and `density` of that method.
        `readings` and `sides` are what `erosion()` and `sides()` give, where the printed fit has them.
        `stated` has each parameter for which you gave a prior or bounds, as it is estimated without them, and whether
        that `conflicts` with them.
        """

        def number(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: number(each) for name, each in value.items()}
            return value if math.isfinite(value) else None

        return {
            "status": self.status.name.lower(),
            "parameters": {
                name: {
                    "estimate": number(value),
                    "stderr": number(self.stderr[name]),
                    "interval": [number(end) for end in report.closed_ends(self, name)],
                    "unit": self._units[name],
                    "fixed": self.stderr[name] == 0,
                }
                for name, value in self.estimate.items()
                if name in self._units
            },
            "log_likelihood": number(self.log_likelihood),
            "goodness_of_fit": None if (test := goodness_of(self)) is None else number(test.p_value),
            "message": self.message,
            "warnings": list(self.warnings),
            "band": list(self.band),
            "taper": self.taper,
            **self._fit.problem.description(),
            **copy.deepcopy(dict(self._unknowns)),
            **({"posterior": copy.deepcopy(self._posterior)} if self._posterior else {}),
            **{{"erosion": "readings"}.get(name, name): number(each) for name, each in refits_of(self).items()},
            "notes": list(self.notes),
        }

    def details(self) -> str:
        """Every parameter with its interval, the priors, the settings, and each step of preparing the grids."""
        return report.details(self)

    def __repr__(self) -> str:
        if not self._fit.paired:
            return self.details()
        return report.as_text(self, report.findings(self, goodness_of(self), refits_of(self)))

    def _repr_html_(self) -> str:
        if not self._fit.paired:
            return f"<pre>{html.escape(self.details())}</pre>"
        return report.as_html(self, report.findings(self, goodness_of(self), refits_of(self)))


def goodness_of(result: Result) -> Test | None:
    """The goodness-of-fit test that is printed and saved. None if there is none, or if a file did not keep it."""
    fit = fit_of(result)
    if result.status == Status.FAILED or not fit.paired:
        return None
    return fit.stored_goodness if fit.is_loaded else result.goodness_of_fit()


def refits_of(result: Result) -> dict[str, Any]:
    """The refits that are printed and saved, by name. A terminal or a notebook shows a progress bar meanwhile."""
    fit = fit_of(result)
    if result.status == Status.FAILED or not fit.paired:
        return {}
    if fit.is_loaded:
        return fit.stored_refits or {}
    sizes = {name: len(refits.SIDES) if name == "sides" else 1 for name in refits.reported(fit)}
    # Given None, tqdm looks for a terminal. A notebook's stream is none, but it can show a bar of text.
    hidden = False if "ipykernel" in sys.modules else None
    found = {}
    with tqdm(
        desc="Refitting", total=sum(sizes.values()), unit="fit", delay=PROGRESS_DELAY, leave=False, disable=hidden
    ) as bar:
        for name in sizes:
            if name == "sides":
                found[name] = result._refit(refits.sides, bar.update)  # noqa: SLF001
            else:
                found[name] = result._refit(getattr(refits, name))  # noqa: SLF001
                bar.update()
    return found


def findings_of(result: Result) -> list[str]:
    """The paragraphs that are printed below the estimate, in their order."""
    limits, others = report.findings(result, goodness_of(result), refits_of(result))
    return limits + others


_RECORDED = {field.name.lstrip("_"): field.name for field in dataclasses.fields(Result) if field.name != "_fit"}
"""The field of a result that each key of its record holds."""


def record_of(result: Result) -> dict[str, Any]:
    """A result's numbers as plain data, for a file."""
    return {key: getattr(result, name) for key, name in _RECORDED.items()}


def result_from(record: Mapping[str, Any], fit: LikelihoodFit) -> Result:
    """The inverse of `record_of`, also after a trip through JSON.

    Format 1 had no priors and no posterior. The releases that did not record their version all had the version 0.1.0.
    """
    record = {"unknowns": {}, "posterior": None, "version": "0.1.0", **record}
    record |= {name: tuple(record[name]) for name in ("free", "fixed", "band", "notes")}
    record["status"] = Status(record["status"])
    record["intervals"] = {name: (low, high) for name, (low, high) in record["intervals"].items()}
    record["correlation"] = np.array(record["correlation"])
    return Result(_fit=fit, **{name: record[key] for key, name in _RECORDED.items()})


def fit_of(result: Result) -> LikelihoodFit:
    """The problem and the data behind a result, for use inside the library. They are not public."""
    return vars(result)["_fit"]
