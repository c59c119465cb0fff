"""The simulated region that the examples share: Bouguer windows of 960 x 960 km on a plate 30 km thick."""

import jax

import jaxflex as jf

jax.config.update("jax_enable_x64", True)

GRID = {"shape": (32, 32), "spacing": 30e3, "gravity_kind": "bouguer"}
PLATE = jf.Plate(crust_density=2670, mantle_density=3270, moho_depth=35e3)
KNOWN = {"load_correlation": 0.0, "load_ratio_slope": 0.0, "load_smoothness": 1.0, "load_range": 60e3}
TRUTH = {"te": 30e3, "load_power_ratio": 1.0, "load_variance": 1e6} | KNOWN


def window(seed):
    """Topography in m and Bouguer gravity in mGal."""
    grids = jf.simulate(jax.random.key(seed), TRUTH, plate=PLATE, **GRID)
    return grids.topography, grids.gravity


def estimator(plate=PLATE, fix=KNOWN, tolerance=1e-8, **settings):
    """The band is given, since by default it follows the Moho's depth, and does so in jumps."""
    return jf.Estimator(
        **GRID, plate=plate, fix=fix, min_wavelength=120e3, scan="full", tolerance=tolerance, **settings
    )
