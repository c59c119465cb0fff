"""Forsyth's load deconvolution, on cross-spectra (Simons, Zuber & Korenaga 2000; Kirby & Swain 2008).

A plate of trial Te turns the initial loads into topography and gravity by a 2 x 2 transfer matrix T (2008, eq. C12).
So the observed spectral matrix S gives that of the loads, and a prediction of itself:

    L = T^-1 S T^-T,        predicted S = T diag(L) T^T

Dropping the loads' cross-spectrum is the method's one assumption: the right Te is the one that leaves them
uncorrelated. Their ratio is not assumed, and may vary with wavenumber.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxflex.physics.matrices import Matrices, assemble, entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values


def _propagate(matrix: tuple[Array, ...], s11: Array, s12: Array, s22: Array) -> Matrices:
    """A S A^T, for A given row by row."""
    a11, a12, a21, a22 = matrix
    return assemble(
        a11 * a11 * s11 + 2 * a11 * a12 * s12 + a12 * a12 * s22,
        a11 * a21 * s11 + (a11 * a22 + a12 * a21) * s12 + a12 * a22 * s22,
        a21 * a21 * s11 + 2 * a21 * a22 * s12 + a22 * a22 * s22,
    )


def load_spectra(k: Array, observed: Matrices, parameters: Values, model: Model) -> Matrices:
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
    inverse = t22 * scale, -t12 * scale, -t21 * scale, t11 * scale
    return _propagate(inverse, *entries(observed))


def predicted_spectra(k: Array, observed: Matrices, parameters: Values, model: Model) -> Matrices:
    """The spectra of topography and gravity that the deconvolved loads would give if they were uncorrelated."""
    surface, _, buried = entries(load_spectra(k, observed, parameters, model))
    return _propagate(model.transfer(k, parameters), surface, jnp.zeros_like(surface), buried)
