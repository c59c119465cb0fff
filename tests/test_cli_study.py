"""The figures of a study, and `jaxflex study`."""

import importlib
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from study_runner import HELD, TRUTH, small_study

import jaxflex as jf
from benchmarks import cases
from jaxflex.cli.messages import PlainGroup
from jaxflex.plot.studies import study_correlation, study_curves, study_recovery
from jaxflex.run import devices
from jaxflex.run.planning import NeededWindow

command = importlib.import_module("jaxflex.cli.study")

STORED = Path(__file__).parent / "stored" / "checkpoint-1"
FREE = ["te", "load_power_ratio", "load_variance"]
SMALL = (
    "--true te=8km,12km --true load-power-ratio=0.4 --true load_variance=1 --true load_smoothness=2 "
    "--true load_range=20km --shape 16x16 --spacing 20km --gravity-kind moho-relief --scan full --draws 3 "
    "--checkpoint kept " + " ".join(f"--fix {name}=truth" for name in HELD)
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return small_study(checkpoint=shutil.copytree(STORED, tmp_path_factory.mktemp("study") / "kept"), draws=3)


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "keep_compilations", lambda: None)
    shutil.copytree(STORED, "kept")
    return lambda line: CliRunner().invoke(PlainGroup(commands=[command.study]), ["study", *shlex.split(line)])


@pytest.fixture
def calls(study, monkeypatch):
    """What reaches `jf.study`, which answers with the stored study."""
    made = []
    monkeypatch.setattr(jf, "study", lambda truth, **keywords: made.append((truth, keywords)) or study)
    return made


def with_settings(study, **changes):
    return study.assign_attrs(settings=json.dumps(json.loads(study.attrs["settings"]) | changes))


def test_recovery_shows_each_fitted_parameter_in_km_and_leaves_out_failures(study):
    one = study.sel(te=[12e3]).isel(draw=[0, 1, 2, 0]).copy(deep=True)
    one["status"][0, 3] = jf.Status.FAILED
    one["estimate"][0, :, 3] = np.nan
    figure = study_recovery(one)
    te = study.sel(te=12e3, parameter="te")
    assert len(figure.axes) == 2 * len(FREE)
    assert figure.get_suptitle() == "te = 12 km, 16 x 16 cells of 20 km, 4 draws, of which 1 failed"
    sigma = np.median(te.stderr) / 1e3
    x, density = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(x, 12, sigma))
    assert f"= {float(te.spread) / 1e3 / sigma:.2f}" in figure.axes[0].get_title()
    predicted, observed = figure.axes[3].lines[0].get_data()
    np.testing.assert_allclose(predicted, stats.norm.ppf([1 / 6, 1 / 2, 5 / 6], 12, sigma))
    np.testing.assert_allclose(observed, np.sort(te.estimate) / 1e3)


def test_correlations_are_those_of_the_fisher_matrix_and_of_the_draws(study):
    truth = TRUTH | {"te": 12e3, "load_correlation": 0.0, "load_ratio_slope": 0.0}
    fix = {name: truth[name] for name in HELD}
    estimator = jf.Estimator((16, 16), 20e3, "moho-relief", fix=fix, min_wavelength=70e3)
    fisher = jf.fisher_matrix(estimator, truth)
    covariance = np.linalg.inv([[fisher[a][b] for b in FREE] for a in FREE])
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))

    dimensions = [["te", 8e3, 12e3], ["shape", "8x8", "16x16"], ["model", "all", "long"]]
    models = {"all": {}, "long": {"min_wavelength": 70e3}}
    one = with_settings(study, dimensions=dimensions, models=models, shape=[[8, 8], [16, 16]])
    one = one.sel(te=12e3).assign_coords(shape="16x16", model="long")
    predicted, observed = (axes.images[0].get_array() for axes in study_correlation(one).axes)
    np.testing.assert_allclose(predicted, expected, atol=1e-8)
    np.testing.assert_allclose(observed, np.corrcoef(one.estimate.sel(parameter=FREE)))

    masked = with_settings(study, mask="(16, 16) digest").sel(te=12e3)
    with pytest.raises(jf.InputError, match="estimator="):
        study_correlation(masked)
    np.testing.assert_allclose(study_correlation(masked, estimator=estimator).axes[0].images[0].get_array(), predicted)


def test_curves_use_the_true_plate_for_the_truth_and_the_fitted_one_for_the_rest(study):
    models = {"dense": {"plate": {"type": "Plate", "mantle_density": 3400.0}}}
    one = with_settings(study, dimensions=[["te", 8e3, 12e3], ["model", "dense"]], models=models).sel(te=12e3)
    second = {name: float(one.estimate.sel(parameter=name, draw=1)) for name in FREE}
    for axes, curve in zip(study_curves(one, draws=2).axes, (jf.physics.admittance, jf.physics.coherence), strict=True):
        _, recovered, true = axes.lines
        k = 2e-3 * np.pi / true.get_xdata()
        for line, values, plate in (
            (true, TRUTH | {"te": 12e3}, jf.Plate()),
            (recovered, second, jf.Plate(2670, 3400)),
        ):
            expected = jax.jit(lambda k, v=values, p=plate, f=curve: f(k, v, gravity_kind="moho-relief", plate=p))(k)
            np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-9)


@pytest.mark.parametrize("draw", [study_recovery, study_correlation, study_curves])
def test_figures_refuse_all_but_one_combination(draw, study):
    for given, advice in (
        (study, r"study\.sel\(te=8000\.0\)"),
        (study.sel(te=8e3, drop=True), "without drop=True"),
        (study.sel(te=8e3, parameter="te"), "with a list"),
        (study.sel(te=8e3, draw=[0]), "needs 3 draws"),
        (study.bias, "not this DataArray"),
    ):
        with pytest.raises(jf.InputError, match=advice):
            draw(given)


def test_the_command_prints_and_saves_the_study(invoke, study, monkeypatch):
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda self, path, **_: path.write_text(self.get_suptitle())
    )
    result = invoke(f"{SMALL} -o study.nc --plot a.png")
    assert result.exit_code == 0, result.output
    heading, _, row = result.stdout.split("\n\n")[1].splitlines()[:3]
    te = study.sel(te=12e3, parameter="te")
    assert heading == f"te = 12 km: 3 draws, 0 failed, {int(te.unresolved)} unresolved"
    km = te.estimate.values / 1e3
    *numbers, coverage = row.split()[2:]
    np.testing.assert_allclose(list(map(float, numbers)), [12, km.mean() - 12, km.std(ddof=1)], rtol=1e-3)
    assert coverage == f"{float(te.coverage):.1%}"
    saved = xr.load_dataset("study.nc")
    xr.testing.assert_equal(saved, study)
    assert saved.attrs["format_version"] == 1
    assert len(list(Path().glob("a-*.png"))) == 6
    assert Path("a-2-curves.png").read_text().startswith("te = 12 km")


def test_json_is_in_si_and_a_study_of_failures_exits_with_1(invoke, study, monkeypatch):
    second = json.loads(invoke(f"{SMALL} --json").stdout)["combinations"][1]
    assert second["labels"] == {"te": 12e3}
    assert second["parameters"]["te"]["bias"] == float(study.bias.sel(te=12e3, parameter="te"))
    assert "load_range" not in second["parameters"]
    monkeypatch.setattr(jf, "study", lambda *_, **__: study.assign(failed=study.failed + 3, bias=study.bias * np.nan))
    result = invoke("--json")
    assert (result.exit_code, result.stderr) == (1, "Error: every fit failed\n")
    assert json.loads(result.stdout)["combinations"][0]["parameters"]["te"]["bias"] is None


@pytest.mark.parametrize(("line", "number"), [("", 9), *((f"--figure {n}", n) for n in (6, 7, 8, 9))])
def test_presets_are_the_cases_of_the_paper(line, number, invoke, calls):
    assert invoke(line).exit_code == 0
    ((truth, keywords),) = calls
    case = cases.PAPER[f"figure-{number}"]
    assert truth == case.truth
    assert vars(keywords.pop("plate")) == vars(cases.PLATE)
    fix = dict.fromkeys(case.known, "truth")
    assert keywords == {"shape": case.shape, "spacing": case.spacing, "gravity_kind": case.kind, "fix": fix}


def test_a_model_changes_the_fit_and_not_the_truth(invoke, calls):
    line = "--figure 6 --shape 8x16 --shape 32x32 --seed 4 --fix load_range=25km --model same: "
    invoke(line + "--model 'other: --moho-depth 30km --free load_correlation --fix te=truth --taper none'")
    ((_, keywords),) = calls
    assert (keywords["shape"], keywords["seed"], keywords["plate"].moho_depth) == ([(8, 16), (32, 32)], 4, 35e3)
    same = keywords["models"]["same"]
    other = keywords["models"]["other"]
    assert same["fix"] == {"load_ratio_slope": "truth", "load_correlation": "truth", "load_range": 25e3}
    assert other["fix"] == {"load_ratio_slope": "truth", "load_range": 25e3, "te": "truth"}
    assert (other["plate"].moho_depth, other["plate"].mantle_density, other["taper"]) == (30e3, 3300, "none")


def test_fixing_a_parameter_in_a_model_drops_its_inherited_bounds_and_freedom(invoke, calls):
    invoke("--free moho_depth --bounds moho_depth=20km/50km --bounds te=5km/90km --model 'a: --fix moho_depth=30km'")
    ((_, keywords),) = calls
    model = keywords["models"]["a"]
    assert model["fix"] == {"load_ratio_slope": "truth", "moho_depth": 30e3}
    assert (model["free"], model["bounds"]) == ([], {"te": (5e3, 90e3)})


def test_the_window_search_gets_a_share_and_no_shape(invoke, study, monkeypatch):
    asked = {}
    answer = NeededWindow(320e3, 16, 0.125, study.sel(te=8e3))
    monkeypatch.setattr(jf, "window_needed", lambda truth, **keywords: asked.update(keywords) or answer)
    assert invoke("--window-for 15%").stdout.startswith("320 km (16 cells)")
    assert asked["precision"] == 0.15
    assert "shape" not in asked
    assert json.loads(invoke("--window-for 15% --json").stdout)["window"] == 320e3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--true te=20,30km", "needs its unit"),
        ("--true te=20km --true te=30km", "given twice"),
        ("--true te=20km --shape 16x16", "needs --spacing, --gravity-kind"),
        ("--shape 64", "ROWSxCOLUMNS"),
        ("--fix te", "NAME=VALUE"),
        ("--model boxcar", "NAME: OPTIONS"),
        ("--model 'a: --draws 3'", "in a: No such option"),
        ("--window-for 20", "such as 20%"),
        ("--window-for 20% --shape 16x16", "no --shape"),
        ("-o taken-curves.png", "already exists"),
        ("--plot taken.png", "taken-curves.png already exists"),
        ("--plot a.txt", "figure format"),
        ("-o nowhere/a.nc", "no folder"),
    ],
)
def test_bad_requests_are_refused_before_any_work(line, message, invoke, calls):
    Path("taken-curves.png").write_text("mine")
    result = invoke(line)
    assert (result.exit_code, calls) == (2, [])
    assert message in result.stderr


def test_overwrite_replaces_the_file(invoke, calls, study):
    Path("a.nc").write_text("old")
    assert invoke("-o a.nc --overwrite").exit_code == 0
    xr.testing.assert_equal(xr.load_dataset("a.nc"), study)


def test_other_processes_of_a_job_work_in_silence(invoke, calls, monkeypatch):
    steps = []
    monkeypatch.setattr(jax.config, "update", lambda *setting: steps.append(setting))
    monkeypatch.setattr(jax.distributed, "initialize", lambda **how: steps.append("joined"))
    monkeypatch.setattr(devices, "leading", lambda: False)
    result = invoke("--devices 2 --distributed -o a.nc --plot a.png")
    assert steps == [("jax_num_cpu_devices", 2), "joined"]
    assert (result.exit_code, result.output, len(calls), list(Path().glob("a*"))) == (0, "", 1, [])
    monkeypatch.setattr(devices, "agree", lambda count: False)
    assert (invoke("--distributed").exit_code, len(calls)) == (2, 1)


def test_importing_the_command_does_not_import_jax():
    code = "import sys, jaxflex.cli.study; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(jf.__file__).parents[1]).returncode == 0
