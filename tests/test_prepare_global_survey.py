"""The Bouguer correction and the Moho inversion, against pyshtools and closed forms."""

import numpy as np
import pytest

from jaxflex._errors import InputError, InputWarning
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.io.coefficients import Coefficients
from jaxflex.physics.bodies import MARS
from jaxflex.physics.plate import Plate
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.windows.harmonics import present

sh = pytest.importorskip("pyshtools")
G = 6.6743e-11


def field(lmax, size, seed=0, mean=0.0):
    values = np.random.default_rng(seed).normal(size=(2, lmax + 1, lmax + 1)) * present(lmax)
    values *= size / (1 + np.arange(lmax + 1.0)[:, None]) ** 1.5
    values[0, 0, 0] = mean
    return values


def pull(shape, density, lmax):
    """Radial gravity in mGal at the radius of Mars, by pyshtools."""
    grid = sh.SHCoeffs.from_array(shape).expand(grid="DH2", lmax=3 * shape.shape[1], extend=False).data
    potential, mean = sh.gravmag.CilmPlusDH(grid, 10, MARS.gm / G, density, lmax=lmax)
    return radial(potential, MARS.gm, mean)


def radial(potential, gm, radius):
    model = sh.SHGravCoeffs.from_array(potential, gm, radius, set_degree0=False).change_ref(r0=MARS.radius)
    values = model.coeffs * (np.arange(model.lmax + 1)[:, None] + 1) * gm / MARS.radius**2 * 1e5
    values[0, 0, 0] = 0
    return values


SHAPE, POTENTIAL = field(8, 2e3, 1, MARS.radius), field(8, 1e-4, 2, 1.0)
POTENTIAL[:, 1] = 0


@pytest.fixture(scope="module")
def mars(data):
    return GlobalSurvey(data / "mars/MarsTopo110.shape", data / "mars/gmm3_120_sha.tab", body="mars")


def test_bouguer_correction_of_mars_agrees_with_pyshtools(mars, data):
    shape = sh.SHCoeffs.from_file(str(data / "mars/MarsTopo110.shape")).coeffs
    model = sh.SHGravCoeffs.from_file(str(data / "mars/gmm3_120_sha.tab"), lmax=100, header_units="km")
    correction = pull(shape, 2900.0, 100)
    error = radial(model.coeffs, model.gm, model.r0) - mars.bouguer() - correction
    worst = (np.linalg.norm(error, axis=(0, 2))[1:] / np.linalg.norm(correction, axis=(0, 2))[1:]).max()
    assert worst < 1e-6


def test_the_crust_of_mars_is_thinnest_under_isidis_and_explains_the_gravity(mars, data):
    relief, mean = mars.moho(70, minimum_thickness=3e3)
    shape = sh.SHCoeffs.from_file(str(data / "mars/MarsTopo110.shape"), lmax=100).coeffs
    moho = relief.copy()
    moho[0, 0, 0] = radius = shape[0, 0, 0] - mean

    # The filter divides the Moho's first-order pull, so undoing it there must give back the anomaly.
    weights = np.array([sh.gravmag.DownContFilterMA(degree, 70, MARS.radius, radius) for degree in range(101)])
    degree = np.arange(101.0)
    first_order = 4e5 * np.pi * G * 600 * (degree + 1) / (2 * degree + 1) * (radius / MARS.radius) ** (degree + 2)
    removed = (first_order * (1 / weights - 1))[:, None] * relief
    error = np.linalg.norm(pull(moho, 600.0, 100) + removed - mars.bouguer()) / np.linalg.norm(mars.bouguer())
    assert error < 1e-5

    expected = sh.SHCoeffs.from_array(shape - moho).expand(lmax=719).to_xarray()
    thinnest = expected.isel(expected.argmin(...))
    assert thinnest == pytest.approx(3e3, abs=10)
    assert abs(thinnest.lon - 87) < 8 and abs(thinnest.lat - 13) < 8, "Isidis"
    crust = mars.crustal_thickness(minimum_thickness=3e3, step=2)
    np.testing.assert_allclose(crust, expected.sel(lat=crust.lat, lon=crust.lon), rtol=1e-9)


def test_gentle_relief_pulls_as_the_shell_model_says():
    relief = field(8, 1e-3)
    planet = GlobalSurvey(0 * relief, relief, body=MARS, gravity_kind="moho-relief")
    model = shell_model(MARS, 8, ShellOptions(gravity_kind="bouguer"))
    gain = 600 * np.asarray(model.observer.attraction((np.arange(9) + 0.5) / MARS.radius, 50e3))
    np.testing.assert_allclose(planet.bouguer(), gain[:, None] * relief, rtol=1e-6, atol=1e-13)


def test_inversion_recovers_a_synthetic_moho():
    shape, moho = field(30, 2e3, 1, MARS.radius), field(30, 9e3, 2, MARS.radius - 50e3)
    planet = GlobalSurvey(shape, pull(shape, 2900.0, 30) + pull(moho, 600.0, 30), body=MARS, gravity_kind="free-air")
    crust = sh.SHCoeffs.from_array(shape - moho)
    relief, mean = planet.moho(None)
    moho[0, 0, 0] = 0
    assert mean == 50e3 and np.linalg.norm(relief - moho) < 0.01
    assert planet.crustal_thickness(None).sel(lat=20.5, lon=200.5) == pytest.approx(crust.expand(lat=20.5, lon=200.5))
    other = GlobalSurvey(shape, planet.bouguer(), body=MARS, gravity_kind="bouguer", plate=Plate(2900, 3500, 80e3))
    assert other.moho(None, crust.expand(lmax=500).data.min())[1] == pytest.approx(50e3, abs=10)
    assert np.vdot(planet.moho(20)[0][:, 20], moho[:, 20]) / (moho[:, 20] ** 2).sum() == pytest.approx(0.5, abs=0.02)


def test_gravity_at_a_height_is_continued_down():
    def at(radius):
        model = sh.SHGravCoeffs.from_array(POTENTIAL, MARS.gm, MARS.radius).change_ref(r0=radius)
        return model.coeffs * (np.arange(9)[:, None] + 1) * MARS.gm / radius**2 * 1e5

    aloft = Coefficients(at(MARS.radius + 200e3), unit="mGal", height=200e3)
    planet = GlobalSurvey(SHAPE, aloft, body=MARS, gravity_kind="bouguer")
    np.testing.assert_allclose(planet.bouguer(), radial(POTENTIAL, MARS.gm, MARS.radius), rtol=1e-12)


def test_heights_above_the_geoid_are_noticed():
    flattened = POTENTIAL.copy()
    flattened[0, 2, 0] = -9e-4
    with pytest.warns(InputWarning, match="flattening"):
        GlobalSurvey(field(8, 100.0), flattened, body=MARS)


def test_an_impossible_crust_is_reported():
    with pytest.raises(InputError, match="does not converge"):
        GlobalSurvey(SHAPE, field(8, 1e5), body=MARS, gravity_kind="bouguer").moho()
    with pytest.warns(InputWarning, match="above the surface"):
        GlobalSurvey(SHAPE, field(8, 5e4), body=MARS, gravity_kind="moho-relief").crustal_thickness(step=10)


def test_every_kind_of_source_gives_the_same_planet(monkeypatch):
    before = SHAPE.copy()
    expected = GlobalSurvey(SHAPE, POTENTIAL, body="mars").bouguer()
    shape, model = sh.SHCoeffs.from_array(SHAPE), sh.SHGravCoeffs.from_array(POTENTIAL, MARS.gm, MARS.radius)
    monkeypatch.setattr(sh.datasets.Mars, "GMM3", lambda: model)
    for sources in (
        (shape.convert(normalization="ortho", csphase=-1), model.change_ref(r0=3396e3).convert("schmidt")),
        (shape.expand(), "Mars.GMM3"),
        (shape.expand().to_xarray(), Coefficients(POTENTIAL, MARS.gm, MARS.radius)),
    ):
        np.testing.assert_allclose(GlobalSurvey(*sources, body="mars").bouguer(), expected, atol=1e-7)
    np.testing.assert_allclose(
        GlobalSurvey(SHAPE / 1e3, model, body=MARS, topography_unit="km").bouguer(), expected, atol=1e-7
    )
    np.testing.assert_array_equal(SHAPE, before)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": POTENTIAL, "gravity": SHAPE}, "swapped"),
        ({"shape": Coefficients(POTENTIAL, MARS.gm, MARS.radius)}, "swapped"),
        ({"gravity": SHAPE, "gravity_kind": "bouguer"}, "swapped"),
        ({"body": "venus"}, "radius of Venus"),
        ({"gravity": Coefficients(POTENTIAL, 1.1 * MARS.gm, MARS.radius)}, "GM"),
        ({"shape": SHAPE / 1e3}, "topography_unit"),
        ({"shape": SHAPE.swapaxes(1, 2)}, "orders above"),
        ({"shape": "missing.tab"}, "no such file"),
        ({"gravity": "Mars.Missing"}, "neither a file nor a model"),
        ({"lmax": 9}, "reaches degree 8"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        GlobalSurvey(**{"shape": SHAPE, "gravity": POTENTIAL, "body": "mars"} | change)
