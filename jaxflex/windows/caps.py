"""Multitapers on a spherical cap (Wieczorek & Simons 2005, 2007)."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxflex._arrays import Scalar
from jaxflex._errors import InputError
from jaxflex.physics.matrices import Matrices, assemble, pairs
from jaxflex.windows.harmonics import Harmonics, Rotation, legendre, transforms
from jaxflex.windows.window import Rows

CONCENTRATION = 0.99
"""The share of its energy that the last taper must have inside the cap."""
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
    """From the variance of a coefficient at each degree l to the mean variance of a localised one at degree l'.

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
    return orders.astype(int), multiplicity


def _profile(taper: Taper, harmonics: Harmonics) -> Float[np.ndarray, " latitudes"]:
    """The factor of a taper that varies with latitude."""
    return taper.coefficients @ harmonics.table[abs(taper.order), : taper.coefficients.size]


def _on_grid(taper: Taper, harmonics: Harmonics) -> Float[np.ndarray, "latitudes longitudes"]:
    return np.outer(_profile(taper, harmonics), harmonics.waves[int(taper.order < 0), abs(taper.order)])


def _mixing(
    tapers: list[Taper], harmonics: Harmonics, orders: np.ndarray, rows: int
) -> Float[np.ndarray, "orders tapers rows degrees"]:
    """`Cap.mixing`. In complex harmonics a taper of order n carries order m to m + n, and nowhere else."""
    lmax = len(harmonics.table) - 1
    complex_table = harmonics.table / np.sqrt(np.where(np.arange(lmax + 1), 2, 1))[:, None, None]
    weights = harmonics.weights * harmonics.waves.shape[-1]

    def carried(order: int, taper: Taper) -> np.ndarray:
        profile = _profile(taper, harmonics) / np.sqrt(2 if taper.order else 1)
        localised = complex_table[min(abs(order + taper.order), lmax), :rows]
        return (localised * weights * profile) @ complex_table[order].T

    mixing = np.array([[carried(order, taper) for taper in tapers] for order in orders])
    return mixing / np.sqrt(len(tapers) * (2 * np.arange(rows) + 1))[:, None]


class Cap(eqx.Module):
    """Localised cross-spectra at any centre. Row l is degree l, up to lmax less the tapers' bandwidth.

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
    bandwidth: int = eqx.field(static=True)

    def __init__(self, radius: float, lmax: int, cap: float, count: int) -> None:
        tapers = concentrated_tapers(cap, count, lmax // 2)
        self.harmonics, self.rotation = transforms(lmax)
        self.bandwidth = tapers[0].coefficients.size - 1
        self.grids = np.array([_on_grid(taper, self.harmonics) for taper in tapers])

        size = lmax - self.bandwidth + 1
        k = (np.arange(lmax + 1) + 0.5) / radius
        blur = coupling(tapers, lmax) * np.pi / radius**2
        # A window that covers a share of the sphere leaves that share of each degree's freedom.
        share = 1 / np.sum(self.harmonics.weights[:, None] * np.mean(self.grids**2, axis=0) ** 2)
        freedom = (2 * np.arange(size) + 1) * share
        self.rows = Rows(k, blur, freedom, np.tile(k[:size], (3, 1)))

        # Harmonics of an order above lmax sin(cap) have almost died away before they reach the cap.
        reach = min(int(lmax * np.sin(np.radians(min(cap, 90)))) + 4, lmax)
        orders, self.multiplicity = _sampled_orders(reach)
        self.mixing = _mixing(tapers, self.harmonics, orders, size)

    def observe(self, fields: Float[Array, "fields 2 l m"], longitude: Scalar, latitude: Scalar) -> Matrices:
        """The mean product of localised coefficients in each degree."""
        grids = self.harmonics.synthesise(self.rotation(fields, longitude, latitude))
        size = self.rows.count.shape[0]
        localised = self.harmonics.analyse(grids[:, None] * self.grids[None], size - 1)
        members = len(self.grids) * (2 * jnp.arange(size, dtype=fields.dtype) + 1)
        products = (localised[i] * localised[j] for i, j in pairs(len(localised)))
        return assemble(*(product.sum((0, 1, 3)) / members for product in products))
