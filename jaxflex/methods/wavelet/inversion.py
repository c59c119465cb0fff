"""Te from the local spectra at each node (Kirby & Swain 2008, appendix C; 2009, section 4).

At each node Te minimises

    chi^2 = sum over scales of weight (observed - predicted)^2,

of the coherence, the admittance or both. The coherence alone is predicted by Forsyth's deconvolution of the loads.
The other two methods take the loads to have one power ratio f^2 at every scale, and fit that too.

Spectra are of the Bouguer anomaly and are indexed [scale, node], longest wavelength first. The searches run over
the logarithms of Te and of the load power ratio.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.methods.forsyth import load_spectra, predicted_spectra
from jaxflex.methods.scan import RISE, Misfit, Scan, crossings, limits, minimise, status_of
from jaxflex.methods.wavelet import noise
from jaxflex.methods.wavelet.spectra import LocalSpectra, relief_admittance
from jaxflex.physics.curves import ratios
from jaxflex.physics.matrices import assemble, entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values

METHODS = ("wavelet-coherence", "wavelet-admittance", "wavelet-joint")
MISFITS = ("jackknife", "wavelength")
TE_POINTS = 32
RATIO_POINTS = 12
"""The number of points in the first scan of Te, and of the load power ratio."""
RATIO_HALVINGS = 10
"""The bisections that find each limit of the load power ratio."""
LEAST_ERROR = 1e-9
"""The minimum standard error, which keeps the weights finite where every azimuth agrees."""


class ObservedCurve(NamedTuple):
    """An observed curve and the weights of its squared residuals."""

    values: Array
    weights: Array

    def misfit(self, predicted: Array) -> Array:
        return (self.weights * (self.values - predicted) ** 2).sum(0)


def _squared_real_coherency(local: LocalSpectra) -> Array:
    """The squared real coherency, with a positive coherency set to zero, since uncorrelated loads cannot give one."""
    return jnp.minimum(local.coherency.real, 0) ** 2


def _curves(k: Array, local: LocalSpectra, misfit: str) -> tuple[ObservedCurve, ObservedCurve]:
    """The admittance and the coherence to fit."""
    admittance = local.admittance.real
    coherency = local.coherency
    if misfit == "wavelength":
        weights = (k[0] / k) ** 2
        return ObservedCurve(admittance, weights), ObservedCurve(abs(coherency) ** 2, weights)
    return (
        ObservedCurve(admittance, jnp.maximum(local.admittance_error, LEAST_ERROR) ** -2),
        ObservedCurve(_squared_real_coherency(local), jnp.maximum(local.coherence_error, LEAST_ERROR) ** -2),
    )


def _uniform_ratio(
    k: Array, admittance: ObservedCurve, coherence: ObservedCurve | None, model: Model, known: Values
) -> Callable[[Array], Misfit]:
    """For each Te, the misfit as a function of the load ratio.

    The free-air and Bouguer admittances differ by a known term, so their residuals are the same.
    """

    def at(log_te: Array) -> Misfit:
        # The spectra of uncorrelated loads are linear in their power ratio, so one transfer serves every ratio.
        t11, t12, t21, t22 = model.transfer(k, {**known, "te": jnp.exp(log_te)})

        def misfit(log_ratio: Array) -> Array:
            ratio = jnp.exp(log_ratio)
            topography = t11 * t11 + ratio * (t12 * t12)
            cross = t11 * t21 + ratio * (t12 * t22)
            predicted = cross / topography
            if coherence is None:
                return admittance.misfit(predicted)
            gravity = t21 * t21 + ratio * t22 * t22
            return admittance.misfit(predicted) + coherence.misfit(predicted * cross / gravity)

        return misfit

    return at


def _fraction(log_power_ratio: Array) -> Array:
    """The buried share of the load, f / (1 + f), from log f^2."""
    return jax.nn.sigmoid(log_power_ratio / 2)


def _ratio_limits(
    surface: Callable[[Array], Misfit], best: Array, te_range: Array, ratio_range: Array, level: Array
) -> Float[Array, "2 nodes"]:
    """The confidence limits of the load ratio. Only values of Te within the limits on Te need be searched."""

    def profile(log_ratio: Array) -> Array:
        return minimise(lambda log_te: surface(log_te)(log_ratio), te_range[0], te_range[1], points=5, halvings=1).value

    ends = crossings(profile, jnp.stack([best, best]), ratio_range, level, RATIO_HALVINGS)
    # Only a bisection that never met a poor fit ends in its last interval.
    last_interval = abs(best - ratio_range) / 2**RATIO_HALVINGS + 1e-9
    return jnp.where(abs(ends - ratio_range) <= last_interval, jnp.nan, ends)


class _TeFit(NamedTuple):
    """The best log Te at each node, its misfit, the misfit at the 95% limits, and those limits (NaN if open)."""

    log_te: Float[Array, " nodes"]
    chi_squared: Float[Array, " nodes"]
    level: Float[Array, " nodes"]
    ends: Float[Array, "2 nodes"]


def _search_te(profile: Misfit, te_range: Array, freedom: int, misfit: str) -> _TeFit:
    best = minimise(profile, te_range[0], te_range[1], TE_POINTS, halvings=3)
    # Weights that are not errors take their scale from the residuals.
    variance = best.value / freedom if misfit == "wavelength" else 1
    level = best.value + RISE * variance
    return _TeFit(best.at, best.value, level, limits(profile, best, level, halvings=6))


def _fit_by_deconvolution(
    k: Array,
    local: LocalSpectra,
    coherence: ObservedCurve,
    model: Model,
    known: Values,
    search: Callable[[Misfit], _TeFit],
) -> tuple[_TeFit, dict[str, Array]]:
    """Te by Forsyth's method, and f averaged over three scales about the predicted rollover (2008, eq. C11)."""
    observed = assemble(local.topography, local.real, local.gravity)

    def predicted(log_te: Array) -> Array:
        return ratios(predicted_spectra(k, observed, {**known, "te": jnp.exp(log_te)}, model))[1]

    fit = search(lambda log_te: coherence.misfit(predicted(log_te)))
    surface, _, buried = entries(load_spectra(k, observed, {**known, "te": jnp.exp(fit.log_te)}, model))
    near = noise.near_transition(predicted(fit.log_te) >= 0.5, first=-1, count=3)
    ratio = jnp.where(near, jnp.sqrt(buried / surface), 0).sum(0) / near.sum(0)
    return fit, {"load_fraction": ratio / (1 + ratio)}


def _fit_uniform_ratio(
    surface: Callable[[Array], Misfit], te_range: Array, ratio_range: Array, search: Callable[[Misfit], _TeFit]
) -> tuple[_TeFit, dict[str, Array]]:
    """Te and one load ratio. The limits of each are those of its profile: the other is refitted at every trial."""

    def best_ratio(log_te: Array) -> Scan:
        return minimise(surface(log_te), ratio_range[0], ratio_range[1], RATIO_POINTS, halvings=3)

    fit = search(lambda log_te: best_ratio(log_te).value)
    log_ratio = best_ratio(fit.log_te).at
    allowed_te = jnp.where(jnp.isnan(fit.ends), te_range, fit.ends)
    low, high = _fraction(_ratio_limits(surface, log_ratio, allowed_te, ratio_range, fit.level))
    return fit, {"load_fraction": _fraction(log_ratio), "load_fraction_low": low, "load_fraction_high": high}


def invert(
    k: Float[Array, "scales 1"],
    local: LocalSpectra,
    model: Model,
    known: Values,
    bounds: Float[Array, "2 2"],
    method: str,
    misfit: str,
) -> dict[str, Array]:
    """The layers of a map, at a block of nodes.

    Args:
        k: the equivalent wavenumbers.
        local: the Bouguer spectra.
        model: the model of Bouguer gravity, with constants that vary by node.
        known: `load_depth`, or nothing for loads at the Moho.
        bounds: the ranges of Te and of the load power ratio.
        method: one of `METHODS`.
        misfit: one of `MISFITS`.
    """
    admittance, coherence = _curves(k, local, misfit)
    te_range, ratio_range = jnp.broadcast_to(jnp.log(bounds)[..., None], (2, 2, local.real.shape[-1]))
    curves_fitted = 2 if method == "wavelet-joint" else 1
    unknowns = 1 if method == "wavelet-coherence" else 2
    freedom = len(k) * curves_fitted - unknowns
    search = functools.partial(_search_te, te_range=te_range, freedom=freedom, misfit=misfit)
    if method == "wavelet-coherence":
        fit, loads = _fit_by_deconvolution(k, local, coherence, model, known, search)
    else:
        surface = _uniform_ratio(k, admittance, coherence if method == "wavelet-joint" else None, model, known)
        fit, loads = _fit_uniform_ratio(surface, te_range, ratio_range, search)

    layers = {"te": jnp.exp(fit.log_te), "te_low": jnp.exp(fit.ends[0]), "te_high": jnp.exp(fit.ends[1]), **loads}
    if misfit == "jackknife":
        layers["reduced_chi_squared"] = fit.chi_squared / freedom
    layers |= _noise(k, local, model, method)
    status = status_of(fit.chi_squared, fit.ends)
    failed = ~jnp.isfinite(fit.chi_squared)
    return {name: jnp.where(failed, jnp.nan, values) for name, values in layers.items()} | {"status": status}


def _noise(k: Array, local: LocalSpectra, model: Model, method: str) -> dict[str, Array]:
    """The two indicators of unexpressed loads, and whether they bias the curves that this method fits."""
    relief = relief_admittance(k, model)
    free_air = local.admittance + relief
    coherency_noise = noise.coherency_noise(_squared_real_coherency(local), free_air)
    admittance_noise = noise.admittance_noise(free_air, relief)
    coherence_biased = noise.biased(coherency_noise, noise.COHERENCY_LIMIT)
    admittance_biased = noise.biased(admittance_noise, noise.ADMITTANCE_LIMIT)
    # One biased curve settles it, even where the other is NaN for want of a transition.
    either = jnp.where((coherence_biased == 1) | (admittance_biased == 1), 1, coherence_biased + admittance_biased)
    noisy = {"wavelet-coherence": coherence_biased, "wavelet-admittance": admittance_biased, "wavelet-joint": either}
    return {"coherency_noise": coherency_noise, "admittance_noise": admittance_noise, "noisy": noisy[method]}
