"""Elastic thickness on a sphere."""

from jaxflex.domains.sphere.simulation import simulate
from jaxflex.methods.likelihood.estimator import SphereEstimator as Estimator
from jaxflex.physics.bodies import EARTH, MARS, MOON, VENUS, Body
from jaxflex.run.sphere import crustal_thickness, fit, map

__all__ = ["EARTH", "MARS", "MOON", "VENUS", "Body", "Estimator", "crustal_thickness", "fit", "map", "simulate"]
