"""Inference by the maximum of the likelihood, with profile intervals."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, frozen, namespace, put
from jaxflex._loops import only_if
from jaxflex.inference.implicit import differentiable
from jaxflex.inference.posterior import Inference, Intervals, Posterior, box_of, normal_quantile
from jaxflex.inference.profile import Ends, walk_out, without_anchor
from jaxflex.inference.search import TeProfile, blank_scan, search
from jaxflex.inference.solver import Solution, minimise, unsolved
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Point

BROAD = 0.12
"""The standard error of log Te above which its likelihood is too skewed for a normal interval."""


class Peak(Posterior):
    """The posterior summarised by its highest maximum, with profile-likelihood intervals.

    Attributes:
        scan: the profile of Te that the search made on its way.
        profile: the parameters that get profile intervals. Te gets one wherever its maximum is broad.
    """

    scan: TeProfile
    profile: tuple[str, ...] = eqx.field(static=True)

    def visited(self) -> Float[Array, "fits free"]:
        return np.concatenate([self.point[None], self.scan.points[np.isfinite(self.scan.values)]])

    def intervals(self, level: float) -> Intervals:
        xp = namespace(self.point)
        family = self.likelihood.family
        parameters = family.parameters
        found = super().intervals(level)
        falls = frozen(self.inflation()) * normal_quantile(level) ** 2 / 2
        is_te = parameters.indicator([family.model.target])
        taken = (parameters.indicator(self.profile) | (is_te & (found.spread > BROAD))) & ~self.failed()

        ends = found.ends
        is_level = parameters.indicator([family.model.level])
        for group in (~is_level, is_level):
            chosen = np.flatnonzero(group & (is_te | parameters.indicator(self.profile)))
            if chosen.size:
                arguments = self, tuple(chosen.tolist()), falls, normal_quantile(level) * found.spread
                profiled = only_if(taken[chosen].any(), _profile_ends, *arguments, otherwise=ends[chosen])
                ends = put(ends, chosen, xp.where(taken[chosen, None], profiled, ends[chosen]))

        # The scan may show that the likelihood is still high at a bound of Te.
        high_at_bound = self.scan.values[np.array([0, -1])] < self.solution.local.value + falls[:, None]
        is_open = found.is_open | xp.isinf(ends) | (is_te[:, None] & high_at_bound)
        for name, cause in family.model.unbounded_with.items():
            follower = parameters.index(name)
            leader = parameters.index(cause)
            if follower is not None and leader is not None:
                is_open = put(is_open, (follower, 1), is_open[follower, 1] | is_open[leader, 1])
        return found._replace(ends=ends, is_open=is_open)


def _profile_ends(peak: Peak, chosen: tuple[int, ...], falls: Point, widths: Point) -> Float[Array, "chosen 2"]:
    """The ends of profile intervals.

    Each search starts from the furthest scanned point inside its interval, so the interval includes any other local
    maximum that is high enough.
    """
    xp = namespace(peak.point)
    index = np.repeat(chosen, 2)
    ends = Ends(index, xp.tile(xp.array([-1, 1], falls.dtype), len(chosen)), falls[index], widths[index])
    best = peak.solution
    reach = ends.side * (peak.scan.points[:, index] - best.point[index])
    reach = xp.where(peak.scan.values[:, None] < best.local.value + ends.fall, reach, 0)
    starts = xp.where(reach.max(axis=0)[:, None] > 0, peak.scan.points[reach.argmax(axis=0)], best.point)
    inner = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, (len(index), *leaf.shape)), best)._replace(point=starts)
    likelihood = peak.likelihood
    if likelihood.parameters.owners[chosen[0]] == likelihood.family.model.level:
        likelihood, inner = without_anchor(likelihood, inner)
    return walk_out(likelihood, inner, best.local.value, ends).reshape(-1, 2)


def _refined(likelihood: Likelihood, point: Point, tolerance: Scalar) -> Solution:
    return minimise(likelihood.scoring, unsolved(point), box_of(likelihood), tolerance, 60)


class Maximum(Inference):
    """The maximum of the likelihood, times any priors.

    Attributes:
        profile: the parameters that get profile intervals.
        thorough: whether Te is always scanned from bound to bound, and not only where the maximum may be a local one.
    """

    tolerance: Scalar
    widening: Scalar
    profile: tuple[str, ...] = eqx.field(static=True)
    thorough: bool = eqx.field(static=True)

    def __call__(self, likelihood: Likelihood) -> Peak:
        tolerance = frozen(self.reachable_tolerance(likelihood.parameters.start))
        solution, scan = search(frozen(likelihood.pilot), tolerance, self.thorough)
        if likelihood.pilot is not likelihood:
            solution = only_if(likelihood.valid, _refined, likelihood, solution.point, tolerance, otherwise=solution)
            scan = blank_scan(solution.point)  # The values of the other likelihood do not compare with these.
        point, _ = differentiable(likelihood, solution, box_of(likelihood))
        uncertainty = likelihood.uncertainty(point, likelihood.parameters.penalty(point).curvature)
        uncertainty = uncertainty._replace(covariance=self.widening * uncertainty.covariance)
        return Peak(likelihood, solution, point, uncertainty, scan, self.profile)
