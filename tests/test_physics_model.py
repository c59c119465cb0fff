"""The physics against the closed forms of Simons & Olhede (2013), written out independently."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

from jaxflex import InputError, Plate, physics

TOP, MOHO, DEPTH, YOUNG, POISSON, GRAVITY = 2750.0, 530.0, 31e3, 1.4e11, 0.27, 9.79
PLATE = Plate(TOP, TOP + MOHO, DEPTH, YOUNG, POISSON, GRAVITY)
SHEET = 2 * np.pi * 6.6743e-11 / 1e-5
K = 2 * np.pi / np.geomspace(30e3, 3000e3, 25)
PARAMETERS = {
    "te": 25e3,
    "load_power_ratio": 0.4,
    "load_correlation": -0.75,
    "load_variance": 2.5e5,
    "load_smoothness": 1.7,
    "load_range": 4e4,
}
LOADINGS = [(0.4, -0.75), (1.0, 0.0), (6.0, 0.5), (0.0, 0.0)]


def flexural_rigidity(te):
    return YOUNG * te**3 / (12 * (1 - POISSON**2))


def filters(k, te, top=TOP):
    """Xi and phi, eqs 23 and 25."""
    bending = flexural_rigidity(te) * k**4 / GRAVITY
    return 1 + bending / MOHO, 1 + bending / top


def matern(k, variance, nu, rho):
    """Eq. 72."""
    scale = variance * nu ** (nu + 1) * 4**nu / (np.pi * (np.pi * rho) ** (2 * nu))
    return scale * (4 * nu / (np.pi * rho) ** 2 + k**2) ** (-nu - 1)


def relief_spectrum(k, parameters, top=TOP):
    """The spectral matrix of surface and Moho relief, eqs 56 to 58."""
    xi, phi = filters(k, parameters["te"], top)
    f2, r, d = parameters["load_power_ratio"], parameters["load_correlation"], top / MOHO
    cross = -d * xi - f2 * d**3 * phi
    plain = np.array([[xi**2 + f2 * d**2, cross], [cross, d**2 + f2 * d**4 * phi**2]])
    extra = np.array([[-2 * d * xi, d**2 * (phi * xi + 1)], [d**2 * (phi * xi + 1), -2 * d**3 * phi]])
    load = matern(k, parameters["load_variance"], parameters["load_smoothness"], parameters["load_range"])
    return load * (plain + r * np.sqrt(f2) * extra) * (MOHO / (top + MOHO * xi)) ** 2


def observed_spectrum(k, parameters, kind, height=0.0, top=TOP, sea=0.0):
    """The same for topography and a second field that is linear in the two reliefs, eqs 26 to 33."""
    zero, one = np.zeros_like(k), np.ones_like(k)
    surface, moho = SHEET * top * np.exp(-k * (sea + height)), SHEET * MOHO * np.exp(-k * (DEPTH + height))
    second = {"moho-relief": [zero, one], "bouguer": [zero, moho], "free-air": [surface, moho]}[kind]
    mixing = np.array([[one, zero], second])
    return np.einsum("iak,abk,jbk->ijk", mixing, relief_spectrum(k, parameters, top), mixing)


@pytest.mark.parametrize("kind", ["moho-relief", "bouguer", "free-air"])
@pytest.mark.parametrize("height", [0.0, 10e3])
@pytest.mark.parametrize(("ratio", "correlation"), LOADINGS)
def test_spectral_matrix(kind, height, ratio, correlation):
    parameters = PARAMETERS | {"load_power_ratio": ratio, "load_correlation": correlation}
    matrix = physics.spectral_matrix(K, parameters, gravity_kind=kind, plate=PLATE, observation_height=height)
    assert_allclose(matrix, observed_spectrum(K, parameters, kind, height), rtol=1e-9)


@pytest.mark.parametrize("kind", ["bouguer", "free-air"])
def test_water_lowers_the_surface_and_its_contrast(kind):
    plate = Plate(TOP, TOP + MOHO, DEPTH, YOUNG, POISSON, GRAVITY, water_density=1030, water_depth=4e3)
    matrix = physics.spectral_matrix(K, PARAMETERS, gravity_kind=kind, plate=plate)
    assert_allclose(matrix, observed_spectrum(K, PARAMETERS, kind, top=TOP - 1030, sea=4e3), rtol=1e-9)


def test_load_ratio_slopes_about_300_km():
    local = PARAMETERS | {"load_power_ratio": 0.4 * (K * 300e3 / (2 * np.pi)) ** 1.5}
    matrix = physics.spectral_matrix(K, PARAMETERS | {"load_ratio_slope": 1.5}, gravity_kind="bouguer", plate=PLATE)
    assert_allclose(matrix, observed_spectrum(K, local, "bouguer"), rtol=1e-9)


def test_gradient_is_finite_at_zero_wavenumber():
    def total(parameters):
        return physics.spectral_matrix(0.0, parameters, gravity_kind="bouguer").sum()

    gradient = jax.jit(jax.grad(total))(PARAMETERS | {"load_ratio_slope": 1.5})
    assert np.isfinite(list(gradient.values())).all()


@pytest.mark.parametrize(("ratio", "correlation"), LOADINGS)
def test_bouguer_admittance_and_coherence(ratio, correlation):
    """Eqs 59 and 64."""
    xi, phi = filters(K, 25e3)
    q = np.sqrt(ratio) * TOP / MOHO
    cross = xi + q**2 * phi - correlation * q * (phi * xi + 1)
    surface = xi**2 + q**2 - 2 * correlation * q * xi
    moho = 1 + q**2 * phi**2 - 2 * correlation * q * phi
    parameters = {"te": 25e3, "load_power_ratio": ratio, "load_correlation": correlation}
    options = {"gravity_kind": "bouguer", "plate": PLATE, "observation_height": 5e3}
    admittance = -SHEET * TOP * np.exp(-K * (DEPTH + 5e3)) * cross / surface
    assert_allclose(physics.admittance(K, parameters, **options), admittance, rtol=1e-9)
    assert_allclose(physics.coherence(K, parameters, **options), cross**2 / (surface * moho), rtol=1e-9)


def test_free_air_admittance_of_a_surface_load():
    xi, _ = filters(K, 25e3)
    admittance = physics.admittance(K, {"te": 25e3, "load_power_ratio": 0.0}, gravity_kind="free-air", plate=PLATE)
    assert_allclose(admittance, SHEET * TOP * (1 - np.exp(-K * DEPTH) / xi), rtol=1e-9)


@pytest.mark.parametrize(("te", "ratio"), [(5e3, 0.01), (40e3, 1.0), (25e3, 0.4), (150e3, 30.0)])
def test_coherence_is_one_half_at_the_half_coherence_wavelength(te, ratio):
    def excess(wavelength):
        parameters = {"te": te, "load_power_ratio": ratio}
        return float(physics.coherence(2 * np.pi / wavelength, parameters, gravity_kind="bouguer", plate=PLATE)) - 0.5

    root = optimize.brentq(excess, 10e3, 10000e3)
    assert_allclose(physics.half_coherence_wavelength(te, ratio, PLATE), root, rtol=1e-9)


def test_equilibrium():
    """Eq. 36."""
    xi, phi = filters(K, 25e3)
    first, second = TOP + MOHO * xi, TOP * phi + MOHO
    expected = [[MOHO * xi / first, -MOHO / second], [-TOP / first, TOP * phi / second]]
    assert_allclose(physics.equilibrium(K, 25e3, PLATE), expected, rtol=1e-10)


def test_deconvolution_recovers_the_initial_loads():
    real, imaginary = np.random.default_rng(0).standard_normal((2, 2, K.size))
    initial = real + 1j * imaginary
    topography, moho = np.einsum("jik,ik->jk", physics.equilibrium(K, 25e3, PLATE), initial)
    assert_allclose(physics.deconvolve(K, topography, moho, 25e3, PLATE), initial, rtol=1e-9)


@pytest.mark.parametrize(("k", "te"), [(0.0, 25e3), (1e-5, 0.0)])
def test_a_plate_without_stiffness_hides_its_loads(k, te):
    assert np.isnan(physics.deconvolve(k, 1.0, -2.0, te)).all()


@pytest.mark.parametrize(("smoothness", "length"), [(0.5, 2e4), (2.0, 2e6), (8.0, 1e5)])
def test_matern_has_unit_variance(smoothness, length):
    density = jax.jit(lambda k: physics.Matern()(k, {"load_smoothness": smoothness, "load_range": length}))
    variance, _ = integrate.quad(lambda u: 2 * np.pi * u * float(density(u / length)) / length**2, 0, np.inf)
    assert_allclose(variance, 1, rtol=1e-7)
    assert_allclose(density(K), matern(K, 1, smoothness, length), rtol=1e-10)


def test_conversions():
    te, ratio = np.array([1e3, 25e3, 300e3]), np.array([0, 1 / 9, 1, 16])
    assert_allclose(physics.rigidity(te, PLATE), flexural_rigidity(te), rtol=1e-12)
    assert_allclose(physics.elastic_thickness(flexural_rigidity(te), PLATE), te, rtol=1e-12)
    assert_allclose(physics.load_fraction(ratio), [0, 0.25, 0.5, 0.8], rtol=1e-12)
    assert_allclose(physics.load_power_ratio(np.array([0, 0.25, 0.5, 0.8])), ratio, rtol=1e-12)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"crust_density": 2.67}, r"crust_density is in kg/m\^3"),
        ({"moho_depth": 35}, "moho_depth is in m"),
        ({"moho_depth": -35e3}, "moho_depth is in m"),
        ({"youngs_modulus": 100}, "youngs_modulus is in Pa"),
        ({"surface_gravity": 0}, "surface_gravity is in m/s"),
        ({"water_density": -1}, "water_density is in kg"),
        ({"water_depth": -4e3}, "water_depth is in m"),
        ({"mantle_density": 2670}, "mantle_density .* greater than crust_density"),
        ({"water_density": 3000}, "crust_density .* greater than water_density"),
        ({"water_depth": 40e3}, "moho_depth .* greater than water_depth"),
        ({"poisson_ratio": 0.6}, "poisson_ratio must lie between"),
        ({"poisson_ratio": -1}, "poisson_ratio must lie between"),
        ({"crust_density": np.nan}, "crust_density must be one finite number"),
        ({"moho_depth": "35km"}, "moho_depth must be one finite number"),
        ({"moho_depth": [30e3, 40e3]}, "moho_depth must be one finite number"),
    ],
)
def test_impossible_plates_are_refused(constants, message):
    with pytest.raises(InputError, match=message):
        Plate(**constants)


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        (PARAMETERS | {"te": -1.0}, {}, "te must be positive"),
        (PARAMETERS | {"load_correlation": 1.0}, {}, "strictly between -1 and 1"),
        (PARAMETERS | {"load_power_ratio": -1.0}, {}, "cannot be negative"),
        (PARAMETERS | {"Te": 1.0}, {}, "not 'Te'"),
        ({"te": 25e3}, {}, "need a value: load_power_ratio"),
        (PARAMETERS, {"gravity_kind": "isostatic"}, "gravity_kind must be one of"),
        (PARAMETERS, {"observation_height": -1.0}, "below the surface"),
    ],
)
def test_impossible_models_are_refused(parameters, options, message):
    with pytest.raises(InputError, match=message):
        physics.spectral_matrix(K, parameters, **{"gravity_kind": "bouguer", **options})


def test_plate_constants_can_be_differentiated():
    slope = jax.grad(lambda modulus: physics.rigidity(25e3, Plate(youngs_modulus=modulus, poisson_ratio=POISSON)))
    assert_allclose(slope(YOUNG), flexural_rigidity(25e3) / YOUNG, rtol=1e-12)
