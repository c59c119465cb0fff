"""Spherical harmonic coefficients, from files in the formats `shadr`, `gfc` and `table`, or from a global `grid`."""

from jaxflex.io.coefficients.field import Coefficients
from jaxflex.io.coefficients.reading import as_coefficients, read_coefficients

__all__ = ["Coefficients", "as_coefficients", "read_coefficients"]
