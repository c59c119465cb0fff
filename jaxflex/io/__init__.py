"""Files in and out. Nothing here imports JAX."""

from jaxflex.io.atomic import write_atomically
from jaxflex.io.reading import read_grid

__all__ = ["read_grid", "write_atomically"]
