"""Elastic thickness from topography and gravity, with error bars that hold.

This file names the public API. Each name is imported on first use, so the command line starts without JAX.

Examples:
    This simulates a plate of 30 km and recovers it. The examples of the other functions continue from here.

    >>> import jax
    >>> import jaxflex as jf
    >>> key = jax.random.key(0)
    >>> truth = dict(te=30e3, load_power_ratio=1.0, load_variance=1e6, load_smoothness=0.5, load_range=300e3)
    >>> grid = dict(spacing=20e3, gravity_kind="bouguer")
    >>> topography, gravity = jf.simulate(key, truth, shape=(64, 64), **grid)[:2]
    >>> result = jf.fit(topography, gravity, **grid)
    >>> low, high = result.interval("te")
    >>> low < 30e3 < high
    True
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxflex._errors import InputError, InputWarning
from jaxflex._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxflex import claims, multitaper, physics, plot, sphere, synthetic, wavelet
    from jaxflex.domains.plane.simulation import simulate
    from jaxflex.inference.status import Status
    from jaxflex.io import read_grid
    from jaxflex.io.stored import load, save
    from jaxflex.methods.field.estimator import FieldEstimator
    from jaxflex.methods.likelihood.estimator import Estimator
    from jaxflex.methods.likelihood.functions import blurred_spectrum, fisher_matrix, log_likelihood
    from jaxflex.methods.likelihood.windows import marginal_likelihood
    from jaxflex.physics.plate import Plate
    from jaxflex.prepare.download import earth_crust, earth_grids
    from jaxflex.results.paragraph import methods_paragraph
    from jaxflex.results.result import Result
    from jaxflex.run.anisotropy import anisotropy
    from jaxflex.run.compare import compare_models
    from jaxflex.run.fit import fit, fit_matern
    from jaxflex.run.heat import heat_flow, strength
    from jaxflex.run.maps.mapping import map
    from jaxflex.run.maps.method import MapMethod, MapPlan
    from jaxflex.run.nested import likelihood_ratio_test
    from jaxflex.run.planning import window_needed
    from jaxflex.run.study import study
    from jaxflex.run.windows import cut_windows

_SUBPACKAGES = ("claims", "multitaper", "physics", "plot", "sphere", "synthetic", "wavelet")
_HOMES = {
    "Estimator": "methods.likelihood.estimator",
    "FieldEstimator": "methods.field.estimator",
    "heat_flow": "run.heat",
    "strength": "run.heat",
    "MapMethod": "run.maps.method",
    "MapPlan": "run.maps.method",
    "Plate": "physics.plate",
    "Result": "results.result",
    "Status": "inference.status",
    "anisotropy": "run.anisotropy",
    "blurred_spectrum": "methods.likelihood.functions",
    "fisher_matrix": "methods.likelihood.functions",
    "compare_models": "run.compare",
    "cut_windows": "run.windows",
    "marginal_likelihood": "methods.likelihood.windows",
    "fit": "run.fit",
    "earth_crust": "prepare.download",
    "earth_grids": "prepare.download",
    "load": "io.stored",
    "map": "run.maps.mapping",
    "methods_paragraph": "results.paragraph",
    "save": "io.stored",
    "study": "run.study",
    "window_needed": "run.planning",
    "fit_matern": "run.fit",
    "likelihood_ratio_test": "run.nested",
    "log_likelihood": "methods.likelihood.functions",
    "read_grid": "io",
    "simulate": "domains.plane.simulation",
}

__all__ = [
    "Estimator",
    "FieldEstimator",
    "InputError",
    "InputWarning",
    "MapMethod",
    "MapPlan",
    "Plate",
    "Result",
    "Status",
    "anisotropy",
    "blurred_spectrum",
    "claims",
    "compare_models",
    "cut_windows",
    "earth_crust",
    "earth_grids",
    "fisher_matrix",
    "fit",
    "fit_matern",
    "heat_flow",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "map",
    "marginal_likelihood",
    "methods_paragraph",
    "multitaper",
    "physics",
    "plot",
    "read_grid",
    "save",
    "simulate",
    "sphere",
    "strength",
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
