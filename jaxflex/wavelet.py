"""The fan wavelet method of Kirby & Swain (2008, 2009): local spectra, maps of Te, and analytic curves."""

from jaxflex.run.wavelet import curves, map, spectra

__all__ = ["curves", "map", "spectra"]
