"""Figures. Each is a `matplotlib.figure.Figure`, made without pyplot or any other global state.

Arguments are in SI, as everywhere else. Lengths are drawn in km.
"""

from jaxflex.plot.checks import profile, residuals, spectra
from jaxflex.plot.claims import claim, strength
from jaxflex.plot.maps import map
from jaxflex.plot.multitaper import multitaper_fit
from jaxflex.plot.page import coordinates
from jaxflex.plot.saving import save
from jaxflex.plot.sheet import summary
from jaxflex.plot.studies import study_correlation, study_curves, study_recovery
from jaxflex.plot.theory import flexure, matern, response_curves
from jaxflex.plot.weak_direction import anisotropy

__all__ = [
    "anisotropy",
    "claim",
    "coordinates",
    "flexure",
    "map",
    "matern",
    "multitaper_fit",
    "profile",
    "residuals",
    "response_curves",
    "save",
    "spectra",
    "strength",
    "study_correlation",
    "study_curves",
    "study_recovery",
    "summary",
]
