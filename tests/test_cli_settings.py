"""Positions with units, settings from a file, grouped help, and the log of progress."""

import logging

import click
import numpy as np
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxflex as jf
from jaxflex.cli import main, places
from jaxflex.cli.command import PARAMETERS
from jaxflex.cli.messages import resumable
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.physics.model import flexure_model
from jaxflex.run import chunks
from jaxflex.run.checkpoint import Checkpoint

CRS = "+proj=tmerc +lon_0=-95 +ellps=WGS84"
NODES = {"y": ("y", np.linspace(2e3, 8e3, 4), {"units": "km"}), "x": ("x", np.linspace(-3e3, 3e3, 4), {"units": "km"})}
GRID = xr.DataArray(np.zeros((4, 4)), NODES, ("y", "x"), attrs={"crs": CRS})
NEVADA = tuple(np.divide(pyproj.Proj(CRS)(-115, 39), 1e3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("115W/39N", NEVADA),
        ("245deg/39°N", NEVADA),
        ("-115/39", NEVADA),
        ("-1739km/4514000m", (-1739, 4514)),
        ("-115/3900", (-115, 3900)),
        ("0/4000km", (0, 4000)),
    ],
)
def test_a_centre_reaches_the_grids_own_coordinates(text, expected):
    assert places.on_grid(places.center(text), GRID) == pytest.approx(expected)


def test_a_region_in_degrees_becomes_the_box_around_it():
    west, east, south, north = places.on_grid(places.region("110W/80W/30N/50N"), GRID)
    project = pyproj.Proj(CRS)
    expected = project(-110, 30)[0], project(-80, 30)[0], project(-95, 30)[1], project(-80, 50)[1]
    assert (west, east, south, north) == pytest.approx(np.divide(expected, 1e3))


@pytest.mark.parametrize(("text", "cause"), [("39N/115W", "longitude"), ("115W/39km", "mixes"), ("1/2/3", "form")])
def test_muddled_positions_are_refused(text, cause):
    with pytest.raises(click.BadParameter, match=cause):
        places.center(text)


def parsed(tmp_path, text, *words):
    (tmp_path / "run.toml").write_text(text, "utf-8-sig")
    return main.commands["fit"].make_context("fit", ["--config", str(tmp_path / "run.toml"), *words]).params


def test_a_file_gives_the_options_and_the_command_line_overrules_it(tmp_path):
    text = """topography = "a.nc"\ngravity_kind = "bouguer"\ncenter = [-115, 39]\nwindow = "1280km"\nocean = true
    moho-depth = "30km"\n[fix]\nload_correlation = 0\n[prior]\nload_depth = ["10km", "25km"]"""
    found = parsed(tmp_path, text, "--moho-depth", "40km")
    assert (found["topography"], found["window"], found["ocean"], found["moho_depth"]) == ("a.nc", 1280e3, True, 40e3)
    assert found["center"].numbers == (-115, 39)
    assert (found["fix"], found["priors"]) == ({"load_correlation": 0}, {"load_depth": (10e3, 25e3)})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("window = 1280", "needs its unit"),
        ("widow = 1", "not an option"),
        ('ocean = "no"', "true or false"),
        ("=", "TOML"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, cause):
    with pytest.raises(click.BadParameter, match=cause):
        parsed(tmp_path, text)


def test_help_is_grouped_and_names_every_parameter():
    text = CliRunner().invoke(main, "fit --help").output
    assert text.index("Where:") < text.index("--window LENGTH") < text.index("The model:") < text.index("--fix NAME")
    shell = shell_model(jf.sphere.MARS, 3, ShellOptions(gravity_kind="bouguer", gravity_errors=np.ones(4)))
    assert all(name in PARAMETERS for name in flexure_model().parameters() | shell.parameters())


def test_a_run_says_how_to_resume_that_it_did_and_how_far_it_is(tmp_path, caplog, capsys, monkeypatch):
    def interrupted(indices):
        if indices[0]:
            raise KeyboardInterrupt
        return {"te": indices}

    monkeypatch.setattr(chunks, "worker_count", lambda: 1)
    with pytest.raises(KeyboardInterrupt), resumable("kept"):
        chunks.run([chunks.Job(6, 2, interrupted)], Checkpoint(tmp_path, {}), False, "window")
    assert "is in kept: run the same command" in capsys.readouterr().err
    monkeypatch.setattr(chunks, "QUIET_SECONDS", -1)
    with caplog.at_level(logging.INFO, "jaxflex"):
        chunks.run([chunks.Job(6, 2, lambda indices: {"te": indices})], Checkpoint(tmp_path, {}), False, "window")
    assert caplog.messages[:2] == ["6 windows, of which the checkpoint holds 2: resuming", "4 of 6 windows done"]
