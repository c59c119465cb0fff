"""The covariance of the score in full, for windows and spectra whose coefficients leak into one another.

A score is the quadratic form x' A x / 2 in the window's coefficients, so two of them have the covariance
tr(A C B C) / 2, where C is the covariance of the coefficients.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex.domains.plane.frame import Frame
from jaxflex.domains.plane.simulation import noise
from jaxflex.inference.batching import only_if
from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.sandwich import Square, leakage, overlap_covariance
from jaxflex.inference.whittle import Whittle
from jaxflex.physics.matrices import Matrices, between_inverses, entries, factor, whiten
from jaxflex.windows.mirror import LOW_ORDERS, MirrorWindow
from jaxflex.windows.quadrature import Quadrature
from jaxflex.windows.window import Window

LEAKY = 0.1
"""The `leakage` above which the covariance of the score is taken in full."""
PROBES = 64
"""Random vectors in the estimate of a trace, for grids up to 64 x 64. Larger ones average more and need fewer."""
Forms = Float[Array, "n 3 rows"]


def colouring(chart: Chart, point: Point, quadrature: Quadrature) -> Callable[[Array], Float[Array, "2 y x"]]:
    """The linear map from two arrays of white noise to a pair of fields with the model's spectrum."""
    spectrum = quadrature.sample(lambda k: chart.spectrum(k, point))
    power, slope, rest = factor(
        jnp.maximum(spectrum, jnp.array([1e-30, -jnp.inf, 0], point.dtype)[:, None, None]).swapaxes(0, 1)
    )
    power, slope, rest = (a[None, :, None] for a in (jnp.sqrt(power), slope, jnp.sqrt(jnp.maximum(rest, 0))))

    def colour(white: Array) -> Float[Array, "2 y x"]:
        first = power * white[0]
        return quadrature.synthesise(jnp.stack([first, slope * first + rest * white[1]]))

    return colour


class Replicas(eqx.Module):
    """From a random key to the observed spectra of one draw from a fitted model."""

    chart: Chart
    point: Point
    frame: Frame

    def __call__(self, key: Array) -> Matrices:
        white = noise(key, (2, *self.frame.waves.noise_shape), self.point.dtype)
        return self.frame.window.observe(colouring(self.chart, self.point, self.frame.waves)(white))


def _probed(argument: tuple[Chart, Point, Forms, Window, Quadrature]) -> Square:
    """Hutchinson's estimate of the traces, from fixed random signs."""
    chart, point, forms, window, quadrature = argument
    colour = colouring(chart, point, quadrature)
    a11, a12, a22 = entries(window.spread(forms))
    shape = (2, *quadrature.noise_shape)
    cells = quadrature.y.waves.shape[-1] * quadrature.x.waves.shape[-1]
    count = int(np.clip(PROBES * math.sqrt(64**2 / cells), 8, 2 * PROBES))

    def probe(key: Array) -> Square:
        words = jax.random.bits(key, (-(-math.prod(shape) // 32), 1), jnp.uint32)
        bits = (words >> jnp.arange(32, dtype=jnp.uint32)[None]) & 1
        signs = 2 * bits.ravel()[: math.prod(shape)].reshape(shape).astype(point.dtype) - 1
        (first, second), back = jax.vjp(lambda white: window.transform(colour(white)), signs)

        def pull(form: tuple[Array, Array, Array]) -> Array:
            b11, b12, b22 = (b[None] for b in form)
            return back(jnp.stack([b11 * first + b12 * second, b12 * first + b22 * second]))[0].ravel()

        pulled = jax.lax.map(pull, (a11, a12, a22))
        return pulled @ pulled.T / 2

    return jax.lax.map(probe, jax.random.split(jax.random.key(0), count)).mean(0)


def _traces(covariance: Float[Array, "3 4 modes modes"], forms: Forms, labels: np.ndarray) -> Square:
    """The traces over blocks of coefficients, which lie in the rows `labels`."""
    c11, c12, c22 = covariance
    a11, a12, a22 = jnp.take(forms, labels, axis=-1, mode="fill", fill_value=0).swapaxes(0, 1)

    def trace(first: Array, coupling: Array, second: Array) -> Square:
        return jnp.einsum("apm,pmb->ab", first, jnp.einsum("pmn,bpn->pmb", coupling, second))

    unlike = 2 * trace(a11, c11 * c12, a12) + trace(a11, c12 * c12, a22) + 2 * trace(a22, c12 * c22, a12)
    alike = trace(a11, c11 * c11, a11) + 2 * trace(a12, c11 * c22 + c12 * c12, a12) + trace(a22, c22 * c22, a22)
    return (alike + unlike + unlike.T) / 2


def _dense(argument: tuple[Chart, Point, Forms, MirrorWindow, Quadrature]) -> Square:
    """The traces themselves, where the band holds only the longest cosines."""
    chart, point, forms, window, quadrature = argument
    return _traces(
        window.low.covariance(quadrature.sample(lambda k: chart.spectrum(k, point))), forms, window.low.labels
    )


def score_covariance(objective: Whittle, point: Point, expected: Matrices, directions: Forms, frame: Frame) -> Square:
    """J for the scores along some changes of the expected spectra: cheap where that is right, in full elsewhere."""
    cheap = overlap_covariance(whiten(expected, directions), objective.rows, objective.weight)
    window, always_full = frame.window, frame.taper == "none" or frame.mask is not None
    leaky = jnp.array(True) if always_full else leakage(objective, point, expected) > LEAKY
    forms = jnp.where(objective.weight[None, None] > 0, between_inverses(expected, directions), 0)
    argument, full = (objective.chart, point, forms, window, frame.waves), cheap
    if isinstance(window, MirrorWindow):
        # Te is read from the longest waves, so their small correlations always count.
        spectrum = objective.chart.spectrum(objective.rows.nodes, point)
        full = cheap = cheap + _traces(
            jnp.tensordot(spectrum, window.crosstalk.kernel, 1), forms, window.crosstalk.labels
        )
        low = jnp.all(window.low.covered | (objective.weight == 0))
        full = only_if(leaky & low, _dense, argument, full)
        leaky &= ~low
    if not isinstance(window, MirrorWindow) or (max(frame.geometry.shape) > LOW_ORDERS and not frame.narrow):
        full = only_if(leaky, _probed, argument, full)
    return cheap + jax.lax.stop_gradient(full - cheap)
