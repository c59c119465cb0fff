"""Files in and out. Reading a grid does not import JAX.

`reading` tells a file's format, calls its reader, masks the gaps and brings the result to the form of `standard`.
A reader gives the grid with the units that its file states.

- Binary formats: `netcdf`, `matlab`, and `raster` with `labels`. Any file may be inside an `archive`.
- Text formats: `matrix`, `icgem` and `xyz`, on top of `text`, `table` and `lattice`.
- Shared by all: `axes`, `cropping`, `crs`, `guards`, `units`, `values` and `variables`.
- Spherical harmonics: `coefficients`.
- Results: `stored`, which writes through `maps` and `atomic`.
"""

from jaxflex.io.atomic import write_atomically
from jaxflex.io.reading import read_grid

__all__ = ["read_grid", "write_atomically"]
