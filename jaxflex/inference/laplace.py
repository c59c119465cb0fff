"""The maximum a posteriori fit of a tile, and Laplace's approximation about it. The smoothness is fitted too."""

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
"""The number of optimisations. The smoothness of each field is chosen again after each."""
FIRST_STEPS = 4
"""The maximum number of likelihood evaluations in each optimisation but the last."""
ROUGH = 3.0
"""The tolerance of the descents before the last, and the distance from a maximum beyond which a tile has failed."""
FIRST_VARIATIONS = (0.5, 0.7, 0.5)
"""The prior standard deviations of `FIELDS` in the first round. They let the loads vary as much as real ones do."""
REACHES = (1.0, 0.25)
"""The longest step of a uniform parameter and of a field's mode. The steps of a hundred modes add up at some places."""
HELD_AT_FIRST = ("load_correlation", "unexpressed_load_ratio", "mantle_slope", "mantle_depth")
"""Parameters that are held fixed in the first round, until the local power of the loads has been fitted.

With a weak plate they can also explain flat terrain beside rough terrain, though far less well, and the solver would
then stay in that local minimum.
"""
CAPPED_AT_FIRST = ("mantle_uplift", "sediment_error")
"""Parameters that may fall but not rise in the first round, for the same reason."""


class TilePosterior(Posterior):
    """The best fit of a tile. Its `log_likelihood` has every parameter integrated out.

    Attributes:
        smoothness: the smoothness of each of `FIELDS` that the best fit chose. `likelihood` has the one that it was
            made under.
    """

    smoothness: Smoothness

    def failed(self) -> Array:
        solution = self.solution
        return ~(self.likelihood.valid & (abs(solution.local.value) < np.inf) & (solution.distance < ROUGH))


class _Round(NamedTuple):
    """The state after a round: the fit, the smoothness that it used, and the smoothness that it then chose."""

    turn: Array
    solution: Solution
    used: Smoothness
    chosen: Smoothness


def _held(likelihood: Likelihood, point: Point, holding: Array | bool) -> Box:
    xp = namespace(point)
    lower, upper = box_of(likelihood)
    held, capped = (likelihood.parameters.indicator(names) & holding for names in (HELD_AT_FIRST, CAPPED_AT_FIRST))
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
    """The prior standard deviations of the fields' modes in a likelihood."""
    assert likelihood.parameters.prior is not None
    return take(likelihood.parameters.prior.scale, _of_fields(likelihood))


def _precision(likelihood: Likelihood, deviations: Array) -> Point:
    return put(0 * likelihood.parameters.start, _of_fields(likelihood), deviations**-2)


def scoring(likelihood: Likelihood, point: Point) -> Local:
    """The objective, with the precision of the bounds added to its curvature, which keeps that invertible."""
    parameters = likelihood.parameters
    local = likelihood.scoring(point)
    return local._replace(curvature=local.curvature + parameters.box_precision() * ~parameters.indicator(FIELDS))


def reach_of(likelihood: Likelihood) -> Point:
    """The maximum step of the solver along each coordinate."""
    parameters = likelihood.parameters
    return np.array(REACHES, parameters.start.dtype)[1 * parameters.indicator(FIELDS)]


def _without_field_priors(likelihood: Likelihood, point: Point, local: Local) -> Quadratic:
    precision = namespace(point).diag(_precision(likelihood, field_deviations(likelihood)))
    return Quadratic(local.curvature - precision, local.curvature @ point - local.gradient)


def modes_of_te(likelihood: Likelihood) -> np.ndarray:
    """The coordinates of log Te: its constant, and then its other modes."""
    return np.flatnonzero(likelihood.parameters.indicator([likelihood.family.model.target, FIELDS[0]]))


def likelihood_of_te(likelihood: Likelihood, point: Point, local: Local, smoothness: Smoothness) -> Quadratic:
    """The Gaussian likelihood of the modes of log Te about a best fit, with all else integrated out."""
    precision = _precision(likelihood, _deviations(likelihood, smoothness))
    return _without_field_priors(likelihood, point, local).marginal(modes_of_te(likelihood), precision)


class Laplace(Inference):
    """Laplace's approximation for a tile.

    The tolerance is a norm over hundreds of coordinates, and one more step is taken after it is met.
    """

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
            trial, distance = propose(point, local, box, fresh.damping)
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
