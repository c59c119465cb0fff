"""Basins against Newton's law and a plate bent in NumPy, and topography that is already equivalent rock."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from test_prepare_survey import HILLS, NOISE, SLAB, flat, survey

import jaxflex as jf
from jaxflex import InputError, InputWarning
from jaxflex.cli import main
from jaxflex.cli.inputs import read_inputs
from jaxflex.prepare.options import SurveyOptions
from jaxflex.run.checkpoint import Checkpoint, plain
from jaxflex.run.maps.runner import recorded

BASIN = {"sediment_thickness": 1e3, "sediment_density": 2300}


def bell(x, center, width):
    return np.exp(-(((x - center) / width) ** 2))


@pytest.mark.parametrize("kind", ["bouguer", "free-air", "moho-relief"])
@pytest.mark.parametrize("variation", [0, 400], ids=["one density", "a grid of densities"])
def test_a_basin_under_sea_and_ice_leaves_no_anomaly(kind, variation):
    x = 4e3 * np.arange(-300, 300.0)
    source = np.arange(-400e3 + 25, 400e3, 50)

    def section(x):
        surface = -2e3 + 4e3 * bell(x, 0, 60e3)
        return surface, 800 * bell(x, 0, 15e3), 8e3 * bell(x, 30e3, 50e3), 2100 + variation * bell(x, 50e3, 30e3)

    def sheets(low, high, density):
        """Newton's law for thin vertical sheets, seen from 5 km."""
        offset = x[:, None] - source
        logarithm = np.log((offset**2 + (5e3 - low) ** 2) / (offset**2 + (5e3 - high) ** 2))
        return SLAB * (density * logarithm).sum(1) * 50 / (2 * np.pi)

    top, ice, fill, density = section(source)
    bed = top - ice
    pull = sheets(bed - fill, bed, density - 2670)
    assert pull.min() < -100
    if kind == "free-air":
        pull += sheets(-2e3, bed, 2670) + sheets(bed, top, 917) - sheets(-2e3, np.minimum(top, 0), 1030)
        pull -= SLAB * 1640 * 2e3

    top, ice, fill, density, gravity = (flat(np.tile(row, (4, 1)), 4e3) for row in (*section(x), pull))
    cover = {"ice_thickness": ice, "sediment_thickness": fill, "sediment_density": density if variation else 2100}
    pair = survey(top, gravity, kind, ocean=True, moho_depth=20e3, observation_height=5e3, **cover).cut()
    np.testing.assert_allclose(pair.gravity, gravity if kind == "moho-relief" else 0, atol=0.3)
    weight = 2670 * (top - ice - fill) + density * fill + 917 * ice + 1030 * np.maximum(-top, 0)
    np.testing.assert_allclose(pair.topography * pair.plate.surface_contrast, weight)


def test_a_plate_under_basins_shows_its_thickness_only_if_they_are_given():
    cells = 128
    frequency = 2 * np.pi * np.fft.fftfreq(cells, 20e3)
    k = np.hypot(frequency[:, None], frequency)

    def filtered(field, gain):
        return np.fft.ifft2(np.fft.fft2(field) * gain).real

    noise = np.random.default_rng(0).normal(size=(3, cells, cells))
    relief, buried, floor = (field / field.std() for field in filtered(noise, (k**2 + 2e-5**2) ** -1.0))
    fill = np.maximum(4e3 + 1500 * floor, 0)
    stiffness = 1e11 * 25e3**3 / (12 * (1 - 0.25**2)) * k**4 / 9.81
    load = 2670 * 200 * relief + 600 * 500 * buried - 470 * (fill - fill.mean())
    sinking = filtered(load, 1 / (3270 + stiffness))
    surface = 200 * relief - sinking
    gravity = SLAB * 600 * filtered(500 * buried - sinking, np.exp(-k * 37e3))
    # The fill as 20 thin sheets, each expanded in Taylor's series about its mean depth below the stations.
    for share in (np.arange(20) + 0.5) / 20:
        depth = 2e3 - surface + share * fill
        term = -470 * fill / 20
        for order in range(8):
            gravity += SLAB * filtered(term, k**order * np.exp(-k * depth.mean()))
            term = term * (depth.mean() - depth) / (order + 1)

    place = {"gravity_kind": "bouguer", "spacing": 20e3, "observation_height": 2e3, "min_wavelength": 100e3}
    given = jf.multitaper.fit(surface, gravity, sediment_thickness=fill, sediment_density=2200, **place)
    ignored = jf.multitaper.fit(surface, gravity, **place)
    assert given.te == pytest.approx(25e3, rel=0.15)
    assert ignored.te != pytest.approx(25e3, rel=0.3)


@pytest.fixture
def crust():
    """Two grids in one dataset, with no density where there are no sediments."""
    thickness = flat(np.maximum(NOISE[1], 0), units="km")
    density = flat(np.where(thickness > 0, 2170.0, np.nan), units="kg m-3")
    return xr.Dataset({"sediment_thickness": thickness, "sediment_density": density})


def test_each_keyword_takes_the_grid_of_its_name(crust, tmp_path):
    path = tmp_path / "crust.nc"
    crust.to_netcdf(path)
    for source in (crust, path):
        pair = survey(flat(NOISE[0]), sediment_thickness=source, sediment_density=source).cut()
        np.testing.assert_allclose(pair.topography, NOISE[0] - 500 / 2670 * 1e3 * np.maximum(NOISE[1], 0))
        assert "the nearest density" in " ".join(pair.notes)
    with pytest.raises(InputError, match="no grid named 'moho_depth'"):
        survey(flat(NOISE[0]), moho_depth=path)


@pytest.mark.parametrize("more", ["", "--coordinate-unit m"])
def test_the_flags_take_a_value_or_a_file(crust, more, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crust.to_netcdf("crust.nc")
    flat(NOISE[0]).to_netcdf("grid.nc")
    words = f"grid.nc grid.nc --gravity-kind bouguer --sediment-thickness 2km --sediment-density crust.nc {more}"
    inputs = read_inputs(main.commands["fit"].make_context("fit", words.split()).params)
    pair = survey(*inputs.grids, **{name: inputs.keywords[name] for name in BASIN}).cut()
    np.testing.assert_allclose(pair.topography, NOISE[0] - 500 / 2670 * 2e3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sediment_thickness": 1e3}, "go together"),
        ({"sediment_density": 2300}, "go together"),
        (BASIN | {"sediment_thickness": -1}, "cannot be negative"),
        (BASIN | {"sediment_thickness": np.nan}, "sediment_thickness"),
        (BASIN | {"sediment_density": 2.3}, "is in kg/m"),
        (BASIN | {"sediment_density": flat(np.full((48, 48), 2.3))}, "is in kg/m"),
        (BASIN | {"sediment_density": flat(np.zeros((48, 48)))}, "only gaps and zeros"),
        (BASIN | {"sediment_density": flat(np.full((9, 9), 2300))}, "does not reach"),
        (BASIN | {"equivalent_rock": True}, "sediment_thickness .* twice"),
        ({"equivalent_rock": True, "ocean": True}, "ocean=True .* twice"),
        ({"equivalent_rock": True, "ice_thickness": HILLS}, "ice_thickness .* twice"),
        ({"equivalent_rock": True, "plate": jf.Plate(water_density=1030)}, "water_density .*twice"),
        ({"equivalent_rock": "no"}, "True or False"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        survey(flat(NOISE[0]), **options)


def test_sediments_that_reach_the_moho_are_doubted():
    with pytest.warns(InputWarning, match="below the Moho"):
        survey(flat(NOISE[0]), moho_depth=10e3, sediment_thickness=11e3, sediment_density=2300).cut()
    with warnings.catch_warnings(action="error"):
        survey(flat(NOISE[0]), moho_depth=10e3, sediment_thickness=9e3, sediment_density=2300).cut()


def test_equivalent_rock_silences_the_doubt_and_changes_no_value():
    grids = flat(HILLS - 6e3), flat(300 + NOISE[1])
    with pytest.warns(InputWarning, match="--equivalent-rock"):
        doubted = survey(*grids).cut()
    with warnings.catch_warnings(action="error"):
        stated = survey(*grids, equivalent_rock=True).cut()
    assert "as equivalent rock" in " ".join(stated.notes)
    np.testing.assert_array_equal([stated.topography, stated.gravity], [doubted.topography, doubted.gravity])


def test_a_checkpoint_without_these_options_resumes_only_at_their_defaults(crust, tmp_path):
    def settings(**options):
        return recorded(SurveyOptions(gravity_kind="bouguer", **options))

    released = {"gravity_kind": "bouguer", "ocean": False, "plate": plain(jf.Plate())}
    (tmp_path / "settings.json").write_text(json.dumps({"format_version": 1, "settings": released}))
    Checkpoint(tmp_path, settings())
    for name, value in {"equivalent_rock": True, "sediment_thickness": crust, "sediment_density": 2300}.items():
        with pytest.raises(InputError, match=f"other settings .{name}"):
            Checkpoint(tmp_path, settings(**{name: value}))
