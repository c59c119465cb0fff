"""The Whittle likelihood (Simons & Olhede 2013, eq. 100), on the rows of a window.

    -log L = sum over rows of  n / 2 (log det S + tr(S^-1 P))

A row holds n coefficients, whose mean cross-spectra are P and whose expectation, blurred by the window, is S.
Taking the coefficients as independent is what makes this fast. `errors` makes up for their correlation.
"""

import functools
import math
import operator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxflex.inference.family import Family
from jaxflex.inference.objective import Local, Objective
from jaxflex.inference.parameters import Parameters, Point
from jaxflex.physics import matrices
from jaxflex.physics.matrices import Matrices, assemble, entries, field_count, log_determinant, quadratic, whiten
from jaxflex.physics.model import Model
from jaxflex.windows.window import Rows

WELL_FILLED = 8
"""The coefficients that a row needs for its deviance to be about chi-squared."""


def _usual(size: int) -> int:
    """The next of 96, 192, 384 and so on."""
    return 96 * 2 ** max(math.ceil(math.log2(max(size, 1) / 96)), 0)


def in_band(matrix: Matrices, used: Bool[Array, " rows"]) -> Matrices:
    """The identity in place of each row that is not used, whose power may have underflowed."""
    units = matrices.identity(field_count(matrix))
    return assemble(*(jnp.where(used, entry, unit) for entry, unit in zip(entries(matrix), units, strict=True)))


def information(slopes: Float[Array, "n entries rows"], weight: Float[Array, " rows"]) -> Float[Array, "n n"]:
    """The Fisher matrix, from whitened derivatives of the expected spectra (Simons & Olhede 2013, eq. 133)."""
    scaled = jnp.concatenate([entry * jnp.sqrt(weight / 2)[None] for entry in entries(slopes)], axis=1)
    return jnp.inner(scaled, scaled)


class Whittle(Objective):
    """Observed cross-spectra against their expectation. `weight` is `rows.count` in the band and 0 outside."""

    family: Family
    rows: Rows
    observed: Matrices
    weight: Float[Array, " rows"]

    def size(self) -> Float[Array, ""]:
        return field_count(self.observed) * self.weight.sum()

    @eqx.filter_jit
    def expected(self, point: Point) -> Matrices:
        return in_band(self.rows.expect(self.family.spectrum(self.rows.nodes, point)), self.weight > 0)

    def misfit_of(self, expected: Matrices) -> Float[Array, ""]:
        """Each expected power is divided by the observed one, which keeps the sum small enough for float32."""
        powers = zip(matrices.regress(expected).powers, matrices.diagonal(self.observed), strict=True)
        ratio = functools.reduce(operator.mul, (expected_power / power for expected_power, power in powers))
        return jnp.sum(self.weight * (jnp.log(ratio) + quadratic(expected, self.observed) - field_count(expected))) / 2

    def misfit(self, point: Point) -> Float[Array, ""]:
        return self.misfit_of(self.expected(point))

    def constant(self) -> Float[Array, ""]:
        terms = matrices.total(jnp.log(power) + 1 + math.log(2 * math.pi) for power in matrices.diagonal(self.observed))
        return jnp.sum(self.weight * terms) / 2

    def derivatives(self, point: Point) -> tuple[Matrices, Float[Array, "free entries rows"]]:
        """The expected spectra, and their derivative along each coordinate."""
        axes = jnp.eye(point.size, dtype=point.dtype)
        return jax.vmap(lambda axis: jax.jvp(self.expected, (point,), (axis,)), out_axes=(None, 0))(axes)

    @eqx.filter_jit
    def misfit_scoring(self, point: Point) -> Local:
        """The score is tr(S^-1 dS S^-1 (S - P)) n / 2, and the Fisher matrix the same with dS in place of S - P.

        So the derivatives and the spectrum go through the blur as one stack, and one product gives both.
        """

        def along(axis: Point) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            return jax.jvp(lambda at: entries(self.family.spectrum(self.rows.nodes, at)), (point,), (axis,))

        axes = jnp.eye(point.size + 1, point.size, dtype=point.dtype)
        spectrum, slopes = jax.vmap(along, out_axes=(None, 0))(axes)
        is_last = (jnp.arange(point.size + 1) == point.size)[:, None]
        stack = (jnp.where(is_last, entry[None], slope) for entry, slope in zip(spectrum, slopes, strict=True))
        blurred = entries(self.rows.expect(assemble(*stack)))

        expected = in_band(assemble(*(entry[-1] for entry in blurred)), self.weight > 0)
        with_data = zip(blurred, self.observed, strict=True)
        changes = assemble(*(jnp.where(is_last, entry - observed[None], entry) for entry, observed in with_data))
        products = information(whiten(expected, changes), self.weight)
        return Local(self.misfit_of(expected), products[-1, :-1], products[:-1, :-1])

    def of_usual_size(self) -> "Whittle":
        """The same likelihood on the rows of its band alone, padded to sizes that most grids share. Not for tracing."""
        rows = jax.device_get(self.rows)
        if rows.blur is None:
            return self
        weight = np.asarray(self.weight)
        count = _usual(int(np.count_nonzero(weight)))
        kept = np.resize(np.flatnonzero(weight) if weight.any() else 0, count)
        more_nodes = 0, _usual(len(rows.nodes)) - len(rows.nodes)
        blur = np.pad(rows.blur[:, kept], (more_nodes, (0, 0)))
        band = Rows(np.pad(rows.nodes, more_nodes, "edge"), blur, rows.count[kept], rows.wavenumber[:, kept])
        is_own = np.arange(count) < np.count_nonzero(weight)
        return Whittle(self.family, band, *jax.device_put((np.asarray(self.observed)[:, kept], weight[kept] * is_own)))

    def reduced_deviance(self, point: Point) -> Float[Array, ""]:
        """The deviance of the well-filled rows per degree of freedom: near 1 where the model fits."""
        full = self.weight >= WELL_FILLED
        expected = self.expected(point)
        observed = in_band(self.observed, full)
        deviance = log_determinant(expected) - log_determinant(observed) + quadratic(expected, observed)
        deviance -= field_count(expected)
        return jnp.sum(jnp.where(full, self.weight * deviance, 0)) / jnp.maximum(len(expected) * full.sum(), 1)


def whittle_objective(
    model: Model, parameters: Parameters, shear: tuple[Array, ...], rows: Rows, used: Array, observed: Matrices
) -> tuple[Whittle, Array]:
    """The objective for the spectra of scaled fields, and whether those hold more than rounding error."""
    weight = jnp.where(used, rows.count, 0)
    has_power = jnp.where(used, observed[0], 0).max() > (100 * jnp.finfo(observed.dtype).eps) ** 2
    # Data that cannot be fitted give way to white noise, which keeps NaN out of the derivatives of whatever
    # a batch shares.
    floor = 1e-30 * jnp.array(matrices.identity(field_count(observed)), observed.dtype)[:, None]
    observed = in_band(observed + floor, used & has_power)

    def mean_log(values: Array) -> Array:
        return jax.lax.stop_gradient(jnp.sum(weight * jnp.log(values)) / jnp.maximum(weight.sum(), 1))

    anchor = jnp.exp(mean_log(rows.wavenumber[1]))
    if (level := parameters.index(model.level)) is not None:
        # The load starts with the power that the topography has.
        white = rows.gain if rows.blur is None else jnp.where(used, rows.blur.sum(0), 1)
        start = parameters.start.at[level].set(mean_log(observed[0] / white * anchor**2))
        parameters = eqx.tree_at(lambda each: each.start, parameters, start)
    family = Family(model, parameters, shear, anchor, jnp.ones_like(anchor))
    return Whittle(family, rows, observed, weight), has_power
