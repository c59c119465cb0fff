"""How well a fit is determined, and how well its model describes the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jaxflex._errors import InputError
from jaxflex.inference.estimates import closed
from jaxflex.inference.status import Status
from jaxflex.plot import panels, style
from jaxflex.results.formatting import interval_text
from jaxflex.results.result import Result, fit_of

THRESHOLD = float(stats.chi2.ppf(0.95, 1))
"""The deviance at the ends of a 95% interval for one parameter, 3.84."""
MISFIT = "Misfit above the best"
"""The deviance: twice the fall in log-likelihood."""
RESIDUAL_LAW = stats.chi2(4, scale=0.5)
"""The distribution of a quadratic residual where the model holds: two complex fields give 4 degrees of freedom."""
LARGEST_RESIDUAL = float(RESIDUAL_LAW.ppf(0.9995))
"""Where the histogram and the colours end."""
RESIDUAL_COLOURS: dict[str, Any] = {"cmap": "magma_r", "vmin": 0, "vmax": LARGEST_RESIDUAL, "extend": "max"}


def check_result(result: Any, kind: type = Result, source: str = "one fit") -> None:
    """Refuse anything but a result of this kind that did not fail. `source` says what makes one."""
    if not isinstance(result, kind):
        raise InputError(f"this figure needs the result of {source}, not a {type(result).__name__}")
    if getattr(result, "status", None) == Status.FAILED:
        raise InputError("the fit failed, so there is nothing to draw")


def gravity_name(result: Result) -> str:
    """What the second field is called."""
    if result.gravity_kind == "moho-relief":
        return "Moho relief"
    return f"{result.gravity_kind.capitalize()} gravity"


def profile(result: Result, name: str = "te") -> Figure:
    """The profile likelihood of a free parameter, near its estimate and over the whole range searched.

    The 95% interval is shaded, and lies where the misfit is below its limit. An end that the data leave open is an
    arrow. Another local maximum is a second dip.

    For Te under the flexible model the first panel is the posterior, whose central 95% is the interval. The second
    is then the likelihood with the other parameters integrated out.

    Examples:
        >>> figure = jf.plot.profile(result)
    """
    check_result(result)
    figure = style.blank(9, 3.8)
    draw_profile(figure.subplots(1, 2), result, name)
    return figure


def residuals(result: Result) -> Figure:
    """The quadratic residuals of a fit to two fields (Simons & Olhede 2013, Figure 5).

    Where the model holds, the histogram follows the curve, the quantiles follow the line, and the plane of
    wavevectors shows no pattern.

    Examples:
        >>> figure = jf.plot.residuals(result)
    """
    check_result(result)
    figure = style.blank(11.5, 3.7)
    draw_residuals(figure.subplots(1, 3), result)
    return figure


def spectra(result: Result) -> Figure:
    """Observed and fitted power, admittance and coherence; for a single field, its power alone.

    The solid line is the fitted model, blurred by the window as the data are. About 95% of the points should lie in the
    band around it. Their bars are one standard error. The dashed line is the model without that blur.

    Examples:
        >>> figure = jf.plot.spectra(result)
    """
    check_result(result)
    side = 2 if fit_of(result).paired else 1
    figure = style.blank(4.8 * side, 3.5 * side)
    draw_spectra(list(figure.subplots(side, side, squeeze=False).flat), result)
    return figure


def draw_profile(both: Sequence[Axes], result: Result, name: str) -> None:
    """Fill two panels: near the estimate, and the whole range."""
    if name in result.fixed:
        raise InputError(f"{name} was fixed, so it has no profile: choose one of {', '.join(result.free)}")
    curve = result.profile(name)
    model = fit_of(result).problem.model
    unit, size = style.drawn_unit(name, model.units())
    values = curve[name].values / size
    deviance = curve.values
    estimate = result.estimate[name] / size
    searched = values[[0, -1]]
    # An open end is NaN, and its shading runs to the end of the range searched.
    ends = np.array(closed(result.stderr[name], *result.interval(name))) / size
    low, high = np.where(np.isnan(ends), searched, ends)
    logarithmic = getattr(model.parameters().get(name), "scale", None) == "log"
    close_up = np.clip(_with_margins(low, high, logarithmic), *searched)

    near, whole = both
    if name == "te" and _has_posterior(result):
        peaks = _draw_posterior(near, result.posterior())
        close_up = np.array([min(close_up[0], peaks[0]), max(close_up[1], peaks[-1])])
    else:
        _draw_deviance(near, values, deviance)
        style.tidy(near, ylim=(0, 12), ylabel=MISFIT)
        near.text(0.02, THRESHOLD + 0.15, "95% limit", color=style.RED, transform=near.get_yaxis_transform())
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
    title = f"95% interval: {interval_text(*ends)} {'' if np.isnan(ends).all() else unit}"
    near.set_title(title.strip(), fontsize=11, **style.VERBATIM)
    _label_whole_range(whole, deviance)


def _has_posterior(result: Result) -> bool:
    try:
        result.posterior()
    except InputError:
        return False
    return True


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


def draw_residuals(row: Sequence[Axes], result: Result) -> None:
    """Fill three panels: the histogram, the quantiles and the plane."""
    histogram, quantiles, plane = row
    grid = result.residuals()
    on_sphere = "degree" in grid.dims
    ordered = np.sort(grid.values[np.isfinite(grid.values)]) if on_sphere else _distinct_residuals(grid.values)
    _draw_histogram(histogram, ordered)

    probabilities = np.arange(1, ordered.size + 1) / (ordered.size + 1)
    panels.quantiles(quantiles, RESIDUAL_LAW.ppf(probabilities), ordered, through=0)
    style.tidy(quantiles, xlabel="Expected squared residual", ylabel="Observed", title="Quantiles")
    quantiles.set(xlim=(0, None), ylim=(0, None))

    (_draw_by_degree if on_sphere else _draw_by_wavevector)(plane, grid)
    plane.set_facecolor(style.GREY)


def _distinct_residuals(grid: np.ndarray) -> np.ndarray:
    """The residuals in rising order. A real field has the same one at k and -k, so half of the plane holds all."""
    index_of_k = np.arange(grid.size).reshape(grid.shape)
    index_of_minus_k = np.roll(index_of_k[::-1, ::-1], 1, (0, 1))
    half_plane = np.fft.fftshift(index_of_k <= index_of_minus_k)
    return np.sort(grid[half_plane & np.isfinite(grid)])


def _draw_histogram(axes: Axes, values: np.ndarray) -> None:
    bins = int(np.clip(np.sqrt(values.size), 10, 40))
    panels.histogram(axes, values, np.linspace(0, LARGEST_RESIDUAL, bins + 1))
    x = np.linspace(0, LARGEST_RESIDUAL, 200)
    axes.plot(x, RESIDUAL_LAW.pdf(x), color=style.INK, label="if the model holds")

    title = f"{values.size} residuals"
    if beyond := np.count_nonzero(values > LARGEST_RESIDUAL):
        title += f", {beyond} off the scale"
    style.tidy(axes, xlim=x[[0, -1]], xlabel="Squared residual", ylabel="Probability density", title=title)
    style.legend(axes)


def _draw_by_wavevector(axes: Axes, grid: xr.DataArray) -> None:
    panels.wavevector_plane(axes, grid, "Squared residual", **RESIDUAL_COLOURS)
    kx = grid.kx.values * 1e3
    ky = grid.ky.values * 1e3
    fitted = np.isfinite(grid.values)
    axes.set_xlim(panels.outer_edges(kx[fitted.any(axis=0)], kx[1] - kx[0]))
    axes.set_ylim(panels.outer_edges(ky[fitted.any(axis=1)], ky[1] - ky[0]))
    axes.set_title("By wavevector", fontsize=11)


def _draw_by_degree(axes: Axes, grid: xr.DataArray) -> None:
    grid = grid.dropna("degree", how="all").dropna("order", how="all")
    panels.cells(axes, grid.degree, grid.order, grid.values.T, "Squared residual", **RESIDUAL_COLOURS)
    axes.set(xlabel="Degree", ylabel="Order about the centre")
    axes.set_title("By coefficient", fontsize=11)


def draw_spectra(row: Sequence[Axes], result: Result) -> None:
    """Fill four panels, or one for a single field."""
    rings = result.spectra()
    wavelength = rings.wavelength.values / 1e3
    span = wavelength.min() / 1.1, wavelength.max() * 1.1
    powers = {"topography_power": "Power (m²)"}
    if fit_of(result).paired:
        powers = {
            "topography_power": "Topography power (m²)",
            "gravity_power": f"{gravity_name(result)} power ({style.gravity_unit(result.gravity_kind)}²)",
        }
        model = result.curves(np.geomspace(*span, 100) * 1e3)
        for axes, name in zip(row[2:], ("admittance", "coherence"), strict=True):
            _draw_annuli(axes, rings, name)
            axes.plot(model.wavelength / 1e3, model[name], "--", color=style.RED, linewidth=1, label="unblurred")
            panels.label_spectrum(axes, name, result.gravity_kind, span)
        # The legend of the first panel explains all but the dashed line.
        style.legend(row[2], handles=row[2].lines[-1:])
    for axes, (name, text) in zip(row, powers.items(), strict=False):
        _draw_annuli(axes, rings, name)
        axes.set(yscale="log", ylabel=text)
        style.wavelength_axis(axes, span)
    style.legend(row[0], loc="lower left")


def _draw_annuli(axes: Axes, rings: xr.Dataset, name: str) -> None:
    """One observed spectrum with its standard errors, and the fitted one in a band that should hold 95% of it."""
    wavelength = rings.wavelength.values / 1e3
    band = _scatter(rings, name, "fitted_", 0.95)
    axes.fill_between(wavelength, *band, color=style.BLUE, alpha=0.18, linewidth=0, label="95% of points")
    bars = abs(_scatter(rings, name, "", 0.6827) - rings[name].values)
    axes.vlines(wavelength, rings[name] - bars[0], rings[name] + bars[1], style.INK, linewidth=0.8)
    axes.scatter(wavelength, rings[name], 14, style.INK, linewidths=0, zorder=3, label="observed")
    axes.plot(wavelength, rings[f"fitted_{name}"], color=style.BLUE, label="fitted, blurred by the window")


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
