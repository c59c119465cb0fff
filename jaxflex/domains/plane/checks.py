"""Whether a fitted model describes a pair of grids: by one test, and wavevector by wavevector."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex.domains.plane.frame import Frame
from jaxflex.domains.plane.geometry import packed_mask, window_for
from jaxflex.domains.plane.scores import score_covariance
from jaxflex.inference.chart import Chart, Point
from jaxflex.inference.hypotheses import bands, lack_of_fit
from jaxflex.inference.sandwich import Square, overlap_covariance
from jaxflex.inference.whittle import Whittle, in_band
from jaxflex.physics.matrices import Matrices, assemble, quadratic, whiten
from jaxflex.windows.fourier import SECTORS, FourierWindow, periodogram_expectation, sector
from jaxflex.windows.quadrature import Quadrature

RADIAL_BANDS = 4
ANGULAR_BANDS = 2
Fields = Float[Array, "2 y x"]


def directional(frame: Frame) -> tuple[Frame, Float[np.ndarray, " rows"]]:
    """The frame with a window whose rows tell directions apart, and twice the azimuth of each row."""
    window = window_for(frame.geometry, "directional", packed_mask(frame.mask, frame.geometry))
    angles = np.zeros(window.rows.count.size + 1)
    angles[window.labels] = 2 * np.pi / SECTORS * sector(frame.geometry).ravel()
    return dataclasses.replace(frame, taper="directional", window=window), angles[:-1]


@eqx.filter_jit
def goodness_of_fit(
    chart: Chart, point: Point, fields: Fields, frame: Frame, angles: np.ndarray, rough: bool = False
) -> tuple[Array, Array, Array]:
    """The statistic, degrees of freedom and p-value of a test against other radial shapes and against anisotropy.

    `frame` and `angles` come from `directional`. `rough` leaves out the correlation that leakage adds.
    """
    rows, used = frame.window.rows, frame.used(frame.window.rows)
    objective = Whittle(chart, rows, in_band(frame.window.observe(fields), used), jnp.where(used, rows.count, 0))
    radial, wide = (bands(objective.weight, rows.wavenumber[1], count) for count in (RADIAL_BANDS, ANGULAR_BANDS))
    patterns = jnp.concatenate([radial, wide * jnp.cos(angles)[None], wide * jnp.sin(angles)[None]])

    def covariance(expected: Matrices, changes: Array) -> Square:
        if rough:
            return overlap_covariance(whiten(expected, changes), rows, objective.weight)
        return score_covariance(objective, point, expected, changes, frame)

    return lack_of_fit(objective, point, jnp.where(abs(patterns) > 1e-6, patterns, 0), covariance)


def quadratic_residuals(chart: Chart, point: Point, fields: Fields, frame: Frame) -> Float[np.ndarray, "ky kx"]:
    """X0 of Simons & Olhede (2013), eq. 145, in the order of `fft2`; NaN outside the band."""
    window = frame.window if isinstance(frame.window, FourierWindow) else window_for(frame.geometry, "cosine", None)
    assert isinstance(window, FourierWindow)
    quadrature = Quadrature(frame.geometry, fine=True)
    expectation = periodogram_expectation(window.taper, quadrature)
    spectrum = np.asarray(quadrature.sample(lambda k: chart.spectrum(k, point)))
    expected = assemble(*(jnp.asarray(expectation(entry)).ravel() for entry in spectrum))
    first, second = window.transform(fields)
    observed = assemble((first * first).sum(0), (first * second).sum(0), (second * second).sum(0))
    inside = window.spread(frame.used(window.rows))
    return np.where(inside, quadratic(expected, observed), np.nan).reshape(frame.geometry.shape)
