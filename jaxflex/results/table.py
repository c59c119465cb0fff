"""A result's message, and its full table as text and as HTML."""

import html
import math
import textwrap

from jaxflex._notes import MARK, warning_lines, warnings_in
from jaxflex.inference.status import Status
from jaxflex.results.summary import Summary

HEADINGS = ("parameter", "estimate", "stderr", "95% interval", "unit")
RESTS = "the assumptions and priors, as well as the data, set its"


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}" if abs(rounded) < 1e5 else f"{value:.{digits}g}"


def interval_text(low: float, high: float) -> str:
    """An interval whose open ends are NaN."""
    if math.isnan(low):
        return "unbounded" if math.isnan(high) else f"below {number(high)}"
    return f"above {number(low)}" if math.isnan(high) else f"{number(low)} to {number(high)}"


def message(result: Summary, te_was_bounded: bool) -> str:
    """What was found and what would help. A warning takes the place of advice, which assumes sound input."""
    finding, advice = _finding_and_advice(result, te_was_bounded)
    if doubts := warnings_in(result.notes):
        advice = f"But the input is in doubt: see the warning{'s' if len(doubts) > 1 else ''} first."
    return f"{finding} {advice}".rstrip()


def _finding_and_advice(result: Summary, te_was_bounded: bool) -> tuple[str, str]:
    if result.status == Status.FAILED:
        return (
            "No maximum was found.",
            "Check that neither grid is a plane or a multiple of the other, "
            "and try a narrower band or fewer free parameters.",
        )
    if result.status == Status.CONVERGED:
        return (
            "The maximum was found."
            if "te" not in result.free
            else "Under the assumptions, Te is bounded on both sides.",
            "",
        )
    low, high = (end / 1e3 for end in result.closed_ends("te"))
    wider = "a larger window"
    finer = "shorter wavelengths (a smaller min_wavelength, or a finer grid)"
    fixing = "or fixing load_correlation or load_ratio_slope if they are known"
    if costs := result.unknowns.get("costs"):
        knowable = [name for name in costs if name in result.free]
        fixing = f"or fixing {' or '.join(knowable[:2])} if known" if knowable else "or narrower priors"
    if te_was_bounded:
        fixing = f"wider bounds on Te, {fixing}"
    if "resolving_cap" in result.unknowns:
        wider = finer = "gravity that is resolved to a higher degree"
        if (cap := result.unknowns["resolving_cap"]) is not None:
            wider = finer = f"a cap of {cap:g} degrees, which resolves Te here but takes in other ground"
        else:
            fixing += ". A cap three times as wide does not resolve it"
    if not math.isnan(low):
        return f"Te has no upper limit, and {RESTS} lower one.", f"What would help: {wider}, {fixing}."
    if not math.isnan(high):
        return f"Te has no lower limit, and {RESTS} upper one.", f"What would help: {finer}, {fixing}."
    both = wider if wider == finer else f"{wider}, {finer}"
    return "The data do not bound Te on either side.", f"What would help: {both}, {fixing}."


def rows(result: Summary) -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = []
    for name in result.units:
        value = result.estimate[name]
        scale, unit = drawn_unit(result.units[name])
        error = result.stderr[name]
        if error == 0:
            spread = "fixed", ""
        elif math.isnan(value):
            spread = "-", "-"
        else:
            spread = number(error / scale, 2), interval_text(*(end / scale for end in result.closed_ends(name)))
        table.append((name, number(value / scale), *spread, unit))
    return table


def columns(table: list[tuple[str, ...]]) -> list[str]:
    """Rows of cells as aligned lines: names and units to the left, numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    aligners = [str.ljust, *[str.rjust] * (len(widths) - 2), str.ljust]

    def line(row: tuple[str, ...]) -> str:
        return "  ".join(align(cell, width) for align, cell, width in zip(aligners, row, widths, strict=True)).rstrip()

    return [line(row) for row in table]


def drawn_unit(unit: str) -> tuple[float, str]:
    """The size in SI, and the name, of the unit in which a quantity is printed."""
    return (1e3, "km") if unit == "m" else (1.0, unit)


def costliest(result: Summary) -> list[str]:
    """A line on the parameter that costs most, among those that a user can know and fix."""
    return [
        f"the costliest unknown is {name}: knowing it (fix, priors) would narrow the interval of Te by {share:.0%}"
        for name, share in result.unknowns.get("costs", {}).items()
        if name in result.free
    ][:1]


def unknown_lines(result: Summary) -> list[str]:
    """The priors, and the unknown that costs most, in words."""
    ranges = []
    for name, prior in result.unknowns.get("priors", {}).items():
        scale, unit = drawn_unit(result.units[name])
        low, high = (number(float(f"{end / scale:.3g}")) for end in prior["range"])
        ranges.append(f"{name} {low} to {high} {'x ' + prior['times'] if prior['times'] else unit}".rstrip())
    lines = textwrap.wrap(f"priors (95%): {'; '.join(ranges)}", 100, subsequent_indent="  ") if ranges else []
    lines += costliest(result)
    if "widening" in result.unknowns:
        lines.append(f"flexible loads; variance widened by {result.unknowns['widening']:g} as they are not stationary")
    return lines


def _footer(result: Summary, settings: list[str]) -> list[str]:
    likelihood = "" if math.isnan(result.log_likelihood) else f"; log-likelihood {result.log_likelihood:.2f}"
    *lines, last = settings
    notes = [f"note: {note}" for note in result.notes if not note.startswith(MARK)]
    return [*lines, last + likelihood, *unknown_lines(result), *notes]


def as_text(result: Summary, message: str, settings: list[str]) -> str:
    heading = textwrap.fill(f"{result.status.name}: {message}", 100)
    table = columns([HEADINGS, *rows(result)])
    return "\n".join([heading, *warning_lines(result.notes), "", *table, "", *_footer(result, settings)])


def html_table(headings: tuple[str, ...], table: list[tuple[str, ...]]) -> str:
    def line(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in table)
    return f"<table><thead>{line(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def html_warnings(notes: tuple[str, ...]) -> str:
    return "".join(f"<p><b>{html.escape(line)}</b></p>" for line in warning_lines(notes))
