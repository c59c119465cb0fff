"""Two alternatives to the sandwich covariance of a Whittle estimate: the unblurred Fisher matrix and a bootstrap."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._linalg import inverse
from jaxflex._loops import only_if
from jaxflex.domains.plane.scores import FittedField
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.likelihoods.likelihood import Covariance
from jaxflex.likelihoods.whittle import Linearised, Sandwich, Whittle, in_band
from jaxflex.models.parameters import Point
from jaxflex.windows.band import Band
from jaxflex.windows.quadrature import Quadrature
from jaxflex.windows.window import Window

REPLICATES = 400
"""Draws in a parametric bootstrap: its standard errors are then good to 3.5%."""


class UnblurredFisher(Sandwich):
    """The errors of Simons & Olhede (2013), eq. 133, which know nothing of the window."""

    name: ClassVar[str] = "fisher"
    band: Band

    def __call__(
        self, whittle: Whittle, there: Linearised, fisher: Covariance, precision: Covariance, sought: int | None
    ) -> Covariance:
        unblurred = dataclasses.replace(whittle, band=self.band)
        return inverse(unblurred.fisher(unblurred.linearised(there.point)) + precision)


class Bootstrap(Sandwich):
    """The parametric bootstrap: the covariance of refits to draws from the fitted model."""

    name: ClassVar[str] = "bootstrap"
    seed: np.ndarray
    window: Window
    waves: Quadrature

    def __call__(
        self, whittle: Whittle, there: Linearised, fisher: Covariance, precision: Covariance, sought: int | None
    ) -> Covariance:
        spread = only_if(True, _replicated, self, whittle, there.point, otherwise=fisher, needs_jax=True)
        if whittle.parameters.prior is None:
            return spread
        naive = inverse(fisher + precision)
        return naive @ (spread + precision) @ naive


def _replicated(bootstrap: Bootstrap, whittle: Whittle, point: Point) -> Covariance:
    """The covariance of the refits, or with priors that of the score, since priors would shrink the refits' spread."""
    observe = FittedField(whittle.family, point, bootstrap.window, bootstrap.waves)

    def statistic(key: jax.Array) -> Point:
        observed = in_band(observe(key)[:, whittle.band.members], whittle.weight > 0)
        replica = dataclasses.replace(whittle, observed=observed)
        if whittle.parameters.prior is not None:
            return jax.grad(replica.misfit)(point)
        return minimise(replica.scoring, unsolved(point), box_of(replica), tolerance=0.02, limit=60).point

    keys = jax.random.split(jax.random.key(bootstrap.seed), REPLICATES)
    return jnp.atleast_2d(jnp.cov(jax.lax.map(statistic, keys, batch_size=8).T))
