"""How well a fit is determined, and how well its model describes the data."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.plot import style
from jaxflex.results import table
from jaxflex.results.result import Result

THRESHOLD = float(stats.chi2.ppf(0.95, 1))
RESIDUAL_LAW = stats.chi2(4, scale=0.5)


def check_result(result: Result) -> None:
    """Refuse anything but a fit that found a maximum."""
    if not isinstance(result, Result):
        raise InputError(f"this figure needs the result of one fit, not a {type(result).__name__}")
    if result.status == Status.FAILED:
        raise InputError("the fit failed, so there is nothing to draw")


def gravity_unit(result: Result) -> str:
    return "m" if result.gravity_kind == "moho-relief" else "mGal"


def gravity_name(result: Result) -> str:
    return "Moho relief" if result.gravity_kind == "moho-relief" else f"{result.gravity_kind.capitalize()} gravity"


def profile(result: Result, name: str = "te") -> Figure:
    """The profile likelihood of a free parameter, near its estimate and over the whole range searched.

    The 95% interval is shaded, and lies where the curve is below 3.84. An end that the data leave open is an
    arrow. A rival maximum is a second dip.
    """
    check_result(result)
    figure = style.blank(9, 3.8)
    draw_profile(figure.subplots(1, 2), result, name)
    return figure


def residuals(result: Result) -> Figure:
    """The quadratic residuals of a fit to two fields (Simons & Olhede 2013, Figure 5).

    Where the model holds, the histogram follows the curve, the quantiles follow the line, and the plane of
    wavevectors shows no pattern.
    """
    check_result(result)
    figure = style.blank(11.5, 3.7)
    draw_residuals(figure.subplots(1, 3), result)
    return figure


def spectra(result: Result) -> Figure:
    """Observed and fitted power, admittance and coherence; for a single field, its power alone.

    The points are to be compared with the solid line, which is blurred by the window as they are. The dashed
    line is the model itself, with its 95% band. A larger point averages more coefficients.
    """
    check_result(result)
    side = 2 if result._source.paired else 1
    figure = style.blank(4.8 * side, 3.5 * side)
    draw_spectra(list(figure.subplots(side, side, squeeze=False).flat), result)
    return figure


def draw_profile(panels: Sequence[Axes], result: Result, name: str) -> None:
    """Fill two panels: near the estimate, and the whole range."""
    if name in result.fixed:
        raise InputError(f"{name} was fixed, so it has no profile: choose one of {', '.join(result.free)}")
    curve = result.profile(name)
    size, unit = (1e3, "km") if result._units[name] == "m" else (1.0, result._units[name])
    values, deviance, best = curve[name].values / size, curve.values, result.estimate[name] / size
    ends = np.array(table.closed_ends(result, name)) / size
    low, high = np.where(np.isnan(ends), values[[0, -1]], ends)
    logarithmic = result._source.maximum.objective.chart.table[name].scale == "log"
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    margin = 0.6 * (forward(high) - forward(low))
    zoom = np.clip(back([forward(low) - margin, forward(high) + margin]), values[0], values[-1])
    interval = table.interval_text(*ends)

    near, whole = panels
    for axes, limits in ((near, zoom), (whole, values[[0, -1]])):
        axes.axvspan(low, high, color=style.BLUE, alpha=0.15, linewidth=0, label="95% interval")
        axes.axhline(THRESHOLD, color=style.RED, linestyle="--", linewidth=1, label=f"{THRESHOLD:.2f}")
        axes.plot(values, deviance, color=style.BLUE, label="profile")
        axes.plot(best, 0, "o", color=style.BLUE, clip_on=False, zorder=3, label="estimate")
        style.tidy(axes, xscale="log" if logarithmic else "linear", xlim=limits, xlabel=style.label(name, unit))
        if logarithmic:
            style.plain_ticks(axes.xaxis)
        for end, edge in zip(ends, (0, 1), strict=True):
            if math.isnan(end):
                _mark_open(axes, edge)
    style.tidy(near, ylim=(0, 12), ylabel="Deviance")
    near.set_title(
        f"95% interval: {interval} {'' if np.isnan(ends).all() else unit}".strip(), fontsize=11, **style.VERBATIM
    )
    whole.set_yscale("symlog", linthresh=10, linscale=1.5)
    top = min(np.max(deviance, where=np.isfinite(deviance), initial=10), 1e4)
    style.tidy(whole, ylim=(0, 1.2 * top), ylabel="Deviance", title="Whole range searched")
    whole.set_yticks([0, 5, *10.0 ** np.arange(1, np.log10(1.2 * top))])
    whole.yaxis.set_major_formatter("{x:g}")
    near.text(0.02, THRESHOLD + 0.15, f"{THRESHOLD:.2f}", color=style.RED, transform=near.get_yaxis_transform())


def _mark_open(axes: Axes, edge: int) -> None:
    axes.annotate(
        "open",
        (edge, 0.92),
        (-40 if edge else 40, 0),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="center",
        color=style.BLUE,
        arrowprops={"arrowstyle": "-|>", "color": style.BLUE},
    )


def draw_residuals(panels: Sequence[Axes], result: Result) -> None:
    """Fill three panels: the histogram, the quantiles and the plane."""
    histogram, quantiles, plane = panels
    grid = result.residuals()
    ky, kx = grid.ky.values * 1e3, grid.kx.values * 1e3
    # A real field has the same residual at k and -k, so half of the plane holds them all.
    order = np.arange(grid.size).reshape(grid.shape)
    half = np.fft.fftshift(order <= np.roll(order[::-1, ::-1], 1, (0, 1)))
    values = np.sort(grid.values[half & np.isfinite(grid.values)])
    top = float(RESIDUAL_LAW.ppf(0.9995))

    edges = np.linspace(0, top, int(np.clip(np.sqrt(values.size), 10, 40)) + 1)
    # Residuals beyond the last bin still count in the total, so a poor model is not rescaled into a good one.
    density = np.histogram(values, edges)[0] / (values.size * edges[1])
    histogram.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="observed")
    x = np.linspace(0, top, 200)
    histogram.plot(x, RESIDUAL_LAW.pdf(x), color=style.INK, label=r"$\chi^2_4/2$")
    beyond = np.count_nonzero(values > top)
    title = f"{values.size} residuals" + (f", {beyond} off the scale" if beyond else "")
    style.tidy(histogram, xlim=(0, top), xlabel="Quadratic residual $X_0$", ylabel="Probability density", title=title)
    style.key(histogram)

    expected = RESIDUAL_LAW.ppf(np.arange(1, values.size + 1) / (values.size + 1))
    quantiles.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    quantiles.plot(expected, values, ".", color=style.BLUE, markersize=4, label="observed")
    style.tidy(quantiles, xlabel=r"Quantile of $\chi^2_4/2$", ylabel="Observed $X_0$", title="Quantiles")
    quantiles.set(xlim=(0, None), ylim=(0, None))

    image = plane.pcolormesh(kx, ky, grid.values, cmap="magma_r", vmin=0, vmax=top, rasterized=True)
    used = np.isfinite(grid.values)
    for limit, k, inside in ((plane.set_xlim, kx, used.any(0)), (plane.set_ylim, ky, used.any(1))):
        limit(k[inside][0] - (k[1] - k[0]) / 2, k[inside][-1] + (k[1] - k[0]) / 2)
    plane.set(aspect="equal", xlabel="$k_x$ (rad/km)", ylabel="$k_y$ (rad/km)", facecolor=style.GREY)
    plane.set_title("By wavevector", fontsize=11)
    plane.locator_params(nbins=5)
    style.colour_bar(plane, image, "$X_0$", extend="max")


def draw_spectra(panels: Sequence[Axes], result: Result) -> None:
    """Fill four panels, or one for a single field."""
    rings, unit = result.spectra(), gravity_unit(result)
    wavelength = rings.wavelength.values / 1e3
    shortest, longest = wavelength.min() / 1.1, wavelength.max() * 1.1
    areas = 30 * np.sqrt(rings["count"].values / rings["count"].values.max())
    labels = {"topography_power": "Power (m²)"}
    if result._source.paired:
        model = result.curves(np.geomspace(shortest, longest, 100) * 1e3)
        labels = {
            "topography_power": "Topography power (m²)",
            "gravity_power": f"{gravity_name(result)} power ({unit}²)",
            "admittance": f"Admittance ({unit}/m)",
            "coherence": r"Coherence $\gamma^2$",
        }
    for axes, (name, text) in zip(panels, labels.items(), strict=True):
        axes.scatter(wavelength, rings[name], areas, style.INK, linewidths=0, zorder=3, label="observed")
        axes.plot(wavelength, rings[f"fitted_{name}"], color=style.RED, label="fitted, blurred by the window")
        if name.endswith("power"):
            axes.set_yscale("log")
        else:
            along, low, high = model.wavelength / 1e3, model[f"{name}_low"], model[f"{name}_high"]
            axes.plot(along, model[name], "--", color=style.BLUE, linewidth=1.2, label="model")
            axes.fill_between(along, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label="its 95% band")
        if name == "coherence":
            axes.set_ylim(-0.02, 1.02)
        axes.set_ylabel(text)
        style.wavelength_axis(axes, shortest, longest)
    style.key(panels[0], loc="lower left")
    if result._source.paired:
        style.key(panels[2], handles=panels[2].get_legend_handles_labels()[0][2:])
