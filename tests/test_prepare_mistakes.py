"""Ordinary mistakes are told, by their likely cause, and sound input raises no warning."""

import dataclasses
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import fft

import jaxflex as jf
from jaxflex._notes import warnings_in
from jaxflex.inference.status import Status
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.results.comparison import Comparison
from jaxflex.run import fit as fitting
from jaxflex.run.maps import runner

SPACING = 20e3
SLAB = 2 * np.pi * 6.6743e-11 * 1e5


def ground(level, relief, seed=0, te=20e3):
    """Topography and both anomalies of a plate under red surface and buried loads, on a compensated plateau."""
    k = np.hypot(*np.meshgrid(*2 * [np.pi * np.arange(64) / (64 * SPACING)]))
    noise = np.random.default_rng(seed).normal(size=(2, 64, 64))
    surface, buried = np.where(k > 0, noise / (k**2 + 1e-10) ** 0.75, 0) * [[[1.0]], [[0.2]]]
    deflection = -2670 * (surface + buried) / (3270 + 1e11 * te**3 / 11.25 * k**4 / 9.81)
    heights = fft.idctn(surface + deflection)
    bouguer = fft.idctn(SLAB * (600 * deflection + 2670 * buried) * np.exp(-k * 35e3))
    scale = relief / heights.std()
    heights = level + scale * heights
    bouguer = scale * bouguer - SLAB * 2670 * level
    return heights, bouguer, bouguer + SLAB * 2670 * heights


def warnings_of(heights, gravity, kind="bouguer", center=None, window=None, **options):
    """The warnings that the notes keep, which must be those that were raised."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        pair = Survey(heights, gravity, SurveyOptions(gravity_kind=kind, **options)).cut(center, window)
    assert warnings_in(pair.notes) == tuple(str(each.message) for each in raised)
    return " ".join(warnings_in(pair.notes))


MISTAKES = {
    "feet": lambda heights, bouguer, free_air: (heights / 0.3048, bouguer),
    "flipped north to south": lambda heights, bouguer, free_air: (heights, bouguer[::-1]),
    "flipped east to west": lambda heights, bouguer, free_air: (heights, bouguer[:, ::-1]),
    "µm/s²": lambda heights, bouguer, free_air: (heights, 10 * bouguer),
    "sign": lambda heights, bouguer, free_air: (heights, -bouguer),
    "swapped": lambda heights, bouguer, free_air: (bouguer, heights),
    "kind 'free-air'": lambda heights, bouguer, free_air: (heights, free_air),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_each_mistake_is_named(cause):
    assert cause in warnings_of(*MISTAKES[cause](*ground(900, 350)), spacing=SPACING)


@pytest.mark.parametrize("cause", MISTAKES)
def test_each_mistake_is_named_in_north_america(cause, data):
    grids = [jf.read_grid(data / f"north-america/{name}.nc") for name in ("topography", "bouguer", "free-air")]
    mistaken = [xr.DataArray(values, grids[0].coords) for values in MISTAKES[cause](*(grid.values for grid in grids))]
    assert cause in warnings_of(*mistaken, center=(-1739e3, 4514e3), window=1280e3)


def test_a_transposed_array_is_named_despite_gaps():
    heights, bouguer, _ = ground(900, 350)
    heights[10:20, 30:45] = np.nan
    assert "when it is transposed:" in warnings_of(heights, bouguer.T, spacing=SPACING)


def test_the_wrong_kind_is_named_in_lowland():
    heights, bouguer, free_air = ground(200, 60)
    assert "kind 'free-air'" in warnings_of(heights, free_air, "bouguer", spacing=SPACING)
    assert "kind 'bouguer'" in warnings_of(heights, bouguer, "free-air", spacing=SPACING)


def test_a_reversed_sign_is_named_without_a_datum():
    heights, bouguer, _ = ground(0, 400)
    assert "sign" in warnings_of(heights, -bouguer, spacing=SPACING)


@pytest.mark.parametrize("te", [3e3, 30e3, 120e3])
@pytest.mark.parametrize(("level", "relief"), [(0, 500), (200, 60), (2500, 600)])
def test_sound_ground_is_not_doubted(level, relief, te):
    for seed in range(5):
        heights, bouguer, free_air = ground(level, relief, seed, te)
        assert not warnings_of(heights, bouguer, spacing=SPACING)
        assert not warnings_of(heights, free_air, "free-air", spacing=SPACING)


IN_KM = [
    {"fix": {"te": 30}},
    {"fix": {"load_depth": 15}},
    {"bounds": {"te": (5, 150)}},
    {"priors": {"te": (10, 60)}},
    {"min_wavelength": 100},
    {"observation_height": 10},
]


def notes_of_fit(monkeypatch, **options):
    monkeypatch.setattr(fitting, "run_fit", lambda fit, notes: notes)
    return jf.fit(*ground(900, 350)[:2], gravity_kind="bouguer", spacing=SPACING, **options)


def notes_of_map(monkeypatch, **options):
    monkeypatch.setattr(runner, "run_plan", lambda plan, *others: plan.notes)
    monkeypatch.setattr(runner, "_with_coast", lambda notes, survey: notes)
    return jf.map(*ground(900, 350)[:2], gravity_kind="bouguer", spacing=SPACING, **options)


@pytest.mark.parametrize("notes_of", [notes_of_fit, notes_of_map])
@pytest.mark.parametrize("options", IN_KM, ids=str)
def test_lengths_in_km_are_named(notes_of, options, monkeypatch):
    with pytest.warns(jf.InputWarning, match="is that in km"):
        (doubt,) = warnings_in(notes_of(monkeypatch, **options))
    assert doubt.startswith(*options)


def test_lengths_in_m_and_zeros_are_not_doubted(monkeypatch):
    options = {"fix": {"load_depth": 0}, "bounds": {"te": (100, 150e3)}, "min_wavelength": 0, "observation_height": 0}
    assert not warnings_in(notes_of_fit(monkeypatch, **options))


def test_a_warning_stands_in_print_json_and_file(request, tmp_path):
    sound = jf.load(request.path.parent / "stored/result-2.nc")
    result = dataclasses.replace(sound, notes=("read it", "warning: is it in <feet>?"), status=Status.UNRESOLVED)
    assert "larger window" in dataclasses.replace(result, notes=()).message
    assert "larger window" not in result.message
    text = str(result)
    assert text.index("WARNING: is it in <feet>?") < text.index("wavelengths")
    assert "read it" in result.details()
    assert "read it" not in text
    assert "WARNING: is it in &lt;feet&gt;?" in result._repr_html_()
    assert str(Comparison({"one": result, "two": result})).count("WARNING") == 1
    assert json.loads(json.dumps(result.to_dict()))["warnings"] == ["is it in <feet>?"]
    jf.save(result, tmp_path / "result.nc")
    assert jf.load(tmp_path / "result.nc").warnings == ("is it in <feet>?",)
    assert xr.load_dataset(tmp_path / "result.nc").attrs["warnings"] == "is it in <feet>?"
    assert not sound.warnings
