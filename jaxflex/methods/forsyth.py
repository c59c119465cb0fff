"""Forsyth's load deconvolution, on cross-spectra (Simons, Zuber & Korenaga 2000; Kirby & Swain 2008)."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxflex.physics.matrices import Matrices, assemble, entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameters


def _carry(matrix: tuple[Array, Array, Array, Array], s11: Array, s12: Array, s22: Array) -> Matrices:
    """A S A^T, for A given row by row."""
    a, b, c, d = matrix
    return assemble(
        a * a * s11 + 2 * a * b * s12 + b * b * s22,
        a * c * s11 + (a * d + b * c) * s12 + b * d * s22,
        c * c * s11 + 2 * c * d * s12 + d * d * s22,
    )


def load_spectra(k: Array, observed: Matrices, parameters: Parameters, model: Model) -> Matrices:
    """The spectra of the initial surface and buried loads that this plate turns into the observed spectra.

    Both loads are heights of surface rock, so entry 22 over entry 11 is f^2. `observed` holds the real part of the
    cross-spectrum, which is all that the loads' powers depend on. `k` and the parameters broadcast against its
    entries. A plate with no stiffness (k = 0 or Te = 0) does not reveal its loads, and the result there is NaN.
    The inverse loses many digits at long wavelengths under a weak plate, so it wants float64.
    """
    t11, t12, t21, t22 = model.transfer(k, parameters)
    determinant = t11 * t22 - t12 * t21
    stiff = (k * parameters["te"] > 0) & (determinant != 0)
    scale = jnp.where(stiff, 1 / jnp.where(stiff, determinant, 1), jnp.nan)
    return _carry((t22 * scale, -t12 * scale, -t21 * scale, t11 * scale), *entries(observed))


def predicted_spectra(k: Array, observed: Matrices, parameters: Parameters, model: Model) -> Matrices:
    """The spectra of topography and gravity that the deconvolved loads would give if they were uncorrelated."""
    surface, _, buried = entries(load_spectra(k, observed, parameters, model))
    return _carry(model.transfer(k, parameters), surface, jnp.zeros_like(surface), buried)
