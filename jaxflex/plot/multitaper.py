"""Forsyth's inversion, and coherence by direction."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.methods.multitaper.anisotropy import Anisotropy
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.plot.style import BLUE, GREY, INK, RED, blank, colour_bar, key, label, plain_ticks, tidy, wavelength_axis


def multitaper_fit(fit: Fit) -> Figure:
    """The observed and the predicted coherence, beside the misfit curve."""
    if not isinstance(fit, Fit):
        raise InputError(f"this figure needs the result of jaxflex.multitaper.fit, not {type(fit).__name__}")
    if fit.status == Status.FAILED:
        raise InputError("the fit failed, so there is nothing to draw")
    figure = blank(9.5, 3.8)
    left, right = figure.subplots(1, 2)
    curves, km = fit.curves, fit.curves["wavelength"].values / 1e3
    for shown, colour, name in ((curves["used"].values, INK, "Observed, ±2 s.e."), (~curves["used"], "0.65", "Unused")):
        values, stderr = (curves[column].values[shown] for column in ("coherence", "coherence_stderr"))
        left.errorbar(km[shown], values, 2 * stderr, fmt="o", color=colour, markersize=3, linewidth=0.8, label=name)
    left.plot(km, curves["fitted_coherence"], color=RED, label="Predicted")
    wavelength_axis(left, km.min() / 1.1, km.max() * 1.1)
    tidy(left, ylabel="Squared coherence", ylim=(min(0, float(curves["coherence"].min())) - 0.05, 1.05))
    key(left)

    te = fit.misfit["te"].values / 1e3
    low, high = np.clip(np.array(fit.interval()) / 1e3, te[0], te[-1])
    right.axvspan(low, high, color=GREY, label="95% interval")
    right.plot(te, fit.misfit, color=BLUE)
    right.axvline(fit.te / 1e3, color=RED, label=f"{fit.te / 1e3:.1f} km")
    tidy(right, xscale="log", yscale="log", xlim=(te[0], te[-1]), xlabel=label("te", "km"), ylabel="RMS misfit (s.e.)")
    plain_ticks(right.xaxis)
    plain_ticks(right.yaxis)
    key(right)
    return figure


def anisotropy(result: Anisotropy) -> Figure:
    """The coherence in the wavevector plane, and by azimuth against the isotropic simulations."""
    if not isinstance(result, Anisotropy):
        raise InputError(f"this figure needs the result of jaxflex.multitaper.anisotropy, not {type(result).__name__}")
    figure = blank(9.5, 3.9)
    left, right = figure.subplots(1, 2)
    curves, radii = result.curves, 2e3 * np.pi / np.array(result.band)
    image = left.pcolormesh(curves["kx"] * 1e3, curves["ky"] * 1e3, curves["plane_coherence"], vmin=0, rasterized=True)
    for radius in radii:
        left.add_patch(Circle((0, 0), radius, fill=False, color="white", linestyle=":"))
    angle, reach = np.radians(result.weak_direction), np.array([-1, 1]) * radii[0]
    left.plot(reach * np.sin(angle), reach * np.cos(angle), color=RED)
    left.set(xlim=1.2 * reach, ylim=1.2 * reach, aspect="equal", xlabel="$k_x$ (rad/km)", ylabel="$k_y$ (rad/km)")
    left.locator_params(nbins=5)
    colour_bar(left, image, "Squared coherence")

    closed = curves.isel(azimuth=[*range(curves.sizes["azimuth"]), 0])
    azimuth = np.append(curves["azimuth"], 180)
    right.fill_between(azimuth, closed["isotropic_low"], closed["isotropic_high"], color=GREY, label="Isotropic, 95%")
    right.plot(azimuth, closed["coherence"], color=BLUE, label="Observed")
    right.axvline(result.weak_direction, color=RED, ymax=0.88, label="Weak direction")
    tidy(right, xlim=(0, 180), xticks=range(0, 181, 45), xlabel="Azimuth (degrees east of north)")
    tidy(right, ylabel="Mean squared coherence", title=f"{result.weak_direction:.0f}°, p = {result.p_value:.3g}")
    bottom, top = right.get_ylim()
    right.set_ylim(bottom, top + 0.12 * (top - bottom))
    key(right, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2)
    return figure
