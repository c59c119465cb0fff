"""Inference for a tile, by Laplace's approximation about the best fit, which chooses the fields' smoothness too."""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxflex._arrays import Array, Scalar, namespace, put, take
from jaxflex._linalg import inverse
from jaxflex._loops import repeat
from jaxflex.inference.posterior import Inference, Posterior, box_of
from jaxflex.inference.solver import Box, Solution, minimise, unsolved
from jaxflex.likelihoods.likelihood import Likelihood, Uncertainty
from jaxflex.likelihoods.tile import TileLikelihood
from jaxflex.models.parameters import Local, Point
from jaxflex.models.smoothness import FIELDS, Quadratic, Smoothness, likeliest

ROUNDS = 3
"""Descents. The smoothness of each field is chosen anew after each."""
STEPS = 6
"""Evaluations of the likelihood in each, at most."""
FIRST_VARIATIONS = (0.5, 0.7, 0.5)
"""Those of `FIELDS` in the first descent. They leave the loads room to vary as much as real ones do."""
LAST_RESORTS = ("load_correlation", "unexpressed_load_ratio")
"""Held until the loads have found their local power. With a weak plate, these could also explain flat ground beside
rough, far less well, and a descent that took that road would not come back.
"""


class TilePosterior(Posterior):
    """The best fit of a tile.

    Attributes:
        evidence: what the data say of the modes of log Te, with all else integrated out.
    """

    evidence: Quadratic

    def failed(self) -> Array:
        return ~(self.likelihood.valid & (abs(self.solution.local.value) < np.inf))


def _held(likelihood: Likelihood, point: Point, holding: Array | bool) -> Box:
    held = likelihood.parameters.indicator(LAST_RESORTS) & holding
    return Box(*(namespace(point).where(held, point, end) for end in box_of(likelihood)))


class Laplace(Inference):
    """The tolerance is summed in quadrature over hundreds of coordinates, and the last step is taken all the same."""

    tolerance: Scalar
    widening: Scalar
    suits_vmap: ClassVar[bool] = False

    def __call__(self, likelihood: Likelihood) -> TilePosterior:
        assert isinstance(likelihood, TileLikelihood)
        parameters = likelihood.parameters
        xp = namespace(parameters.start)
        tile = likelihood.tile
        modes = tile.fields.modes
        blocks = [np.flatnonzero(parameters.indicator([name])) for name in FIELDS]
        of_fields = np.concatenate(blocks)
        box_precision = parameters.box_precision() * ~parameters.indicator(FIELDS)
        usual = Smoothness(np.array([0.5, 0.25, 0.25]), np.full(3, 2.5 * tile.shortest))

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

        def descend(
            turn: Array, state: tuple[Solution, Smoothness, Smoothness]
        ) -> tuple[Solution, Smoothness, Smoothness]:
            solution, _, smoothness = state
            scoring = under(smoothness).scoring

            def evaluate(point: Point) -> Local:
                local = scoring(point)
                return local._replace(curvature=local.curvature + box_precision)

            box = _held(likelihood, solution.point, holding=turn == 0)
            solution = minimise(evaluate, unsolved(solution.point), box, self.tolerance, likelihood.valid * STEPS)
            whole = without_field_priors(solution, smoothness)
            precision = precision_of(smoothness)
            chosen = [
                likeliest(whole.marginal(block, precision), modes, tile.shortest, take(usual, index))
                for index, block in enumerate(blocks)
            ]
            return solution, smoothness, Smoothness(*map(xp.stack, zip(*chosen, strict=True)))

        # The best uniform plate under stationary loads is quickly found, and is a good start.
        pilot = likelihood.pilot
        start = pilot.parameters.start
        start = minimise(pilot.scoring, unsolved(start), _held(pilot, start, holding=True), 0.3, 30).point
        first = usual._replace(variation=np.array(FIRST_VARIATIONS))
        solution, used, chosen = repeat(ROUNDS, descend, (unsolved(xp.pad(start, (0, len(of_fields)))), first, first))

        evidence = without_field_priors(solution, used).marginal(
            np.r_[likelihood.family.target, blocks[0]], precision_of(chosen)
        )
        information = solution.local.curvature
        anchoring = likelihood.family.anchoring(solution.point[: len(start)])
        uncertainty = Uncertainty(information, self.widening * inverse(information), -solution.local.value, anchoring)
        return TilePosterior(under(used), solution, solution.point, uncertainty, evidence)
