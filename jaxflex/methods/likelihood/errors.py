"""The three ways to get the covariance of a Whittle estimate."""

import abc
import functools
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxflex.domains.domain import Domain
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.scores import FittedField
from jaxflex.inference.errors import Covariance, bootstrap, sandwich
from jaxflex.inference.linalg import inverse
from jaxflex.inference.maximum import Linearised, linearise
from jaxflex.inference.parameters import Point
from jaxflex.inference.whittle import Whittle


class ErrorMethod(eqx.Module):
    """The interface of a way from a maximum to the covariance of its coordinates."""

    name: eqx.AbstractClassVar[str]

    @abc.abstractmethod
    def __call__(self, domain: Domain, there: Linearised) -> Covariance: ...

    def is_costly(self, domain: Domain, objective: Whittle, point: Point) -> bool:
        """Whether it draws many fields. Not for tracing."""
        return False


class Sandwich(ErrorMethod):
    """With the correlation between coefficients. A prior counts as one more independent observation."""

    name: ClassVar[str] = "sandwich"

    def __call__(self, domain: Domain, there: Linearised) -> Covariance:
        covariance_along = functools.partial(domain.score_covariance, there.objective, there.point, there.expected)
        if there.sought is None:
            of_score = covariance_along(there.derivatives)
        else:
            # One combination of the scores moves the sought estimate. The others are taken to be as inflated as it is.
            combination = inverse(there.information)[there.sought]
            fisher = there.information - there.prior_precision
            variance = covariance_along(jnp.tensordot(combination, there.derivatives, 1)[None])[0, 0]
            of_score = fisher * variance / (combination @ fisher @ combination + 1e-30)
        return sandwich(there.information, of_score + there.prior_precision)

    def is_costly(self, domain: Domain, objective: Whittle, point: Point) -> bool:
        return domain.has_costly_scores(objective, point)


class UnblurredFisher(ErrorMethod):
    """The errors of Simons & Olhede (2013), eq. 133, which know neither the window nor that correlation."""

    name: ClassVar[str] = "fisher"
    unblurred: Rectangle

    def __call__(self, domain: Domain, there: Linearised) -> Covariance:
        assert isinstance(domain, Rectangle)
        rows = self.unblurred.rows
        weight = rows.count * rows.within(domain.shortest, domain.longest) * domain.share()
        return inverse(
            linearise(Whittle(there.objective.family, rows, there.expected, weight), there.point).information
        )


class Bootstrap(ErrorMethod):
    """The spread of refits to draws from the fitted model."""

    name: ClassVar[str] = "bootstrap"
    seed: np.ndarray

    def __call__(self, domain: Domain, there: Linearised) -> Covariance:
        assert isinstance(domain, Rectangle)
        draw = FittedField(there.objective.family, there.point, domain.window, domain.waves)
        has_priors = there.objective.family.parameters.has_priors
        spread = bootstrap(there.objective, there.point, draw, jax.random.key(self.seed), refit=not has_priors)
        # Refits would not show what a prior leaves unknown, so then the draws give only the sandwich's J.
        return sandwich(there.information, spread + there.prior_precision) if has_priors else spread

    def is_costly(self, domain: Domain, objective: Whittle, point: Point) -> bool:
        return True
