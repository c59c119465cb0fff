"""The marginal likelihood of log Te in one tile, with every other parameter integrated out.

Laplace's approximation is poor for the tile's mean. Its likelihood is skewed, and it levels off where the plate is too
weak for the band or too stiff for the tile. So that mean is held at each of some values, and Laplace's approximation
integrates over the rest (Tierney & Kadane 1986):

    L(x) = g(w x) R(x),    -log g(t) = (the least objective where w x = t) + log det H / 2

x holds the modes of log Te, and H is the curvature in all else. The weights w follow the information in the data. To
second order the mean w x is then independent of the pattern of Te about it, whose likelihood R stays normal.

g is the integral of its slopes at those values. A fit that stops short errs far less in its slope than in its value.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxflex._arrays import Array, frozen, namespace, put, select, take
from jaxflex._linalg import log_determinant, restrict, ridged, solve
from jaxflex._loops import for_each, repeat_while
from jaxflex.inference.laplace import ROUGH, Laplace, TilePosterior, likelihood_of_te, modes_of_te, reach_of, scoring
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import Solution, follow, minimise, unsolved
from jaxflex.inference.te_curve import TeCurve
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.models.parameters import Local, Point
from jaxflex.models.smoothness import Quadratic, Smoothness

NODES_EACH_SIDE = 5
"""The maximum number of values of the mean that are tried on each side of the best fit."""
STRIDE = 3.0
"""The step between those values, in standard errors of the mean."""
STEPS = (0.5, 0.8)
"""The longest first step in log Te, and the longest of the later ones."""
NEGLIGIBLE = 3.0
"""The fall in log g beyond which the curve runs on as a straight line."""


class Evidence(NamedTuple):
    """The marginal likelihood of log Te in a tile, or in several along a leading axis.

    Attributes:
        normal: the likelihood of the modes to second order.
        curve: the rows are t, and the slope of -log g there. They are NaN where only `normal` is known.
    """

    normal: Quadratic
    curve: Float[Array, "*tiles 2 nodes"]

    @property
    def weights(self) -> Float[Array, "*tiles modes"]:
        """The weights w of the tile's mean. The first is 1, so a uniform plate's mean is its own log Te."""
        of_constant = self.normal.information[..., 0, :]
        return of_constant / of_constant[..., :1]

    @property
    def has_curve(self) -> Array:
        return namespace(self.curve).isfinite(self.curve[..., 0, 0])

    def pattern(self) -> Quadratic:
        """The likelihood R of the pattern of Te about its mean, which does not depend on the constant mode."""
        information, score = self.normal
        weights = self.weights
        return Quadratic(information - weights[..., None] * information[..., :1, :], score - weights * score[..., :1])

    def misfit(self, means: Float[Array, " values"]) -> Float[Array, " values"]:
        """-log g of one tile at some close and ascending values of t, up to a constant."""
        xp = namespace(self.curve, means)
        between = (means[1:] + means[:-1]) / 2
        of_normal = self.normal.information[0, 0] * between - self.normal.score[0]
        slopes = xp.where(self.has_curve, xp.interp(between, *self.curve), of_normal)
        return xp.pad(xp.cumsum(slopes * xp.diff(means)), (1, 0))

    @classmethod
    def of_window(cls, curve: TeCurve, weights: Float[Array, " modes"]) -> "Evidence":
        """The evidence of a uniform plate under stationary loads, which holds no information on the pattern."""
        lowest, highest = curve.quantiles([1e-3, 1 - 1e-3])
        means = np.linspace(lowest, highest, 2 * NODES_EACH_SIDE + 1)
        slopes = -np.gradient(curve.log_likelihood(means), means)
        return cls(Quadratic(np.outer(weights, weights), curve.quantiles(0.5) * weights), np.array([means, slopes]))


class Centring(NamedTuple):
    """Coordinates in which the mean w x stands in the place of the constant mode.

    Attributes:
        constant: the index of the constant mode.
        weights: w at the other modes of log Te, and zero elsewhere.
    """

    constant: int
    weights: Point

    @classmethod
    def of(cls, likelihood: Likelihood, best: Point, local: Local, smoothness: Smoothness) -> "Centring":
        """Build it from the best fit, the objective there, and the smoothnesses that it chose."""
        constant, *others = modes_of_te(likelihood).tolist()
        of_constant = likelihood_of_te(likelihood, best, local, smoothness).information[0]
        return cls(constant, put(0 * best, np.array(others), of_constant[1:] / of_constant[0]))

    def variance(self, centred: Local) -> Array:
        """The variance of the mean, from an objective along these coordinates."""
        axis = (np.arange(len(self.weights)) == self.constant) + 0 * self.weights
        return solve(ridged(centred.curvature), axis)[self.constant]

    def mean(self, point: Point) -> Array:
        return point[..., self.constant] + point @ self.weights

    def restored(self, centred: Point) -> Point:
        """A point in the likelihood's own coordinates."""
        return put(centred, self.constant, centred[self.constant] - centred @ self.weights)

    def centred(self, point: Point) -> Point:
        return put(point, self.constant, self.mean(point))

    def gradient(self, gradient: Point) -> Point:
        """An objective's gradient along these coordinates."""
        return gradient - gradient[self.constant] * self.weights

    def local(self, local: Local) -> Local:
        """An objective's value, gradient and curvature along these coordinates."""
        value, gradient, curvature = local
        curvature = curvature - self.weights[:, None] * curvature[self.constant]
        curvature = curvature - curvature[:, self.constant, None] * self.weights
        return Local(value, self.gradient(gradient), curvature)


class Node(NamedTuple):
    """The best fit with the tile's mean log Te held at one value.

    Attributes:
        point: in the likelihood's own coordinates.
        slope: the derivative of the minimised objective with respect to the mean, without the prior on Te.
        volume: log det H / 2.
    """

    point: Point
    slope: Array
    volume: Array

    @classmethod
    def of(cls, likelihood: Likelihood, point: Point, centred: Local) -> "Node":
        """Build a node from the objective along centred coordinates. One step of Newton's method completes the fit."""
        _, gradient, curvature = centred
        index = modes_of_te(likelihood)[0]
        others = np.arange(len(point)) != index
        box = box_of(likelihood)
        free = others & (point > box.lower) & (point < box.upper)
        step = -solve(restrict(ridged(frozen(curvature)), free), free * frozen(gradient))
        assert likelihood.parameters.prior is not None
        of_prior = take(likelihood.parameters.prior, index).expansion(point[index])[1]
        slope = gradient[index] + curvature[index] @ step - of_prior
        return cls(point, slope, log_determinant(restrict(curvature, others)) / 2)


class MeanScan(NamedTuple):
    """The fits at a series of values of the tile's mean. The middle node is the best fit of all.

    Attributes:
        last: for each node, itself if it was fitted, and otherwise the nearest one that was.
    """

    centring: Centring
    nodes: Node
    last: Int[Array, " nodes"]

    def evidence(self, likelihood: Likelihood, best: Point, local: Local, smoothness: Smoothness) -> Evidence:
        """The tile's `Evidence`, given the best fit, the objective there, and the smoothnesses that it chose."""
        xp = namespace(self.last)
        normal = likelihood_of_te(likelihood, best, local, smoothness)
        points, slopes, volumes = take(self.nodes, self.last)
        means = self.centring.mean(points)
        places = np.arange(len(means))
        after, before = (np.clip(places + shift, 0, places[-1]) for shift in (1, -1))
        span = means[after] - means[before]
        slopes = slopes + (volumes[after] - volumes[before]) / xp.where(span > 0, span, 1)

        # Beyond the last fit the curve is a straight line, which never falls outward.
        further = (places - self.last).astype(means.dtype)
        slopes = xp.where(further * slopes[self.last] < 0, 0, slopes[self.last])
        means = means - means[NODES_EACH_SIDE] + Evidence(normal, means).weights @ best[modes_of_te(likelihood)]
        return Evidence(normal, xp.stack([means + further, slopes]))


class _Walk(NamedTuple):
    """The state of a scan on one side: the fits made, whether to go on, the fall of log g so far and the last fit."""

    count: Array
    goes_on: Array
    fall: Array
    fit: Solution
    nodes: Node


def next_mean(mean: Array, variance: Array, count: Array, bound: Array, direction: Array) -> tuple[Array, Array]:
    """The mean that follows some fits on one side, and whether there is room for another before the bound."""
    xp = namespace(mean, variance)
    step = xp.minimum(STRIDE * xp.sqrt(variance), xp.array(STEPS, mean.dtype)[xp.minimum(count, 1)])
    room = direction * (bound - mean)
    return mean + direction * xp.clip(room, step / 2, step), room > step


def scan(posterior: TilePosterior, inference: Laplace) -> MeanScan:
    """Step the mean away from the best fit on each side, until g is negligible or Te has reached its bound."""
    likelihood = posterior.likelihood
    best = posterior.solution
    xp = namespace(best.point)
    box = box_of(likelihood)
    centring = Centring.of(likelihood, best.point, best.local, posterior.smoothness)
    index = centring.constant
    start = best._replace(point=centring.centred(best.point), local=centring.local(best.local))
    middle = Node.of(likelihood, best.point, start.local)
    outward = np.arange(NODES_EACH_SIDE + 1)

    def evaluate(centred: Point) -> Local:
        return centring.local(scoring(likelihood, centring.restored(centred)))

    def side(direction: Array) -> tuple[Array, Node]:
        bound = xp.where(direction > 0, box.upper[index], box.lower[index])

        def advance(walk: _Walk) -> _Walk:
            variance = centring.variance(walk.fit.local)
            mean, has_room = next_mean(walk.fit.point[index], variance, walk.count, bound, direction)
            guess = unsolved(follow(walk.fit, index, mean))
            held = box.holding(index, mean)
            fit = minimise(evaluate, guess, held, 2 * inference.tolerance, inference.most_steps, reach_of(likelihood))
            node = Node.of(likelihood, centring.restored(fit.point), fit.local)
            last = take(walk.nodes, walk.count)
            fall = (node.slope + last.slope) / 2 * (mean - walk.fit.point[index]) + node.volume - last.volume
            fall = xp.maximum(walk.fall + fall, 0)
            is_found = (fit.distance < 2 * ROUGH) & xp.isfinite(fall)
            count = walk.count + is_found
            goes_on = is_found & (fall < NEGLIGIBLE) & has_room & (count < NODES_EACH_SIDE)
            nodes = select(is_found, put(walk.nodes, count, node), walk.nodes)
            return _Walk(count, goes_on, fall, fit, nodes)

        sets_out = (direction * (bound - start.point[index]) > 0) & ~posterior.failed()
        nodes = for_each(lambda _: middle, xp.asarray(outward))
        walk = _Walk(xp.zeros((), np.int32), sets_out, xp.zeros_like(bound), start, nodes)
        walk = repeat_while(lambda walk: walk.goes_on, advance, walk)
        return walk.count, walk.nodes

    (below, above), nodes = for_each(side, xp.array([-1, 1], best.point.dtype))
    order = np.arange(-NODES_EACH_SIDE, NODES_EACH_SIDE + 1)
    return MeanScan(
        centring, take(nodes, (1 * (order > 0), abs(order))), NODES_EACH_SIDE + xp.clip(order, -below, above)
    )


def evidence_of(posterior: TilePosterior, inference: Laplace) -> Evidence:
    """The marginal likelihood of log Te in a tile, from its best fit."""
    best = posterior.solution
    return scan(posterior, inference).evidence(posterior.likelihood, best.point, best.local, posterior.smoothness)
