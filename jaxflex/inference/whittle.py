"""The Whittle likelihood of two fields (Simons & Olhede 2013, eq. 100), on the rows of a window."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.objective import Local, Objective
from jaxflex.physics.matrices import Matrices, assemble, entries, factor, log_determinant, quadratic, whiten
from jaxflex.windows.window import Rows


def in_band(matrix: Matrices, used: Bool[Array, " rows"]) -> Matrices:
    """The identity in place of each row that is not used, whose power may have underflowed."""
    return assemble(*(jnp.where(used, entry, unit) for entry, unit in zip(entries(matrix), (1, 0, 1), strict=True)))


def misfit(expected: Matrices, observed: Matrices, weight: Float[Array, " rows"]) -> Float[Array, ""]:
    """The negative log-likelihood, less what depends on the data alone, which keeps the sum small."""
    power, _, rest = factor(expected)
    ratio = (power / observed[0]) * (rest / observed[2])
    return jnp.sum(weight * (jnp.log(ratio) + quadratic(expected, observed) - 2)) / 2


def misfit_offset(observed: Matrices, weight: Float[Array, " rows"]) -> Float[Array, ""]:
    """What `misfit` leaves out of the negative logarithm of the Gaussian density."""
    return jnp.sum(weight * (jnp.log(observed[0]) + jnp.log(observed[2]) + 2 + 2 * math.log(2 * math.pi))) / 2


def information(slopes: Float[Array, "n 3 rows"], weight: Float[Array, " rows"]) -> Float[Array, "n n"]:
    """The Fisher matrix, from whitened derivatives of the expected spectra (Simons & Olhede 2013, eq. 133)."""
    scaled = jnp.concatenate([entry * jnp.sqrt(weight / 2)[None] for entry in entries(slopes)], axis=1)
    return jnp.inner(scaled, scaled)


class Whittle(Objective):
    """Observed cross-spectra against their expectation. `weight` is `rows.count` in the band and 0 outside."""

    chart: Chart
    rows: Rows
    observed: Matrices
    weight: Float[Array, " rows"]

    def size(self) -> Float[Array, ""]:
        return 2 * self.weight.sum()

    @eqx.filter_jit
    def expected(self, point: Point) -> Matrices:
        return in_band(self.rows.expect(self.chart.spectrum(self.rows.nodes, point)), self.weight > 0)

    def value(self, point: Point) -> Float[Array, ""]:
        return misfit(self.expected(point), self.observed, self.weight)

    def derivatives(self, point: Point) -> tuple[Matrices, Float[Array, "free 3 rows"]]:
        """The expected spectra, and their derivative along each coordinate."""
        axes = jnp.eye(point.size, dtype=point.dtype)
        return jax.vmap(lambda axis: jax.jvp(self.expected, (point,), (axis,)), out_axes=(None, 0))(axes)

    @eqx.filter_jit
    def scoring(self, point: Point) -> Local:
        # The derivatives and the spectrum go through the blur as one stack, and through one product that gives
        # both the Fisher matrix and the score.
        def spectrum(axis: Point) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            return jax.jvp(lambda p: entries(self.chart.spectrum(self.rows.nodes, p)), (point,), (axis,))

        last = (jnp.arange(point.size + 1) == point.size)[:, None]
        axes = jnp.eye(point.size + 1, point.size, dtype=point.dtype)
        pairs = zip(*jax.vmap(spectrum, out_axes=(None, 0))(axes), strict=True)
        stack = entries(self.rows.expect(assemble(*(jnp.where(last, value[None], slope) for value, slope in pairs))))
        expected = in_band(assemble(*(entry[-1] for entry in stack)), self.weight > 0)
        changes = (jnp.where(last, entry - seen[None], entry) for entry, seen in zip(stack, self.observed, strict=True))
        products = information(whiten(expected, assemble(*changes)), self.weight)
        return Local(misfit(expected, self.observed, self.weight), products[-1, :-1], products[:-1, :-1])

    def excess(self, point: Point) -> Float[Array, ""]:
        """The deviance of the well-filled rows per degree of freedom: near 1 where the model fits."""
        expected, full = self.expected(point), self.weight >= 8
        observed = in_band(self.observed, full)
        deviance = log_determinant(expected) - log_determinant(observed) + quadratic(expected, observed) - 2
        return jnp.sum(jnp.where(full, self.weight * deviance, 0)) / jnp.maximum(3 * full.sum(), 1)
