"""Each window's expectation against brute force, and what its reduction of data ignores."""

import functools

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

from jaxflex.physics.model import Model, flexure_model
from jaxflex.windows.fourier import fourier_window, unblurred_window
from jaxflex.windows.gaps import SlepianWindow, cosines_in_band
from jaxflex.windows.mirror import MirrorWindow
from jaxflex.windows.quadrature import Geometry
from jaxflex.windows.tapers import cosine_taper

GEOMETRIES = {
    "odd": Geometry((13, 13), (20e3, 20e3)),
    "even": Geometry((16, 16), (20e3, 20e3)),
    "oblong": Geometry((11, 18), (20e3, 13e3)),
}
WINDOWS = ("mirror", "boxcar", "cosine", "masked", "slepian")
RANGES = (20e3, 200e3, 2000e3)
TOLERANCE = 1e-3
BLOCK = 4096

observe = jax.jit(lambda window, fields: window.observe(fields))
evaluate = jax.jit(Model.spectrum)


def gaps(shape):
    """A mask with one wide gap in a corner and one missing cell."""
    mask = np.ones(shape, bool)
    mask[:5, :6] = mask[8, 9] = False
    return mask


@functools.cache
def build(kind, grid):
    geometry = GEOMETRIES[grid]
    if kind == "mirror":
        return MirrorWindow(geometry)
    if kind == "slepian":
        return SlepianWindow(geometry, gaps(geometry.shape), cosines_in_band(geometry, 80e3))
    fraction = {"boxcar": 0.0, "cosine": 0.5, "masked": 0.2, "directional": 0.5}[kind]
    taper = cosine_taper(geometry, fraction, gaps(geometry.shape) if kind == "masked" else None)
    return fourier_window(geometry, taper, directional=kind == "directional")


@functools.cache
def linear_map(kind, grid):
    return dense.linear_map(build(kind, grid), GEOMETRIES[grid].shape)


def spectrum(k, gravity_kind, load_range, as_residual=False):
    """The model's spectrum, in blocks of one size so that it compiles once."""
    model = flexure_model(gravity_kind=gravity_kind)
    parameters = {
        "te": 20e3,
        "load_power_ratio": 0.4,
        "load_correlation": -0.75,
        "load_variance": 1.0,
        "load_smoothness": 2.0,
        "load_range": load_range,
        "load_ratio_slope": 0.0,
    }
    admittances = model.airy_admittances() if as_residual else ()
    blocks = np.pad(k, (0, -k.size % BLOCK)).reshape(-1, BLOCK)
    return np.hstack([evaluate(model, block, parameters, admittances) for block in blocks])[:, : k.size]


def noise(shape):
    return np.random.default_rng(0).standard_normal((2, *shape))


def test_brute_force_gives_the_matern_covariance():
    """The reference itself, for a load with no power to speak of beyond the Nyquist square."""
    shape, spacing = GEOMETRIES["oblong"]
    nu, knee = 3, 2 * np.sqrt(3) / (np.pi * 2000e3)
    lags = dense.lag_covariance(lambda k: [nu / (np.pi * knee**2) * (1 + (k / knee) ** 2) ** -4] * 3, shape, spacing)
    y, x = np.indices(shape)
    u = knee * np.hypot(y * spacing[0], x * spacing[1]).ravel()[1:]
    assert_allclose(lags[0].ravel(), [1, *(2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u))], rtol=1e-10)


@pytest.mark.parametrize("grid", GEOMETRIES)
@pytest.mark.parametrize("kind", [*WINDOWS, "directional"])
def test_expectation_matches_a_dense_covariance(kind, grid):
    window = build(kind, grid)
    for load_range in RANGES:
        for gravity_kind, as_residual in [("moho-relief", False), ("bouguer", True), ("free-air", False)]:
            density = functools.partial(
                spectrum, gravity_kind=gravity_kind, load_range=load_range, as_residual=as_residual
            )
            covariance = dense.covariance(density, *GEOMETRIES[grid], less_variance=True)
            truth = dense.expected_rows(window, linear_map(kind, grid), covariance)
            error = dense.relative_error(window.rows.expect(density(window.rows.nodes)), truth)
            assert error < TOLERANCE, (gravity_kind, load_range)


@pytest.mark.parametrize("grid", GEOMETRIES)
@pytest.mark.parametrize("kind", WINDOWS)
def test_expectation_follows_bouguer_power_to_the_shortest_wavelengths(kind, grid):
    window = build(kind, grid)
    k, kernels = dense.row_kernels(window, linear_map(kind, grid), *GEOMETRIES[grid])
    for load_range in RANGES:
        expected = window.rows.expect(spectrum(window.rows.nodes, "bouguer", load_range))
        assert dense.relative_error(expected, spectrum(k, "bouguer", load_range) @ kernels) < TOLERANCE, load_range


@pytest.mark.parametrize("kind", WINDOWS)
def test_observe_is_the_statistic_that_brute_force_averages(kind):
    window, fields = build(kind, "oblong"), noise(GEOMETRIES["oblong"].shape)
    first, second = fields.reshape(2, -1)
    products = np.array([np.outer(first, first), np.outer(first, second), np.outer(second, second)])
    truth = dense.expected_rows(window, linear_map(kind, "oblong"), products)
    assert dense.relative_error(observe(window, fields), truth) < 1e-10


@pytest.mark.parametrize("grid", GEOMETRIES)
@pytest.mark.parametrize("kind", WINDOWS)
def test_a_plane_changes_nothing(kind, grid):
    window, fields = build(kind, grid), noise(GEOMETRIES[grid].shape)
    y, x = np.indices(fields.shape[1:])
    planes = np.array([3000 + 40 * y - 25 * x, -200 - 7 * y + 11 * x])
    # The scale is the noise's expected spectrum, 1. A row's own value may be close to zero by chance.
    np.testing.assert_allclose(observe(window, fields + planes), observe(window, fields), rtol=0, atol=1e-9)


@pytest.mark.parametrize("count", [1, 3])
def test_any_number_of_fields_is_transformed(count):
    geometry = GEOMETRIES["oblong"]
    fields = np.random.default_rng(0).standard_normal((count, *geometry.shape))
    real, imaginary = np.swapaxes(unblurred_window(geometry).transform(fields), 0, 1)
    assert_allclose(real + 1j * imaginary, np.fft.fft2(fields, norm="ortho").reshape(count, -1), atol=1e-12)
    for kind in ("mirror", "masked"):
        expected = np.tensordot(fields.reshape(count, -1), linear_map(kind, "oblong"), 1)
        assert_allclose(build(kind, "oblong").transform(fields), expected, atol=1e-12)


def test_cosine_taper_is_a_tukey_window_at_the_centres_of_the_cells():
    geometry = GEOMETRIES["oblong"]
    along_y, along_x = (signal.windows.tukey(2 * cells + 1, 0.5)[1::2] for cells in geometry.shape)
    assert_allclose(cosine_taper(geometry, 0.5, None), np.outer(along_y, along_x), atol=1e-14)


@pytest.mark.parametrize("kind", ["masked", "slepian"])
def test_masked_cells_change_nothing(kind):
    window, fields = build(kind, "oblong"), noise(GEOMETRIES["oblong"].shape)
    spoiled = np.where(gaps(fields.shape[1:]), fields, 1e6)
    assert_allclose(observe(window, spoiled), observe(window, fields), rtol=1e-12)


def test_mirror_coefficients_are_an_orthonormal_basis_of_all_but_a_plane():
    window = build("mirror", "oblong")
    used = linear_map("mirror", "oblong")[:, 0, window.labels < window.rows.count.size]
    assert_allclose(used.T @ used, np.eye(11 * 18 - 3), atol=1e-12)


def test_slepian_coefficients_are_orthonormal_and_as_many_as_the_data_hold():
    geometry = GEOMETRIES["oblong"]
    mask = gaps(geometry.shape)
    mask[8, 9] = True
    functions = dense.linear_map(SlepianWindow(geometry, mask, cosines_in_band(geometry, 80e3)), geometry.shape)[:, 0]
    assert_allclose(functions.T @ functions, np.eye(functions.shape[1]), atol=1e-12)
    shannon_number = cosines_in_band(geometry, 80e3) * mask.mean()
    assert functions.shape[1] + 3 == pytest.approx(shannon_number, abs=2)


def test_unblurred_window_preserves_variance():
    geometry = GEOMETRIES["oblong"]
    window, fields = unblurred_window(geometry), noise(geometry.shape)
    covariance = np.cov(fields.reshape(2, -1), bias=True)[np.triu_indices(2)]
    assert_allclose(observe(window, fields) @ window.rows.count / fields[0].size, covariance, rtol=1e-10)
    unit_white = np.full((3, window.rows.nodes.size), np.prod(geometry.spacing) / (2 * np.pi) ** 2)
    assert_allclose(window.rows.expect(unit_white), 1, rtol=1e-12)
