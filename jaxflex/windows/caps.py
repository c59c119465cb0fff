"""Multitapers on a spherical cap (Wieczorek & Simons 2005, 2007)."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxflex._arrays import Scalar
from jaxflex._errors import InputError
from jaxflex.physics.matrices import Matrices, assemble
from jaxflex.windows.harmonics import Harmonics, Rotation, legendre, transforms
from jaxflex.windows.window import Rows

CONCENTRATION = 0.99
"""The share of its energy that the last taper must have inside the cap."""
SAMPLED_ORDERS = 14


class Taper(NamedTuple):
    """A taper of unit mean square about the north pole. A negative order stands for the sine."""

    concentration: float
    order: int
    coefficients: Float[np.ndarray, " degrees"]


def slepian_tapers(cap: float, bandwidth: int, count: int) -> list[Taper]:
    """The best-concentrated functions of degree up to `bandwidth` in a cap of this radius in degrees."""
    nodes, weights = np.polynomial.legendre.leggauss(bandwidth + 1)
    half = (1 - np.cos(np.radians(cap))) / 2
    table, found = legendre(bandwidth, 1 - half + half * nodes), []
    for order in range(min(bandwidth, count) + 1):
        part = table[order:, order]
        values, vectors = np.linalg.eigh((part * weights * half) @ part.T / (4 if order else 2))
        for value, vector in zip(values[-count:], vectors.T[-count:], strict=True):
            found += [Taper(value, m, np.r_[np.zeros(order), vector]) for m in dict.fromkeys((order, -order))]
    return sorted(found, key=lambda taper: -taper.concentration)[:count]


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
    """From the variance of a coefficient at each degree to the mean variance of a localised one."""
    bandwidth = tapers[0].coefficients.size - 1
    nodes, weights = np.polynomial.legendre.leggauss(lmax + 1)
    table, degree = special.legendre_p_all(lmax, nodes)[0], np.arange(lmax + 1)
    kernel = np.mean([taper.coefficients**2 for taper in tapers], axis=0) @ table[: bandwidth + 1]
    matrix = (2 * degree[:, None] + 1) * (table * weights * kernel / 2) @ table[: lmax - bandwidth + 1].T
    return np.where(abs(degree[:, None] - degree[: lmax - bandwidth + 1]) <= bandwidth, np.maximum(matrix, 0), 0)


def _sampled_orders(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Orders that stand for all of -reach to reach, closest together near 0, and how many each stands for."""
    steps = np.arange(SAMPLED_ORDERS)
    orders = np.unique(np.minimum(np.round(steps + max(reach - steps[-1], 0) * (steps / steps[-1]) ** 2.5), reach))
    every = abs(np.arange(-reach, reach + 1))
    return orders.astype(int), np.array([np.interp(every, orders, unit).sum() for unit in np.eye(orders.size)])


class Cap(eqx.Module):
    """Localised cross-spectra at any centre. Row l is degree l, up to lmax less the tapers' bandwidth.

    Attributes:
        grids: the tapers on the grid of `harmonics`.
        mixing: how each taper carries the coefficients of one order to those of a localised field, for a sample
            of orders. Scaled so that its square, summed over tapers and orders, gives the rows.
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
        self.bandwidth, table, waves = tapers[0].coefficients.size - 1, self.harmonics.table, self.harmonics.waves
        profiles = [t.coefficients @ table[abs(t.order), : self.bandwidth + 1] for t in tapers]
        self.grids = np.array(
            [np.outer(p, waves[int(t.order < 0), abs(t.order)]) for p, t in zip(profiles, tapers, strict=True)]
        )

        k, size = (np.arange(lmax + 1) + 0.5) / radius, lmax - self.bandwidth + 1
        # A window that covers a share of the sphere leaves that share of each degree's freedom.
        share = 1 / np.sum(self.harmonics.weights[:, None] * np.mean(self.grids**2, axis=0) ** 2)
        blur = coupling(tapers, lmax) * np.pi / radius**2
        self.rows = Rows(k, blur, (2 * np.arange(size) + 1) * share, np.tile(k[:size], (3, 1)))

        # In complex harmonics a taper of order n carries order m to m + n, and nowhere else.
        orders, self.multiplicity = _sampled_orders(min(int(lmax * np.sin(np.radians(min(cap, 90)))) + 4, lmax))
        unit = table / np.sqrt(np.where(np.arange(lmax + 1), 2, 1))[:, None, None]
        weights = self.harmonics.weights * waves.shape[-1]
        signed = [(p / np.sqrt(2 if t.order else 1), t.order) for p, t in zip(profiles, tapers, strict=True)]
        mixing = [[(unit[min(abs(m + n), lmax), :size] * weights * p) @ unit[m].T for p, n in signed] for m in orders]
        self.mixing = np.array(mixing) / np.sqrt(count * (2 * np.arange(size) + 1))[:, None]

    def observe(self, fields: Float[Array, "2 2 l m"], longitude: Scalar, latitude: Scalar) -> Matrices:
        """The mean product of localised coefficients in each degree."""
        grids = self.harmonics.synthesise(self.rotation(fields, longitude, latitude))
        size = self.rows.count.shape[0]
        first, second = self.harmonics.analyse(grids[:, None] * self.grids[None], size - 1)
        members = len(self.grids) * (2 * jnp.arange(size, dtype=fields.dtype) + 1)
        return assemble(*(p.sum((0, 1, 3)) / members for p in (first * first, first * second, second * second)))
