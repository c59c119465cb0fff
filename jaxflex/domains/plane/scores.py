"""The covariance of the score, for windows and spectra whose coefficients leak into one another.

A score is the quadratic form x' A x / 2 in the window's coefficients, where A = S^-1 dS S^-1 is constant within a row.
So two of them have the covariance tr(A C B C) / 2, where C is the covariance of the coefficients.
"""

import functools
import itertools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxflex._arrays import Array, Module, frozen, namespace
from jaxflex._loops import only_if
from jaxflex.domains.deviates import noise
from jaxflex.domains.domain import Fields
from jaxflex.likelihoods.likelihood import Covariance
from jaxflex.likelihoods.whittle import Changes, Linearised, Sampling, Whittle
from jaxflex.models.family import Family
from jaxflex.models.parameters import Point
from jaxflex.physics import matrices
from jaxflex.physics.matrices import Matrices, between_inverses, field_count, mirrored, quadratic, total
from jaxflex.windows.crosstalk import Crosstalk, LowModes
from jaxflex.windows.quadrature import Quadrature
from jaxflex.windows.window import Window, looked_up

LEAKY = 0.05
"""The `leakage` above which the covariance of the score is taken in full."""
PROBES = 64
"""Random vectors in the estimate of a trace, for grids up to 64 x 64. Larger ones average more and need fewer."""
Forms = Float[Array, "n entries rows"]


class FittedField(Module):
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


def _probed(field: FittedField, forms: Forms) -> Covariance:
    """Hutchinson's estimate. With C = R R' and z random signs, tr(A C B C) = E[(R' A R z) . (R' B R z)]."""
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
    form = looked_up(forms, labels).swapaxes(0, 1)
    einsum = functools.partial(namespace(form).einsum, optimize=True)
    pairs = matrices.pairs(len(between))
    half = []
    for first, second in itertools.combinations_with_replacement(range(len(pairs)), 2):
        orders = itertools.product(*(sorted({pairs[entry], pairs[entry][::-1]}) for entry in (first, second)))
        coupling = total(between[j][k] * between[m][i] for (i, j), (k, m) in orders)
        term = einsum("apm,pmb->ab", form[first], einsum("pmn,bpn->pmb", coupling, form[second]))
        half.append(term / 2 if first == second else term)
    return (total(half) + total(half).T) / 2


def _dense(field: FittedField, low: LowModes, forms: Forms) -> Covariance:
    """The exact traces, for a band that holds only the longest cosines."""
    return _traces(low.covariance(field.spectrum()), forms, low.labels)


def leakage(whittle: Whittle, there: Linearised) -> Float[Array, ""]:
    """The mean share of a row's power that has leaked in from below half its wavenumber.

    Rows that leak from the same few long waves are correlated, which `Rows.overlap` leaves out.
    """
    xp = namespace(there.point)
    rows = whittle.rows
    leaked = there.spectrum @ xp.where(rows.nodes[:, None] < rows.wavenumber[1] / 2, rows.blur, 0)
    share = quadratic(there.expected, leaked) / field_count(leaked)
    weight = xp.where(whittle.weight > 0, xp.sqrt(rows.count), 0)
    return (weight * share).sum() / weight.sum()


class LeakySampling(Sampling):
    """The covariance J of the score: approximate where leakage is small, and in full elsewhere.

    Only the approximation has a derivative.

    Attributes:
        always_leaky: whether the window leaks whatever the spectrum.
        correlations: the correlations between a `MirrorWindow`'s longest cosines.
        narrow: whether the band is known to lie within those.
    """

    window: Window
    waves: Quadrature
    always_leaky: bool = eqx.field(static=True)
    correlations: tuple[LowModes, Crosstalk] | None = None
    narrow: bool = eqx.field(static=True, default=False)

    def score_covariance(self, whittle: Whittle, there: Linearised, changes: Changes) -> Covariance:
        xp = namespace(there.point)
        full = cheap = super().score_covariance(whittle, there, changes)
        leaky = self.always_leaky | (leakage(whittle, there) > LEAKY)
        forms = whittle.band.scattered(between_inverses(there.expected, changes), len(self.window.rows.count))
        field = FittedField(whittle.family, there.point, self.window, self.waves)
        if self.correlations is not None:
            # Te is determined by the longest waves, so their small correlations always count.
            low, crosstalk = self.correlations
            cheap = cheap + _traces(
                xp.tensordot(there.spectrum[:, : len(crosstalk.kernel)], crosstalk.kernel, 1), forms, crosstalk.labels
            )
            within_low_modes = (low.covered[whittle.band.members] | (whittle.weight == 0)).all()
            full = only_if(leaky & within_low_modes, _dense, field, low, forms, otherwise=cheap, needs_jax=True)
            leaky &= ~within_low_modes
        if not self.narrow:
            full = only_if(leaky, _probed, field, forms, otherwise=full, needs_jax=True)
        return cheap + frozen(full - cheap)
