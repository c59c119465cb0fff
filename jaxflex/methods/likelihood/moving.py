"""Many windows of one geometry, each with its own plate and band."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxflex._arrays import Scalar
from jaxflex.domains.domain import Fitted
from jaxflex.domains.plane.checks import Directional, goodness_of_fit
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.inference.estimates import Estimates
from jaxflex.methods.likelihood.problem import Problem, estimates_of, maximum_of
from jaxflex.physics.plate import Plate

BATCH = 8
"""Windows that are scanned side by side. Each holds several fits, and all wait for the slowest."""


class Site(NamedTuple):
    """What differs from window to window."""

    topography: Any
    gravity: Any
    plate: Plate
    observation_height: Scalar
    shortest: Scalar


class MovingWindow(eqx.Module):
    """What all sites share: the problem, and the window of the test of goodness of fit."""

    problem: Problem
    directional: Directional

    def __init__(self, problem: Problem, same_band: bool) -> None:
        """`same_band` says that no site has a wider band than the problem."""
        domain = problem.domain
        assert isinstance(domain, Rectangle)
        any_band = dataclasses.replace(domain, narrow=False)
        self.problem = eqx.tree_at(lambda each: each.domain, problem, domain if same_band else any_band)
        self.directional = domain.by_direction()

    def at(self, site: Site) -> "MovingWindow":
        problem = eqx.tree_at(
            lambda each: each.model, self.problem, self.problem.model.at(site.plate, site.observation_height)
        )
        problem = problem.on(eqx.tree_at(lambda each: each.shortest, problem.domain, site.shortest))
        return eqx.tree_at(
            lambda each: (each.problem, each.directional.domain.shortest), self, (problem, site.shortest)
        )


def _fit(shared: MovingWindow, site: Site) -> tuple[Estimates, Array]:
    here = shared.at(site)
    problem = here.problem
    data = site.topography, site.gravity
    maximum = maximum_of(problem, data)
    estimates = estimates_of(maximum, 0.95, problem.profiled)
    fitted = Fitted(maximum.objective.family, maximum.point, problem.objective(data)[2])
    p_value = goodness_of_fit(fitted, here.directional, rough=True)[2]
    return estimates, jnp.where(jnp.isnan(estimates.log_likelihood), jnp.nan, p_value)


def fit_sites(shared: MovingWindow, sites: Site) -> tuple[Estimates, Array]:
    """The fits of a stack of sites, and the p-value of the goodness of each."""
    count = len(sites.topography)
    most = BATCH if shared.problem.basis is None else 1
    size = max(size for size in range(1, most + 1) if count % size == 0)
    return jax.lax.map(functools.partial(_fit, shared), sites, batch_size=size if size > 1 else None)
