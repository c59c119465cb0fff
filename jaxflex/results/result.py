"""The result of one fit."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import choose
from jaxflex.inference.status import Status
from jaxflex.physics.plate import Plate
from jaxflex.results import table
from jaxflex.results.source import Source, checked_level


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
