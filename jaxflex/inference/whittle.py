"""The Whittle likelihood of two fields (Simons & Olhede 2013, eq. 100), on the rows of a window."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.objective import Local, Objective
from jaxflex.physics.matrices import Matrices, factor, log_determinant, quadratic, whiten
from jaxflex.windows.window import Rows


def in_band(matrix: Matrices, used: Bool[Array, " rows"]) -> Matrices:
    """The identity in place of each row that is not used, whose power may have underflowed."""
    return jnp.where(used[None], matrix, jnp.array([[1], [0], [1]], matrix.dtype))


def misfit(expected: Matrices, observed: Matrices, weight: Float[Array, " rows"]) -> Float[Array, ""]:
    """The negative log-likelihood, less what depends on the data alone, which keeps the sum small."""
    power, _, rest = factor(expected)
    ratio = (power / observed[0]) * (rest / observed[2])
    return jnp.sum(weight * (jnp.log(ratio) + quadratic(expected, observed) - 2)) / 2


def misfit_offset(observed: Matrices, weight: Float[Array, " rows"]) -> Float[Array, ""]:
    """What `misfit` leaves out of the negative logarithm of the Gaussian density."""
    return jnp.sum(weight * (jnp.log(observed[0]) + jnp.log(observed[2]) + 2 + 2 * jnp.log(2 * jnp.pi))) / 2


def information(slopes: Float[Array, "n 3 rows"], weight: Float[Array, " rows"]) -> Float[Array, "n n"]:
    """The Fisher matrix, from whitened derivatives of the expected spectra (Simons & Olhede 2013, eq. 133)."""
    scaled = (slopes * jnp.sqrt(weight / 2)[None, None]).reshape(slopes.shape[0], -1)
    return scaled @ scaled.T


class Whittle(Objective):
    """Observed cross-spectra against their expectation. `weight` is `rows.count` in the band and 0 outside."""

    chart: Chart
    rows: Rows
    observed: Matrices
    weight: Float[Array, " rows"]

    def size(self) -> Float[Array, ""]:
        return 2 * self.weight.sum()

    def expected(self, point: Point) -> Matrices:
        return in_band(self.rows.expect(self.chart.spectrum(self.rows.nodes, point)), self.weight > 0)

    def value(self, point: Point) -> Float[Array, ""]:
        return misfit(self.expected(point), self.observed, self.weight)

    def derivatives(self, point: Point) -> tuple[Matrices, Float[Array, "free 3 rows"]]:
        """The expected spectra, and their derivative along each coordinate."""
        axes = jnp.eye(point.size, dtype=point.dtype)
        return jax.vmap(lambda axis: jax.jvp(self.expected, (point,), (axis,)), out_axes=(None, 0))(axes)

    def scoring(self, point: Point) -> Local:
        expected, derivatives = self.derivatives(point)
        # One product gives the Fisher matrix and the score.
        slopes = whiten(expected, jnp.concatenate([derivatives, (expected - self.observed)[None]]))
        products = information(slopes, self.weight)
        return Local(misfit(expected, self.observed, self.weight), products[-1, :-1], products[:-1, :-1])

    def levelled(self, point: Point) -> Point:
        """The point with the load's variance at its best value, which has a closed form (their eq. 187)."""
        index = self.chart.index("load_variance")
        if index is None:
            return point
        level = jnp.sum(self.weight * quadratic(self.expected(point), self.observed)) / self.size()
        return point.at[index].add(jnp.log(level))

    def excess(self, point: Point) -> Float[Array, ""]:
        """The deviance of the well-filled rows per degree of freedom: near 1 where the model fits."""
        expected, full = self.expected(point), self.weight >= 8
        observed = in_band(self.observed, full)
        deviance = log_determinant(expected) - log_determinant(observed) + quadratic(expected, observed) - 2
        return jnp.sum(jnp.where(full, self.weight * deviance, 0)) / jnp.maximum(3 * full.sum(), 1)
