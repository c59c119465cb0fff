"""The synthetic cases that the benchmarks share."""

import dataclasses

import jax
import numpy as np
from scipy import ndimage

import jaxflex as jf

jax.config.update("jax_enable_x64", True)

SPACING = 20e3
PLATE = jf.Plate(crust_density=2670, mantle_density=3300, youngs_modulus=1.4e11)


def truth(rigidity, ratio, correlation, length):
    return {
        "te": jf.physics.elastic_thickness(rigidity, PLATE),
        "load_power_ratio": ratio,
        "load_correlation": correlation,
        "load_variance": 2.5e-3,
        "load_smoothness": 2.0,
        "load_range": length,
        "load_ratio_slope": 0.0,
    }


@dataclasses.dataclass(frozen=True)
class Case:
    """True parameters, a grid, the parameters held at their true values, and other settings of the estimator."""

    truth: dict
    shape: tuple = (64, 64)
    known: tuple = ("load_ratio_slope",)
    kind: str = "moho-relief"
    spacing: float | tuple = SPACING
    settings: dict = dataclasses.field(default_factory=dict)

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def estimator(self, **settings):
        fix = {name: self.truth[name] for name in self.known}
        return jf.Estimator(self.shape, self.spacing, self.kind, PLATE, fix, **self.settings | settings)

    def draws(self, count, seed=0):
        """Stacks of topography and gravity."""

        def draw(key):
            grids = jf.simulate(
                key, self.truth, shape=self.shape, spacing=self.spacing, gravity_kind=self.kind, plate=PLATE
            )
            return grids.topography, grids.gravity

        return jax.block_until_ready(jax.lax.map(draw, jax.random.split(jax.random.key(seed), count)))


def scattered(shape, share):
    """A mask with cells missing at random."""
    return np.random.default_rng(0).random(shape) > share


def coast(shape):
    """A mask that loses 30% of its cells to one side of a ragged line, with bays and islands."""
    roughness = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 2.5)
    height = np.linspace(0, 10, shape[1]) + roughness / roughness.std()
    return height > np.quantile(height, 0.3)


UNCORRELATED = ("load_ratio_slope", "load_correlation")
FIGURE_6 = Case(truth(1e24, 0.8, 0.0, 30e3), known=UNCORRELATED)
FIGURE_7 = Case(truth(1e24, 0.8, 0.0, 20e3), (128, 128), UNCORRELATED)
FIGURE_8 = Case(truth(7e22, 0.4, -0.75, 20e3), (32, 32))
FIGURE_9 = FIGURE_8.but(shape=(64, 64))
PAPER = {"figure-6": FIGURE_6, "figure-7": FIGURE_7, "figure-8": FIGURE_8, "figure-9": FIGURE_9}

CRUST = truth(3e23, 1.0, 0.3, 60e3) | {"load_variance": 1e6, "load_smoothness": 1.0}
SCENARIOS = PAPER | {
    "boxcar": FIGURE_9.but(settings={"taper": "none"}),
    "cosine": FIGURE_9.but(settings={"taper": "cosine"}),
    "range-200km": FIGURE_9.but(truth=FIGURE_9.truth | {"load_range": 200e3}),
    "bouguer": Case(CRUST, known=(), kind="bouguer"),
    "free-air": Case(CRUST, known=(), kind="free-air"),
    "oblong": FIGURE_9.but(shape=(41, 96), spacing=(25e3, 15e3)),
    "missing-20%": FIGURE_9.but(settings={"mask": scattered((64, 64), 0.2)}),
    "ragged-coast": FIGURE_9.but(settings={"mask": coast((64, 64))}),
    "weak-plate": Case(CRUST | {"te": 8e3}, (32, 32), known=(), kind="bouguer"),
    "te-too-large": FIGURE_8.but(truth=FIGURE_8.truth | {"te": 120e3}),
}
