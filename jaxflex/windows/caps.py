"""Multitapers on a spherical cap (Wieczorek & Simons 2005, 2007)."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxflex._arrays import Array, Module, Scalar
from jaxflex._errors import InputError
from jaxflex.physics.matrices import Matrices, assemble, pairs
from jaxflex.windows.harmonics import Harmonics, Rotation, legendre, transforms
from jaxflex.windows.window import Rows

CONCENTRATION = 0.99
"""The share of its energy that the last taper must have inside the cap."""
RELIEF_SLOPE = 3.0
"""The variance of a coefficient of relief falls about as this power of its degree."""
SAMPLED_ORDERS = 14
"""The most orders at which `Cap.mixing` is formed. The others are interpolated."""


class Taper(NamedTuple):
    """A taper of unit mean square about the north pole. A negative order stands for the sine."""

    concentration: float
    order: int
    coefficients: Float[np.ndarray, " degrees"]


def slepian_tapers(cap: float, bandwidth: int, count: int) -> list[Taper]:
    """The best-concentrated functions of degree up to `bandwidth` in a cap of this radius in degrees.

    They maximise the share of their energy inside the cap. A cap about the pole mixes no orders, so those of order m
    are the eigenvectors of the matrix of integrals of P_lm P_l'm over the cap, and each eigenvalue is that share.
    """
    nodes, weights = np.polynomial.legendre.leggauss(bandwidth + 1)
    half_height = (1 - np.cos(np.radians(cap))) / 2
    table = legendre(bandwidth, 1 - half_height + half_height * nodes)
    tapers = []
    for order in range(min(bandwidth, count) + 1):
        functions = table[order:, order]
        kernel = (functions * weights * half_height) @ functions.T / (4 if order else 2)
        concentrations, vectors = np.linalg.eigh(kernel)
        for concentration, vector in zip(concentrations[-count:], vectors.T[-count:], strict=True):
            coefficients = np.concatenate([np.zeros(order), vector])
            tapers.append(Taper(concentration, order, coefficients))
            if order:
                tapers.append(Taper(concentration, -order, coefficients))
    return sorted(tapers, key=lambda taper: -taper.concentration)[:count]


@functools.lru_cache(maxsize=64)
def concentrated_tapers(cap: float, count: int, widest: int) -> list[Taper]:
    """`count` well-concentrated tapers of the least bandwidth."""
    for bandwidth in range(1, widest + 1):
        tapers = slepian_tapers(cap, bandwidth, count)
        if len(tapers) == count and tapers[-1].concentration > CONCENTRATION:
            return tapers
    raise InputError(
        f"{count} taper(s) in a cap of {cap:g} degrees need a bandwidth above degree {widest}, which leaves no usable "
        "degrees: take a wider cap, fewer tapers or a higher lmax"
    )


def coupling(tapers: list[Taper], lmax: int) -> Float[np.ndarray, "lmax localised"]:
    """The coupling matrix, from the variance of a coefficient at degree l to that of a localised one at degree l'.

        coupling[l, l'] = (2 l + 1) / 2 times the integral from -1 to 1 of P_l(x) P_l'(x) A(x) dx

    A is the tapers' mean autocorrelation, the sum over degrees j of their power times P_j. Gauss-Legendre quadrature
    is exact for this polynomial, and needs no Wigner symbols.
    """
    bandwidth = tapers[0].coefficients.size - 1
    degree = np.arange(lmax + 1)
    localised = degree[: lmax - bandwidth + 1]
    nodes, weights = np.polynomial.legendre.leggauss(lmax + 1)
    polynomials = special.legendre_p_all(lmax, nodes)[0]
    power = np.mean([taper.coefficients**2 for taper in tapers], axis=0)
    autocorrelation = power @ polynomials[: bandwidth + 1]
    matrix = (2 * degree[:, None] + 1) * (polynomials * weights * autocorrelation / 2) @ polynomials[localised].T
    # Whatever lies beyond the bandwidth, or below zero, is rounding.
    within_reach = abs(degree[:, None] - localised) <= bandwidth
    return np.where(within_reach, np.maximum(matrix, 0), 0)


def _sampled_orders(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Orders that stand for all of -reach to reach, closest together near 0, and how many each stands for."""
    steps = np.arange(SAMPLED_ORDERS)
    stretched = steps + max(reach - steps[-1], 0) * (steps / steps[-1]) ** 2.5
    orders = np.unique(np.minimum(np.round(stretched), reach))
    every_order = abs(np.arange(-reach, reach + 1))
    multiplicity = np.array([np.interp(every_order, orders, unit).sum() for unit in np.eye(orders.size)])
    unused = 0, SAMPLED_ORDERS - orders.size
    return np.pad(orders.astype(int), unused), np.pad(multiplicity, unused)


def _profile(taper: Taper, harmonics: Harmonics) -> Float[np.ndarray, " latitudes"]:
    """The factor of a taper that varies with latitude."""
    return taper.coefficients @ harmonics.table[abs(taper.order), : taper.coefficients.size]


def _on_grid(taper: Taper, harmonics: Harmonics) -> Float[np.ndarray, "latitudes longitudes"]:
    return np.outer(_profile(taper, harmonics), harmonics.waves[int(taper.order < 0), abs(taper.order)])


def _mixing(
    profiles: list[tuple[int, np.ndarray]], harmonics: Harmonics, orders: np.ndarray
) -> Float[np.ndarray, "orders tapers rows degrees"]:
    """`Cap.mixing`, for tapers that are each an order n and a profile. In complex harmonics, order m goes to m + n."""
    lmax = len(harmonics.table) - 1
    degree = np.arange(lmax + 1)
    complex_table = harmonics.table / np.sqrt(np.where(degree, 2, 1))[:, None, None]
    weights = harmonics.weights * harmonics.waves.shape[-1]

    def carried(order: int, shift: int, profile: np.ndarray) -> np.ndarray:
        localised = complex_table[min(abs(order + shift), lmax)]
        return (localised * weights * profile / np.sqrt(2 if shift else 1)) @ complex_table[order].T

    mixing = np.array([[carried(order, *taper) for taper in profiles] for order in orders])
    return mixing / np.sqrt(len(profiles) * (2 * degree + 1))[:, None]


class Cap(Module):
    """Localised cross-spectra at any centre. Row l is degree l.

    Rows above lmax less the tapers' bandwidth are never used. They are kept so that caps of all sizes share a program.

    Attributes:
        grids: the tapers on the grid of `harmonics`.
        mixing: how each taper carries the coefficients of one order to those of a localised field, for a sample
            of orders. Scaled so that its square, summed over tapers and orders, gives the rows.
        multiplicity: how many orders each sampled one stands for.
    """

    harmonics: Harmonics
    rotation: Rotation
    grids: Float[np.ndarray, "tapers latitudes longitudes"]
    mixing: Float[np.ndarray, "orders tapers rows degrees"]
    multiplicity: Float[np.ndarray, " orders"]
    rows: Rows
    bandwidth: Int[np.ndarray, ""]

    def __init__(self, radius: float, lmax: int, cap: float, count: int) -> None:
        tapers = concentrated_tapers(cap, count, lmax // 2)
        self.harmonics, self.rotation = transforms(lmax)
        self.bandwidth = np.array(tapers[0].coefficients.size - 1)
        self.grids = np.array([_on_grid(taper, self.harmonics) for taper in tapers])

        size = lmax + 1
        k = (np.arange(lmax + 1) + 0.5) / radius
        blur = np.pad(coupling(tapers, lmax), [(0, 0), (0, int(self.bandwidth))]) * np.pi / radius**2
        # A window that covers a share of the sphere leaves that share of each degree's freedom.
        share = 1 / np.sum(self.harmonics.weights[:, None] * np.mean(self.grids**2, axis=0) ** 2)
        freedom = (2 * np.arange(size) + 1) * share

        # Harmonics of an order above lmax sin(cap) have almost died away before they reach the cap.
        reach = min(int(lmax * np.sin(np.radians(min(cap, 90)))) + 4, lmax)
        orders, self.multiplicity = _sampled_orders(reach)
        profiles = [(taper.order, _profile(taper, self.harmonics)) for taper in tapers]
        self.mixing = _mixing(profiles, self.harmonics, orders)
        self.rows = Rows(k, blur, freedom, np.tile(k, (3, 1)), self._shared_scatter() * np.outer(freedom, freedom))

    def _shared_scatter(self) -> Float[np.ndarray, "rows rows"]:
        """Half the covariance of each two rows over the product of their means, under a spectrum like relief's."""
        size = self.mixing.shape[-1]
        degree = np.arange(size)
        coloured = self.mixing * np.where(degree > 2, degree + 0.5, np.inf) ** -(RELIEF_SLOPE / 2)
        squares = np.zeros((size, size))
        for carried, multiplicity in zip(coloured, self.multiplicity, strict=True):
            for taper in carried:
                squares += multiplicity * np.sum((taper @ carried.swapaxes(1, 2)) ** 2, axis=0)
        means = np.einsum("mtlj,m->l", coloured**2, self.multiplicity)
        return squares / np.maximum(np.outer(means, means), 1e-300)

    def freedom(self) -> Float[np.ndarray, " rows"]:
        """The degrees of freedom of each row taken alone, for a white spectrum. Neighbouring rows share them."""
        among_tapers = np.einsum("mtlj,mslj->lmts", self.mixing, self.mixing)
        mean = np.einsum("lmtt,m->l", among_tapers, self.multiplicity)
        return mean**2 / np.maximum(np.sum(among_tapers**2, axis=(2, 3)) @ self.multiplicity, 1e-300)

    def first_taper_variances(self, variances: np.ndarray) -> Float[np.ndarray, "entries l m"]:
        """The covariances of each coefficient under the first taper, from those of a global one in each degree."""
        degree = np.arange(variances.shape[-1])
        # That taper does not vary with longitude, so it keeps the orders apart.
        mixing = _mixing([(0, self.grids[0, :, 0])], self.harmonics, degree)[:, 0]
        return np.einsum("mlj,ej,l->elm", mixing**2, variances, 2 * degree + 1)

    def localised(self, fields: Float[Array, "fields 2 l m"], longitude: Scalar, latitude: Scalar) -> Array:
        """The coefficients of each field under each taper, indexed [field, taper, cosine or sine, l, m]."""
        grids = self.harmonics.synthesise(self.rotation(fields, longitude, latitude))
        return self.harmonics.analyse(grids[:, None] * self.grids[None], fields.shape[-1] - 1)

    def observe(self, fields: Float[Array, "fields 2 l m"], longitude: Scalar, latitude: Scalar) -> Matrices:
        """The mean product of localised coefficients in each degree."""
        localised = self.localised(fields, longitude, latitude)
        members = len(self.grids) * (2 * np.arange(fields.shape[-1], dtype=fields.dtype) + 1)
        products = (localised[i] * localised[j] for i, j in pairs(len(localised)))
        return assemble(*(product.sum((0, 1, 3)) / members for product in products))
