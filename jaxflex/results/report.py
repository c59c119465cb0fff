"""A result in words: the short report that it prints, and its full table.

This module is a part of `Result`, and reads its private fields.
"""

import html
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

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
    0.34: ("ordinary", "It is within the range of the real loads on which the interval was calibrated."),
    0.54: ("large", "It exceeds that of nine in ten of the plates on which the interval was calibrated."),
    math.inf: ("severe", "It is beyond the plates on which the interval was calibrated, so that may be too narrow."),
}
"""Grades of misfit, by the greatest excess of chi-squared per coefficient.

The limits are the 90th and 99th percentiles of that excess on plates under real loads.
"""
FAVOURED = 0.75
"""The probability from which the data are said to favour erosion, or its absence: odds of three to one."""
PEAK_SEPARATION = 0.7
"""Two peaks of a posterior are separate if the density between them falls below this fraction of the lower one."""
MIN_PEAK_PROBABILITY = 0.05
"""Peaks with less probability than this are not reported."""
MAX_LIMITS = 2
"""How many limitations stand directly below the estimate, beside any warnings."""
MANTLE = {
    "unknown": "supports an unknown part of the relief, which widens the interval",
    "none": "supports none of the relief",
    None: "supports the relief as its parameters state",
}
EROSION = {
    "none": "none: the deflection by buried loads shows in full in the topography",
    "unknown": "unknown: the posterior is averaged over erosion models, with a prior of 50% on no erosion",
}
MORE = "For every parameter, the priors and the preparation of the grids, see result.details() or --details."
LOADS = {
    "flexible": "any smooth spectra; their depth, their correlation and errors in the crust widen the interval",
    "matern": "Matern spectra; the interval holds only if that is true, and the crust is as stated",
}
PARAMETER_NAMES = {
    "te": "Te",
    "load_depth": "the depth of the buried load",
    "load_correlation": "the correlation between the loads",
    "load_power_ratio": "the power ratio of the buried to the surface load",
    "load_ratio_slope": "the spectral slope of the load ratio",
    "load_density": "the density of the surface load",
    "unexpressed_load_ratio": "the power of buried loads that leave no topography",
    "moho_depth": "the depth of the Moho",
    "crust_density": "the density of the crust",
    "sediment_error": "the error of the sediment map",
    "gravity_noise": "the noise in the gravity",
    "gravity_error_scale": "the scale of the gravity errors",
}
"""Parameters in words. Any other is called by its keyword."""
MARGIN_NOTE = "left out "
"""How the note on an excluded continental margin begins, in stored results too."""
HEADINGS = ("parameter", "estimate", "stderr", "95% interval", "unit")


class Findings(NamedTuple):
    """The paragraphs of a printed result.

    Attributes:
        limits: any warnings, and then the one or two things that most limit the estimate.
        others: the remaining findings.
    """

    limits: list[str]
    others: list[str]


def closed_ends(result: "Result", name: str) -> tuple[float, float]:
    """A parameter's 95% interval, with NaN for an open end."""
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
    """The first line of a printed result: Te with its interval, or the bound that the data set on it."""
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


def te_text(found: Mapping[str, Any], name: str = "te") -> str:
    """An estimate of Te in words, from the keys NAME, NAME_low and NAME_high in m. An open end is NaN."""
    te, low, high = (found[name + end] for end in ("", "_low", "_high"))
    if math.isnan(low):
        return "unresolved" if math.isnan(high) else f"below {_km(high)} km"
    return f"above {_km(low)} km" if math.isnan(high) else f"{_km(te)} km ({_km(low)} to {_km(high)})"


def misfit_text(test: Test | None, fit: LikelihoodFit) -> tuple[str, bool]:
    """Whether the model fits, in words, and whether the misfit puts the interval in question.

    A p-value falls as the number of coefficients grows, so a misfit is graded by its size.
    """
    if test is None or math.isnan(test.p_value):
        return "This result holds no test of whether the model fits: see goodness_of_fit().", False
    if test.p_value >= REJECTED:
        return f"The model fits the data (p = {test.p_value:.2g}).", False
    if not fit.problem.question.load_model.is_calibrated:
        advice = "The interval is likely too narrow: try the flexible load model."
        return f"The model does not fit the data in detail (p = {test.p_value:.2g}). {advice}", True
    size = (test.statistic - test.degrees_of_freedom) / fit.problem.band.weight.sum()
    grade, meaning = next(words for limit, words in MISFITS.items() if size <= limit)
    return f"The misfit is {grade} ({size:.2f} per coefficient, p = {test.p_value:.2g}). {meaning}", grade != "ordinary"


def _erosion_text(found: Mapping[str, float], assumed: Any) -> tuple[str, bool]:
    """Te with and without erosion, and whether the data leave erosion plausible although the fit assumed none."""
    if math.isnan(probability := found["erosion_probability"]):
        return "The refit that allows for erosion failed.", False
    favoured = "eroded" if probability > 0.5 else "uneroded"
    is_clear = max(probability, 1 - probability) >= FAVOURED
    evidence = f"favour {favoured} ground" if is_clear else "cannot tell whether the ground is eroded"
    evidence = f"The data {evidence} (probability of erosion {min(max(probability, 0.01), 0.99):.0%})."
    fresh, eroded = te_text(found, "te_fresh"), te_text(found, "te_eroded")
    if_eroded = f"If erosion has removed the topography of buried loads, Te is {eroded}."
    if str(assumed) == "none":
        return f"The estimate assumes no erosion. {if_eroded} {evidence}", probability > 1 - FAVOURED
    averaged = " The estimate averages over both." * (str(assumed) == "unknown")
    return f"Without erosion, Te is {fresh}. {if_eroded} {evidence}{averaged}", False


def _sides_text(found: Mapping[str, Any]) -> list[str]:
    return [
        f"The estimate depends strongly on the {side}ern third of the window: without it, Te is {te_text(each)}. "
        'Te may vary here, so map it with method="field".'
        for side, each in found.items()
        if each["decides"]
    ]


def peaks_of(posterior: Mapping[str, list[float]]) -> list[tuple[float, float]]:
    """The Te in m and the probability of each separate peak of a posterior."""
    te, density = np.array(posterior["te"]), np.array(posterior["density"])
    below = np.r_[0, np.cumsum(np.diff(np.log(te)) * (density[1:] + density[:-1]) / 2)]
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    is_dip = density < PEAK_SEPARATION * lower_peak
    # Each run of values outside the dips holds one peak, which owns the weight as far as the middle of each dip.
    runs = np.flatnonzero(np.diff(np.r_[True, is_dip, True].astype(int))).reshape(-1, 2)
    divides = [0, *((runs[:-1, 1] + runs[1:, 0]) // 2), len(te) - 1]
    shares = np.diff(below[divides]) / below[-1]
    tops = [te[start + density[start:end].argmax()] for start, end in runs]
    return [(top, share) for top, share in zip(tops, shares, strict=True) if share >= MIN_PEAK_PROBABILITY]


def _peaks_text(result: "Result") -> list[str]:
    peaks = peaks_of(result._posterior) if result._posterior else []
    if len(peaks) < 2:
        return []
    named = [f"near {_km(te)} km (probability {share:.0%})" for te, share in peaks]
    return [f"The posterior of Te has separate peaks: {', '.join(named[:-1])} and {named[-1]}."]


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _mantle_text(result: "Result") -> list[str]:
    if math.isnan(share := result.estimate.get("mantle_share", math.nan)):
        return []
    low, high = result.interval("mantle_share")
    longest = 2 * math.pi / float(result._fit.problem.band.least_wavenumber())
    interval = "" if high < 0.01 else f" (95%: {_percent(low)} to {_percent(high)})"
    return [
        f"The mantle holds up {_percent(share)}{interval} of the relief's power at wavelengths of "
        f"{longest / 2e3:.0f} to {longest / 1e3:.0f} km."
    ]


def _priors_text(result: "Result", unconstrained: Mapping[str, Any]) -> list[tuple[str, bool]]:
    """Each prior or bounds that the user gave, and whether the refit without them conflicts with them."""
    paragraphs = []
    for name, ranges in result._fit.problem.selection.stated_ranges().items():
        scale, unit = drawn_unit(result._units.get(name, ""))

        def span(ends: Any, scale: float = scale, unit: str = unit) -> str:
            return f"{interval_text(*(float(f'{end / scale:.3g}') for end in ends))} {unit}".rstrip()

        given = " and ".join(f"{'a ' * (kind == 'prior')}{kind} of {span(ends)}" for kind, ends in ranges.items())
        found = unconstrained.get(name, {})
        text = f"You gave {name} {given}."
        if conflicts := bool(found.get("conflicts")):
            text += f" The data conflict with that: alone, they give {span((found['low'], found['high']))}."
        paragraphs.append((text, conflicts))
    return paragraphs


def findings(result: "Result", test: Test | None, refits: Any) -> Findings:
    """The paragraphs below the headline. They are listed here from the most serious to the least."""
    warnings = warning_lines(result.notes)
    serious = [result.message] if result.status != Status.CONVERGED or warnings else []
    serious += _sides_text(refits.get("sides", {})) + _peaks_text(result)
    # Each paragraph comes with whether it limits this estimate.
    ranked = [(text, True) for text in serious]
    ranked += _priors_text(result, refits.get("stated", {}))
    ranked += [(note, True) for note in result.notes if note == NO_SEDIMENTS]
    ranked += [(text, False) for text in _mantle_text(result)]
    if "erosion" in refits:
        ranked.append(_erosion_text(refits["erosion"], result._fit.problem.erosion))
    if result.status != Status.FAILED:
        ranked.append(misfit_text(test, result._fit))
    ranked += [(text, True) for text in largest_uncertainty(result)]
    limits = [text for text, is_limit in ranked if is_limit][:MAX_LIMITS]
    return Findings(warnings + limits, [text for text, _ in ranked if text not in limits])


def assumptions(fit: LikelihoodFit) -> dict[str, str]:
    """What a fit assumed, in words, by subject."""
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


def _assumption_rows(result: "Result") -> list[tuple[str, ...]]:
    """The table of assumptions. Of the steps of preparation it has only the margin, which changes the area fitted."""
    assumed: list[tuple[str, ...]] = list(assumptions(result._fit).items())
    assumed += [("margin", note) for note in result.notes if note.startswith(MARGIN_NOTE)]
    if "sediment_error" in result.free:
        assumed.append(("sediments", "their map has errors of unknown size, which widen the interval"))
    if held := [
        f"{name} = {value} {unit}".rstrip() for name, value, error, _, unit in rows(result) if name in result.fixed
    ]:
        assumed.append(("fixed", ", ".join(held)))
    return assumed


def as_text(result: "Result", found: Findings) -> str:
    """The printed result: the estimate with its main limitations, the other findings, and the assumptions."""
    limits, others = (
        [text if text.startswith("WARNING") else textwrap.fill(text, 110) for text in part] for part in found
    )
    table = [f"{name:<13}{text}" for name, text in _assumption_rows(result)]
    blocks = [headline(result), *limits], others, table, [MORE]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def as_html(result: "Result", found: Findings) -> str:
    """The same for a notebook, with `details` folded away below it."""
    return "".join(
        [
            f"<p><b>{html.escape(headline(result))}</b></p>",
            *(f"<p>{html.escape(paragraph)}</p>" for paragraph in found.limits + found.others),
            html_table(("", "assumed"), _assumption_rows(result)),
            "<details><summary>Every parameter, the priors and the preparation of the grids</summary>",
            f"<pre>{html.escape(details(result))}</pre></details>",
        ]
    )


# The full table


def message(result: "Result") -> str:
    """What was found and what would help. A warning takes the place of advice, which assumes sound input."""
    finding, advice = _finding_and_advice(result)
    if warnings := warnings_in(result.notes):
        advice = f"But the input may be wrong: see the warning{'s' if len(warnings) > 1 else ''} first."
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
    depends = "The {} limit depends on the assumptions and priors as well as on the data."
    at_lower, at_upper = _ends_at_bounds(result)
    if not (math.isnan(low) or at_lower):
        upper = "Your bound, and not the data, sets the upper limit of Te" if at_upper else "Te has no upper limit"
        return f"{upper}. {depends.format('lower')}", f"What would help: {wider}, {fixing}."
    if not (math.isnan(high) or at_upper):
        lower = "Your bound, and not the data, sets the lower limit of Te" if at_lower else "Te has no lower limit"
        return f"{lower}. {depends.format('upper')}", f"What would help: {finer}, {fixing}."
    both = wider if wider == finer else f"{wider}, {finer}"
    yours = ", so the interval ends at the bounds that you gave" * (at_lower and at_upper)
    return f"The data do not bound Te on either side{yours}.", f"What would help: {both}, {fixing}."


def rows(result: "Result") -> list[tuple[str, ...]]:
    """The table of parameters as text, in the columns of `HEADINGS`."""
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


def largest_uncertainty(result: "Result") -> list[str]:
    """One sentence, or none, on the parameter that widens the interval of Te most among those that a user can fix."""
    return [
        f"Of the parameters that you could supply, {PARAMETER_NAMES.get(name, name)} adds most to the uncertainty. "
        f"Knowing it would narrow the interval by {share:.0%}: give {name} in fix or priors."
        for name, share in result._unknowns.get("costs", {}).items()
        if name in result.free
    ][:1]


def prior_lines(result: "Result") -> list[str]:
    """The range of each prior, and the widening of the interval, in words."""
    ranges = []
    for name, prior in result._unknowns.get("priors", {}).items():
        scale, unit = drawn_unit(result._units[name])
        low, high = (number(float(f"{end / scale:.3g}")) for end in prior["range"])
        ranges.append(f"{name} {low} to {high} {'x ' + prior['times'] if prior['times'] else unit}".rstrip())
    lines = textwrap.wrap(f"priors (95%): {'; '.join(ranges)}", 100, subsequent_indent="  ") if ranges else []
    if "widening" in result._unknowns:
        lines.append(f"flexible loads; variance widened by {result._unknowns['widening']:g} as they are not stationary")
    return lines


def _footer(result: "Result") -> list[str]:
    likelihood = "" if math.isnan(result.log_likelihood) else f"; log-likelihood {result.log_likelihood:.2f}"
    *lines, last = result._fit.problem.lines()
    notes = [f"note: {note}" for note in result.notes if not note.startswith(MARK)]
    return [*lines, last + likelihood, *prior_lines(result), *largest_uncertainty(result), *notes]


def details(result: "Result") -> str:
    """The text of `Result.details`."""
    heading = textwrap.fill(f"{result.status.name}: {result.message}", 100)
    table = columns([HEADINGS, *rows(result)])
    return "\n".join([heading, *warning_lines(result.notes), "", *table, "", *_footer(result)])
