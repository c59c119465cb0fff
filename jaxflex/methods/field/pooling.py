"""The posterior of log Te in each tile, from the evidence of one tile or of many. Maps and `FieldEstimator` share it.

In each tile the prior on the modes x of log Te is

    x = B b + u

The first column of B is a constant, and each other column is a covariate. So b holds the map's mean and the slopes.
u is a Matern field. All tiles share b and the smoothness of u, and both are integrated over.

A tile's likelihood is normal in all but its mean t (see `inference.tile_evidence`). The other tiles see that mean
through a normal factor, which expectation propagation finds (Minka 2001). The tile itself keeps the whole curve.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, namespace, take
from jaxflex._linalg import inverse, log_determinant, times
from jaxflex._loops import for_each, repeat
from jaxflex.inference.tile_evidence import Evidence
from jaxflex.methods.field.posterior import Distribution, TileField
from jaxflex.models.priors import HALF_WIDTH, NEAR_INFINITY, Prior
from jaxflex.models.smoothness import VARIATIONS, Quadratic, Smoothness
from jaxflex.windows.cosines import Modes

WIDENING = 1.6
"""The factor on the variance that a tile's data leave, for all that the model of its loads lacks.

It is the least with which regions' means and ratios cover 90% on plates of known Te: see
`python -m benchmarks.field constants`. It widens the posterior of the pattern and not its likelihood, which would
then pass a part of the true variation for noise.
"""
MEAN_STD = 4.0
"""The prior standard deviation of the map's mean log Te about the middle of its bounds. That is all but flat."""
SLOPE_STD = 1.0
"""The prior standard deviation of the change in log Te for one standard deviation of a covariate."""
GRID = 400
"""The number of values of a tile's mean, from bound to bound, over which it is integrated."""
ITERATIONS = 10
"""The number of iterations of expectation propagation. Each goes halfway to its update, for stability."""
UNLIKELY = 1e-3
"""The posterior probability below which a map passes over a smoothness."""


class FieldPrior(NamedTuple):
    """The prior on the field of log Te.

    Attributes:
        candidates: the smoothnesses of u. A uniform plate has even odds against all the others together.
        bounds: the bounds of a tile's mean log Te.
        on_te: the prior on log Te, as a window has it. It counts once for the whole map.
    """

    modes: Modes
    candidates: Smoothness
    bounds: tuple[Scalar, Scalar]
    on_te: Prior

    def log_odds(self) -> Float[Array, " candidates"]:
        is_uniform = np.asarray(self.candidates.variation) <= VARIATIONS[0]
        return -np.log(np.where(is_uniform, is_uniform.sum(), (~is_uniform).sum()), dtype=np.float32)


def _moments(quadratic: Quadratic) -> tuple[Array, Array]:
    """The mean and the covariance of the normal density that is proportional to L."""
    xp = namespace(quadratic.score)
    covariance = (np.linalg.inv if xp is np else inverse)(quadratic.information)
    return times(covariance, quadratic.score), covariance


class _Conditional(NamedTuple):
    """A tile's modes given b and the likelihood of their pattern: normal, about `centre` + `response` b.

    Attributes:
        of_terms: the likelihood of b that the pattern gives.
        log_evidence: its logarithm at b = 0.
    """

    centre: Float[Array, " modes"]
    response: Float[Array, "modes terms"]
    covariance: Float[Array, "modes modes"]
    of_terms: Quadratic
    log_evidence: Array

    @classmethod
    def of(cls, pattern: Quadratic, design: Array, deviations: Array) -> "_Conditional":
        covariance = pattern.covariance(deviations)
        weighted = pattern.information @ design
        response = design - covariance @ weighted
        of_terms = Quadratic(weighted.T @ response, pattern.score @ response)
        return cls(covariance @ pattern.score, response, covariance, of_terms, pattern.log_evidence(deviations))


class Pool(NamedTuple):
    """The posterior of what the tiles share, under each smoothness along the first axis.

    Attributes:
        probabilities: the posterior probability of each smoothness.
        terms: the posterior of b. Its first entry counts from the middle of the bounds.
        cavities: for each tile, the posterior of b without that tile's own curve.
    """

    probabilities: Float[Array, " candidates"]
    terms: Quadratic
    cavities: Quadratic

    def slopes(self) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of each covariate's slope."""
        means, covariances = _moments(self.terms)
        mean = self.probabilities @ means
        return mean[1:], (self.probabilities @ (covariances.diagonal(0, 1, 2) + (means - mean) ** 2))[1:] ** 0.5


class Tiles(NamedTuple):
    """The evidence of some tiles, along a leading axis, and the prior that they share.

    Attributes:
        design: the matrix B of each tile.
        overlap: the number of tiles that cover one place.
    """

    evidence: Evidence
    design: Float[Array, "tiles modes terms"]
    prior: FieldPrior
    overlap: float = 1.0

    def _grid(self) -> tuple[Float[Array, " grid"], Scalar]:
        """The values of t, less the middle of the bounds, and that middle."""
        lower, upper = self.prior.bounds
        return (upper - lower) * np.linspace(-0.5, 0.5, GRID, dtype=self.design.dtype), (lower + upper) / 2

    def _misfits(self, tile: Evidence) -> tuple[Array, Array]:
        """-log g on the grid, divided by `WIDENING`: alone, and with the tile's share of the prior on Te."""
        grid, middle = self._grid()
        misfit = tile.misfit(grid + middle) / WIDENING
        misfit -= misfit.min()
        # A tile of an earlier release has no curve, and its normal likelihood already holds the default prior.
        knee = namespace(misfit).where(tile.has_curve, self.prior.on_te.knee, -NEAR_INFINITY)
        penalty = self.prior.on_te._replace(knee=knee).expansion(grid + middle)[0]
        return misfit, misfit + penalty * self.overlap / len(self.design)

    def _conditional(self, tile: Evidence, design: Array, smoothness: Smoothness) -> _Conditional:
        return _Conditional.of(tile.pattern(), design, smoothness.deviations(self.prior.modes))

    def _tilted(self, misfit: Array, mean: Array, variance: Array) -> tuple[Distribution, Array]:
        """The posterior of t under a normal prior, and the logarithm of its evidence."""
        xp = namespace(misfit, mean)
        grid = self._grid()[0]
        logarithm = -misfit - (grid - mean[..., None]) ** 2 / (2 * variance[..., None])
        peak = logarithm.max(axis=-1, keepdims=True)
        density = xp.exp(logarithm - peak)
        total = density.sum(axis=-1, keepdims=True)
        return Distribution(grid, density / total), (peak + xp.log(total))[..., 0] - xp.log(variance) / 2

    def _least_variance(self) -> Array:
        """The square of the grid's step, which is the least variance that the grid can represent."""
        grid = self._grid()[0]
        return (grid[1] - grid[0]) ** 2

    def _pooled(self, misfits: Array, smoothness: Smoothness) -> tuple[Array, Quadratic, Quadratic]:
        """The logarithm of the evidence for one smoothness, and the `terms` and `cavities` under it."""
        xp = namespace(misfits)

        def of_tile(member: tuple[Evidence, Array]) -> tuple[Array, ...]:
            given = self._conditional(*member, smoothness)
            w = member[0].weights
            return w @ given.centre, w @ given.response, w @ given.covariance @ w, *given.of_terms, given.log_evidence

        # Given b, the mean t of each tile is normal, about `offset` + `rows` b and with the variance `scatter`.
        offset, rows, scatter, *of_patterns, constants = for_each(of_tile, (self.evidence, self.design))
        scatter += self._least_variance()
        before = np.diag(np.array([MEAN_STD, *[SLOPE_STD] * (rows.shape[1] - 1)], rows.dtype) ** -2)
        information, score = (each.sum(axis=0) / self.overlap for each in of_patterns)

        def posterior(factors: Array) -> tuple[Quadratic, Quadratic, Array, Array]:
            """With a factor exp(shift s - precision s^2 / 2) for each tile's curve, where s = `rows` b."""
            precision, shift = factors / self.overlap
            own = precision[:, None, None] * rows[:, :, None] * rows[:, None, :], shift[:, None] * rows
            terms = Quadratic(before + information + own[0].sum(axis=0), score + own[1].sum(axis=0))
            cavities = Quadratic(terms.information - own[0], terms.score - own[1])
            mean, covariance = _moments(cavities)
            return terms, cavities, (rows * mean).sum(axis=1), (rows * times(covariance, rows)).sum(axis=1)

        def update(turn: Array, factors: Array) -> Array:
            mean, variance = posterior(factors)[2:]
            found, spread = self._tilted(misfits, offset + mean, variance + scatter)[0].moments()
            precision = xp.maximum(1 / (spread + self._least_variance()) - 1 / (variance + scatter), 0)
            shift = (found - offset) * precision + (found - offset - mean) / (variance + scatter)
            matched = xp.stack([precision, shift]) / (1 + precision * scatter)
            return xp.where(turn == 0, matched, (factors + matched) / 2)

        factors = repeat(ITERATIONS, update, xp.zeros((2, len(rows)), rows.dtype))
        terms, cavities, mean, variance = posterior(factors)
        precision, shift = factors
        narrowing = 1 + precision * variance
        of_factors = (
            (2 * shift * mean + shift**2 * variance - precision * mean**2) / narrowing - xp.log(narrowing)
        ) / 2
        constants += self._tilted(misfits, offset + mean, variance + scatter)[1] - of_factors
        of_terms = (terms.score @ _moments(terms)[0] - log_determinant(terms.information)) / 2
        return constants.sum() / self.overlap + of_terms, terms, cavities

    def pool(self) -> Pool:
        """The joint posterior of the smoothness, the mean and the slopes, from all tiles."""
        misfits = for_each(lambda tile: self._misfits(tile)[1], self.evidence)
        xp = namespace(misfits)
        candidates = Smoothness(*(xp.asarray(each, misfits.dtype) for each in self.prior.candidates))
        log_evidence, terms, cavities = for_each(lambda each: self._pooled(misfits, each), candidates)
        log_evidence = xp.nan_to_num(log_evidence, nan=-np.inf) + self.prior.log_odds()
        odds = xp.exp(log_evidence - log_evidence.max())
        return Pool(odds / odds.sum(), terms, cavities)

    def posterior(self, pool: Pool, index: int) -> TileField:
        """The posterior of one tile.

        The mixture over smoothnesses is exact in t, and matches two moments in the rest.
        """
        xp = namespace(pool.probabilities)
        tile, design = take((self.evidence, self.design), index)
        w = tile.weights
        of_data, misfit = self._misfits(tile)
        grid, middle = self._grid()

        def under(member: tuple[Smoothness, Quadratic]) -> tuple[Array, Array, Array]:
            given = self._conditional(tile, design, member[0])
            mean, covariance = _moments(member[1])
            modes = given.centre + given.response @ mean
            covariance = given.covariance + given.response @ covariance @ given.response.T
            variance = w @ covariance @ w
            of_mean = self._tilted(misfit, w @ modes, variance + self._least_variance())[0]
            found, spread = of_mean.moments()
            gain = covariance @ w / variance
            about_mean = covariance - variance * gain[:, None] * gain
            covariance = WIDENING * about_mean + spread * gain[:, None] * gain
            return of_mean.probabilities, modes + gain * (found - w @ modes), covariance

        likely = np.flatnonzero(pool.probabilities > UNLIKELY) if xp is np else slice(None)
        candidates = Smoothness(*(xp.asarray(each, w.dtype) for each in self.prior.candidates))
        cavities = Quadratic(*(each[:, index] for each in pool.cavities))
        of_mean, modes, covariances = for_each(under, take((candidates, cavities), likely))
        shares = pool.probabilities[likely] / pool.probabilities[likely].sum()
        apart = modes - shares @ modes
        covariance = xp.tensordot(shares, covariances, 1) + apart.T @ (shares[:, None] * apart)
        return TileField(
            modes=shares @ modes + middle * (np.arange(len(w)) == 0),
            covariance=covariance,
            weights=w,
            mean=Distribution(grid + middle, shares @ of_mean),
            allows_bounds=2 * of_data[np.array([0, -1])] < HALF_WIDTH**2,
        )
