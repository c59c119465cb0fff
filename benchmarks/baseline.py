"""The fit that jaxflex is timed against: Simons & Olhede (2013) in plain NumPy and SciPy.

The spectrum is blurred by FFT from a wavenumber grid of twice the resolution, and L-BFGS-B climbs the
likelihood with finite differences. It starts near the truth and gives no error bars, both of which save it time.

Parameters are a vector: rigidity, load power ratio, load correlation, and the load's variance, smoothness and range.
"""

import statistics
import time

import numpy as np
from scipy import fft, optimize

SURFACE_CONTRAST = 2670.0
MOHO_CONTRAST = 630.0
SURFACE_GRAVITY = 9.81
SPACING = 20e3
FIGURE_9 = np.array([7e22, 0.4, -0.75, 2.5e-3, 2.0, 2e4])
START = FIGURE_9 * np.array([1.3, 0.7, 0.7, 1.3, 0.8, 1.2])


def relief_spectra(parameters: np.ndarray, cells: int, spacing: float) -> np.ndarray:
    """Surface, cross and Moho power per sample, at the wavevectors of `rfft2` on a square grid."""
    rigidity, power_ratio, correlation, variance, smoothness, length = parameters
    k = 2 * np.pi * np.hypot(fft.fftfreq(cells, spacing)[:, None], fft.rfftfreq(cells, spacing))
    knee = 4 * smoothness / (np.pi * length) ** 2
    matern = variance * smoothness / (np.pi * knee) * (1 + k**2 / knee) ** (-smoothness - 1)

    # mij is the relief on interface i from a load on interface j, before division by the total support.
    stiffness = rigidity * k**4 / SURFACE_GRAVITY
    m11, m12 = MOHO_CONTRAST + stiffness, -MOHO_CONTRAST
    m21, m22 = -SURFACE_CONTRAST, SURFACE_CONTRAST + stiffness
    buried = np.sqrt(power_ratio) * SURFACE_CONTRAST / MOHO_CONTRAST
    surface = m11 * m11 + 2 * correlation * buried * m11 * m12 + buried * buried * m12 * m12
    cross = m11 * m21 + correlation * buried * (m11 * m22 + m12 * m21) + buried * buried * m12 * m22
    moho = m21 * m21 + 2 * correlation * buried * m21 * m22 + buried * buried * m22 * m22
    support = SURFACE_CONTRAST + MOHO_CONTRAST + stiffness
    return np.array([surface, cross, moho]) * matern * (2 * np.pi / spacing / support) ** 2


def simulate(rng: np.random.Generator, parameters: np.ndarray, cells: int, spacing: float) -> np.ndarray:
    """Surface and Moho relief: one corner of a periodic field of four times the width."""
    wide = 4 * cells
    surface, cross, moho = relief_spectra(parameters, wide, spacing)
    first, second = fft.rfft2(rng.standard_normal((2, wide, wide)))
    top = np.sqrt(surface) * first
    bottom = cross / surface * top + np.sqrt(np.maximum(moho - cross**2 / surface, 0)) * second
    return fft.irfft2(np.array([top, bottom]))[:, :cells, :cells]


def _to_search(parameters: np.ndarray) -> np.ndarray:
    return np.r_[np.log(parameters[:2]), np.arctanh(parameters[2]), np.log(parameters[3:])]


def _from_search(point: np.ndarray) -> np.ndarray:
    return np.r_[np.exp(point[:2]), np.tanh(point[2]), np.exp(point[3:])]


def fit(fields: np.ndarray, spacing: float, start: np.ndarray) -> np.ndarray:
    """The parameters of greatest blurred likelihood, for square grids of surface and Moho relief."""
    cells = fields.shape[-1]
    top, bottom = fft.rfft2(fields) / cells
    seen_surface = abs(top) ** 2
    seen_cross = (top * bottom.conj()).real
    seen_moho = abs(bottom) ** 2
    overlap = 1 - abs(fft.fftfreq(2 * cells, 1 / (2 * cells))) / cells

    def misfit(point: np.ndarray) -> float:
        covariance = fft.irfft2(relief_spectra(_from_search(point), 2 * cells, spacing))
        surface, cross, moho = fft.rfft2(covariance * np.outer(overlap, overlap)).real[:, ::2, ::2]
        determinant = surface * moho - cross**2
        quadratic = (moho * seen_surface - 2 * cross * seen_cross + surface * seen_moho) / determinant
        return np.mean(np.log(determinant) + quadratic)

    return _from_search(optimize.minimize(misfit, _to_search(start), method="L-BFGS-B").x)


def seconds_per_fit(cells: int = 64, repeats: int = 7) -> float:
    """The median wall time of fitting draws of the paper's Figure 9 case."""
    rng = np.random.default_rng(0)
    seconds = []
    for _ in range(repeats):
        fields = simulate(rng, FIGURE_9, cells, SPACING)
        started = time.perf_counter()
        fit(fields, SPACING, START)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


if __name__ == "__main__":
    print(f"{seconds_per_fit():.3f} s per fit")
