"""Plates, loads and gravity. Nothing here knows of grids or tapers.

Wavenumbers are angular, in rad/m. Depths are positive downward, and gravity is in mGal.
"""

from jaxflex.physics.curves import admittance, coherence, half_coherence_wavelength, spectral_matrix
from jaxflex.physics.flexure import deflection
from jaxflex.physics.loads import BuriedLoad
from jaxflex.physics.parameters import Parameter
from jaxflex.physics.plate import Response, ThinPlate, deconvolve, elastic_thickness, equilibrium, rigidity
from jaxflex.physics.spectra import Load, Matern, load_fraction, load_power_ratio
from jaxflex.physics.strength import FlowLaw

__all__ = [
    "BuriedLoad",
    "FlowLaw",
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
