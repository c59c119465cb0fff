"""Elastic thickness from topography and gravity, with error bars that hold.

This file names the public API. Each name is imported on first use, so the command line starts without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxflex._errors import InputError, InputWarning

if TYPE_CHECKING:
    from jaxflex import multitaper, physics, plot, sphere, synthetic, wavelet
    from jaxflex.inference.status import Status
    from jaxflex.io import read_grid
    from jaxflex.io.stored import load, save
    from jaxflex.physics.plate import Plate
    from jaxflex.planar.estimator import Estimator
    from jaxflex.planar.likelihood import blurred_spectrum, fisher_matrix, log_likelihood
    from jaxflex.planar.simulation import simulate
    from jaxflex.preparation.earth import earth_grids
    from jaxflex.results.nested import likelihood_ratio_test
    from jaxflex.results.result import Result
    from jaxflex.workflows.comparing import compare_models
    from jaxflex.workflows.fitting import fit, fit_matern
    from jaxflex.workflows.mapping import map
    from jaxflex.workflows.planning import window_needed
    from jaxflex.workflows.studying import study

__version__ = "0.1.0"

_SUBPACKAGES = ("multitaper", "physics", "plot", "sphere", "synthetic", "wavelet")
_HOMES = {
    "Estimator": "planar.estimator",
    "Plate": "physics.plate",
    "Result": "results.result",
    "Status": "inference.status",
    "blurred_spectrum": "planar.likelihood",
    "fisher_matrix": "planar.likelihood",
    "compare_models": "workflows.comparing",
    "fit": "workflows.fitting",
    "earth_grids": "preparation.earth",
    "load": "io.stored",
    "map": "workflows.mapping",
    "save": "io.stored",
    "study": "workflows.studying",
    "window_needed": "workflows.planning",
    "fit_matern": "workflows.fitting",
    "likelihood_ratio_test": "results.nested",
    "log_likelihood": "planar.likelihood",
    "read_grid": "io",
    "simulate": "planar.simulation",
}

__all__ = [
    "Estimator",
    "InputError",
    "InputWarning",
    "Plate",
    "Result",
    "Status",
    "blurred_spectrum",
    "compare_models",
    "earth_grids",
    "fisher_matrix",
    "fit",
    "fit_matern",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "map",
    "multitaper",
    "physics",
    "plot",
    "read_grid",
    "save",
    "simulate",
    "sphere",
    "study",
    "synthetic",
    "wavelet",
    "window_needed",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"jaxflex.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxflex.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxflex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
