"""Elastic thickness on a sphere."""

from jaxflex.domains.sphere.simulation import simulate
from jaxflex.methods.likelihood.estimator import SphereEstimator as Estimator
from jaxflex.physics.bodies import EARTH, MARS, MERCURY, MOON, VENUS, Body
from jaxflex.run.sphere import compare_models, crustal_thickness, fit, map

__all__ = [
    "EARTH",
    "MARS",
    "MERCURY",
    "MOON",
    "VENUS",
    "Body",
    "Estimator",
    "compare_models",
    "crustal_thickness",
    "fit",
    "map",
    "simulate",
]
