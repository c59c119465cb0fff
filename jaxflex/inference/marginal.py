"""Inference with every parameter but Te integrated out.

At each of some values of Te the other parameters are fitted, and Laplace's approximation integrates over them:

    -log p(Te | data) = (the least objective there) + log det H / 2 + a constant

where H is the curvature in those parameters. That gives the whole curve, so a second peak or an open end shows.
Where erosion is unknown, the curves under the erosion histories are summed.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxflex._arrays import INFINITY, Array, Scalar, exact_products, frozen, namespace, take
from jaxflex._linalg import inverse, restrict
from jaxflex._loops import for_each
from jaxflex.inference.implicit import differentiable, differentiable_curve
from jaxflex.inference.posterior import Inference, Intervals, Posterior, box_of, normal_quantile
from jaxflex.inference.solver import follow
from jaxflex.inference.sweep import NEGLIGIBLE, ROUGH, Sweep, kinks, laplace, nodes_of, sweep
from jaxflex.inference.te_curve import NODES, AtNodes, TeCurve, cubic_weights, filled
from jaxflex.likelihoods.likelihood import Covariance, Likelihood
from jaxflex.models.histories import Histories
from jaxflex.models.parameters import Point

SINGLE = 0.2
"""The least tolerance in float32, which is chosen for speed. Te is then mostly within 0.05 standard errors."""
NO_FIT = np.float32(1e6)
"""The large negative log-posterior that is given to an erosion history under which no fit converged."""
MIXED = 24
"""The number of quantiles of Te that represent its posterior, when another quantity is integrated over it."""
LOST = 0.25
"""The fit has failed if more than this fraction of the posterior lies at nodes whose fits did not converge."""


def rests_on_fits(values: AtNodes, converged: Bool[Array, " nodes"]) -> Bool[Array, ""]:
    """Whether the fits converged around the peak of a curve, and at nodes that hold most of its weight."""
    density = namespace(values).exp(values.min() - values)
    has_peak = (converged | (abs(np.arange(NODES) - density.argmax()) > 1)).all()
    return has_peak & ((density * ~converged).sum() < LOST * density.sum())


class MarginalPosterior(Posterior):
    """The marginal posterior of Te. `point` is the fit at its median.

    Attributes:
        points: the best fit at each node.
        converged: whether the fit at each node converged. The curve is interpolated at the others.
        histories: the names of the erosion histories. The likelihood and the fits are those of the history that is most
            probable at the median.
    """

    curve: TeCurve
    points: Float[Array, "nodes free"]
    converged: Bool[Array, " nodes"]
    histories: tuple[str, ...] = eqx.field(static=True, default=())
    likeliest: Scalar = 0

    def failed(self) -> Bool[Array, ""]:
        values = self.curve.values.reshape(-1, NODES)[self.likeliest]
        return ~(self.likelihood.valid & rests_on_fits(values, self.converged))

    def erosion_estimates(self) -> dict[str, Array]:
        if not self.histories:
            return {}
        probabilities = self.curve.probabilities()
        found = {"erosion_probability": probabilities[1:].sum()}
        found |= {f"probability_{name}": each for name, each in zip(self.histories, probabilities, strict=True)}
        parameters = self.likelihood.parameters
        if_open = namespace(self.point).where(parameters.stated_te_bounds(), parameters.te_bounds, np.nan)
        for name, histories in (("te_fresh", slice(1)), ("te_eroded", slice(1, None))):
            te = self.curve.given(histories).median_and_interval(if_open)
            found |= zip((name, f"{name}_low", f"{name}_high"), te, strict=True)
        return found

    def inflation(self) -> Point:
        return self.curve.variance_inflation + 0 * self.point

    def visited(self) -> Float[Array, "fits free"]:
        return np.concatenate([self.point[None], self.points[self.converged]])

    def over_te(self) -> tuple[Float[Array, "nodes free"], Float[Array, "values nodes"], Covariance]:
        xp = namespace(self.point)
        nodes = self.curve.nodes
        quantiles = self.curve.quantiles((np.arange(MIXED) + 0.5) / MIXED)
        weights = xp.maximum(1 - abs(quantiles[:, None] - nodes) / (nodes[1] - nodes[0]), 0)
        others = np.arange(self.point.shape[-1]) != self.likelihood.family.target
        at_one_te = inverse(restrict(self.uncertainty.information, others)) * np.outer(others, others)
        return self.points, weights, self.curve.variance_inflation * at_one_te

    def intervals(self, level: float) -> Intervals:
        """The central interval of the posterior of Te, and normal intervals, cut at the bounds, for the rest."""
        xp = namespace(self.point)
        found = super().intervals(level)
        family = self.likelihood.family
        is_te, is_level = (
            family.parameters.indicator([name])[:, None] for name in (family.model.target, family.model.level)
        )
        ends = xp.where(is_level, found.ends, box_of(self.likelihood).clip(found.ends.T).T)
        ends = xp.where(is_te, self.curve.quantiles([(1 - level) / 2, (1 + level) / 2]), ends)
        return found._replace(ends=ends, is_open=is_te & self.curve.open_ends(normal_quantile(level) ** 2))


def _swept(likelihood: Likelihood, tolerance: Scalar, *, floor: float, **effort: Any) -> Sweep:
    is_single = tolerance.dtype == np.float32
    return sweep(likelihood, namespace(tolerance).maximum(tolerance, floor) if is_single else tolerance, **effort)


_swept_in_jax = eqx.filter_custom_jvp(_swept)


@_swept_in_jax.def_jvp
@exact_products
def _swept_jvp(primals: Any, tangents: Any, **effort: Any) -> Any:
    """Differentiate each fit implicitly. The fits must then converge as closely as the precision allows."""
    effort["floor"] = 0.0
    swept = _swept(*frozen(primals), **effort)
    # A node with no fit borrows the best, so that its derivative, which counts for nothing, is finite.
    fitted = jnp.where(swept.values < INFINITY, np.arange(NODES), swept.values.argmin())

    def moving(likelihood: Likelihood) -> tuple[AtNodes, Point]:
        index = likelihood.family.target
        fits = take(swept.fits, fitted)
        nodes = nodes_of(likelihood)[fitted]
        box = box_of(likelihood).holding(index, fits.point[:, index] + nodes - frozen(nodes))
        points, local = differentiable(likelihood, fits, box)
        return laplace(likelihood, local), points

    values, points = eqx.filter_jvp(moving, primals[:1], tuple(tangents[:1]))[1]
    still = jax.tree.map(lambda leaf: jnp.zeros_like(leaf) if eqx.is_inexact_array(leaf) else None, swept)
    return swept, still._replace(values=values, fits=still.fits._replace(point=points))


class Marginal(Inference):
    """Inference that computes the marginal posterior of Te over its whole range, and the fit at its median.

    Attributes:
        thorough: whether other local maxima are sought from a second starting point.
        histories: the erosion histories to sum over, in place of the model's own.
        negligible: the rise above the curve's minimum beyond which fits need not converge. It is too high there.
        floor: the least tolerance in float32.
    """

    tolerance: Scalar
    widening: Scalar
    thorough: bool = eqx.field(static=True)
    histories: Histories | None = None
    negligible: float = eqx.field(static=True, default=NEGLIGIBLE)
    floor: float = eqx.field(static=True, default=SINGLE)

    def curve(self, likelihood: Likelihood, values_only: bool = False) -> tuple[TeCurve, Sweep]:
        """The curve of Te, and the fits behind it. With histories, those have a leading axis.

        With `values_only` the fits have no derivative, and the curve has a much cheaper one, for reverse mode alone.
        """
        parameters = likelihood.parameters
        xp = namespace(parameters.start)
        tolerance = frozen(self.reachable_tolerance(parameters.start))
        nodes = nodes_of(likelihood)
        index = likelihood.family.target
        penalties = 0 * nodes if parameters.prior is None else take(parameters.prior, index).expansion(nodes)[0]

        def fit_curve(likelihood: Likelihood) -> tuple[Sweep, AtNodes]:
            effort: dict[str, Any] = {"floor": self.floor, "thorough": self.thorough, "negligible": self.negligible}
            if values_only:
                swept = _swept(frozen(likelihood), tolerance, **effort)
                swept = swept._replace(values=differentiable_curve(likelihood, swept.fits, swept.values))
            else:
                swept = (_swept if xp is np else _swept_in_jax)(likelihood, tolerance, **effort)
            return swept, xp.where(xp.isfinite(swept.values).any(), filled(swept.values - penalties), NO_FIT)

        if self.histories is None:
            swept, values = fit_curve(likelihood)
            return TeCurve(nodes, values + penalties, penalties, self.widening), swept
        sweeps, values = for_each(lambda erosion: fit_curve(likelihood.with_erosion(erosion)), self.histories.erosion)
        return TeCurve(nodes, values + penalties, penalties, self.widening, -xp.log(self.histories.probability)), sweeps

    def __call__(self, likelihood: Likelihood) -> MarginalPosterior:
        parameters = likelihood.parameters
        xp = namespace(parameters.start)
        index = likelihood.family.target
        curve, swept = self.curve(likelihood)
        nodes = curve.nodes
        likeliest = 0
        if self.histories is not None:
            likeliest = curve.falls()[:, abs(curve.log_te() - curve.quantiles(0.5)).argmin()].argmin()
            swept, erosion = take((swept, self.histories.erosion), likeliest)
            likelihood = likelihood.with_erosion(erosion)
        fits, values, _, _, steps = swept
        points = fits.point[xp.where(values < INFINITY, np.arange(NODES), values.argmin())]

        # The fit at the median lies on the cubics through those at the nodes, unless two modes meet there.
        median = curve.quantiles(0.5)
        place = (median - nodes[0]) / (nodes[1] - nodes[0])
        nearest = take(fits, xp.where(values < INFINITY, abs(np.arange(NODES) - place), INFINITY).argmin())
        weights = cubic_weights(place)
        is_smooth = ~(kinks(frozen(likelihood), fits) & (weights[1:] != 0) & (weights[:-1] != 0)).any()
        point = box_of(likelihood).clip(xp.where(is_smooth, weights @ points, follow(nearest, index, median)))

        precision = parameters.penalty(point).curvature + parameters.box_precision()
        uncertainty = likelihood.uncertainty(point, precision, sought=index)
        true = self.widening * uncertainty.covariance
        curve = curve._replace(variance_inflation=self.widening * uncertainty.inflation)
        # By the law of total variance: the spread at one Te, and the spread of the fits along the curve.
        at_one_te = true - xp.outer(true[index], true[index]) / true[index, index]
        uncertainty = uncertainty._replace(covariance=at_one_te + curve.spread_of(points))
        solution = nearest._replace(steps=steps)
        names = self.histories.names if self.histories else ()
        return MarginalPosterior(
            likelihood, solution, point, uncertainty, curve, points, fits.distance <= ROUGH, names, likeliest
        )
