"""The prior on support from the mantle.

It has two parts. Nearly all of its weight lies around a level that was fitted to each body's gravity and topography.
The rest lies on a mantle that gives no support, so that relief of any size can be fitted.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxflex._arrays import Array, Scalar, frozen, namespace
from jaxflex.models.parameters import Belief, Parameters
from jaxflex.models.priors import NEAR_INFINITY, Prior
from jaxflex.physics.parameters import Unknown


class MantlePrior(NamedTuple):
    """The medians of the three parameters of `MantleSupport`, and the scale of the scatter of log `mantle_uplift`."""

    uplift: Scalar
    scatter: Scalar
    slope: Scalar
    depth: Scalar

    def beliefs(self, table: dict[str, Unknown]) -> dict[str, Belief]:
        return {
            "mantle_uplift": Belief.about(table["mantle_uplift"], self.uplift, self.scatter, DEGREES_OF_FREEDOM),
            "mantle_slope": Belief.about(table["mantle_slope"], self.slope, SLOPE_STD),
            "mantle_depth": Belief.about(table["mantle_depth"], self.depth, LOG_DEPTH_STD),
        }


MANTLE_PRIORS = {
    "land": MantlePrior(113.0, 0.47, 0.0, 298e3),
    "sea floor": MantlePrior(93.0, 0.49, -3.3, 60e3),
    "mars": MantlePrior(255.0, 0.47, -2.2, 416e3),
    "venus": MantlePrior(118.0, 0.26, -4.2, 222e3),
    "mercury": MantlePrior(177.0, 0.20, -3.1, 1500e3),
}
"""The priors by body.

Each maximises the summed marginal likelihood of real windows: see `python -m benchmarks.priors mantle`.
"""
UNKNOWN_BODY = MantlePrior(141.0, 1.0, -2.6, 301e3)
"""The prior for any other body, and for the Moon, whose data do not constrain it.

It is the mean of `MANTLE_PRIORS`, with a scatter that spans them.
"""
SLOPE_STD = 1.5
LOG_DEPTH_STD = 0.8
DEGREES_OF_FREEDOM = 2.0
"""Real windows barely constrain these three widths: see `python -m benchmarks.priors widths`.

They are wide enough for the
intervals to hold over plumes and over shallow convection, which `python -m benchmarks.hazards mantle` checks.
"""
LEAST_RELIEF = 0.1
"""The mantle is ruled out if long-wavelength relief is below this fraction of the prior's median uplift.

The prior has 2% of its weight below that.
"""
NO_SUPPORT = 1e-4
"""The uplift that represents no support, as a fraction of the long-wavelength relief."""


def suited_to_relief(parameters: Parameters, relief: Array) -> Parameters:
    """Return the parameters with the one component of the mantle's prior that is consistent with the relief.

    `relief` is the value of `mantle_uplift` that would give all the power of the longest waves of topography. Where
    that is far below the usual uplift, only the part with no support has any posterior weight.
    """
    assert parameters.prior is not None
    xp = namespace(relief, parameters.start)
    prior = parameters.prior
    log_relief = frozen(xp.log(relief))
    is_uplift = parameters.indicator(["mantle_uplift"])
    is_ruled_out = is_uplift & (log_relief < prior.mean + np.log(LEAST_RELIEF).astype(relief.dtype))
    none = log_relief + np.log(NO_SUPPORT).astype(relief.dtype)
    without = Prior(
        *(xp.asarray(each, relief.dtype) for each in (none, 1.0, NEAR_INFINITY, NEAR_INFINITY, -NEAR_INFINITY))
    )
    start = xp.where(is_uplift, xp.minimum(parameters.start, log_relief), parameters.start)
    return dataclasses.replace(
        parameters,
        start=xp.where(is_ruled_out, none, start),
        lower=xp.where(is_ruled_out, none - 10, parameters.lower),
        prior=Prior(*(xp.where(is_ruled_out, new, old) for new, old in zip(without, prior, strict=True))),
    )
