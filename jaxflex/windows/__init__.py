"""Linear maps from a spectrum to expected cross-spectra, with the matching reduction of data."""
