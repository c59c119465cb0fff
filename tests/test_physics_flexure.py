"""The variable plate and the synthetic world, against closed forms, a sparse solve and sums over masses."""

import jax
import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import jaxflex as jf
from examples import rigidity_field
from jaxflex import synthetic
from jaxflex.physics import deflection

SHAPE, SPACING = (24, 24), (50e3, 40e3)
GRID = {"shape": SHAPE, "spacing": SPACING}
LOAD, BURIED, DIRECTION = 1000 * np.random.default_rng(0).standard_normal((3, *SHAPE))
KEY = jax.random.key(0)
G = 6.6743e-11 * 1e5


def rigidity(te):
    return 1e11 * te**3 / (12 * (1 - 0.25**2))


def wavenumbers(shape=SHAPE):
    return np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, d) for n, d in zip(shape, SPACING, strict=True)), indexing="ij")


def smooth_plate(refinement=1):
    """A load, and Te along x and along y."""
    y, x = 2 * np.pi * np.mgrid[: SHAPE[0] * refinement, : SHAPE[1] * refinement] / (SHAPE[0] * refinement)
    load = 1000 * np.exp(np.cos(x - 1) + np.sin(y)) * np.cos(x + y)
    return load, 60e3 * np.exp(0.5 * np.sin(x + y)), 45e3 * np.exp(0.6 * np.cos(x) * np.sin(y))


_, TE, TE_Y = smooth_plate()


@pytest.mark.parametrize(("shape", "te_y", "water"), [(SHAPE, 30e3, 0), (SHAPE, 70e3, 1030), ((9, 15), 30e3, 0)])
def test_uniform_plate_matches_fourier(shape, te_y, water):
    (ky, kx), load, buried = wavenumbers(shape), LOAD[: shape[0], : shape[1]], BURIED[: shape[0], : shape[1]]
    stiffness = (rigidity(30e3) ** 0.5 * kx**2 + rigidity(te_y) ** 0.5 * ky**2) ** 2
    expected = np.fft.ifft2(-np.fft.fft2((2670 - water) * load + 600 * buried) / (3270 - water + stiffness / 9.81))
    found = deflection(load, 30e3, spacing=SPACING, te_y=te_y, buried_load=buried, plate=jf.Plate(water_density=water))
    np.testing.assert_allclose(found, expected.real, atol=1e-8)


def test_no_rigidity_is_airy_on_land_and_at_sea():
    np.testing.assert_allclose(deflection(LOAD, 0, spacing=SPACING), -LOAD * 2670 / 3270, atol=1e-8)
    surface = LOAD + deflection(LOAD, 0, spacing=SPACING, ocean=True)
    np.testing.assert_allclose(surface, LOAD * 600 / np.where(LOAD < 0, 3270 - 1030, 3270), atol=1e-5)
    assert not deflection(0 * LOAD, TE, spacing=SPACING).any()


def sparse_solve(refinement):
    """Second-order finite differences, with the twisting moment on the corners of the cells."""
    load, te_x, te_y = smooth_plate(refinement)
    n, (dy, dx) = len(load), np.divide(SPACING, refinement)
    one, shift = sparse.eye(n), sparse.eye(n, k=1) + sparse.eye(n, k=1 - n)
    first = shift - one
    xx, yy = sparse.kron(one, first.T @ first) / dx**2, sparse.kron(first.T @ first, one) / dy**2
    xy = sparse.kron(first, first) / (dx * dy)
    along_x, along_y = rigidity(te_x).ravel(), rigidity(te_y).ravel()
    mixed = np.sqrt(along_x * along_y)
    corners = sparse.kron(shift + one, shift + one) @ mixed / 4
    along_x, along_y, mixed, corners = map(sparse.diags, (along_x, along_y, mixed, corners))
    bending = xx @ (along_x @ xx + 0.25 * mixed @ yy) + yy @ (along_y @ yy + 0.25 * mixed @ xx)
    matrix = (bending + 1.5 * xy.T @ corners @ xy) / 9.81 + 3270 * sparse.eye(n * n)
    return spsolve(matrix.tocsc(), -2670 * load.ravel()).reshape(n, n)[::refinement, ::refinement]


def test_variable_orthotropic_plate_is_the_limit_of_sparse_solves():
    found = deflection(smooth_plate()[0], TE, te_y=TE_Y, spacing=SPACING)
    coarse, fine = sparse_solve(2), sparse_solve(4)
    assert abs(coarse - found).max() / abs(fine - found).max() == pytest.approx(4, rel=0.02)
    np.testing.assert_allclose((4 * fine - coarse) / 3, found, atol=2e-5 * abs(fine).max())


def test_sea_weighs_as_much_as_rock_in_its_place():
    wet = deflection(LOAD, TE, spacing=SPACING, ocean=True)
    dry = deflection(LOAD + np.maximum(-(LOAD + wet), 0) * 1030 / 2670, TE, spacing=SPACING)
    np.testing.assert_allclose(wet, dry, atol=1e-5)


def test_gradient_matches_finite_differences_across_a_shore():
    def loss(step):
        plate = jf.Plate(mantle_density=3270 + 100 * step[2])
        bent = deflection(LOAD + step[0] * DIRECTION, TE + step[1] * TE_Y, spacing=SPACING, plate=plate, ocean=True)
        return (bent * BURIED).mean()

    expected = [(loss(step) - loss(-step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(np.zeros(3)), expected, rtol=1e-4)


def test_single_precision_is_kept():
    single = deflection(LOAD.astype("float32"), TE, spacing=SPACING)
    assert single.dtype == "float32"
    np.testing.assert_allclose(single, deflection(LOAD, TE, spacing=SPACING), atol=1e-4 * abs(single).max())


def test_failure_is_raised_or_is_nan_for_that_member_alone():
    with pytest.raises(RuntimeError, match="did not converge in 3 steps"):
        deflection(LOAD, TE, spacing=SPACING, max_steps=3)
    batch = jax.vmap(lambda te: deflection(LOAD, te, spacing=SPACING, max_steps=3))(np.stack([TE, 0 * TE + 30e3]))
    assert np.isnan(batch[0]).all()
    sunk = 2670 / (3270 + rigidity(30e3) * np.hypot(*wavenumbers()) ** 4 / 9.81)
    np.testing.assert_allclose(batch[1], np.fft.ifft2(-sunk * np.fft.fft2(LOAD)).real, atol=1e-8)


def test_example_recovers_the_rigidity_field():
    truth, recovered = rigidity_field.main()
    np.testing.assert_allclose(recovered, truth, rtol=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load": LOAD[0]}, "load must be a grid"),
        ({"load": LOAD * np.nan}, "load must be finite"),
        ({"load": np.ma.masked_less(LOAD, 0)}, "load must be finite"),
        ({"te": "thick"}, "te must be an array"),
        ({"te": TE[1:]}, "te must be one number or a grid"),
        ({"te_y": -1.0}, "te_y cannot be negative"),
        ({"spacing": 0}, "spacing must be positive"),
        ({"ocean": True, "plate": jf.Plate(water_density=1030)}, "give only one"),
    ],
)
def test_deflection_refuses(change, cause):
    with pytest.raises(jf.InputError, match=cause):
        deflection(**{"load": LOAD, "te": TE, "spacing": SPACING} | change)


def test_loads_have_the_spectrum_ratio_and_correlation_asked_for():
    settings = {"load_variance": 9e4, "load_power_ratio": 2.0, "load_correlation": -0.6, "fractal_dimension": 2.2}
    draws = [
        synthetic.world(k, 30e3, gravity_kind="moho-relief", **GRID, **settings) for k in jax.random.split(KEY, 40)
    ]
    loads = np.array([[draw.surface_load, draw.buried_load * 600 / 2670] for draw in draws])
    power = np.hypot(*wavenumbers()).ravel()[1:] ** -3.6
    white = np.fft.fft2(loads).reshape(40, 2, -1)[..., 1:] / np.sqrt(9e4 * power / power.sum()) / LOAD.size
    # There are 11,500 independent coefficients, so each entry is good to about 1.5%.
    covariance = np.einsum("dik,djk->ij", white, white.conj()).real / white[:, 0].size
    np.testing.assert_allclose(covariance, [[1, -0.6 * 2**0.5], [-0.6 * 2**0.5, 2]], rtol=0.05)


@pytest.mark.parametrize("extra", [{}, {"topography": LOAD / 5}, {"unexpressed_load_ratio": 1.0}, {"erosion": 0.4}])
def test_world_is_what_its_loads_leave(extra):
    plate = {"te": TE, "te_y": TE_Y, "spacing": SPACING, "ocean": True}
    draw = synthetic.world(KEY, shape=SHAPE, gravity_kind="bouguer", **plate, **extra)
    bent = deflection(draw.surface_load, buried_load=draw.buried_load, **plate)
    np.testing.assert_allclose(draw.surface_load + bent, draw.topography, atol=1e-4)
    if "topography" in extra:
        np.testing.assert_array_equal(draw.topography, extra["topography"])
    np.testing.assert_allclose(draw.buried_load + bent, draw.moho, atol=1e-4)


def test_erosion_takes_its_share_of_the_buried_loads_bend_from_a_world():
    fresh, worn = (
        synthetic.world(KEY, 30e3, gravity_kind="moho-relief", **GRID, erosion=each) for each in ("none", 0.4)
    )
    sinking = 600 / (3270 + rigidity(30e3) * np.hypot(*wavenumbers()) ** 4 / 9.81)
    bend = -np.fft.ifft2(np.fft.fft2(fresh.buried_load) * sinking).real
    np.testing.assert_allclose(worn.buried_load, fresh.buried_load, atol=1e-9)
    np.testing.assert_allclose(worn.topography, fresh.topography - 0.4 * bend, atol=1e-6)


def test_type_two_noise_is_the_short_waves_of_type_one_and_leaves_no_topography():
    noisy = {"unexpressed_load_ratio": 0.25}
    clean, one, two = (
        synthetic.world(KEY, 30e3, gravity_kind="moho-relief", **GRID, **extra)
        for extra in ({}, noisy, noisy | {"unexpressed_max_wavelength": 250e3})
    )
    k = np.hypot(*wavenumbers())
    # Whitened by k^-3, the added load weighs a quarter of the surface load in power. 288 coefficients give it to 6%.
    added = np.fft.fft2(one.buried_load - clean.buried_load)[k > 0] * 600 / 2670 / LOAD.size
    spectrum = 500**2 * k[k > 0] ** -3 / np.sum(k[k > 0] ** -3)
    assert np.mean(abs(added) ** 2 / spectrum) == pytest.approx(0.25, rel=0.18)
    left = rigidity(30e3) * k**4 / (rigidity(30e3) * k**4 + 600 * 9.81)
    expected = np.fft.fft2(one.buried_load - clean.buried_load) * left
    for draw, band in ((one, 1), (two, k > 2 * np.pi / 250e3)):
        np.testing.assert_array_equal(draw.topography, clean.topography)
        np.testing.assert_allclose(draw.gravity - clean.gravity, np.fft.ifft2(expected * band).real, atol=1e-6)


def test_gravity_is_the_sum_over_columns_of_the_moho():
    settings = {"te": 30e3, "shape": SHAPE, "spacing": 10e3, "fractal_dimension": 2.0}
    draw = synthetic.world(KEY, gravity_kind="bouguer", **settings)
    relief, cells = np.tile(draw.moho, (41, 41)), (np.arange(41 * 24) - 20 * 24) * 10e3
    expected = []
    for column in range(0, 24, 4):
        distance = np.hypot(cells[:, None], cells - column * 10e3)
        expected.append(G * 600 * 1e8 * np.sum(1 / np.hypot(distance, 35e3 - relief) - 1 / np.hypot(distance, 35e3)))
    np.testing.assert_allclose(draw.gravity[0, ::4], expected, atol=0.02)
    free_air = synthetic.world(KEY, gravity_kind="free-air", **settings).gravity
    np.testing.assert_allclose(free_air - draw.gravity, 2 * np.pi * G * 2670 * draw.topography, atol=1e-9)


def test_ellipse_has_the_published_size():
    te = synthetic.ellipse(shape=(255, 255), spacing=20e3)
    np.testing.assert_allclose(te[127, [127, 187, 202, 217, 254]], [110e3, 110e3, 65e3, 20e3, 20e3])
    np.testing.assert_allclose(te[[97, 82, 67], 127], [110e3, 65e3, 20e3])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load_variance": 1e9}, "the Moho rises"),
        ({"load_correlation": 1.5}, "load_correlation must lie between"),
        ({"load_correlation": 0.5, "topography": LOAD}, "cannot be chosen with topography"),
        ({"unexpressed_max_wavelength": 250e3}, "has no effect"),
        ({"fractal_dimension": 1.5}, "fractal_dimension"),
        ({"gravity_kind": "isostatic"}, "gravity_kind"),
    ],
)
def test_world_refuses(change, cause):
    with pytest.raises(jf.InputError, match=cause):
        synthetic.world(KEY, 30e3, **GRID | {"gravity_kind": "bouguer"} | change)


def test_a_mirrored_plate_is_a_quarter_of_a_periodic_one():
    te = 30e3 * np.exp(0.5 * np.cos(np.pi * (np.arange(24)[:, None] + 0.5) / 24) * np.ones(SHAPE))
    # A smooth load, since the periodic plate gives the twist of a wave of two cells one sign, which no mirror does.
    load = ndimage.gaussian_filter(LOAD, 2.0)
    whole = deflection(*(np.pad(grid, (0, 24), "symmetric") for grid in (load, te)), spacing=SPACING)
    np.testing.assert_allclose(deflection(load, te, spacing=SPACING, edges="mirror"), whole[:24, :24], atol=1e-3)


def test_a_broken_plate_under_a_line_load_has_its_closed_form():
    # A load at a distance a from the free end of a beam on an elastic foundation (Hetenyi 1946). A Poisson's ratio of
    # zero keeps the strip from curling across its width.
    plate, step, te = jf.Plate(poisson_ratio=0.0), 2e3, 20e3
    x = (np.arange(400) + 0.5) * step
    load = np.zeros((3, 400))
    load[:, 10] = 1000
    beta = (3270 * 9.81 / (4 * 1e11 * te**3 / 12)) ** 0.25
    a, b, d = beta * x[10], beta * x, beta * abs(x - x[10])
    end = np.exp(-a - b) * (2 * np.cos(a) * np.cos(b) + (np.cos(a) - np.sin(a)) * (np.cos(b) - np.sin(b)))
    expected = -2670 * 1000 * step * beta / (2 * 3270) * (np.exp(-d) * (np.cos(d) + np.sin(d)) + end)
    found = deflection(load, te, spacing=step, plate=plate, edges="free")
    np.testing.assert_allclose(found[1], expected, atol=2e-3 * abs(expected).max())


def test_a_free_plate_tilts_without_bending_and_has_a_gradient():
    tilted = np.add.outer(10.0 * np.arange(24), 30.0 * np.arange(24))
    te = 40e3 + 20 * abs(BURIED)
    np.testing.assert_allclose(deflection(tilted, te, spacing=SPACING, edges="free"), -2670 / 3270 * tilted, atol=1e-3)

    def sag(step):
        return (deflection(LOAD, te + step * DIRECTION, spacing=SPACING, edges="free") ** 2).mean()

    assert jax.grad(sag)(0.0) == pytest.approx(float(sag(0.01) - sag(-0.01)) / 0.02, rel=1e-4)
