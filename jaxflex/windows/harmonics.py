"""Real spherical harmonics, 4-pi normalised, without the Condon-Shortley phase, indexed [cosine or sine, l, m]."""

import functools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg, special

from jaxflex._arrays import Scalar

Coefficients = Float[Array, "*batch 2 l m"]


def legendre(lmax: int, cosines: np.ndarray) -> Float[np.ndarray, "l m points"]:
    """The normalised associated Legendre functions at the cosines of colatitudes."""
    orders = np.arange(lmax + 1)
    table = special.sph_legendre_p_all(lmax, lmax, np.arccos(cosines))[0, :, : lmax + 1]
    return table * (np.sqrt(4 * np.pi * np.where(orders, 2, 1)) * (-1.0) ** orders)[:, None]


def present(lmax: int) -> np.ndarray:
    """Which entries of an array of coefficients exist."""
    degree, order = np.indices((lmax + 1, lmax + 1))
    return np.array([order <= degree, (order <= degree) & (order > 0)])


class Harmonics(eqx.Module):
    """Transforms on a Gauss-Legendre grid, exact for products of total degree 2 lmax."""

    cosines: Float[np.ndarray, " latitudes"]
    weights: Float[np.ndarray, " latitudes"]
    table: Float[np.ndarray, "m l latitudes"]
    waves: Float[np.ndarray, "2 m longitudes"]

    def __init__(self, lmax: int) -> None:
        self.cosines, weights = np.polynomial.legendre.leggauss(lmax + 1)
        count = 2 * lmax + 1
        phases = np.outer(np.arange(lmax + 1), np.arange(count)) * (2 * np.pi / count)
        self.weights, self.waves = weights / (2 * count), np.array([np.cos(phases), np.sin(phases)])
        self.table = np.ascontiguousarray(legendre(lmax, self.cosines).swapaxes(0, 1))

    def synthesise(self, coefficients: Coefficients) -> Float[Array, "*batch latitudes longitudes"]:
        size = coefficients.shape[-1]
        rings = jnp.einsum("...clm,mli->...cmi", coefficients, self.table[:size, :size])
        return jnp.einsum("...cmi,cmj->...ij", rings, self.waves[:, :size])

    def analyse(self, grids: Float[Array, "*batch latitudes longitudes"], lmax: int) -> Coefficients:
        rings = jnp.einsum("...ij,cmj,i->...cmi", grids, self.waves[:, : lmax + 1], self.weights)
        return jnp.einsum("...cmi,mli->...clm", rings, self.table[: lmax + 1, : lmax + 1])


class Rotation(eqx.Module):
    """Turns the globe so that a point lies at the north pole, with north on its 180 degree meridian.

    A tilt keeps cosines and sines apart. Its generator in each degree is tridiagonal, and `vectors` and
    `rates` are the eigenvectors and eigenvalues of that generator.
    """

    vectors: Float[np.ndarray, "2 l m modes"]
    rates: Float[np.ndarray, "2 l modes"]

    def __init__(self, lmax: int) -> None:
        self.vectors, self.rates = np.zeros((2, *(lmax + 1,) * 3)), np.zeros((2, lmax + 1, lmax + 1))
        for degree in range(lmax + 1):
            for sine in range(min(degree, 1) + 1):
                order, span = np.arange(sine, degree), slice(sine, degree + 1)
                coupling = np.sqrt((degree - order) * (degree + order + 1) * np.where(order, 1, 2)) / 2
                rates, self.vectors[sine, degree, span, span] = linalg.eigh_tridiagonal(
                    np.zeros(order.size + 1), coupling
                )
                self.rates[sine, degree, span] = rates.round()

    def __call__(self, fields: Float[Array, "f 2 l m"], longitude: Scalar, latitude: Scalar) -> Float[Array, "f 2 l m"]:
        orders = np.arange(fields.shape[-1])
        turn = orders.astype(fields.dtype) * jnp.radians(longitude)
        c, s, cosine, sine = fields[:, 0], fields[:, 1], jnp.cos(turn)[None, None], jnp.sin(turn)[None, None]
        turned = jnp.stack([c * cosine + s * sine, s * cosine - c * sine], axis=1)
        # The powers of i that make the generator symmetric, as real and imaginary parts.
        phase = np.array([[1, 0, -1, 0], [0, 1, 0, -1]], fields.dtype)[:, orders % 4]
        real, imaginary = jnp.einsum("fclm,pm,clmk->pfclk", turned, phase, self.vectors)
        tilt = (self.rates * jnp.radians(90 - latitude))[None]
        cosine, sine = jnp.cos(tilt), jnp.sin(tilt)
        modes = jnp.stack([real * cosine + imaginary * sine, imaginary * cosine - real * sine])
        return jnp.einsum("pfclm,pm->fclm", jnp.einsum("pfclk,clmk->pfclm", modes, self.vectors), phase)


@functools.lru_cache(maxsize=2)
def transforms(lmax: int) -> tuple[Harmonics, Rotation]:
    return Harmonics(lmax), Rotation(lmax)
