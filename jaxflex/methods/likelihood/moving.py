"""Many windows of one geometry, each with its own plate and band."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflex._arrays import Scalar
from jaxflex.domains.plane.checks import directional, goodness_of_fit
from jaxflex.domains.plane.frame import Frame
from jaxflex.inference.estimates import Estimates
from jaxflex.methods.likelihood.estimator import Estimator, maximum_of, objective_of, report
from jaxflex.physics.plate import Plate
from jaxflex.windows.mirror import MirrorWindow

BATCH = 8
"""Windows that are scanned side by side. Each holds several fits, and all wait for the slowest."""


class Site(NamedTuple):
    """What differs from window to window."""

    topography: Any
    gravity: Any
    plate: Plate
    observation_height: Scalar
    shortest: Scalar


def _fit(estimator: Estimator, checking: Frame, angles: np.ndarray, site: Site) -> tuple[Estimates, Array]:
    estimator = eqx.tree_at(
        lambda e: (e._model.plate, e._model.observation_height, e._frame.shortest), estimator, tuple(site[2:])
    )
    grids, checking = (site.topography, site.gravity), eqx.tree_at(lambda f: f.shortest, checking, site.shortest)
    maximum = maximum_of(estimator, grids, newton=False)
    fits, fields = report(maximum, 0.95, estimator._profile), objective_of(estimator, grids)[2]
    p_value = goodness_of_fit(maximum.objective.chart, maximum.point, fields, checking, angles, rough=True)[2]
    return fits, jnp.where(jnp.isnan(fits.log_likelihood), jnp.nan, p_value)


def for_sites(estimator: Estimator, same_band: bool) -> tuple[Estimator, Frame, np.ndarray]:
    """What all sites share. `same_band` says that none has a wider band than the estimator."""
    frame = estimator._frame
    if same_band and isinstance(window := frame.window, MirrorWindow):
        narrow = bool(np.all(window.low.covered | ~frame.used(window.rows)))
        estimator = eqx.tree_at(lambda e: e._frame, estimator, dataclasses.replace(frame, narrow=narrow))
    return estimator, *directional(frame)


def fit_sites(shared: tuple[Estimator, Frame, np.ndarray], sites: Site) -> tuple[Estimates, Array]:
    """The fits of a stack of sites, and the p-value of the goodness of each."""
    count = len(sites.topography)
    size = max(size for size in range(1, BATCH + 1) if count % size == 0)
    return jax.lax.map(functools.partial(_fit, *shared), sites, batch_size=size if size > 1 else None)
