"""The best fit of a tile and Laplace's approximation about it. The fit chooses the fields' smoothness too."""

import dataclasses
import functools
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
REACHES = (1.0, 0.25)
"""The longest step of a uniform parameter and of a field's mode. The steps of a hundred modes add up at some places."""
LAST_RESORTS = ("load_correlation", "unexpressed_load_ratio", "mantle_slope", "mantle_depth")
"""Held until the loads have found their local power. With a weak plate, these could also explain flat ground beside
rough, far less well, and a descent that took that road would not come back.
"""
LEVELS = ("mantle_uplift", "sediment_error")
"""Likewise, these may fall but not rise until then."""


class TilePosterior(Posterior):
    """The best fit of a tile. Its `log_likelihood` has every parameter integrated out.

    Attributes:
        smoothness: that of each of `FIELDS` which the best fit chose. `likelihood` has the one that it was made under.
    """

    smoothness: Smoothness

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
    xp = namespace(point)
    lower, upper = box_of(likelihood)
    held, capped = (likelihood.parameters.indicator(names) & holding for names in (LAST_RESORTS, LEVELS))
    return Box(
        xp.where(held, point, lower), xp.where(held, point, xp.where(capped, likelihood.parameters.start, upper))
    )


def _of_fields(likelihood: Likelihood) -> np.ndarray:
    return np.flatnonzero(likelihood.parameters.indicator(FIELDS))


def _deviations(likelihood: Likelihood, smoothness: Smoothness) -> Array:
    assert isinstance(likelihood, TileLikelihood)
    return smoothness.deviations(likelihood.tile.fields.modes)[:, 1:].ravel()


def with_field_priors(likelihood: TileLikelihood, deviations: Array) -> TileLikelihood:
    """The likelihood with some prior standard deviations of the fields' modes."""
    parameters = likelihood.parameters
    assert parameters.prior is not None
    prior = parameters.prior._replace(scale=put(parameters.prior.scale, _of_fields(likelihood), deviations))
    return dataclasses.replace(likelihood, whole=dataclasses.replace(parameters, prior=prior))


def field_deviations(likelihood: Likelihood) -> Array:
    """Those that a likelihood has."""
    assert likelihood.parameters.prior is not None
    return take(likelihood.parameters.prior.scale, _of_fields(likelihood))


def _precision(likelihood: Likelihood, deviations: Array) -> Point:
    return put(0 * likelihood.parameters.start, _of_fields(likelihood), deviations**-2)


def scoring(likelihood: Likelihood, point: Point) -> Local:
    """The objective, with the curvature of its bounds. That keeps finite whatever the data ignore."""
    parameters = likelihood.parameters
    local = likelihood.scoring(point)
    return local._replace(curvature=local.curvature + parameters.box_precision() * ~parameters.indicator(FIELDS))


def reach_of(likelihood: Likelihood) -> Point:
    """That of the solver's steps."""
    parameters = likelihood.parameters
    return np.array(REACHES, parameters.start.dtype)[1 * parameters.indicator(FIELDS)]


def _without_field_priors(likelihood: Likelihood, point: Point, local: Local) -> Quadratic:
    precision = namespace(point).diag(_precision(likelihood, field_deviations(likelihood)))
    return Quadratic(local.curvature - precision, local.curvature @ point - local.gradient)


def modes_of_te(likelihood: Likelihood) -> np.ndarray:
    """The coordinates of log Te: its constant, and then its other modes."""
    return np.flatnonzero(likelihood.parameters.indicator([likelihood.family.model.target, FIELDS[0]]))


def likelihood_of_te(likelihood: Likelihood, point: Point, local: Local, smoothness: Smoothness) -> Quadratic:
    """The likelihood of those modes about a best fit, with all else integrated out under some smoothness."""
    precision = _precision(likelihood, _deviations(likelihood, smoothness))
    return _without_field_priors(likelihood, point, local).marginal(modes_of_te(likelihood), precision)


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
        reach = reach_of(likelihood)
        usual = Smoothness(xp.array([0.5, 0.25, 0.25], dtype), xp.full(3, 2.5 * tile.shortest, dtype))

        def precision_of(smoothness: Smoothness) -> Point:
            return _precision(likelihood, _deviations(likelihood, smoothness))

        def descend(state: _Round) -> _Round:
            turn, (point, local, *_), before, smoothness = state
            posed = with_field_priors(likelihood, _deviations(likelihood, smoothness))

            # The new prior is added in closed form, which spares an evaluation.
            change = precision_of(smoothness) - precision_of(before)
            local = local.plus(Local(change @ point**2 / 2, change * point, xp.diag(change)))
            box = _held(likelihood, point, holding=turn == 0)
            fresh = unsolved(point)
            trial, distance = propose(point, local, box, fresh.caution)
            start = fresh._replace(local=local, trial=trial, distance=xp.where(turn == 0, INFINITY, distance))
            tolerance = xp.where(turn < ROUNDS - 1, ROUGH, self.tolerance)
            steps = xp.where(turn < ROUNDS - 1, FIRST_STEPS, self.most_steps)
            solution = minimise(
                functools.partial(scoring, posed), start, box, tolerance, likelihood.valid * steps, reach
            )

            whole = _without_field_priors(posed, solution.point, solution.local)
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
        point = xp.pad(start, (0, len(_of_fields(likelihood))))
        state = _Round(xp.zeros((), np.int32), unsolved(point), first, first)
        _, solution, used, chosen = repeat_while(lambda state: state.turn < ROUNDS, descend, state)

        deviations = _deviations(likelihood, used)
        information = solution.local.curvature
        volume = log_determinant(information) + 2 * xp.log(deviations).sum()
        integral = solution.distance**2 / 2 - solution.local.value - volume / 2
        anchoring = likelihood.family.anchoring(solution.point[: len(start)])
        uncertainty = Uncertainty(information, self.widening * inverse(information), integral, anchoring)
        return TilePosterior(with_field_priors(likelihood, deviations), solution, solution.point, uncertainty, chosen)
