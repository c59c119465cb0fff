"""A checkpoint resumes only with inputs of the same content."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import jaxflex as jf

AXES = {axis: (axis, 20e3 * np.arange(16), {"units": "m"}) for axis in "yx"}
CRUST = {
    "moho_depth": 30e3,
    "crust_density": 2700.0,
    "ice_thickness": 500.0,
    "sediment_thickness": 1000.0,
    "sediment_density": 2200.0,
}


class Moho(jf.MapMethod):
    """Gives each window's Moho depth for Te, so that a map shows which grid made it."""

    name = "moho"

    def plan(self, area):
        centers = area.window_centers()
        depths = np.array([area.cut(place).plate.moho_depth for place in centers.positions()])
        return jf.MapPlan(centers, lambda indices: {"te": depths[indices]})


def grid(values, **attributes):
    return xr.DataArray(values * np.ones((16, 16)), AXES, ("y", "x"), name="z", attrs=attributes)


TOPOGRAPHY = grid(np.random.default_rng(0).normal(0, 300, (16, 16)), units="m")
GRAVITY = grid(np.random.default_rng(1).normal(0, 20, (16, 16)), units="mGal")


def te_map(folder, topography=TOPOGRAPHY, gravity=GRAVITY, **settings):
    settings |= {"gravity_kind": "bouguer", "window": 320e3, "checkpoint": folder / "kept"}
    return jf.map(topography, gravity, method=Moho(), **settings)


@pytest.mark.parametrize("name", CRUST)
def test_a_file_is_known_by_its_content_and_not_by_its_name(name, tmp_path):
    path = tmp_path / "grid.nc"
    grid(CRUST[name]).to_netcdf(path)
    first = te_map(tmp_path, **CRUST | {name: str(path)})
    renamed = shutil.copy(path, tmp_path / "renamed.nc")
    xr.testing.assert_equal(te_map(tmp_path, **CRUST | {name: renamed}), first)
    grid(1.05 * CRUST[name]).to_netcdf(path)
    with pytest.raises(jf.InputError, match=rf"other settings \({name}\)"):
        te_map(tmp_path, **CRUST | {name: str(path)})


@pytest.mark.filterwarnings("ignore:the grid of ice_thickness reaches only")
def test_an_array_is_known_by_its_unit_and_coordinates_too(tmp_path):
    ice = grid(np.linspace(0, 2, 16), units="km")
    te_map(tmp_path, ice_thickness=ice)
    for other in (ice.assign_attrs(units="m"), ice.assign_coords(x=("x", ice.x.values[::-1], ice.x.attrs))):
        with pytest.raises(jf.InputError, match=r"other settings \(ice_thickness\)"):
            te_map(tmp_path, ice_thickness=other)


def test_the_height_that_the_gravity_states_counts(tmp_path):
    te_map(tmp_path, gravity=GRAVITY.assign_coords(height=5e3))
    with pytest.raises(jf.InputError, match=r"other settings \(observation_height\)"):
        te_map(tmp_path, gravity=GRAVITY.assign_coords(height=10e3))


def test_a_checkpoint_without_contents_resumes_with_a_warning_about_each_file(tmp_path):
    path = tmp_path / "moho.nc"
    grid(30e3).to_netcdf(path)
    te_map(tmp_path, moho_depth=path)
    settings = tmp_path / "kept" / "settings.json"
    record = json.loads(settings.read_text())
    del record["contents"]
    settings.write_text(json.dumps(record))
    grid(40e3).to_netcdf(path)
    with pytest.warns(jf.InputWarning, match="only the name of the file of moho_depth"):
        assert te_map(tmp_path, moho_depth=path).te == 30e3
