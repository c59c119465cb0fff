"""The field method: its likelihood against brute force, and its map of a plate that it did not simulate."""

import functools
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, special, stats

import jaxflex as jf
from jaxflex.inference.tile_evidence import Evidence
from jaxflex.methods.field.pooling import MEAN_STD, SLOPE_STD, WIDENING, FieldPrior, Tiles
from jaxflex.methods.field.problem import TOLERANCE, tile_likelihood
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.models.priors import Prior
from jaxflex.models.smoothness import Quadratic, Smoothness, candidates
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.tiling import nodes_of, tiling_of
from jaxflex.run.real_loads import CRUST, MANTLE, MOHO, SLAB, filtered, middle, wavenumbers
from jaxflex.windows.cosines import Modes, midpoints
from jaxflex.windows.tile import Tile

SPACING = 40e3
K = wavenumbers(72, SPACING)
SETTINGS = {"gravity_kind": "bouguer", "spacing": SPACING, "method": "field", "tile": 1280e3}


def world(te, roughness=1.0):
    """The surface load, topography and gravity on 48 x 48 cells."""
    gain = np.where(K > 0, (K**2 + (2 * np.pi / 3000e3) ** 2) ** -0.75, 0)
    loads = filtered(np.random.default_rng(0).standard_normal((2, 72, 72)), gain)
    surface, buried = 500 * loads / loads.std() * roughness
    deflection = np.asarray(jf.physics.deflection(surface + buried, te, spacing=SPACING, edges="mirror"))
    gravity = filtered((MANTLE - CRUST) * deflection + CRUST * buried, SLAB * np.exp(-K * MOHO))
    return middle(np.array([surface, surface + deflection, gravity]), 48)


EASTWARD = np.tanh((np.arange(72) - 35.5) / 6) * np.ones((72, 1))


@functools.cache
def weak_west_and_strong_east():
    te = 30e3 * 2**EASTWARD
    surface, topography, gravity = world(te)
    gravity[:10, :10] = np.nan
    return middle(te, 48), surface, topography, gravity


@pytest.fixture(scope="module")
def map_of_it(tmp_path_factory):
    """Later calls find the tiles in a checkpoint."""
    folder = tmp_path_factory.mktemp("field") / "tiles"
    return functools.partial(jf.map, *weak_west_and_strong_east()[2:], **SETTINGS, checkpoint=folder)


def error_of(found):
    return np.sqrt(np.mean(np.log(found.te.values / weak_west_and_strong_east()[0]) ** 2))


def test_a_weak_west_and_a_strong_east_come_back_around_a_gap(map_of_it):
    te, surface, *_ = weak_west_and_strong_east()
    found = map_of_it()
    # The best uniform plate would be off by 0.6.
    assert error_of(found) < 0.3
    assert np.mean((found.te_low.fillna(0) < te) & (te < found.te_high.fillna(np.inf))) > 0.85
    assert found.prior_share[2, 2] > 2 * found.prior_share[24, 24]
    assert np.corrcoef(np.diff(found.surface_load[12:]).ravel(), np.diff(surface[12:]).ravel())[0, 1] > 0.5


def test_draws_fill_the_intervals_and_neighbours_err_alike(map_of_it):
    found = map_of_it(draws=2000)
    for outside in (found.te_draws < found.te_low, found.te_draws > found.te_high):
        assert float(outside.mean()) == pytest.approx(0.025, abs=0.01)
    correlation = np.corrcoef(np.log(found.te_draws.values[:, 24]).T)
    assert correlation.diagonal(1).min() > 0.9
    assert correlation[4, -5] < 0.5


def test_a_true_covariate_helps_and_has_its_slope_and_noise_does_no_harm(map_of_it, tmp_path):
    te = weak_west_and_strong_east()[0]
    plain = map_of_it()
    # A file of depths keeps its own sign and unit.
    depths = plain.te.copy(data=50 * np.log(te)).rename("depth").assign_attrs(units="km", positive="down")
    depths.to_netcdf(tmp_path / "depth.nc")
    guided = map_of_it(covariates={"depth": tmp_path / "depth.nc"})
    assert error_of(guided) < 0.6 * error_of(plain)
    slope, error = float(guided.slope_depth[0, 0]), float(guided.slope_depth_stderr[0, 0])
    assert abs(slope - 1 / 50) < 2.5 * error < 0.5 / 50
    noise = filtered(np.random.default_rng(0).standard_normal((72, 72)), np.exp(-((K * 200e3) ** 2)))
    assert error_of(map_of_it(covariates={"noise": middle(noise, 48)})) < 1.08 * error_of(plain)


def test_transposing_and_mirroring_the_grids_does_not_move_the_field():
    fields = np.array(weak_west_and_strong_east()[2:])[:, :32, 4:36]
    first = jf.map(*fields, **SETTINGS)
    second = jf.map(*fields[:, ::-1].swapaxes(1, 2), **SETTINGS)
    np.testing.assert_allclose(second.te.values.T[::-1], first.te, rtol=0.01)


def test_an_end_that_the_user_bounded_is_that_bound():
    found = jf.map(*world(60e3)[1:, :32, :32], **SETTINGS, bounds={"te": (5e3, 50e3)})
    assert (found.te_high == 50e3).all() and (found.te <= 50e3).all()


@pytest.mark.slow
def test_rough_ground_does_not_pass_for_a_change_in_te():
    found = jf.map(*world(30e3, roughness=3**EASTWARD)[1:], **SETTINGS)
    assert float(found.te.max() / found.te.min()) < 1.3
    assert np.all((found.te_low < 30e3) & (found.te_high > 30e3))


@pytest.mark.slow
def test_a_plate_too_weak_for_the_band_is_only_bounded():
    found = jf.map(*world(2e3)[1:], **SETTINGS)
    assert found.te_low.isnull().all()
    assert (found.te_high < 20e3).all()


@pytest.mark.slow
def test_white_noise_is_unresolved():
    noise = np.random.default_rng(0).normal(size=(2, 32, 32)) * [[[100]], [[10]]]
    with pytest.warns(jf.InputWarning, match="no flexure"):
        assert (jf.map(*noise, **SETTINGS).status != jf.Status.CONVERGED).all()


@pytest.mark.slow
def test_the_estimator_gives_the_map_of_one_tile():
    fields = world(20e3 * 1.5**EASTWARD)[1:, 12:36, 12:36]
    estimator = jf.FieldEstimator((24, 24), SPACING, "bouguer", min_wavelength=180e3, tolerance=TOLERANCE)
    found = jax.tree.map(lambda leaf: leaf[0], jax.vmap(estimator)(*fields[:, None]))
    te_map = jf.map(*fields, gravity_kind="bouguer", spacing=SPACING, method="field")
    # The map's score has random vectors in it, so they may differ by a small part of the interval.
    width = np.log(found.te_high / found.te_low)
    for name in ("te", "te_low", "te_high"):
        assert np.all(abs(np.log(te_map[name].values / getattr(found, name))) < 0.1 * width), name


@pytest.mark.slow
def test_the_estimator_has_true_derivatives_in_the_data_and_the_plate():
    _, topography, gravity = world(20e3 * 1.5**EASTWARD)[:, 14:34, 14:34]

    @jax.jit
    @functools.partial(jax.value_and_grad, argnums=(0, 1))
    def summary(moho_depth, gravity):
        plate = jf.Plate(moho_depth=moho_depth)
        estimator = jf.FieldEstimator((20, 20), SPACING, "bouguer", plate, load_model="matern", tolerance=1e-4)
        return jnp.log(estimator(topography, gravity).te[:, :10]).mean()

    def difference(depth, direction):
        above, below = summary(35e3 + depth, gravity + direction)[0], summary(35e3 - depth, gravity - direction)[0]
        return float(above - below) / 2

    value, (by_depth, by_cell) = summary(35e3, gravity)
    assert np.exp(value) == pytest.approx(16e3, rel=0.4)
    assert 50 * float(by_depth) == pytest.approx(difference(50.0, 0.0), rel=0.01)
    # Along the gradient, by enough to move log Te ten times as far as the search's tolerance could.
    direction = 1e-3 * by_cell / np.sum(by_cell**2)
    assert difference(0.0, direction) == pytest.approx(1e-3, rel=0.01)


class Intrusions(jf.physics.BuriedLoad):
    def depth(self, parameters, plate):
        return 5e3

    def power_ratio(self, k, parameters):
        return parameters["intrusion_ratio"]

    def parameters(self, plate):
        return {"intrusion_ratio": jf.physics.Parameter(0.1, 1e-4, 1e2)}


class Stretched(jf.physics.Response):
    def __call__(self, k, parameters, plate):
        return jf.physics.ThinPlate()(k, parameters, plate) + 1e14 * k**2


TRUTH = {"te": 18e3, "load_power_ratio": 1.0, "load_variance": 1.0, "load_smoothness": 1.0, "load_range": 100e3}
TRUTH |= {"intrusion_ratio": 0.5}
SMALL = {"shape": (20, 20), "spacing": SPACING, "gravity_kind": "bouguer"}
SMALL |= {"extra_loads": [Intrusions()], "response": Stretched()}


@functools.cache
def small_tiles():
    """The likelihoods of windows cut from a stationary field, under physics from outside the package."""
    keys = jax.random.split(jax.random.key(0), 100)
    draws = np.array(jax.lax.map(lambda key: jnp.stack(jf.simulate(key, TRUTH, **SMALL)[:2]), keys))
    fix = {name: TRUTH[name] for name in ("load_variance", "load_smoothness", "load_range")}
    problem = problem_of(jf.Estimator(**SMALL, fix=fix | {"load_correlation": 0.0, "load_ratio_slope": 0.0}))
    tile = Tile(problem.domain.geometry, 180e3)
    likelihoods = [
        tile_likelihood(*posed, tile, probes=None) for posed in (problem.with_data(*each, xp=np) for each in draws)
    ]
    point = np.zeros(len(likelihoods[0].parameters.start))
    point[:3] = np.log([TRUTH[name] for name in problem.selection.free])
    return likelihoods, point


def test_the_score_and_the_information_are_those_of_windows_cut_from_a_stationary_field():
    likelihoods, point = small_tiles()
    _, scores, curvatures = map(np.array, zip(*(each.misfit_scoring(point) for each in likelihoods), strict=True))
    # The uniform parameters, and the longest mode of each field.
    chosen = [likelihoods[0].parameters.owners.index(name) for name in dict.fromkeys(likelihoods[0].parameters.owners)]
    deviates = scores[:, chosen] / np.sqrt(curvatures.mean(axis=0).diagonal()[chosen])
    assert abs(deviates.mean(axis=0)).max() < 0.4
    np.testing.assert_allclose(deviates.std(axis=0), 1, atol=3 / np.sqrt(200))


def test_the_gradient_of_a_variable_tile_agrees_with_finite_differences():
    (likelihood, *_), point = small_tiles()
    rng = np.random.default_rng(0)
    point = point + rng.normal(0, 0.05, point.size)
    gradient = likelihood.misfit_scoring(point).gradient
    for name in dict.fromkeys(likelihood.parameters.owners):
        change = 1e-5 * rng.normal(size=point.size) * likelihood.parameters.indicator([name])
        above, below = (likelihood.misfit_scoring(point + sign * change).value for sign in (1, -1))
        assert gradient @ change == pytest.approx((above - below) / 2, rel=1e-5), name


def test_one_tile_is_fitted_from_far_off_under_a_load_from_outside_the_package():
    grid = SMALL | {"shape": (28, 28)}
    truth = TRUTH | {"te": 55e3, "load_variance": 1e6}
    fields = jf.simulate(jax.random.key(1), truth, **grid)
    del grid["shape"]
    found = jf.map(*fields[:2], method="field", **grid)
    assert (found.status == jf.Status.CONVERGED).all()
    assert np.all((found.te_low < 55e3) & (found.te_high > 55e3))
    low, high = jf.fit(*fields[:2], min_wavelength=180e3, **grid).interval("te")
    assert np.all(found.te_high / found.te_low < 1.01 * high / low)


MODES = Modes((2500e3, 2500e3), 600e3)
BOUNDS = np.log(1e3), np.log(300e3)


def normal_tiles(seen, information, smoothness, design=None, on_te=Prior()):  # noqa: B008
    """Tiles whose likelihoods are normal about the modes `seen`, once the curve of each one's mean is widened."""
    information = np.broadcast_to(information, (len(seen), len(MODES), len(MODES)))
    information = information + (WIDENING - 1) * information[:, :, :1] * information[:, :1] / information[:, :1, :1]
    normal = Quadratic(information, np.einsum("tij,tj->ti", information, seen))
    design = np.tile(np.eye(len(MODES), 1), (len(seen), 1, 1)) if design is None else design
    evidence = Evidence(normal, np.full((len(seen), 2, 11), np.nan))
    return Tiles(evidence, design, FieldPrior(MODES, smoothness, BOUNDS, on_te))


def only(variation, length):
    return Smoothness(np.array([variation]), np.array([length]))


def test_normal_tiles_have_the_posterior_of_one_dense_system():
    rng = np.random.default_rng(0)
    count, size = 3, len(MODES)
    roots = rng.normal(size=(count, size, size))
    information = roots @ roots.swapaxes(1, 2)
    design = np.concatenate([np.tile(np.eye(size, 1), (count, 1, 1)), rng.normal(0, 0.1, (count, size, 1))], axis=2)
    seen = rng.normal(0, 0.1, (count, size)) + 10 * np.eye(size)[0]
    smoothnesses = Smoothness(np.array([0.3, 0.5]), np.array([400e3, 600e3]))
    tiles = normal_tiles(seen, information, smoothnesses, design)
    pool = tiles.pool()

    columns = design.reshape(-1, 2)
    start = columns[:, 0] * np.mean(BOUNDS)
    noise = linalg.block_diag(*np.linalg.inv(information))
    evidences, means, slopes = [], [], []
    for deviations in smoothnesses.deviations(MODES):
        prior = np.diag(np.tile(deviations**2, count)) + columns * [MEAN_STD**2, SLOPE_STD**2] @ columns.T
        weights = np.linalg.solve(prior + noise, seen.ravel() - start)
        evidences.append(stats.multivariate_normal(start, prior + noise).logpdf(seen.ravel()))
        means.append(start + prior @ weights)
        slopes.append(SLOPE_STD**2 * columns[:, 1] @ weights)
    probabilities = special.softmax(evidences)
    np.testing.assert_allclose(pool.probabilities, probabilities, atol=0.01)
    assert pool.slopes()[0] == pytest.approx(probabilities @ slopes, abs=0.005)
    np.testing.assert_allclose(tiles.posterior(pool, 1).modes, (probabilities @ means)[size : 2 * size], atol=0.005)


def test_a_likelihood_that_levels_off_gives_its_own_quantiles_and_an_open_end():
    """It is level above 100 km, and normal below."""
    knee = np.log(100e3)
    means = knee + np.linspace(-2, 0.5, 11)
    tiles = normal_tiles(knee * np.eye(len(MODES))[:1], np.eye(len(MODES)), only(0.01, 1e5))
    curve = np.array([[means, WIDENING * np.minimum(means - knee, 0) / 0.3**2]])
    tiles = tiles._replace(evidence=tiles.evidence._replace(curve=curve))
    found = tiles.posterior(tiles.pool(), 0).at(np.eye(len(MODES), 1))

    grid = np.linspace(*BOUNDS, 10_000)
    below = np.cumsum(
        stats.norm.pdf(np.minimum(grid - knee, 0), 0, 0.3) * stats.norm.pdf(grid, np.mean(BOUNDS), MEAN_STD)
    )
    low, median = np.interp([0.025, 0.5], below / below[-1], grid)
    assert found.log_te[0] == pytest.approx(median, abs=0.005)
    assert found.below[0] == pytest.approx(median - low, abs=0.005)
    assert found.open_ends(BOUNDS)[:, 0].tolist() == [False, True]


def test_a_prior_on_te_counts_once_however_many_tiles_there_are():
    seen = np.tile(10 * np.eye(len(MODES))[0], (25, 1))
    tiles = normal_tiles(seen, np.eye(len(MODES)), only(0.01, 1e5), on_te=Prior(12.0, 0.2))
    assert tiles.posterior(tiles.pool(), 0).modes[0] == pytest.approx(11, abs=0.01)


def test_products_of_modes_are_sums_over_the_grid():
    modes = Modes((3e5, 5e5), 1e5)
    y, x = midpoints(9, 3e5), midpoints(14, 5e5)
    weight = np.random.default_rng(0).random((9, 14))
    values = modes.at(np.repeat(y, 14), np.tile(x, 9))
    np.testing.assert_allclose(modes.on(y, x).products(weight), values * weight.ravel() @ values.T / 126, atol=1e-12)


@pytest.mark.parametrize("variation", [0.01, 0.52])
def test_the_evidence_finds_the_smoothness_of_noisy_fields(variation):
    rng = np.random.default_rng(0)
    true = rng.normal(size=(20, len(MODES))) * Smoothness(variation, 396e3).deviations(MODES)
    true[:, 0] += 10
    every = candidates(180e3)
    pool = normal_tiles(true + rng.normal(size=true.shape) / 30, 900 * np.eye(len(MODES)), every).pool()
    assert pool.probabilities[every.variation == variation].sum() > 0.5


@pytest.mark.parametrize("longitudes", [np.arange(160, 220.0), np.arange(0, 360.0)], ids=["region", "globe"])
def test_tiles_place_geographic_nodes_where_their_windows_do(longitudes):
    latitudes = np.arange(20, 65.0)
    nodes = {
        "lat": ("lat", latitudes, {"units": "degrees_north"}),
        "lon": ("lon", longitudes, {"units": "degrees_east"}),
    }
    heights = xr.DataArray(np.outer(100 * latitudes, 2 + np.sin(np.radians(longitudes))), nodes, ("lat", "lon"))
    survey = Survey(heights, heights**2 / 1e4, SurveyOptions(gravity_kind="moho-relief"))
    tiling = tiling_of(survey, nodes_of(Area(survey, None, None, (175, -160, 30, 55), False)), (2000e3, 2000e3), 0.4)
    assert tiling.counts(np.arange(len(tiling.centres))).all()
    reach = tiling.reach(tiling.centres[-1])
    pair = survey.cut(tiling.centres[-1], tiling.size)
    window = xr.DataArray(pair.topography, {"y": pair.y, "x": pair.x})
    there = window.interp(y=xr.DataArray(reach.offsets[0]), x=xr.DataArray(reach.offsets[1]))
    assert np.nanmax(abs(there / tiling.nodes.heights.ravel()[reach.nodes] - 1)) < 2e-3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tile": 400e3}, "4 to 16 times"),
        ({"min_wavelength": 50e3}, "two cells"),
        ({"variation": 0}, "must be positive"),
        ({"fix": {"te": 30e3}}, "cannot be fixed"),
        ({"covariates": {"flat": np.ones((48, 48))}}, "flat does not vary"),
        ({"covariates": {"small": np.eye(4)}}, "its shape must be"),
        ({"covariates": [np.eye(48)]}, "each grid a name"),
        ({"priors": {"te": (5e3, np.full((48, 48), 50e3))}}, "covariates="),
        ({"taper": "cosine"}, "takes no taper"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.map(*np.random.default_rng(0).normal(size=(2, 48, 48)), **SETTINGS | options)


def test_a_checkpoint_of_the_first_field_resumes(tmp_path):
    """Its one tile was fitted by the release that it is from, which mapped a median of 23.3 km."""
    folder = shutil.copytree(Path(__file__).parent / "stored/checkpoint-field-1", tmp_path / "tiles")
    fields = np.round(world(25e3)[1:, :24, :24], 2)
    found = jf.map(*fields, gravity_kind="bouguer", spacing=SPACING, method="field", checkpoint=folder, draws=3)
    assert float(found.te.median()) == pytest.approx(23.3e3, rel=0.01)
    assert found.te_draws.notnull().all()
