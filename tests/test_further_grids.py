"""The variable, unit and sign of further grids, floating ice, and anomalies that are stored as potentials."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from test_prepare_mistakes import SLAB, SPACING, ground, warnings_of

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.io import cropping
from jaxflex.io.coefficients import Coefficients, read_coefficients
from jaxflex.prepare.global_survey import GlobalSurvey
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps import covariates
from jaxflex.run.priors import PriorGrids

NODES = 1000 + 20.0 * np.arange(40)
FIELD = np.random.default_rng(0).uniform(1, 2, (40, 40))
LAYERS = {"a": 20 * FIELD, "b": -20 * FIELD, "c": 40 * FIELD, "rho": 2 + FIELD / 4, "moho_depth": 20 * FIELD}


class Called(Exception):
    """Carries the arguments of the library's function out of a command."""


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    """The survey and the keywords that a command line gives, beside a file of several grids that states no unit."""
    monkeypatch.chdir(tmp_path)
    for name, unit, nodes in (("km.nc", "km", NODES), ("m.nc", "m", 1e3 * NODES)):
        xr.DataArray(FIELD, {axis: (axis, nodes, {"units": unit}) for axis in "yx"}, ("y", "x"), "z").to_netcdf(name)
    xr.Dataset({name: (("y", "x"), each) for name, each in LAYERS.items()}, {"y": NODES, "x": NODES}).to_netcdf(
        "all.nc"
    )

    def stop(*grids, **keywords):
        raise Called(grids, keywords)

    def invoke(line):
        with monkeypatch.context() as patch:
            patch.setitem(vars(jf), "map", stop)
            patch.setattr("jaxflex.cli.map.keep_compilations", lambda: None)
            done = CliRunner().invoke(main, f"map km.nc m.nc -o te.nc --gravity-kind moho-relief {line}")
        if not isinstance(done.exception, Called):
            raise jf.InputError(done.stderr)
        grids, keywords = done.exception.args
        options = {name: keywords[name] for name in vars(SurveyOptions(gravity_kind="")) if name in keywords}
        return Survey(*grids, SurveyOptions(**options)), keywords

    return lambda line: invoke(f"--coordinate-unit km {line}" if "all.nc" in line else line)


@pytest.mark.parametrize(
    "line",
    [
        "--moho-depth all.nc --variable moho-depth=a --unit moho-depth=km",
        "--moho-depth all.nc --variable moho-depth=a --unit moho-depth=km --positive moho-depth=down",
        "--moho-depth all.nc --variable moho-depth=b --unit moho_depth=km --positive moho-depth=up",
        "--crust all.nc --unit moho-depth=km",
        "--crust all.nc --variable moho-depth=b --unit moho-depth=km --positive moho-depth=up",
    ],
)
def test_a_moho_is_read_as_stated(arguments, line):
    assert arguments(line)[0].moho_depth == pytest.approx(20e3 * FIELD.mean())


def test_sediments_and_densities_are_read_as_stated(arguments):
    survey, _ = arguments(
        "--sediment-thickness m.nc --unit sediment-thickness=km --sediment-density all.nc "
        "--variable sediment-density=rho --unit sediment-density=g/cm3"
    )
    np.testing.assert_allclose(survey.cut().sediment_relief, 1e3 * FIELD * (1e3 * LAYERS["rho"] / 2670 - 1))


def test_priors_and_covariates_are_read_as_stated(arguments):
    survey, keywords = arguments(
        "--method field --prior te=all.nc,all.nc --variable te-low=b --positive te-low=up --variable te-high=c "
        "--unit te=km --covariate age=all.nc --variable age=b --unit age=Ma --covariate c=all.nc"
    )
    np.testing.assert_allclose(PriorGrids(keywords["priors"]["te"], survey).ends, [20e3 * FIELD, 40e3 * FIELD])
    for name, layer in (("age", "b"), ("c", "c")):
        np.testing.assert_allclose(covariates._values(keywords["covariates"][name], name, survey, []), LAYERS[layer])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("--moho-depth all.nc", "--unit moho_depth=km"),
        ("--moho-depth all.nc --variable moho-depth=b", "--positive moho_depth=up"),
        ("--crust-density all.nc --variable crust-density=rho", "--unit crust_density=g/cm3"),
        ("--ice-thickness all.nc", "--variable ice_thickness=NAME"),
        ("--moho-depth m.nc --unit moho-depth=g/cm3", "unit of density"),
        ("--moho-depth 35km --unit moho-depth=km", "no such grid is read from a file"),
        ("--topography-unit km --unit topography=m", "twice"),
        ("--positive topography=left", "up or down"),
    ],
)
def test_a_refusal_gives_the_way_on(arguments, line, advice):
    with pytest.raises(jf.InputError, match=advice):
        arguments(line)


@pytest.mark.parametrize("region", ["1000/1020/1000/1020", "1000km/1020km/1000km/1020km"])
def test_the_command_crops_huge_grids_in_km_and_in_m_alike(arguments, monkeypatch, region):
    monkeypatch.setattr(cropping, "HUGE", 100)
    monkeypatch.setattr(cropping, "CROPPED_BEYOND", 0)
    np.testing.assert_array_equal(arguments(f"--region {region}")[0].gravity, FIELD[:18, :18])


HEIGHTS, BOUGUER, _ = ground(900, 250)
ICE = 2700 + ground(0, 150, seed=1)[0]


def test_thicknesses_in_km_are_named():
    for cover in ({"ice_thickness": 2.5}, {"sediment_thickness": ICE / 1e3, "sediment_density": 2300}):
        assert "in km?" in warnings_of(HEIGHTS, BOUGUER, spacing=SPACING, **cover)


def test_a_sound_ice_dome_and_a_spherical_anomaly_are_not_doubted():
    assert not warnings_of(HEIGHTS + (1 - 917 / 2670) * ICE, BOUGUER, spacing=SPACING, ice_thickness=ICE)
    heights, bouguer, _ = ground(450, 200)
    assert not warnings_of(heights, bouguer + 100, spacing=SPACING)
    assert "sign" in warnings_of(heights, -bouguer, spacing=SPACING)


@pytest.mark.parametrize("firn", [0, 15])
def test_floating_ice_is_named_and_left_out(tmp_path, firn):
    afloat = np.broadcast_to(np.arange(64) < 20, (64, 64))
    thickness = np.where(afloat, ICE / 6, ICE)
    surface = np.where(afloat, firn + thickness * (1 - 917 / 1030), HEIGHTS + (1 - 917 / 2670) * ICE)
    nodes = {axis: (axis, SPACING * np.arange(64), {"units": "m"}) for axis in "yx"}
    ice = ("y", "x"), thickness, {"standard_name": "land_ice_thickness"}
    xr.Dataset({"surface": (("y", "x"), surface), "thickness": ice}, nodes).to_netcdf(tmp_path / "ice.nc")
    options = SurveyOptions(gravity_kind="bouguer", spacing=SPACING, ocean=True, ice_thickness=tmp_path / "ice.nc")
    with pytest.warns(jf.InputWarning, match="ice floats in 1280 of 4096"):
        pair = Survey(surface, BOUGUER, options).cut()
    np.testing.assert_allclose(pair.topography, np.where(afloat, np.nan, HEIGHTS))


MARS = jf.sphere.MARS
DEGREE = np.arange(31)[:, None]
RELIEF = np.tril(np.random.default_rng(1).normal(size=(2, 31, 31))) * (DEGREE > 1) * 10
RELIEF[1, :, 0] = 0
PULL = SLAB * float(MARS.plate.crust_density) * RELIEF
PER_MGAL = 1e-5 * MARS.radius**2 / MARS.gm / (DEGREE + 1)
TERMS = [(degree, order) for degree in range(2, 31) for order in range(degree + 1)]


@pytest.mark.parametrize("has_constants", [True, False])
def test_a_bouguer_anomaly_may_be_a_potential(has_constants):
    def survey(anomaly, kind):
        potential = anomaly * PER_MGAL
        gravity = Coefficients(potential, MARS.gm, MARS.radius) if has_constants else potential
        return GlobalSurvey(RELIEF, gravity, body=MARS, gravity_kind=kind)

    np.testing.assert_allclose(survey(-0.3 * PULL, "bouguer").bouguer(), -0.3 * PULL)
    survey(0.7 * PULL, "observed")
    with pytest.warns(jf.InputWarning, match="looks like a Bouguer anomaly"):
        survey(-0.3 * PULL, "observed")
    with pytest.warns(jf.InputWarning, match="not 'bouguer'"):
        survey(0.7 * PULL, "bouguer")


def written(path, header, form, terms):
    path.write_text(header + "".join(form.format(*term, *RELIEF[:, *term] * 1e-7) + "\n" for term in terms))
    return path


def gfc(path, terms):
    header = f"gravity_constant {MARS.gm}\nradius {MARS.radius}\nmax_degree 30\nend_of_head\n"
    return written(path / "a.gfc", header, "gfc {} {} {:e} {:e}", terms)


@pytest.mark.parametrize("lost", [1, 21, 150])
@pytest.mark.parametrize("direction", [1, -1], ids=["by degree", "by order"])
def test_a_model_that_is_cut_short_is_refused(tmp_path, direction, lost):
    with pytest.raises(jf.InputError, match="cut short"):
        read_coefficients(gfc(tmp_path, sorted(TERMS, key=lambda term: term[::direction])[:-lost]))


def test_a_model_of_chosen_terms_is_read_with_a_warning(tmp_path):
    with pytest.warns(jf.InputWarning, match="lacks 59 rows, from degree 29"):
        read_coefficients(gfc(tmp_path, [term for term in TERMS if term[0] < 29 or term[1] == 0]))


def test_gmats_format_is_read(tmp_path):
    header = f"COMMENT   1\nC a field\nPOTFIELD 30 30  1 {MARS.gm:.14e} {MARS.radius:.14e} 1.0e+00\n"
    path = written(tmp_path / "a.cof", header, "RECOEF  {:3d}{:3d}   {:21.14e}{:21.14e}", TERMS)
    path.write_text(path.read_text().replace(" 0.00000000000000e+00", "") + "END\n")
    found = read_coefficients(path)
    assert (found.gm, found.radius) == pytest.approx((MARS.gm, MARS.radius))
    np.testing.assert_allclose(found.values[:, 2:], 1e-7 * RELIEF[:, 2:])
