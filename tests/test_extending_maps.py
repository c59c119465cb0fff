"""Methods from outside the package, run through `jf.map`."""

import json

import numpy as np
import pytest
import xarray as xr

import jaxflex as jf

CELL, SIDE = 20e3, 16
GRID = {"spacing": CELL, "gravity_kind": "moho-relief", "window": SIDE * CELL, "step": SIDE * CELL}
TE = np.array([[8e3, 12e3, 16e3], [20e3, 24e3, 28e3]])


class Admittance(jf.MapMethod):
    """Te from the ratio of Moho relief to topography at one wavelength, for loads on the surface alone."""

    name = "admittance"
    cycles: int = 1

    def plan(self, area):
        centers = area.window_centers()
        positions = centers.positions()

        def estimate(indices):
            return {"te": np.array([self.te(area.cut(positions[index])) for index in indices])}

        return jf.MapPlan(centers, estimate, chunk_size=2)

    def te(self, pair):
        plate = pair.plate
        k = 2 * np.pi * self.cycles / (pair.x.size * pair.spacing[1])
        topography, moho = (np.fft.rfft(grid.mean(0))[self.cycles] for grid in (pair.topography, pair.gravity))
        support = -plate.crust_density * (topography / moho).real - (plate.mantle_density - plate.crust_density)
        rigidity = support * plate.surface_gravity / k**4
        return np.cbrt(12 * (1 - plate.poisson_ratio**2) * rigidity / plate.youngs_modulus)


def grids():
    """A block of each `TE` under ridges, from the balance of forces on the default plate."""
    k = 2 * np.pi / (SIDE * CELL)
    load = 100 * np.cos(k * CELL * np.arange(3 * SIDE))
    rigidity = 1e11 * np.kron(TE, np.ones((SIDE, SIDE))) ** 3 / 11.25
    sunk = 2670 * load / (3270 + rigidity * k**4 / 9.81)
    return load - sunk, -sunk


def test_a_new_method_maps_the_plate(tmp_path):
    te_map = jf.map(*grids(), method=Admittance(), **GRID)
    np.testing.assert_allclose(te_map.te, TE, rtol=1e-9)
    assert te_map.x.values.tolist() == [150e3, 470e3, 790e3]
    assert te_map.te.units == "m"
    assert json.loads(te_map.settings).items() >= {"method": "admittance", "cycles": 1, "window": 320e3}.items()
    jf.save(te_map, tmp_path / "te.nc")
    xr.testing.assert_equal(jf.load(tmp_path / "te.nc"), te_map)


def test_an_interrupted_map_does_only_what_is_left(tmp_path):
    fitted = []

    class Interrupted(Admittance):
        def te(self, pair):
            fitted.append(super().te(pair))
            if len(fitted) == 3:
                raise KeyboardInterrupt
            return fitted[-1]

    with pytest.raises(KeyboardInterrupt):
        jf.map(*grids(), method=Interrupted(), checkpoint=tmp_path, **GRID)
    fitted[:] = [None] * 3
    te_map = jf.map(*grids(), method=Interrupted(), checkpoint=tmp_path, **GRID)
    np.testing.assert_allclose(te_map.te, TE, rtol=1e-9)
    np.testing.assert_allclose(np.unique(fitted[3:]), TE.ravel()[2:], rtol=1e-9)
    with pytest.raises(jf.InputError, match=r"other settings \(cycles\)"):
        jf.map(*grids(), method=Admittance(cycles=2), checkpoint=tmp_path, **GRID)


class Tiles(Admittance):
    """Each task is a tile of two neighbouring centres. Tiles overlap, and are averaged where they do."""

    def plan(self, area):
        windows = super().plan(area)
        tiles = np.column_stack([np.arange(5), np.arange(1, 6)])

        def estimate(indices):
            return {"te": np.array([windows.estimate(tile)["te"] for tile in tiles[indices]])}

        def blend(found):
            return {"te": (np.bincount(tiles.ravel(), found["te"].ravel()) / np.bincount(tiles.ravel()), "m")}

        return jf.MapPlan(windows.centers, estimate, tasks=len(tiles), layers=blend, task_name="tile")


def test_tasks_may_be_overlapping_tiles(tmp_path):
    for _ in range(2):
        np.testing.assert_allclose(jf.map(*grids(), method=Tiles(), checkpoint=tmp_path, **GRID).te, TE, rtol=1e-9)


class Unblended(Admittance):
    def plan(self, area):
        windows = super().plan(area)
        return jf.MapPlan(windows.centers, windows.estimate, tasks=4)


class Shadowing(Admittance):
    step: float = 1.0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": Admittance}, "instance of MapMethod"),
        ({"method": Admittance(), "fix": {"te": 1e4}}, "holds its own options, so map takes no fix"),
        ({"method": Unblended()}, "one value for each of 6 centres"),
        ({"method": Shadowing()}, "cannot be named step"),
    ],
)
def test_a_misused_method_is_refused(options, cause):
    with pytest.raises(jf.InputError, match=cause):
        jf.map(*grids(), **GRID, **options)
