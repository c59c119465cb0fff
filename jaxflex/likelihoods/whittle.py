"""The Whittle likelihood (Simons & Olhede 2013, eq. 100), on the rows of a window.

    -log L = sum over rows of  n / 2 (log det S + tr(S^-1 P))

A row holds n coefficients, whose mean cross-spectra are P and whose expectation, blurred by the window, is S.
Taking the coefficients as independent is what makes this fast. They are not, so the covariance of an estimate is not
the inverse of the Fisher matrix F but the sandwich F^-1 J F^-1, where J is the covariance of the score (eq. 212).
"""

import dataclasses
import functools
import math
import operator
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxflex._arrays import Array, Module, frozen, namespace
from jaxflex._linalg import gram, inverse
from jaxflex.likelihoods.likelihood import Covariance, Likelihood, Uncertainty
from jaxflex.models.family import Anchoring, Family
from jaxflex.models.mantle import suited_to_relief
from jaxflex.models.parameters import Local, Point
from jaxflex.physics import matrices
from jaxflex.physics.matrices import Matrices, assemble, entries, field_count, log_determinant, quadratic, whiten
from jaxflex.windows.band import Band
from jaxflex.windows.window import Rows

WELL_FILLED = 8
"""The coefficients that a row needs for its deviance to be about chi-squared."""
Changes = Float[Array, "n entries rows"]
"""Directions in which the expected spectra might change."""


def in_band(matrix: Matrices, used: Bool[Array, " rows"]) -> Matrices:
    """The identity in place of each row that is not used, whose power may have underflowed."""
    xp = namespace(matrix, used)
    units = matrices.identity(field_count(matrix))
    return assemble(*(xp.where(used, entry, unit) for entry, unit in zip(entries(matrix), units, strict=True)))


def information(slopes: Float[Array, "*batch n entries rows"], weight: Float[Array, " rows"]) -> Array:
    """The Fisher matrix, from whitened derivatives of the expected spectra (Simons & Olhede 2013, eq. 133)."""
    xp = namespace(slopes, weight)
    scaled = xp.concatenate([entry * xp.sqrt(weight / 2) for entry in entries(slopes)], axis=-1)
    return gram(scaled)


def _secant_roots(expected: Matrices, observed: Matrices) -> list[Array]:
    """The roots of factors on the curvature that make one step enough to mend a power that is wrong by any ratio x.

    Fisher's scoring moves the logarithm of that power by x - 1, where it should move by log x. So each field's own
    entry gets the factor (x - 1) / log x, and so do the regressions on that field.
    """
    xp = namespace(expected)
    logs = [xp.log(xp.maximum(ratio, 1e-8)) for ratio in matrices.diagonal(whiten(expected, observed))]
    logs = [xp.where(abs(each) < 1e-3, np.float32(1e-3), each) for each in logs]
    roots = [xp.sqrt(xp.expm1(each) / each) for each in logs]
    return [roots[i] for i, _ in matrices.pairs(len(roots))]


class Linearised(NamedTuple):
    """A Whittle likelihood at one point.

    Attributes:
        spectrum: at the nodes.
        expected: the blurred spectra.
        derivatives: theirs, along each coordinate.
    """

    point: Point
    spectrum: Float[Array, "entries nodes"]
    expected: Matrices
    derivatives: Changes
    anchoring: Anchoring


class Sampling(Module):
    """How the coefficients of a window rise and fall together. Here they do so as `Rows.overlap` says."""

    def score_covariance(self, whittle: "Whittle", there: Linearised, changes: Changes) -> Covariance:
        """J, for the scores along some changes of the expected spectra."""
        slopes = whiten(there.expected, changes)
        if whittle.rows.overlap is None:
            return information(slopes, whittle.weight)
        slopes = slopes * (whittle.weight > 0)
        return (slopes @ whittle.rows.overlap).reshape(len(slopes), -1) @ slopes.reshape(len(slopes), -1).T / 2


class Sandwich(Module):
    """The usual way to the covariance of an estimate. A prior counts as one more independent observation."""

    name: ClassVar[str] = "sandwich"

    def __call__(
        self, whittle: "Whittle", there: Linearised, fisher: Covariance, precision: Covariance, sought: int | None
    ) -> Covariance:
        naive = inverse(fisher + precision)
        if sought is None:
            of_score = whittle.sampling.score_covariance(whittle, there, there.derivatives)
        else:
            # One combination of the scores moves the sought estimate. The others are taken to be as inflated as it is.
            combination = naive[sought]
            change = namespace(naive).tensordot(combination, there.derivatives, 1)
            variance = whittle.sampling.score_covariance(whittle, there, change[None])[0, 0]
            of_score = fisher * variance / (combination @ fisher @ combination + 1e-30)
        return naive @ (of_score + precision) @ naive


class Whittle(Likelihood):
    """Observed cross-spectra against their expectation."""

    family: Family
    valid: Bool[Array, ""]
    band: Band
    observed: Matrices
    reweighted: bool = eqx.field(static=True, default=False)
    sampling: Sampling = dataclasses.field(default_factory=Sampling)
    errors: Sandwich = dataclasses.field(default_factory=Sandwich)

    @property
    def rows(self) -> Rows:
        return self.band.rows

    @property
    def weight(self) -> Array:
        return self.band.weight

    @property
    def is_plain(self) -> bool:
        """Whether its errors need nothing but its rows."""
        return type(self.sampling) is Sampling and type(self.errors) is Sandwich

    def padded(self, nodes: int, rows: int) -> "Whittle":
        """The same with further nodes and rows that count for nothing, to match others in a batch."""
        observed = np.take(self.observed, np.arange(rows), axis=-1, mode="wrap")
        return dataclasses.replace(self, band=self.band.padded(nodes, rows), observed=observed)

    def unpadded(self, there: Linearised) -> Linearised:
        """What a padded likelihood gave, on this one's nodes and rows."""
        rows = len(self.weight)
        spectrum = there.spectrum[:, : len(self.rows.nodes)]
        return there._replace(
            spectrum=spectrum, expected=there.expected[:, :rows], derivatives=there.derivatives[..., :rows]
        )

    def expected(self, point: Point) -> Matrices:
        return in_band(self.rows.expect(self.family.spectra(self.rows.nodes, point)), self.weight > 0)

    def misfit_of(self, expected: Matrices) -> Float[Array, "*batch"]:
        """Each expected power is divided by the observed one, which keeps the sum small enough for float32."""
        powers = zip(matrices.regress(expected).powers, matrices.diagonal(self.observed), strict=True)
        ratio = functools.reduce(operator.mul, (expected_power / power for expected_power, power in powers))
        terms = namespace(ratio).log(ratio) + quadratic(expected, self.observed) - field_count(expected)
        return (self.weight * terms).sum(axis=-1) / 2

    def misfit(self, point: Point) -> Float[Array, "*batch"]:
        return self.misfit_of(self.expected(point))

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        return self._log_density(self.expected(point))

    def _log_density(self, expected: Matrices) -> Float[Array, ""]:
        return -self.misfit_of(expected) - self.constant()

    def constant(self) -> Float[Array, ""]:
        """The negative logarithm of the density of the data, less `misfit`. It depends on no parameter."""
        xp = namespace(self.observed)
        of_units = 1 + math.log(2 * math.pi) + 2 * xp.log(self.family.amplitude)
        terms = matrices.total(xp.log(power) + of_units for power in matrices.diagonal(self.observed))
        return (self.weight * terms).sum() / 2

    def misfit_scoring(self, point: Point) -> Local:
        """The score is tr(S^-1 dS S^-1 (S - P)) n / 2, and the Fisher matrix the same with dS in place of S - P.

        So the derivatives and the spectrum go through the blur as one stack, and one product gives both.
        """
        xp = namespace(point)
        blurred = entries(self.rows.expect(self.family.expansion(self.rows.nodes, point)[0]))
        expected = in_band(assemble(*(entry[..., -1:, :] for entry in blurred)), self.weight > 0)
        is_last = np.arange(point.shape[-1] + 1)[:, None] == point.shape[-1]
        with_data = zip(blurred, entries(self.observed), strict=True)
        changes = assemble(*(xp.where(is_last, entry - data, entry) for entry, data in with_data))
        changes = entries(whiten(expected, changes))
        if self.reweighted:
            roots = _secant_roots(expected, self.observed)
            changes = tuple(each * xp.where(is_last, 1 / root, root) for each, root in zip(changes, roots, strict=True))
        products = information(assemble(*changes), self.weight)
        return Local(self.misfit_of(expected)[..., 0], products[..., -1, :-1], products[..., :-1, :-1])

    def linearised(self, point: Point) -> Linearised:
        stack, anchoring = self.family.expansion(self.rows.nodes, point)
        blurred = self.rows.expect(stack)
        return Linearised(point, stack[-1], in_band(blurred[-1], self.weight > 0), blurred[:-1], anchoring)

    def fisher(self, there: Linearised) -> Covariance:
        return information(whiten(there.expected, there.derivatives), self.weight)

    def uncertainty(self, point: Point, precision: Covariance, sought: int | None = None) -> Uncertainty:
        there = self.linearised(point)
        fisher = self.fisher(there)
        naive = inverse(fisher + precision)
        found = Uncertainty(fisher + precision, naive, self._log_density(there.expected), there.anchoring)
        if self.is_plain and self.rows.overlap is None:
            return found
        covariance = self.errors(self, there, fisher, precision, sought)
        inflation = 1.0 if sought is None else covariance[sought, sought] / naive[sought, sought]
        return found._replace(covariance=covariance, inflation=inflation)

    def reduced_deviance(self, point: Point) -> Float[Array, ""]:
        """The deviance of the well-filled rows per degree of freedom: near 1 where the model fits."""
        xp = namespace(point)
        full = self.weight >= WELL_FILLED
        expected = self.expected(point)
        observed = in_band(self.observed, full)
        deviance = log_determinant(expected) - log_determinant(observed) + quadratic(expected, observed)
        deviance -= field_count(expected)
        return xp.where(full, self.weight * deviance, 0).sum() / xp.maximum(len(expected) * full.sum(), 1)


def whittle_likelihood(family: Family, band: Band, observed: Matrices, sound: Array) -> Whittle:
    """The likelihood of the spectra of scaled fields, with its family anchored and started to suit them."""
    xp = namespace(observed)
    rows = band.rows
    used = band.weight > 0
    has_power = xp.where(used, observed[0], 0).max() > (100 * np.finfo(observed.dtype).eps) ** 2
    # Data that cannot be fitted give way to white noise, which keeps NaN out of the derivatives of whatever
    # a batch shares.
    floor = 1e-30 * np.array(matrices.identity(field_count(observed)), observed.dtype)[:, None]
    observed = in_band(observed + floor, used & has_power)

    def mean_log(values: Array) -> Array:
        return frozen((band.weight * xp.log(values)).sum() / xp.maximum(band.weight.sum(), 1))

    anchor = xp.asarray(xp.exp(mean_log(rows.wavenumber[1])))
    # The load starts with the power that the topography has.
    white = rows.gain if rows.blur is None else xp.where(used, rows.blur.sum(0), 1)
    parameters = family.parameters
    start = xp.where(
        parameters.indicator([family.model.level]), mean_log(observed[0] / white * anchor**2), parameters.start
    )
    parameters = dataclasses.replace(parameters, start=start)
    family = dataclasses.replace(family, parameters=parameters, anchor=anchor, anchored=xp.ones_like(anchor))
    return Whittle(family, sound & has_power, band, observed)


def with_mantle_suited(whittle: Whittle) -> Whittle:
    """The likelihood with the part of the mantle's prior that its longest waves of topography allow."""
    family = whittle.family
    model = family.model
    xp = namespace(whittle.observed)
    k = abs(whittle.rows.nodes)
    (of_one_metre,) = model.own_spectra(k, {"mantle_uplift": xp.ones_like(family.anchor)}).values()
    expected = whittle.rows.expect(of_one_metre[None])[0]
    # The longest octave holds about ten coefficients, whose mean power is steady enough for this.
    weight = whittle.weight * (whittle.rows.wavenumber[1] < 2 * whittle.band.least_wavenumber())
    relief = xp.sqrt((weight * whittle.observed[0]).sum() / xp.maximum((weight * expected).sum(), 1e-30))
    return whittle.with_family(dataclasses.replace(family, parameters=suited_to_relief(family.parameters, relief)))
