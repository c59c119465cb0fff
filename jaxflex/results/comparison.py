"""Results of several models on the same data, side by side."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from jaxflex._notes import NO_SEDIMENTS, warning_lines
from jaxflex.results.formatting import columns, html_table, html_warnings, interval_text, number
from jaxflex.results.report import closed_ends
from jaxflex.results.result import Result, fit_of

HEADINGS = ("model", "loads", "Te, km", "95% interval", "free", "log-likelihood", "status")


def _row(name: str, result: Result) -> tuple[str, ...]:
    failed = math.isnan(result.te)
    interval = interval_text(*(end / 1e3 for end in closed_ends(result, "te")))
    # The coefficients of flexible spectra count too, though no table lists them.
    free = len(fit_of(result).problem.parameters.labels)
    return (
        name,
        result.load_model,
        number(result.te / 1e3),
        "-" if failed else interval,
        str(free),
        "-" if failed else f"{result.log_likelihood:.1f}",
        result.status.name.lower(),
    )


class Comparison(Mapping[str, Result]):
    """A `Result` for each model's name. It prints Te, its interval and the likelihood under each."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_dict(self) -> dict[str, Any]:
        """Every result, ready for JSON."""
        return {"models": {name: result.to_dict() for name, result in self.items()}}

    def _rows(self) -> list[tuple[str, ...]]:
        return [_row(name, result) for name, result in self.items()]

    def _notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for result in self.values() for note in result.notes))

    def __repr__(self) -> str:
        settings = fit_of(next(iter(self.values()))).problem.lines()
        settings += [note for note in self._notes() if note == NO_SEDIMENTS]
        return "\n".join([*warning_lines(self._notes()), *columns([HEADINGS, *self._rows()]), "", *settings])

    def _repr_html_(self) -> str:
        return html_warnings(self._notes()) + html_table(HEADINGS, self._rows())
