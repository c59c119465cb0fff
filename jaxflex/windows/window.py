"""What every window provides."""

import abc

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Inexact, Int

from jaxflex._arrays import Array, Module, Scalar, namespace
from jaxflex.physics.matrices import Matrices, assemble, entries, pairs

ANNULUS = 0.06
"""The width of an annulus in log k."""


class Rows(Module):
    """Groups of coefficients with almost the same expected spectrum. Each is one term of the likelihood.

    A group's expectation is the exact mean over its members, so grouping adds no bias.

    Attributes:
        nodes: the wavenumbers at which the spectrum is needed. Complex ones are wave vectors, k_y + i k_x.
        blur: from the spectrum at the nodes to each row's expectation; None if each row is one node.
        gain: a factor on `blur`.
        count: real degrees of freedom in each row.
        wavenumber: the least, mean and greatest wavenumber in each row.
        overlap: summed squared correlations between the members of two rows for white noise; None if the
            coefficients are orthonormal.
    """

    nodes: Inexact[np.ndarray, " nodes"]
    blur: Float[np.ndarray, "nodes rows"] | None
    count: Float[np.ndarray, " rows"]
    wavenumber: Float[np.ndarray, "3 rows"]
    overlap: Float[np.ndarray, "rows rows"] | None = None
    gain: float = 1.0

    def expect(self, spectrum: Float[Array, "*batch entries nodes"]) -> Matrices:
        """Each row's expectation: the spectrum blurred by the window (Simons & Olhede 2013, eq. 11)."""
        if self.blur is None:
            return assemble(*(entry * self.gain for entry in entries(spectrum)))
        if namespace(spectrum, self.blur) is np:
            return spectrum @ self.blur
        # A product for each entry keeps each in a vectorised loop of its own.
        return assemble(*(entry @ self.blur for entry in entries(spectrum)))

    def chosen(self, members: np.ndarray) -> "Rows":
        """Some of the rows."""
        nodes, blur = (self.nodes[members], None) if self.blur is None else (self.nodes, self.blur[:, members])
        overlap = None if self.overlap is None else self.overlap[np.ix_(members, members)]
        return Rows(nodes, blur, self.count[members], self.wavenumber[:, members], overlap, self.gain)

    def within(self, shortest: Scalar, longest: Scalar) -> Array:
        """Which rows lie wholly between two wavelengths."""
        least, _, greatest = self.wavenumber
        return (greatest * shortest <= 2 * np.pi * (1 + 1e-6)) & (least * longest >= 2 * np.pi * (1 - 1e-6))


class Window(Module):
    """The interface of a window: coefficients of the data, and the rows that they fall in.

    `labels` gives each coefficient's row. One past the last row marks a coefficient that is not used.
    """

    rows: eqx.AbstractVar[Rows]
    labels: eqx.AbstractVar[Int[np.ndarray, " coefficients"]]

    @abc.abstractmethod
    def transform(self, fields: Float[Array, "fields y x"]) -> Float[Array, "fields parts coefficients"]:
        """The coefficients of some fields, with real and imaginary parts side by side."""

    def observe(self, fields: Float[Array, "fields y x"]) -> Matrices:
        """The mean cross-spectra in each row."""
        count = self.rows.count
        products = entries(periodogram(self.transform(fields)))
        if namespace(fields) is np:
            return assemble(*(np.bincount(self.labels, each, len(count))[: len(count)] / count for each in products))
        return assemble(*(jax.ops.segment_sum(each, self.labels, len(count)) / count for each in products))

    def spread(self, values: Float[Array, "*batch rows"]) -> Float[Array, "*batch coefficients"]:
        """Give each coefficient the value of its row, or zero."""
        return looked_up(values, self.labels)


class OrthonormalWindow(Window):
    """A window whose coefficients are orthonormal, and chosen to be nearly uncorrelated under real spectra too."""

    @abc.abstractmethod
    def synthesise(self, coefficients: Float[np.ndarray, "fields coefficients"]) -> Float[np.ndarray, "fields y x"]:
        """The fields that have these coefficients."""


def looked_up(values: Float[Array, "*batch rows"], rows: Int[Array, "*places"] | np.ndarray) -> Array:
    """The values of some rows, and zero for one past the last."""
    xp = namespace(values, rows)
    return xp.take(xp.concatenate([values, xp.zeros_like(values[..., :1])], axis=-1), rows, axis=-1, mode="clip")


def periodogram(coefficients: Float[Array, "fields parts coefficients"]) -> Matrices:
    """The real part of the product of each two fields, coefficient by coefficient."""
    return assemble(*((coefficients[i] * coefficients[j]).sum(0) for i, j in pairs(len(coefficients))))


def annulus(k: np.ndarray, width: np.ndarray | float = ANNULUS) -> np.ndarray:
    """The annulus of each wavenumber. The offset keeps round numbers off the edges, where rounding would decide."""
    return np.floor(np.log(np.maximum(k, 1e-9)) / width + 0.0137).astype(np.int64)


def group(used: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Labels that number the distinct combinations of integer keys among the coefficients in use."""
    combined = np.zeros(np.count_nonzero(used), np.int64)
    for key in keys:
        key = np.broadcast_to(key, used.shape)[used]
        combined = combined * (np.ptp(key) + 1) + (key - key.min())
    distinct, inverse = np.unique(combined, return_inverse=True)
    labels = np.full(used.shape, distinct.size, np.int32)
    labels[used] = inverse
    return labels.ravel()


def summarise(labels: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Rows.count` and `Rows.wavenumber`."""
    count = np.bincount(labels).astype(float)
    least = np.full(count.size, np.inf)
    greatest = np.zeros(count.size)
    np.minimum.at(least, labels, k.ravel())
    np.maximum.at(greatest, labels, k.ravel())
    return count[:-1], np.array([least, np.bincount(labels, k.ravel()) / count, greatest])[:, :-1]
