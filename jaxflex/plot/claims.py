"""The figures of a claim about a map, and of a lithosphere's strength."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxflex._errors import InputError
from jaxflex.physics.strength import Strength
from jaxflex.plot import style
from jaxflex.results.claim import Claim, HeatFlow

TE = style.label("te", "km")


def claim(found: Claim) -> Figure:
    """Plot a result of `jaxflex.claims`: the draws of a mean or ratio, a profile, or the means of regions or bins.

    Examples:
        With the `te_map` of the example of `jaxflex.map`:

        >>> figure = jf.plot.claim(jf.claims.mean(te_map, (0, 600e3, 0, 1200e3)))
    """
    if not isinstance(found, Claim):
        raise InputError(f"this draws what jaxflex.claims returns, not a {type(found).__name__}")
    figure = style.blank(8, 4.8, textwrap.fill(str(found).splitlines()[0], 90), fontsize=11)
    te, low, high = (found.table[name].values / 1e3 for name in ("te", "te_low", "te_high"))
    if found.kind == "profile":
        axes, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        distance = found.table["distance"].values / 1e3
        axes.fill_between(distance, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label="95% at each place")
        axes.plot(distance, te, color=style.BLUE, label="median")
        if "topography" in found.table:
            below.fill_between(distance, found.table["topography"].values / 1e3, color="#8c7355", linewidth=0)
        style.tidy(below, xlabel="Distance (km)", ylabel="Height (km)", xlim=distance[[0, -1]])
        style.legend(axes)
    elif found.kind == "table":
        shown = np.flatnonzero(np.isfinite(te))
        figure.set_figheight(np.clip(1.5 + 0.22 * len(shown), 3, 40))
        axes = figure.subplots()
        rows = -np.arange(len(shown))
        axes.errorbar(
            te[shown], rows, xerr=np.array([te - low, high - te])[:, shown], fmt="o", color=style.BLUE, capsize=3
        )
        axes.set_yticks(rows, [name[:40] for name in found.table["region"].values[shown]], **style.VERBATIM)
        style.tidy(axes, xlabel=TE, xscale="log", ylim=(0.5 - len(shown), 0.5))
        style.plain_ticks(axes.xaxis)
        return figure
    elif found.kind == "against":
        axes = figure.subplots()
        other = found.table["other"]
        axes.errorbar(other.values, te, [te - low, high - te], fmt="o-", color=style.BLUE, capsize=3)
        unit = f" ({other.attrs['units']})" if other.attrs.get("units") else ""
        axes.set_xlabel(f"{other.attrs.get('long_name', 'Other grid')}{unit}", **style.VERBATIM)
    else:
        _draw_draws(figure.subplots(), found)
        return figure
    style.tidy(axes, ylabel=TE, yscale="log")
    style.plain_ticks(axes.yaxis)
    return figure


def _draw_draws(axes: Axes, found: Claim) -> None:
    scale = 1e3 if found.kind == "mean" else 1.0
    ends = np.array([0.99 * found.draws.min(), 1.01 * found.draws.max()]) / scale
    axes.hist(found.draws / scale, 20, range=(ends[0], ends[1]), color=style.BLUE, alpha=0.75)
    axes.axvspan(*np.divide(found.interval, scale), color=style.GREY, zorder=0, label="95%")
    axes.axvline(found.estimate / scale, color=style.INK, label="median")
    if found.kind == "ratio":
        axes.axvline(1, color=style.RED, linestyle="--", label="equal strength")
    style.tidy(axes, xlabel=TE if found.kind == "mean" else "Mean $T_e$, first over second", ylabel="Draws")
    style.legend(axes)


def strength(found: Strength | HeatFlow) -> Figure:
    """Plot the yield strength envelope and the bending stress against depth, beside the geotherm.

    Args:
        found: what `jaxflex.strength` gives for one heat flow, or `jaxflex.heat_flow` for a result.

    Examples:
        >>> figure = jf.plot.strength(jf.strength(0.06, curvature=1e-7))
    """
    envelope = found.strength if isinstance(found, HeatFlow) else found
    if not isinstance(envelope, Strength) or np.ndim(envelope.te):
        raise InputError("this draws the strength under one heat flow that a geotherm fits")
    figure = style.blank(9, 5)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    depth = np.asarray(envelope.depth) / 1e3
    for layer in np.split(np.arange(depth.size), 2):
        if np.ptp(depth[layer]) > 0:
            tension, compression, stress = (np.asarray(each)[layer] / 1e6 for each in envelope[-3:])
            is_first = not left.collections
            left.fill_betweenx(depth[layer], compression, tension, color=style.GREY, label="strength" * is_first)
            left.fill_betweenx(depth[layer], stress, color=style.BLUE, alpha=0.7, label="bending stress" * is_first)
    base = float(envelope.mechanical_thickness) / 1e3
    right.plot(np.asarray(envelope.temperature)[depth <= base], depth[depth <= base], color=style.RED)
    for axes in (left, right):
        axes.axhline(base, color=style.INK, linestyle=":", label=f"mechanical thickness, {base:.0f} km")
    title = f"$T_e$ = {float(envelope.te) / 1e3:.0f} km"
    if envelope.is_decoupled:
        title += ", with crust and mantle decoupled"
    left.set(xlabel="Stress (MPa; tension is positive)", ylabel="Depth (km)", ylim=(1.25 * base, 0))
    style.tidy(left, title=title)
    style.tidy(right, xlabel="Temperature (K)", title="Geotherm")
    style.legend(left, loc="lower left", ncols=3, fontsize=8)
    return figure
