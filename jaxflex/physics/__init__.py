"""Plates, loads and gravity. Nothing here knows of grids or tapers.

Wavenumbers are angular, in rad/m. Depths are positive downward, and gravity is in mGal.
"""

from jaxflex.physics.curves import admittance, coherence, half_coherence_wavelength
from jaxflex.physics.flexure import deflection
from jaxflex.physics.loads import Load, Matern, load_fraction, load_power_ratio
from jaxflex.physics.model import spectral_matrix
from jaxflex.physics.parameters import Parameter
from jaxflex.physics.plate import Response, ThinPlate, deconvolve, elastic_thickness, equilibrium, rigidity

__all__ = [
    "Load",
    "Matern",
    "Parameter",
    "Response",
    "ThinPlate",
    "admittance",
    "coherence",
    "deconvolve",
    "deflection",
    "elastic_thickness",
    "equilibrium",
    "half_coherence_wavelength",
    "load_fraction",
    "load_power_ratio",
    "rigidity",
    "spectral_matrix",
]
