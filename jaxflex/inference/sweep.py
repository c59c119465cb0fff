"""The best fit at each of a grid of values of Te, the nodes, with no more work than the posterior of Te needs.

Fits are made several at a time, in rounds of a few steps. The first round starts from the default point, at nodes
spread over the whole range. After that a node starts from its neighbour's fit wherever the neighbour's slope predicts a
weight that matters, and an unfinished fit continues while it can still matter. A fit takes two or three steps from a
neighbour, and about seven from the default point.

Real data give several local maxima at one Te, such as one with strong unexpressed loads and one without. So a node that
is already fitted is also restarted from its neighbour if the two do not lie on one smooth curve, and keeps the better
fit.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxflex._arrays import INFINITY, Array, Scalar, has_accelerator, namespace, put, select, take
from jaxflex._linalg import log_determinant, restrict
from jaxflex._loops import repeat_while
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import Solution, follow, minimise, unsolved
from jaxflex.inference.te_curve import NODES, AtNodes
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Local

FITS_AT_ONCE = 4
"""The number of nodes fitted together on a CPU. An accelerator fits every node at once."""
NEGLIGIBLE = 8.0
"""How far the curve must lie above its least value for a node not to matter, unless the tolerance is fine."""
ROUGH = 1.0
"""The distance from its maximum, in standard errors, within which a fit counts as converged."""
KINK = 0.4
"""Two neighbouring fits are at different local maxima if their difference is this far from what their slopes give."""
STEPS = 5
"""The number of solver steps in one round."""
MAX_STEPS = 60
"""The maximum number of solver steps in one fit."""
MAX_ROUNDS = 80
USUAL, SECOND_START, FROM_BELOW, FROM_ABOVE, ONWARD = range(5)
"""The kinds of starting point for the fit at a node."""


class Sweep(NamedTuple):
    """The best fit so far at each node.

    Attributes:
        values: the values of the curve; infinite where no fit has been made, or none has succeeded.
        untried: which starts each node has yet to try.
        steps: evaluations of the likelihood, each for all the fits of a round.
    """

    fits: Solution
    values: AtNodes
    untried: Bool[Array, "nodes 5"]
    rounds: Array
    steps: Array


def nodes_of(likelihood: Likelihood) -> AtNodes:
    lower, upper = (end[likelihood.family.target] for end in box_of(likelihood))
    return lower + (upper - lower) * np.linspace(0, 1, NODES, dtype=lower.dtype)


def laplace(likelihood: Likelihood, local: Local) -> Array:
    """The negative logarithm of the integral over all parameters but Te, from a fit at its maximum."""
    parameters = likelihood.parameters
    others = ~parameters.indicator([likelihood.family.model.target])
    log_volume = -log_determinant(restrict(local.curvature + parameters.box_precision(), others)) / 2
    return local.value - log_volume + (others * parameters.log_prior_widths()).sum()


def kinks(likelihood: Likelihood, fits: Solution) -> Bool[Array, " nodes-1"]:
    """For each pair of neighbouring nodes, whether their fits are at different local maxima, or one is missing."""
    nodes = nodes_of(likelihood)
    least = fits.local.value - namespace(nodes).minimum(fits.distance, 1) ** 2 / 2
    slope = fits.local.gradient[:, likelihood.family.target]
    return ~(abs(least[1:] - least[:-1] - (nodes[1] - nodes[0]) * (slope[1:] + slope[:-1]) / 2) < KINK)


def _excess(values: AtNodes) -> AtNodes:
    xp = namespace(values)
    return xp.where(values < INFINITY, values - values.min(), INFINITY)


def _rough_tolerance(tolerance: Scalar) -> Scalar:
    """The tolerance of a fit with little weight. Under a heavy-tailed prior, stopping at `ROUGH` can lose much."""
    return namespace(tolerance).clip(25 * tolerance, *np.array([ROUGH / 2, ROUGH], tolerance.dtype))


def _tolerances(values: AtNodes, tolerance: Scalar, negligible: Scalar) -> AtNodes:
    """The tolerance at each node, from its weight in the posterior and in the cubics that interpolate the curve."""
    xp = namespace(values)
    apart = abs(np.arange(NODES)[:, None] - np.arange(NODES))
    discount = np.select([apart < 1, apart < 2, apart < 3], [0, 2, 6], INFINITY).astype(values.dtype)
    excess = (_excess(values) + discount).min(axis=1)
    return xp.where(
        excess < negligible, xp.minimum(tolerance * xp.exp(excess / 2), _rough_tolerance(tolerance)), INFINITY
    )


def _start_priorities(
    likelihood: Likelihood, sweep: Sweep, tolerance: Scalar, negligible: Scalar
) -> Float[Array, "nodes 5"]:
    """The priority of each start at each node: its predicted value above the minimum. Infinite if it is not needed."""
    xp = namespace(sweep.values)
    nodes = nodes_of(likelihood)
    fits = sweep.fits
    excess = _excess(sweep.values)
    is_fitted = excess < INFINITY
    rise = (nodes[1] - nodes[0]) * fits.local.gradient[:, likelihood.family.target]
    beside_best = abs(np.arange(NODES) - excess.argmin()) <= 2
    is_kink = kinks(likelihood, fits)

    def from_neighbour(side: int) -> AtNodes:
        other = np.clip(np.arange(NODES) + side, 0, NODES - 1)
        expected = excess[other] - side * rise[other]
        between = np.clip(np.arange(NODES) + min(side, 0), 0, NODES - 2)
        is_other_maximum = is_kink[between] & (expected < excess + KINK) & (fits.distance[other] < ROUGH)
        wanted = (~is_fitted & beside_best) | ((~is_fitted | is_other_maximum) & (expected < negligible))
        return xp.where(wanted & (other != np.arange(NODES)), expected, INFINITY)

    rough = _rough_tolerance(tolerance)
    # An unfinished fit gains at least half the square of its distance, and may gain far more.
    may_matter = (fits.distance > rough) & (excess - (fits.distance / rough) ** 2 < negligible)
    unfinished = may_matter | (fits.distance > _tolerances(sweep.values, tolerance, negligible))
    onward = xp.where(unfinished & is_fitted, xp.minimum(excess, negligible), INFINITY)
    first = xp.full_like(excess, -1e30)
    priorities = xp.stack([first, first / 2, from_neighbour(-1), from_neighbour(1), onward], axis=1)
    return xp.where(sweep.untried & likelihood.valid & (sweep.rounds < MAX_ROUNDS), priorities, INFINITY)


def sweep(likelihood: Likelihood, tolerance: Scalar, thorough: bool, negligible: float) -> Sweep:
    """Fit every node that matters, in one loop so that the solver is compiled once.

    `thorough` adds the model's second starting point.
    """
    parameters = likelihood.parameters
    xp = namespace(parameters.start)
    index = likelihood.family.target
    nodes = nodes_of(likelihood)
    negligible = xp.maximum(2 * xp.log(ROUGH / tolerance), negligible)
    second_start = np.array(
        [likelihood.family.model.second_start.get(label, 0) for label in parameters.labels], nodes.dtype
    )

    def one_round(state: tuple[Sweep, Array]) -> tuple[Sweep, Array]:
        (fits, values, untried, rounds, steps), priorities = state
        node = xp.argsort(priorities.min(axis=1), stable=True)[
            : NODES if xp is not np and has_accelerator() else FITS_AT_ONCE
        ]
        kind = priorities[node].argmin(axis=1)
        active = priorities[node].min(axis=1) < INFINITY
        before = take(fits, node)
        followed = follow(take(fits, node - (kind == FROM_BELOW) + (kind == FROM_ABOVE)), index, nodes[node])
        afresh = parameters.start + (kind == SECOND_START)[:, None] * second_start
        start = select(kind == ONWARD, before, unsolved(select(kind <= SECOND_START, afresh, followed)))

        # A fit that is started afresh only shows whether its node matters. A refit must finish to be compared.
        rough = _rough_tolerance(tolerance)
        near_enough = xp.where(
            kind <= SECOND_START, rough, xp.minimum(_tolerances(values, tolerance, negligible)[node], rough)
        )
        limit = active * xp.where((kind != ONWARD) & (values[node] < INFINITY), 2 * STEPS, STEPS)
        found = minimise(likelihood.scoring, start, box_of(likelihood).holding(index, nodes[node]), near_enough, limit)
        # The step that was not taken would have gained half the square of the distance.
        value = laplace(likelihood, found.local) - xp.minimum(found.distance, 1) ** 2 / 2
        better = active & ((kind == ONWARD) | (value < values[node]))

        nowhere = xp.zeros(NODES, bool)
        improved = put(nowhere, node, better & (value < values[node] - KINK))
        moved = put(nowhere, node, better & (found.steps > start.steps) & (found.steps < MAX_STEPS))
        untried = put(untried, (node, kind), untried[node, kind] & ~active)
        untried |= xp.stack([nowhere, nowhere, xp.roll(improved, 1), xp.roll(improved, -1), moved], axis=1)
        fits, values = put((fits, values), node, select(better, (found, value), (before, values[node])))
        swept = Sweep(fits, values, untried, rounds + 1, steps + (found.steps - start.steps).max())
        return swept, _start_priorities(likelihood, swept, tolerance, negligible)

    untried = np.zeros((NODES, 5), bool)
    untried[1::3, USUAL] = True
    untried[::3, SECOND_START] = thorough
    fits = unsolved(xp.tile(parameters.start, (NODES, 1)))
    none = xp.zeros((), np.int32)
    first = Sweep(fits, fits.local.value, xp.asarray(untried), none, none)
    priorities = xp.where(untried & likelihood.valid, np.arange(5, dtype=nodes.dtype), INFINITY)
    return repeat_while(lambda state: (state[1] < INFINITY).any(), one_round, (first, priorities))[0]
