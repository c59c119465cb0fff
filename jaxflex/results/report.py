"""A result as a person first reads it: Te, whether the model fits, and what was assumed."""

import html
import math
import textwrap

from jaxflex._notes import MARK, warning_lines
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.results import table
from jaxflex.results.summary import Summary

REJECTED = 0.05
"""The p-value below which a model counts as not fitting."""
MORE = "Every parameter and prior: result.details(), or --details."
LOADS = {
    "flexible": "of any smooth spectrum; their depth, their correlation and errors in the crust widen the interval",
    "matern": "with Matern spectra; the interval holds only if they are such, and the crust is as stated",
}


def _km(metres: float, digits: int = 2) -> str:
    """Whole km from 10 up, and two figures below."""
    km = metres / 1e3
    return f"{km:.0f}" if km >= 10 ** (digits - 1) else f"{km:.{digits}g}"


def headline(result: Summary) -> str:
    if result.status == Status.FAILED:
        return "The fit failed, so there is no estimate of Te."
    if "te" not in result.free:
        return f"Te was fixed at {_km(result.estimate['te'])} km."
    low, high = result.closed_ends("te")
    if math.isnan(low):
        return "Te is unresolved" if math.isnan(high) else f"Te is below {_km(high)} km (95%), and otherwise unresolved"
    if math.isnan(high):
        return f"Te is above {_km(low)} km (95%), and otherwise unresolved"
    digits = 2 if high > 1.2 * low else 3
    return f"Te = {_km(result.estimate['te'], digits)} km (95%: {_km(low, digits)} to {_km(high, digits)})"


def verdict(test: Test | None, load_model: str) -> str:
    """Whether the model fits, from the test of goodness of fit."""
    if test is None or math.isnan(test.p_value):
        return "Whether the model fits is not known here: see goodness_of_fit()."
    if test.p_value >= REJECTED:
        return f"The model fits the data (p = {test.p_value:.2g})."
    meaning = {
        "flexible": "That is usual on real ground, whose loads have a grain, and the interval was calibrated on such.",
        "matern": "The interval is likely too narrow: try the flexible load model.",
    }
    return f"The model does not fit the data in detail (p = {test.p_value:.2g}). {meaning[load_model]}"


def assumptions(fit: LikelihoodFit) -> dict[str, str]:
    """By subject, in words."""
    problem = fit.problem
    model = problem.model
    plate = model.plate_at(problem.selection.fixed)
    shortest, longest = problem.domain.band()
    fields = f"{model.gravity_kind} gravity in mGal, at a height of {model.observation_height / 1e3:g} km"
    water = f", under {plate.water_depth:.0f} m of water" if plate.water_depth else ""
    return {
        "window": problem.domain.place(fit.y, fit.x),
        "wavelengths": f"{shortest / 1e3:.0f} to {longest / 1e3:.0f} km",
        "data": f"topography in m, and {fields if model.sees_depth else 'Moho relief in m'}",
        "crust": f"{plate.crust_density:.0f} kg/m3 on a mantle of {plate.mantle_density:.0f}; "
        f"Moho at {plate.moho_depth / 1e3:.3g} km{water}",
        "plate": f"Young's modulus {plate.youngs_modulus / 1e9:g} GPa, Poisson's ratio {plate.poisson_ratio:g}, "
        f"surface gravity {plate.surface_gravity:.3g} m/s2",
        "loads": LOADS[problem.load_model],
    }


def _parts(
    result: Summary, message: str, fit: LikelihoodFit, test: Test | None
) -> tuple[list[str], list[tuple[str, ...]]]:
    """The paragraphs below the headline, and the rows of what was assumed."""
    paragraphs = warning_lines(result.notes)
    if result.status != Status.FAILED:
        paragraphs.append(verdict(test, fit.problem.load_model))
    if result.status != Status.CONVERGED or warning_lines(result.notes):
        paragraphs.append(message)
    paragraphs += [f"{line[0].upper()}{line[1:]}." for line in table.costliest(result)]
    rows: list[tuple[str, ...]] = list(assumptions(fit).items())
    if held := [
        f"{name} = {value} {unit}".rstrip()
        for name, value, error, _, unit in table.rows(result)
        if name in result.fixed
    ]:
        rows.append(("fixed", ", ".join(held)))
    return paragraphs, rows + [("note", note) for note in result.notes if not note.startswith(MARK)]


def as_text(result: Summary, message: str, fit: LikelihoodFit, test: Test | None) -> str:
    paragraphs, rows = _parts(result, message, fit, test)
    wrapped = [each if each.startswith("WARNING") else textwrap.fill(each, 110) for each in paragraphs]
    return "\n".join([headline(result), *wrapped, "", *(f"{name:<13}{text}" for name, text in rows), "", MORE])


def as_html(result: Summary, message: str, fit: LikelihoodFit, test: Test | None, details: str) -> str:
    paragraphs, rows = _parts(result, message, fit, test)
    return "".join(
        [
            f"<p><b>{html.escape(headline(result))}</b></p>",
            *(f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs),
            table.html_table(("", "assumed"), rows),
            f"<details><summary>Every parameter and prior</summary><pre>{html.escape(details)}</pre></details>",
        ]
    )
