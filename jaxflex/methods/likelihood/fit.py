"""One problem with its data, in double precision, from which a result's numbers are computed on demand."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex.domains.domain import Fields, Fitted
from jaxflex.inference.compiling import quickly_compiled
from jaxflex.inference.estimates import Estimates
from jaxflex.inference.hypotheses import Test
from jaxflex.inference.maximum import Maximum
from jaxflex.methods.likelihood.problem import Problem, estimates_of, find_maximum


def checked_level(level: float) -> float:
    level = as_scalar(level, "level")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level:g}")
    return level


def _scaled_fields(problem: Problem, data: Sequence[Array]) -> Fields:
    return problem.objective(data)[2]


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """A problem and the fields that it is fitted to. The maximum is found when it is first needed.

    Attributes:
        fields: as grids [y, x], with NaN in the gaps. Coefficients on a sphere have the sines below the cosines.
        y: the coordinates of their rows in m, or the degrees.
        x: those of their columns, or the orders.
        is_loaded: whether it comes from a file, and so should be printed without being solved again.
        stored_goodness: the test of its fit, if that file kept it.
    """

    problem: Problem
    fields: tuple[np.ndarray, ...]
    y: np.ndarray
    x: np.ndarray
    is_loaded: bool = False
    stored_goodness: Test | None = None

    @property
    def paired(self) -> bool:
        """Whether there is a second field, and so a plate."""
        return len(self.fields) > 1

    def _with_data(self) -> tuple[Problem, tuple[Array, ...]]:
        return self.problem.with_data(*(field.reshape(self.problem.domain.shape) for field in self.fields))

    @functools.cached_property
    def maximum(self) -> Maximum:
        with double_precision():
            return find_maximum(*self._with_data(), stepwise=True)

    def fitted(self) -> Fitted:
        fields = quickly_compiled(_scaled_fields, once=True)(*self._with_data())
        return Fitted(self.maximum.objective.family, self.maximum.point, fields)

    @functools.cached_property
    def goodness(self) -> Test:
        with double_precision():
            return Test(*map(float, self.problem.domain.goodness_of_fit(self.fitted())))

    def posing(self, problem: Problem) -> "LikelihoodFit":
        """Another problem on the same fields."""
        return LikelihoodFit(problem, self.fields, self.y, self.x)

    def estimates(self, level: float) -> Estimates:
        with double_precision():
            traced_level = np.asarray(level, self.maximum.point.dtype)
            once = self.maximum.curve is not None  # Otherwise the intervals are profiles, and each is a search.
            step = quickly_compiled(estimates_of, once)
            return jax.device_get(step(self.maximum, traced_level, self.problem.profiled))
