"""The covariance of the score, for windows and spectra whose coefficients leak into one another.

A score is the quadratic form x' A x / 2 in the window's coefficients, where A = S^-1 dS S^-1 is constant within a row.
So two of them have the covariance tr(A C B C) / 2, where C is the covariance of the coefficients.
"""

import itertools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex.domains.deviates import noise
from jaxflex.domains.domain import Changes, Fields
from jaxflex.inference.batching import only_if
from jaxflex.inference.errors import Covariance, leakage, overlap_covariance
from jaxflex.inference.family import Family
from jaxflex.inference.parameters import Point
from jaxflex.inference.whittle import Whittle
from jaxflex.physics import matrices
from jaxflex.physics.matrices import Matrices, between_inverses, mirrored, total, whiten
from jaxflex.windows.mirror import LOW_ORDERS, MirrorWindow
from jaxflex.windows.quadrature import Quadrature
from jaxflex.windows.window import Window

LEAKY = 0.05
"""The `leakage` above which the covariance of the score is taken in full."""
PROBES = 64
"""Random vectors in the estimate of a trace, for grids up to 64 x 64. Larger ones average more and need fewer."""
Forms = Float[Array, "n entries rows"]


class FittedField(eqx.Module):
    """The fitted model as a random field, seen through a window."""

    family: Family
    point: Point
    window: Window
    waves: Quadrature

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return len(self.family.model.observables), *self.waves.noise_shape

    def spectrum(self) -> Float[Array, "entries ky kx"]:
        return self.waves.sample(lambda k: self.family.spectrum(k, self.point))

    def colouring(self) -> Callable[[Array], Fields]:
        """The linear map from white noise to fields with the model's spectrum."""
        spectrum = self.spectrum()
        spectrum = spectrum.at[0].max(1e-30)  # A power that has underflowed must not be divided by.
        factor = matrices.root(spectrum.swapaxes(0, 1))

        def colour(white: Array) -> Fields:
            amplitudes = [total(gain[None, :, None] * white[j] for j, gain in enumerate(row)) for row in factor]
            return self.waves.synthesise(jnp.stack(amplitudes))

        return colour

    def __call__(self, key: Array) -> Matrices:
        """The observed spectra of one draw."""
        return self.window.observe(self.colouring()(noise(key, self.noise_shape, self.point.dtype)))


def _random_signs(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
    """Thirty-two signs from each random word, since drawing the words is the costly part."""
    count = math.prod(shape)
    words = jax.random.bits(key, (-(-count // 32), 1), jnp.uint32)
    bits = (words >> jnp.arange(32, dtype=jnp.uint32)[None]) & 1
    return 2 * bits.ravel()[:count].reshape(shape).astype(dtype) - 1


def _probed(argument: tuple[FittedField, Forms]) -> Covariance:
    """Hutchinson's estimate. With C = R R' and z random signs, tr(A C B C) = E[(R' A R z) . (R' B R z)]."""
    field, forms = argument
    colour = field.colouring()
    by_coefficient = matrices.entries(field.window.spread(forms))
    cells = field.waves.y.waves.shape[-1] * field.waves.x.waves.shape[-1]
    count = int(np.clip(PROBES * math.sqrt(64**2 / cells), 8, 2 * PROBES))

    def probe(key: Array) -> Covariance:
        signs = _random_signs(key, field.noise_shape, forms.dtype)
        coefficients, transposed = jax.vjp(lambda white: field.window.transform(colour(white)), signs)

        def pull_back(form: tuple[Array, ...]) -> Array:
            weighted = [total(entry[None] * coefficients[j] for j, entry in enumerate(row)) for row in mirrored(form)]
            return transposed(jnp.stack(weighted))[0].ravel()

        pulled = jax.lax.map(pull_back, by_coefficient)
        return pulled @ pulled.T / 2

    return jax.lax.map(probe, jax.random.split(jax.random.key(0), count)).mean(0)


def _traces(covariance: Float[Array, "entries 4 modes modes"], forms: Forms, labels: np.ndarray) -> Covariance:
    """The traces over four uncorrelated blocks of coefficients, which lie in the rows `labels`.

    tr(A C B C) sums A_ij(m) C_jk(m, n) B_kl(n) C_li(n, m) over fields i, j, k, l and coefficients m, n.
    """
    between = mirrored(list(covariance))
    form = jnp.take(forms, labels, axis=-1, mode="fill", fill_value=0).swapaxes(0, 1)
    pairs = matrices.pairs(len(between))
    half = []
    for first, second in itertools.combinations_with_replacement(range(len(pairs)), 2):
        orders = itertools.product(*(sorted({pairs[entry], pairs[entry][::-1]}) for entry in (first, second)))
        coupling = total(between[j][k] * between[m][i] for (i, j), (k, m) in orders)
        term = jnp.einsum("apm,pmb->ab", form[first], jnp.einsum("pmn,bpn->pmb", coupling, form[second]))
        half.append(term / 2 if first == second else term)
    return (total(half) + total(half).T) / 2


def _dense(argument: tuple[FittedField, Forms]) -> Covariance:
    """The traces themselves, where the band holds only the longest cosines."""
    field, forms = argument
    assert isinstance(field.window, MirrorWindow)
    return _traces(field.window.low.covariance(field.spectrum()), forms, field.window.low.labels)


def leaks(objective: Whittle, point: Point) -> Array:
    """Whether the spectrum is so steep that the covariance of the score must be taken in full."""
    return leakage(objective, point, objective.expected(point)) > LEAKY


class Sampling(eqx.Module):
    """A window, and what is known beforehand of how much it leaks.

    Attributes:
        always_leaky: whether it leaks whatever the spectrum.
        narrow: whether the band is known to lie within the longest cosines.
    """

    window: Window
    waves: Quadrature
    always_leaky: bool
    narrow: bool

    @property
    def may_need_probes(self) -> bool:
        if not isinstance(self.window, MirrorWindow):
            return True
        return max(map(len, self.window.basis)) > LOW_ORDERS and not self.narrow

    def score_covariance(self, objective: Whittle, point: Point, expected: Matrices, changes: Changes) -> Covariance:
        """J: cheap where that is right, and in full elsewhere. Only the cheap part has a derivative."""
        window = self.window
        cheap = overlap_covariance(whiten(expected, changes), objective.rows, objective.weight)
        leaky = jnp.array(True) if self.always_leaky else leaks(objective, point)
        forms = jnp.where(objective.weight[None, None] > 0, between_inverses(expected, changes), 0)
        argument = FittedField(objective.family, point, window, self.waves), forms
        full = cheap
        if isinstance(window, MirrorWindow):
            # Te is read from the longest waves, so their small correlations always count.
            spectrum = objective.family.spectrum(objective.rows.nodes, point)
            cheap += _traces(jnp.tensordot(spectrum, window.crosstalk.kernel, 1), forms, window.crosstalk.labels)
            within_low_modes = jnp.all(window.low.covered | (objective.weight == 0))
            full = only_if(leaky & within_low_modes, _dense, argument, cheap)
            leaky &= ~within_low_modes
        if self.may_need_probes:
            full = only_if(leaky, _probed, argument, full)
        return cheap + jax.lax.stop_gradient(full - cheap)
