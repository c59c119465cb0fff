"""The best fit at each of some values of Te, the nodes, with no more work than the posterior of Te needs.

Fits are made several at a time, in rounds of a few steps. The first round starts afresh at nodes spread over the whole
range. After that a fit is offered to its neighbours wherever its slope says that it would count, and an unfinished one
goes on while it can still matter. From a neighbour two or three steps settle a fit, and afresh about seven.

Real ground has rival fits at one Te, such as one with strong unexpressed loads and one without. So a node that is
already fitted takes an offer too, if the two fits do not lie on one smooth curve, and keeps the better.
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
"""On a CPU, which pays for each. An accelerator takes every node at once."""
NEGLIGIBLE = 8.0
"""How far the curve must lie above its least value for a node not to matter, unless the tolerance is fine."""
ROUGH = 1.0
"""The distance from its maximum, in standard errors, within which a fit counts as found."""
KINK = 0.4
"""Two fits are rivals if the rise from one to the other is this far from what their slopes give."""
STEPS = 5
"""In one round."""
MOST_STEPS = 60
"""Of one fit."""
MOST_ROUNDS = 80
USUAL, RIVAL, FROM_BELOW, FROM_ABOVE, ONWARD = range(5)
"""Where the fit at a node may start."""


class Sweep(NamedTuple):
    """The best fit so far at each node.

    Attributes:
        values: of the curve; infinite where no fit has been made, or none has succeeded.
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
    """Whether each two neighbours are rivals, or one of them is missing."""
    nodes = nodes_of(likelihood)
    least = fits.local.value - namespace(nodes).minimum(fits.distance, 1) ** 2 / 2
    slope = fits.local.gradient[:, likelihood.family.target]
    return ~(abs(least[1:] - least[:-1] - (nodes[1] - nodes[0]) * (slope[1:] + slope[:-1]) / 2) < KINK)


def _excess(values: AtNodes) -> AtNodes:
    xp = namespace(values)
    return xp.where(values < INFINITY, values - values.min(), INFINITY)


def _rough_tolerance(tolerance: Scalar) -> Scalar:
    """That of a fit that hardly matters. Under a heavy-tailed prior, one that stops at `ROUGH` can still gain much."""
    return namespace(tolerance).clip(25 * tolerance, *np.array([ROUGH / 2, ROUGH], tolerance.dtype))


def _tolerances(values: AtNodes, tolerance: Scalar, negligible: Scalar) -> AtNodes:
    """Each node's fit is as close as its weight in the posterior requires, or that of the cubics that it is part of."""
    xp = namespace(values)
    apart = abs(np.arange(NODES)[:, None] - np.arange(NODES))
    discount = np.select([apart < 1, apart < 2, apart < 3], [0, 2, 6], INFINITY).astype(values.dtype)
    excess = (_excess(values) + discount).min(axis=1)
    return xp.where(
        excess < negligible, xp.minimum(tolerance * xp.exp(excess / 2), _rough_tolerance(tolerance)), INFINITY
    )


def _offers(likelihood: Likelihood, sweep: Sweep, tolerance: Scalar, negligible: Scalar) -> Float[Array, "nodes 5"]:
    """What each start is expected to give at each node, above the least value so far. Infinite if it is not wanted."""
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
        is_rival = is_kink[between] & (expected < excess + KINK) & (fits.distance[other] < ROUGH)
        wanted = (~is_fitted & beside_best) | ((~is_fitted | is_rival) & (expected < negligible))
        return xp.where(wanted & (other != np.arange(NODES)), expected, INFINITY)

    rough = _rough_tolerance(tolerance)
    # An unfinished fit gains at least half the square of its distance, and may gain far more.
    may_matter = (fits.distance > rough) & (excess - (fits.distance / rough) ** 2 < negligible)
    unfinished = may_matter | (fits.distance > _tolerances(sweep.values, tolerance, negligible))
    onward = xp.where(unfinished & is_fitted, xp.minimum(excess, negligible), INFINITY)
    first = xp.full_like(excess, -1e30)
    offers = xp.stack([first, first / 2, from_neighbour(-1), from_neighbour(1), onward], axis=1)
    return xp.where(sweep.untried & likelihood.valid & (sweep.rounds < MOST_ROUNDS), offers, INFINITY)


def sweep(likelihood: Likelihood, tolerance: Scalar, thorough: bool, negligible: float) -> Sweep:
    """Every fit. One loop makes them all, so that the solver is compiled once. `thorough` adds the rival's starts."""
    parameters = likelihood.parameters
    xp = namespace(parameters.start)
    index = likelihood.family.target
    nodes = nodes_of(likelihood)
    negligible = xp.maximum(2 * xp.log(ROUGH / tolerance), negligible)
    rival = np.array([likelihood.family.model.rival.get(label, 0) for label in parameters.labels], nodes.dtype)

    def one_round(state: tuple[Sweep, Array]) -> tuple[Sweep, Array]:
        (fits, values, untried, rounds, steps), offers = state
        node = xp.argsort(offers.min(axis=1), stable=True)[
            : NODES if xp is not np and has_accelerator() else FITS_AT_ONCE
        ]
        kind = offers[node].argmin(axis=1)
        active = offers[node].min(axis=1) < INFINITY
        before = take(fits, node)
        followed = follow(take(fits, node - (kind == FROM_BELOW) + (kind == FROM_ABOVE)), index, nodes[node])
        afresh = parameters.start + (kind == RIVAL)[:, None] * rival
        start = select(kind == ONWARD, before, unsolved(select(kind <= RIVAL, afresh, followed)))

        # A fit that is started afresh only shows whether its node matters. A rival must finish to be compared.
        rough = _rough_tolerance(tolerance)
        near_enough = xp.where(
            kind <= RIVAL, rough, xp.minimum(_tolerances(values, tolerance, negligible)[node], rough)
        )
        limit = active * xp.where((kind != ONWARD) & (values[node] < INFINITY), 2 * STEPS, STEPS)
        found = minimise(likelihood.scoring, start, box_of(likelihood).holding(index, nodes[node]), near_enough, limit)
        # The step that was not taken would have gained half the square of the distance.
        value = laplace(likelihood, found.local) - xp.minimum(found.distance, 1) ** 2 / 2
        better = active & ((kind == ONWARD) | (value < values[node]))

        nowhere = xp.zeros(NODES, bool)
        improved = put(nowhere, node, better & (value < values[node] - KINK))
        moved = put(nowhere, node, better & (found.steps > start.steps) & (found.steps < MOST_STEPS))
        untried = put(untried, (node, kind), untried[node, kind] & ~active)
        untried |= xp.stack([nowhere, nowhere, xp.roll(improved, 1), xp.roll(improved, -1), moved], axis=1)
        fits, values = put((fits, values), node, select(better, (found, value), (before, values[node])))
        swept = Sweep(fits, values, untried, rounds + 1, steps + (found.steps - start.steps).max())
        return swept, _offers(likelihood, swept, tolerance, negligible)

    untried = np.zeros((NODES, 5), bool)
    untried[1::3, USUAL] = True
    untried[::3, RIVAL] = thorough
    fits = unsolved(xp.tile(parameters.start, (NODES, 1)))
    none = xp.zeros((), np.int32)
    first = Sweep(fits, fits.local.value, xp.asarray(untried), none, none)
    offers = xp.where(untried & likelihood.valid, np.arange(5, dtype=nodes.dtype), INFINITY)
    return repeat_while(lambda state: (state[1] < INFINITY).any(), one_round, (first, offers))[0]
