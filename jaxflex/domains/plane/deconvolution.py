"""Estimates of the initial loads from the observed grids and a fitted model."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxflex.domains.domain import Fitted
from jaxflex.domains.plane.simulation import waves
from jaxflex.domains.simulation import load_covariances
from jaxflex.physics.matrices import solve, total
from jaxflex.windows.mirror import cosines, orders, responses
from jaxflex.windows.quadrature import Geometry


def initial_loads(fitted: Fitted, geometry: Geometry, band: tuple[float, float]) -> Float[np.ndarray, "2 y x"]:
    """The surface load, and the buried load as Moho relief, in m, within the band.

    Each cosine of a load is regressed on the same cosine of the fields, with blurred spectra. Where nothing
    leaks this is Forsyth's deconvolution (Simons & Olhede 2013, eq. 37). At the longest wavelengths, where
    that would multiply leakage by k^-4, it falls back toward what the data can tell.
    """
    family, point, fields = fitted
    quadrature = waves(geometry)
    along_y, along_x = (response**2 for response in responses(geometry, quadrature))
    among_fields = along_y @ quadrature.sample(lambda k: family.spectrum(k, point)) @ along_x.T
    with_fields = (
        along_y @ load_covariances(family.model, quadrature.k, family.values(point), family.admittances) @ along_x.T
    )

    basis_y, basis_x = map(cosines, geometry.shape)
    weights = solve(among_fields.swapaxes(0, 1), list(basis_y @ fields @ basis_x.T))
    loads = total(with_fields[:, field] * weight for field, weight in enumerate(weights))

    shortest, longest = band
    p, q, wavenumber = orders(geometry)
    inside = (p + q > 1) & (wavenumber * shortest <= 2 * np.pi) & (wavenumber * longest >= 2 * np.pi)
    return np.array(basis_y.T @ jnp.where(inside, loads, 0) @ basis_x * family.amplitude)
