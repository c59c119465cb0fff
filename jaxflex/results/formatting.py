"""Numbers, intervals and tables as text and as HTML."""

import html
import math

from jaxflex._notes import warning_lines


def number(value: float, digits: int = 4) -> str:
    """A value to some significant digits, or a dash for NaN."""
    if math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}" if abs(rounded) < 1e5 else f"{value:.{digits}g}"


def interval_text(low: float, high: float) -> str:
    """An interval in words. An open end is given as NaN."""
    if math.isnan(low):
        return "unbounded" if math.isnan(high) else f"below {number(high)}"
    return f"above {number(low)}" if math.isnan(high) else f"{number(low)} to {number(high)}"


def drawn_unit(unit: str) -> tuple[float, str]:
    """The unit in which a quantity is printed, as its size in SI and its name. Lengths are printed in km."""
    return (1e3, "km") if unit == "m" else (1.0, unit)


def columns(table: list[tuple[str, ...]]) -> list[str]:
    """Rows of cells as aligned lines: names and units to the left, numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    aligners = [str.ljust, *[str.rjust] * (len(widths) - 2), str.ljust]

    def line(row: tuple[str, ...]) -> str:
        return "  ".join(align(cell, width) for align, cell, width in zip(aligners, row, widths, strict=True)).rstrip()

    return [line(row) for row in table]


def html_table(headings: tuple[str, ...], table: list[tuple[str, ...]]) -> str:
    """Rows of cells as an HTML table, with their text escaped."""

    def line(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in table)
    return f"<table><thead>{line(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def html_warnings(notes: tuple[str, ...]) -> str:
    """The warnings among some notes, as bold HTML paragraphs."""
    return "".join(f"<p><b>{html.escape(line)}</b></p>" for line in warning_lines(notes))
