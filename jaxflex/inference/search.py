"""The search for the highest maximum, which needs no starting values.

Real data often give a weak and a stiff plate that fit almost as well, so a descent from one start is not enough. A full
scan follows the profile of Te from bound to bound. It costs about thirty descents, so a batch of clean fits makes it
only for those members whose first maximum may be a local one.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, namespace, select, take
from jaxflex._linalg import as_diagonal, diagonal, inverse, ridged, solve
from jaxflex._loops import only_if, repeat
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import Solution, follow, minimise, propose, unsolved
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.models.parameters import Local, Point

NODES = 8
"""Values of Te in a full scan, even in the logarithm from bound to bound. The model has as many starts."""
EVALUATIONS = (20, 10, 6, 12)
"""The maximum number of likelihood evaluations in each stage of a full scan."""
PROBE = 0.7
"""The distance in log Te, to each side, at which the likelihood is checked for another maximum."""
SHARP = 0.2
"""The standard error of log Te below which a maximum counts as sharp."""
DEEP = 6.0
"""The drop in log-likelihood that is required at `PROBE` on each side, for a maximum to count as the only one."""
ILL_FITTING = 2.5
"""The deviance per degree of freedom above which a better maximum may lie elsewhere."""


class TeProfile(NamedTuple):
    """The profile of Te: the best fit and its objective at each node. Values are infinite where no fit was made."""

    points: Float[Array, "nodes free"]
    values: Float[Array, " nodes"]


def blank_scan(point: Point) -> TeProfile:
    xp = namespace(point)
    return TeProfile(xp.tile(point, (NODES, 1)), xp.full(NODES, np.inf, point.dtype))


def _full_scan(likelihood: Whittle, incumbent: Solution) -> tuple[Solution, TeProfile]:
    """Four stages of `NODES` fits each.

    0. Free fits from the model's starts.
    1. Fits at each Te, from the best of those.
    2. The same, from the fit at the neighbouring Te on the side of the best.
    3. Free fits from each point of that profile.
    """
    family = likelihood.family
    xp = namespace(incumbent.point)
    box = box_of(likelihood)
    index = family.target
    nodes = xp.linspace(box.lower[index], box.upper[index], NODES)
    offsets = [family.model.starts.get(label, (0,) * NODES) for label in family.parameters.labels]
    starts = family.parameters.start + np.array(offsets, nodes.dtype).T

    def stage(turn: Array, state: tuple[Solution, TeProfile]) -> tuple[Solution, TeProfile]:
        best, scan = state
        holds_te = xp.asarray((turn == 1) | (turn == 2))
        toward_best = xp.where(turn < 3, xp.where(nodes < best.point[index], 1, -1), 0)
        from_profile = scan.points[xp.clip(np.arange(NODES) + toward_best, 0, NODES - 1)]
        points = xp.where(turn == 0, starts, xp.where(turn == 1, best.point, from_profile))
        held = box.holding(xp.where(holds_te, index, -1), nodes)
        found = minimise(likelihood.scoring, unsolved(points), held, 0.1, xp.asarray(EVALUATIONS)[turn])
        values = found.local.value
        scan = select(holds_te & (values < scan.values), TeProfile(found.point, values), scan)
        winner = take(found, values.argmin())
        return select(~holds_te & (winner.local.value < best.local.value), winner, best), scan

    return repeat(len(EVALUATIONS), stage, (incumbent, blank_scan(starts[0])._replace(points=starts)))


def _may_be_local(likelihood: Whittle, solution: Solution, index: int) -> Array:
    """Whether a maximum may be only a local one: it is broad, or fits badly, or the likelihood is high beside it."""
    xp = namespace(solution.point)
    box = box_of(likelihood)
    # The profile at two other values of Te, after one step of the other parameters.
    te = solution.point[index] + np.array([-PROBE, PROBE], solution.point.dtype)
    te = xp.clip(te, box.lower[index], box.upper[index])
    held = box.holding(index, te)
    points = held.clip(follow(solution, index, te))
    beside = likelihood.value(propose(points, likelihood.scoring(points), held, xp.ones_like(te))[0])

    deep = beside.min() > solution.local.value + DEEP
    sharp = inverse(solution.local.curvature)[index, index] < SHARP**2
    converged = solution.distance < 0.1
    fits = likelihood.reduced_deviance(solution.point) < ILL_FITTING
    return ~(deep & sharp & converged & fits)


def _with_hessian(likelihood: Whittle, point: Point) -> tuple[Local, Float[Array, "free free"]]:
    """The value, gradient and curvature of the objective at a point, and its exact Hessian.

    Under JAX that comes from autodiff. NumPy differences the exact gradient, so that a single fit compiles nothing
    more.
    """
    if namespace(point) is not np:
        hessian, local = jax.jacfwd(lambda at: ((local := likelihood.scoring(at)).gradient, local), has_aux=True)(point)
        return local, hessian
    size = len(point)
    step = 10 * np.finfo(point.dtype).eps ** 0.5
    around = likelihood.scoring(point + step * np.eye(size + 1, size, dtype=point.dtype))
    local = take(around, size)
    return local, (around.gradient[:size] - local.gradient) / step


def _polish(likelihood: Whittle, solution: Solution, tolerance: Scalar) -> Solution:
    """Newton's method, for the fits that scoring is slow to finish."""
    xp = namespace(solution.point)
    box = box_of(likelihood)

    def newton(point: Point) -> Local:
        """The objective with its Hessian as the curvature, wherever that is positive definite inside the bounds."""
        local, hessian = _with_hessian(likelihood, point)
        inside = (point > box.lower) & (point < box.upper)
        mixed = xp.where(inside[:, None] & inside, (hessian + hessian.T) / 2, as_diagonal(diagonal(local.curvature)))
        positive = xp.isfinite(solve(ridged(mixed), local.gradient)).all()
        return local._replace(curvature=xp.where(positive, mixed, local.curvature))

    return minimise(newton, unsolved(solution.point)._replace(steps=solution.steps), box, tolerance, 200)


def search(likelihood: Likelihood, tolerance: Scalar, thorough: bool) -> tuple[Solution, TeProfile]:
    """The best point, and the scan of Te behind it.

    Unless `thorough`, the full scan is made only where the first maximum found may be only a local one.
    """
    assert isinstance(likelihood, Whittle)
    index = likelihood.family.target
    valid = likelihood.valid
    solution = unsolved(likelihood.parameters.start)
    scan = blank_scan(solution.point)
    if index is None or not thorough:
        limit = valid * (100 if index is None else 25)
        solution = minimise(likelihood.scoring, solution, box_of(likelihood), tolerance, limit)
    if index is not None and thorough:
        solution, scan = _full_scan(likelihood, solution)
    elif index is not None:
        may_be_local = valid & _may_be_local(likelihood, solution, index)
        solution, scan = only_if(may_be_local, _full_scan, likelihood, solution, otherwise=(solution, scan))
    unfinished = valid & (solution.distance > tolerance)
    return only_if(unfinished, _polish, likelihood, solution, tolerance, otherwise=solution), scan
