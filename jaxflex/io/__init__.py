"""Files in and out. Reading a grid does not import JAX.

`reading` tells a file's format, calls its reader, masks the gaps and brings the result to the form of `standard`.
A reader has two functions: `recognizes`, and `read`, which gives the grid with the units that its file states.

- Binary formats: `netcdf` (with `hdf5`), `raster` (through GDAL, with `labels`) and `geosoft`.
- Text formats: `esri`, `surfer`, `icgem`, `exchange` and `xyz`, on top of `text`, `matrix`, `table` and `lattice`.
- Shared by all: `axes`, `crs`, `conventions`, `gaps`, `guards`, `mercator`, `notes`, `units` and `variables`.
- Spherical harmonics: `coefficients`.
- Results: `stored`, which writes through `maps` and `atomic`.
"""

from jaxflex.io.atomic import write_atomically
from jaxflex.io.reading import read_grid

__all__ = ["read_grid", "write_atomically"]
