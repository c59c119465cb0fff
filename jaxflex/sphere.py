"""Elastic thickness on a sphere."""

from jaxflex.physics.bodies import EARTH, MARS, MOON, VENUS, Body
from jaxflex.spherical.estimator import Estimator
from jaxflex.spherical.model import simulate
from jaxflex.workflows.planets import crustal_thickness, fit, map

__all__ = ["EARTH", "MARS", "MOON", "VENUS", "Body", "Estimator", "crustal_thickness", "fit", "map", "simulate"]
