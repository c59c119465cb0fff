"""The multitaper method of Simons, Zuber & Korenaga (2000): spectra, Forsyth's inversion and anisotropy."""

from jaxflex.run.multitaper import anisotropy, coherent_fields, fit, spectra

__all__ = ["anisotropy", "coherent_fields", "fit", "spectra"]
