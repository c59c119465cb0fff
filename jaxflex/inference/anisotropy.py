"""The likelihood-ratio test of an orthotropic plate against an isotropic one. The loads have a grain under both.

Both fits maximise a posterior density, and the coefficients are correlated. So twice the logarithm of the ratio of the
two densities is not chi-squared, but about that times tr(C^-1 V) / 2. Here C is the inverse of the curvature in the two
components of anisotropy, and V is the covariance of their estimate over draws of the data. The statistic is divided by
that factor, as in Satterthwaite's approximation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Scalar, take
from jaxflex._linalg import inverse
from jaxflex.inference.maximum import Peak
from jaxflex.inference.posterior import Inference, box_of
from jaxflex.inference.search import TeProfile
from jaxflex.inference.solver import Box, Solution, minimise, unsolved
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Point

STARTS = (-1.0, 0.0, 1.0, -0.5)
"""Offsets of log Te from its usual start. The last fit also starts from the model's `second_start`."""
ROUGH = 0.3
"""The tolerance, in standard errors, to which competing fits are taken before they are compared."""
STEPS = 12
"""The most evaluations that this may take."""
LEVEL = 0.95
"""That of the intervals."""


class Polar(NamedTuple):
    """A ratio and a direction in degrees. Each has its estimate, its standard error and the ends of its interval."""

    ratio: Float[np.ndarray, "4"]
    direction: Float[np.ndarray, "4"]


def polar(
    vector: Float[np.ndarray, "2"], covariance: Float[np.ndarray, "2 2"], statistic: float | None = None
) -> Polar:
    """The ratio and the direction of a vector, log(ratio) (cos 2a, sin 2a). The intervals span its confidence ellipse.

    If the ellipse holds the origin, the ratio may be 1 and the direction may be any. Given the `statistic` of the
    likelihood ratio, the ellipse is scaled to agree with it there, for all but the upper end of the ratio.
    """
    critical = -2 * np.log(1 - LEVEL)
    wald = vector @ np.linalg.solve(covariance, vector)
    statistic = wald if statistic is None else statistic
    length, twice = np.hypot(*vector), np.arctan2(vector[1], vector[0])
    # In axes along and across the vector, every number is the same however the grid is turned.
    rotation = np.array([[np.cos(twice), np.sin(twice)], [-np.sin(twice), np.cos(twice)]])
    root = np.linalg.cholesky(rotation @ covariance @ rotation.T)
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    rim = np.sqrt(critical) * np.array([1, 1j]) @ root @ [np.cos(turn), np.sin(turn)]
    least, sides = 0.0, np.array([-90.0, 90.0])
    if statistic > critical:
        scaled = length + rim * np.sqrt(wald / statistic)
        least, sides = abs(scaled).min(), np.quantile(np.angle(scaled, deg=True) / 2, [0, 1])
    along, across = np.linalg.norm(root, axis=1)
    ratio, low, high = np.exp([length, least, abs(length + rim).max()])
    direction, error = np.degrees([twice, np.arctan2(across, length)]) / 2
    return Polar(np.array([ratio, ratio * along, low, high]), np.array([direction, error, *(direction + sides)]))


class OrthotropicPeak(Peak):
    """The best orthotropic plate.

    Attributes:
        statistic: that of the test.
    """

    statistic: float

    def p_value(self) -> float:
        """From the chi-squared distribution with two degrees of freedom."""
        return float(np.exp(-self.statistic / 2))

    def polar(self, name: str) -> Polar:
        """That of one of the model's vectors, in the window's own axes."""
        pair = np.flatnonzero(self.likelihood.parameters.indicator([name]))[:2]
        covariance = self.uncertainty.covariance[np.ix_(pair, pair)]
        return polar(self.point[pair], covariance, self.statistic if name == "anisotropy" else None)


class AnisotropyTest(Inference):
    """Both plates are fitted from several starts, and each again from the other's best. It takes NumPy's arrays."""

    tolerance: Scalar
    widening: Scalar

    def __call__(self, likelihood: Likelihood) -> OrthotropicPeak:
        parameters = likelihood.parameters
        model = likelihood.family.model
        free = box_of(likelihood)
        isotropic = Box(*(np.where(parameters.indicator(["anisotropy"]), 0, end) for end in free))

        def descend(points: Point, box: Box, tolerance: Scalar = ROUGH, steps: int = STEPS) -> Solution:
            return minimise(likelihood.scoring, unsolved(points), box, tolerance, steps)

        def best(fits: Solution) -> Point:
            return fits.point[fits.local.value.argmin()]

        starts = parameters.start + np.outer(STARTS, parameters.indicator([model.target]))
        starts[-1] += [model.second_start.get(label, 0) for label in parameters.labels]
        nulls = descend(starts, isotropic)
        others = descend(nulls.point, free)
        boxes = Box(*(np.array([wide, held, held]) for wide, held in zip(free, isotropic, strict=True)))
        last = descend(np.array([best(others), best(others), best(nulls)]), boxes, self.tolerance, 10 * STEPS)
        solution, null = take(last, 0), take(last, 1 + last.local.value[1:].argmin())
        if null.local.value < solution.local.value:  # The last isotropic fit found a better maximum.
            solution = descend(null.point, free, self.tolerance, 10 * STEPS)

        precision = parameters.penalty(solution.point).curvature + parameters.box_precision()
        uncertainty = likelihood.uncertainty(solution.point, precision)
        pair = np.ix_(*2 * [parameters.indicator(["anisotropy"])])
        naive = inverse(uncertainty.information)
        over_draws = uncertainty.covariance - naive @ precision @ naive
        factor = self.widening * np.trace(inverse(naive[pair]) @ over_draws[pair]) / 2
        statistic = max(float(2 * (null.local.value - solution.local.value) / factor), 0.0)
        uncertainty = uncertainty._replace(covariance=self.widening * uncertainty.covariance)
        # The first and last values of a scan are those at the bounds of Te, where no fit was made.
        scan = TeProfile(np.pad(others.point, ((1, 1), (0, 0)), "edge"), np.r_[np.inf, others.local.value, np.inf])
        return OrthotropicPeak(likelihood, solution, solution.point, uncertainty, scan, (), statistic)
