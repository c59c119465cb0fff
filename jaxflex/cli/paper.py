"""The simulated plates of Figures 6 to 9 in Simons & Olhede (2013), for `jaxflex demo` and `jaxflex study`."""

from typing import Any, NamedTuple

import jaxflex as jf

SURVEY: dict[str, Any] = {"spacing": 20e3, "gravity_kind": "moho-relief"}
PLATE = {"crust_density": 2670.0, "mantle_density": 3300.0, "youngs_modulus": 1.4e11}
PROPORTIONAL = {"load_ratio_slope": 0.0}
"""In the paper, the two loads have spectra of the same shape."""

CORRELATED_LOADS = {
    "load_power_ratio": 0.4,
    "load_correlation": -0.75,
    "load_variance": 2.5e-3,
    "load_smoothness": 2.0,
    "load_range": 20e3,
}
UNCORRELATED_LOADS = CORRELATED_LOADS | {"load_power_ratio": 0.8, "load_correlation": 0.0}


class PaperFigure(NamedTuple):
    """The settings that one figure of the paper simulates."""

    rigidity: float
    """The flexural rigidity, in N m."""
    loads: dict[str, float]
    shape: tuple[int, int]
    known: tuple[str, ...]
    """The parameters that the fit holds at their true values."""

    def truth(self) -> dict[str, float]:
        """The true value of every parameter."""
        return {"te": jf.physics.elastic_thickness(self.rigidity, jf.Plate(**PLATE)), **self.loads, **PROPORTIONAL}


FIGURES = {
    "6": PaperFigure(1e24, UNCORRELATED_LOADS | {"load_range": 30e3}, (64, 64), (*PROPORTIONAL, "load_correlation")),
    "7": PaperFigure(1e24, UNCORRELATED_LOADS, (128, 128), (*PROPORTIONAL, "load_correlation")),
    "8": PaperFigure(7e22, CORRELATED_LOADS, (32, 32), (*PROPORTIONAL,)),
    "9": PaperFigure(7e22, CORRELATED_LOADS, (64, 64), (*PROPORTIONAL,)),
}
