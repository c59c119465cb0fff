"""One likelihood and one solver. They see expected spectra, observed spectra and weights."""
