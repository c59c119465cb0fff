"""Spherical harmonic coefficients, from text (`shadr`, `gfc`, `table`), from `binary` files or from a global `grid`."""

from jaxflex.io.coefficients.field import Coefficients
from jaxflex.io.coefficients.reading import as_coefficients, read_coefficients

__all__ = ["Coefficients", "as_coefficients", "read_coefficients"]
