"""From Te to heat flow: against closed forms, a brute-force envelope and another program's values."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import optimize

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.physics.strength import FLOW_LAWS

STORED = Path(__file__).parent / "stored"
MARS = jf.Plate(2900.0, 3500.0, 50e3, surface_gravity=3.72)
VENUS = jf.Plate(2900.0, 3300.0, 30e3, surface_gravity=8.87)
WET = {"plate": MARS, "surface_temperature": 210.0}
DRY = {"plate": VENUS, "surface_temperature": 740.0, "crust": "dry diabase", "mantle": "dry olivine"}


def weak_temperature(factor, exponent, energy):
    return energy / (exponent * 8.314462618 * np.log(50e6 * (factor / 1e-16) ** (1 / exponent)))


@pytest.mark.parametrize(
    ("te", "curvature", "ground", "expected"),
    [(100e3, 1e-7, WET, 18), (100e3, 1e-8, WET, 23), (45e3, 1e-7, WET, 32), (20e3, 1e-7, DRY, 30)],
)
def test_heat_flow_agrees_with_broquets_conversion(te, curvature, ground, expected):
    assert 1e3 * float(jf.heat_flow(te, curvature=curvature, **ground)) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("production", [0.0, 2e-7])
def test_a_plate_that_never_yields_is_as_thick_as_its_strong_part(production):
    rise = weak_temperature(3.1e-20, 3.05, 276e3) - 210
    found = jf.heat_flow(12e3, curvature=0.0, heat_production=production, decoupling=False, **WET)
    assert float(found) == pytest.approx(3 * rise / 12e3 + production * 12e3 / 2, rel=1e-3)


@pytest.mark.parametrize("curvature", [2e-7, -2e-7])
def test_a_decoupled_plate_is_the_sum_of_two_envelopes(curvature):
    depth = np.arange(0.5, 150e3, 5.0)
    in_crust = depth < 50e3
    temperature = 210 + 0.033 * np.cumsum(5 / np.where(in_crust, 3, 4))
    load = 3.72 * np.cumsum(5.0 * np.where(in_crust, 2900, 3500))
    factor, exponent, energy = np.where(in_crust, *np.array([[3.1e-20, 3.05, 276e3], [1.9e-15, 3.0, 420e3]])[..., None])
    creep = (1e-16 / factor) ** (1 / exponent) * np.exp(energy / (exponent * 8.314462618 * temperature))
    creep[creep < 50e6] = 0
    tension = np.min([0.786 * load, 56.7e6 + 0.679 * load, creep], axis=0)
    compression = np.min([3.68 * load, 176.6e6 + 2.12 * load, creep], axis=0)

    def stress(neutral, layer):
        return layer * np.clip(1e11 / 0.9375 * curvature * (neutral - depth), -compression, tension)

    moment = 0
    for layer in (in_crust, ~in_crust):
        neutral = optimize.brentq(lambda at, layer: stress(at, layer).sum(), 0, 150e3, (layer,))
        moment -= 5 * stress(neutral, layer) @ depth
    found = jf.strength(0.033, curvature=curvature, **WET)
    assert found.is_decoupled
    assert float(found.te) == pytest.approx((11.25 * moment / curvature / 1e11) ** (1 / 3), rel=2e-3)
    assert float(found.mechanical_thickness) == pytest.approx(depth[creep > 0].max(), rel=1e-3)


def test_the_two_directions_undo_each_other_and_have_true_derivatives():
    def flow(te, curvature):
        return jf.heat_flow(te, curvature=curvature, **WET)

    te = np.array([10e3, 30e3, 80e3, 200e3])
    np.testing.assert_allclose(jf.strength(flow(te, 1e-7), curvature=1e-7, **WET).te, te, rtol=1e-4)
    by_te, by_curvature = map(float, jax.grad(flow, (0, 1))(80e3, 1e-7))
    assert by_te == pytest.approx(float(flow(80.5e3, 1e-7) - flow(79.5e3, 1e-7)) / 1e3, rel=0.01)
    assert by_curvature == pytest.approx(float(flow(80e3, 1.05e-7) - flow(80e3, 0.95e-7)) / 1e-8, rel=0.01)


def test_where_no_geotherm_fits_a_warning_says_why():
    with pytest.warns(jf.InputWarning, match="no strength even at the surface"):
        assert np.isnan(jf.heat_flow(20e3, curvature=1e-7, **WET | {"surface_temperature": 1000.0}))
    with pytest.warns(jf.InputWarning, match="coldest"):
        assert np.isnan(jf.heat_flow(2000e3, curvature=1e-6, **WET))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"curvature": None}, "curvature"), ({"crust": "cheese"}, "wet diabase"), ({"surface_temperature": None}, "210")],
)
def test_refusals(keywords, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.heat_flow(50e3, **WET | {"curvature": 1e-7} | keywords)


def test_mistakes_of_unit_and_of_shape_are_named():
    with pytest.warns(jf.InputWarning, match="not degrees Celsius"):
        jf.heat_flow(50e3, curvature=1e-7, **WET | {"surface_temperature": 15.0})
    with pytest.warns(jf.InputWarning, match="not mW/m2"):
        jf.strength(30.0, curvature=1e-7, **WET)
    with pytest.raises(jf.InputError, match=r"\(2,\), \(3,\) do not broadcast"):
        jf.heat_flow(np.full(3, 50e3), curvature=np.full(2, 1e-7), **WET)


def test_a_labelled_grid_keeps_its_coordinates():
    te = xr.DataArray([10e3, 30e3, 80e3, 200e3], {"lon": [0, 1, 2, 3]})
    found = jf.heat_flow(te, curvature=1e-7, **WET)
    assert float(found.sel(lon=2)) == pytest.approx(float(jf.heat_flow(80e3, curvature=1e-7, **WET)))


def test_a_result_carries_its_interval_through():
    result = jf.load(STORED / "result-3.nc")
    ground = {"curvature": 1e-7, "decoupling": False}
    found = jf.heat_flow(result, **ground)
    plate = jf.Plate(**vars(result.plate) | {name: result.estimate[name] for name in ("moho_depth", "crust_density")})
    expected = jf.heat_flow(np.array([result.te, *result.interval("te")[::-1]]), plate=plate, **ground)
    np.testing.assert_allclose([found.estimate, *found.interval], expected, rtol=0.02)
    ranged = jf.heat_flow(result, **ground, strain_rate=(1e-19, 1e-13))
    assert np.ptp(ranged.interval) > np.ptp(found.interval)
    assert "mechanical thickness" in jf.plot.strength(found).axes[0].get_legend().get_texts()[-1].get_text()


def test_the_fitted_curvature_is_that_of_a_simulated_deflection():
    truth = {"te": 30e3, "load_power_ratio": 1.0, "load_variance": 1e6, "load_smoothness": 1.0, "load_range": 60e3}
    grid = {"shape": (128, 128), "spacing": 30e3, "gravity_kind": "bouguer"}
    fields = jf.simulate(jax.random.key(0), truth, **grid)
    deflection = np.asarray(fields.topography - fields.surface_load)
    laplacian = np.diff(deflection, 2, axis=0)[:, 1:-1] + np.diff(deflection, 2, axis=1)[1:-1]
    model = jf.Estimator(**grid)._problem.model
    assert float(model.curvature(truth, 60e3, 1e7)) == pytest.approx(laplacian.std() / 30e3**2, rel=0.1)


def test_a_lower_bound_on_te_is_an_upper_bound_on_heat_flow(tmp_path):
    te_map = jf.load(STORED / "map-1.nc")
    te_map["te"][:], te_map["te_low"][:], te_map["te_high"][:] = 100e3, 60e3, np.nan
    found = jf.heat_flow(te_map, curvature=1e-7, **WET)
    assert found["heat_flow_low"].isnull().all()
    np.testing.assert_allclose(found["heat_flow_high"], float(jf.heat_flow(60e3, curvature=1e-7, **WET)), rtol=0.05)
    jf.save(found, tmp_path / "flow.csv")


def test_the_command_converts_a_number():
    line = "heat-flow 100km --body mars --curvature 1e-7 --surface-temperature 210 --moho-depth 50km --json"
    done = CliRunner().invoke(main, line.split())
    assert json.loads(done.stdout)["estimate"] == pytest.approx(0.018, rel=0.06)


@pytest.mark.parametrize(
    ("body", "water", "conductivities", "temperature"),
    [("earth", "wet", (3, 4), 273), ("mars", "wet", (3, 4), 210), ("venus", "dry", (3, 4), 740),
     ("moon", "dry", (1.5, 3), 250), ("mercury", "dry", (1.5, 3), 440)],
)  # fmt: skip
def test_each_body_has_its_own_rocks(body, water, conductivities, temperature):
    plate = getattr(jf.sphere, body.upper()).plate
    stated = {"crust": f"{water} diabase", "mantle": f"{water} olivine", "surface_temperature": temperature}
    stated |= {"crust_conductivity": conductivities[0], "mantle_conductivity": conductivities[1]}
    expected = float(jf.heat_flow(60e3, curvature=1e-7, plate=plate, **stated))
    for named in ({"body": body}, {"plate": plate}):
        assert float(jf.heat_flow(60e3, curvature=1e-7, **named)) == pytest.approx(expected)


def test_gravity_that_may_be_mercurys_is_not_taken_for_mars_in_silence():
    with pytest.warns(jf.InputWarning, match="give body"):
        jf.heat_flow(60e3, curvature=1e-7, plate=jf.Plate(surface_gravity=3.7), surface_temperature=440)


def test_dry_diabase_is_mackwells_columbia_diabase():
    rate = 190 * 100**4.7 * np.exp(-485e3 / (8.314462618 * 1250))  # At 100 MPa.
    assert float(FLOW_LAWS["dry diabase"].stress(1250.0, rate)) == pytest.approx(100e6, rel=1e-4)


def test_the_command_prints_what_it_assumed_and_takes_conductivities():
    line = "heat-flow 12km --body moon --curvature 0 --crust wet-diabase --crust-conductivity 2"
    printed = " ".join(CliRunner().invoke(main, line.split()).stdout.split())
    assert f"{2 * (weak_temperature(3.1e-20, 3.05, 276e3) - 250) / 12:.3g} mW/m2" in printed
    assert "Moon: 35 km of crust of wet diabase over dry olivine, conductivities of 2 and 3 W/m/K" in printed


@pytest.mark.parametrize("saved", [False, True])
def test_the_command_prints_json_for_a_map(saved, tmp_path):
    line = ["heat-flow", str(STORED / "map-1.nc"), "--curvature", "1e-7", "--moho-depth", "20km", "--json"]
    printed = json.loads(CliRunner().invoke(main, line + saved * ["-o", str(tmp_path / "flow.nc")]).stdout)
    flows = jf.load(tmp_path / "flow.nc")["heat_flow"] if saved else np.array(printed["layers"]["heat_flow"], float)
    te_map = jf.load(STORED / "map-1.nc")
    te_map.attrs["settings"] = json.dumps(json.loads(te_map.settings) | {"moho_depth": 20e3})
    expected = jf.heat_flow(te_map, curvature=1e-7)["heat_flow"]
    np.testing.assert_allclose(flows, expected, rtol=1e-4)
    assert printed["median"] == pytest.approx(float(expected.median()), rel=1e-4)


def sea_floor():
    """Two windows side by side, under 3 and 4 km of water, with a Moho that deepens to the east."""
    fields = np.load(STORED / "grids.npy")
    x = 40e3 * np.arange(48)
    return (fields[0] - 2500 - x / 1000, fields[1]), np.tile(9e3 + x / 200, (24, 1))


@pytest.mark.parametrize(
    ("load_model", "source"),
    [
        ("matern", "number"),
        pytest.param("matern", "grid", marks=pytest.mark.slow),
        pytest.param("flexible", "grid", marks=pytest.mark.slow),
    ],
)
def test_a_map_agrees_with_a_fit_of_the_same_window(load_model, source):
    grids, moho = sea_floor()
    stated = {"gravity_kind": "bouguer", "spacing": 40e3, "ocean": True, "window": 960e3, "load_model": load_model}
    stated |= {"moho_depth": moho if source == "grid" else 11e3, "min_wavelength": 160e3}
    te_map = jf.map(*grids, **stated, step=960e3)
    found = jf.heat_flow(te_map)
    assert found.x.size == 2
    for x in found.x.values:
        node = found.sel(x=x).squeeze()
        single = jf.heat_flow(jf.fit(*grids, **stated, center=(x, float(node.y))))
        ends = [node[f"heat_flow{end}"] for end in ("", "_low", "_high")]
        np.testing.assert_allclose(ends, [single.estimate, *single.interval], rtol=0.01)
        assert node["mechanical_thickness"] == pytest.approx(single.mechanical_thickness[0], rel=0.01)
    if source == "number":  # Earlier releases kept no depth of water.
        earlier = jf.heat_flow(te_map.drop_vars("water_depth").assign(topography=-te_map["water_depth"]))
        assert "holds no depth of water" in earlier.history
        np.testing.assert_allclose(earlier["heat_flow"], found["heat_flow"], rtol=0.02)


class Known(jf.MapMethod):
    name = "known"

    def plan(self, area):
        te = {"te": 30e3, "te_low": 20e3, "te_high": 40e3}
        return jf.MapPlan(area.window_centers(), lambda at: {name: np.full(at.size, te[name]) for name in te})


def test_any_map_keeps_the_plate_of_each_window():
    grids, moho = sea_floor()
    stated = {"gravity_kind": "bouguer", "spacing": 40e3, "ocean": True, "window": 960e3, "step": 960e3}
    te_map = jf.map(*grids, **stated, method=Known(), moho_depth=moho)
    found = jf.heat_flow(te_map, curvature=1e-7)["heat_flow"].values[0]
    for flow, half in zip(found, (np.s_[:, :24], np.s_[:, 24:]), strict=True):
        plate = jf.Plate(moho_depth=moho[half].mean(), water_depth=-grids[0][half].mean())
        assert flow == pytest.approx(float(jf.heat_flow(30e3, curvature=1e-7, plate=plate)), rel=0.01)
    with pytest.raises(jf.InputError, match="grid of moho_depth that it does not hold"):
        jf.heat_flow(te_map.drop_vars("moho_depth"), curvature=1e-7)


def test_ranges_widen_the_interval_of_a_map_and_a_bar_shows(capsys):
    te_map = jf.load(STORED / "map-1.nc")
    plain = jf.heat_flow(te_map, curvature=1e-7, progress=True)
    assert "node" in capsys.readouterr().err
    ranged = jf.heat_flow(te_map, curvature=1e-7, strain_rate=(1e-20, 1e-12))
    assert (ranged.heat_flow_high - ranged.heat_flow_low).mean() > (plain.heat_flow_high - plain.heat_flow_low).mean()
