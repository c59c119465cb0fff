"""A result in words: the short report that it prints, and its full table.

This module is a part of `Result`, and reads its private fields.
"""

import html
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflex._notes import MARK, NO_SEDIMENTS, warning_lines, warnings_in
from jaxflex.inference.estimates import closed
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.results.formatting import columns, drawn_unit, html_table, interval_text, number

if TYPE_CHECKING:
    from jaxflex.results.result import Result

REJECTED = 0.05
"""The p-value below which a model counts as not fitting."""
MISFITS = {
    0.34: ("ordinary", "real loads have a grain, and the interval holds on plates that misfit as much"),
    0.54: ("large", "more than on nine in ten of the plates on which the interval was calibrated"),
    math.inf: ("severe", "beyond the plates on which the interval was calibrated, so it may not hold"),
}
"""By chi-squared's excess for each coefficient. The limits are its 90th and 99th percentiles under real loads."""
FAVOURED = 0.75
"""The probability from which the data are said to favour a reading: odds of three to one."""
DIP = 0.7
LEAST_PEAK = 0.05
"""The least probability of a peak that is named."""
MANTLE = {
    "unknown": "its support of the relief is unknown, and widens the interval",
    "none": "gives no support: the plate or a root holds up all relief",
    None: "gives the support that its parameters state",
}
EROSION = {
    "none": "none: each buried load's bend shows in full as topography",
    "unknown": "unknown: the posterior is summed over histories, with even odds on fresh ground",
}
MORE = "Every parameter and prior: result.details(), or --details."
LOADS = {
    "flexible": "of any smooth spectrum; their depth, their correlation and errors in the crust widen the interval",
    "matern": "with Matern spectra; the interval holds only if they are such, and the crust is as stated",
}


HEADINGS = ("parameter", "estimate", "stderr", "95% interval", "unit")
RESTS = "the assumptions and priors, as well as the data, set its"


def closed_ends(result: "Result", name: str) -> tuple[float, float]:
    """An interval with NaN for an open end."""
    low, high = closed(result.stderr[name], *result.interval(name))
    return float(low), float(high)


def _ends_at_bounds(result: "Result") -> tuple[bool, bool]:
    """Whether the lower and the upper end of the interval of Te are bounds that the user gave."""
    lower, upper = result._fit.problem.selection.bounds.get("te", (math.nan, math.nan))
    low, high = closed_ends(result, "te")
    return bool(low == lower), bool(high == upper)


def _km(metres: float, digits: int = 2) -> str:
    """Whole km from 10 up, and two figures below."""
    km = metres / 1e3
    return f"{km:.0f}" if km >= 10 ** (digits - 1) else f"{km:.{digits}g}"


def headline(result: "Result") -> str:
    if result.status == Status.FAILED:
        return "The fit failed, so there is no estimate of Te."
    if "te" not in result.free:
        return f"Te was fixed at {_km(result.estimate['te'])} km."
    low, high = closed_ends(result, "te")
    at_lower, at_upper = _ends_at_bounds(result)
    basis = "your bound" if at_lower or at_upper else "95%"
    if math.isnan(low) and math.isnan(high):
        return "Te is unresolved"
    if math.isnan(low):
        return f"Te is below {_km(high)} km ({basis}), and otherwise unresolved"
    if math.isnan(high):
        return f"Te is above {_km(low)} km ({basis}), and otherwise unresolved"
    digits = 2 if high > 1.2 * low else 3
    ends = f"{'your bound of ' * at_lower}{_km(low, digits)} to {'your bound of ' * at_upper}{_km(high, digits)}"
    return f"Te = {_km(result.estimate['te'], digits)} km (95%: {ends})"


def reading(found: Mapping[str, Any], name: str = "te") -> str:
    """An estimate of Te in words. Its open ends are NaN."""
    te, low, high = (found[name + end] for end in ("", "_low", "_high"))
    if math.isnan(low):
        return "unresolved" if math.isnan(high) else f"below {_km(high)} km"
    return f"above {_km(low)} km" if math.isnan(high) else f"{_km(te)} km ({_km(low)} to {_km(high)})"


def verdict(test: Test | None, fit: LikelihoodFit) -> str:
    """Whether the model fits. A p-value falls with the number of coefficients, so a misfit is graded by its size."""
    if test is None or math.isnan(test.p_value):
        return "Whether the model fits is not known here: see goodness_of_fit()."
    if test.p_value >= REJECTED:
        return f"The model fits the data (p = {test.p_value:.2g})."
    if not fit.problem.question.load_model.is_calibrated:
        return (
            f"The model does not fit the data in detail (p = {test.p_value:.2g}). "
            "The interval is likely too narrow: try the flexible load model."
        )
    size = (test.statistic - test.degrees_of_freedom) / fit.problem.band.weight.sum()
    grade, meaning = next(words for limit, words in MISFITS.items() if size <= limit)
    return f"The misfit is {grade} ({size:.2f} per coefficient, p = {test.p_value:.2g}): {meaning}."


def _on_erosion(found: Mapping[str, float], assumed: Any) -> str:
    if math.isnan(probability := found["erosion_probability"]):
        return "No fit was found that allows for erosion."
    favoured = "eroded" if probability > 0.5 else "fresh"
    surest = max(probability, 1 - probability)
    evidence = f"favour {favoured} ground" if surest >= FAVOURED else "cannot tell which"
    used = "both" if isinstance(assumed, str) and assumed == "unknown" else "the first" if assumed == "none" else None
    return (
        f"If the ground is fresh, Te is {reading(found, 'te_fresh')}. If erosion has removed the topography of buried "
        f"loads, it is {reading(found, 'te_eroded')}. The data {evidence} (probability of erosion "
        f"{min(max(probability, 0.01), 0.99):.0%}). " + (f"The estimate above takes {used}." if used else "")
    ).strip()


def _on_sides(found: Mapping[str, Any]) -> list[str]:
    return [
        f"The {side}ern third of the window decides this answer: without it Te is {reading(each)}. "
        'Te may vary here: map it with method="field".'
        for side, each in found.items()
        if each["decides"]
    ]


def peaks_of(posterior: Mapping[str, list[float]]) -> list[tuple[float, float]]:
    """The Te and the probability of each separate peak of a posterior.

    Two peaks are separate if the density between them falls to under `DIP` of the lower one.
    """
    te, density = np.array(posterior["te"]), np.array(posterior["density"])
    below = np.r_[0, np.cumsum(np.diff(np.log(te)) * (density[1:] + density[:-1]) / 2)]
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    is_dip = density < DIP * lower_peak
    # Each run of values outside the dips holds one peak, which owns the weight as far as the middle of each dip.
    runs = np.flatnonzero(np.diff(np.r_[True, is_dip, True].astype(int))).reshape(-1, 2)
    divides = [0, *((runs[:-1, 1] + runs[1:, 0]) // 2), len(te) - 1]
    shares = np.diff(below[divides]) / below[-1]
    tops = [te[start + density[start:end].argmax()] for start, end in runs]
    return [(top, share) for top, share in zip(tops, shares, strict=True) if share >= LEAST_PEAK]


def _on_peaks(result: "Result") -> list[str]:
    peaks = peaks_of(result._posterior) if result._posterior else []
    if len(peaks) < 2:
        return []
    named = [f"near {_km(te)} km (probability {share:.0%})" for te, share in peaks]
    return [f"The posterior of Te has separate peaks: {', '.join(named[:-1])} and {named[-1]}."]


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _on_mantle(result: "Result") -> list[str]:
    if math.isnan(share := result.estimate.get("mantle_share", math.nan)):
        return []
    low, high = result.interval("mantle_share")
    longest = 2 * math.pi / float(result._fit.problem.band.least_wavenumber())
    interval = "" if high < 0.01 else f" (95%: {_percent(low)} to {_percent(high)})"
    return [
        f"The mantle holds up {_percent(share)}{interval} of the relief's power at wavelengths of "
        f"{longest / 2e3:.0f} to {longest / 1e3:.0f} km."
    ]


def _on_stated(result: "Result", alone: Mapping[str, Any]) -> list[str]:
    """The user's priors and bounds, and any conflict with what the data say without them."""
    paragraphs = []
    for name, ranges in result._fit.problem.selection.stated_ranges().items():
        scale, unit = drawn_unit(result._units.get(name, ""))

        def span(ends: Any, scale: float = scale, unit: str = unit) -> str:
            return f"{interval_text(*(float(f'{end / scale:.3g}') for end in ends))} {unit}".rstrip()

        given = " and ".join(f"{'a ' * (kind == 'prior')}{kind} of {span(ends)}" for kind, ends in ranges.items())
        found = alone.get(name, {})
        paragraphs.append(f"You gave {name} {given}.")
        if found.get("conflicts"):
            paragraphs[-1] += f" The data conflict with that: alone, they give {span((found['low'], found['high']))}."
    return paragraphs


def findings(result: "Result", test: Test | None, refits: Any) -> list[str]:
    """The paragraphs below the headline."""
    paragraphs = warning_lines(result.notes)
    if result.status != Status.CONVERGED or paragraphs:
        paragraphs.append(result.message)
    paragraphs += [note for note in result.notes if note == NO_SEDIMENTS]
    paragraphs += _on_peaks(result)
    paragraphs += _on_stated(result, refits.get("stated", {}))
    paragraphs += _on_mantle(result)
    paragraphs += _on_sides(refits.get("sides", {}))
    if "erosion" in refits:
        paragraphs.append(_on_erosion(refits["erosion"], result._fit.problem.erosion))
    if result.status != Status.FAILED:
        paragraphs.append(verdict(test, result._fit))
    return paragraphs + [f"{line[0].upper()}{line[1:]}." for line in costliest(result)]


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
        "mantle": MANTLE[problem.mantle_support],
        "erosion": EROSION.get(str(problem.erosion))
        or f"{problem.erosion:.0%} of the buried loads' topography is gone",
    }


def _rows(result: "Result") -> list[tuple[str, ...]]:
    """What was assumed, and each step that was taken."""
    assumed: list[tuple[str, ...]] = list(assumptions(result._fit).items())
    if "sediment_error" in result.free:
        assumed.append(("sediments", "their map has errors of unknown size, which widen the interval"))
    if held := [
        f"{name} = {value} {unit}".rstrip() for name, value, error, _, unit in rows(result) if name in result.fixed
    ]:
        assumed.append(("fixed", ", ".join(held)))
    return assumed + [("note", note) for note in result.notes if not note.startswith(MARK) and note != NO_SEDIMENTS]


def as_text(result: "Result", paragraphs: list[str]) -> str:
    assumed = _rows(result)
    wrapped = [each if each.startswith("WARNING") else textwrap.fill(each, 110) for each in paragraphs]
    return "\n".join([headline(result), *wrapped, "", *(f"{name:<13}{text}" for name, text in assumed), "", MORE])


def as_html(result: "Result", paragraphs: list[str]) -> str:
    return "".join(
        [
            f"<p><b>{html.escape(headline(result))}</b></p>",
            *(f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs),
            html_table(("", "assumed"), _rows(result)),
            f"<details><summary>Every parameter and prior</summary><pre>{html.escape(details(result))}</pre></details>",
        ]
    )


# The full table


def message(result: "Result") -> str:
    """What was found and what would help. A warning takes the place of advice, which assumes sound input."""
    finding, advice = _finding_and_advice(result)
    if doubts := warnings_in(result.notes):
        advice = f"But the input is in doubt: see the warning{'s' if len(doubts) > 1 else ''} first."
    return f"{finding} {advice}".rstrip()


def _finding_and_advice(result: "Result") -> tuple[str, str]:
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
    low, high = (end / 1e3 for end in closed_ends(result, "te"))
    wider = "a larger window"
    finer = "shorter wavelengths (a smaller min_wavelength, or a finer grid)"
    fixing = "or fixing load_correlation or load_ratio_slope if they are known"
    if costs := result._unknowns.get("costs"):
        knowable = [name for name in costs if name in result.free]
        fixing = f"or fixing {' or '.join(knowable[:2])} if known" if knowable else "or narrower priors"
    if "te" in result._fit.problem.selection.bounds:
        fixing = f"wider bounds on Te, {fixing}"
    if "resolving_cap" in result._unknowns:
        wider = finer = "gravity that is resolved to a higher degree"
        if (cap := result._unknowns["resolving_cap"]) is not None:
            wider = finer = f"a cap of {cap:g} degrees, which resolves Te here but takes in other ground"
        else:
            fixing += ". A cap three times as wide does not resolve it"
    at_lower, at_upper = _ends_at_bounds(result)
    if not (math.isnan(low) or at_lower):
        upper = "Your bound, and not the data, sets the upper limit of Te" if at_upper else "Te has no upper limit"
        return f"{upper}, and {RESTS} lower one.", f"What would help: {wider}, {fixing}."
    if not (math.isnan(high) or at_upper):
        lower = "Your bound, and not the data, sets the lower limit of Te" if at_lower else "Te has no lower limit"
        return f"{lower}, and {RESTS} upper one.", f"What would help: {finer}, {fixing}."
    both = wider if wider == finer else f"{wider}, {finer}"
    yours = ", so the interval ends at the bounds that you gave" * (at_lower and at_upper)
    return f"The data do not bound Te on either side{yours}.", f"What would help: {both}, {fixing}."


def rows(result: "Result") -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = []
    for name in result._units:
        value = result.estimate[name]
        scale, unit = drawn_unit(result._units[name])
        error = result.stderr[name]
        if error == 0:
            spread = "fixed", ""
        elif math.isnan(value):
            spread = "-", "-"
        else:
            spread = number(error / scale, 2), interval_text(*(end / scale for end in closed_ends(result, name)))
        table.append((name, number(value / scale), *spread, unit))
    return table


def costliest(result: "Result") -> list[str]:
    """A line on the parameter that costs most, among those that a user can know and fix."""
    return [
        f"the costliest unknown is {name}: knowing it (fix, priors) would narrow the interval of Te by {share:.0%}"
        for name, share in result._unknowns.get("costs", {}).items()
        if name in result.free
    ][:1]


def unknown_lines(result: "Result") -> list[str]:
    """The priors, and the unknown that costs most, in words."""
    ranges = []
    for name, prior in result._unknowns.get("priors", {}).items():
        scale, unit = drawn_unit(result._units[name])
        low, high = (number(float(f"{end / scale:.3g}")) for end in prior["range"])
        ranges.append(f"{name} {low} to {high} {'x ' + prior['times'] if prior['times'] else unit}".rstrip())
    lines = textwrap.wrap(f"priors (95%): {'; '.join(ranges)}", 100, subsequent_indent="  ") if ranges else []
    lines += costliest(result)
    if "widening" in result._unknowns:
        lines.append(f"flexible loads; variance widened by {result._unknowns['widening']:g} as they are not stationary")
    return lines


def _footer(result: "Result") -> list[str]:
    likelihood = "" if math.isnan(result.log_likelihood) else f"; log-likelihood {result.log_likelihood:.2f}"
    *lines, last = result._fit.problem.lines()
    notes = [f"note: {note}" for note in result.notes if not note.startswith(MARK)]
    return [*lines, last + likelihood, *unknown_lines(result), *notes]


def details(result: "Result") -> str:
    heading = textwrap.fill(f"{result.status.name}: {result.message}", 100)
    table = columns([HEADINGS, *rows(result)])
    return "\n".join([heading, *warning_lines(result.notes), "", *table, "", *_footer(result)])
