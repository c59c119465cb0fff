"""The field method: its likelihood against brute force, and its map of a plate that it did not simulate."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxflex as jf
from benchmarks.real_loads import CRUST, MANTLE, MOHO, SLAB, filtered, middle, wavenumbers
from jaxflex.methods.field.cosines import Modes, midpoints
from jaxflex.methods.field.likelihood import TileLikelihood
from jaxflex.methods.field.posterior import likeliest_prior
from jaxflex.methods.field.smoothness import Quadratic, Smoothness, candidates
from jaxflex.methods.field.tile import Observed, Tile
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.tiling import tiling_of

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


@pytest.mark.slow
def test_a_weak_west_and_a_strong_east_come_back_around_a_gap():
    te = 30e3 * 2**EASTWARD
    surface, topography, gravity = world(te)
    gravity[:10, :10] = np.nan
    found = jf.map(topography, gravity, **SETTINGS)
    te = middle(te, 48)
    # The best uniform plate would be off by 0.6.
    assert np.sqrt(np.mean(np.log(found.te.values / te) ** 2)) < 0.3
    assert np.mean((found.te_low.fillna(0) < te) & (te < found.te_high.fillna(np.inf))) > 0.85
    assert found.prior_share[2, 2] > 2 * found.prior_share[24, 24]
    assert np.corrcoef(np.diff(found.surface_load[12:]).ravel(), np.diff(surface[12:]).ravel())[0, 1] > 0.5


@pytest.mark.slow
def test_rough_ground_does_not_pass_for_a_change_in_te():
    found = jf.map(*world(30e3, roughness=3**EASTWARD)[1:], **SETTINGS)
    assert float(found.te.max() / found.te.min()) < 1.3
    assert np.all((found.te_low < 30e3) & (found.te_high > 30e3))


def test_the_covariance_is_that_of_windows_cut_from_a_stationary_field():
    truth = {"te": 30e3, "load_power_ratio": 1.0, "load_variance": 1.0, "load_smoothness": 1.0, "load_range": 100e3}
    grid = {"shape": (20, 20), "spacing": SPACING, "gravity_kind": "bouguer"}
    draws = jax.lax.map(
        lambda key: jnp.stack(jf.simulate(key, truth, **grid)[:2]), jax.random.split(jax.random.key(0), 100)
    )
    problem = problem_of(jf.Estimator(**grid, fix={name: truth[name] for name in truth if name != "te"}, free=()))
    tile = Tile(problem.domain.geometry, 180e3)
    combinations = tile.combinations(np.zeros((20, 20), bool))
    used = np.tile(combinations.any(axis=1), 2)

    @eqx.filter_jit
    def covariance_and_data(fields):
        objective, _, scaled = problem.objective(fields)
        values = jax.vmap(tile.data.analyse)(scaled) @ combinations.T
        likelihood = TileLikelihood(
            objective.family, tile, Observed(combinations, combinations @ tile.overlaps, values)
        )
        parameters = objective.family.parameters
        ground = likelihood.ground(jnp.pad(parameters.start, (0, 3 * len(tile.fields.modes) - 3)))
        covariance = likelihood.covariance(ground, likelihood.plate_solver(ground))
        return covariance * parameters.amplitude**2, values.ravel() * parameters.amplitude

    covariance = np.asarray(covariance_and_data(draws[0])[0])[np.ix_(used, used)]
    data = np.array([covariance_and_data(each)[1] for each in draws])[:, used]
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), data.T)
    assert np.mean(whitened**2) == pytest.approx(1, abs=0.1)


def test_products_of_modes_are_sums_over_the_grid():
    modes = Modes((3e5, 5e5), 1e5)
    y, x = midpoints(9, 3e5), midpoints(14, 5e5)
    weight = np.random.default_rng(0).random((9, 14))
    values = modes.at(np.repeat(y, 14), np.tile(x, 9))
    np.testing.assert_allclose(modes.on(y, x).products(weight), values * weight.ravel() @ values.T / 126, atol=1e-12)


@pytest.mark.parametrize("variation", [0.01, 0.52])
def test_the_evidence_finds_the_smoothness_of_noisy_fields(variation):
    modes = Modes((2500e3, 2500e3), 600e3)
    rng = np.random.default_rng(0)
    true = rng.normal(size=(20, len(modes))) * Smoothness(variation, 396e3).deviations(modes)
    true[:, 0] += 10
    seen = true + rng.normal(size=true.shape) / 30
    tiles = Quadratic(np.tile(900 * np.eye(len(modes)), (20, 1, 1)), 900 * seen)
    prior = likeliest_prior(tiles, modes, candidates(180e3), np.asarray(1.0))
    assert float(prior.smoothness.variation) == variation
    assert float(prior.mean) == pytest.approx(10, abs=0.15)


@pytest.mark.parametrize("longitudes", [np.arange(160, 220.0), np.arange(0, 360.0)], ids=["region", "globe"])
def test_tiles_place_geographic_nodes_where_their_windows_do(longitudes):
    latitudes = np.arange(20, 65.0)
    nodes = {
        "lat": ("lat", latitudes, {"units": "degrees_north"}),
        "lon": ("lon", longitudes, {"units": "degrees_east"}),
    }
    heights = xr.DataArray(np.outer(100 * latitudes, 2 + np.sin(np.radians(longitudes))), nodes, ("lat", "lon"))
    survey = Survey(heights, heights**2 / 1e4, SurveyOptions(gravity_kind="moho-relief"))
    tiling = tiling_of(Area(survey, None, None, (175, -160, 30, 55), False), (2000e3, 2000e3))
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
        ({"taper": "cosine"}, "takes no taper"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.map(*np.random.default_rng(0).normal(size=(2, 48, 48)), **SETTINGS | options)
