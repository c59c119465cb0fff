"""Profile likelihoods: the best fit with one coordinate held, and the intervals that follow from it.

An interval at the level 1 - a holds the values at which the profile lies within z_(a/2)^2 / 2 of its maximum. That fall
is multiplied by `Posterior.inflation`, since the Whittle likelihood counts correlated coefficients as independent.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, namespace, select
from jaxflex._loops import repeat_while
from jaxflex.inference.posterior import Posterior, box_of
from jaxflex.inference.solver import Solution, follow, minimise, unsolved
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Point

STRIDE = 1.0
"""The maximum step along a profile, so that each fit starts close to the last."""
MAX_TURNS = 70


class Ends(NamedTuple):
    """The ends of intervals that are sought.

    Attributes:
        coordinate: the index of each end's parameter.
        side: -1 for a lower end, 1 for an upper.
        fall: the drop in log-likelihood that defines the end.
        distance: a first guess at how far it lies from the estimate.
    """

    coordinate: Array
    side: Array
    fall: Array
    distance: Array


class _EndSearch(NamedTuple):
    """The outermost fit inside the interval, the nearest coordinate outside it, and the coordinate to try next."""

    inner: Solution
    outer: Array
    guess: Array
    done: Array
    turns: Array


def without_anchor(likelihood: Likelihood, solution: Solution) -> tuple[Likelihood, Solution]:
    """Convert a likelihood and a solution to coordinates that include log `load_variance`, so that it can be fixed."""
    family = likelihood.family
    point, change = family.unanchored(solution.point, family.anchoring(solution.point))
    # The Jacobian is I + N with N^2 = 0, so its inverse is twice the identity less itself.
    back = 2 * np.eye(point.shape[-1], dtype=point.dtype) - change
    local = solution.local._replace(curvature=back.swapaxes(-1, -2) @ solution.local.curvature @ back)
    return likelihood.with_family(family.without_anchor()), solution._replace(point=point, local=local)


def walk_out(likelihood: Likelihood, inner: Solution, least: Array, ends: Ends) -> Array:
    """The coordinates at which the profile has risen by `ends.fall` above `least`; infinite where it never does.

    This is Newton's method on the root of that rise, which is almost a straight line. Once an end is bracketed, a step
    that leaves the bracket becomes a bisection.
    """
    xp = namespace(inner.point)
    index, side, fall, distance = ends
    each = np.arange(len(index))
    box = box_of(likelihood)
    lowest = box.lower[index]
    highest = box.upper[index]
    bound = xp.where(side > 0, highest, lowest)

    def advance(state: _EndSearch) -> _EndSearch:
        guess = state.guess
        start = unsolved(follow(state.inner, index, guess))
        found = minimise(likelihood.scoring, start, box.holding(index, guess), 0.05, 20 * ~state.done)
        root = xp.sqrt(xp.maximum(found.local.value - least, 1e-12) / fall)  # 1 at the end.
        inside = root < 1
        inner = select(inside, found, state.inner)
        outer = xp.where(inside, state.outer, guess)

        slope = side * found.local.gradient[each, index] / (2 * fall * root)
        without_slope = xp.where(inside, root.dtype.type(STRIDE), root.dtype.type(-np.inf))
        proposal = guess + side * xp.where(slope > 0, xp.minimum((1 - root) / slope, STRIDE), without_slope)
        near = inner.point[each, index]
        bracketed = (side * (proposal - near) >= 0) & (side * (outer - proposal) >= 0)
        proposal = xp.clip(xp.where(bracketed, proposal, (near + outer) / 2), lowest, highest)

        is_open = inside & (guess == bound)
        done = is_open | (bracketed & (abs(root - 1) < 0.03)) | (abs(outer - near) < 1e-3) | (state.turns >= MAX_TURNS)
        moved = _EndSearch(inner, outer, xp.where(is_open, side * np.inf, proposal), done, state.turns + 1)
        return select(state.done, state, moved)

    guess = xp.clip(inner.point[each, index] + side * xp.minimum(distance, STRIDE), lowest, highest)
    first = _EndSearch(inner, side * np.inf, guess, xp.zeros(len(each), bool), xp.ones(len(each), np.int32))
    return repeat_while(lambda state: ~state.done.all(), advance, first).guess


def curve(posterior: Posterior, index: int, coordinates: Float[np.ndarray, " points"]) -> np.ndarray:
    """The profile deviance at ascending coordinates, divided by the variance inflation. It takes NumPy's arrays.

    Each is the best of a walk up, a walk down, the estimate and the nearest fit that the search visited. A costly
    likelihood gets one fit at each, from the estimate.
    """
    likelihood = posterior.likelihood
    visited = posterior.visited()
    if likelihood.parameters.owners[index] == likelihood.family.model.level:
        likelihood, unanchored = without_anchor(likelihood, unsolved(visited))
        visited = unanchored.point

    def fits(starts: Point, at: np.ndarray, tolerance: float, limit: int) -> Solution:
        return minimise(likelihood.scoring, unsolved(starts), box_of(likelihood).holding(index, at), tolerance, limit)

    estimate = np.tile(visited[0], (len(coordinates), 1))
    if likelihood.pilot is not likelihood:
        values = fits(estimate, coordinates, 0.1, 15).local.value
    else:
        nearest = visited[abs(visited[:, index] - coordinates[:, None]).argmin(axis=1)]
        best, other = (fits(starts, coordinates, 0.03, 40) for starts in (estimate, nearest))
        points, values = select(
            other.local.value < best.local.value, *((each.point, each.local.value) for each in (other, best))
        )
        upward = [(place, place - 1) for place in range(1, len(coordinates))]
        for place, previous in upward + [pair[::-1] for pair in upward[::-1]]:
            walked = fits(points[previous], coordinates[place], 0.03, 40)
            if walked.local.value < values[place]:
                points[place], values[place] = walked.point, walked.local.value
    # The median of a posterior lies a little off the maximum.
    least = min(values.min(), posterior.solution.local.value)
    return 2 * (values - least) / posterior.inflation()[index]
