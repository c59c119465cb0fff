"""Inference for a tile, by Laplace's approximation about the best fit, which chooses the fields' smoothness too."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import numpy as np

from jaxflex._arrays import INFINITY, Array, Scalar, namespace, put, take
from jaxflex._linalg import inverse, log_determinant
from jaxflex._loops import repeat_while
from jaxflex.inference.posterior import Inference, Posterior, box_of
from jaxflex.inference.solver import Box, Solution, minimise, propose, unsolved
from jaxflex.likelihoods.likelihood import Likelihood, Uncertainty
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.models.parameters import Local, Point
from jaxflex.models.smoothness import FIELDS, Quadratic, Smoothness, likeliest

ROUNDS = 3
"""Descents. The smoothness of each field is chosen anew after each."""
FIRST_STEPS = 4
"""Evaluations of the likelihood in each but the last, at most."""
ROUGH = 3.0
"""The tolerance of the descents before the last, and the distance from a maximum beyond which a tile has failed."""
FIRST_VARIATIONS = (0.5, 0.7, 0.5)
"""Those of `FIELDS` in the first descent. They leave the loads room to vary as much as real ones do."""
LAST_RESORTS = ("load_correlation", "unexpressed_load_ratio")
"""Held until the loads have found their local power. With a weak plate, these could also explain flat ground beside
rough, far less well, and a descent that took that road would not come back.
"""


class TilePosterior(Posterior):
    """The best fit of a tile. Its `log_likelihood` has every parameter integrated out.

    Attributes:
        evidence: what the data say of the modes of log Te, with all else integrated out.
    """

    evidence: Quadratic

    def failed(self) -> Array:
        solution = self.solution
        return ~(self.likelihood.valid & (abs(solution.local.value) < np.inf) & (solution.distance < ROUGH))


class _Round(NamedTuple):
    """A fit, the smoothness that it was made under, and that which it then chose."""

    turn: Array
    solution: Solution
    used: Smoothness
    chosen: Smoothness


def _held(likelihood: Likelihood, point: Point, holding: Array | bool) -> Box:
    held = likelihood.parameters.indicator(LAST_RESORTS) & holding
    return Box(*(namespace(point).where(held, point, end) for end in box_of(likelihood)))


class Laplace(Inference):
    """The tolerance is summed in quadrature over hundreds of coordinates, and the last step is taken all the same."""

    tolerance: Scalar
    widening: Scalar
    most_steps: int = eqx.field(static=True, default=12)

    def __call__(self, likelihood: Likelihood) -> TilePosterior:
        assert isinstance(likelihood, TileLikelihood)
        parameters = likelihood.parameters
        xp = namespace(parameters.start)
        dtype = parameters.start.dtype
        tile = likelihood.tile
        modes = tile.fields.modes
        blocks = [np.flatnonzero(parameters.indicator([name])) for name in FIELDS]
        of_fields = np.concatenate(blocks)
        box_precision = parameters.box_precision() * ~parameters.indicator(FIELDS)
        usual = Smoothness(xp.array([0.5, 0.25, 0.25], dtype), xp.full(3, 2.5 * tile.shortest, dtype))

        def under(smoothness: Smoothness) -> TileLikelihood:
            assert parameters.prior is not None
            scale = put(parameters.prior.scale, of_fields, smoothness.deviations(modes)[:, 1:].ravel())
            return dataclasses.replace(
                likelihood, whole=dataclasses.replace(parameters, prior=parameters.prior._replace(scale=scale))
            )

        def precision_of(smoothness: Smoothness) -> Point:
            return put(0 * parameters.start, of_fields, smoothness.deviations(modes)[:, 1:].ravel() ** -2)

        def without_field_priors(solution: Solution, smoothness: Smoothness) -> Quadratic:
            curvature = solution.local.curvature
            return Quadratic(
                curvature - xp.diag(precision_of(smoothness)), curvature @ solution.point - solution.local.gradient
            )

        def descend(state: _Round) -> _Round:
            turn, (point, local, *_), before, smoothness = state
            scoring = under(smoothness).scoring

            def evaluate(point: Point) -> Local:
                local = scoring(point)
                return local._replace(curvature=local.curvature + box_precision)

            # The new prior is added in closed form, which spares an evaluation.
            change = precision_of(smoothness) - precision_of(before)
            local = local.plus(Local(change @ point**2 / 2, change * point, xp.diag(change)))
            box = _held(likelihood, point, holding=turn == 0)
            fresh = unsolved(point)
            trial, distance = propose(point, local, box, fresh.caution)
            start = fresh._replace(local=local, trial=trial, distance=xp.where(turn == 0, INFINITY, distance))
            tolerance = xp.where(turn < ROUNDS - 1, ROUGH, self.tolerance)
            steps = xp.where(turn < ROUNDS - 1, FIRST_STEPS, self.most_steps)
            solution = minimise(evaluate, start, box, tolerance, likelihood.valid * steps)

            whole = without_field_priors(solution, smoothness)
            precision = precision_of(smoothness)
            chosen = [
                likeliest(whole.marginal(block, precision), modes, tile.shortest, take(usual, index))
                for index, block in enumerate(blocks)
            ]
            stacked = (xp.stack(each).astype(dtype) for each in zip(*chosen, strict=True))
            return _Round(turn + 1, solution, smoothness, Smoothness(*stacked))

        # The best uniform plate under stationary loads is quickly found, and is a good start.
        pilot = likelihood.pilot
        start = pilot.parameters.start
        start = minimise(pilot.scoring, unsolved(start), _held(pilot, start, holding=True), 0.3, 30).point
        first = usual._replace(variation=xp.array(FIRST_VARIATIONS, dtype))
        state = _Round(xp.zeros((), np.int32), unsolved(xp.pad(start, (0, len(of_fields)))), first, first)
        _, solution, used, chosen = repeat_while(lambda state: state.turn < ROUNDS, descend, state)

        whole = without_field_priors(solution, used)
        evidence = whole.marginal(np.r_[likelihood.family.target, blocks[0]], precision_of(chosen))
        information = solution.local.curvature
        volume = log_determinant(information) - xp.log(precision_of(used)[of_fields]).sum()
        integral = solution.distance**2 / 2 - solution.local.value - volume / 2
        anchoring = likelihood.family.anchoring(solution.point[: len(start)])
        uncertainty = Uncertainty(information, self.widening * inverse(information), integral, anchoring)
        return TilePosterior(under(used), solution, solution.point, uncertainty, evidence)
