"""A one-page summary figure of a fit."""

import textwrap
from typing import Any

import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from jaxflex._notes import MARK
from jaxflex.domains.sphere.cap import SphericalCap
from jaxflex.domains.sphere.checks import within_cap
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.plot import checks, panels, style
from jaxflex.prepare.margins import LEFT_OUT
from jaxflex.results import formatting, report
from jaxflex.results.result import Result, findings_of, fit_of

ROW_HEIGHT = 3.3
"""The height of a row of panels, in inches."""
LINE_HEIGHT = 0.175
"""The height of a line of text, in inches."""


def summary(result: Result, *, title: str = "") -> Figure:
    """The estimates, status and goodness of fit, with the grids, the profile, the spectra and the residuals.

    The profile is that of Te, or of the first free parameter where Te was not fitted. A flexible fit shows its
    posterior and its priors too. A fit to a single field has no residuals and no test.
    `title` is drawn as it is written.

    Examples:
        >>> figure = jf.plot.summary(result, title="A simulated plate")
    """
    checks.check_result(result)
    fit = fit_of(result)
    estimates = formatting.columns([report.HEADINGS, *report.rows(result)])
    remarks = _remarks(result)
    heading = textwrap.wrap(title, 120)
    # The status and a gap stand above the remarks.
    text_lines = max(len(estimates), len(remarks) + 2)
    heights = [0.2 + 0.3 * len(heading) + LINE_HEIGHT * text_lines]
    heights += [ROW_HEIGHT] * (3 if fit.paired else 1)
    figure = style.blank(15, sum(heights))
    header, *rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    if heading:
        header.suptitle("\n".join(heading), fontsize=14, **style.VERBATIM)
    _write(header, result, estimates, remarks)

    first, second, *profile = rows[0].subplots(1, 4)
    name = "Topography" if fit.paired else "Field"
    _draw_field(first, fit, 0, name, "m", style.TOPOGRAPHY_COLORS)
    if any(note.startswith(LEFT_OUT) for note in result.notes):
        first.set_title("Topography; the grey is left out", fontsize=11)
    checks.draw_profile(profile, result, "te" if "te" in result.free else result.free[0])
    if not fit.paired:
        checks.draw_spectra([second], result)
        return figure
    name = checks.gravity_name(result)
    unit = style.gravity_unit(result.gravity_kind)
    _draw_field(second, fit, 1, name, unit, style.GRAVITY_COLORS)
    checks.draw_spectra(rows[1].subplots(1, 4), result)
    checks.draw_residuals(rows[2].subplots(1, 3), result)
    return figure


def _draw_field(axes: Axes, fit: LikelihoodFit, index: int, name: str, unit: str, colors: str) -> None:
    domain = fit.problem.domain
    if not isinstance(domain, SphericalCap):
        panels.field(axes, fit.fields[index], fit.y, fit.x, name, unit, colors)
        return
    coefficients = np.asarray(domain.levelled(jnp.reshape(fit.fields[index], (1, *domain.shape))))
    (field,) = within_cap(coefficients, np.asarray(domain.center), float(domain.cap))
    panels.cells(axes, field.lon, field.lat, field, unit, cmap=colors)
    style.tidy(axes, xlabel="Longitude (°)", ylabel="Latitude (°)", title=f"{name}, from degree 3")


def _remarks(result: Result) -> list[str]:
    """The lines of text to the right of the estimates."""
    fit = fit_of(result)
    assumed = report.assumptions(fit) if fit.paired else {"window": fit.problem.domain.place(fit.y, fit.x)}
    paragraphs = [
        *(findings_of(result) if fit.paired else [result.message]),
        "",
        *(f"{name}: {text}" for name, text in assumed.items()),
        *report.prior_lines(result),
        *(f"note: {note}" for note in result.notes if not (fit.paired and note.startswith(MARK))),
    ]
    return [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, 105) or [""]]


def _write(area: SubFigure, result: Result, estimates: list[str], remarks: list[str]) -> None:
    """The table of estimates on the left, and the status above the remarks on the right."""
    axes = area.subplots()
    axes.set_axis_off()
    common: dict[str, Any] = {"va": "top", "fontsize": 9.5, "linespacing": 1.3, "in_layout": False, **style.VERBATIM}
    axes.text(0.01, 1, "\n".join(estimates), family="monospace", **common)
    heading = report.headline(result) if fit_of(result).paired else result.status.name
    colour = style.BLUE if result.status == Status.CONVERGED else style.RED
    axes.text(0.48, 1, heading, color=colour, weight="bold", **common)
    axes.annotate("\n".join(remarks), (0.48, 1), (0, -20), textcoords="offset points", **common)
