"""Spherical harmonic coefficients, from text (`shadr`, `gfc`, `cof`, `table`), `binary` files or a global `grid`."""

from jaxflex.io.coefficients.field import Coefficients
from jaxflex.io.coefficients.reading import as_coefficients, read_coefficients

__all__ = ["Coefficients", "as_coefficients", "read_coefficients"]
