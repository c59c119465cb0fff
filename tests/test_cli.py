"""The command line: what it passes on, what it refuses, and whole runs."""

import dataclasses
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import cases
import jax
import numpy as np
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.interpolate import RectBivariateSpline

import jaxflex as jf
from jaxflex._errors import require
from jaxflex.cli import cache, main, values
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.results.comparison import Comparison

FIELD = np.random.default_rng(0).normal(size=(16, 16))
FIT = "fit topography.nc gravity.nc --gravity-kind bouguer"


def run(*arguments, cwd, command=("-m", "jaxflex.cli"), **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")}
    environment |= {"PYTHONPATH": str(Path(jf.__file__).parents[1])} | {k: str(v) for k, v in variables.items()}
    return subprocess.run(
        [sys.executable, *command, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True, text=True
    )


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Run a command in this process, among small grids with coordinates in km."""
    monkeypatch.chdir(tmp_path)
    for command in ("fit", "demo"):
        monkeypatch.setattr(sys.modules[f"jaxflex.cli.{command}"], "keep_compilations", lambda: None)
    nodes = 20.0 * np.arange(16)
    coordinates = {axis: (axis, nodes, {"units": "km"}) for axis in "yx"}
    for name, unit in (("topography", "m"), ("gravity", "mGal")):
        xr.DataArray(FIELD, coordinates, ("y", "x"), "z", {"units": unit}).to_netcdf(f"{name}.nc")
    xr.Dataset({"a": (("y", "x"), FIELD), "b": (("y", "x"), -FIELD)}, {"y": nodes, "x": nodes}).to_netcdf("bare.nc")
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.fixture
def stub(monkeypatch):
    """Stands in for `jf.fit`, and records its arguments."""
    record = SimpleNamespace(status=jf.Status.CONVERGED, to_dict=lambda: {"te": 1}, action=lambda: None)

    def fit(*grids, **keywords):
        record.grids = grids
        record.keywords = keywords
        record.action()
        return record

    monkeypatch.setitem(vars(jf), "fit", fit)
    return record


@pytest.mark.parametrize("command", ["--help", "fit --help", "sphere map -h"])
def test_help_imports_nothing_heavy(tmp_path, command):
    done = run(*command.split(), cwd=tmp_path, PYTHONPROFILEIMPORTTIME=1)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("Usage: jaxflex")
    assert "click" in imported
    assert not imported & {"jax", "xarray", "numpy", "matplotlib"}


@pytest.mark.parametrize(("text", "metres"), [("35km", 35e3), ("1e3 m", 1e3), ("-.5KM", -500), ("0", 0)])
def test_lengths(text, metres):
    assert values.length(text) == metres


def test_options_reach_the_fit_in_si(invoke, stub):
    invoke(
        f"{FIT} --crust-density 2800 --mantle-density 3300 --moho-depth 40km --youngs-modulus 7e10 --poisson-ratio 0.3"
        " --surface-gravity 3.7 --observation-height 0 --min-wavelength 120km --max-wavelength 900000m --taper none"
        " --fix te=30km --fix load-correlation=-0.5 --free moho_depth --center=-5/6 --window 80km/100km"
        " --likelihood exact --errors bootstrap --seed 7 --bounds load-range=5km/9000m --bounds load_ratio_slope=-1/2"
        " --load-model matern --prior load-depth=10km,25000m --prior load_power_ratio=0.5/2 --prior moho_depth=none"
    )
    assert stub.keywords == {
        "gravity_kind": "bouguer",
        "plate": jf.Plate(2800, 3300, 40e3, 7e10, 0.3, 3.7),
        "observation_height": 0,
        "min_wavelength": 120e3,
        "max_wavelength": 900e3,
        "taper": "none",
        "fix": {"te": 30e3, "load_correlation": -0.5},
        "free": ("moho_depth",),
        "bounds": {"load_range": (5e3, 9e3), "load_ratio_slope": (-1, 2)},
        "load_model": "matern",
        "priors": {"load_depth": (10e3, 25e3), "load_power_ratio": (0.5, 2), "moho_depth": None},
        "likelihood": "exact",
        "errors": "bootstrap",
        "seed": 7,
        "center": (-5, 6),
        "window": (80e3, 100e3),
    }


def test_positions_and_units_are_those_of_the_file(invoke, stub):
    invoke(
        "fit bare.nc bare.nc --gravity-kind bouguer --coordinate-unit km --region=40/100/0/60"
        " --topography-variable a --topography-unit km --gravity-variable b --gravity-unit Gal"
    )
    pair = Survey(*stub.grids, SurveyOptions(gravity_kind="bouguer")).cut(region=stub.keywords["region"])
    assert pair.spacing == (20e3, 20e3)
    np.testing.assert_allclose(pair.topography, 1e3 * FIELD[:4, 2:6])
    np.testing.assert_allclose(pair.gravity, -1e3 * FIELD[:4, 2:6])


def test_a_coordinate_unit_goes_to_the_files_that_need_it(invoke, stub):
    mixed = "fit bare.nc gravity.nc --gravity-kind bouguer --topography-variable a --moho-depth topography.nc"
    invoke(f"{mixed} --coordinate-unit m")
    assert [grid.x.attrs["units"] for grid in stub.grids] == ["m", "km"]
    assert stub.keywords["moho_depth"].x[1] == 20e3
    invoke(f"{FIT} --coordinate-unit m")
    assert [grid.x.attrs["units"] for grid in stub.grids] == ["m", "m"]


def test_a_warning_is_one_line_and_stays_out_of_the_json(invoke, stub):
    stub.action = lambda: warnings.warn("looks\nodd", jf.InputWarning, stacklevel=1)
    done = invoke(f"{FIT} --json")
    assert (done.exit_code, done.stdout, done.stderr) == (0, '{"te": 1}\n', "Warning: looks odd\n")


@pytest.mark.parametrize(("status", "code"), [("UNRESOLVED", 0), ("FAILED", 1)])
def test_only_a_failed_fit_exits_with_1(invoke, stub, status, code):
    stub.status = jf.Status[status]
    done = invoke(f"{FIT} --json")
    assert (done.exit_code, json.loads(done.stdout)) == (code, {"te": 1})


def test_a_missing_extra_is_a_refusal(invoke, stub):
    stub.action = lambda: require("jaxflex.absent", "all")
    done = invoke(FIT)
    assert done.exit_code == 2
    assert "'all' extra" in done.stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit topography.nc gravity.nc", "--gravity-kind"),
        ("fit absent.nc gravity.nc --gravity-kind bouguer", "absent.nc: no such file"),
        ("fit gravity.nc topography.nc --gravity-kind bouguer", "swapped"),
        ("fit bare.nc gravity.nc --gravity-kind bouguer --topography-variable a", "--coordinate-unit"),
        (f"{FIT} --moho-depth 35", "write 35km or 35m"),
        (f"{FIT} --window 3miles", "not a length"),
        (f"{FIT} --center=1,2", "X/Y"),
        (f"{FIT} --region=1/2/3", "W/E/S/N"),
        (f"{FIT} --center=0/0 --window 200km", "outside the grid"),
        (f"{FIT} --fix te=30", "needs its unit"),
        (f"{FIT} --fix te", "NAME=VALUE"),
        (f"{FIT} --fix te=3km --fix te=4km", "twice"),
        (f"{FIT} --fix load_correlation=nan", "finite"),
        (f"{FIT} --fix stiffness=1", "'stiffness'"),
        (f"{FIT} --crust-density 3400", "greater than crust_density"),
        (f"{FIT} --min-wavelength 300km --max-wavelength 310km", "wavenumbers"),
        (f"{FIT} --bounds te=5/50km", "needs its unit"),
        (f"{FIT} --bounds te=5km", "NAME=LOW/HIGH"),
        (f"{FIT} --bounds te=50km/5km", "must rise"),
        (f"{FIT} --prior load_depth=10km", "NAME=LOW,HIGH or NAME=none"),
        (f"{FIT} --prior load_depth=10,25km", "needs its unit"),
        (f"{FIT} --prior te=none --prior te=5km,9km", "twice"),
        (f"{FIT} --prior stiffness=1,2", "'stiffness'"),
        (f"{FIT} --load-model flexible --errors fisher", "'matern'"),
        (f"{FIT} --method multitaper --load-model matern", "--load-model belongs to"),
        (f"{FIT} --method multitaper --prior te=none", "--prior belongs to"),
        (f"{FIT} --time-bandwidth 3", "--time-bandwidth belongs to --method multitaper"),
        (f"{FIT} --fix mantle_depth=400", "needs its unit"),
        ("sphere map a b --body mars -o a.tif --plot a.tif", "the same file"),
        (f"{FIT} --likelihood exact --errors fisher", "Whittle"),
        (f"{FIT} --model wobbly", "uncorrelated"),
        ("demo -o absent/figure.png", "no folder absent"),
        ("demo -o figure.doc", "figure format"),
        ("demo -o gravity.nc", "already exists"),
    ],
)
def test_refusals(invoke, line, cause):
    done = invoke(line)
    assert (done.exit_code, done.stdout, done.stderr.count("Error:")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("path", "cause"), [("absent/sheet.png", "no folder"), ("sheet.doc", "figure format"), ("old.png", "--overwrite")]
)
def test_the_sheets_path_is_checked_before_the_fit(invoke, stub, path, cause):
    Path("old.png").touch()
    done = invoke(f"{FIT} --plot {path}")
    assert done.exit_code == 2
    assert cause in done.stderr
    assert not hasattr(stub, "grids")


def test_a_failed_fit_saves_no_sheet(invoke, stub):
    stub.status = jf.Status.FAILED
    done = invoke(f"{FIT} --plot sheet.png")
    assert (done.exit_code, Path("sheet.png").exists()) == (1, False)
    assert "no figure" in done.stderr


@pytest.mark.parametrize(
    ("own", "root", "used"), [(None, "user", "user/jaxflex"), ("own", "user", "own"), (None, "file", None)]
)
def test_a_chosen_cache_is_kept_and_an_unwritable_one_is_passed_over(tmp_path, monkeypatch, own, root, used):
    (tmp_path / "file").touch()
    settings = {"jax_compilation_cache_dir": own and str(tmp_path / own)}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / root))
    with monkeypatch.context() as patch:
        patch.setattr(jax, "config", SimpleNamespace(values=settings, update=settings.__setitem__))
        cache.keep_compilations()
    assert settings["jax_compilation_cache_dir"] == (used and str(tmp_path / used))


def test_the_command_keeps_what_it_compiles(invoke, tmp_path):
    script = (
        "import jax, jaxflex.cli; jaxflex.fit = lambda *a, **k: exit(int(jax.jit(lambda x: x + 1)(41)));"
        "jaxflex.cli.main()"
    )
    done = run(*FIT.split(), cwd=tmp_path, command=("-c", script), XDG_CACHE_HOME=tmp_path / "cache")
    assert (done.returncode, len(done.stderr.splitlines())) == (42, 1)
    assert "waits for the compiler" in done.stderr
    assert list((tmp_path / "cache" / "jaxflex").glob("jit__lambda*"))


@pytest.fixture
def paper(invoke):
    """The command that fits the shared case, so that it needs no compilation of its own."""
    coordinates = {axis: (axis, 20.0 * np.arange(32), {"units": "km"}) for axis in "yx"}
    for name, grid in zip(("$top_$.nc", "moho.nc"), cases.pair(), strict=True):
        xr.DataArray(grid, coordinates, ("y", "x"), "z", {"units": "m"}).to_netcdf(name)
    return (
        "fit $top_$.nc moho.nc --gravity-kind moho-relief --mantle-density 3300 --youngs-modulus 1.4e11"
        " --fix load_ratio_slope=0"
    )


def test_a_fit_prints_json_alone_and_saves_its_sheet(invoke, paper):
    Path("sheet.svg").touch()
    done = invoke(f"{paper} --json --plot sheet.svg --overwrite")
    assert (done.exit_code, done.stderr) == (0, "Saved sheet.svg\n")
    assert json.loads(done.stdout)["parameters"]["te"]["estimate"] == pytest.approx(cases.result().te)
    sheet = Path("sheet.svg").read_text()
    low, high = np.array(cases.result().interval("te")) / 1e3
    assert "$top_$.nc and moho.nc" in sheet
    assert f"95% interval: {low:.4g} to {high:.4g} km" in sheet


def test_a_model_implies_a_comparison(invoke, paper):
    heading, row = invoke(f"{paper} --model proportional").stdout.splitlines()[:2]
    assert heading.startswith("model")
    assert row.split()[:3] == ["proportional", "matern", f"{cases.result().te / 1e3:.4g}"]


@pytest.mark.parametrize(
    ("flags", "models"),
    [("--compare", None), ("--compare --model default --model moho-depth", ("default", "moho-depth"))],
)
def test_a_comparison_survives_a_failed_model(invoke, monkeypatch, flags, models):
    good = cases.result()
    seen = {}
    comparison = Comparison({"bad": dataclasses.replace(good, status=jf.Status.FAILED), "good": good})
    monkeypatch.setitem(vars(jf), "compare_models", lambda *grids, **keywords: seen.update(keywords) or comparison)
    monkeypatch.setattr(jf.plot, "summary", lambda result, title: seen.update(drawn=result) or Figure())
    done = invoke(f"{FIT} {flags} --json --plot sheet.svg")
    assert (done.exit_code, json.loads(done.stdout)) == (0, comparison.to_dict())
    assert (seen["models"], seen["drawn"]) == (models, good)


def test_the_demo_recovers_the_plate_and_keeps_an_earlier_figure(invoke, monkeypatch):
    # At this size the demo shares the compilation of the other tests.
    monkeypatch.setattr(sys.modules["jaxflex.cli.demo"], "SHAPE", (32, 32))
    first = invoke("demo")
    row = next(line for line in first.stdout.splitlines() if line.startswith("te (km)"))
    printed = [float(word) for word in row.split()[2:] if word != "to"]
    # D = E Te^3 / 12 (1 - nu^2), with the constants of the paper's Figure 9.
    truth = (12 * (1 - 0.25**2) * 7e22 / 1.4e11) ** (1 / 3)
    fields = jf.simulate(
        jax.random.key(0), cases.TRUTH, shape=(32, 32), spacing=20e3, gravity_kind="moho-relief", plate=cases.PLATE
    )
    result = cases.fit(fields.topography, fields.gravity)
    assert printed == pytest.approx(np.array([truth, result.te, *result.interval("te")]) / 1e3, abs=0.0051)
    assert abs(result.te - truth) < 3 * result.stderr["te"]
    figure = Path("jaxflex-demo.png").read_bytes()

    second = invoke("demo --seed 1")
    assert (first.exit_code, second.exit_code) == (0, 0)
    assert row not in second.stdout
    assert Path("jaxflex-demo.png").read_bytes() == figure
    assert imread("jaxflex-demo-2.png").shape == imread("jaxflex-demo.png").shape
    assert Path("jaxflex-demo-2.png").read_bytes() != figure


def nearest_cells(path, x, y):
    """The 64 x 64 cells nearest to a point."""
    grid = jf.read_grid(path).astype(float)
    rows, columns = (np.sort(np.argsort(abs(grid[axis].values - at))[:64]) for axis, at in (("y", y), ("x", x)))
    return grid.isel(y=rows, x=columns)


def on_the_ground(path, x, y):
    """64 x 64 points about a place, 20 km apart at the scale that the projection has there."""
    grid = jf.read_grid(path).astype(float)
    projection = pyproj.Proj(grid.attrs["crs"])
    scale = projection.get_factors(*projection(x, y, inverse=True)).meridional_scale
    offsets = (np.arange(64) - 31.5) * 20e3 * scale
    return RectBivariateSpline(grid.y, grid.x, grid.values)(y + offsets, x + offsets)


@pytest.mark.slow
def test_north_america_has_a_weak_west_and_a_strong_shield(data, monkeypatch, caplog):
    monkeypatch.setattr(sys.modules["jaxflex.cli.fit"], "keep_compilations", lambda: None)
    monkeypatch.chdir(data / "north-america")

    def fit(more):
        line = f"fit topography.nc bouguer.nc --gravity-kind bouguer --load-model matern --window 1280km {more}"
        done = CliRunner().invoke(main, line)
        assert done.exit_code == 0, done.output
        return done.stdout

    basin_and_range = json.loads(fit("--center=-1739000/4514000 --json"))
    assert basin_and_range["status"] == "converged"
    te = basin_and_range["parameters"]["te"]["estimate"]
    topography, gravity = (on_the_ground(f"{name}.nc", -1739e3, 4514e3) for name in ("topography", "bouguer"))
    by_hand = jf.fit(topography, gravity, spacing=20e3, gravity_kind="bouguer", load_model="matern")
    # The scale changes by 2.5% across the window, which only the command follows.
    assert te == pytest.approx(by_hand.te, abs=by_hand.stderr["te"] / 2)
    # Audet & Buergmann (2011) used another method, so their map is a guide and not the truth.
    published = data / "published-te" / "north-america.nc"
    weakest, strongest = np.percentile(nearest_cells(published, -1739e3, 4514e3), [25, 75])
    assert weakest < te < strongest

    with jax.log_compiles():
        hudson_bay = json.loads(fit("--center=413000/6453000 --json"))["parameters"]["te"]
        assert "Te = " in fit("--center=-1739000/4514000 --crust-density 2750")
    low, high = hudson_bay["interval"]
    assert high is None
    assert 100e3 < low < np.median(nearest_cells(published, 413e3, 6453e3))
    assert "Compiling" not in caplog.text
