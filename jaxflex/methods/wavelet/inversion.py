"""Te from the local spectra at each node (Kirby & Swain 2008, appendix C; 2009, section 4).

Spectra are of the Bouguer anomaly and are indexed [scale, node], longest wavelength first. The searches run over
the logarithms of Te and of the load power ratio.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxflex.inference.status import Status
from jaxflex.methods.forsyth import load_spectra, predicted_spectra
from jaxflex.methods.wavelet import noise
from jaxflex.methods.wavelet.search import RISE, Minimum, Misfit, crossings, limits, minimise
from jaxflex.methods.wavelet.spectra import Local, relief_admittance
from jaxflex.physics.curves import ratios
from jaxflex.physics.matrices import assemble, entries
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Parameters

METHODS = ("wavelet-coherence", "wavelet-admittance", "wavelet-joint")
MISFITS = ("jackknife", "wavelength")
TE_POINTS = 32
RATIO_POINTS = 12
LEAST_ERROR = 1e-9
"""Keeps the weights finite where every azimuth agrees."""


class Curve(NamedTuple):
    """An observed curve and the weights of its squared residuals."""

    values: Array
    weights: Array

    def misfit(self, predicted: Array) -> Array:
        return (self.weights * (self.values - predicted) ** 2).sum(0)


def _curves(k: Array, local: Local, misfit: str) -> tuple[Curve, Curve]:
    """The admittance and the coherence to fit."""
    admittance, coherency = local.admittance.real, local.coherency
    if misfit == "wavelength":
        weights = (k[0] / k) ** 2
        return Curve(admittance, weights), Curve(abs(coherency) ** 2, weights)
    # Uncorrelated loads cannot give a positive Bouguer coherency.
    return (
        Curve(admittance, jnp.maximum(local.admittance_error, LEAST_ERROR) ** -2),
        Curve(jnp.minimum(coherency.real, 0) ** 2, jnp.maximum(local.coherence_error, LEAST_ERROR) ** -2),
    )


def _uniform_ratio(
    k: Array, admittance: Curve, coherence: Curve | None, model: Model, known: Parameters
) -> Callable[[Array], Misfit]:
    """For each Te, the misfit as a function of the load ratio.

    The free-air and Bouguer admittances differ by a known term, so their residuals are the same.
    """

    def at(log_te: Array) -> Misfit:
        # The spectra of uncorrelated loads are linear in their power ratio, so one transfer serves every ratio.
        t11, t12, t21, t22 = model.transfer(k, {**known, "te": jnp.exp(log_te)})

        def misfit(log_ratio: Array) -> Array:
            ratio = jnp.exp(log_ratio)
            cross = t11 * t21 + ratio * (t12 * t22)
            predicted = cross / (t11 * t11 + ratio * (t12 * t12))
            if coherence is None:
                return admittance.misfit(predicted)
            return admittance.misfit(predicted) + coherence.misfit(predicted * cross / (t21 * t21 + ratio * t22 * t22))

        return misfit

    return at


def _fraction(log_power_ratio: Array) -> Array:
    return jax.nn.sigmoid(log_power_ratio / 2)


def _ratio_limits(
    surface: Callable[[Array], Misfit], best: Array, te_range: Array, ratio_range: Array, level: Array
) -> Float[Array, "2 nodes"]:
    """Every fit that is good enough has its Te within the limits on Te, so the search for it stays there."""

    def profile(log_ratio: Array) -> Array:
        return minimise(lambda log_te: surface(log_te)(log_ratio), te_range[0], te_range[1], 5, 1).value

    ends = crossings(profile, jnp.stack([best, best]), ratio_range, level, 10)
    # Only a bisection that never met a poor fit ends in its last interval.
    return jnp.where(abs(ends - ratio_range) <= abs(best - ratio_range) / 2**10 + 1e-9, jnp.nan, ends)


def invert(
    k: Float[Array, "scales 1"],
    local: Local,
    model: Model,
    known: Parameters,
    bounds: Float[Array, "2 2"],
    method: str,
    misfit: str,
) -> dict[str, Array]:
    """The layers of a map, at a block of nodes.

    Args:
        k: the equivalent wavenumbers.
        local: the Bouguer spectra.
        model: of Bouguer gravity, with constants that vary by node.
        known: `load_depth`, or nothing for loads at the Moho.
        bounds: the ranges of Te and of the load power ratio.
        method: one of `METHODS`.
        misfit: one of `MISFITS`.
    """
    admittance, coherence = _curves(k, local, misfit)
    te_range, ratio_range = jnp.broadcast_to(jnp.log(bounds)[..., None], (2, 2, local.real.shape[-1]))
    deconvolves = method == "wavelet-coherence"
    freedom = len(k) * (2 if method == "wavelet-joint" else 1) - (1 if deconvolves else 2)

    def search(profile: Misfit) -> tuple[Minimum, Array, Array]:
        found = minimise(profile, te_range[0], te_range[1], TE_POINTS, 3)
        # Weights that are not errors take their scale from the residuals.
        level = found.value + RISE * (found.value / freedom if misfit == "wavelength" else 1)
        return found, level, limits(profile, found, level, 6)

    if deconvolves:
        observed = assemble(local.topography, local.real, local.gravity)

        def predicted(log_te: Array) -> Array:
            return ratios(predicted_spectra(k, observed, {**known, "te": jnp.exp(log_te)}, model))[1]

        found, _, ends = search(lambda log_te: coherence.misfit(predicted(log_te)))
        top, _, buried = entries(load_spectra(k, observed, {**known, "te": jnp.exp(found.at)}, model))
        near = noise.near_transition(predicted(found.at) >= 0.5, -1, 3)
        ratio = jnp.where(near, jnp.sqrt(buried / top), 0).sum(0) / near.sum(0)
        loads = {"load_fraction": ratio / (1 + ratio)}
    else:
        surface = _uniform_ratio(k, admittance, coherence if method == "wavelet-joint" else None, model, known)

        def best_ratio(log_te: Array) -> Minimum:
            return minimise(surface(log_te), ratio_range[0], ratio_range[1], RATIO_POINTS, 3)

        found, level, ends = search(lambda log_te: best_ratio(log_te).value)
        ratio = best_ratio(found.at).at
        low, high = _fraction(
            _ratio_limits(surface, ratio, jnp.where(jnp.isnan(ends), te_range, ends), ratio_range, level)
        )
        loads = {"load_fraction": _fraction(ratio), "load_fraction_low": low, "load_fraction_high": high}

    layers = {"te": jnp.exp(found.at), "te_low": jnp.exp(ends[0]), "te_high": jnp.exp(ends[1]), **loads}
    if misfit == "jackknife":
        layers["reduced_chi_squared"] = found.value / freedom
    layers |= _noise(k, local, model, method)
    failed = ~jnp.isfinite(found.value)
    status = jnp.where(failed, Status.FAILED, jnp.where(jnp.isnan(ends).any(0), Status.UNRESOLVED, Status.CONVERGED))
    return {name: jnp.where(failed, jnp.nan, values) for name, values in layers.items()} | {"status": status}


def _noise(k: Array, local: Local, model: Model, method: str) -> dict[str, Array]:
    relief = relief_admittance(k, model)
    free_air = local.admittance + relief
    first = noise.coherency_noise(jnp.minimum(local.coherency.real, 0) ** 2, free_air)
    second = noise.admittance_noise(free_air, relief)
    masks = noise.biased(first, noise.COHERENCY_LIMIT), noise.biased(second, noise.ADMITTANCE_LIMIT)
    either = jnp.where((masks[0] == 1) | (masks[1] == 1), 1, masks[0] + masks[1])
    return {"coherency_noise": first, "admittance_noise": second, "noisy": (*masks, either)[METHODS.index(method)]}
