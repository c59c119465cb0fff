"""How well a fit is determined, and how well its model describes the data."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.plot import style
from jaxflex.results import table
from jaxflex.results.result import Result, fit_of, summary_of

THRESHOLD = float(stats.chi2.ppf(0.95, 1))
"""The deviance at the ends of a 95% interval for one parameter, 3.84."""
MISFIT = "Misfit above the best"
"""The deviance: twice the fall in log-likelihood."""
RESIDUAL_LAW = stats.chi2(4, scale=0.5)
"""The distribution of a quadratic residual where the model holds: two complex fields give 4 degrees of freedom."""


def check_result(result: Result) -> None:
    """Refuse anything but a fit that found a maximum."""
    if not isinstance(result, Result):
        raise InputError(f"this figure needs the result of one fit, not a {type(result).__name__}")
    if result.status == Status.FAILED:
        raise InputError("the fit failed, so there is nothing to draw")


def gravity_name(result: Result) -> str:
    """What the second field is called."""
    if result.gravity_kind == "moho-relief":
        return "Moho relief"
    return f"{result.gravity_kind.capitalize()} gravity"


def profile(result: Result, name: str = "te") -> Figure:
    """The profile likelihood of a free parameter, near its estimate and over the whole range searched.

    The 95% interval is shaded, and lies where the misfit is below its limit. An end that the data leave open is an
    arrow. A rival maximum is a second dip.

    For Te under the flexible model the first panel is the posterior, whose central 95% is the interval. The second
    is then the likelihood with the other parameters integrated out.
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

    The solid line is the fitted model, blurred by the window as the data are. About 95% of the points should lie in the
    band around it. Their bars are one standard error. The dashed line is the model without that blur.
    """
    check_result(result)
    side = 2 if fit_of(result).paired else 1
    figure = style.blank(4.8 * side, 3.5 * side)
    draw_spectra(list(figure.subplots(side, side, squeeze=False).flat), result)
    return figure


def draw_profile(panels: Sequence[Axes], result: Result, name: str) -> None:
    """Fill two panels: near the estimate, and the whole range."""
    if name in result.fixed:
        raise InputError(f"{name} was fixed, so it has no profile: choose one of {', '.join(result.free)}")
    curve = result.profile(name)
    size, unit = (1e3, "km") if summary_of(result).units[name] == "m" else (1.0, summary_of(result).units[name])
    values = curve[name].values / size
    deviance = curve.values
    estimate = result.estimate[name] / size
    searched = values[[0, -1]]
    # An open end is NaN, and its shading runs to the end of the range searched.
    ends = np.array(summary_of(result).closed_ends(name)) / size
    low, high = np.where(np.isnan(ends), searched, ends)
    logarithmic = getattr(fit_of(result).problem.model.parameters().get(name), "scale", None) == "log"
    close_up = np.clip(_with_margins(low, high, logarithmic), *searched)

    near, whole = panels
    has_posterior = name == "te" and summary_of(result).posterior is not None
    if has_posterior:
        peaks = _draw_posterior(near, result.posterior())
        close_up = np.array([min(close_up[0], peaks[0]), max(close_up[1], peaks[-1])])
    else:
        _draw_deviance(near, values, deviance)
        _label_close_up(near)
    _draw_deviance(whole, values, deviance)
    for axes, limits in ((near, close_up), (whole, searched)):
        axes.axvspan(low, high, color=style.BLUE, alpha=0.15, linewidth=0, label="95% interval")
        axes.plot(estimate, 0, "o", color=style.BLUE, clip_on=False, zorder=3, label="estimate")
        style.tidy(axes, xscale="log" if logarithmic else "linear", xlim=limits, xlabel=style.label(name, unit))
        if logarithmic:
            style.plain_ticks(axes.xaxis)
        for end, edge in zip(ends, (0, 1), strict=True):
            if math.isnan(end):
                _mark_open(axes, edge)
    _title_interval(near, ends, unit)
    _label_whole_range(whole, deviance)


def _draw_deviance(axes: Axes, values: np.ndarray, deviance: np.ndarray) -> None:
    axes.axhline(THRESHOLD, color=style.RED, linestyle="--", linewidth=1, label="95% limit")
    axes.plot(values, deviance, color=style.BLUE, label="profile")


def _draw_posterior(axes: Axes, posterior: xr.DataArray) -> np.ndarray:
    """Draw the density of log Te. Returns the values, in km, at which it is high enough to be seen."""
    te = posterior["te"].values / 1e3
    density = posterior.values
    axes.plot(te, density, color=style.BLUE, label="posterior")
    axes.set(ylim=(0, 1.2 * density.max()), ylabel=r"Posterior density of $\ln T_e$")
    return te[density > 0.01 * density.max()]


def _with_margins(low: float, high: float, logarithmic: bool) -> np.ndarray:
    """An interval, widened on each side by 0.6 of its length on the axis."""
    if logarithmic:
        return np.exp(_with_margins(np.log(low), np.log(high), False))
    margin = 0.6 * (high - low)
    return np.array([low - margin, high + margin])


def _title_interval(axes: Axes, ends: np.ndarray, unit: str) -> None:
    title = f"95% interval: {table.interval_text(*ends)}"
    if not np.isnan(ends).all():
        title += f" {unit}"
    axes.set_title(title.strip(), fontsize=11, **style.VERBATIM)


def _label_close_up(axes: Axes) -> None:
    style.tidy(axes, ylim=(0, 12), ylabel=MISFIT)
    axes.text(0.02, THRESHOLD + 0.15, "95% limit", color=style.RED, transform=axes.get_yaxis_transform())


def _label_whole_range(axes: Axes, deviance: np.ndarray) -> None:
    """The deviance is linear up to 10, where the interval is decided, and logarithmic above."""
    axes.set_yscale("symlog", linthresh=10, linscale=1.5)
    highest = np.max(deviance, where=np.isfinite(deviance), initial=10)
    top = 1.2 * min(highest, 1e4)
    style.tidy(axes, ylim=(0, top), ylabel=MISFIT, title="Whole range searched")
    decades = 10.0 ** np.arange(1, np.log10(top))
    axes.set_yticks([0, 5, *decades])
    axes.yaxis.set_major_formatter("{x:g}")


def _mark_open(axes: Axes, edge: int) -> None:
    """An arrow to the left (0) or the right (1) edge."""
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
    on_sphere = "degree" in grid.dims
    ordered = np.sort(grid.values[np.isfinite(grid.values)]) if on_sphere else _distinct_residuals(grid.values)
    top = float(RESIDUAL_LAW.ppf(0.9995))
    _draw_histogram(histogram, ordered, top)
    _draw_quantiles(quantiles, ordered)
    (_draw_by_degree if on_sphere else _draw_by_wavevector)(plane, grid, top)


def _distinct_residuals(grid: np.ndarray) -> np.ndarray:
    """The residuals in rising order. A real field has the same one at k and -k, so half of the plane holds all."""
    index_of_k = np.arange(grid.size).reshape(grid.shape)
    index_of_minus_k = np.roll(index_of_k[::-1, ::-1], 1, (0, 1))
    half_plane = np.fft.fftshift(index_of_k <= index_of_minus_k)
    return np.sort(grid[half_plane & np.isfinite(grid)])


def _draw_histogram(axes: Axes, values: np.ndarray, top: float) -> None:
    bins = int(np.clip(np.sqrt(values.size), 10, 40))
    edges = np.linspace(0, top, bins + 1)
    counts, _ = np.histogram(values, edges)
    # Residuals beyond the last bin still count in the total, so a poor model is not rescaled into a good one.
    density = counts / (values.size * edges[1])
    axes.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="observed")
    x = np.linspace(0, top, 200)
    axes.plot(x, RESIDUAL_LAW.pdf(x), color=style.INK, label="if the model holds")

    title = f"{values.size} residuals"
    if beyond := np.count_nonzero(values > top):
        title += f", {beyond} off the scale"
    style.tidy(axes, xlim=(0, top), xlabel="Squared residual", ylabel="Probability density", title=title)
    style.legend(axes)


def _draw_quantiles(axes: Axes, ordered: np.ndarray) -> None:
    probabilities = np.arange(1, ordered.size + 1) / (ordered.size + 1)
    axes.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    axes.plot(RESIDUAL_LAW.ppf(probabilities), ordered, ".", color=style.BLUE, markersize=4, label="observed")
    style.tidy(axes, xlabel="Expected squared residual", ylabel="Observed", title="Quantiles")
    axes.set(xlim=(0, None), ylim=(0, None))


def _draw_by_wavevector(axes: Axes, grid: xr.DataArray, top: float) -> None:
    kx = grid.kx.values * 1e3
    ky = grid.ky.values * 1e3
    image = axes.pcolormesh(kx, ky, grid.values, cmap="magma_r", vmin=0, vmax=top, rasterized=True)
    fitted = np.isfinite(grid.values)
    axes.set_xlim(style.outer_edges(kx[fitted.any(axis=0)], kx[1] - kx[0]))
    axes.set_ylim(style.outer_edges(ky[fitted.any(axis=1)], ky[1] - ky[0]))
    axes.set(aspect="equal", xlabel="$k_x$ (rad/km)", ylabel="$k_y$ (rad/km)", facecolor=style.GREY)
    axes.set_title("By wavevector", fontsize=11)
    axes.locator_params(nbins=5)
    style.colour_bar(axes, image, "Squared residual", extend="max")


def _draw_by_degree(axes: Axes, grid: xr.DataArray, top: float) -> None:
    grid = grid.dropna("degree", how="all").dropna("order", how="all")
    image = axes.pcolormesh(grid.degree, grid.order, grid.values.T, cmap="magma_r", vmin=0, vmax=top, rasterized=True)
    axes.set(xlabel="Degree", ylabel="Order about the centre", facecolor=style.GREY)
    axes.set_title("By coefficient", fontsize=11)
    style.colour_bar(axes, image, "Squared residual", extend="max")


def draw_spectra(panels: Sequence[Axes], result: Result) -> None:
    """Fill four panels, or one for a single field."""
    rings = result.spectra()
    wavelength = rings.wavelength.values / 1e3
    shortest = wavelength.min() / 1.1
    longest = wavelength.max() * 1.1
    unit = style.gravity_unit(result.gravity_kind)
    labels = {"topography_power": "Power (m²)"}
    if fit_of(result).paired:
        model = result.curves(np.geomspace(shortest, longest, 100) * 1e3)
        labels = {
            "topography_power": "Topography power (m²)",
            "gravity_power": f"{gravity_name(result)} power ({unit}²)",
            "admittance": f"Admittance ({unit}/m)",
            "coherence": r"Coherence $\gamma^2$",
        }
    for axes, (name, text) in zip(panels, labels.items(), strict=True):
        fitted = rings[f"fitted_{name}"]
        band = _scatter(rings, name, "fitted_", 0.95)
        axes.fill_between(wavelength, *band, color=style.BLUE, alpha=0.18, linewidth=0, label="95% of points")
        bars = abs(_scatter(rings, name, "", 0.6827) - rings[name].values)
        axes.vlines(wavelength, rings[name] - bars[0], rings[name] + bars[1], style.INK, linewidth=0.8)
        axes.scatter(wavelength, rings[name], 14, style.INK, linewidths=0, zorder=3, label="observed")
        axes.plot(wavelength, fitted, color=style.BLUE, label="fitted, blurred by the window")
        if name.endswith("power"):
            axes.set_yscale("log")
        else:
            axes.plot(model.wavelength / 1e3, model[name], "--", color=style.RED, linewidth=1, label="unblurred")
        if name == "coherence":
            axes.set_ylim(-0.02, 1.02)
        axes.set_ylabel(text)
        style.wavelength_axis(axes, shortest, longest)
    style.legend(panels[0], loc="lower left")
    if fit_of(result).paired:
        # The first legend explains all but the dashed line.
        handles, _ = panels[2].get_legend_handles_labels()
        style.legend(panels[2], handles=handles[-1:])


def _scatter(rings: xr.Dataset, name: str, prefix: str, level: float) -> np.ndarray:
    """The range that holds a share of the estimates in each annulus, if the spectra with this prefix are true.

    With n degrees of freedom a power is chi-squared, an admittance is Student's t, and a correlation is nearly normal
    after Fisher's transformation.
    """
    freedom = rings["freedom"].values
    shares = np.array([[1 - level], [1 + level]]) / 2
    centre = rings[prefix + name].values
    if name.endswith("power"):
        return centre * stats.chi2.ppf(shares, freedom) / freedom
    if name == "admittance":
        unexplained = rings[prefix + "gravity_power"] * np.maximum(1 - rings[prefix + "coherence"], 0)
        spread = np.sqrt(np.asarray(unexplained / rings[prefix + "topography_power"]))
        return centre + stats.t.ppf(shares, freedom) * spread / np.sqrt(freedom)
    z = np.arctanh(np.sqrt(np.minimum(centre, 1 - 1e-12)))
    return np.tanh(np.maximum(z + stats.norm.ppf(shares) / np.sqrt(np.maximum(freedom - 2, 0.5)), 0)) ** 2
