"""Forsyth's inversion, and coherence by direction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from jaxflex.methods.multitaper.anisotropy import Anisotropy
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.plot import panels, style
from jaxflex.plot.checks import check_result


def multitaper_fit(fit: Fit) -> Figure:
    """The observed and the predicted coherence, beside the misfit curve.

    Examples:
        >>> figure = jf.plot.multitaper_fit(jf.multitaper.fit(topography, gravity, **grid))
    """
    check_result(fit, Fit, "jaxflex.multitaper.fit")
    figure = style.blank(9.5, 3.8)
    left, right = figure.subplots(1, 2)
    _draw_coherence(left, fit)
    _draw_misfit(right, fit)
    return figure


def _draw_coherence(axes: Axes, fit: Fit) -> None:
    curves = fit.curves
    wavelength = curves["wavelength"].values / 1e3
    coherence = curves["coherence"].values
    error = 2 * curves["coherence_stderr"].values
    used = curves["used"].values
    for rings, colour, name in ((used, style.INK, "Observed, ±2 s.e."), (~used, "0.65", "Unused")):
        points = (wavelength[rings], coherence[rings], error[rings])
        axes.errorbar(*points, fmt="o", color=colour, markersize=3, linewidth=0.8, label=name)
    axes.plot(wavelength, curves["fitted_coherence"], color=style.RED, label="Predicted")
    style.wavelength_axis(axes, (wavelength.min() / 1.1, wavelength.max() * 1.1))
    lowest = min(0, float(curves["coherence"].min()))
    style.tidy(axes, ylabel="Squared coherence", ylim=(lowest - 0.05, 1.05))
    style.legend(axes)


def _draw_misfit(axes: Axes, fit: Fit) -> None:
    te = fit.misfit["te"].values / 1e3
    low, high = np.clip(np.array(fit.interval()) / 1e3, te[0], te[-1])
    axes.axvspan(low, high, color=style.GREY, label="95% interval")
    axes.plot(te, fit.misfit, color=style.BLUE)
    axes.axvline(fit.te / 1e3, color=style.RED, label=f"{fit.te / 1e3:.1f} km")
    axes.set(xscale="log", yscale="log", xlim=(te[0], te[-1]))
    style.tidy(axes, xlabel=style.label("te", "km"), ylabel="RMS misfit (s.e.)")
    style.plain_ticks(axes.xaxis)
    style.plain_ticks(axes.yaxis)
    style.legend(axes)


def anisotropy(result: Anisotropy) -> Figure:
    """The coherence in the wavevector plane, and by azimuth against the isotropic simulations."""
    figure = style.blank(9.5, 3.9)
    left, right = figure.subplots(1, 2)
    _draw_by_wavevector(left, result)
    _draw_by_azimuth(right, result)
    return figure


def _draw_by_wavevector(axes: Axes, result: Anisotropy) -> None:
    """Two circles bound the band that is averaged, and a line gives the weak direction."""
    panels.wavevector_plane(axes, result.curves["plane_coherence"], "Squared coherence", vmin=0)
    band_wavenumbers = 2e3 * np.pi / np.array(result.band)  # rad/km, the highest first
    for wavenumber in band_wavenumbers:
        axes.add_patch(Circle((0, 0), wavenumber, fill=False, color="white", linestyle=":"))
    azimuth = np.radians(result.weak_direction)
    diameter = np.array([-1, 1]) * band_wavenumbers[0]
    axes.plot(diameter * np.sin(azimuth), diameter * np.cos(azimuth), color=style.RED)
    axes.set(xlim=1.2 * diameter, ylim=1.2 * diameter)


def _draw_by_azimuth(axes: Axes, result: Anisotropy) -> None:
    # 180 degrees is the same direction as 0, so the first azimuth also closes the curve.
    curves = result.curves
    closed = curves.isel(azimuth=[*range(curves.sizes["azimuth"]), 0])
    azimuth = np.append(curves["azimuth"], 180)
    axes.fill_between(
        azimuth, closed["isotropic_low"], closed["isotropic_high"], color=style.GREY, label="Isotropic, 95%"
    )
    axes.plot(azimuth, closed["coherence"], color=style.BLUE, label="Observed")
    axes.axvline(result.weak_direction, color=style.RED, ymax=0.88, label="Weak direction")
    style.tidy(axes, xlim=(0, 180), xticks=range(0, 181, 45), xlabel="Azimuth (degrees east of north)")
    style.tidy(axes, ylabel="Mean squared coherence", title=f"{result.weak_direction:.0f}°, p = {result.p_value:.3g}")
    # Room for the legend.
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.12 * (top - bottom))
    style.legend(axes, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2)
