"""The weak direction of a plate, beside the grain of its loads."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxflex.methods.multitaper.anisotropy import Anisotropy
from jaxflex.physics.anisotropy import ELLIPSES, Ellipse
from jaxflex.plot import multitaper, style
from jaxflex.plot.checks import check_result
from jaxflex.results.anisotropy import AnisotropyResult

TITLES = (
    "Weak direction and ratio of Te",
    "Strike and grain of the surface load",
    "Strike and grain of the buried load",
)


def anisotropy(result: AnisotropyResult | Anisotropy) -> Figure:
    """The figure of either test of anisotropy.

    For `jaxflex.anisotropy` it has a compass for the plate and one for each load. The radius is the ratio, and the 95%
    intervals are shaded. For `jaxflex.multitaper.anisotropy` it has the coherence by wavevector and by azimuth.

    Examples:
        >>> figure = jf.plot.anisotropy(jf.anisotropy(topography, gravity, **grid))
    """
    if isinstance(result, Anisotropy):
        return multitaper.anisotropy(result)
    check_result(result, AnisotropyResult, "jaxflex.anisotropy or jaxflex.multitaper.anisotropy")
    figure = style.blank(10.5, 4.1, f"Te {result.te / 1e3:.0f} km; p = {result.p_value:.2g} for an isotropic plate")
    panels = figure.subplots(1, 3, subplot_kw={"projection": "polar"})
    for axes, ellipse, title in zip(panels, ELLIPSES.values(), TITLES, strict=True):
        _draw_compass(axes, result, ellipse)
        axes.set_title(title, fontsize=11)
    return figure


def _draw_compass(axes: Any, result: AnisotropyResult, ellipse: Ellipse) -> None:
    """The radius is the logarithm of the ratio. Where the ratio may be 1, no direction is marked."""
    low, high = np.log(result.interval(ellipse.ratio))
    angles = np.radians(np.linspace(*result.interval(ellipse.direction), 91))
    for turn in (0, np.pi):
        axes.fill_between(angles + turn, low, high, color=style.BLUE, alpha=0.3, linewidth=0)
        if low > 0:
            direction = np.radians(result.estimate[ellipse.direction]) + turn
            axes.plot(
                [direction] * 2, [0, np.log(result.estimate[ellipse.ratio])], "o-", color=style.RED, markevery=[1]
            )
    doublings = np.arange(1, max(high // np.log(2) + 1, 2) + 1)
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, doublings[-1] * np.log(2)))
    axes.set_rgrids(doublings * np.log(2), [f"{2**each:.0f}" for each in doublings], fontsize=9)
