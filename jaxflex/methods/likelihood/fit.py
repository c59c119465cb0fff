"""One problem with its data, in double precision, from which a result's numbers are computed on demand."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex.domains.domain import Fitted
from jaxflex.inference.estimates import Estimates, estimates_of
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.marginal import NO_FIT, Marginal
from jaxflex.inference.posterior import Inference, Posterior
from jaxflex.inference.te_curve import TeCurve
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.likelihoods.whittle import Linearised, Whittle
from jaxflex.methods.likelihood.problem import Problem


def checked_level(level: float) -> float:
    level = as_scalar(level, "level")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level:g}")
    return level


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """A problem and the fields that it is fitted to. The posterior is found when it is first needed.

    Attributes:
        fields: as grids [y, x], with NaN in the gaps. Coefficients on a sphere have the sines below the cosines.
        y: the coordinates of their rows in m, or the degrees.
        x: those of their columns, or the orders.
        is_loaded: whether it comes from a file, and so should be printed without being solved again.
        stored_goodness: the test of its fit, if that file kept it.
        stored_refits: the results of the sensitivity refits, if that file kept them.
    """

    problem: Problem
    fields: tuple[np.ndarray, ...]
    y: np.ndarray
    x: np.ndarray
    is_loaded: bool = False
    stored_goodness: Test | None = None
    stored_refits: dict[str, Any] | None = None

    @property
    def paired(self) -> bool:
        """Whether there is a second field, and so a plate."""
        return len(self.fields) > 1

    @functools.cached_property
    def _posed(self) -> tuple[Problem, Likelihood, np.ndarray]:
        """The problem, the likelihood and the scaled fields, in NumPy's arrays."""
        with double_precision():
            shaped = (field.reshape(self.problem.domain.shape) for field in self.fields)
            problem, data = self.problem.with_data(*shaped, xp=np)
            family, fields, sound = problem.scaled(data)
            return problem, problem.likelihood_of(family, fields, sound), fields

    @property
    def inference(self) -> Inference:
        return self._posed[0].inference

    @property
    def likelihood(self) -> Likelihood:
        return self._posed[1]

    @property
    def whittle(self) -> Whittle:
        assert isinstance(self.likelihood.pilot, Whittle)
        return self.likelihood.pilot

    @functools.cached_property
    def posterior(self) -> Posterior:
        with double_precision():
            return self.inference(self.likelihood)

    @functools.cached_property
    def whole_curve(self) -> TeCurve:
        """The marginal posterior of Te, with the fits converged even at nodes that have no weight."""
        assert isinstance(self.inference, Marginal)
        with double_precision():
            return dataclasses.replace(self.inference, negligible=float(NO_FIT))(self.likelihood).curve

    def fitted(self) -> Fitted:
        return Fitted(self.likelihood.family, self.posterior.point, self._posed[2])

    def test(self, there: Linearised, rough: bool) -> Test:
        """The test of goodness of fit at a given point."""
        with double_precision():
            return self.problem.domain.goodness_of_fit(self.whittle, there, self._posed[2], rough)

    @functools.cached_property
    def goodness(self) -> Test:
        with double_precision():
            return self.test(self.whittle.linearised(self.posterior.point), rough=False)

    def posing(self, problem: Problem) -> "LikelihoodFit":
        """Return the fit of another problem to the same fields."""
        return LikelihoodFit(problem, self.fields, self.y, self.x)

    def estimates(self, level: float = 0.95) -> Estimates:
        with double_precision():
            return estimates_of(self.posterior, level)
