"""The methods paragraph, the order of a printed result, and the version. Stored files serve, so nothing is fitted."""

import dataclasses
import io
import json
import re
import sys
import tomllib
from pathlib import Path

import pytest

import jaxflex as jf
from jaxflex._notes import NO_SEDIMENTS
from jaxflex.methods.likelihood import refits
from jaxflex.results import result as result_module

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"


def stored_map(name, **changes):
    te_map = jf.load(STORED / f"{name}.nc")
    return te_map.assign_attrs(settings=json.dumps(json.loads(te_map.attrs["settings"]) | changes))


def test_the_citation_and_the_build_take_the_version_of_the_package():
    assert re.findall(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text("utf-8"), re.MULTILINE) == [jf.__version__]
    build = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert "version" not in build["project"]
    assert build["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "jaxflex._version.__version__"}


@pytest.mark.parametrize(
    ("name", "present", "absent"),
    [
        ("result-1", ["jaxflex 0.1.0", "Matérn", "140 GPa", "load ratio at 0", "profile-likelihood"], ["widened"]),
        ("result-4", ["posterior median", "factor of 1.2", "between 20 km and 40 km", "by the mantle"], ["Matérn"]),
        ("result-eb555ed-gaps", ["tapered with a cosine", "factor of 1.2"], ["by the mantle"]),
        ("map-1", ["640 by 640 km", "steps of 640 km", "Matérn"], ["widened"]),
        ("map-field-2f927a2", ["tiles of 960 by 960 km", "below 180 km", "mean height of each tile"], ["widened"]),
        ("multitaper-fit-1", ["7 tapers", "Forsyth, D. W. (1985)"], ["Olhede", "erosion"]),
    ],
)
def test_a_stored_file_is_described_as_it_was_made(name, present, absent):
    text = jf.methods_paragraph(jf.load(STORED / f"{name}.nc"))
    assert [part for part in present if part not in text] == []
    assert [part for part in absent if part in text] == []


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"method": "wavelet-coherence", "misfit": "wavelength"}, "Kirby & Swain (2008)"),
        ({"method": "wavelet-joint", "misfit": "jackknife"}, "Kirby & Swain (2009)"),
        ({"method": "multitaper", "time_bandwidth": 2}, "time-bandwidth product of 2"),
        ({"erosion": 0.7, "moho_depth": "moho.nc"}, "Moho depth taken from a grid"),
        ({"fix": {"moho_depth": 41e3}, "moho_depth": 30e3}, "Moho depth of 41 km"),
        ({"body": {"name": "Mars"}, "lmax": 30, "cap": 40, "tapers": 3, "step": 90}, "3 Slepian tapers in a cap of 40"),
    ],
)
def test_the_paragraph_follows_the_settings_and_lists_what_it_cites(changes, part):
    paragraph, references = jf.methods_paragraph(stored_map("map-1", **changes)).split("\n\n")
    assert part in paragraph
    years = [sorted(re.findall(r"(\d{4})[);]", text)) for text in (paragraph, references)]
    assert years[0] == years[1]


def test_a_field_of_this_release_states_its_widening():
    assert "factor of 1.6" in jf.methods_paragraph(
        stored_map("map-field-2f927a2").assign_attrs(jaxflex_version="0.4.0")
    )


@pytest.mark.parametrize("version", ["0.1.0", jf.__version__])
def test_a_result_keeps_the_version_that_made_it(version, tmp_path):
    jf.save(dataclasses.replace(jf.load(STORED / "result-4.nc"), _version=version), tmp_path / "again.nc")
    assert f"jaxflex {version}," in jf.methods_paragraph(jf.load(tmp_path / "again.nc"))


def test_what_is_not_one_estimate_of_te_is_refused():
    failed = dataclasses.replace(jf.load(STORED / "result-4.nc"), status=jf.Status.FAILED)
    bare = stored_map("map-1").assign_attrs(settings="")
    for thing in (jf.load(STORED / "study-1.nc"), jf.load(STORED / "comparison-4.nc"), "fit.nc", failed, bare):
        with pytest.raises(jf.InputError, match="paragraph"):
            jf.methods_paragraph(thing)


def test_a_print_opens_with_the_estimate_and_its_limits_and_leaves_the_preparation_to_details():
    result = dataclasses.replace(jf.load(STORED / "result-4.nc"), notes=("turned the grid", NO_SEDIMENTS))
    opening, *rest = (" ".join(block.split()) for block in str(result).split("\n\n"))
    assert opening.startswith("Te ")
    assert "no upper limit" in opening
    assert "separate peaks" in opening
    assert NO_SEDIMENTS in rest[0]  # It is the third limit.
    assert "The mantle holds up" in rest[0]
    assert "turned the grid" not in str(result)
    assert "turned the grid" in result.details()


@pytest.mark.parametrize(("is_terminal", "is_notebook"), [(True, False), (False, True), (False, False)])
def test_refits_show_progress_on_a_terminal_and_in_a_notebook(is_terminal, is_notebook, monkeypatch):
    result = jf.load(STORED / "result-4.nc")
    # As a fit that was just made, whose refits cost nothing.
    fit = dataclasses.replace(result_module.fit_of(result), is_loaded=False, stored_refits=None)
    monkeypatch.setattr(refits, "reported", lambda fit: ["sides"])
    monkeypatch.setattr(refits, "_te", lambda fit: [20e3, 10e3, 40e3])
    monkeypatch.setattr(refits, "without_side", lambda fit, side: None)
    monkeypatch.setattr(result_module, "PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: is_terminal
    if is_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    result_module.refits_of(dataclasses.replace(result, _fit=fit))
    assert ("Refitting" in stream.getvalue()) == (is_terminal or is_notebook)
