"""Elastic thickness on a sphere."""

from jaxflex.physics.bodies import EARTH, MARS, MOON, VENUS, Body
from jaxflex.spherical.estimator import Estimator
from jaxflex.spherical.model import simulate

__all__ = ["EARTH", "MARS", "MOON", "VENUS", "Body", "Estimator", "simulate"]
