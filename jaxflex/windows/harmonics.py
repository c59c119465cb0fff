"""Real spherical harmonics, 4-pi normalised, without the Condon-Shortley phase, indexed [cosine or sine, l, m]."""

import functools

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from jaxflex._arrays import Array, Module, Scalar, namespace

Coefficients = Float[Array, "*batch 2 l m"]


def _contract(subscripts: str, first: Array, second: Array) -> Array:
    return namespace(first, second).einsum(subscripts, first, second, optimize=True)


def legendre(lmax: int, cosines: np.ndarray) -> Float[np.ndarray, "l m points"]:
    """The normalised associated Legendre functions at the cosines of colatitudes."""
    orders = np.arange(lmax + 1)
    table = special.sph_legendre_p_all(lmax, lmax, np.arccos(cosines))[0, :, : lmax + 1]
    return table * (np.sqrt(4 * np.pi * np.where(orders, 2, 1)) * (-1.0) ** orders)[:, None]


def present(lmax: int) -> np.ndarray:
    """Which entries of an array of coefficients exist."""
    degree, order = np.indices((lmax + 1, lmax + 1))
    return np.array([order <= degree, (order <= degree) & (order > 0)])


class Harmonics(Module):
    """Transforms on a Gauss-Legendre grid, exact for products of total degree 2 lmax.

        f(colatitude, longitude) = sum over l, m of P_lm(cos colatitude) (C_lm cos(m longitude) + S_lm sin(m longitude))

    Both sums are matrix products, so JAX can batch and differentiate them.
    """

    cosines: Float[np.ndarray, " latitudes"]
    weights: Float[np.ndarray, " latitudes"]
    table: Float[np.ndarray, "m l latitudes"]
    waves: Float[np.ndarray, "2 m longitudes"]

    def __init__(self, lmax: int) -> None:
        self.cosines, weights = np.polynomial.legendre.leggauss(lmax + 1)
        longitudes = 2 * lmax + 1
        phases = np.outer(np.arange(lmax + 1), np.arange(longitudes)) * (2 * np.pi / longitudes)
        self.weights = weights / (2 * longitudes)
        self.waves = np.array([np.cos(phases), np.sin(phases)])
        self.table = np.ascontiguousarray(legendre(lmax, self.cosines).swapaxes(0, 1))

    def synthesise(self, coefficients: Coefficients) -> Float[Array, "*batch latitudes longitudes"]:
        size = coefficients.shape[-1]
        rings = _contract("...clm,mli->...cmi", coefficients, self.table[:size, :size])
        return _contract("...cmi,cmj->...ij", rings, self.waves[:, :size])

    def analyse(self, grids: Float[Array, "*batch latitudes longitudes"], lmax: int) -> Coefficients:
        rings = _contract("...ij,cmj->...cmi", grids, self.waves[:, : lmax + 1]) * self.weights
        return _contract("...cmi,mli->...clm", rings, self.table[: lmax + 1, : lmax + 1])


class Rotation(Module):
    """Turns the globe so that a point lies at the north pole, with north on its 180 degree meridian.

    A tilt by an angle is exp(angle G), and keeps cosines and sines apart. Its generator G in degree l is tridiagonal:
    it couples orders m and m + 1 by sqrt((l - m) (l + m + 1)) / 2, times sqrt(2) for m = 0. `vectors` and `rates` are
    its eigenvectors and eigenvalues. They do not depend on the point, so one table serves every centre of a map.
    """

    vectors: Float[np.ndarray, "2 l m modes"]
    rates: Float[np.ndarray, "2 l modes"]

    def __init__(self, lmax: int) -> None:
        size = lmax + 1
        self.vectors = np.zeros((2, size, size, size))
        self.rates = np.zeros((2, size, size))
        for degree in range(size):
            for sine in range(min(degree, 1) + 1):
                order = np.arange(sine, degree)
                coupling = np.sqrt((degree - order) * (degree + order + 1) * np.where(order, 1, 2)) / 2
                rates, vectors = linalg.eigh_tridiagonal(np.zeros(order.size + 1), coupling)
                span = slice(sine, degree + 1)
                self.vectors[sine, degree, span, span] = vectors
                self.rates[sine, degree, span] = rates.round()  # They are whole numbers.

    def __call__(self, fields: Float[Array, "f 2 l m"], longitude: Scalar, latitude: Scalar) -> Float[Array, "f 2 l m"]:
        # Spin about the axis, to bring the point to the prime meridian.
        xp = namespace(fields, longitude, latitude)
        orders = np.arange(fields.shape[-1])
        spin = orders.astype(fields.dtype) * xp.radians(longitude)
        spun = xp.stack(_turned(fields[:, 0], fields[:, 1], spin[None, None]), axis=1)

        # Tilt it to the pole. The powers of i, as real and imaginary parts, make the generator symmetric.
        powers_of_i = np.array([[1, 0, -1, 0], [0, 1, 0, -1]], fields.dtype)[:, orders % 4]
        real, imaginary = _contract("pfclm,clmk->pfclk", spun * powers_of_i[:, None, None, None], self.vectors)
        tilt = self.rates * xp.radians(90 - latitude)
        modes = xp.stack(_turned(real, imaginary, tilt[None]))
        tilted = _contract("pfclk,clmk->pfclm", modes, self.vectors)
        return (tilted * powers_of_i[:, None, None, None]).sum(axis=0)


def _turned(real: Array, imaginary: Array, angle: Array) -> tuple[Array, Array]:
    """(real + i imaginary) exp(-i angle), in its two parts."""
    cosine = namespace(angle).cos(angle)
    sine = namespace(angle).sin(angle)
    return real * cosine + imaginary * sine, imaginary * cosine - real * sine


@functools.lru_cache(maxsize=2)
def transforms(lmax: int) -> tuple[Harmonics, Rotation]:
    """The transforms for one maximum degree. Their tables grow as its cube, so only the latest are cached."""
    return Harmonics(lmax), Rotation(lmax)
