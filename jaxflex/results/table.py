"""A result in words: its message, and its table as text and as HTML."""

import html
import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflex.inference.status import Status

if TYPE_CHECKING:
    from jaxflex.results.result import Result

HEADINGS = ("parameter", "estimate", "stderr", "95% interval", "unit")


def closed(stderr: Any, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """Intervals with NaN for an open end. An open end is the limit of its scale, and hides the standard error."""
    is_open = np.isnan(stderr) & np.isin(low, (0, -1, -np.inf)), np.isnan(stderr) & np.isin(high, (1, np.inf))
    return np.where(is_open[0], np.nan, low), np.where(is_open[1], np.nan, high)


def closed_ends(result: "Result", name: str) -> tuple[float, float]:
    low, high = closed(result.stderr[name], *result.interval(name))
    return float(low), float(high)


def number(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def interval_text(low: float, high: float) -> str:
    """An interval whose open ends are NaN."""
    if math.isnan(low):
        return "unbounded" if math.isnan(high) else f"below {number(high)}"
    return f"above {number(low)}" if math.isnan(high) else f"{number(low)} to {number(high)}"


def message(result: "Result") -> str:
    if result.status == Status.FAILED:
        return (
            "No maximum was found. Check that neither grid is a plane or a multiple of the other, "
            "and try a narrower band or fewer free parameters."
        )
    if result.status == Status.CONVERGED:
        return "The maximum was found." if "te" not in result.free else "The data bound Te on both sides."
    low, high = (end / 1e3 for end in closed_ends(result, "te"))
    wider, finer = "a larger window", "shorter wavelengths (a smaller min_wavelength, or a finer grid)"
    fixing = "or fixing load_correlation or load_ratio_slope if they are known"
    if "te" in (result._source.settings.get("bounds") or {}):
        fixing = f"wider bounds on Te, {fixing}"
    if not math.isnan(low):
        return f"The data show only that Te is above {low:.3g} km. What would help: {wider}, {fixing}."
    if not math.isnan(high):
        return f"The data show only that Te is below {high:.3g} km. What would help: {finer}, {fixing}."
    return f"The data do not bound Te on either side. What would help: {wider}, {finer}, {fixing}."


def rows(result: "Result") -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = []
    for name, value in result.estimate.items():
        scale, unit = (1e3, "km") if result._units[name] == "m" else (1.0, result._units[name])
        error = result.stderr[name]
        if error == 0:
            spread = "fixed", ""
        elif math.isnan(value):
            spread = "-", "-"
        else:
            spread = number(error / scale, 2), interval_text(*(end / scale for end in closed_ends(result, name)))
        table.append((name, number(value / scale), *spread, unit))
    return table


def columns(table: list[tuple[str, ...]]) -> list[str]:
    """Rows of cells as aligned lines: names and units to the left, numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    last = len(widths) - 1
    return [
        "  ".join(
            c.ljust(w) if i in (0, last) else c.rjust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    ]


def _footer(result: "Result") -> list[str]:
    likelihood = "" if math.isnan(result.log_likelihood) else f"; log-likelihood {result.log_likelihood:.2f}"
    *lines, last = result._source.setting_lines()
    return [*lines, last + likelihood, *(f"note: {note}" for note in result.notes)]


def as_text(result: "Result") -> str:
    heading = textwrap.fill(f"{result.status.name}: {result.message}", 100)
    return "\n".join([heading, "", *columns([HEADINGS, *rows(result)]), "", *_footer(result)])


def html_table(headings: tuple[str, ...], table: list[tuple[str, ...]]) -> str:
    def line(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in table)
    return f"<table><thead>{line(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def as_html(result: "Result") -> str:
    heading = f"<p><b>{result.status.name}</b>: {html.escape(result.message)}</p>"
    footer = "<br>".join(map(html.escape, _footer(result)))
    return f"{heading}{html_table(HEADINGS, rows(result))}<p><small>{footer}</small></p>"
