"""The sphere's windows against pyshtools, its physics against closed forms, and its fits against the truth."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pyshtools as sh
import pytest
from scipy import special

import jaxflex as jf
from benchmarks import shells
from jaxflex.domains.sphere.cap import score_covariance
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.physics import shell
from jaxflex.physics.model import flexure_model
from jaxflex.windows.caps import Cap, concentrated_tapers, coupling
from jaxflex.windows.harmonics import present

MARS = jf.sphere.MARS
TRUTH = {"te": 60e3, "load_power_ratio": 1.0, "load_correlation": 0.5, "load_variance": 1e6}
TRUTH |= {"load_smoothness": 1.0, "load_range": 300e3, "load_ratio_slope": 0.0}


@pytest.fixture(scope="module")
def cap():
    return Cap(1.0, 40, 35.0, 3)


def theirs(cap):
    tapers, concentrations, orders = sh.spectralanalysis.SHReturnTapers(np.radians(35), cap.bandwidth)
    return tapers[:, :3], concentrations[:3], orders[:3]


def test_tapers_and_coupling_match_pyshtools(cap):
    tapers, concentrations, _ = theirs(cap)
    ours = concentrated_tapers(35.0, 3, 20)
    np.testing.assert_allclose([taper.concentration for taper in ours], concentrations, atol=1e-10)
    np.testing.assert_allclose(np.abs([taper.coefficients for taper in ours]), abs(tapers.T), atol=1e-8)
    assert sh.spectralanalysis.SHReturnTapers(np.radians(35), cap.bandwidth - 1)[1][2] < 0.99 < concentrations[2]
    matrix, members = coupling(ours, 40), 2 * np.arange(41) + 1
    expected = sh.spectralanalysis.SHMTCouplingMatrix(40, tapers**2, k=3)[: matrix.shape[1]]
    np.testing.assert_allclose(members[: matrix.shape[1], None] * matrix.T / members, expected, atol=1e-10)


@pytest.mark.parametrize("center", [(108.0, 50.0), (-170.0, -33.0), (10.0, 90.0)])
def test_localised_spectra_match_pyshtools(cap, center):
    fields = np.random.default_rng(0).normal(size=(2, 2, 41, 41)) * present(40)
    tapers, _, orders = theirs(cap)
    observed = jax.jit(lambda *arguments: cap.observe(*arguments))(fields, *center)
    for entry, (i, j) in zip(observed, ((0, 0), (0, 1), (1, 1)), strict=True):
        expected, _ = sh.spectralanalysis.SHMultiTaperCSE(
            fields[i], fields[j], tapers, orders, lon=center[0], lat=center[1]
        )
        degree = np.arange(expected.size)
        np.testing.assert_allclose(entry[degree] * (2 * degree + 1), expected, atol=1e-8)


def test_the_covariance_of_a_score_matches_simulation(cap):
    rng, degree = np.random.default_rng(1), np.arange(41)
    root = np.array([[1 / (1 + degree), 0 * degree], [0.5 / (1 + degree), 0.01 * np.sqrt(degree)]])
    variances = np.einsum("ikl,jkl->ijl", root, root).reshape(4, -1)[[0, 1, 3]]
    forms = np.array([[1.0], [-0.7], [0.4]]) * (degree / 30) ** 2 * (degree <= 40 - cap.bandwidth)
    fields = np.einsum("ikl,nkclm->niclm", root, rng.normal(size=(1500, 2, 2, 41, 41)) * present(40))
    observed = jax.lax.map(lambda each: cap.observe(each, 0.0, 90.0), fields, batch_size=50)
    scores = np.einsum("ner,er,e->n", observed, forms, [0.5, 1, 0.5])
    predicted = score_covariance(cap, jnp.array(variances), jnp.array(forms[None]))[0, 0]
    assert scores.std() == pytest.approx(np.sqrt(float(predicted)), rel=3 / np.sqrt(3000))


@pytest.mark.parametrize("kind", ["moho-relief", "bouguer", "free-air"])
def test_the_shell_tends_to_the_plate(kind):
    k, plate = 2 * np.pi / np.array([150e3, 400e3, 1500e3]), MARS.plate

    def gap(radius):
        body = jf.sphere.Body("large", radius, 1.0)
        model = shell_model(body, 3, ShellOptions(gravity_kind=kind, plate=plate, observation_height=1e4))
        return np.abs(np.array(model.shape(k, TRUTH) / flexure_model(plate, kind, 1e4).shape(k, TRUTH)) - 1).max()

    assert gap(3e6) > 0.05
    assert gap(1e11) < 1e-4


@pytest.mark.parametrize(("smoothness", "length"), [(0.5, 1000e3), (1.5, 100e3), (2.5, 600e3)])
def test_the_chordal_spectrum_is_that_of_its_covariance(smoothness, length):
    nodes, weights = np.polynomial.legendre.leggauss(600)
    angle = (nodes + 1) * np.pi / 2
    scaled = 4 * np.sqrt(smoothness) * MARS.radius / (np.pi * length) * np.sin(angle / 2)
    covariance = 2 ** (1 - smoothness) / special.gamma(smoothness) * scaled**smoothness * special.kv(smoothness, scaled)
    expected = special.legendre_p_all(60, np.cos(angle))[0] @ (covariance * np.sin(angle) * weights) * np.pi / 4
    k = (jnp.arange(61) + 0.5) / MARS.radius
    found = shell.ChordalMatern(MARS.radius, 60)(k, {"load_smoothness": smoothness, "load_range": length})
    np.testing.assert_allclose(found * np.pi / MARS.radius**2, expected, rtol=1e-4)


def test_the_legendre_spectrum_sums_to_the_variance_for_a_short_range():
    degree = jnp.arange(100_000)
    density = shell.LegendreMatern(MARS.radius)((degree + 0.5) / MARS.radius, TRUTH | {"load_range": 1e4})
    assert float(jnp.sum((2 * degree + 1) * density) * np.pi / MARS.radius**2) == pytest.approx(1, rel=0.005)


def test_a_dense_load_pulls_and_sinks_as_its_mass():
    k, dense = jnp.array([20.5 / MARS.radius]), TRUTH | {"load_density": 3200.0}
    free_air, bouguer = (shell_model(MARS, 40, ShellOptions(gravity_kind=kind)) for kind in ("free-air", "bouguer"))
    (height, _, pull, _), (plain_height, _, plain_pull, _) = (free_air.transfer(k, each) for each in (dense, TRUTH))
    np.testing.assert_allclose([1 - height, pull], np.array([1 - plain_height, plain_pull]) * 3200 / 2900)
    slab = 4 * np.pi * 6.6743e-6 * 2900 * 21 / 41
    np.testing.assert_allclose(bouguer.transfer(k, dense)[2], pull - slab * height)


@pytest.mark.parametrize("self_gravitation", [False, True])
def test_the_shell_bends_as_an_independent_forward_model_does(self_gravitation):
    options = ShellOptions(gravity_kind="bouguer", self_gravitation=self_gravitation)
    k = (shells.DEGREE[2:, 0] + 0.5) / MARS.radius
    found = np.reshape(shell_model(MARS, 90, options).transfer(k, TRUTH | {"load_depth": 20e3}), (2, 2, -1))
    for load, unit in enumerate(np.eye(2)):
        expected = np.array(shells.observe(*unit, 60e3, 20e3, self_gravitation))[:, 2:, 0]
        np.testing.assert_allclose(found[:, load], expected, rtol=2e-4)


def test_self_gravitation_at_the_surface_has_its_closed_form():
    # With the Moho at the surface too, the weight falls by 3 rho_mantle / ((2 l + 1) rho_mean) (Turcotte et al. 1981).
    plate = jf.Plate(2900, 3500, 100.0, surface_gravity=MARS.plate.surface_gravity)
    mean_density = 3 * MARS.gm / (4 * np.pi * 6.6743e-11 * MARS.radius**3)
    found = shell.SelfGravitation(MARS.radius)(jnp.array(10.5 / MARS.radius), 0.0, plate)
    assert 1 - float(found) == pytest.approx(3 * 3500 / (21 * mean_density), rel=1e-3)


def test_simulated_gravity_has_the_errors_that_were_given():
    errors = np.linspace(1, 3, 41)
    settings = {"body": MARS, "lmax": 40, "gravity_kind": "bouguer"}
    plain, noisy = (
        jf.sphere.simulate(jax.random.key(0), TRUTH, gravity_errors=each, **settings).gravity for each in (None, errors)
    )
    scaled = np.asarray((noisy - plain) / errors[:, None])[present(40) & (np.arange(41) >= 2)[:, None]]
    assert scaled.std() == pytest.approx(1, abs=3 / np.sqrt(2 * scaled.size))


@pytest.mark.slow
def test_te_and_the_sign_of_r_are_recovered_with_intervals_that_hold():
    settings = {"body": MARS, "lmax": 50, "gravity_kind": "moho-relief", "filter_degree": 40}
    fields = jax.vmap(lambda key: jf.sphere.simulate(key, TRUTH, **settings))(jax.random.split(jax.random.key(0), 96))
    known = {name: TRUTH[name] for name in ("load_ratio_slope", "load_smoothness", "load_range")}
    estimator = jf.sphere.Estimator(cap=40.0, tapers=3, fix=known, **settings)
    fits = jax.vmap(lambda h, w: estimator(h, w, center=(108.0, 50.0)))(fields.topography, fields.gravity)
    low, high = fits.interval("te")
    assert np.median(fits.te) == pytest.approx(60e3, rel=0.05)
    assert cases.within_binomial_error((low < 60e3) & (high > 60e3), 0.95)
    assert np.all(fits.estimate["load_correlation"] > 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cap": 2.0}, "wider cap"),
        ({"max_degree": 99}, "bandwidth"),
        ({"body": "vulcan"}, "mars"),
        ({"lmax": 999}, "up to"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.sphere.Estimator(**{"body": MARS, "lmax": 50, "cap": 40.0, "gravity_kind": "bouguer"} | changes)
