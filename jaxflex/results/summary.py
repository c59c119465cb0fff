"""The numbers of one fit, as plain data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflex.inference.estimates import closed
from jaxflex.inference.status import Status


def disagree(first: Any, second: Any) -> Any:
    """Whether either of two estimates, each as (Te, low, high), lies outside the other's interval."""
    return (first[0] < second[1]) | (first[0] > second[2]) | (second[0] < first[1]) | (second[0] > first[2])


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    """What a `Result` reports, and what a file keeps of it. `Result` documents the fields that it shares.

    Attributes:
        intervals: at the level 0.95.
        correlation: between the free parameters.
        units: of each estimate.
        unknowns: the priors and their costs, as `unknowns_of` gives them.
        posterior: the curve of Te, as `posterior_of` gives it.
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
    intervals: Mapping[str, tuple[float, float]]
    correlation: np.ndarray
    units: Mapping[str, str]
    unknowns: Mapping[str, Any]
    posterior: Mapping[str, list[float]] | None

    def closed_ends(self, name: str) -> tuple[float, float]:
        """An interval with NaN for an open end."""
        low, high = closed(self.stderr[name], *self.intervals[name])
        return float(low), float(high)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Summary":
        """The inverse of `vars`, after a trip through JSON. Version 1 had no priors and no posterior."""
        record = {"unknowns": {}, "posterior": None, **record}
        fields = {field.name: record[field.name] for field in dataclasses.fields(cls)}
        fields |= {name: tuple(record[name]) for name in ("free", "fixed", "band", "notes")}
        fields["status"] = Status(record["status"])
        fields["intervals"] = {name: (low, high) for name, (low, high) in record["intervals"].items()}
        fields["correlation"] = np.array(record["correlation"])
        return cls(**fields)
